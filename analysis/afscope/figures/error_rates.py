"""Figures of where errors concentrate."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array
from afscope.core.text import duration_text, for_plot
from afscope.core.vocabulary import shown
from afscope.figures import style
from afscope.findings.error_counts import ErrorCounts
from afscope.findings.factors import level_text
from afscope.findings.search import NOUNS, ratio_text

_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "x", "cross", "star", "triangle-down")
_CONTEXT_SHADES = ("#B4C2D6", "#3F5678", "#B59B6B", "#7488A6", "#7A5C2E", "#9AA0A6", "#D3C29F", "#55606E")
_MAP_COLOURS = {
    "outcome": style.OUTCOME_COLOURS,
    "label": style.LABEL_COLOURS,
    "beat_label": {
        "normal": style.NOT_AF,
        "premature_atrial": "#C98F3A",
        "premature_ventricular": style.CAUSE_COLOURS["premature_beats"],
    },
}


def rate_column(counts: ErrorCounts, episodes: bool = False) -> tuple[str, str]:
    """The rate that suits these counts, and its name."""
    noun = NOUNS[counts.kind].capitalize()
    if counts.sparse:
        return "errors_per_100_strips", f"{noun} per 100 labelled strips"
    return ("episodes_per_h", f"{noun} per hour") if episodes else ("error_s_per_h", f"{noun}, seconds per hour")


def number_text(value: float) -> str:
    """A rate with two or three digits."""
    return "0" if not value else f"{value:.{0 if value >= 10 else 1 if value >= 0.95 else 2}f}"


def rate_bars(table: pd.DataFrame, labels: list[str], counts: ErrorCounts) -> go.Figure:
    """A bar for each row, with the time at risk beside it."""
    (column, title), rows = rate_column(counts), list(range(len(table)))
    return style.figure(
        [bar_trace(table, column, rows, counts)],
        30 * len(table) + 56,
        xaxis={"range": [0, (table[column].max() or 1) * 1.4], "title": title, "showgrid": True},
        yaxis={
            "tickvals": rows,
            "ticktext": [*map(for_plot, labels)],
            "range": [len(rows) - 0.5, -0.5],
            "showgrid": False,
        },
        margin={"l": 8, "r": 12, "t": 4, "b": 44},
        # The whole row takes a click, however short its bar.
        hovermode="y",
    )


def bar_trace(table: pd.DataFrame, column: str, rows: list[float] | list[int], counts: ErrorCounts) -> style.Trace:
    """A bar at each of `rows`, labelled with its rate and its time at risk."""
    at_risk = (
        [f"{round(x, 1):g} strips" for x in table["strips"]]
        if counts.sparse
        else [*map(duration_text, table["exposure_s"])]
    )
    texts = [f"<b>{number_text(rate)}</b>  ({time})" for rate, time in zip(table[column], at_risk, strict=True)]
    # A rate on little time is drawn paler.
    marker = {
        "color": style.OUTCOME_COLOURS[counts.kind],
        "opacity": np.where(table["exposure_s"] < 10 * counts.burst_s, 0.45, 1),
    }
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": table[column].to_numpy(),
        "y": rows,
        "marker": marker,
        "text": texts,
        "width": 0.68,
    }
    return bars | {
        "textposition": "outside",
        "cliponaxis": False,
        "textfont": {"size": 11},
        "hoverinfo": "none",
        "constraintext": "none",
        # Without these, Plotly fails on a click when opacity varies between the bars.
        "selected": {"marker": {"opacity": 1}},
        "unselected": {"marker": {"opacity": 0.45}},
    }


def interval_text(low: float, high: float) -> str:
    """A ratio's interval in brackets, or nothing where it has none."""
    return "" if np.isnan(low) else f" ({ratio_text(low)} to {ratio_text(high)})"


def ratio_plot(table: pd.DataFrame, baseline: str, kind: str) -> go.Figure:
    """Each row's rate over that of the row named `baseline`, with its 95 % interval."""
    names = ("pooled_ci_low", "pooled_ratio", "pooled_ci_high")
    low, ratio, high = (np.clip(table[name].to_numpy(), 0.02, 300) for name in names)
    rows = np.arange(len(table))
    texts = [
        "baseline"
        if row.baseline
        else f"<b>{ratio_text(row.pooled_ratio)}</b>{interval_text(row.pooled_ci_low, row.pooled_ci_high)}"
        for row in table.itertuples()
    ]
    colours = np.where(table["pooled_ci_low"] > 1, style.OUTCOME_COLOURS[kind], style.CONTEXT)
    whiskers = {
        "type": "data",
        "array": high - ratio,
        "arrayminus": ratio - low,
        "color": style.CONTEXT,
        "width": 0,
        "thickness": 1.5,
    }
    points = {"x": ratio, "y": rows, "mode": "markers", "marker": {"color": colours, "size": 9}, "error_x": whiskers}
    one = {
        "x": [1, 1],
        "y": [-0.5, len(rows) - 0.5],
        "mode": "lines",
        "line": {"color": style.CONTEXT, "width": 1, "dash": "dot"},
    }
    return style.figure(
        [one | {"hoverinfo": "skip"}, points | {"hoverinfo": "none"}],
        30 * len(table) + 56,
        xaxis={
            "type": "log",
            "range": [-1.8, 2.55],
            "tickvals": [0.1, 1, 10, 100],
            "ticktext": ["0.1", "1", "10", "100"],
        }
        | {"title": f"Times the rate of “{for_plot(baseline)}” (95 % interval)", "showgrid": True},
        yaxis={
            "tickvals": rows,
            "ticktext": texts,
            "side": "right",
            "range": [len(rows) - 0.5, -0.5],
            "showgrid": False,
        },
        margin={"l": 8, "r": 12, "t": 4, "b": 44},
    )


def heat_map(table: pd.DataFrame, down: str, across: str, counts: ErrorCounts) -> go.Figure:
    """The rate for each pair of values. A marker on each cell, in the table's order, makes it clickable."""
    column, title = rate_column(counts)
    ys, xs = (
        [level for level in counts.cells[name].cat.categories if (table[name] == level).any()]
        for name in (down, across)
    )
    rates = table.pivot(index=down, columns=across, values=column).reindex(index=ys, columns=xs)
    colour, solid = style.OUTCOME_COLOURS[counts.kind], table[table["exposure_s"] >= 10 * counts.burst_s]
    cells: style.Trace = {
        "type": "heatmap",
        "z": rates.to_numpy(),
        "xgap": 2,
        "ygap": 2,
        "zmin": 0,
        "hoverinfo": "skip",
    }
    cells |= {
        "zmax": (solid if len(solid) else table)[column].max() or 1,
        "colorscale": [[0, style.faded(colour, 0.05)], [1, style.faded(colour, 0.8)]],
    }
    cells |= {
        "colorbar": {
            "title": {"text": title, "side": "right", "font": {"size": 11}},
            "thickness": 10,
            "outlinewidth": 0,
        }
    }
    texts = [
        f"<b>{number_text(r)}</b><br>({duration_text(s)})"
        for r, s in zip(table[column], table["exposure_s"], strict=True)
    ]
    marks: style.Trace = {
        "x": [*map(xs.index, table[across])],
        "y": [*map(ys.index, table[down])],
        "mode": "markers+text",
        "text": texts,
    }
    marks |= {
        "marker": {"size": 40, "symbol": "square", "color": style.CLEAR},
        "hoverinfo": "none",
        "textfont": {"size": 11},
    }
    axes = [
        {
            "tickvals": list(range(len(levels))),
            "ticktext": [for_plot(level_text(name, x)) for x in levels],
            "showgrid": False,
        }
        for name, levels in ((across, xs), (down, ys))
    ]
    return style.figure(
        [cells, marks],
        max(48 * len(ys) + 40, 240),
        xaxis=axes[0] | {"side": "top", "range": [-0.5, len(xs) - 0.5]},
        yaxis=axes[1] | {"range": [len(ys) - 0.5, -0.5]},
        hoverdistance=60,
    )


def lengths_figure(counts: ErrorCounts) -> go.Figure:
    """Wrong episodes by length, split by whether a context change came with them, beside true episodes."""
    table, colour = counts.lengths, style.OUTCOME_COLOURS[counts.kind]
    noun = {"false_positive": "False", "missed": "Missed", "detection": "Detected"}[counts.kind]
    bar = {"type": "bar", "x": table["length"].tolist(), "hovertemplate": "%{y}<extra>%{fullData.name}</extra>"}
    traces = [
        bar
        | {
            "y": table["episodes"] - table["at_a_change"],
            "base": table["at_a_change"],
            "name": f"{noun}, at other times",
        }
        | {"offsetgroup": "a", "marker": {"color": style.faded(colour, 0.4)}},
        bar
        | {
            "y": table["at_a_change"],
            "name": f"{noun}, at a context change",
            "offsetgroup": "a",
            "marker": {"color": colour},
        },
    ]
    if counts.kind == "false_positive":
        traces.append(
            bar
            | {
                "y": table["true_episodes"],
                "name": "True",
                "offsetgroup": "b",
                "marker": {"color": style.TRUE_POSITIVE},
            }
        )
    return style.figure(
        traces,
        300,
        xaxis={"title": "Length of the episode", "type": "category"},
        yaxis={"title": "Episodes"},
        showlegend=True,
        barmode="group",
    )


def profile_figure(counts: ErrorCounts) -> go.Figure:
    """The error rate in the minutes around each kind of context change."""
    scale, colour = 100 if counts.sparse else 3600, style.OUTCOME_COLOURS[counts.kind]
    traces = [
        {
            "x": rows["lag_s"] + 5,
            "y": scale * rows["error_s"] / rows["exposure_s"].where(rows["exposure_s"] > 0),
            "mode": "lines",
        }
        | {
            "name": f"{shown(change)} ({rows['changes'].iloc[0]:,})",
            "line": {"color": colour, "dash": dash, "width": 2},
            "hoverinfo": "skip",
        }
        for (change, rows), dash in zip(
            counts.profiles.groupby("change", sort=False), ("solid", "dash", "dot"), strict=True
        )
        if rows["exposure_s"].any()
    ]
    overall = scale * counts.totals["error_s"] / counts.totals["exposure_s"]
    traces.append(
        {
            "x": [-180, 180],
            "y": [overall] * 2,
            "mode": "lines",
            "name": "All time",
            "line": {"color": style.CONTEXT, "width": 1},
            "hoverinfo": "skip",
        }
    )
    return style.figure(
        traces,
        300,
        xaxis={
            "title": "Seconds from the change",
            "dtick": 60,
            "zeroline": True,
            "zerolinecolor": style.CONTEXT,
            "range": [-180, 180],
        },
        yaxis={"title": rate_column(counts)[1], "rangemode": "tozero"},
        showlegend=True,
    )


def morphology_map(places: Array, groups: pd.Series) -> go.Figure:
    """Frames on their t-SNE map. Each point carries its row number, for a lasso to pick up."""
    colours, traces = _MAP_COLOURS.get(str(groups.name), {}), []
    words = groups.astype("str").fillna("unknown")
    words = words.where(words.isin(words.value_counts().index[: len(_SYMBOLS) - 1]), "all others")
    for number, word in enumerate(words.value_counts().index):
        rows = np.flatnonzero(words == word)
        colour = colours.get(word, style.UNREADABLE if colours else _CONTEXT_SHADES[number])
        marker = {"color": colour.replace("0.32", "0.7"), "symbol": _SYMBOLS[number], "size": 7}
        traces.append(
            {
                "x": places[rows, 0],
                "y": places[rows, 1],
                "customdata": rows[:, None].tolist(),
                "mode": "markers",
                "marker": marker,
            }
            | {"name": for_plot(word if groups.name == "subject" else shown(word)), "hoverinfo": "name"}
        )
    hidden = {"visible": False, "fixedrange": False}
    return style.figure(traces, 430, xaxis=dict(hidden), yaxis=hidden, showlegend=True, dragmode="lasso")
