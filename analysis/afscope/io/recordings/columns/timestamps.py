"""A column of times, as seconds on a clock that neither midnight nor summer time disturbs."""

import re
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, Clock, Offsets, epoch_s
from afscope.core.vocabulary import fold
from afscope.io.recordings.columns.table import Table

# What a time is counted from. Two files can be laid side by side if theirs agree.
Basis = Literal["date", "time of day", "elapsed"]

_DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})"
_TIME = r"(?:\d{1,3}:)?\d\d?:\d\d?(?:[.,]\d+)?"
_OFFSET = r"(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))"
DATE = re.compile(_DATE)
# With two digits for the year, nothing shows which number is which.
_SHORT_DATE = r"\d\d?[-/.]\d\d?[-/.]\d\d"
MOMENT = re.compile(rf"\[?(?:{_DATE}[T /_]+{_TIME}{_OFFSET}?|(?:{_SHORT_DATE}[T /_]+)?{_TIME}(?: {_DATE})?)\]?")
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})"
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "msec": 1e-3, "milli": 1e-3, "millisecond": 1e-3}
_SECONDS |= {"us": 1e-6, "μs": 1e-6, "microsecond": 1e-6, "ns": 1e-9, "nanosecond": 1e-9, "min": 60.0}
_FRACTION_OF_A_SECOND = re.compile(r"s/([1-9]\d*)|1/([1-9]\d*) ?s?")
UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
# The years 2001 to 2096.
_UNIX_S = (1e9, 4e9)
IN_UTC = "its times are shown in UTC; --timezone gives local times"
_EPOCH = datetime(1970, 1, 1)
# A clock that goes back further has passed midnight; one that goes back less was set.
_MIDNIGHT_FROM_S = 2 * 3600
_REPEATED_HOUR_FROM_S = 600


def to_seconds(unit: str) -> float | None:
    """The seconds in a unit such as "ms" or "s/256", or None if it is no time."""
    if found := _FRACTION_OF_A_SECOND.fullmatch(unit.strip()):
        return 1 / int(found[1] or found[2])
    return _SECONDS.get(fold(unit)) or _SECONDS.get(fold(unit).removesuffix("s"))


def unix_unit_s(stamp: float) -> float | None:
    """The unit in which a number is a Unix time of this century, if there is one."""
    return next((unit_s for unit_s in UNITS_S if _UNIX_S[0] < stamp * unit_s < _UNIX_S[1]), None)


def first_text(cells: pd.Series) -> str:
    """The first cell that is not empty, if the column is text."""
    filled = cells.dropna()
    return "" if pd.api.types.is_numeric_dtype(cells) or filled.empty else str(filled.iloc[0]).strip()


def usual_text(cells: pd.Series) -> str:
    """Of a text column's first cells, the first that is a time or a date, so that one bad cell decides nothing."""
    texts = [] if pd.api.types.is_numeric_dtype(cells) else [str(cell).strip() for cell in cells.dropna().iloc[:5]]
    return next((text for text in texts if MOMENT.fullmatch(text) or DATE.fullmatch(text)), next(iter(texts), ""))


def clock_at(seconds: float, basis: Basis, zone: str, offsets: Offsets = ()) -> Clock:
    """The clock of a recording that starts at a time on the steady clock, on which the `offsets` count too."""
    if basis == "date":
        start = _EPOCH + timedelta(seconds=seconds)
        if zone:
            return Clock.at(start.replace(tzinfo=UTC), zone)
        return Clock(start, offsets=tuple((max(time_s - seconds, 0.0), offset_s) for time_s, offset_s in offsets))
    return Clock(time_of_day_s=seconds % DAY_S) if basis == "time of day" else Clock()


def _offset_s(text: str) -> float | None:
    """The offset from UTC in which a written time ends, if any."""
    found = re.search(rf"{_OFFSET}$", text)
    return _parsed_offset_s(found[0]) if found else None


@cache
def _parsed_offset_s(offset: str) -> float:
    return float(pd.Timestamp(f"2000-01-01 00:00{offset.replace('UTC', 'Z').strip()}").utcoffset().total_seconds())


class TimeColumn:
    """Reads one column of a table, piece by piece and in order.

    `unit_s` is None while the unit of bare numbers is unknown. `on_the_wall` says that the times have no offset, and so
    follow a change of the clocks. `caveat` is what a user should know about the start. Where the times state
    their offsets and no zone is given, `offsets` has each that has been read, from the time at which it took over.
    """

    def __init__(self, table: Table, index: int, zone: str) -> None:
        self.index, self._table, self._zone = index, table, zone
        self.basis: Basis = "elapsed"
        self.unit_s: float | None = 1.0
        self.on_the_wall, self.caveat = False, ""
        self._date_s = self._offset_s = 0.0
        self.offsets: Offsets = ()
        self._day_first = table.day_first
        self._latest_s, self._past_repeat = -np.inf, False
        self._days, self._time_of_day_s = 0, np.nan
        text = usual_text(table.head[index])
        self.written = bool(MOMENT.fullmatch(text))
        if self.written:
            self._learn_spelling(text)
        else:
            self._learn_unit()

    def seconds(self, piece: pd.DataFrame) -> Array:
        """The times of the next rows, with NaN where there is none."""
        if not self.written:
            return self._table.numbers(piece, self.index) * (self.unit_s or 1)
        texts = piece[self.index].astype("str").str.strip(" []").str.replace(",", ".")
        if self.basis == "date" and not self._date_s:
            seconds = self._moments(texts) + self._offset_s
            if self.offsets:
                self._follow_offsets(texts, seconds)
        else:
            seconds = self._past_midnights(_clock_times(texts)) + self._date_s
        return self._in_zone(seconds) if self.on_the_wall and self.basis == "date" and self._zone else seconds

    def _follow_offsets(self, texts: pd.Series, seconds: Array) -> None:
        later = seconds > self.offsets[-1][0]
        texts, seconds = texts[later], seconds[later]
        # Reading every row's offset is slow, and they seldom change.
        if len(texts) and _offset_s(texts.iloc[-1]) not in (None, self.offsets[-1][1]):
            for text, time_s in zip(texts, seconds, strict=True):
                if (offset_s := _offset_s(text)) is not None and offset_s != self.offsets[-1][1]:
                    self.offsets += ((float(time_s), offset_s),)

    def _learn_unit(self) -> None:
        column, values = self._table.columns[self.index], self._table.numbers(self._table.head, self.index)
        usual = float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0
        self.unit_s = to_seconds(column.unit) or to_seconds(column.name) or unix_unit_s(usual)
        if self.unit_s and unix_unit_s(usual * self.unit_s) == 1:
            self.basis = "date"
            self.caveat = "" if self._zone else IN_UTC

    def _learn_spelling(self, text: str) -> None:
        beside = [first_text(self._table.head[index]) for index in self._table.having("date")]
        own_date = re.search(_DATE, text)
        date = own_date[0] if own_date else next(iter(beside), "")
        offset_s = _offset_s(text) if own_date else None
        if date and self._knows_order(date):
            self.basis, self.on_the_wall = "date", offset_s is None
            if not own_date:
                self._date_s = float(self._moments(pd.Series([date]))[0])
            elif offset_s is not None and not self._zone:
                # With no zone, the first row's own offset is the local one.
                self._offset_s, self.offsets = offset_s, ((-np.inf, offset_s),)
            return
        if short := re.match(rf"\[?({_SHORT_DATE})[T /_]", text):
            date = short[1]
        from_zero = _clock_times(pd.Series([text]))[0] < 1 and not date
        if text.count(":") > 1 and not from_zero and "elapsed" not in fold(self._table.columns[self.index].name):
            self.basis, self.on_the_wall = "time of day", True
        if date:
            self.caveat = f'"{date}" does not show which is the day, so only the time of day is kept'

    def _knows_order(self, date: str) -> bool:
        if not (found := re.match(_YEAR_LAST, date)) or self._day_first is not None:
            return True
        first, second = int(found[1]), int(found[2])
        self._day_first = second <= 12
        return max(first, second) > 12 or "." in date

    def _moments(self, texts: pd.Series) -> Array:
        if not re.match(r"\d{4}-", first_text(texts)):
            texts = texts.str.replace(rf"^({_TIME}) ({_DATE})", r"\2 \1", regex=True)
            texts = texts.str.replace(_YEAR_LAST, r"\3-\2-\1" if self._day_first else r"\3-\1-\2", regex=True)
        if re.search(r"[/_]\d+:", first_text(texts)):
            texts = texts.str.replace(r"[/_](\d+:)", r" \1", regex=True)
        moments = pd.to_datetime(texts.str.removesuffix(" UTC"), format="ISO8601", utc=True, errors="coerce")
        return np.asarray((moments.dt.tz_localize(None) - _EPOCH).dt.total_seconds(), dtype=float)

    def _past_midnights(self, seconds: Array) -> Array:
        known = pd.Series(np.append(self._time_of_day_s, seconds)).ffill().to_numpy()
        days = self._days + np.cumsum(np.diff(known) < -_MIDNIGHT_FROM_S)
        self._days, self._time_of_day_s = int(days[-1]), known[-1]
        return np.asarray(seconds + DAY_S * days)

    def _in_zone(self, wall_s: Array) -> Array:
        """Wall times as Unix times. In the hour that autumn repeats, the second pass begins where time steps back."""
        # Zones change their offset on a quarter of an hour, so one look-up serves all times within one.
        quarters, which = np.unique(np.nan_to_num(wall_s) // 900 * 900, return_inverse=True)
        moments = [_EPOCH + timedelta(seconds=quarter) for quarter in quarters]
        first, second = (
            (np.array([epoch_s(moment.replace(fold=fold), self._zone) for moment in moments]) - quarters)[which]
            for fold in (0, 1)
        )
        repeated = second > first
        latest = np.fmax.accumulate(np.append(self._latest_s, wall_s))[1:]
        stepped_back = repeated & (wall_s < latest - _REPEATED_HOUR_FROM_S)
        past = self._past_repeat | (np.cumsum(stepped_back) > 0)
        self._latest_s, self._past_repeat = latest[-1], bool(past[-1])
        return np.asarray(wall_s + np.where(repeated & past, second, first))


def _clock_times(texts: pd.Series) -> Array:
    """Seconds from "h:mm:ss.f" or "m:ss.f", wherever in the cell that stands."""
    parts = texts.str.extract(r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:\.\d+)?)")
    hours, minutes, seconds = (pd.to_numeric(parts[name], errors="coerce").astype(float) for name in "hms")
    return np.asarray(hours.fillna(0) * 3600 + minutes * 60 + seconds)


def time_columns(table: Table, zone: str) -> list[TimeColumn]:
    """A table's clocks. A sensor's own comes first, being steadier than the times at which a phone got the rows."""
    return sorted((TimeColumn(table, index, zone) for index in table.having("time")), key=lambda stamps: stamps.written)


def wall_clock(clocks: list[TimeColumn]) -> TimeColumn:
    """Of some clocks, the one that says most about when a row was taken."""
    order = ("date", "time of day", "elapsed")
    return min(clocks, key=lambda stamps: (order.index(stamps.basis), not stamps.written))
