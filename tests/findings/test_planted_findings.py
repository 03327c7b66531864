"""The search finds an excess of errors that was planted in a context, and none where there is none."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.findings.rates import crossed
from factories import cohort_with_rates, from_tables


def significant(analysis):
    return [finding for finding in analysis.findings if finding.significant]


@pytest.mark.parametrize(
    ("factor", "level", "subjects"),
    [("posture", "prone", 10), ("activity", "walking", 10), ("activity", "running", 6), ("posture", "left", 2)],
)
def test_a_planted_eightfold_excess_comes_first(tmp_path, factor, level, subjects):
    analysis = afscope.find_errors(cohort_with_rates(tmp_path, 1, lambda at: 1 + 7 * (at[factor] == level), subjects))
    (first,) = significant(analysis)
    assert first.conditions == {factor: level}
    assert first.ci[0] < 8 < first.ci[1]
    assert next(iter(analysis.shap.importance)) == factor
    assert analysis.shap.auc > 0.58
    assert len(examples := analysis.counts.examples_of(first.conditions))
    assert set(examples[factor]) == {level}
    assert bool(analysis.notes) == (subjects < 5)


def test_a_planted_combination_is_found_as_one(tmp_path):
    workspace = cohort_with_rates(
        tmp_path, 2, lambda at: 1 + 11 * ((at["posture"] == "supine") & (np.arange(len(at)) < 2160))
    )
    first = significant(afscope.find_errors(workspace))[0]
    assert first.conditions == {"posture": "supine", "time_of_day": "night"}
    assert first.sentence.startswith("Lying on the back at night, ")


def test_bursty_errors_that_ignore_context_yield_a_finding_in_at_most_one_cohort_of_twenty(tmp_path):
    sizes = [12, 8, 6, 3] * 5
    analyses = [
        afscope.find_errors(cohort_with_rates(tmp_path / str(seed), seed, subjects=n, bursty=True))
        for seed, n in enumerate(sizes)
    ]
    assert sum(bool(significant(analysis)) for analysis in analyses) <= 1
    assert "context does not explain these errors" in analyses[0].shap.verdict


def test_stress_is_tested_by_day_and_sex_by_subject(tmp_path):
    analysis = afscope.find_errors(
        cohort_with_rates(tmp_path, 3, lambda at: 1 + 7 * (at["stress"] == 5), subjects=8, days=8)
    )
    first = significant(analysis)[0]
    assert (first.conditions, first.tested_by) == ({"stress": "5"}, "day")
    assert set(analysis.by("sex")["tested_by"]) == {"subject"}
    assert crossed(analysis.counts, ["stress", "posture"])["error_s"].sum() == pytest.approx(
        analysis.counts.totals["error_s"]
    )


def test_one_noisy_subject_makes_no_finding(tmp_path):
    context, detections = [], []
    for subject in range(6):
        prone = [(minute % 10 < 9) == (subject == 0) for minute in range(300)]
        context += [(subject, 60 * minute, "prone" if yes else "supine") for minute, yes in enumerate(prone)]
        detections += [(subject, start, start + 10) for start in range(0, 18_000, 70 if subject == 0 else 1390)]
    tables = {"context": pd.DataFrame(context, columns=["recording", "time_s", "posture"])}
    tables["detections"] = pd.DataFrame(detections, columns=["recording", "start_s", "end_s"])
    analysis = afscope.find_errors(from_tables(tmp_path, **tables))
    prone = analysis.by("posture").set_index("level").loc["prone"]
    assert prone["error_share"] > 3 * prone["time_share"]
    assert 0.7 < prone["rate_ratio"] < 1.4
    assert not significant(analysis)


def test_sparse_labels_are_counted_per_strip_and_no_labels_as_detections(tmp_path):
    tables = {"context": "time_s,posture\n0,prone\n5000,supine", "detections": "start_s,end_s\n100,300"}
    sparse = afscope.find_errors(
        from_tables(tmp_path / "a", False, reference="start_s,end_s,label\n100,110,normal\n6000,6010,normal", **tables)
    )
    assert "1 of 2 labelled strips" in sparse.overview
    assert "error_s_per_h" not in sparse.by("posture")
    assert afscope.find_errors(from_tables(tmp_path / "b", False, **tables)).kind == "detection"


def test_missed_af_and_own_columns(tables):
    assert afscope.find_errors(tables, missed=True).counts.totals["error_s"] == 45
    assert afscope.find_errors(tables).by("electrode").set_index("level")["error_s"].to_dict() == {
        "dry": 40 + 5,
        "gel": 60,
    }


def test_batches_add_up_to_the_whole(tmp_path, monkeypatch):
    workspace = cohort_with_rates(tmp_path, 4, subjects=4)
    at_once = afscope.find_errors(workspace).by("posture"), afscope.evaluate(workspace, rules="default")
    monkeypatch.setattr("afscope.workspace.workspace._BATCH_S", 86_400)
    pd.testing.assert_frame_equal(afscope.find_errors(workspace).by("posture"), at_once[0])
    assert afscope.evaluate(workspace, rules="default") == at_once[1]


def test_a_finding_that_rests_on_one_person_is_shown_as_theirs(tmp_path):
    def factor(at):
        return 1 + 150 * ((at["recording"] == "r3") & (at["activity"] == "walking"))

    analysis = afscope.find_errors(cohort_with_rates(tmp_path, 5, factor))
    (finding,) = significant(analysis)
    assert (finding.conditions, finding.subject) == ({"activity": "walking"}, "s3")
    assert finding.sentence.startswith("In s3 alone, while walking, ")
    assert finding.ci[0] < 151 < finding.ci[1]
    assert analysis.answer["who"].startswith("One of 10 people (s3) has ")


@pytest.mark.parametrize("column", ["day", "block", "episode"])
def test_an_own_column_may_have_a_name_that_the_counts_use_too(tmp_path, column):
    workspace = from_tables(
        tmp_path,
        detections="recording,start_s,end_s\na,0,60\na,400,430",
        recordings="recording,duration_s\na,600",
        context=f"recording,time_s,{column}\na,0,x\na,300,y",
    )
    analysis = afscope.find_errors(workspace)
    assert analysis.by(column)[["level", "error_s"]].to_numpy().tolist() == [["x", 60], ["y", 30]]
    assert analysis.counts.examples_of({column: "y"})["start_s"].min() == 400
