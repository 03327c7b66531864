"""The Rules page's Tune dialog."""

from collections.abc import Iterable
from pathlib import Path

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.tuning.losses import LOSS_NOTE, Losses
from afscope.tuning.tuner import Tuning, tune_cohort
from afscope.workspace.workspace import Workspace
from afscope_dashboard import state
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.markup import plain, small_table
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.state import Scope

_BUDGET_HELP = "It holds for AF time and for true episodes alike. No person may lose all their AF, whatever the budget."
_SECOND_HELP = "The folder of a workspace on this computer, with labelled AF and the same detector. It is only read."


def open_dialog(scope: Scope) -> None:
    """Search for rules, and offer to use them."""
    second = state.second_workspace()
    st.session_state["second path"] = str(second[0]) if second else ""
    st.dialog("Find rules from the labels", width="large", on_dismiss="rerun")(_dialog)(scope)


def show_people_lost(who_loses: str, losses: Losses) -> None:
    """The worst that rules can do, if they do it."""
    if losses.people_lost:
        st.error(f"**{who_loses} all the AF of {plain(losses.people_text)}.**", icon=":material/person_alert:")


def show_people_lost_by_controls(named: Iterable[tuple[str, Losses]]) -> None:
    """The same for each control, quietly."""
    for name, losses in named:
        if losses.people_lost:
            st.caption(plain(f"{name} loses all the AF of {losses.people_text}."))


def _dialog(scope: Scope) -> None:
    with st.container(horizontal=True, gap="large"):
        budget = st.slider("Points of sensitivity that may be lost", 0.0, 5.0, 1.0, 0.25, help=_BUDGET_HELP)
        second = _second_workspace()
    try:
        with st.spinner("Searching and cross-validating"):
            tuning = _tune(scope, budget, second)
    except AfscopeError as error:
        state.choose_second_workspace(None)
        hint = " The Review page makes labels." if str(error).startswith("too few labels") else ""
        st.info(plain(f"Cannot tune: {error}.{hint}"))
        return
    state.choose_second_workspace((second, tuning.detector) if second else None)
    st.markdown("\n".join(f"- {plain(sentence)}" for sentence in tuning.sentences))
    st.markdown(f"**{plain(tuning.verdict)}**")
    losses = tuning.cross_validated.losses
    show_people_lost("On held-out data, rules found this way lost", losses)
    small_table(tuning.table())
    show_people_lost_by_controls((result.name, result.losses) for result in tuning.controls.values() if result)
    st.caption(plain(f"{tuning.method}. {LOSS_NOTE if losses.people_found else ''}"))
    pickers.show_warnings(tuning.warnings)
    if st.button("Use these rules", type="primary"):
        state.choose_rules(tuning.rule_set)
        st.rerun()


def _second_workspace() -> Path | None:
    # As on the Start page, a visitor from another machine may not name this one's folders.
    if SETTINGS.token:
        return None
    typed = st.text_input("Take the cost from a second workspace", key="second path", help=_SECOND_HELP)
    typed = typed.strip().strip("\"'")
    return Path(typed).expanduser().absolute() if typed else None


def _tune(scope: Scope, budget: float, second_path: Path | None) -> Tuning:
    detector = state.scored_detector()
    second = Workspace(second_path) if second_path else None
    key = (scope, detector, budget, state.reference_key(), second and (second.path, second.store.revision()))
    return state.cached(
        "tunings", 8, key, lambda: tune_cohort(state.cohort(scope), detector, budget, second.load() if second else None)
    )
