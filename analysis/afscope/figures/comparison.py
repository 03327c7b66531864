"""Figures that set two detectors side by side."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from afscope.core.text import duration_text, for_plot, percent_text
from afscope.figures import style

_SIDE_COLOURS = {"first_only": style.FIRST_ONLY, "both": style.BOTH, "second_only": style.SECOND_ONLY}
_UNITS = (("hours", 3600), ("minutes", 60), ("seconds", 1))


def overlap_bars(table: pd.DataFrame, labels: list[str], sides: dict[str, str], title: str) -> go.Figure:
    """A bar for each row of a table from an `Overlap`, stacked from the time of the `sides`, which are named so."""
    longest_s = table[[f"{side}_s" for side in sides]].sum(axis=1).max()
    unit, unit_s = next((unit for unit in _UNITS if longest_s >= 3 * unit[1]), _UNITS[-1])
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": for_plot(name),
            "x": table[f"{side}_s"].to_numpy() / unit_s,
            "y": list(range(len(table))),
            "width": 0.68,
            "marker": {"color": _SIDE_COLOURS[side]},
            "hovertext": [f"{for_plot(name)}: {duration_text(seconds)}" for seconds in table[f"{side}_s"]],
            "hoverinfo": "text",
        }
        for side, name in sides.items()
    ]
    return _by_row(traces, labels, {"title": f"{title}, {unit}"}, barmode="stack")


def rate_pairs(table: pd.DataFrame, labels: list[str], names: tuple[str, str], title: str) -> go.Figure:
    """The two detectors' rates in each row, joined by a line."""
    rows = list(range(len(table)))
    link = {
        "type": "scatter",
        "mode": "lines",
        "x": [
            x for pair in zip(100 * table["first_rate"], 100 * table["second_rate"], strict=True) for x in (*pair, None)
        ],
        "y": [y for row in rows for y in (row, row, None)],
        "line": {"color": style.NOT_AF, "width": 4},
        "hoverinfo": "skip",
        "showlegend": False,
    }
    dots = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": for_plot(name),
            "x": 100 * table[f"{role}_rate"].to_numpy(),
            "y": rows,
            # The first is the larger, so that it still shows where the two are level.
            "marker": {"color": _SIDE_COLOURS[f"{role}_only"], "size": size, "symbol": symbol},
            "cliponaxis": False,
            "hovertext": [
                f"{for_plot(name)}: {percent_text(rate)}; it could read {percent_text(readable)}"
                for rate, readable in zip(table[f"{role}_rate"], table[f"{role}_readable"], strict=True)
            ],
            "hoverinfo": "text",
        }
        for role, name, size, symbol in (("first", names[0], 13, "circle"), ("second", names[1], 10, "diamond"))
    ]
    return _by_row([link, *dots], labels, {"title": f"{title}, %"})


def _by_row(traces: list[style.Trace], labels: list[str], xaxis: dict[str, Any], **layout: Any) -> go.Figure:
    drawn = style.figure(
        traces,
        26 * len(labels) + 84,
        xaxis=xaxis | {"rangemode": "tozero", "showgrid": True},
        yaxis={
            "tickvals": list(range(len(labels))),
            "ticktext": [*map(for_plot, labels)],
            "range": [len(labels) - 0.5, -0.5],
            "showgrid": False,
        },
        margin={"l": 8, "r": 12, "t": 28, "b": 44},
        showlegend=True,
        # The whole row takes a click, however short its bar.
        hovermode="y",
        **layout,
    )
    return drawn.update_layout(legend={"traceorder": "normal", "itemclick": False, "itemdoubleclick": False})
