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
# Thirty columns for every beat of a long file would fill the memory.
_BEATS_AT_ONCE = 32_768
_WINDOW_FEATURES_OF_A_BEAT = (
    *("steady_share_60s", "small_step_60s", "median_step_30s", "pattern_step_30s", "filtered_irregularity_30s"),
    *("alternation_30s", "quality_10s", "background_noise_10s", "p_wave_share_30s"),
)


def deviating(timing: Timing, reduction: Reduction) -> Array:
    """Which beats stand out in time or shape. The rest are normal, which spares typing most of a day."""
    off_time = np.abs(timing.intervals / timing.usual - 1) > _DEVIATES_FROM
    at_a_step = (timing.steps > _DEVIATES_FROM) | (shifted(timing.steps, 1) > _DEVIATES_FROM)
    return np.asarray(off_time | at_a_step | (reduction.likeness < _UNUSUAL_SHAPE_BELOW))


def beat_features(timing: Timing, reduction: Reduction, chosen: Array) -> Iterator[Columns]:
    """The features of the chosen beats, some thousands at a time. Shape and quality are NaN without an ECG."""
    of_each_beat = {
        "against_longer_usual": timing.intervals / running_median(timing.intervals, 61),
        "usual_step": running_median(timing.steps, 15),
        "height": reduction.heights / np.maximum(running_median(reduction.heights, 15), 1e-9),
    }
    all_chosen = np.flatnonzero(chosen)
    for beats in np.split(all_chosen, range(_BEATS_AT_ONCE, len(all_chosen), _BEATS_AT_ONCE)):
        columns = _interval_ratios(timing, beats) | {name: values[beats] for name, values in of_each_beat.items()}
        columns |= {f"likeness_{offset:+}": _at(reduction.likeness, beats + offset) for offset in (-1, 0, 1)}
        windows, unmeasured = timing.windows[beats], np.full(len(beats), np.nan)
        for name in _WINDOW_FEATURES_OF_A_BEAT:
            columns[name] = reduction.features[name][windows] if name in reduction.features else unmeasured
        yield columns


def _interval_ratios(timing: Timing, beats: Array) -> Columns:
    near = {offset: _at(timing.intervals, beats + offset) for offset in _NEIGHBOURS}
    before, this, after, usual = near[-1], near[0], near[1], timing.usual[beats]
    return {f"interval_{offset:+}": interval / usual for offset, interval in near.items()} | {
        "interval_s": this,
        "usual_s": usual,
        "against_before": this / before,
        "after_against_this": after / this,
        "after_against_before": after / before,
        # An extra beat splits one interval in two; a premature one borrows time, and gives some or all of it back.
        "pair": (this + after) / usual,
        "pair_against_before": (this + after) / before,
        "pair_against_next": (this + after) / near[2],
        "earlier_pair": (before + this) / usual,
    }


def _at(values: Array, places: Array) -> Array:
    """The value at each place, or NaN beyond the ends."""
    return np.where((places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan)
