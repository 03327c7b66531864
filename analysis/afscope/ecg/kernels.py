"""What the compiled loops share: statistics of short vectors, and rows of features that they fill by name.

Plain loops compile many times faster than numpy's equivalents. numba does not notice a change to this file from the
modules that call it, so delete `__pycache__` after one.
"""

from functools import cache
from typing import Any

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled, subroutine


@subroutine
def dot(first: Array, second: Array) -> float:
    """Dot product over the length of `first`."""
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return float(total)


@subroutine
def correlation(first: Array, second: Array) -> float:
    """Pearson's correlation, or 0 for a constant."""
    count = len(first)
    sum_a = sum_b = sum_aa = sum_bb = sum_ab = 0.0
    for index in range(count):
        a, b = first[index], second[index]
        sum_a, sum_b = sum_a + a, sum_b + b
        sum_aa, sum_bb, sum_ab = sum_aa + a * a, sum_bb + b * b, sum_ab + a * b
    spread = (count * sum_aa - sum_a * sum_a) * (count * sum_bb - sum_b * sum_b)
    return float((count * sum_ab - sum_a * sum_b) / np.sqrt(spread)) if spread > 1e-60 else 0.0


@subroutine
def ordered(values: Array) -> Array:
    """A sorted copy. Counting each value's rank has no branches, and beats a real sort at these lengths."""
    count = len(values)
    out = np.empty(count)
    out[:] = np.nan
    for index in range(count):
        value, rank = values[index], 0
        for other in range(count):
            rank += values[other] < value
        out[rank] = value
    # Equal values share a rank, and leave the places after it empty.
    for index in range(1, count):
        if np.isnan(out[index]):
            out[index] = out[index - 1]
    return out


@subroutine
def quantile(sorted_values: Array, share: float) -> float:
    """A quantile of sorted values, interpolated."""
    position = share * (len(sorted_values) - 1)
    below = int(position)
    above = min(below + 1, len(sorted_values) - 1)
    return float(sorted_values[below] + (position - below) * (sorted_values[above] - sorted_values[below]))


@subroutine
def extent(values: Array) -> tuple[float, float]:
    """Lowest and highest value."""
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return float(low), float(high)


@compiled
def cut_beats(samples: Array, positions: Array, before: int, width: int) -> Array:
    """A row of `width` samples for each fractional position, starting `before` it."""
    rows = np.empty((len(positions), width), dtype=np.float32)
    for row in range(len(positions)):
        whole = int(positions[row])
        fraction = np.float32(positions[row] - whole)
        for column in range(width):
            index = min(max(whole - before + column, 0), len(samples) - 2)
            rows[row, column] = samples[index] + fraction * (samples[index + 1] - samples[index])
    return rows


def blank_rows(count: int, names: tuple[str, ...]) -> Array:
    """A structured array of `count` rows, with a float32 field for each name. All are NaN.

    A loop fills one as in `row["heart_rate"] = 60 / median`.
    """
    values = np.full(count * len(names), np.nan, dtype=np.float32)
    return values.view(_row_type(names))


@cache
def _row_type(names: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype([(name, np.float32) for name in names])


def as_columns(rows: Array, span_s: int, prefix: str = "") -> dict[str, Array]:
    """Each field of `rows` under its name in the windows table, such as `usual_rmssd_30s`."""
    names = rows.dtype.names or ()
    by_field = rows.view(np.float32).reshape(len(rows), len(names)).T.copy()
    return {f"{prefix}{name}_{span_s}s": values for name, values in zip(names, by_field, strict=True)}
