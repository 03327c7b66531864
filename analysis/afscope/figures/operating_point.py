"""The detector's precision-recall curve, with where the rules and the controls put it."""

from typing import Any, NamedTuple

import plotly.graph_objects as go

from afscope.figures import style
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import RuleEffects

_CURVE_POINTS = 300
_CONTROL_MARKS = {"threshold": ("Best threshold", "diamond-open"), "duration": ("Best duration", "square-open")}


class _Point(NamedTuple):
    """In percent."""

    sensitivity: float
    precision: float


def operating_point_figure(baseline: Baseline, effects: RuleEffects, height: int = 250) -> go.Figure:
    """Precision against sensitivity, by time, zoomed to where the points are."""

    def point(result: Any) -> _Point:
        """Where anything with `true_positive_s` and `false_positive_s` stands."""
        true_s, called_s = result.true_positive_s, result.true_positive_s + result.false_positive_s
        return _Point(100 * true_s / baseline.truth.af.total, 100 * true_s / called_s if called_s else 100)

    marks = [_mark(point(effects.before), "No rules", "circle-open", style.TRACE)]
    for control in filter(None, effects.controls.values()):
        name, symbol = _CONTROL_MARKS.get(control.name, _CONTROL_MARKS["duration"])
        marks.append(_mark(point(control), name, symbol, style.TRACE))
    marks.append(_mark(point(effects.after), "These rules", "circle", style.SET_ASIDE))
    curves = []
    if baseline.track.graded:
        thinned = baseline.thresholds.iloc[:: max(len(baseline.thresholds) // _CURVE_POINTS, 1)]
        curves.append(_curve([point(row) for row in thinned.itertuples()]))
    return style.figure(
        [*curves, *marks],
        height,
        xaxis={"title": "Sensitivity (%)", "range": _around(marks, "x"), "showgrid": True},
        yaxis={"title": "PPV (%)", "range": _around(marks, "y")},
        showlegend=True,
        legend={"font": {"size": 11}, "x": 1.02, "y": 1},
    )


def _mark(point: _Point, name: str, symbol: str, colour: str) -> style.Trace:
    return {
        "x": [point.sensitivity],
        "y": [point.precision],
        "mode": "markers",
        "name": name,
        "hovertemplate": f"{name}: %{{x:.1f}} %, %{{y:.1f}} %<extra></extra>",
        "marker": {"symbol": symbol, "size": 11, "color": colour, "line": {"width": 1.6, "color": colour}},
    }


def _curve(points: list[_Point]) -> style.Trace:
    return {
        "x": [point.sensitivity for point in points],
        "y": [point.precision for point in points],
        "mode": "lines",
        "line": {"color": style.CONTEXT, "width": 1.5},
        "name": "Every threshold",
        "hoverinfo": "skip",
    }


def _around(marks: list[style.Trace], axis: str) -> list[float]:
    percents = [percent for mark in marks for percent in mark[axis]]
    margin = max(0.6 * (max(percents) - min(percents)), 1.5)
    return [max(min(percents) - margin, -2), min(max(percents) + margin, 100 + margin / 6)]
