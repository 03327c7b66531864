"""Lanes as plain data in full detail, for a page that zooms and pans them without asking again."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.figures.lanes import Band, Lanes, Mark

# A curve's height in its lane is one byte. The top value says that there is none.
LEVELS, MISSING = 254, 255
STEPS_A_SECOND = 100
_CLOCKS_CHANGE_ON_S = 900


def packed(values: Array, dtype: str) -> str:
    """Numbers as the base64 of a little-endian typed array, which is a third the size of JSON."""
    return base64.b64encode(np.ascontiguousarray(values, dtype=dtype).tobytes()).decode()


def packed_times(seconds: Array) -> str:
    """Times as whole steps."""
    return packed(np.round(np.asarray(seconds) * STEPS_A_SECOND), "<u4")


class LaneData(Lanes):
    """Takes the same calls as `Lanes`, and keeps what was asked for in place of drawing it."""

    def __init__(self, duration_s: float) -> None:
        super().__init__(0, duration_s)
        self._items: list[dict[str, Any]] = []
        self._legend: list[dict[str, Any]] = []
        self._tips: list[dict[str, Any]] = []

    def blocks(self, band: Band, time: Intervals, colour: str, legend: str = "", hatched: bool = False) -> None:
        """Intervals as bars."""
        if len(time):
            look = {"colour": colour, "hatched": hatched}
            edges = {"starts": packed_times(time.starts), "ends": packed_times(time.ends)}
            self._items.append({"kind": "blocks", "band": band} | look | edges)
            if legend and self.first_mention(legend):
                self._legend.append({"name": legend} | look)

    def named_blocks(self, band: Band, time: Intervals, colour: str, name: str, legend: str = "") -> None:
        """Bars that carry their name wherever it fits."""
        self.blocks(band, time, colour, legend)
        if len(time):
            self._items[-1]["name"] = name

    def curve(self, band: Band, starts: Array, values: Array, scale: Band, colour: str, area: bool = False) -> None:
        """Values that hold from each start to the next."""
        look = {"kind": "area" if area else "range", "band": band, "colour": colour}
        self._items.append(look | _steps(starts, _levels(values, scale), "u1"))

    def line(
        self, band: Band, starts: Array, values: Array, scale: Band, colour: str, legend: str = "", dashed: bool = False
    ) -> None:
        """A step line."""
        look = {"kind": "dashes" if dashed else "line", "colour": colour}
        self._items.append(look | {"band": band} | _steps(starts, _levels(values, scale), "u1"))
        if legend and self.first_mention(legend):
            self._legend.append({"name": legend} | look)

    def note(self, band: Band, text: str, side: str = "left", size: int = 10) -> None:
        """Small text inside a lane, or in the right margin."""
        self._items.append({"kind": "note", "band": band, "text": text, "side": side})

    def group(self, text: str, band: Band) -> None:
        """A heading at the far left."""
        self._items.append({"kind": "group", "band": band, "text": text})

    def marks(self, band: Band, marks: Sequence[Mark]) -> None:
        """Events, in order of time."""
        self._items.append({"kind": "marks", "band": band, "marks": [mark._asdict() for mark in marks]})

    def tips(self, lines: Sequence[tuple[Array, pd.Series]], clock: Clock) -> None:
        """The lines of the tooltip."""
        for starts, texts in lines:
            codes, words = pd.factorize(texts, use_na_sentinel=False)
            known = ["" if pd.isna(word) else word for word in words]
            self._tips.append({"words": known} | _steps(starts, codes, "<u2"))

    def data(self, clock: Clock) -> dict[str, Any]:
        """All of it, ready for JSON."""
        return {
            "duration": self.end,
            "depth": self.depth,
            "lanes": [lane._asdict() for lane in self.lanes],
            "items": self._items,
            "legend": self._legend,
            "tips": self._tips,
            "clock": _clock_data(clock, self.end),
        }


def stacked(upper: dict[str, Any], lower: dict[str, Any]) -> dict[str, Any]:
    """The data of two sets of lanes on the same recording, as one."""

    def moved(kind: str) -> list[dict[str, Any]]:
        return [part | {"band": [depth + upper["depth"] for depth in part["band"]]} for part in lower[kind]]

    joined = {kind: upper[kind] + moved(kind) for kind in ("lanes", "items")}
    return upper | joined | {kind: upper[kind] + lower[kind] for kind in ("depth", "legend", "tips")}


def _levels(values: Array, scale: Band) -> Array:
    low, high = scale
    shares = np.clip((np.asarray(values, dtype=float) - low) / (high - low), 0, 1)
    return np.where(np.isnan(shares), MISSING, np.round(shares * LEVELS))


def _steps(starts: Array, values: Array, dtype: str) -> dict[str, Any]:
    """A value for each window, or only the changes with their times, whichever is smaller."""
    changes = np.flatnonzero(np.diff(values, prepend=-1))
    if len(changes) > len(values) / 4 and np.array_equal(starts, np.arange(len(starts)) * WINDOW_S):
        return {"step": WINDOW_S, "values": packed(values, dtype)}
    return {"starts": packed_times(starts[changes]), "values": packed(values[changes], dtype)}


def _clock_data(clock: Clock, duration_s: float) -> dict[str, Any]:
    """What to add to a time to get the wall clock's seconds, from each of some times on."""
    stated_s = [0, *(time_s for time_s, _ in clock.offsets)]
    times_s = np.union1d(stated_s, np.arange(-clock.origin_s % _CLOCKS_CHANGE_ON_S, duration_s, _CLOCKS_CHANGE_ON_S))
    shifts_s = np.round(clock.wall_s(times_s) - times_s, 3)
    changes = np.diff(shifts_s, prepend=np.nan) != 0
    shifts = np.column_stack([times_s, shifts_s])[changes].tolist()
    return {"known": clock.known, "dated": clock.start is not None, "shifts": shifts}
