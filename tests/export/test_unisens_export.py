"""Unisens exports, read back with pyunisens."""

import shutil

import numpy as np
import pytest
from unisens import Unisens

import afscope
from afscope.export.annotations import export_annotations
from afscope.workspace.reviews import QueuedStrip
from factories import from_tables, toy, write, write_unisens, write_wfdb


def export(workspace, table, out, detector="mine", notes=None):
    return export_annotations(workspace, table, "unisens", out, detector, "none", "all", notes)


def events(folder, table):
    entry = Unisens(str(folder), readonly=True)[f"afscope_{table}.csv"]
    return [(sample / float(entry.sampleRate), kind) for sample, kind in entry.get_data()]


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unisens")
    write_unisens(folder / "in" / "worn", seconds=30)
    write_wfdb(folder / "in", "lab", toy(seconds=30))
    detections = {"mine": write(folder / "mine.csv", "recording,start_s,end_s\nworn,2.5,12")}
    return afscope.analyze(folder / "in", out=folder / "ws", detectors=["rr"], detections=detections).workspace


def test_episodes_beats_and_reviews_gather_beside_the_signals(analysed, tmp_path):
    sources, notes = contents(analysed.path.parent / "in"), []
    analysed.reviews.add(QueuedStrip("worn", 0, 10, "random"), "ann", "af")
    analysed.reviews.add(QueuedStrip("worn", 10, 20, "random"), "ann", "noise")
    for table in ("episodes", "beats", "reviews", "episodes"):
        export(analysed, table, tmp_path, notes=notes)
    assert events(tmp_path / "worn", "episodes") == [(2.5, "(AF"), (12, "AF)")]
    assert events(tmp_path / "worn", "reviews") == [(0, "(AF"), (10, "AF)"), (10, "(noise"), (20, "noise)")]
    assert events(tmp_path / "lab", "episodes") == []
    for name in ("worn", "lab"):
        assert [time for time, _ in events(tmp_path / name, "beats")] == pytest.approx(analysed.beats(name), abs=6e-4)
        ecg = analysed.ecg(name)
        signal = Unisens(str(tmp_path / name), readonly=True)["ecg.bin"]
        assert (float(signal.sampleRate), signal.unit) == (ecg.fs, "mV")
        np.testing.assert_allclose(signal.get_data()[0], ecg.read(0, ecg.length), atol=1e-5)
    assert (tmp_path / "worn" / "unisens.xml").read_text().count("afscope_episodes.csv") == 1
    assert notes == ["lab: Unisens needs a start date and it has none, so 1970-01-01 stands in"]
    assert contents(analysed.path.parent / "in") == sources


def test_the_users_own_folders_are_never_written_to(analysed, tmp_path):
    sources = analysed.path.parent / "in"
    write(tmp_path / "notes" / "worn" / "ecg.bin", "mine")
    for out in (sources, sources / "worn", shutil.copytree(sources, tmp_path / "copy"), tmp_path / "notes"):
        before = contents(out)
        with pytest.raises(afscope.AfscopeError, match="choose another --out"):
            export(analysed, "episodes", out)
        assert contents(out) == before


def test_ids_become_distinct_names_that_windows_takes(tmp_path):
    ids, notes = ["a?", "a_", "A_", "CON", "end.", "x" * 300], []
    workspace = from_tables(tmp_path, detections="recording,start_s,end_s\n" + "".join(f"{one},0,9\n" for one in ids))
    names = [file.parent.name for file in export(workspace, "episodes", tmp_path / "out", notes=notes)]
    assert (names[:5], len(names[5])) == (["a_-3", "a_", "A_-2", "_CON", "end_"], 240)
    assert '"CON" is called _CON in file names' in notes


@pytest.mark.parametrize("name", ["Example_002", "ecgmove4/bin"])
def test_a_real_folder_keeps_all_its_entries(data, tmp_path, name):
    source = data / "unisens" / name
    workspace = afscope.analyze(source, out=tmp_path / "ws", detectors=["rr"]).workspace
    (file,) = export(workspace, "beats", tmp_path / "out")
    before, after = (Unisens(str(folder), readonly=True) for folder in (source, file.parent))
    assert after.attrib == before.attrib
    for key, entry in before.entries.items():
        assert entry.attrib.items() <= after.entries[key].attrib.items()
        if (source / key).is_file():
            assert (file.parent / key).read_bytes() == (source / key).read_bytes()
    assert len(events(file.parent, "beats")) == workspace.recordings["beats"].iloc[0]
