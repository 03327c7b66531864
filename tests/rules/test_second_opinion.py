"""A rule may ask another detector, which judges each call whole."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import afscope
from afscope.rules.caveats import rule_caveats
from afscope.rules.conditions import describe_rule
from afscope.rules.engine import apply_rules
from afscope.rules.file import parse_rules, rules_to_toml
from afscope.rules.schema import RuleSet
from factories import from_tables, run

NAN, WINDOWS = np.nan, 12


@pytest.fixture(scope="module")
def two_minutes(tmp_path_factory):
    context = "time_s,activity\n0,lying\n60,running\n120,running"
    tables = {"context": context, "recordings": "recording,duration_s\na,120", "detections": "start_s,end_s\n0,10"}
    return from_tables(tmp_path_factory.mktemp("two"), **tables).load()


def scored(cohort, **scores):
    """The cohort with a score for each window by each of some detectors."""
    columns = {f"score:{name}": np.resize(np.float32(values), WINDOWS) for name, values in scores.items()}
    recordings = cohort.recordings.assign(detectors=json.dumps(list(scores)))
    changes = {"windows": cohort.windows.assign(**columns), "detections": cohort.detections[:0], "_memo": {}}
    return replace(cohort, recordings=recordings, detectors=tuple(scores), **changes)


def asking(context=(), **opinion):
    when = dict(context) | {"second_opinion": {"below": 0.3} | opinion}
    return RuleSet.model_validate({"rule": [{"name": "Ask", "action": "veto", "when": when}]})


def kept(cohort, rules, detector="textbook"):
    return list(apply_rules(cohort, detector, rules).episodes)


def test_one_window_of_agreement_keeps_a_whole_call(two_minutes):
    cohort = scored(two_minutes, textbook=[1, 1, 1, 1, 0, 0], rr=[0, 0, 0.4, 0, 0, 0, 0.1, 0.2, 0, 0, 1, 1])
    assert kept(cohort, afscope.load_rules("second-opinion")) == [(0, 40)]


def test_the_rule_says_what_happens_to_a_call_that_the_second_detector_cannot_read(two_minutes):
    second = [NAN, NAN, NAN, 0, 0, NAN, NAN, 0, 0.9, NAN, NAN, 0]
    cohort = scored(two_minutes, textbook=[1, 1, 1, 0], rr=second)
    assert kept(cohort, asking()) == [(0, 30), (40, 70), (80, 110)]
    assert kept(cohort, asking(if_unreadable="act")) == [(80, 110)]
    assert describe_rule(asking(detector="rr").rules[0]) == (
        "Call no AF when the highest score of rr in the call is below 0.3. A call that it cannot read is left alone."
    )


def test_an_opinion_can_be_asked_in_one_context_only(two_minutes):
    cohort = scored(two_minutes, textbook=[1, 1, 0], rr=[0])
    assert kept(cohort, asking({"activity": "running"})) == [(0, 20), (30, 50)]


def test_the_best_other_built_in_detector_is_asked_unless_one_is_named(two_minutes):
    cohort = scored(two_minutes, ecg=[0.9], rr=[0], textbook=[1])
    assert kept(cohort, asking()) == [(0, 120)]
    assert kept(cohort, asking(detector="rr")) == []
    assert kept(cohort, asking(), "ecg") == []


@pytest.mark.parametrize(
    ("detector", "warning"),
    [(None, "no other built-in detector ran"), ("ecg", "ecg did not run"), ("textbook", "on its own calls")],
)
def test_a_detector_that_did_not_run_is_not_one_that_could_not_read(two_minutes, detector, warning):
    cohort, rules = scored(two_minutes, textbook=[0.6]), asking(detector=detector, below=0.9, if_unreadable="act")
    assert kept(cohort, rules) == [(0, 120)]
    (said,) = rule_caveats(rules, cohort, "textbook")
    assert warning in said


SCORES = st.lists(st.sampled_from([0, 0.2, 0.6, 1, NAN]), min_size=WINDOWS, max_size=WINDOWS)


@given(first=SCORES, second=SCORES, if_unreadable=st.sampled_from(["pass", "act"]))
def test_a_call_is_kept_or_set_aside_whole(two_minutes, first, second, if_unreadable):
    cohort = scored(two_minutes, textbook=first, rr=second)
    assert set(kept(cohort, asking(if_unreadable=if_unreadable))) <= set(kept(cohort, RuleSet()))


def test_every_command_reads_the_second_detector(tmp_path):
    tables = {
        "mine": pd.DataFrame({"start_s": [0, 105, 300], "end_s": [60, 165, 400]}),
        "theirs": pd.DataFrame({"start_s": [120], "end_s": [130]}),
    }
    workspace = afscope.analyze(out=tmp_path / "ws", detections=tables, reference_complete=True).workspace
    rules = tmp_path / "ask.toml"
    rules.write_text(rules_to_toml(asking(detector="theirs")))
    assert afscope.evaluate(workspace, "mine", rules).counts.false_positive_s == 60
    assert afscope.export_table(workspace, "episodes", "mine", rules)["start_s"].tolist() == [105]
    errors = json.loads(run("errors", workspace.path, "--detector", "mine", "--rules", rules, "--json").stdout)
    assert errors["totals"]["error_s"] == 60


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        ("0.3", "expected a table such as"),
        ('{ detector = "ecg" }', "expected min, max, above or below"),
        ("{ below = 30 }", "second_opinion runs from 0 to 1"),
        ('{ below = 0.3, if_unreadable = "keep" }', "expected pass or act"),
        ('{ below = 0.3, model = "ecg" }', "detector, if_unreadable"),
    ],
)
def test_a_wrong_condition_is_refused_in_plain_words(value, complaint):
    with pytest.raises(afscope.AfscopeError, match=complaint):
        parse_rules(f'[[rule]]\naction = "veto"\nwhen.second_opinion = {value}'.encode(), "mine.toml")
