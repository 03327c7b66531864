"""Fitting scikit-learn's gradient boosting, selecting features, and turning the result into plain arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from afscope.core.arrays import Array
from afscope.detectors.trees import MISSING, Trees, matrix

SEED = 0
_BINS = 63


def fit_model(rows: pd.DataFrame, features: list[str], labels: Array, weights: Array, **settings: Any) -> Any:
    """A seeded gradient-boosting classifier."""
    defaults = {"max_iter": 300, "learning_rate": 0.06, "max_leaf_nodes": 24, "max_depth": 7, "min_samples_leaf": 60}
    regularised = {"l2_regularization": 10.0, "max_features": 0.3, "max_bins": _BINS, "early_stopping": False}
    model = HistGradientBoostingClassifier(**(defaults | regularised | settings), random_state=SEED)
    return model.fit(_snapped(matrix(rows, features)), labels, sample_weight=weights)


def _snapped(values: Array) -> Array:
    """Each value moved to the nearest of its column's quantiles.

    scikit-learn finds weighted bins very slowly. Given few enough values, it splits halfway between them, which is
    exactly where the nearest quantile changes.
    """
    snapped = np.empty_like(values)
    for index, column in enumerate(values.T):
        known = column[column > MISSING]
        quantiles = np.quantile(known, np.linspace(0.002, 0.998, _BINS - 1), method="nearest") if len(known) else []
        levels = np.unique(np.append(quantiles, MISSING)).astype(float)
        snapped[:, index] = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, column)]
    return snapped


def fit_selected(
    rows: pd.DataFrame, candidates: list[str], labels: Array, weights: Array, keep: int, **settings: Any
) -> Trees:
    """Rank all candidates by the gain of their splits, then fit again on the best, as Shao et al. do."""
    trial = fit_model(rows, candidates, labels, weights, max_iter=100, learning_rate=0.15)
    nodes = np.concatenate(_nodes(trial))
    splits = nodes[nodes["is_leaf"] == 0]
    # The root of the gain keeps the first few splits from outweighing all the later, finer ones.
    importance = np.bincount(splits["feature_idx"], np.sqrt(splits["gain"]), len(candidates))
    features = [candidates[index] for index in np.argsort(-importance, kind="stable")[:keep]]
    return to_trees(fit_model(rows, features, labels, weights, **settings), features)


def to_trees(model: Any, features: list[str]) -> Trees:
    """A fitted `HistGradientBoostingClassifier` as plain arrays."""
    trees = _nodes(model)
    nodes = np.concatenate(trees)
    return Trees(
        features=np.array(features),
        base=np.ravel(model._baseline_prediction).astype(float),
        roots=np.cumsum([0, *map(len, trees[:-1])]).astype(np.int32),
        feature=np.where(nodes["is_leaf"], -1, nodes["feature_idx"]).astype(np.int16),
        threshold=nodes["num_threshold"].astype(float),
        left=nodes["left"].astype(np.int16),
        right=nodes["right"].astype(np.int16),
        value=np.where(nodes["is_leaf"], nodes["value"], 0),
        cover=nodes["count"].astype(np.int32),
    )


def rescale(trees: Trees, slope: float, offset: float) -> Trees:
    """Calibration folded into the leaves, so that SHAP adds up to the calibrated log-odds."""
    return replace(trees, base=slope * trees.base + offset, value=slope * trees.value)


def add_slope(trees: Trees, feature: str, slope: float, edges: Array, seen: Array) -> Trees:
    """The trees with one more, which adds `slope` times a feature, in steps, so that its SHAP value is exact too.

    `edges` bound a power of two of steps, and `seen` are values of the feature in training.
    """
    steps = len(edges) - 1
    # In a full tree stored level by level, node i has the children 2i + 1 and 2i + 2, and the leaves come last.
    splits = np.arange(steps - 1)
    level = np.log2(splits + 1).astype(int)
    steps_below = steps >> level
    first_step = (splits + 1 - 2**level) * steps_below
    leaf_cover = np.bincount(np.searchsorted(edges[1:-1], seen), minlength=steps) + 1
    so_far = np.append(0, np.cumsum(leaf_cover))
    none = np.zeros(steps)
    added: dict[str, Any] = {
        "features": [feature],
        "roots": [len(trees.feature)],
        "feature": np.append(np.full(steps - 1, len(trees.features)), none - 1),
        "threshold": np.append(edges[first_step + steps_below // 2], none),
        "left": np.append(2 * splits + 1, none),
        "right": np.append(2 * splits + 2, none),
        "value": np.append(none[1:], slope * (edges[:-1] + edges[1:]) / 2),
        "cover": np.append(so_far[first_step + steps_below] - so_far[first_step], leaf_cover),
    }
    joined = {name: np.append(getattr(trees, name), values) for name, values in added.items()}
    whole = {name: joined[name].astype(getattr(trees, name).dtype) for name in ("feature", "left", "right", "cover")}
    whole["roots"] = joined["roots"].astype(np.int32)
    return replace(trees, **joined | whole)


def _nodes(model: Any) -> list[Array]:
    return [tree.nodes for iteration in model._predictors for tree in iteration]
