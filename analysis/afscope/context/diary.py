"""The diary, laid onto one recording's windows."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, Clock
from afscope.core.grid import WINDOW_S

DAILY_KINDS = ("stress", "sleep_quality")


def diary_columns(events: pd.DataFrame, clock: Clock, starts: Array) -> dict[str, Array]:
    """Each window's stress level, and the minutes since a heavy meal and since a symptom or tap.

    Args:
        events: The diary, with `kind`, `value` and `time_s` from the recording's start.
        clock: The recording's, which says what day a window is on.
        starts: Each window's start, in seconds.
    """
    times, kinds = events["time_s"].to_numpy(), events["kind"].to_numpy()
    stress = kinds == "stress"
    levels = dict(zip(clock.wall_s(times[stress]) // DAY_S, events["value"][stress].astype(float), strict=True))
    heavy = (kinds == "meal") & (events["value"].to_numpy() == "heavy")
    return {
        "stress": pd.Series(clock.wall_s(starts + WINDOW_S / 2) // DAY_S).map(levels).to_numpy(dtype=float),
        "since_heavy_meal_min": _minutes_since(times[heavy], starts),
        "since_symptom_min": _minutes_since(times[np.isin(kinds, ("symptom", "tap"))], starts),
    }


def _minutes_since(times: Array, starts: Array) -> Array:
    """0 for a window that holds one of the times, and NaN before the first."""
    times = np.append(-np.inf, np.sort(times))
    latest_s = times[np.searchsorted(times, starts + WINDOW_S) - 1]
    minutes = np.maximum(starts - latest_s, 0) / 60
    return np.where(np.isfinite(minutes), minutes, np.nan)
