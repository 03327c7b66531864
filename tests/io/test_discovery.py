"""Which recordings are found in a folder or a file."""

import h5py
import numpy as np
import pytest

import afscope
from afscope.io.recordings.discovery import discover
from factories import read, toy, whole


def test_a_missing_folder_is_not_created(tmp_path):
    with pytest.raises(afscope.AfscopeError, match="no such file or folder"):
        afscope.analyze(tmp_path / "typo", out=tmp_path / "ws")
    assert not list(tmp_path.iterdir())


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
