"""The DeepAware companion study's two views: wrong episodes by length, and errors in the minutes around a change."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.tolerances import ROUNDING_S
from afscope.core.vocabulary import CHANGES
from afscope.workspace.change_window import ONSET_WITH_A_CHANGE
from afscope.workspace.cohort import Cohort

# The longest episode of each bin.
LENGTH_BINS_S = {
    "10 s or less": 10,
    "11 to 20 s": 20,
    "21 to 30 s": 30,
    "31 to 50 s": 50,
    "51 s to 2 min": 120,
    "2 to 5 min": 300,
    "over 5 min": np.inf,
}
# Three minutes on either side of a change, in windows.
_LAGS = np.arange(-18, 19)


def length_bins(lengths_s: Array) -> Array:
    """Each episode's position in `LENGTH_BINS_S`."""
    return np.searchsorted(list(LENGTH_BINS_S.values()), lengths_s - ROUNDING_S)


def episode_lengths(cohort: Cohort, wrong: Intervals, called: Intervals) -> pd.DataFrame:
    """For each bin of length: the wrong `episodes`, those that start `at_a_change`, and the `true_episodes`.

    Args:
        cohort: The recordings.
        wrong: The false, or the missed, episodes.
        called: All episodes that were called AF.
    """
    at_a_change = cohort.near(CHANGES, ONSET_WITH_A_CHANGE)[cohort.window_at(wrong.starts)]
    lengths_s = {
        "episodes": wrong.lengths,
        "at_a_change": wrong.lengths[at_a_change],
        "true_episodes": called.lengths[called.touches(cohort.reference["af"])],
    }
    counts = {name: np.bincount(length_bins(found), minlength=len(LENGTH_BINS_S)) for name, found in lengths_s.items()}
    return pd.DataFrame(counts, index=list(LENGTH_BINS_S))


def change_profiles(cohort: Cohort, exposure_s: Array, error_s: Array) -> pd.DataFrame:
    """For each kind of `change` and each `lag_s` from it: the number of `changes`, `exposure_s` and `error_s`.

    Args:
        cohort: The recordings.
        exposure_s: Each window's seconds at risk.
        error_s: Each window's seconds of error.
    """
    tables = []
    for change in CHANGES:
        # A row for each change, and a column for each lag.
        changes = np.flatnonzero(cohort.windows[change].to_numpy())[:, None]
        around = np.clip(changes + _LAGS, 0, len(cohort.windows) - 1)
        exists = around == changes + _LAGS
        counted = exists & (cohort.recording_index[around] == cohort.recording_index[changes])
        columns = {
            "change": change,
            "lag_s": _LAGS * WINDOW_S,
            "changes": len(changes),
            "exposure_s": np.where(counted, exposure_s[around], 0).sum(axis=0),
            "error_s": np.where(counted, error_s[around], 0).sum(axis=0),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)
