"""The Rules page's two dialogs: Tune, and Save or open."""

from collections.abc import Iterable
from pathlib import Path

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.rules.editing import EDITED
from afscope.rules.file import PRESETS, parse_rules, rules_to_toml
from afscope.rules.saved import NameTakenError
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


def open_tuning(scope: Scope) -> None:
    """Search for rules, and offer to use them."""
    second = choices.second_workspace()
    st.session_state["second path"] = str(second.snapshot.path) if second else ""
    st.dialog("Find rules from the labels", width="large", on_dismiss="rerun")(_tuning)(scope)


def show_people_lost(who_loses: str, losses: Losses) -> None:
    """The worst that rules can do, if they do it."""
    if losses.people_lost:
        st.error(f"**{who_loses} all the AF of {plain(losses.people_text)}.**", icon=":material/person_alert:")


def show_people_lost_by_controls(named: Iterable[tuple[str, Losses]]) -> None:
    """The same for each control, quietly."""
    for name, losses in named:
        if losses.people_lost:
            st.caption(plain(f"{name} loses all the AF of {losses.people_text}."))


def _tuning(scope: Scope) -> None:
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


# Keeping rules: in the workspace under a name, or as a file to download and upload.


def open_saving() -> None:
    """Offer to save, delete, download and upload rules."""
    st.session_state.pop("name taken", None)
    st.dialog("Save or open rules", width="medium", on_dismiss="rerun")(_saving)()


def _saving() -> None:
    try:
        _save()
    except AfscopeError as error:
        st.error(plain(error))
    _list_saved()
    st.download_button(
        "Download", rules_to_toml(choices.rules()), "rules.toml", icon=":material/download:", on_click="ignore"
    )
    if file := st.file_uploader("Or open a rule file", ["toml"], max_upload_size=1):
        try:
            choices.choose_rules(parse_rules(file.getvalue(), file.name))
        except AfscopeError as error:
            st.error(plain(error))
        else:
            st.rerun()


def _save() -> None:
    origin = choices.rules().name.removesuffix(EDITED)
    with st.form("save rules", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.text_input("Name", "" if origin in PRESETS else origin).strip()
        submitted = st.form_submit_button("Save in the workspace", type="primary")
    if submitted:
        st.session_state.pop("name taken", None)
        try:
            choices.save_rules(name)
        except NameTakenError:
            st.session_state["name taken"] = name
        else:
            st.rerun()
    if taken := st.session_state.get("name taken"):
        st.warning(plain(f"Rules named “{taken}” are saved already. Choose another name, or replace them."))
        if st.button("Replace them"):
            choices.save_rules(taken, replace=True)
            st.rerun()


def _list_saved() -> None:
    saved = choices.saved_rules()
    _, damaged = saved.read()
    for name, file in saved.files().items():
        with st.container(horizontal=True, vertical_alignment="center"):
            # A visitor from another machine is not told where the workspace is.
            place = file.relative_to(saved.workspace) if SETTINGS.token else file
            about = f"Cannot be read: {damaged[name]}" if name in damaged else f"--rules {place}"
            st.markdown(f"**{plain(name)}**  \n:small[{plain(about)}]", width="stretch")
            with st.popover("Delete", key=f"delete {name}"):
                st.button("Delete for good", key=f"really delete {name}", on_click=_delete, args=(name,))
    if problem := st.session_state.pop("problem with deleting", None):
        st.error(plain(problem))


def _delete(name: str) -> None:
    try:
        choices.saved_rules().delete(name)
    except AfscopeError as error:
        st.session_state["problem with deleting"] = str(error)
