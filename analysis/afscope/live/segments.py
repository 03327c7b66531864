"""Storing segments and their verdicts, and listing them with what readers said."""

import sqlite3
import time
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path

import numpy as np

from afscope.core.errors import AfscopeError
from afscope.io.recordings.live_stream import LONGEST_SEGMENT_S, SAMPLE_TYPE, local_time
from afscope.live.alarm_grouping import take_in
from afscope.live.classifier import Verdict
from afscope.live.database import person_of, transaction
from afscope.live.messages import PAGE_SEGMENTS, Reply, Segment, StoredSegment
from afscope.live.streams import Arrival, Conflict, place_in_stream
from afscope.workspace.reviews import Reviews


class Stranger(AfscopeError):
    """A token is missing, unknown or revoked."""


def store_segment(workspace: Path, token: str, segment: Segment) -> int:
    """Put a segment on disk for the person who has a token, unless it is there, and return its id."""
    start_s, offset_s = segment.start.timestamp(), int((segment.start.utcoffset() or timedelta()).total_seconds())
    ecg = np.array(segment.ecg_mv, dtype=SAMPLE_TYPE)
    acc = np.array(segment.acc_g, dtype=SAMPLE_TYPE).tobytes() if segment.acc_g else None
    acc_hz, mount = (segment.acc_hz, segment.acc_mount) if acc else (None, None)
    with transaction(workspace, writing=True) as database:
        # While the body came, the person may have been removed, and their id given to another.
        if (subject := person_of(database, token)) is None:
            raise Stranger
        database.execute("UPDATE wearers SET heard_s = ? WHERE subject = ?", (time.time(), subject))
        query = "SELECT id, samples.* FROM segments JOIN samples ON segment = id WHERE subject = ? AND start_s = ?"
        if earlier := database.execute(query, (subject, start_s)).fetchone():
            if earlier["ecg"] != ecg.tobytes() or acc not in (None, earlier["acc"]):
                raise Conflict(f"segment {earlier['id']} has this start and other samples")
            return int(earlier["id"])
        new = Arrival(subject, start_s, offset_s, segment.fs_hz, ecg, acc_hz, mount)
        added = database.execute(
            "INSERT INTO segments (subject, start_s, end_s, offset_s, stream, slack_s) VALUES (?, ?, ?, ?, ?, ?)",
            (subject, start_s, new.end_s, offset_s, *place_in_stream(workspace, database, new)),
        ).lastrowid
        database.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?)", (added, new.fs_hz, acc_hz, ecg.tobytes(), acc))
    return int(added or 0)


def record_verdict(workspace: Path, segment_id: int, verdict: Verdict) -> None:
    """Store a segment's verdict, unless it has one, and with it what becomes of its person's alarms."""
    with transaction(workspace, writing=True) as database:
        judged = database.execute(
            "UPDATE segments SET class = :rhythm, score = :score, af = :af, heart_rate_bpm = :heart_rate_bpm,"
            " readable_share = :readable_share, grounds = :grounds WHERE id = :id AND class IS NULL RETURNING *",
            asdict(verdict) | {"id": segment_id},
        ).fetchall()
        for segment in judged:
            # No rhythm is later than its arrival, whatever its stamp says.
            database.execute(
                "UPDATE wearers SET latest = :id, latest_s = min(:end_s, heard_s)"
                " WHERE subject = :subject AND coalesce(latest_s, 0) <= min(:end_s, heard_s)",
                dict(segment),
            )
            take_in(database, segment)


def reply_for(workspace: Path, segment_id: int) -> Reply | None:
    """What was decided about a segment, if anything yet."""
    with transaction(workspace) as database:
        row = database.execute("SELECT * FROM segments WHERE id = ? AND class IS NOT NULL", (segment_id,)).fetchone()
    return None if row is None else Reply.model_validate(dict(row))


def undecided(workspace: Path) -> list[int]:
    """The segments that were stored just before a server stopped."""
    with transaction(workspace) as database:
        return [row["id"] for row in database.execute("SELECT id FROM segments WHERE class IS NULL ORDER BY id")]


def list_segments(workspace: Path, subject: str, after: int, only_labelled: bool) -> list[StoredSegment]:
    """A page of one person's segments, in the order in which they came."""
    with transaction(workspace) as database:
        labels = _labels(workspace, database, subject)
        among = f"AND id IN ({', '.join(map(str, labels))})" if only_labelled else ""
        rows = database.execute(
            f"SELECT * FROM segments WHERE subject = ? AND id > ? {among} ORDER BY id LIMIT ?",
            (subject, after, PAGE_SEGMENTS),
        ).fetchall()
    listed = []
    for row in (row for row in rows if row["class"]):
        start, (label, note) = local_time(row["start_s"], row["offset_s"]), labels.get(row["id"], (None, None))
        listed.append(StoredSegment.model_validate(dict(row) | {"start": start, "label": label, "note": note or None}))
    return listed


def _labels(workspace: Path, database: sqlite3.Connection, subject: str) -> dict[int, tuple[str, str]]:
    """The latest label and note on a strip of each segment, whichever page it was given on."""
    query = "SELECT * FROM streams WHERE subject = ? AND recording IS NOT NULL"
    streams = {stream["recording"]: stream for stream in database.execute(query, (subject,))}
    labels: dict[int, tuple[str, str]] = {}
    for review in Reviews.of(workspace).rows(list(streams)):
        stream = streams[review["recording"]]
        middle_s = stream["start_s"] + (review["start_s"] + review["end_s"]) / 2
        holding = database.execute(
            "SELECT id FROM segments WHERE stream = ? AND subject = ? AND start_s BETWEEN ? AND ? AND end_s > ?",
            (stream["id"], subject, middle_s - LONGEST_SEGMENT_S, middle_s, middle_s),
        )
        labels |= {row["id"]: (review["label"], review["note"]) for row in holding}
    # These wait for their streams to become recordings.
    query = "SELECT * FROM answers WHERE subject = ? AND reviews IS NULL ORDER BY id"
    return labels | {row["segment"]: (row["label"], row["note"]) for row in database.execute(query, (subject,))}
