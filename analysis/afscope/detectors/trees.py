"""Gradient-boosted trees as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.compiled import compiled

# Below every real value, so that "could not be measured" is one more thing that a split can ask.
MISSING = np.float32(-1000)
# So many rows of every feature stay in the processor's cache while all the trees read them.
_BLOCK_ROWS = 512
# The features are copied this many rows at a time, so that a long recording is not held twice.
_COPIED_ROWS = 16_384


@dataclass(frozen=True)
class Trees:
    """Nodes of all trees, end to end. A leaf has feature -1; a row goes left when its value is at most the threshold.

    `left` and `right` count from the tree's root, and a node comes before its children. `cover` is the training rows
    that reached a node, and tree `i` adds to output `i % len(base)`.
    """

    features: Array
    base: Array
    roots: Array
    feature: Array
    threshold: Array
    left: Array
    right: Array
    value: Array
    cover: Array

    @classmethod
    def load(cls, weights: Mapping[str, Array], prefix: str) -> "Trees":
        """The model that `arrays` stored under a prefix."""
        return cls(**{field.name: weights[f"{prefix}_{field.name}"] for field in fields(cls)})

    def arrays(self, prefix: str) -> dict[str, Array]:
        """The model as named arrays."""
        return {f"{prefix}_{field.name}": getattr(self, field.name) for field in fields(self)}

    def predict(self, windows: pd.DataFrame) -> Array:
        """Log-odds, with a column for each output."""
        features = self.features.tolist()
        nodes = (self.feature, _rounded_down(self.threshold), self.left, self.right, self.value)
        totals = np.empty((len(windows), len(self.base)))
        for start in range(0, len(windows), _COPIED_ROWS):
            rows = matrix(windows.iloc[start : start + _COPIED_ROWS], features)
            for first in range(0, len(rows), _BLOCK_ROWS):
                block = np.ascontiguousarray(rows[first : first + _BLOCK_ROWS].T)
                sums = _sum_leaves(block, len(self.base), self.roots, *nodes).T
                totals[start + first : start + first + len(sums)] = sums
        return np.asarray(self.base + totals)


def matrix(windows: pd.DataFrame, features: list[str]) -> Array:
    """Feature columns as the trees take them."""
    # For a short recording, pandas takes longer to look the names up than the trees take to run.
    position_of = {name: position for position, name in enumerate(windows.columns.tolist())}
    values = windows.take([position_of[name] for name in features], axis=1).to_numpy(dtype=np.float32)
    return np.ascontiguousarray(np.where(np.isfinite(values), values, MISSING))


def _rounded_down(thresholds: Array) -> Array:
    """The highest float32 that is at most each threshold. It divides float32 values exactly as the threshold does."""
    nearest = thresholds.astype(np.float32)
    return np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)


@compiled
def _sum_leaves(
    columns: Array,
    outputs: int,
    roots: Array,
    feature: Array,
    threshold: Array,
    left: Array,
    right: Array,
    value: Array,
) -> Array:
    """For each output and row, the sum of the leaves reached. `columns` has the values of a feature in each line.

    Each split is put to all rows, and moves those that have reached it. That is more comparisons than walking each
    row down the tree, but several times faster, since the processor makes many at once and has no branch to guess.
    """
    count = columns.shape[1]
    totals, reached = np.zeros((outputs, count)), np.empty(count, dtype=np.int16)
    for tree in range(len(roots)):
        root = roots[tree]
        end = roots[tree + 1] if tree + 1 < len(roots) else len(feature)
        reached[:] = 0
        for node in range(root, end):
            if feature[node] < 0:
                continue
            here, asked, limit = np.int16(node - root), feature[node], threshold[node]
            if_low, if_high = left[node], right[node]
            for row in range(count):
                child = if_low if columns[asked, row] <= limit else if_high
                reached[row] = child if reached[row] == here else reached[row]
        leaves, total = value[root:end], totals[tree % outputs]
        for row in range(count):
            total[row] += leaves[np.uint16(reached[row])]
    return totals
