"""Exact TreeSHAP of the tree detectors, from the weights that the workspace kept."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.detectors.trees import Trees, matrix
from afscope.detectors.weights_file import load_weights

TREE_DETECTORS = ("ecg", "rr")


def shap_values(weights: Path, windows: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """The base log-odds, and what each feature adds to it in each window."""
    trees, explainer = _explainer(weights)
    features = trees.features.tolist()
    values = explainer.shap_values(matrix(windows, features).astype(float), check_additivity=False)
    return float(np.ravel(explainer.expected_value)[0]), pd.DataFrame(values, index=windows.index, columns=features)


@lru_cache(maxsize=8)
def _explainer(weights: Path) -> tuple[Trees, Any]:
    import shap

    trees = Trees.load(load_weights(weights), "af")
    ends = [*trees.roots[1:], len(trees.feature)]
    described = [_as_shap_tree(trees, slice(root, end)) for root, end in zip(trees.roots, ends, strict=True)]
    model = {
        "trees": described,
        "base_offset": float(trees.base[0]),
        "tree_output": "log_odds",
        "input_dtype": np.float64,
    }
    return trees, shap.TreeExplainer(model)


def _as_shap_tree(trees: Trees, nodes: slice) -> dict[str, Array]:
    leaf = trees.feature[nodes] < 0
    left, right = (np.where(leaf, -1, side[nodes]).astype(np.int32) for side in (trees.left, trees.right))
    value, cover = trees.value[nodes].copy(), trees.cover[nodes].astype(float)
    # shap takes a tree's expected value from its root. Children come after their parents.
    for node in np.flatnonzero(~leaf)[::-1]:
        value[node] = (value[left[node]] * cover[left[node]] + value[right[node]] * cover[right[node]]) / cover[node]
    return {
        "children_left": left,
        "children_right": right,
        "children_default": left,
        "features": trees.feature[nodes].astype(np.int32),
        "thresholds": trees.threshold[nodes],
        "values": value[:, None],
        "node_sample_weight": cover,
    }
