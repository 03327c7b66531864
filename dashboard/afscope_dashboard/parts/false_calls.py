"""The false calls one by one: a table to sort, and their strips."""

from typing import Any

import pandas as pd
import streamlit as st

from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import duration_text, percent_text
from afscope.findings.false_calls import list_false_calls
from afscope.workspace.catalogue import clock_of
from afscope_dashboard import state
from afscope_dashboard.parts.markup import download
from afscope_dashboard.parts.pickers import recording_names
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.parts.why import COUNTED, Subject

# A browser sorts this many at once. The download has all.
_MOST_ROWS = 5000
_MOST_OPENED = 60
_CLICK = "false call to open"


def worst_button(subject: Subject) -> None:
    """A button that opens the strips of the longest."""
    kind = subject.analysis.kind
    label = f"Open the {'longest' if kind == 'detection' else 'worst'} {COUNTED[kind].lower()}"
    if st.button(label, icon=":material/ecg_heart:", type="tertiary"):
        _open(f"{COUNTED[kind]}, the longest first", _calls(subject)[:_MOST_OPENED])


def calls_table(subject: Subject) -> None:
    """Draw a row for each."""
    calls, kind = _calls(subject), subject.analysis.kind
    edges = (
        " A call that overlaps true AF is not listed: its false time is an edge." if kind == "false_positive" else ""
    )
    if calls.empty:
        st.info(f"There are no {COUNTED[kind].lower()} here.{edges}")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        download(
            calls.assign(detector=subject.analysis.detector, rules=subject.rules.name),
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


def _calls(subject: Subject) -> pd.DataFrame:
    options = (state.scored_detector(), subject.rules, subject.analysis.kind, state.reviews())
    with st.spinner("Listing them"):
        return state.cached(
            "false calls",
            4,
            subject.key,
            lambda: list_false_calls(state.workspace(), state.rows(subject.scope), *options),
        )


def _on_screen(calls: pd.DataFrame) -> pd.DataFrame:
    table = {
        "Strip": ":material/ecg_heart: Open",
        "Person": calls["subject"],
        "Recording": calls["recording"].map(recording_names()),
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
    rows = state.workspace().select(calls["recording"].unique())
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
