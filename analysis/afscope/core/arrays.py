"""Small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
# A table as named arrays. For a short recording, each step of pandas takes longer than the arithmetic.
Columns = dict[str, Array]

_SCORE_MARGIN = 1e-9


def logit(probability: ArrayLike) -> Array:
    """Log-odds, finite even for 0 and 1."""
    clipped = np.clip(np.asarray(probability, dtype=float), _SCORE_MARGIN, 1 - _SCORE_MARGIN)
    return np.asarray(np.log(clipped) - np.log1p(-clipped))


def sigmoid(log_odds: ArrayLike) -> Array:
    """The probability that log-odds stand for."""
    return np.asarray(0.5 + 0.5 * np.tanh(np.asarray(log_odds, dtype=float) / 2))


def runs(mask: Array) -> tuple[Array, Array]:
    """First index and end-exclusive last index of each run of True."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def ranges(firsts: Array, counts: Array) -> Array:
    """All of `arange(first, first + count)`, joined."""
    starts_in_result = np.cumsum(counts) - counts
    return np.asarray(np.arange(counts.sum()) + np.repeat(firsts - starts_in_result, counts))


def ratio(part: float, whole: float) -> float | None:
    """A proportion, or None where it is undefined."""
    return float(part / whole) if whole > 0 else None
