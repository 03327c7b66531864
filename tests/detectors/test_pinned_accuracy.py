"""Floors a little under what the shipped weights reach, so that a retraining cannot lose it unseen."""

import numpy as np
import pytest

import afscope
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.detectors.registry import run_detector
from afscope.pipeline.worker import observe
from afscope.training import afpdb
from factories import read


def called_share(recording, detector):
    scores = run_detector(detector, observe(recording)[0])["score"]
    return np.mean(scores[~np.isnan(scores)] >= 0.5)


def test_rr_finds_short_episodes_at_their_beats_in_a_test_only_record(data, tmp_path):
    workspace = afscope.analyze(data / "afdb/04043.hea", out=tmp_path, detectors=["rr"], jobs=1).workspace
    assert afscope.evaluate(workspace).duration["f1"] > 0.94
    episodes, af = afscope.export_table(workspace, "episodes"), workspace.load().reference["af"]
    short = af.where((af.lengths >= 15) & (af.lengths <= 60))
    assert len(short) > 20
    assert short.touches(Intervals(episodes["start_s"], episodes["end_s"])).mean() > 0.9
    onset_errors_s = np.abs(episodes["start_s"].to_numpy() - short.starts[:, None]).min(axis=1)
    assert np.median(onset_errors_s) < 1.5


def test_a_test_only_day_of_deep_sinus_arrhythmia_is_left_alone(data):
    recording = read(data / "nsrdb/17052.hea")
    assert called_share(recording, "rr") < 0.003
    assert called_share(recording, "gru") < 0.04


def test_ecg_calls_nothing_in_a_test_only_volunteer_who_moves(data):
    files = sorted((data / "motion/07").glob("07_01_*.csv"))
    scores = np.concatenate([run_detector("ecg", observe(read(file))[0])["score"] for file in files])
    assert np.sum(scores < 0.5) >= 10
    assert not np.any(scores >= 0.5)


@pytest.mark.parametrize("record", ["p12", "p18"])
def test_ecg_finds_a_paroxysm_of_under_a_minute(data, record):
    """These are in the training data, so this guards what was learnt, and measures nothing."""
    ecg = afpdb.joined_leads(data / "afpdb" / record)[0]
    called = run_detector("ecg", observe(Recording(ecg.duration_s, ecg=ecg))[0])["score"] >= 0.5
    assert called[afpdb.ONSET_S // 10 : afpdb.ONSET_S // 10 + 2].any()
    assert called.sum() <= 6


def test_ecg_keeps_its_accuracy_on_mitdb(mitdb):
    """Also training data."""
    assert afscope.evaluate(mitdb).duration["f1"] > 0.96
