"""Keeping rules: in the workspace under a name, or as a file to download and upload."""

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.rules.editing import EDITED
from afscope.rules.file import PRESETS, parse_rules, rules_to_toml
from afscope.rules.saved import NameTakenError
from afscope_dashboard import choices
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.settings import SETTINGS


def open_dialog() -> None:
    """Offer to save, delete, download and upload rules."""
    st.session_state.pop("name taken", None)
    st.dialog("Save or open rules", width="medium", on_dismiss="rerun")(_dialog)()


def _dialog() -> None:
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
