"""A dead lead gives way to a live one, aloud, and a workspace goes on drawing the lead that it analysed."""

import edfio
import numpy as np
import pytest
import wfdb

import afscope
from afscope.io.recordings import leads
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions
from factories import read, toy, whole, write, write_unisens
from signals import lines

FS = 250
ECG = toy(FS, 60)
NOISE = np.random.default_rng(0).normal(0, 0.3, len(ECG))
DEAD = {"noise": NOISE, "flat": 0 * ECG, "hum": np.sin(np.arange(len(ECG)) * 2 * np.pi * 50 / FS)}


def as_edf(folder, **signals):
    channels = [
        edfio.EdfSignal(values, FS, label=name, physical_dimension="mV", physical_range=(-20, 20))
        for name, values in signals.items()
    ]
    edfio.Edf(channels).write(folder / "a.edf")
    return folder / "a.edf"


def as_text(folder, **signals):
    header = f"time,{','.join(signals)}\n"
    return write(folder / "a.csv", lines(np.arange(len(ECG)) / FS, *np.round([*signals.values()], 3), header=header))


def as_wfdb(folder, **signals):
    values, twice = (
        np.column_stack([*signals.values()]),
        {"fmt": ["16"] * 2, "adc_gain": [1000] * 2, "baseline": [0] * 2},
    )
    wfdb.wrsamp("a", FS, ["mV"] * 2, list(signals), values, write_dir=str(folder), **twice)
    return folder / "a.hea"


@pytest.mark.parametrize("dead", DEAD)
@pytest.mark.parametrize("save", [as_edf, as_text, as_wfdb])
def test_a_dead_first_lead_gives_way(tmp_path, save, dead):
    file = save(tmp_path, ECG1=DEAD[dead], ECG2=ECG)
    recording = read(file)
    np.testing.assert_allclose(whole(recording.ecg), ECG, atol=2e-3)
    assert recording.notes == ["ECG1 lacks most of the beats that ECG2 shows, so ECG2 is analysed; --channel overrides"]
    assert (recording.unused, read(file, channel="ECG1").ecg.name) == (["ECG1"], "ECG1")


def test_a_poorer_lead_is_kept_and_one_that_fails_for_a_while_is_warned_of(tmp_path):
    poorer = read(as_edf(tmp_path, V1=ECG, II=ECG + NOISE / 2))
    assert (poorer.ecg.name, poorer.notes) == ("II", [])
    failing = read(as_edf(tmp_path, V1=ECG, II=np.where(np.arange(len(ECG)) < 42 * FS, ECG, 0)))
    assert (failing.ecg.name, failing.notes[0].endswith('II does not; try --channel "V1"')) == ("II", True)
    assert read(as_edf(tmp_path, ECG1=NOISE, ECG2=NOISE[::-1])).ecg.name == "ECG1"


@pytest.mark.parametrize("save", [as_edf, as_text])
def test_two_electrodes_are_subtracted_where_only_that_shows_beats(tmp_path, save):
    file = save(tmp_path, ECG1=5 * NOISE + ECG / 2, ECG2=5 * NOISE - ECG / 2)
    recording = read(file)
    assert (recording.ecg.name, recording.unused) == ("ECG1-ECG2", [])
    np.testing.assert_allclose(whole(recording.ecg), ECG, atol=3e-3)
    np.testing.assert_allclose(whole(read(file, channel="ecg2 - ecg1").ecg), -ECG, atol=3e-3)


def test_a_dead_lead_in_unisens(tmp_path):
    entry = '<signalEntry id="b.bin" contentClass="ECG" dataType="float" sampleRate="250" unit="mV">'
    write_unisens(tmp_path, extra=f'{entry}<channel name="B"/></signalEntry>')
    np.zeros(60 * 256, "<i2").tofile(tmp_path / "ecg.bin")
    ECG.astype("<f4").tofile(tmp_path / "b.bin")
    assert (read(tmp_path).ecg.name, read(tmp_path).unused) == ("B", ["ecg.bin"])


def test_a_workspace_draws_the_lead_that_it_analysed(tmp_path, monkeypatch):
    file = as_wfdb(tmp_path, ECG=NOISE, other=ECG)
    write(file, file.read_text().replace("other", "ECG"))
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(leads, "best_lead", lambda *_: leads.Lead("ECG", (0,)))
        afscope.analyze(file, out=tmp_path / "old", detectors=["rr"], jobs=1)
    afscope.analyze(file, out=tmp_path / "new", detectors=["rr"], jobs=1)
    for name, samples in (("old", NOISE), ("new", ECG)):
        workspace = afscope.Workspace(tmp_path / name)
        for signal in (workspace.ecg("a"), workspace.read("a").ecg):
            np.testing.assert_allclose(whole(signal), samples, atol=2e-3)


def test_public_records_keep_the_leads_that_the_weights_were_made_from(data):
    # Bigeminy, pacing, and leads that are poor but alive.
    paths = [data / "mitdb" / "119", data / "mitdb" / "104", data / "aftdb", *(data / "strips").rglob("HR01603.hea")]
    for source in discover(paths):
        ecg = read_source(source, ReadOptions()).ecg
        assert ecg.name in ("MLII", "V5", "ECG", "II"), source.id
