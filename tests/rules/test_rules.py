import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import afscope
from afscope.rules import editing
from afscope.rules.engine import decide
from afscope.rules.file import PRESETS, parse_rules, rules_to_toml
from afscope.rules.schema import RuleSet
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import RuleTrials
from afscope.workspace.track import Track
from factories import SAMPLES, cohort_like_deepaware, from_tables, spans, write

CONTEXT = "time_s,activity,stress,shoe\n0,sedentary,,\n100,walking,5,red\n200,sedentary,,\n990,sedentary,,"
LENGTH = "recording,subject,start,duration_s\na,s,2025-01-01 23:55:00,1000"


def rules(*entries, **episodes):
    return RuleSet.model_validate(
        {"rule": [{"name": f"r{n}"} | e for n, e in enumerate(entries)], "episodes": episodes}
    )


def after(tmp_path, detections, rule_set, **tables):
    tables = {"context": CONTEXT, "recordings": LENGTH, "detections": "start_s,end_s,score\n" + detections} | tables
    return spans(from_tables(tmp_path, **tables), rule_set)


WALKING = {"when": {"activity": "walking"}}


@pytest.mark.parametrize(
    ("detections", "rule_set", "expected"),
    [
        ("55,255,", rules({"action": "veto"} | WALKING), [(55, 100), (200, 255)]),
        ("55,255,", rules({"action": "hold"} | WALKING), [(55, 255)]),
        ("105,115,\n155,255,", rules({"action": "hold"} | WALKING), [(200, 255)]),
        ("90,120,0.7\n130,140,0.9", rules({"action": "shift", "shift": 1} | WALKING), [(90, 100), (130, 140)]),
        ("90,120,0.7\n130,140,0.7", rules({"action": "shift", "shift": 1, "onset_only": True} | WALKING), [(90, 120)]),
        ("90,120,0.4", rules({"action": "shift", "shift": -1, "when": {"stress": {"min": 4}}}), [(100, 120)]),
        (
            "100,120,0.7",
            rules({"action": "shift", "shift": 2}, {"action": "shift", "shift": -2} | WALKING),
            [(100, 120)],
        ),
        ("100,120,0.4", rules({"action": "shift", "shift": -9}, {"action": "veto"} | WALKING), []),
        ("90,120,", rules({"action": "shift", "shift": 10}, {"action": "shift", "shift": 10}), [(90, 120)]),
        ("90,120,", rules({"action": "veto", "when": {"own": {"shoe": "Red"}}}), [(90, 100)]),
        ("90,120,", rules({"action": "veto", "enabled": False}), [(90, 120)]),
        (
            "0,200,",
            rules({"action": "veto", "when": {"change": "activity_change", "change_ahead_s": 10}}),
            [(0, 90), (160, 190)],
        ),
        ("0,500,", rules({"action": "veto", "when": {"time_of_day": ["23:59", "00:01"]}}), [(0, 240), (360, 500)]),
        ("0,29,\n50,80,", rules(min_duration_s=30), [(50, 80)]),
        ("0,15,\n25,40,\n51,60,", rules(bridge_gap_s=10, min_duration_s=30), [(0, 40)]),
        ("0,20,\n30,40,\n100,120,", rules(k_of_n=(3, 4)), [(0, 20), (30, 40)]),
    ],
)
def test_actions_and_shaping(tmp_path, detections, rule_set, expected):
    assert after(tmp_path, detections, rule_set) == expected


@pytest.mark.parametrize(
    "when",
    [{"posture": "prone"}, {"asleep": False}, {"own": {"absent": "x"}}]
    + [
        {name: {"max": 1}}
        for name in ("movement_g", "quality", "p_wave_share", "stress", "since_fall_min", "since_symptom_min")
    ],
)
def test_missing_context_never_fires_a_rule(tmp_path, when):
    assert after(tmp_path, "0,1000,", rules({"action": "veto", "when": when})) == [(0, 1000)]


def test_the_diary_feeds_rules(tmp_path):
    diary = (
        "subject,time,kind,value\ns,2025-01-01 23:00,meal,heavy\ns,2025-01-02 00:05,meal,light\ns,2025-01-02,stress,2"
    )
    fed = rules(
        {"action": "veto", "when": {"since_heavy_meal_min": {"below": 56}}}, {"action": "veto", "when": {"stress": 2}}
    )
    assert after(tmp_path, "0,1000,", fed, diary=diary) == [(60, 300)]


def test_changed_windows_name_their_rule_and_shifts_warn_without_scores(tmp_path):
    workspace = from_tables(tmp_path, context=CONTEXT, detections="start_s,end_s\n120,140")
    windows = afscope.export_table(workspace, "windows", rules="context")
    assert windows["rule"].dropna().to_dict() == dict.fromkeys((12, 13), "Hold onsets around a context change")
    assert "shifts do nothing" in afscope.evaluate(workspace, rules="context").warnings[0]


def random_case(seed):
    random, t0 = np.random.default_rng(seed), np.arange(80) * 10.0
    score = np.where(random.random(80) < 0.1, np.nan, np.repeat(random.random(40), 2))
    return Track("x", t0, t0 + 10, np.arange(80), score), [random.random(80) < 0.4 for _ in range(4)]


@given(st.integers(0, 10**6))
def test_no_rules_means_no_change(seed):
    track, _ = random_case(seed)
    decision = decide(track, rules(), [])
    assert np.array_equal(decision.af, track.score >= 0.5)
    assert set(decision.changed_by) == {-1}


@given(
    st.integers(0, 10**6), st.floats(-5, 5), st.floats(0, 5), st.sampled_from([0, 20]), st.sampled_from([None, (2, 3)])
)
def test_a_stricter_shift_never_adds_a_window_and_every_change_has_a_reason(seed, shift, more, seconds, k_of_n):
    track, fired = random_case(seed)
    others = [{"action": "hold"}, {"action": "shift", "shift": -1}, {"action": "shift", "shift": 1, "onset_only": True}]
    shaping = {"bridge_gap_s": seconds, "min_duration_s": 2 * seconds, "k_of_n": k_of_n}
    mild, strict = (
        decide(track, rules({"action": "shift", "shift": x}, *others, **shaping), fired) for x in (shift, shift + more)
    )
    assert not np.any(strict.af & ~mild.af)
    assert np.array_equal(mild.changed_by >= 0, mild.af != (track.score >= 0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('action = "ban"', 'rule "Mine": action is "ban"; expected shift, veto or hold'),
        (
            'action = "veto"\nwhen.activity = "flying"',
            'rule "Mine": when.activity is "flying"; expected lying, sedentary',
        ),
        ('action = "veto"\nwhen.mood = 3', 'unknown key "when.mood"; expected one of activity, posture'),
        ('action = "shift"', 'rule "Mine": action "shift" needs a shift'),
        ('action = "veto"\nwhen.stress = 9', "stress runs from 1 to 5"),
        ('action = "veto"\nwhen.stress = "__import__(1)"', "expected a number, or bounds"),
        ("action = ", "not valid TOML"),
    ],
)
def test_errors_name_the_rule_and_the_choices(text, message):
    with pytest.raises(afscope.AfscopeError) as caught:
        parse_rules(f'[[rule]]\nname = "Mine"\n{text}'.encode(), "r.toml")
    assert message in str(caught.value)


@pytest.mark.parametrize("name", [*PRESETS, SAMPLES / "rules.toml"])
def test_rules_survive_a_round_trip_with_edits(name):
    level = editing.DAILY_LEVELS[-1]
    edited = editing.set_shift(editing.reshape(afscope.load_rules(name), k_of_n=(2, 3)), level, 1.25)
    assert editing.shift_of(edited, level) == 1.25
    assert parse_rules(rules_to_toml(edited).encode(), "x.toml").model_dump() == edited.model_dump()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_presets_reach_their_targets(tmp_path, seed):
    workspace = cohort_like_deepaware(tmp_path, seed)
    none, deepaware, context = (afscope.evaluate(workspace, rules=name) for name in ("none", "deepaware", "context"))
    assert deepaware.counts.false_positive_s <= 0.3 * none.counts.false_positive_s
    assert context.counts.false_positive_s <= 0.5 * none.counts.false_positive_s
    assert none.duration["sensitivity"] - context.duration["sensitivity"] <= 0.01
    cohort = workspace.load()
    trials = RuleTrials(cohort, Baseline.of(cohort, None))
    held, vetoed = (trials.run(afscope.load_rules(name)) for name in ("context", "deepaware"))
    assert held.credit()["episodes_split"] == 0 < vetoed.credit()["episodes_split"]
    assert held.effects.context_helps
    assert held.credit()["true_positive_s"] == pytest.approx(none.counts.missed_s - context.counts.missed_s)
    found_s = held.effects.after.true_positive_s
    assert all(control.true_positive_s >= found_s for control in held.effects.controls.values())


def test_context_rules_cost_nothing_on_mitdb(mitdb):
    assert afscope.evaluate(mitdb).duration["f1"] - afscope.evaluate(mitdb, rules="context").duration["f1"] <= 0.005


def test_the_default_calls_what_the_detector_calls(tables):
    assert spans(tables, "default") == spans(tables, "none") != spans(tables, "context")
    assert afscope.evaluate(tables, rules="default").warnings == []


def test_only_the_diary_preset_lowers_a_threshold():
    lowering = [name for name in PRESETS if any(rule.shift < 0 for rule in afscope.load_rules(name).rules)]
    assert lowering == ["context-and-diary"]


def test_k_of_n_counts_af_windows_and_keeps_a_calls_edges(tmp_path):
    calls = "start_s,end_s\n106,123\n207,243\n305,325\n900,910"
    rules = RuleSet.model_validate({"episodes": {"k_of_n": (3, 3)}})
    assert spans(from_tables(tmp_path, detections=calls), rules) == [(207, 243), (305, 325)]


@pytest.mark.parametrize("condition", ["activity", "posture", "change", "own.room"])
def test_a_rule_with_an_empty_list_is_refused(tmp_path, condition):
    file = write(tmp_path / "x.toml", f'[[rule]]\nname = "v"\naction = "veto"\nwhen.{condition} = []')
    with pytest.raises(afscope.AfscopeError, match=f"{condition} is an empty list, which nothing matches"):
        afscope.load_rules(file)
