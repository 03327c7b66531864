"""What MMASH's tables share: the day of the study with a time of day, and rows that cannot be used."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text
from afscope.core.vocabulary import synonyms
from afscope.io.tables.sheet import Sheet, read_sheet

_CLOCK = r"(?i)^(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*([ap]m)?$"
# Days were counted by subtracting days of the month, so at a month's end day 2 became -29 to -26.
_SECOND_DAY_IN_A_NEW_MONTH = (-29, -28, -27, -26)


def open_table(path: Path, columns: Sequence[str], notes: list[str]) -> Sheet:
    """A table that has rows, and these columns. What is noted about it from here on goes to `notes`."""
    if not path.is_file():
        raise AfscopeError(f"{path.name}: the file is missing")
    sheet = read_sheet(path, synonyms(tuple(columns)), columns)
    if not len(sheet):
        raise AfscopeError(f"{path.name}: it has no rows")
    notes += sheet.notes
    sheet.notes = notes
    return sheet


def time_of_day_s(sheet: Sheet, column: str) -> Array:
    """Seconds since midnight, up to 24:00, and NaN where a cell holds no time."""
    parts = sheet.cells[column].str.extract(_CLOCK).set_axis(["hour", "minute", "second", "half"], axis=1)
    hours = parts["hour"].astype(float)
    on_a_12_hour_clock = hours % 12 + np.where(parts["half"].str.lower() == "pm", 12, 0)
    hours = hours.where(parts["half"].isna(), on_a_12_hour_clock)
    seconds = 3600 * hours + 60 * parts["minute"].astype(float) + parts["second"].astype(float).fillna(0)
    return np.asarray(seconds.where(seconds <= DAY_S))


def study_seconds(sheet: Sheet, day: str, time: str) -> Array:
    """Seconds since the midnight that opens day 1, and NaN where a row does not say."""
    days = sheet.try_numbers(day)
    days = np.where(np.isin(days, _SECOND_DAY_IN_A_NEW_MONTH), 2, days)
    return np.where((days >= 1) & (days % 1 == 0), (days - 1) * DAY_S + time_of_day_s(sheet, time), np.nan)


def leave_out(sheet: Sheet, rows: Array, why: str) -> None:
    """Note that the marked rows are not used."""
    if count := int(np.sum(rows)):
        line = sheet.cells.index[np.argmax(rows)]
        sheet.notes.append(f"{sheet.name}, line {line}: {why}; {count_text(count, 'such row')} left out")
