"""Which calls a reader is asked about, how each is shown, and what is left after the answers."""

import pytest

from afscope.clinical.call_list import calls_to_review, strips_of_call
from factories import from_tables, write
from summary_helpers import HOUR, Summary, not_worn


def called(tmp_path, *spans, **tables):
    detections = "start_s,end_s\n" + "\n".join(f"{start},{end}" for start, end in spans)
    return from_tables(tmp_path, recordings=HOUR, detections=detections, **tables)


def waiting(summary, reader=None):
    return [(call.t0, call.t1) for call in calls_to_review(summary.study, summary.ranked, reader)]


def listed(summary):
    return [(call.kind, call.t0, call.t1) for call in summary.study.calls.itertuples()]


def test_doubtful_calls_come_first_and_each_reader_gets_what_they_have_not_answered(tmp_path):
    workspace = called(tmp_path, (100, 110), (600, 1500), (2000, 2150))
    rules = write(tmp_path / "rules.toml", "[episodes]\nmin_duration_s = 200")
    everything = [(2000, 2150), (600, 1500), (100, 110)]
    assert waiting(Summary(workspace, rules)) == everything
    workspace.episode_reviews.add([("a", 2000, 2150)], "Ann", confirmed=False)
    summary = Summary(workspace, rules)
    assert waiting(summary) == waiting(summary, "Ann") == everything[1:]
    assert sorted(waiting(summary, "Bo")) == sorted(everything)


def test_what_a_rule_set_aside_within_an_episode_is_not_asked_about_by_itself(tmp_path):
    context = "time_s,activity\n0,sedentary\n900,running\n960,sedentary\n3599,sedentary"
    rules = write(tmp_path / "rules.toml", '[[rule]]\naction = "veto"\nwhen.activity = "running"')
    summary = Summary(called(tmp_path, (600, 1500), context=context), rules)
    assert listed(summary) == [("AF", 600, 1500), ("set aside", 900, 960)]
    assert waiting(summary) == [(600, 1500)]


def test_clear_af_and_what_adjoins_it_is_never_answered_with_others(tmp_path):
    summary = Summary(called(tmp_path, (100, 110), (585, 595), (600, 700)))
    looks = {call.t0: call.look for call in calls_to_review(summary.study, summary.ranked)}
    assert looks == {100: "unexplained", 585: "", 600: ""}


def test_a_long_episode_is_shown_from_its_onset_through_each_quarter_to_its_end(tmp_path):
    summary = Summary(called(tmp_path, (600, 1400), (2000, 2012)))
    long, brief = (strips_of_call(summary.study, call) for call in calls_to_review(summary.study, summary.ranked))
    assert (long[0], long[-1], brief) == (("Onset", 595), ("End", 1395), [("The call", 2001)])
    assert [(start - 600) // 200 for _, start in long[1:-1]] == [0, 1, 2, 3]


def test_undo_takes_back_a_whole_answer_and_no_later_one(tmp_path):
    workspace = called(tmp_path, (100, 110), (200, 210), (300, 310))
    together = workspace.episode_reviews.add([("a", 100, 110), ("a", 200, 210)], "Ann", confirmed=False)
    workspace.episode_reviews.add([("a", 300, 310)], "Ann", confirmed=False)
    workspace.episode_reviews.undo(together)
    assert waiting(Summary(workspace)) == [(100, 110), (200, 210)]


@pytest.mark.parametrize("span", [(600.0002, 699.9998), (603, 696), (590, 712)])
def test_an_answer_whose_edges_miss_the_calls_leaves_no_sliver_and_takes_none(tmp_path, span):
    workspace = called(tmp_path, (600, 700), (710, 900))
    workspace.episode_reviews.add([("a", *span)], "Ann", confirmed=False)
    assert listed(Summary(workspace)) == [("rejected", 600, 700), ("AF", 710, 900)]


def test_an_answer_leaves_a_window_or_more_that_it_did_not_cover(tmp_path):
    workspace = called(tmp_path, (600, 700))
    workspace.episode_reviews.add([("a", 600, 690)], "Ann", confirmed=False)
    summary = Summary(workspace)
    assert (listed(summary), waiting(summary)) == ([("rejected", 600, 690), ("brief run", 690, 700)], [(690, 700)])


def test_no_brief_run_is_as_long_as_an_episode(tmp_path):
    summary = Summary(called(tmp_path, (590, 600), (620, 635), context=not_worn((600, 620))))
    assert listed(summary) == [("brief run", 590, 600), ("brief run", 620, 635)]
