"""Tuning and ranking presets where no AF is labelled, and with a second detector to ask."""

import json

import pandas as pd
import pytest

import afscope
from factories import run

PEOPLE, DAY_S = "abcdef", 20_000
FALSE = [(start, start + 60) for start in range(0, 1000, 100)]
AF = [(start, start + 600) for start in range(2000, 18_000, 2000)]


def table(rows, columns):
    return pd.DataFrame([(person, *row) for person in PEOPLE for row in rows], columns=["recording", *columns])


def study(folder, detections, af=(), running_s=None):
    """Six people, who run at the start of the day if `running_s` says for how long."""
    folder.mkdir()
    tables = {"recordings": table([(DAY_S,)], ["duration_s"])}
    if af:
        tables["reference"] = table([(*span, "af") for span in af], ["start_s", "end_s", "label"])
    if running_s:
        tables["context"] = table([(0, "running"), (running_s, "lying"), (DAY_S, "lying")], ["time_s", "activity"])
    for name, rows in tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    calls = {name: table(spans, ["start_s", "end_s"]) for name, spans in detections.items()}
    files = {name: folder / f"{name}.csv" for name in tables}
    return afscope.analyze(out=folder / "ws", detections=calls, reference_complete=True, **files).workspace


@pytest.fixture(scope="module")
def runners(tmp_path_factory):
    """All false calls are in the 5 % of the day that is spent running."""
    return study(tmp_path_factory.mktemp("no_af") / "in", {"mine": FALSE, "theirs": [(19_000, 19_010)]}, running_s=1000)


def test_without_af_a_rule_is_charged_the_time_that_it_covers(runners):
    tuning = afscope.tune_rules(runners, "mine", max_sensitivity_loss=6)
    assert tuning.sentences == ["Let no episode start when activity is running."]
    assert tuning.cross_validated.sensitivity_loss_points == pytest.approx(5)
    assert (tuning.cost_basis, tuning.context_helps) == ("coverage", False)
    assert "is an estimate" in tuning.verdict
    assert "is an estimate" in tuning.toml
    assert "(estimate)" in " ".join(tuning.lines())


def test_without_af_no_rule_seems_free(runners):
    # A minimum duration and a second opinion would each set aside everything.
    assert afscope.tune_rules(runners, "mine", max_sensitivity_loss=0.05).rule_set.model_dump()["rules"] == ()
    assert afscope.tune_rules(runners, "mine", max_sensitivity_loss=0.05).rule_set.episodes.min_duration_s == 0


def test_a_second_workspace_prices_a_second_opinion(runners, tmp_path):
    brief = [(start, start + 40) for start, _ in AF]
    patients = study(tmp_path / "af", {"mine": brief, "theirs": brief}, af=brief)
    arguments = ("tune", runners.path, "--detector", "mine", "--cost-from", patients.path, "--out", tmp_path / "r.toml")
    tuning = json.loads(run(*arguments, "--json").stdout)
    (rule,) = afscope.load_rules(tmp_path / "r.toml").rules
    assert (rule.when.second_opinion.detector, rule.when.uses_context) == ("theirs", False)
    assert tuning["cross_validated"]["false_positive_reduction"] == 1
    assert tuning["cross_validated"]["sensitivity_loss_points"] == 0
    assert (tuning["cost_basis"], tuning["context_helps"]) == ("workspace", False)
    assert "A second opinion sets aside more" in tuning["verdict"]


def test_borrowed_af_meets_these_peoples_context_and_no_detector_that_it_lacks(runners, tmp_path):
    brief = [(start, start + 40) for start in range(1000, 19_000, 300)]
    patients = study(tmp_path / "af", {"mine": brief}, af=brief)
    strict, lenient = (afscope.tune_rules(runners, "mine", points, cost_from=patients) for points in (1, 10))
    assert not any(rule.when.second_opinion or rule.when.activity for rule in strict.rule_set.rules)
    assert lenient.cross_validated.false_positive_reduction == 1
    assert lenient.cross_validated.sensitivity_loss_points == pytest.approx(5, abs=2)


def test_a_second_workspace_must_have_af_and_the_detector(runners, tmp_path):
    with pytest.raises(afscope.AfscopeError, match="too little AF"):
        afscope.tune_rules(runners, "mine", cost_from=runners)
    with pytest.raises(afscope.AfscopeError, match="mine did not run in the second workspace"):
        afscope.tune_rules(runners, "mine", cost_from=study(tmp_path / "af", {"other": AF}, af=AF))


def test_the_next_step_names_the_preset_with_its_cost(tmp_path):
    calls = [(start, start + 20) for start, _ in FALSE] + AF
    workspace = study(tmp_path / "in", {"mine": calls}, af=AF)
    ranking = afscope.rank_presets(workspace)
    before, after = (afscope.evaluate(workspace, rules=rules).counts for rules in ("none", ranking.best))
    assert ranking.best == "duration"
    assert ranking.presets[0].false_positive_reduction == 1 - after.false_positive_s / before.false_positive_s == 1
    assert "It loses 0.0 % of the 8 h of labelled AF, and 0 of 48 true episodes" in ranking.sentence.replace(
        "\xa0", " "
    )
    assert run("errors", workspace.path).stdout.rstrip().endswith("and none ran here.")


def test_a_preset_that_loses_someones_af_is_not_recommended(tmp_path):
    brief = [(start, start + 20) for start, _ in AF]
    workspace = study(tmp_path / "in", {"mine": [(start, start + 20) for start, _ in FALSE] + brief}, af=brief)
    ranking = afscope.rank_presets(workspace)
    assert ranking.best is None
    assert "6 of the people would lose all their AF" in ranking.sentence


def test_without_false_positives_there_is_no_next_step(tmp_path):
    assert afscope.rank_presets(study(tmp_path / "in", {"mine": AF}, af=AF)).sentence == ""
