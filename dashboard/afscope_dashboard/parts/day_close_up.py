"""The Day page's moment. The browser asks for the cards and reasons that it lacks, of this moment and of the next.

A run of the page and a Plotly chart would cost more than SHAP does, so `static/close_up.js` fetches ahead and draws.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import streamlit as st

from afscope.core.grid import WINDOW_S
from afscope.findings.causes import causes_of_calls
from afscope.findings.error_shares import cause_text
from afscope.io.source import digest
from afscope.rules.engine import Decision
from afscope.rules.schema import RuleSet
from afscope.workspace.cohort import Cohort, context_text
from afscope_dashboard import preload, results
from afscope_dashboard.cache import cached, name_of
from afscope_dashboard.parts.cards import moment_card, plainly, verdict_words
from afscope_dashboard.parts.components import component
from afscope_dashboard.parts.progress import WAIT_S, start_once
from afscope_dashboard.results import Scope

_WORK = "reasons in the making"


@dataclass(frozen=True)
class Day:
    """One recording under a detector and rules. The `detector` is None where none ran on it."""

    scope: Scope
    detector: str | None
    rules: RuleSet

    @property
    def recording(self) -> str:
        """Its id."""
        return str(self.scope.recording)

    @cached_property
    def cohort(self) -> Cohort:
        """Its tables."""
        return results.cohort(self.scope)

    @cached_property
    def decision(self) -> Decision | None:
        """The detector's calls."""
        return results.decision(self.scope, self.detector, self.rules) if self.detector else None

    @property
    def kind(self) -> str:
        """What the page steps through: false positives, or without labels every call."""
        return "false_positive" if len(self.cohort.labelled) else "detection"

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
    key, source = f"close-up-{digest(day.recording.encode())}", name_of(day)
    asked = st.session_state.get(key, {}).get("asked") or {}
    if asked.get("source") != source:
        asked = {"cards": [next(filter(day.holds, (asked.get("at"), _time_in_address())), opening_s)], "reasons": []}
    cards = [_card(day, time_s) for time_s in asked["cards"] if day.holds(time_s)]
    questions = [_Question(*question) for question in asked["reasons"] if day.holds(question[0])]
    answers, progress = _answers(day, questions, wait_s=0 if cards else WAIT_S)
    data = {"source": source, "detector": day.detector, "turn": asked.get("turn")}
    component("close_up", key, data | {"cards": cards, "reasons": answers, "progress": progress}, asked=lambda: None)


def _time_in_address() -> float:
    try:
        return float(st.query_params.get("t", math.nan))
    except ValueError:
        return math.nan


@cached(keep=200)
def _card(day: Day, time_s: float) -> dict[str, Any]:
    title = [[(day.cohort.clock().text(time_s), True)]]
    if day.decision:
        title += [*verdict_words(day.cohort, day.decision, time_s), plainly(_cause_at(day, time_s))]
    title.append(plainly(context_text(day.cohort, time_s)))
    return moment_card(day.cohort, day.recording, time_s // WINDOW_S * WINDOW_S, title) | {"at": time_s}


@cached(keep=8)
def _causes(day: Day) -> pd.DataFrame:
    assert day.decision is not None
    return causes_of_calls(day.cohort, day.decision)


def _cause_at(day: Day, time_s: float) -> str:
    pieces = _causes(day)
    here = np.flatnonzero((pieces["t0"].to_numpy() <= time_s) & (time_s < pieces["t1"].to_numpy()))
    known = (pieces.iloc[row] for row in here if pieces["basis"].iloc[row] != "none")
    return next((f"Cause: {cause_text(piece['cause'], piece['basis'])}" for piece in known), "")


def _answers(day: Day, questions: list[_Question], wait_s: float) -> tuple[list[dict[str, Any]], float]:
    """The answers that are ready, in order, and how far the work on the next one has come."""
    answers: list[dict[str, Any]] = []
    for question in questions:
        if (reasons := _reasons.peek(day, question)) is None:
            task = start_once(_WORK, _reasons, day, question)
            task.wait(0 if answers else wait_s)
            if task.running:
                return answers, task.share
            del st.session_state[_WORK]
            reasons = task.result if task.error is None else {"notes": [], "error": task.error}
        answers.append(reasons | {"question": question})
    return answers, 0


@cached(keep=64)
def _reasons(day: Day, question: _Question, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    """This runs on a thread of its own, so that no strip waits for it."""
    preload.wait_for_imports()
    # SHAP and the features' glossary take a second to import, which the strip need not wait for.
    from afscope_dashboard.parts.day_reasons import reasons_at

    assert day.decision is not None and progress is not None
    return reasons_at(day.scope, day.decision, *question, progress)
