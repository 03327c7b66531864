"""Rows of features that compiled loops fill by name, as in `row["heart_rate"] = 60 / median`."""

from functools import cache
from typing import Any

import numpy as np

from afscope.core.arrays import Array


def blank_rows(count: int, names: tuple[str, ...]) -> Array:
    """A structured array of `count` rows, with a float32 field for each name. All are NaN."""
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
