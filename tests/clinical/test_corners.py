"""Cohorts, days, rules and readers where they meet, in cases small enough to work out on paper."""

import pandas as pd
import pytest

import afscope
from afscope.clinical.cohort_table import cohort_table
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.example_strips import representative_moments
from afscope.clinical.study import studies
from afscope.workspace.reviews import QueuedStrip
from factories import from_tables, write
from summary_helpers import HOUR, Told, not_worn

KINDS = ["af_s", "set_aside_s", "added_s", "rejected_s"]


def test_each_person_of_a_cohort_has_their_own_row(tmp_path):
    recordings = (
        "recording,subject,start,duration_s\n"
        "a,long,2025-03-10 00:00,259200\nb,long,2025-03-10 01:00,60\nc,night,2025-03-10 23:00,7200\nd,none,,90000"
    )
    calls = "recording,start_s,end_s\na,200000,202592\nd,0,10"
    context = not_worn((10, 1810), until=7200).assign(recording="c")
    workspace = from_tables(tmp_path, recordings=recordings, detections=calls, context=context)
    table = cohort_table(workspace, None, afscope.load_rules("none")).set_index("subject")
    assert table[["verdict", "days", "hours", "non_wear_h", "analysable_h", "af_burden"]].to_numpy().tolist() == [
        ["AF", 3, 72, 0, 72, pytest.approx(0.01)],
        ["no AF found", 2, 2, 0.5, 1.5, 0],
        ["no AF found", 2, 25, 0, 25, 0],
    ]
    days = afscope.daily_summary(workspace)
    assert days["af_s"].tolist() == [0, 0, 2592, 0, 0, 0, 0]
    assert days["brief_runs"].tolist() == [0, 0, 0, 0, 0, 1, 0]
    assert days["date"].tolist()[3:] == ["2025-03-10", "2025-03-11", "day 1", "day 2"]


def test_poor_days_are_named_and_then_counted(tmp_path):
    def told(days_off):
        recordings = f"recording,start,duration_s\na,2025-03-10 00:00,{12 * 86_400}"
        context = not_worn((10, days_off * 86_400), until=12 * 86_400)
        calls = "start_s,end_s\n0,5"
        return Told(from_tables(tmp_path / str(days_off), recordings=recordings, context=context, detections=calls))

    assert told(2).headline == "No AF was found in the readable time."
    assert told(2).caveats[2] == "Mon 10 Mar and Tue 11 Mar were mostly unreadable, so AF may have been missed."
    assert told(5).caveats[2] == "5 days were mostly unreadable, so AF may have been missed."


@pytest.fixture
def ruled(tmp_path):
    """One rule adds 300 s in bed, and one sets aside 200 s of a walk. The last 100 s of that call are off the body."""
    context = "time_s,activity\n0,lying\n1000,walking\n1400,not_worn\n1500,sedentary\n3599,sedentary"
    calls = "start_s,end_s,score\n100,400,0.4\n1200,1500,0.9"
    workspace = from_tables(tmp_path, recordings=HOUR, context=context, detections=calls)
    rules = write(
        tmp_path / "rules.toml",
        '[[rule]]\nname = "Bed"\naction = "shift"\nshift = -1\nwhen.activity = ["lying"]\n'
        '[[rule]]\nname = "Walk"\naction = "veto"\nwhen.activity = ["walking", "not_worn"]',
    )
    return workspace, rules


def test_what_rules_added_and_set_aside_is_possible_af_and_not_in_the_burden(ruled):
    told = Told(*ruled)
    assert told.headline == (
        "Possible AF: 5 min that only a rule made AF, and the detector did not"
        " and 3 min 20 s that the detector called AF and the rules set aside."
    )
    assert told.days.loc[0, KINDS].tolist() == [0, 200, 300, 0]
    assert told.ranked["rule"].tolist() == ["Walk", "Bed"]
    row = cohort_table(ruled[0], None, afscope.load_rules(ruled[1])).iloc[0]
    assert row[["verdict", "af_burden"]].tolist() == ["possible AF", 0]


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
    assert Told(*ruled).days.loc[0, KINDS].tolist() == seconds


def test_af_that_only_a_reader_saw_needs_readable_time_that_was_not_rejected(tmp_path):
    workspace = from_tables(
        tmp_path, recordings=HOUR, context=not_worn((2000, 2100)), detections="start_s,end_s\n600,700"
    )
    for start_s in (1000, 2000, 3000):
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "random"), "A reader", "af")
    workspace.episode_reviews.add([("a", 3000, 3010)], "A reader", confirmed=False)
    workspace.episode_reviews.add([("a", 1500, 1520)], "A reader", confirmed=True)
    assert Told(workspace).caveats[2:4] == [
        "Not counted as AF: 30 s in which only a reader saw AF.",
        "Reviewed by A reader: 30 s of calls confirmed and 3 strips labelled.",
    ]


def test_a_later_decision_replaces_the_same_readers_and_a_confirmed_brief_run_stays_possible(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n600,620")
    for confirmed in (False, True):
        workspace.episode_reviews.add([("a", 600, 620)], "A reader", confirmed=confirmed)
    told = Told(workspace)
    assert told.headline == "Possible AF: 20 s in which a reader saw AF, outside any episode of 30 s."
    assert told.study.calls["review"].tolist() == ["confirmed"]


def test_the_rhythm_at_a_symptom_looks_30_s_each_way_and_says_why_there_is_none(tmp_path):
    clocks = ["00:09:20", "00:09:40", "00:12:00", "00:12:20", "00:34:00", "01:30:00"]
    diary = pd.DataFrame({"time": [f"2025-03-10 {clock}" for clock in clocks], "kind": "symptom", "value": "Dizzy"})
    recordings = f"{HOUR}\nb,S2,2025-03-10 00:00,60"
    workspace = from_tables(
        tmp_path,
        recordings=recordings,
        context=not_worn((2000, 2100)).assign(recording="a"),
        detections="recording,start_s,end_s\na,600,700",
        diary=diary.assign(subject="S1"),
    )
    told = Told(workspace)
    assert told.rhythms == ["No AF", "AF", "AF", "No AF", "Not worn", "Not recorded"]
    assert diary_entries(told.calls.cohort, list(studies(told.calls))[1]).empty


def test_an_episode_belongs_to_the_day_it_starts_and_continues_on_the_next(tmp_path):
    recordings = "recording,start,duration_s\na,2025-03-09 23:00,180000"
    told = Told(from_tables(tmp_path, recordings=recordings, detections="start_s,end_s\n89000,91000\n9000,9100"))
    assert told.days[["af_s", "episodes", "longest_episode_s", "continued"]].to_numpy().tolist() == [
        [0, 0, 0, False],
        [1100, 2, 2000, False],
        [1000, 0, 0, True],
        [0, 0, 0, False],
    ]
    assert told.headline == (
        "AF was found on 2 of 4 days: 35 min, or 1.2 % of the readable time."
        " The longest episode lasted 33 min, from Mon 10 Mar, 23:43:20."
    )


def test_each_day_of_the_second_person_has_its_own_figures_and_verdict(tmp_path):
    recordings = "recording,subject,start,duration_s\na,S1,2025-03-10 00:00,600\nb,S2,2025-03-10 00:00,259200"
    calls = "recording,start_s,end_s\na,0,10\nb,1000,1100\nb,2000,2764\nb,200000,200020"
    context = not_worn((86_400, 160_000), until=259_200).assign(recording="b")
    workspace = from_tables(tmp_path, recordings=recordings, detections=calls, context=context)
    days = afscope.daily_summary(workspace)[1:]
    assert days[["verdict", "af_burden", "episodes", "longest_episode_s", "brief_runs"]].to_numpy().tolist() == [
        ["AF", 0.01, 2, 764, 0],
        ["mostly unreadable", 0, 0, 0, 0],
        ["no AF found", 0, 0, 0, 1],
    ]
    assert (
        days[["subject_verdict", "not_analysed_s", "continued", "detector"]].to_numpy().tolist()
        == [["AF", 0, False, "mine"]] * 3
    )
    spells = afscope.export_table(workspace, "spells")
    assert spells[["start_s", "length_s"]].to_numpy().tolist() == [[0, 10], [1000, 100], [2000, 764], [200_000, 20]]


def test_the_onset_shown_is_that_of_the_longest_episode_and_not_one_after_a_brief_run(tmp_path):
    def strips(name, calls):
        told = Told(from_tables(tmp_path / name, recordings=HOUR, detections=f"start_s,end_s\n{calls}"))
        return [
            (moment.title.split(" (")[0], moment.time_s) for moment in representative_moments(told.study, told.ranked)
        ]

    assert strips("plain", "603,900\n2000,2100")[0] == ("Onset of the longest episode", 598)
    assert strips("after a run", "585,590\n603,900")[0][0] == "Within the longest episode"


def test_strips_confirm_an_episode_outweigh_its_rejection_and_leave_disputes_alone(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n600,640\n900,920")
    for start_s, label in ((600, "normal"), (610, "normal"), (620, "af"), (900, "af")):
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "doubtful"), "First reader", label)
    assert Told(workspace).study.calls["verdict"].tolist() == ["AF", "possible AF"]
    workspace.episode_reviews.add([("a", 900, 920)], "Second reader", confirmed=False)
    assert Told(workspace).study.calls[["kind", "verdict", "review"]].to_numpy().tolist() == [
        ["AF", "AF", "confirmed"],
        ["brief run", "", "disputed"],
    ]


def test_a_gap_that_the_rules_bridge_is_part_of_the_episode(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n600,640\n650,700")
    told = Told(workspace, write(tmp_path / "rules.toml", "[episodes]\nbridge_gap_s = 10"))
    assert told.days.loc[0, KINDS].tolist() == [100, 0, 0, 0]


def test_half_of_a_strip_decides_all_of_it_but_not_from_a_minute_on(tmp_path):
    recordings = "recording,duration_s\na,40\nb,40\nc,60"
    calls = "recording,start_s,end_s\na,0,20\nb,0,19\nc,0,40"
    days = afscope.daily_summary(from_tables(tmp_path, recordings=recordings, detections=calls))
    assert days[["af_s", "brief_run_s"]].to_numpy().tolist() == [[40, 0], [0, 0], [40, 0]]
