"""SHAP figures: the waterfall of one moment, the beeswarm and dependence plot of many, and the context's part."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array, sigmoid
from afscope.core.text import for_plot, percent_text
from afscope.core.vocabulary import shown
from afscope.ecg.glossary import term
from afscope.explain.moment import Explanation
from afscope.figures import style

_TICK_PROBABILITIES = (0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)


def waterfall_figure(explanation: Explanation, most: int = 6, height: int = 230) -> go.Figure:
    """From the usual score to this one, a feature at a time. The axis is linear in log-odds."""
    named, rest = explanation.contributions[:most], explanation.contributions[most:]
    labels = [for_plot(f"{part.feature}: ") + f"<b>{for_plot(part.value_text)}</b>" for part in named]
    steps, meanings = [part.shap for part in named], [for_plot(part.meaning) for part in named]
    if rest:
        labels, steps = [*labels, f"{len(rest)} smaller reasons"], [*steps, sum(part.shap for part in rest)]
        meanings.append("All other features together.")
    ends = explanation.base_log_odds + np.cumsum([0, *steps])
    raises = style.AF if explanation.model == "detector" else style.FALSE_POSITIVE
    rows = np.arange(1, len(steps) + 1)
    bars: style.Trace = {"type": "bar", "orientation": "h", "y": rows, "x": steps, "base": ends[:-1], "width": 0.62}
    bars |= {"marker": {"color": [raises if step > 0 else style.CONTEXT for step in steps]}, "hoverinfo": "text"}
    bars |= {"hovertext": [f"{step:+.2f} log-odds<br>{meaning}" for step, meaning in zip(steps, meanings, strict=True)]}
    path = {
        "x": np.repeat(ends, 2),
        "y": np.repeat(np.arange(len(ends) + 1), 2)[1:-1],
        "mode": "lines",
        "hoverinfo": "skip",
    }
    points = {"x": ends[[0, -1]], "y": [0, len(ends)], "mode": "markers+text", "hoverinfo": "skip", "cliponaxis": False}
    points |= {"text": [percent_text(p, 0) for p in sigmoid(ends[[0, -1]])], "textposition": "middle right"}
    chances = np.array(_TICK_PROBABILITIES)
    return style.figure(
        [
            path | {"line": {"color": style.CONTEXT, "width": 0.7}},
            bars,
            points | {"marker": {"color": style.TRACE, "size": 8}},
        ],
        height,
        xaxis={
            "tickvals": np.log(chances / (1 - chances)),
            "ticktext": [f"{100 * p:g} %" for p in chances],
            "showgrid": True,
        }
        | {"range": [min(ends.min(), -2.3) - 0.3, max(ends.max(), 0) + 1.6], "tickangle": 0},
        yaxis={"tickvals": list(range(len(ends) + 1)), "ticktext": ["A typical window", *labels, "<b>Here</b>"]}
        | {"range": [len(ends) + 0.5, -0.5], "showgrid": False},
    )


def beeswarm_figure(values: pd.DataFrame, outcomes: pd.Series, features: list[str], height: int = 420) -> go.Figure:
    """Each feature's SHAP values, with one outcome above its line and the other below."""
    traces = []
    for side, outcome in zip((-1, 1), outcomes.unique(), strict=False):
        mine = values[outcomes == outcome]
        x = np.concatenate([mine[name].to_numpy() for name in features])
        y = np.concatenate([row + side * _swarm(mine[name].to_numpy(), np.ptp(x)) for row, name in enumerate(features)])
        traces.append(_points(x, y, outcome, 4))
    return style.figure(
        traces,
        height,
        xaxis={"title": "Push towards AF (log-odds)", "zeroline": True, "zerolinecolor": style.CONTEXT},
        yaxis={"tickvals": list(range(len(features))), "ticktext": [term(name).name for name in features]}
        | {"range": [len(features) - 0.5, -0.5]},
        showlegend=True,
    )


def dependence_figure(measured: pd.Series, values: pd.Series, outcomes: pd.Series, height: int = 360) -> go.Figure:
    """One feature's value against its SHAP value."""
    name, unit, _ = term(str(measured.name))
    traces = [
        _points(measured[outcomes == o].to_numpy(), values[outcomes == o].to_numpy(), o, 6) for o in outcomes.unique()
    ]
    return style.figure(
        traces,
        height,
        xaxis={"title": f"{name} ({unit})" if unit else name},
        yaxis={"title": "Push towards AF (log-odds)", "zeroline": True, "zerolinecolor": style.CONTEXT},
        showlegend=True,
    )


def importance_figure(importance: Mapping[str, float]) -> go.Figure:
    """Each context's share of the context model's SHAP values. Keys are the names to show."""
    shares = list(importance.values())
    bars: style.Trace = {
        "type": "bar",
        "orientation": "h",
        "y": list(range(len(shares))),
        "x": shares,
        "hoverinfo": "skip",
    }
    bars |= {"marker": {"color": style.CONTEXT}, "text": [percent_text(share, 0) for share in shares]}
    return style.figure(
        [bars | {"textposition": "outside", "cliponaxis": False}],
        40 + 26 * len(shares),
        xaxis={"visible": False, "range": [0, 1.2 * max(shares, default=1)]},
        yaxis={
            "tickvals": list(range(len(shares))),
            "ticktext": [*map(for_plot, importance)],
            "autorange": "reversed",
            "showgrid": False,
        },
    )


def _points(x: Array, y: Array, outcome: str, size: int) -> style.Trace:
    marker = {"color": style.OUTCOME_COLOURS[outcome], "size": size, "opacity": 0.65}
    marker["symbol"] = "circle" if outcome == "true_positive" else "diamond"
    place = {"x": x.astype(np.float32), "y": y.astype(np.float32)}
    return place | {"mode": "markers", "name": shown(outcome), "marker": marker, "hoverinfo": "skip"}


def _swarm(values: Array, width: float) -> Array:
    """Offsets that pile up points of nearly the same value."""
    depth = pd.Series(values).groupby(np.round(values / (width or 1) * 90)).cumcount().to_numpy()
    return np.asarray(0.05 + 0.38 * depth / max(depth.max(initial=0), 8))
