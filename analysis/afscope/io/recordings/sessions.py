"""Recordings that come as columns, where the files of one session make one recording, aligned by their clocks.

Files are of one session if their names differ only by a word such as ECG, RR, ACC or marker.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, epoch_s
from afscope.core.errors import AfscopeError, reading
from afscope.core.recording import Recording, Signal
from afscope.core.text import count_text, duration_text
from afscope.core.vocabulary import fold
from afscope.io.recordings.columns import array_files
from afscope.io.recordings.columns.content import Content, UnclearKind, identify_content
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.reader import TimedRecording, read_table
from afscope.io.recordings.columns.table import NoRecording, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.columns.timestamps import time_columns, wall_clock
from afscope.io.recordings.devices import DEVICES, apple_watch, bids
from afscope.io.source import ReadOptions, Source, optional

_BESIDE = r"acc(el(erometer|eration)?)?|markers?|tags|events?"
_BESIDE_WORD = re.compile(rf"(?<![a-z])({_BESIDE})(?![a-z])", re.IGNORECASE)
_STREAM_WORD = re.compile(
    rf"(?<![a-z])({_BESIDE}|e[ck]g|rri?|r?_?peaks|ibi|ppi|hr|heartrate|stream)(?![a-z])", re.IGNORECASE
)
# In what is left of a name: a date with a time, and nothing that could tell one person from another.
_STAMPED = re.compile(r"(?<!\d)20\d{12}(?!\d)")
_NOBODYS = re.compile(r"(20\d{6,12})?|.*/")
_MOST_LEADS_OPENED = 3
# The streams of one session start within this of each other.
_TOGETHER_S = 120
# So many files of a folder are opened to settle an unclear one, and so many of them must agree.
_NEIGHBOURS_ASKED, _NEIGHBOURS_NEEDED = 12, 3


@dataclass(frozen=True)
class Glance:
    """What a file's first rows show. `start_s` is NaN without a clock."""

    path: Path
    content: Content
    start_s: float


def open_table(path: Path, member: str = "") -> Table:
    """A file as a table, described by the module of its device if it has one."""
    if path.suffix.lower() in array_files.SUFFIXES:
        return array_files.array_table(path)
    file = TextFile(path, member)
    for device in DEVICES:
        if device.recognises(file):
            table: Table = device.describe(file)
            table.device = device.name
            return table
    if file.lines[0].lstrip().startswith(("{", "<")) or ".json" in path.suffixes:
        raise NoRecording(f"{file.name}: XML is not read, nor JSON other than Movesense's; save the samples as CSV")
    return text_table(file)


def glance(path: Path, options: ReadOptions) -> Glance:
    """Look at a file's first rows. Raises `NoRecording` if it holds nothing of use."""
    with reading(path):
        table = open_table(path)
        content, clocks = _identify_among_neighbours(path, table, options), time_columns(table, options.timezone)
        times_s = wall_clock(clocks).seconds(table.head) if clocks else np.empty(0)
        start_s = epoch_s(table.start, options.timezone) if table.start else next(iter(times_s), np.nan)
    return Glance(path, content, float(start_s))


def _identify_among_neighbours(path: Path, table: Table, options: ReadOptions) -> Content:
    """A file that is unclear by itself holds what all the files of its layout beside it plainly hold."""
    try:
        return identify_content(table, options)
    except UnclearKind as unclear:
        kinds = _kinds_beside(path, table, options) if unclear.kinds else []
        if len(kinds) < _NEIGHBOURS_NEEDED or len(set(kinds)) > 1 or kinds[0] not in unclear.kinds:
            raise
    what = "ECG" if kinds[0] == "ecg" else "RR intervals"
    decision = f"read as {what}, like the files of the same layout in its folder; --kind overrides"
    return replace(identify_content(table, replace(options, kind=kinds[0])), decision=decision)


def _kinds_beside(path: Path, table: Table, options: ReadOptions) -> list[str]:
    """The `--kind` of each of some files in the same folder that have the table's columns and are clear."""
    others = sorted(other for other in path.parent.iterdir() if other.suffix == path.suffix and other != path)
    kinds = []
    for other in others[:: max(len(others) // _NEIGHBOURS_ASKED, 1)]:
        with suppress(AfscopeError), reading(other):
            neighbour = open_table(other)
            if neighbour.columns == table.columns and (content := identify_content(neighbour, options)).has_heart:
                kinds.append("rr" if content.ecg is None else "ecg")
    return kinds


def stem(path: Path) -> str:
    """A file's name without its extension, and without `.gz`."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def is_named_as_companion(path: Path) -> bool:
    """Whether a file's name says that it holds an accelerometer or markers."""
    return bool(_BESIDE_WORD.search(stem(path)))


def session_of(path: Path) -> str:
    """What the names of one session's files share. One that ends in "/" goes with all that begin so."""
    by_device = next(filter(None, (device.session(path.name) for device in DEVICES)), None)
    return by_device or fold(_STREAM_WORD.sub("", stem(path)).strip("_-. "))


def same_session(one: str, other: str) -> bool:
    """Whether two results of `session_of` go together."""
    return one == other or any(a.endswith("/") and b.startswith(a) for a, b in ((one, other), (other, one)))


def names_nobody(path: Path) -> bool:
    """Whether a file is named only as an accelerometer or markers, perhaps with a date, as `MARKER.txt` is."""
    return is_named_as_companion(path) and bool(_NOBODYS.fullmatch(session_of(path)))


def group(glances: Sequence[Glance], options: ReadOptions) -> dict[Path, list[Path]]:
    """Each file of a folder that leads a recording, with the files that belong to it. An ECG leads its intervals."""
    sessions: dict[str, list[Glance]] = {}
    for found in glances:
        sessions.setdefault(session_of(found.path), []).append(found)
    shared = {name: members for name, members in sessions.items() if name.endswith("/")}
    groups: dict[Path, list[Path]] = {}
    for name, members in sessions.items():
        ecgs = [found for found in members if found.content.ecg is not None]
        leads, beside = list(ecgs), [found for found in members if not found.content.has_heart]
        for found in members:
            if found.content.intervals is not None:
                by_clock = any(abs(found.start_s - ecg.start_s) <= _TOGETHER_S for ecg in ecgs)
                by_name = ecgs and (found.content.found_in_ecg or _STAMPED.search(name))
                (beside if by_clock or by_name else leads).append(found)
        beside += [
            found for other, more in shared.items() if other != name and same_session(name, other) for found in more
        ]
        groups |= {lead.path: [] for lead in leads}
        for found in beside if leads else ():
            begun = [lead for lead in leads if lead.start_s <= found.start_s + _TOGETHER_S]
            groups[max(begun, key=lambda lead: lead.start_s, default=leads[0]).path].append(found.path)
    placed, hearts = set().union(*groups.values()), [found for found in glances if found.path in groups]
    for found in glances:
        is_left = not found.content.has_heart and found.path not in placed
        if is_left and names_nobody(found.path) and (lead := _only_one_running(hearts, found.start_s, options)):
            groups[lead].append(found.path)
    return groups


def _only_one_running(leads: list[Glance], moment_s: float, options: ReadOptions) -> Path | None:
    """The one recording under way at a date and time. Of two, nothing shows which a file belongs to."""
    begun = sorted((lead for lead in leads if DAY_S < lead.start_s <= moment_s + _TOGETHER_S), key=lambda g: g.start_s)
    if len(begun) == 1:
        # Reading it says so if it has ended by then.
        return begun[0].path
    running = []
    for lead in begun[-_MOST_LEADS_OPENED:]:
        with suppress(AfscopeError), reading(lead.path):
            if moment_s <= lead.start_s + read(Source("text", lead.path, ""), options).duration_s:
                running.append(lead.path)
    return running[0] if len(running) == 1 else None


def read(source: Source, options: ReadOptions) -> Recording:
    """Read a file of ECG or intervals, and lay the rest of its session beside it."""
    if source.member:
        (archive,) = source.files
        member = next((name for name in apple_watch.members(archive) if Path(name).name == source.member), None)
        if member is None:
            raise AfscopeError(f"{archive.name}: it no longer holds {source.member}")
        table = open_table(archive, member)
    else:
        table = open_table(source.path)
    content = _identify_among_neighbours(source.path, table, options)
    if not content.has_heart:
        held = "an accelerometer" if content.axes else "markers"
        raise AfscopeError(f"{table.name}: it holds {held}, and no file of ECG or RR intervals goes with it")
    lead = read_table(table, content, options)
    unsaid = ReadOptions(options.fs, timezone=options.timezone)
    for stream in table.beside:
        optional(lead.recording.notes, "that stream", partial(_add_file, lead, source.path, unsaid, stream))
    for path in source.companions:
        if path not in bids.sidecars(source.path):
            optional(lead.recording.notes, "that file", partial(_add_file, lead, path, unsaid))
    return lead.recording


def _add_file(lead: TimedRecording, path: Path, options: ReadOptions, table: Table | None = None) -> None:
    recording = lead.recording
    with reading(path):
        table = table or open_table(path)
        other = read_table(table, identify_content(table, options), options)
    added = other.recording
    if added.beats_s is not None:
        recording.unused.append("the device's own intervals, since beats are found in the ECG")
        if (more_s := added.duration_s - recording.duration_s) > _TOGETHER_S:
            recording.notes.append(
                f"{path.name} goes on for {duration_text(more_s)} after the ECG; analyse it by itself"
            )
        return
    offset_s = _offset_s(lead, other, path.name)
    if offset_s + added.duration_s < 0 or offset_s > recording.duration_s:
        raise AfscopeError(f"{path.name}: by its clock it lies outside the recording")
    if added.acceleration and recording.acceleration:
        recording.unused.append(f"a second accelerometer in {path.name}")
    elif added.acceleration:
        recording.acceleration = _delayed(added.acceleration, offset_s)
    taps_s = [offset_s + tap for tap in added.taps_s if 0 <= offset_s + tap <= recording.duration_s]
    if outside := len(added.taps_s) - len(taps_s):
        recording.notes.append(f"{path.name}: {count_text(outside, 'marker')} outside the recording left out")
    recording.taps_s = sorted(recording.taps_s + taps_s)
    recording.notes += added.notes
    recording.decisions = list(dict.fromkeys(recording.decisions + added.decisions))
    recording.unused += added.unused


def _offset_s(lead: TimedRecording, other: TimedRecording, name: str) -> float:
    offset_s = other.origin_s - lead.origin_s
    if lead.basis != other.basis or not np.isfinite(offset_s):
        raise AfscopeError(f"{name}: it shares no clock with the recording")
    # Times of day may lie either side of midnight.
    return (offset_s + _TOGETHER_S) % DAY_S - _TOGETHER_S if lead.basis == "time of day" else offset_s


def _delayed(axes: Signal, offset_s: float) -> Signal:
    """Three axes that start at `offset_s`, on the recording's time."""
    shift = round(offset_s * axes.fs)

    def fetch(first: int, last: int) -> Array:
        frames = np.full((last - first, 3), np.nan, dtype=np.float32)
        if len(known := axes.read(first - shift, last - shift)):
            frames[max(shift - first, 0) :][: len(known)] = known
        return frames

    return replace(axes, length=axes.length + shift, fetch=fetch)
