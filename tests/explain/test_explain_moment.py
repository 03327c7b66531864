"""`explain_moment` by trees and by context, and SHAP by outcome."""

import shutil

import numpy as np
import pytest

import afscope
from afscope.detectors import weights_file
from afscope.detectors.registry import features_used
from afscope.explain.shap_by_outcome import shap_by_outcome
from afscope.explain.signal_map import embeddings
from afscope.explain.signal_map.frames import BEAT_LABELS
from afscope.explain.signal_map.probes import TASKS, score_task, set_task
from afscope.rules.engine import apply_rules
from afscope.rules.schema import RuleSet
from factories import cohort_with_rates


@pytest.mark.parametrize("detector", ["ecg", "rr"])
@pytest.mark.parametrize("until_s", [None, 1300])
def test_shap_adds_up_to_the_stored_log_odds(simulated, detector, until_s):
    explanation = afscope.explain_moment(simulated, "202", 1205, detector, until_s=until_s)
    stored = simulated.features("202")[f"log_odds:{detector}"][120 : 130 if until_s else 121].mean()
    assert explanation.log_odds == pytest.approx(stored)
    assert explanation.base_log_odds + sum(part.shap for part in explanation.contributions) == pytest.approx(
        stored, abs=1e-6
    )


def test_an_upgrade_does_not_change_an_explanation(record, tmp_path, monkeypatch):
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    before = afscope.explain_moment(workspace, "toy", 50)
    monkeypatch.setattr(weights_file, "SHIPPED", tmp_path / "gone")
    assert afscope.explain_moment(shutil.copytree(workspace.path, tmp_path / "copy"), "toy", 50) == before


def test_other_detectors_are_explained_by_context_and_say_so(tmp_path):
    workspace = cohort_with_rates(tmp_path, 1, lambda at: 1 + 7 * (at["posture"] == "prone"), subjects=5)
    windows = afscope.export_table(workspace, "windows").query("recording == 'r0' and posture == 'prone'")
    explanation = afscope.explain_moment(workspace, "r0", windows["start_s"].iloc[8])
    assert "context model" in explanation.explains
    assert (explanation.contributions[0].key, explanation.contributions[0].shap > 0) == ("posture", True)


def test_a_moment_outside_the_recording_is_refused(simulated):
    with pytest.raises(afscope.AfscopeError, match="202 runs from 0 to 1500"):
        afscope.explain_moment(simulated, "202", 5000)


def test_missed_af_stands_beside_true_positives(simulated):
    cohort = simulated.load()
    decision = apply_rules(cohort, "ecg", RuleSet.model_validate({"episodes": {"min_duration_s": 400}}))
    reasons = shap_by_outcome(simulated, cohort, decision, "missed", 10)
    assert reasons.windows.groupby("outcome")["recording"].unique()["true_positive"].tolist() == ["202"]
    assert reasons.values.shape == (20, len(features_used("ecg")))


def test_false_positives_stand_beside_true_ones_and_on_the_map(mitdb):
    cohort = mitdb.load()
    decision = apply_rules(cohort, "rr", afscope.load_rules("none"))
    reasons = shap_by_outcome(mitdb, cohort, decision, "false_positive", 10)
    assert set(reasons.windows["outcome"]) == {"false_positive", "true_positive"}
    assert reasons.values.shape == (len(reasons.windows), len(features_used("rr")))
    frames = embeddings.sample_frames(mitdb, cohort, decision, 40)
    assert np.isfinite(places := embeddings.lay_out(frames, "Mean beat")).all()
    assert places.shape == (len(frames.about), 2)
    assert set(frames.about["beat_label"].dropna()) == set(BEAT_LABELS)
    for name in TASKS:
        scores = score_task(frames, set_task(frames, name), "KNN")
        assert scores["embedding"].tolist() == list(embeddings.EMBEDDINGS)
