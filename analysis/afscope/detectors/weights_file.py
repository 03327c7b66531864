"""Weights on disk: named plain arrays, never pickles."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.core.errors import reading
from afscope.core.files import replacing

Weights = dict[str, Array]
BUILT_IN = ("ecg", "rr", "gru")
SHIPPED = Path(__file__).with_name("weights")


def shipped_path(name: str) -> Path:
    """Where a built-in detector's weights are installed."""
    return SHIPPED / f"{name}.npz"


@cache
def shipped_version(name: str) -> str:
    """A hash of the installed weights."""
    return hashlib.sha256(shipped_path(name).read_bytes()).hexdigest()[:12]


@cache
def load_weights(path: Path) -> Weights:
    """All arrays in a weights file."""
    with reading(path), np.load(path, allow_pickle=False) as stored:
        return dict(stored)


def save_weights(weights: Weights, path: Path) -> None:
    """Write arrays to a weights file."""
    with replacing(path) as scratch, scratch.open("wb") as stream:
        np.savez_compressed(stream, allow_pickle=False, **weights)
