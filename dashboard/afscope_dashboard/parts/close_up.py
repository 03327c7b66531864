"""Beside the Day page's strip: why the detector said what it did, by the best kind of SHAP that applies."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import streamlit as st

from afscope.core.grid import WINDOW_S
from afscope.core.text import duration_text
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.judging import Judge, Progress, was_run
from afscope.explain.edits.shapley import EditExplanation, explain_by_edits
from afscope.explain.groups import networks_carry
from afscope.explain.moment import Explanation, explain_moment, windows_between
from afscope.explain.surrogate import SurrogateExplanation
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.figures.attribution import has_bars, waterfall_figure
from afscope.figures.edits import edits_data
from afscope.rules.engine import Decision
from afscope.rules.file import load_rules
from afscope.workspace.cohort import Cohort
from afscope_dashboard import state
from afscope_dashboard.parts import shap_kinds
from afscope_dashboard.parts.canvas import component
from afscope_dashboard.parts.cards import neighbour_text
from afscope_dashboard.parts.charts import picked_points
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.parts.progress import awaited, is_waiting
from afscope_dashboard.parts.shap_kinds import CONTEXT, EDITS, SURROGATE, TREES
from afscope_dashboard.parts.strips import BOXES, load_strip, marks_of
from afscope_dashboard.state import Scope
from afscope_dashboard.tasks import Report, Task

_OPEN_GROUP, _AHEAD = "open group", "reasons ahead"


class _Moment(NamedTuple):
    """A detector's score at `time_s`, which is that of the window at `scored_s`, and the `call` that holds it."""

    recording: str
    name: str
    time_s: float
    scored_s: float
    call: tuple[float, float] | None


@st.fragment
def show_reasons(
    cohort: Cohort, decision: Decision, recording: str, time_s: float, source: str, next_s: float | None = None
) -> None:
    """The reasons for the score at a moment, and then, unseen, at `next_s`. The browser knows the day as `source`."""
    if (moment := _moment_at(decision, recording, time_s)) is None:
        st.caption("The detector gave no verdict here, so there is no score to explain.")
        return
    show: dict[str, Callable[[], bool]] = {
        TREES: partial(_show_trees, moment),
        EDITS: partial(_show_edits, moment, source),
        SURROGATE: partial(_show_surrogate, moment),
        CONTEXT: partial(_show_context, moment),
    }
    shap_kinds.show_best({kind: show[kind] for kind in _best_first(moment)}, f"moments of {moment.name}")
    if neighbour := neighbour_text(cohort, decision, time_s):
        st.caption(f"A call's edge falls inside this strip, so this moment has the score and reasons of {neighbour}.")
    if next_s is not None and not is_waiting():
        _prepare(_moment_at(decision, recording, next_s))


def _moment_at(decision: Decision, recording: str, time_s: float) -> _Moment | None:
    track = decision.track
    if np.isnan(track.score[track.piece_at(time_s)]):
        return None
    call = next(((start, end) for start, end in decision.raw_episodes if start <= time_s < end), None)
    return _Moment(recording, track.detector, time_s, track.scored_window(time_s) * WINDOW_S, call)


def _prepare(moment: _Moment | None) -> None:
    """Work out a moment's reasons while the visitor reads another's. Their own code is run only when they ask."""
    if moment is None or moment.name not in TREE_DETECTORS:
        return

    def work(_: Report) -> None:
        if _best_first(moment)[0] == EDITS:
            state.cached(*_edits_shelf(moment), lambda: _edits(moment, lambda _: None))

    # One at a time, so that quick steps do not pile up work. An error is met again, and shown, on the visit itself.
    if _AHEAD not in st.session_state or not st.session_state[_AHEAD].running:
        st.session_state[_AHEAD] = Task(state.with_choices(work))


def _best_first(moment: _Moment) -> list[str]:
    if moment.name in TREE_DETECTORS:
        # Edits only take reasons for AF away, so they say little of a moment that was not called.
        pushes = {part.key: part.shap for part in _trees(moment, moment.scored_s, None).contributions}
        return [EDITS, TREES] if moment.call and networks_carry(pushes) else [TREES, EDITS]
    can_run = was_run(state.rows(Scope(moment.recording)), moment.name)
    return [EDITS, SURROGATE, CONTEXT] if can_run else [SURROGATE, CONTEXT]


def _stretch(moment: _Moment) -> tuple[float, float | None]:
    """The time to explain: the scored window, or the whole call if the visitor asks for that."""
    length_s = moment.call[1] - moment.call[0] if moment.call else 0
    if moment.call and length_s > WINDOW_S and st.toggle(f"Over the whole call ({duration_text(length_s)})"):
        return moment.call
    return moment.scored_s, None


def _trees(moment: _Moment, at_s: float, until_s: float | None) -> Explanation:
    def make() -> Explanation:
        return explain_moment(state.workspace(), moment.recording, at_s, moment.name, until_s=until_s, also=())

    return state.cached("tree reasons", 64, (moment.recording, moment.name, at_s, until_s), make)


def _show_trees(moment: _Moment) -> bool:
    explanation = _trees(moment, *_stretch(moment))
    st.markdown(plain(explanation.sentence))
    _show_groups(explanation)
    st.caption(
        f"Arrows to the right speak for AF, in log-odds. {explanation.smoothing_text}"
        " Click one for its features, which look at a minute or two around the window."
    )
    return True


def _edits_shelf(moment: _Moment) -> tuple[str, int, Hashable]:
    return "edits", 32, (moment.recording, moment.name, moment.scored_s, moment.time_s // WINDOW_S)


def _edits(moment: _Moment, progress: Progress) -> tuple[EditExplanation, dict[str, Any]] | CannotEdit:
    start_s = moment.time_s // WINDOW_S * WINDOW_S
    try:
        judge = Judge.of(state.workspace(), moment.recording, moment.name, shap_kinds.own_code())
        found, excerpt = explain_by_edits(judge, moment.scored_s, progress)
    except CannotEdit as reason:
        return reason
    strip = load_strip(moment.recording, start_s) if excerpt.ecg else None
    return found, edits_data(found, excerpt, start_s, strip, BOXES, marks_of(moment.recording))


def _show_edits(moment: _Moment, source: str) -> bool:
    result = awaited(*_edits_shelf(moment), partial(_edits, moment), "Running the detector on the edited signal")
    if isinstance(result, CannotEdit):
        shap_kinds.say_why_no_edits(result, moment.name)
        return False
    if result:
        found, data = result
        st.markdown(plain(found.sentence))
        component("switches", "switches", data | {"source": source, "at": moment.time_s})
        if found.notes:
            st.caption(plain(" ".join(found.notes)))
    return True


def _show_surrogate(moment: _Moment) -> bool:
    name = moment.name
    surrogate = awaited("surrogate", 4, name, lambda _: shap_kinds.surrogate_of(name), "Fitting a surrogate")
    if surrogate is None:
        return True
    if not surrogate.is_faithful:
        st.caption(plain(surrogate.fidelity_text))
        return False
    where = moment.recording, windows_between(*_stretch(moment))
    if found := awaited(
        "surrogate reasons", 64, (name, where), lambda _: surrogate.at(*where), "Opening the surrogate"
    ):
        st.markdown(plain(found.sentence))
        _show_groups(found)
        st.caption(f"{plain(found.fidelity_text)} Arrows to the right speak for AF, in the surrogate's log-odds.")
    return True


def _show_context(moment: _Moment) -> bool:
    at_s, until_s = _stretch(moment)

    def make(_: Progress) -> tuple[Explanation, str]:
        errors = state.errors(state.EVERYTHING, load_rules("none"), name=moment.name)
        options: dict[str, Any] = {"until_s": until_s, "errors": errors, "also": ()}
        return explain_moment(state.workspace(), moment.recording, at_s, moment.name, **options), errors.shap.verdict

    key = (moment.recording, moment.name, at_s, until_s, state.reference_key())
    if (result := awaited("context reasons", 64, key, make, "Fitting a model of the errors from context")) is None:
        return True
    explanation, verdict = result
    if not explanation.contributions:
        st.caption(plain(verdict))
        return False
    st.markdown(plain(explanation.sentence))
    _show_groups(explanation)
    st.caption("This is from the context alone, and says nothing of what the detector read in the signal.")
    return True


def _show_groups(explanation: Explanation | SurrogateExplanation) -> None:
    """The waterfall. A group stays open from one moment to the next, so that its features can be followed."""
    if not has_bars(explanation):
        return
    opened, height = st.session_state.get(_OPEN_GROUP), 70 + 19 * len(explanation.groups)
    with st.container(key="waterfall"):
        picked = picked_points(waterfall_figure(explanation, height=height, opened=opened), "groups")
    if picked:
        group = picked[0]["customdata"]
        st.session_state[_OPEN_GROUP] = None if group == opened else group
        st.rerun(scope="fragment")
