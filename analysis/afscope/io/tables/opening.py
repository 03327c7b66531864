"""Opening the user's tables: the columns of each kind, and which recording each row is about."""

import difflib
import os
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError, reading
from afscope.core.vocabulary import fold, synonyms
from afscope.io.tables.cells import SPACES
from afscope.io.tables.room import Room
from afscope.io.tables.sheet import Sheet, read_sheet

# Each column's standard name, and the other titles that mean it, with spaces between.
_RECORDING = "record recording_id record_id recording_name record_name rec file filename"
_SUBJECT = "subject_id patient patient_id person participant"
INTERVAL_COLUMNS = {
    "recording": _RECORDING,
    "id": "",
    "start_s": "start onset onset_s begin from start_time start_sec start_seconds start_time_s",
    "end_s": "end offset offset_s stop stop_s to until end_time end_sec end_seconds end_time_s",
    "label": "rhythm class annotation",
}
_SCORES = {
    "score": "probability prob confidence",
    "p_af": "af_probability af_prob af_score probability_af prob_af",
}
_COLUMNS = {
    "detections": INTERVAL_COLUMNS | _SCORES,
    "reference": INTERVAL_COLUMNS,
    "context": {
        "recording": _RECORDING,
        "id": "",
        "subject": _SUBJECT,
        "time_s": "time t seconds start_s start onset timestamp time_sec datetime",
        "activity": "activity_class",
        "posture": "position body_position",
        "movement_g": "movement movement_acceleration",
        "stress": "stress_level",
        "asleep": "sleeping",
        "p_wave_share": "",
    },
    "diary": {
        "subject": _SUBJECT,
        "time": "datetime timestamp date when",
        "kind": "type event category",
        "value": "text note level",
    },
    "recordings": {
        "recording": f"{_RECORDING} id",
        "subject": _SUBJECT,
        "start": "start_time started start_date datetime",
        "duration_s": "duration length length_s duration_sec duration_seconds",
        "sex": "gender",
        "age": "age_years",
    },
}
_REQUIRED = {
    "detections": ("start_s", "end_s"),
    "reference": ("start_s", "end_s"),
    "context": ("time_s",),
    "diary": ("time", "kind", "value"),
    "recordings": ("recording",),
}
# Stands in the `end_s` of an annotation that runs to its recording's end, whose length is not yet known.
TO_THE_END = "(the end)"
_NO_ANNOTATION_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".dat", ".mat", ".hea", "")
# A WFDB annotation file is a run of 16-bit words, of which the last is zero.
_LAST_WORD = b"\0\0"


def open_table(kind: str, path: Path, room: Room | None = None) -> Sheet:
    """Find the header of one of the five kinds of table, and take its cells as text. They count in `room`."""
    if not path.is_file():
        raise AfscopeError(f"{path}: no such file")
    return read_sheet(path, synonyms(tuple(_COLUMNS[kind]), **_COLUMNS[kind]), _REQUIRED[kind], room)


def open_detections(path: Path, fs: float | None, room: Room | None = None) -> Sheet:
    """A table of detections, or WFDB annotations: one file named after its recording, or a folder of them.

    Args:
        path: The file or folder.
        fs: The sampling rate in Hz of annotations that do not state one.
        room: What the tables that are in memory with this one have used.
    """
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*.*")) if not file.name.startswith(".") and _is_annotation(file)]
        if not files:
            raise AfscopeError(f"{path}: the folder holds no WFDB annotation files")
        return _annotations_as_sheet(path, files, path, fs)
    if _is_annotation(path):
        return _annotations_as_sheet(path, [path], path.parent, fs)
    return open_table("detections", path, room)


def _is_annotation(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in _NO_ANNOTATION_SUFFIXES:
        return False
    with reading(path), path.open("rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - len(_LAST_WORD), 0))
        return stream.read() == _LAST_WORD and size % len(_LAST_WORD) == 0


def _annotations_as_sheet(path: Path, files: list[Path], root: Path, fs: float | None) -> Sheet:
    from afscope.io.recordings.wfdb_annotations import read_annotations

    rows, seen = [], set()
    for file in files:
        recording = file.relative_to(root).with_suffix("").as_posix()
        if recording in seen:
            raise AfscopeError(
                f"{path}: {recording} has two annotation files; keep the detector's in a folder of their own"
            )
        seen.add(recording)
        af = read_annotations(file, fs).rhythms(np.inf).get("af", ())
        rows += [(recording, repr(start), repr(end) if np.isfinite(end) else TO_THE_END) for start, end in af]
    cells = pd.DataFrame(rows, columns=["recording", "start_s", "end_s"], index=range(1, len(rows) + 1), dtype="str")
    return Sheet(path.name, cells, covers=frozenset(seen))


def name_rows(sheet: Sheet, column: str, known: Collection[str], closed: bool) -> None:
    """Make sure that each row names its recording or its subject.

    Args:
        sheet: The table. It is changed in place.
        column: "recording" or "subject". If the table lacks it, it is filled in with the only id that is `known`.
        known: The ids that exist.
        closed: Whether to refuse any other id.
    """
    if column not in sheet:
        if len(known) != 1:
            raise AfscopeError(f"{sheet.name}: it needs a column {column}, since there are {len(known)} {column}s")
        sheet.cells[column] = next(iter(known))
    # Cells are trimmed, but an id that came from a file's name may begin or end with a space.
    padded = {name.strip(SPACES): name for name in known if name.strip(SPACES) not in known}
    if padded:
        sheet.cells[column] = sheet.cells[column].replace(padded)
    names = sheet.cells[column]
    sheet.refuse((names == "").to_numpy(), column, f"expected the id of a {column}")
    if closed and (unknown := ~names.isin(known).to_numpy()).any():
        nearest = _nearest_id(names.iloc[unknown.argmax()], known)
        sheet.refuse(unknown, column, f'no {column} has that id (the nearest is "{nearest}")')


def _nearest_id(name: str, known: Collection[str]) -> str:
    # A spreadsheet turns 04043 into 4043.
    for other in known:
        if fold(other).lstrip("0") == fold(name).lstrip("0"):
            return other
    closest = difflib.get_close_matches(name, known, n=1, cutoff=0)
    return closest[0] if closest else "none"
