"""Material for the lessons: simulated ECG, put through the same beat finder, detectors and rules as real files."""

import tempfile
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import CHANGES
from afscope.detectors.registry import run_detector
from afscope.detectors.weights_file import shipped_path
from afscope.ecg.strip import Strip, cut_strip
from afscope.explain.moment import Explanation, explain_moment, tree_reasons
from afscope.pipeline.run import analyze
from afscope.pipeline.worker import observe
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.model import RuleSet
from afscope.scoring.metrics import Tally, tally
from afscope.scoring.truth import Truth, outcomes
from afscope.simulate import behaviour, heart
from afscope.simulate.scenario import Scenario
from afscope.tuning.controls import Baseline
from afscope.tuning.effects import RuleEffects, measure_effects
from afscope.workspace.cohort import Cohort

MINUTE_S = 60
ACTIONS = {"No rule": None, "Veto for 60 s": "veto", "Hold onsets for 60 s": "hold"}
_SHOWN_WINDOW = 3
# A minute in which the hardest shaking fools `rr`, as the lesson needs. Most minutes do not.
_MINUTE_SEED = 28
_NIGHT_S = 3 * 3600
_NIGHT_AF_S = (4200, 6600)
_POSTURES = {behaviour.SUPINE: "supine", behaviour.LEFT: "left", behaviour.RIGHT: "right"}


@dataclass(frozen=True)
class Minute:
    """A minute of ECG. `strip`, `scores` and the Interval detector's `explanation` are of its middle window."""

    whole: Strip
    strip: Strip
    beats_s: Array
    p_wave_share: float
    scores: dict[str, float]
    explanation: Explanation | None


@dataclass(frozen=True)
class AlarmDay:
    """A day of 30 s strips, and what a detector of a given quality makes of it."""

    counts: Tally
    outcomes: dict[str, Intervals]


@dataclass(frozen=True)
class Night:
    """Some hours of restless sleep, analysed, with SHAP of a false and a true detection."""

    cohort: Cohort
    explanations: dict[str, Explanation]

    def under(self, title: str) -> tuple[Decision, RuleEffects]:
        """The Interval detector's decision under one of `ACTIONS`, and its effects."""
        rule = {"name": title, "action": ACTIONS[title], "when": {"change": CHANGES, "change_ahead_s": 10}}
        decision = apply_rules(self.cohort, "rr", RuleSet.model_validate({"rule": [rule] if ACTIONS[title] else []}))
        return decision, measure_effects(Baseline(decision.track, Truth.of(self.cohort)), decision, _NIGHT_S)


def simulate_minute(af: bool, premature_share: float, artefact: float) -> Minute:
    """A minute at rest, with a share of premature beats and an artefact strength from 0 to about 1.5."""
    still = np.zeros(MINUTE_S, dtype=np.float32)
    calm = _lying(still + behaviour.SUPINE, still, still + af)
    # Only the electrode is shaken; the heart stays calm.
    ecg = Signal.of(_ecg(calm, replace(calm, jolt=still + artefact), premature_share, _MINUTE_SEED), heart.ECG_HZ)
    observation, _ = observe(Recording(MINUTE_S, ecg=ecg))
    verdicts = {name: run_detector(name, observation) for name in ("rr", "ecg")}
    # The detector gives its network's feature beside its scores.
    row, start_s = observation.windows.assign(**verdicts["rr"]).iloc[[_SHOWN_WINDOW]], 10.0 * _SHOWN_WINDOW
    explanation = None
    if not np.isnan(log_odds := float(verdicts["rr"]["log_odds"][_SHOWN_WINDOW])):
        base, contributions = tree_reasons(shipped_path("rr"), row)
        explanation = Explanation("lesson", start_s, start_s + 10, "rr", "detector", "", base, log_odds, contributions)
    whole = cut_strip(ecg, observation.beats_s, 0, MINUTE_S)
    strip = cut_strip(ecg, observation.beats_s, start_s, start_s + 10)
    scores = {name: float(verdict["score"][_SHOWN_WINDOW]) for name, verdict in verdicts.items()}
    return Minute(whole, strip, observation.beats_s, float(row["p_wave_share"].iloc[0]), scores, explanation)


def alarms_in_a_day(sensitivity: float, specificity: float, af_minutes: int) -> AlarmDay:
    """Exactly the expected numbers of errors, at random times, scored like any detector's."""
    starts = np.arange(0, DAY_S, 30.0)
    af, day = Intervals([9 * 3600], [9 * 3600 + 60 * af_minutes]), Intervals([0], [DAY_S])
    shuffled = np.random.default_rng(0).permutation(starts)
    inside, outside = shuffled[af.contains(shuffled)], shuffled[~af.contains(shuffled)]
    found, false_alarms = round(sensitivity * len(inside)), round((1 - specificity) * len(outside))
    called = np.concatenate([inside[:found], outside[:false_alarms]])
    truth, episodes = Truth(af, day - af, Intervals()), Intervals(called, called + 30)
    return AlarmDay(tally(truth, episodes, day, DAY_S), outcomes(truth, episodes))


def simulate_night() -> Night:
    """Write a night to files, and analyse those."""
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        _write_night(folder, _restless_sleeper())
        workspace = analyze(
            folder / "night.hea",
            out=folder / "ws",
            detectors=["rr"],
            reference_complete=True,
            jobs=1,
            context=folder / "context.csv",
            reference=folder / "reference.csv",
        ).workspace
        cohort = workspace.load()
        track = cohort.track("rr")
        near_af = cohort.reference["af"].overlap(track.t0 - MINUTE_S, track.t1 + MINUTE_S) > 0
        worst_s = track.t0[np.nanargmax(np.where(near_af, 0, track.score))]
        moments = {"a false positive": float(worst_s), "true AF": float(np.mean(_NIGHT_AF_S))}
        return Night(
            cohort, {title: explain_moment(workspace, "night", at_s, "rr", also=()) for title, at_s in moments.items()}
        )


def _restless_sleeper() -> behaviour.Behaviour:
    """A turn in bed about every ten minutes, and one episode of AF."""
    random, seconds = np.random.default_rng(5), np.arange(_NIGHT_S)
    turns = np.arange(300, _NIGHT_S - 100, 600) + 10 * random.integers(-12, 12, _NIGHT_S // 600)
    postures, jolt = np.resize(list(_POSTURES), len(turns) + 1), np.zeros(_NIGHT_S, dtype=np.float32)
    for turn in turns:
        jolt[turn : turn + random.integers(35, 50)] = random.uniform(0.9, 1.25)
    af_from_s, af_to_s = _NIGHT_AF_S
    in_af = (seconds >= af_from_s) & (seconds < af_to_s)
    return _lying(postures[np.searchsorted(turns, seconds, "right")], jolt, in_af)


def _write_night(folder: Path, sleeper: behaviour.Behaviour) -> None:
    import wfdb

    millivolts = _ecg(sleeper, sleeper, premature_share=0.05, seed=5).astype(float)
    wfdb.wrsamp("night", heart.ECG_HZ, ["mV"], ["ECG"], millivolts[:, None], fmt=["16"], write_dir=str(folder))
    times_s = np.arange(0, _NIGHT_S, 10)
    postures = pd.Series(sleeper.posture[times_s]).map(_POSTURES)
    context = pd.DataFrame({"time_s": times_s, "activity": "lying", "posture": postures})
    context.to_csv(folder / "context.csv", index=False)
    (folder / "reference.csv").write_text("start_s,end_s,label\n{},{},af\n".format(*_NIGHT_AF_S))


def _lying(posture: Array, jolt: Array, af: Array) -> behaviour.Behaviour:
    return behaviour.Behaviour(
        np.full(len(jolt), behaviour.LYING), posture.astype(int), np.ones(len(jolt), dtype=bool), jolt, af > 0
    )


def _ecg(wearer: behaviour.Behaviour, electrode: behaviour.Behaviour, premature_share: float, seed: int) -> Array:
    scenario = Scenario(
        subject="lesson",
        seed=seed,
        sex="F",
        age=70,
        first_date=date(2025, 1, 1),
        resting_bpm=74,
        artefact_mv=1,
        p_wave_mv=0.14,
        premature_atrial_share=premature_share,
        knock_rebound=0.1,
        day=(),
    )
    random = np.random.default_rng(seed)
    return heart.record(scenario, electrode, heart.beat(scenario, wearer, 1, random), slice(0, len(wearer.af)), random)
