"""The tuner finds what helps on new people, and claims nothing where context is unrelated."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.tuning.tuner import tune_cohort
from afscope.workspace.columns import LOOKS_LIKE
from factories import cohort_like_deepaware, from_tables


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_tuned_rules_halve_false_positives_on_new_subjects_within_the_budget(tmp_path, seed):
    seen, new = (cohort_like_deepaware(tmp_path / str(n), n) for n in (seed, seed + 100))
    tuning = afscope.tune_rules(seen)
    before, after = afscope.evaluate(new), afscope.evaluate(new, rules=tuning.rule_set)
    assert after.counts.false_positive_s <= 0.5 * before.counts.false_positive_s
    assert before.duration["sensitivity"] - after.duration["sensitivity"] <= 0.01
    assert (tuning.context_helps, tuning.validated_by) == (True, "subject")
    assert len(tuning.rule_set.rules) <= 5
    low, high = tuning.cross_validated.false_positive_reduction_ci
    assert 0.5 < low < tuning.cross_validated.false_positive_reduction < high


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_no_gain_is_claimed_where_context_is_unrelated(tmp_path, seed):
    tuning = afscope.tune_rules(cohort_like_deepaware(tmp_path, seed, at_changes=0))
    assert not tuning.context_helps
    assert "no better" in tuning.verdict


def test_few_subjects_are_validated_by_blocks_and_tuning_again_gives_the_same(tmp_path):
    workspace = cohort_like_deepaware(tmp_path, 7, subjects=3)
    tuning = afscope.tune_rules(workspace)
    assert "few people" in " ".join(tuning.lines())
    assert tuning.rule_set.rules
    assert afscope.tune_rules(workspace) == tuning


def test_too_few_labels_are_refused_with_the_number_needed(tables):
    with pytest.raises(afscope.AfscopeError, match="needs 20 labelled false positives"):
        afscope.tune_rules(tables)


def test_the_tuner_finds_a_common_mimic_that_spares_af(tmp_path):
    cohort = cohort_like_deepaware(tmp_path, 4, at_changes=0, subjects=6).load()
    # Two hours in three look like premature beats, but never during AF.
    ectopic = (cohort.windows["start_s"] // 3600 % 3 > 0) & (cohort.within(cohort.reference["af"]) == 0)
    cohort.windows[LOOKS_LIKE] = pd.Categorical(np.where(ectopic, "premature_beats", "unexplained"))
    tuning = tune_cohort(cohort, "mine", 0.1)
    assert tuning.rule_set.rules[0].when.looks_like == ("premature_beats",)
    assert tuning.cross_validated.false_positive_reduction == pytest.approx(2 / 3, abs=0.1)
    assert tuning.cross_validated.sensitivity_loss_points <= 0.1


def test_the_tuner_finds_a_heart_rate(tmp_path):
    cohort = cohort_like_deepaware(tmp_path, 4, at_changes=0, subjects=6).load()
    called = cohort.within(cohort.track().time(cohort.track().score >= 0.5)) > 0
    cohort.windows["heart_rate_bpm"] = np.where(called & (cohort.within(cohort.reference["af"]) == 0), 130, 110)
    (rule,) = tune_cohort(cohort, "mine", 1).rule_set.rules
    assert rule.when.heart_rate_bpm.min == 120


def sleepers(folder, count):
    """Identical people, whose false calls all fall in the night."""
    names = [f"p{number}" for number in range(count)]
    af = [(name, at, at + 120) for name in names for at in (40_000, 50_000, 60_000, 70_000)]
    false = [(name, at, at + 120) for name in names for at in range(600, 25_000, 1200)]
    steps = [(name, *step) for name in names for step in ((0, "lying"), (25_200, "sedentary"), (86_390, "sedentary"))]
    context = pd.DataFrame(steps, columns=["recording", "time_s", "activity"])
    return from_tables(
        folder,
        True,
        recordings=pd.DataFrame({"recording": names, "duration_s": 86_400}),
        detections=pd.DataFrame(af + false, columns=["recording", "start_s", "end_s"]),
        reference=pd.DataFrame(af, columns=["recording", "start_s", "end_s"]).assign(label="af"),
        context=context,
    )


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
