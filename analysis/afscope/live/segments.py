"""Storing segments, each in one of its wearer's streams, and listing them with what readers said."""

import secrets
import sqlite3
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError
from afscope.io.recordings.live_stream import DATABASE, SAMPLE_TYPE, connect
from afscope.live.messages import PAGE_SEGMENTS, Reply, Segment, StoredSegment
from afscope.workspace.episode_reviews import EpisodeReviews
from afscope.workspace.reviews import Reviews

# A stream is analysed whole, so it ends after a day. Silence of over an hour ends it too, and is then no lost signal.
_LONGEST_STREAM_S = DAY_S
_LONGEST_SILENCE_S = 3600


class Conflict(AfscopeError):
    """Other samples are already stored for the same start."""


def store_segment(workspace: Path, subject: str, segment: Segment) -> int:
    """Put a segment on disk, unless it is there, and return its id."""
    start_s, offset_s = segment.start.timestamp(), int((segment.start.utcoffset() or timedelta()).total_seconds())
    ecg = np.array(segment.ecg_mv, dtype=SAMPLE_TYPE).tobytes()
    acc = np.array(segment.acc_g, dtype=SAMPLE_TYPE).tobytes() if segment.acc_g else None
    with connect(workspace / DATABASE) as database:
        database.execute("PRAGMA synchronous = FULL")
        database.execute("BEGIN IMMEDIATE")
        if not database.execute("UPDATE wearers SET heard_s = ? WHERE subject = ?", (time.time(), subject)).rowcount:
            raise AfscopeError("a segment came for a person who has just been removed")
        query = "SELECT id, ecg FROM segments JOIN samples ON segment = id WHERE subject = ? AND start_s = ?"
        if earlier := database.execute(query, (subject, start_s)).fetchone():
            if earlier["ecg"] != ecg:
                raise Conflict(f"segment {earlier['id']} has this start and other samples")
            return int(earlier["id"])
        end_s = start_s + segment.duration_s
        stream = _stream_for(workspace, database, subject, (start_s, end_s), offset_s, segment.fs_hz)
        database.execute(
            "UPDATE streams SET start_s = min(start_s, ?), end_s = max(end_s, ?), received = received + 1,"
            " acc_hz = coalesce(acc_hz, ?), mount = coalesce(mount, ?) WHERE id = ?",
            (start_s, end_s, segment.acc_hz if acc else None, segment.acc_mount if acc else None, stream),
        )
        added = database.execute(
            "INSERT INTO segments (subject, stream, start_s, end_s, offset_s) VALUES (?, ?, ?, ?, ?)",
            (subject, stream, start_s, end_s, offset_s),
        ).lastrowid
        database.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?)", (added, segment.fs_hz, segment.acc_hz, ecg, acc))
    return int(added or 0)


def _stream_for(
    workspace: Path, database: sqlite3.Connection, subject: str, span: tuple[float, float], offset_s: int, fs_hz: float
) -> int:
    """The stream that holds a span or can grow to, or else a new one. Streams never overlap."""
    start_s, end_s = span
    query = "SELECT * FROM streams WHERE subject = ? AND start_s {} ? ORDER BY start_s {} LIMIT 1"
    before = database.execute(query.format("<=", "DESC"), (subject, start_s)).fetchone()
    after = database.execute(query.format(">", "ASC"), (subject, start_s)).fetchone()
    if before and end_s <= before["end_s"]:
        return int(before["id"])
    for stream in filter(None, (before, after)):
        silence_s = max(start_s - stream["end_s"], stream["start_s"] - end_s)
        length_s = max(end_s, stream["end_s"]) - min(start_s, stream["start_s"])
        fits = silence_s <= _LONGEST_SILENCE_S and length_s <= _LONGEST_STREAM_S and stream["offset_s"] == offset_s
        # Reviews count from a recording's start, which must then stay where it is.
        if fits and (stream is before or not _is_reviewed(workspace, stream["recording"])):
            return int(stream["id"])
    # Recordings name their streams by number, and outlive a database that is lost. A random one never comes again.
    added = database.execute(
        "INSERT INTO streams (id, subject, start_s, end_s, offset_s, fs_hz) VALUES (?, ?, ?, ?, ?, ?)",
        (secrets.randbits(63), subject, start_s, end_s, offset_s, fs_hz),
    )
    return int(added.lastrowid or 0)


def _is_reviewed(workspace: Path, recording: str | None) -> bool:
    kept = (Reviews.of(workspace), EpisodeReviews(Reviews.of(workspace).path))
    return recording is not None and any((reviews.table()["recording"] == recording).any() for reviews in kept)


def reply_for(workspace: Path, segment_id: int) -> Reply | None:
    """What was decided about a segment, if anything yet."""
    with connect(workspace / DATABASE) as database:
        row = database.execute("SELECT * FROM segments WHERE id = ? AND class IS NOT NULL", (segment_id,)).fetchone()
    return None if row is None else Reply.model_validate(dict(row))


def undecided(workspace: Path) -> list[int]:
    """The segments that were stored just before a server stopped."""
    with connect(workspace / DATABASE) as database:
        return [row["id"] for row in database.execute("SELECT id FROM segments WHERE class IS NULL ORDER BY id")]


def list_segments(workspace: Path, subject: str, after: int, only_labelled: bool) -> list[StoredSegment]:
    """A page of one wearer's segments, in the order in which they came."""
    with connect(workspace / DATABASE) as database:
        labels = _labels(workspace, database, subject)
        among = f"AND id IN ({', '.join(map(str, labels))})" if only_labelled else ""
        rows = database.execute(
            f"SELECT * FROM segments WHERE subject = ? AND id > ? {among} ORDER BY id LIMIT ?",
            (subject, after, PAGE_SEGMENTS),
        ).fetchall()
    listed = []
    for row in (row for row in rows if row["class"]):
        start = datetime.fromtimestamp(row["start_s"], timezone(timedelta(seconds=row["offset_s"])))
        label, note = labels.get(row["id"], (None, None))
        listed.append(StoredSegment.model_validate(dict(row) | {"start": start, "label": label, "note": note}))
    return listed


def _labels(workspace: Path, database: sqlite3.Connection, subject: str) -> dict[int, tuple[str, str | None]]:
    """The latest label and note on a strip of each segment, whichever page it was given on."""
    query = "SELECT recording, start_s FROM streams WHERE subject = ? AND recording IS NOT NULL"
    origins_s = dict(map(tuple, database.execute(query, (subject,))))
    labels = {}
    for review in Reviews.of(workspace).rows(list(origins_s)):
        middle_s = origins_s[review["recording"]] + (review["start_s"] + review["end_s"]) / 2
        query = "SELECT id, end_s FROM segments WHERE subject = ? AND start_s <= ? ORDER BY start_s DESC LIMIT 1"
        if (row := database.execute(query, (subject, middle_s)).fetchone()) and middle_s < row["end_s"]:
            labels[row["id"]] = (review["label"], review["note"] or None)
    return labels
