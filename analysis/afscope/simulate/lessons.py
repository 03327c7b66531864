"""Material for the Learn page: a simulated person, put through the real detectors.

In the order of the lessons, there are a minute of ECG, a day's count of alarms, some hours under rules, and calls of
the Textbook detector whose true causes are known, with their edits.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import CHANGES
from afscope.detectors.protocol import THRESHOLD
from afscope.detectors.registry import run_detector
from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.weights_file import shipped_path
from afscope.ecg.strip import Strip, cut_strip
from afscope.explain.edits.excerpt import Excerpt
from afscope.explain.edits.runner import DetectorRunner
from afscope.explain.edits.shapley import EditExplanation, explain_by_edits
from afscope.explain.moment import Explanation, tree_reasons
from afscope.pipeline.run import analyze
from afscope.pipeline.worker import observe
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.tallies import Tally, tally
from afscope.scoring.truth import Truth, outcomes
from afscope.simulate import behaviour, heart
from afscope.simulate.scenario import Scenario
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import RuleEffects, measure_effects
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import Workspace

RECORDING = "lesson"

MINUTE_S = 60
# What the lessons' controls offer.
RHYTHMS = {"Normal": (False, 0.0), "Premature beats": (False, 0.2), "AF": (True, 0.0)}
KNOCKS_A_MINUTE = (0, 20, 40, 60, 80, 100, 120)
PREMATURE_PERCENT = (0, 10, 20, 30, 40, 50)
SPECIFICITY_PERCENT = (90, 95, 97, 98, 99, 99.5, 99.8, 99.9, 99.93, 99.95, 99.98)
AF_MINUTES = (0, 5, 10, 30, 60, 240, 720)
# The simulator's knocks at a jolt of 1. They grow with its cube.
_KNOCKS_AT_UNIT_JOLT = 54

ACTIONS = {"No rule": None, "Veto for 60 s": "veto", "Hold onsets for 60 s": "hold"}
# The shifts on offer, in log-odds.
STRICTER = (0, 1, 2, 3, 4, 5, 6)
MORE_SENSITIVE = (0, 1, 2, 3, 4)
_NIGHT_S = 3 * 3600
_NIGHT_AF_S = (4200, 6600)
_POSTURES = ("supine", "left", "right")
# The minutes, activity and stress of each part of the afternoon.
_AFTERNOON = (
    (20, "sedentary", 1),
    (30, "walking", 1),
    (10, "sedentary", 1),
    (30, "sedentary", 5),
    (20, "walking", 1),
    (10, "sedentary", 1),
)
# An episode at rest, two in the walks, and brief runs under stress.
_AFTERNOON_AF_S = ((360, 840), (2280, 2640), (6000, 6040), *((start, start + 15) for start in range(3720, 5300, 163)))

_CALL_S = 300
# The first and last minute are only what lies around a call.
_MARGIN_WINDOWS = 6


def lying(jolt: Array, af: Array) -> behaviour.Behaviour:
    """Someone asleep on their back, with a `jolt` and whether they are in `af` for each second."""
    seconds = len(jolt)
    return behaviour.Behaviour(
        np.full(seconds, behaviour.LYING), np.full(seconds, behaviour.SUPINE), np.ones(seconds, dtype=bool), jolt, af
    )


def lesson_ecg(person: behaviour.Behaviour, seed: int, premature_share: float = 0) -> Array:
    """An ECG in mV. A jolt shakes only the electrode: it never sets off premature beats."""
    scenario = Scenario(
        subject=RECORDING,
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
    beats = heart.simulate_beats(scenario, replace(person, jolt=np.zeros_like(person.jolt)), 1, random)
    return heart.simulate_ecg(scenario, person, beats, slice(0, len(person.af)), random)


@contextmanager
def analysed(millivolts: Array, af: Array, detector: str, context: pd.DataFrame | None = None) -> Iterator[Workspace]:
    """A workspace that lasts as long as the block, from an ECG, its true `af` in each second, and a context table."""
    import wfdb

    with tempfile.TemporaryDirectory() as place:
        folder, samples = Path(place), millivolts.astype(float)[:, None]
        wfdb.wrsamp(RECORDING, heart.ECG_HZ, ["mV"], ["ECG"], samples, fmt=["16"], write_dir=place)
        starts_s = np.flatnonzero(np.diff(af.astype(int), prepend=-1))
        labels = np.where(af[starts_s], "af", "normal")
        reference = pd.DataFrame({"start_s": starts_s, "end_s": [*starts_s[1:], len(af)], "label": labels})
        reference.to_csv(folder / "reference.csv", index=False)
        if context is not None:
            context.to_csv(folder / "context.csv", index=False)
        yield analyze(
            folder / f"{RECORDING}.hea",
            out=folder / "ws",
            detectors=[detector],
            jobs=1,
            context=None if context is None else folder / "context.csv",
            reference=folder / "reference.csv",
        ).workspace


@dataclass(frozen=True)
class Minute:
    """A minute of ECG.

    `strip`, `scores` and the Interval detector's `explanation` are of the window that the Textbook detector scores
    highest.
    """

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


def simulate_minute(af: bool, premature_share: float, knocks: float, seed: int = 0) -> Minute:
    """A minute at rest, with a chance of premature beats, and shaking that `knocks` the electrode about so often."""
    person = lying(np.full(MINUTE_S, np.cbrt(knocks / _KNOCKS_AT_UNIT_JOLT)), np.full(MINUTE_S, af))
    ecg = Signal.of(lesson_ecg(person, seed, premature_share), heart.ECG_HZ)
    observation, _ = observe(Recording(MINUTE_S, ecg=ecg))
    verdicts = {TEXTBOOK: run_detector(Textbook(), observation)}
    verdicts |= {name: run_detector(name, observation) for name in ("rr", "ecg")}
    shown = int(np.argmax(np.nan_to_num(verdicts[TEXTBOOK]["score"])))
    # The detector gives its network's feature beside its scores.
    row = observation.windows.assign(**verdicts["rr"]).iloc[[shown]]
    span_s = float(WINDOW_S * shown), float(WINDOW_S * (shown + 1))
    explanation = None
    if not np.isnan(log_odds := float(verdicts["rr"]["log_odds"][shown])):
        base, contributions = tree_reasons(shipped_path("rr"), row)
        explanation = Explanation("lesson", *span_s, "rr", "detector", "", base, log_odds, contributions)
    whole = cut_strip(ecg, observation.beats_s, 0, MINUTE_S)
    strip = cut_strip(ecg, observation.beats_s, *span_s)
    scores = {name: float(verdict["score"][shown]) for name, verdict in verdicts.items()}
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


@dataclass(frozen=True)
class Hours:
    """Some analysed hours of one person."""

    cohort: Cohort

    def around_changes(self, title: str) -> tuple[Decision, RuleEffects]:
        """The decision under one of `ACTIONS`, and its effects."""
        rule = {"name": title, "action": ACTIONS[title], "when": {"change": CHANGES, "change_ahead_s": 10}}
        return self._under([rule] if ACTIONS[title] else [])

    def with_thresholds(self, stricter: float, more_sensitive: float) -> tuple[Decision, RuleEffects]:
        """The same with a threshold that is `stricter` in walking and `more_sensitive` under stress, in log-odds."""
        rules = [
            {"name": "Stricter while walking", "shift": stricter, "when": {"activity": ["walking"]}},
            {"name": "More sensitive under stress", "shift": -more_sensitive, "when": {"stress": {"min": 4}}},
        ]
        return self._under([rule | {"action": "shift"} for rule in rules if rule["shift"]])

    def _under(self, rules: list[dict[str, Any]]) -> tuple[Decision, RuleEffects]:
        decision = apply_rules(self.cohort, TEXTBOOK, RuleSet.model_validate({"rule": rules}))
        baseline = Baseline(decision.track, Truth.of(self.cohort))
        return decision, measure_effects(baseline, decision, self.cohort.extent.total)


def simulate_night(seed: int = 0) -> Hours:
    """A turn in bed about every ten minutes, which shakes the electrode, and one episode of AF."""
    random, seconds = np.random.default_rng(seed), np.arange(_NIGHT_S)
    turns = np.arange(300, _NIGHT_S - 100, 600) + 10 * random.integers(-12, 12, _NIGHT_S // 600)
    jolt = np.zeros(_NIGHT_S, dtype=np.float32)
    for turn in turns:
        jolt[turn : turn + random.integers(35, 50)] = random.uniform(0.9, 1.25)
    af_from_s, af_to_s = _NIGHT_AF_S
    sleeper = lying(jolt, (seconds >= af_from_s) & (seconds < af_to_s))
    postures = np.resize(_POSTURES, len(turns) + 1)[np.searchsorted(turns, seconds, "right")]
    return _hours(sleeper, pd.DataFrame({"activity": "lying", "posture": postures}), seed)


def simulate_afternoon(seed: int = 0) -> Hours:
    """Two walks and a stressful half hour, with AF in each and at rest."""
    parts = pd.DataFrame(_AFTERNOON, columns=["minutes", "activity", "stress"])
    seconds = parts.loc[parts.index.repeat(60 * parts["minutes"])].reset_index(drop=True)
    walking = (seconds["activity"] == "walking").to_numpy()
    # Each minute shakes the electrode anew: hard in a walk, and lightly in a chair.
    shaking = np.repeat(np.random.default_rng(seed).uniform(0.5, 1, len(seconds) // 60), 60)
    person = replace(
        lying(shaking * np.where(walking, 1.15, 0.6), behaviour.during(_AFTERNOON_AF_S)[: len(seconds)]),
        activity=np.where(walking, behaviour.WALKING, behaviour.SEDENTARY),
        posture=np.full(len(seconds), behaviour.UPRIGHT),
        asleep=np.zeros(len(seconds), dtype=bool),
    )
    return _hours(person, seconds[["activity", "stress"]], seed)


def _hours(person: behaviour.Behaviour, context_by_second: pd.DataFrame, seed: int) -> Hours:
    context = context_by_second.iloc[:: int(WINDOW_S)].reset_index(names="time_s")
    with analysed(lesson_ecg(person, seed), person.af, TEXTBOOK, context) as workspace:
        return Hours(workspace.load())


class Case(NamedTuple):
    """What the simulator is told to make."""

    artefact: float = 0
    premature_share: float = 0
    af: bool = False


CASES = {
    "Shaken electrode": Case(artefact=1),
    "Premature beats": Case(premature_share=0.25),
    "True AF": Case(af=True),
}


@dataclass(frozen=True)
class EditedCall:
    """A called window, with its score under every set of edits."""

    explanation: EditExplanation
    excerpt: Excerpt

    def strip(self, edits: frozenset[str]) -> Strip:
        """The window's ECG under some edits."""
        ecg, beats = self.excerpt.edited(edits)
        assert ecg is not None
        start_s = self.excerpt.window * WINDOW_S
        return cut_strip(ecg, beats.times_s, start_s, start_s + WINDOW_S)


def simulate_call(case: Case, seed: int = 0) -> EditedCall:
    """Simulate some minutes, and explain the called window whose own intervals are most uneven."""
    person = lying(np.full(_CALL_S, case.artefact), np.full(_CALL_S, case.af))
    with analysed(lesson_ecg(person, seed, case.premature_share), person.af, TEXTBOOK) as workspace:
        inner = workspace.load().windows[f"score:{TEXTBOOK}"].iloc[_MARGIN_WINDOWS:-_MARGIN_WINDOWS]
        # A score also reads the neighbours, so the highest may be of a strip on which there is nothing to see.
        beats_s = workspace.beats(RECORDING)
        unevenness = pd.Series(np.diff(beats_s)).groupby((beats_s[1:] // WINDOW_S).astype(int)).std()
        at_s = WINDOW_S * float(unevenness[inner.index[inner >= THRESHOLD]].idxmax())
        return EditedCall(*explain_by_edits(DetectorRunner.of(workspace, RECORDING, TEXTBOOK), at_s))
