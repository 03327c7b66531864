import json
from datetime import datetime

import numpy as np
import pytest
from scipy.io import wavfile

import afscope
from afscope.io.recordings.discovery import discover, locate
from factories import read, toy, whole, write

COUNTS = np.round(toy(256, 20) / 0.0064 + 1360).astype(np.int16)


@pytest.fixture
def shirt(tmp_path):
    folder = tmp_path / "record_7"
    write(folder / "info.json", json.dumps({"timestamp": 1620122400 * 256}))
    write(folder / "RR_interval.csv", "".join(f"{second},{200 + second}\n" for second in range(20)))
    wavfile.write(folder / "ECG_I.wav", 256, COUNTS)
    for axis, counts in zip("XYZ", (0, -256, 64), strict=True):
        wavfile.write(folder / f"acceleration_{axis}.wav", 64, np.full(20 * 64, counts, dtype=np.int16))
    return folder


def test_a_folder_is_one_recording_in_millivolts_and_g(shirt, tmp_path):
    assert [source.id for source in discover([tmp_path, shirt / "ECG_I.wav"])] == ["record_7"]
    assert locate("hexoskin", shirt).files == (shirt / "ECG_I.wav",)
    recording = read(shirt, timezone="Europe/Copenhagen")
    assert whole(recording.ecg) == pytest.approx(COUNTS * 0.0064)
    assert recording.acceleration.read(5, 6).tolist() == [[0, -1, 0.25]]
    assert (recording.duration_s, recording.clock.start, recording.notes) == (20, datetime(2021, 5, 4, 12), [])


def test_an_older_export_as_csv_reads_the_same(shirt):
    for file in list(shirt.glob("*.wav")):
        fs, counts = wavfile.read(file)
        write(file.with_suffix(".csv"), "".join(f"{index / fs:.8f},{count}\n" for index, count in enumerate(counts)))
        file.unlink()
    assert [source.id for source in discover([shirt.parent])] == ["record_7/ECG_I"]
    recording = read(shirt)
    assert whole(recording.ecg) == pytest.approx(COUNTS * 0.0064, abs=1e-3)
    assert recording.acceleration.read(5, 6).tolist() == [[0, -1, 0.25]]


def test_damage_beside_the_ecg_costs_a_note(shirt):
    (shirt / "acceleration_Z.wav").write_bytes(b"not a sound")
    (shirt / "ECG_I.wav").write_bytes((shirt / "ECG_I.wav").read_bytes()[: -10 * 512])
    write(shirt / "info.json", "[")
    recording = read(shirt)
    assert (recording.duration_s, recording.acceleration, recording.clock.known) == (10, None, False)
    assert [note.split(":")[0] for note in recording.notes] == ["ECG_I.wav", "acceleration_Z.wav", "info.json"]
    (shirt / "ECG_I.wav").write_bytes(b"")
    with pytest.raises(afscope.AfscopeError, match=r"ECG_I\.wav: the file is empty"):
        read(shirt)


def test_real_shirts(data):
    assert len(discover([data / "hexoskin"])) == 9
    recording = read(data / "hexoskin" / "001")
    assert (recording.duration_s, recording.clock.start) == (2184.8125, datetime(2020, 12, 25, 18))
    assert np.median(whole(recording.acceleration), axis=0) * 256 == pytest.approx([-13, -241, -105])
    assert read(data / "cases" / "files" / "sibling-signals-as-ecg").duration_s == 30


def test_a_newer_shirts_further_channels_are_no_recordings(shirt):
    for name, values, fs in (("ECG_II", COUNTS, 256), ("some_new_sensor", 2198 + COUNTS[:200] % 7, 1)):
        write(shirt / f"{name}.csv", "".join(f"{at / fs:.8f},{value:.8f}\n" for at, value in enumerate(values)))
    recording = read(shirt)
    assert (recording.ecg.name, recording.unused) == ("ECG_I", ["ECG_II", "RR_interval", "some_new_sensor"])
    wavfile.write(shirt / "ECG_I.wav", 256, 0 * COUNTS)
    assert whole(read(shirt).ecg) == pytest.approx(COUNTS * 0.0064, abs=1e-3)
