"""Whole sentences, figures and strips, from windows whose scores, rates and looks are set in each test."""

import json
import shutil
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.clinical.cohort_table import cohort_table
from afscope.clinical.diary_rhythm import diary_by_day, diary_entries
from afscope.clinical.example_strips import representative_moments
from afscope.workspace.columns import LOOKS_LIKE, USUAL_STEP
from afscope.workspace.reviews import QueuedStrip
from factories import from_tables, write
from summary_helpers import HOUR, Told

SCORE, RATE = "score", "heart_rate_bpm"
STEADY = {SCORE: 0.01, RATE: 60.0, "quality": 1.0, "readable": True, LOOKS_LIKE: "unexplained", USUAL_STEP: 0.2}
NOISE = {SCORE: np.nan, "readable": False}
ARTEFACT, PREMATURE, SINUS = ({LOOKS_LIKE: look} for look in ("artefact", "premature_beats", "sinus_arrhythmia"))
OFF_BODY, WALKING, LYING = ({"activity": activity} for activity in ("not_worn", "walking", "lying"))
BY_RR = "Judged by the Interval detector from the intervals between beats."
NEEDS_ECG = "Intervals alone cannot prove AF: an ECG must confirm it."


def call(score, more=()):
    return {SCORE: score, **dict(more)}


def listing(*rows):
    """One subject's recordings, each as its name, its start in March 2025 and its length."""
    return "recording,subject,start,duration_s\n" + "\n".join(f"{n},S1,2025-03-{at},{s}" for n, at, s in rows)


@cache
def loaded(path):
    return afscope.Workspace(path).load()


def with_beats(workspace, *patches, ran=("rr",), **facts):
    """The workspace as if it held a clean 60 bpm, but for each patch of `[recording,] start_s, end_s, columns`.

    `ran` has each recording's detector, or "" for none, and `facts` are columns of the recordings.
    """
    cohort, facts = loaded(workspace.path), {"sensor": "ecg"} | facts
    windows = cohort.windows.assign(**STEADY, activity="sedentary")
    for *name, start_s, end_s, columns in patches:
        inside = windows["start_s"].between(start_s, end_s, "left") & windows["recording"].isin(name or ["a"])
        for column, value in columns.items():
            windows.loc[inside, column] = value
    judges, names = np.resize(ran, len(cohort.recordings)), tuple(dict.fromkeys(filter(None, ran)))
    scores = windows.pop(SCORE)
    for name in names:
        windows[f"score:{name}"] = scores.where(judges[cohort.recording_index] == name)
    listed = [json.dumps([judge] if judge else []) for judge in judges]
    cohort = replace(
        cohort,
        windows=windows.astype({"activity": "category"}),
        recordings=cohort.recordings.assign(detectors=listed, beats=1000, **facts),
        detections=cohort.detections[:0],
        detectors=names,
        _memo={},
    )
    reviews = {"reviews": workspace.reviews, "episode_reviews": workspace.episode_reviews}
    return SimpleNamespace(load=lambda: cohort, batches=lambda: [cohort], **reviews)


def blank(folder, recordings=HOUR, **tables):
    return from_tables(folder, recordings=recordings, detections="recording,start_s,end_s\na,0,1", **tables)


def strips(told):
    return [(moment.title.split(" (")[0], moment.time_s) for moment in representative_moments(told.study, told.ranked)]


def rows(table, *columns):
    return table[list(columns)].to_numpy().tolist()


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    return blank(tmp_path_factory.mktemp("hour"))


@pytest.fixture
def workspace(hour, tmp_path):
    """A copy of the hour, for readers to review."""
    return afscope.Workspace(shutil.copytree(hour.path, tmp_path / "ws"))


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    return write(
        tmp_path_factory.mktemp("rules") / "rules.toml",
        '[[rule]]\nname = "Bed"\naction = "shift"\nshift = -1\nwhen.activity = ["lying", "not_worn"]\n'
        '[[rule]]\nname = "Walk"\naction = "veto"\nwhen.activity = ["walking"]',
    )


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    """1,000 s a day, and on the second day they are two files, of 600 s and 400 s."""
    files = [("a", "10 08:00", 1000), ("b", "11 08:00", 600), ("c", "11 12:00", 400), ("d", "12 08:00", 1000)]
    clocks = ["10 08:01:45", "10 08:05:05", "11 12:01:00", "12 08:01:00"]
    diary = pd.DataFrame({"time": [f"2025-03-{clock}" for clock in clocks], "kind": "symptom", "value": "Dizzy"})
    return blank(tmp_path_factory.mktemp("days"), listing(*files), diary=diary)


def test_each_day_has_its_own_heart_rates_and_detectors(three_days):
    rates = [("a", 0, 1000, {RATE: 50}), ("d", 0, 1000, {RATE: 70}), ("d", 100, 400, call(0.95, {RATE: 120}))]
    told = Told(with_beats(three_days, *rates, ran=("ecg", "rr", "gru", "rr")))
    assert rows(told.days, "non_af_min_bpm", "non_af_max_bpm", "detector") == [
        [50, 50, "ecg"],
        [60, 60, "rr, gru"],
        [70, 70, "rr"],
    ]
    assert told.days["af_mean_bpm"].fillna(0).tolist() == [0, 0, 120]
    assert told.headline == (
        "AF was found on 1 of 3 days: 5 min, or 10.0 % of the readable time."
        " The episode lasted 5 min, from Wed 12 Mar, 08:01:40."
    )
    assert told.study.day_clock.text(3600) == "01:00:00"


def test_a_recording_across_midnight_names_its_detector_on_both_days(tmp_path):
    workspace = blank(tmp_path, listing(("a", "10 23:55", 600), ("b", "11 08:00", 600)))
    assert Told(with_beats(workspace, ran=("ecg", "rr"))).days["detector"].tolist() == ["ecg", "ecg, rr"]


def test_a_day_that_was_not_analysed_is_not_called_unreadable(three_days):
    """The second day has 400 s not analysed, 200 s of noise and 400 s that could be read."""
    told = Told(with_beats(three_days, ("b", 0, 200, NOISE), ran=("rr", "rr", "", "")))
    assert told.days["verdict"].tolist() == ["no AF found", "mostly unreadable", "not analysed"]
    assert [told.headline, *told.caveats] == [
        "Mostly unreadable: this recording cannot rule out AF.",
        "47 % of the 50 min recorded could be read.",
        "The detector did not run on 23 min.",
        "Tue 11 Mar was mostly unreadable, so AF may have been missed.",
        BY_RR,
    ]
    assert told.rhythms == ["No AF", "No AF", "Not analysed", "Not analysed"]


def test_a_single_poor_day_is_named_unless_the_headline_says_so(hour):
    assert Told(with_beats(hour, (0, 2160, NOISE))).caveats == ["40 % of the 1 h recorded could be read.", BY_RR]
    assert Told(with_beats(hour, (0, 2160, NOISE), (3000, 3300, call(0.95)))).caveats == [
        "40 % of the 1 h recorded could be read.",
        "Mon 10 Mar was mostly unreadable, so AF may have been missed.",
        "No reader has reviewed this.",
        BY_RR,
        NEEDS_ECG,
    ]


def test_the_diary_has_the_clean_rate_at_each_entry_and_the_highest_stress_of_the_day(three_days):
    patches = [(100, 110, {RATE: 88, "stress": 2}), (310, 320, ARTEFACT | {"stress": 4}), ("d", 0, 100, NOISE)]
    told = Told(with_beats(three_days, *patches))
    entries = diary_entries(told.calls.cohort, told.study)
    assert rows(entries.fillna(0), "rhythm", RATE) == [["No AF", 88], ["No AF", 0], ["No AF", 60], ["Unreadable", 0]]
    assert diary_by_day(entries, told.study)["stress"].to_dict() == {"2025-03-10": "4 of 5"}


def test_artefact_spoils_its_neighbours_only_within_its_own_recording(three_days):
    patches = [("a", 990, 1000, {RATE: 101}), ("b", 0, 10, ARTEFACT), ("c", 390, 400, ARTEFACT)]
    patches += [("b", 10, 20, {RATE: 200}), ("c", 380, 390, {RATE: 200}), ("d", 0, 10, {RATE: 103})]
    assert Told(with_beats(three_days, *patches)).days["non_af_max_bpm"].tolist() == [101, 60, 103]


def test_the_rate_out_of_af_resumes_20_s_after_an_episode(hour):
    told = Told(with_beats(hour, (200, 500, call(0.95)), (510, 520, {RATE: 140}), (520, 530, {RATE: 90})))
    assert told.days.loc[0, "non_af_max_bpm"] == 90


def test_time_off_the_body_has_no_af_and_no_heart_rate(hour, rules):
    patches = [(100, 400, call(0.95)), (300, 400, OFF_BODY), (1000, 1200, call(0.4, OFF_BODY | {RATE: 180}))]
    told = Told(with_beats(hour, *patches), rules)
    assert rows(told.days, "analysable_s", "af_s", "added_s", "non_af_max_bpm") == [[3300, 200, 0, 60]]
    assert (told.study.windows[RATE].max(), told.study.windows["clean"].sum()) == (60, 330)


def test_only_the_readable_part_of_a_strip_is_af(tmp_path):
    workspace = blank(tmp_path, listing(("a", "10 08:00", 50)))
    told = Told(with_beats(workspace, (0, 20, call(0.95)), (40, 50, NOISE)))
    assert rows(told.days, "analysable_s", "af_s", "af_burden") == [[40, 40, 1]]


def test_noise_is_a_share_of_worn_time_whether_or_not_a_detector_ran(tmp_path):
    """`a` has 100 s of poor signal and 100 s more without a verdict, in 800 s worn."""
    workspace = blank(tmp_path, "recording,duration_s\na,1000\nb,1000")
    patches = [(0, 200, OFF_BODY | NOISE), (300, 400, NOISE), (500, 600, call(np.nan)), ("b", 0, 100, NOISE)]
    table = cohort_table(with_beats(workspace, *patches, ran=("rr", "")), None, afscope.load_rules("none"))
    assert rows(table, "verdict", "noise_share") == [["no AF found", 0.25], ["not analysed", 0.1]]


@pytest.mark.parametrize(("files", "clock"), [(["a"], "22:01:40"), (["b", "a"], "0:11:50")])
def test_a_time_of_day_without_a_date_is_told_only_of_a_lone_recording(tmp_path, files, clock):
    """Undated files follow one another 10 s apart, so the second starts at 0:10:10."""
    workspace = blank(tmp_path, pd.DataFrame({"recording": sorted(files), "subject": "S1", "duration_s": 600}))
    told = Told(with_beats(workspace, (max(files), 100, 250, call(0.95)), time_of_day_s=22 * 3600.0))
    assert told.headline.endswith(f" The episode lasted 2 min 30 s, from Day 1, {clock}.")


def test_a_spell_has_a_cause_if_half_of_it_looks_like_a_mimic_and_it_is_not_af(hour):
    patches = [(100, 200, call(0.6)), (100, 150, PREMATURE), (300, 400, call(0.6)), (300, 340, PREMATURE)]
    told = Told(with_beats(hour, *patches, (600, 800, call(0.95, PREMATURE)), ran=("ecg",)))
    assert rows(told.study.calls, "verdict", "cause") == [
        ["possible AF", "premature_beats"],
        ["possible AF", ""],
        ["AF", ""],
    ]
    assert told.caveats[1] == "The figures include 2 weaker episodes of possible AF (3 min 20 s)."


def test_small_steps_between_premature_beats_do_not_explain_a_sure_call_away(hour):
    told = Told(with_beats(hour, (100, 200, call(0.95, PREMATURE | {USUAL_STEP: 0.02}))))
    assert told.headline == (
        "Possible AF: 1 episode (100 s) with too little evidence to call AF. Most of it looks like premature beats."
    )


def test_no_mimic_explains_away_a_recording_that_is_half_called_af(three_days):
    told = Told(with_beats(three_days, ("b", 0, 290, call(0.6, SINUS)), ("c", 0, 200, call(0.6, SINUS))))
    assert rows(told.study.calls, "seen_s", "kind") == [[290, "unlikely"], [200, "possible AF"]]


def test_what_an_episode_bridges_is_no_evidence_for_it(hour, rules):
    patches = [(100, 340, call(0.6)), (160, 280, call(0.95, WALKING))]
    patches += [(1000, 1120, call(0.6, ARTEFACT)), (1040, 1080, NOISE | {LOOKS_LIKE: "unexplained"})]
    assert rows(Told(with_beats(hour, *patches), rules).study.calls, "t0", "t1", "seen_s", "kind") == [
        [100, 340, 120, "possible AF"],
        [160, 280, 120, "set aside"],
        [1000, 1120, 80, "unlikely"],
    ]


def test_three_strips_of_possible_af_are_shown_and_looking_like_af_counts_double(hour):
    """The sums of the scores, doubled where they look like AF, are 4.8, 5.7, 7.2 and 3.6."""
    patches = [(100, 140, call(0.6)), (300, 360, call(0.95, PREMATURE)), (500, 560, call(0.6)), (700, 730, call(0.6))]
    assert [title for title, _ in strips(Told(with_beats(hour, *patches)))] == [
        "Possible AF 1, 60 s",
        "Possible AF 2, 60 s, likely premature beats",
        "Possible AF 3, 40 s",
        "Typical rhythm",
    ]


def test_a_spell_is_ranked_by_the_windows_whose_middles_it_holds(tmp_path):
    """Each holds four, and their scores sum to 3.2, 2.8 and 3."""
    calls = "start_s,end_s,score\n104,138,0.8\n300,320,0.8\n320,340,0.6\n500,520,0.5\n520,540,1"
    assert Told(from_tables(tmp_path, recordings=HOUR, detections=calls)).ranked["t0"].tolist() == [104, 500, 300]


def test_spells_without_a_verdict_are_listed_by_kind_each_with_its_rule(hour, rules):
    patches = [(100, 110, call(0.4, LYING)), (300, 310, call(0.99, WALKING)), (500, 520, call(0.99))]
    told = Told(with_beats(hour, *patches, (700, 730, call(0.6, ARTEFACT))), rules)
    assert rows(told.ranked, "kind", "rule") == [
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
    told = Told(with_beats(hour, before, (200, 500, call(0.95)), (2000, 2150, call(0.95))), rules)
    title, time_s = strips(told)[0]
    assert title == first
    assert 195 <= time_s < 500


def test_the_strip_of_a_poor_episode_is_not_taken_from_its_gap(hour):
    patches = [(200, 500, call(0.92, {"quality": 0.5})), (250, 280, call(0.99)), (400, 420, NOISE)]
    assert strips(Told(with_beats(hour, *patches)))[0] == ("Within the longest episode", 260)


def test_confirming_lifts_the_call_for_an_ecg_only_where_the_reader_had_one(workspace):
    def last_caveat(channel):
        return Told(with_beats(workspace, (200, 500, call(0.95)), channel=channel)).caveats[-1]

    assert last_caveat("MLII") == NEEDS_ECG
    workspace.episode_reviews.add([("a", 200, 500)], "A reader", confirmed=True)
    assert [last_caveat("MLII"), last_caveat("")] == [BY_RR, NEEDS_ECG]


def test_where_readers_disagree_a_weak_episode_stays_possible_af(workspace):
    workspace.episode_reviews.add([("a", 200, 260)], "Ann", confirmed=True)
    workspace.episode_reviews.add([("a", 200, 260)], "Bo", confirmed=False)
    workspace.reviews.add(QueuedStrip("a", 210, 220, "doubtful"), "Ann", "af")
    told = Told(with_beats(workspace, (200, 260, call(0.6))))
    assert [told.headline, *told.caveats[1:]] == [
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
    told = Told(with_beats(workspace, *patches, (120, 150, WALKING), (1000, 1040, WALKING)), rules)
    assert rows(told.study.calls, "t0", "seen_s", "kind", "review") == [
        [100, 60, "possible AF", ""],
        [120, 30, "set aside", ""],
        [500, 40, "rejected", "rejected"],
        [700, 40, "AF", "confirmed"],
        [1000, 40, "set aside", ""],
        [1010, 10, "seen by a reader", "confirmed"],
    ]
