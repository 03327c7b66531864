"""Choosing the stream in which a segment goes, so that no sample ever takes the place of another.

A device whose clock is set back sends new samples for times that it has already filled. Those go under a new `clock`,
which is only a number: streams of different clocks may overlap, and are never read together.
"""

import secrets
import sqlite3
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError
from afscope.io.recordings.live_stream import LONGEST_SEGMENT_S, SAMPLE_TYPE, Stamped, lay_out, segments_in
from afscope.workspace.reviews import EpisodeReviews, Reviews

# Stamps that jitter, drift or are cut to whole seconds make segments overlap by less than this.
_SLACK_S = 2.0
# A stream is analysed whole, so it ends after a day. Silence of over an hour ends it too, and is then no lost signal.
_LONGEST_STREAM_S = DAY_S
_LONGEST_SILENCE_S = 3600
_SAME_RATE_WITHIN = 0.01
# A clock that stands still would otherwise make a recording of every segment.
_MOST_CLOCKS_AT_ONCE = 8


class Conflict(AfscopeError):
    """Other samples are already stored for the same time."""


@dataclass(frozen=True)
class Arrival:
    """A segment that is about to be stored. `mount` is None without an accelerometer."""

    subject: str
    start_s: float
    offset_s: int
    fs_hz: float
    ecg: Array
    acc_hz: float | None
    mount: str | None

    @property
    def end_s(self) -> float:
        """When its ECG ends."""
        return self.start_s + len(self.ecg) / self.fs_hz


def place_in_stream(workspace: Path, database: sqlite3.Connection, new: Arrival) -> tuple[int, float]:
    """Grow a stream to hold a segment, or begin one. Returns its number, and the segment's slack in it."""
    repeated, barred = _compare_with_stored(database, new)
    if len(barred) >= _MOST_CLOCKS_AT_ONCE:
        raise Conflict(f"{len(barred)} other signals are stored for this time; the device's clock seems to stand still")
    near = [stream for stream in _streams_near(database, new) if stream["clock"] not in barred]
    for stream in near:
        if _can_grow(workspace, stream, new) and (slack_s := _fit(database, stream, new, repeated)) is not None:
            number = stream["id"]
            break
    else:
        # Recordings name their streams by number, and outlive a database that is lost. A random one never comes again.
        number, slack_s = secrets.randbits(63), _SLACK_S
        clock = near[0]["clock"] if near else _newest_clock(database, new.subject) + bool(barred)
        database.execute(
            "INSERT INTO streams (id, subject, start_s, end_s, offset_s, fs_hz, clock) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (number, new.subject, new.start_s, new.end_s, new.offset_s, new.fs_hz, clock),
        )
    database.execute(
        "UPDATE streams SET start_s = min(start_s, ?), end_s = max(end_s, ?), received = received + 1,"
        " acc_hz = coalesce(acc_hz, ?), mount = coalesce(mount, ?) WHERE id = ?",
        (new.start_s, new.end_s, new.acc_hz, new.mount, number),
    )
    return number, slack_s


def _compare_with_stored(database: sqlite3.Connection, new: Arrival) -> tuple[set[int], set[int]]:
    """The segments that have the same samples where they overlap a new one, and the clocks that have others there."""
    overlapping = database.execute(
        "SELECT segments.id, segments.start_s, segments.end_s, clock, ecg_hz, ecg FROM segments"
        " JOIN samples ON segment = segments.id JOIN streams ON streams.id = stream"
        " WHERE segments.subject = ? AND segments.start_s > ? AND segments.start_s < ? AND segments.end_s > ?",
        (new.subject, new.start_s - LONGEST_SEGMENT_S, new.end_s, new.start_s),
    )
    repeated, barred = set(), set()
    for row in overlapping:
        lag = round((new.start_s - row["start_s"]) * new.fs_hz)
        theirs, ours = np.frombuffer(row["ecg"], SAMPLE_TYPE)[max(lag, 0) :], new.ecg[max(-lag, 0) :]
        shared = min(len(theirs), len(ours))
        if shared and row["ecg_hz"] == new.fs_hz and np.array_equal(theirs[:shared], ours[:shared], equal_nan=True):
            repeated.add(row["id"])
        elif min(row["end_s"] - new.start_s, new.end_s - row["start_s"]) >= _SLACK_S:
            barred.add(row["clock"])
    return repeated, barred


def _streams_near(database: sqlite3.Connection, new: Arrival) -> list[sqlite3.Row]:
    """The nearest first. Of two that are as near, the device is more likely still on the newer clock."""
    return database.execute(
        "SELECT *, max(:start_s - end_s, start_s - :end_s) AS silence_s FROM streams"
        " WHERE subject = :subject AND silence_s <= :longest_s"
        " ORDER BY max(silence_s, :slack_s), clock DESC, silence_s, start_s",
        vars(new) | {"end_s": new.end_s, "longest_s": _LONGEST_SILENCE_S, "slack_s": _SLACK_S},
    ).fetchall()


def _newest_clock(database: sqlite3.Connection, subject: str) -> int:
    return int(database.execute("SELECT max(clock) FROM streams WHERE subject = ?", (subject,)).fetchone()[0] or 0)


def _can_grow(workspace: Path, stream: sqlite3.Row, new: Arrival) -> bool:
    same_mount = len({new.mount, stream["mount"]} - {None}) < 2
    if abs(new.fs_hz / stream["fs_hz"] - 1) > _SAME_RATE_WITHIN or not same_mount:
        return False
    if stream["start_s"] <= new.start_s and new.end_s <= stream["end_s"]:
        return True
    length_s = max(new.end_s, stream["end_s"]) - min(new.start_s, stream["start_s"])
    if length_s > _LONGEST_STREAM_S or stream["offset_s"] != new.offset_s:
        return False
    # Reviews count from a recording's start, which must then stay where it is.
    return new.start_s >= stream["start_s"] or not stream["recording"] or stream["recording"] not in reviewed(workspace)


def _fit(database: sqlite3.Connection, stream: sqlite3.Row, new: Arrival, repeated: set[int]) -> float | None:
    """The slack with which a segment lies in a stream and hides nothing, or None if it cannot.

    Where it can, the later segments that repeat it lose their own slack.
    """
    if new.start_s >= stream["end_s"]:
        return _SLACK_S
    stored = segments_in(database, stream)
    touched = [one for one in stored if one.start_s < new.end_s and one.end_s > new.start_s]
    slack_s = 0.0 if any(one.id in repeated and one.start_s < new.start_s for one in touched) else _SLACK_S
    # Of two that overlap and differ, the later must be free to move.
    if any(not (slack_s if one.start_s < new.start_s else one.slack_s) for one in touched if one.id not in repeated):
        return None
    repeating = [one.id for one in touched if one.id in repeated and one.start_s > new.start_s]
    grown = [one._replace(slack_s=0.0) if one.id in repeating else one for one in stored]
    grown = sorted([*grown, Stamped(0, new.start_s, new.end_s, slack_s)], key=lambda one: one.start_s)
    if (hiding := _hiding(grown)) and not hiding <= _hiding(stored):
        return None
    database.executemany("UPDATE segments SET slack_s = 0 WHERE id = ?", [(one,) for one in repeating])
    return slack_s


def _hiding(segments: list[Stamped]) -> set[int]:
    return {piece.segment for piece in lay_out(segments, segments[0].start_s) if piece.hides}


def reviewed(workspace: Path) -> set[str]:
    """The recordings on which a reader has said anything."""
    reviews = Reviews.of(workspace)
    return {*reviews.table()["recording"], *EpisodeReviews(reviews.path).table()["recording"]}
