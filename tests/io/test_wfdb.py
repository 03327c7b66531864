"""WFDB records: headers as they are shipped, signals and annotations."""

from datetime import datetime

import numpy as np
import pytest
import wfdb

import afscope
from afscope.core.intervals import Intervals
from afscope.io.recordings import wfdb_record
from afscope.io.recordings.wfdb_annotations import write_rhythms
from factories import read, toy, whole, write, write_wfdb

ECG = toy(360, 10)


def annotate(header, suffix, marks, fs=360):
    seconds, symbols, notes = zip(*marks, strict=True)
    wfdb.wrann(
        header.stem,
        suffix,
        (np.array(seconds) * fs).astype(int),
        list(symbols),
        aux_note=list(notes),
        write_dir=str(header.parent),
    )


def labels(recording):
    return {label: list(time) for label, time in recording.reference.items()}


def write_record(folder, first="r 1 360 3600", signal="r.dat 16 200/mV 16 0 0 0 0 II", comment=""):
    np.round(200 * ECG).astype("<i2").tofile(folder / signal.split()[0].rpartition("/")[2])
    return read(write(folder / "r.hea", f"{first}\n{signal}\n{comment}"))


def test_wfdb_rhythms_last_until_the_next_rhythm_or_a_closing_note(record):
    marks = [
        (10, "+", "(AFIB\0"),
        (20, '"', "PSE"),
        (30, "+", "(AFL"),
        (40, "+", "(B"),
        (50, "+", ")"),
        (60, "+", "(N"),
    ]
    annotate(record, "atr", marks)
    assert labels(read(record)) == {"af": [(10, 30)], "flutter": [(30, 40)], "other": [(40, 50)], "normal": [(60, 300)]}


def test_wfdb_beats_without_a_signal(tmp_path):
    header = write(tmp_path / "00735.hea", "00735 0 250 0\n")
    annotate(header, "qrs", [(second, "N" if second % 10 else "~", "") for second in range(1, 100)], 250)
    annotate(header, "atr", [(0, "+", "(N"), (50, "+", "(AFIB")], 250)
    recording = read(header)
    assert (len(recording.beats_s), recording.duration_s, labels(recording)["af"]) == (90, 99, [(50, 99)])
    write(header, "00735 0 250 250000\n")
    assert (read(header).duration_s, labels(read(header))["af"]) == (1000, [(50, 99)])
    assert afscope.analyze(header, out=tmp_path / "ws").workspace.detectors == ("rr", "gru")


def test_beats_come_from_the_signal_and_no_notes_mean_no_labels(record, tmp_path):
    annotate(record, "atr", [(second, "V", "") for second in range(1, 300)])
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    assert len(workspace.beats("toy")) > 450
    assert afscope.evaluate(workspace).counts.labelled_s == 0
    assert (
        afscope.evaluate(
            afscope.analyze(record, out=workspace.path, reference_complete=True).workspace
        ).counts.labelled_s
        == 300
    )


def test_a_wfdb_header_without_length_and_a_truncated_signal(record):
    first, *rest = record.read_text().splitlines()
    signal = record.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[: 2 * 360 * 100 + 1])
    assert (read(record).duration_s, "ends at 100 s of the 300 s" in read(record).notes[0]) == (100, True)
    write(record, "\n".join([" ".join(first.split()[:3]), *rest]))
    np.testing.assert_allclose(read(record).ecg.read(500, 900), toy()[500:900], atol=1e-3)


def test_lead_two_is_chosen_among_signals_at_other_rates_and_pressure_is_refused(tmp_path):
    signals = [toy(125, 20), toy(250, 20) / 2, toy(250, 20)]
    options = {"fmt": ["16"] * 3, "adc_gain": [1000] * 3, "baseline": [0] * 3, "write_dir": str(tmp_path)}
    wfdb.wrsamp(
        "mixed", 125, ["mmHg", "mV", "mV"], ["ABP", "V", "II"], e_p_signal=signals, samps_per_frame=[1, 2, 2], **options
    )
    ecg = read(tmp_path / "mixed.hea").ecg
    assert (ecg.name, ecg.fs, read(tmp_path / "mixed.hea", channel="v").ecg.name) == ("II", 250, "V")
    np.testing.assert_allclose(ecg.read(333, 777), signals[2][333:777], atol=1e-3)
    wfdb.wrsamp("bp", 125, ["mmHg", "mV", "mV"], ["ABP", "RESP", "EEG"], np.tile(signals[0][:, None], 3), **options)
    with pytest.raises(afscope.AfscopeError, match=r"no ECG among its channels \(ABP \[mmHg\]"):
        read(tmp_path / "bp.hea")


def test_a_multi_segment_record_keeps_its_gap(tmp_path):
    for name in ("m_1", "m_2"):
        write_wfdb(tmp_path, name, toy(seconds=30))
    write(tmp_path / "m.hea", "m/3 1 360 28800\nm_1 10800\n~ 7200\nm_2 10800\n")
    samples = whole(read(tmp_path).ecg)
    assert np.isnan(samples[10800:18000]).all()
    np.testing.assert_allclose(samples[18000:], toy(seconds=30), atol=1e-3)


def test_icentia_segments_are_grouped_by_patient(tmp_path):
    for name in ("p00012_s00", "p00012_s01"):
        write_wfdb(tmp_path / "in" / "p00" / "p00012", name, toy(250, 20), 250)
    rows = afscope.analyze(tmp_path / "in", out=tmp_path / "ws").workspace.recordings
    assert rows[["recording", "subject"]].iloc[1].tolist() == ["p00/p00012/p00012_s01", "p00012"]


def test_cinc_records_take_the_latest_labels(tmp_path):
    (tmp_path / "A00001.mat").write_bytes(bytes(24) + (1000 * toy(300, 30)).astype("<i2").tobytes())
    write(tmp_path / "A00001.hea", "A00001 1 300 9000\nA00001.mat 16+24 1000/mV 16 0 0 0 0 ECG\n")
    write(tmp_path / "REFERENCE.csv", "A00001,N\n")
    write(tmp_path / "REFERENCE-v3.csv", "A00001,~\n")
    assert labels(read(tmp_path)) == {"noise": [(0, 30)]}
    np.testing.assert_allclose(whole(read(tmp_path).ecg), toy(300, 30), atol=2e-3)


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
    recording = write_record(tmp_path, f"r.mat 1 360 3600 {start}")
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
    recording = write_record(tmp_path, "old/r 1 3.6e2 3600", signal)
    assert (recording.ecg.fs, recording.ecg.unit) == (360, unit)
    np.testing.assert_allclose(whole(recording.ecg), ECG, atol=0.003)
    assert not afscope.inspect(tmp_path).skipped


def test_annotations_count_in_the_rate_that_the_header_means(tmp_path):
    write_rhythms(tmp_path / "r.atr", {"af": Intervals([4], [10])}, 360, 10)
    assert list(write_record(tmp_path, "r 1 3.6e2 3600").reference["af"]) == [(4, 10)]


def test_differences_are_summed_from_the_start_whichever_piece_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(wfdb_record, "_FRAMES_AT_ONCE", 1000)
    counts = np.round(100 * ECG).astype(int)
    np.diff(counts, prepend=counts[0]).astype("i1").tofile(tmp_path / "r.dat")
    ecg = read(write(tmp_path / "r.hea", f"r 1 360 3600\nr.dat 8 100 12 0 {counts[0]} 0 0 II")).ecg
    np.testing.assert_allclose(ecg.read(1500, 2500), ECG[1500:2500], atol=0.006)


def test_the_challenges_invented_starts_are_not_used(tmp_path):
    assert not write_record(tmp_path, "r 1 300 3600 05:05:15 1/05/2000", "A00001.mat 16 200").clock.known
    assert not write_record(tmp_path, "r 1 360 3600 05-May-2020 09:49:17", comment="#Dx: 426783006").clock.known
    assert write_record(tmp_path, "r 1 300 3600 05:05:15 1/05/2000").clock.start == datetime(2000, 5, 1, 5, 5, 15)
