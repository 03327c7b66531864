"""`python -m afscope.training DATA` retrains every detector, seeded."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from afscope.core.errors import AfscopeError, list_choices
from afscope.detectors.mimics import WEIGHTS as MIMICS
from afscope.detectors.weights_file import BUILT_IN, SHIPPED
from afscope.training.corpus import build_corpus
from afscope.training.mimic_corpus import build_takes
from afscope.training.mimic_trees import retrain_mimics
from afscope.training.retrain import retrain, store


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


if __name__ == "__main__":
    typer.run(main)
