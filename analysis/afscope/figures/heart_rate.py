"""The heart rate through a study, with its pauses."""

import math

import numpy as np
import plotly.graph_objects as go

from afscope.clinical.holter import Holter
from afscope.clinical.study import Study
from afscope.core.grid import WINDOW_S
from afscope.ecg.holter import PAUSE_FROM_S
from afscope.figures import style
from afscope.figures.lanes import clock_ticks

_MOST_POINTS = 360
_ALWAYS_SHOWN_BPM = (40, 120)


def trend_figure(study: Study, holter: Holter, height: int = 170, width_px: int = style.WIDE_PX) -> go.Figure:
    """The mean rate of the clean ECG in each step of time, with its range. Other time stays blank."""
    end_s = float(study.coverage.recorded.ends[-1])
    step_s = WINDOW_S * math.ceil(end_s / WINDOW_S / _MOST_POINTS)
    steps = holter.trend["rate_bpm"].groupby((holter.trend["time"] // step_s).astype(int))
    rates = steps.agg(["min", "mean", "max"]).reindex(range(math.ceil(end_s / step_s)))
    times = (rates.index.to_numpy() + 0.5) * step_s
    low = min(_ALWAYS_SHOWN_BPM[0], rates["min"].min()) - 15
    high = max(_ALWAYS_SHOWN_BPM[1], rates["max"].max()) + 10
    traces: list[style.Trace] = [
        {"x": times, "y": rates["mean"].to_numpy(), "mode": "lines+markers", "name": "Heart rate in clean ECG"}
        | {"line": {"color": style.TRACE, "width": 1.3}, "marker": {"size": 2.5}}
        | {"hovertemplate": "%{y:.0f} bpm<extra></extra>"}
    ]
    if step_s > WINDOW_S:
        traces.append(
            {"type": "bar", "x": times, "base": rates["min"].to_numpy(), "y": (rates["max"] - rates["min"]).to_numpy()}
            | {"width": step_s, "marker": {"color": style.NOT_AF}, "name": "Range over 10 s", "hoverinfo": "skip"}
        )
    if len(paused := study.holter.dropna(subset="pause_s")):
        traces.append(
            {"x": (paused["time"] + paused["pause_after_s"]).to_numpy(), "y": np.full(len(paused), low + 6)}
            | {"mode": "markers", "name": f"Pause of {PAUSE_FROM_S} s or more", "hoverinfo": "text"}
            | {"marker": {"symbol": "triangle-up", "size": 8, "color": style.INK}, "cliponaxis": False}
            | {"hovertext": [f"{seconds:.1f} s" for seconds in paused["pause_s"]]}
        )
    if len(study.af):
        edges = np.column_stack([study.af.starts, study.af.ends, np.full(len(study.af), np.nan)]).ravel()
        traces.append(
            {"x": edges, "y": np.full(len(edges), high - 3), "mode": "lines", "hoverinfo": "skip"}
            | {"name": "AF or possible AF", "line": {"color": style.AF, "width": 5}}
        )
    ticks, texts = clock_ticks(study.clock, 0, end_s, width_px)
    return style.figure(
        traces,
        # On a phone the legend takes a line for each entry.
        height + (0 if width_px > style.PHONE_PX else 24 * len(traces)),
        xaxis={"range": [0, end_s], "tickvals": ticks, "ticktext": texts, "tickangle": 0},
        yaxis={"title": "bpm", "range": [low, high]},
        margin={"l": 8, "r": 24, "t": 24, "b": 8},
        showlegend=True,
    )
