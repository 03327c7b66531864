import numpy as np
import pytest
from scipy.signal import butter, sosfilt, sosfiltfilt

import afscope
from afscope.core.butterworth import butterworth
from afscope.core.recording import Signal
from afscope.ecg.glossary import term
from afscope.ecg.measures import measure_ecg
from afscope.ecg.strip import cut_strip
from afscope.io.recordings.wfdb_annotations import read_annotations
from factories import beats_of, matched, read, toy


def test_beats_on_mitdb_reach_their_target(data, mitdb):
    hits = total = 0
    for name in mitdb.recordings["recording"]:
        found, wanted = mitdb.beats(name), read_annotations(data / "mitdb" / f"{name}.atr", None).beats_s
        hits, total = hits + matched(found, wanted), total + len(found) + len(wanted)
    assert 2 * hits / total >= 0.993


def test_the_count_on_a_real_record_is_pinned(mitdb):
    assert len(mitdb.beats("115")) == 1953


def test_peaked_t_waves_as_tall_as_r_are_not_beats(data):
    assert len(measure_ecg(read(data / "cases/files/tall-peaked-t/r.hea").ecg).beats_s) == 117


@pytest.mark.parametrize(("height", "width_s", "after_s"), [(1, 0.025, 0.24), (2, 0.03, 0.3), (-1.5, 0.035, 0.36)])
@pytest.mark.parametrize("steps", [0, 0.25])
def test_peaked_t_waves_of_any_size_are_not_beats_in_any_rhythm(height, width_s, after_s, steps):
    wanted = np.cumsum(np.random.default_rng(0).uniform(0.9 - steps, 0.9 + steps, 40))
    since = np.arange(0, wanted[-1] + 0.6, 1 / 250)[:, None] - wanted
    waves = np.exp(-0.5 * (since / 0.01) ** 2) + height * np.exp(-0.5 * ((since - after_s) / width_s) ** 2)
    np.testing.assert_allclose(beats_of(waves.sum(axis=1), 250), wanted, atol=0.02)


def test_an_inverted_lead_gives_the_same_beats():
    np.testing.assert_allclose(beats_of(-toy(), 360), beats_of(toy(), 360), atol=1e-4)


@pytest.mark.parametrize("damage", ["gap", "flat", "saturated", "noise"])
def test_damage_is_marked_and_stays_local(damage):
    samples, clean = toy(), beats_of(toy(), 360)
    fills = {"gap": np.nan, "flat": 0, "saturated": 8, "noise": np.random.default_rng(0).normal(0, 3, 40 * 360)}
    samples[100 * 360 : 140 * 360] = fills[damage]
    heart = measure_ecg(Signal.of(samples, 360))
    outside = clean[(clean < 97) | (clean > 143)]
    assert matched(heart.beats_s, outside) >= len(outside) - 2
    assert not heart.readable[10:14].any()
    assert heart.readable[[8, 15]].all()
    assert damage == "noise" or not np.any((heart.beats_s > 100) & (heart.beats_s < 140))


def test_one_missing_sample_costs_nothing():
    samples = toy()
    samples[5000] = np.nan
    assert len(beats_of(samples, 360)) == len(beats_of(toy(), 360))


@pytest.mark.parametrize("value", [0.0, 2.5, np.nan])
def test_a_dead_signal_has_no_beats(value):
    heart = measure_ecg(Signal.of(np.full(360 * 35, value), 360))
    assert (len(heart.beats_s), heart.readable.tolist()) == (0, [False] * 4)


def test_no_beat_is_lost_or_doubled_where_pieces_meet():
    samples = np.tile(toy(), 7)
    first, later = beats_of(samples[36 * 360 : 1900 * 360], 360) + 36, beats_of(samples, 360)
    assert matched(later, seam := first[(first > 1790) & (first < 1810)], 0.03) == len(seam) > 20
    assert np.sum((later > 1790) & (later < 1810)) == len(seam)


def test_af_is_not_noise_for_being_irregular(data, tmp_path):
    workspace = afscope.analyze(data / "aftdb", out=tmp_path, detectors=["rr"], jobs=1).workspace
    assert afscope.export_table(workspace, "windows")["readable"].mean() > 0.95


def test_every_feature_has_a_plain_name_of_its_own():
    terms = [term(name) for name in measure_ecg(Signal.of(toy(seconds=30), 360)).features]
    assert len({name for name, _, _ in terms}) == len(terms)
    assert all("_" not in name and meaning.endswith(".") for name, _, meaning in terms)


@pytest.mark.parametrize("design", [(2, 0.7, 40, 128), (2, 6, 24, 128), (4, 0.25, 11, 25), (2, 0, 7, 1000)])
def test_filters_are_scipys(design):
    order, low_hz, high_hz, fs = design
    band, kind = ((low_hz, high_hz), "bandpass") if low_hz else (high_hz, "lowpass")
    noise = np.random.default_rng(0).normal(size=2000)
    expected = sosfilt(butter(order, band, kind, fs=fs, output="sos"), noise)
    assert sosfilt(butterworth(*design), noise) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("start_s", [0, 100, 290])
def test_a_strip_is_filtered_as_scipy_would(start_s):
    samples, fs = toy(), 360
    strip = cut_strip(Signal.of(samples, fs), np.empty(0), start_s, start_s + 10)
    whole = sosfiltfilt(butter(2, (0.5, 45), "bandpass", fs=fs, output="sos"), samples, padtype="even", padlen=10 * fs)
    assert strip.millivolts == pytest.approx(whole[np.round(strip.times_s * fs).astype(int)], abs=0.005)
