"""The Start page's card for a detector's output, and the roles of its columns."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import streamlit as st

from afscope.io.predictions.preview import TablePreview
from afscope.io.predictions.roles import AF_CLASS, ROLES, rivals_of
from afscope.io.uploads import unpack_uploads
from afscope.workspace.user_folders import new_upload_folder
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.parts.start_preview import show_problems

TEMPLATE = """\
recording,person,start_s,end_s,p_af,truth,activity
morning,S1,0,30,0.04,normal,sedentary
morning,S1,30,60,0.12,normal,walking
morning,S1,60,90,0.71,normal,walking
morning,S1,90,120,0.18,normal,sedentary
morning,S1,120,150,0.93,af,sedentary
morning,S1,150,180,0.97,af,sedentary
evening,S2,0,30,0.02,normal,lying
evening,S2,30,60,0.05,normal,lying
evening,S2,60,90,0.08,normal,sedentary
evening,S2,90,120,0.64,normal,running
evening,S2,120,150,0.11,normal,walking
evening,S2,150,180,0.03,normal,sedentary
"""
_COLUMNS_ABREAST = 7
_MOST_COLUMNS = 42


@dataclass
class Output:
    """A detector's output that waits to be analysed, and what the user has said about it."""

    path: Path
    roles: dict[str, str] = field(default_factory=dict)

    def options(self) -> dict[str, Any]:
        """The arguments that `analyze` and `inspect` take for it."""
        columns: dict[str, list[str]] = {}
        for title, role in self.roles.items():
            columns.setdefault(role, []).append(title)
        if af_class := st.session_state.get(f"af-class-{self.path}", "").strip():
            columns[AF_CLASS] = [af_class]
        window_s = st.session_state.get(f"window-{self.path}")
        return {"detections": {f"{self.path.stem} (yours)": self.path}, "columns": columns, "window_s": window_s}


def card() -> Path | None:
    """Draw the card. Returns the uploaded file, or the folder that a zip file held."""
    st.subheader("Your predictions")
    st.caption("A detector's output as CSV, Excel, Parquet, NumPy or JSON, or a zipped folder. No ECG is needed.")
    file = st.file_uploader("Predictions", key="table-detections", label_visibility="collapsed")
    st.download_button(
        "Template",
        TEMPLATE,
        "predictions.csv",
        "text/csv",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
    file_id, folder, path = st.session_state.get("predictions_upload", (None, None, None))
    if file_id != (file and file.file_id):
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        st.session_state.pop("predictions_upload", None)
        if not file:
            return None
        folder = new_upload_folder()
        path = store_upload(file, folder)
        st.session_state["predictions_upload"] = file.file_id, folder, path
    return Path(path) if file else None


def store_upload(file: Any, folder: Path) -> Path:
    """Where an uploaded table now lies below `folder`. A zip file of several becomes a folder with its name."""
    folder = folder / Path(file.name).stem.strip(". ") if file.name.lower().endswith(".zip") else folder
    stored = unpack_uploads([(file.name, file)], folder)
    return stored[0] if len(stored) == 1 else folder


def hand_over_upload() -> Path | None:
    """The folder of the uploaded copy, if there is one. The caller is now to delete it."""
    _, folder, _ = st.session_state.pop("predictions_upload", (None, None, None))
    return Path(folder) if folder else None


def output_at(path: Path) -> Output:
    """The roles that the user gave are kept for as long as the file stays the same."""
    output: Output | None = st.session_state.get("output")
    if output is None or output.path != path:
        output = st.session_state["output"] = Output(path)
    return output


def show_roles(table: TablePreview, output: Output) -> None:
    """What each column is read as, to be corrected."""
    st.subheader("How your predictions will be read")
    if table.problem:
        st.error(plain(table.problem))
        st.caption("The fields below do what `--column` and `--window-s` do on the command line.")
    else:
        st.markdown(plain(f"{table.name}: {table.summary}."))
    rows = list(table.columns.head(_MOST_COLUMNS).itertuples())
    for first in range(0, len(rows), _COLUMNS_ABREAST):
        for place, row in zip(st.columns(_COLUMNS_ABREAST), rows[first:], strict=False):
            # With the role in its key, a box follows when another column's new role changes this one's.
            key = f"role-{output.path}-{row.column}-{row.role}"
            place.selectbox(
                plain(row.column),
                list(ROLES),
                list(ROLES).index(row.role),
                lambda role: ROLES[role][0].upper() + ROLES[role][1:],
                key=key,
                on_change=_correct,
                args=(output, row.column, key),
            )
            place.caption(plain(row.examples))
    if unlisted := list(table.columns["column"][_MOST_COLUMNS:]):
        st.caption(
            plain(f"{len(unlisted)} more columns, from {unlisted[0]} on, keep the roles that afscope gives them.")
        )
    window, af_class, confirm, _ = st.columns([2, 2, 2, 1], vertical_alignment="bottom")
    window.number_input("Window length (s), where rows have no end", 0.001, value=None, key=f"window-{output.path}")
    af_class.text_input("The label that means AF, if it is not AF or 1", key=f"af-class-{output.path}")
    if table.problem:
        shown = {row.column: row.role for row in rows}
        confirm.button("These roles are right", on_click=output.roles.update, args=(shown,))
    show_problems({}, table.warnings)


def _correct(output: Output, title: str, key: str) -> None:
    role = st.session_state[key]
    output.roles = {other: its for other, its in output.roles.items() if its not in rivals_of(role)} | {title: role}
