"""The demo teaches what real people show: its hearts and electrodes are set against real recordings."""

import doctest
import shutil

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.core.recording import ReferenceDetail
from afscope.ecg.rr_series import RRSeries
from afscope.findings.causes import causes_of_calls
from afscope.pipeline.causes import view_reference
from afscope.rules.engine import apply_rules
from afscope.simulate import behaviour, heart
from afscope.simulate.scenario import shipped_scenarios
from afscope.workspace.columns import USUAL_STEP

SCENARIOS = {scenario.subject: scenario for scenario in shipped_scenarios()}
PREMATURE = (heart.ATRIAL, heart.VENTRICULAR)
HALF_HOUR_S = 1800


@pytest.fixture(scope="module")
def truth():
    """The behaviour and the beats of each person's first day, drawn as `write_day` draws them."""
    days = {}
    for person, scenario in SCENARIOS.items():
        random = np.random.default_rng([scenario.seed, 0])
        lived = behaviour.simulate_behaviour(scenario.days[0], random)
        days[person] = lived, heart.simulate_beats(scenario, lived, scenario.days[0].stress, random)
    return days


def windows_of(workspace):
    cohort = workspace.load()
    return cohort.windows.assign(person=cohort.recordings["subject"].to_numpy()[cohort.recording_index])


@pytest.fixture(scope="module")
def worn(demo_workspace):
    return windows_of(demo_workspace).query("person != 'real-ecg' and activity != 'not_worn'")


@pytest.fixture(scope="module")
def real_days(data, tmp_path_factory):
    """Three healthy people who wore a chest strap for a day."""
    people = [data / "mmash" / f"user_{number}" for number in (1, 7, 10)]
    return windows_of(afscope.analyze(people, out=tmp_path_factory.mktemp("days"), detectors=["rr"], jobs=1).workspace)


def labelled_premature_shares(files):
    shares = []
    for file in files:
        symbols = np.array(wfdb.rdann(str(file.with_suffix("")), file.suffix[1:]).symbol)
        premature = np.isin(symbols, list("AaSJV")).sum()
        shares.append(premature / (premature + (symbols == "N").sum()))
    return np.array(shares)


def test_ectopy_is_no_commoner_than_in_real_people(data, truth):
    healthy_days = labelled_premature_shares(sorted((data / "nsr2db").glob("*.ecg"))[:8])
    half_hours = labelled_premature_shares(sorted((data / "svdb").glob("*.atr")))
    for person, (_, beats) in truth.items():
        premature = pd.Series(np.isin(beats.kinds, PREMATURE))
        usual = healthy_days.max() if person in ("P1", "P4") else np.quantile(half_hours, 0.75)
        assert 0 < premature.mean() <= usual, person
        assert premature.groupby(beats.times_s // HALF_HOUR_S).mean().max() <= np.quantile(half_hours, 0.95), person


def test_movement_sets_off_no_premature_beats(truth):
    lived, beats = truth["P3"]
    second, premature = beats.times_s.astype(int), np.isin(beats.kinds, PREMATURE)
    ordinary = ~lived.ectopy[second] & ~lived.af[second]
    jolted = lived.jolt[second] > 0.3
    assert premature[ordinary & jolted].mean() == pytest.approx(premature[ordinary & ~jolted].mean(), rel=0.2)


@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_breathing_swings_the_sleeping_heart_no_more_than_in_real_people(worn, real_days, quantile):
    def steps_asleep(windows):
        return windows.query("asleep == 1 and readable").groupby("person")[USUAL_STEP].quantile(quantile)

    real, simulated = steps_asleep(real_days), steps_asleep(worn.query("person == 'P4'"))
    assert real.median() < simulated.item() <= real.max()


def test_a_day_is_as_often_unreadable_as_a_real_one(worn, real_days):
    real = 1 - real_days.groupby("person")["readable"].mean()
    simulated = 1 - worn.groupby("recording", observed=True)["readable"].mean()
    assert simulated.between(real.min(), real.max()).all()


@pytest.mark.parametrize(("activity", "file_ending"), [("walking", "chodza"), ("running", "beh")])
def test_movement_is_about_as_often_unreadable_as_in_real_volunteers(worn, data, tmp_path, activity, file_ending):
    files = sorted((data / "motion").glob(f"*/*_{file_ending}.csv"))
    real = windows_of(afscope.analyze(files, out=tmp_path, detectors=["rr"], jobs=1).workspace)
    simulated = worn[worn["activity"] == activity]
    assert 1 - simulated["readable"].mean() == pytest.approx(1 - real["readable"].mean(), rel=0.5)


def test_the_estimate_of_causes_finds_the_simulators_own(demo_workspace, truth):
    """The true beats name each window's cause, as an annotator's do. This checks the demo, and is no accuracy."""
    symbols = {heart.SINUS: "N", heart.FIBRILLATING: "N", heart.ATRIAL: "A", heart.VENTRICULAR: "V"}
    tables = []
    for person in ("P1", "P3", "P4"):
        first_day, beats = demo_workspace.select(subject=person).iloc[:1], truth[person][1]
        cohort = demo_workspace.load(first_day)
        pieces = causes_of_calls(cohort, apply_rules(cohort, "textbook", afscope.load_rules("none")))
        detail = ReferenceDetail(beats.times_s, np.array([symbols[kind] for kind in beats.kinds]))
        found = RRSeries(demo_workspace.beats(first_day["recording"].item()), 86_400)
        true = view_reference(detail, found, has_ecg=True).causes[pieces["window"]]
        tables.append(pieces.assign(true=true, person=person).query("cause != 'episode_edge'"))
    table = pd.concat(tables)
    right = (table["cause"] == table["true"]).groupby(table["true"]).mean()
    assert (right[["artefact", "premature_beats", "sinus_arrhythmia"]] > 0.8).all()
    leading = table.groupby("person")[["true", "cause"]].agg(lambda causes: causes.mode()[0])
    assert leading["true"].tolist() == leading["cause"].tolist() == ["artefact", "premature_beats", "sinus_arrhythmia"]


def test_it_shows_a_finding_a_rule_its_cost_and_a_better_detector(demo_workspace):
    errors = afscope.find_errors(demo_workspace, "textbook")
    assert [one.cause for one in errors.causes[:3]] == ["artefact", "sinus_arrhythmia", "premature_beats"]
    assert errors.answer["when"].startswith("In moderate movement")
    assert errors.by("posture_change")["ci_low"][0] > 1
    # Lying and asleep are the same time here, which is told once.
    assert [finding.conditions for finding in errors.findings if finding.significant] == [
        {"movement_g": "moderate"},
        {"activity": "lying", "movement_g": "moderate"},
    ]
    plain, ruled, better = (
        afscope.evaluate(demo_workspace, detector, rules).to_dict()["duration"]
        for detector, rules in (("textbook", "none"), ("textbook", "context"), ("ecg", "none"))
    )
    assert plain["ppv"] < ruled["ppv"] < better["ppv"]
    assert ruled["sensitivity"] < plain["sensitivity"]


def test_one_false_call_is_no_finding(demo_workspace):
    errors = afscope.find_errors(demo_workspace, "ecg")
    assert errors.to_dict()["totals"]["episodes"] == 1
    assert not any(finding.significant for finding in errors.findings + errors.signal_findings)


def test_a_copy_of_it_is_not_built_again_beside_the_original(demo_workspace, tmp_path):
    shutil.copytree(demo_workspace.path, tmp_path / "copy", ignore=shutil.ignore_patterns("*.bin", "edits"))
    with pytest.raises(afscope.AfscopeError, match="it is a copy of the demo"):
        afscope.build_demo(tmp_path / "copy")


def test_it_has_what_its_scenarios_describe(demo_workspace):
    assert demo_workspace.recordings["synthetic"].value_counts().to_dict() == {True: 6, False: 1}
    windows = afscope.export_table(demo_workspace, "windows")
    assert windows.loc[windows["fall"], "recording"].tolist() == ["P2/demo/0-last"]
    assert {"lying", "sedentary", "walking", "running", "cycling", "not_worn"} <= set(windows["activity"])


@pytest.mark.parametrize("detector", ["ecg", "rr", "textbook"])
def test_its_healthy_runner_is_told_no_af(demo_workspace, detector):
    days = afscope.daily_summary(demo_workspace, detector).set_index("subject")
    assert days.loc[["P4", "P2"], "verdict"].tolist() == ["no AF found", "AF"]


def test_its_persistent_af_is_one_episode(demo_workspace):
    day = afscope.daily_summary(demo_workspace, "ecg").set_index("subject").loc["P2"]
    assert day["episodes"] == 1
    assert pd.isna(day["non_af_mean_bpm"])


def test_the_example_of_build_demo_runs(demo_workspace, monkeypatch):
    monkeypatch.chdir(demo_workspace.path.parent)
    (example,) = doctest.DocTestFinder().find(afscope.build_demo, globs={"afscope": afscope})
    assert doctest.DocTestRunner().run(example) == (0, 1)
