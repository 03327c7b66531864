"""Boundaries, reasons and sentences of rules, each of which a small slip in the code would change unnoticed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from afscope.core.arrays import sigmoid
from afscope.rules.caveats import rule_caveats
from afscope.rules.conditions import coverage, daily_coverage, describe_rules, holds
from afscope.rules.engine import decide
from afscope.rules.schema import Conditions, RuleSet
from afscope.workspace.columns import LOOKS_LIKE, PREMATURE_SHARE
from afscope.workspace.track import Track
from factories import from_tables

VETO, HOLD = {"action": "veto"}, {"action": "hold"}
# Log-odds, and a window without a verdict.
YES, NO, LOST = 3, -3, np.nan


def shift(by, onset_only=False):
    return {"action": "shift", "shift": by, "onset_only": onset_only}


def rules(*entries, **episodes):
    named = [{"name": f"r{number}"} | entry for number, entry in enumerate(entries)]
    return RuleSet.model_validate({"rule": named, "episodes": episodes})


def decided(log_odds, fired=(), step_s=10, **episodes):
    """`fired` pairs each rule with a 0 or 1 for each piece."""
    t0 = np.arange(len(log_odds)) * float(step_s)
    track = Track("x", t0, t0 + step_s, (t0 // 10).astype(int), sigmoid(log_odds))
    masks = [np.array([digit == "1" for digit in where]) for _, where in fired]
    return decide(track, rules(*(rule for rule, _ in fired), **episodes), masks)


def digits(marked):
    return "".join(str(int(one)) for one in marked)


@pytest.mark.parametrize(
    ("log_odds", "fired", "af", "reasons"),
    [
        ([0, -0.01], [], "10", []),
        ([0.4, 0.6, 0.4], [(shift(0.5), "110")], "011", ["r0"]),
        ([0, -1.1, -0.9], [(shift(-1), "011")], "101", ["r0"]),
        # Where several shifts act, the largest in that direction is named.
        ([1, 1, 1], [(shift(2), "110"), (shift(3), "011"), (shift(-0.5), "111")], "000", ["r0", "r1", "r1"]),
        ([14.5, 15.5], [(shift(10), "11"), (shift(10), "11")], "01", ["r0"]),
        ([-14.5, -15.5], [(shift(-10), "11"), (shift(-10), "11")], "10", ["r0"]),
        ([1, YES, 1, NO, 1], [(shift(2, True), "11110")], "01101", ["r0"]),
        ([2.5, 3.5], [(shift(1), "11"), (shift(2, True), "11")], "01", ["r1"]),
        ([14.5, 15.5], [(shift(10), "11"), (shift(10, True), "11")], "01", ["r1"]),
        ([0], [(shift(-1), "1"), (shift(1, True), "1")], "1", []),
        ([0], [(shift(-1), "1"), (shift(1), "1")], "1", []),
        ([YES] * 4, [(HOLD, "1001"), (HOLD, "0100")], "0011", ["r0", "r1"]),
        ([YES, NO, YES], [(HOLD, "011")], "100", ["r0"]),
        # An episode continues across 60 s without a verdict, and no more.
        ([YES, *[LOST] * 6, YES], [(HOLD, "01111111")], "10000001", []),
        ([YES, *[LOST] * 7, YES], [(HOLD, "011111111")], "100000000", ["r0"]),
        ([-0.5, YES], [(shift(-1), "11"), (VETO, "11")], "00", ["r1"]),
    ],
)
def test_what_rules_decide_and_which_is_named(log_odds, fired, af, reasons):
    decision = decided(log_odds, fired)
    assert digits(decision.af) == af
    assert [decision.reasons[index] for index in decision.changed_by if index != -1] == reasons
    assert digits(decision.raw_episodes.contains(decision.track.t0)) == digits(np.array(log_odds) >= 0)


@pytest.mark.parametrize(
    ("called", "step_s", "episodes", "af", "reason"),
    [
        ("010001101001", 10, {"k_of_n": (3, 4)}, "000001101000", "Too few windows in a row"),
        ("10100100", 10, {"k_of_n": (2, 3)}, "10100000", "Too few windows in a row"),
        # Two pieces of one window are one window.
        ("110000", 5, {"k_of_n": (2, 2)}, "000000", "Too few windows in a row"),
        ("1001000100", 1, {"bridge_gap_s": 2}, "1111000100", "Gap bridged"),
        ("1110110", 1, {"min_duration_s": 3}, "1110000", "Too short"),
    ],
)
def test_each_step_of_shaping_is_named(called, step_s, episodes, af, reason):
    log_odds = [YES if digit == "1" else NO for digit in called]
    decision = decided(log_odds, [(VETO, "0" * len(called))] * 2, step_s, **episodes)
    assert digits(decision.af) == af
    assert {decision.reasons[index] for index in decision.changed_by[decision.af != (np.array(log_odds) > 0)]} == {
        reason
    }


def test_an_episode_lost_from_view_for_61_s_starts_anew():
    assert not decided([YES, *[LOST] * 61, YES], [(HOLD, "0" + "1" * 62)], step_s=1).af[-1]


def test_rules_as_sentences():
    at_a_change = {"change": "posture_change", "change_within_s": 20}
    rule_set = rules(
        shift(0.5, True) | {"when": {"activity": ["walking", "running"], "stress": 5}},
        shift(-1) | {"when": {"asleep": True, "time_of_day": ["22:00", "06:30"]}},
        HOLD | {"when": at_a_change | {"change_ahead_s": 10}},
        HOLD | {"when": at_a_change | {"asleep": False}},
        VETO | {"when": {"own": {"shoe": ["red", "blue"], "steps": {"min": 1, "max": 9}}}},
        VETO,
        VETO | {"enabled": False},
        k_of_n=(3, 5),
        bridge_gap_s=10,
        min_duration_s=30,
    )
    assert describe_rules(rule_set) == [
        "Raise the threshold for starting an episode by 0.5 when activity is walking or running and when stress is 5.",
        "Lower the threshold by 1 while asleep and from 22:00 to 06:30.",
        "Let no episode start from 10 s before until 20 s after any posture change.",
        "Let no episode start while awake and until 20 s after any posture change.",
        "Call no AF when shoe is red or blue and when steps is at least 1 and at most 9.",
        "Call no AF at any time.",
        "AF needs 3 of 5 windows in a row.",
        "Gaps of up to 10 s are bridged.",
        "Episodes must last 30 s.",
    ]
    assert describe_rules(rules()) == []


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    """Recording a has 12 h, half of it walking, and b has six windows."""
    return from_tables(
        tmp_path_factory.mktemp("edges"),
        recordings="recording,start,duration_s\na,2025-01-01 00:00,43200\nb,2025-01-02 08:00,60",
        context="recording,time_s,activity,posture,asleep,steps,shoe\na,0,walking,upright,no,1,red\n"
        "a,21600,lying,left,yes,2,\nb,0,lying,prone,yes,3,",
        detections="recording,start_s,end_s,score\na,0,10,0.9\nb,0,10,0.9",
    ).load()


@pytest.fixture
def cohort(loaded):
    return replace(loaded, windows=loaded.windows.copy(), recordings=loaded.recordings.copy(), _memo={})


@pytest.mark.parametrize(
    ("when", "seconds"),
    [
        ({"time_of_day": ["01:00", "01:30"]}, 1800),
        ({"time_of_day": ["11:45", "0:30"]}, 2700),
        ({"time_of_day": ["05:00", "05:00"]}, 43_260),
        ({"posture": "side"}, 21_600),
        ({"activity": "lying", "posture": "prone"}, 60),
        ({"asleep": True}, 21_660),
        ({"own": {"steps": "3"}}, 60),
        ({"own": {"steps": {"above": 1, "below": 3}}}, 21_600),
        ({"own": {"shoe": "red"}}, 21_600),
        ({"change": ["activity_change", "sudden_movement"], "change_within_s": 30}, 30),
    ],
)
def test_how_long_a_condition_holds(cohort, when, seconds):
    assert 10 * holds(Conditions.model_validate(when), cohort).sum() == seconds


def test_the_time_since_a_fall_is_in_minutes(cohort):
    cohort.windows["fall"] = cohort.windows.index == 0
    assert 10 * holds(Conditions.model_validate({"since_fall_min": {"below": 20}}), cohort).sum() == 1200


def test_coverage_is_over_analysable_time_and_a_day_needs_12_h_of_it(cohort):
    walking, track = rules(VETO | {"when": {"activity": "walking"}}), cohort.track()
    (rule,) = walking.rules
    assert daily_coverage([rule.when], cohort, track).tolist() == [0.5]
    assert rule_caveats(walking, cohort, None) == []
    one_lost = replace(track, score=np.where(track.t0 == 0, np.nan, track.score))
    assert daily_coverage([rule.when], cohort, one_lost).tolist() == []
    assert coverage([rule.when], cohort, one_lost) == 21_590 / 43_250
    assert rule_caveats(rules(VETO | {"when": {"time_of_day": ["00:00", "06:01"]}}), cohort, None) == [
        'rule "r0" covers most of a day in at least one recording, where it acts much like a rule with no conditions'
    ]


def test_one_recording_without_beats_or_estimates_is_enough_for_a_warning(cohort):
    mimic = rules(VETO | {"when": {"looks_like": "artefact"}})
    in_a = cohort.recording_index == 0
    cohort.windows[LOOKS_LIKE] = pd.Categorical(np.where(cohort.windows.index == 0, "unexplained", None))
    cohort.windows[PREMATURE_SHARE] = np.nan
    cohort.windows["readable"] = in_a | (cohort.windows["start_s"] > 0)
    cohort.recordings["beats"] = [1, np.nan]
    assert rule_caveats(mimic, cohort, None) == [
        'rule "r0" cannot fire on recordings without beats, such as those from tables alone'
    ]
    cohort.recordings["beats"] = 1
    cohort.windows["readable"] = True
    assert rule_caveats(mimic, cohort, None) == [
        'rule "r0" cannot fire on recordings that an earlier release analysed, which have no estimates from their'
        " beats; analyse them again"
    ]


def test_a_missing_column_and_missing_scores_are_warned_of(cohort):
    rule_set = rules(VETO | {"when": {"own": {"hat": "on"}}}, shift(1))
    never = 'rule "r0" never fires: the workspace has no context column "hat"'
    assert rule_caveats(rule_set, cohort, None) == [never]
    unscored = replace(cohort, detections=cohort.detections.assign(score=np.nan), _memo={})
    assert rule_caveats(rule_set, unscored, None) == [
        never,
        "mine gives no scores, so threshold shifts do nothing; holds and vetoes still act",
    ]
    assert rule_caveats(rules(VETO), unscored, None) == []
