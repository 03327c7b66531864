"""One palette, with one meaning for each colour. The hues are Okabe and Ito's, and read on light and dark alike.

The dashboard's scripts and stylesheet take their colours and widths from here too.
"""

from typing import Any

import plotly.graph_objects as go

from afscope.core.causes import CAUSES


def faded(colour: str, opacity: float) -> str:
    """A "#RRGGBB" colour, partly see-through."""
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


GREY = "#8794A6"
AF = "#C8609F"
POSSIBLE_AF = "#E9B3D3"
TRUE_POSITIVE = "#009E73"
FALSE_POSITIVE = "#D55E00"
MISSED = "#2B86CC"
SET_ASIDE = CAUSES["set_aside"].colour
OTHER_RHYTHM = CAUSES["other_rhythm"].colour
FLUTTER = "#D9CB2B"
NOT_AF = faded(GREY, 0.32)
UNREADABLE = "#5B5F66"
CONTEXT = "#7488A6"
# Under deuteranopia AF turns the same blue-grey as CONTEXT, so the lanes below it are lighter and warmer.
CONTEXT_LANE = "#B3AA94"
MOVING = "#A08A50"
TRACE = "#6B7A90"
# ECG and unreadable time are drawn in the colour of text: a page swaps INK and UNREADABLE for its theme's.
INK = "#1D2733"
UNREADABLE_OPACITY = 0.7
ECG_PAPER = "#D67878"
# The letters on premature and false beats: a violet that small letters can be read in on light and dark.
BEAT_MARK = "#8F5FE8"
# What an edit of the signal changed.
EDITED = "#0B8F9E"
# The time on which two detectors differ, or agree.
FIRST_ONLY, BOTH, SECOND_ONLY = "#3E9BB0", "#9AA5B4", "#C98A2B"
# Buttons and links. That of the dark theme is light enough for text, and so too light behind white text.
PRIMARY, PRIMARY_ON_DARK, BUTTON_ON_DARK = "#3F5678", "#6F8DBA", "#4F6F9F"
GRID = faded(GREY, 0.2)
FAINT = faded(GREY, 0.09)
HATCH = faded(GREY, 0.75)
CLEAR = "rgba(0,0,0,0)"

LABEL_COLOURS = {"af": AF, "flutter": FLUTTER, "normal": NOT_AF, "other": OTHER_RHYTHM, "noise": UNREADABLE}
OUTCOME_COLOURS = {
    "true_positive": TRUE_POSITIVE,
    "false_positive": FALSE_POSITIVE,
    "missed": MISSED,
    "detection": AF,
    "true_negative": NOT_AF,
}
HATCHED = {"shape": "/", "fgcolor": HATCH, "bgcolor": CLEAR, "size": 6, "solidity": 0.18}
# The widths that figures are laid out for: the first, unless they are told of less.
WIDE_PX, TABLET_PX, PHONE_PX = 1200, 700, 360
# The widest windows that count as a tablet's and a phone's.
TABLET_UP_TO_PX, PHONE_UP_TO_PX = 1100, 640
# A saved PNG has so many pixels for each on the screen, which is over 300 dpi across a page.
PNG_SCALE = 3

Trace = dict[str, Any]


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
