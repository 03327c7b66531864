"""The map of the signal's look."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array
from afscope.core.causes import CAUSES
from afscope.core.text import for_plot
from afscope.core.vocabulary import shown
from afscope.figures import style

_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "x", "cross", "star", "triangle-down")
_CONTEXT_SHADES = ("#B4C2D6", style.PRIMARY, "#B59B6B", style.CONTEXT, "#7A5C2E", "#9AA0A6", "#D3C29F", "#55606E")
_COLOURS = {
    "outcome": style.OUTCOME_COLOURS,
    "label": style.LABEL_COLOURS,
    "beat_label": {
        "normal": style.NOT_AF,
        "premature_atrial": "#C98F3A",
        "premature_ventricular": CAUSES["premature_beats"].colour,
    },
}


def morphology_map(places: Array, groups: pd.Series) -> go.Figure:
    """Frames at their `places` on the map, by group. Each point carries its row number, for a lasso to pick up."""
    colours, traces = _COLOURS.get(str(groups.name), {}), []
    words = groups.astype("str").fillna("unknown")
    commonest = words.value_counts().index[: len(_SYMBOLS) - 1]
    words = words.where(words.isin(commonest), "all others")
    for number, word in enumerate(words.value_counts().index):
        rows = np.flatnonzero(words == word)
        colour = colours.get(word, style.UNREADABLE if colours else _CONTEXT_SHADES[number])
        # The timeline's faint colour would hardly show as points.
        if colour == style.NOT_AF:
            colour = style.faded(style.GREY, 0.7)
        x, y = places[rows].T
        traces.append(
            {
                "x": x,
                "y": y,
                "customdata": rows[:, None].tolist(),
                "mode": "markers",
                "marker": {"color": colour, "symbol": _SYMBOLS[number], "size": 7},
                "name": for_plot(word if groups.name == "subject" else shown(word)),
                "hoverinfo": "name",
            }
        )
    hidden = {"visible": False, "fixedrange": False}
    return style.figure(traces, 430, xaxis=dict(hidden), yaxis=hidden, showlegend=True, dragmode="lasso")
