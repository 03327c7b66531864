"""Training `rr` and `ecg`: fit in each fold, calibrate on what the folds held out, then fit on everything."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from afscope.core.arrays import Array
from afscope.detectors.boosted import SORTED_CLASSES
from afscope.detectors.smoothing import Smoothing
from afscope.detectors.trees import Trees
from afscope.ecg import rhythm
from afscope.ecg.reduction import RHYTHM_SPANS_S
from afscope.training.boosting import SEED, fit_selected, rescale
from afscope.training.corpus import FOLDS, SPLICED, Corpus

Weights = dict[str, Array]
RR_FEATURES = [f"{name}_{span}s" for span in RHYTHM_SPANS_S for name in rhythm.NAMES]
_ECG_SET_WEIGHTS = {"svdb": 0.5, "mitdb": 0.5}
_CLEAR_MAJORITY = 0.6
_TRUSTS, _NEUTRALS = (0.05, 0.1, 0.2, 0.4), (-2.0, -1.0, 0.0)
_RR_SWITCHES = (0.003, 0.03)
# The ECG sets hold almost no short episodes, so log loss alone would choose a chain that smooths a minute of AF away.
_ECG_SWITCHES = (0.1,)


@dataclass(frozen=True)
class Trained:
    """The weights to ship, and for each fold the weights that never saw its people."""

    final: Weights
    folds: list[Weights]


def train_rr(corpus: Corpus) -> Trained:
    """`rr` sees no noise-augmented ECG: it is meant to be the plain kind of detector that daily life upsets."""
    windows = corpus.windows[corpus.windows["kind"] != "noisy"]
    shares = windows["set"].map({"ltafdb": 0.18, "cinc2017": 0.6}).fillna(1)
    rows = _labelled(windows[np.random.default_rng(SEED).random(len(windows)) < shares])

    def fit(seen: pd.DataFrame) -> Trees:
        weights = seen["set"].map({"ltafdb": 1.0, "cinc2017": 1.0, "aftdb": 1.0}).fillna(1.5).to_numpy()
        return fit_selected(seen, RR_FEATURES, _is_af(seen), weights, 40, max_leaf_nodes=31, learning_rate=0.07)

    return _train_af(rows, windows[windows["copy"] <= 0], fit, _RR_SWITCHES)


def train_ecg(corpus: Corpus) -> Trained:
    """`ecg` is a binary AF model, and a second model that sorts the rest into normal, other and noise."""
    windows = corpus.windows[~corpus.windows["set"].isin(["ltafdb", SPLICED])]
    features = [name for name in windows if name.endswith("0s")]

    def fit(seen: pd.DataFrame) -> Trees:
        weights = np.where(seen["kind"] == "noisy", 0.4, 1) * seen["set"].map(_ECG_SET_WEIGHTS).fillna(1).to_numpy()
        return fit_selected(seen, features, _is_af(seen), weights, 60, max_iter=400, learning_rate=0.04)

    trained = _train_af(_labelled(windows), windows[windows["copy"] == 0], fit, _ECG_SWITCHES)
    rest = windows[windows["set"].isin(["cinc2017", "nstdb"]) & (windows["copy"] == 0) & (windows["af"] < 0.5)]
    for fold, weights in enumerate([*trained.folds, trained.final]):
        seen = rest[rest["fold"] != fold]
        labels, importance = seen[list(SORTED_CLASSES)].to_numpy().argmax(axis=1), 1 + 0.3 * seen["other"].to_numpy()
        weights |= fit_selected(seen, features, labels, importance, 70, max_iter=220, max_leaf_nodes=20).arrays("rest")
    return trained


def _labelled(windows: pd.DataFrame) -> pd.DataFrame:
    not_af = windows["normal"] + windows["other"] + windows["noise"]
    return windows[windows["readable"] & windows["trusted"] & (np.maximum(windows["af"], not_af) > _CLEAR_MAJORITY)]


def _is_af(windows: pd.DataFrame) -> Array:
    return np.asarray(windows["af"] > 0.5)


def _train_af(
    rows: pd.DataFrame, plain: pd.DataFrame, fit: Callable[[pd.DataFrame], Trees], switches: tuple[float, ...]
) -> Trained:
    # No row is in fold number FOLDS, so that one is the model of all the data.
    models = [fit(rows[rows["fold"] != fold]) for fold in range(FOLDS + 1)]
    plain = plain[plain["fold"] >= 0].reset_index(drop=True)
    held_out = np.full(len(plain), np.nan)
    for fold, model in enumerate(models[:FOLDS]):
        mine = ((plain["fold"] == fold) & plain["readable"]).to_numpy()
        held_out[mine] = model.predict(plain[mine])[:, 0]
    plain = plain[["take", "set", "fold", "readable", "trusted", "af", "normal", "other", "noise"]]
    weights = [
        _calibrate(model, plain[keep], held_out[keep], switches)
        for fold, model in enumerate(models)
        for keep in [(plain["fold"] != fold).to_numpy()]
    ]
    return Trained(weights[FOLDS], weights[:FOLDS])


def _calibrate(model: Trees, windows: pd.DataFrame, log_odds: Array, switches: tuple[float, ...]) -> Weights:
    """Platt scaling of the trees, and then the smoothing with the lowest log loss."""
    windows = windows.reset_index(drop=True)
    scored = _labelled(windows).index.to_numpy()
    labels = _is_af(windows)[scored]
    # Each set counts by the root of its size, so that day-long records do not drown the rest.
    weights = 1 / np.sqrt(windows["set"].map(windows["set"].value_counts()).to_numpy(dtype=float)[scored])

    def logistic(columns: Array) -> tuple[float, list[float]]:
        fitted = LogisticRegression(C=1e4).fit(columns[scored], labels, weights)
        loss = log_loss(labels, fitted.predict_proba(columns[scored]), sample_weight=weights)
        return float(loss), [*fitted.coef_[0], fitted.intercept_[0]]

    slope, offset = logistic(log_odds[:, None])[1]
    log_odds = slope * log_odds + offset
    takes = np.split(log_odds, np.flatnonzero(np.diff(pd.factorize(windows["take"])[0])) + 1)
    trials = []
    for smoothing in (Smoothing(*values) for values in product(_TRUSTS, _NEUTRALS, switches)):
        loss, (own, others, shift) = logistic(
            np.column_stack([log_odds, np.concatenate([*map(smoothing.neighbours, takes)])])
        )
        trials.append((loss, smoothing._replace(own=own, others=others, offset=shift)))
    return rescale(model, slope, offset).arrays("af") | {"smoothing": np.array(min(trials)[1])}
