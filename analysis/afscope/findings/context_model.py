"""The context's part: a model that predicts errors from context alone, for any detector, explained with SHAP.

It shows association, and not cause.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.tolerances import ROUNDING_S, TIE_DECIMALS
from afscope.findings.error_counts import BLOCK, NOUNS, ErrorCounts
from afscope.findings.rates import SUBJECTS_FOR_AN_INTERVAL
from afscope.findings.search import searched_factors

NEAR_CHANCE_BELOW = 0.58
_FOLDS = 5
_FEWEST_EPISODES = 10
# Importance is averaged over the mixes of context that hold most time, since SHAP is slow on all of them.
_MOST_EXPLAINED = 4000
# Two values cover the same time if they share more than this part of the time that either covers.
_SAME_TIME_FROM = 0.95
# A leaf holds about this many episodes' weight, within these shares of the whole, and a split gains half of one.
_EPISODES_A_LEAF = 6
_LEAF_SHARE_LIMITS = (0.005, 0.1)
_LEAST_GAIN_EPISODES = 0.5


class _Examples(NamedTuple):
    """Each mix of context twice: as an error, weighted by its error time, and as none, by its other time."""

    inputs: Array
    is_error: Array
    weights_s: Array


@dataclass(frozen=True)
class ContextModel:
    """How well context alone predicts errors.

    Attributes:
        verdict: The result in words, or why there is none.
        auc: The cross-validated area under the ROC curve, where 0.5 is chance; or None.
        importance: Each context's share of the mean absolute SHAP value, largest first.
        validated_by: "subject", "block" where there are few people, or None.
        columns: The factor and the value behind each of the model's inputs.
        explainer: SHAP's explainer of the model, or None.
        prior_log_odds: The log-odds of an error over all time at risk.
    """

    verdict: str
    auc: float | None = None
    importance: dict[str, float] = field(default_factory=dict)
    validated_by: str | None = None
    columns: list[tuple[str, str]] = field(default_factory=list, repr=False)
    explainer: Any = field(default=None, repr=False)
    prior_log_odds: float = 0.0

    def reasons(self, contexts: pd.DataFrame) -> tuple[float, pd.DataFrame]:
        """The base log-odds of an error, and what each context adds in each row, with one-hot columns added back."""
        if self.explainer is None:
            return self.prior_log_odds, pd.DataFrame(index=contexts.index)
        values = pd.DataFrame(self.explainer.shap_values(_one_hot(contexts, self.columns)), index=contexts.index)
        base = float(np.ravel(self.explainer.expected_value)[0]) + self.prior_log_odds
        factor_of_column = np.array([factor for factor, _ in self.columns])
        return base, values.T.groupby(factor_of_column, sort=False).sum().T


def fit_context_model(counts: ErrorCounts, with_quality: bool, beside_findings: bool) -> ContextModel:
    """Gradient boosting on one-hot context. Each person's errors are set against that person's own other time.

    Its verdict is worded to stand `beside_findings` that are significant, or beside none.
    """
    noun, error_s, episodes = NOUNS[counts.kind], counts.totals["error_s"], counts.totals["stretches"]
    # A second on each side keeps the log-odds finite.
    prior = math.log((error_s + 1) / (counts.totals["exposure_s"] - error_s + 1))
    if not (factors := searched_factors(counts, with_quality)):
        return ContextModel("There is no context that varies, so there is none to learn from.", prior_log_odds=prior)
    if episodes < _FEWEST_EPISODES:
        needs = f"The context model needs {_FEWEST_EPISODES} stretches of {noun}, and there are {episodes:.0f}."
        return ContextModel(needs, prior_log_odds=prior)
    rows, unit = _matched_rows(counts, factors)
    mixes = _merge(rows, factors)
    columns = _distinct_columns(mixes, factors)
    if not columns or not rows["right"].sum():
        return ContextModel(
            f"Each person's time is all {noun} or none, so context has nothing to tell apart.", prior_log_odds=prior
        )
    auc = _cross_validate(rows, factors, columns, counts.burst_s)
    explainer = _explainer(_fit(mixes, columns, counts.burst_s))
    verdict = _verdict(auc, unit, counts.kind, beside_findings)
    model = ContextModel(verdict, auc, validated_by=unit, columns=columns, explainer=explainer, prior_log_odds=prior)
    return replace(model, importance=_importance(model, mixes))


def _importance(model: ContextModel, mixes: pd.DataFrame) -> dict[str, float]:
    heavy = mixes.assign(weight=mixes["wrong"] + mixes["right"]).nlargest(_MOST_EXPLAINED, "weight")
    _, contributions = model.reasons(heavy)
    sizes = contributions.abs().mul(heavy["weight"], axis=0).sum().sort_values(ascending=False)
    return dict((sizes / (sizes.sum() or 1)).astype(float).to_dict())


def _matched_rows(counts: ErrorCounts, factors: list[str]) -> tuple[pd.DataFrame, str]:
    """Weights for error time and other time, equal within each person, so that who is noisy cannot be learnt."""
    cells = counts.cells.assign(
        wrong=counts.cells["error_s"], right=(counts.cells["exposure_s"] - counts.cells["error_s"]).clip(lower=0)
    )
    whole = cells.groupby("subject", observed=True)[["wrong", "right"]].transform("sum")
    cells["right"] *= whole["wrong"] / whole["right"]
    cells = cells[(whole["wrong"] > 0) & (whole["right"] > ROUNDING_S)]
    unit = "subject" if cells["subject"].nunique() >= SUBJECTS_FOR_AN_INTERVAL else "block"
    units = cells["subject"] if unit == "subject" else cells[BLOCK]
    # Units are dealt out from the one with most errors down, so that each fold has some.
    # Ties are broken by their time and their contexts, and never by a name.
    contexts = cells["right"] * (pd.util.hash_pandas_object(cells[factors], index=False) % 1009)
    sums = cells[["wrong", "right"]].assign(contexts=contexts).groupby(units, observed=True).sum().round(TIE_DECIMALS)
    ranked = sums.sort_values(list(sums), ascending=False).index
    return _merge(cells.assign(fold=ranked.get_indexer(units) % _FOLDS), ["fold", *factors]), unit


def _merge(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows.groupby(keys, observed=True, dropna=False, as_index=False)[["wrong", "right"]].sum()


def _distinct_columns(mixes: pd.DataFrame, factors: list[str]) -> list[tuple[str, str]]:
    """Of values that cover the same time, such as walking and moderate movement, trees would credit one at random."""
    columns = [(factor, level) for factor in factors for level in mixes[factor].dropna().unique()]
    if not columns:
        return []
    marks, weights = _one_hot(mixes, columns), (mixes["wrong"] + mixes["right"]).to_numpy(dtype=np.float32)
    # For each pair of columns, the time that both cover, and the time that either does.
    both = marks.T @ (marks * weights[:, None])
    either = np.add.outer(both.diagonal(), both.diagonal()) - both
    same_as_an_earlier = np.tril(both > _SAME_TIME_FROM * either, k=-1)
    repeats = same_as_an_earlier.any(axis=1)
    return [column for column, repeat in zip(columns, repeats, strict=True) if not repeat]


def _one_hot(contexts: pd.DataFrame, columns: list[tuple[str, str]]) -> Array:
    return np.column_stack([(contexts[factor] == level).to_numpy() for factor, level in columns]).astype(np.float32)


def _examples(mixes: pd.DataFrame, columns: list[tuple[str, str]]) -> _Examples:
    inputs = np.tile(_one_hot(mixes, columns), (2, 1))
    is_error, weights_s = np.repeat([1, 0], len(mixes)), np.concatenate([mixes["wrong"], mixes["right"]])
    occurs = weights_s > 0
    return _Examples(inputs[occurs], is_error[occurs], weights_s[occurs])


def _fit(mixes: pd.DataFrame, columns: list[tuple[str, str]], burst_s: float) -> Any:
    from sklearn.ensemble import GradientBoostingClassifier

    examples = _examples(mixes, columns)
    # Weights count episodes, so that a leaf needs several of them and a split must gain more than chance would.
    weights = examples.weights_s / burst_s
    model = GradientBoostingClassifier(
        n_estimators=50,
        learning_rate=0.15,
        max_depth=3,
        min_weight_fraction_leaf=float(np.clip(_EPISODES_A_LEAF / weights.sum(), *_LEAF_SHARE_LIMITS)),
        min_impurity_decrease=_LEAST_GAIN_EPISODES / weights.sum(),
        random_state=0,
    )
    return model.fit(examples.inputs, examples.is_error, sample_weight=weights)


def _explainer(model: Any) -> Any:
    import shap

    return shap.TreeExplainer(model)


def _cross_validate(
    rows: pd.DataFrame, factors: list[str], columns: list[tuple[str, str]], burst_s: float
) -> float | None:
    from sklearn.metrics import roc_auc_score

    scores, sizes = [], []
    for fold, held_out in rows.groupby("fold"):
        seen = _merge(rows[rows["fold"] != fold], factors)
        if all(part[side].sum() > 0 for part in (seen, held_out) for side in ("wrong", "right")):
            examples = _examples(held_out, columns)
            predicted = _fit(seen, columns, burst_s).decision_function(examples.inputs)
            scores.append(roc_auc_score(examples.is_error, predicted, sample_weight=examples.weights_s))
            sizes.append(held_out["wrong"].sum())
    return float(np.average(scores, weights=sizes)) if len(scores) > 1 else None


def _verdict(auc: float | None, unit: str, kind: str, beside_findings: bool) -> str:
    if auc is None:
        return f"The {NOUNS[kind]} fall in too few stretches of time to cross-validate a context model."
    how = "by person" if unit == "subject" else "by blocks of time, as there are few people"
    figure = f"AUC {auc:.2f}, cross-validated {how}"
    if auc >= NEAR_CHANCE_BELOW and beside_findings:
        return f"Context is associated with {NOUNS[kind]}: {figure}. That is association, not cause."
    if auc >= NEAR_CHANCE_BELOW:
        return f"A model of all contexts together reaches {figure}. That is a hint for more people to confirm."
    if beside_findings:
        return f"Context shifts the rate of {NOUNS[kind]}, but is a weak guide to any one of them: {figure}."
    return (
        f"Here, context does not explain these {'calls' if kind == 'detection' else 'errors'}: {figure}, near chance."
    )
