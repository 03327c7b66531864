"""The start page: open a folder, upload recordings or predictions, or try the demo, with no terminal needed."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import streamlit as st

import afscope
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, duration_text
from afscope.detectors.weights_file import BUILT_IN
from afscope.io.uploads import sort_tables, unpack_uploads
from afscope.pipeline.run import Analysis
from afscope.simulate.demo_folder import default_demo_path
from afscope.workspace import user_folders
from afscope.workspace.store import MARKER, UPLOADS, Store
from afscope_dashboard import results, session
from afscope_dashboard.parts import start_predictions
from afscope_dashboard.parts.markup import headline, plain
from afscope_dashboard.parts.progress import follow
from afscope_dashboard.parts.start_preview import inspected, show_problems, show_recordings
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.tasks import Report, Task

_TABLES = {
    "reference": "Reference labels",
    "context": "Context",
    "diary": "Diary",
    "recordings": "Recordings",
}
_KINDS = {None: "By their content", "ecg": "ECG", "rr": "RR intervals", "pulse": "Intervals of an optical pulse"}


@dataclass(frozen=True)
class _Choice:
    """What the user has picked and not yet analysed. `home` takes the workspace, and `tables` came with an upload."""

    home: Path
    signals: Path | None = None
    tables: dict[str, Path] = field(default_factory=dict)
    upload_ids: tuple[str, ...] = ()


def show() -> None:
    """Draw the page."""
    headline("When, and why, is an AF detector wrong in daily life?")
    st.write("afscope lays a detector's calls, the reference labels and a day of context on one timeline.")
    task: Task | None = st.session_state.get("analysis")
    if task and task.running:
        follow(task)
        return
    if task:
        _show_outcome(task)
    _show_open_workspace()
    columns = iter(st.columns(3 if SETTINGS.token else 4, gap="small", border=True))
    folder_column, upload_column = None if SETTINGS.token else next(columns), next(columns)
    with next(columns):
        predicted = start_predictions.card()
    with next(columns):
        _demo()
    reading, complete, tables = _options()
    if folder_column:
        with folder_column:
            _folder()
    with upload_column:
        _upload()
    if "choice" in st.session_state or tables or predicted:
        _offer_analysis(st.session_state.get("choice"), predicted, reading, complete, tables)


def _show_open_workspace() -> None:
    path = session.workspace_path()
    if path and (path / "recordings.parquet").exists():
        rows = results.workspace().catalogue
        what = f"{count_text(len(rows), 'recording')}, {duration_text(rows['duration_s'].sum())}"
        if rows["synthetic"].any():
            what += ", synthetic"
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"Open now: **{plain(path.name if SETTINGS.token else path)}** ({what})")
            st.page_link(session.page("day"), label="See the timeline", icon=":material/timeline:")


def _show_outcome(task: Task) -> None:
    del st.session_state["analysis"]
    result: Analysis | None = task.result
    if result is None:
        st.error(plain(task.error))
        return
    if result.analysed or result.unchanged:
        session.open_workspace(result.workspace.path)
        if not result.failed and not result.warnings:
            session.go("day")
        st.success(f"{count_text(len(result.analysed) + len(result.unchanged), 'recording')} ready.")
    show_problems(result.failed, result.warnings)


def _options() -> tuple[dict[str, Any], bool, dict[str, Any]]:
    """How to read the files, whether the reference is complete, and the uploaded tables."""
    with st.expander("Tables and options: labels, context, a diary"):
        uploads = {
            kind: column.file_uploader(title, key=f"table-{kind}")
            for (kind, title), column in zip(_TABLES.items(), st.columns(len(_TABLES)), strict=True)
        }
        rate, channel, holds, zone, complete = st.columns(5, vertical_alignment="bottom")
        reading = {
            "fs": rate.number_input("Sampling rate (Hz), where a file has none", value=None, min_value=50.0),
            "channel": channel.text_input("ECG channel", placeholder="Lead II, if there is one") or None,
            "kind": holds.selectbox("Files without titles hold", list(_KINDS), format_func=_KINDS.__getitem__),
            "timezone": zone.text_input("Time zone", placeholder="Such as Europe/Copenhagen") or None,
        }
        is_complete = complete.checkbox("Unlabelled time is free of AF")
    return reading, is_complete, {kind: file for kind, file in uploads.items() if file}


def _folder() -> None:
    st.subheader("Open a folder")
    st.caption("Recordings on this computer, or a workspace that afscope made. Your files are only read.")
    typed = st.text_input("Folder or file", placeholder=str(Path("~", "recordings"))).strip().strip("\"'")
    if st.button("Open", type="primary"):
        path = Path(typed).expanduser().absolute()
        if not typed:
            raise AfscopeError("Type or paste the path of a folder first.")
        if (path / MARKER).is_file():
            session.open_workspace(afscope.Workspace(path).path)
            session.go("day")
        _choose(_Choice(user_folders.folder_for(path), path))


def _upload() -> None:
    st.subheader("Upload files")
    st.caption("WFDB, Unisens, EDF, a device's export, or ECG or RR intervals as text. Zip a folder to keep its shape.")
    files = st.file_uploader("Recordings", accept_multiple_files=True, label_visibility="collapsed")
    upload_ids = tuple(file.file_id for file in files)
    if upload_ids == st.session_state.get("upload_ids", ()):
        return
    st.session_state["upload_ids"] = upload_ids
    _choose(None)
    if files:
        home = user_folders.new_upload_folder()
        # The copies lie in the workspace, where removing a person reaches them.
        copies = user_folders.workspace_in(home) / UPLOADS
        with Store(copies.parent).writing(lambda: None):
            stored = unpack_uploads([(file.name, file) for file in files], copies)
        tables = sort_tables(stored)
        _choose(_Choice(home, copies if set(stored) - set(tables.values()) else None, tables, upload_ids))


def _choose(choice: _Choice | None) -> None:
    earlier: _Choice | None = st.session_state.pop("choice", None)
    st.session_state.pop("preview", None)
    if earlier and earlier.upload_ids:
        # These are copies that were never analysed.
        shutil.rmtree(earlier.home, ignore_errors=True)
    if choice:
        st.session_state["choice"] = choice


def _offer_analysis(
    choice: _Choice | None, predicted: Path | None, reading: dict[str, Any], complete: bool, uploads: dict[str, Any]
) -> None:
    signals, tables = (choice.signals, dict(choice.tables)) if choice else (None, {})
    among_uploads = tables.pop("detections", None)
    path = predicted or among_uploads
    output = start_predictions.output_at(path) if path else None
    options = reading | (output.options() if output else {})
    ready = _preview(signals, output, options, "recordings" in tables | uploads) if signals or output else True
    if tables:
        st.caption(f"Read as tables: {plain(', '.join(file.name for file in tables.values()))}")
    own = SETTINGS.own_detector if signals else None
    if own:
        st.caption(f"Your detector {plain(own.name)} will run beside the built-in ones.")
    if st.button("Analyse", type="primary", disabled=not ready):
        chosen = st.session_state.pop("choice", None) or _Choice(user_folders.new_upload_folder())
        predicted_in = start_predictions.hand_over_upload()
        options |= tables | {"reference_complete": complete, "detectors": [*BUILT_IN, own] if own else None}
        st.session_state["analysis"] = Task(lambda report: _analyse(chosen, options, uploads, predicted_in, report))
        st.rerun()


def _preview(
    signals: Path | None, output: start_predictions.Output | None, options: dict[str, Any], listed: bool
) -> bool:
    """Show what would be read, and return whether that is enough. If the recordings are `listed`, more may be known."""
    found = inspected(signals, options)
    if output:
        start_predictions.show_roles(found.predictions[0], output)
    elif found.predictions:
        st.info("That is a detector's output. Give it under Your predictions, above.")
        return False
    if signals:
        show_recordings(found)
    in_doubt = bool(output and found.predictions[0].problem and not listed)
    return bool(not signals or len(found.recordings) or found.unopened) and not in_doubt


def _analyse(
    choice: _Choice, options: dict[str, Any], uploads: dict[str, Any], predicted_in: Path | None, report: Report
) -> Analysis:
    """Analyse, and delete the uploaded tables. The workspace has their rows, where a person's can be erased."""
    out = user_folders.workspace_in(choice.home)
    try:
        tables: dict[str, Any] = {
            kind: start_predictions.store_upload(file, choice.home / kind) for kind, file in uploads.items()
        }
        return afscope.analyze(choice.signals or (), out=out, progress=report, **options | tables)
    finally:
        for folder in filter(None, [predicted_in, *(choice.home / kind for kind in uploads)]):
            shutil.rmtree(folder, ignore_errors=True)
        for file in choice.tables.values():
            file.unlink(missing_ok=True)
        user_folders.discard_unless_analysed(choice.home)


def _demo() -> None:
    st.subheader("Try the demo")
    st.caption(
        "Six synthetic patient-days with AF, sleep, walks and the artefacts that they cause."
        " It takes about a minute, once."
    )
    if st.button("Open the demo"):
        if not (SETTINGS.demo and not SETTINGS.demo[0].error):
            SETTINGS.demo = Task(lambda report: afscope.build_demo(default_demo_path(), report)), default_demo_path()
        session.open_workspace(SETTINGS.demo[1])
        session.go("day")
