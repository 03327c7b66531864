"""Whatever devices and readers do, and in whatever order, no sample or AF is lost and no two people are mixed."""

import json
import random
import tempfile
from contextlib import ExitStack
from datetime import timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

import afscope
from afscope.io.recordings.live_stream import DATABASE, connect, read, source_of
from afscope.live import alarms
from afscope.live.database import transaction
from afscope.live.judging import Verdict
from afscope.live.messages import Segment
from afscope.live.segments import list_segments, record_verdict, store_segment, undecided
from afscope.live.streams import Conflict
from wearing import NOON

FS = 50
PEOPLE = ("ann", "bob")
# Each sample has a value of its own, which tells its person and its true time.
VALUES_A_PERSON = 2**21
STEPS_S = st.sampled_from([30, 30, 30, 10, 150, 900, 1790, 4000])
RHYTHMS = st.sampled_from(["af", "af", "af", "set aside", "normal", "noise"])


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


class Ward(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.closing = ExitStack()
        self.ward, self.tokens = self.new_ward()
        self.true_s, self.clock_s, self.offset_h = (dict.fromkeys(PEOPLE, 0) for _ in range(3))
        self.backlog, self.stored, self.given, self.set_back = [], {}, [], set()

    def new_ward(self):
        ward = Path(self.closing.enter_context(tempfile.TemporaryDirectory()))
        tokens = {person: afscope.enrol(ward, person) for person in PEOPLE}
        # As the server does, which spares each transaction the folding back of the log.
        self.closing.enter_context(connect(ward / DATABASE)).execute("SELECT 1 FROM wearers").fetchall()
        return ward, tokens

    @rule(
        person=st.sampled_from(PEOPLE),
        steps=st.lists(st.tuples(STEPS_S, RHYTHMS, st.booleans()), min_size=1, max_size=4),
    )
    def record(self, person, steps):
        for step_s, rhythm, is_late in steps:
            self.true_s[person] += step_s
            first = PEOPLE.index(person) * VALUES_A_PERSON + self.true_s[person] * FS % VALUES_A_PERSON
            start = NOON + timedelta(seconds=self.true_s[person] + self.clock_s[person])
            start = start.astimezone(timezone(timedelta(hours=self.offset_h[person])))
            segment = Segment(start=start, fs_hz=FS, ecg_mv=((first + np.arange(30 * FS)) / 1024).tolist())
            made = (person, segment, verdict(rhythm, self.true_s[person]))
            if is_late:
                self.backlog.append(made)
            else:
                self.send(made)

    def send(self, made, judged=True):
        person, segment, decided = made
        try:
            number = store_segment(self.ward, self.tokens[person], segment)
        except Conflict:
            assert person in self.set_back
            return
        assert self.stored.setdefault(number, made) is made
        if judged:
            record_verdict(self.ward, number, decided)

    @rule(person=st.sampled_from(PEOPLE), jump_s=st.sampled_from([-3607, -187, -30, -1, 0.1, 1, 601]))
    def set_the_clock(self, person, jump_s):
        self.clock_s[person] += jump_s
        self.set_back.add(person)

    @rule(person=st.sampled_from(PEOPLE))
    def change_the_offset(self, person):
        self.offset_h[person] = 1 - self.offset_h[person]

    @precondition(lambda self: self.backlog)
    @rule(which=st.integers(0, 9), is_killed=st.booleans())
    def send_late(self, which, is_killed):
        self.send(self.backlog.pop(which % len(self.backlog)), judged=not is_killed)

    @precondition(lambda self: self.stored)
    @rule(which=st.integers(0, 30))
    def send_again(self, which):
        self.send(list(self.stored.values())[which % len(self.stored)])

    @rule()
    def restart(self):
        for number in undecided(self.ward):
            record_verdict(self.ward, number, self.stored[number][2])

    @precondition(lambda self: waiting(self.ward))
    @rule(which=st.integers(0, 9), label=st.sampled_from(["af", "noise"]), meanwhile=st.booleans())
    def answer(self, which, label, meanwhile):
        listed = rows(self.ward, "SELECT id FROM alarms WHERE answer IS NULL")
        alarm = alarms.load_alarm(self.ward, listed[which % len(listed)]["id"])
        assert {self.stored[number][0] for number in alarm.seen} == {alarm.subject}
        if meanwhile and self.backlog:
            self.send(self.backlog.pop())
        if alarms.standing_of(self.ward, alarm).label is None:
            self.given.append((alarms.answer(self.ward, alarm, "A. Reader", label, f"for {alarm.subject}"), label))

    @precondition(lambda self: self.given)
    @rule(which=st.integers(0, 9))
    def undo(self, which):
        alarms.reopen(self.ward, self.given.pop(which % len(self.given))[0])

    @invariant()
    def af_waits_unless_an_answer_on_its_own_episode_covers_it(self):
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

    def teardown(self):
        with self.closing:
            self.restart()
            for person in PEOPLE:
                self.check_samples_and_notes(person)
            self.check_another_order()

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
        (other, tokens), numbers = self.new_ward(), {}
        # Which of two signals for one time is under the older clock does depend on which came first.
        unclear = self.set_back & {given.alarm.subject for given, _ in self.given}
        shuffled = random.Random(len(self.stored)).sample(list(self.stored), len(self.stored))
        for number in shuffled:
            numbers[number] = store_segment(other, tokens[self.stored[number][0]], self.stored[number][1])
        # Here the answers come before any verdict.
        with transaction(other, writing=True) as database:
            for given, label in self.given:
                seen = json.dumps([numbers[number] for number in given.alarm.seen])
                values = (given.alarm.subject, numbers[given.alarm.segment], seen, label)
                database.execute("INSERT INTO answers VALUES (NULL, ?, ?, ?, ?, '', '', NULL)", values)
        for number in shuffled:
            record_verdict(other, numbers[number], self.stored[number][2])
        first, second = ([one for one in waiting(ward) if one[0] not in unclear] for ward in (self.ward, other))
        assert first == [pytest.approx(one, abs=1e-3) for one in second]


def test_any_order_of_segments_answers_and_restarts(monkeypatch):
    # No analysis runs, as when another run holds the workspace.
    monkeypatch.setattr(alarms, "catch_up", lambda *_, **__: None)
    run_state_machine_as_test(Ward, settings=settings(max_examples=25, stateful_step_count=25))
