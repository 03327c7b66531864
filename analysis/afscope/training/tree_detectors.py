"""Training `rr` and `ecg`: networks and trees in each fold, and then their blend, fitted on what the folds held out."""

from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from afscope.detectors.boosted import SORTED_CLASSES
from afscope.detectors.weights_file import Weights
from afscope.training.blending import blend_folds
from afscope.training.boosting import SEED, fit_selected
from afscope.training.corpus import ECG_SETS, Corpus
from afscope.training.identities import FOLDS
from afscope.training.stretches import Stretches, window_chances


class Diet(NamedTuple):
    """The share of a model's examples that each set gives, and how much each kind of take counts."""

    sets: dict[str, float]
    kinds: dict[str, float]


# `rr` sees no noise-augmented ECG: it is meant to be the plain kind of detector that daily life upsets.
RR_DIET = Diet(
    {"ltafdb": 0.42, "vitaldb": 0.17, "nsr2db": 0.08, "mmash": 0.06, "cinc2017": 0.1, "strips": 0.03}
    | {"mitdb": 0.055, "svdb": 0.055, "afpdb": 0.025, "aftdb": 0.005},
    {"plain": 1, "misdetected": 0.25, "spliced": 2},
)
ECG_DIET = Diet(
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
    rr_parts = _joined(rhythm, af_trees(corpus, RR_DIET, keep=45))
    ecg_parts = _joined(rhythm, wave_networks(with_ecg, rhythm, jobs), af_trees(with_ecg, ECG_DIET, keep=60))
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

    stretches = Stretches(corpus, window_chances(corpus, *RR_DIET), with_shapes=False)
    return list(Parallel(jobs)(delayed(fit_rhythm_network)(stretches, fold) for fold in _LEFT_OUT))


def wave_networks(corpus: Corpus, rhythm: list[Weights], jobs: int) -> list[Weights]:
    """The network over shapes, each on the rhythm network of its own fold."""
    from afscope.training.beat_networks import fit_wave_network

    stretches = Stretches(corpus, window_chances(corpus, *ECG_DIET), with_shapes=True)
    return list(Parallel(jobs)(delayed(fit_wave_network)(stretches, fold, rhythm[fold]) for fold in _LEFT_OUT))


def af_trees(corpus: Corpus, diet: Diet, keep: int) -> list[Weights]:
    """Trees that tell AF from the rest, on the best `keep` of the features that every take has."""
    windows, names = corpus.windows, corpus.shared_features()
    draws = _DRAWS * window_chances(corpus, *diet)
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
