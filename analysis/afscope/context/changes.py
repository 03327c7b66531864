"""The context changes of the DeepAware studies, and falls. Windows of several recordings may follow one another.

Real context flickers from window to window, so an activity or a posture has changed only if the new one lasts.
"""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, runs
from afscope.core.grid import WINDOW_S

# A shorter state is a pause at a kerb or a wave of the arm, and rules already look this far past a change.
LASTING_S = 60
_LASTING_WINDOWS = round(LASTING_S / WINDOW_S)
# The first steps of a walk are unsteady, and one of their windows is often classed as something else.
_STRAY_WINDOWS = 1
_LYING = ("supine", "prone", "left", "right", "side")
_SUDDEN_RISE_G = 0.05
_SUDDEN_FACTOR = 3
_CALM_WINDOWS = 3
_TURN_FROM_DEG = 45
_IMPACT_FROM_G = 2.5
_LONGEST_UNKNOWN_WINDOWS = 6


def derive_changes(windows: pd.DataFrame) -> dict[str, Array]:
    """Whether each window holds an activity change, a posture change, a sudden movement or a fall."""
    position = np.round(windows["start_s"].to_numpy() / WINDOW_S).astype(np.int64)
    lying = (windows["activity"] == "lying").to_numpy() | windows["posture"].isin(_LYING).to_numpy()
    posture_change = _changed(windows["posture"], position)
    if "turn_deg" in windows:
        posture_change |= _rolled(windows, lying, position)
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
    same_recording = index - latest <= np.round(start_s / WINDOW_S)
    return np.where((latest >= 0) & same_recording, start_s - start_s[latest], np.inf)


def _earlier(values: Array, lag: int, position: Array) -> Array:
    return np.where(position >= lag, np.roll(values, lag), np.nan)


def _changed(words: pd.Series, position: Array) -> Array:
    """The first window of a state that lasts, and that differs from the last settled one.

    Missing context is no change. The first state of a recording, or after a long gap, is taken as settled.
    """
    known = np.flatnonzero((words != "unknown").to_numpy())
    codes, apart = words.cat.codes.to_numpy()[known], np.diff(known, prepend=-np.inf)
    afresh = (apart > _LONGEST_UNKNOWN_WINDOWS) | (apart > position[known])
    settled = np.flatnonzero(afresh | _lasts(codes, np.cumsum(afresh)))
    differs = codes[settled] != np.roll(codes[settled], 1)
    changed = np.zeros(len(words), dtype=bool)
    changed[known[settled[differs & ~afresh[settled]]]] = True
    return changed


def _lasts(codes: Array, stretch: Array) -> Array:
    """Whether each window's state still holds at the end of `LASTING_S`, with few strays, in the same stretch."""
    strays, lasts = np.zeros(len(codes), dtype=np.int8), np.zeros(len(codes), dtype=bool)
    for ahead in range(1, _LASTING_WINDOWS - 1):
        strays[:-ahead] += codes[ahead:] != codes[:-ahead]
    end = _LASTING_WINDOWS - 1
    lasts[:-end] = (codes[end:] == codes[:-end]) & (stretch[end:] == stretch[:-end])
    return lasts & (strays <= _STRAY_WINDOWS)


def _rolled(windows: pd.DataFrame, lying: Array, position: Array) -> Array:
    """A turn in bed that keeps its label, as from one "side" to the other, with a lasting rest before and after it."""
    starts, ends = runs(windows["turn_deg"].to_numpy() >= _TURN_FROM_DEG)
    rested_before = starts - np.append(-np.inf, starts[:-1]) >= _LASTING_WINDOWS
    rests_after = np.append(starts[1:], np.inf) - starts >= _LASTING_WINDOWS
    # Where a recording ends too soon to tell, its position does not run on.
    later = np.minimum(starts + _LASTING_WINDOWS - 1, len(windows) - 1)
    stays_down = lying[starts - 1] & lying[later] & (position[later] - position[starts] == _LASTING_WINDOWS - 1)
    posture = windows["posture"].cat.codes.to_numpy()
    same_label = (posture[starts - 1] == posture[later]) & (position[starts] > 0)
    # Two turns running lead from one side over the back to the other, but from any other posture there and back.
    one_way = (ends - starts == 1) | (windows["posture"] == "side").to_numpy()[later]
    rolled = np.zeros(len(windows), dtype=bool)
    rolled[starts[rested_before & rests_after & stays_down & same_label & one_way]] = True
    return rolled


def _falls(windows: pd.DataFrame, lying: Array, position: Array) -> Array:
    """An impact, upright before it and lying for the two windows after. It is tested on simulated falls only."""
    if "impact_g" not in windows:
        return np.zeros(len(windows), dtype=bool)
    was_upright = _earlier((windows["posture"] == "upright").to_numpy(), 1, position) == 1
    stays_down = np.roll(lying, -1) & np.roll(lying, -2) & (np.roll(position, -2) == position + 2)
    return np.asarray((windows["impact_g"].to_numpy() >= _IMPACT_FROM_G) & was_upright & stays_down)
