"""SHAP figures: the waterfall of one moment, the beeswarm and dependence plot of many, and the context's part."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array, sigmoid
from afscope.core.text import count_text, for_plot, percent_text, signed_text
from afscope.core.vocabulary import shown
from afscope.ecg.glossary import term
from afscope.explain.groups import Contribution
from afscope.explain.moment import Explanation
from afscope.explain.surrogate.explanation import SurrogateExplanation
from afscope.figures import style

_TICK_PROBABILITIES = (0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
_TICKS = [(math.log(p / (1 - p)), f"{100 * p:g} %") for p in _TICK_PROBABILITIES]
_FIRST_ROW, _LAST_ROW = "A typical window", "Here"
# The axis always reaches down to 10 % and up to 50 %, so that a small push looks small.
_SHOWN_FROM_LOG_ODDS = -2.3
_ROOM_FOR_LABEL_LOG_ODDS = 1.6
_MOST_GROUPS, _SMALLER_GROUPS = 7, "Smaller groups"
# A bar shorter than this rounds to nothing.
_FAINTEST_LOG_ODDS = 0.05
# An arrow's head, as a share of the axis.
_HEAD_SHARE = 0.035


class _Bar(NamedTuple):
    """A row of the waterfall: a group, or one of the features of the group that is open."""

    label: str
    start: float
    shap: float
    group: str
    meaning: str = ""
    is_feature: bool = False


def has_bars(explanation: Explanation | SurrogateExplanation) -> bool:
    """Whether a waterfall would show anything."""
    return any(abs(group.shap) >= _FAINTEST_LOG_ODDS for group in explanation.groups)


def waterfall_figure(explanation: Explanation | SurrogateExplanation, height: int = 230) -> go.Figure:
    """From the usual score to this one, a group at a time. The axis is linear in log-odds."""
    bars = [bar for bar in _waterfall_bars(explanation, 1) if not bar.is_feature]
    first, last = explanation.base_log_odds, explanation.log_odds
    span = _span(first, bars)
    ends = {"x": [first, last], "y": [0, len(bars) + 1], "mode": "markers+text", "hoverinfo": "skip"}
    ends |= {"text": [percent_text(p, 0) for p in sigmoid(np.array([first, last]))], "textposition": "middle right"}
    ends |= {"marker": {"color": style.TRACE, "size": 8}, "cliponaxis": False}
    texts = [signed_text(bar.shap, 1) for bar in bars]
    arrows = _arrows(bars, texts, span, _raising_colour(explanation))
    labels = [_FIRST_ROW, *(f"<b>{for_plot(bar.label)}</b>" for bar in bars), f"<b>{_LAST_ROW}</b>"]
    return style.figure(
        [_connectors(bars, last), *arrows, ends],
        height,
        xaxis={"tickvals": [log_odds for log_odds, _ in _TICKS], "ticktext": [text for _, text in _TICKS]}
        | {"range": list(span), "tickangle": 0, "showgrid": True},
        yaxis={"tickvals": list(range(len(labels))), "ticktext": labels}
        | {"range": [len(labels) - 0.5, -0.5], "showgrid": False},
    )


def waterfall_data(explanation: Explanation | SurrogateExplanation, most: int = 6) -> dict[str, Any] | None:
    """The waterfall for the browser to draw, with each group's `most` largest features; None if it has no bars."""
    if not has_bars(explanation):
        return None

    def end(label: str, log_odds: float) -> dict[str, Any]:
        return {"label": label, "start": log_odds, "text": percent_text(float(sigmoid(np.array(log_odds))), 0)}

    bars, raises = _waterfall_bars(explanation, most), _raising_colour(explanation)
    arrows = [
        bar._asdict()
        | {"end": bar.start + bar.shap, "text": signed_text(bar.shap, 1)}
        | {"tip": f"{bar.shap:+.2f} log-odds. {bar.meaning}", "colour": raises if bar.shap > 0 else style.CONTEXT}
        for bar in bars
    ]
    return {
        "rows": [end(_FIRST_ROW, explanation.base_log_odds), *arrows, end(_LAST_ROW, explanation.log_odds)],
        "span": _span(explanation.base_log_odds, bars),
        "ticks": _TICKS,
    }


def _span(first: float, bars: list[_Bar]) -> tuple[float, float]:
    reached = [first, *(bar.start + bar.shap for bar in bars)]
    low, high = min(*reached, _SHOWN_FROM_LOG_ODDS) - 0.3, max(*reached, 0)
    return low, high + max(_ROOM_FOR_LABEL_LOG_ODDS, (high - low) / 6)


def _raising_colour(explanation: Explanation | SurrogateExplanation) -> str:
    of_context = isinstance(explanation, Explanation) and explanation.model == "context"
    return style.FALSE_POSITIVE if of_context else style.AF


def _waterfall_bars(explanation: Explanation | SurrogateExplanation, most: int) -> list[_Bar]:
    """Each group, followed by its features. Of too many groups, the smallest share a bar and follow that."""
    bars, start, groups = [], explanation.base_log_odds, explanation.groups
    named = groups if len(groups) <= _MOST_GROUPS else groups[: _MOST_GROUPS - 1]
    for group in named:
        members = explanation.members(group.group)
        bars.append(_Bar(group.group, start, group.shap, group.group, count_text(len(members), "feature")))
        bars += _feature_bars(members, start, most)
        start += group.shap
    if rest := groups[len(named) :]:
        bars.append(_Bar(_SMALLER_GROUPS, start, sum(group.shap for group in rest), _SMALLER_GROUPS))
    for group in rest:
        bars.append(_Bar(group.group, start, group.shap, _SMALLER_GROUPS, is_feature=True))
        start += group.shap
    return bars


def _feature_bars(members: list[Contribution], start: float, most: int) -> list[_Bar]:
    """More than `most` features are named if need be, so that the remainder is never the longest bar."""
    largest = members[0]
    while abs(sum(part.shap for part in members[most:])) > abs(largest.shap) or len(members) == most + 1:
        most += 1
    bars = []
    for part in members[:most]:
        label = f"{part.feature}: {part.value_text}"
        bars.append(_Bar(label, start, part.shap, part.group, part.meaning, is_feature=True))
        start += part.shap
    if rest := members[most:]:
        label, shap = f"{len(rest)} more in this group", sum(part.shap for part in rest)
        bars.append(_Bar(label, start, shap, largest.group, "Its other features together.", is_feature=True))
    return bars


def _connectors(bars: list[_Bar], last: float) -> style.Trace:
    """A line from the end of each group's bar to the start of the next."""
    stops = [(row, bar.start) for row, bar in enumerate(bars, 1)] + [(len(bars) + 1, last)]
    rows = [0, *(row for row, _ in stops)]
    path = {"x": np.repeat([log_odds for _, log_odds in stops], 2), "y": np.repeat(rows, 2)[1:-1]}
    return path | {"mode": "lines", "line": {"color": style.CONTEXT, "width": 0.7}, "hoverinfo": "skip"}


def _arrows(bars: list[_Bar], texts: list[str], span: tuple[float, float], raises: str) -> list[style.Trace]:
    """An arrow for each bar from row 1 on, and its signed value. Not everyone can tell the two colours apart."""
    traces: list[style.Trace] = []
    for row, bar in enumerate(bars, 1):
        tip, half = bar.start + bar.shap, 0.36
        neck = tip - math.copysign(min(abs(bar.shap), _HEAD_SHARE * (span[1] - span[0])), bar.shap)
        outline = {"x": [bar.start, neck, tip, neck, bar.start], "y": [row + half * side for side in (-1, -1, 0, 1, 1)]}
        colour = raises if bar.shap > 0 else style.CONTEXT
        traces.append(outline | {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"})
    labels = {"x": [bar.start + max(bar.shap, 0) for bar in bars], "y": list(range(1, len(bars) + 1))}
    labels |= {"mode": "text", "text": [f" {text}" for text in texts], "textposition": "middle right"}
    return [*traces, labels | {"textfont": {"size": 11}, "cliponaxis": False, "hoverinfo": "skip"}]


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


def pushes_figure(shares: Mapping[str, float]) -> go.Figure:
    """Each reason's share of the push towards AF, over many windows. Keys are the names to show."""
    bars = [_Bar(for_plot(name), 0, share, name) for name, share in shares.items()]
    signs = ["" if not round(100 * bar.shap) else "+" if bar.shap > 0 else "−" for bar in bars]
    texts = [sign + percent_text(abs(bar.shap), 0) for sign, bar in zip(signs, bars, strict=True)]
    span = (0, 1.25 * max(shares.values()))
    return style.figure(
        _arrows(bars, texts, span, style.AF),
        20 + 28 * len(bars),
        xaxis={"visible": False, "range": list(span)},
        yaxis={"tickvals": list(range(1, len(bars) + 1)), "ticktext": [bar.label for bar in bars]}
        | {"range": [len(bars) + 0.5, 0.5], "showgrid": False},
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
