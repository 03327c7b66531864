"""What speaks for and against AF in some recordings: the scores, and what the beats look like."""

import numpy as np

from afscope.clinical import verdicts
from afscope.clinical.axis import StudyAxis
from afscope.clinical.episodes import strips_of
from afscope.clinical.verdicts import Evidence
from afscope.core.arrays import Array
from afscope.core.causes import MIMICS
from afscope.core.intervals import Intervals
from afscope.core.vocabulary import PULSE_SENSOR
from afscope.rules.engine import Decision
from afscope.workspace.cohort import Cohort
from afscope.workspace.columns import LOOKS_LIKE, USUAL_STEP

REGULAR = "regular"
# A rhythm whose median step between intervals is smaller than this is regular, whatever a detector of intervals says.
_PLAINLY_REGULAR_BELOW_STEP = 0.05
# At a fast rate, a device's error in timing each beat makes a larger step than that. Fast AF makes larger ones still.
_FAST_FROM_BPM, _JITTER_BELOW_S = 120, 0.028


def is_built_in(judges: Array) -> Array:
    """Which recordings one of afscope's own detectors judges."""
    return np.isin(judges, verdicts.BUILT_IN_JUDGES)


def is_optical(cohort: Cohort) -> Array:
    """Which recordings are known to come from an optical pulse."""
    return np.asarray(cohort.recordings["sensor"] == PULSE_SENSOR)


def mimic_times(cohort: Cohort, axis: StudyAxis, judges: Array) -> dict[str, Intervals]:
    """The time that looks like each mimic, or is regular, in the recordings that a built-in detector judges."""
    windows, ours = cohort.windows, is_built_in(judges)[cohort.recording_index]
    marked = {mimic: (windows[LOOKS_LIKE] == mimic).to_numpy() for mimic in MIMICS}
    # Paced AF is regular, and `ecg` may see it in the P waves.
    by_intervals = (judges != "ecg")[cohort.recording_index]
    step = windows[USUAL_STEP].to_numpy() if USUAL_STEP in windows else np.nan
    marked[REGULAR] = (
        by_intervals & (step < _PLAINLY_REGULAR_BELOW_STEP) & (windows[LOOKS_LIKE] == "unexplained").to_numpy()
    )
    return {name: axis.onto(cohort.time_of(ours & mask)) for name, mask in marked.items()}


def _fast_and_regular(cohort: Cohort, judges: Array) -> Intervals:
    """Where a detector of intervals judges a tachycardia whose intervals differ by no more than their timing errs."""
    windows = cohort.windows
    if USUAL_STEP not in windows:
        return Intervals()
    rate_bpm = windows["heart_rate_bpm"].to_numpy()
    steady = (rate_bpm >= _FAST_FROM_BPM) & (windows[USUAL_STEP].to_numpy() < _JITTER_BELOW_S * rate_bpm / 60)
    mimic = windows[LOOKS_LIKE].isin(MIMICS).to_numpy()
    return cohort.time_of(steady & mimic & np.isin(judges, verdicts.BY_INTERVALS)[cohort.recording_index])


def gather_evidence(
    cohort: Cohort, decision: Decision, axis: StudyAxis, judges: Array, looks: dict[str, Intervals]
) -> Evidence:
    """The evidence on the study axis, given the `mimic_times` as `looks`."""

    def recordings_where(marked: Array) -> Intervals:
        return axis.onto(cohort.extent.where(marked))

    like_af = axis.onto(cohort.extent)
    for time in looks.values():
        like_af -= time
    track = decision.track
    in_a_strip = strips_of(cohort).contains(track.t0)
    lowest = np.where(in_a_strip, verdicts.STRONG_IN_A_STRIP_FROM_SCORE, verdicts.STRONG_FROM_SCORE)
    high_time = track.time(track.score >= lowest)
    high = axis.onto(high_time)
    # Where `ecg` is sure, it has weighed the mimics itself, and with more skill than their estimate has.
    like_af |= high & recordings_where(judges == "ecg")
    # An ECG that was recorded at the same time as a pulse keeps its own evidence.
    strong = axis.onto(high_time - cohort.extent.where(is_optical(cohort))) & like_af
    # The estimate often takes short AF for another mimic, so a sure call of `rr` deserves a look, though no more.
    like_af |= (high & recordings_where(judges == "rr")) - looks["sinus_arrhythmia"] - looks[REGULAR]

    called_s = decision.raw_episodes.overlap(cohort.extent.starts, cohort.extent.ends)
    mostly_called = recordings_where(called_s >= cohort.extent.lengths / 2)
    needed_s = _strong_seconds_needed(cohort, judges)
    needs = {float(seconds): recordings_where(needed_s == seconds) for seconds in np.unique(needed_s)}
    return Evidence(strong, like_af, needs, mostly_called, axis.onto(_fast_and_regular(cohort, judges)))


def _strong_seconds_needed(cohort: Cohort, judges: Array) -> Array:
    """For each recording, the seconds of strong evidence that make an episode AF."""
    needed_s = np.where(is_built_in(judges), verdicts.STRONG_FOR_S, 0)
    needed_s = np.minimum(needed_s, np.floor(verdicts.STRONG_SHARE_OF_SHORT * cohort.extent.lengths))
    by_intervals = np.isin(judges, verdicts.BY_INTERVALS)
    needed_s[by_intervals] = np.maximum(needed_s[by_intervals], verdicts.LEAST_FROM_INTERVALS_S)
    # A pulse gives no strong evidence, so asking for any keeps it from AF.
    return np.asarray(np.maximum(needed_s, is_optical(cohort)))
