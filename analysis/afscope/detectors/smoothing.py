"""Lifting the dips in sustained AF.

A window gains only from AF on both of its sides. So an episode's edges stay sharp, and a short one is never lost.
"""

import numpy as np

from afscope.core.arrays import Array

_SIDE_WINDOWS = 30
_MOST_SUPPORT = 2


def support(log_odds: Array) -> Array:
    """For each window, the mean log-odds of the 5 min before or the 5 min after, whichever is lower; from 0 to 2."""
    # A window without a verdict vouches for nothing.
    padded = np.pad(np.nan_to_num(log_odds), _SIDE_WINDOWS)
    means = np.convolve(padded, np.ones(_SIDE_WINDOWS) / _SIDE_WINDOWS, "valid")
    before, after = means[: len(log_odds)], means[_SIDE_WINDOWS + 1 :]
    return np.asarray(np.clip(np.minimum(before, after), 0, _MOST_SUPPORT))
