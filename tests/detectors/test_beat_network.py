import json

import numpy as np
import pandas as pd
import pytest

from afscope.core.recording import Recording
from afscope.detectors import beat_network
from afscope.detectors.beat_network import RHYTHM, WAVES, read_beats, run_network
from afscope.detectors.tree_detectors import lift, run_rr
from afscope.detectors.weights_file import load_weights, save_weights, shipped_path
from afscope.explain.tree_shap import shap_values
from afscope.pipeline.worker import observe
from afscope.training.boosting import add_slope, fit_model, to_trees
from factories import ROOT


def test_the_network_predicts_what_torch_did_for_stretches_laid_end_to_end():
    """tests/fixtures/README.md says how torch's answers were recorded."""
    case = json.loads((ROOT / "tests" / "fixtures" / "beat-network-torch.json").read_text())
    weights = {name: np.array(values) for name, values in case["weights"].items()}
    stretches = np.split(np.array(case["inputs"]), case["lengths"][:1])
    found = np.concatenate([run_network(weights, WAVES, inputs)[1] for inputs in stretches])
    np.testing.assert_allclose(found, case["log_odds"], atol=1e-4)


def test_reading_in_chunks_changes_nothing(monkeypatch):
    random, weights = np.random.default_rng(0), load_weights(shipped_path("ecg"))
    intervals, shapes = random.uniform(0.4, 1.2, 900), random.normal(size=(900, 49)).astype(np.float16)
    whole = read_beats(weights, intervals, shapes)
    monkeypatch.setattr(beat_network, "_CHUNK_BEATS", 250)
    for name, log_odds in read_beats(weights, intervals, shapes).items():
        np.testing.assert_allclose(log_odds, whole[name], atol=1e-3)


def test_ecg_and_rr_share_their_rhythm_network():
    """A workspace stores its feature once, for the explanations of both."""
    ecg, rr = load_weights(shipped_path("ecg")), load_weights(shipped_path("rr"))
    parts = [name for name in rr if name.startswith(RHYTHM)]
    assert parts
    assert all(np.array_equal(ecg[name], rr[name]) for name in parts)


def test_a_rhythm_network_reads_a_recording_once_and_never_answers_for_another():
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.2, 100))
    observation, _ = observe(Recording(beats_s[-1], beats_s=beats_s))
    weights, bias = load_weights(shipped_path("rr")), f"{RHYTHM}.output.bias"
    first = run_rr(weights, observation)[f"{RHYTHM}_10s"]
    np.testing.assert_array_equal(run_rr(dict(weights), observation)[f"{RHYTHM}_10s"], first)
    assert len(observation.rhythm_log_odds) == 1
    lowered = run_rr(weights | {bias: weights[bias] - 1}, observation)[f"{RHYTHM}_10s"]
    np.testing.assert_allclose(lowered, first - 1, atol=1e-4)


def test_a_networks_output_joins_the_trees_with_an_exact_shap_value(tmp_path):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"a": random.normal(size=500), "network": random.uniform(-2, 4, 500).astype(np.float32)})
    trees = to_trees(fit_model(rows, ["a"], rows["a"] > 0, np.ones(500), max_iter=5), ["a"])
    joined = add_slope(trees, "network", 0.5, np.linspace(-4, 4, 129), rows["network"].to_numpy())
    np.testing.assert_allclose((joined.predict(rows) - trees.predict(rows))[:, 0], rows["network"] / 2, atol=1 / 63)
    save_weights(joined.arrays("af"), tmp_path / "joined.npz")
    base, values = shap_values(tmp_path / "joined.npz", rows)
    np.testing.assert_allclose(base + values.sum(axis=1), joined.predict(rows)[:, 0], atol=1e-9)
    # The mean of what training saw, where each of the 128 steps counts once more.
    usual = rows["network"].sum() / 628
    np.testing.assert_allclose(values["network"], (rows["network"] - usual) / 2, atol=0.02)


def test_only_a_dip_with_af_on_both_sides_is_lifted():
    af, not_af = [2.0] * 90, [-6.0] * 90
    assert lift(np.array([*af, -1, *af]))[90] == pytest.approx(3)
    assert lift(np.full(181, 9.0))[90] == 6
    assert lift(np.array([*af, -1, *[np.nan] * 60, *af[:30]]))[90] == pytest.approx(1)
    assert not lift(np.array([*af, *not_af, 2, *not_af]))[89:].any()
    assert lift(np.array([4.0])).tolist() == [0]
