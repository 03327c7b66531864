"""The context changes of the DeepAware studies, and falls. Windows of several recordings may follow one another."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array

_LYING = ("supine", "prone", "left", "right", "side")
_SUDDEN_RISE_G = 0.05
_SUDDEN_FACTOR = 3
_CALM_WINDOWS = 3
_TURN_FROM_DEG = 45
_IMPACT_FROM_G = 2.5
_LONGEST_UNKNOWN_WINDOWS = 6


def derive_changes(windows: pd.DataFrame) -> dict[str, Array]:
    """Whether each window holds an activity change, a posture change, a sudden movement or a fall."""
    position = np.round(windows["start_s"].to_numpy() / 10).astype(np.int64)
    lying = (windows["activity"] == "lying").to_numpy() | windows["posture"].isin(_LYING).to_numpy()
    posture_change = _changed(windows["posture"], position)
    if "turn_deg" in windows:
        # A roll from one side to the other keeps the label "side".
        posture_change |= lying & (windows["turn_deg"].to_numpy() >= _TURN_FROM_DEG) & ~np.roll(posture_change, 1)
    movement = windows["movement_g"].to_numpy()
    before = np.fmax.reduce([_earlier(movement, lag, position) for lag in range(1, _CALM_WINDOWS + 1)])
    return {
        "activity_change": _changed(windows["activity"], position),
        "posture_change": posture_change,
        "sudden_movement": (movement - before >= _SUDDEN_RISE_G) & (movement >= _SUDDEN_FACTOR * before),
        "fall": _falls(windows, lying, position),
    }


def seconds_since(happened: Array, start_s: Array) -> Array:
    """Time from the start of the latest marked window to each window's start; infinite before a recording's first."""
    index = np.arange(len(happened))
    latest = np.maximum.accumulate(np.where(happened, index, -1))
    same_recording = index - latest <= np.round(start_s / 10)
    return np.where((latest >= 0) & same_recording, start_s - start_s[latest], np.inf)


def _earlier(values: Array, lag: int, position: Array) -> Array:
    return np.where(position >= lag, np.roll(values, lag), np.nan)


def _changed(words: pd.Series, position: Array) -> Array:
    """A known value that differs from the last known one. Missing context is no change."""
    known = np.flatnonzero((words != "unknown").to_numpy())
    codes, apart = words.cat.codes.to_numpy()[known], np.diff(known)
    near = (apart <= _LONGEST_UNKNOWN_WINDOWS) & (apart <= position[known[1:]])
    changed = np.zeros(len(words), dtype=bool)
    changed[known[1:]] = near & (codes[1:] != codes[:-1])
    return changed


def _falls(windows: pd.DataFrame, lying: Array, position: Array) -> Array:
    """An impact, upright before it and lying for the two windows after."""
    if "impact_g" not in windows:
        return np.zeros(len(windows), dtype=bool)
    was_upright = _earlier((windows["posture"] == "upright").to_numpy(), 1, position) == 1
    stays_down = np.roll(lying, -1) & np.roll(lying, -2) & (np.roll(position, -2) == position + 2)
    return np.asarray((windows["impact_g"].to_numpy() >= _IMPACT_FROM_G) & was_upright & stays_down)
