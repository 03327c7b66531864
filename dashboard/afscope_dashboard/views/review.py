"""The Review page: label strips with one key each, and see how readers agree."""

import numpy as np
import pandas as pd
import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, percent_text
from afscope.core.vocabulary import shown
from afscope.export.annotations import zipped_reviews
from afscope.figures.ecg import intervals_figure
from afscope.review.queue import agreement, review_queue
from afscope.workspace.context_words import context_text
from afscope.workspace.reviews import REVIEW_LABELS, STRIP, QueuedStrip
from afscope_dashboard import state
from afscope_dashboard.parts import close_up, pickers
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import download, plain, small_table
from afscope_dashboard.parts.strips import beats_of
from afscope_dashboard.state import Scope

_QUEUES = {"doubtful": "Unexplained first", "random": "Random, by context"}


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        reader = st.text_input("Your name", key="reader", width=170, persist_state="session").strip()
        pickers.choose(
            "Queue",
            list(_QUEUES),
            queue := st.session_state.get("queue", "doubtful"),
            pickers.remember("queue"),
            _QUEUES.__getitem__,
            190,
        )
        scope = pickers.scope_picker()
        pickers.detector_picker()
        blind = st.toggle("Hide the detector and labels", True, key="blind", persist_state="session")
    reviews = state.workspace().reviews.table()
    if reader:
        with st.spinner("Drawing up the queue"):
            strips = state.cached(
                "queues",
                12,
                (scope, state.detector(), queue),
                lambda: review_queue(state.cohort(scope), state.detector(), queue),
            )
        _label_next(strips, reviews[reviews["reader"] == reader], reader, blind)
    else:
        st.info("Type your name to begin. Readers do not see each other's labels, and each label is saved at once.")
    if st.toggle(f"Agreement and export ({count_text(len(reviews), 'label')} so far)", key="show results"):
        _results(reviews)


def _label_next(strips: list[QueuedStrip], mine: pd.DataFrame, reader: str, blind: bool) -> None:
    done = set(zip(mine["recording"], mine["start_s"], strict=True)) | st.session_state.setdefault("skipped", set())
    strip = next((strip for strip in strips if (strip.recording, strip.start_s) not in done), None)
    if strip:
        _show_strip(strip, blind)
    elif strips:
        st.success("You have reached the end of this queue.")
    else:
        st.info(
            "There is nothing to review here. A strip needs an ECG signal, and the doubtful queue needs detections."
        )
    with pickers.bar():
        for label in REVIEW_LABELS:
            st.button(
                shown(label),
                shortcut=pickers.LABEL_KEYS[label],
                type="primary",
                width=125,
                disabled=not strip,
                on_click=_save,
                args=(strip, reader, label, blind),
            )
        st.text_input("Note", key="note", placeholder="A note for this strip", label_visibility="collapsed", width=260)
        st.button(
            "Skip",
            shortcut="S",
            disabled=not strip,
            on_click=st.session_state["skipped"].add,
            args=(strip and (strip.recording, strip.start_s),),
        )
        st.button("Undo", shortcut="U", disabled=mine.empty, on_click=state.workspace().reviews.undo, args=(reader,))
        st.caption(
            f"You have labelled {len(mine):,}"
            + (f"; the last was {shown(mine['label'].iloc[-1])}." if len(mine) else ".")
        )
    if problem := st.session_state.pop("review problem", None):
        st.error(f"That label was not saved: {plain(problem)}")
    if strip:
        cohort = state.cohort(Scope(strip.recording))
        span = (max(strip.start_s - 40, 0), min(strip.start_s + 50, float(cohort.extent.ends[0])))
        chart(
            intervals_figure(beats_of(strip.recording), cohort.clock(), span, (strip.start_s, strip.end_s), 170),
            "review-intervals",
        )


def _show_strip(strip: QueuedStrip, blind: bool) -> None:
    cohort, middle = state.cohort(Scope(strip.recording)), (strip.start_s + strip.end_s) / 2
    parts = [
        f"**{plain(strip.recording)}, {cohort.clock().text(strip.start_s)}**",
        plain(context_text(cohort, middle)),
    ]
    if not blind:
        parts.append(
            close_up.verdict_text(
                cohort, state.decision(Scope(strip.recording)), middle, with_reference=not state.reviews()
            )
        )
    with st.container(border=True, gap="xsmall", key="under-review"):
        st.markdown(" · ".join(filter(None, parts)))
        close_up.show_strip(cohort, strip.recording, strip.start_s, "review-strip")


def _save(strip: QueuedStrip, reader: str, label: str, blind: bool) -> None:
    try:
        state.workspace().reviews.add(strip, reader, label, st.session_state.get("note", ""), blind)
        st.session_state["note"] = ""
    except AfscopeError as error:
        st.session_state["review problem"] = str(error)


def _results(reviews: pd.DataFrame) -> None:
    if reviews.empty:
        st.caption("There are no labels yet.")
        return
    workspace, (pairs_column, export_column) = state.workspace(), st.columns(2, gap="large")
    with pairs_column:
        if len(pairs := agreement(reviews)):
            kappas = ["–" if np.isnan(kappa) else f"{kappa:.2f}" for kappa in pairs["kappa"]]
            columns = {
                "Readers": pairs["reader"] + " and " + pairs["other_reader"],
                "Strips in common": pairs["strips"],
            }
            small_table(
                pd.DataFrame(columns | {"Agreement": pairs["agreement"].map(percent_text), "Cohen's kappa": kappas})
            )
            download(pairs, "agreement")
        else:
            st.caption("Cohen's kappa appears once two readers have labelled the same strips.")
    with export_column:
        mode = "agreed" if st.toggle("Count only strips on which two or more readers all agree") else "all"
        strips = workspace.reviews.consensus(mode)
        st.caption(f"That makes {count_text(len(strips), 'labelled strip')}.")
        if st.button("Use them as the reference on every page", disabled=strips.empty):
            st.session_state["reviews"] = mode
            st.success("Done. The Reference box on each page switches back.")
        with st.container(horizontal=True):
            download(strips[[*STRIP, "label"]], "reference", "Reference table")
            for layout, title in (("cachet", "CACHET-CADB"), ("wfdb", "WFDB")):
                make = lambda layout=layout: zipped_reviews(workspace, layout, mode)  # noqa: E731
                st.download_button(
                    title, make, f"reviews-{layout}.zip", on_click="ignore", type="tertiary", icon=":material/download:"
                )
            download(reviews, "reviews", "Every label")
