"""What makes one episode: the gaps that it bridges, the strips that are judged whole, and midnight."""

import numpy as np
import pytest

import afscope
from afscope.clinical import example_strips
from afscope.clinical.verdicts import join_episodes
from afscope.core.intervals import Intervals
from afscope.report import summary_tables
from factories import from_tables, write
from summary_helpers import (
    HOUR,
    KINDS,
    NOISE,
    Summary,
    blank,
    call,
    listing,
    not_worn,
    rows,
    with_beats,
)


def test_dropouts_do_not_cut_an_episode(tmp_path):
    context = not_worn(*((start, start + 20) for start in range(760, 2300, 160)))
    summary = Summary(from_tables(tmp_path, detections="start_s,end_s\n600,2400", recordings=HOUR, context=context))
    assert summary.days.loc[0, ["episodes", "longest_episode_s", "af_s"]].tolist() == [1, 1800, 1600]
    assert summary_tables.calls_table(summary.study, summary.ranked).iloc[0].tolist() == [
        "Mon 10 Mar, 00:10:00",
        "30 min",
        "AF",
        "27 min of it seen",
    ]


@pytest.mark.parametrize(
    ("af", "gap_seen_s", "falters", "episodes"),
    [
        ([(0, 10), (130, 140)], 0, False, 1),
        ([(0, 10), (131, 141)], 0, False, 2),
        ([(0, 100), (300, 400)], 0, False, 1),
        ([(0, 100), (301, 401)], 0, False, 2),
        ([(0, 1000), (1200, 1229)], 0, False, 2),
        ([(0, 1000), (1200, 1230)], 0, False, 1),
        ([(0, 9000), (12_600, 20_000)], 0, False, 1),
        ([(0, 9000), (12_601, 20_000)], 0, False, 2),
        ([(0, 100), (160, 200)], 10, False, 2),
        ([(0, 100), (160, 200)], 20, True, 1),
        ([(0, 100), (160, 200)], 21, True, 2),
        ([(0, 100), (110, 200)], 10, True, 2),
    ],
)
def test_which_gaps_an_episode_continues_across(af, gap_seen_s, falters, episodes):
    time = Intervals(*np.transpose(af))
    readable = time | Intervals([af[0][1]], [af[0][1] + gap_seen_s])
    assert len(join_episodes(time, readable, Intervals(), Intervals([0], [1e6 * falters]))) == episodes


def test_undated_recordings_are_not_joined_and_a_strip_is_judged_whole(tmp_path):
    recordings = "recording,subject,duration_s\na,S1,10\nb,S1,10\nc,S1,59\nd,S1,60"
    summary = Summary(
        from_tables(
            tmp_path, detections="recording,start_s,end_s\na,0,10\nb,0,5\nc,0,29\nd,0,29", recordings=recordings
        )
    )
    assert summary.study.calls[["seen_s", "kind"]].to_numpy().tolist() == [[10, "AF"], [10, "AF"], [29, "brief run"]]


def test_af_from_end_to_end_reads_as_continuous(tmp_path):
    recordings = "recording,subject,start,duration_s\na,S1,2025-03-10 22:00,7000\nb,S1,2025-03-11 00:00,3600"
    summary = Summary(
        from_tables(tmp_path, detections="recording,start_s,end_s\na,0,7000\nb,0,3600", recordings=recordings)
    )
    assert summary.headline == "AF was found throughout the readable time: 2 h 57 min, as one continuous episode."
    assert summary.rows[["Result", "Episodes", "Longest"]].to_numpy().tolist() == [
        ["AF", "1", "3 h"],
        ["AF", "1 continued", "–"],
    ]
    assert [
        moment.title.split(" (")[0] for moment in example_strips.representative_moments(summary.study, summary.ranked)
    ] == ["Within the longest episode"]


def test_a_veto_does_not_cut_an_episode_in_two(tmp_path):
    context = "time_s,activity\n0,sedentary\n900,running\n960,sedentary\n3599,sedentary"
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,1200", recordings=HOUR, context=context)
    rules = write(tmp_path / "rules.toml", '[[rule]]\nname = "No runs"\naction = "veto"\nwhen.activity = "running"')
    day = Summary(workspace, rules).days.iloc[0]
    assert day[["episodes", "longest_episode_s", "af_s", "set_aside_s"]].tolist() == [1, 600, 540, 60]


def test_an_episode_belongs_to_the_day_it_starts_and_continues_on_the_next(tmp_path):
    recordings = "recording,start,duration_s\na,2025-03-09 23:00,180000"
    summary = Summary(from_tables(tmp_path, recordings=recordings, detections="start_s,end_s\n89000,91000\n9000,9100"))
    assert summary.days[["af_s", "episodes", "longest_episode_s", "continued"]].to_numpy().tolist() == [
        [0, 0, 0, False],
        [1100, 2, 2000, False],
        [1000, 0, 0, True],
        [0, 0, 0, False],
    ]
    assert summary.headline == (
        "AF was found on 2 of 4 days: 35 min, or 1.2 % of the readable time."
        " The longest episode lasted 33 min, from Mon 10 Mar, 23:43:20."
    )


def test_a_gap_that_the_rules_bridge_is_part_of_the_episode(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n600,640\n650,700")
    summary = Summary(workspace, write(tmp_path / "rules.toml", "[episodes]\nbridge_gap_s = 10"))
    assert summary.days.loc[0, KINDS].tolist() == [100, 0, 0, 0]


def test_half_of_a_strip_decides_all_of_it_but_not_from_a_minute_on(tmp_path):
    recordings = "recording,duration_s\na,40\nb,40\nc,60"
    calls = "recording,start_s,end_s\na,0,20\nb,0,19\nc,0,40"
    days = afscope.daily_summary(from_tables(tmp_path, recordings=recordings, detections=calls))
    assert days[["af_s", "brief_run_s"]].to_numpy().tolist() == [[40, 0], [0, 0], [40, 0]]


def test_only_the_readable_part_of_a_strip_is_af(tmp_path):
    workspace = blank(tmp_path, listing(("a", "10 08:00", 50)))
    summary = Summary(with_beats(workspace, (0, 20, call(0.95)), (40, 50, NOISE)))
    assert rows(summary.days, "analysable_s", "af_s", "af_burden") == [[40, 40, 1]]
