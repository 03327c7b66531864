"""Figures that only the lessons use."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from afscope.core.clock import DAY_S, Clock
from afscope.core.intervals import Intervals
from afscope.ecg.strip import Strip
from afscope.figures import style
from afscope.figures.lanes import Lanes

_ALARM_LANES = {"true_positive": "True alarms", "false_positive": "False alarms", "missed": "Missed"}


def overlaid_beats_figure(strip: Strip, height: int) -> go.Figure:
    """Every beat on top of the others, with their mean. What is not tied to the beat averages away."""
    offsets = np.arange(-0.3, 0.08, 0.004)
    beats = np.array([np.interp(beat + offsets, strip.times_s, strip.millivolts) for beat in strip.beats_s[1:-1]])
    # One line runs through all beats, and a NaN after each lifts the pen.
    every_beat = {
        "x": np.tile(np.append(1000 * offsets, np.nan), len(beats)).astype(np.float32),
        "y": np.pad(beats, ((0, 0), (0, 1)), constant_values=np.nan).ravel().astype(np.float32),
        "line": {"color": style.faded(style.CONTEXT, 0.3), "width": 0.7},
    }
    mean = {"x": 1000 * offsets, "y": beats.mean(axis=0), "line": {"color": style.INK, "width": 2.5}}
    line = {"mode": "lines", "hoverinfo": "skip"}
    return style.figure(
        [line | every_beat, line | mean],
        height,
        xaxis={"title": "Time from the beat (ms)"},
        yaxis={"title": "mV", "range": [-0.25, 0.4]},
        annotations=[
            {"x": -150, "y": 0.33, "text": "where the P wave belongs", "showarrow": False, "font": {"size": 11}}
        ],
    )


def alarms_figure(outcomes: Mapping[str, Intervals]) -> go.Figure:
    """A day's true alarms, false alarms and misses."""
    lanes = Lanes(0, DAY_S)
    for outcome, title in _ALARM_LANES.items():
        lanes.blocks(lanes.add(title, 70, 8), outcomes[outcome], style.OUTCOME_COLOURS[outcome])
    return lanes.figure(Clock(time_of_day_s=0.0), label_width=90)
