"""Boosted trees that imitate a column of scores from a table of numbers and categories, and their TreeSHAP."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, sigmoid

_STEPS = 63
_MOST_LEVELS = 12
# Every split may ask about every input, so that the true reason is never passed over for one that goes with it.
_SETTINGS = {"max_iter": 40, "learning_rate": 0.25, "max_depth": 3, "min_samples_leaf": 10, "l2_regularization": 3.0}


@dataclass(frozen=True)
class _Input:
    """One column as the trees take it: whether a category is at `level`, or how many `steps` a number has reached.

    What is unknown counts as `typical`. Otherwise a trace too noisy for intervals to be measured would be put down to
    irregularity.
    """

    column: str
    typical: Any
    level: str | None = None
    steps: Array | None = None

    def encode(self, table: pd.DataFrame) -> Array:
        values = table[self.column]
        if self.steps is None:
            return np.asarray(np.where(values.isna(), self.typical == self.level, values == self.level))
        numbers = values.to_numpy(dtype=float)
        return np.asarray(np.searchsorted(self.steps, np.where(np.isfinite(numbers), numbers, self.typical)))


class Imitation:
    """Trees fitted to the `scores`, from 0 to 1, of the rows of a `table` in which some column varies."""

    def __init__(self, table: pd.DataFrame, scores: Array) -> None:
        self._inputs = [found for column in table for found in _inputs(column, table[column])]
        self._rows, self._scores = self._encode(table), scores
        self._model = _fit(self._rows, scores)

    def log_odds(self, table: pd.DataFrame) -> Array:
        """What the trees make of some rows."""
        return _predict(self._model, self._encode(table))

    def held_out_log_odds(self, folds: Array) -> Array:
        """For each row that was learnt, the log-odds from trees that saw none of its fold."""
        found = np.empty(len(folds))
        for fold in np.unique(folds):
            unseen = folds == fold
            found[unseen] = _predict(_fit(self._rows[~unseen], self._scores[~unseen]), self._rows[unseen])
        return found

    def shap_values(self, table: pd.DataFrame, typical: pd.DataFrame) -> tuple[float, pd.DataFrame]:
        """The mean log-odds of some `typical` rows, and what each column adds to that in each row of `table`."""
        import shap

        explainer = shap.TreeExplainer(self._model, self._encode(typical), feature_perturbation="interventional")
        values = pd.DataFrame(explainer.shap_values(self._encode(table), check_additivity=False), index=table.index)
        by_column = values.T.groupby(np.array([found.column for found in self._inputs]), sort=False).sum().T
        return float(np.ravel(explainer.expected_value)[0]), by_column

    def _encode(self, table: pd.DataFrame) -> Array:
        return np.column_stack([found.encode(table) for found in self._inputs]).astype(float)


def varying_columns(table: pd.DataFrame) -> list[str]:
    """The columns that trees can learn from."""
    return [column for column in table if table[column].nunique() > 1]


def offset_to_match(log_odds: Array, scores: Array, weights: Array) -> float:
    """What to add to some log-odds for their weighted mean, as a probability, to be that of the scores."""
    from scipy.optimize import brentq

    return float(brentq(lambda offset: np.average(sigmoid(log_odds + offset) - scores, weights=weights), -40, 40))


def _inputs(column: str, values: pd.Series) -> list[_Input]:
    if pd.api.types.is_numeric_dtype(values):
        known = values.to_numpy(dtype=float)[np.isfinite(values)]
        levels = np.unique(known)
        if len(levels) > _STEPS:
            levels = np.unique(np.quantile(known, np.linspace(0, 1, _STEPS), method="nearest"))
        return [_Input(column, np.median(known), steps=(levels[:-1] + levels[1:]) / 2)]
    common = values.dropna().astype("str").value_counts().index[:_MOST_LEVELS]
    return [_Input(column, common[0], level) for level in common]


def _fit(rows: Array, scores: Array) -> Any:
    """Each row counts as AF with the weight of its score, and as not AF with the rest, so grades are imitated too."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    is_af, weights = np.repeat([1, 0], len(rows)), np.concatenate([scores, 1 - scores])
    counts = weights > 0
    model = HistGradientBoostingClassifier(**_SETTINGS, early_stopping=False, random_state=0)
    # On so few rows more threads gain nothing, and they crawl when the cores are busy.
    with threadpool_limits(1, "openmp"):
        return model.fit(np.tile(rows, (2, 1))[counts], is_af[counts], sample_weight=weights[counts])


def _predict(model: Any, rows: Array) -> Array:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "openmp"):
        return np.asarray(model.decision_function(rows))
