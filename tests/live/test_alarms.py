"""One episode is one alarm, rules hold calls back, and an answer is a review."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import afscope
from afscope.io.recordings.live_stream import DATABASE, read, source_of
from afscope.live import database as live_database
from afscope.live.alarms import answer, explain_alarm, load_alarm, open_alarms, reopen
from afscope.live.classifier import Classifier, Verdict
from afscope.live.messages import Segment
from afscope.live.segments import list_segments, record_verdict, store_segment
from afscope.live.status import losses, people
from afscope.live.stream_analysis import catch_up
from afscope.rules.file import parse_rules
from afscope.workspace.store import Store
from afscope_dashboard.views.live import person_line
from factories import whole
from live_helpers import FS, NOON, segment

VERDICTS = {
    "af": Verdict("af", 0.9, True, 90, 1, '{"called_at_s": [10, 20]}'),
    "normal": Verdict("normal", 0.1, False, 70, 1),
    "other": Verdict("other", 0.2, False, 70, 1),
    "noise": Verdict("noise", None, False, None, 0),
}


@pytest.fixture
def ward(tmp_path):
    afscope.enrol(tmp_path, "ann")
    return tmp_path


def send(ward, body, classifier, subject="ann"):
    stored = store_segment(ward, afscope.enrol(ward, subject), Segment.model_validate_json(json.dumps(body)))
    record_verdict(ward, stored, verdict := classifier(stored))
    return verdict


def tell(ward, *numbers, rhythm="af", subject="ann"):
    for number in numbers:
        send(ward, segment(number, rhythm), lambda _: VERDICTS[rhythm], subject)


def queue(ward, held=False):
    return [alarm["called_s"] for alarm in open_alarms(ward, held, 9)[0]]


def test_an_episode_goes_on_across_a_dip_noise_and_silence_but_not_across_sinus_rhythm(ward):
    tell(ward, 0, 1)
    tell(ward, 2, rhythm="normal")
    tell(ward, 3)
    tell(ward, *range(4, 10), rhythm="noise")
    tell(ward, 10, 60)
    assert queue(ward) == [150]
    tell(ward, *range(61, 67), rhythm="normal")
    tell(ward, 67, 300)
    assert queue(ward) == [150, 30, 30]


@pytest.mark.parametrize(("between", "alarms"), [("other", [30, 30]), ("normal", [30, 30]), ("noise", [60])])
def test_an_alarm_does_not_bridge_another_rhythm(ward, between, alarms):
    tell(ward, 0)
    tell(ward, *range(1, 7), rhythm=between)
    tell(ward, 7)
    assert queue(ward) == alarms


def test_undo_takes_back_its_own_alarms_labels_and_no_other_persons(ward):
    afscope.enrol(ward, "bob")
    tell(ward, 0)
    tell(ward, 0, subject="bob")
    anns = answer(ward, load_alarm(ward, 1), "A. Reader", "noise", "for Ann")
    answer(ward, load_alarm(ward, 2), "A. Reader", "af", "for Bob")
    reopen(ward, anns)
    assert list_segments(ward, "ann", 0, True) == []
    assert [(row.label, row.note) for row in list_segments(ward, "bob", 0, True)] == [("af", "for Bob")]
    assert [alarm["subject"] for alarm in open_alarms(ward, False, 9)[0]] == ["ann"]


def test_an_alarm_takes_one_answer_and_stays_open_if_that_is_not_stored(ward):
    tell(ward, 0)
    alarm = load_alarm(ward, 1)
    with pytest.raises(afscope.AfscopeError, match="reader's name"):
        answer(ward, alarm, " ", "af", "")
    answer(ward, alarm, "First", "af", "")
    with pytest.raises(afscope.AfscopeError, match="already been answered"):
        answer(ward, alarm, "Second", "noise", "")
    assert [row.label for row in list_segments(ward, "ann", 0, True)] == ["af"]


def test_a_late_segment_joins_two_alarms_and_leaves_the_latest_rhythm(ward):
    tell(ward, 0)
    tell(ward, 1, 7, 9, rhythm="normal")
    tell(ward, 8)
    assert queue(ward) == [30, 30]
    tell(ward, 4)
    assert (queue(ward), [row["class"] for row in people(ward)]) == ([90], ["normal"])


def test_an_answer_is_a_review_that_goes_back_and_can_be_undone(ward):
    tell(ward, 1, 2)
    alarm = load_alarm(ward, 1)
    given = answer(ward, alarm, "A. Reader", "noise", "<b>check</b> the patch")
    tell(ward, 3)
    reviews = afscope.export_table(ward, "reviews")
    assert reviews[["recording", "start_s", "label"]].to_numpy().tolist() == [["ann", at, "noise"] for at in (10, 20)]
    assert [(row.label, row.note) for row in list_segments(ward, "ann", 0, True)] == [
        ("noise", "<b>check</b> the patch")
    ]
    assert queue(ward) == []
    reopen(ward, given)
    assert (queue(ward), list_segments(ward, "ann", 0, True)) == ([90], [])


@pytest.mark.parametrize(("label", "again"), [("noise", [30]), ("af", [])])
def test_a_dismissed_episode_that_goes_on_for_half_an_hour_is_raised_again(ward, label, again):
    tell(ward, 0)
    answer(ward, load_alarm(ward, 1), "A. Reader", label, "")
    tell(ward, 30, 60, 61)
    assert queue(ward) == again


def test_an_earlier_segment_never_moves_a_review(ward):
    tell(ward, 2)
    answer(ward, load_alarm(ward, 1), "A. Reader", "af", "")
    tell(ward, 1)
    catch_up(ward)
    assert afscope.Workspace(ward).recordings["duration_s"].tolist() == [30, 30]
    assert [row.label for row in list_segments(ward, "ann", 0, False)] == ["af", None]


def test_rules_hold_back_an_onset_in_movement_and_never_an_episode_that_had_begun(ward):
    hold = parse_rules(b'[[rule]]\nname = "Running"\naction = "hold"\nwhen.activity = "running"', "r.toml")
    classifier = Classifier(ward, "ecg", hold)
    moving = [True, True, False, *[True] * 6]
    verdicts = [send(ward, segment(number, "af", state), classifier) for number, state in enumerate(moving)]
    assert [(verdict.rhythm, verdict.af) for verdict in verdicts] == [("af", False)] * 2 + [("af", True)] * 7
    assert (queue(ward, held=True), queue(ward)) == ([60], [210])
    held = load_alarm(ward, 1)
    assert (held.grounds["rule"], held.grounds["context"].startswith("Running · Upright")) == ("Running", True)
    catch_up(ward)
    assert explain_alarm(ward, held).sentence.startswith("Called AF")


def test_a_change_of_activity_counts_before_it_has_lasted(ward):
    rules = parse_rules(b'[[rule]]\naction = "hold"\nwhen.change = "activity_change"', "r.toml")
    classifier = Classifier(ward, "rr", rules)
    for number in range(3):
        send(ward, segment(number, "normal", False), classifier)
    verdict = send(ward, segment(3, "af", True), classifier)
    assert (verdict.rhythm, verdict.af) == ("af", False)


def test_rules_that_cannot_act_live_are_named_or_refused(ward):
    assert (
        "does not act on live segments" in Classifier(ward, "ecg", afscope.load_rules("context-and-diary")).warnings[0]
    )
    with pytest.raises(afscope.AfscopeError, match="look back"):
        Classifier(ward, "ecg", parse_rules(b"[episodes]\nmin_duration_s = 3600", "r.toml"))


def stamped(body, start):
    return body | {"start": start.isoformat()}


def summary(ward, *columns):
    catch_up(ward)
    return afscope.export_table(ward, "summary")[list(columns)].to_numpy().tolist()


def test_af_in_a_backlog_is_raised_though_a_later_alarm_was_dismissed(ward):
    tell(ward, 32)
    answer(ward, load_alarm(ward, 1), "A. Reader", "noise", "")
    tell(ward, *range(12))
    assert queue(ward) == [360]
    tell(ward, *range(12, 32), rhythm="other")
    assert queue(ward) == [360]


def test_a_confirmed_alarm_does_not_cover_what_turns_out_to_be_another_episode(ward):
    tell(ward, 0, 20)
    answer(ward, load_alarm(ward, 1), "A. Reader", "af", "")
    assert queue(ward) == []
    tell(ward, 10, rhythm="normal")
    assert queue(ward) == [30]


@pytest.mark.parametrize("back_s", [187, 127])
def test_a_clock_set_back_as_af_begins_loses_none_of_it(ward, back_s):
    classifier = Classifier(ward, "ecg", afscope.load_rules("none"))
    tell(ward, *range(8), rhythm="normal")
    for number in range(8, 14):
        assert send(ward, stamped(segment(number, "af"), NOON + timedelta(seconds=30 * number - back_s)), classifier).af
    assert (queue(ward), summary(ward, "verdict", "af_s")) == ([180], [["AF", 180]])
    assert "shares time with another stream" in afscope.Workspace(ward).catalogue["notes"].iloc[1]


def test_a_clock_that_stands_still_is_refused_in_the_end(ward):
    bodies = [stamped(segment(number), NOON + timedelta(milliseconds=number)) for number in range(9)]
    for body in bodies[:8]:
        send(ward, body, lambda _: VERDICTS["normal"])
    with pytest.raises(afscope.AfscopeError, match="stand still"):
        send(ward, bodies[8], None)


def test_stamps_that_jitter_make_one_recording_with_every_sample(ward):
    for number, late_s in ((0, 0.9), (1, 0), (3, 0.2), (2, 0.7)):
        start = NOON + timedelta(seconds=30 * number + late_s)
        send(ward, stamped(segment(number), start), lambda _: VERDICTS["normal"])
    assert catch_up(ward).analysed == ["ann"]
    sent = np.concatenate([segment(number)["ecg_mv"] for number in range(4)])
    np.testing.assert_allclose(whole(afscope.Workspace(ward).ecg("ann")), sent, atol=1e-6)


def test_segments_that_repeat_each_other_count_once(ward):
    samples = [value for number in range(7) for value in segment(number, "af")["ecg_mv"]]
    for at_s in range(0, 180, 10):
        body = stamped(segment(0), NOON + timedelta(seconds=at_s)) | {"ecg_mv": samples[at_s * FS :][: 30 * FS]}
        send(ward, body, lambda _: VERDICTS["af"])
    assert (queue(ward), summary(ward, "af_s")) == ([200], [[200]])


@pytest.mark.parametrize(
    "starts",
    [
        ("2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+01:00"),
        ("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00"),
    ],
)
def test_an_episode_across_a_change_of_the_clocks_is_one(ward, starts):
    for number in range(4):
        start = datetime.fromisoformat(starts[number // 2]) + timedelta(seconds=number % 2 * 30)
        send(ward, stamped(segment(number, "af"), start), lambda _: VERDICTS["af"])
    assert (queue(ward), summary(ward, "episodes", "longest_episode_s")) == ([120], [[1, 120]])
    # As a release from before the offsets left it.
    Store(ward).commit(Store(ward).manifest().drop(columns="utc_offsets"))
    assert summary(ward, "episodes", "longest_episode_s") == [[1, 120]]


def test_after_a_lost_database_nobody_inherits_a_recording_a_note_or_an_answer(ward):
    tell(ward, 0)
    anns = load_alarm(ward, 1)
    given = answer(ward, anns, "A. Reader", "af", "for Ann")
    (ward / DATABASE).write_bytes(b"")
    tell(ward, 0, subject="bob")
    tell(ward, 0, subject="ann")
    assert catch_up(ward).analysed == ["ann/2025-03-26", "bob"]
    assert list_segments(ward, "bob", 0, True) == list_segments(ward, "ann", 0, True) == []
    assert "emptied or replaced, and lacks the ECG and the alarms of ann;" in losses(ward)[0]
    for act in (lambda: answer(ward, anns, "A. Reader", "noise", ""), lambda: reopen(ward, given)):
        with pytest.raises(afscope.AfscopeError, match="has gone"):
            act()
    with pytest.raises(afscope.AfscopeError, match="emptied or replaced"):
        afscope.Workspace(ward).ecg("ann")


def test_an_answer_is_saved_and_goes_back_while_another_run_holds_the_workspace(ward):
    tell(ward, 0)
    with Store(ward).writing(lambda: None):
        answer(ward, load_alarm(ward, 1), "A. Reader", "af", "Please ring")
        assert (queue(ward), [row.note for row in list_segments(ward, "ann", 0, True)]) == ([], ["Please ring"])
    catch_up(ward)
    assert afscope.export_table(ward, "reviews")["note"].tolist() == ["Please ring"] * 2


def test_the_rhythm_shown_is_recent_or_says_its_age(ward):
    def after(rhythm, **ago):
        send(ward, stamped(segment(0, rhythm), datetime.now(UTC) - timedelta(**ago)), lambda _: VERDICTS[rhythm])
        return person_line(people(ward)[0])["Rhythm"]

    assert after("af", hours=73) == "AF, 3 days ago"
    assert after("normal", hours=-1) == "Normal, 70 bpm"
    assert after("af", seconds=29) == "AF, 90 bpm"
    assert after("normal", hours=2) == "AF, 90 bpm"


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "fixtures" / "live-1", tmp_path / "ward")


def test_live_format_1_opens_whole(released):
    assert [(row.rhythm, row.af) for row in list_segments(released, "ann", 0, False)] == [("af", True)]
    assert queue(released) == [30]
    tell(released, 1)
    assert (queue(released), catch_up(released).analysed) == ([60], ["ann"])
    assert afscope.Workspace(released).ecg("ann").read(0, 9).tolist() == pytest.approx(segment(0, "af")["ecg_mv"][:9])


def test_an_upgrade_keeps_answers_and_one_cut_short_changes_nothing(released, monkeypatch):
    def contents():
        with closing(sqlite3.connect(released / DATABASE)) as database:
            return database.execute("PRAGMA user_version").fetchone(), list(database.iterdump())

    with closing(sqlite3.connect(released / DATABASE)) as database, database:
        database.execute("UPDATE alarms SET answer = 'noise', answered_until_s = end_s")
    before = contents()
    with monkeypatch.context() as patched:
        patched.setattr(live_database, "regroup", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            queue(released)
    assert len(read(source_of(released, 1), None).ecg.read(0, 30 * FS)) == 30 * FS
    assert contents() == before
    tell(released, 1)
    assert (queue(released), contents()[0]) == ([], (2,))
