"""The evidence that each verdict takes, and what rules and mimics do to it."""

import numpy as np
import pytest

import afscope
from afscope.clinical.cohort_table import cohort_headline, cohort_table
from afscope.clinical.verdicts import Evidence, overall_verdict
from afscope.core.intervals import Intervals
from afscope.workspace.columns import LOOKS_LIKE, USUAL_STEP
from factories import write
from summary_helpers import (
    ARTEFACT,
    KINDS,
    NOISE,
    PREMATURE,
    SINUS,
    WALKING,
    Summary,
    call,
    case,
    rows,
    with_beats,
)


@pytest.mark.parametrize(
    ("facts", "verdict"),
    [
        ((True, True, 100, 1, 1), "AF"),
        ((False, True, 100, 1, 1), "possible AF"),
        ((False, False, 100, 49, 49), "not analysed"),
        ((False, False, 100, 50, 49), "mostly unreadable"),
        ((False, False, 100, 50, 50), "no AF found"),
    ],
)
def test_the_order_of_verdicts(facts, verdict):
    assert overall_verdict(*facts) == verdict


@pytest.mark.parametrize(
    ("seen_s", "like_af_s", "strong_s", "verdict", "if_ruled"),
    [
        (300, 300, 120, "AF", "possible AF"),
        (300, 300, 110, "possible AF", "possible AF"),
        (300, 30, 0, "possible AF", "possible AF"),
        (300, 20, 0, "", ""),
        (360, 0, 0, "possible AF", "possible AF"),
        (120, 120, 0, "possible AF", "possible AF"),
        (110, 110, 110, "possible AF", ""),
    ],
)
def test_af_needs_sustained_strong_evidence(seen_s, like_af_s, strong_s, verdict, if_ruled):
    evidence = Evidence(Intervals([0], [strong_s]), Intervals([0], [like_af_s]), {120: Intervals([0], [1000])})
    episode = Intervals([0], [seen_s])
    assert (evidence.judge_episodes(episode, episode)[0], evidence.judge_ruled(episode, episode)[0]) == (
        verdict,
        if_ruled,
    )


def test_a_symptom_does_not_make_its_own_af(data, tmp_path):
    summary = case(data, tmp_path, "symptom-makes-af", "context-and-diary")
    assert summary.headline == "Possible AF: 30 min that only a rule made AF, and the detector did not."
    assert (summary.rhythms, summary.days["af_s"][0]) == (["No AF"], 0)
    assert summary.rows["Result"].tolist() == ["Possible AF (30 min added by a rule)"]
    assert summary.ranked["rule"].tolist() == ["More sensitive after a symptom"]
    assert Summary(summary.workspace, "default").headline == "No AF was found."


def test_long_af_that_a_rule_set_aside_is_possible_af(data, tmp_path):
    summary = case(data, tmp_path, "held-af-reads-no-af", "context")
    assert summary.headline == "Possible AF: 2 h that the detector called AF and the rules set aside."
    assert summary.rows["Result"].tolist() == ["Possible AF (2 h set aside)"]
    assert summary.ranked[["t0", "t1", "rule"]].to_numpy().tolist() == [
        [36_000, 43_200, "Hold onsets around a context change"]
    ]


def test_blips_make_no_af_days(data, tmp_path):
    summary = case(data, tmp_path, "blips-are-af-days")
    assert summary.headline.startswith(
        "AF was found on 1 of 7 days: 40 s, or <0.1 % of the readable time. The episode lasted 40 s"
    )
    assert summary.days["verdict"].tolist() == ["AF", *["no AF found"] * 6]
    assert set(summary.days["subject_verdict"]) == {"AF"}
    assert "Not counted as AF: 6 brief runs under 30 s." in summary.caveats
    assert summary.rhythms == ["A brief run, under 30 s"]


def test_each_recording_has_its_best_detector_and_not_run_is_not_unreadable(record, tmp_path):
    chaos = np.random.default_rng(0).gamma(9, 0.06, 500) + 0.25
    write(record.parent / "strap.rr", "\n".join(f"{interval:.3f}" for interval in chaos))
    workspace = afscope.analyze(record.parent, out=tmp_path / "ws").workspace
    days = afscope.daily_summary(workspace).set_index("subject")
    assert days["detector"].to_dict() == {"strap": "rr", "toy": "ecg"}
    assert days.loc["strap", "verdict"] == "AF"
    assert Summary(workspace).caveats[-3:-1] == [
        "Judged by the Interval detector from the intervals between beats.",
        "Intervals alone cannot prove AF: an ECG must confirm it.",
    ]
    assert Summary(workspace, detector="ecg").headline == "Not analysed: the detector did not run on this recording."
    episodes = afscope.export_table(workspace, "episodes")
    assert episodes.loc[episodes["recording"] == "strap", "detector"].tolist() == ["rr"]
    calls = afscope.export_table(workspace, "spells").query("recording == 'strap'")
    assert calls[["start_s", "kind", "detector"]].to_numpy().tolist() == [[0, "AF", "rr"]]
    assert cohort_headline(cohort_table(workspace, "ecg", afscope.load_rules("none"))) == (
        "AF was found in 0 of 2 people; 1 has none found and 1 was not analysed."
    )


def test_what_rules_added_and_set_aside_is_possible_af_and_not_in_the_burden(ruled):
    summary = Summary(*ruled)
    assert summary.headline == (
        "Possible AF: 5 min that only a rule made AF, and the detector did not"
        " and 3 min 20 s that the detector called AF and the rules set aside."
    )
    assert summary.days.loc[0, KINDS].tolist() == [0, 200, 300, 0]
    assert summary.ranked["rule"].tolist() == ["Walk", "Bed"]
    row = cohort_table(ruled[0], None, afscope.load_rules(ruled[1])).iloc[0]
    assert row[["verdict", "af_burden"]].tolist() == ["possible AF", 0]


def test_a_call_has_a_cause_if_half_of_it_looks_like_a_mimic_and_it_is_not_af(hour):
    patches = [(100, 200, call(0.6)), (100, 150, PREMATURE), (300, 400, call(0.6)), (300, 340, PREMATURE)]
    summary = Summary(with_beats(hour, *patches, (600, 800, call(0.95, PREMATURE)), ran=("ecg",)))
    assert rows(summary.study.calls, "verdict", "cause") == [
        ["possible AF", "premature_beats"],
        ["possible AF", ""],
        ["AF", ""],
    ]
    assert summary.caveats[1] == "The figures include 2 weaker episodes of possible AF (3 min 20 s)."


def test_small_steps_between_premature_beats_do_not_explain_a_sure_call_away(hour):
    summary = Summary(with_beats(hour, (100, 200, call(0.95, PREMATURE | {USUAL_STEP: 0.02}))))
    assert summary.headline == (
        "Possible AF: 1 episode (100 s) with too little evidence to call AF. Most of it looks like premature beats."
    )


def test_no_mimic_explains_away_a_recording_that_is_half_called_af(three_days):
    summary = Summary(with_beats(three_days, ("b", 0, 290, call(0.6, SINUS)), ("c", 0, 200, call(0.6, SINUS))))
    assert rows(summary.study.calls, "seen_s", "kind") == [[290, "unlikely"], [200, "possible AF"]]


def test_what_an_episode_bridges_is_no_evidence_for_it(hour, rules):
    patches = [(100, 340, call(0.6)), (160, 280, call(0.95, WALKING))]
    patches += [(1000, 1120, call(0.6, ARTEFACT)), (1040, 1080, NOISE | {LOOKS_LIKE: "unexplained"})]
    assert rows(Summary(with_beats(hour, *patches), rules).study.calls, "t0", "t1", "seen_s", "kind") == [
        [100, 340, 120, "possible AF"],
        [160, 280, 120, "set aside"],
        [1000, 1120, 80, "unlikely"],
    ]
