"""The False positives page's tab with the false calls one by one: a table to sort, and their strips."""

from typing import Any

import pandas as pd
import streamlit as st

from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import duration_text, percent_text
from afscope.findings.false_calls import list_false_calls
from afscope.rules.schema import RuleSet
from afscope.workspace.catalogue import clock_of
from afscope_dashboard import results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts.errors_answer import COUNTED
from afscope_dashboard.parts.markup import download
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.results import ErrorQuery, Scope

# A browser sorts this many at once. The download has all.
_MOST_ROWS = 5000
_MOST_OPENED = 60
_CLICK = "false call to open"


def worst_button(query: ErrorQuery) -> None:
    """A button that opens the strips of the longest."""
    kind = query.analysis.kind
    label = f"Open the {'longest' if kind == 'detection' else 'worst'} {COUNTED[kind].lower()}"
    if st.button(label, icon=":material/ecg_heart:", type="tertiary"):
        _open(f"{COUNTED[kind]}, the longest first", _calls(query)[:_MOST_OPENED])


def calls_table(query: ErrorQuery) -> None:
    """Draw a row for each."""
    calls, kind = _calls(query), query.analysis.kind
    edges = (
        " A call that overlaps true AF is not listed: its false time is an edge." if kind == "false_positive" else ""
    )
    if calls.empty:
        st.info(f"There are no {COUNTED[kind].lower()} here.{edges}")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        download(
            calls.assign(detector=query.analysis.detector, rules=query.rules.name),
            COUNTED[kind].lower().replace(" ", "-"),
        )
        extent = (
            f"The longest {_MOST_ROWS:,} of {len(calls):,}" if len(calls) > _MOST_ROWS else f"{len(calls):,} in all"
        )
        st.caption(f"{extent}. Click a heading to sort by it.{edges}")
    shown = calls[:_MOST_ROWS]

    def on_click() -> None:
        st.session_state["false call opened"] = st.session_state[_CLICK]["row"]

    columns: dict[str, Any] = {
        "Strip": st.column_config.ButtonColumn("Strip", width=80, type="tertiary", on_click=on_click, key=_CLICK),
        "Length (s)": st.column_config.NumberColumn(format="%.0f"),
        "Labelled (s)": st.column_config.NumberColumn(format="%.0f", help="The part that labels show to be wrong."),
        "Mean score (%)": st.column_config.NumberColumn(format="%.0f"),
    }
    st.dataframe(_on_screen(shown), key="false-calls", column_config=columns, hide_index=True, placeholder="–")
    if (row := st.session_state.pop("false call opened", None)) is not None and row < len(shown):
        _open(f"{COUNTED[kind]} in {shown['subject'].iloc[row]}", shown[row : row + 1])


def _calls(query: ErrorQuery) -> pd.DataFrame:
    with st.spinner("Listing them"):
        return _listed(query.scope, query.detector, query.rules, query.analysis.kind)


@cached(keep=4)
def _listed(scope: Scope, detector: str | None, rules: RuleSet, kind: str) -> pd.DataFrame:
    return list_false_calls(results.workspace(), results.rows(scope), detector, rules, kind, scope.reference.reviews)


def _on_screen(calls: pd.DataFrame) -> pd.DataFrame:
    table = {
        "Strip": ":material/ecg_heart: Open",
        "Person": calls["subject"],
        "Recording": calls["recording"].map(results.recording_names()),
        "Time": _times(calls),
        "Length (s)": calls["length_s"],
        "Labelled (s)": calls["error_s"],
        "Mean score (%)": 100 * calls["score"],
        "Cause": calls["cause"].map(CAUSE_NAMES),
        "Context": calls["context"],
    }
    wholly_labelled = ((calls["length_s"] - calls["error_s"]).abs() < 0.5).all()
    return pd.DataFrame(table).drop(columns=["Labelled (s)"] if wholly_labelled else [])


def _times(calls: pd.DataFrame) -> list[str]:
    """When each starts, as text that sorts in order of time. Dates are given where there is more than one."""
    rows = results.workspace().select(calls["recording"].unique())
    clocks = {row.recording: clock_of(row) for row in rows.itertuples()}
    starts = [(clocks[name], start_s) for name, start_s in zip(calls["recording"], calls["start_s"], strict=True)]
    dates = [f"{clock.wall(start_s):%Y-%m-%d} " if clock.start else "" for clock, start_s in starts]
    times = [clock.text(start_s).zfill(len("00:00:00")) for clock, start_s in starts]
    return [date + time for date, time in zip(dates, times, strict=True)] if len(set(dates) - {""}) > 1 else times


def _open(title: str, calls: pd.DataFrame) -> None:
    captions = []
    for call in calls.itertuples():
        score = f"mean score {percent_text(call.score, 0)}" if pd.notna(call.score) else ""
        facts = [f"Lasts {duration_text(call.length_s)}", score]
        captions.append(", ".join(filter(None, [*facts, call.context])) + ".")
    strips = calls.assign(start_s=calls["strip_s"], note=calls["cause"].map(CAUSE_NAMES), caption=captions)
    open_gallery(title, strips)
