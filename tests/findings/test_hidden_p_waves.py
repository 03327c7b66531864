"""The cause `hidden_p_waves`, on drawn traces whose P waves are known, and on real ones."""

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.core.recording import Signal
from afscope.ecg.hidden_p_waves import causes_on_ecg
from afscope.ecg.measures import measure_ecg
from afscope.ecg.rr_series import RRSeries
from afscope.workspace.columns import CAUSE_ON_ECG, LOOKS_LIKE
from factories import from_tables, write

FS, SECONDS = 250, 60
HIDDEN = "hidden_p_waves"


def even(bpm):
    return np.arange(0.5, SECONDS, 60 / bpm)


def trace(beats_s, p_mv=0.08, noise_mv=0.003):
    """Each beat as a P wave, a QRS and a T wave, with white noise."""
    since_s = np.arange(SECONDS * FS)[:, None] / FS - beats_s
    waves = ((p_mv, -0.14, 0.02), (1, 0, 0.012), (0.25, 0.22, 0.04))
    beats = sum(mv * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2).sum(axis=1) for mv, at_s, width_s in waves)
    return beats + np.random.default_rng(0).normal(0, noise_mv, len(beats))


def causes(samples, looks_like="unexplained"):
    heart = measure_ecg(Signal.of(samples, FS))
    return causes_on_ecg(np.full(SECONDS // 10, looks_like), heart, RRSeries(heart.beats_s, SECONDS)).tolist()


def seconds_by_cause(workspace):
    return {one.cause: (round(one.error_s), *one.basis) for one in afscope.find_errors(workspace, "mine").causes}


def all_called(path, tmp_path, seconds=SECONDS):
    calls = write(tmp_path / "calls.csv", f"start_s,end_s\n0,{seconds}")
    return afscope.analyze(path, out=tmp_path / "ws", detections={"mine": calls}, reference_complete=True).workspace


@pytest.mark.parametrize(
    ("bpm", "p_mv", "noise_mv", "cause"),
    [
        pytest.param(70, 0.04, 0.07, HIDDEN, id="lost in noise"),
        pytest.param(70, 0.15, 0.003, "unexplained", id="plain"),
        pytest.param(70, 0.3, 0.07, "unexplained", id="taller than the noise"),
        pytest.param(70, 0, 0.003, "unexplained", id="absent from a quiet baseline"),
        pytest.param(125, 0.02, 0.08, HIDDEN, id="lost beside the T wave"),
        pytest.param(125, 0.2, 0.003, "unexplained", id="fast and plain"),
    ],
)
def test_p_waves_are_hidden_only_where_something_hides_them(bpm, p_mv, noise_mv, cause):
    assert set(causes(trace(even(bpm), p_mv, noise_mv))) == {cause}


@pytest.mark.parametrize("bpm", [70, 160])
def test_an_irregular_rhythm_without_p_waves_stays_unexplained(bpm):
    beats_s = np.cumsum(np.random.default_rng(1).uniform(0.85, 1.15, 200) * 60 / bpm)
    assert set(causes(trace(beats_s, p_mv=0, noise_mv=0.07))) == {"unexplained"}


@pytest.mark.parametrize(
    ("looks_like", "in_noise", "when_clean"),
    [
        ("premature_beats", HIDDEN, "unexplained"),
        ("sinus_arrhythmia", HIDDEN, "unexplained"),
        ("artefact", HIDDEN, "artefact"),
        ("other_rhythm", "other_rhythm", "other_rhythm"),
    ],
)
def test_an_even_rhythm_is_not_put_down_to_its_intervals(looks_like, in_noise, when_clean):
    assert set(causes(trace(even(70), 0.04, 0.07), looks_like)) == {in_noise}
    assert set(causes(trace(even(70)), looks_like)) == {when_clean}


def test_a_premature_beat_keeps_its_window():
    beats_s = even(70)
    beats_s[np.searchsorted(beats_s, 24)] -= 0.25
    assert causes(trace(beats_s, 0.04, 0.07), "premature_beats") == [HIDDEN, HIDDEN, "premature_beats", *[HIDDEN] * 3]


def test_normal_reference_beats_leave_the_p_waves_to_the_ecg(tmp_path):
    beats_s, folder = even(70), str(tmp_path)
    wfdb.wrsamp("a", FS, ["mV"], ["II"], trace(beats_s, 0.04, 0.07)[:, None], fmt=["16"], write_dir=folder)
    wfdb.wrann("a", "atr", np.round(beats_s * FS).astype(int), ["N"] * len(beats_s), write_dir=folder)
    workspace = all_called(tmp_path / "a.hea", tmp_path)
    assert seconds_by_cause(workspace) == {HIDDEN: (60, "signal")}
    # Rules and verdicts read this column, and so never take hidden P waves for evidence against AF.
    assert set(workspace.load().windows[LOOKS_LIKE]) == {"unexplained"}


def test_intervals_alone_have_no_p_waves_to_hide(tmp_path):
    workspace = all_called(write(tmp_path / "a.rr", "0.420\n0.424\n" * 80), tmp_path)
    assert HIDDEN not in seconds_by_cause(workspace)
    assert CAUSE_ON_ECG not in workspace.load().windows


def test_time_labelled_other_is_another_rhythm(tmp_path):
    workspace = from_tables(
        tmp_path,
        detections="start_s,end_s\n100,160",
        reference="start_s,end_s,label\n0,115,normal\n115,300,other",
        recordings="recording,duration_s\na,600",
    )
    found = {one.cause: one.basis for one in afscope.find_errors(workspace).causes}
    assert found == {"other_rhythm": {"reference": 45}, "unexplained": {"none": 15}}


def test_on_real_ecg_running_hides_p_waves_and_af_does_not(data, tmp_path):
    paths = [data / "motion" / "03" / "03_01_beh.csv", data / "mitdb" / "202.hea"]
    workspace = afscope.analyze(paths, out=tmp_path / "ws", detectors=["rr"]).workspace
    cohort = workspace.load()
    windows = cohort.windows.assign(in_af=cohort.reference["af"].contains(cohort.windows["t0"].to_numpy() + 5))
    running = windows.loc[(windows["recording"] == "03_01_beh") & (windows["start_s"] < 60), CAUSE_ON_ECG]
    assert running.tolist() == [HIDDEN] * 6
    in_af = windows[windows["in_af"]]
    assert len(in_af) > 50
    pd.testing.assert_series_equal(in_af[CAUSE_ON_ECG].astype(str), in_af[LOOKS_LIKE].astype(str), check_names=False)
