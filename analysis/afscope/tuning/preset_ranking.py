"""`rank_presets`: which preset would do most for a detector, and at what cost."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from afscope.core.text import count_text, duration_text, percent_text
from afscope.rules.caveats import rule_caveats
from afscope.rules.conditions import covered_s
from afscope.rules.engine import apply_rules
from afscope.rules.file import load_rules
from afscope.rules.schema import RuleSet
from afscope.rules.second_opinion import second_detectors
from afscope.scoring.selection import Selection
from afscope.tuning.controls import WORTHWHILE, Baseline
from afscope.tuning.losses import LabelledRuns
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace

# The presets that only set calls aside. Of two that do the same, the earlier is named.
_STRICTER = ("duration", "second-opinion", "artefact", "context", "deepaware", "motion-gate")
# Of the AF time and of the true episodes, as in the tuner's usual budget.
_AFFORDABLE = 0.01


@dataclass(frozen=True)
class PresetEffect:
    """What one preset does, against no rules. `covers` is None unless its rules read only what people were doing."""

    preset: str
    false_positive_reduction: float
    sensitivity_loss_points: float | None
    episodes_lost: int
    people_lost: int
    covers: float | None


@dataclass(frozen=True)
class PresetRanking:
    """The presets that set calls aside, by what they would do for one detector. `rank_presets` has an example.

    Attributes:
        presets: Best first, each with its `false_positive_reduction` from 0 to 1, `sensitivity_loss_points`,
            `episodes_lost`, `people_lost`, and the share of the readable time that its context `covers`.
        best: The one to try, or None if each either gains next to nothing or costs too much.
        sentence: That in words, with the cost; "" without labelled false positives.
        warnings: Why the figures of the first may mislead.
    """

    presets: list[PresetEffect]
    best: str | None
    sentence: str
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope errors --json` prints as `next_step`."""
        return asdict(self)


def rank_presets(
    workspace: Workspace | PathLike,
    detector: str | None = None,
    *,
    recordings: Iterable[str] | None = None,
    subject: str | None = None,
    reviews: str | None = None,
) -> PresetRanking:
    """Say which preset would set aside most of a detector's false positives, and what it would cost.

    A preset is recommended if it loses at most 1 % of the AF time and of the true episodes, and nobody's AF altogether.
    Where no AF is labelled, the cost of a preset on context is estimated by the time that it covers.

    Args:
        workspace: What `analyze` made, or its path.
        detector: A detector's name. By default each recording has the best that ran on it, as in `evaluate`.
        recordings: Only these ids.
        subject: Only this person.
        reviews: "all" or "agreed", to take the reviewed strips as the reference.

    Returns:
        A `PresetRanking`.

    Examples:
        >>> import pandas as pd
        >>> calls = pd.DataFrame({"start_s": [0, 100, 300], "end_s": [10, 120, 900]})
        >>> pd.DataFrame({"start_s": [300], "end_s": [900], "label": "af"}).to_csv("truth.csv", index=False)
        >>> given = {"detections": {"mine": calls}, "reference": "truth.csv", "reference_complete": True}
        >>> afscope.rank_presets(afscope.analyze(out="brief", **given).workspace).best
        'duration'
    """
    selection, counts = Selection.of(workspace, detector, recordings, subject, reviews), _Counts()
    if selection.labelled:
        for cohort in selection.batches():
            counts.add(cohort, detector)
    if not counts.false_s:
        return PresetRanking([], None, "", [])
    ranked = sorted(map(counts.effect, _STRICTER), key=counts.merit, reverse=True)
    first = ranked[0]
    gains = first.false_positive_reduction >= WORTHWHILE
    best = first.preset if gains and counts.is_affordable(first) else None
    warnings = list(counts.presets[first.preset].warnings) if gains else []
    return PresetRanking(ranked, best, _sentence(first, counts), warnings)


@dataclass
class _Changes:
    """What one preset has changed, in the batches so far."""

    rules: RuleSet
    false_s: float = 0
    true_s: float = 0
    covered_s: float = 0
    episodes_lost: int = 0
    people_lost: int = 0
    warnings: dict[str, None] = field(default_factory=dict)

    @property
    def has_coverage(self) -> bool:
        return bool(self.rules.rules) and not any(rule.when.reads_the_trace for rule in self.rules.rules)


class _Counts:
    """The detector's own totals and each preset's changes. Each person is whole in one batch, so they add up."""

    def __init__(self) -> None:
        self.false_s = self.af_s = self.readable_s = 0.0
        self.episodes, self.has_second_detector = 0, False
        self.presets = {name: _Changes(load_rules(name)) for name in _STRICTER}

    def add(self, cohort: Cohort, detector: str | None) -> None:
        baseline = Baseline.of(cohort, detector)
        track = baseline.track
        runs = LabelledRuns(track, baseline.truth.af, cohort)
        self.false_s += baseline.non_af_s[track.called].sum()
        self.af_s += baseline.af_s.sum()
        self.readable_s += track.window_analysable_s.sum()
        self.episodes += runs.losses(runs.kept(track.called)).episodes_found
        self.has_second_detector |= bool(np.any(second_detectors(cohort, track, None) != ""))
        for changes in self.presets.values():
            af = apply_rules(cohort, detector, changes.rules).af
            set_aside, losses = track.called & ~af, runs.losses(runs.kept(af))
            changes.false_s += baseline.non_af_s[set_aside].sum()
            changes.true_s += baseline.af_s[set_aside].sum()
            changes.episodes_lost += losses.episodes_lost
            changes.people_lost += len(losses.people_lost)
            changes.warnings |= dict.fromkeys(rule_caveats(changes.rules, cohort, detector))
            if changes.has_coverage:
                changes.covered_s += covered_s([rule.when for rule in changes.rules.rules], cohort, track).sum()

    def effect(self, name: str) -> PresetEffect:
        changes = self.presets[name]
        return PresetEffect(
            preset=name,
            false_positive_reduction=round(float(changes.false_s / self.false_s), 9),
            sensitivity_loss_points=round(float(100 * changes.true_s / self.af_s), 9) if self.af_s else None,
            episodes_lost=changes.episodes_lost,
            people_lost=changes.people_lost,
            covers=round(float(changes.covered_s / self.readable_s), 9) if changes.has_coverage else None,
        )

    def cost(self, effect: PresetEffect) -> float:
        """The larger of the shares of AF time and of episodes that are lost; without AF, the time that is covered."""
        if effect.sensitivity_loss_points is None:
            return effect.covers or 0
        return max(effect.sensitivity_loss_points / 100, effect.episodes_lost / max(self.episodes, 1))

    def is_affordable(self, effect: PresetEffect) -> bool:
        return self.cost(effect) <= _AFFORDABLE and not effect.people_lost

    def merit(self, effect: PresetEffect) -> tuple[bool, bool, float]:
        gains = effect.false_positive_reduction >= WORTHWHILE
        return gains, self.is_affordable(effect), effect.false_positive_reduction - self.cost(effect)


def _sentence(first: PresetEffect, counts: _Counts) -> str:
    gain = f"{percent_text(first.false_positive_reduction, 0)} of the false-positive time"
    if first.false_positive_reduction < WORTHWHILE:
        sentence = f"No preset sets aside even {percent_text(WORTHWHILE, 0)} of the false-positive time."
    elif counts.is_affordable(first):
        sentence = f"Try the preset {first.preset}, which sets aside {gain}. {_cost_text(first, counts)}"
    else:
        sentence = f"No preset gains much at a small cost. The nearest, {first.preset}, sets aside {gain}."
        sentence += f" {_cost_text(first, counts)}"
    if counts.has_second_detector:
        return sentence
    return f"{sentence} The preset second-opinion needs a second, built-in detector, and none ran here."


def _cost_text(effect: PresetEffect, counts: _Counts) -> str:
    if effect.sensitivity_loss_points is not None:
        lost = f"It loses {percent_text(effect.sensitivity_loss_points / 100)} of the {duration_text(counts.af_s)}"
        episodes = f"{effect.episodes_lost:,} of {count_text(counts.episodes, 'true episode')}"
        people = f" {effect.people_lost:,} of the people would lose all their AF." if effect.people_lost else ""
        return f"{lost} of labelled AF, and {episodes}.{people}"
    if effect.covers is None:
        return "No AF is labelled here, so its cost is unknown: try it on a workspace that has AF."
    covers = percent_text(effect.covers)
    return (
        f"No AF is labelled here. It covers {covers} of the readable time, which estimates the most AF it could lose."
    )
