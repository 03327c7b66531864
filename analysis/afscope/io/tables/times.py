"""Times in tables: seconds, clock times and dates as people write them, and whether a recording can hold them."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, Clock, check_unambiguous
from afscope.core.errors import AfscopeError
from afscope.io.tables.sheet import Sheet

_TIME = r"(?P<h>\d{1,4}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap])?(?(half)\.?m\.?)"
_CLOCK = re.compile(_TIME, re.IGNORECASE)
_MOMENT = re.compile(rf"(?P<date>.+?)(?:(?:T|,?\s+){_TIME}\s*(?P<offset>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_DAY_AND_MONTH = r"^(?P<first>[0-9]{1,2})(?P<mark>[-/.]) ?(?P<second>[0-9]{1,2})[-/.] ?[0-9]{2}"
_LIKE_A_DATE = re.compile(r"\d.*[-/. ].*\d.*[-/. ,]")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_EXPECTED = "expected a date and time such as 2024-03-26 14:30:00"
# A clock time without its seconds may lie this far before the start that it means.
_EARLY_BY_S = 60
# A year of two digits is in the last century from here on.
_LAST_CENTURY_FROM = 70
# Times that were rounded, or put on a grid of windows, may lie this far outside their recording.
_STARTS_EARLY_BY_S, ENDS_LATE_BY_S = 1, 10
# A device's day from midnight to midnight may be some minutes short.
_WHOLE_DAY_FROM_S = 86_000
# A spreadsheet counts days since 1900. Rows up to an hour apart would pass for a burst of rows within a second.
_SERIAL_DAYS, _SERIAL_STEP = (25_000, 75_000), 0.05


class TimeAxis(NamedTuple):
    """When a recording began, how long it lasts and its sampling rate, as far as is known."""

    clock: Clock = Clock()
    duration_s: float = np.inf
    fs: float = np.nan


# By recording.
TimeAxes = Mapping[str, TimeAxis]


def read_moments(sheet: Sheet, column: str, zone: str, rows: Array) -> list[datetime]:
    """The marked rows of a column of dates and times."""
    day_first = _day_comes_first(sheet)
    return sheet.parse(column, rows, lambda _, text: _moment(text, day_first, zone))


def lacks_time(sheet: Sheet, column: str) -> Array:
    """Which cells of a `column` of `sheet` hold a date alone, which `read_moments` takes as midnight."""
    matches = map(_MOMENT.fullmatch, sheet.cells[column])
    return np.array([found is not None and not found["h"] for found in matches], dtype=bool)


def read_seconds(sheet: Sheet, column: str, axis_of_row: Callable[[int], TimeAxis], rows: Array) -> Array:
    """A column of seconds, clock times or dates, as seconds from the recording's start.

    Args:
        sheet: The table.
        column: The column's standard name.
        axis_of_row: Gives the recording of the row at a position.
        rows: Which rows must hold a time. Others are NaN unless they hold a number.
    """
    seconds = sheet.try_numbers(column)
    if not (written := np.isnan(seconds) & rows).any():
        return seconds
    day_first = _day_comes_first(sheet)

    def read(row: int, text: str) -> float:
        clock, duration_s, _ = axis_of_row(row)
        if found := _CLOCK.fullmatch(text):
            return _from_clock_time(_time_s(found), clock, duration_s)
        if not _LIKE_A_DATE.search(text):
            raise AfscopeError("expected seconds, a clock time such as 14:30:00, or a date and time")
        moment = _moment(text, day_first, clock.zone)
        if not clock.start:
            raise AfscopeError("its recording has no start date; give one with --recordings, or use seconds")
        return clock.seconds_at(moment)

    seconds[written] = np.fromiter(sheet.parse_each(column, written, read), dtype=float)
    return seconds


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


def ends_at_midnight(sheet: Sheet, starts: Array, ends: Array, lengths: Array) -> Array:
    """The `ends`, with "00:00" read as the day's end in a recording that lasts from midnight to midnight."""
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


def _time_s(found: re.Match[str]) -> float:
    hours, minutes, seconds = int(found["h"]), int(found["m"]), float((found["s"] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (found["half"] and not 1 <= hours <= 12):
        raise AfscopeError("that is no time of day")
    if found["half"]:
        hours %= 12
        if found["half"].lower() == "p":
            hours += 12
    return hours * 3600 + minutes * 60 + seconds


def _from_clock_time(time_s: float, clock: Clock, duration_s: float) -> float:
    """Seconds from the start to a time of day. Without a clock, or beyond 24:00, it is the time elapsed."""
    if not clock.known or time_s > DAY_S:
        return time_s
    first_day = int(clock.wall_s(np.zeros(1))[0] // DAY_S)
    fits = []
    for day in range(first_day, first_day + 3):
        wall = datetime(1970, 1, 1) + timedelta(days=day, seconds=time_s)
        seconds = clock.seconds_at(wall) if clock.start else day * DAY_S + time_s - clock.origin_s
        if -_EARLY_BY_S < seconds <= min(duration_s, 2 * DAY_S) + 1:
            check_unambiguous(wall, clock.zone if clock.start else "")
            fits.append(max(seconds, 0.0))
    if not fits:
        raise AfscopeError(f"the recording runs from {clock.text(0)} to {clock.text(duration_s)}")
    # With no length known, or on a day from midnight to midnight, the first reading is the one meant.
    if len(fits) > 1 and np.isfinite(duration_s) and fits[1] < duration_s - 1:
        raise AfscopeError("the recording passes that time on two days; add the date")
    return fits[0]


def _day_comes_first(sheet: Sheet) -> bool | None:
    """The order of day and month, if any date in the table shows it."""
    orders = set()
    for column in sheet.cells:
        texts = sheet.cells[column]
        dates = texts[texts.str.match(_DAY_AND_MONTH)].str.slice(0, len("31. 12. 24")).drop_duplicates()
        parts = dates.str.extract(_DAY_AND_MONTH)
        # Those who write dates with points put the day first.
        if (parts["first"].astype(int) > 12).any() or (parts["mark"] == ".").any():
            orders.add(True)
        if (parts["second"].astype(int) > 12).any():
            orders.add(False)
    return orders.pop() if len(orders) == 1 else None


def _moment(text: str, day_first: bool | None, zone: str) -> datetime:
    if not (found := _MOMENT.fullmatch(text)):
        raise AfscopeError(_EXPECTED)
    try:
        moment = _date(found["date"], day_first)
        if not 1900 <= moment.year < 2200 or (found["h"] and _time_s(found) > DAY_S):
            raise ValueError
        if found["h"]:
            moment += timedelta(seconds=_time_s(found))
        if found["offset"]:
            moment = moment.replace(tzinfo=_offset(found["offset"]))
    except ValueError:
        raise AfscopeError(_EXPECTED) from None
    check_unambiguous(moment, zone)
    return moment


def _offset(text: str) -> timezone:
    """Such as Z, UTC, +01, +0100 or -03:30."""
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    shift = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-shift if text.startswith("-") else shift)


def _date(text: str, day_first: bool | None) -> datetime:
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, found.groups())
        if day_first is None and first != second:
            raise AfscopeError("the table does not show which is the day and which the month; write it as 2024-03-26")
        if year < 100:
            year += 1900 if year >= _LAST_CENTURY_FROM else 2000
        return datetime(year, second, first) if day_first else datetime(year, first, second)
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, found.groups())
        return datetime(year, month, day)
    for layout in _NAMED_MONTHS:
        try:
            return datetime.strptime(" ".join(re.split(r"[-\s,.]+", text)), layout)
        except ValueError:
            continue
    raise ValueError(text)
