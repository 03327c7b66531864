"""A person's stream of segments as a recording. `live.database` writes the tables that are read here."""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError, describe
from afscope.core.grid import WINDOW_S
from afscope.core.recording import Recording, Signal
from afscope.core.tolerances import CLOCK_DECIMALS
from afscope.io.recordings.channels import ARM_ACCELEROMETER, CHEST_ACCELEROMETER, LOOSE_ACCELEROMETER
from afscope.io.source import ReadOptions, Source

FORMAT_NAME = "live"
DATABASE = Path("live", "segments.sqlite")
MOUNTS = {"chest": CHEST_ACCELEROMETER, "trunk": LOOSE_ACCELEROMETER, "arm": ARM_ACCELEROMETER}
SAMPLE_TYPE = "<f4"
LONGEST_SEGMENT_S = 120
# A phone's stamps jitter by less than this. Believing them would bend one interval at each seam.
SEAMLESS_WITHIN_S = 0.25


class Stamped(NamedTuple):
    """A segment by its stamp. It may be moved later by `slack_s`, so as to follow the one before it.

    One without slack begins by repeating earlier samples, and moves with those.
    """

    id: int
    start_s: float
    end_s: float
    slack_s: float


class Piece(NamedTuple):
    """A segment where it lies in a recording, and whether it `hides` samples of earlier ones."""

    segment: int
    start_s: float
    end_s: float
    hides: bool


class Surroundings(NamedTuple):
    """The signal around a segment, with the place in it of that segment and of the `others`."""

    recording: Recording
    own: Piece
    others: list[Piece]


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
    """Whether a workspace has ever had a server, or anyone enrolled."""
    return (workspace / DATABASE).is_file()


def source_of(workspace: Path, stream: int | str, name: str = "") -> Source:
    """A stream as a source. It names no files, since they grow and its identity must not change."""
    return Source(FORMAT_NAME, workspace.absolute() / DATABASE / str(stream), name)


def local_time(unix_s: float, offset_s: float) -> datetime:
    """An instant as the device's clock showed it."""
    return datetime.fromtimestamp(unix_s, timezone(timedelta(seconds=offset_s)))


def read(source: Source, _options: ReadOptions) -> Recording:
    """Read a whole stream, as far as it has come."""
    if not (path := source.path.parent).is_file():
        raise AfscopeError(f"{path}: the live segments are missing")
    with connect(path) as database:
        database.execute("BEGIN")
        stream = _stream(database, int(source.path.name))
        pieces = lay_out(segments_in(database, stream), stream["start_s"])
        query = (
            "SELECT 1 FROM streams WHERE subject = :subject AND clock < :clock"
            " AND start_s < :end_s AND end_s > :start_s"
        )
        was_set_back = dict(stream).get("clock") and database.execute(query, dict(stream)).fetchone()
    end_s = max(stream["end_s"] - stream["start_s"], *(piece.end_s for piece in pieces))
    recording = _recording(path, stream, pieces, stream["start_s"], end_s)
    if was_set_back:
        recording.notes.append("it shares time with another stream, so the device's clock was wrong in one of them")
    return recording


def read_around(path: Path, segment_id: int, history_s: float, ahead_s: float) -> Surroundings:
    """A segment, with as much before and after it as has come under the same clock. A window starts with it."""
    with connect(path) as database:
        database.execute("BEGIN")
        if not (segment := database.execute("SELECT * FROM segments WHERE id = ?", (segment_id,)).fetchone()):
            raise AfscopeError(f"segment {segment_id} has been removed")
        stream, from_s = _stream(database, segment["stream"]), segment["start_s"] - history_s
        rows = database.execute(
            "SELECT segments.id, segments.start_s, segments.end_s, slack_s FROM segments"
            " JOIN streams ON streams.id = stream WHERE segments.subject = ? AND clock = ?"
            " AND segments.start_s > ? AND segments.start_s < ? AND segments.end_s > ? ORDER BY segments.start_s",
            (stream["subject"], stream["clock"], from_s - LONGEST_SEGMENT_S, segment["end_s"] + ahead_s, from_s),
        )
        pieces = lay_out(map(Stamped._make, rows), segment["start_s"])
    at_s = next(piece.start_s for piece in pieces if piece.segment == segment_id)
    before_s = min(round((at_s - pieces[0].start_s) / WINDOW_S) * WINDOW_S, history_s)
    moved = {
        piece.segment: piece._replace(start_s=piece.start_s - at_s + before_s, end_s=piece.end_s - at_s + before_s)
        for piece in pieces
    }
    own = moved.pop(segment_id)
    # Its own samples are laid last, so that no other's can stand in for them.
    pieces = [*moved.values(), own]
    end_s = min(max(piece.end_s for piece in pieces), own.end_s + ahead_s)
    return Surroundings(_recording(path, stream, pieces, segment["start_s"] - before_s, end_s), own, pieces[:-1])


def segments_in(database: sqlite3.Connection, stream: sqlite3.Row) -> list[Stamped]:
    """A stream's segments, by their starts."""
    # Reading a recording never upgrades the database, and format 1 has no slack of its own.
    slack = "slack_s" if database.execute("PRAGMA user_version").fetchone()[0] > 1 else SEAMLESS_WITHIN_S
    rows = database.execute(
        f"SELECT id, start_s, end_s, {slack} FROM segments"
        " WHERE stream = ? AND subject = ? AND start_s BETWEEN ? AND ? ORDER BY start_s",
        (stream["id"], stream["subject"], stream["start_s"], stream["end_s"]),
    )
    return list(map(Stamped._make, rows))


def lay_out(segments: Iterable[Stamped], origin_s: float) -> list[Piece]:
    """Place segments, which come by their starts, in seconds from a Unix time."""
    pieces, reached_s, moved_s = [], -math.inf, 0.0
    for segment, start_s, end_s, slack_s in segments:
        overlap_s = reached_s - (start_s - origin_s)
        if slack_s:
            moved_s = overlap_s if -SEAMLESS_WITHIN_S < overlap_s < slack_s else 0.0
        from_s, to_s = start_s - origin_s + moved_s, end_s - origin_s + moved_s
        pieces.append(Piece(segment, from_s, to_s, hides=0 < slack_s <= overlap_s))
        reached_s = max(reached_s, to_s)
    return pieces


def _stream(database: sqlite3.Connection, stream_id: int) -> sqlite3.Row:
    query = "SELECT streams.*, synthetic FROM streams JOIN wearers USING (subject) WHERE id = ?"
    stream: sqlite3.Row | None = database.execute(query, (stream_id,)).fetchone()
    if stream is None:
        raise AfscopeError("the live database was emptied or replaced, and lacks this recording's ECG")
    return stream


def _recording(path: Path, stream: sqlite3.Row, pieces: list[Piece], from_s: float, end_s: float) -> Recording:
    clock = Clock.at(local_time(from_s, stream["offset_s"]))
    recording = Recording(round(end_s, CLOCK_DECIMALS), clock, subject=stream["subject"])
    recording.synthetic = bool(stream["synthetic"])
    recording.ecg = _signal(path, pieces, "ecg", stream["fs_hz"], end_s, "ECG")
    if stream["acc_hz"]:
        recording.acceleration = _signal(path, pieces, "acc", stream["acc_hz"], end_s, MOUNTS[stream["mount"]])
    return recording


def _signal(path: Path, pieces: list[Piece], column: str, fs: float, duration_s: float, name: str) -> Signal:
    shape = () if column == "ecg" else (3,)

    def fetch(first: int, last: int) -> Array:
        samples = np.full((last - first, *shape), np.nan, dtype=np.float32)
        with connect(path) as database:
            for piece in (piece for piece in pieces if piece.start_s * fs < last and piece.end_s * fs > first):
                query = f"SELECT {column}, {column}_hz FROM samples WHERE segment = ?"
                if not (stored := database.execute(query, (piece.segment,)).fetchone()):
                    raise AfscopeError(f"segment {piece.segment} has been removed")
                if stored[0]:
                    values = _at_rate(np.frombuffer(stored[0], SAMPLE_TYPE).reshape(-1, *shape), stored[1], fs)
                    # Just under a half, so that neighbours that lie halfway between samples round the same way.
                    offset = math.floor(piece.start_s * fs + 0.49) - first
                    values = values[max(-offset, 0) : max(len(samples) - offset, 0)]
                    samples[max(offset, 0) :][: len(values)] = values
        return samples

    return Signal(name, fs, round(duration_s * fs), "mV" if column == "ecg" else "g", fetch)


def _at_rate(values: Array, own_hz: float, fs: float) -> Array:
    if own_hz == fs:
        return values
    wanted_s, known_s = np.arange(round(len(values) / own_hz * fs)) / fs, np.arange(len(values)) / own_hz
    return np.asarray(np.apply_along_axis(lambda one: np.interp(wanted_s, known_s, one), 0, values))
