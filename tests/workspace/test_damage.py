"""A stored file that is lost or changed is named, never read around, and mended by the next run."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from factories import ROOT, SAMPLES, toy, write, write_wfdb


def delete(file):
    file.unlink()


def truncate(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for name in "ab":
        write_wfdb(folder, name, toy(seconds=40))
        wfdb.wrann(name, "atr", np.array([1]), ["+"], aux_note=["(AFIB"], write_dir=str(folder))
    return folder


def analyse(paths, out, **options):
    return afscope.analyze(paths, out=out, **{"detectors": ["rr"], "jobs": 1} | options)


@pytest.fixture(scope="module")
def whole(sources, tmp_path_factory):
    return analyse(sources, tmp_path_factory.mktemp("whole")).workspace


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole.path, tmp_path / "ws")


def part_of(path, recording):
    return path / "parts" / afscope.Workspace(path).select(recording)["part"].iloc[0]


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("reference.parquet", delete),
        ("windows.parquet", truncate),
        ("files.json", delete),
    ],
)
def test_a_damaged_part_is_named_and_redone(whole, copy, sources, name, harm):
    harm(part_of(copy, "b") / name)
    with pytest.raises(afscope.AfscopeError, match=r"the analysis of b is damaged .* run afscope analyze"):
        afscope.evaluate(copy)
    assert afscope.evaluate(copy, subject="a").counts == afscope.evaluate(whole, subject="a").counts
    result = analyse(sources, copy)
    assert (result.analysed, result.unchanged) == (["b"], ["a"])
    assert "the analysis of b is damaged" in result.warnings[0]
    pd.testing.assert_frame_equal(*(afscope.export_table(one, "windows") for one in (copy, whole)))


def test_a_workspace_that_is_already_open_notices_too(copy):
    opened = afscope.Workspace(copy)
    delete(part_of(copy, "a") / "reference.parquet")
    with pytest.raises(afscope.AfscopeError, match=r"reference\.parquet is missing"):
        afscope.evaluate(opened)


def test_one_changed_bit_is_found_by_analyze(copy, sources):
    flip_a_bit(part_of(copy, "a") / "windows.parquet")
    assert analyse(sources, copy).analysed == ["a"]


def test_a_changed_value_is_never_read(copy):
    file = part_of(copy, "a") / "beats.parquet"
    place = file.read_bytes().index(afscope.Workspace(copy).beats("a")[20].tobytes()[:5])
    content = bytearray(file.read_bytes())
    content[place] ^= 1
    file.write_bytes(content)
    with pytest.raises(afscope.AfscopeError, match="the analysis of a is damaged"):
        afscope.export_table(copy, "beats")


def test_a_run_on_other_files_says_what_is_still_damaged(copy, sources):
    delete(part_of(copy, "b") / "beats.parquet")
    (warning,) = analyse(sources / "a.hea", copy).warnings
    assert warning.endswith(f"to redo it, analyse {sources / 'b.hea'}")


def test_scores_that_cannot_be_made_again_are_kept_or_their_loss_is_said(copy, sources):
    analyse(sources, copy, detectors=["textbook"])
    delete(part_of(copy, "a") / "beats.parquet")
    truncate(part_of(copy, "b") / "windows.parquet")
    result = analyse(sources, copy)
    assert "b: the scores of textbook are lost unless this run names it" in result.warnings
    assert result.workspace.catalogue["detectors"].map(json.loads).tolist() == [["rr", "textbook"], ["rr"]]


def test_damaged_weights_are_restored(whole, copy, sources):
    kept = afscope.Workspace(copy).weights_path("a", "rr")
    truncate(kept)
    analyse(sources, copy)
    assert kept.read_bytes() == whole.weights_path("a", "rr").read_bytes()


@pytest.mark.parametrize("harm", [delete, truncate])
def test_a_part_without_a_listing_is_checked_too(tmp_path, harm):
    path = shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "ws")
    assert not afscope.Workspace(path).damage
    harm(part_of(path, "synthetic") / "beats.parquet")
    with pytest.raises(afscope.AfscopeError, match="the analysis of synthetic is damaged"):
        afscope.evaluate(path)


def test_a_damaged_table_is_named_and_can_be_given_again(tables, tmp_path):
    labels, before = SAMPLES / "reference.csv", afscope.export_table(tables, "windows")
    truncate(tables.store.table_path("reference"))
    with pytest.raises(afscope.AfscopeError, match=r"wrong\.csv, line"):
        afscope.analyze(out=tables.path, reference=write(tmp_path / "wrong.csv", labels.read_text() + "x,x,x,x\n"))
    with pytest.raises(afscope.AfscopeError, match=r"is missing; give it again .* --reference .*reference\.csv"):
        afscope.Workspace(tables.path)
    mended = afscope.analyze(out=tables.path, reference=labels).workspace
    pd.testing.assert_frame_equal(afscope.export_table(mended, "windows"), before)
