"""One palette, with one meaning for each colour. The hues are Okabe and Ito's, and read on light and dark alike."""

from typing import Any

import plotly.graph_objects as go

from afscope.core.causes import CAUSES

AF = "#C8609F"
POSSIBLE_AF = "#E9B3D3"
TRUE_POSITIVE = "#009E73"
FALSE_POSITIVE = "#D55E00"
MISSED = "#2B86CC"
SET_ASIDE = CAUSES["set_aside"].colour
OTHER_RHYTHM = CAUSES["other_rhythm"].colour
FLUTTER = "#D9CB2B"
NOT_AF = "rgba(135,148,166,0.32)"
UNREADABLE = "#5B5F66"
CONTEXT = "#7488A6"
# Under deuteranopia AF turns the same blue-grey as CONTEXT, so the lanes below it are lighter and warmer.
CONTEXT_LANE = "#B3AA94"
MOVING = "#A08A50"
TRACE = "#6B7A90"
# ECG is drawn in the colour of text: a dark page swaps this one for a light one.
INK = "#1D2733"
GRID = "rgba(135,148,166,0.2)"
FAINT = "rgba(135,148,166,0.09)"
CLEAR = "rgba(0,0,0,0)"

LABEL_COLOURS = {"af": AF, "flutter": FLUTTER, "normal": NOT_AF, "other": OTHER_RHYTHM, "noise": UNREADABLE}
OUTCOME_COLOURS = {
    "true_positive": TRUE_POSITIVE,
    "false_positive": FALSE_POSITIVE,
    "missed": MISSED,
    "detection": AF,
    "true_negative": NOT_AF,
}
HATCHED = {"shape": "/", "fgcolor": "rgba(135,148,166,0.75)", "bgcolor": CLEAR, "size": 6, "solidity": 0.18}
# The widths that figures are laid out for: the first, unless they are told of less.
WIDE_PX, TABLET_PX, PHONE_PX = 1200, 700, 360

Trace = dict[str, Any]


def faded(colour: str, opacity: float) -> str:
    """A "#RRGGBB" colour, partly see-through."""
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def figure(traces: list[Trace], height: float, **layout: Any) -> go.Figure:
    """A figure with no background of its own, so that it takes on the page's theme."""
    axis = {"gridcolor": GRID, "zeroline": False, "fixedrange": True, "automargin": True}
    axis |= {"tickfont": {"size": 11}}
    base = {
        "height": height,
        "template": {},
        "paper_bgcolor": CLEAR,
        "plot_bgcolor": CLEAR,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "showlegend": False,
        "dragmode": False,
        "font": {"size": 12},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "font": {"size": 11},
            "title": {"text": ""},
        },
    }
    for name in ("xaxis", "yaxis"):
        given = layout.pop(name, {})
        if isinstance(given.get("title"), str):
            given["title"] = {"text": given["title"], "font": {"size": 12}, "standoff": 6}
        base[name] = axis | given
    # Validation copies every array, and takes longer than everything else in drawing a day.
    return go.Figure({"data": traces, "layout": base | layout}, _validate=False)
