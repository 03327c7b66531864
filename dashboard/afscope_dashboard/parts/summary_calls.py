"""A person's calls on the Daily summary: the review that opens from under the verdict, and the list of them all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from uuid import uuid4

import pandas as pd
import streamlit as st

from afscope.clinical.call_list import UNEXPLAINED, Call, call_rows, calls_of, calls_to_review, strips_of_call
from afscope.clinical.example_strips import best_strip
from afscope.clinical.sentences import CAUSE_WORDS
from afscope.clinical.study import Study
from afscope.clinical.verdicts import AF, POSSIBLE_AF
from afscope.core.text import duration_text, list_text
from afscope.core.vocabulary import shown
from afscope.figures.ecg import intervals_data
from afscope.report import summary_tables
from afscope.workspace.reviews import EpisodeReviews
from afscope_dashboard import choices, results, session
from afscope_dashboard.cache import name_of
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.cards import Card, plainly, review_card, strip_view
from afscope_dashboard.parts.markup import download, plain
from afscope_dashboard.parts.review import Choice, Given, Item, Queue, reader_box, receive_answers, show_review
from afscope_dashboard.parts.strips import beats_of

_OPEN = "open review"
_CHOICES = [Choice("confirm", "Confirm AF", "A"), Choice("reject", "Reject", "N")]
# The name of one call, and of several.
_STAGES = {
    POSSIBLE_AF: ("doubtful episode", "doubtful episodes"),
    AF: ("clear episode", "clear episodes"),
    "": ("call that is not counted", "calls that are not counted"),
}
_ROWS_IN_VIEW = 6
_LEAST_AROUND_S = 20


@dataclass
class _Round:
    """A study as it was when its review opened. Answers change the study, and must not move the calls that are left."""

    study: Study
    ranked: pd.DataFrame
    place: tuple[object, ...]
    only: Call | None = None
    id: str = field(default_factory=lambda: uuid4().hex)
    items: dict[str, list[Item[Call]]] = field(default_factory=dict)
    cards: dict[Call, Card] = field(default_factory=dict)
    outdated: bool = False


def offer_review(study: Study, ranked: pd.DataFrame, key: str) -> None:
    """Under the verdict: how much is left to review, and the button that opens the review."""
    if ranked.empty:
        return
    waiting = calls_to_review(study, ranked)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button(
            "Review the calls",
            f"{key}-review",
            type="primary" if waiting else "secondary",
            on_click=_open,
            args=(study, ranked, key),
        )
        st.caption(_waiting_text(waiting))
    opened: _Round | None = st.session_state.get(_OPEN)
    if opened and opened.place == _place(study, key):
        if opened.outdated:
            _open(study, ranked, key)
        title = f"Review the calls of {plain(study.subject)}"
        st.dialog(title, width="large", on_dismiss=_close)(_review)(st.session_state[_OPEN])


def list_calls(study: Study, ranked: pd.DataFrame, key: str) -> None:
    """Every call with what is known of it. Picking one opens it in the review, to see it or to answer it again."""
    if ranked.empty:
        return
    st.subheader("What was called AF")
    with pickers.bar():
        st.caption("Pick a row to see its strips, or to change an answer.")
        download(call_rows(study, ranked), f"spells-{key}")
    # A new key clears the pick, so that no row stays picked while an answer reorders the list.
    table = f"{key}-calls-{name_of(_place(study, key), results.reviews_revision())}"
    table += st.session_state.get("closed review", "")

    def open_picked() -> None:
        for row in st.session_state[table]["selection"]["rows"]:
            _open(study, ranked, key, calls_of(study, ranked)[row])

    st.dataframe(
        summary_tables.calls_table(study, ranked),
        hide_index=True,
        key=table,
        on_select=open_picked,
        selection_mode="single-row",
        height=250 if len(ranked) > _ROWS_IN_VIEW else "content",
    )


def _waiting_text(waiting: list[Call]) -> str:
    counts = {names: sum(call.verdict == verdict for call in waiting) for verdict, names in _STAGES.items()}
    parts = [f"{count:,} {names[count > 1]}" for names, count in counts.items() if count]
    return f"Not yet reviewed: {list_text(parts)}." if parts else "Every call has been reviewed."


def _place(study: Study, key: str) -> tuple[object, ...]:
    return session.workspace_path(), study.subject, key, choices.detector(), choices.rules()


def _open(study: Study, ranked: pd.DataFrame, key: str, only: Call | None = None) -> None:
    st.session_state[_OPEN] = _Round(study, ranked, _place(study, key), only)


def _close() -> None:
    # The summary must include an answer that is still being saved.
    receive_answers()
    if opened := st.session_state.pop(_OPEN, None):
        st.session_state["closed review"] = opened.id


def _review(opened: _Round) -> None:
    # A close that follows hard on an answer comes in the same message, for which Streamlit runs only the dialog.
    if opened.outdated or st.session_state.get(_OPEN) is not opened:
        st.rerun()
    with st.container(key="reader-in-title"):
        reader = reader_box()
    decisions = results.workspace().episode_reviews

    def save(calls: list[Call], label: str, _note: str) -> Callable[[], None]:
        spans = [span for call in calls for span in opened.study.spans_in_recordings(call.t0, call.t1)]
        results.workspace().check_present(recording for recording, _, _ in spans)
        return partial(decisions.undo, decisions.add(spans, reader, label == "confirm"))

    if reader not in opened.items:
        opened.items[reader] = _items(opened, reader)
    show_review(
        Queue(
            name=opened.id,
            reader=reader,
            items=opened.items[reader],
            choices=_CHOICES,
            card=lambda call: opened.cards.get(call) or opened.cards.setdefault(call, _card(opened.study, call)),
            save=save,
            ending="Nothing is left to review. Close this to see the summary as it now stands.",
            earlier=None if opened.only else _earlier(opened, decisions, reader),
        )
    )


def _items(opened: _Round, reader: str) -> list[Item[Call]]:
    study = opened.study
    if opened.only:
        return [Item("picked", opened.only, _name(study, opened.only))]
    calls = calls_to_review(study, opened.ranked, reader or None)
    alone = {verdict: sum(call.verdict == verdict for call in calls) == 1 for verdict in _STAGES}
    return [
        Item(
            f"{call.t0} {call.t1}",
            call,
            _name(study, call),
            _STAGES[call.verdict][not alone[call.verdict]],
            _look(call),
        )
        for call in calls
    ]


def _earlier(opened: _Round, decisions: EpisodeReviews, reader: str) -> Given | None:
    """The reader's last decision on this study. Its calls are not in the round, so undoing it starts a new one."""
    rows, origins = decisions.table(), opened.study.recordings.set_index("recording")["origin_s"]
    rows = rows[(rows["reader"] == reader) & rows["recording"].isin(origins.index)]
    if rows.empty:
        return None
    decision = int(rows["decision"].max())
    rows = rows[rows["decision"] == decision]
    first, seconds = rows.iloc[0], (rows["end_s"] - rows["start_s"]).sum()
    began = opened.study.time_text(origins[first["recording"]] + first["start_s"])

    def take_back() -> None:
        decisions.undo(decision)
        opened.outdated = True

    answer = _CHOICES[not first["confirmed"]].text
    return Given(f"decision {decision}", f"{answer} · {duration_text(seconds)} from {began}", take_back)


def _name(study: Study, call: Call) -> str:
    return f"{duration_text(call.t1 - call.t0)} from {study.time_text(call.t0)}"


def _look(call: Call) -> str:
    if call.look == UNEXPLAINED:
        return "Short, and no mimic explains them"
    return call.look and f"They look like {CAUSE_WORDS[call.look]}"


def _card(study: Study, call: Call) -> Card:
    title = [
        [(f"{summary_tables.kind_text(call.kind)}, {_name(study, call)}", True)],
        plainly(call.cause and f"Looks like {CAUSE_WORDS[call.cause]}"),
        plainly(call.rule),
        plainly(f"{duration_text(call.seen_s)} of it readable" if call.t1 - call.t0 - call.seen_s >= 1 else ""),
        plainly(shown(call.review) if call.review not in ("", call.kind) else ""),
    ]
    strips = strips_of_call(study, call)
    views = [strip_view(*study.locate(max(start, 0)), name) for name, start in strips]
    best = best_strip(study, call.t0, call.t1)
    large = min(range(len(strips)), key=lambda number: abs(strips[number][1] - best))
    around_s = max(_LEAST_AROUND_S, (call.t1 - call.t0) / 10)
    span = call.t0 - around_s, call.t1 + around_s
    origins = study.recordings.set_index("recording")["origin_s"]
    beats = [beats_of(recording) + origins[recording] for recording, _, _ in study.spans_in_recordings(*span)]
    intervals = intervals_data(beats, study.clock, span, (call.t0, call.t1), [start for _, start in strips])
    return review_card(title, views, intervals, large, _name(study, call))
