"""How well an embedding tells labels apart, as in section 5.1 of the Icentia11k paper.

The paper splits frames at random, so one patient can be on both sides. Here whole groups go to one side.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.explain.perceptron import predict_by_mlp

SPLITS = 10
# The MLP is trained anew on each split, so it gets only the first few.
MLP_SPLITS = 3
_NEIGHBOURS = 3
_MOST_DRAWS = 500

# From the rows seen, their labels and new rows, to a label for each new row.
Probe = Callable[[Array, Array, Array], Array]


class Split(NamedTuple):
    """The numbers of the rows that a probe learns from, and of those that it is scored on."""

    seen: Array
    new: Array


def predict_by_neighbours(seen: Array, labels: Array, new: Array) -> Array:
    """The commonest label of each new row's three nearest neighbours."""
    from sklearn.neighbors import KNeighborsClassifier

    return np.asarray(KNeighborsClassifier(_NEIGHBOURS, algorithm="brute").fit(seen, labels).predict(new))


PROBES: dict[str, Probe] = {"KNN": predict_by_neighbours, "MLP": predict_by_mlp}


def draw_splits(labels: Array, groups: Array, count: int = SPLITS, most_frames: int | None = None) -> list[Split]:
    """Up to `count` different splits, seeded, each with half of the groups and every label on both sides.

    With `most_frames`, up to half of that many are drawn from each side. Few groups allow few splits, or none.
    """
    random, names = np.random.default_rng(0), set(labels)
    group_names, group_numbers = np.unique(groups, return_inverse=True)
    most_a_side = None if most_frames is None else most_frames // 2
    splits: dict[frozenset[int], Split] = {}
    for _ in range(_MOST_DRAWS):
        seen_groups = random.permutation(len(group_names))[: len(group_names) // 2]
        is_seen = np.isin(group_numbers, seen_groups)
        split = Split(*(random.permutation(np.flatnonzero(side))[:most_a_side] for side in (is_seen, ~is_seen)))
        if len(split.seen) >= _NEIGHBOURS and all(set(labels[side]) == names for side in split):
            splits.setdefault(frozenset(seen_groups.tolist()), split)
        if len(splits) == count:
            break
    return list(splits.values())


def balanced_accuracies(points: Array, labels: Array, splits: Sequence[Split], probe: Probe) -> Array:
    """For each split, the mean over the labels of the share of their new rows that the probe gets right."""
    accuracies = []
    for seen, new in splits:
        right = probe(points[seen], labels[seen], points[new]) == labels[new]
        accuracies.append(np.mean([right[labels[new] == name].mean() for name in np.unique(labels[new])]))
    return np.array(accuracies)
