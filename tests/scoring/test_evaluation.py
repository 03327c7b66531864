"""Whole figures and sentences of `evaluate`, against cases worked out on paper."""

import json
import shutil
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import afscope
from afscope.cli.result_text import evaluation_lines
from afscope.core.intervals import Intervals
from afscope.scoring.bootstrap import quantile_interval, ratio_interval
from afscope.scoring.evaluation import cohort_figures
from afscope.scoring.tallies import LENGTH_CLASSES, Tally, tally
from afscope.scoring.truth import ScoringOptions, Truth, outcomes
from afscope.workspace.reviews import QueuedStrip
from factories import from_tables

# subject  labelled AF                 called                   found  false  missed  labelled
# A        0-20, 100-500; day 2 0-100  200-600                  300    100    220     2000
# B        0-50                        900-950                  0      50     50      1000
# C        none                        0-10                     0      10     0       1000
# D        none, labelled to 500       600-700, not scored      0      0      0       500
# E        no labels                   0-10, not scored
FIVE = {
    "recordings": "recording,subject,duration_s\nb,B,1000\na1,A,1000\na2,A,1000\nc,C,1000\nd,D,1000\ne,E,1000",
    "reference": "recording,start_s,end_s,label\na1,0,20,af\na1,20,100,normal\na1,100,500,af\na1,500,570,other\n"
    "a1,570,700,noise\na1,700,1000,normal\na2,0,100,af\na2,100,1000,normal\nb,0,50,af\nb,50,1000,normal\n"
    "c,0,1000,normal\nd,0,500,normal",
    "detections": "recording,start_s,end_s\na1,200,600\nb,900,950\nc,0,10\nd,600,700\ne,0,10",
}


@pytest.fixture(scope="module")
def five(tmp_path_factory):
    return from_tables(tmp_path_factory.mktemp("five"), False, **FIVE)


@pytest.fixture(scope="module")
def result(five):
    return afscope.evaluate(five)


def test_pooled_figures(result):
    assert result.counts == Tally(
        recorded_s=6000,
        analysable_s=6000,
        labelled_s=4500,
        detected_s=570,
        true_positive_s=300,
        false_positive_s=160,
        false_positive_on_noise_s=30,
        missed_s=270,
        true_negative_s=3770,
        reference_episodes=4,
        reference_episodes_found=1,
        detected_episodes=3,
        detected_episodes_true=1,
    )
    by_duration = {"sensitivity": 300 / 570, "specificity": 3770 / 3930, "ppv": 300 / 460, "f1": 600 / 1030}
    assert result.duration == result.counts.duration == by_duration
    assert result.episodes == result.counts.episodes == {"sensitivity": 1 / 4, "ppv": 1 / 3}
    assert (result.detectors, result.recordings_left_out, result.warnings) == ({"mine": 6}, 0, [])
    assert (result.weighted, result.synthetic) == (False, False)


def test_figures_by_person(result):
    heads = {"with_af": 2, "found": 1, "without_af": 2, "without_call": 1}
    assert result.people == {"sensitivity": 0.5, "specificity": 0.5} | heads
    # The sizes are 0, 0, 1 and 6 points, and the 90th percentile lies 0.7 of the way from 1 to 6.
    assert result.burden_error == pytest.approx({"median_points": 0.5, "p90_points": 4.5, "subjects": 4})
    first, *_, unlabelled = result.subjects
    assert first == pytest.approx(
        {"subject": "A", "detector": "mine", "analysable_s": 2000, "labelled_s": 2000, "true_positive_s": 300}
        | {"false_positive_s": 100, "missed_s": 220, "sensitivity": 300 / 520, "specificity": 1380 / 1480}
        | {"reference_burden": 0.26, "called_burden": 0.2, "burden_error_points": -6}
    )
    assert (unlabelled["specificity"], unlabelled["burden_error_points"]) == (None, None)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["episodes_by_length"][2] == (
        {"length": "6 min to 1 h", "from_s": 360, "below_s": 3600, "episodes": 1, "found": 1}
        | {"sensitivity": 1, "ci": None}
    )


def test_the_whole_text(result):
    assert evaluation_lines(result) == [
        "Recorded 1 h 40 min, readable 1 h 40 min (100.0 %), labelled 1 h 15 min",
        "By duration  sensitivity 52.6 %  specificity 95.9 %  PPV 65.2 %  F1 58.3 %",
        "By episode   sensitivity 25.0 %  PPV 33.3 %",
        "False positive 2 min 40 s (30 s on labelled noise)",
        "Missed 4 min 30 s (0 s not readable)",
        "People with AF: some of it found in 1 of 2, 50.0 %",
        "People without AF: no false call in 1 of 2, 50.0 %",
        "Error of the AF burden over 4 people: median 0.50 points, 90th percentile 4.50 points",
        "",
        "Labelled episodes  Found   Sensitivity",
        "under 30 s         0 of 1  0.0 %",
        "30 s to 6 min      0 of 2  0.0 %",
        "6 min to 1 h       1 of 1  100.0 %",
        "",
        "Person  Detector  Readable  Sensitivity  Specificity  Labelled burden  Error, points",
        "A       mine      33 min    57.7 %       93.2 %       26.0 %           -6.00",
        "B       mine      17 min    0.0 %        94.7 %       5.0 %            +0.00",
        "C       mine      17 min    –            99.0 %       0.0 %            +1.00",
        "D       mine      17 min    –            100.0 %      0.0 %            +0.00",
        "",
        "There are no intervals: resampling people needs 10 with labels, and this has 4.",
    ]


def test_options_and_a_subject_without_labels(five):
    counts = afscope.evaluate(five, subject="A", skip_s=250, noise="exclude").counts
    assert (counts.true_positive_s, counts.false_positive_s, counts.missed_s) == (250, 70, 0)
    unlabelled = afscope.evaluate(five, subject="E")
    assert evaluation_lines(unlabelled)[1:] == ["There are no labels to score against. AF was called for 10 s."]
    assert (unlabelled.notes, unlabelled.burden_error["median_points"]) == ([], None)


@pytest.mark.parametrize("wrong", [{"skip_s": -1}, {"skip_s": np.inf}, {"flutter": "yes"}, {"noise": "af"}])
def test_wrong_options_are_refused(wrong):
    with pytest.raises(afscope.AfscopeError, match="expected"):
        ScoringOptions(**wrong)


def test_specificity_never_counts_unanalysable_time():
    truth = Truth(af=Intervals([0], [100]), non_af=Intervals([100], [1000]), noise=Intervals())
    called = Intervals([70], [110])
    counts = tally(truth, called, analysable=Intervals([50], [200]), recorded_s=1000)
    assert counts.duration == {"sensitivity": 0.3, "specificity": 0.9, "ppv": 0.75, "f1": 60 / 140}
    assert (counts.missed_s, counts.missed_unanalysable_s, counts.true_negative_s) == (70, 50, 90)
    assert asdict(counts + counts) == {name: 2 * value for name, value in asdict(counts).items()}
    times = {name: list(time) for name, time in outcomes(truth, called).items()}
    assert times == {"true_positive": [(70, 100)], "false_positive": [(100, 110)], "missed": [(0, 70)]}


def test_a_length_on_a_boundary_belongs_to_the_longer_class():
    starts = 10_000.1 * np.arange(1, 8)
    episodes = Intervals(starts, starts + np.array([0.5, 29.9, 30, 359.9, 360, 3599.9, 3600]))
    assert [len(length.among(episodes)) for length in LENGTH_CLASSES] == [2, 2, 2, 1]


class Scripted:
    """Gives the scores that it is told to."""

    def __init__(self, name, scores):
        self.name, self.scores = name, scores

    def score(self, observation):
        return np.resize(np.array(self.scores, dtype=float), len(observation.windows))


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Three recordings of 100 s. Detector a sees half of p and none of q; only b ran on r."""
    folder = tmp_path_factory.mktemp("mixed")
    half = [0.9, 0.1, np.nan, np.nan, np.nan, np.nan, np.nan, 0.1, 0.1, 0.1]
    for name, detector in (("p", Scripted("a", half)), ("q", Scripted("a", [np.nan])), ("r", Scripted("b", [0.9]))):
        (path := folder / f"{name}.txt").write_text(f"rr_ms\n{1000 - ord(name)}\n{1000 + ord(name)}\n" + "1000\n" * 98)
        afscope.analyze(path, out=folder / "ws", detectors=[detector], jobs=1)
    labels = "recording,start_s,end_s,label\np,0,40,af\np,40,100,normal\nq,0,100,normal\nr,0,100,af"
    (folder / "labels.csv").write_text(labels)
    return afscope.analyze(out=folder / "ws", reference=folder / "labels.csv").workspace


def test_recordings_that_a_named_detector_did_not_run_on_are_left_out(mixed):
    result = afscope.evaluate(mixed, "a")
    assert result.warnings == ["a did not run on 1 of 3 recordings, which is left out"]
    assert (result.counts.missed_s, result.counts.missed_unanalysable_s, result.recordings_left_out) == (30, 20, 1)
    assert (result.counts.labelled_s, result.counts.true_negative_s) == (200, 30)
    # 10 of 50 analysable seconds were called, where 40 of 100 are AF. Nothing of q was seen, so it is not cleared.
    assert [row["burden_error_points"] for row in result.subjects] == [pytest.approx(-20), None]
    assert (result.people["with_af"], result.people["without_af"]) == (1, 0)
    assert afscope.evaluate(mixed, "b").warnings == ["b did not run on 2 of 3 recordings, which are left out"]
    nowhere = afscope.evaluate(mixed, "a", subject="r")
    assert (nowhere.detector, nowhere.subjects, nowhere.counts) == ("a", [], Tally())
    assert evaluation_lines(nowhere) == ["It ran on none of these recordings, so there is nothing to score."]


def test_each_recording_is_scored_by_the_best_detector_that_ran_on_it(mixed, tmp_path):
    workspace = afscope.Workspace(shutil.copytree(mixed.path, tmp_path / "ws"))
    afscope.analyze(mixed.path.parent / "q.txt", out=workspace.path, detectors=["rr"], jobs=1)
    result = afscope.evaluate(workspace.path)
    assert (result.detector, result.warnings) == ("rr, a, b", [])
    assert [(row["detector"], row["sensitivity"]) for row in result.subjects] == [("a", 0.25), ("rr", None), ("b", 1)]
    assert evaluation_lines(result)[0] == (
        "Each recording is scored by the best detector that ran on it: rr on 1, a on 1, b on 1"
    )


def test_intervals_are_those_of_drawing_people_with_replacement():
    # Drawing 100 people of whom 30 are right is a binomial, however much time each has. Those with none are not drawn.
    parts, wholes = [7] * 30 + [0] * 120, [7] * 100 + [0] * 50
    assert ratio_interval(parts, wholes) == pytest.approx(binom.ppf([0.025, 0.975], 100, 0.3) / 100, abs=0.011)
    assert ratio_interval(parts, wholes) == ratio_interval(parts, wholes)
    # The median of 0 to 100 has a standard error of 5.
    assert quantile_interval(np.arange(101.0), 0.5) == pytest.approx([40, 60], abs=1)


def test_an_interval_that_would_mislead_is_none():
    assert ratio_interval([1, 0] * 5, [1] * 10) == pytest.approx([0.2, 0.8])
    assert ratio_interval([1, 0] * 5, [1] * 9 + [0]) is None
    assert ratio_interval([1] * 30, [1] * 30) is None


def test_intervals_in_the_text_whatever_the_batches(tmp_path, monkeypatch):
    # All ten have AF for the first 100 of 1000 s. It is found whole in five, and missed in five.
    names = [f"s{number}" for number in (3, 9, 0, 4, 7, 1, 8, 2, 6, 5)]
    episodes = pd.DataFrame({"recording": names, "start_s": 0, "end_s": 100})
    recordings = pd.DataFrame({"recording": names, "duration_s": 1000})
    workspace = from_tables(
        tmp_path, recordings=recordings, reference=episodes.assign(label="af"), detections=episodes[:5]
    )
    result = afscope.evaluate(workspace)
    lines = evaluation_lines(result)
    assert lines[1].startswith("By duration  sensitivity 50.0 % (20.0 to 80.0)  specificity 100.0 %  PPV 100.0 %  F1")
    assert lines[5] == "People with AF: some of it found in 5 of 10, 50.0 % (20.0 to 80.0)"
    assert lines[6].startswith("Error of the AF burden over 10 people: median 5.00 points (0.00 to 10.00), 90th")
    assert lines[9] == "30 s to 6 min      5 of 10  50.0 % (20.0 to 80.0)"
    assert result.notes == [
        "Intervals are 95 %, from resampling the 10 people with labels.",
        "A figure has no interval where fewer than 10 people bear on it, or where they agree too closely for"
        " resampling to show its uncertainty.",
    ]
    many = evaluation_lines(replace(result, subjects=result.subjects * 6, notes=[]))
    assert many[-1] == "These are the 50 of 60 with the most time wrong; --json has all."
    monkeypatch.setattr("afscope.workspace.workspace._BATCH_S", 5000)
    assert afscope.evaluate(workspace) == result


@pytest.fixture
def sampled(tmp_path):
    """Of 100 windows, 10 are called. Two drawn from those stand for 5 each, and three from the rest for 30 each."""
    recordings = "recording,duration_s\na,1000\nb,1000"
    workspace = from_tables(tmp_path, False, recordings=recordings, detections="recording,start_s,end_s\na,0,100")
    for start, label in ((0, "af"), (10, "normal"), (100, "af"), (110, "normal"), (500, "noise")):
        stratum = ("called", 10) if start < 100 else ("not called", 90)
        workspace.reviews.add(QueuedStrip("a", start, start + 10, "random", *stratum), "one", label)
    return workspace


def test_a_random_sample_of_reviews_is_weighted(sampled):
    result = afscope.evaluate(sampled, reviews="all")
    # In windows: 5 found, 5 false, 30 missed and 60 rightly not called.
    weighted = {"sensitivity": 5 / 35, "specificity": 60 / 65, "ppv": 0.5, "f1": 10 / 45}
    assert result.duration == pytest.approx(weighted)
    row = result.subjects[0]
    assert (row["specificity"], row["false_positive_s"], row["called_burden"]) == (pytest.approx(60 / 65), 10, None)
    assert (result.weighted, result.counts.labelled_s, result.warnings) == (True, 50, [])
    assert {*result.episodes.values(), result.people["sensitivity"], result.burden_error["p90_points"]} == {None}
    assert result.notes[1:] == [
        "Figures by duration rest on 5 strips drawn at random from readable time, each weighted by the time that it"
        " stands for. Times are those of the strips, unweighted.",
        "Missed AF is rare among the strips, so a small sample often has none and overstates sensitivity.",
        "A sample of strips gives no figures by episode or by person, and no burden.",
    ]


def test_picked_strips_count_only_where_there_is_no_random_sample(sampled):
    before = afscope.evaluate(sampled, reviews="all")
    for recording in "ab":
        sampled.reviews.add(QueuedStrip(recording, 50, 60, "doubtful"), "one", "af")
    after = afscope.evaluate(sampled, reviews="all")
    assert replace(after, warnings=[]) == before
    assert after.warnings == [
        "the random sample of 5 strips is scored alone, without the 2 reviewed strips not drawn at random,"
        " which would bias it"
    ]
    picked = afscope.evaluate(sampled, reviews="all", subject="b")
    assert (picked.weighted, picked.episodes["sensitivity"], picked.people["with_af"]) == (False, 0, 0)
    assert picked.warnings == ["some reviewed strips were picked for being doubtful, so they overstate the errors"]
    assert picked.notes[-1] == "Reviewed strips give no figures by person or by length of episode, and no burden."


def test_samples_drawn_for_different_subjects_keep_their_own_weights(sampled):
    sampled.reviews.add(QueuedStrip("b", 0, 10, "random", "not called", 100), "one", "normal")
    assert afscope.evaluate(sampled, reviews="all").duration["specificity"] == pytest.approx(160 / 165)
    assert afscope.evaluate(sampled, reviews="all", subject="b").weighted


def one_second_each(subjects, **columns):
    """A table of tallies that are empty but for a labelled second and `columns`."""
    lengths = {column: 0 for length in LENGTH_CLASSES for column in (length.labelled_column, length.found_column)}
    return pd.DataFrame(asdict(Tally(labelled_s=1)) | lengths | columns, index=range(subjects))


def test_any_time_at_all_puts_a_person_in_a_class():
    people = one_second_each(
        5,
        true_positive_s=[0.5, 0, 0, 0, 0],
        missed_s=[0, 0.5, 0, 0, 0],
        false_positive_s=[0, 0, 0.5, 0, 0],
        true_negative_s=[0, 0, 0, 0.5, 0.5],
    )
    figures = cohort_figures(people, people, people)
    assert [figures["people"][name] for name in ("with_af", "found", "without_af", "without_call")] == [2, 1, 3, 2]
    assert figures["people"]["specificity"] == 2 / 3
    assert figures["notes"] == ["There are no intervals: resampling people needs 10 with labels, and this has 5."]


def test_missing_intervals_are_explained_only_where_some_are_missing():
    people = one_second_each(10, true_positive_s=np.arange(10) / 10, false_positive_s=0.1, true_negative_s=0.1)
    people["missed_s"], people["true_negative_s"] = 0.1, np.arange(10) / 20
    figures = cohort_figures(people, people[:0], people[:0])
    assert figures["notes"] == ["Intervals are 95 %, from resampling the 10 people with labels."]


def test_one_simulated_recording_marks_the_result(five):
    workspace = afscope.Workspace(five.path)
    workspace.catalogue["synthetic"] = workspace.catalogue["recording"] == "b"
    assert afscope.evaluate(workspace).synthetic
