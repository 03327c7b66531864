"""`python -m afscope.training DATA` retrains every detector, seeded."""

from pathlib import Path
from typing import Annotated

import typer

from afscope.core.errors import AfscopeError
from afscope.detectors.weights_file import BUILT_IN, SHIPPED
from afscope.training.corpus import build_corpus
from afscope.training.retrain import retrain


def main(
    data: Annotated[Path, typer.Argument(help="The folder with cinc2017, mitdb, svdb, aftdb, ltafdb and nstdb.")],
    out: Annotated[Path, typer.Option(help="Where the weights go.")] = SHIPPED,
    folds: Annotated[Path, typer.Option(help="Where the cross-validation weights go.")] = Path("build/folds"),
    detector: Annotated[list[str] | None, typer.Option(help="Only these detectors.")] = None,
) -> None:
    """Retrain the built-in detectors."""
    try:
        corpus = build_corpus(data)
        for name in detector or BUILT_IN:
            retrain(corpus, name, out, folds)
            typer.echo(f"{name}: written to {out}")
    except AfscopeError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    typer.run(main)
