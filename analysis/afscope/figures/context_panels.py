"""The rates that stand beside a day's timeline."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.vocabulary import CHANGES, shown
from afscope.figures import style
from afscope.figures.error_rates import bar_trace, rate_column, value_text
from afscope.findings.error_counts import ErrorCounts
from afscope.findings.factors import NEAR, level_text
from afscope.findings.rates import crossed

_LABEL_WIDTH = 104


def context_panels(before: ErrorCounts, after: ErrorCounts) -> go.Figure | None:
    """Rates by activity, posture and context change, before and after rules. None where all three are unknown."""
    earlier, rows = _rows(before), _rows(after)
    if earlier is None or rows is None:
        return None
    column, _ = rate_column(after, episodes=True)
    places = rows["row"].tolist()
    was, now = earlier[column].to_numpy(), rows[column].to_numpy()
    kept = bar_trace(rows, column, places, after)
    texts = [
        text if old == new else f"{value_text(column, old)} → {text}"
        for old, new, text in zip(was, now, kept["text"], strict=True)
    ]
    whole = kept | {"x": np.maximum(was, now), "text": texts, "marker": kept["marker"] | {"color": style.SET_ASIDE}}
    heading = {"x": 0, "xref": "paper", "xshift": -_LABEL_WIDTH, "xanchor": "left", "showarrow": False, "borderpad": 0}
    axis = {"tickvals": places, "ticktext": rows["label"].tolist(), "range": [places[-1] + 0.6, -0.6]}
    return style.figure(
        [whole, kept | {"textposition": "none"}],
        18 * places[-1] + 30,
        barmode="overlay",
        xaxis={"range": [0, whole["x"].max() or 1], "visible": False},
        yaxis=axis | {"showgrid": False, "automargin": False},
        margin={"l": _LABEL_WIDTH, "r": 128, "t": 2, "b": 2},
        annotations=[
            heading | {"text": title, "y": first - 1, "font": {"size": 12, "weight": 600}}
            for title, first in rows.groupby("panel")["row"].min().items()
        ],
    )


def _rows(counts: ErrorCounts) -> pd.DataFrame | None:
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
