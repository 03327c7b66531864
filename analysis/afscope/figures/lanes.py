"""Lanes stacked on one time axis. Heights are in pixels, and what is drawn never has more detail than a screen."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from afscope.core.arrays import Array, runs
from afscope.core.clock import DAY_S, Clock
from afscope.core.intervals import Intervals
from afscope.core.text import for_plot
from afscope.core.tolerances import ROUNDING_S, SAME_TIME_S
from afscope.figures import style
from afscope.figures.style import Trace

_BINS = 900
_STEPS_A_PIXEL = 2
_LEGEND_ROW = 8
# The layout and the ticks, which the dashboard's `static/lanes.js` shares.
LABEL_PX, NOTE_PX, TOP_PX, AXIS_PX = 140, 46, 6, 22
THINNEST_BAR_PX = 1.3
MOST_STRETCH = 1.5
HEADING_BELOW_TOP_PX = 5.5
_STEPS_WITHIN_A_DAY_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
TICK_STEPS_S = (*_STEPS_WITHIN_A_DAY_S, DAY_S, 7 * DAY_S, 30 * DAY_S)
MOST_TICKS = 10
# Ticks carry dates on an axis that is longer than the longest day.
DATES_ABOVE_S = 25 * 3600
_HOVER_POINTS = 288
# A mark's label needs this share of the width before the next labelled mark.
_ROOM_FOR_A_LABEL = 1 / 11
Band = tuple[float, float]


class Lane(NamedTuple):
    """A lane's top and bottom, and its label as plain text."""

    band: Band
    label: str
    heading: bool


class Mark(NamedTuple):
    """An event: one of Plotly's symbols, with a `label` beside it where there is room, and a `tip` on hovering."""

    time_s: float
    symbol: str
    label: str
    tip: str


class Lanes:
    """Collects lanes from the top down, for the time from `start` to `end`."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end, self.depth = start, end, 0.0
        self.traces: list[Trace] = []
        self.annotations: list[Trace] = []
        self.lanes: list[Lane] = []
        self._in_legend: set[str] = set()

    def add(self, label: str, height: float, gap: float = 1, heading: bool = False) -> Band:
        """Open a lane, and return its top and bottom."""
        band = (self.depth + gap, self.depth + gap + height)
        self.depth = band[1]
        self.lanes.append(Lane(band, label, heading))
        return band

    def blocks(self, band: Band, time: Intervals, colour: str, legend: str = "", hatched: bool = False) -> None:
        """Intervals as bars, each at least a pixel wide, all in one trace."""
        pixel = (self.end - self.start) / _BINS
        shown = time & Intervals([self.start], [self.end])
        if not len(shown):
            return
        shown = Intervals(shown.starts, np.maximum(shown.ends, shown.starts + THINNEST_BAR_PX * pixel)).bridge(
            pixel / 3
        )
        trace = _rectangles(
            shown.starts, shown.ends, np.full(len(shown), band[0]), np.full(len(shown), band[1]), colour
        )
        if hatched:
            trace["fillpattern"] = style.HATCHED
        self.traces.append(trace | {"name": legend, "showlegend": bool(legend) and self.first_mention(legend)})

    def first_mention(self, legend: str) -> bool:
        """Whether a name is new to the legend, which lists it from now on."""
        new = legend not in self._in_legend
        self._in_legend.add(legend)
        return new

    def curve(self, band: Band, starts: Array, values: Array, scale: Band, colour: str, area: bool = False) -> None:
        """Values that hold from each start to the next, as their lowest and highest in each pixel. Gaps stay gaps."""
        edges, low, high = self.envelope(starts, values)
        tops, bottoms = self.y(band, high, scale), self.y(band, np.where(area, scale[0], low), scale)
        # Steps that are too small to see would only have to be sent and drawn.
        tops, bottoms = np.round(np.array([tops, bottoms]) * _STEPS_A_PIXEL) / _STEPS_A_PIXEL
        xs: list[ArrayLike] = []
        ys: list[ArrayLike] = []
        for first, last in zip(*runs(~np.isnan(high)), strict=True):
            (x, y), (back_x, back_y) = (_steps(edges[first : last + 1], side[first:last]) for side in (tops, bottoms))
            xs += [x, back_x[::-1], [np.nan]]
            ys += [y, back_y[::-1], [np.nan]]
        if xs:
            line = {"color": colour, "width": 0.6 if area else 1}
            self.traces.append(
                _filled(np.concatenate(xs), np.concatenate(ys), style.faded(colour, 0.55)) | {"line": line}
            )

    def line(
        self, band: Band, starts: Array, values: Array, scale: Band, colour: str, legend: str = "", dashed: bool = False
    ) -> None:
        """A step line, such as a threshold."""
        edges, _, high = self.envelope(starts, values)
        x, y = _steps(edges, self.y(band, high, scale))
        line = {"color": colour, "width": 1, "dash": "3px,3px" if dashed else "solid"}
        named = {"name": legend, "showlegend": bool(legend) and self.first_mention(legend)}
        self.traces.append({"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"} | named)

    def note(self, band: Band, text: str, side: str = "left", size: int = 10) -> None:
        """Small text inside a lane, or in the right margin for a scale."""
        place = {"x": 0, "xshift": 4} if side == "left" else {"x": 1, "xshift": 3}
        font = {"size": size} | ({"color": style.CONTEXT} if size <= 10 else {})
        self.annotations.append(
            {"text": text, "xref": "paper", "y": sum(band) / 2, "xanchor": "left", "showarrow": False, "font": font}
            | place
        )

    def group(self, text: str, band: Band) -> None:
        """A heading at the far left, for the lanes between two depths."""
        place = {
            "xref": "paper",
            "x": 0,
            "xshift": -LABEL_PX,
            "y": band[0] + HEADING_BELOW_TOP_PX,
            "xanchor": "left",
            "borderpad": 0,
        }
        self.annotations.append(place | {"text": f"<b>{text}</b>", "showarrow": False, "font": {"size": 11}})

    def marks(self, band: Band, marks: Sequence[Mark]) -> None:
        """Events, in order of time."""
        visible = [mark for mark in marks if self.start <= mark.time_s <= self.end]
        labelled_s = np.array([mark.time_s for mark in visible if mark.label] + [np.inf])
        room_s = [labelled_s[labelled_s > mark.time_s][0] - mark.time_s for mark in visible]
        fits = np.array(room_s) >= _ROOM_FOR_A_LABEL * (self.end - self.start)
        self.traces.append(
            {
                "x": [mark.time_s for mark in visible],
                "y": [sum(band) / 2] * len(visible),
                "mode": "markers+text",
                "showlegend": False,
                "text": [for_plot(mark.label) if room else "" for mark, room in zip(visible, fits, strict=True)],
                "textposition": "middle right",
                "textfont": {"size": 10},
                "hoverinfo": "text",
                "hovertext": [for_plot(mark.tip) for mark in visible],
                "marker": {"symbol": [mark.symbol for mark in visible], "size": 8, "color": style.TRACE},
            }
        )

    def tips(self, lines: Sequence[tuple[Array, pd.Series]], clock: Clock) -> None:
        """One tooltip for all lanes, at a few hundred times. Each of its `lines` is starts, and the text from each."""
        count = int(np.clip((self.end - self.start) // 5, 2, _HOVER_POINTS))
        times = self.start + (np.arange(count) + 0.5) * (self.end - self.start) / count
        columns = [texts.iloc[np.searchsorted(starts, times, "right") - 1].tolist() for starts, texts in lines]
        tips = [
            "<br>".join([f"<b>{clock.text(time)}</b>", *(for_plot(text) for text in texts if pd.notna(text))])
            for time, *texts in zip(times, *columns, strict=True)
        ]
        invisible = {"mode": "markers", "marker": {"opacity": 0, "color": style.TRACE}, "showlegend": False}
        self.traces.append(
            invisible | {"x": times, "y": np.full(count, self.depth / 2), "hovertext": tips, "hoverinfo": "text"}
        )

    def envelope(self, starts: Array, values: Array) -> tuple[Array, Array, Array]:
        """Bin edges, and the lowest and highest value in each bin."""
        first = max(int(np.searchsorted(starts, self.start, "right")) - 1, 0)
        last = max(int(np.searchsorted(starts, self.end)), first + 1)
        starts, values = starts[first:last], np.asarray(values[first:last], dtype=float)
        firsts = np.flatnonzero(np.diff((starts - self.start) * _BINS // (self.end - self.start), prepend=-np.inf))
        return np.append(starts[firsts], self.end), np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)

    @staticmethod
    def y(band: Band, values: Array, scale: Band) -> Array:
        """Where values fall in a lane."""
        share = np.clip((values - scale[0]) / (scale[1] - scale[0]), 0, 1)
        return np.asarray(band[1] - share * (band[1] - band[0]), dtype=np.float32)

    def figure(
        self,
        clock: Clock,
        label_width: int = LABEL_PX,
        note_width: int = NOTE_PX,
        fill: float = 0,
        legend_row: int = _LEGEND_ROW,
        width_px: int = style.WIDE_PX,
    ) -> go.Figure:
        """All lanes, with the time of day below them. A few lanes are stretched towards `fill` pixels."""
        tops, bottoms = np.transpose([lane.band for lane in self.lanes])
        ground = _rectangles(np.full(len(tops), self.start), np.full(len(tops), self.end), tops, bottoms, style.FAINT)
        traces = [ground | {"showlegend": False}, *self.traces]
        ticks, texts = clock_ticks(clock, self.start, self.end, width_px)
        places = [sum(lane.band) / 2 for lane in self.lanes]
        labels = [f"<b>{for_plot(lane.label)}</b>" if lane.heading else lane.label for lane in self.lanes]
        below = AXIS_PX + 24 * math.ceil(len(self._in_legend) / legend_row)
        height = max(self.depth, min(self.depth * MOST_STRETCH, fill)) + below + TOP_PX
        return style.figure(
            traces,
            height,
            xaxis={"range": [self.start, self.end], "tickvals": ticks, "ticktext": texts, "automargin": False}
            | {
                "showspikes": True,
                "spikemode": "across",
                "spikethickness": -1,
                "spikecolor": style.CONTEXT,
                "spikesnap": "cursor",
                "spikedash": "solid",
            },
            yaxis={"range": [self.depth + 1, -1], "tickvals": places, "ticktext": labels, "showgrid": False}
            | {"automargin": False, "tickfont": {"size": 11}, "ticklabelstandoff": 4},
            margin={"l": label_width, "r": note_width, "t": TOP_PX, "b": below, "autoexpand": False},
            legend={
                "orientation": "h",
                "x": 0.5,
                "xref": "container",
                "xanchor": "center",
                "y": (below - AXIS_PX) / height,
                "yref": "container",
                "yanchor": "top",
                "font": {"size": 11},
            }
            | {"itemclick": False, "itemdoubleclick": False, "traceorder": "normal", "bgcolor": style.CLEAR},
            showlegend=below > AXIS_PX,
            hovermode="x",
            hoverlabel={"align": "left", "font": {"size": 11}},
            annotations=self.annotations,
        )


def clock_ticks(clock: Clock, start: float, end: float, width_px: int = style.WIDE_PX) -> tuple[list[float], list[str]]:
    """Ticks at round times of day."""
    most = MOST_TICKS if width_px > style.PHONE_PX else 4
    step = next((step for step in TICK_STEPS_S if (end - start) / step <= most), TICK_STEPS_S[-1])
    first = start + -float(clock.wall_s(np.array([start]))[0]) % step
    ticks = np.arange(first, end + ROUNDING_S, step).tolist()
    texts = [clock.text(tick + SAME_TIME_S, with_seconds=step < 60) for tick in ticks]
    if end - start > DATES_ABOVE_S and clock.start:
        days = [f"{clock.wall(tick).day} {clock.wall(tick):%b}" for tick in ticks]
        texts = [
            text if day == before else f"{day} {text}"
            for text, (before, day) in zip(texts, pairwise(["", *days]), strict=True)
        ]
    return ticks, texts


def _steps(edges: Array, depths: Array) -> tuple[Array, Array]:
    """The corners of a step line."""
    changes = np.flatnonzero(np.diff(depths, prepend=np.nan) != 0)
    return np.repeat(np.append(edges[changes], edges[-1]), 2)[1:-1], np.repeat(depths[changes], 2)


def _rectangles(lefts: Array, rights: Array, tops: Array, bottoms: Array, colour: str) -> Trace:
    gaps = np.full(len(lefts), np.nan)
    x = np.column_stack([lefts, rights, rights, lefts, lefts, gaps]).ravel()
    return _filled(x, np.column_stack([tops, tops, bottoms, bottoms, tops, gaps]).ravel(), colour)


def _filled(x: Array, y: Array, colour: str) -> Trace:
    shape = {"x": x, "y": y.astype(np.float32), "mode": "lines", "fill": "toself", "fillcolor": colour}
    return shape | {"line": {"width": 0}, "hoverinfo": "skip", "showlegend": False}
