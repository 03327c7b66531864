"""The daily summary's figures: a row for each day, from midnight to midnight, and the heart rate through a study."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.clinical.holter import Holter
from afscope.clinical.study import Study, day_text
from afscope.clinical.verdicts import ADDED, AF, BRIEF, POSSIBLE_AF, REJECTED, SEEN, SET_ASIDE, UNLIKELY
from afscope.core.clock import DAY_S
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text, for_plot, percent_text
from afscope.core.vocabulary import shown
from afscope.ecg.holter import PAUSE_FROM_S
from afscope.figures import style
from afscope.figures.lanes import Lanes, clock_ticks

_MARKS = {
    "symptom": ("Symptom or tap", "triangle-down"),
    "tap": ("Symptom or tap", "triangle-down"),
    "meal": ("Meal", "circle-open"),
}
_ROW_GAP = 11
_BRIEF_BELOW_S = 7200
_NOTE_PX_A_LETTER = 6
_LEGEND_ENTRY_PX = 135
VERDICT_COLOURS = {AF: style.AF, POSSIBLE_AF: style.POSSIBLE_AF}
_MOST_POINTS = 360
_ALWAYS_SHOWN_BPM = (40, 120)


def _study_span(study: Study) -> tuple[float, float]:
    """The part of the day to draw: all of it, or only what a brief or undated recording covers."""
    recorded, midnight = study.coverage.recorded, study.days["t0"].iloc[0]
    first, last = float(recorded.starts[0] - midnight), float(recorded.ends[-1] - midnight)
    if last <= DAY_S and (last - first < _BRIEF_BELOW_S or study.clock.start is None):
        return first, last
    return 0, float((study.days["t1"] - study.days["t0"]).max())


def study_layers(study: Study) -> list[tuple[str, Intervals, str, float]]:
    """What is drawn in each row, from the bottom up: name, time, colour and share of the row's height.

    Every mark is at least a pixel wide, which is minutes of a day. So what is not counted as AF is drawn low.
    """
    (recorded, worn, analysed, readable), time = study.coverage, study.time
    return [
        ("No AF", readable, style.NOT_AF, 1),
        ("Unreadable", (worn & analysed) - readable, style.UNREADABLE, 1),
        ("Not analysed", worn - analysed, style.faded(style.CONTEXT, 0.6), 1),
        ("Not worn", recorded - worn, style.CLEAR, 1),
        ("Brief or unlikely", time[BRIEF] | time[UNLIKELY], style.CONTEXT, 0.35),
        ("Rejected", time[REJECTED], style.MISSED, 0.35),
        ("Added by a rule", time[ADDED], style.OTHER_RHYTHM, 0.6),
        ("Set aside by a rule", time[SET_ASIDE], style.SET_ASIDE, 0.6),
        ("Possible AF", time[POSSIBLE_AF] | time[SEEN], style.POSSIBLE_AF, 1),
        ("AF", time[AF], style.AF, 1),
    ]


def day_note(day: pd.Series) -> str:
    """A day's result in a few words."""
    if day["verdict"] == AF:
        return f"AF {duration_text(day['af_s'])}, {percent_text(day['af_burden'], 0)}"
    return shown(day["verdict"])


def study_figure(study: Study, days: pd.DataFrame, diary: pd.DataFrame, width_px: int = style.WIDE_PX) -> go.Figure:
    """`days` are the rows of the summary to draw. All rows are equally high. A phone has no room for their results."""
    with_notes = width_px > style.PHONE_PX
    lanes, height = Lanes(*_study_span(study)), 26 if len(days) <= 7 else 13
    for _, day in days.merge(study.days, on="date").iterrows():
        top, bottom = lanes.add(day_text(day["date"]), height, _ROW_GAP)
        today = Intervals([day["t0"]], [day["t1"]])
        for name, time, colour, share in study_layers(study):
            part = (bottom - share * height, bottom)
            lanes.blocks(part, (time & today).shift(-day["t0"]), colour, name, hatched=colour == style.CLEAR)
        if with_notes:
            lanes.note((top, bottom), day_note(day), "right", size=12)
        for kind, entries in diary[(diary["date"] == day["date"]) & diary["kind"].isin(_MARKS)].groupby("kind"):
            marks = _diary_marks(study, entries, str(kind), day["t0"], top - 5)
            lanes.traces.append(marks | {"showlegend": lanes.first_mention(marks["name"])})
    note_width = 20 + _NOTE_PX_A_LETTER * max(len(day_note(day)) for _, day in days.iterrows())
    margins = (84, note_width) if with_notes else (72, 16)
    legend_row = max(1, (width_px - sum(margins)) // _LEGEND_ENTRY_PX)
    figure = lanes.figure(study.day_clock, *margins, legend_row=legend_row, width_px=width_px)
    figure.layout.update(hovermode="closest")
    return figure


def _diary_marks(study: Study, entries: pd.DataFrame, kind: str, midnight_s: float, y: float) -> style.Trace:
    name, symbol = _MARKS[kind]
    texts = [f"{study.clock.text(entry.time)} {for_plot(entry.value) or 'Tap'}" for entry in entries.itertuples()]
    return {
        "x": entries["time"] - midnight_s,
        "y": np.full(len(texts), y),
        "mode": "markers",
        "name": name,
        "marker": {"symbol": symbol, "size": 7 if kind == "meal" else 10, "color": style.TRACE},
        "hovertext": texts,
        "hoverinfo": "text",
    }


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
