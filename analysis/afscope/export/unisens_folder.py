"""Episodes, beats and reviews as Unisens events, in a folder with the recording's signals, for a Unisens viewer.

pyunisens writes and describes each new entry. The header around them is kept as XML, since saving a loaded one
through pyunisens would drop its namespace's details and expand its entities.
"""

import shutil
import tempfile
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import unisens
from defusedxml.ElementTree import fromstring

from afscope.core.errors import AfscopeError, describe, reading
from afscope.core.files import rename
from afscope.core.recording import Signal
from afscope.core.text import for_terminal
from afscope.core.version import __version__
from afscope.io.recordings.unisens import HEADER
from afscope.io.source import inside, read_header
from afscope.workspace.workspace import Workspace

# Events count in the ECG's samples, or in milliseconds where those are finer.
_LOWEST_HZ = 1000.0
# afscope finds beats without classing them, and this is the type that Unisens' examples give such a trigger.
_BEAT = "Q"

_NAMESPACE = "http://www.unisens.org/unisens2.0"
# The custom attribute that tells our export of a recording from any other folder.
_MARK = "afscopeExportOf"
# Unisens' own context file, and the button presses that CACHET-CADB keeps without declaring them.
_UNDECLARED = ("context.xml", "marker.csv")
_SAMPLES_AT_ONCE = 2**22
_PLACEHOLDER_DATE = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Events:
    """A list of events to write.

    Attributes:
        file: The entry's id, such as "afscope_beats.csv".
        rows: Each event's sample number and type, in order.
        fs: The rate in which the samples count, in Hz.
        content_class: What Unisens tools take the list for, such as "TRIGGER".
        comment: What a viewer shows of it.
    """

    file: str
    rows: list[tuple[int, str]]
    fs: float
    content_class: str
    comment: str


def export_unisens(
    workspace: Workspace,
    table: str,
    rows: pd.DataFrame | None,
    recordings: list[Any],
    folders: dict[str, Path],
    notes: list[str],
) -> list[Path]:
    """Write `afscope_TABLE.csv` into a Unisens folder for each recording that has such results.

    Args:
        workspace: The workspace.
        table: "episodes", "beats" or "reviews".
        rows: That table as `export_table` gives it. None for beats, which are read a recording at a time.
        recordings: The catalogue rows of those that have such results.
        folders: Each recording's folder. Nothing is written unless all of them are free or earlier exports.
        notes: Warnings are added to it.

    Returns:
        The files of events.
    """
    sources = {Path(path) for path in workspace.catalogue["path"] if path}
    for row in recordings:
        target = folders[row.recording].resolve()
        if not sources.isdisjoint((target, *target.parents)):
            raise AfscopeError(f"{folders[row.recording]}: that is among your recordings' files; choose another --out")
        workspace.check_output(target)
        _check_folder(folders[row.recording], row)
    positions = {} if rows is None else rows.groupby("recording").indices
    written = []
    for row in recordings:
        fs = float(np.fmax(row.fs_hz, _LOWEST_HZ))
        if rows is None:
            events = _beats(workspace, row.recording, fs)
        else:
            events = _ranges(table, rows.iloc[positions.get(row.recording, [])], fs)
        written.append(_write_events(workspace, row, folders[row.recording], events, notes))
    return written


def _beats(workspace: Workspace, recording: str, fs: float) -> Events:
    samples = np.round(workspace.beats(recording) * fs).astype(np.int64).tolist()
    return Events("afscope_beats.csv", [(sample, _BEAT) for sample in samples], fs, "TRIGGER", "Beats, by afscope")


def _ranges(table: str, rows: pd.DataFrame, fs: float) -> Events:
    """A range opens with `(AF` and closes with `AF)`, as movisens' tools mark artefacts."""
    marks = []
    for row in rows.itertuples():
        label = "AF" if table == "episodes" or row.label == "af" else row.label
        first = round(row.start_s * fs)
        marks += [(first, f"({label}"), (max(round(row.end_s * fs), first + 1), f"{label})")]
    # Where two ranges touch, the first closes before the second opens.
    marks.sort(key=_in_order)
    comment = "Readers' labels, from afscope"
    if table == "episodes":
        detector = rows["detector"].iloc[0] if len(rows) else rows.attrs["detector"]
        comment = f"AF episodes, by afscope: detector {detector}, rules {rows.attrs['rules']}"
    return Events(f"afscope_{table}.csv", marks, fs, "MARKER", comment)


def _in_order(mark: tuple[int, str]) -> tuple[int, bool]:
    sample, kind = mark
    return sample, kind.startswith("(")


def _check_folder(folder: Path, row: Any) -> None:
    """Refuse a `folder` that holds anything but an earlier export of the catalogue's `row`."""
    if (folder / HEADER).is_file():
        ours = _mark_of(_read_header(folder / HEADER)) == _identity(row)
    else:
        ours = not folder.is_file() and not any(file.is_file() for file in folder.glob("[!.]*"))
    if not ours:
        raise AfscopeError(
            f"{folder}: it holds files that are no export of {row.recording} as it is now; choose another --out"
        )


def _write_events(workspace: Workspace, row: Any, folder: Path, events: Events, notes: list[str]) -> Path:
    """Add some events to a recording's folder, making it with the signals if need be.

    Args:
        workspace: The workspace that holds the recording.
        row: The recording's row of its catalogue.
        folder: A folder that `_check_folder` has accepted.
        events: What to add. An earlier list with the same id is replaced.
        notes: Warnings are added to it.

    Returns:
        The file of the events.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as name:
            scratch = Path(name)
            header = (
                _read_header(folder / HEADER)
                if (folder / HEADER).is_file()
                else _begin_folder(workspace, row, scratch, notes)
            )
            if row.channel and header.find("{*}signalEntry") is None:
                notes.append(f"{row.recording}: its folder has no signals; for those, export to a new one")
            _put_entry(header, _event_entry(events, scratch))
            _save(header, scratch / HEADER)
            # The header comes last, so that it never names a file that is not there yet.
            for file in sorted(filter(Path.is_file, scratch.rglob("*")), key=lambda file: file == scratch / HEADER):
                target = folder / file.relative_to(scratch)
                target.parent.mkdir(parents=True, exist_ok=True)
                rename(file, target)
    except OSError as error:
        raise AfscopeError(f"{folder}: cannot be written ({describe(error)})") from error
    return folder / events.file


def _begin_folder(workspace: Workspace, row: Any, scratch: Path, notes: list[str]) -> Element:
    """The header of a new folder, with the signals' files written to `scratch`."""
    signals: dict[str, Signal | None] = {}
    try:
        if row.path and (Path(row.path) / HEADER).is_file():
            return _marked_as_export(_copy(workspace.source(row.recording).path / HEADER, scratch), row)
        if row.path:
            recording = workspace.read(row.recording)
            signals = {"ecg": recording.ecg, "acc": recording.acceleration}
    except AfscopeError as error:
        notes.append(f"{row.recording}: its signals are left out ({error})")
    header = _new_header(row, notes)
    for content, signal in signals.items():
        if signal:
            _put_entry(header, _signal_entry(content, signal, scratch))
    return _marked_as_export(header, row)


def _copy(original: Path, scratch: Path) -> Element:
    """Copy the files of a Unisens folder, and return its header. A link would let a viewer change the originals."""
    header = _read_header(original)
    declared = [entry.get("id", "") for entry in header if entry.tag.endswith("Entry")]
    for name, file in {name: inside(original, name) for name in (*declared, *_UNDECLARED)}.items():
        if file.is_file():
            copy = inside(scratch / HEADER, name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    return header


def _new_header(row: Any, notes: list[str]) -> Element:
    start, comment = row.start, "Exported by afscope."
    if pd.isna(start):
        start = _PLACEHOLDER_DATE + timedelta(seconds=np.nan_to_num(row.time_of_day_s))
        comment += " The start date is unknown: timestampStart is a placeholder."
        notes.append(f"{row.recording}: Unisens needs a start date and it has none, so 1970-01-01 stands in")
    if row.synthetic:
        comment += " Synthetic data."
    attributes = {
        "version": "2.0",
        "measurementId": for_terminal(row.recording),
        "timestampStart": start.isoformat(timespec="milliseconds"),
        "duration": str(row.duration_s),
        "comment": comment,
    }
    return Element(f"{{{_NAMESPACE}}}unisens", attributes)


def _signal_entry(content: str, signal: Signal, scratch: Path) -> Any:
    """pyunisens takes a whole signal at once, so it describes an empty one and the samples follow in pieces."""
    channels = [for_terminal(signal.name)] if content == "ecg" else ["accX", "accY", "accZ"]
    entry = unisens.SignalEntry(id=f"{content}.bin", parent=str(scratch))
    nothing = np.empty((len(channels), 0), dtype=np.float32)
    entry.set_data(nothing, sampleRate=signal.fs, ch_names=channels, unit=signal.unit, contentClass=content.upper())
    with (scratch / entry.id).open("wb") as stream:
        for first in range(0, signal.length, _SAMPLES_AT_ONCE):
            stream.write(signal.read(first, first + _SAMPLES_AT_ONCE).tobytes())
    return entry


def _event_entry(events: Events, scratch: Path) -> Any:
    entry = unisens.EventEntry(
        id=events.file,
        parent=str(scratch),
        sampleRate=events.fs,
        contentClass=events.content_class,
        comment=for_terminal(events.comment),
        source=f"afscope {__version__}",
        typeLength=max((len(kind) for _, kind in events.rows), default=1),
        commentLength=0,
    )
    if events.rows:
        entry.set_data(events.rows)
    else:
        (scratch / events.file).touch()
    return entry


def _put_entry(header: Element, entry: Any) -> None:
    """Add one of pyunisens' entries before the groups, in place of any with its id."""
    element: Element = entry.to_element()
    for node in element.iter():
        node.tag = _in_namespace(header, node.tag)
    others = [child for child in header if child.get("id") != entry.id]
    groups = header.findall("{*}group")
    header[:] = [*(child for child in others if child not in groups), element, *groups]


def _marked_as_export(header: Element, row: Any) -> Element:
    attributes = header.find("{*}customAttributes")
    if attributes is None:
        header.insert(0, attributes := Element(_in_namespace(header, "customAttributes")))
    attributes[:] = [item for item in attributes if item.get("key") != _MARK]
    SubElement(attributes, _in_namespace(header, "customAttribute"), key=_MARK, value=_identity(row))
    return header


def _mark_of(header: Element) -> str | None:
    mark = header.find(f"{{*}}customAttributes/{{*}}customAttribute[@key='{_MARK}']")
    return None if mark is None else mark.get("value")


def _identity(row: Any) -> str:
    """Events fit the signals of an earlier export only if the files and the options that read them are the same."""
    return for_terminal(f"{row.recording} {row.fingerprint} {row.channel} {row.duration_s:.3f}")


def _in_namespace(header: Element, tag: str) -> str:
    return header.tag.removesuffix("unisens") + tag


def _read_header(header: Path) -> Element:
    with reading(header):
        root: Element = fromstring(read_header(header))
    return root


def _save(header: Element, path: Path) -> None:
    ElementTree.register_namespace("", _NAMESPACE)
    ElementTree.indent(header)
    ElementTree.ElementTree(header).write(path, encoding="utf-8", xml_declaration=True)
