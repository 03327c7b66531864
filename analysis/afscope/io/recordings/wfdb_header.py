"""WFDB headers, as header(5) allows them and as the challenges shipped them.

wfdb's own parser refuses several such dates, misreads exponents, and drops the µ of a unit.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path, PureWindowsPath

from afscope.core import limits
from afscope.core.clock import DAY_S, Clock
from afscope.core.errors import AfscopeError, plain_cause
from afscope.io.decoding import decode
from afscope.io.source import inside, read_header

_DEFAULT_HZ = 250.0
# What the library assumes for a signal that declares itself uncalibrated.
_DEFAULT_GAIN = 200.0
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
_TIME = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)")
_DATES = ("%d/%m/%Y", "%d/%m/%y", "%Y-%m-%d", "%d-%b-%Y")
_NO_DATE = re.compile(r"0+/0+/0+")


@dataclass(frozen=True)
class Lead:
    """One signal's line. A sample is `(count - baseline) / gain` in `unit`, which is "" where it is uncalibrated."""

    file: Path
    format: str
    per_frame: int
    skew: int
    first_byte: int
    gain: float
    baseline: float
    unit: str
    first_count: int
    name: str


@dataclass
class Header:
    """`length` counts frames, and is 0 where it is not given. `segments` are names with their lengths."""

    path: Path
    fs: float
    length: int
    start: list[str]
    comments: list[str]
    leads: list[Lead] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)


def parse_header(path: Path) -> Header:
    """Read a header, and refuse one that no record could have."""
    lines = [line.strip() for line in decode(read_header(path))[0].splitlines() if line.strip()]
    record, *others = [line.split(None, 8) for line in lines if not line.startswith("#")] or [[]]
    if len(record) < 2 or not record[1].isdecimal():
        raise AfscopeError(f"{path.name}: it is not a WFDB header")
    try:
        fs = float(re.split(r"[/(]", record[2])[0]) if len(record) > 2 else _DEFAULT_HZ
        length = int(float(record[3])) if len(record) > 3 else 0
        header = Header(path, fs, length, record[4:], [line for line in lines if line.startswith("#")])
        if re.fullmatch(r".*/\d+", record[0]) and all(len(words) == 2 and "." not in words[0] for words in others):
            header.segments = [(name, int(frames)) for name, frames in others]
        elif int(record[1]) > len(others):
            raise AfscopeError(f"{path.name}: it lists fewer signals than it declares")
        else:
            header.leads = [_lead(path, words) for words in others[: int(record[1])]]
    except (ValueError, OverflowError) as error:
        raise AfscopeError(f"{path.name}: it is not a WFDB header ({plain_cause(error)})") from None
    for name, _ in header.segments:
        inside(path, name)
    limits.check_rate(header.fs, path.name)
    limits.check_duration(header.length / header.fs, path.name)
    return header


def _lead(header: Path, words: list[str]) -> Lead:
    name, layout, scale, _bits, zero, first_count, _checksum, _block, title = words + [""] * (9 - len(words))
    stored, gain = _FORMAT.fullmatch(layout), _GAIN.fullmatch(scale)
    if not stored or not gain:
        raise ValueError(f'"{layout} {scale}" is no format and gain')
    file = inside(header, name)
    if not file.is_file():
        # Some headers name the folder that the record was written in.
        file = header.with_name(PureWindowsPath(name).name)
    counts_a_unit = float(gain[1] or 0)
    return Lead(
        file=file,
        format=stored[1],
        per_frame=int(stored[2] or 1) or 1,
        skew=int(stored[3] or 0),
        first_byte=int(stored[4] or 0),
        gain=counts_a_unit or _DEFAULT_GAIN,
        baseline=float(gain[2] or zero or 0),
        unit=(gain[3] or "mV") if counts_a_unit else "",
        first_count=int(float(first_count or zero or 0)),
        name=title or "ECG",
    )


def start_clock(header: Header, notes: list[str]) -> Clock:
    """The start as far as the header gives it, with the date before or after the time."""
    times = [found for word in header.start if (found := _TIME.fullmatch(word))]
    dates = [word for word in header.start if not _TIME.fullmatch(word)]
    time_s = int(times[0][1] or 0) * 3600 + int(times[0][2]) * 60 + float(times[0][3]) if times else None
    day = _date(dates[0]) if dates else None
    if day and time_s is not None and time_s < DAY_S:
        return Clock(day + timedelta(seconds=time_s))
    # Midnight without a true date is a placeholder.
    has_time = time_s is not None and time_s < DAY_S and (time_s > 0 or not dates)
    if (dates and not _NO_DATE.fullmatch(dates[0])) or (time_s or 0) >= DAY_S:
        kept = "only the time of day is kept" if has_time else "times count from the start"
        notes.append(f'{header.path.name}: its start "{" ".join(header.start)[:40]}" is no date and time; {kept}')
    return Clock(time_of_day_s=time_s) if has_time else Clock()


def _date(text: str) -> datetime | None:
    for layout in _DATES:
        with suppress(ValueError):
            return datetime.strptime(text, layout)
    return None
