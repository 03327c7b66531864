"""Alarms as a function of a person's segments and of the answers to them, in whatever order those came.

A segment is *called* if the detector or the rules take it for AF. Called segments make episodes, and the part of an
episode that no answer covers is one alarm that waits. The table `alarms` and the column `segments.alarm` only keep the
result. An alarm bears the id of the first of its segments to arrive, so an id never passes to another person.
"""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from afscope.clinical.verdicts import ALWAYS_BRIDGED_S, LONGEST_BRIDGED_S
from afscope.core.intervals import Intervals

# An alarm that a reader dismissed is raised again if it goes on for this long.
RAISED_AGAIN_AFTER_S = 1800
_CALLED = (
    "SELECT segments.id, segments.start_s, segments.end_s, segments.offset_s, clock, score * readable_share, alarm"
    " FROM segments INDEXED BY segments_called JOIN streams ON streams.id = stream"
    " WHERE segments.subject = ? AND af = ? AND alarm IS NOT NULL ORDER BY segments.start_s"
)


class _Called(NamedTuple):
    id: int
    start_s: float
    end_s: float
    offset_s: int
    clock: int
    sureness: float
    alarm: int


@dataclass(frozen=True)
class _Answer:
    """An answer on the segment `shown`, when the alarm had the segments `seen`."""

    id: int
    confirms: bool
    shown: _Called
    seen: frozenset[int]
    last_start_s: float

    def reaches(self, segment: _Called) -> bool:
        """Whether it also stands for a segment of its episode that the alarm did not have.

        Time under another clock may only seem to be near. And to dismiss an alarm says nothing of what came before it.
        """
        goes_on = 0 < segment.start_s - self.last_start_s <= RAISED_AGAIN_AFTER_S
        return segment.clock == self.shown.clock and (self.confirms or goes_on)


def take_in(database: sqlite3.Connection, segment: sqlite3.Row) -> None:
    """Bring a person's alarms up to date with a segment that has just been judged."""
    subject, held = segment["subject"], not segment["af"]
    if segment["af"] or segment["class"] == "af":
        lengthened = _lengthen(database, segment)
        database.execute("UPDATE segments SET alarm = ? WHERE id = ?", (lengthened or segment["id"], segment["id"]))
        if not lengthened:
            regroup(database, subject, held)
    # Another rhythm that comes late may show that one episode was two.
    if segment["class"] in ("normal", "other"):
        query = "SELECT DISTINCT held FROM alarms WHERE subject = ? AND end_s > ?"
        for (kind,) in database.execute(query, (subject, segment["start_s"])).fetchall():
            regroup(database, subject, kind)


def regroup(database: sqlite3.Connection, subject: str, held: bool) -> None:
    """Work out afresh a person's alarms, or with `held` the calls that the rules set aside."""
    called = list(map(_Called._make, database.execute(_CALLED, (subject, not held))))
    answers = database.execute("SELECT * FROM answers WHERE subject = ? ORDER BY id", (subject,)).fetchall()
    database.execute("DELETE FROM alarms WHERE subject = ? AND held = ?", (subject, held))
    for episode in _episodes(database, subject, called):
        for answer, segments in _by_answer(episode, answers).items():
            alarm, surest = min(one.id for one in segments), max(segments, key=lambda one: one.sureness)
            time = Intervals([one.start_s for one in segments], [one.end_s for one in segments])
            span = (float(time.starts[0]), float(time.ends[-1]), segments[0].offset_s, time.total)
            database.execute(
                "INSERT INTO alarms (id, subject, held, start_s, end_s, offset_s, called_s, segment, answer)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (alarm, subject, held, *span, surest.id, answer),
            )
            moved = [(alarm, one.id) for one in segments if one.alarm != alarm]
            database.executemany("UPDATE segments SET alarm = ? WHERE id = ?", moved)


def _episodes(database: sqlite3.Connection, subject: str, called: list[_Called]) -> Iterator[list[_Called]]:
    """Called segments up to two minutes apart; or up to an hour, with no other rhythm seen between."""
    other_rhythm = (
        "SELECT 1 FROM segments WHERE subject = ? AND start_s BETWEEN ? AND ? AND class IN ('normal', 'other')"
    )
    episode: list[_Called] = []
    end_s = 0.0
    for segment in called:
        gap_s, gap = segment.start_s - end_s, (subject, end_s - 1, segment.start_s)
        is_apart = episode and gap_s > ALWAYS_BRIDGED_S
        if is_apart and (gap_s >= LONGEST_BRIDGED_S or database.execute(other_rhythm, gap).fetchone()):
            yield episode
            episode = []
        episode.append(segment)
        end_s = max(end_s, segment.end_s)
    if episode:
        yield episode


def _by_answer(episode: list[_Called], rows: list[sqlite3.Row]) -> dict[int | None, list[_Called]]:
    """An episode's segments under the answer that covers them, or under None. An answer counts in no other episode."""
    by_id, answers = {segment.id: segment for segment in episode}, []
    for row in (row for row in rows if row["segment"] in by_id):
        seen = frozenset([row["segment"], *json.loads(row["seen"])])
        shown, last_start_s = by_id[row["segment"]], max(by_id[one].start_s for one in seen & by_id.keys())
        answers.append(_Answer(row["id"], row["label"] == "af", shown, seen, last_start_s))
    groups: dict[int | None, list[_Called]] = {}
    for segment in episode:
        covering = [one for one in answers if segment.id in one.seen]
        covering += [one for one in answers if one.reaches(segment)]
        groups.setdefault(covering[0].id if covering else None, []).append(segment)
    return groups


def _lengthen(database: sqlite3.Connection, segment: sqlite3.Row) -> int | None:
    """The alarm that a segment simply continues, if any. This spares lasting AF a `regroup` at every segment."""
    last = database.execute(f"{_CALLED} DESC LIMIT 1", (segment["subject"], segment["af"])).fetchone()
    if last is None or last["start_s"] > segment["start_s"] or last["alarm"] > segment["id"]:
        return None
    alarm = database.execute(
        "SELECT alarms.*, label, answers.segment AS shown, score * readable_share AS sureness FROM alarms"
        " JOIN segments ON segments.id = alarms.segment LEFT JOIN answers ON answers.id = answer WHERE alarms.id = ?",
        (last["alarm"],),
    ).fetchone()
    clock_of = "SELECT clock FROM segments JOIN streams ON streams.id = stream WHERE segments.id = ?"
    clocks = {database.execute(clock_of, (one,)).fetchone()[0] for one in (segment["id"], alarm["shown"] or last["id"])}
    start_s, end_s = max(segment["start_s"], alarm["end_s"]), max(segment["end_s"], alarm["end_s"])
    if alarm["label"] not in (None, "af") or len(clocks) > 1 or start_s - alarm["end_s"] > ALWAYS_BRIDGED_S:
        return None
    surest = segment["id"] if segment["score"] * segment["readable_share"] > alarm["sureness"] else alarm["segment"]
    query = "UPDATE alarms SET called_s = called_s + ?, end_s = ?, segment = ? WHERE id = ?"
    database.execute(query, (end_s - start_s, end_s, surest, alarm["id"]))
    return int(alarm["id"])
