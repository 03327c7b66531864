"""Lifting the dips in sustained AF.

A window gains only from AF on both of its sides. So an episode's edges stay sharp, and a short one is never lost.
"""

import numpy as np

from afscope.core.arrays import Array

# Chosen by the error of ltafdb's burdens, in cross-validation. The largest lift falls just short of sinus rhythm's
# log-odds.
_SIDE_WINDOWS = 90
_GAIN = 1.5
_LARGEST_LIFT = 6


def lift(log_odds: Array) -> Array:
    """What each window gains from the mean log-odds of the 15 min before it or after it, whichever is lower."""
    # A window without a verdict vouches for nothing.
    padded = np.pad(np.nan_to_num(log_odds), _SIDE_WINDOWS)
    means = np.convolve(padded, np.ones(_SIDE_WINDOWS) / _SIDE_WINDOWS, "valid")
    before, after = means[: len(log_odds)], means[_SIDE_WINDOWS + 1 :]
    return np.asarray(np.clip(_GAIN * np.minimum(before, after), 0, _LARGEST_LIFT))
