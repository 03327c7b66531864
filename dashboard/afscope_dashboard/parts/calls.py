"""Going through a study's episodes and other spells, and confirming or rejecting each."""

import pandas as pd
import streamlit as st

from afscope.clinical.course import BRIEF
from afscope.clinical.highlights import Moment, best_strip, spell_rows
from afscope.clinical.study import Study
from afscope.core.errors import AfscopeError
from afscope.core.text import duration_text
from afscope.report import table_texts
from afscope_dashboard import state
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.markup import download, plain
from afscope_dashboard.parts.strips import show_moments

_ROWS_IN_VIEW = 6


def offer_review(study: Study, ranked: pd.DataFrame, key: str) -> None:
    """Under the verdict: the way to the review of a study's calls."""
    if len(ranked):
        st.markdown("[Review the calls](#review-what-was-called-af)")


def list_calls(study: Study, ranked: pd.DataFrame, key: str) -> None:
    """The spells in a list, best first; the picked one's best strip; and the reader's buttons."""
    if ranked.empty:
        return
    st.subheader("Review what was called AF")
    lists = {"Episodes and other calls": ranked[ranked["kind"] != BRIEF], "Brief runs": ranked[ranked["kind"] == BRIEF]}
    options = [name for name, rows in lists.items() if len(rows)]
    with pickers.bar():
        chosen = st.segmented_control(
            "List",
            options,
            default=options[0],
            required=True,
            format_func=lambda name: f"{name} ({len(lists[name]):,})",
            key=f"{key}-list-{len(options)}",
            label_visibility="collapsed",
        )
        st.caption("Pick a row for its most telling strip.")
        download(spell_rows(study, ranked), f"spells-{key}")
    rows = lists[chosen]
    listing, strip = st.columns([1, 1.25], gap="medium")
    with listing:
        picked = st.dataframe(
            table_texts.spells_table(study, rows),
            hide_index=True,
            # A decision reorders the list, so the row that was picked must not stay picked.
            key=f"{key}-{chosen}-{state.reviews_stamp()}",
            on_select="rerun",
            selection_mode="single-row",
            height=250 if len(rows) > _ROWS_IN_VIEW else "content",
        )
    unreviewed = [place for place, review in enumerate(rows["review"]) if not review]
    spell = rows.iloc[next(iter([*picked["selection"]["rows"], *unreviewed]), 0)]
    with strip, st.container(gap="xsmall"):
        length = duration_text(spell["t1"] - spell["t0"])
        title = f"{table_texts.kind_text(spell['kind'])}, {length} from {study.time_text(spell['t0'])}"
        show_moments(
            [Moment(title, *study.locate(best_strip(study, spell["t0"], spell["t1"])))], f"{key}-spell", abreast=1
        )
        _buttons(study, spell, key)


def _buttons(study: Study, spell: pd.Series, key: str) -> None:
    with pickers.bar():
        reader = st.text_input(
            "Your name",
            st.session_state.get("signed", ""),
            key=f"{key}-reader",
            width=170,
            placeholder="Your name",
            label_visibility="collapsed",
        ).strip()
        st.session_state["signed"] = reader
        for label, icon, confirmed in (("Confirm AF", "check", True), ("Reject", "close", False)):
            arguments = (study, spell, f"{key}-reader", confirmed)
            st.button(label, f"{key}-{icon}", icon=f":material/{icon}:", on_click=_decide, args=arguments)
        mine = (study.reviews["whole"] & (study.reviews["reader"] == reader)).any()
        undo = (reader, study.recordings["recording"].tolist())
        st.button("Undo", f"{key}-undo", disabled=not mine, on_click=state.workspace().episode_reviews.undo, args=undo)
    if problem := st.session_state.pop(f"{key}-reader problem", None):
        st.error(f"That was not saved: {plain(problem)}.")


def _decide(study: Study, spell: pd.Series, reader_key: str, confirmed: bool) -> None:
    try:
        spans = study.spans_in_recordings(spell["t0"], spell["t1"])
        state.workspace().episode_reviews.add(spans, st.session_state[reader_key], confirmed)
    except AfscopeError as error:
        st.session_state[f"{reader_key} problem"] = str(error)
