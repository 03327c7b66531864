"""ECG strips on the standard grid, and RR intervals, with their premature and false beats marked.

A strip or its intervals are described once, here. The dashboard's `static/ecg.js` only draws that description, and
`paper_strip.py` prints on the same boxes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.grid import WINDOW_S
from afscope.core.text import duration_text
from afscope.core.tolerances import SAME_BEAT_S
from afscope.ecg.strip import Strip
from afscope.figures import style
from afscope.figures.lane_data import packed
from afscope.figures.lanes import clock_ticks

BOX_S, BOX_MV = 0.2, 0.5
# Boxes kept free of the trace: above it for the marks, and below it so that it does not touch the frame.
_HEADROOM, _FOOTROOM = 0.85, 0.1
_HALF_QRS_S = 0.1
# The browser gets a strip's heights as 16-bit whole numbers.
STEPS_A_BOX, NO_SAMPLE = 1000, -32_768
_MOST_INTERVALS = 4000
# How far from the baseline a beat may reach, in heights of the usual beat. In mitdb and svdb the tallest reach 3.
_FARTHEST_BEAT = 5
# A longer interval would flatten the rest, so it stands at the top of the plot with its length beside it.
LONGEST_INTERVAL_S = 3
# The interval axis covers at least 46 to 300 bpm, so that a steady rhythm looks steady.
_SHORTEST_SHOWN_MS, _LONGEST_SHOWN_MS = 200, 1300


class _Mark(NamedTuple):
    letter: str
    name: str


_MARKS = {
    "premature_atrial": _Mark("A", "premature atrial beat"),
    "premature_ventricular": _Mark("V", "premature ventricular beat"),
    "premature": _Mark("E", "early beat"),
    "artefact": _Mark("×", "artefact"),
}


class Gain(NamedTuple):
    """The millivolts in a box and at the foot of the paper, and whether some of the trace runs off it."""

    box_mv: float
    bottom_mv: float
    clipped: bool

    @property
    def reduced(self) -> bool:
        """Whether a box stands for more than the standard 0.5 mV."""
        return self.box_mv > BOX_MV


def strip_gain(strip: Strip, boxes: int) -> Gain:
    """The standard gain, halved until every beat fits on paper that is `boxes` high."""
    low, high = _range_to_show(strip)
    room = boxes - _HEADROOM - _FOOTROOM
    box_mv = BOX_MV * 2 ** math.ceil(math.log2(max((high - low) / (BOX_MV * room), 1)))
    bottom = (low + high) / 2 - (room / 2 + _FOOTROOM) * box_mv
    off_the_paper = (strip.millivolts < bottom) | (strip.millivolts > bottom + boxes * box_mv)
    return Gain(box_mv, bottom, bool(off_the_paper.any()))


def _range_to_show(strip: Strip) -> tuple[float, float]:
    """The whole trace, since a beat may not have been found; or, if an artefact dwarfs the beats, the beats alone."""
    known = np.isfinite(strip.millivolts)
    times, samples = strip.times_s[known], strip.millivolts[known]
    if not len(samples):
        return 0, 0
    complexes = [part for beat in strip.beats_s if len(part := samples[np.abs(times - beat) < _HALF_QRS_S])]
    if not complexes:
        low, high = np.quantile(samples, (0.01, 0.99))
        return float(low), float(high)
    # In a long pause, half of the beats found may be P waves.
    farthest = _FARTHEST_BEAT * np.quantile([np.ptp(part) for part in complexes], 0.75)
    baseline = np.median(samples)
    plausible = [part for part in (samples, *complexes) if np.abs(part - baseline).max() <= farthest]
    shown = np.concatenate(plausible or complexes)
    return float(shown.min()), float(shown.max())


def scale_text(strip: Strip, boxes: int) -> str:
    """What a box of the grid stands for, and whether the gain is reduced or the trace is cut off."""
    gain = strip_gain(strip, boxes)
    text = f"A box is {BOX_S} s by " + (f"{gain.box_mv:g} mV" if strip.calibrated else "an uncalibrated height")
    if gain.reduced and strip.calibrated:
        text += " (reduced gain)"
    if gain.clipped:
        text += "; the largest swings run off the paper"
    return text


def marks_text(marks: pd.DataFrame | None, span: tuple[float, float]) -> str:
    """A key to the marks within a span, which says where they come from. It is empty when there are none."""
    visible = _marks_within(marks, span)
    if visible.empty:
        return ""
    kinds = set(visible["kind"])
    key = ", ".join(f"{mark.letter} = {mark.name}" for kind, mark in _MARKS.items() if kind in kinds)
    source = "From the reference" if visible["basis"].iloc[0] == "reference" else "Estimated"
    return f"{source}: {key}."


def letters_at(marks: pd.DataFrame | None, span: tuple[float, float]) -> list[tuple[float, str]]:
    """The time and letter of each mark within a span. `marks` are rows of `Workspace.beat_marks`."""
    visible = _marks_within(marks, span)
    return [(time_s, _MARKS[kind].letter) for time_s, kind in zip(visible["time_s"], visible["kind"], strict=True)]


def strip_data(
    strip: Strip, clock: Clock, boxes: int, marks: pd.DataFrame | None, gain: Gain | None = None
) -> dict[str, Any]:
    """A strip with its beats, as data for the dashboard to draw. Heights count from the paper's foot."""
    gain, length_s = gain or strip_gain(strip, boxes), strip.end_s - strip.start_s
    heights = np.clip(STEPS_A_BOX * (strip.millivolts - gain.bottom_mv) / gain.box_mv, -30_000, 30_000)
    visible = _marks_within(marks, (strip.start_s, strip.end_s))
    beats_s, marked_s = strip.beats_s - strip.start_s, visible["time_s"].to_numpy() - strip.start_s
    times_s = strip.times_s - strip.start_s if len(strip.times_s) else np.zeros(1)
    return {
        "seconds": length_s,
        "boxes": boxes,
        "first": float(times_s[0]),
        "last": float(times_s[-1]),
        "heights": packed(np.nan_to_num(heights, nan=NO_SAMPLE), "<i2"),
        "beats": beats_s.tolist(),
        "triangles": beats_s[same_beat(beats_s, marked_s) < 0].tolist(),
        "letters": [(at, _MARKS[kind].letter) for at, kind in zip(marked_s.tolist(), visible["kind"], strict=True)],
        "times": [(second, clock.text(strip.start_s + second)) for second in range(0, math.ceil(length_s), 2)],
    }


def intervals_data(
    beats_s: Sequence[Array],
    clock: Clock,
    span: tuple[float, float],
    shaded: tuple[float, float],
    strips_at: Sequence[float] = (),
    marks: pd.DataFrame | None = None,
) -> dict[str, Any] | None:
    """The intervals within a span, from the beats of each recording in it; or None if there are none.

    Args:
        beats_s: For each recording, its beats on the `clock`.
        clock: Gives the times of the axis.
        span: The time to show.
        shaded: The time that is being judged.
        strips_at: Where each of the card's views starts.
        marks: The premature and false beats to give letters to.
    """
    start, end = span
    near = [beats[max(np.searchsorted(beats, start) - 1, 0) : np.searchsorted(beats, end)] for beats in beats_s]
    times = np.concatenate([[], *(beats[1:] for beats in near)])
    lengths = np.concatenate([[], *map(np.diff, near)])
    if not len(times):
        return None
    # Hours of beats are a cloud, which every so many of them draw as well.
    step = -(-len(times) // _MOST_INTERVALS)
    ticks, texts = clock_ticks(clock, start, end)
    letters = letters_at(marks, span)
    marked_ms = _marked_ms(np.array([at for at, _ in letters]), times, lengths)[1]
    return {
        "seconds": float(end - start),
        "times": packed(times[::step] - start, "<f4"),
        "ms": packed(1000 * lengths[::step], "<f4"),
        "shaded": [float(edge - start) for edge in shaded],
        "strips": [(float(at - start), float(at - start + WINDOW_S)) for at in strips_at],
        "range": _interval_range(lengths[times >= start]),
        "letters": [
            (at - start, letter, None if np.isnan(ms) else float(ms))
            for (at, letter), ms in zip(letters, marked_ms, strict=True)
        ],
        "ticks": [(float(tick - start), text) for tick, text in zip(ticks, texts, strict=True)],
    }


def intervals_figure(
    beats_s: Array,
    clock: Clock,
    span: tuple[float, float],
    marked: tuple[float, float] | None = None,
    height: int = 230,
    marks: pd.DataFrame | None = None,
) -> go.Figure:
    """Each RR interval at the beat that ends it, with the time `marked` shaded and a letter at each of `marks`."""
    start, end = span
    first, last = np.searchsorted(beats_s, start), np.searchsorted(beats_s, end, "right")
    near = beats_s[max(first - 1, 0) : last]
    times, lengths = near[1:], np.diff(near)
    low, high = _interval_range(lengths[times >= start])
    trace = {
        "x": times,
        "y": _on_the_scale_ms(lengths),
        "mode": "lines+markers",
        "hovertemplate": "%{y:.0f} ms<extra></extra>",
    }
    trace |= {"line": {"color": style.NOT_AF, "width": 1}, "marker": {"color": style.TRACE, "size": 5}}
    traces = [trace]
    if long_intervals := _long_intervals(beats_s[max(first - 1, 0) : last + 1], end, 1.1 * high):
        traces.append(long_intervals)
        high *= 1.2
    if len(visible := _marks_within(marks, span)):
        traces.append(_marked_intervals(visible, times, lengths, low))
    ticks, texts = clock_ticks(clock, *span)
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shade |= {"fillcolor": style.GRID, "line": {"width": 0}}
    return style.figure(
        traces,
        height,
        xaxis={"range": list(span), "tickvals": ticks[::2], "ticktext": texts[::2]},
        yaxis={"title": "RR (ms)", "range": [low, high]},
        shapes=[shade | {"x0": marked[0], "x1": marked[1]}] if marked else [],
    )


def _interval_range(lengths_s: Array) -> tuple[float, float]:
    """The ends of the intervals' axis, in ms. The margins leave room for a point above, and for a letter below."""
    shown_ms = 1000 * lengths_s[lengths_s <= LONGEST_INTERVAL_S]
    low, high = 0.6 * shown_ms.min(initial=np.inf), 1.08 * shown_ms.max(initial=0)
    return float(min(low, _SHORTEST_SHOWN_MS)), float(max(high, _LONGEST_SHOWN_MS))


def _on_the_scale_ms(lengths_s: Array) -> Array:
    return np.where(lengths_s <= LONGEST_INTERVAL_S, 1000 * lengths_s, np.nan)


def _marked_ms(marked_s: Array, times_s: Array, lengths_s: Array) -> tuple[Array, Array]:
    """The end and the length of the interval that each mark ends. The length is NaN where it ends none on the scale."""
    beat = same_beat(marked_s, times_s)
    # The index -1, for no beat, lands on the appended NaN.
    return np.append(times_s, np.nan)[beat], np.append(_on_the_scale_ms(lengths_s), np.nan)[beat]


def _long_intervals(beats_s: Array, end_s: float, top_ms: float) -> style.Trace:
    """A triangle for each interval that is off the scale, be it a pause or lost beats. Empty when there is none."""
    lengths = np.diff(beats_s)
    long = lengths > LONGEST_INTERVAL_S
    if not long.any():
        return {}
    texts = [f"{length:.1f} s" if length < 60 else duration_text(length) for length in lengths[long]]
    return (
        {"x": np.minimum(beats_s[1:][long], end_s), "y": np.full(long.sum(), top_ms), "name": "Long intervals"}
        | {"mode": "markers+text", "text": texts, "textposition": "middle left", "textfont": {"size": 11}}
        | {"marker": {"symbol": "triangle-up", "size": 9, "color": style.TRACE}, "cliponaxis": False}
        | {"hovertemplate": "%{text} without a beat found<extra></extra>"}
    )


def _marked_intervals(marks: pd.DataFrame, times: Array, lengths: Array, floor_ms: float) -> style.Trace:
    """A coloured point on the interval that each mark ends. A mark that ends none has only its letter, on the axis."""
    x, y = _marked_ms(marks["time_s"].to_numpy(), times, lengths)
    found = np.isfinite(y)
    trace = _letters(marks["kind"], np.where(found, x, marks["time_s"]), np.where(found, y, floor_ms))
    trace |= {"mode": "markers+text", "textposition": np.where(found, "bottom center", "top center").tolist()}
    sizes = np.where(found, 6, 0).tolist()
    return trace | {"marker": {"color": style.BEAT_MARK, "size": sizes, "opacity": 1, "line": {"width": 0}}}


def _marks_within(marks: pd.DataFrame | None, span: tuple[float, float]) -> pd.DataFrame:
    if marks is None:
        return pd.DataFrame({"time_s": [], "kind": [], "basis": []})
    return marks[marks["time_s"].between(*span)]


def same_beat(times: Array, others: Array) -> Array:
    """For each time, the index of the same beat among `others`, or -1."""
    if not len(others):
        return np.full(len(times), -1)
    distances = np.abs(np.subtract.outer(times, others))
    return np.where(distances.min(axis=1) <= SAME_BEAT_S, distances.argmin(axis=1), -1)


def _letters(kinds: pd.Series, x: Array, y: Array) -> style.Trace:
    trace = {"x": x, "y": y, "name": "Marks", "text": [_MARKS[kind].letter for kind in kinds], "cliponaxis": False}
    return trace | {"textfont": {"size": 11, "weight": "bold", "color": style.BEAT_MARK}, "hoverinfo": "skip"}


def poincare_figure(beats_s: Array, colour: str, height: int = 230) -> go.Figure:
    """Each RR interval against the one before it."""
    gaps = 1000 * np.diff(beats_s)
    trace = {"x": gaps[:-1], "y": gaps[1:], "mode": "markers", "hoverinfo": "skip"}
    axis = {"range": [250, 1500], "constrain": "domain"}
    return style.figure(
        [trace | {"marker": {"color": colour, "size": 6, "opacity": 0.6}}],
        height,
        xaxis=axis | {"title": "This interval (ms)"},
        yaxis=axis | {"title": "The next (ms)", "scaleanchor": "x"},
    )
