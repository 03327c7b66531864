"""What a regular rhythm on an ECG is put down to: hidden P waves, or nothing.

The estimate of mimics asks what made the intervals irregular. A model of the waveform also calls AF where they are
regular, if it cannot see P waves. That is told by a plain rule, from features that the detectors already have.
Its thresholds come from physiology and from looking at strips. The cause says that no P wave can be seen, and not that
the rhythm is sinus: fast, regular flutter can get it too.
"""

import numpy as np

from afscope.core.arrays import Array, Columns
from afscope.core.grid import WINDOW_S
from afscope.ecg.measures import HeartMeasures
from afscope.ecg.rr_series import RRSeries

# A detector of intervals reads this much around a window, so a premature beat anywhere in it may be to blame.
_IN_VIEW_S = 60
# AF's median step between intervals is seldom below 7 %, and 4 % is rare even in one window of fast AF.
_REGULAR_BELOW_STEP_PERCENT = 3
# A median misses a run of AF or a change of rhythm in part of the span. The spread of the intervals does not.
_REGULAR_BELOW_SPREAD_PERCENT = 10
# A premature, false or missed beat makes a larger step than this; noise that shifts a true beat, a smaller one.
_BREAK_FROM_STEP = 0.15
# Below this, what repeats before each QRS is smaller than what does not.
_LOST_BELOW_PROMINENCE = 1
# Of the QRS height. On a quieter baseline a P wave would show, so one that does not is absent, and not hidden.
_NOISY_FROM_PERCENT = 1
# From this rate the T wave reaches into the stretch before the QRS, and repeats there as a P wave would.
_FAST_FROM_BPM = 120
# So at a fast rate, a P wave is plain only if it stands well clear of the noise.
_LOST_WHEN_FAST_BELOW_PROMINENCE = 3


def causes_on_ecg(looks_like: Array, heart: HeartMeasures, series: RRSeries) -> Array:
    """Each window's cause: the mimic that it `looks_like`, unless its rhythm is regular.

    A mimic stands wherever a beat breaks the rhythm. Where none does, there is no premature beat or sinus arrhythmia
    to blame, and noise did its harm by hiding the P waves. "other_rhythm" always stands: a paced rhythm is regular.
    """
    regular = heart.readable & _is_regular(heart.features)
    open_to_it = (looks_like == "unexplained") | ((looks_like != "other_rhythm") & _is_unbroken(series, WINDOW_S))
    hidden = regular & open_to_it & _p_waves_are_lost(heart.features)
    by_intervals = np.isin(looks_like, ("premature_beats", "sinus_arrhythmia"))
    mistaken = regular & by_intervals & _is_unbroken(series, _IN_VIEW_S)
    return np.select([hidden, mistaken], ["hidden_p_waves", "unexplained"], looks_like)


def _is_unbroken(series: RRSeries, span_s: float) -> Array:
    """Whether the span around each window is free of abrupt steps between intervals, and of gaps."""
    after_gap = np.isnan(series.intervals) & (np.arange(len(series.beats_s)) > 0)
    return np.asarray(series.total((series.steps >= _BREAK_FROM_STEP) | after_gap, span_s) == 0)


def _is_regular(features: Columns) -> Array:
    step = np.maximum(features["median_step_10s"], features["median_step_30s"])
    return np.asarray(
        (step < _REGULAR_BELOW_STEP_PERCENT) & (features["rr_spread_30s"] < _REGULAR_BELOW_SPREAD_PERCENT)
    )


def _p_waves_are_lost(features: Columns) -> Array:
    prominence = features["p_prominence_10s"]
    in_noise = (prominence < _LOST_BELOW_PROMINENCE) & (features["baseline_activity_10s"] >= _NOISY_FROM_PERCENT)
    in_t_waves = (prominence < _LOST_WHEN_FAST_BELOW_PROMINENCE) & (features["heart_rate_10s"] >= _FAST_FROM_BPM)
    return np.asarray(in_noise | in_t_waves)
