"""A surrogate finds the reason that was planted in a detector, and says when it cannot."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.explain import groups
from afscope.explain.sentences import WITNESSES
from afscope.explain.surrogate import sample as surrogate_windows
from afscope.explain.surrogate.explanation import FAITHFUL_FROM, fit_surrogate
from afscope.pipeline import worker
from factories import from_tables, toy, write_wfdb

MINUTES = 120


def minutes(people=6, seed=0):
    """A row for each minute of each person, with an activity and a posture that have nothing to do with each other."""
    random, count = np.random.default_rng(seed), people * MINUTES
    return pd.DataFrame(
        {
            "recording": np.repeat([f"p{number}" for number in range(people)], MINUTES),
            "time_s": np.tile(np.arange(MINUTES) * 60, people),
            "activity": random.choice(["sedentary", "walking", "running"], count, p=[0.6, 0.25, 0.15]),
            "posture": random.choice(["upright", "supine"], count),
        }
    )


def table_workspace(folder, context, called=None, scores=None):
    """A workspace without a signal, whose detector calls some minutes, or gives each a score."""
    rows = context[["recording"]].assign(start_s=context["time_s"], end_s=context["time_s"] + 60)
    detections = rows[called] if scores is None else rows.assign(score=scores)
    return from_tables(folder, context=context, detections=detections)


def calls(workspace, detector="mine"):
    return afscope.export_table(workspace, "windows", detector).query("af")


def at_first(surrogate, context, marked):
    row = context[marked].iloc[0]
    return surrogate.at(row["recording"], range(row["time_s"] // 10, row["time_s"] // 10 + 1))


def test_a_table_without_a_signal_is_imitated_from_its_context(tmp_path):
    context = minutes()
    running = context["activity"] == "running"
    workspace = table_workspace(tmp_path, context, running)
    surrogate = fit_surrogate(workspace, "mine")
    assert surrogate.is_faithful
    assert "only the context" in surrogate.fidelity_text
    assert "held-out people" in surrogate.fidelity_text

    shares = surrogate.over(calls(workspace))
    assert (shares.groups[0].group, shares.agreement) == ("Activity", 1)
    assert sum(part.share for part in shares.groups) == pytest.approx(1)
    assert "cannot tell" not in shares.sentence
    assert set(shares.to_dict()["groups"][0]) == {"group", "share"}

    why = at_first(surrogate, context, running)
    assert why.sentence == "Called AF. The surrogate also leans towards AF, mainly because of activity (running)."
    assert why.members("Activity")[0].value == "running"
    printed = json.loads(json.dumps(why.to_dict(), allow_nan=False))
    assert printed["base_log_odds"] + sum(part["shap"] for part in printed["groups"]) == pytest.approx(why.log_odds)


def test_graded_scores_are_imitated_and_not_only_the_calls(tmp_path):
    context = minutes()
    grades = {"sedentary": 0.05, "walking": 0.3, "running": 0.8}
    surrogate = fit_surrogate(table_workspace(tmp_path, context, scores=context["activity"].map(grades)), "mine")
    for activity, score in grades.items():
        why = at_first(surrogate, context, context["activity"] == activity)
        assert 1 / (1 + np.exp(-why.log_odds)) == pytest.approx(score, abs=0.02)


def test_calls_at_random_times_get_no_groups(tmp_path):
    context = minutes()
    called = np.random.default_rng(1).random(len(context)) < 0.2
    workspace = table_workspace(tmp_path, context, called)
    surrogate = fit_surrogate(workspace, "mine")
    assert surrogate.fidelity < 0.6 < FAITHFUL_FROM
    for result in (at_first(surrogate, context, called), surrogate.over(calls(workspace))):
        assert "too poorly" in result.sentence
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["groups"] == []


def test_a_few_calls_take_a_higher_fidelity(tmp_path):
    context = minutes().assign(activity=lambda rows: np.where(rows["time_s"] < 3000, "walking", "sedentary"))
    surrogate = fit_surrogate(table_workspace(tmp_path, context, context["time_s"] < 300), "mine")
    assert surrogate.fidelity > FAITHFUL_FROM
    assert not surrogate.is_faithful
    assert "for only 6 calls" in surrogate.fidelity_text


def test_knowing_who_is_called_earns_no_fidelity(tmp_path):
    context = minutes(people=8)
    context["device"] = context["recording"]
    workspace = table_workspace(tmp_path, context, context["recording"].isin(["p0", "p3", "p4", "p6"]))
    assert not fit_surrogate(workspace, "mine").is_faithful


def test_the_sentence_says_where_the_surrogate_disagrees(tmp_path):
    context = minutes()
    odd = context.index == context.index[context["activity"] == "sedentary"][0]
    surrogate = fit_surrogate(table_workspace(tmp_path, context, odd | (context["activity"] == "running")), "mine")
    why = at_first(surrogate, context, odd)
    assert why.agrees is False
    assert why.sentence.startswith("Called AF. The surrogate disagrees")
    assert "would call 0 %" in surrogate.over(context[odd].rename(columns={"time_s": "start_s"})).sentence
    assert surrogate.over(pd.DataFrame({"recording": [], "start_s": []})).groups == []
    with pytest.raises(afscope.AfscopeError, match="no recording is named"):
        surrogate.at("nobody", range(1))


def test_two_groups_that_go_together_are_not_told_apart(tmp_path):
    context = minutes()
    running = context["activity"] == "running"
    workspace = table_workspace(
        tmp_path, context.assign(pulse=np.where(running, 150, 60) + context.index % 20), running
    )
    sentence = fit_surrogate(workspace, "mine").over(calls(workspace)).sentence
    assert all(words in sentence for words in ("activity", "your own columns", "cannot tell which"))


@pytest.mark.parametrize(
    ("people", "is_called", "words"),
    [
        (1, "activity == 'running'", "held-out blocks of 6 min, as there are few people"),
        (6, "activity == 'running' and recording == 'p0'", "as few people have calls"),
        (6, "recording == 'p0' and time_s == 0", "it calls AF in 6 of"),
        (6, "time_s >= 0", "as many without"),
        (6, "recording == 'p0' and time_s < 600", "too few stretches of time"),
    ],
)
def test_the_fidelity_says_how_it_was_found_or_why_not(tmp_path, people, is_called, words):
    context = minutes(people)
    assert words in fit_surrogate(table_workspace(tmp_path, context, context.eval(is_called)), "mine").fidelity_text


def test_a_table_alone_has_no_surrogate(tmp_path):
    workspace = from_tables(tmp_path, detections="recording,start_s,end_s\na,0,400\na,900,1000\n")
    surrogate = fit_surrogate(workspace, "mine")
    assert (surrogate.fidelity, surrogate.is_faithful) == (None, False)
    assert "neither a signal nor any context" in surrogate.at("a", range(1)).sentence


def test_a_sample_does_not_depend_on_names_order_or_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(surrogate_windows, "_MOST_LEARNT", 1000)
    monkeypatch.setattr(surrogate_windows, "_FEWEST_OF_A_KIND", 400)
    context = minutes()
    called = (context["activity"] == "running") & (np.random.default_rng(2).random(len(context)) < 0.3)
    renamed = context.assign(recording=context["recording"].map(lambda name: f"q{9 - int(name[1])}"))
    renamed = renamed.sort_values(["recording", "time_s"])

    def results(folder, table):
        workspace = table_workspace(tmp_path / folder, table, called[table.index])
        surrogate = fit_surrogate(workspace, "mine")
        return surrogate.over(calls(workspace)), at_first(surrogate, table.sort_index(), called)

    shares, why = results("first", context)
    monkeypatch.setattr("afscope.workspace.workspace._BATCH_S", 15_000)
    assert results("second", renamed) == (shares, why)
    # Calls are twice as common in the sample as they are in truth, and the score does not show it.
    assert 1 / (1 + np.exp(-why.log_odds)) == pytest.approx(0.3, abs=0.15)


def test_the_core_features_cover_every_group_and_every_finding():
    core = (*worker.CORE_RHYTHM_FEATURES, *worker.CORE_WAVE_FEATURES)
    assert {groups.feature_group(name) for name in core} == set(groups.MEASURES)
    assert set(WITNESSES) <= set(core)


@dataclass(frozen=True)
class Planted:
    """Calls AF on the side of a `limit` that `sign` gives, by one measure that the workspace does not store."""

    name: str
    feature: str
    limit: float
    sign: int = 1
    version = "1"

    def score(self, observation):
        return (self.sign * (observation.windows[self.feature] - self.limit) > 0).astype(float)


PLANTED = {
    groups.IRREGULARITY: Planted("uneven", "step_entropy_30s", 2.5),
    groups.HEART_RATE: Planted("fast", "heart_rate_60s", 100),
    groups.PREMATURE_BEATS: Planted("early", "premature_share_30s", 8),
    groups.P_WAVES: Planted("flat", "p_wave_share_10s", 50, -1),
    groups.NOISE: Planted("noisy", "background_noise_10s", 6),
}


@pytest.fixture(scope="module")
def planted(data, tmp_path_factory):
    """Real ECG on which only the user's detectors ran."""
    records = [data / "mitdb" / f"{record}.hea" for record in (106, 119, 201, 202, 203, 208, 209, 215, 217, 223)]
    out = tmp_path_factory.mktemp("planted")
    return afscope.analyze(records, out=out, detectors=list(PLANTED.values()), jobs=1).workspace


@pytest.mark.parametrize("group", PLANTED)
def test_a_planted_detector_gets_its_own_group_first(planted, group):
    name = PLANTED[group].name
    shares = fit_surrogate(planted, name).over(calls(planted, name))
    assert [part.group for part in shares.groups[:1]] == [group], shares.sentence


def test_a_detector_of_activity_is_not_put_down_to_the_ecg(tmp_path):
    record, context = write_wfdb(tmp_path / "in", "toy", np.tile(toy(), 6)), minutes(1).assign(recording="toy").head(30)
    running = context[context["activity"] != "sedentary"]
    context.to_csv(tmp_path / "context.csv", index=False)
    running.assign(start_s=running["time_s"], end_s=running["time_s"] + 60)[["recording", "start_s", "end_s"]].to_csv(
        tmp_path / "mine.csv", index=False
    )
    tables = {"context": tmp_path / "context.csv", "detections": {"mine": tmp_path / "mine.csv"}}
    workspace = afscope.analyze(record, out=tmp_path / "ws", jobs=1, **tables).workspace
    assert fit_surrogate(workspace, "mine").over(calls(workspace)).groups[0].group == "Activity"


@pytest.mark.parametrize("built_in", [[], ["ecg"]])
def test_an_older_workspace_uses_what_it_measured(tmp_path, monkeypatch, built_in):
    monkeypatch.setattr(worker, "_core_features", lambda reduction: {})
    record = write_wfdb(tmp_path / "in", "toy", np.tile(toy(), 4))
    detectors = [Planted("fast", "heart_rate_bpm", 105), *built_in]
    surrogate = fit_surrogate(
        afscope.analyze(record, out=tmp_path / "ws", detectors=detectors, jobs=1).workspace, "fast"
    )
    keys = [part.key for part in surrogate.at("toy", range(6)).contributions]
    assert "heart_rate_10s" in keys
    assert not any("network" in key for key in keys)
    assert ("rr_spread_60s" in keys) == bool(built_in)
    assert ("no measure of the rhythm" in surrogate.fidelity_text) != bool(built_in)
