"""Plotly figures on a page. `static/chart_files.js` gives each its buttons for SVG and PNG."""

from typing import Any, Literal

import plotly.graph_objects as go
import streamlit as st

from afscope.figures import style
from afscope_dashboard.parts.components import component

_KEY = "chart-files"
_CONFIG = {"displayModeBar": False, "doubleClick": False, "showTips": False}


def attend() -> None:
    """Have the browser add those buttons, and say when its window is too narrow for the figures as they are."""
    component("chart_files", _KEY, {"width": width_px()}, width=lambda: None)


def width_px() -> int:
    """The width to lay a figure out for, if it spans this visitor's page."""
    told = st.session_state.get(_KEY, {}).get("width")
    return int(told) if told in (style.TABLET_PX, style.PHONE_PX) else style.WIDE_PX


def chart(figure: go.Figure, key: str) -> None:
    """Draw a figure."""
    st.plotly_chart(figure, key=key, config=_CONFIG)


def picked_points(figure: go.Figure, key: str, lasso: bool = False) -> list[dict[str, Any]]:
    """Draw a figure, and return the points that the visitor has just clicked or lassoed."""
    # A selection stays for as long as its key does, so each pick gets the figure a new one.
    picks = st.session_state.get(f"picks of {key}", 0)

    def on_pick() -> None:
        st.session_state[f"picked in {key}"] = st.session_state[f"{key}-{picks}"]["selection"]["points"]
        st.session_state[f"picks of {key}"] = picks + 1

    mode: Literal["lasso", "points"] = "lasso" if lasso else "points"
    st.plotly_chart(figure, key=f"{key}-{picks}", config=_CONFIG, on_select=on_pick, selection_mode=mode)
    return list(st.session_state.pop(f"picked in {key}", []))
