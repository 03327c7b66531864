"""Rows of features that compiled loops fill by name, as in `row["heart_rate"] = 60 / median`."""

from collections.abc import Sequence

import numpy as np

from afscope.core.arrays import Array


def blank_rows(count: int, names: Sequence[str]) -> Array:
    """A structured array of `count` rows, with a float32 field for each name. All are NaN."""
    values = np.full(count * len(names), np.nan, dtype=np.float32)
    return values.view([(name, np.float32) for name in names])


def as_columns(rows: Array, span_s: int, prefix: str = "") -> dict[str, Array]:
    """Each field of `rows` under its name in the windows table, such as `usual_rmssd_30s`."""
    return {f"{prefix}{name}_{span_s}s": rows[name] for name in rows.dtype.names or ()}
