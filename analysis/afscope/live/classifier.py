"""Classifying one segment by the beats, context, detectors and rules of `analyze`, with earlier ones as history.

The future is unknown, so this departs from `analyze`. A reply is never revised: dips in sustained AF are not lifted,
and a minimum duration delays the first call. A new activity or posture counts as a change before it has lasted.
"""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from afscope.context.changes import LASTING_S
from afscope.core.arrays import Array, Columns
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.detectors.protocol import THRESHOLD, Observation
from afscope.detectors.registry import features_used, run_detector
from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.tree_detectors import normal_or_other, sort_windows
from afscope.detectors.weights_file import BUILT_IN, load_weights, shipped_path, shipped_version
from afscope.ecg.measures import HeartMeasures
from afscope.io.recordings.live_stream import DATABASE, read_around
from afscope.live.database import transaction
from afscope.pipeline.causes import derive_causes
from afscope.pipeline.worker import measure_heart, observe_context
from afscope.rules.conditions import holds
from afscope.rules.engine import Decision, decide
from afscope.rules.schema import RuleSet
from afscope.workspace.cohort import Cohort, context_text
from afscope.workspace.loading import cohort_of_the_present

_HISTORY_S = 120
_LONGEST_HISTORY_S = 1800
# A late segment has successors, and the features of its last window reach this far into them.
_AHEAD_S = 30
# With a verdict on less of a segment than this, it is noise.
_LEAST_ANALYSABLE_SHARE = 0.3


@dataclass(frozen=True)
class Verdict:
    """`rhythm` and `score` are the detector's, and `af` the decision after the rules.

    `grounds` is JSON, for a segment that either takes for AF: the context, the rule, the windows called, and the
    surest window's features.
    """

    rhythm: str
    score: float | None
    af: bool
    heart_rate_bpm: float | None
    readable_share: float
    grounds: str | None = None


@dataclass(frozen=True)
class Classifier:
    """Holds no state but its choices, so any process may classify any segment."""

    workspace: Path
    detector: str
    rules: RuleSet

    def __post_init__(self) -> None:
        if self.detector not in (*BUILT_IN, TEXTBOOK):
            choices = list_choices([*BUILT_IN, TEXTBOOK])
            raise AfscopeError(f'no built-in detector is named "{self.detector}"; expected {choices}')
        if self.history_s > _LONGEST_HISTORY_S:
            raise AfscopeError(f"these rules look back {self.history_s:.0f} s; live, the limit is {_LONGEST_HISTORY_S}")

    @property
    def history_s(self) -> float:
        """How far back the detector and the rules must see."""
        shaping, active = self.rules.episodes, [rule.when for rule in self.rules.rules if rule.enabled]
        reaches_s = [shaping.min_duration_s + shaping.bridge_gap_s, WINDOW_S * (shaping.k_of_n or (0, 0))[1]]
        reaches_s += [when.change_within_s for when in active if when.change]
        return max(_HISTORY_S, math.ceil((max(reaches_s) + LASTING_S) / WINDOW_S) * WINDOW_S)

    @property
    def warnings(self) -> list[str]:
        """The rules that need what a device does not send."""
        unseen = ("stress", "asleep", "since_heavy_meal_min", "since_symptom_min", "since_fall_min", "own")
        needs = dict.fromkeys(unseen, "a diary, a table or a long history") | {"second_opinion": "the whole call"}
        return [
            f'the rule "{rule.name}" needs {need}, and does not act on live segments'
            for rule in self.rules.rules
            for need in dict.fromkeys(
                need for name, need in needs.items() if getattr(rule.when, name) not in (None, {})
            )
            if rule.enabled
        ]

    def __call__(self, segment_id: int) -> Verdict:
        """Classify a stored segment."""
        recording, own, earlier_af = self._surroundings(segment_id)
        heart = measure_heart(recording)
        # Context costs as much as all the rest, and only gru and the rules look at it.
        observation = observe_context(
            recording if self.detector == "gru" else replace(recording, acceleration=None), heart
        )
        found = run_detector(Textbook() if self.detector == TEXTBOOK else self.detector, observation)
        windows, scores = observation.windows, found["score"]
        seconds = own.overlap(windows["start_s"].to_numpy(), windows["end_s"].to_numpy())
        judged_s = np.where(np.isnan(scores), 0, seconds)
        readable_share = float(judged_s.sum() / seconds.sum())
        if readable_share < _LEAST_ANALYSABLE_SHARE:
            return Verdict("noise", None, False, None, readable_share)
        score = _weighted_median(scores, judged_s)
        rhythm = "af" if score >= THRESHOLD else self._other_rhythm(found, observation.features, judged_s)
        rate = _weighted_median(windows["heart_rate_bpm"].to_numpy(), judged_s)
        verdict = Verdict(rhythm, round(score, 4), False, None if math.isnan(rate) else round(rate), readable_share)
        if rhythm != "af" and not self._rules_can_add_af:
            return verdict
        cohort = self._with_context(recording, heart, found)
        decision = self._apply_rules(cohort, earlier_af)
        af = (decision.episodes & own).total >= judged_s.sum() / 2
        if not af and rhythm != "af":
            return verdict
        surest = int(np.argmax(np.where(judged_s >= judged_s.max() / 2, scores, -1)))
        return replace(verdict, af=bool(af), grounds=self._grounds(cohort, decision, own, surest, observation, found))

    @property
    def _rules_can_add_af(self) -> bool:
        return bool(self.rules.episodes.bridge_gap_s) or any(
            rule.enabled and rule.shift < 0 for rule in self.rules.rules
        )

    def _surroundings(self, segment_id: int) -> tuple[Recording, Intervals, Intervals]:
        """The signal around a segment, with its own time and the earlier time that was decided to be AF."""
        recording, own, others = read_around(self.workspace / DATABASE, segment_id, self.history_s, _AHEAD_S)
        with transaction(self.workspace) as database:
            query = "SELECT 1 FROM segments WHERE id = ? AND af"
            earlier = (piece for piece in others if piece.start_s < own.start_s)
            in_af = [piece for piece in earlier if database.execute(query, (piece.segment,)).fetchone()]
        earlier_af = Intervals([piece.start_s for piece in in_af], [piece.end_s for piece in in_af])
        return recording, Intervals([own.start_s], [round(own.end_s, 3)]), earlier_af

    def _other_rhythm(self, found: dict[str, Array], features: Columns, judged_s: Array) -> str:
        classes = found.get("class")
        if self.detector != "ecg":
            classes = normal_or_other(sort_windows(load_weights(shipped_path("ecg")), features))
        return "normal" if judged_s[classes == "normal"].sum() > judged_s.sum() / 2 else "other"

    def _with_context(self, recording: Recording, heart: HeartMeasures, found: dict[str, Array]) -> Cohort:
        columns = {name: values.to_numpy() for name, values in observe_context(recording, heart).windows.items()}
        columns[f"score:{self.detector}"] = found["score"]
        if any(rule.enabled and rule.when.uses_estimates for rule in self.rules.rules):
            columns |= derive_causes(recording, heart)[0]
        return cohort_of_the_present(columns, recording.clock, self.detector)

    def _apply_rules(self, cohort: Cohort, earlier_af: Intervals) -> Decision:
        """As `apply_rules`, but an episode that had begun goes on, though its onset is no longer in view."""
        track = cohort.track(self.detector)
        begun, fired = earlier_af.contains((track.t0 + track.t1) / 2), []
        for rule in self.rules.rules:
            mask = holds(rule.when, cohort)[track.window] if rule.enabled and not rule.when.second_opinion else None
            guards_onsets = rule.action == "hold" or rule.onset_only
            fired.append(mask & ~begun if mask is not None and guards_onsets else mask)
        return decide(track, self.rules, fired)

    def _grounds(
        self,
        cohort: Cohort,
        decision: Decision,
        own: Intervals,
        window: int,
        seen: Observation,
        found: dict[str, Array],
    ) -> str:
        track = decision.track
        mine = (track.t0 >= own.starts[0]) & (track.t0 < own.ends[0])
        changed_by = decision.changed_by[mine & (decision.changed_by >= 0)]
        grounds: dict[str, Any] = {
            "detector": self.detector,
            "rules": self.rules.name,
            "rule": decision.reasons[np.bincount(changed_by).argmax()] if len(changed_by) else "",
            "context": context_text(cohort, (window + 0.5) * WINDOW_S),
            "called_at_s": (track.t0[mine & (decision.af | (track.score >= THRESHOLD))] - own.starts[0]).tolist(),
            "at_s": window * WINDOW_S - own.starts[0],
        }
        if "log_odds" in found:
            row = {name: values[window] for name, values in (seen.features | found).items()}
            grounds["weights"] = shipped_version(self.detector)
            grounds["features"] = {name: float(row[name]) for name in features_used(self.detector)}
        return json.dumps(grounds)


def _weighted_median(values: Array, weights: Array) -> float:
    """The highest value that half the weight reaches, so that a score is AF exactly when half the time is."""
    known = np.flatnonzero(np.isfinite(values) & (weights > 0))
    order = known[np.argsort(-values[known])]
    halfway = np.searchsorted(np.cumsum(weights[order]), weights[order].sum() / 2)
    return float(values[order[halfway]]) if len(order) else math.nan
