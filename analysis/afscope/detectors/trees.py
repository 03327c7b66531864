"""Gradient-boosted trees as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.compiled import compiled

# Below every real value, so that "could not be measured" is one more thing that a split can ask.
MISSING = np.float32(-1000)


@dataclass(frozen=True)
class Trees:
    """Nodes of all trees, end to end. A leaf has feature -1; a row goes left when its value is at most the threshold.

    `left` and `right` count from the tree's root, `cover` is the training rows that reached a node, and tree `i`
    adds to output `i % len(base)`.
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
        rows = matrix(windows, self.features.tolist())
        nodes = (self.feature, self.threshold, self.left, self.right, self.value)
        return np.asarray(self.base + _sum_leaves(rows, len(self.base), self.roots, *nodes))


def matrix(windows: pd.DataFrame, features: list[str]) -> Array:
    """Feature columns as the trees take them."""
    values = windows[features].to_numpy(dtype=np.float32)
    return np.ascontiguousarray(np.where(np.isfinite(values), values, MISSING))


@compiled
def _sum_leaves(
    rows: Array, outputs: int, roots: Array, feature: Array, threshold: Array, left: Array, right: Array, value: Array
) -> Array:
    totals = np.zeros((len(rows), outputs))
    for tree in range(len(roots)):
        root = roots[tree]
        for row in range(len(rows)):
            node = root
            while feature[node] >= 0:
                node = root + (left[node] if rows[row, feature[node]] <= threshold[node] else right[node])
            totals[row, tree % outputs] += value[node]
    return totals
