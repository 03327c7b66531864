"""The Review page: label strips with one key each, and see how readers agree."""

from functools import partial
from itertools import islice
from typing import Any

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
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.canvas import component
from afscope_dashboard.parts.cards import card, plainly, verdict_words
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import download, plain, small_table
from afscope_dashboard.parts.strips import beats_of, span_around
from afscope_dashboard.state import Scope

_QUEUES = {"doubtful": "Unexplained first", "random": "Random, by context"}
_SENT_AHEAD = 4
_ACTIONS_REMEMBERED = 50
_INTERVALS_S = 90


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
    if reader:
        with st.spinner("Drawing up the queue"):
            key = (scope, state.detector(), queue)
            strips = state.kept("queues", 12, key, lambda: review_queue(state.cohort(scope), state.detector(), queue))
    else:
        st.info("Type your name to begin. Readers do not see each other's labels, and each label is saved at once.")
    _work(strips if reader else None, reader, blind)


@st.fragment
def _work(strips: list[QueuedStrip] | None, reader: str, blind: bool) -> None:
    reviews = state.workspace().reviews.table()
    if strips is not None:
        _label_next(strips, reviews[reviews["reader"] == reader], reader, blind)
    if st.toggle(f"Agreement and export ({count_text(len(reviews), 'label')} so far)", key="show results"):
        _results(reviews)


def _label_next(strips: list[QueuedStrip], mine: pd.DataFrame, reader: str, blind: bool) -> None:
    done = set(zip(mine["recording"], mine["start_s"], strict=True)) | st.session_state.setdefault("skipped", set())
    upcoming = list(islice((strip for strip in strips if (strip.recording, strip.start_s) not in done), _SENT_AHEAD))
    last = f"; the last was {shown(mine['label'].iloc[-1])}" if len(mine) else ""
    data = {
        "cards": [_card(strip, blind) for strip in upcoming],
        "labels": [{"label": label, "text": shown(label), "key": pickers.LABEL_KEYS[label]} for label in REVIEW_LABELS],
        "done": st.session_state.setdefault("review actions", [])[-_ACTIONS_REMEMBERED:],
        "labelled": len(mine),
        "progress": f"You have labelled {len(mine):,}{last}.",
    }
    with st.container(key="under-review", gap="xsmall"):
        component("review", "review-strip", data, actions=partial(_act, strips, reader, blind))
        if problem := st.session_state.pop("review problem", None):
            st.error(f"That label was not saved: {plain(problem)}")
        if upcoming:
            with st.container(key="reasons"):
                _intervals_around(upcoming[0])
        elif strips:
            st.success("You have reached the end of this queue.")
        else:
            st.info(
                "There is nothing to review here. A strip needs an ECG signal, and the doubtful queue needs detections."
            )


def _strip_id(strip: QueuedStrip) -> str:
    return f"{strip.recording} {strip.start_s:.3f}"


def _card(strip: QueuedStrip, blind: bool) -> dict[str, Any]:
    def make() -> dict[str, Any]:
        cohort, middle_s = state.cohort(Scope(strip.recording)), (strip.start_s + strip.end_s) / 2
        title = [
            [(f"{strip.recording}, {cohort.clock().text(strip.start_s)}", True)],
            plainly(context_text(cohort, middle_s)),
        ]
        if not blind:
            title += verdict_words(cohort, state.decision(Scope(strip.recording)), middle_s, not state.reviews())
        return card(cohort, strip.recording, strip.start_s, title, marked=False) | {"id": _strip_id(strip)}

    told = None if blind else (state.detector(), state.rules().model_dump_json(), state.reviews())
    return state.cached("cards", 200, (strip, told), make)


def _intervals_around(strip: QueuedStrip) -> None:
    span, marked = span_around(strip.recording, strip.start_s, _INTERVALS_S), (strip.start_s, strip.end_s)
    clock = state.cohort(Scope(strip.recording)).clock()
    chart(intervals_figure(beats_of(strip.recording), clock, span, marked, 170), "review-intervals")


def _act(strips: list[QueuedStrip], reader: str, blind: bool) -> None:
    """Do what the reader's keys asked for. The browser repeats each action until it is listed as done."""
    done, reviews = st.session_state["review actions"], state.workspace().reviews
    for asked in st.session_state["review-strip"]["actions"] or ():
        if asked["id"] in done:
            continue
        done.append(asked["id"])
        strip = next((strip for strip in strips if _strip_id(strip) == asked["strip"]), None)
        try:
            if asked["action"] == "undo":
                reviews.undo(reader)
            elif strip is None:
                raise AfscopeError("its strip is no longer in the queue")
            elif asked["action"] == "skip":
                st.session_state["skipped"].add((strip.recording, strip.start_s))
            else:
                reviews.add(strip, reader, asked["action"], str(asked["note"]), blind)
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
