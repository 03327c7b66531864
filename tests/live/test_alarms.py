"""One episode is one alarm, rules hold calls back, and an answer is a review."""

import json
import shutil
from pathlib import Path

import pytest

import afscope
from afscope.live.alarm_reasons import explain_alarm
from afscope.live.alarms import answer, load_alarm, open_alarms, record_verdict, reopen, wearers
from afscope.live.judging import Judge, Verdict
from afscope.live.messages import Segment
from afscope.live.publishing import catch_up
from afscope.live.segments import list_segments, store_segment
from afscope.rules.file import parse_rules
from wearing import segment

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


def send(ward, body, judge, subject="ann"):
    stored = store_segment(ward, subject, Segment.model_validate_json(json.dumps(body)))
    record_verdict(ward, stored, verdict := judge(stored))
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
    assert (queue(ward), wearers(ward)["class"].tolist()) == ([90], ["normal"])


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
    judge = Judge(ward, "ecg", hold)
    moving = [True, True, False, *[True] * 6]
    verdicts = [send(ward, segment(number, "af", state), judge) for number, state in enumerate(moving)]
    assert [(verdict.rhythm, verdict.af) for verdict in verdicts] == [("af", False)] * 2 + [("af", True)] * 7
    assert (queue(ward, held=True), queue(ward)) == ([60], [210])
    held = load_alarm(ward, 1)
    assert (held.grounds["rule"], held.grounds["context"].startswith("Running · Upright")) == ("Running", True)
    catch_up(ward)
    assert explain_alarm(ward, held).sentence.startswith("Called AF")


def test_a_change_of_activity_counts_before_it_has_lasted(ward):
    rules = parse_rules(b'[[rule]]\naction = "hold"\nwhen.change = "activity_change"', "r.toml")
    judge = Judge(ward, "rr", rules)
    for number in range(3):
        send(ward, segment(number, "normal", False), judge)
    verdict = send(ward, segment(3, "af", True), judge)
    assert (verdict.rhythm, verdict.af) == ("af", False)


def test_rules_that_cannot_act_live_are_named_or_refused(ward):
    assert "does not act on live segments" in Judge(ward, "ecg", afscope.load_rules("context-and-diary")).warnings[0]
    with pytest.raises(afscope.AfscopeError, match="look back"):
        Judge(ward, "ecg", parse_rules(b"[episodes]\nmin_duration_s = 3600", "r.toml"))


def test_live_format_1_opens_whole(tmp_path):
    ward = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "live-1", tmp_path / "ward")
    assert [(row.rhythm, row.af) for row in list_segments(ward, "ann", 0, False)] == [("af", True)]
    assert queue(ward) == [30]
    assert catch_up(ward).analysed == ["ann"]
    assert afscope.Workspace(ward).ecg("ann").read(0, 9).tolist() == pytest.approx(segment(0, "af")["ecg_mv"][:9])
