"""The 10 s grid that every recording is reduced to."""

import math

import numpy as np

from afscope.core.arrays import Array

WINDOW_S = 10.0


def window_count(duration_s: float) -> int:
    """How many windows cover a recording. The last may be short."""
    return max(1, math.ceil(duration_s / WINDOW_S - 1e-9))


def window_edges(duration_s: float) -> tuple[Array, Array]:
    """Start and end of each window, in seconds."""
    starts = np.arange(window_count(duration_s)) * WINDOW_S
    return starts, np.minimum(starts + WINDOW_S, duration_s)


def spans_around(starts: Array, span_s: float, duration_s: float) -> tuple[Array, Array]:
    """A span centred on each window, slid inwards at the recording's ends so that it keeps its length."""
    first = np.clip(starts + (WINDOW_S - span_s) / 2, 0, max(duration_s - span_s, 0))
    return first, np.minimum(first + span_s, duration_s)
