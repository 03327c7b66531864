"""Alarms, one for each episode, and a reader's answer to them."""

import json
import math
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from afscope.clinical.episodes import ALWAYS_BRIDGED_S, LONGEST_BRIDGED_S
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.recording import Recording
from afscope.io.recordings.live_stream import DATABASE, connect, read_span
from afscope.live.judging import Verdict
from afscope.live.publishing import catch_up
from afscope.workspace.reviews import QueuedStrip, Reviews

QUEUE_NAME = "live"
# An alarm that a reader dismissed is raised again if it goes on for this long.
RAISED_AGAIN_AFTER_S = 1800


@dataclass(frozen=True)
class Alarm:
    """An alarm with its most telling segment. That lies in the signal `around`, from `shown_from_s` for `shown_s`."""

    id: int
    subject: str
    held: bool
    called_s: float
    segment: int
    score: float
    grounds: dict[str, Any]
    around: Recording
    shown_from_s: float
    shown_s: float


@dataclass(frozen=True)
class Answer:
    """The alarm that was answered, and the rows of the reviews that the answer made."""

    alarm: int
    rows: list[int]


def record_verdict(workspace: Path, segment_id: int, verdict: Verdict) -> None:
    """Store a segment's verdict, unless it has one, and raise or lengthen its alarm."""
    values = (
        verdict.rhythm,
        verdict.score,
        verdict.af,
        verdict.heart_rate_bpm,
        verdict.readable_share,
        verdict.grounds,
    )
    with connect(workspace / DATABASE) as database:
        segment = database.execute(
            "UPDATE segments SET class = ?, score = ?, af = ?, heart_rate_bpm = ?, readable_share = ?, grounds = ?"
            " WHERE id = ? AND class IS NULL RETURNING *",
            (*values, segment_id),
        ).fetchall()
        for row in segment:
            database.execute(
                "UPDATE wearers SET latest = :id WHERE subject = :subject"
                " AND coalesce((SELECT start_s FROM segments WHERE id = latest), 0) < :start_s",
                dict(row),
            )
            if verdict.af or verdict.rhythm == "af":
                _raise(database, row)


def _raise(database: sqlite3.Connection, segment: sqlite3.Row) -> None:
    """Join a segment to the alarms of its episode. A late one may show that two were one."""
    held = not segment["af"]
    near = database.execute(
        "SELECT * FROM alarms WHERE subject = ? AND held = ? AND start_s < ? AND end_s > ? ORDER BY id",
        (segment["subject"], held, segment["end_s"] + LONGEST_BRIDGED_S, segment["start_s"] - LONGEST_BRIDGED_S),
    ).fetchall()
    same = [alarm for alarm in near if _is_same_episode(database, alarm, segment)]
    # Each answer stays with its alarm, and an open one is never closed by a neighbour's.
    joined = [alarm for alarm in same if alarm["answer"] is None] or same[-1:]
    called_s = segment["end_s"] - segment["start_s"] + sum(alarm["called_s"] for alarm in joined)
    span = (min(row["start_s"] for row in (segment, *joined)), max(row["end_s"] for row in (segment, *joined)))
    if not joined:
        query = "INSERT INTO alarms (start_s, end_s, called_s, segment, subject, held) VALUES (?, ?, ?, ?, ?, ?)"
        database.execute(query, (*span, called_s, segment["id"], segment["subject"], held))
        return
    candidates = ", ".join(map(str, [segment["id"], *(alarm["segment"] for alarm in joined)]))
    query = f"SELECT id FROM segments WHERE id IN ({candidates}) ORDER BY score * readable_share DESC, id LIMIT 1"
    best = joined[0]["segment"] if joined[0]["answer"] else database.execute(query).fetchone()["id"]
    query = "UPDATE alarms SET start_s = ?, end_s = ?, called_s = ?, segment = ? WHERE id = ?"
    database.execute(query, (*span, called_s, best, joined[0]["id"]))
    database.executemany("DELETE FROM alarms WHERE id = ?", [(alarm["id"],) for alarm in joined[1:]])


def _is_same_episode(database: sqlite3.Connection, alarm: sqlite3.Row, segment: sqlite3.Row) -> bool:
    """Up to two minutes apart; or up to an hour, with no other rhythm seen between."""
    if alarm["answer"] not in (None, "af") and segment["end_s"] > alarm["answered_until_s"] + RAISED_AGAIN_AFTER_S:
        return False
    from_s, to_s = min(alarm["end_s"], segment["end_s"]), max(alarm["start_s"], segment["start_s"])
    if to_s - from_s <= ALWAYS_BRIDGED_S:
        return True
    query = "SELECT 1 FROM segments WHERE subject = ? AND start_s BETWEEN ? AND ? AND class IN ('normal', 'other')"
    return database.execute(query, (segment["subject"], from_s - 1, to_s)).fetchone() is None


def wearers(workspace: Path) -> pd.DataFrame:
    """A row for each wearer: when they were last heard, and what their latest segment showed."""
    with connect(workspace / DATABASE) as database:
        rows = database.execute(
            "SELECT wearers.subject, token_sha256 IS NOT NULL AS enrolled, synthetic, heard_s, end_s, class, af,"
            " heart_rate_bpm, readable_share FROM wearers LEFT JOIN segments ON id = latest ORDER BY wearers.subject"
        )
        return pd.DataFrame(map(tuple, rows.fetchall()), columns=[column[0] for column in rows.description])


def open_alarms(workspace: Path, held: bool, limit: int) -> tuple[list[dict[str, Any]], int]:
    """Unanswered alarms, and how many there are. Those raised come oldest first, and those held back newest first."""
    with connect(workspace / DATABASE) as database:
        rows = database.execute(
            "SELECT alarms.*, offset_s FROM alarms JOIN segments ON segments.id = segment"
            f" WHERE held = ? AND answer IS NULL ORDER BY alarms.id {'DESC' if held else 'ASC'} LIMIT ?",
            (held, limit),
        ).fetchall()
        (count,) = database.execute("SELECT count(*) FROM alarms WHERE held = ? AND answer IS NULL", (held,)).fetchone()
    return [dict(row) for row in rows], int(count)


def load_alarm(workspace: Path, alarm_id: int, segment: int | None = None) -> Alarm | None:
    """One alarm with a `segment`, by default its best, and the minute before. None if it has become part of another."""
    with connect(workspace / DATABASE) as database:
        row = database.execute(
            "SELECT segments.*, held, called_s, streams.start_s AS origin_s FROM alarms"
            " JOIN segments ON segments.id = coalesce(?, segment) JOIN streams ON streams.id = stream"
            " WHERE alarms.id = ?",
            (segment, alarm_id),
        ).fetchone()
    if row is None:
        return None
    from_s = max(row["start_s"] - 60, row["origin_s"])
    around = read_span(workspace / DATABASE, row["stream"], from_s, row["end_s"])
    about = (alarm_id, row["subject"], bool(row["held"]), row["called_s"], row["id"], row["score"])
    return Alarm(*about, json.loads(row["grounds"]), around, row["start_s"] - from_s, row["end_s"] - row["start_s"])


def place_in_workspace(workspace: Path, alarm: Alarm, latest: bool = False) -> tuple[str, float]:
    """The recording that holds an alarm's segment, and when that starts in it.

    The wearer's stream is first analysed if it has never been, or if the `latest` state is wanted.
    """
    query = (
        "SELECT recording, segments.start_s - streams.start_s AS time_s FROM segments"
        " JOIN streams ON streams.id = stream WHERE segments.id = ?"
    )
    with connect(workspace / DATABASE) as database:
        unnamed = database.execute(query, (alarm.segment,)).fetchone()["recording"] is None
    if (latest or unnamed) and (failed := catch_up(workspace, alarm.subject).failed):
        raise AfscopeError(next(iter(failed.values())))
    with connect(workspace / DATABASE) as database:
        row = database.execute(query, (alarm.segment,)).fetchone()
    return row["recording"], row["time_s"]


def is_waiting(workspace: Path, alarm_id: int) -> bool:
    """Whether an alarm is still there, and unanswered."""
    with connect(workspace / DATABASE) as database:
        return bool(database.execute("SELECT 1 FROM alarms WHERE id = ? AND answer IS NULL", (alarm_id,)).fetchone())


def answer(workspace: Path, alarm: Alarm, reader: str, label: str, note: str) -> Answer:
    """Label the strips that were called AF in the segment on view, and close its alarm, which must still be waiting."""
    recording, time_s = place_in_workspace(workspace, alarm)
    # A segment may begin before its AF does, and that part is not what the reader was asked about.
    starts_s = [math.floor((time_s + at_s) / WINDOW_S + 0.5) * WINDOW_S for at_s in alarm.grounds["called_at_s"]]
    strips = [QueuedStrip(recording, start_s, start_s + WINDOW_S, QUEUE_NAME) for start_s in starts_s]
    # If the labels cannot be stored, the alarm stays open.
    with connect(workspace / DATABASE) as database:
        query = "UPDATE alarms SET answer = ?, answered_until_s = end_s, segment = ? WHERE id = ? AND answer IS NULL"
        if not database.execute(query, (label, alarm.segment, alarm.id)).rowcount:
            known = database.execute("SELECT 1 FROM alarms WHERE id = ?", (alarm.id,)).fetchone()
            what = "has already been answered" if known else "has become part of an earlier one"
            raise AfscopeError(f"the alarm of {alarm.subject} {what}")
        return Answer(alarm.id, Reviews.of(workspace).add_all(strips, reader, label, note, blind=False))


def reopen(workspace: Path, given: Answer) -> None:
    """Take back an answer: its own labels go, and its alarm waits again."""
    with connect(workspace / DATABASE) as database:
        database.execute("UPDATE alarms SET answer = NULL, answered_until_s = NULL WHERE id = ?", (given.alarm,))
        Reviews.of(workspace).undo(given.rows)
