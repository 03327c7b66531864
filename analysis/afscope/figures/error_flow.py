"""The answer as pictures: error time by person, and flowing from context to cause to what the rules did."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array
from afscope.core.causes import CAUSE_NAMES, CAUSES
from afscope.core.text import duration_text, for_plot, percent_text
from afscope.figures import style
from afscope.findings.error_counts import CAUSE, FATE, KEPT, ErrorCounts
from afscope.findings.error_shares import SubjectShare
from afscope.findings.factors import factor_text, level_text

HEIGHT_PX = 330
_LEGEND_ROW_PX = 22
MOST_PEOPLE = 10
_MOST_LEVELS = 7
_NODE_WIDTH = 0.035
_NODE_GAP = 0.025
# A thin node still gets this much of the height, for its label.
_LABEL_ROOM = 0.055
_LONGEST_LABEL = 28
_WIDTH_A_LETTER = 0.018
_RIBBON_POINTS = 13
_UNKNOWN, _OTHERS = "\0unknown", "\0others"


@dataclass(frozen=True)
class Part:
    """A node or ribbon that can be clicked. Errors belong to it when each column has one of the listed values."""

    title: str
    values: dict[str, list[str | None]]


def people_figure(counts: ErrorCounts, shares: list[SubjectShare]) -> go.Figure:
    """The subjects with most error time, a bar each, split by cause. A point's `y` is its place in `shares`."""
    leading, rest = shares[:MOST_PEOPLE], shares[MOST_PEOPLE:]
    names = [one.subject for one in leading]
    by_cause = counts.flows.groupby(["subject", CAUSE], observed=True)["error_s"].sum().unstack(fill_value=0)
    rows = by_cause.loc[names].to_numpy()
    labels, totals = [for_plot(name[-22:]) for name in names], [one.error_s for one in leading]
    if rest:
        rows = np.vstack([rows, by_cause.drop(index=names).sum().to_numpy()])
        labels, totals = [*labels, f"{len(rest)} more"], [*totals, sum(one.error_s for one in rest)]
    places, whole = list(range(len(labels))), counts.totals["error_s"]
    bar = {"type": "bar", "orientation": "h", "y": places, "width": 0.68, "hoverinfo": "none"}
    traces: list[style.Trace] = [
        bar | {"x": seconds / whole, "marker": {"color": CAUSES[cause].colour}, "name": CAUSE_NAMES[cause]}
        for cause, seconds in sorted(zip(by_cause, rows.T, strict=True), key=lambda pair: -pair[1].sum())
    ]
    texts = [f" <b>{percent_text(seconds / whole, 0)}</b>  {duration_text(seconds)}" for seconds in totals]
    traces.append(
        {"x": np.array(totals) / whole, "y": places, "mode": "text", "text": texts, "textposition": "middle right"}
        | {"textfont": {"size": 11}, "hoverinfo": "skip", "cliponaxis": False, "showlegend": False}
    )
    return style.figure(
        traces,
        min(HEIGHT_PX, 34 * len(labels) + 16 + _LEGEND_ROW_PX * -(-by_cause.shape[1] // 2)),
        showlegend=True,
        legend={"orientation": "h", "traceorder": "normal", "x": 0, "y": 0, "yanchor": "top", "font": {"size": 11}},
        xaxis={"range": [0, 1.55 * max(totals) / whole], "visible": False},
        yaxis={"tickvals": places, "ticktext": labels, "range": [len(labels) - 0.5, -0.5], "showgrid": False},
        barmode="stack",
        hovermode="y",
    )


def flow_figure(counts: ErrorCounts, context: str | None, rules: str | None) -> tuple[go.Figure, list[Part]]:
    """Ribbons of error time between columns of nodes. `rules` names those whose work the last column shows.

    Each clickable point carries its place in the list of parts.
    """
    columns = [context, CAUSE] if context else [CAUSE]
    if rules:
        columns.append(FATE)
    flows, members = _simplified(counts.flows, columns)
    total_s = float(flows["error_s"].sum())
    sizes = {name: _in_order(flows.groupby(name)["error_s"].sum() / total_s) for name in columns}
    scale = min(_fitting_scale(shares) for shares in sizes.values())
    tops = {name: _tops(shares, scale) for name, shares in sizes.items()}
    drawing = _Drawing(counts.kind, rules or "", members, total_s)
    for place, (left, right) in enumerate(pairwise(columns)):
        leaving, arriving = dict(tops[left]), dict(tops[right])
        # In the nodes' own order, ribbons cross no more than they must.
        links = flows.groupby(list(dict.fromkeys([left, right, CAUSE])))["error_s"].sum().reset_index()
        links = links.sort_values([left, right], key=lambda values: values.map(tops[str(values.name)]))
        for link in links.to_dict("records"):
            height = scale * link["error_s"] / total_s
            ends = leaving[link[left]], arriving[link[right]]
            drawing.ribbon(place, ends, height, {name: link[name] for name in (left, right)}, link["error_s"])
            leaving[link[left]] += height
            arriving[link[right]] += height
    for place, name in enumerate(columns):
        for level, share in sizes[name].items():
            drawing.node(place, tops[name][level], scale * share, name, str(level), share * total_s)
    return drawing.figure(columns), drawing.parts


class _Target(NamedTuple):
    """An invisible point that takes the clicks around it."""

    x: float
    y: float
    part: int
    text: str


class _Drawing:
    def __init__(self, kind: str, rules: str, members: dict[tuple[str, str], list[str | None]], total_s: float) -> None:
        self.kind, self.rules, self.members, self.total_s = kind, rules, members, total_s
        self.parts: list[Part] = []
        # Shapes of one colour make one trace, since Plotly takes its time over each trace.
        self.shapes: dict[str, list[Array]] = defaultdict(list)
        self.labels: list[style.Trace] = []
        self.targets: list[_Target] = []

    def ribbon(
        self, place: int, tops: tuple[float, float], height: float, ends: dict[str, str], error_s: float
    ) -> None:
        along = np.linspace(0, 1, _RIBBON_POINTS)
        x = place + _NODE_WIDTH + along * (1 - _NODE_WIDTH)
        top = tops[0] + (tops[1] - tops[0]) * (1 - np.cos(np.pi * along)) / 2
        colour = style.faded(CAUSES[ends[CAUSE]].colour, 0.3)
        self._add_shape(np.append(x, x[::-1]), np.append(top, top[::-1] + height), colour)
        self._make_clickable(x[2:-2], top[2:-2], height, ends, error_s)

    def node(self, place: int, top: float, height: float, column: str, level: str, error_s: float) -> None:
        height, right = max(height, 0.004), place + _NODE_WIDTH
        x, y = np.array([place, right, right, place]), np.array([top, top, top + height, top + height])
        self._add_shape(x, y, self._colour(column, level))
        text = f"{for_plot(self._name(column, level))}  <b>{percent_text(error_s / self.total_s, 0)}</b>"
        on_left = place == 0 and column != CAUSE
        self.labels.append(
            {"text": text, "x": place if on_left else right, "y": top + height / 2, "showarrow": False}
            | {"xanchor": "right" if on_left else "left", "font": {"size": 12}, "borderpad": 4}
        )
        beside = np.array([-0.2, -0.1] if on_left else [0.1, 0.2])
        self._make_clickable(np.array([place + _NODE_WIDTH / 2]), np.array([top]), height, {column: level}, error_s)
        self.targets += [self.targets[-1]._replace(x=place + offset, y=top + height / 2) for offset in beside]

    def figure(self, columns: list[str]) -> go.Figure:
        x, y, parts, texts = zip(*self.targets, strict=True)
        points = {"x": x, "y": y, "customdata": [[part] for part in parts], "hovertext": texts, "hoverinfo": "text"}
        invisible = {"mode": "markers", "marker": {"size": 14, "color": style.CLEAR}}
        headings = [
            {"text": f"<b>{for_plot(self._heading(name))}</b>", "x": place + _NODE_WIDTH / 2, "y": 0}
            | {"yanchor": "bottom", "yshift": 4, "showarrow": False, "font": {"size": 11, "color": style.CONTEXT}}
            for place, name in enumerate(columns)
        ]
        on_the_left = [len(label["text"]) for label in self.labels if label["xanchor"] == "right"]
        return style.figure(
            [*(_filled(shapes, colour) for colour, shapes in self.shapes.items()), points | invisible],
            HEIGHT_PX,
            xaxis={
                "range": [-0.1 - _WIDTH_A_LETTER * max(on_the_left, default=0), len(columns) + 0.05],
                "visible": False,
            },
            yaxis={"range": [1.01, -0.1], "visible": False},
            margin={"l": 8, "r": 45, "t": 8, "b": 8},
            annotations=[*self.labels, *headings],
            hovermode="closest",
            hoverdistance=24,
            hoverlabel={"bgcolor": "white", "font": {"color": style.INK}},
        )

    def _add_shape(self, x: Array, y: Array, colour: str) -> None:
        # A NaN ends one shape before the next.
        self.shapes[colour].append(np.array([np.append(x, np.nan), np.append(y, np.nan)]))

    def _make_clickable(self, xs: Array, tops: Array, height: float, ends: dict[str, str], error_s: float) -> None:
        title = ", ".join(self._name(column, level, whole=True) for column, level in ends.items())
        self.parts.append(Part(title, {column: self.members[column, level] for column, level in ends.items()}))
        text = f"{for_plot(title)}<br>{duration_text(error_s)} ({percent_text(error_s / self.total_s, 0)})"
        rows = int(height // _LABEL_ROOM) + 1
        depths = (np.arange(rows) + 0.5) * height / rows
        for x, top in zip(xs, tops, strict=True):
            self.targets += [_Target(x, top + depth, len(self.parts) - 1, text) for depth in depths]

    def _heading(self, column: str) -> str:
        if column == CAUSE:
            return "Reason" if self.kind == "missed" else "Cause"
        return f"Rules: {self.rules}" if column == FATE else factor_text(column)

    def _name(self, column: str, level: str, whole: bool = False) -> str:
        if level in (_UNKNOWN, _OTHERS):
            return "Unknown" if level == _UNKNOWN else "All others"
        if column == CAUSE:
            return CAUSE_NAMES[level]
        name = ("Kept" if level == KEPT else f"Set aside: {level}") if column == FATE else level_text(column, level)
        return name if whole or len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"

    def _colour(self, column: str, level: str) -> str:
        if column == FATE:
            return style.OUTCOME_COLOURS[self.kind] if level == KEPT else style.SET_ASIDE
        return CAUSES[level].colour if column == CAUSE else style.CONTEXT


def _simplified(
    flows: pd.DataFrame, columns: list[str]
) -> tuple[pd.DataFrame, dict[tuple[str, str], list[str | None]]]:
    """The flows with each column's rarest values merged, and the values that each node stands for."""
    table, members = flows[["error_s"]].copy(), {}
    for name in columns:
        values = flows[name].astype("str").fillna(_UNKNOWN)
        common = flows["error_s"].groupby(values).sum().nlargest(_MOST_LEVELS).index
        table[name] = values.where(values.isin(common), _OTHERS)
        for node, levels in values.groupby(table[name]).unique().items():
            members[name, str(node)] = [None if level == _UNKNOWN else level for level in levels]
    return table, members


def _in_order(shares: pd.Series) -> pd.Series:
    """Largest first, but with the leftovers last."""
    by_size = shares.sort_values(ascending=False, kind="stable")
    return by_size.iloc[np.argsort(by_size.index.isin([_UNKNOWN, _OTHERS]), kind="stable")]


def _fitting_scale(shares: pd.Series) -> float:
    """The height of all error time at which a column's nodes, labels and gaps just fit."""
    scales = np.linspace(1, 0.05, 96)
    heights = np.maximum(np.outer(scales, shares) + _NODE_GAP, _LABEL_ROOM).sum(axis=1)
    return float(scales[np.argmax(heights <= 1 + _NODE_GAP)])


def _tops(shares: pd.Series, scale: float) -> dict[str, float]:
    heights = scale * shares.to_numpy()
    room = np.maximum(heights + _NODE_GAP, _LABEL_ROOM)
    middles = np.cumsum(room) - room / 2 + (1 - room.sum()) / 2
    return dict(zip(shares.index, middles - heights / 2, strict=True))


def _filled(shapes: list[Array], colour: str) -> style.Trace:
    x, y = np.hstack(shapes)
    shape = {"x": x, "y": y, "mode": "lines", "fill": "toself", "fillcolor": colour}
    return shape | {"line": {"width": 0}, "hoverinfo": "skip"}
