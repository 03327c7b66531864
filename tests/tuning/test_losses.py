"""Episodes and people lost, on cohorts small enough to work out on paper."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.rules.engine import apply_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.truth import Truth
from afscope.tuning.controls import Baseline
from afscope.tuning.losses import Losses
from afscope.tuning.rule_effects import measure_effects
from afscope.tuning.tuner import tune_cohort
from factories import from_tables

SPANS = ["recording", "start_s", "end_s"]
DAY_S = 40_000
LONG = (10_000, DAY_S)
MINUTE = (6000, 6060)
BRIEF = (7000, 7020)
WALK = (0, 6500)
VETO = {"rule": [{"name": "r", "action": "veto", "when": {"activity": "walking"}}]}


def cohort_of(folder, af, false_s=60, walk=None, subjects=None):
    """All of `af` is found, and each recording has ten false positives in its first 5,000 s."""
    true = [(name, *span) for name, spans in af.items() for span in spans]
    false = [(name, start, start + false_s) for name in af for start in range(0, 5000, 500)]
    tables = {}
    if walk:
        spells = [(walk[0], "walking"), (walk[1], "lying"), (DAY_S - 10, "lying")]
        rows = [(name, *spell) for name in af for spell in spells]
        tables["context"] = pd.DataFrame(rows, columns=["recording", "time_s", "activity"])
    return from_tables(
        folder,
        recordings=pd.DataFrame({"recording": list(af), "subject": subjects or list(af), "duration_s": DAY_S}),
        reference=pd.DataFrame(true, columns=SPANS),
        detections=pd.DataFrame(true + false, columns=SPANS),
        **tables,
    )


def effects_of(workspace, rules):
    cohort = workspace.load()
    decision = apply_rules(cohort, "mine", RuleSet.model_validate(rules))
    return measure_effects(Baseline(decision.track, Truth.of(cohort)), decision, cohort.extent.total, cohort)


def test_persistent_af_does_not_pay_for_other_peoples_short_episodes(tmp_path):
    # A 90 s minimum would remove every false positive for 0.2 points of time, and three people's AF.
    af = {name: [LONG] for name in "abc"} | {name: [MINUTE] for name in "def"}
    tuning = afscope.tune_rules(cohort_of(tmp_path, af), max_sensitivity_loss=100)
    assert tuning.sentences == ["No rule is worth its cost."]
    assert tuning.cross_validated.losses == Losses(6, 0, 0, 6, ())
    assert not tuning.warnings


@pytest.mark.parametrize(("points", "shortest_s", "lost"), [(1, 0, 0), (49, 0, 0), (50, 90, 5)])
def test_the_budget_holds_for_episodes(tmp_path, points, shortest_s, lost):
    workspace = cohort_of(tmp_path, {name: [MINUTE, LONG] for name in "abcde"})
    tuning = afscope.tune_rules(workspace, max_sensitivity_loss=points)
    assert tuning.rule_set.episodes.min_duration_s == shortest_s
    assert tuning.cross_validated.losses == tuning.controls["duration"].losses == Losses(10, lost, 0, 5, ())
    assert not tuning.warnings


def test_brief_runs_are_counted_apart_and_protected_only_as_a_persons_last_af(tmp_path):
    af = {name: [BRIEF, LONG] for name in "abcde"}
    tuning = afscope.tune_rules(cohort_of(tmp_path / "1", af, false_s=20))
    assert tuning.rule_set.episodes.min_duration_s == 30
    assert tuning.cross_validated.losses.texts() == ("0 of 5, and 5 brief runs", "0 of 5")
    tuning = afscope.tune_rules(cohort_of(tmp_path / "2", af | {"f": [BRIEF]}, false_s=20))
    assert tuning.rule_set.episodes.min_duration_s == 0


def test_a_person_lost_on_held_out_data_is_named_and_warned_of(tmp_path):
    # The fold that has not seen Eve chooses a 90 s minimum.
    tuning = afscope.tune_rules(cohort_of(tmp_path, {name: [LONG] for name in "abcd"} | {"eve": [MINUTE]}))
    assert tuning.sentences == ["No rule is worth its cost."]
    assert tuning.warnings == [
        "on held-out data the rules lost 1 of 5 true episodes (20.0 %), over the budget",
        "on held-out data the rules lost all the AF of 1 of 5 people (eve)",
    ]
    assert "Tuned rules: all AF is lost in 1 of 5 people (eve)." in tuning.lines()
    assert tuning.table().iloc[0].tolist()[-2:] == ["1 of 5", "1 of 5"]
    expected = {"episodes_found": 5, "episodes_lost": 1, "brief_runs_lost": 0, "people_found": 5}
    for result in (tuning.to_dict()["cross_validated"], tuning.to_dict()["controls"]["duration"]):
        assert result["losses"] == expected | {"people_lost": ("eve",)}


def test_the_tuner_claims_no_help_from_context_that_lost_a_held_out_person(tmp_path):
    # Only Eve has AF while walking. The rules fitted to all the labels spare her, and go by the heart rate.
    af = {name: [(30_000, 30_100)] for name in "abcdefghijk"} | {"eve": [(200, 260)]}
    cohort = cohort_of(tmp_path, af, false_s=100, walk=WALK).load()
    cohort.windows["heart_rate_bpm"] = np.where(cohort.windows["start_s"].between(500, 3000), 130, 70)
    tuning = tune_cohort(cohort, "mine", 100)
    assert tuning.cross_validated.losses.people_lost == ("eve",)
    assert not tuning.context_helps
    assert tuning.verdict == (
        "Context does not help here: it sets aside more than the controls do, but loses all of someone's AF."
    )


def test_rules_that_lose_a_person_are_not_said_to_help(tmp_path):
    # Ben loses one of his two days' AF, and so not all of it.
    af = {"anna": [MINUTE], "ben1": [MINUTE], "ben2": [(8000, 8060)], "cy": []}
    effects = effects_of(cohort_of(tmp_path, af, 100, WALK, ["anna", "ben", "ben", "cy"]), VETO)
    assert effects.losses == Losses(3, 2, 0, 2, ("anna",))
    assert effects.after.false_positive_s == 0 < effects.controls["duration"].false_positive_s
    assert not effects.context_helps
    assert effects.verdict == (
        "Context does not help here: whatever these rules set aside, they lose all of someone's AF."
    )


def test_a_control_may_not_match_the_rules_time_by_losing_an_episode(tmp_path):
    # The veto costs 100 s of a long episode. A minimum duration would cost only 80 s, but those are all of Ben's AF.
    af = {"anna": [(6400, DAY_S)], "ben": [(8000, 8080)]}
    effects = effects_of(cohort_of(tmp_path, af, 100, WALK), VETO)
    assert effects.losses == effects.controls["duration"].losses == Losses(2, 0, 0, 2, ())
    assert effects.verdict == (
        "Context helps here: these rules leave 0 s of false positives, against 33 min for the best minimum duration"
        " (none) at no greater loss of AF."
    )


def test_af_that_the_detector_never_found_is_not_lost_and_a_threshold_is_held_to_people(tmp_path):
    workspace = from_tables(
        tmp_path,
        recordings="recording,duration_s\na,1000\nb,1000\nc,1000",
        context="recording,time_s,activity\na,0,walking\na,300,lying\na,990,lying",
        reference="recording,start_s,end_s\na,200,900\nb,0,30\nc,0,500",
        detections="recording,start_s,end_s,score\na,0,50,0.55\na,100,150,0.7\na,200,900,0.9\nb,0,30,0.6",
    )
    effects = effects_of(workspace, VETO)
    assert effects.losses == effects.controls["threshold"].losses == Losses(2, 0, 0, 2, ())
    assert effects.controls["threshold"].false_positive_s == 50


def test_without_labelled_af_nothing_is_lost(tmp_path):
    assert effects_of(from_tables(tmp_path, detections="start_s,end_s\n0,60"), VETO).losses == Losses(0, 0, 0, 0, ())


def test_a_long_list_of_people_is_cut_short():
    assert Losses(0, 0, 0, 20, tuple("abcdefghijkl")).people_text == (
        "12 of 20 people (a, b, c, d, e, f, g, h, i, j and 2 more)"
    )
