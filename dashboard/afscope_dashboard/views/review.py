"""The Review page: label strips with one key each, and see how readers agree."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import streamlit as st

from afscope.clinical.review_queue import agreement, review_queue
from afscope.core.text import count_text, percent_text
from afscope.core.vocabulary import shown
from afscope.export.annotations import zipped_reviews
from afscope.figures.ecg import intervals_data
from afscope.rules.schema import RuleSet
from afscope.workspace.cohort import context_text
from afscope.workspace.reviews import STRIP, QueuedStrip
from afscope_dashboard import choices, results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.cards import Card, plainly, review_card, strip_view, verdict_words
from afscope_dashboard.parts.markup import download, small_table
from afscope_dashboard.parts.review import LABELS, Given, Item, Queue, reader_box, show_review
from afscope_dashboard.parts.strips import beats_of, clock_for, span_around
from afscope_dashboard.results import FILES_LABELS, Scope

_INTERVALS_S = 90


class _Told(NamedTuple):
    """Whose verdicts a reader who is not blind is shown."""

    detector: str | None
    rules: RuleSet
    with_reference: bool


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        reader = reader_box()
        queue = pickers.queue_picker()
        scope = pickers.scope_picker()
        pickers.detector_picker()
        blind = st.toggle("Hide the detector and labels", True, key="blind", persist_state="session")
    # The queue rests on the files' labels, so that it stays as it is while readers answer.
    asked = scope._replace(reference=FILES_LABELS), choices.scored_detector(), queue
    if reader:
        with st.spinner("Drawing up the queue"):
            strips = _strips(*asked)
    else:
        st.info("Type your name to begin. Readers do not see each other's labels, and each label is saved at once.")
    _work(strips if reader else None, asked, reader, blind)


@cached(keep=12)
def _strips(scope: Scope, detector: str | None, queue: str) -> list[QueuedStrip]:
    return review_queue(results.cohort(scope), detector, queue)


@st.fragment
def _work(strips: list[QueuedStrip] | None, name: Hashable, reader: str, blind: bool) -> None:
    reviews = results.workspace().reviews.table()
    if strips is not None:
        show_review(_queue(strips, name, reviews[reviews["reader"] == reader], reader, blind))
    if st.toggle(f"Agreement and export ({count_text(len(reviews), 'label')} so far)", key="show results"):
        _agreement_and_export(reviews)


def _queue(
    strips: list[QueuedStrip], name: Hashable, mine: pd.DataFrame, reader: str, blind: bool
) -> Queue[QueuedStrip]:
    reviews, names, earlier = results.workspace().reviews, results.recording_names(), None

    def save(answered: list[QueuedStrip], label: str, note: str) -> Callable[[], None]:
        results.workspace().check_present(strip.recording for strip in answered)
        return partial(reviews.undo, reviews.add_all(answered, reader, label, note, blind))

    if latest := reviews.latest(reader, list(pickers.QUEUES)):
        row, strip, label = latest
        earlier = Given(f"row {row}", f"{shown(label)} · {_item(strip, names).name}", partial(reviews.undo, [row]))
    told = None if blind else _Told(choices.scored_detector(), choices.rules(), with_reference=not choices.reviews())
    nothing = "There is nothing to review here. A strip needs an ECG signal, and “Unexplained first” needs calls."
    return Queue(
        # A label records whether it was given blind, so that is part of what the reader saw.
        name=(name, blind),
        reader=reader,
        items=[_item(strip, names) for strip in strips],
        choices=LABELS,
        card=partial(_card, told=told),
        save=save,
        ending="You have reached the end of this queue." if strips else nothing,
        answered=set(map(_strip_id, mine["recording"], mine["start_s"])),
        earlier=earlier,
        note="A note for this strip",
        remark=f"You have labelled {len(mine):,}.",
    )


def _strip_id(recording: str, start_s: float) -> str:
    return f"{recording} {start_s:.3f}"


def _item(strip: QueuedStrip, names: dict[str, str]) -> Item[QueuedStrip]:
    name = f"{names.get(strip.recording, strip.recording)} at {strip.start_s:,.0f} s"
    return Item(_strip_id(strip.recording, strip.start_s), strip, name)


@cached(keep=200)
def _card(strip: QueuedStrip, told: _Told | None) -> Card:
    recording, clock = strip.recording, clock_for(strip.recording)
    scope, middle_s = Scope(FILES_LABELS, recording), (strip.start_s + strip.end_s) / 2
    cohort = results.cohort(scope)
    place = f"{results.recording_names()[recording]}, {clock.text(strip.start_s)}"
    title = [[(place, True)], plainly(context_text(cohort, middle_s))]
    if told:
        decision = results.decision(scope, told.detector, told.rules)
        title += verdict_words(cohort, decision, middle_s, told.with_reference)
    span = span_around(recording, strip.start_s, _INTERVALS_S)
    intervals = intervals_data([beats_of(recording)], clock, span, (strip.start_s, strip.end_s))
    return review_card(title, [strip_view(recording, strip.start_s, marked=False)], intervals)


def _agreement_and_export(reviews: pd.DataFrame) -> None:
    if reviews.empty:
        st.caption("There are no labels yet.")
        return
    workspace, (pairs_column, export_column) = results.workspace(), st.columns(2, gap="large")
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
