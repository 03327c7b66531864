import json
import resource
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import afscope
from factories import ROOT, run, toy, write, write_wfdb

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def many(tmp_path):
    for number in range(12):
        write_wfdb(tmp_path / "many", f"r{number}", toy()[number * 1000 :])
    return tmp_path / "many"


def test_a_second_run_redoes_only_what_changed_and_never_writes_to_sources(many, tmp_path):
    before = {file: file.read_bytes() for file in many.iterdir()}
    afscope.analyze(many, out=tmp_path / "ws")
    assert {file: file.read_bytes() for file in many.iterdir()} == before
    write_wfdb(many, "r3", toy(seconds=50))
    result = afscope.analyze(many, out=tmp_path / "ws", detectors=["rr"])
    assert (result.analysed, len(result.unchanged)) == (["r3"], 11)
    assert len(afscope.export_table(result.workspace, "windows", "ecg").query("recording == 'r3' and analysable")) >= 4
    assert result.workspace.recordings["recording"].tolist() == [f"r{number}" for number in range(12)]


def test_ids_last_through_moves_and_collisions(record, tmp_path):
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    moved = record.parent.rename(tmp_path / "moved")
    assert afscope.explain_moment(workspace, "toy", 20).contributions
    with pytest.raises(afscope.AfscopeError, match="no longer there"):
        workspace.ecg("toy")
    write_wfdb(tmp_path / "other", "toy", toy(seconds=40))
    result = afscope.analyze([tmp_path / "other", moved], out=workspace.path)
    assert (result.analysed, result.unchanged) == (["toy-2"], ["toy"])
    assert result.workspace.ecg("toy").duration_s == 300


def test_out_never_takes_over_another_folder_and_exports_spare_the_sources(record, tmp_path):
    with pytest.raises(afscope.AfscopeError, match="is not a workspace"):
        afscope.analyze(record, out=record.parent)
    labels = write(tmp_path / "labels.csv", "start_s,end_s,label\n0,5,af")
    workspace = afscope.analyze(record, out=tmp_path / "ws", reference=labels).workspace
    for target in (labels, workspace.path / "recordings.parquet"):
        assert run("export", workspace.path, "windows", "--out", target).returncode == 2


def test_a_newer_workspace_is_refused_by_name(tables):
    (tables.path / "workspace.json").write_text(json.dumps({"format": 2, "afscope": "9.0"}))
    with pytest.raises(afscope.AfscopeError, match=r"format 2 comes from a newer afscope \(9.0\)"):
        afscope.Workspace(tables.path)


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "afscope", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def test_a_killed_run_is_finished_by_the_next(many, tmp_path):
    with start("analyze", many, "--out", tmp_path / "ws", "--jobs", 1) as process:
        while not (tmp_path / "ws" / "recordings.parquet").exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    saved = len(afscope.Workspace(tmp_path / "ws").recordings)
    result = afscope.analyze(many, out=tmp_path / "ws")
    assert 0 < saved == len(result.unchanged) == 12 - len(result.analysed)
    whole = afscope.analyze(many, out=tmp_path / "whole").workspace
    pd.testing.assert_frame_equal(*(afscope.export_table(one, "windows") for one in (result.workspace, whole)))


def test_a_full_disk_is_one_line_and_loses_nothing(many, record, tmp_path):
    def cap_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    afscope.analyze(record, out=tmp_path / "ws")
    failed = run("analyze", many, "--out", tmp_path / "ws", "--jobs", 1, preexec_fn=cap_file_size)
    assert (failed.returncode, "cannot be written" in failed.stderr, "Traceback" in failed.stderr) == (2, True, False)
    assert len(afscope.export_table(tmp_path / "ws", "windows")) == 30
    assert len(afscope.analyze(many, out=tmp_path / "ws").workspace.recordings) == 13


def test_two_runs_at_once_both_land(many, record, tmp_path):
    processes = [start("analyze", path, "--out", tmp_path / "ws") for path in (many, record)]
    assert [process.wait() for process in processes] == [0, 0]
    assert afscope.export_table(tmp_path / "ws", "windows")["recording"].nunique() == 13


def test_the_format_1_workspace_and_rule_file_open_whole(tmp_path):
    workspace = afscope.Workspace(shutil.copytree(FIXTURES / "format-1", tmp_path / "ws"))
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert workspace.detectors == ("ecg", "rr", "gru", "mine")
    assert (
        afscope.export_table(workspace, "reviews")[["reader", "label", "note"]].to_numpy().tolist()
        == expected["reviews"]
    )
    for detector in workspace.detectors:
        result = afscope.evaluate(workspace, detector, FIXTURES / "rules-1.toml")
        assert result.duration == pytest.approx(expected["duration"][detector])
    explanation = afscope.explain_moment(workspace, "synthetic", 130, "rr")
    assert explanation.base_log_odds + sum(part.shap for part in explanation.contributions) == pytest.approx(
        expected["log_odds"]
    )
    windows = afscope.export_table(workspace, "windows")
    assert (set(windows["stress"]), set(windows["electrode"])) == ({4}, {"dry"})
    assert afscope.write_report(workspace, tmp_path / "report.html").path.stat().st_size > 0
