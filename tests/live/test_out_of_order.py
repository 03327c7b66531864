"""Whatever devices and readers do, and in whatever order, no sample or AF is lost and no two people are mixed."""

import json
import random
from contextlib import ExitStack
from datetime import timedelta, timezone

import numpy as np
import pytest

import afscope
from afscope.io.recordings.live_stream import DATABASE, connect, read, source_of
from afscope.live import alarms
from afscope.live.alarm_grouping import regroup
from afscope.live.classifier import Verdict
from afscope.live.database import transaction
from afscope.live.messages import Segment
from afscope.live.segments import list_segments, record_verdict, store_segment, undecided
from afscope.live.streams import Conflict
from live_helpers import NOON

FS = 50
PEOPLE = ("ann", "bob")
# Each sample has a value of its own, which tells its person and its true time.
VALUES_A_PERSON = 2**21
STEPS_S = [*[30] * 12, 10, 10, 150, 150, 900, 1790, 4000]
RHYTHMS = ["af", "af", "af", "set aside", "normal", "normal", "noise"]
JUMPS_S = [-3607, -187, -187, -67, -30, -1, -1, 0.1, 1, 601]
# With how often each is taken. Hypothesis's own state machines draw too few segments a second to meet the rare cases.
ACTIONS = {"record": 20, "send_late": 5, "send_again": 1, "answer": 6, "undo": 1, "restart": 1, "set_the_clock": 3}
ACTIONS["change_the_offset"] = 1


def verdict(rhythm, true_s):
    if rhythm in ("normal", "noise"):
        return Verdict(rhythm, None if rhythm == "noise" else 0.1, False, None, 1)
    return Verdict("af", 0.5 + true_s % 7 / 20, rhythm == "af", 90, 1, '{"called_at_s": [10]}')


def rows(ward, query, *values):
    with transaction(ward) as database:
        return [dict(row) for row in database.execute(query, values)]


def waiting(ward):
    query = (
        "SELECT alarms.subject, held, alarms.start_s, alarms.end_s, called_s, segments.start_s AS surest_s FROM alarms"
        " JOIN segments ON segments.id = segment WHERE answer IS NULL"
    )
    return sorted(tuple(row.values()) for row in rows(ward, query))


class Ward:
    """Two people with their devices, a server and a reader. Only Ann's clock jumps."""

    def __init__(self, folder, closing, drawn):
        self.folder, self.closing, self.random = folder, closing, drawn
        self.ward, self.tokens = self.new_ward("first")
        self.true_s, self.clock_s, self.offset_h = (dict.fromkeys(PEOPLE, 0) for _ in range(3))
        self.backlog, self.stored, self.given = [], {}, []

    def new_ward(self, name):
        ward = self.folder / name
        tokens = {person: afscope.enrol(ward, person) for person in PEOPLE}
        # As the server does, which spares each transaction the folding back of the log.
        self.closing.enter_context(connect(ward / DATABASE)).execute("SELECT 1 FROM wearers").fetchall()
        return ward, tokens

    def record(self):
        person = self.random.choice(["ann", *PEOPLE])
        self.true_s[person] += self.random.choice(STEPS_S)
        first = PEOPLE.index(person) * VALUES_A_PERSON + self.true_s[person] * FS % VALUES_A_PERSON
        start = NOON + timedelta(seconds=self.true_s[person] + self.clock_s[person])
        start = start.astimezone(timezone(timedelta(hours=self.offset_h[person])))
        segment = Segment(start=start, fs_hz=FS, ecg_mv=((first + np.arange(30 * FS)) / 1024).tolist())
        made = (person, segment, verdict(self.random.choice(RHYTHMS), self.true_s[person]))
        if self.random.random() < 0.3:
            self.backlog.append(made)
        else:
            self.send(made)

    def send(self, made, is_killed=False):
        person, segment, decided = made
        try:
            number = store_segment(self.ward, self.tokens[person], segment)
        except Conflict:
            assert any(who == person and other.start == segment.start for who, other, _ in self.stored.values())
            return
        assert self.stored.setdefault(number, made) is made
        if not is_killed:
            record_verdict(self.ward, number, decided)

    def set_the_clock(self):
        self.clock_s["ann"] += self.random.choice(JUMPS_S)

    def change_the_offset(self):
        self.offset_h[self.random.choice(PEOPLE)] ^= 1

    def send_late(self):
        if self.backlog:
            self.send(self.backlog.pop(self.random.randrange(len(self.backlog))), self.random.random() < 0.3)

    def send_again(self):
        if self.stored:
            self.send(self.random.choice(list(self.stored.values())))

    def restart(self):
        for number in undecided(self.ward):
            record_verdict(self.ward, number, self.stored[number][2])

    def answer(self):
        if listed := rows(self.ward, "SELECT id FROM alarms WHERE answer IS NULL ORDER BY id"):
            alarm = alarms.load_alarm(self.ward, self.random.choice(listed)["id"])
            assert {self.stored[number][0] for number in alarm.seen} == {alarm.subject}
            if self.random.random() < 0.3:
                self.send_late()
            if alarms.standing_of(self.ward, alarm).label is None:
                label = self.random.choice(["af", "noise"])
                self.given.append((alarms.answer(self.ward, alarm, "A. Reader", label, f"for {alarm.subject}"), label))

    def undo(self):
        if self.given:
            alarms.reopen(self.ward, self.given.pop(self.random.randrange(len(self.given)))[0])

    def check_that_af_waits_unless_answered(self):
        """The manual's definition, worked out the long way."""
        segments = rows(self.ward, "SELECT segments.*, clock FROM segments JOIN streams ON streams.id = stream")
        expected = []
        for person, held in ((person, held) for person in PEOPLE for held in (0, 1)):
            own = sorted((one for one in segments if one["subject"] == person), key=lambda one: one["start_s"])
            episodes = []
            for one in (one for one in own if one["class"] == "af" and one["af"] != held):
                end_s = max(other["end_s"] for other in episodes[-1]) if episodes else 0
                between = [other["class"] for other in own if end_s - 1 <= other["start_s"] <= one["start_s"]]
                if one["start_s"] - end_s > 120 and (one["start_s"] - end_s >= 3600 or "normal" in between):
                    episodes.append([])
                episodes[-1].append(one)
            for episode in episodes:
                if left := [one["id"] for one in episode if not self.is_covered(one, episode)]:
                    expected.append(sorted(left))
        query = "SELECT json_group_array(segments.id) AS ids FROM segments JOIN alarms ON alarms.id = alarm"
        found = rows(self.ward, f"{query} AND alarms.subject = segments.subject WHERE answer IS NULL GROUP BY alarm")
        assert sorted(sorted(json.loads(row["ids"])) for row in found) == sorted(expected)

    def is_covered(self, segment, episode):
        for given, label in self.given:
            for shown in (one for one in episode if one["id"] == given.alarm.segment):
                since_s = segment["start_s"] - max(one["start_s"] for one in episode if one["id"] in given.alarm.seen)
                goes_on = segment["clock"] == shown["clock"] and (label == "af" or 0 < since_s <= 1800)
                if goes_on or segment["id"] in given.alarm.seen:
                    return True
        return False

    def check_samples_and_notes(self, person):
        sent = [segment.ecg_mv for who, segment, _ in self.stored.values() if who == person]
        streams = rows(self.ward, "SELECT id FROM streams WHERE subject = ?", person)
        signals = [read(source_of(self.ward, stream["id"]), None).ecg for stream in streams]
        kept = np.concatenate([[], *(signal.read(0, signal.length) for signal in signals)])
        np.testing.assert_array_equal(np.unique(kept[np.isfinite(kept)]), np.unique(sent))
        answered = {given.alarm.segment for given, _ in self.given if given.alarm.subject == person}
        listed = list_segments(self.ward, person, 0, only_labelled=True)
        assert {(row.id, row.note) for row in listed} == {(number, f"for {person}") for number in answered}

    def check_another_order(self):
        (other, tokens), numbers = self.new_ward("second"), {}
        shuffled = self.random.sample(list(self.stored), len(self.stored))
        for number in shuffled:
            numbers[number] = store_segment(other, tokens[self.stored[number][0]], self.stored[number][1])
        # Of two signals for one time, the first to come keeps the clock. So how far Ann's answers reach may differ.
        for given, _ in self.given:
            if given.alarm.subject == "ann":
                alarms.reopen(self.ward, given)
        bobs = [(given.alarm, label) for given, label in self.given if given.alarm.subject == "bob"]
        for number in shuffled:
            record_verdict(other, numbers[number], self.stored[number][2])
            # Each of Bob's answers is given as soon as the segments that it saw are there.
            for alarm, label in (pair for pair in bobs if max(pair[0].seen, key=shuffled.index) == number):
                with transaction(other, writing=True) as database:
                    values = (numbers[alarm.segment], json.dumps([numbers[one] for one in alarm.seen]), label)
                    database.execute("INSERT INTO answers VALUES (NULL, 'bob', ?, ?, ?, '', '', NULL)", values)
                    regroup(database, "bob", alarm.held)
        assert waiting(self.ward) == [pytest.approx(one, abs=1e-3) for one in waiting(other)]


@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_segments_answers_and_restarts(tmp_path, monkeypatch, seed):
    # No analysis runs, as when another run holds the workspace.
    monkeypatch.setattr(alarms, "catch_up", lambda *_, **__: None)
    with ExitStack() as closing:
        ward = Ward(tmp_path, closing, random.Random(seed))
        for action in ward.random.choices(list(ACTIONS), list(ACTIONS.values()), k=120):
            getattr(ward, action)()
            ward.check_that_af_waits_unless_answered()
        ward.restart()
        for person in PEOPLE:
            ward.check_samples_and_notes(person)
        ward.check_another_order()
