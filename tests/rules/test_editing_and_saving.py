import pytest

import afscope
from afscope.core.text import threshold_text
from afscope.figures.timeline import timeline
from afscope.rules import editing
from afscope.rules.editing import BEAT_LEVELS, DAILY_LEVELS, EVERYWHERE
from afscope.rules.engine import apply_rules
from afscope.rules.file import parse_rules, rules_to_toml
from afscope.rules.saved import NameTakenError, SavedRules
from afscope.rules.schema import RuleSet
from factories import from_tables, run, write

LEVELS = (EVERYWHERE, *DAILY_LEVELS, *BEAT_LEVELS)
WALKING, RUNNING = (level for level in DAILY_LEVELS if level.name in ("Walking", "Running"))
CONTEXT = afscope.load_rules("context")


@pytest.mark.parametrize("gate", ["hold", "veto", "ask:", "ask:ecg"])
def test_each_control_makes_a_rule_of_its_own_that_survives_the_file(gate):
    rules = RuleSet()
    for number, level in enumerate(LEVELS, 1):
        rules = editing.set_gate(
            editing.set_shift(editing.set_gate(rules, level, "hold"), level, number / 4), level, gate
        )
    rules = parse_rules(rules_to_toml(rules).encode(), "r.toml")
    assert [4 * editing.shift_of(rules, level) for level in LEVELS] == list(range(1, len(LEVELS) + 1))
    assert {editing.gate_of(rules, level) for level in LEVELS} == {gate}
    for level in LEVELS:
        rules = editing.set_gate(editing.set_shift(rules, level, 0), level, "")
    assert not rules.rules


def test_an_edit_leaves_other_rules_alone_and_says_that_it_is_one():
    theirs = parse_rules(b'[[rule]]\nname = "Activity: walking"\naction = "veto"\nwhen.stress = 5', "theirs.toml")
    edited = editing.set_shift(editing.set_shift(theirs, WALKING, 1), WALKING, 2)
    assert [rule.name for rule in edited.rules] == ["Activity: walking", "Activity: walking 2"]
    assert edited.name == "theirs, edited"


def test_a_threshold_never_reads_as_none_or_all():
    texts = [threshold_text(score) for score in (0.0067, 0.5, 0.881, 0.9933, 0.9991, 0.9999546)]
    assert texts == ["0.7 %", "50 %", "88 %", "99.3 %", "99.91 %", "99.9955 %"]


def test_the_threshold_on_the_timeline_steps_with_the_context(tmp_path):
    context = "time_s,activity\n0,lying\n100,walking\n200,running\n300,lying\n390,lying"
    cohort = from_tables(tmp_path, context=context, detections="start_s,end_s,score\n0,400,0.7").load()
    rules = editing.set_gate(editing.set_shift(RuleSet(), WALKING, 2), RUNNING, "hold")
    figure = timeline(cohort, {"mine": apply_rules(cohort, "mine", rules)}, "mine", brief=True)
    always, onset = (next(figure.select_traces({"name": name})) for name in ("Threshold", "To start an episode"))
    assert (list(always.x[::2]), list(onset.x[::2])) == ([0, 100, 200], [0, 100, 200, 300])
    # Depth grows downwards.
    assert onset.y[4] < always.y[2] < always.y[0] == always.y[4]


def test_saved_rules_are_a_file_that_commands_take(tables):
    saved = SavedRules(tables.path)
    assert saved.save(CONTEXT, "Night 2").name == "Night 2"
    assert saved.read()[0]["Night 2"].rules == CONTEXT.rules
    file = tables.path / "rules" / "Night 2.toml"
    assert afscope.evaluate(tables, rules=file).counts == afscope.evaluate(tables, rules="context").counts
    assert "Night 2" in run("evaluate", tables.path, "--rules", file).stdout
    saved.delete("Night 2")
    assert saved.read() == ({}, {})


def test_saving_replaces_nothing_unless_asked(tmp_path):
    saved = SavedRules(tmp_path)
    saved.save(CONTEXT, "night")
    with pytest.raises(NameTakenError, match='"night"'):
        saved.save(RuleSet(), "Night")
    assert saved.read()[0]["night"].rules
    saved.save(RuleSet(), "Night", replace=True)
    assert {name: rules.rules for name, rules in saved.read()[0].items()} == {"night": ()}


@pytest.mark.parametrize("name", ["", "../up", "a/b", "a\\b", ".hidden", "end ", "a\n", "x" * 51, "NUL", "Default"])
def test_a_name_that_would_not_do_is_refused(tmp_path, name):
    with pytest.raises(afscope.AfscopeError, match="name"):
        SavedRules(tmp_path).save(CONTEXT, name)
    assert not list(tmp_path.iterdir())


def test_a_damaged_file_is_named_and_the_others_still_open(tmp_path):
    saved = SavedRules(tmp_path)
    saved.save(CONTEXT, "whole")
    write(saved.folder / "torn.toml", "[[rule")
    write(saved.folder / "empty.toml", "")
    whole, damaged = saved.read()
    assert list(whole) == ["whole"]
    assert [problem.partition(":")[0] for problem in damaged.values()] == ["empty.toml", "torn.toml"]
