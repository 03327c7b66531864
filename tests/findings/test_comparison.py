"""Two detectors side by side, and the list of false calls, against cases worked out on paper."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import bootstrap
from typer.testing import CliRunner

import afscope
from afscope.cli import app
from afscope.findings.false_calls import list_false_calls
from afscope.findings.shared_errors import CALLED, SECONDS
from afscope.scoring.bootstrap import difference_interval
from afscope.workspace.reviews import QueuedStrip
from factories import write, write_wfdb

SPANS = "recording,start_s,end_s"


def two_detectors(folder, old, new, people="ab", af=None, complete=True, context=None):
    """A recording of 1000 s for each person, with calls and labelled AF given as rows of `SPANS`."""
    rows = "\n".join(f"{name},{name.upper()},1000" for name in people)
    files = {"recordings": write(folder / "recordings.csv", f"recording,subject,duration_s\n{rows}")}
    if af:
        files["reference"] = write(folder / "reference.csv", "\n".join([f"{SPANS},label", *(f"{r},af" for r in af)]))
    if context:
        files["context"] = write(folder / "context.csv", "\n".join(["recording,time_s,activity", *context]))
    calls = {
        name: write(folder / f"{name}.csv", "\n".join([SPANS, *rows])) for name, rows in (("old", old), ("new", new))
    }
    return afscope.analyze(out=folder / "ws", detections=calls, reference_complete=complete, **files).workspace


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    # old: finds 100-300 of the AF at 100-400, and calls 600-700 and b 0-50 falsely.
    # new: finds 150-400, runs 20 s past it, and calls 650-700 and b 800-995 falsely.
    context = [f"{name},{row}" for name in "ab" for row in ("0,sedentary", "800,walking", "990,walking")]
    old, new = ["a,100,300", "a,600,700", "b,0,50"], ["a,150,420", "a,650,700", "b,800,995"]
    return two_detectors(tmp_path_factory.mktemp("pair"), old, new, af=["a,100,400"], context=context)


def assert_as_evaluated(result, workspace, **options):
    for role in ("first", "second"):
        alone = afscope.evaluate(workspace, getattr(result, role), **options)
        figures = alone.duration | {f"episode_{name}": figure for name, figure in alone.episodes.items()}
        assert {name: getattr(result.difference[name], role) for name in figures} == figures
        assert result.counts[role] == alone.counts
        assert result.false_s["both"] + result.false_s[f"{role}_only"] == pytest.approx(alone.counts.false_positive_s)
        assert result.missed_s["both"] + result.missed_s[f"{role}_only"] == pytest.approx(alone.counts.missed_s)


def test_errors_are_split_by_who_makes_them(pair):
    result = afscope.compare_detectors(pair, "old", "new")
    assert result.false_s == {"first_only": 100, "both": 50, "second_only": 215}
    assert result.missed_s == {"first_only": 100, "both": 0, "second_only": 50}
    assert result.difference["f1"].value == pytest.approx(500 / 815 - 400 / 650)
    assert result.sentence == "In these 2 people, new does worse than old: its F1 is 61.3 % against 61.5 %."
    assert result.details[:3] == [
        "That is too few people to say that it holds for others.",
        "Here new finds more of the AF (83.3 % against 66.7 %), and also calls more of the time without AF"
        " (15.6 % against 8.8 %).",
        "Where both could read, new is wrong for less time in 1 of 2 people, and old in 1.",
    ]
    assert result.details[-1] == (
        "Here the gap in false positives is widest while walking:"
        " new calls 48.8 % of the time without AF, and old 0.0 %."
    )
    assert_as_evaluated(result, pair)
    assert_as_evaluated(
        afscope.compare_detectors(pair, "new", "old", "duration", subject="A"), pair, rules="duration", subject="A"
    )


def test_each_breakdown_adds_up_and_leads_to_its_strips(pair):
    false = afscope.compare_detectors(pair, "old", "new").overlaps["false_positive"]
    rows = {
        name: table.set_index("level")[SECONDS].T.to_dict("list")
        for name, table in {"who": false.by("subject"), "when": false.by("activity"), "what": false.by_cause()}.items()
    }
    assert rows["who"] == {"B": [50, 0, 195], "A": [50, 50, 20]}
    assert rows["when"] == {"sedentary": [100, 50, 20], "walking": [0, 0, 195]}
    assert rows["what"] == {"unexplained": [100, 50, 195], "episode_edge": [0, 0, 20]}
    strips = false.strips(("second_only",), {"activity": "sedentary"})
    assert sorted(strips["start_s"]) == [400, 410]
    assert strips[list(CALLED)].to_numpy().tolist() == [[False, True]] * 2


def test_the_command(pair):
    run = CliRunner().invoke(app, ["compare", str(pair.path), "old", "new", "--json"], catch_exceptions=False)
    result = json.loads(run.stdout)
    assert result["false_s"] == {"both": 50, "first_only": 100, "second_only": 215}
    assert result["difference"]["sensitivity"] == pytest.approx(
        {"first": 4 / 6, "second": 5 / 6, "value": 1 / 6, "ci": None}
    )
    lines = CliRunner().invoke(app, ["compare", str(pair.path), "old", "new"]).stdout.splitlines()
    assert lines[:2] == ["Detectors old and new, rules none", result["sentence"]]
    assert ["Readable", "time", "100.0", "%", "100.0", "%", "0.0"] in [line.split() for line in lines]


def test_the_same_detector_twice_and_one_that_is_not_there(pair):
    same = afscope.compare_detectors(pair, "old", "old")
    assert (same.sentence, same.details) == ("old is compared with itself, so nothing differs.", [])
    assert (same.difference["f1"].value, same.false_s) == (0, {"first_only": 0, "both": 150, "second_only": 0})
    with pytest.raises(afscope.AfscopeError, match='no detector is named "ecg"; the workspace has'):
        afscope.compare_detectors(pair, "old", "ecg")


def test_without_af_the_false_positive_rate_leads_and_batches_change_nothing(tmp_path, monkeypatch):
    # People differ far more than the detectors do, so only a paired interval can tell the two apart.
    people = "abcdefghijkl"
    old = [f"{name},0,{100 + 70 * number}" for number, name in enumerate(people)]
    new = [f"{name},0,{90 + 70 * number - 10 * (number % 3)}" for number, name in enumerate(people)]
    workspace = two_detectors(tmp_path, old, new, people)
    result = afscope.compare_detectors(workspace, "old", "new")
    assert result.sentence == (
        "new calls AF falsely less often than old: its false-positive rate is 46.5 % against 48.5 %,"
        " a difference of -2.0 points (-2.4 to -1.6)."
    )
    assert (result.difference["f1"].value, result.missed_s["both"]) == (None, 0)
    assert result.notes[-1] == "No AF is labelled here, so nothing shows which of the two finds it better."
    monkeypatch.setattr("afscope.workspace.workspace._BATCH_S", 5000)
    assert afscope.compare_detectors(workspace, "old", "new").to_dict() == result.to_dict()


def test_a_context_that_only_regroups_people_is_not_named(tmp_path):
    doing = zip("abcd", ("walking", "walking", "lying", "lying"), strict=True)
    context = [f"{name},{time_s},{activity}" for name, activity in doing for time_s in (0, 500)]
    workspace = two_detectors(tmp_path, ["c,0,10"], ["a,0,900"], "abcd", context=context)
    result = afscope.compare_detectors(workspace, "old", "new")
    assert result.overlaps["false_positive"].contexts == ("activity",)
    assert not any("walking" in sentence for sentence in result.details)


def test_calls_that_fall_at_random_name_no_context(tmp_path):
    random, people = np.random.default_rng(0), "abcdefghijklmnopqrst"
    doing = list(enumerate(("lying", "sedentary", "walking", "running", "cycling")))
    context = [f"{name},{200 * number},{activity}" for name in people for number, activity in doing]
    old, new = (
        [f"{name},{start},{start + 50}" for name in people for start in random.integers(950, size=3)] for _ in range(2)
    )
    result = afscope.compare_detectors(two_detectors(tmp_path, old, new, people, context=context), "old", "new")
    assert result.overlaps["false_positive"].by("activity")["difference"].abs().max() > 0.05
    assert not any("widest" in sentence for sentence in result.details)


def test_one_persons_errors_are_no_clear_difference(tmp_path):
    result = afscope.compare_detectors(two_detectors(tmp_path, ["a,0,900"], ["b,0,50"], "abcdefghijkl"), "old", "new")
    assert result.sentence.startswith("new is not clearly ahead of old or behind it: its false-positive rate is 0.4 %")


def test_the_paired_interval_is_scipys():
    random = np.random.default_rng(1)
    whole = random.uniform(100, 1000, 40)
    first = whole * random.uniform(0, 0.6, 40)
    second = first * random.uniform(0.5, 1.2, 40)

    def gap(first, second, whole, axis):
        return (second.sum(axis) - first.sum(axis)) / whole.sum(axis)

    expected = bootstrap((first, second, whole), gap, paired=True, method="percentile", rng=random).confidence_interval
    assert difference_interval((first, whole), (second, whole)) == pytest.approx(list(expected), abs=0.003)
    assert difference_interval((first[:9], whole[:9]), (second[:9], whole[:9])) is None
    assert difference_interval((first, whole), (first, whole)) is None


def test_without_labels_there_is_only_agreement(tmp_path):
    result = afscope.compare_detectors(two_detectors(tmp_path, ["a,0,100"], ["a,50,250"], complete=False), "old", "new")
    assert result.sentence == (
        "Without labels neither can be called better: old and new agree on 90.0 % of the time that both could read."
    )
    assert result.called_s == {"first_only": 50, "both": 50, "second_only": 150}
    assert {*result.false_s.values(), *result.missed_s.values(), result.difference["f1"].value} == {None}


def test_reviewed_strips_are_weighted_as_evaluate_weighs_them(tmp_path):
    workspace = two_detectors(tmp_path, ["a,0,100"], ["a,0,10", "a,100,120"], complete=False)
    for start, label in ((0, "af"), (10, "normal"), (100, "af"), (110, "normal"), (500, "noise")):
        stratum = ("called", 10) if start < 100 else ("not called", 90)
        workspace.reviews.add(QueuedStrip("a", start, start + 10, "random", *stratum), "one", label)
    result = afscope.compare_detectors(workspace, "old", "new", reviews="all")
    assert_as_evaluated(result, workspace, reviews="all")
    person = result.overlaps["false_positive"].by("subject").iloc[0]
    assert [person["first_rate"], person["second_rate"]] == pytest.approx([5 / 65, 30 / 65])


def test_scores_that_lack_a_recording_get_a_warning(tmp_path):
    scores = write(tmp_path / "scored.csv", f"{SPANS},score\na,0,500,0.1\na,500,1000,0.9")
    plain = two_detectors(tmp_path, ["a,0,10"], ["b,0,10"])
    workspace = afscope.analyze(out=plain.path, detections={"scored": scores}).workspace
    (warning,) = afscope.compare_detectors(workspace, "old", "scored").warnings
    assert warning.startswith("the scores of scored have no row for 1 recording, where it counts as calling no AF")


class Scripted:
    """A detector that gives these scores to the first windows, and 0 to the rest."""

    def __init__(self, name, scores):
        self.name, self.scores = name, scores

    def score(self, observation):
        return np.pad(np.array(self.scores, dtype=float), (0, len(observation.windows) - len(self.scores)))


def test_silence_is_no_merit_and_a_recording_that_one_lacks_is_left_out(tmp_path):
    # `shy` gives no verdict on the 100 s in which `bold` errs, and makes the only error in the rest.
    bold, shy = Scripted("bold", [1] * 10), Scripted("shy", [np.nan] * 10 + [1])
    options = {"out": tmp_path / "ws", "reference_complete": True, "jobs": 1}
    afscope.analyze(write_wfdb(tmp_path / "in", "both"), detectors=[bold, shy], **options)
    workspace = afscope.analyze(write_wfdb(tmp_path / "more", "one", fs=250), detectors=[bold], **options).workspace
    result = afscope.compare_detectors(workspace, "bold", "shy")
    assert result.sentence == (
        "shy is ahead, but not clearly on the time that both could read: shy has a false-positive rate of 5.0 %"
        " against 33.3 % for bold, and could read 66.7 % of the time against 100.0 %."
    )
    assert result.both_readable["false_positive_rate"].value == pytest.approx(0.05)
    assert "shy gave no verdict on 100 %" in result.details[-1]
    assert result.warnings == ["shy did not run on 1 of 2 recordings, which is left out for both"]
    assert_as_evaluated(result, workspace, recordings=["both"])
    with pytest.raises(afscope.AfscopeError, match="no recording here that both bold and shy ran on"):
        afscope.compare_detectors(workspace, "bold", "shy", recordings=["one"])


def test_false_calls_are_listed_worst_first_and_an_edge_is_none(pair):
    calls = list_false_calls(pair, pair.select(), "new", afscope.load_rules("none"))
    columns = ["subject", "recording", "start_s", "length_s", "error_s", "cause", "context", "strip_s"]
    assert calls[columns].to_numpy().tolist() == [
        ["B", "b", 800, 195, 195, "unexplained", "while walking", 800],
        ["A", "a", 650, 50, 50, "unexplained", "while sitting or standing", 650],
    ]
    missed = list_false_calls(pair, pair.select(), "new", afscope.load_rules("none"), "missed")
    assert missed[["start_s", "end_s"]].to_numpy().tolist() == [[100, 150]]
    assert list_false_calls(pair, pair.select(subject="B"), "new", afscope.load_rules("none"), "missed").empty


def test_a_false_call_has_the_score_and_the_strip_of_its_labelled_part(tmp_path):
    files = {
        "recordings": write(tmp_path / "recordings.csv", "recording,duration_s\na,1000"),
        "reference": write(tmp_path / "reference.csv", f"{SPANS},label\na,120,140,normal"),
        "detections": {
            "mine": write(tmp_path / "mine.csv", f"{SPANS},score\na,100,125,0.6\na,125,200,0.8\na,500,600,0.9")
        },
    }
    workspace = afscope.analyze(out=tmp_path / "ws", **files).workspace
    calls = list_false_calls(workspace, workspace.select(), "mine", afscope.load_rules("none"))
    expected = pd.DataFrame({"length_s": [100.0], "error_s": 20.0, "score": 0.75, "strip_s": 130.0})
    pd.testing.assert_frame_equal(calls[list(expected)], expected, check_dtype=False)
