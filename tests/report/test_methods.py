"""The commands in a result's methods give that result again."""

import json
import shlex
import sys

import pytest

import afscope
from afscope.cli import main
from afscope.report.methods import UNSAVED_FILE, comparison_methods, errors_methods, rules_methods
from afscope.rules.file import parse_rules
from afscope.rules.saved import SavedRules
from afscope.scoring.selection import Selection
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import RuleTrials
from factories import write

VETO = parse_rules(b'[[rule]]\nname = "Walks"\naction = "veto"\nwhen.activity = ["walking"]', "context.toml")


@pytest.fixture
def workspace(tmp_path):
    tables = {
        "recordings": "recording,subject,duration_s\na,p 1,1000\nb,p 1,1000\nc,p2,1000",
        "reference": "recording,start_s,end_s,label\na,0,800,normal\na,800,1000,af\nb,0,1000,normal\nc,0,1000,normal",
        "context": "recording,time_s,activity\na,0,lying\na,100,walking\na,300,lying\na,900,walking\na,990,walking",
    }
    calls = {"mine": "a,110,190\na,500,540\na,820,1000\nb,0,70\nc,0,30", "other": "a,800,1000\nb,50,90"}
    files = {name: write(tmp_path / f"{name}.csv", text) for name, text in tables.items()}
    detections = {
        name: write(tmp_path / f"{name}.csv", f"recording,start_s,end_s\n{rows}") for name, rows in calls.items()
    }
    return afscope.analyze(out=tmp_path / "my ws", detections=detections, **files).workspace


@pytest.fixture
def repeat(tmp_path, monkeypatch, capsys):
    def run(methods):
        monkeypatch.chdir(tmp_path)
        write(tmp_path / UNSAVED_FILE, methods.rule_file)
        for command in methods.commands:
            capsys.readouterr()
            monkeypatch.setattr(sys, "argv", [*shlex.split(command), "--json"])
            try:
                main()
            except SystemExit as stopped:
                assert not stopped.code
            yield json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    ("scope", "kind", "false_s"),
    [({}, "preset", 220), ({"subject": "p 1"}, "saved", 110), ({"recordings": ["a"]}, "unsaved", 40)],
)
def test_the_commands_give_the_same_figures(workspace, repeat, scope, kind, false_s):
    rules = afscope.load_rules("none") if kind == "preset" else VETO
    if kind == "saved":
        rules = SavedRules(workspace.path).save(rules, "my walks")
    selection = Selection.of(workspace, "mine", **scope)

    for missed in (False, True):
        errors = afscope.find_errors(workspace, "mine", rules, missed=missed, **scope)
        (again,) = repeat(errors_methods(selection, rules, errors))
        assert (again["overview"], again["answer"]) == (errors.overview, errors.answer)

    compared = afscope.compare_detectors(workspace, "mine", "other", rules, **scope)
    (again,) = repeat(comparison_methods(selection, rules, compared))
    assert (again["sentence"], again["false_s"]) == (compared.sentence, compared.false_s)

    cohort = selection.load()
    effects = RuleTrials(cohort, Baseline.of(cohort, "mine"), {}).run(rules).effects
    methods = rules_methods(selection, rules, effects, [])
    for again, tally in zip(repeat(methods), (effects.before, effects.after), strict=True):
        assert again["duration"] == pytest.approx(tally.duration)
        assert again["counts"]["detected_s"] == tally.detected_s
    assert again["counts"]["false_positive_s"] == false_s
    assert f"afscope {afscope.__version__}" in methods.paragraph
    assert ("“Walks”, which calls no AF" in methods.paragraph) == (kind != "preset")
    assert str(workspace.path.parent) not in methods.text
