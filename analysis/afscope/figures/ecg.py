"""ECG strips on the standard grid, and RR intervals."""

import math

import numpy as np
import plotly.graph_objects as go

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.ecg.strip import Strip
from afscope.figures import style
from afscope.figures.lanes import clock_ticks

_BOX_S, _BOX_MV = 0.2, 0.5
_INTERVAL_LABEL_PX = 35
_PAPER = "rgba(214,120,120,0.3)"


def strip_gain(strip: Strip, boxes: int) -> tuple[float, float]:
    """The millivolts in a box, doubled from the standard until the beats fit, and the middle of the signal."""
    known = strip.millivolts[np.isfinite(strip.millivolts)]
    near = [strip.millivolts[np.abs(strip.times_s - beat) < 0.08] for beat in strip.beats_s]
    swings = [(part.min(), part.max()) for part in near if len(part) and np.isfinite(part).all()]
    # The usual beat sets the scale, and an artefact may run off the paper.
    low, high = np.median(swings, axis=0) if swings else np.quantile(known, (0.01, 0.99)) if len(known) else (0, 0)
    box_mv = _BOX_MV * 2 ** math.ceil(math.log2(max((high - low) / (_BOX_MV * (boxes - 1.5)), 1)))
    return box_mv, round((low + high) / 2 / box_mv) * box_mv


def scale_text(strip: Strip, boxes: int) -> str:
    """What a box of the grid stands for."""
    height = f"{strip_gain(strip, boxes)[0]:g} mV" if strip.calibrated else "an uncalibrated height"
    return f"A box is {_BOX_S} s by {height}"


def strip_figure(
    strip: Strip, clock: Clock, height: int = 230, boxes: int = 8, intervals: bool = True, width_px: int = style.WIDE_PX
) -> go.Figure:
    """A strip on square boxes of 0.2 s and 0.5 mV, with its beats and the intervals between them in ms."""
    box_mv, middle = strip_gain(strip, boxes)
    low, high, length = (
        middle - boxes // 2 * box_mv,
        middle + (boxes - boxes // 2) * box_mv,
        strip.end_s - strip.start_s,
    )
    beats, top = strip.beats_s - strip.start_s, high - 0.2 * box_mv
    wave = {"x": (strip.times_s - strip.start_s).astype(np.float32), "y": strip.millivolts.astype(np.float32)}
    traces: list[style.Trace] = [
        wave | {"mode": "lines", "name": "ECG", "line": {"color": style.INK, "width": 1.3}, "hoverinfo": "skip"},
        {"x": beats, "y": np.full(len(beats), top), "mode": "markers", "hoverinfo": "skip"}
        | {"marker": {"symbol": "triangle-down", "size": 7, "color": style.CONTEXT}},
    ]
    if intervals and len(beats) > 1:
        texts = [f"{1000 * gap:.0f}" if gap / length * width_px > _INTERVAL_LABEL_PX else "" for gap in np.diff(beats)]
        traces.append(
            {"x": (beats[1:] + beats[:-1]) / 2, "y": np.full(len(texts), top - 0.2 * box_mv), "mode": "text"}
            | {"text": texts, "textfont": {"size": 11, "color": style.CONTEXT}, "hoverinfo": "skip"}
        )
    ticks = np.arange(0, length + 1e-6, 1.0)
    grid = {
        "gridcolor": _PAPER,
        "constrain": "domain",
        "showline": True,
        "mirror": True,
        "linecolor": _PAPER,
        "showgrid": True,
    }
    labels = [
        clock.text(strip.start_s + tick) if tick % (2 if intervals else 5) == 0 and tick < length else ""
        for tick in ticks
    ]
    return style.figure(
        traces,
        height,
        xaxis=grid
        | {"range": [0, length], "tickvals": ticks, "ticktext": labels, "gridwidth": 1.6, "tickangle": 0}
        | {"minor": {"dtick": _BOX_S, "tick0": 0, "showgrid": True, "gridcolor": _PAPER, "gridwidth": 0.7}},
        yaxis=grid
        | {"range": [low, high], "dtick": box_mv, "tick0": 0, "showticklabels": False, "gridwidth": 0.7}
        | {"scaleanchor": "x", "scaleratio": _BOX_S / box_mv, "constraintoward": "top"},
        margin={"l": 24, "r": 8, "t": 2, "b": 20, "pad": 0},
    )


def intervals_figure(
    beats_s: Array,
    clock: Clock,
    span: tuple[float, float],
    marked: tuple[float, float] | None = None,
    height: int = 230,
) -> go.Figure:
    """Each RR interval at the beat that ends it."""
    near = beats_s[(beats_s >= span[0] - 3) & (beats_s <= span[1])]
    times, gaps = near[1:], np.where(np.diff(near) < 4, 1000 * np.diff(near), np.nan)
    ticks, texts = clock_ticks(clock, *span)
    trace = {"x": times, "y": gaps, "mode": "lines+markers", "hovertemplate": "%{y:.0f} ms<extra></extra>"}
    trace |= {"line": {"color": style.GRID, "width": 1}, "marker": {"color": style.TRACE, "size": 5}}
    shade = {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": style.GRID,
        "line": {"width": 0},
        "layer": "below",
    }
    return style.figure(
        [trace],
        height,
        xaxis={"range": list(span), "tickvals": ticks[::2], "ticktext": texts[::2]},
        yaxis={"title": "RR interval (ms)", "range": [200, max(1300, 1.05 * np.nanmax(gaps, initial=0))]},
        shapes=[shade | {"x0": marked[0], "x1": marked[1]}] if marked else [],
    )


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
