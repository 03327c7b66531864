"""Training `rr` and `ecg`: networks and trees in each fold, and then their blend, fitted on what the folds held out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression

from afscope.core.arrays import Array
from afscope.detectors.beat_network import SUREST_LOG_ODDS, WAVES, network_features, read_beats
from afscope.detectors.tree_detectors import SORTED_CLASSES
from afscope.detectors.trees import Trees
from afscope.detectors.weights_file import Weights
from afscope.ecg import rr_features
from afscope.ecg.glossary import measure_of
from afscope.ecg.rr_series import RRSeries
from afscope.explain.sentences import WITNESSES
from afscope.training.boosting import SEED, add_slope, fit_selected, rescale
from afscope.training.corpus import ECG_SETS, Corpus, Take
from afscope.training.folds import FOLDS, NEVER_HELD_OUT
from afscope.training.sampling import Stretches, window_chances

_TREES = "trees"
_STEPS = np.linspace(-SUREST_LOG_ODDS, SUREST_LOG_ODDS, 129)
_CLEAR_MAJORITY = 0.6


class Mix(NamedTuple):
    """The share of a model's examples that each set gives, and how much each kind of take counts."""

    sets: dict[str, float]
    kinds: dict[str, float]


# `rr` sees no noise-augmented ECG: it is meant to be the plain kind of detector that daily life upsets.
RR_MIX = Mix(
    {"ltafdb": 0.42, "vitaldb": 0.17, "nsr2db": 0.08, "mmash": 0.06, "cinc2017": 0.1, "strips": 0.03}
    | {"mitdb": 0.055, "svdb": 0.055, "afpdb": 0.025, "aftdb": 0.005},
    {"plain": 1, "misdetected": 0.25, "spliced": 2},
)
ECG_MIX = Mix(
    {"cinc2017": 0.42, "strips": 0.2, "mitdb": 0.11, "svdb": 0.1, "afpdb": 0.09, "aftdb": 0.055}
    | {"hexoskin": 0.02, "nstdb": 0.005},
    {"plain": 1, "noisy": 0.3, "spliced": 1},
)
_DRAWS = 150_000
# The networks are to learn the edges of episodes; the trees' features are too long for that.
_EDGE_WEIGHT_FOR_TREES = 1 / 8
# No one is in fold number FOLDS, so the model without it is the one of everyone.
_LEFT_OUT = range(FOLDS + 1)


def train_tree_detectors(corpus: Corpus, jobs: int = -1) -> dict[str, list[Weights]]:
    """For `rr` and `ecg`, the weights without each fold, and last those of everyone. They share a rhythm network."""
    rhythm, with_ecg = rhythm_networks(corpus, jobs), corpus.only((*ECG_SETS, "nstdb"))
    rr_parts = _joined(rhythm, af_trees(corpus, RR_MIX, keep=45))
    ecg_parts = _joined(rhythm, wave_networks(with_ecg, rhythm, jobs), af_trees(with_ecg, ECG_MIX, keep=60))
    ecg = blend_folds(with_ecg, ecg_parts)
    return {"rr": blend_folds(corpus, rr_parts), "ecg": _joined(ecg, sorting_trees(with_ecg))}


def _joined(*parts: list[Weights]) -> list[Weights]:
    """For each fold, the arrays of all the parts."""
    return [
        {name: array for weights in of_fold for name, array in weights.items()} for of_fold in zip(*parts, strict=True)
    ]


def rhythm_networks(corpus: Corpus, jobs: int) -> list[Weights]:
    """The network over intervals."""
    from afscope.training.beat_networks import fit_rhythm_network

    stretches = Stretches(corpus, window_chances(corpus, *RR_MIX), with_shapes=False)
    return list(Parallel(jobs)(delayed(fit_rhythm_network)(stretches, fold) for fold in _LEFT_OUT))


def wave_networks(corpus: Corpus, rhythm: list[Weights], jobs: int) -> list[Weights]:
    """The network over shapes, each on the rhythm network of its own fold."""
    from afscope.training.beat_networks import fit_wave_network

    stretches = Stretches(corpus, window_chances(corpus, *ECG_MIX), with_shapes=True)
    return list(Parallel(jobs)(delayed(fit_wave_network)(stretches, fold, rhythm[fold]) for fold in _LEFT_OUT))


def af_trees(corpus: Corpus, mix: Mix, keep: int) -> list[Weights]:
    """Trees that tell AF from the rest, on the best `keep` of the features that every take has."""
    windows, names = corpus.windows, corpus.shared_features()
    draws = _DRAWS * window_chances(corpus, *mix)
    draws[windows["af"].between(0.01, 0.99)] *= _EDGE_WEIGHT_FOR_TREES
    # A window that would be drawn several times is taken once, and weighs that much.
    drawn = np.random.default_rng(SEED).random(len(draws)) < draws
    rows, weights = corpus.features(names)[drawn], np.maximum(draws[drawn], 1)
    is_af, folds = (windows["af"] > 0.5).to_numpy()[drawn], windows["fold"].to_numpy()[drawn]
    return [
        fit_selected(rows[seen], names, is_af[seen], weights[seen] / weights.mean(), keep, max_iter=250).arrays("af")
        for seen in (folds != fold for fold in _LEFT_OUT)
    ]


def sorting_trees(corpus: Corpus) -> list[Weights]:
    """`ecg`'s second model, which sorts what is not AF into normal, other and noise."""
    corpus = corpus.only(("cinc2017", "nstdb"))
    windows, names = corpus.windows, corpus.shared_features()
    rows, rest = corpus.features(names), ((windows["copy"] == 0) & (windows["af"] < 0.5)).to_numpy()
    labels, weights = windows[list(SORTED_CLASSES)].to_numpy().argmax(axis=1), 1 + 0.3 * windows["other"].to_numpy()
    return [
        fit_selected(rows[seen], names, labels[seen], weights[seen], 70, max_iter=220, max_leaf_nodes=20).arrays("rest")
        for seen in (rest & (windows["fold"] != fold).to_numpy() for fold in _LEFT_OUT)
    ]


def blend_folds(corpus: Corpus, parts: list[Weights]) -> list[Weights]:
    """Each fold's networks and trees as one calibrated model. No fold's blend is fitted on its own people."""
    takes = [t for t in corpus.takes if t.fold != NEVER_HELD_OUT and t.trusted and (t.copy == 0 or t.kind == "spliced")]
    windows = Corpus(takes, corpus.origins).windows
    outputs = pd.concat([_outputs(take, parts[take.fold]) for take in takes], ignore_index=True)
    blended = []
    for fold, weights in enumerate(parts):
        seen = windows["fold"] != fold
        blended.append(weights | _blend(Trees.load(weights, "af"), windows[seen], outputs[seen]))
    return blended


def _outputs(take: Take, weights: Weights) -> pd.DataFrame:
    """What the trees and each network say of a take's windows."""
    series, heart = RRSeries(take.heart.beats_s, take.duration_s), take.heart
    by_beat = read_beats(weights, series.intervals, heart.shapes if f"{WAVES}.output.bias" in weights else None)
    by_trees = Trees.load(weights, "af").predict(heart.features)[:, 0]
    return pd.DataFrame({_TREES: by_trees} | network_features(series, by_beat))


def _blend(trees: Trees, windows: pd.DataFrame, outputs: pd.DataFrame) -> Weights:
    not_af = windows["normal"] + windows["other"] + windows["noise"]
    scored = (windows["readable"] & (np.maximum(windows["af"], not_af) > _CLEAR_MAJORITY)).to_numpy()
    is_af, weights = (windows["af"] > 0.5).to_numpy()[scored], _weights(windows)[scored]
    fitted = LogisticRegression(C=1e4).fit(outputs[scored], is_af, weights)
    slopes = dict(zip(outputs, fitted.coef_[0], strict=True))
    blended = rescale(trees, slopes.pop(_TREES), fitted.intercept_[0])
    for feature, slope in slopes.items():
        blended = add_slope(blended, feature, slope, _STEPS, outputs[feature].to_numpy())
    blended = _with_witnesses(blended, has_waves=any(name.startswith(WAVES) for name in slopes))
    return blended.arrays("af")


def _with_witnesses(trees: Trees, has_waves: bool) -> Trees:
    """A workspace keeps the features that the trees list, and the sentence above a waterfall needs its witnesses."""
    measurable = [name for name in WITNESSES if has_waves or measure_of(name) in rr_features.NAMES]
    return replace(trees, features=np.array(list(dict.fromkeys([*trees.features.tolist(), *measurable]))))


def _weights(windows: pd.DataFrame) -> Array:
    """Each set counts by the root of its size, so that day-long records do not drown the rest. Splices are a set."""
    group = windows["set"].mask(windows["kind"] == "spliced", "spliced")
    return np.asarray(1 / np.sqrt(group.map(group.value_counts()).to_numpy(dtype=float)))
