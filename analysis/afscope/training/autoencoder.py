"""`python -m afscope.training.autoencoder DATA` retrains the autoencoder that lays out the map, seeded."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from afscope.core.errors import AfscopeError
from afscope.detectors.weights_file import save_weights
from afscope.explain.signal_map.autoencoder import WEIGHTS, decode, encode, variance_kept
from afscope.training.autoencoder_corpus import read_frames

# One record in this many is kept back, to measure the reconstruction on.
_HOLD_OUT_EVERY = 20


def main(
    data: Annotated[Path, typer.Argument(help="The folder that holds cinc2017 and hexoskin.")],
    out: Annotated[Path, typer.Option(help="The weights file to write.")] = WEIGHTS,
) -> None:
    """Retrain the autoencoder. It reads no labels."""
    try:
        _retrain(data, out)
    except AfscopeError as error:
        raise SystemExit(f"error: {error}") from None


def _retrain(data: Path, out: Path) -> None:
    if not find_spec("torch"):
        raise AfscopeError('training the autoencoder needs torch; install it with: pip install ".[train]"')
    records = list(read_frames(data))
    if len(records) < _HOLD_OUT_EVERY:
        raise AfscopeError(f"{data}: training needs {_HOLD_OUT_EVERY} records with beats, and found {len(records)}")
    from afscope.training.autoencoder_network import fit_autoencoder

    unseen = np.concatenate([record.samples for record in records[::_HOLD_OUT_EVERY]])
    del records[::_HOLD_OUT_EVERY]
    seen = np.concatenate([record.samples for record in records])
    weights, torch_codes = fit_autoencoder(seen)
    save_weights(weights | {"origins": np.array(sorted(record.origin for record in records))}, out)
    kept = variance_kept(unseen, decode(encode(unseen, weights), weights))
    drift = np.abs(encode(seen[: len(torch_codes)], weights) - torch_codes).max()
    typer.echo(f"learnt from {len(seen):,} frames of {len(records):,} records; written to {out}")
    typer.echo(f"rebuilds {kept:.1%} of the variance of {len(unseen):,} frames of other records")
    typer.echo(f"the stored weights' codes are within {drift:.4f} of torch's")


if __name__ == "__main__":
    typer.run(main)
