"""A wearer's stream of segments as a recording. `live.database` writes the tables that are read here."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError, describe
from afscope.core.recording import Recording, Signal
from afscope.io.recordings.channels import ARM_ACCELEROMETER, CHEST_ACCELEROMETER, LOOSE_ACCELEROMETER
from afscope.io.source import ReadOptions, Source

FORMAT_NAME = "live"
DATABASE = Path("live", "segments.sqlite")
MOUNTS = {"chest": CHEST_ACCELEROMETER, "trunk": LOOSE_ACCELEROMETER, "arm": ARM_ACCELEROMETER}
SAMPLE_TYPE = "<f4"
LONGEST_SEGMENT_S = 120
# A phone's stamps jitter by less than this. Believing them would bend one interval at each seam.
_SEAMLESS_WITHIN_S = 0.25


@dataclass(frozen=True)
class _Piece:
    segment: int
    start_s: float
    end_s: float


@contextmanager
def connect(path: Path) -> Iterator[sqlite3.Connection]:
    """One transaction on the live database. Rows are read by name."""
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database, database:
            database.row_factory = sqlite3.Row
            yield database
    except sqlite3.Error as error:
        raise AfscopeError(f"{path}: the live segments cannot be used ({describe(error)})") from error


def is_live(workspace: Path) -> bool:
    """Whether a workspace has ever had a wearer or a server."""
    return (workspace / DATABASE).is_file()


def source_of(workspace: Path, stream: int | str, name: str = "") -> Source:
    """A stream as a source. It names no files, since they grow and its identity must not change."""
    return Source(FORMAT_NAME, workspace.absolute() / DATABASE / str(stream), name)


def read(source: Source, _options: ReadOptions) -> Recording:
    """Read a whole stream, as far as it has come."""
    if not source.path.parent.is_file():
        raise AfscopeError(f"{source.path.parent}: the live segments are missing")
    with connect(source.path.parent) as database:
        stream = database.execute("SELECT * FROM streams WHERE id = ?", (int(source.path.name),)).fetchone()
    return read_span(source.path.parent, stream["id"], stream["start_s"], stream["end_s"])


def read_span(path: Path, stream_id: int, from_s: float, to_s: float) -> Recording:
    """The wearer's signals between two Unix times, at the rates of one of their streams."""
    with connect(path) as database:
        stream = database.execute(
            "SELECT streams.*, synthetic FROM streams JOIN wearers USING (subject) WHERE id = ?", (stream_id,)
        ).fetchone()
        rows = database.execute(
            "SELECT id, start_s, end_s FROM segments WHERE subject = ? AND start_s > ? AND start_s < ? AND end_s > ?"
            " ORDER BY start_s",
            (stream["subject"], from_s - LONGEST_SEGMENT_S - 1, to_s, from_s),
        ).fetchall()
    pieces, duration_s = _laid_out(rows, from_s), round(to_s - from_s, 3)
    recording = Recording(duration_s, Clock.at(local_time(from_s, stream["offset_s"])), subject=stream["subject"])
    recording.synthetic = bool(stream["synthetic"])
    recording.ecg = _signal(path, pieces, "ecg", stream["fs_hz"], duration_s, "ECG")
    if stream["acc_hz"]:
        recording.acceleration = _signal(path, pieces, "acc", stream["acc_hz"], duration_s, MOUNTS[stream["mount"]])
    return recording


def local_time(unix_s: float, offset_s: float) -> datetime:
    """An instant as the device's clock showed it."""
    return datetime.fromtimestamp(unix_s, timezone(timedelta(seconds=offset_s)))


def _laid_out(rows: list[sqlite3.Row], origin_s: float) -> list[_Piece]:
    pieces: list[_Piece] = []
    for row in rows:
        start_s = row["start_s"] - origin_s
        if pieces and abs(start_s - pieces[-1].end_s) < _SEAMLESS_WITHIN_S:
            start_s = pieces[-1].end_s
        pieces.append(_Piece(row["id"], start_s, start_s + row["end_s"] - row["start_s"]))
    return pieces


def _signal(path: Path, pieces: list[_Piece], column: str, fs: float, duration_s: float, name: str) -> Signal:
    shape = () if column == "ecg" else (3,)

    def fetch(first: int, last: int) -> Array:
        samples = np.full((last - first, *shape), np.nan, dtype=np.float32)
        with connect(path) as database:
            for piece in (piece for piece in pieces if piece.start_s * fs < last and piece.end_s * fs > first):
                query = f"SELECT {column}, {column}_hz FROM samples WHERE segment = ?"
                content, own_hz = database.execute(query, (piece.segment,)).fetchone()
                if content:
                    values = _at_rate(np.frombuffer(content, SAMPLE_TYPE).reshape(-1, *shape), own_hz, fs)
                    offset = round(piece.start_s * fs) - first
                    values = values[max(-offset, 0) : max(len(samples) - offset, 0)]
                    samples[max(offset, 0) :][: len(values)] = values
        return samples

    return Signal(name, fs, round(duration_s * fs), "mV" if column == "ecg" else "g", fetch)


def _at_rate(values: Array, own_hz: float, fs: float) -> Array:
    if own_hz == fs:
        return values
    wanted_s, known_s = np.arange(round(len(values) / own_hz * fs)) / fs, np.arange(len(values)) / own_hz
    return np.asarray(np.apply_along_axis(lambda one: np.interp(wanted_s, known_s, one), 0, values))
