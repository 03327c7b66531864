"""Conditions on the beats and on the user's own columns, and the warnings about rules."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.core.causes import MIMICS
from afscope.core.intervals import Intervals
from afscope.rules import editing
from afscope.rules.caveats import rule_caveats
from afscope.rules.conditions import coverage, describe_rule, holds
from afscope.rules.engine import apply_rules
from afscope.rules.file import PRESETS, parse_rules, rules_to_toml
from afscope.rules.schema import RuleSet
from afscope.tuning.candidates import candidate_rules
from afscope.workspace.columns import LOOKS_LIKE, PREMATURE_SHARE
from factories import from_tables, spans

HOUR_S = 3600


def veto(**when):
    return RuleSet.model_validate({"rule": [{"name": "Mine", "action": "veto", "when": when}]})


@pytest.fixture
def estimated(tmp_path):
    """Five windows, of which the last has no beats."""
    cohort = from_tables(tmp_path, detections="start_s,end_s\n0,50").load()
    cohort.windows["heart_rate_bpm"] = np.float32([55, 80, 120, 150, np.nan])
    cohort.windows[PREMATURE_SHARE] = np.float32([0, 0.1, 0.3, 0, np.nan])
    cohort.windows[LOOKS_LIKE] = pd.Categorical(
        ["sinus_arrhythmia", "unexplained", "premature_beats", "artefact", None]
    )
    return cohort


@pytest.mark.parametrize(
    ("when", "expected", "phrase"),
    [
        ({"heart_rate_bpm": {"min": 120}}, [2, 3], "heart rate is at least 120 bpm"),
        ({"heart_rate_bpm": {"below": 60}}, [0], "heart rate is below 60 bpm"),
        ({"premature_share": {"max": 0.1}}, [0, 1, 3], "the estimated share of premature beats is at most 0.1"),
        ({"looks_like": "artefact"}, [3], "the beats look like artefact"),
        (
            {"looks_like": list(MIMICS), "heart_rate_bpm": {"above": 60}},
            [2, 3],
            "heart rate is above 60 bpm and when the beats look like artefact or premature beats or sinus arrhythmia"
            " or other rhythm",
        ),
    ],
)
def test_conditions_on_the_beats(estimated, when, expected, phrase):
    rules = parse_rules(rules_to_toml(veto(**when)).encode(), "r.toml")
    assert np.flatnonzero(~apply_rules(estimated, None, rules).af).tolist() == expected
    assert describe_rule(rules.rules[0]) == f"Call no AF when {phrase}."


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('when.looks_like = "unexplained"', "expected artefact, premature_beats, sinus_arrhythmia or other_rhythm"),
        ("when.looks_like = []", "is an empty list"),
        ("when.premature_share = { min = 20 }", "premature_share runs from 0 to 1"),
        ('when.rhythm = "af"', 'unknown key "when.rhythm"'),
    ],
)
def test_wrong_conditions_on_the_beats_are_explained(line, message):
    with pytest.raises(afscope.AfscopeError, match=message):
        parse_rules(f'[[rule]]\naction = "veto"\n{line}'.encode(), "r.toml")


def test_rules_never_see_the_reference(data, tmp_path):
    """Record 201 has AF and premature beats. Without its annotations, every condition holds in the same windows."""
    cohorts = []
    for name, suffixes in {"labelled": ("hea", "dat", "atr"), "bare": ("hea", "dat")}.items():
        (folder := tmp_path / name).mkdir()
        for suffix in suffixes:
            (folder / f"201.{suffix}").write_bytes((data / "mitdb" / f"201.{suffix}").read_bytes())
        cohorts.append(afscope.analyze(folder, out=tmp_path / f"ws-{name}", detectors="rr", jobs=1).workspace.load())
    labelled, bare = cohorts
    assert labelled.reference["af"].total > 0 == bare.labelled.total
    all_af = dataclasses.replace(bare, reference=dict.fromkeys(bare.reference, Intervals()) | {"af": bare.extent})
    for rule, *_ in candidate_rules(labelled, graded=True):
        assert np.array_equal(holds(rule.when, labelled), holds(rule.when, bare)), rule.name
    for rules in map(afscope.load_rules, PRESETS):
        assert len({apply_rules(cohort, "rr", rules).af.tobytes() for cohort in (labelled, bare, all_af)}) == 1


@pytest.mark.parametrize("when", [{"looks_like": "artefact"}, {"heart_rate_bpm": {"min": 0}}])
def test_tables_alone_have_no_beats_for_a_rule(tables, when):
    (warning,) = afscope.evaluate(tables, rules=veto(**when)).warnings
    assert warning == 'rule "Mine" cannot fire on recordings without beats, such as those from tables alone'


def test_a_workspace_without_estimates_asks_to_be_analysed_again(record, tmp_path):
    cohort = afscope.analyze(record, out=tmp_path / "ws", detectors="rr").workspace.load()
    cohort.windows[PREMATURE_SHARE] = 0.0
    assert rule_caveats(veto(premature_share={"min": 0.1}), cohort, "rr") == []
    cohort.windows[[PREMATURE_SHARE, LOOKS_LIKE]] = np.nan
    (warning,) = rule_caveats(veto(premature_share={"min": 0.1}), cohort, "rr")
    assert warning.endswith("analyse them again")
    assert rule_caveats(veto(heart_rate_bpm={"min": 100}), cohort, "rr") == []


@pytest.mark.parametrize(
    ("header", "name"),
    [("Electrode", "electrode"), ("electrode", "ELECTRODE"), ("Quality", "own_quality"), ("quality", "Quality")],
)
def test_letter_case_of_own_columns_makes_no_difference(tmp_path, header, name):
    context = f"time_s,{header}\n0,gel\n50,Dry"
    workspace = from_tables(tmp_path, context=context, detections="start_s,end_s\n0,100")
    assert spans(workspace, veto(own={name: "dRY"})) == [(0, 50)]
    assert afscope.evaluate(workspace, rules=veto(own={name: "dry"})).warnings == []


@pytest.mark.parametrize(
    ("walking_h", "recorded_h", "warned"), [(13, 24, True), (11, 24, False), (8, 8, False), (13, 72, True)]
)
def test_a_rule_that_covers_most_of_a_day_is_warned_of(tmp_path, walking_h, recorded_h, warned):
    workspace = from_tables(
        tmp_path,
        context=f"time_s,activity\n0,walking\n{walking_h * HOUR_S},sedentary",
        recordings=f"recording,duration_s\na,{recorded_h * HOUR_S}",
        detections="start_s,end_s\n0,100",
    )
    rules, cohort = veto(activity="walking"), workspace.load()
    assert coverage([rules.rules[0].when], cohort, cohort.track()) == pytest.approx(walking_h / recorded_h)
    warnings = afscope.evaluate(workspace, rules=rules).warnings
    assert ["covers most of a day" in warning for warning in warnings] == ([True] if warned else [])
    assert afscope.export_table(workspace, "episodes", rules=rules).attrs["warnings"] == warnings
    assert afscope.evaluate(workspace, rules=veto()).warnings == []
    assert afscope.evaluate(workspace, rules=editing.switch(rules, "Mine", False)).warnings == []
