"""Episodes, beats and reviews as other tools' annotation files."""

import io
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.file_names import portable_names
from afscope.core.intervals import Intervals
from afscope.export.tables import export_table
from afscope.io.recordings.cachet import ANNOTATION_HZ, CLASSES
from afscope.io.tables.writing import write_table
from afscope.rules.file import RulesLike
from afscope.scoring.selection import Selection
from afscope.workspace.workspace import Workspace

_LAYOUTS = {"episodes": ("wfdb", "unisens"), "beats": ("unisens",), "reviews": ("wfdb", "cachet", "unisens")}
_ANNOTATORS = {"episodes": "afs", "reviews": "rev"}
_USUAL_HZ = 250


def export_annotations(
    workspace: Workspace,
    table: str,
    layout: str,
    folder: Path,
    detector: str | None,
    rules: RulesLike,
    reviews: str,
    notes: list[str] | None = None,
) -> list[Path]:
    """Write a file for each recording, under a name that is valid on any system.

    Args:
        workspace: The workspace.
        table: "episodes", "reviews", or for Unisens also "beats".
        layout: "wfdb" for `ID.afs` or `ID.rev`, "cachet" for `ID/annotation.csv`, "unisens" for a folder `ID`.
        folder: Where they go.
        detector: Whose episodes; with None, each recording's best.
        rules: A preset or a rule file, for episodes.
        reviews: "all" or "agreed".
        notes: Warnings are added to it.

    Returns:
        The files written.
    """
    notes = [] if notes is None else notes
    if layout not in _LAYOUTS.get(table, ()):
        choices = "; ".join(f"{' or '.join(layouts)} for {name}" for name, layouts in _LAYOUTS.items())
        raise AfscopeError(f"--format takes {choices}")
    names = portable_names(workspace.catalogue["recording"])
    notes += [f'"{recording}" is called {name} in file names' for recording, name in names.items() if name != recording]
    rows = None if table == "beats" else export_table(workspace, table, detector, rules, reviews=reviews)
    if rows is not None:
        # The recordings that are left out are named below.
        left_out = Selection.of(workspace, detector).warnings if table == "episodes" else []
        notes += [warning for warning in rows.attrs.pop("warnings", []) if warning not in left_out]
    recordings = _with_results(workspace, table, rows, detector, notes)
    if rows is None or layout == "unisens":
        from afscope.export.unisens_folder import export_unisens

        folders = {recording: folder / name for recording, name in names.items()}
        return export_unisens(workspace, table, rows, recordings, folders, notes)
    by_recording, written = dict(list(rows.groupby("recording"))), []
    for recording in recordings:
        mine = by_recording.get(recording.recording, rows[:0])
        ending = "/annotation.csv" if layout == "cachet" else f".{_ANNOTATORS[table]}"
        file = folder / (names[recording.recording] + ending)
        workspace.check_output(file)
        if layout == "cachet":
            _write_cachet(file, mine)
        else:
            fs = recording.annotation_hz if recording.annotation_hz > 0 else _USUAL_HZ
            _write_wfdb(file, mine, fs, recording.duration_s)
        written.append(file)
    return written


def _with_results(
    workspace: Workspace, table: str, rows: pd.DataFrame | None, asked: str | None, notes: list[str]
) -> list[Any]:
    """Catalogue rows. One that nothing looked at gets no list, since an empty one says that nothing was found."""
    catalogue = workspace.select()
    if rows is None:
        workspace.check_whole(catalogue)
        wanted, lack = catalogue["beats"] > 0, "no beats are known"
    elif table == "reviews":
        return list(catalogue[catalogue["recording"].isin(rows["recording"])].itertuples())
    else:
        wanted = workspace.judges(catalogue, asked) != ""
        lack = f"{asked or 'a detector'} did not run"
    if not wanted.all():
        notes.append(f"nothing is written for {list_choices(catalogue.loc[~wanted, 'recording'])}, where {lack}")
    return list(catalogue[wanted].itertuples())


def zipped_reviews(workspace: Workspace, layout: str, reviews: str) -> bytes:
    """The reviews' annotation files, as one archive to download."""
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in export_annotations(workspace, "reviews", layout, Path(folder), None, "none", reviews):
            archive.write(file, file.relative_to(folder))
    return content.getvalue()


def _write_wfdb(file: Path, rows: pd.DataFrame, fs: float, duration_s: float) -> None:
    from afscope.io.recordings.wfdb_annotations import write_rhythms

    if "label" in rows:
        rhythms = {label: Intervals(part["start_s"], part["end_s"]) for label, part in rows.groupby("label")}
    else:
        # PhysioNet's tools end an episode only at the next rhythm.
        af = Intervals(rows["start_s"], rows["end_s"])
        rhythms = {"normal": Intervals([0], [duration_s]) - af, "af": af}
    write_rhythms(file, rhythms, fs, duration_s)


def _write_cachet(file: Path, rows: pd.DataFrame) -> None:
    samples = (rows[["start_s", "end_s"]] * ANNOTATION_HZ).round().astype(int).set_axis(["Start", "End"], axis=1)
    write_table(samples.assign(Class=rows["label"].map({label: int(code) for code, label in CLASSES.items()})), file)
