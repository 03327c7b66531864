"""Features that tell premature and false beats from normal ones: each beat's timing among its neighbours."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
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


def beat_features(timing: Timing, reduction: Reduction, chosen: Array) -> pd.DataFrame:
    """A row for each chosen beat. Shape and quality are NaN without an ECG."""

    # Only the chosen beats' values are kept, since thirty columns of every beat would fill the memory in a long file.
    def interval(offset: int) -> Array:
        return np.asarray(shifted(timing.intervals, offset)[chosen])

    before, this, after, usual = interval(-1), interval(0), interval(1), timing.usual[chosen]
    columns = {f"interval_{offset:+}": interval(offset) / usual for offset in _NEIGHBOURS}
    columns |= {
        "interval_s": this,
        "usual_s": usual,
        "against_before": this / before,
        "after_against_this": after / this,
        "after_against_before": after / before,
        # An extra beat splits one interval in two; a premature one borrows time, and gives some or all of it back.
        "pair": (this + after) / usual,
        "pair_against_before": (this + after) / before,
        "pair_against_next": (this + after) / interval(2),
        "earlier_pair": (before + this) / usual,
        "against_longer_usual": this / running_median(timing.intervals, 61)[chosen],
        "usual_step": running_median(timing.steps, 15)[chosen],
        "height": reduction.heights[chosen] / np.maximum(running_median(reduction.heights, 15)[chosen], 1e-9),
    }
    columns |= {f"likeness_{offset:+}": shifted(reduction.likeness, offset)[chosen] for offset in (-1, 0, 1)}
    window = timing.windows[chosen]
    around = reduction.features.reindex(columns=_WINDOW_FEATURES_OF_A_BEAT)
    return pd.DataFrame(columns | {name: values.to_numpy()[window] for name, values in around.items()}, copy=False)
