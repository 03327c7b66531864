import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import afscope
from afscope.core.recording import Recording, Signal
from afscope.detectors.gru import interval_windows, run_network
from afscope.detectors.registry import run_detector
from afscope.detectors.trees import Trees, matrix
from afscope.detectors.weights_file import SHIPPED, load_weights, shipped_path
from afscope.pipeline.causes import derive_causes
from afscope.pipeline.worker import measure_heart, observe
from afscope.training.boosting import fit_model, to_trees
from factories import ROOT, read, toy, whole


def scores(samples, fs, name="ecg"):
    return run_detector(name, observe(Recording(len(samples) / fs, ecg=Signal.of(samples, fs)))[0])["score"]


@pytest.mark.parametrize("classes", [2, 3])
def test_plain_arrays_predict_what_the_trained_model_did(classes, tmp_path):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(3000, 4)), columns=list("abcd"))
    labels = (rows["a"] * rows["b"] + random.normal(size=3000) > 0).astype(int) + (classes == 3) * (rows["c"] > 1)
    rows[rows > 1.8] = np.nan
    model = fit_model(rows, list(rows), labels, np.ones(3000), max_iter=30)
    np.savez(tmp_path / "model.npz", **to_trees(model, list(rows)).arrays("af"))
    predicted = Trees.load(load_weights(tmp_path / "model.npz"), "af").predict(rows)
    np.testing.assert_allclose(predicted.squeeze(), model.decision_function(matrix(rows, list(rows))), atol=1e-9)


def test_the_gru_predicts_what_torch_did():
    """tests/fixtures/README.md says how torch's answers were recorded."""
    cases = json.loads((ROOT / "tests" / "fixtures" / "gru-torch.json").read_text())
    weights = {name: np.array(values, dtype=np.float32) for name, values in cases["weights"].items()}
    found = run_network(weights, np.array(cases["sequences"], dtype=np.float32), np.array(cases["lengths"]))
    np.testing.assert_allclose(found, cases["log_odds"], atol=1e-4)


def test_weights_are_small_plain_arrays():
    assert sum(file.stat().st_size for file in SHIPPED.iterdir()) < 5e6
    assert all(
        array.dtype != object for name in ("ecg", "rr", "gru") for array in load_weights(shipped_path(name)).values()
    )


@pytest.mark.parametrize(("gain", "fs"), [(-1, 360), (0.01, 360), (1000, 360), (1, 128), (1, 250), (-3, 1024)])
def test_gain_polarity_and_rate_do_not_change_the_answer(data, gain, fs):
    samples = whole(read(data / "mitdb" / "202.hea").ecg)
    usual, changed = scores(samples, 360), scores(gain * resample_poly(samples, fs, 360), fs)
    assert 0.2 < np.mean(usual >= 0.5) < 0.5
    assert np.mean((usual >= 0.5) == (changed >= 0.5)) >= 0.98
    assert np.nanmean(np.abs(usual - changed)) < 0.02


@pytest.mark.parametrize("name", ["ecg", "rr"])
def test_nine_seconds_are_enough(name):
    assert 0 <= scores(toy(seconds=9), 360, name).item() <= 1


@pytest.mark.parametrize("name", ["rr", "gru"])
def test_a_minute_of_af_is_found_with_its_edges(data, name):
    recording = read(data / "ltafdb" / "101.hea")
    middles = {
        label: (time.starts + time.lengths / 2)[time.lengths.argmax()] for label, time in recording.reference.items()
    }
    pieces = [(middles["normal"], 300), (middles["af"], 60), (middles["normal"] + 300, 300)]
    intervals = [
        np.diff(recording.beats_s[(recording.beats_s >= at) & (recording.beats_s < at + length)])
        for at, length in pieces
    ]
    called = (
        run_detector(name, observe(Recording(655, beats_s=np.cumsum(np.concatenate(intervals))))[0])["score"] >= 0.5
    )
    assert called[32:34].all()
    assert not called[:28].any()
    assert not called[38:].any()


def test_gru_windows_and_labels_follow_the_paper():
    groups = interval_windows(np.arange(0, 100, 0.8), np.ones(125))
    assert groups.lengths.tolist() == [38, 38, 38, 10]
    assert groups.decidable.tolist() == [True, True, True, False]
    assert not interval_windows(np.arange(0, 100, 0.8), np.full(125, 7.0)).decidable.any()
    for interval, label in ((0.8, "normal"), (1.2, "bradycardia"), (0.5, "tachycardia"), (2.8, "undecidable")):
        beats = np.cumsum(interval + 0.01 * np.sin(np.arange(300)))
        assert run_detector("gru", observe(Recording(beats[-1], beats_s=beats))[0])["class"][4] == label


def test_ecg_sorts_windows_into_its_classes(mitdb):
    windows = afscope.export_table(mitdb, "windows", "ecg").set_index("recording")
    assert set(windows["class"]) == {"normal", "af", "other", "noise"}
    assert [windows.loc[name, "class"].mode()[0] for name in ("115", "119", "203")] == ["normal", "other", "af"]


def test_training_data_is_recognised(mitdb, record, tmp_path):
    assert "trained on" in afscope.evaluate(mitdb).warnings[0]
    assert not afscope.evaluate(afscope.analyze(record, out=tmp_path / "ws").workspace).warnings


class Fast:
    name = "fast"

    def score(self, observation):
        return observation.windows["heart_rate_bpm"] > 100


def test_an_own_detector_stands_beside_the_built_in_ones_and_outlives_a_run_without_it(record, tmp_path):
    afscope.analyze(record, out=tmp_path / "ws", detectors=["rr", Fast()])
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    windows = afscope.export_table(workspace, "windows", "fast")
    assert workspace.detectors == ("ecg", "rr", "gru", "fast")
    assert windows["af"].any()
    assert windows["af"].tolist() == (windows["heart_rate_bpm"] > 100).tolist()


def test_an_own_detector_that_misbehaves_fails_its_recording(record, tmp_path):
    class Short(Fast):
        def score(self, observation):
            return [0.5]

    assert (
        "gave scores of shape (1,) for 30 windows"
        in afscope.analyze(record, out=tmp_path / "ws", detectors=[Short()]).failed["toy"]
    )


@pytest.mark.parametrize("name", ["ecg", "rr"])
def test_a_few_rows_get_the_same_log_odds_as_they_do_among_many(name):
    trees, random = Trees.load(load_weights(shipped_path(name)), "af"), np.random.default_rng(0)
    # Values on the thresholds themselves, where the two ways of summing could part.
    on_splits = {
        feature: random.choice([*trees.threshold[trees.feature == place], np.nan], 200).astype(np.float32)
        for place, feature in enumerate(trees.features)
    }
    few = {feature: values[:20] for feature, values in on_splits.items()}
    np.testing.assert_array_equal(trees.predict(few), trees.predict(on_splits)[:20])


def test_typing_beats_in_batches_changes_no_cause(monkeypatch):
    beats_s = np.cumsum(np.random.default_rng(0).choice([0.5, 0.8, 0.82, 1.1], 600))
    recording = Recording(beats_s[-1], beats_s=beats_s)
    heart = measure_heart(recording)
    at_once = derive_causes(recording, heart)
    monkeypatch.setattr("afscope.detectors.mimics._BEATS_AT_ONCE", 50)
    np.testing.assert_equal(derive_causes(recording, heart), at_once)
