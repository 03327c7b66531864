"""The alarms that wait, why the detector raised each, and a reader's answer. `alarm_grouping` says what one is."""

import json
import sqlite3
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.grid import WINDOW_S
from afscope.core.recording import Recording
from afscope.detectors.protocol import THRESHOLD
from afscope.explain.moment import Explanation, tree_reasons
from afscope.explain.sentences import detector_sentence
from afscope.io.recordings.live_stream import DATABASE, local_time, read_around
from afscope.live.alarm_grouping import regroup
from afscope.live.database import transaction
from afscope.live.stream_analysis import PAGES_WAIT_S, catch_up, store_answers_as_reviews
from afscope.workspace.reviews import REVIEW_LABELS, Reviews, reader_name
from afscope.workspace.store import Store

_SHOWN_BEFORE_S = 60


@dataclass(frozen=True)
class Alarm:
    """An alarm as it was when a reader opened it: the segments that it had, which are `seen`, and its surest `segment`.

    That began at `shown_at`, and lies in the signal `around`, from `shown_from_s` for `shown_s`. Alarms grow, join and
    split as segments come, so an action names its alarm by that segment and its `stream`, whose number is unique.
    """

    id: int
    subject: str
    held: bool
    seen: list[int]
    stream: int
    segment: int
    score: float
    grounds: dict[str, Any]
    around: Recording
    shown_from_s: float
    shown_s: float
    shown_at: datetime


@dataclass(frozen=True)
class Standing:
    """What has become of an alarm: its `id` now, its `surest` segment with its `score`, and any answer."""

    id: int
    surest: int
    score: float
    label: str | None
    reader: str | None


@dataclass(frozen=True)
class Answer:
    """An answer that was stored, and the alarm that it was for."""

    id: int
    alarm: Alarm


def open_alarms(workspace: Path, held: bool, limit: int) -> tuple[list[dict[str, Any]], int]:
    """Unanswered alarms, and how many there are. Those raised come oldest first, and those set aside newest first."""
    with transaction(workspace) as database:
        query = f"SELECT * FROM alarms WHERE held = ? AND answer IS NULL ORDER BY id {'DESC' if held else ''} LIMIT ?"
        rows = database.execute(query, (held, limit)).fetchall()
        (count,) = database.execute("SELECT count(*) FROM alarms WHERE held = ? AND answer IS NULL", (held,)).fetchone()
    return [dict(row) for row in rows], int(count)


def load_alarm(workspace: Path, alarm_id: int) -> Alarm | None:
    """One alarm with its surest segment and the minute before. None if it has become part of another."""
    with transaction(workspace) as database:
        query = "SELECT segments.*, held FROM alarms JOIN segments ON segments.id = segment WHERE alarms.id = ?"
        if not (row := database.execute(query, (alarm_id,)).fetchone()):
            return None
        query = "SELECT id FROM segments INDEXED BY segments_called WHERE subject = ? AND alarm = ?"
        seen = [segment for (segment,) in database.execute(query, (row["subject"], alarm_id))]
    around, own, _ = read_around(workspace / DATABASE, row["id"], _SHOWN_BEFORE_S, 0)
    shown_at = local_time(row["start_s"], row["offset_s"])
    about = (alarm_id, row["subject"], bool(row["held"]), seen, row["stream"], row["id"], row["score"])
    return Alarm(*about, json.loads(row["grounds"]), around, own.start_s, own.end_s - own.start_s, shown_at)


def standing_of(workspace: Path, alarm: Alarm) -> Standing | None:
    """What has become of an alarm since it was opened. None if its person has been removed."""
    with transaction(workspace) as database:
        return _standing(database, alarm)


def _standing(database: sqlite3.Connection, alarm: Alarm) -> Standing | None:
    row = database.execute(
        "SELECT alarms.id, surest.id, surest.score, label, reader FROM segments AS shown"
        " JOIN alarms ON alarms.id = shown.alarm JOIN segments AS surest ON surest.id = alarms.segment"
        " LEFT JOIN answers ON answers.id = answer WHERE shown.id = ? AND shown.stream = ?",
        (alarm.segment, alarm.stream),
    ).fetchone()
    return None if row is None else Standing(*row)


def answer(workspace: Path, alarm: Alarm, reader: str, label: str, note: str) -> Answer:
    """Close an alarm, which must still be waiting, and label the strips that were called AF in the segment on view."""
    if label not in REVIEW_LABELS:
        raise AfscopeError(f'an answer is "{label}"; expected one of {list_choices(REVIEW_LABELS)}')
    # If the labels cannot be stored, the alarm stays open.
    with transaction(workspace, writing=True) as database:
        standing = _standing(database, alarm)
        if standing is None or standing.label:
            raise AfscopeError(f"the alarm of {alarm.subject} has {'already been answered' if standing else 'gone'}")
        added = database.execute(
            "INSERT INTO answers (subject, segment, seen, label, reader, note) VALUES (?, ?, ?, ?, ?, ?)",
            (alarm.subject, alarm.segment, json.dumps(alarm.seen), label, reader_name(reader), note),
        ).lastrowid
        regroup(database, alarm.subject, alarm.held)
        stored = store_answers_as_reviews(workspace, database)
    if added not in stored:
        # The answer is safe, and whoever next catches up makes its reviews.
        with suppress(AfscopeError):
            catch_up(workspace, alarm.subject, wait_s=0)
    return Answer(int(added or 0), alarm)


def reopen(workspace: Path, given: Answer) -> None:
    """Take back an answer: its own labels go, and its alarm waits again."""
    with transaction(workspace, writing=True) as database:
        if _standing(database, given.alarm) is None:
            raise AfscopeError(f"the alarm of {given.alarm.subject} has gone")
        for (rows,) in database.execute("DELETE FROM answers WHERE id = ? RETURNING reviews", (given.id,)).fetchall():
            regroup(database, given.alarm.subject, given.alarm.held)
            Reviews.of(workspace).undo(json.loads(rows or "[]"))


def place_in_workspace(workspace: Path, alarm: Alarm) -> tuple[str, float]:
    """The recording that holds an alarm's segment, brought up to date, and when the segment starts in it."""
    if failed := catch_up(workspace, alarm.subject, wait_s=PAGES_WAIT_S).failed:
        raise AfscopeError(next(iter(failed.values())))
    with transaction(workspace) as database:
        row = database.execute(
            "SELECT recording, segments.start_s - streams.start_s FROM segments JOIN streams ON streams.id = stream"
            " WHERE segments.id = ? AND stream = ?",
            (alarm.segment, alarm.stream),
        ).fetchone()
    if row is None:
        raise AfscopeError(f"the alarm of {alarm.subject} has gone")
    return row[0], row[1]


def explain_alarm(workspace: Path, alarm: Alarm) -> Explanation | None:
    """SHAP of the alarm's surest window, or None for a detector without trees."""
    grounds = alarm.grounds
    if "features" not in grounds:
        return None
    weights = Store(workspace).weights_path(grounds["detector"], grounds["weights"])
    base, contributions = tree_reasons(weights, pd.DataFrame([grounds["features"]]))
    log_odds = base + sum(part.shap for part in contributions)
    start_s = alarm.shown_from_s + grounds["at_s"]
    return Explanation(
        recording=alarm.subject,
        start_s=start_s,
        end_s=start_s + WINDOW_S,
        detector=grounds["detector"],
        model="detector",
        explains="the detector's unsmoothed log-odds of AF",
        base_log_odds=base,
        log_odds=log_odds,
        contributions=contributions,
        sentence=detector_sentence(contributions, log_odds, float(alarm.score >= THRESHOLD)),
    )
