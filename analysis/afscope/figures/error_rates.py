"""Figures of where errors concentrate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.grid import WINDOW_S
from afscope.core.text import duration_text, for_plot, rate_text
from afscope.core.vocabulary import CHANGES, shown
from afscope.figures import style
from afscope.findings.error_counts import AT_RISK, NOUNS, ErrorCounts
from afscope.findings.factors import NEAR, level_text
from afscope.findings.finding import ratio_text
from afscope.findings.rates import crossed

# A rate is drawn paler, and does not set the colour scale, when its time at risk holds fewer bursts of error than this.
_SOLID_FROM_BURSTS = 10
_RATIOS_DRAWN = (0.02, 300)
_PROFILE_REACH_S = 180
_PERCENT = "error_percent"
_PANEL_LABEL_PX = 104


def rate_column(counts: ErrorCounts, episodes: bool = False) -> tuple[str, str]:
    """The rate that suits these counts, and its name."""
    noun = NOUNS[counts.kind].capitalize()
    if episodes and not counts.sparse:
        return "episodes_per_h", f"{noun} per hour"
    return _PERCENT, f"{noun}, % of the {'labelled strips' if counts.sparse else AT_RISK[counts.kind]}"


def value_text(column: str, value: float) -> str:
    """A value of a `rate_column`. A percentage reads as it does in the findings."""
    return rate_text(value / 100) if column == _PERCENT else number_text(value)


def number_text(value: float) -> str:
    """A rate with two or three digits."""
    if not value:
        return "0"
    if value >= 10:
        return f"{value:.0f}"
    return f"{value:.1f}" if value >= 0.95 else f"{value:.2f}"


def _is_solid(table: pd.DataFrame, counts: ErrorCounts) -> pd.Series:
    return table["exposure_s"] >= _SOLID_FROM_BURSTS * counts.burst_s


def rate_bars(table: pd.DataFrame, labels: list[str], counts: ErrorCounts) -> go.Figure:
    """A bar for each row, with the time at risk beside it."""
    (column, title), rows = rate_column(counts), list(range(len(table)))
    return style.figure(
        [_bar_trace(table, column, rows, counts)],
        30 * len(table) + 56,
        xaxis={"range": [0, (table[column].max() or 1) * 1.4], "title": title, "showgrid": True}
        | ({"tickvals": list(range(0, 101, 20))} if column == _PERCENT and table[column].max() > 70 else {}),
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


def _bar_trace(table: pd.DataFrame, column: str, rows: list[float] | list[int], counts: ErrorCounts) -> style.Trace:
    """A bar at each of `rows`, labelled with its rate and its time at risk."""
    if counts.sparse:
        at_risk = [f"{round(strips, 1):g} strips" for strips in table["strips"]]
    else:
        at_risk = [duration_text(seconds) for seconds in table["exposure_s"]]
    return {
        "type": "bar",
        "orientation": "h",
        "x": table[column].to_numpy(),
        "y": rows,
        "width": 0.68,
        "marker": {"color": style.OUTCOME_COLOURS[counts.kind], "opacity": np.where(_is_solid(table, counts), 1, 0.45)},
        "text": [
            f"<b>{value_text(column, rate)}</b>  ({time})" for rate, time in zip(table[column], at_risk, strict=True)
        ],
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


def ratio_plot(table: pd.DataFrame, baseline: str, kind: str, same_people: bool) -> go.Figure:
    """Each row's rate over that of the row named `baseline`, with its 95 % interval."""
    names = ("ci_low", "rate_ratio", "ci_high")
    low, ratio, high = (np.clip(table[name].to_numpy(), *_RATIOS_DRAWN) for name in names)
    rows = np.arange(len(table))
    texts = [
        "baseline" if row.baseline else f"<b>{ratio_text(row.rate_ratio)}</b>{interval_text(row.ci_low, row.ci_high)}"
        for row in table.itertuples()
    ]
    colours = np.where(table["ci_low"] > 1, style.OUTCOME_COLOURS[kind], style.CONTEXT)
    whiskers = {
        "type": "data",
        "array": high - ratio,
        "arrayminus": ratio - low,
        "color": style.CONTEXT,
        "width": 0,
        "thickness": 1.5,
    }
    points = {"x": ratio, "y": rows, "mode": "markers", "marker": {"color": colours, "size": 9}, "error_x": whiskers}
    whose = "in the same people " if same_people else ""
    one = {
        "x": [1, 1],
        "y": [-0.5, len(rows) - 0.5],
        "mode": "lines",
        "line": {"color": style.CONTEXT, "width": 1, "dash": "dot"},
    }
    return style.figure(
        [one | {"hoverinfo": "skip"}, points | {"hoverinfo": "none"}],
        30 * len(table) + 72,
        xaxis={
            "type": "log",
            "range": [-1.8, 2.55],
            "tickvals": [0.1, 1, 10, 100],
            "ticktext": ["0.1", "1", "10", "100"],
            "title": f"Times the rate of “{for_plot(baseline)}”<br>{whose}(95 % interval)",
            "showgrid": True,
        },
        yaxis={
            "tickvals": rows,
            "ticktext": texts,
            "side": "right",
            "range": [len(rows) - 0.5, -0.5],
            "showgrid": False,
        },
        margin={"l": 8, "r": 12, "t": 4, "b": 60},
    )


def heat_map(table: pd.DataFrame, down: str, across: str, counts: ErrorCounts) -> go.Figure:
    """The rate for each pair of values. A marker on each cell, in the table's order, makes it clickable."""
    column, title = rate_column(counts)
    rows, columns = _levels_in(table, down, counts), _levels_in(table, across, counts)
    colour, solid = style.OUTCOME_COLOURS[counts.kind], table[_is_solid(table, counts)]
    cells = {
        "type": "heatmap",
        "z": table.pivot(index=down, columns=across, values=column).reindex(index=rows, columns=columns).to_numpy(),
        "zmin": 0,
        "zmax": (solid if len(solid) else table)[column].max() or 1,
        "xgap": 2,
        "ygap": 2,
        "colorscale": [[0, style.faded(colour, 0.05)], [1, style.faded(colour, 0.8)]],
        "colorbar": {
            "title": {"text": title, "side": "right", "font": {"size": 11}},
            "thickness": 10,
            "outlinewidth": 0,
        },
        "hoverinfo": "skip",
    }
    marks = {
        "x": [columns.index(level) for level in table[across]],
        "y": [rows.index(level) for level in table[down]],
        "mode": "markers+text",
        "text": [
            f"<b>{value_text(column, rate)}</b><br>({duration_text(seconds)})"
            for rate, seconds in zip(table[column], table["exposure_s"], strict=True)
        ],
        "textfont": {"size": 11},
        "marker": {"size": 40, "symbol": "square", "color": style.CLEAR},
        "hoverinfo": "none",
    }
    return style.figure(
        [cells, marks],
        max(48 * len(rows) + 40, 240),
        xaxis=_axis_of_levels(across, columns) | {"side": "top", "range": [-0.5, len(columns) - 0.5]},
        yaxis=_axis_of_levels(down, rows) | {"range": [len(rows) - 0.5, -0.5]},
        hoverdistance=60,
    )


def _levels_in(table: pd.DataFrame, factor: str, counts: ErrorCounts) -> list[str]:
    return [level for level in counts.cells[factor].cat.categories if (table[factor] == level).any()]


def _axis_of_levels(factor: str, levels: list[str]) -> style.Trace:
    texts = [for_plot(level_text(factor, level)) for level in levels]
    return {"tickvals": list(range(len(levels))), "ticktext": texts, "showgrid": False}


def lengths_figure(counts: ErrorCounts) -> go.Figure:
    """Wrong episodes by length, split by whether a context change came with them, beside true episodes."""
    table, colour = counts.lengths, style.OUTCOME_COLOURS[counts.kind]
    noun = {"false_positive": "False", "missed": "Missed", "detection": "Detected"}[counts.kind]

    def bars(name: str, episodes: pd.Series, fill: str, group: str) -> style.Trace:
        return {
            "type": "bar",
            "name": name,
            "x": table["length"].tolist(),
            "y": episodes,
            "offsetgroup": group,
            "marker": {"color": fill},
            "hovertemplate": "%{y}<extra>%{fullData.name}</extra>",
        }

    at_a_change = table["at_a_change"]
    elsewhere = bars(f"{noun}, at other times", table["episodes"] - at_a_change, style.faded(colour, 0.4), "wrong")
    traces = [elsewhere | {"base": at_a_change}, bars(f"{noun}, at a context change", at_a_change, colour, "wrong")]
    if counts.kind == "false_positive":
        traces.append(bars("True", table["true_episodes"], style.TRUE_POSITIVE, "true"))
    return style.figure(
        traces,
        300,
        xaxis={"title": "Length", "type": "category"},
        yaxis={"title": "Missed stretches" if counts.kind == "missed" else "Calls"},
        showlegend=True,
        barmode="group",
    )


def profile_figure(counts: ErrorCounts) -> go.Figure:
    """The error rate in the minutes around each kind of context change."""
    line: style.Trace = {"mode": "lines", "hoverinfo": "skip"}
    traces = []
    changes = counts.profiles.groupby("change", sort=False)
    for (change, rows), dash in zip(changes, ("solid", "dash", "dot"), strict=True):
        if not rows["exposure_s"].any():
            continue
        rates = 100 * rows["error_s"] / rows["exposure_s"].where(rows["exposure_s"] > 0)
        name = f"{shown(change)} ({rows['changes'].iloc[0]:,})"
        look = {"color": style.OUTCOME_COLOURS[counts.kind], "dash": dash, "width": 2}
        traces.append(line | {"x": rows["lag_s"] + WINDOW_S / 2, "y": rates, "name": name, "line": look})
    span, overall = (
        [-_PROFILE_REACH_S, _PROFILE_REACH_S],
        100 * counts.totals["error_s"] / counts.totals["exposure_s"],
    )
    look = {"color": style.CONTEXT, "width": 1}
    traces.append(line | {"x": span, "y": [overall, overall], "name": "All time", "line": look})
    zero_line = {"zeroline": True, "zerolinecolor": style.CONTEXT}
    return style.figure(
        traces,
        300,
        xaxis={"title": "Seconds from the change", "dtick": 60, "range": span} | zero_line,
        yaxis={"title": rate_column(counts)[1], "rangemode": "tozero"},
        showlegend=True,
    )


# The rates that stand beside a day's timeline.


def context_panels(before: ErrorCounts, after: ErrorCounts) -> go.Figure | None:
    """Rates by activity, posture and context change, before and after rules. None where all three are unknown."""
    earlier, rows = _panel_rows(before), _panel_rows(after)
    if earlier is None or rows is None:
        return None
    column, _ = rate_column(after, episodes=True)
    places = rows["row"].tolist()
    was, now = earlier[column].to_numpy(), rows[column].to_numpy()
    kept = _bar_trace(rows, column, places, after)
    texts = [
        text if old == new else f"{value_text(column, old)} → {text}"
        for old, new, text in zip(was, now, kept["text"], strict=True)
    ]
    whole = kept | {"x": np.maximum(was, now), "text": texts, "marker": kept["marker"] | {"color": style.SET_ASIDE}}
    heading = {
        "x": 0,
        "xref": "paper",
        "xshift": -_PANEL_LABEL_PX,
        "xanchor": "left",
        "showarrow": False,
        "borderpad": 0,
    }
    axis = {"tickvals": places, "ticktext": rows["label"].tolist(), "range": [places[-1] + 0.6, -0.6]}
    return style.figure(
        [whole, kept | {"textposition": "none"}],
        18 * places[-1] + 30,
        barmode="overlay",
        xaxis={"range": [0, whole["x"].max() or 1], "visible": False},
        yaxis=axis | {"showgrid": False, "automargin": False},
        margin={"l": _PANEL_LABEL_PX, "r": 128, "t": 2, "b": 2},
        annotations=[
            heading | {"text": title, "y": first - 1, "font": {"size": 12, "weight": 600}}
            for title, first in rows.groupby("panel")["row"].min().items()
        ],
    )


def _panel_rows(counts: ErrorCounts) -> pd.DataFrame | None:
    panels = {f"By {name}": _labelled(crossed(counts, [name]), name) for name in ("activity", "posture")}
    near = []
    for change in CHANGES:
        rates = crossed(counts, [change])
        near.append(rates[rates[change] == NEAR].assign(label=shown(change)))
    steady = counts.cells[(counts.cells[list(CHANGES)] != NEAR).all(axis=1)].assign(label="No change")
    if any(map(len, near)):
        panels["Within 30 s of a change"] = pd.concat([*near, crossed(replace(counts, cells=steady), ["label"])])
    tables, depth = [], 0.0
    for title, table in panels.items():
        if len(table):
            tables.append(table.assign(panel=title, row=depth + 1 + np.arange(len(table))))
            depth += len(table) + 1.4
    return pd.concat(tables) if tables else None


def _labelled(table: pd.DataFrame, factor: str) -> pd.DataFrame:
    return table.assign(label=[level_text(factor, level) for level in table[factor]])
