"""Plotly figures on a page."""

from typing import Any

import plotly.graph_objects as go
import streamlit as st

_CONFIG = {"displayModeBar": False, "doubleClick": False, "showTips": False}


def chart(figure: go.Figure, key: str) -> None:
    """Draw a figure."""
    st.plotly_chart(figure, key=key, config=_CONFIG)


def picked_points(figure: go.Figure, key: str, lasso: bool = False) -> list[dict[str, Any]]:
    """Draw a figure, and return the points that the visitor clicked or lassoed."""
    event: Any = st.plotly_chart(
        figure, key=key, config=_CONFIG, on_select="rerun", selection_mode="lasso" if lasso else "points"
    )
    return list(event["selection"]["points"])
