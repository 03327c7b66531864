"""The reference, context, diary and recordings tables.

`open_table` finds a table's header and takes its cells as text. Once each row has its recording (see `recording_ids`),
the `parse_` function of its kind gives checked columns.
"""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core import limits, vocabulary
from afscope.core.arrays import Array
from afscope.core.clock import Clock, to_local
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.vocabulary import fold, synonyms
from afscope.io.tables.cells import check_distinct
from afscope.io.tables.dataframes import TableLike, is_parquet, read_parquet, sheet_of_frame
from afscope.io.tables.labels import read_labels, refuse_contradictions
from afscope.io.tables.sheet import Sheet, read_sheet
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.times import (
    TimeAxes,
    TimeAxis,
    checked_intervals,
    checked_seconds,
    ends_at_midnight,
    lacks_time,
    read_moments,
    read_seconds,
)

# Each column's standard name, and the other titles that mean it, with spaces between.
_RECORDING = "record recording_id record_id recording_name record_name rec file filename"
_SUBJECT = "subject_id patient patient_id person participant"
_REFERENCE_COLUMNS = {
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
    "reference": _REFERENCE_COLUMNS,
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

_ASLEEP = synonyms(("yes", "no"), yes="1 true y asleep sleep", no="0 false n awake wake")
_CONTEXT_WORDS = {"activity": vocabulary.ACTIVITY_SYNONYMS, "posture": vocabulary.POSTURE_SYNONYMS}
_LEVELS = (1, 5)
_CONTEXT_RANGES = {"movement_g": (0, 20), "stress": _LEVELS, "p_wave_share": (0, 1)}
_DAILY_LEVELS = ("stress", "sleep_quality")
_AGES = (0, 130)


def open_table(kind: str, source: TableLike, budget: SizeBudget | None = None) -> Sheet:
    """Find the header of one of the four kinds of table, and take its cells as text. They count in `budget`."""
    spellings, budget = synonyms(tuple(_COLUMNS[kind]), **_COLUMNS[kind]), budget or SizeBudget()
    if isinstance(source, pd.DataFrame):
        sheet = sheet_of_frame(source, f"the {kind} table", budget)
    elif not (path := Path(source)).is_file():
        raise AfscopeError(f"{path}: no such file")
    elif is_parquet(path):
        sheet = read_parquet(path, budget)
    else:
        return read_sheet(path, spellings, _REQUIRED[kind], budget)
    names = [spellings.get(fold(title), title) for title in sheet.cells]
    if missing := [name for name in _REQUIRED[kind] if name not in names]:
        raise sheet.table_error(f"no column {' or '.join(missing)}; the columns found are {list_choices(names)}")
    check_distinct(sheet.name, names)
    sheet.cells.columns = names
    return sheet


def unused_columns(kind: str, sheet: Sheet) -> list[str]:
    """The columns that mean nothing in a table of this `kind`. In context, every column counts."""
    return [] if kind == "context" else [title for title in sheet.cells if title not in _COLUMNS[kind]]


def parse_reference(sheet: Sheet, time_axes: TimeAxes) -> pd.DataFrame:
    """`recording, start_s, end_s, label`."""
    table = _intervals(sheet, time_axes)
    if "label" in sheet:
        table["label"] = read_labels(sheet, "label")
    elif others := [column for column in sheet.cells if column not in _REFERENCE_COLUMNS]:
        raise sheet.table_error(f"no column label; is it one of {', '.join(others)}?")
    else:
        table["label"] = "af"
        sheet.note("it has no column label, so every row is taken as AF")
    refuse_contradictions(sheet, table)
    return table


def parse_context(sheet: Sheet, time_axes: TimeAxes, reserved: Collection[str]) -> pd.DataFrame:
    """`recording, time_s, end_s` and the context columns, sorted. An own column with a `reserved` name is renamed."""
    times = _seconds(sheet, "time_s", time_axes)
    table = pd.DataFrame({"recording": sheet.cells["recording"], "time_s": times})
    table = table.join(context_columns(sheet, reserved))
    sheet.refuse(
        _contradicts(table, ["recording", "time_s"]), "time_s", "an earlier row gives other context for the same moment"
    )
    table = table.drop_duplicates().sort_values(["recording", "time_s"], kind="stable")
    table.insert(2, "end_s", _context_ends(table))
    return table


def context_columns(sheet: Sheet, reserved: Collection[str]) -> pd.DataFrame:
    """Every column but the recording and the time, checked. An own column with a `reserved` name is renamed."""
    table = pd.DataFrame(index=sheet.cells.index)
    for column in sheet.cells.columns.difference(["recording", "time_s"], sort=False):
        name = column
        if column in reserved or ":" in column:
            name = f"own_{column.replace(':', '_')}"
            sheet.note(f'afscope has a column "{column}" of its own, so yours is called "{name}"')
        table[name] = context_column(sheet, column)
    if "activity" in sheet:
        table["activity_detail"] = sheet.cells["activity"].str.lower().mask(sheet.blank("activity"))
    return table


def _context_ends(table: pd.DataFrame) -> pd.Series:
    """A row holds until the next of its recording, and the last for that recording's usual step."""
    next_s = table.groupby("recording")["time_s"].shift(-1)
    steps_s = next_s - table["time_s"]
    # A lone row has no usual step, and describes its whole recording.
    usual_step_s = steps_s.groupby(table["recording"]).transform("median").fillna(np.inf)
    return next_s.fillna(table["time_s"] + usual_step_s)


def _contradicts(table: pd.DataFrame, key: list[str]) -> Array:
    """Which rows have the `key` of an earlier row, and are no mere copy of one."""
    return np.asarray(table.duplicated(key) & ~table.duplicated())


def parse_diary(sheet: Sheet, zone: str) -> pd.DataFrame:
    """`subject, time, kind, value`, with times on the wall clock of `zone` and values as text."""
    kinds = sheet.words("kind", vocabulary.DIARY_SYNONYMS)
    moments = read_moments(sheet, "time", zone, rows=np.ones(len(sheet), dtype=bool))
    untimed = kinds.isin(["symptom", "meal"]).to_numpy() & lacks_time(sheet, "time")
    sheet.refuse(untimed, "time", "a symptom or a meal needs its time of day too, such as 2024-03-26 14:30")
    local = [to_local(moment, zone) for moment in moments]
    table = pd.DataFrame({"subject": sheet.cells["subject"], "kind": kinds, "value": _diary_values(sheet, kinds)})
    table["time"] = pd.Series(local, index=table.index, dtype="datetime64[us]")
    # 1 for the second pass through the hour that a clock change repeats.
    table["fold"] = np.array([moment.fold for moment in local], dtype=int)

    entries = table[["subject", "kind", "value"]].assign(day=table["time"].dt.normalize())
    second_level = kinds.isin(_DAILY_LEVELS).to_numpy() & _contradicts(entries, ["subject", "kind", "day"])
    sheet.refuse(second_level, "value", "an earlier row gives another level for that day")
    return table


def _diary_values(sheet: Sheet, kinds: pd.Series) -> pd.Series:
    """Meals and levels in their standard spelling. A symptom is free text."""
    values = sheet.cells["value"].copy()

    def rows_of(kind: str) -> Sheet:
        """With the column named after the kind, so that an error says which kind it expected."""
        return Sheet(sheet.name, values[kinds == kind].to_frame(kind), sheet.delimiter)

    values[kinds == "meal"] = rows_of("meal").words("meal", vocabulary.MEAL_SYNONYMS)
    for kind in _DAILY_LEVELS:
        values[kinds == kind] = [f"{level:g}" for level in rows_of(kind).numbers(kind, within=_LEVELS)]
    return values


def parse_recordings(sheet: Sheet, zone: str) -> pd.DataFrame:
    """`recording` and whichever of `subject, start, duration_s, sex, age` the table has."""
    table = sheet.cells[["recording"]].copy()
    sheet.refuse((table["recording"] == "").to_numpy(), "recording", "expected an id")
    if "subject" in sheet:
        table["subject"] = sheet.cells["subject"].replace("", None)
    if "start" in sheet:
        dated = ~sheet.blank("start")
        clocks = [Clock.at(moment, zone) for moment in read_moments(sheet, "start", zone, dated)]
        table["start"] = pd.Series([clock.start for clock in clocks], table.index[dated], "datetime64[us]")
        if any(clock.offsets for clock in clocks):
            table["utc_offsets"] = pd.Series([clock.offsets_text for clock in clocks], table.index[dated], "str")
    if "duration_s" in sheet:
        given = ~sheet.blank("duration_s")
        lengths = read_seconds(sheet, "duration_s", lambda _: TimeAxis(), given)
        impossible = (lengths <= 0) | (lengths > limits.MAX_DURATION_S)
        sheet.refuse(impossible, "duration_s", "expected above 0, up to 120 days")
        table["duration_s"] = lengths
    if "sex" in sheet:
        table["sex"] = sheet.words("sex", vocabulary.SEX_SYNONYMS, required=False)
    if "age" in sheet:
        table["age"] = sheet.numbers("age", required=False, within=_AGES)
    sheet.refuse(_contradicts(table, ["recording"]), "recording", "an earlier row describes it differently")
    return table.drop_duplicates()


def _seconds(sheet: Sheet, column: str, time_axes: TimeAxes) -> Array:
    """A column of times, as seconds from the start of each row's recording."""
    code_of_row, ids = pd.factorize(sheet.cells["recording"])
    by_code = [time_axes.get(name, TimeAxis()) for name in ids]
    every_row = np.ones(len(sheet), dtype=bool)
    seconds = read_seconds(sheet, column, lambda row: by_code[code_of_row[row]], every_row)
    return checked_seconds(sheet, column, seconds)


def _intervals(sheet: Sheet, time_axes: TimeAxes) -> pd.DataFrame:
    """`recording, start_s, end_s`, checked against each recording's length."""
    code_of_row, ids = pd.factorize(sheet.cells["recording"])
    by_code = [time_axes[name].duration_s if name in time_axes else np.nan for name in ids]
    lengths = np.array(by_code, dtype=float)[code_of_row]
    starts = _seconds(sheet, "start_s", time_axes)
    ends = ends_at_midnight(sheet, starts, _seconds(sheet, "end_s", time_axes), lengths)
    return checked_intervals(sheet, starts, ends, lengths)


def context_column(sheet: Sheet, column: str) -> pd.Series | Array:
    """A known column by its own rules. The user's own is numbers if all its cells are, and else text."""
    if column in _CONTEXT_WORDS:
        return sheet.words(column, _CONTEXT_WORDS[column], required=False)
    if column in _CONTEXT_RANGES:
        return sheet.numbers(column, required=False, within=_CONTEXT_RANGES[column])
    if column == "asleep":
        return sheet.words(column, _ASLEEP, required=False).map({"yes": 1.0, "no": 0.0})
    texts = sheet.cells[column]
    # With a leading zero, as in 007, digits are a code and no amount.
    holds_codes = column == "subject" or texts.str.match("0[0-9]").any()
    if not holds_codes:
        numbers = sheet.try_numbers(column)
        if np.all(sheet.blank(column) | ~np.isnan(numbers)):
            return numbers
    return texts.replace("", None)
