"""What readers' decisions and labels do to a summary, alone and where they disagree."""

import pytest

import afscope
from afscope.workspace.reviews import QueuedStrip
from factories import from_tables, write
from summary_helpers import (
    BY_RR,
    HOUR,
    KINDS,
    NEEDS_ECG,
    WALKING,
    Summary,
    call,
    not_worn,
    rows,
    with_beats,
)


def test_a_reader_confirms_rejects_and_undoes(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,1200\n1800,1860", recordings=HOUR)
    decisions = workspace.episode_reviews
    decisions.add([("a", 600, 1200)], "First reader", confirmed=False)
    decisions.add([("a", 1800, 1860)], "First reader", confirmed=True)
    summary = Summary(workspace)
    assert summary.days["af_s"][0] == 60
    assert summary.caveats[1:3] == [
        "Reviewed by First reader: 60 s of calls confirmed and 10 min of calls rejected.",
        "What was rejected is left out of the figures.",
    ]
    assert summary.caveats[1] in afscope.write_report(workspace, tmp_path / "r.html").path.read_text()
    second = decisions.add([("a", 600, 1200)], "Second reader", confirmed=True)
    assert Summary(workspace).study.calls["review"].tolist() == ["disputed", "confirmed"]
    decisions.undo(second)
    decisions.add([("a", 1800, 1860)], "First reader", confirmed=False)
    assert Summary(workspace).headline == "No AF was found."
    assert afscope.evaluate(workspace).counts.false_positive_s == 660


def test_a_reader_takes_back_what_a_rule_set_aside(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,700", recordings=HOUR)
    rules = write(tmp_path / "rules.toml", "[episodes]\nmin_duration_s = 200")
    assert Summary(workspace, rules).caveats[1] == "Not counted as AF: 100 s that the rules set aside."
    workspace.episode_reviews.add([("a", 600, 700)], "A reader", confirmed=True)
    assert Summary(workspace, rules).days.loc[0, ["verdict", "af_s", "set_aside_s"]].tolist() == ["AF", 100, 0]


def test_one_strip_does_not_reject_a_long_episode_but_half_of_them_do(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,640", recordings=HOUR)

    def after(start_s, label):
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "doubtful"), "A reader", label)
        return Summary(workspace)

    assert after(600, "normal").study.verdict == "AF"
    assert after(610, "noise").study.verdict == "no AF found"
    assert after(2000, "af").headline == "Possible AF: 10 s in which a reader saw AF, outside any episode of 30 s."


def test_a_rejection_is_disputed_by_another_reader_who_saw_af(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,1200", recordings=HOUR)
    workspace.reviews.add(QueuedStrip("a", 700, 710, "doubtful"), "First reader", "af")
    workspace.episode_reviews.add([("a", 600, 1200)], "Second reader", confirmed=False)
    assert Summary(workspace).study.calls[["verdict", "review"]].to_numpy().tolist() == [["AF", "disputed"]]


@pytest.mark.parametrize(
    ("span", "confirmed", "seconds"),
    [
        ((100, 400), True, [300, 200, 0, 0]),
        ((100, 400), False, [0, 200, 0, 300]),
        ((1200, 1400), False, [0, 0, 300, 200]),
    ],
)
def test_a_readers_decision_moves_ruled_time_and_counts_it_once(ruled, span, confirmed, seconds):
    ruled[0].episode_reviews.add([("a", *span)], "A reader", confirmed=confirmed)
    assert Summary(*ruled).days.loc[0, KINDS].tolist() == seconds


def test_af_that_only_a_reader_saw_needs_readable_time_that_was_not_rejected(tmp_path):
    workspace = from_tables(
        tmp_path, recordings=HOUR, context=not_worn((2000, 2100)), detections="start_s,end_s\n600,700"
    )
    for start_s in (1000, 2000, 3000):
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "random"), "A reader", "af")
    workspace.episode_reviews.add([("a", 3000, 3010)], "A reader", confirmed=False)
    workspace.episode_reviews.add([("a", 1500, 1520)], "A reader", confirmed=True)
    assert Summary(workspace).caveats[2:4] == [
        "Not counted as AF: 30 s in which only a reader saw AF.",
        "Reviewed by A reader: 30 s of calls confirmed and 3 strips labelled.",
    ]


def test_a_later_decision_replaces_the_same_readers_and_a_confirmed_brief_run_stays_possible(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n600,620")
    for confirmed in (False, True):
        workspace.episode_reviews.add([("a", 600, 620)], "A reader", confirmed=confirmed)
    summary = Summary(workspace)
    assert summary.headline == "Possible AF: 20 s in which a reader saw AF, outside any episode of 30 s."
    assert summary.study.calls["review"].tolist() == ["confirmed"]


def test_strips_confirm_an_episode_outweigh_its_rejection_and_leave_disputes_alone(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n600,640\n900,920")
    for start_s, label in ((600, "normal"), (610, "normal"), (620, "af"), (900, "af")):
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "doubtful"), "First reader", label)
    assert Summary(workspace).study.calls["verdict"].tolist() == ["AF", "possible AF"]
    workspace.episode_reviews.add([("a", 900, 920)], "Second reader", confirmed=False)
    assert Summary(workspace).study.calls[["kind", "verdict", "review"]].to_numpy().tolist() == [
        ["AF", "AF", "confirmed"],
        ["brief run", "", "disputed"],
    ]


def test_confirming_lifts_the_call_for_an_ecg_only_where_the_reader_had_one(workspace):
    def last_caveat(channel):
        return Summary(with_beats(workspace, (200, 500, call(0.95)), channel=channel)).caveats[-1]

    assert last_caveat("MLII") == NEEDS_ECG
    workspace.episode_reviews.add([("a", 200, 500)], "A reader", confirmed=True)
    assert [last_caveat("MLII"), last_caveat("")] == [BY_RR, NEEDS_ECG]


def test_where_readers_disagree_a_weak_episode_stays_possible_af(workspace):
    workspace.episode_reviews.add([("a", 200, 260)], "Ann", confirmed=True)
    workspace.episode_reviews.add([("a", 200, 260)], "Bo", confirmed=False)
    workspace.reviews.add(QueuedStrip("a", 210, 220, "doubtful"), "Ann", "af")
    summary = Summary(with_beats(workspace, (200, 260, call(0.6))))
    assert [summary.headline, *summary.caveats[1:]] == [
        "Possible AF: 1 episode (60 s) with too little evidence to call AF.",
        "Reviewed by Ann and Bo: 60 s of calls on which readers disagree and 1 strip labelled.",
        BY_RR,
        NEEDS_ECG,
    ]


def test_strips_judge_the_whole_episode_across_a_veto_and_do_not_confirm_what_was_set_aside(workspace, rules):
    """Other labels lie on 20 s of the first episode's 60 s, and on 20 s of the second's 40 s and the third's."""
    labels = dict.fromkeys((100, 110, 500, 510, 700, 710), "normal") | {720: "af", 1010: "af"}
    for start_s, label in labels.items():
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "doubtful"), "A reader", label)
    patches = [(start_s, end_s, call(0.6)) for start_s, end_s in ((100, 190), (500, 540), (700, 740), (1000, 1040))]
    summary = Summary(with_beats(workspace, *patches, (120, 150, WALKING), (1000, 1040, WALKING)), rules)
    assert rows(summary.study.calls, "t0", "seen_s", "kind", "review") == [
        [100, 60, "possible AF", ""],
        [120, 30, "set aside", ""],
        [500, 40, "rejected", "rejected"],
        [700, 40, "AF", "confirmed"],
        [1000, 40, "set aside", ""],
        [1010, 10, "seen by a reader", "confirmed"],
    ]
