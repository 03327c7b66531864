"""`python -m afscope.training DATA` retrains every detector, seeded."""

import json
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.files import write_text
from afscope.detectors.mimics import WEIGHTS as MIMICS
from afscope.detectors.weights_file import BUILT_IN, SHIPPED, Weights, save_weights
from afscope.training.corpus import TRAINING_SETS, Corpus, build_corpus
from afscope.training.folds import FOLDS
from afscope.training.gru import DRAW_WEIGHTS, train_gru
from afscope.training.mimic_corpus import build_takes
from afscope.training.mimics import retrain_mimics
from afscope.training.tree_detectors import train_tree_detectors

# `ecg` learns from the sets of beats alone too, through its rhythm network.
_LEARNS_FROM = {"ecg": TRAINING_SETS, "rr": [s for s in TRAINING_SETS if s != "hexoskin"], "gru": list(DRAW_WEIGHTS)}


def main(
    data: Annotated[Path, typer.Argument(help="The folder with the training sets that docs/model-card.md lists.")],
    out: Annotated[Path, typer.Option(help="Where the weights go.")] = SHIPPED,
    folds: Annotated[Path, typer.Option(help="Where the cross-validation weights go.")] = Path("build/folds"),
    detector: Annotated[list[str] | None, typer.Option(help="Only these: ecg, rr, gru or mimics.")] = None,
) -> None:
    """Retrain the built-in detectors, and then the estimate of causes, which learns from their errors."""
    names = detector or [*BUILT_IN, MIMICS]
    try:
        if detectors := [name for name in names if name != MIMICS]:
            _retrain_detectors(data, detectors, out, folds)
        if MIMICS in names:
            retrain_mimics(build_takes(data), out, folds)
            typer.echo(f"{MIMICS}: written to {out}")
    except AfscopeError as error:
        raise SystemExit(f"error: {error}") from None


def _retrain_detectors(data: Path, names: list[str], out: Path, folds: Path) -> None:
    if unknown := [name for name in names if name not in BUILT_IN]:
        raise AfscopeError(f'no detector is named "{unknown[0]}"; expected {list_choices([*BUILT_IN, MIMICS])}')
    if not find_spec("torch"):
        raise AfscopeError('training the detectors needs torch; install it with: pip install ".[train]"')
    corpus = build_corpus(data)
    trained = retrain(corpus, names)
    store(corpus, trained, out, folds)
    typer.echo(f"{', '.join(trained)}: written to {out}")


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


if __name__ == "__main__":
    typer.run(main)
