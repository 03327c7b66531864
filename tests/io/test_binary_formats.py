"""WFDB headers as they are shipped, EDF's annotations and channels, and Unisens entries."""

from datetime import datetime

import edfio
import numpy as np
import pytest

import afscope
from afscope.core.intervals import Intervals
from afscope.io.recordings import wfdb_record
from afscope.io.recordings.wfdb_annotations import write_rhythms
from afscope.pipeline.worker import observe
from factories import read, toy, whole, write, write_unisens
from signals import walking_g

ECG = toy(360, 10)


def record(folder, first="r 1 360 3600", signal="r.dat 16 200/mV 16 0 0 0 0 II", comment=""):
    np.round(200 * ECG).astype("<i2").tofile(folder / signal.split()[0].rpartition("/")[2])
    return read(write(folder / "r.hea", f"{first}\n{signal}\n{comment}"))


@pytest.mark.parametrize(
    ("start", "expected", "warned"),
    [
        ("2014-05-08 05:05:15", "2014-05-08 05:05:15", False),
        ("05-May-2020 09:49:17", "2020-05-05 09:49:17", False),
        ("23:07:00 19/1/89", "1989-01-19 23:07:00", False),
        ("9:05:00.5 04/05/2021", "2021-05-04 09:05:00.500000", False),
        ("13:05:00 2006", 47_100, True),
        ("00:00:00 2006", None, True),
        ("0:0:0 0/0/0", None, False),
    ],
)
def test_starts(tmp_path, start, expected, warned):
    recording = record(tmp_path, f"r.mat 1 360 3600 {start}")
    clock = recording.clock
    assert (str(clock.start) if clock.start else clock.time_of_day_s, bool(recording.notes)) == (expected, warned)


@pytest.mark.parametrize(
    ("signal", "unit"),
    [
        ("r.dat 16 2E2/mV", "mV"),
        ("r.dat 16 0.2/µV", "mV"),
        ("r.dat 16 0.2(0)/uV 12 7", "mV"),
        ("r.dat 16 2e5/V", "mV"),
        ("old/r.dat 16 200", "mV"),
        ("s.dat 16 0", ""),
        ("r.dat 16", ""),
    ],
)
def test_gains_units_and_file_names(tmp_path, signal, unit):
    recording = record(tmp_path, "old/r 1 3.6e2 3600", signal)
    assert (recording.ecg.fs, recording.ecg.unit) == (360, unit)
    np.testing.assert_allclose(whole(recording.ecg), ECG, atol=0.003)
    assert not afscope.inspect(tmp_path).skipped


def test_annotations_count_in_the_rate_that_the_header_means(tmp_path):
    write_rhythms(tmp_path / "r.atr", {"af": Intervals([4], [10])}, 360, 10)
    assert list(record(tmp_path, "r 1 3.6e2 3600").reference["af"]) == [(4, 10)]


def test_differences_are_summed_from_the_start_whichever_piece_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(wfdb_record, "_FRAMES_AT_ONCE", 1000)
    counts = np.round(100 * ECG).astype(int)
    np.diff(counts, prepend=counts[0]).astype("i1").tofile(tmp_path / "r.dat")
    ecg = read(write(tmp_path / "r.hea", f"r 1 360 3600\nr.dat 8 100 12 0 {counts[0]} 0 0 II")).ecg
    np.testing.assert_allclose(ecg.read(1500, 2500), ECG[1500:2500], atol=0.006)


def test_the_challenges_invented_starts_are_not_used(tmp_path):
    assert not record(tmp_path, "r 1 300 3600 05:05:15 1/05/2000", "A00001.mat 16 200").clock.known
    assert not record(tmp_path, "r 1 360 3600 05-May-2020 09:49:17", comment="#Dx: 426783006").clock.known
    assert record(tmp_path, "r 1 300 3600 05:05:15 1/05/2000").clock.start == datetime(2000, 5, 1, 5, 5, 15)


def edf(folder, *notes, more=()):
    signals = [edfio.EdfSignal(toy(100, 300), 100, label="ECG", physical_dimension="mV"), *more]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(folder / "r.edf")
    return read(folder / "r.edf")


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
    reference = edf(tmp_path, (60, None, "Atrial fibrillation"), *later).reference
    assert {label: list(time) for label, time in reference.items()} == {"af": af, **rest}


def test_only_a_press_is_a_tap(tmp_path):
    texts = ["Patient turned to left side", "Electrode re-taped", "No symptoms", "Patient event", "Symptom: dizzy"]
    marker = edfio.EdfSignal(np.isin(np.arange(300), [42, 43]).astype(float), 1, label="Marker")
    other = edfio.EdfSignal(np.zeros(300), 1, label="HRV", physical_range=(0, 1))
    recording = edf(tmp_path, *((100 + place, None, text) for place, text in enumerate(texts)), more=[marker, other])
    assert (recording.taps_s, recording.unused) == ([42, 103, 104], ["HRV"])


def test_a_unisens_file_for_each_axis(tmp_path):
    entry = '<signalEntry id="{0}.bin" dataType="int16" sampleRate="32" unit="m/s^2" lsbValue="0.01">'
    entry += '<channel name="I"/></signalEntry>'
    write_unisens(tmp_path, 30, extra="".join(map(entry.format, ["X", "Y", "Z", "temp"])))
    for name, values in zip(["X", "Y", "Z", "temp"], [*walking_g(32, 30).T, np.ones(9)], strict=True):
        np.round(980.665 * values).astype("<i2").tofile(tmp_path / f"{name}.bin")
    recording = read(tmp_path)
    np.testing.assert_allclose(whole(recording.acceleration), walking_g(32, 30), atol=1e-3)
    assert recording.unused == ["temp.bin"]


def test_a_unisens_signal_as_xml_is_refused_by_name(tmp_path):
    header = write_unisens(tmp_path, 10) / "unisens.xml"
    write(header, header.read_text().replace("binFileFormat", "xmlFileFormat"))
    with pytest.raises(afscope.AfscopeError, match="xmlFileFormat is not read"):
        read(tmp_path)


def test_sleep_stages_and_postures_in_edf_are_context(tmp_path):
    stages = [(0, 30, "Sleep stage W"), (30, 30, "Sleep stage N2"), (60, None, "REM"), (90, None, "Sleep stage ?")]
    recording = edf(tmp_path, *stages, (20, None, "Body position: Left"), (100, None, "Supine"))
    windows = observe(recording)[0].windows
    np.testing.assert_array_equal(windows["asleep"][:10], [0] * 3 + [1] * 6 + [np.nan])
    assert windows["posture"].fillna("").tolist() == [""] * 2 + ["left"] * 8 + ["supine"] * 20
    assert (recording.notes, recording.reference) == ([], {})
    assert edf(tmp_path, (10, None, "Stage 2")).context == []


def test_a_position_channel_is_context_by_its_codes(tmp_path):
    edf(tmp_path, more=[edfio.EdfSignal(np.repeat([1.0, 4.0], 150), 1, label="Position")])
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


def test_a_unisens_event_that_names_a_marker_is_a_tap(tmp_path):
    write_unisens(tmp_path, 30, extra='<eventEntry id="notes.csv" contentClass="TRIGGER" sampleRate="2"/>')
    write(tmp_path / "notes.csv", "3;N\n24;PM;Patientenmarker\n30;V;\n")
    assert read(tmp_path).taps_s == [12]
