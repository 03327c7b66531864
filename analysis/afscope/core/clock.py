"""Between seconds from a recording's start and the time on the wall."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError

DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)


def find_zone(name: str) -> ZoneInfo:
    """The time zone with this IANA name."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise AfscopeError(f'unknown time zone "{name}"; expected a name such as Europe/Copenhagen') from None


def to_local(moment: datetime, zone: str) -> datetime:
    """Wall time without an offset. With no zone, a moment's own offset is taken to be the local one."""
    if moment.tzinfo and zone:
        moment = moment.astimezone(find_zone(zone))
    return moment.replace(tzinfo=None)


def check_unambiguous(moment: datetime, zone: str) -> None:
    """Refuse a wall time that a clock change repeats or skips."""
    if zone and not moment.tzinfo:
        placed = moment.replace(tzinfo=find_zone(zone))
        if placed.replace(fold=0).utcoffset() != placed.replace(fold=1).utcoffset():
            raise AfscopeError(f"falls in the hour of a clock change in {zone}; add its offset, such as +01:00")


def epoch_s(moment: datetime, zone: str) -> float:
    """A moment on a steady clock. Without a zone, wall time stands in for it."""
    if not zone:
        return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
    return (moment if moment.tzinfo else moment.replace(tzinfo=find_zone(zone))).timestamp()


@dataclass(frozen=True)
class Clock:
    """When a recording began, as far as is known: a date and time, a time of day alone, or nothing."""

    start: datetime | None = None
    time_of_day_s: float | None = None
    zone: str = ""

    @property
    def known(self) -> bool:
        """Whether times of day can be told."""
        return self.start is not None or self.time_of_day_s is not None

    @property
    def origin_s(self) -> float:
        """The start on a steady clock. An undated recording starts on day 0."""
        return epoch_s(self.start, self.zone) if self.start else self.time_of_day_s or 0.0

    def seconds_at(self, moment: datetime) -> float:
        """Seconds that really passed between the start and a moment."""
        return epoch_s(moment, self.zone) - self.origin_s

    def wall_s(self, seconds: Array) -> Array:
        """What the wall clock read at each time, as seconds since day 0."""
        steady = np.asarray(self.origin_s + seconds)
        if not (self.start and self.zone):
            return steady
        local = pd.to_datetime(steady, unit="s", utc=True).tz_convert(self.zone).tz_localize(None)
        return np.asarray((local - _EPOCH).total_seconds())

    def wall(self, seconds: float) -> datetime:
        """The wall clock at one time. Only a dated recording's date means anything."""
        steady = _EPOCH + timedelta(seconds=round(self.origin_s + seconds, 3))
        return to_local(steady.replace(tzinfo=UTC), self.zone) if self.start else steady

    def midnight_s(self, day: int) -> float:
        """Seconds from the start to the midnight that opens a day, counted from day 0."""
        return self.seconds_at(_EPOCH + timedelta(days=day)) if self.start else day * DAY_S - self.origin_s

    def text(self, seconds: float, with_seconds: bool = True) -> str:
        """A time as people read it: the time of day if known, else the time elapsed."""
        if self.known:
            return self.wall(seconds).strftime("%H:%M:%S" if with_seconds else "%H:%M")
        minutes, rest = divmod(int(seconds), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
