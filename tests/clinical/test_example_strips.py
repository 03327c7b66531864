"""Which strips a summary shows, and in what order it lists the calls."""

import pytest

from afscope.clinical.example_strips import representative_moments
from factories import from_tables
from summary_helpers import (
    ARTEFACT,
    HOUR,
    LYING,
    NOISE,
    PREMATURE,
    WALKING,
    Summary,
    call,
    rows,
    strips,
    with_beats,
)


def test_the_onset_shown_is_that_of_the_longest_episode_and_not_one_after_a_brief_run(tmp_path):
    def strips(name, calls):
        summary = Summary(from_tables(tmp_path / name, recordings=HOUR, detections=f"start_s,end_s\n{calls}"))
        return [
            (moment.title.split(" (")[0], moment.time_s)
            for moment in representative_moments(summary.study, summary.ranked)
        ]

    assert strips("plain", "603,900\n2000,2100")[0] == ("Onset of the longest episode", 598)
    assert strips("after a run", "585,590\n603,900")[0][0] == "Within the longest episode"


def test_three_strips_of_possible_af_are_shown_and_looking_like_af_counts_double(hour):
    """The sums of the scores, doubled where they look like AF, are 4.8, 5.7, 7.2 and 3.6."""
    patches = [(100, 140, call(0.6)), (300, 360, call(0.95, PREMATURE)), (500, 560, call(0.6)), (700, 730, call(0.6))]
    assert [title for title, _ in strips(Summary(with_beats(hour, *patches)))] == [
        "Possible AF 1, 60 s",
        "Possible AF 2, 60 s, likely premature beats",
        "Possible AF 3, 40 s",
        "Typical rhythm",
    ]


def test_a_call_is_ranked_by_the_windows_whose_middles_it_holds(tmp_path):
    """Each holds four, and their scores sum to 3.2, 2.8 and 3."""
    calls = "start_s,end_s,score\n104,138,0.8\n300,320,0.8\n320,340,0.6\n500,520,0.5\n520,540,1"
    assert Summary(from_tables(tmp_path, recordings=HOUR, detections=calls)).ranked["t0"].tolist() == [104, 500, 300]


def test_spells_without_a_verdict_are_listed_by_kind_each_with_its_rule(hour, rules):
    patches = [(100, 110, call(0.4, LYING)), (300, 310, call(0.99, WALKING)), (500, 520, call(0.99))]
    summary = Summary(with_beats(hour, *patches, (700, 730, call(0.6, ARTEFACT))), rules)
    assert rows(summary.ranked, "kind", "rule") == [
        ["unlikely", ""],
        ["brief run", ""],
        ["set aside", "Walk"],
        ["added", "Bed"],
    ]


@pytest.mark.parametrize(
    ("before", "first"),
    [
        ((160, 170, ARTEFACT), "Onset of the longest episode, to about 10 s"),
        ((170, 180, NOISE), "Within the longest episode"),
        ((180, 200, call(0.95, WALKING)), "Within the longest episode"),
    ],
)
def test_an_onset_needs_20_clean_seconds_before_it_that_were_not_called_af(hour, rules, before, first):
    summary = Summary(with_beats(hour, before, (200, 500, call(0.95)), (2000, 2150, call(0.95))), rules)
    title, time_s = strips(summary)[0]
    assert title == first
    assert 195 <= time_s < 500


def test_the_strip_of_a_poor_episode_is_not_taken_from_its_gap(hour):
    patches = [(200, 500, call(0.92, {"quality": 0.5})), (250, 280, call(0.99)), (400, 420, NOISE)]
    assert strips(Summary(with_beats(hour, *patches)))[0] == ("Within the longest episode", 260)
