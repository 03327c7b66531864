"""Each device's layout, on files made here."""

import gzip
import io
import json
import zipfile
from datetime import datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import afscope
from afscope.io.recordings.columns import text_file
from afscope.io.recordings.discovery import read_source, survey
from afscope.io.source import ReadOptions
from afscope.io.uploads import unpack_uploads
from afscope.pipeline.worker import observe
from factories import read, toy, whole, write
from signals import UNIX_START, has_the_beats_of_toy, intervals_ms, lines, stamps, walking_g

AT_TEN = datetime(2021, 5, 4, 10)
RR = intervals_ms(40)
BEATS_S = np.cumsum(RR) / 1000


def context(recording):
    windows = observe(recording)[0].windows
    return set(windows["activity"]), set(windows.get("posture", ()))


WALKING = ({"walking"}, {"upright"})
APPLE = {
    "en": (
        'Name,Zed Quill\nDate of Birth,"7 Jan 1961"\nRecorded Date,{}\nDevice,"Watch5,1"\nSample Rate,512 hertz',
        ".",
    ),
    "de": ('Name,Zed Quill\nGeburtstag,"07.01.1961"\nAufzeichnungsdatum,{}\nMessrate,"512,0 Hertz"', ","),
    "ja": ("名前,Zed Quill\n記録日,{}\nサンプルレート,512ヘルツ\n\n誘導,誘導I", "."),
    "sv": ("Namn,Zed Quill\nInspelningsdatum,{}\nSamplingsfrekvens,512\u00a0hertz", ","),
}


def apple(language):
    header, mark = APPLE[language]
    samples = "".join(f"{1000 * value:.3f}\n" for value in toy(512, 12)).replace(".", mark)
    samples = samples.replace("-", "−") if language == "sv" else samples
    return header.format("2021-05-04 10:00:00 +0200") + "\n\n\nUnit,µV\n\n" + samples


@pytest.mark.parametrize("language", APPLE)
def test_apple_watch_in_any_language(tmp_path, language):
    write(tmp_path / "ecg_2021-05-04.csv", apple(language))
    recording = read(tmp_path)
    np.testing.assert_allclose(whole(recording.ecg), toy(512, 12), atol=1e-5)
    assert (recording.ecg.fs, recording.clock.start, recording.notes) == (512, AT_TEN, [])


def test_a_health_export_is_one_person_whose_name_stays_out_of_the_workspace(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("apple_health_export/export.xml", "<HealthData/>")
        for name in ("ecg_2021-05-04", "ecg_2021-05-04_1"):
            archive.writestr(f"apple_health_export/electrocardiograms/{name}.csv", apple("en"))
    workspace = afscope.analyze(tmp_path / "export.zip", out=tmp_path / "ws", detectors=["rr"], jobs=1).workspace
    assert workspace.recordings["recording"].tolist() == ["export/ecg_2021-05-04", "export/ecg_2021-05-04_1"]
    assert workspace.recordings["subject"].nunique() == 1
    assert workspace.ecg("export/ecg_2021-05-04_1").duration_s == 12
    stored = "".join(pd.read_parquet(file).to_csv() for file in workspace.path.rglob("recordings.parquet"))
    assert ("Quill" in stored, "1961-" in stored or "Jan 1961" in stored) == (False, False)
    uploaded = unpack_uploads([("export.zip", io.BytesIO((tmp_path / "export.zip").read_bytes()))], tmp_path / "up")
    assert [file.suffix for file in uploaded] == [".csv", ".csv"]


def polar_session(folder, time, start_s=0, sep=";"):
    name, at = f"Polar_H10_0A1B_20210504_{time}", start_s + np.arange(130 * 40) / 130
    titles = "Phone timestamp;sensor timestamp [ns];{}\n"
    ecg = lines(stamps(at), (6e17 + at * 1e9).astype(int), (1000 * toy(130, 40)).round(), sep=sep)
    write(folder / f"{name}_ECG.txt", titles.format("ecg [uV]").replace(";", sep) + ecg)
    at = start_s + 2 + np.arange(25 * 38) / 25
    axes = lines(stamps(at), (6e17 + at * 1e9).astype(int), *(1000 * walking_g(25, 38)).round().T, sep=sep)
    write(folder / f"{name[:-1]}2_ACC.txt", titles.format("X [mg];Y [mg];Z [mg]").replace(";", sep) + axes)
    write(
        folder / f"{name}_RR.txt",
        lines(stamps(start_s + BEATS_S), RR, header="Phone timestamp;RR-interval [ms]\n", sep=";"),
    )
    marks = lines(stamps(start_s + np.array([10, 20])), ["MARKER_START", "MARKER_STOP"], sep=";")
    write(folder / f"MARKER_20210504_{time}.txt", "Phone timestamp;Marker start/stop\n" + marks)
    return folder / f"{name}_ECG.txt"


@pytest.mark.parametrize("sep", [";", " "])
def test_a_polar_session_is_one_recording_however_it_is_named(tmp_path, sep):
    ecg = polar_session(tmp_path, "100000", sep=sep)
    recording = read(tmp_path)
    assert (recording.clock.start, recording.taps_s, recording.notes) == (AT_TEN, [10, 20], [])
    assert np.isnan(recording.acceleration.read(0, 50)).all()
    np.testing.assert_allclose(recording.acceleration.read(50, 60), walking_g(25, 1)[:10], atol=2e-3)
    assert context(recording) == WALKING
    assert afscope.inspect(sorted(tmp_path.iterdir())).recordings["recording"].tolist() == [ecg.stem]
    assert read(next(tmp_path.glob("*RR.txt"))).acceleration is not None


def test_two_polar_sessions_in_a_folder_are_told_apart_by_their_clocks(tmp_path):
    polar_session(tmp_path, "100000")
    polar_session(tmp_path, "110000", 3600).unlink()
    found = afscope.inspect(tmp_path).recordings
    assert found[["kind", "context"]].to_numpy().tolist() == [
        ["ECG", "accelerometer at 25 Hz, 2 taps"],
        ["RR intervals", "accelerometer at 25 Hz, 2 taps"],
    ]


def test_intervals_that_outlast_the_ecg_and_a_file_off_its_clock_are_named(tmp_path):
    polar_session(tmp_path, "100000")
    long = lines(stamps(np.arange(600.0)), np.full(600, 1000), header="Phone timestamp;RR-interval [ms]\n", sep=";")
    write(next(tmp_path.glob("*RR.txt")), long)
    axes = next(tmp_path.glob("*ACC.txt"))
    write(axes, axes.read_text().replace("T10:", "T12:"))
    assert [note.partition(".txt")[2] for note in read(tmp_path).notes] == [
        ": by its clock it lies outside the recording; that file is left out",
        " goes on for 9 min 20 s after the ECG; analyse it by itself",
    ]


@pytest.mark.parametrize(
    ("titles", "unit"), [("acc_x [g],acc_y [g],acc_z [g]", 1), ("ax,ay,az", 9.81), ("AccX,AccY,AccZ", 1000)]
)
def test_an_accelerometer_and_a_button_beside_the_ecg(tmp_path, titles, unit):
    button = np.isin(np.arange(6000), [2400, 2401, 2402]).astype(int)
    text = lines(np.arange(6000) / 200, toy(200, 30), *(unit * walking_g(200, 30)).T, button)
    recording = read(write(tmp_path / "a.csv", f"time,ecg,{titles},button\n{text}"))
    assert (context(recording), recording.taps_s, recording.unused) == (WALKING, [12], [])


def test_ragged_rows_with_a_rare_marker(tmp_path):
    rows = [f"{UNIX_START * 10**9 + round(n / 130 * 1e9)},{value:.3f}" for n, value in enumerate(toy(130, 40))]
    rows[130] += ",60,1000"
    rows[4550] += ",,,felt dizzy"
    recording = read(write(tmp_path / "a.csv", "time,ecg,hr,rr,marker\n" + "\n".join(rows)))
    assert (recording.clock.start, recording.unused, recording.notes) == (AT_TEN, ["hr", "rr"], [])
    assert recording.taps_s == pytest.approx([35], abs=0.01)


def test_empatica_uses_the_wrist_for_walking_and_never_for_posture(tmp_path):
    write(tmp_path / "IBI.csv", lines(5 + BEATS_S, RR / 1000, header=f"{UNIX_START}.000000, IBI\n"))
    header = f"{UNIX_START}.0, {UNIX_START}.0, {UNIX_START}.0\n32.000000, 32.000000, 32.000000\n"
    write(tmp_path / "ACC.csv", lines(*(64 * walking_g(32, 40)).round().T, header=header))
    write(tmp_path / "EDA.csv", lines(intervals_ms() / 1000, header=f"{UNIX_START}.000000\n4.000000\n"))
    write(tmp_path / "tags.csv", f"{UNIX_START + 7}.50\n")
    recording = read(tmp_path)
    np.testing.assert_allclose(recording.beats_s[1:], 5 + BEATS_S)
    assert (recording.clock.start, recording.taps_s, context(recording)) == (AT_TEN, [7.5], ({"walking"}, set()))
    write(tmp_path / "tags.csv", "")
    assert sorted(file.name for file in afscope.inspect(tmp_path).skipped) == ["EDA.csv", "tags.csv"]


def test_movesense_streams_as_json_even_when_cut_off(tmp_path):
    samples, axes = (2000 * toy(125, 32)).round().reshape(-1, 16), 9.81 * walking_g(52, 32).reshape(-1, 8, 3)
    packets = [{"ecg": {"Samples": row.tolist(), "Timestamp": 5000 + 128 * n}} for n, row in enumerate(samples)]
    write(tmp_path / "ecg_stream.json", json.dumps({"data": packets})[:-20])
    rows = [[dict(zip("xyz", row, strict=True)) for row in packet.tolist()] for packet in axes]
    packets = [{"acc": {"Timestamp": 5000 + round(n * 8000 / 52), "ArrayAcc": row}} for n, row in enumerate(rows)]
    write(tmp_path / "acc_stream.json", json.dumps({"data": packets}))
    recording = read(tmp_path)
    assert (has_the_beats_of_toy(recording.ecg, 31), context(recording)) == (True, WALKING)
    assert "it breaks off" in recording.notes[0]


def test_zephyr_has_the_day_first_and_counts_for_g(tmp_path):
    layout = "%d/%m/%Y %H:%M:%S.%f"
    ecg = lines(stamps(np.arange(7500) / 250, layout), (2000 + 150 * toy(250, 30)).round(), header="Time,EcgWaveform\n")
    axes = (2048 + 83 * walking_g(100, 30)).round().T
    write(tmp_path / "2021_05_04-10_00_00_ECG.csv", ecg)
    text = lines(stamps(np.arange(3000) / 100, layout), *axes, header="Time,Vertical,Lateral,Sagittal\n")
    write(tmp_path / "2021_05_04-10_00_00_Accel.csv", text)
    recording = read(tmp_path)
    assert (recording.clock.start, recording.ecg.fs, context(recording)) == (AT_TEN, 250, WALKING)


SECONDS = np.arange(250 * 12) / 250
ECG = toy(250, 12).round(4)
_SHIMMER = "\t".join(
    f"S_01_{title}_CAL" for title in ("Timestamp_Unix", "ECG_EMG_Status1", "ECG_LA-RA_24BIT", "ECG_LL-RA_24BIT")
)
_BITALINO = {"sensor": ["RAW", "RAW"], "column": ["nSeq", "I1", "A1", "A2"], "resolution": [4, 1, 10, 10]}
_BITALINO |= {"sampling rate": 250, "date": "2021-5-4", "time": "10:0:0.0"}
SAMPLED = {
    "Shimmer": (
        lines(1000 * (UNIX_START + SECONDS), 128, ECG / 2, ECG, "", sep="\t"),
        f'"sep=\t"\n{_SHIMMER}\t\nms\tno_units\tmV\tmV\t\n',
        "LL-RA",
        AT_TEN,
    ),
    "OpenSignals": (
        lines(np.arange(3000) % 16, 1, (512 + 90 * np.sin(SECONDS)).round(), (512 + 200 * ECG).round(), "", sep="\t"),
        f"# OpenSignals Text File Format\n# {json.dumps({'00:11': _BITALINO})}\n# EndOfHeader\n",
        "A2",
        AT_TEN,
    ),
    "PhysioNet CSV": (lines(np.arange(3000), ECG), "'sample interval','MLII'\n'0.004 sec','mV'\n", "MLII", None),
    "PhysioNet CSV, elapsed": (
        lines([f"'0:{second:06.3f}'" for second in SECONDS], ECG),
        "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n",
        "MLII",
        None,
    ),
    "PhysioNet CSV, dated": (
        lines([f"'[10:00:{second:06.3f} 04/05/2021]'" for second in SECONDS], ECG),
        "'Time and date','II'\n'hh:mm:ss.mmm dd/mm/yyyy','mV'\n",
        "II",
        AT_TEN,
    ),
    "Movesense": (lines((5e6 + 1000 * SECONDS).astype(int), (2600 * ECG).round()), "Timestamp,Count\n", "Count", None),
    "Text, with its rate": (lines(ECG), "Sampling rate: 250 Hz\nValues\n", "ECG", None),
}


@pytest.mark.parametrize("device", SAMPLED)
def test_layouts_of_ecg(tmp_path, device):
    rows, header, channel, start = SAMPLED[device]
    write(tmp_path / "a.csv", header + rows)
    recording = read(tmp_path)
    assert (recording.device, recording.ecg.name, recording.clock.start) == (device.split(",")[0], channel, start)
    assert (recording.ecg.fs, recording.duration_s, recording.notes) == (250, 12, [])
    assert has_the_beats_of_toy(recording.ecg, 12)


INTERVALS = {
    "Polar HRM": "[Params]\nDate=20210504\nStartTime=10:00:00.0\nInterval=238\n\n[HRData]\n" + lines(RR),
    "Movesense": lines(60_000 / RR, RR, header="Average,RRData\n"),
    "Kubios": "Kubios HRV Analysis Results\nMean RR (ms):,850\n,Time,RR interval,Frequency\n,(s),(s),(Hz)\n"
    + lines("", BEATS_S, RR / 1000, np.arange(40) / 100),
}


@pytest.mark.parametrize("device", INTERVALS)
def test_layouts_of_a_devices_intervals(tmp_path, device):
    recording = read(write(tmp_path / "a.txt", INTERVALS[device]))
    assert recording.device == device
    np.testing.assert_allclose(recording.beats_s[1:], BEATS_S)


def test_heart_rates_in_an_hrm_file_and_blocked_optical_intervals_are_no_beats(tmp_path):
    with pytest.raises(afscope.AfscopeError, match="it holds heart rates"):
        read(write(tmp_path / "a.hrm", INTERVALS["Polar HRM"].replace("=238", "=5")))
    blocked = (np.arange(40) // 10 == 1).astype(int)
    text = lines(stamps(BEATS_S), RR, blocked, header="Phone timestamp;PP-interval [ms];blocker\n", sep=";")
    recording = read(write(tmp_path / "b.txt", text))
    np.testing.assert_allclose(recording.beats_s[1:], BEATS_S[blocked == 0], atol=2e-3)


def _matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["ecg"], file["fs"] = ECG[:, None], [[250.0]]
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _bids(path):
    path.write_bytes(gzip.compress(lines(np.sin(SECONDS), ECG, sep="\t").encode()))
    write(path.with_name("a_physio.json"), '{"SamplingFrequency": 250, "Columns": ["respiratory", "cardiac"]}')


PACKED = {
    "a.npy": lambda path: np.save(path, np.vstack([SECONDS, ECG])),
    "a.npz": lambda path: np.savez(path, signal=ECG, fs=250),
    "a.mat": lambda path: savemat(path, {"ECG": {"data": ECG, "Fs": 250, "sex": "F"}}),
    "b.mat": _matlab_73,
    "a.parquet": lambda path: pd.DataFrame({"II": ECG}, pd.to_datetime(SECONDS, unit="s")).to_parquet(path),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(lines(SECONDS, ECG).encode())),
    "a_physio.tsv.gz": _bids,
}


@pytest.mark.parametrize("name", PACKED)
def test_arrays_and_packed_text(tmp_path, name):
    PACKED[name](tmp_path / name)
    np.testing.assert_allclose(whole(read(tmp_path).ecg), ECG, atol=1e-4)
    found = afscope.inspect(tmp_path)
    assert (found.recordings[["recording", "fs_hz"]].to_numpy().tolist(), found.skipped) == (
        [[name.split(".")[0], 250]],
        {},
    )


def test_a_cut_archive_is_read_as_far_as_it_goes_and_a_pickle_not_at_all(tmp_path):
    packed = gzip.compress(lines(np.arange(15_000) / 250, toy(250, 60), header="time,ecg\n").encode())
    (tmp_path / "a.csv.gz").write_bytes(packed[: len(packed) // 2])
    recording = read(tmp_path / "a.csv.gz")
    assert (25 < recording.duration_s < 35, "cut off or damaged" in recording.notes[0]) == (True, True)
    np.save(tmp_path / "b.npy", np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(afscope.AfscopeError, match=r"b\.npy: cannot be read"):
        read(tmp_path / "b.npy")


def test_ishne(tmp_path):
    header = np.zeros(261, "<i2")
    header[[7, 11, 64, 78, 136]] = [len(ECG), 522, 2, 2, 250]
    header[66:72], header[75:78] = [5, 5, 1950, 4, 5, 2021], [10, 0, 0]
    header[79:81], header[103:105] = [11, 6], [1000, 2500]
    counts = np.column_stack([0 * ECG, np.round(ECG / 0.0025)]).astype("<i2")
    counts[100] = -32_768
    (tmp_path / "holter.ecg").write_bytes(b"ISHNE1.0" + header[4:].tobytes() + counts.tobytes())
    recording = read(tmp_path)
    np.testing.assert_allclose(whole(recording.ecg), np.where(np.arange(3000) == 100, np.nan, ECG), atol=2e-3)
    assert (recording.ecg.name, recording.unused, recording.clock.start) == ("II", ["V1"], AT_TEN)
    assert (recording.sex, recording.age) == ("female", 70)


def _movesense_packets():
    ecg = [
        {"Timestamp": 5000 + 128 * n, "Samples": row} for n, row in enumerate(MOVESENSE_ECG.reshape(-1, 16).tolist())
    ]
    axes = (9.81 * walking_g(52, 32)).reshape(-1, 8, 3).tolist()
    rows = [[dict(zip("xyz", row, strict=True)) for row in packet] for packet in axes]
    return ecg, [{"Timestamp": 5000 + round(n * 8000 / 52), "ArrayAcc": row} for n, row in enumerate(rows)]


MOVESENSE_ECG = (2000 * toy(125, 32)).round()
_CLOCK = {"TimeDetailed": {"relativeTime": 3000, "utcTime": (UNIX_START - 2) * 10**6}}
LOGBOOKS = {
    "a packet a line": lambda ecg, acc: "\n".join(json.dumps({"data": packet}) for packet in ecg + acc),
    "ECG first": lambda ecg, acc: json.dumps({"Meas": {"ECG": ecg, "Acc": acc}}),
    "accelerometer first": lambda ecg, acc: json.dumps({"Meas": {"Acc": acc, "ECG": ecg}}),
    "wrapped": lambda ecg, acc: json.dumps({"Samples": [_CLOCK, *({"Meas": packet} for packet in acc + ecg)]}),
}


@pytest.mark.parametrize("layout", LOGBOOKS)
def test_movesense_logbooks(tmp_path, layout):
    recording = read(write(tmp_path / "log.json", LOGBOOKS[layout](*_movesense_packets())))
    assert (recording.ecg.fs, recording.duration_s, recording.notes) == (125, 32, [])
    np.testing.assert_allclose(recording.acceleration.read(0, 9), walking_g(52, 1)[:9], atol=0.02)
    assert recording.clock.start == (AT_TEN if layout == "wrapped" else None)


def test_files_that_are_named_for_the_same_second_are_one_session(tmp_path):
    above = " " * 80 + "{:80}04.05.2110.00.00200 \n"
    ecg = lines(UNIX_START + SECONDS, (2000 * ECG).round(), header=above.format("ECG") + "Timestamp,Sample\n")
    write(tmp_path / "ECG-2021_05_04-10_00_00.csv", ecg)
    intervals = write(tmp_path / "HR-2021_05_04-10_00_00.csv", above.format("HeartRate") + INTERVALS["Movesense"])
    recording = read(tmp_path, timezone="Asia/Tokyo")
    assert (recording.device, recording.duration_s, recording.notes) == ("Movesense", 12, [])
    assert read(intervals).clock.start == AT_TEN


def test_a_marker_file_that_names_nobody_goes_with_the_only_recording_under_way(tmp_path):
    def strap(name, start_s):
        header = "Phone timestamp;RR-interval [ms]\n"
        return write(tmp_path / name, lines(stamps(start_s + BEATS_S - BEATS_S[0]), RR, header=header, sep=";"))

    def contexts():
        return afscope.inspect(tmp_path).recordings["context"].tolist()

    marks = lines(stamps(np.array([10, 20])), ["MARKER_START", "MARKER_STOP"], sep=";")
    marker = write(tmp_path / "MARKER.txt", "Phone timestamp;Marker start/stop\n" + marks)
    assert read(strap("ann_RR.txt", 0)).taps_s == [10, 20]
    strap("bob_RR.txt", -600)
    assert contexts() == ["2 taps", "none"]
    strap("bob_RR.txt", -5)
    assert contexts() == ["none", "none"]
    (tmp_path / "bob_RR.txt").unlink()
    marker.rename(tmp_path / "bob_MARKER.txt")
    assert contexts() == ["none"]


@pytest.mark.parametrize("timed", [True, False])
def test_labchart_blocks_keep_their_times(tmp_path, monkeypatch, timed):
    def block(after_s, step="0.004 s"):
        day = 44_320 + (36_000 + after_s) / 86_400
        header = f"Interval=\t{step}\nExcelDateTime=\t{day:.16e}\t04/05/2021\nChannelTitle=\tECG\nRange=\t2.000 mV\n"
        return lines(*([SECONDS, ECG] if timed else [ECG]), header=header, sep="\t")

    monkeypatch.setattr(text_file, "_BLOCK_BYTES", 1)
    recording = read(write(tmp_path / "a.txt", block(0) + block(600) + block(700)))
    assert (recording.clock.start, recording.duration_s, recording.ecg.unit) == (AT_TEN, 712, "mV")
    for start_s in (0, 600, 700):
        np.testing.assert_allclose(recording.ecg.read(start_s * 250, (start_s + 12) * 250), ECG, atol=1e-3)
    with pytest.raises(afscope.AfscopeError, match="its blocks differ in their rate"):
        read(write(tmp_path / "a.txt", block(0) + block(600, "0.002 s")))


def test_kubios_names_itself_below_its_title(tmp_path):
    text = INTERVALS["Kubios"].replace("Kubios HRV Analysis Results", "HRV ANALYSIS RESULTS\nKubios HRV Standard")
    np.testing.assert_allclose(read(write(tmp_path / "a.txt", text)).beats_s[1:], BEATS_S)


def test_opensignals_without_a_list_of_columns_and_beside_its_hdf5_file(tmp_path):
    def save(**about):
        header = f"# OpenSignals Text File Format\n# {json.dumps({'00:11': about})}\n# EndOfHeader\n"
        return write(tmp_path / "rest.txt", lines(np.arange(3000) % 16, 0, ECG, "", header=header, sep="\t"))

    with pytest.raises(afscope.AfscopeError, match=r'rest\.txt: cannot be read \(it has no entry "sampling rate"\)'):
        read(save(sensor=["ECG"]))
    save(**{"sensor": ["ECG"], "sampling rate": 250})
    with h5py.File(tmp_path / "rest.h5", "w") as file:
        file["00:11/raw/channel_1"] = ECG
    found = afscope.inspect(tmp_path)
    assert (found.recordings[["recording", "duration_s"]].to_numpy().tolist(), found.failed) == ([["rest", 12]], {})
    assert found.skipped[tmp_path / "rest.h5"].startswith("HDF5 other than")


def test_bids_inherits_its_json_and_names_its_people(tmp_path):
    write(tmp_path / "task-rest_physio.json", '{"SamplingFrequency": 250, "Columns": ["cardiac"]}')
    write(tmp_path / "task-other_physio.json", '{"SamplingFrequency": 999}')
    write(tmp_path / "sub-02" / "sub-02_physio.json", '{"SamplingFrequency": 200}')
    for person, run in (("01", 1), ("01", 2), ("02", 1)):
        name = f"sub-{person}/ses-a/func/sub-{person}_ses-a_task-rest_run-{run}_physio.tsv"
        write(tmp_path / name, lines(ECG))
    found = survey([tmp_path])
    recordings = [read_source(source, ReadOptions()) for source in found.sources]
    assert [(one.subject, one.ecg.fs) for one in recordings] == [("sub-01", 250), ("sub-01", 250), ("sub-02", 200)]
    assert [file.name for file in found.skipped] == ["task-other_physio.json"]
