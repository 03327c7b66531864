"""`inspect`: what `analyze` would read, without analysing it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError
from afscope.core.recording import Recording
from afscope.core.text import count_text, duration_text
from afscope.core.vocabulary import POSITION, shown
from afscope.io.predictions.detections import open_predictions
from afscope.io.predictions.files import looks_like_predictions
from afscope.io.predictions.preview import TablePreview, preview_table
from afscope.io.predictions.roles import Columns
from afscope.io.recordings.channels import ARM_ACCELEROMETER
from afscope.io.recordings.discovery import read_source, survey
from afscope.io.source import PathLike, ReadOptions, as_paths
from afscope.io.tables.dataframes import TableLike
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.times import TimeAxis

_COLUMNS = ["recording", "format", "kind", "channel", "fs_hz", "beats", "start", "duration_s", "context", "labels"]
_CONTEXT = ("activity", "posture", POSITION, "movement_g", "asleep")
_MOST_GLANCES = 50
_LISTS = ["decisions", "unused", "warnings"]


@dataclass(frozen=True)
class Inspection:
    """What some files hold.

    Attributes:
        recordings: A row for each recording that can be read: `recording`, `format`, `kind` (`ECG`, `RR intervals` or
            `context only`), `channel`, `fs_hz`, `beats` (where the file lists them), `start` as text, `duration_s`,
            `context` and `labels` in words, and the lists `decisions`, `unused` and `warnings`.
        failed: The cause, for each recording that cannot be read.
        skipped: Why, for each file that belongs to no recording.
        unopened: How many more recordings were found and, because of `limit`, not opened.
        predictions: For each table of predictions, its `name`, its `columns` with the `role` and `meaning` of each, a
            `summary`, its `warnings`, and the `problem` that would stop `analyze`, or "".
    """

    recordings: pd.DataFrame
    failed: dict[str, str]
    skipped: dict[Path, str]
    unopened: int = 0
    predictions: list[TablePreview] = field(default_factory=list)


def inspect(
    paths: PathLike | Iterable[PathLike] = (),
    *,
    detections: Mapping[str, TableLike] | None = None,
    columns: Columns | None = None,
    window_s: float | None = None,
    fs: float | None = None,
    channel: str | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    limit: int | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Inspection:
    """Show what `analyze` would read from some files, without analysing them or writing anything.

    Args:
        paths: Files, or folders to search. A file of predictions among them is shown as one.
        detections: Tables of predictions by detector, as for `analyze`.
        columns: The column for each role that those leave in doubt.
        window_s: The length of their rows, where they give no ends.
        fs: The sampling rate in Hz of ECG files that do not state one.
        channel: The name of the ECG channel to use.
        kind: `"ecg"` or `"rr"`, for files whose titles do not say which they hold.
        timezone: An IANA name such as `"Europe/Copenhagen"`.
        limit: Open no more than this many recordings.
        progress: Called with the number done, the total and a message.

    Returns:
        The recordings, those that fail, the files that are skipped, and the predictions.

    Examples:
        >>> afscope.inspect(recordings).recordings[["kind", "fs_hz"]].to_dict("records")
        [{'kind': 'ECG', 'fs_hz': 360.0}]
    """
    options = ReadOptions.checked(fs, channel, timezone, kind)
    places, tables = as_paths(paths), dict(detections or {})
    if not (places or tables):
        raise AfscopeError("nothing to inspect; name a file or folder, or give --detections")
    explained = bool(columns or window_s) and not tables
    for place in [place for place in places if _holds_predictions(place, options, explained)]:
        tables[place.stem if place.stem not in tables else str(place)] = place
        places.remove(place)
    found = survey(places, [Path(table) for table in tables.values() if not isinstance(table, pd.DataFrame)], options)
    rows, failed, opened = [], {}, found.sources[:limit]
    time_axes = {}
    for done, source in enumerate(opened):
        if progress:
            progress(done, len(opened), "Reading")
        try:
            recording = read_source(source, options)
        except AfscopeError as error:
            failed[source.id] = str(error)
            continue
        rows.append(_describe(source.id, recording))
        time_axes[source.id] = TimeAxis(
            recording.clock, recording.duration_s, recording.ecg.fs if recording.ecg else np.nan
        )
    recordings = pd.DataFrame(rows, columns=_COLUMNS + _LISTS).astype({"fs_hz": float, "beats": "Int64"})
    previews = [
        preview_table(table, time_axes, {source.id for source in found.sources} - time_axes.keys(), options.timezone)
        for table in open_predictions(tables, columns, window_s, fs, SizeBudget()).values()
    ]
    hint = "it looks like a detector's output; give it with --detections NAME=FILE"
    skipped = found.skipped | {
        file: hint for file in list(found.skipped)[:_MOST_GLANCES] if looks_like_predictions(file)
    }
    return Inspection(recordings, failed, skipped, len(found.sources) - len(opened), previews)


def _holds_predictions(place: Path, options: ReadOptions, explained: bool) -> bool:
    """Whether a file or folder is no recording, and either looks like predictions or was `explained` as such."""
    files = sorted(place.rglob("*.*"))[:_MOST_GLANCES] if place.is_dir() else [place]
    if not (files and place.exists() and (explained or all(map(looks_like_predictions, files)))):
        return False
    try:
        for source in survey([place], options=options).sources[:1]:
            read_source(source, options)
    except AfscopeError:
        return True
    return False


def _describe(name: str, recording: Recording) -> dict[str, Any]:
    ecg, beats_s, clock = recording.ecg, recording.beats_s, recording.clock
    kind = "context only" if beats_s is None else "RR intervals"
    start = f"{clock.start:%Y-%m-%d} {clock.text(0)}" if clock.start else f"{clock.text(0)}, no date"
    labels = [f"{shown(label)} {duration_text(time.total)}" for label, time in recording.reference.items() if len(time)]
    return {
        "recording": name,
        "format": recording.device,
        "kind": "ECG" if ecg else kind,
        "channel": f"{ecg.name} ({ecg.unit or 'uncalibrated'})" if ecg else "",
        "fs_hz": ecg.fs if ecg else None,
        "beats": None if ecg or beats_s is None else len(beats_s),
        "start": start if clock.known else "unknown",
        "duration_s": recording.duration_s,
        "context": ", ".join(_context(recording)) or "none",
        "labels": ", ".join(labels) or "none",
        "decisions": recording.decisions,
        "unused": list(dict.fromkeys(recording.unused)),
        "warnings": recording.notes,
    }


def _context(recording: Recording) -> list[str]:
    found = []
    if axes := recording.acceleration:
        found.append(f"{'arm ' if axes.name == ARM_ACCELEROMETER else ''}accelerometer at {axes.fs:g} Hz")
    columns = {name for rows in recording.context for name in rows}
    found += [shown(name).lower() for name in _CONTEXT if name in columns]
    if recording.taps_s:
        found.append(count_text(len(recording.taps_s), "tap"))
    if recording.diary:
        found.append(f"a diary of {count_text(len(recording.diary), 'line')}")
    return found
