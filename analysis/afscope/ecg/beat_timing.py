"""Features that tell premature and false beats from normal ones: each beat's timing among its neighbours."""

from collections.abc import Iterator

import numpy as np

from afscope.core.arrays import Array, Columns
from afscope.ecg.reduction import Reduction
from afscope.ecg.timing import Timing, running_median, shifted

# A step between intervals, or a distance from the usual one, of this share or more makes a beat worth typing.
_DEVIATES_FROM = 0.08
_UNUSUAL_SHAPE_BELOW = 0.85
_NEIGHBOURS = range(-3, 5)
_WINDOW_FEATURES_OF_A_BEAT = (
    *("steady_share_60s", "small_step_60s", "median_step_30s", "pattern_step_30s", "filtered_irregularity_30s"),
    *("alternation_30s", "quality_10s", "background_noise_10s", "p_wave_share_30s"),
)


def deviating(timing: Timing, reduction: Reduction) -> Array:
    """Which beats stand out in time or shape. The rest are normal, which spares typing most of a day."""
    off_time = np.abs(timing.intervals / timing.usual - 1) > _DEVIATES_FROM
    at_a_step = (timing.steps > _DEVIATES_FROM) | (shifted(timing.steps, 1) > _DEVIATES_FROM)
    return np.asarray(off_time | at_a_step | (reduction.likeness < _UNUSUAL_SHAPE_BELOW))


def beat_features(timing: Timing, reduction: Reduction, chosen: Array) -> Columns:
    """A value of each feature for each chosen beat. Shape and quality are NaN without an ECG."""
    # Thirty columns of float64 would fill the memory in a long file, so each is narrowed as it is made.
    return {name: values.astype(np.float32) for name, values in _features(timing, reduction, np.flatnonzero(chosen))}


def _features(timing: Timing, reduction: Reduction, beats: Array) -> Iterator[tuple[str, Array]]:
    def interval(offset: int) -> Array:
        return np.asarray(shifted(timing.intervals, offset)[beats])

    before, this, after, usual = interval(-1), interval(0), interval(1), timing.usual[beats]
    for offset in _NEIGHBOURS:
        yield f"interval_{offset:+}", interval(offset) / usual
    yield "interval_s", this
    yield "usual_s", usual
    yield "against_before", this / before
    yield "after_against_this", after / this
    yield "after_against_before", after / before
    # An extra beat splits one interval in two; a premature one borrows time, and gives some or all of it back.
    yield "pair", (this + after) / usual
    yield "pair_against_before", (this + after) / before
    yield "pair_against_next", (this + after) / interval(2)
    yield "earlier_pair", (before + this) / usual
    yield "against_longer_usual", this / running_median(timing.intervals, 61)[beats]
    yield "usual_step", running_median(timing.steps, 15)[beats]
    yield "height", reduction.heights[beats] / np.maximum(running_median(reduction.heights, 15)[beats], 1e-9)
    for offset in (-1, 0, 1):
        yield f"likeness_{offset:+}", shifted(reduction.likeness, offset)[beats]
    windows, unmeasured = timing.windows[beats], np.full(len(beats), np.nan)
    for name in _WINDOW_FEATURES_OF_A_BEAT:
        yield name, reduction.features[name][windows] if name in reduction.features else unmeasured
