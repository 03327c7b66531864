"""Gradient-boosted trees as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, Columns
from afscope.core.compiled import compiled

# Below every real value, so that "could not be measured" is one more thing that a split can ask.
MISSING = np.float32(-1000)
# So many rows of every feature stay in the processor's cache while all the trees read them.
_BLOCK_ROWS = 512
# The features are copied this many rows at a time, so that a long recording is not held twice.
_COPIED_ROWS = 8192
# Up to this many rows, it is quicker to walk each down the trees than to put every split to all of them.
_MOST_WALKED_ROWS = 24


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

    def predict(self, table: Columns | pd.DataFrame) -> Array:
        """Log-odds for each row, with a column for each output."""
        features, outputs = [np.asarray(table[name]) for name in self.features.tolist()], len(self.base)
        count = len(features[0])
        if count <= _MOST_WALKED_ROWS:
            nodes = (self.roots, self.feature, self.threshold, self.left, self.right, self.value)
            return np.asarray(self.base + _walk_to_leaves(_stacked(features), outputs, *nodes))
        nodes = (self.roots, self.feature, _rounded_down(self.threshold), self.left, self.right, self.value)
        totals = np.empty((count, outputs))
        for start in range(0, count, _COPIED_ROWS):
            copied = _stacked([values[start : start + _COPIED_ROWS] for values in features])
            for first in range(0, copied.shape[1], _BLOCK_ROWS):
                block = np.ascontiguousarray(copied[:, first : first + _BLOCK_ROWS])
                sums = _sum_leaves(block, outputs, *nodes).T
                totals[start + first : start + first + len(sums)] = sums
        return np.asarray(self.base + totals)


def matrix(table: pd.DataFrame, features: list[str]) -> Array:
    """The values that the trees compare, with a column for each feature."""
    return np.ascontiguousarray(_stacked([table[name].to_numpy() for name in features]).T)


def _stacked(features: list[Array]) -> Array:
    values = np.array(features, dtype=np.float32)
    values[~np.isfinite(values)] = MISSING
    return values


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


@compiled
def _walk_to_leaves(
    columns: Array,
    outputs: int,
    roots: Array,
    feature: Array,
    threshold: Array,
    left: Array,
    right: Array,
    value: Array,
) -> Array:
    """For each row and output, the same sum as `_sum_leaves` gives."""
    totals = np.zeros((columns.shape[1], outputs))
    for tree in range(len(roots)):
        for row in range(len(totals)):
            node = root = np.int64(roots[tree])
            while feature[node] >= 0:
                node = root + (left[node] if columns[feature[node], row] <= threshold[node] else right[node])
            totals[row, tree % outputs] += value[node]
    return totals
