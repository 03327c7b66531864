"""Training the detectors and storing their weights."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from afscope.core.files import write_text
from afscope.detectors.weights_file import Weights, save_weights
from afscope.training.corpus import TRAINING_SETS, Corpus
from afscope.training.identities import FOLDS
from afscope.training.recurrent import DRAW_WEIGHTS, train_gru
from afscope.training.tree_detectors import train_tree_detectors

# `ecg` learns from the sets of beats alone too, through its rhythm network.
_LEARNS_FROM = {"ecg": TRAINING_SETS, "rr": [s for s in TRAINING_SETS if s != "hexoskin"], "gru": list(DRAW_WEIGHTS)}


def retrain(corpus: Corpus, names: Sequence[str]) -> dict[str, list[Weights]]:
    """The weights of some detectors, by fold. `ecg` and `rr` share a network, so naming either trains both."""
    trained = train_tree_detectors(corpus) if {"ecg", "rr"} & set(names) else {}
    if "gru" in names:
        trained["gru"] = train_gru(corpus)
    return trained


def store(corpus: Corpus, trained: Mapping[str, list[Weights]], out: Path, folds: Path) -> None:
    """Write `NAME.npz` to `out`, and to `folds` each fold's weights and the fold that holds out each record."""
    for name, weights in trained.items():
        seen = [origin for data in _LEARNS_FROM[name] for origin in corpus.origins[data]]
        save_weights(weights[FOLDS] | {"origins": np.array(sorted(seen))}, out / f"{name}.npz")
        for fold in range(FOLDS):
            save_weights(weights[fold] | {"origins": np.array([], dtype=str)}, folds / f"{name}-{fold}.npz")
    records = {take.record: {"fold": take.fold, "person": take.person} for take in corpus.takes}
    write_text(folds / "records.json", json.dumps(records))
