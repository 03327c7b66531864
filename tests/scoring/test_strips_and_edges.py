"""What is counted: strips, calls and their edges, windows, and people."""

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.cli.result_text import evaluation_lines
from afscope.rules.schema import RuleSet
from factories import from_tables, read, spans, write, write_wfdb

SPANS = ["recording", "start_s", "end_s"]


def days(*names):
    return pd.DataFrame({"recording": names, "duration_s": 86_400})


def labelled(folder, recordings, calls, labels, complete=False, **more):
    tables = {
        "detections": pd.DataFrame(calls, columns=SPANS),
        "reference": pd.DataFrame(labels, columns=[*SPANS, "label"]),
    }
    return from_tables(folder, complete, recordings=recordings, **tables, **more)


@pytest.mark.parametrize(("samples_left", "normal_s"), [(1, 0), (0, 0), (360, 1)])
def test_a_note_on_the_last_sample_opens_no_rhythm(tmp_path, samples_left, normal_s):
    header = write_wfdb(tmp_path, "a")
    samples = np.array([0, 300 * 360 - samples_left])
    wfdb.wrann("a", "atr", samples, symbol=["+"] * 2, aux_note=["(AFIB", "(N"], write_dir=str(tmp_path))
    seconds = {label: time.total for label, time in read(header).reference.items()}
    assert seconds == ({"af": 299, "normal": 1} if normal_s else {"af": 300})


def test_strips_give_no_figures_by_person_length_or_burden(tmp_path):
    labels = [
        (name, at, at + 10, label) for name, label in (("a", "normal"), ("b", "af")) for at in range(0, 3000, 300)
    ]
    labels += [("full", 0, 600, "af"), ("full", 600, 86_400, "normal")]
    calls = [("a", 40_000, 61_600), ("b", 0, 43_200), ("full", 0, 600)]
    workspace = labelled(tmp_path, days("a", "b", "full"), calls, labels)
    result = afscope.evaluate(workspace)
    assert (result.people["with_af"], result.people["without_af"], result.burden_error["subjects"]) == (1, 0, 1)
    assert [row["episodes"] for row in result.episodes_by_length] == [0, 0, 1, 0]
    assert [row["reference_burden"] is None for row in result.subjects] == [True, True, False]
    assert result.counts.true_positive_s == 700
    assert result.notes[-1].startswith("The labels of 2 recordings are scattered strips")
    assert "People" not in " ".join(evaluation_lines(afscope.evaluate(workspace, recordings=["a", "b"])))


def test_strips_are_counted_whatever_their_length_and_though_they_touch(tmp_path):
    starts = [*range(0, 18 * 3600, 3600), 30, 60]
    labels, calls = [("a", at, at + 30, "normal") for at in starts], [("a", 30, 60), ("a", 3610, 3613)]
    errors = afscope.find_errors(labelled(tmp_path, days("a"), calls, labels))
    assert errors.overview.startswith("2 of 20 labelled strips from 1 person have false positives in them.")
    assert errors.counts.strip_s == 30


@pytest.mark.parametrize(
    ("false_calls", "told"),
    [
        ([], "66 s of false positives in 0 false calls and 22 edges of true calls, over"),
        ([("a", 80_000, 80_020)], "86 s of false positives in 1 false call and 22 edges of true calls (66 s at edges)"),
    ],
)
def test_the_edge_of_a_true_call_is_no_false_call(tmp_path, false_calls, told):
    starts = range(1000, 79_000, 7200)
    calls, labels = [("a", at - 3, at + 603) for at in starts], [("a", at, at + 600, "af") for at in starts]
    errors = afscope.find_errors(labelled(tmp_path, days("a"), calls + false_calls, labels, complete=True))
    assert errors.overview.startswith(told)
    assert (errors.counts.totals["episodes"], errors.counts.head.edges) == (len(false_calls), 22)


def test_an_exported_window_is_af_only_if_calls_cover_half_of_it(tmp_path):
    calls = "start_s,end_s\n9,21\n35,40\n50,54.9\n60,63\n66,69\n71.5,74"
    workspace = from_tables(tmp_path, recordings="recording,duration_s\na,74", detections=calls)
    windows = afscope.export_table(workspace, "windows")
    assert windows["af_s"].tolist() == pytest.approx([1, 10, 1, 5, 0, 4.9, 6, 2.5])
    assert windows["af"].tolist() == [False, True, False, True, False, False, True, True]


def test_k_of_n_counts_af_windows_and_keeps_a_calls_edges(tmp_path):
    calls = "start_s,end_s\n106,123\n207,243\n305,325\n900,910"
    rules = RuleSet.model_validate({"episodes": {"k_of_n": (3, 3)}})
    assert spans(from_tables(tmp_path, detections=calls), rules) == [(207, 243), (305, 325)]


@pytest.mark.parametrize("condition", ["activity", "posture", "change", "own.room"])
def test_a_rule_with_an_empty_list_is_refused(tmp_path, condition):
    file = write(tmp_path / "x.toml", f'[[rule]]\nname = "v"\naction = "veto"\nwhen.{condition} = []')
    with pytest.raises(afscope.AfscopeError, match=f"{condition} is an empty list, which nothing matches"):
        afscope.load_rules(file)


def sleepers(folder, count):
    """Identical people, whose false calls all fall in the night."""
    names = [f"p{number}" for number in range(count)]
    af = [(name, at, at + 120) for name in names for at in (40_000, 50_000, 60_000, 70_000)]
    false = [(name, at, at + 120) for name in names for at in range(600, 25_000, 1200)]
    steps = [(name, *step) for name in names for step in ((0, "lying"), (25_200, "sedentary"), (86_390, "sedentary"))]
    context = pd.DataFrame(steps, columns=["recording", "time_s", "activity"])
    return labelled(folder, days(*names), af + false, [(*row, "af") for row in af], True, context=context)


@pytest.mark.parametrize("count", [17, 18, 19])
def test_the_number_of_identical_people_does_not_decide_the_rule(tmp_path, count):
    tuning = afscope.tune_rules(sleepers(tmp_path, count), max_sensitivity_loss=100)
    assert tuning.sentences == ["Let no episode start when activity is lying."]
    assert tuning.cross_validated.false_positive_reduction == 1


def test_the_tuner_gives_no_interval_where_evaluate_gives_none(tmp_path):
    tuning = afscope.tune_rules(sleepers(tmp_path, 5), max_sensitivity_loss=100)
    assert {(one.false_positive_reduction_ci, one.sensitivity_loss_ci) for one in tuning.results} == {(None, None)}
    assert tuning.table().iloc[0].tolist()[:3] == ["Tuned rules", "100 %", "0.00"]
    assert "without intervals, which need 10 people" in tuning.method
    assert tuning.verdict.startswith("In 5 people, context sets aside more")
