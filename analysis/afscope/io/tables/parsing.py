"""From the text of the user's tables to checked columns: reference, context, diary and recordings."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from afscope.core import limits, vocabulary
from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, Clock, to_local
from afscope.core.errors import AfscopeError
from afscope.core.vocabulary import synonyms
from afscope.io.tables.dates import Extent, lacks_time, read_moments, read_seconds
from afscope.io.tables.labels import read_labels
from afscope.io.tables.opening import INTERVAL_COLUMNS
from afscope.io.tables.sheet import Sheet

# By recording.
Extents = Mapping[str, Extent]

_ASLEEP = synonyms(("yes", "no"), yes="1 true y asleep sleep", no="0 false n awake wake")
_CONTEXT_WORDS = {"activity": vocabulary.ACTIVITY_SYNONYMS, "posture": vocabulary.POSTURE_SYNONYMS}
_LEVELS = (1, 5)
_CONTEXT_RANGES = {"movement_g": (0, 20), "stress": _LEVELS, "p_wave_share": (0, 1)}
_DAILY_LEVELS = ("stress", "sleep_quality")
_AGES = (0, 130)
# Times that were rounded, or put on a grid of windows, may lie this far outside their recording.
_STARTS_EARLY_BY_S, ENDS_LATE_BY_S = 1, 10
# A device's day from midnight to midnight may be some minutes short.
_WHOLE_DAY_FROM_S = 86_000
# A spreadsheet counts days since 1900. Rows up to an hour apart would pass for a burst of rows within a second.
_SERIAL_DAYS, _SERIAL_STEP = (25_000, 75_000), 0.05


def parse_reference(sheet: Sheet, extents: Extents) -> pd.DataFrame:
    """`recording, start_s, end_s, label`."""
    table = _intervals(sheet, extents)
    if "label" in sheet:
        table["label"] = read_labels(sheet, "label")
    elif others := [column for column in sheet.cells if column not in INTERVAL_COLUMNS]:
        raise AfscopeError(f"{sheet.name}: no column label; is it one of {', '.join(others)}?")
    else:
        table["label"] = "af"
        sheet.notes.append(f"{sheet.name}: it has no column label, so every row is taken as AF")
    refuse_contradictions(sheet, table)
    return table


def parse_context(sheet: Sheet, extents: Extents, reserved: Collection[str]) -> pd.DataFrame:
    """`recording, time_s, end_s` and the context columns, sorted. An own column with a `reserved` name is renamed."""
    times = _seconds(sheet, "time_s", extents)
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
            sheet.notes.append(f'{sheet.name}: afscope has a column "{column}" of its own, so yours is called "{name}"')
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
        lengths = read_seconds(sheet, "duration_s", lambda _: Extent(), given)
        impossible = (lengths <= 0) | (lengths > limits.MAX_DURATION_S)
        sheet.refuse(impossible, "duration_s", "expected above 0, up to 120 days")
        table["duration_s"] = lengths
    if "sex" in sheet:
        table["sex"] = sheet.words("sex", vocabulary.SEX_SYNONYMS, required=False)
    if "age" in sheet:
        table["age"] = sheet.numbers("age", required=False, within=_AGES)
    sheet.refuse(_contradicts(table, ["recording"]), "recording", "an earlier row describes it differently")
    return table.drop_duplicates()


def _seconds(sheet: Sheet, column: str, extents: Extents) -> Array:
    """A column of times, as seconds from the start of each row's recording."""
    code_of_row, ids = pd.factorize(sheet.cells["recording"])
    by_code = [extents.get(name, Extent()) for name in ids]
    every_row = np.ones(len(sheet), dtype=bool)
    seconds = read_seconds(sheet, column, lambda row: by_code[code_of_row[row]], every_row)
    return checked_seconds(sheet, column, seconds)


def refuse_serial_days(sheet: Sheet, column: str, seconds: Array) -> None:
    """Refuse dates that a spreadsheet saved as its own numbers."""
    if len(seconds) and _SERIAL_DAYS[0] < seconds.min() < seconds.max() < _SERIAL_DAYS[1]:
        serial = np.median(np.diff(np.unique(seconds))) < _SERIAL_STEP
        sheet.refuse(
            np.full(len(seconds), serial), column, "that is a spreadsheet's count of days; format it as a date"
        )


def checked_seconds(sheet: Sheet, column: str, seconds: Array) -> Array:
    """The `seconds` that a `column` gave, if a recording could hold them."""
    refuse_serial_days(sheet, column, seconds)
    sheet.refuse(seconds < -_STARTS_EARLY_BY_S, column, "that is before the recording starts")
    sheet.refuse(seconds > limits.MAX_DURATION_S, column, "that is over 120 days; expected seconds from the start")
    return np.asarray(np.maximum(seconds, 0))


def _intervals(sheet: Sheet, extents: Extents) -> pd.DataFrame:
    """`recording, start_s, end_s`, checked against each recording's length."""
    code_of_row, ids = pd.factorize(sheet.cells["recording"])
    by_code = [extents[name].duration_s if name in extents else np.nan for name in ids]
    lengths = np.array(by_code, dtype=float)[code_of_row]
    starts = _seconds(sheet, "start_s", extents)
    ends = ends_at_midnight(sheet, starts, _seconds(sheet, "end_s", extents), lengths)
    return checked_intervals(sheet, starts, ends, lengths)


def ends_at_midnight(sheet: Sheet, starts: Array, ends: Array, lengths: Array) -> Array:
    """The `ends`, mended: an interval that runs to the end of a day from midnight to midnight ends at "00:00"."""
    at_midnight = (ends == 0) & (starts > 0) & (lengths > _WHOLE_DAY_FROM_S)
    return np.where(at_midnight & np.isnan(sheet.try_numbers("end_s")), DAY_S, ends) if at_midnight.any() else ends


def checked_intervals(sheet: Sheet, starts: Array, ends: Array, lengths: Array) -> pd.DataFrame:
    """`recording, start_s, end_s`, if the rows fit the `lengths` of their recordings."""
    sheet.refuse(ends < starts, "end_s", "that is before its start")
    if (late := starts > lengths + ENDS_LATE_BY_S).any():
        sheet.refuse(late, "start_s", f"its recording lasts only {lengths[late.argmax()]:g} s")
    _note_intervals(sheet, ends > lengths + ENDS_LATE_BY_S, "is cut at its recording's end")
    _note_intervals(sheet, ends == starts, "is empty")
    return pd.DataFrame({"recording": sheet.cells["recording"], "start_s": starts, "end_s": ends})


def _note_intervals(sheet: Sheet, marked: Array, what: str) -> None:
    lines = sheet.cells.index[marked]
    if len(lines):
        more = f", as are {len(lines) - 1} more" if len(lines) > 1 else ""
        sheet.notes.append(f"{sheet.name}, line {lines[0]}: the interval {what}{more}")


def refuse_contradictions(sheet: Sheet, table: pd.DataFrame) -> None:
    """Refuse time that has two labels."""
    # For each recording and label: the latest end so far, and its line.
    latest: dict[tuple[str, str], tuple[float, int]] = {}
    none_yet = (0.0, 0)
    filled = table[table["end_s"] > table["start_s"]].sort_values("start_s", kind="stable")
    for line, recording, start, end, label in filled.itertuples():
        for other in vocabulary.LABELS:
            until, other_line = latest.get((recording, other), none_yet)
            if other != label and until > start:
                raise AfscopeError(
                    f"{sheet.name}, line {line}: {label} from {start:g} s contradicts {other} on line {other_line}"
                )
        latest[recording, label] = max(latest.get((recording, label), none_yet), (end, line))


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
