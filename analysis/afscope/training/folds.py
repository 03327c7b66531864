"""Cross-validation by person: whose each record is, and which fold holds them out."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from afscope.core.arrays import Array

FOLDS = 5
# In every fold's training, and so never scored.
NEVER_HELD_OUT = -1
SAME_PERSON = {"mitdb/202": "mitdb/201"}
_RUN_INTERVALS = 10
_SAME_WITHIN_S = 0.025
# Runs of a steady rhythm match anywhere.
_LEAST_SPREAD_S = 0.04
_FEWEST_RUNS = 15


def find_sources(excerpts: Mapping[str, Array], records: Mapping[str, Array]) -> dict[str, str]:
    """The record that each excerpt was cut from, for those that were. Both are given as beat times.

    An excerpt is from a record if several of its irregular runs of intervals recur there, all at one offset in time.
    """
    runs = {name: _irregular_runs(beats_s) for name, beats_s in excerpts.items()}
    owners = np.repeat(list(runs), [len(starts_s) for starts_s, _ in runs.values()])
    own_starts_s = np.concatenate([starts_s for starts_s, _ in runs.values()])
    tree = KDTree(np.concatenate([intervals for _, intervals in runs.values()]))
    sources: dict[str, str] = {}
    for record, beats_s in records.items():
        starts_s, intervals = _irregular_runs(beats_s)
        distances, nearest = tree.query(intervals, p=np.inf, distance_upper_bound=_SAME_WITHIN_S)
        found = np.isfinite(distances)
        offsets_s = np.round(starts_s[found] - own_starts_s[nearest[found]])
        votes = Counter(zip(owners[nearest[found]].tolist(), offsets_s, strict=True))
        sources |= {excerpt: record for (excerpt, _), count in votes.items() if count >= _FEWEST_RUNS}
    return sources


def _irregular_runs(beats_s: Array) -> tuple[Array, Array]:
    runs = sliding_window_view(np.diff(beats_s), _RUN_INTERVALS)
    irregular = runs.std(axis=1) > _LEAST_SPREAD_S
    return beats_s[: len(runs)][irregular], runs[irregular]


def assign_folds(af_shares: pd.Series) -> dict[str, int]:
    """Deal each set's people out in order of AF share, so that every fold holds some AF.

    A person is named `set/record`. One named after a whole set stands for people who cannot be told apart.
    """
    ordered = af_shares.sort_index().sort_values(kind="stable").index
    ranks = pd.Series(0, ordered).groupby(ordered.str.split("/").str[0]).cumcount()
    return {str(person): rank % FOLDS if "/" in str(person) else NEVER_HELD_OUT for person, rank in ranks.items()}
