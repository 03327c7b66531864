"""Unisens folders, binary and CSV.

The XML is read here and not by pyunisens, which ignores the byte order, leaves CSV signals unscaled and expands
XML entities.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError, reading
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import SEX_SYNONYMS, fold
from afscope.io.recordings import movisens
from afscope.io.recordings.channels import (
    CHEST_ACCELEROMETER,
    LOOSE_ACCELEROMETER,
    Channel,
    add_acceleration,
    add_in_gravities,
    axis_of,
    names_ecg,
    names_marker,
    to_gravities,
    to_millivolts,
)
from afscope.io.recordings.leads import add_ecg
from afscope.io.recordings.samples import TEXT_ROWS_AT_ONCE, Fetch, Spool, open_frames
from afscope.io.source import ReadOptions, Source, inside, optional, read_header

HEADER = "unisens.xml"
SYNTHETIC_SENSOR = "afscope simulator"
_TYPES = {"double": "f8", "float": "f4"} | {
    f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4)
}
_MARKER_HZ = 64


@dataclass(frozen=True)
class _Entry:
    element: Element
    path: Path

    @property
    def kind(self) -> str:
        return _tag(self.element)

    @property
    def content(self) -> str:
        return fold(self.element.get("contentClass") or self.path.stem)

    @property
    def unit(self) -> str:
        return self.element.get("unit", "")

    @property
    def channels(self) -> list[str]:
        return [child.get("name", "") for child in self.element if _tag(child) == "channel"] or [self.path.stem]

    @property
    def fs(self) -> float:
        rate = self.number("sampleRate", 0)
        limits.check_rate(rate, self.path.name)
        return rate

    def number(self, name: str, default: float) -> float:
        text = self.element.get(name) or str(default)
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise AfscopeError(f'{HEADER}: {name} of {self.path.name} is "{text}"; expected a number') from None

    def layout(self, tag: str) -> Element | None:
        return next((child for child in self.element if _tag(child) == tag), None)

    def check_not_xml(self) -> None:
        if self.layout("xmlFileFormat") is not None:
            raise AfscopeError(f"{self.path.name}: xmlFileFormat is not read; save the entry as binary or CSV")

    def csv_options(self) -> dict[str, object]:
        self.check_not_xml()
        layout = self.layout("csvFileFormat")
        spelt = {} if layout is None else layout.attrib
        separator = spelt.get("separator", ";").replace("\\t", "\t")
        return {"sep": separator, "decimal": spelt.get("decimalSeparator", "."), "header": None}


def read(source: Source, options: ReadOptions) -> Recording:
    """Read a Unisens folder."""
    header = source.path / HEADER
    root = _parse(header)
    declared = [_Entry(child, inside(header, child.get("id", ""))) for child in root if _tag(child).endswith("Entry")]
    entries = [entry for entry in declared if entry.path.is_file()]
    recording = _describe(root, options)
    used = _add_ecg(recording, declared, options)
    axes, markers = _axes(entries), [entry for entry in entries if _holds_taps(entry)]
    if axes:
        optional(recording.notes, "the accelerometer", partial(_add_acceleration, recording, axes))
    # CACHET-CADB keeps its marker file without declaring it.
    for path in dict.fromkeys([source.path / "marker.csv", *(entry.path for entry in markers)]):
        optional(recording.notes, "the marker", partial(_add_taps, recording, path, entries))
    used += [entry for entry, _ in axes] + markers
    for entry in entries:
        if entry.path.stem in movisens.OUTPUTS:
            optional(recording.notes, "that context", partial(_add_context, recording, entry))
        elif not recording.ecg and (beats_s := _beats_s(entry)) is not None:
            recording.beats_s = beats_s
        elif entry not in used:
            recording.unused.append(entry.path.name)
    recording.duration_s = _duration(recording, declared)
    _note_truncation(recording, root)
    return recording


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _parse(header: Path) -> Element:
    with reading(header):
        try:
            root: Element = ElementTree.fromstring(read_header(header))
        except DefusedXmlException:
            raise AfscopeError(f"{header.name}: XML entities are not allowed") from None
    return root


def _describe(root: Element, options: ReadOptions) -> Recording:
    custom = {
        fold(item.get("key", "")): item.get("value", "")
        for group in root
        if _tag(group) == "customAttributes"
        for item in group
    }
    recording = Recording(0, sex=SEX_SYNONYMS.get(fold(custom.get("gender", "")), ""))
    recording.synthetic = custom.get("sensortype") == SYNTHETIC_SENSOR
    age = float(pd.to_numeric(custom.get("age", ""), errors="coerce"))
    recording.age = age if math.isfinite(age) else None
    if stamp := root.get("timestampStart"):
        try:
            recording.clock = Clock.at(datetime.fromisoformat(stamp), options.timezone)
        except ValueError:
            recording.notes.append(f'{HEADER}: timestampStart "{stamp}" is no date; times count from the start')
    return recording


def _frames(entry: _Entry) -> tuple[int, Fetch]:
    width = len(entry.channels)
    entry.check_not_xml()
    with reading(entry.path):
        if not entry.path.stat().st_size:
            raise AfscopeError(f"{entry.path.name}: the file is empty")
        if entry.layout("csvFileFormat") is not None:
            spool = Spool(width)
            with pd.read_csv(entry.path, chunksize=TEXT_ROWS_AT_ONCE, dtype=float, **entry.csv_options()) as pieces:
                for piece in pieces:
                    spool.append(piece.iloc[:, list(range(width))].to_numpy())
            return spool.length, spool.fetch
        layout, declared = entry.layout("binFileFormat"), entry.element.get("dataType", "")
        if declared.lower() not in _TYPES:
            raise AfscopeError(f'{HEADER}: dataType of {entry.path.name} is "{declared}"; expected {", ".join(_TYPES)}')
        big = layout is not None and layout.get("endianess", "").upper() == "BIG"
        return open_frames(entry.path, np.dtype((">" if big else "<") + _TYPES[declared.lower()]), width)


def _signal(entry: _Entry, columns: int | slice, factor: float, unit: str, name: str) -> Signal:
    length, frames = _frames(entry)
    limits.check_duration(length / entry.fs, entry.path.name)
    baseline, step = np.float32(entry.number("baseline", 0)), np.float32(entry.number("lsbValue", 1) * factor)

    def fetch(first: int, last: int) -> Array:
        values: Array = frames(first, last)[:, columns].astype(np.float32)
        values -= baseline
        values *= step
        return values

    return Signal(name, entry.fs, length, unit, fetch)


def _add_ecg(recording: Recording, declared: list[_Entry], options: ReadOptions) -> list[_Entry]:
    """Returns the entries that were used."""
    leads = [
        (entry, column, name)
        for entry in declared
        if entry.kind == "signalEntry" and entry.path.is_file()
        for column, name in enumerate(entry.channels)
        if options.channel or _holds_ecg(entry, name)
    ]
    if not leads:
        return []
    # ECG entries come first, since other entries may name their channels alike.
    leads.sort(key=lambda lead: not _holds_ecg(lead[0], lead[2]))
    channels = [Channel(name, entry.unit, _holds_ecg(entry, name)) for entry, _, name in leads]

    def signal(index: int) -> Signal:
        entry, column, name = leads[index]
        limits.check_rate(entry.fs, entry.path.name, limits.MIN_ECG_HZ)
        factor = to_millivolts(entry.unit)
        counts = "int" in entry.element.get("dataType", "") and entry.number("lsbValue", 1) * (factor or 1) >= 1
        return _signal(entry, column, factor or 1, "mV" if factor and not counts else "", name)

    used = [leads[index][:2] for index in add_ecg(recording, channels, signal, options.channel, HEADER)]
    entries = list(dict.fromkeys(entry for entry, _ in used))
    recording.unused += [
        name for entry in entries for column, name in enumerate(entry.channels) if (entry, column) not in used
    ]
    return entries


def _holds_ecg(entry: _Entry, channel: str) -> bool:
    return names_ecg(entry.content) or (names_ecg(channel) and to_millivolts(entry.unit) is not None)


def _axes(entries: list[_Entry]) -> list[tuple[_Entry, int]]:
    """The entry and column of x, y and z: three channels of one entry, or named ones in any."""
    named: dict[str | None, tuple[_Entry, int]] = {}
    for entry in (entry for entry in entries if entry.kind == "signalEntry"):
        if entry.content.startswith("acc") and len(entry.channels) == 3:
            return [(entry, column) for column in range(3)]
        for column, channel in enumerate(entry.channels):
            names = (entry.content + channel, channel, entry.content, entry.path.stem)
            axis = next(filter(None, (axis_of(Channel(name, entry.unit)) for name in names)), None)
            named.setdefault(axis, (entry, column))
    return [named[axis] for axis in "xyz"] if all(axis in named for axis in "xyz") else []


def _add_acceleration(recording: Recording, axes: list[tuple[_Entry, int]]) -> None:
    entry = axes[0][0]
    if all(other is entry for other, _ in axes) and len(entry.channels) == 3 and (factor := to_gravities(entry.unit)):
        # Reading the three together takes a third of the time.
        add_in_gravities(recording, _signal(entry, slice(3), factor, "g", CHEST_ACCELEROMETER))
        return
    signals = [_signal(entry, column, 1, entry.unit, entry.path.stem) for entry, column in axes]
    add_acceleration(recording, signals, CHEST_ACCELEROMETER if len(entry.channels) == 3 else LOOSE_ACCELEROMETER)


def _is_marker_file(entry: _Entry) -> bool:
    named = names_marker(entry.content) and entry.content not in ("event", "events")
    return entry.path.name == "marker.csv" or (entry.kind == "eventEntry" and named)


def _holds_taps(entry: _Entry) -> bool:
    with suppress(AfscopeError):
        return _is_marker_file(entry) or (entry.kind == "eventEntry" and any(_events(entry.path, entry)[1]))
    return False


def _events(path: Path, entry: _Entry | None) -> tuple[Array, Array]:
    """Each event's time in seconds, and whether its type or comment names a marker."""
    separator = str(entry.csv_options()["sep"]) if entry else ";"
    with reading(path):
        lines = path.read_text("utf-8-sig", errors="replace").splitlines()
        rows = [line.partition(separator) for line in lines if line.strip(" ;\t")]
        samples = np.array([float(sample) for sample, _, _ in rows])
    marked = {rest for rest in {rest for _, _, rest in rows} if any(map(names_marker, rest.split(separator)))}
    return samples / (entry.fs if entry else _MARKER_HZ), np.array([rest in marked for _, _, rest in rows], dtype=bool)


def _add_taps(recording: Recording, path: Path, entries: list[_Entry]) -> None:
    entry = next((entry for entry in entries if entry.path == path), None)
    if path.is_file():
        times_s, marked = _events(path, entry)
        recording.taps_s += (times_s[marked] if entry and not _is_marker_file(entry) else times_s).tolist()


def _beats_s(entry: _Entry) -> Array | None:
    if entry.kind != "eventEntry" or entry.content not in ("r", "trigger", "qrs"):
        return None
    times_s, marked = _events(entry.path, entry)
    return None if marked.any() and marked.all() else np.unique(times_s[~marked])


def _add_context(recording: Recording, entry: _Entry) -> None:
    if entry.kind == "signalEntry":
        signal = _signal(entry, 0, 1, "", entry.path.stem)
        samples, values = np.arange(signal.length), signal.read(0, signal.length)
    else:
        with reading(entry.path):
            samples, values = pd.read_csv(entry.path, usecols=[0, 1], dtype=float, **entry.csv_options()).to_numpy().T
    if len(samples):
        recording.context.append(movisens.decode_context(samples / entry.fs, 1 / entry.fs, {entry.path.stem: values}))


def _duration(recording: Recording, declared: list[_Entry]) -> float:
    if recording.ecg:
        return recording.ecg.duration_s
    ends = [float(rows["end_s"].max()) for rows in recording.context]
    if recording.beats_s is not None and len(recording.beats_s):
        ends.append(float(recording.beats_s[-1]))
    absent = [entry.path.name for entry in declared if names_ecg(entry.content) and not entry.path.is_file()]
    if absent and not ends:
        raise AfscopeError(f"{HEADER}: the ECG file {absent[0]} is missing")
    if recording.acceleration:
        ends.append(recording.acceleration.duration_s)
    if not ends:
        raise AfscopeError(f"{HEADER}: it lists no ECG, beats or accelerometer")
    return max(ends)


def _note_truncation(recording: Recording, root: Element) -> None:
    declared_s = float(pd.to_numeric(root.get("duration", ""), errors="coerce"))
    if declared_s > 0:
        limits.check_duration(declared_s, HEADER)
        if recording.ecg and declared_s > recording.duration_s + 5:
            recording.notes.append(
                f"the ECG ends at {recording.duration_s:.0f} s of the {declared_s:.0f} s that {HEADER} declares"
            )
