"""Context given as rows in time, laid onto windows."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array


def onto_windows(rows: pd.DataFrame, starts: Array, ends: Array) -> pd.DataFrame:
    """The row in force at each window's middle, or missing. Movement is averaged over the window.

    Args:
        rows: Sorted context, with the `time_s` from which each row holds and its `end_s`.
        starts: Each window's start, in seconds.
        ends: Its end.
    """
    times, until = rows["time_s"].to_numpy(), rows["end_s"].to_numpy()
    middles = (starts + ends) / 2
    latest = np.searchsorted(times, middles, "right") - 1
    latest[(latest >= 0) & (middles >= until[latest])] = -1
    values = rows.drop(columns=["time_s", "end_s"]).reset_index(drop=True).reindex(latest).reset_index(drop=True)
    if "movement_g" in rows:
        values["movement_g"] = _time_mean(rows["movement_g"].to_numpy(dtype=float), times, until, starts, ends)
    return values


def lay_over(windows: pd.DataFrame, better: pd.DataFrame) -> None:
    """Put each value that `better` has into `windows`, and keep the rest."""
    for column in better:
        if column not in windows:
            windows[column] = better[column]
            continue
        known = better[column].notna() & (better[column] != "unknown")
        if isinstance(windows[column].dtype, pd.CategoricalDtype):
            words = windows[column].cat.categories.union(better[column].astype("category").cat.categories, sort=False)
            newer = better[column].astype("category").cat.set_categories(words)
            windows[column] = windows[column].cat.set_categories(words).mask(known, newer)
        else:
            windows[column] = better[column].where(known, windows[column])


def _time_mean(values: Array, times: Array, until: Array, starts: Array, ends: Array) -> Array:
    """Each window's mean of values that hold from `times` to `until`, by the time that each covers of it."""
    held = np.where(np.isnan(values), 0, np.minimum(until, np.append(times[1:], np.inf)) - times)
    knots = np.column_stack([times, times + held]).ravel()

    def within(amounts: Array) -> Array:
        # The running total rises while a row holds, and is level between rows. So it is linear between the knots.
        so_far = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        return np.asarray(np.interp(ends, knots, so_far) - np.interp(starts, knots, so_far))

    covered = within(held)
    return np.asarray(np.round(within(held * np.nan_to_num(values)) / np.where(covered > 1e-3, covered, np.nan), 6))
