"""Opening the reference, context, diary and recordings: the columns of each kind."""

from pathlib import Path

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.vocabulary import fold, synonyms
from afscope.io.tables.frames import TableLike, is_parquet, read_parquet, sheet_of_frame
from afscope.io.tables.room import Room
from afscope.io.tables.sheet import Sheet, read_sheet

# Each column's standard name, and the other titles that mean it, with spaces between.
_RECORDING = "record recording_id record_id recording_name record_name rec file filename"
_SUBJECT = "subject_id patient patient_id person participant"
INTERVAL_COLUMNS = {
    "recording": _RECORDING,
    "id": "",
    "subject": _SUBJECT,
    "start_s": "start onset onset_s begin from start_time start_sec start_seconds start_time_s",
    "end_s": "end offset offset_s stop stop_s to until end_time end_sec end_seconds end_time_s",
    "label": "rhythm class annotation",
}
CONTEXT_TITLES = {
    "activity": "activity_class",
    "posture": "position body_position",
    "movement_g": "movement movement_acceleration",
    "stress": "stress_level",
    "asleep": "sleeping",
    "p_wave_share": "",
}
_COLUMNS = {
    "reference": INTERVAL_COLUMNS,
    "context": {
        "recording": _RECORDING,
        "id": "",
        "subject": _SUBJECT,
        "time_s": "time t seconds start_s start onset timestamp time_sec datetime",
        **CONTEXT_TITLES,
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
    "reference": ("start_s", "end_s"),
    "context": ("time_s",),
    "diary": ("time", "kind", "value"),
    "recordings": ("recording",),
}


def open_table(kind: str, source: TableLike, room: Room | None = None) -> Sheet:
    """Find the header of one of the four kinds of table, and take its cells as text. They count in `room`."""
    spellings, room = synonyms(tuple(_COLUMNS[kind]), **_COLUMNS[kind]), room or Room()
    if isinstance(source, pd.DataFrame):
        sheet = sheet_of_frame(source, f"the {kind} table", room)
    elif not (path := Path(source)).is_file():
        raise AfscopeError(f"{path}: no such file")
    elif is_parquet(path):
        sheet = read_parquet(path, room)
    else:
        return read_sheet(path, spellings, _REQUIRED[kind], room)
    names = [spellings.get(fold(title), title) for title in sheet.cells]
    if missing := [name for name in _REQUIRED[kind] if name not in names]:
        raise AfscopeError(
            f"{sheet.name}: no column {' or '.join(missing)}; the columns found are {list_choices(names)}"
        )
    if len(set(names)) < len(names):
        raise AfscopeError(f"{sheet.name}: two columns both mean {max(names, key=names.count)}; remove or rename one")
    sheet.cells.columns = names
    return sheet


def unused_columns(kind: str, sheet: Sheet) -> list[str]:
    """The columns that mean nothing in a table of this `kind`. In context, every column counts."""
    return [] if kind == "context" else [title for title in sheet.cells if title not in _COLUMNS[kind]]
