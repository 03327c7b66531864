"""`inspect`: what `analyze` would read, without analysing it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from afscope.core.errors import AfscopeError
from afscope.core.recording import Recording
from afscope.core.text import count_text, duration_text
from afscope.core.vocabulary import shown
from afscope.io.recordings.channels import ARM_ACCELEROMETER
from afscope.io.recordings.discovery import read_source, survey
from afscope.io.source import PathLike, ReadOptions, as_paths

_COLUMNS = ["recording", "format", "kind", "channel", "fs_hz", "beats", "start", "duration_s", "context", "labels"]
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
    """

    recordings: pd.DataFrame
    failed: dict[str, str]
    skipped: dict[Path, str]
    unopened: int = 0


def inspect(
    paths: PathLike | Iterable[PathLike],
    *,
    fs: float | None = None,
    channel: str | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    limit: int | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Inspection:
    """Show what `analyze` would read from some files, without analysing them or writing anything.

    Args:
        paths: Files, or folders to search.
        fs: The sampling rate in Hz of ECG files that do not state one.
        channel: The name of the ECG channel to use.
        kind: `"ecg"` or `"rr"`, for files whose titles do not say which they hold.
        timezone: An IANA name such as `"Europe/Copenhagen"`.
        limit: Open no more than this many recordings.
        progress: Called with the number done, the total and a message.

    Returns:
        The recordings, those that fail, and the files that are skipped.

    Example:
        >>> afscope.inspect(recordings).recordings[["kind", "fs_hz"]].to_dict("records")
        [{'kind': 'ECG', 'fs_hz': 360.0}]
    """
    options = ReadOptions.checked(fs, channel, timezone, kind)
    found = survey(as_paths(paths), options=options)
    rows, failed, opened = [], {}, found.sources[:limit]
    for done, source in enumerate(opened):
        if progress:
            progress(done, len(opened), "Reading")
        try:
            rows.append(_describe(source.id, read_source(source, options)))
        except AfscopeError as error:
            failed[source.id] = str(error)
    recordings = pd.DataFrame(rows, columns=_COLUMNS + _LISTS).astype({"fs_hz": float, "beats": "Int64"})
    return Inspection(recordings, failed, found.skipped, len(found.sources) - len(opened))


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
    found += [shown(name).lower() for name in ("activity", "posture", "movement_g", "asleep") if name in columns]
    if recording.taps_s:
        found.append(count_text(len(recording.taps_s), "tap"))
    if recording.diary:
        found.append(f"a diary of {count_text(len(recording.diary), 'line')}")
    return found
