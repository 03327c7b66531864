"""Material for the first lessons: a simulated minute through the real detectors, and a day's count of alarms."""

from dataclasses import dataclass

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.detectors.registry import run_detector
from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.weights_file import shipped_path
from afscope.ecg.strip import Strip, cut_strip
from afscope.explain.moment import Explanation, tree_reasons
from afscope.pipeline.worker import observe
from afscope.scoring.tallies import Tally, tally
from afscope.scoring.truth import Truth, outcomes
from afscope.simulate.heart import ECG_HZ
from afscope.simulate.lesson_signals import lying, simulate_ecg

MINUTE_S = 60
# What the lessons' controls offer.
RHYTHMS = {"Normal": (False, 0.0), "Premature beats": (False, 0.2), "AF": (True, 0.0)}
KNOCKS_A_MINUTE = (0, 20, 40, 60, 80, 100, 120)
PREMATURE_PERCENT = (0, 10, 20, 30, 40, 50)
SPECIFICITY_PERCENT = (90, 95, 97, 98, 99, 99.5, 99.8, 99.9, 99.93, 99.95, 99.98)
AF_MINUTES = (0, 5, 10, 30, 60, 240, 720)
# The simulator's knocks at a jolt of 1. They grow with its cube.
_KNOCKS_AT_UNIT_JOLT = 54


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
    ecg = Signal.of(simulate_ecg(person, seed, premature_share), ECG_HZ)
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
