"""Each format, and each trap that it is known to set."""

import datetime as dt

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.io.recordings.discovery import discover
from factories import beats_of, matched, read, toy, whole, write, write_unisens, write_wfdb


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


@pytest.mark.parametrize("order", ["LITTLE", "BIG"])
def test_unisens_in_either_byte_order(tmp_path, order):
    recording = read(write_unisens(tmp_path / "u", order=order))
    np.testing.assert_allclose(whole(recording.ecg), toy(256, 60), atol=0.002)
    assert (recording.sex, recording.age, recording.clock.start) == ("female", 70, dt.datetime(2019, 11, 20))


def test_unisens_csv_is_scaled_and_may_have_decimal_commas_and_absent_entries(tmp_path):
    write(tmp_path / "e.csv", "\n".join(f"{1000 * x + 50:.2f}".replace(".", ",") for x in toy(200, 20)))
    entry = '<signalEntry id="e.csv" contentClass="ECG" dataType="double" sampleRate="200" baseline="50" unit="uV">'
    layout = (
        '<csvFileFormat separator=";" decimalSeparator=","/><channel name="A"/></signalEntry><customEntry id="p.jpg"/>'
    )
    write(
        tmp_path / "unisens.xml",
        f'<unisens xmlns="http://www.unisens.org/unisens2.0">{entry}{layout}</unisens>',
        "utf-8-sig",
    )
    np.testing.assert_allclose(whole(read(tmp_path).ecg), toy(200, 20), atol=1e-4)


def test_real_unisens_files(data):
    binary, text = (read(data / "unisens" / "ecgmove4" / form) for form in ("bin", "csv"))
    assert binary.taps_s == [17121 / 64]
    assert 0.2 < np.median(np.abs(whole(text.acceleration)[:, 2])) < 0.3
    assert text.ecg.unit == "mV"
    analysed = read(data / "unisens" / "dataanalyzer")
    assert analysed.ecg is None
    assert len(analysed.beats_s) > 20_000
    assert {"posture", "baevsky_index"} <= {name for rows in analysed.context for name in rows}


def test_a_missing_folder_is_not_created(tmp_path):
    with pytest.raises(afscope.AfscopeError, match="no such file or folder"):
        afscope.analyze(tmp_path / "typo", out=tmp_path / "ws")
    assert not list(tmp_path.iterdir())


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


@pytest.mark.parametrize("form", ["plain", "header", "seconds", "commas", "jitter", "polar", "index", "units"])
def test_ecg_as_text(tmp_path, form):
    fs = 130 if form == "polar" else 250
    samples, times = toy(fs, 60), np.arange(60 * fs) / fs
    jittered = pd.Timestamp("2024-03-26 14:58") + pd.to_timedelta(
        times + np.random.default_rng(0).uniform(0, 0.003, len(times)), "s"
    )
    text = {
        "plain": lambda: "\n".join(f"{x:.4f}" for x in samples),
        "header": lambda: "Recorded at home\nECG (mV)\n" + "\n".join(f"{x:.4f}" for x in samples),
        "seconds": lambda: pd.DataFrame({"time": times, "V1": 0, "II": samples}).to_csv(index=False),
        "commas": lambda: pd.DataFrame({"t [ms]": 1000 * times, "ecg": samples}).to_csv(
            index=False, sep=";", decimal=","
        ),
        "jitter": lambda: "\n".join(f"{t} ; {2048 + 300 * x:.0f}" for t, x in zip(jittered, samples, strict=True)),
        "units": lambda: (
            "'time','MLII','remark'\n'seconds','mV','-'\n"
            + "".join(f"{t},{x},ok\n" for t, x in zip(times, samples, strict=True))
        ),
        "index": lambda: pd.DataFrame({"ecg": samples}).to_csv(),
        "polar": lambda: (
            "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
            + "\n".join(
                f"{p.isoformat()};{599616000 * 10**9 + round(t * 1e9)};{1000 * t:.3f};{1000 * x:.0f}"
                for p, t, x in zip(jittered, times, samples, strict=True)
            )
        ),
    }[form]()
    write(tmp_path / "ecg.txt", text)
    ecg = read(tmp_path, fs=fs if form in ("plain", "header", "index") else None).ecg
    wanted = beats_of(samples, fs)
    assert ecg.fs == fs
    assert matched(beats_of(whole(ecg), fs), wanted, 0.01) >= len(wanted) - 1
    assert form != "polar" or np.ptp(whole(ecg)) == pytest.approx(np.ptp(samples), rel=0.05)


def test_a_gap_in_timestamps_stays_a_gap_and_bad_text_names_its_line(tmp_path):
    table = pd.DataFrame({"time_s": np.arange(15_000) / 250, "ecg": toy(250, 60)}).drop(range(5000, 7500))
    samples = whole(read(write(tmp_path / "a.csv", table.to_csv(index=False))).ecg)
    assert (len(samples), np.isnan(samples).sum()) == (15_000, 2500)
    with pytest.raises(afscope.AfscopeError, match="give its sampling rate with --fs"):
        read(write(tmp_path / "b.csv", table["ecg"].to_csv(index=False)))
    damaged = read(write(tmp_path / "c.csv", "ecg\n" + "0.1\n" * 50 + "\noops\n" + "0.2\n" * 449), fs=250)
    assert damaged.notes == ['c.csv, line 53: "oops" is neither a number nor a time; 1 such cell left out']
    assert (damaged.duration_s, np.flatnonzero(np.isnan(whole(damaged.ecg))).tolist()) == (2, [50])


@pytest.mark.parametrize(
    "text", ["812\n790\n" * 50, "0.812\n0.790\n" * 50, "0,812\n0,790\n" * 50, "RR-interval [ms]\n" + "812\n790\n" * 50]
)
def test_rr_intervals_in_seconds_or_milliseconds(tmp_path, text):
    write(tmp_path / "rr.txt", text)
    np.testing.assert_allclose(np.diff(read(tmp_path).beats_s), [0.812, 0.79] * 50)


def test_rr_logs_keep_their_dropouts_and_lose_only_a_value_in_another_unit(tmp_path):
    rows = "".join(
        f"2025-03-26T08:{second // 60:02}:{second % 60:02};1000\n" for second in (*range(20), *range(80, 100))
    )
    assert read(write(tmp_path / "a.txt", "Phone timestamp;RR-interval [ms]\n" + rows)).duration_s == 100
    mixed = read(write(tmp_path / "b.txt", "rr\n" + "900\n" * 20 + "1.005\n"))
    assert mixed.notes == ["b.txt, line 22: 1.005 is no RR interval; 1 such value left out"]


def test_the_motion_set_is_found_without_its_label_files(data):
    assert len(discover([data / "motion" / "01"])) == 15
    assert 490 < read(data / "motion" / "01" / "01_01_klud.csv").ecg.fs < 505


def test_short_format_strips_are_not_joined(tmp_path):
    with h5py.File(tmp_path / "short.hdf5", "w") as file:
        file["signal"], file["labels"] = toy(1024, 30), np.repeat([1.0, 2.0, 3.0], 10_240)
    workspace = afscope.analyze(tmp_path / "short.hdf5", out=tmp_path / "ws").workspace
    assert workspace.recordings["subject"].tolist() == ["short"] * 3
    windows = afscope.export_table(workspace, "windows")
    assert windows[["recording", "reference"]].to_numpy().tolist() == [
        ["short/0000", "af"],
        ["short/0001", "normal"],
        ["short/0002", "noise"],
    ]
    np.testing.assert_allclose(whole(workspace.ecg("short/0002")), toy(1024, 30)[20_480:], atol=1e-5)
    assert len(afscope.analyze(tmp_path / "short.hdf5", out=tmp_path / "ws").unchanged) == 3
