"""EDF and BDF: signals, annotations and other channels."""

import datetime as dt

import edfio
import numpy as np
import pytest

import afscope
from afscope.pipeline.worker import observe
from factories import read, toy, whole, write_unisens
from signals import walking_g

ECG = toy(360, 10)


def labels(recording):
    return {label: list(time) for label, time in recording.reference.items()}


def write_edf(path, kind=edfio.Edf, signal=edfio.EdfSignal):
    axes = [
        signal(
            np.full(1500, g), 25, label=f"Accelerometer_{axis}", physical_dimension="mg", physical_range=(-4000, 4000)
        )
        for axis, g in zip("XYZ", (1000, 0, 0), strict=True)
    ]
    signals = [
        signal(np.zeros(60), 1, label="ECG dummy", physical_range=(0, 1)),
        signal(1000 * toy(250, 60), 250, label="ECG", physical_dimension="uV"),
        *axes,
    ]
    notes = [edfio.EdfAnnotation(10, 20, "AFIB"), edfio.EdfAnnotation(42, None, "Patient button")]
    kind(
        signals, annotations=notes, starttime=dt.time(9, 30), recording=edfio.Recording(startdate=dt.date(2024, 5, 6))
    ).write(path)
    content = bytearray(path.read_bytes())
    # The first channel becomes a dummy, whose digital maximum equals its minimum.
    content[256 + 6 * 128 : 256 + 6 * 128 + 8] = content[256 + 6 * 120 : 256 + 6 * 120 + 8]
    path.write_bytes(content)
    return path


def annotated_edf(folder, *notes, more=()):
    signals = [edfio.EdfSignal(toy(100, 300), 100, label="ECG", physical_dimension="mV"), *more]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(folder / "r.edf")
    return read(folder / "r.edf")


@pytest.mark.parametrize("kinds", [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)])
def test_edf_and_bdf_are_found_by_content(tmp_path, kinds):
    write_edf(tmp_path / "patch.rec", *kinds)
    recording = read(tmp_path)
    np.testing.assert_allclose(recording.ecg.read(123, 9000), toy(250, 60)[123:9000], atol=1e-3)
    np.testing.assert_allclose(recording.acceleration.read(0, 1), [[1, 0, 0]], atol=1e-3)
    assert (labels(recording), recording.taps_s, recording.clock.start) == (
        {"af": [(10, 30)]},
        [42],
        dt.datetime(2024, 5, 6, 9, 30),
    )


def test_edf_with_decimal_commas_a_gap_and_a_cut(tmp_path):
    content = write_edf(tmp_path / "a.edf").read_bytes()
    content = content[:192] + b"EDF+D" + content[197:256] + content[256:1792].replace(b".", b",") + content[1792:]
    for second in range(59, 39, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 30))
    (tmp_path / "a.edf").write_bytes(content[:-10])
    recording = read(tmp_path)
    samples = whole(recording.ecg)
    assert (recording.duration_s, "ends at 59 s" in recording.notes[0]) == (89, True)
    assert np.isnan(samples[40 * 250 : 70 * 250]).all()
    np.testing.assert_allclose(samples[70 * 250 :], toy(250, 59)[40 * 250 :], atol=1e-3)


@pytest.mark.parametrize(
    ("later", "af", "rest"),
    [
        ([(120, None, "(SBR")], [(60, 120)], {"normal": [(120, 300)]}),
        ([(120, None, "(SVTA")], [(60, 120)], {"other": [(120, 300)]}),
        ([(120, None, "Ventricular tachycardia")], [(60, 120)], {"other": [(120, 300)]}),
        ([(120, None, "AF end")], [(60, 120)], {}),
        ([(120, None, "AFIB)")], [(60, 120)], {}),
        ([(100, None, "Artifact"), (150, None, "N"), (160, None, "V")], [(60, 300)], {}),
        ([(100, 3, "Artifact")], [(60, 100), (103, 300)], {"noise": [(100, 103)]}),
        ([(100, None, "Noise start"), (110, None, "Noise end")], [(60, 100), (110, 300)], {"noise": [(100, 110)]}),
    ],
)
def test_what_ends_a_rhythm_in_edf(tmp_path, later, af, rest):
    reference = annotated_edf(tmp_path, (60, None, "Atrial fibrillation"), *later).reference
    assert {label: list(time) for label, time in reference.items()} == {"af": af, **rest}


def test_only_a_press_is_a_tap(tmp_path):
    texts = ["Patient turned to left side", "Electrode re-taped", "No symptoms", "Patient event", "Symptom: dizzy"]
    marker = edfio.EdfSignal(np.isin(np.arange(300), [42, 43]).astype(float), 1, label="Marker")
    other = edfio.EdfSignal(np.zeros(300), 1, label="HRV", physical_range=(0, 1))
    recording = annotated_edf(
        tmp_path, *((100 + place, None, text) for place, text in enumerate(texts)), more=[marker, other]
    )
    assert (recording.taps_s, recording.unused) == ([42, 103, 104], ["HRV"])


def test_sleep_stages_and_postures_in_edf_are_context(tmp_path):
    stages = [(0, 30, "Sleep stage W"), (30, 30, "Sleep stage N2"), (60, None, "REM"), (90, None, "Sleep stage ?")]
    recording = annotated_edf(tmp_path, *stages, (20, None, "Body position: Left"), (100, None, "Supine"))
    windows = observe(recording)[0].windows
    np.testing.assert_array_equal(windows["asleep"][:10], [0] * 3 + [1] * 6 + [np.nan])
    assert windows["posture"].fillna("").tolist() == [""] * 2 + ["left"] * 8 + ["supine"] * 20
    assert (recording.notes, recording.reference) == ([], {})
    assert annotated_edf(tmp_path, (10, None, "Stage 2")).context == []


def test_a_position_channel_is_context_by_its_codes(tmp_path):
    annotated_edf(tmp_path, more=[edfio.EdfSignal(np.repeat([1.0, 4.0], 150), 1, label="Position")])
    workspace = afscope.analyze(tmp_path, out=tmp_path / "ws", detectors=["rr"], jobs=1).workspace
    windows = afscope.export_table(workspace, "windows")
    assert (windows["position_code"].tolist(), set(windows["posture"])) == (["1"] * 15 + ["4"] * 15, {"unknown"})
    assert workspace.own_columns == ("position_code",)


@pytest.mark.parametrize("zero", [0, 2048])
def test_an_accelerometer_in_counts_is_scaled_by_gravity_unless_it_has_an_offset(tmp_path, zero):
    entry = '<signalEntry id="acc.bin" dataType="int16" sampleRate="32" unit="m/s^2">{}</signalEntry>'
    write_unisens(tmp_path, 30, extra=entry.format('<channel name="a"/>' * 3))
    np.round(330 * walking_g(32, 30) + zero).astype("<i2").tofile(tmp_path / "acc.bin")
    recording = read(tmp_path)
    assert set(observe(recording)[0].windows.get("activity", ())) == (set() if zero else {"walking"})
    assert ["g at rest" in note for note in recording.notes] == ([True] if zero else [])
