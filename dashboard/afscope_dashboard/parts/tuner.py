"""The Rules page's Tune dialog."""

from collections.abc import Iterable
from pathlib import Path

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.tuning.losses import LOSS_NOTE, Losses
from afscope.tuning.tuner import Tuning, tune_cohort
from afscope.workspace.workspace import Workspace
from afscope_dashboard import choices, results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.markup import plain, small_table
from afscope_dashboard.results import Scope
from afscope_dashboard.session import Snapshot
from afscope_dashboard.settings import SETTINGS

_BUDGET_HELP = "It holds for AF time and for true episodes alike. No person may lose all their AF, whatever the budget."
_SECOND_HELP = "The folder of a workspace on this computer, with labelled AF and the same detector. It is only read."


def open_dialog(scope: Scope) -> None:
    """Search for rules, and offer to use them."""
    second = choices.second_workspace()
    st.session_state["second path"] = str(second.snapshot.path) if second else ""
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
            snapshot = Snapshot.of(Workspace(second).path) if second else None
            tuning = _tune(scope, choices.scored_detector(), budget, snapshot)
    except AfscopeError as error:
        choices.choose_second_workspace(None)
        hint = " The Review page makes labels." if str(error).startswith("too few labels") else ""
        st.info(plain(f"Cannot tune: {error}.{hint}"))
        return
    choices.choose_second_workspace((second, tuning.detector) if second else None)
    st.markdown("\n".join(f"- {plain(sentence)}" for sentence in tuning.sentences))
    st.markdown(f"**{plain(tuning.verdict)}**")
    losses = tuning.cross_validated.losses
    show_people_lost("On held-out data, rules found this way lost", losses)
    small_table(tuning.table())
    show_people_lost_by_controls((result.name, result.losses) for result in tuning.controls.values() if result)
    st.caption(plain(f"{tuning.method}. {LOSS_NOTE if losses.people_found else ''}"))
    pickers.show_warnings(tuning.warnings)
    if st.button("Use these rules", type="primary"):
        choices.choose_rules(tuning.rule_set)
        st.rerun()


def _second_workspace() -> Path | None:
    # As on the Start page, a visitor from another machine may not name this one's folders.
    if SETTINGS.token:
        return None
    typed = st.text_input("Take the cost from a second workspace", key="second path", help=_SECOND_HELP)
    typed = typed.strip().strip("\"'")
    return Path(typed).expanduser().absolute() if typed else None


@cached(keep=8)
def _tune(scope: Scope, detector: str | None, budget: float, second: Snapshot | None) -> Tuning:
    with_af = Workspace(second.path).load() if second and second.path else None
    return tune_cohort(results.cohort(scope), detector, budget, with_af)
