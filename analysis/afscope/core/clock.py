"""Between seconds from a recording's start and the time on the wall."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError

DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)
# Pairs of a time from the start, and the offset from UTC that holds from then on, both in seconds.
Offsets = tuple[tuple[float, float], ...]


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
    """When a recording began, as far as is known: a date and time, a time of day alone, or nothing.

    `start` is a wall time. A `zone` makes it an instant, and says when the clocks change. Without one, the `offsets`
    that the source states do the same.
    """

    start: datetime | None = None
    time_of_day_s: float | None = None
    zone: str = ""
    offsets: Offsets = ()

    @classmethod
    def at(cls, moment: datetime, zone: str = "") -> "Clock":
        """The clock of a recording that starts at a moment, in a zone's local time or else in the moment's own."""
        offset = (moment.astimezone(find_zone(zone)) if moment.tzinfo and zone else moment).utcoffset()
        return cls(to_local(moment, zone), offsets=() if offset is None else ((0.0, offset.total_seconds()),))

    @classmethod
    def from_stored(cls, start: datetime | None, time_of_day_s: float | None, zone: str, offsets: str) -> "Clock":
        """A clock from the columns that keep it. `offsets` is an `offsets_text`."""
        stated = tuple((time_s, offset_s) for time_s, offset_s in json.loads(offsets)) if offsets else ()
        if start and zone and stated:
            # In the hour that comes twice, only the offset says which is meant.
            start = start.replace(fold=find_zone(zone).utcoffset(start) != timedelta(seconds=stated[0][1]))
        return cls(start, time_of_day_s, zone, stated)

    @property
    def offsets_text(self) -> str:
        """`offsets` as they are stored."""
        return json.dumps(self.offsets) if self.offsets else ""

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
        seconds = epoch_s(moment, self.zone) - self.origin_s
        if self.zone or not self.offsets:
            return seconds
        first_offset_s = self.offsets[0][1]
        if (own := moment.utcoffset()) is not None:
            return seconds - own.total_seconds() + first_offset_s
        # A wall time may come twice, or be skipped: it then stands for the moment of the change.
        edges_s = [-np.inf, *(time_s for time_s, _ in self.offsets[1:]), np.inf]
        spans = [
            (seconds - offset_s + first_offset_s, *edges_s[n : n + 2]) for n, (_, offset_s) in enumerate(self.offsets)
        ]
        shown = [at_s for at_s, from_s, to_s in spans if from_s <= at_s < to_s]
        return shown[-moment.fold] if shown else next(from_s for at_s, from_s, _ in spans if at_s < from_s)

    def wall_s(self, seconds: Array) -> Array:
        """What the wall clock read at each time, as seconds since day 0."""
        steady = np.asarray(self.origin_s + seconds)
        if not (self.start and self.zone):
            return np.asarray(steady + self._moved_s(seconds))
        local = pd.to_datetime(steady, unit="s", utc=True).tz_convert(self.zone).tz_localize(None)
        return np.asarray((local - _EPOCH).total_seconds())

    def wall(self, seconds: float) -> datetime:
        """The wall clock at one time. Only a dated recording's date means anything."""
        steady = _EPOCH + timedelta(seconds=round(self.origin_s + seconds + float(self._moved_s(seconds)), 3))
        return to_local(steady.replace(tzinfo=UTC), self.zone) if self.start else steady

    def _moved_s(self, seconds: Array | float) -> Array | float:
        """How far the stated offsets have moved the wall clock since the start."""
        if self.zone or len(self.offsets) < 2:
            return 0.0
        times_s, offsets_s = np.array(self.offsets).T
        return np.asarray(offsets_s[np.searchsorted(times_s[1:], seconds, "right")] - offsets_s[0])

    def midnight_s(self, day: int) -> float:
        """Seconds from the start to the midnight that opens a day, counted from day 0."""
        if not self.start:
            return day * DAY_S - self.origin_s
        # Someone who flies west may pass one midnight twice, and their day ends at the second.
        return self.seconds_at((_EPOCH + timedelta(days=day)).replace(fold=not self.zone))

    def text(self, seconds: float, with_seconds: bool = True) -> str:
        """A time as people read it: the time of day if known, else the time elapsed."""
        if self.known:
            return self.wall(seconds).strftime("%H:%M:%S" if with_seconds else "%H:%M")
        minutes, rest = divmod(int(seconds), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def shared_clock(clocks: Sequence[Clock]) -> tuple[Clock, Array]:
    """One clock for a person's dated recordings, and the seconds that pass from the first start to each.

    A recording that names no zone and states no offset is taken to keep the same time as the others.
    """
    zone = next((clock.zone for clock in clocks if clock.zone), "")
    if zone:
        placed = [clock if clock.zone or clock.offsets else replace(clock, zone=zone) for clock in clocks]
        starts_s = np.array([clock.origin_s - (0 if clock.zone else clock.offsets[0][1]) for clock in placed])
        first = Clock.at(_EPOCH.replace(tzinfo=UTC) + timedelta(seconds=starts_s.min()), zone)
        return replace(first, zone=zone), starts_s - starts_s.min()
    starts_s = np.array([clock.origin_s for clock in clocks])
    offset_s = next((clocks[n].offsets[0][1] for n in np.argsort(starts_s) if clocks[n].offsets), 0.0)
    stated = []
    for n in np.argsort(starts_s):
        own = clocks[n].offsets or ((0.0, offset_s),)
        starts_s[n], offset_s = starts_s[n] - own[0][1], own[-1][1]
        stated += [(starts_s[n] + time_s, then_s) for time_s, then_s in own]
    stated.sort()
    changes = [pair for n, pair in enumerate(stated) if not n or pair[1] != stated[n - 1][1]]
    offsets = tuple((float(time_s - starts_s.min()), then_s) for time_s, then_s in changes)
    return Clock(clocks[int(starts_s.argmin())].start, offsets=offsets), starts_s - starts_s.min()
