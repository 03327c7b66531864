"""Verdicts, heart rates and strips where there are beats. Scores and estimates are set in each test."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.clinical import example_strips, sentences
from afscope.clinical.call_list import ranked_calls
from afscope.clinical.cohort_table import cohort_table
from afscope.clinical.diary_rhythm import diary_by_day, diary_entries
from afscope.clinical.study import studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import classify_calls
from afscope.workspace.columns import LOOKS_LIKE, USUAL_STEP
from factories import from_tables, write

WINDOWS = 120


@pytest.fixture(scope="module")
def strap(tmp_path_factory):
    """Twenty minutes at 60 bpm."""
    folder = tmp_path_factory.mktemp("strap")
    path = write(folder / "a.rr", "rr_ms\n" + "1000\n" * (10 * WINDOWS))
    workspace = afscope.analyze(path, out=folder / "ws", detectors=["rr"]).workspace
    return workspace, workspace.load()


def summarised(strap, *calls, rates=(), detector="rr"):
    """Each call is its first and last window, its score, and what it looks like."""
    workspace, cohort = strap
    scores, windows = np.full(WINDOWS, 0.01), cohort.windows.copy()
    windows[LOOKS_LIKE] = pd.Categorical(["unexplained"] * WINDOWS, windows[LOOKS_LIKE].cat.categories)
    for first, last, score, look in calls:
        scores[first:last] = score
        windows.loc[first : last - 1, LOOKS_LIKE] = look if look not in ("AF", "regular") else "unexplained"
        windows.loc[first : last - 1, USUAL_STEP] = np.float32(0.04 if look == "regular" else 0.06)
    for window, rate in rates:
        windows.loc[window, "heart_rate_bpm"] = rate
    recordings = cohort.recordings.assign(detectors=f'["{detector}"]')
    windows[f"score:{detector}"] = scores
    cohort = replace(cohort, windows=windows, recordings=recordings, detectors=(detector,), _memo={})
    calls = classify_calls(workspace, cohort, None, afscope.load_rules("none"))
    study = next(studies(calls))
    days = pd.DataFrame(summarise(study))
    moments = example_strips.representative_moments(study, ranked_calls(calls, study))
    strips = [(moment.title.split(" (")[0], moment.time_s) for moment in moments]
    return days.iloc[0], " ".join([sentences.headline(study, days), *sentences.caveats(study, days)]), strips


@pytest.mark.parametrize(
    ("detector", "windows", "score", "look", "verdict"),
    [
        ("rr", 12, 0.9, "AF", "AF"),
        ("rr", 11, 0.9, "AF", "possible AF"),
        ("rr", 12, 0.89, "AF", "possible AF"),
        ("rr", 3, 0.5, "AF", "possible AF"),
        ("rr", 2, 0.99, "AF", "no AF found"),
        ("rr", 35, 0.99, "sinus_arrhythmia", "no AF found"),
        ("rr", 35, 0.99, "regular", "no AF found"),
        ("rr", 35, 0.89, "artefact", "no AF found"),
        ("rr", 36, 0.89, "artefact", "possible AF"),
        ("rr", 3, 0.9, "premature_beats", "possible AF"),
        ("rr", 35, 0.99, "premature_beats", "possible AF"),
        ("gru", 35, 0.99, "premature_beats", "no AF found"),
        ("gru", 12, 0.9, "AF", "AF"),
        ("gru", 11, 0.9, "AF", "possible AF"),
        ("textbook", 12, 0.9, "AF", "AF"),
        ("textbook", 11, 0.9, "AF", "possible AF"),
        ("ecg", 12, 0.9, "premature_beats", "AF"),
        ("ecg", 11, 0.9, "premature_beats", "possible AF"),
        ("ecg", 6, 0.8, "premature_beats", "no AF found"),
        ("ecg", 6, 0.8, "regular", "possible AF"),
        ("own", 3, 0.5, "artefact", "AF"),
    ],
)
def test_the_evidence_that_each_verdict_takes(strap, detector, windows, score, look, verdict):
    assert summarised(strap, (20, 20 + windows, score, look), detector=detector)[0]["verdict"] == verdict


def test_a_healthy_person_is_told_what_the_calls_looked_like(strap):
    day, text, strips = summarised(strap, (20, 30, 0.99, "sinus_arrhythmia"), (50, 51, 0.9, "AF"), rates=[(90, 130)])
    assert text == (
        "No AF was found. 100 % of the 20 min recorded could be read. Not counted as AF: 1 brief run under 30 s and"
        " 100 s of AF calls that look mostly like sinus arrhythmia."
        " Judged by the Interval detector from the intervals between beats."
    )
    assert day[["af_s", "unlikely_s", "brief_run_s", "episodes"]].tolist() == [0, 100, 10, 0]
    assert strips == [("Typical rhythm", 0)]


def test_possible_af_shows_its_best_strips_first_with_the_likely_cause(strap):
    calls = [
        (10, 14, 0.6, "AF"),
        (11, 14, 0.7, "AF"),
        (30, 66, 0.8, "premature_beats"),
        (40, 43, 0.85, "premature_beats"),
    ]
    _, text, strips = summarised(strap, *calls)
    assert text == (
        "Possible AF: 2 episodes (6 min 40 s) with too little evidence to call AF."
        " Most of it looks like premature beats."
        " 100 % of the 20 min recorded could be read. No reader has reviewed this."
        " Judged by the Interval detector from the intervals between beats."
        " Intervals alone cannot prove AF: an ECG must confirm it."
        " The files do not say what measured these intervals, and a wrist sensor can look like this in a regular"
        " rhythm. If it was one, analyse them again with --kind pulse."
    )
    assert strips[:2] == [("Possible AF 1, 6 min, likely premature beats", 410), ("Possible AF 2, 40 s", 120)]


def test_heart_rates_and_strips_of_af_come_from_clean_windows(strap):
    calls = [(20, 50, 0.95, "AF"), (30, 33, 0.99, "AF"), (40, 41, 0.95, "artefact"), (80, 84, 0.6, "AF")]
    rates = [(slice(20, 49), 100), (25, 151), (39, 210), (40, 220), (41, 200), (18, 140), (51, 140), (0, 47)]
    day, text, strips = summarised(strap, *calls, rates=rates)
    assert text.startswith(
        "AF was found: 5 min 40 s, or 28.3 % of the readable time."
        " The longest episode lasted 5 min, from Day 1, 0:03:20."
    )
    assert "The figures include 1 weaker episode of possible AF (40 s)." in text
    # 26 clean windows at 100, one at 151, and the weaker episode's four at 60.
    assert day[["af_min_bpm", "af_mean_bpm", "af_max_bpm"]].tolist() == [60, round(2991 / 31, 1), 151]
    assert day[["non_af_min_bpm", "non_af_max_bpm"]].tolist() == [47, 60]
    assert strips == [
        ("Onset of the longest episode, to about 10 s", 195),
        ("Within the longest episode", 310),
        ("Fastest AF, 151 bpm", 250),
        ("Typical rhythm out of AF", 10),
    ]


def test_the_end_of_noise_is_no_onset(strap):
    strips = summarised(strap, (17, 19, 0.01, "artefact"), (20, 50, 0.95, "AF"))[2]
    assert strips[0][0] == "Within the longest episode"


def test_the_cohort_table_of_a_steady_rhythm(strap):
    workspace, _ = strap
    row = cohort_table(workspace, None, afscope.load_rules("none")).iloc[0]
    assert row[["verdict", "days", "beats", "noise_share", "af_burden"]].tolist() == ["no AF found", 1, 1201, 0, 0]


def test_files_given_out_of_order_or_overlapping_keep_their_places(tmp_path):
    recordings = "recording,subject,start,duration_s\nlate,s,2025-01-01 10:10,60\nlong,s,2025-01-01 10:00,3600"
    diary = "time,kind,value\n2025-01-01 10:05,meal,light\n2025-01-01 10:50,meal,heavy\n2025-01-01,stress,4"
    workspace = from_tables(
        tmp_path, recordings=recordings, detections="recording,start_s,end_s\nlong,0,40", diary=diary
    )
    calls = classify_calls(workspace, workspace.load(), None, afscope.load_rules("none"))
    study = next(studies(calls))
    places = [study.locate(time) for time in (0, 599.5, 600, 660, 3599)]
    assert places == [("long", 0), ("long", 599.5), ("late", 0), ("long", 660), ("long", 3599)]
    assert study.spans_in_recordings(590, 610) == [("long", 590, 610), ("late", 0, 10)]
    assert diary_by_day(diary_entries(calls.cohort, study), study).to_dict("records") == [
        {"stress": "4 of 5", "sleep_quality": "", "meals": "10:05 light, 10:50 heavy"}
    ]


def test_the_cohort_table_counts_possible_af_in_the_burden_and_gaps_as_noise(tmp_path):
    chaos = np.random.default_rng(0).gamma(9, 0.06, 80) + 0.25
    beats = np.cumsum([*[1] * 300, *(60 * chaos / chaos.sum()), *[1] * 140, 100, *[1] * 400])
    workspace = from_beats(tmp_path, beats)
    row = cohort_table(workspace, None, afscope.load_rules("none")).iloc[0]
    assert row["verdict"] == "possible AF"
    assert row[["noise_share", "af_burden"]].tolist() == pytest.approx([0.1, 60 / 900], abs=0.012)


def from_beats(folder, beats_s):
    (folder / "in").mkdir()
    write(folder / "in" / "a.hea", "a 0 1000 1000000\n")
    samples = np.round(1000 * beats_s[:-1]).astype(int)
    wfdb.wrann("a", "qrs", samples, ["N"] * len(samples), write_dir=str(folder / "in"))
    return afscope.analyze(folder / "in" / "a.hea", out=folder / "ws", detectors=["rr"]).workspace


def test_a_clear_episode_is_named_as_such_beside_longer_and_weaker_ones(strap):
    text = summarised(strap, (5, 35, 0.6, "AF"), (50, 54, 0.6, "AF"), (80, 93, 0.95, "AF"))[1]
    assert "The longest clear episode lasted 2 min 10 s, from Day 1, 0:13:20." in text
    assert "The figures include 2 weaker episodes of possible AF (5 min 40 s)." in text


def test_calls_are_put_down_to_the_mimic_that_has_most_of_them(strap):
    mostly = [(5, 15, 0.6, "artefact"), (12, 15, 0.6, "other_rhythm"), (30, 34, 0.6, "sinus_arrhythmia")]
    assert "2 min 20 s of AF calls that look mostly like artefact" in summarised(strap, *mostly)[1]
    several = [(5, 9, 0.6, "artefact"), (20, 24, 0.6, "premature_beats"), (30, 34, 0.6, "sinus_arrhythmia")]
    assert "2 min of AF calls that look like several of its mimics" in summarised(strap, *several)[1]


def test_a_sure_call_on_a_regular_rhythm_deserves_no_look(strap):
    assert "look mostly like a regular rhythm" in summarised(strap, (20, 30, 0.99, "regular"))[1]


@pytest.mark.parametrize(("quality", "fastest"), [(0.9, 150), (0.8, 60)])
def test_a_heart_rate_from_a_poor_trace_is_no_extreme(strap, quality, fastest):
    workspace, cohort = strap
    windows = cohort.windows.assign(quality=np.where(np.arange(WINDOWS) == 50, quality, 1))
    day = summarised((workspace, replace(cohort, windows=windows)), rates=[(50, 150)])[0]
    assert day["non_af_max_bpm"] == fastest


@pytest.mark.parametrize(
    ("detector", "seconds", "score", "verdict"),
    [("ecg", 10, 0.75, "AF"), ("ecg", 10, 0.7, "possible AF"), ("rr", 40, 0.99, "possible AF"), ("rr", 50, 0.8, "AF")],
)
def test_a_strip_needs_less_evidence_but_intervals_need_45_s(tmp_path, detector, seconds, score, verdict):
    path = write(tmp_path / "a.rr", "rr_ms\n" + "500\n" * (2 * seconds))
    workspace = afscope.analyze(path, out=tmp_path / "ws", detectors=["rr"]).workspace
    cohort = workspace.load()
    windows = cohort.windows.assign(**{f"score:{detector}": score, USUAL_STEP: 0.2, LOOKS_LIKE: "unexplained"})
    recordings = cohort.recordings.assign(detectors=f'["{detector}"]')
    cohort = replace(cohort, windows=windows, recordings=recordings, detectors=(detector,), _memo={})
    assert next(studies(classify_calls(workspace, cohort, None, afscope.load_rules("none")))).verdict == verdict
