"""The Day page's moment. The browser asks for the cards and reasons that it lacks, of this moment and of the next."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import streamlit as st

from afscope.core.grid import WINDOW_S
from afscope.findings.causes import causes_of_calls
from afscope.findings.error_shares import cause_text
from afscope.io.source import digest
from afscope.rules.engine import Decision
from afscope.workspace.cohort import Cohort, context_text
from afscope_dashboard import preload, state
from afscope_dashboard.parts.canvas import component
from afscope_dashboard.parts.cards import card, plainly, verdict_words
from afscope_dashboard.tasks import Report, Task

_WORK = "reasons in the making"
# So long may the visitor's next click have to wait.
_WAIT_S = 0.1


class Day(NamedTuple):
    """A recording under the chosen detector and rules. `key` changes whenever what is drawn of it does."""

    recording: str
    cohort: Cohort
    decision: Decision | None
    kind: str
    key: Hashable

    def holds(self, time_s: object) -> bool:
        """Whether something that the browser sent is a time in the recording."""
        return isinstance(time_s, int | float) and bool(0 <= time_s < self.cohort.extent.ends[0])


class _Question(NamedTuple):
    """The reasons at a moment by a `kind` of SHAP, or "" for the best, for the moment alone or its `whole_call`."""

    time_s: float
    kind: str
    whole_call: bool


@st.fragment
def show_moment(day: Day, opening_s: float) -> None:
    """Send what the browser has asked for. Until it has asked about this day, that is the card of its moment."""
    key, source = f"close-up-{digest(day.recording.encode())}", state.name_of(day.key)
    asked = st.session_state.get(key, {}).get("asked") or {}
    if asked.get("source") != source:
        asked = {"cards": [next(filter(day.holds, (asked.get("at"), _time_in_address())), opening_s)], "reasons": []}
    cards = [_card(day, time_s) for time_s in asked["cards"] if day.holds(time_s)]
    questions = [_Question(*question) for question in asked["reasons"] if day.holds(question[0])]
    answers, progress = _answers(day, questions, wait_s=0 if cards else _WAIT_S)
    data = {"source": source, "detector": day.decision and day.decision.track.detector, "turn": asked.get("turn")}
    component("close_up", key, data | {"cards": cards, "reasons": answers, "progress": progress}, asked=lambda: None)


def _time_in_address() -> float:
    try:
        return float(st.query_params.get("t", math.nan))
    except ValueError:
        return math.nan


def _card(day: Day, time_s: float) -> dict[str, Any]:
    def make() -> dict[str, Any]:
        title = [[(day.cohort.clock().text(time_s), True)]]
        if day.decision:
            title += [*verdict_words(day.cohort, day.decision, time_s), plainly(_cause_at(day, day.decision, time_s))]
        title.append(plainly(context_text(day.cohort, time_s)))
        return card(day.cohort, day.recording, time_s // WINDOW_S * WINDOW_S, title) | {"at": time_s}

    return state.cached("cards", 200, (day.key, time_s), make)


def _cause_at(day: Day, decision: Decision, time_s: float) -> str:
    pieces = state.cached("causes", 8, day.key, lambda: causes_of_calls(day.cohort, decision))
    here = np.flatnonzero((pieces["t0"].to_numpy() <= time_s) & (time_s < pieces["t1"].to_numpy()))
    known = (pieces.iloc[row] for row in here if pieces["basis"].iloc[row] != "none")
    return next((f"Cause: {cause_text(piece['cause'], piece['basis'])}" for piece in known), "")


def _answers(day: Day, questions: list[_Question], wait_s: float) -> tuple[list[dict[str, Any]], float]:
    """The answers that are ready, in order, and how far the work on the next one has come."""
    answers: list[dict[str, Any]] = []
    for question in questions:
        if (reasons := state.peek("moment reasons", (day.key, question))) is None:
            task = _work_on(day, question)
            task.wait(0 if answers else wait_s)
            if task.running:
                return answers, task.share
            del st.session_state[_WORK]
            reasons = task.result if task.error is None else {"notes": [], "error": task.error}
        answers.append(reasons | {"question": question})
    return answers, 0


def _work_on(day: Day, question: _Question) -> Task:
    """The visitor's one task. It has its own thread, so that no strip waits for it, and it ends any earlier one."""

    def make(report: Report) -> dict[str, Any]:
        preload.wait_for_imports()
        # SHAP and the features' glossary take a second to import, which the strip need not wait for.
        from afscope_dashboard.parts.moment_reasons import reasons_at

        assert day.decision is not None
        return reasons_at(day.decision, day.recording, *question, lambda share: report(round(100 * share), 100, ""))

    def work(report: Report) -> dict[str, Any]:
        return state.cached("moment reasons", 64, (day.key, question), lambda: make(report))

    name = state.name_of((day.key, question))
    earlier_name, task = st.session_state.get(_WORK, (None, None))
    if earlier_name != name:
        if task:
            task.stop()
        st.session_state[_WORK] = name, Task(state.with_choices(work))
    started: Task = st.session_state[_WORK][1]
    return started
