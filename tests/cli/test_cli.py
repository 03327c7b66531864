import json
import sys
from subprocess import check_output

import pandas as pd
import pytest

import afscope
from factories import cohort_like_deepaware, run, write

COLUMNS = {
    "recordings": "recording subject start duration_s",
    "windows": "recording start_s end_s activity posture movement_g stress analysable score af",
    "beats": "recording time_s",
    "episodes": "recording start_s end_s",
    "summary": "subject date analysable_s af_s af_burden episodes longest_episode_s",
}


def test_one_bad_recording_is_named_and_the_rest_are_saved(record, tmp_path):
    write(record.parent / "empty.edf", "")
    result = run("analyze", record.parent, "--out", tmp_path / "ws")
    assert result.returncode == 1
    assert "error: empty: empty.edf: the file is empty" in result.stderr
    assert "ECG channel used: MLII" in result.stderr
    for table, columns in COLUMNS.items():
        assert run("export", tmp_path / "ws", table, "--out", tmp_path / "t.csv").returncode == 0
        assert set(columns.split()) <= set(pd.read_csv(tmp_path / "t.csv"))
    explained = json.loads(run("explain", tmp_path / "ws", "toy", "--at", 20, "--json").stdout)
    assert {"feature", "value", "shap"} <= set(explained["contributions"][0])
    assert run("analyze", record.parent / "empty.edf", "--out", tmp_path / "other").returncode == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate", "{ws}", "--detector", "x"], 'no detector is named "x"; the workspace has mine'),
        (["evaluate", "{ws}", "--rules", "x"], "the presets are none, default"),
        (["evaluate", "{ws}/nowhere"], "not an afscope workspace"),
        (["export", "{ws}", "windows", "--out", "t.txt"], ".csv or .parquet"),
        (["analyze", "--out", "{ws}", "--detections", "file.csv"], "expected NAME=FILE"),
        (["dashboard", "{ws}/nowhere"], "not an afscope workspace"),
    ],
)
def test_a_wrong_call_is_one_line(tables, arguments, message):
    result = run(*(argument.format(ws=tables.path) for argument in arguments))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_json_follows_the_contract(tmp_path):
    workspace = cohort_like_deepaware(tmp_path, 1, subjects=6).path
    tuned = json.loads(run("tune", workspace, "--out", tmp_path / "r.toml", "--json").stdout)
    assert set(tuned["controls"]) == {"duration", "threshold"}
    scores = json.loads(run("evaluate", workspace, "--rules", tmp_path / "r.toml", "--json").stdout)
    assert (scores["detector"], scores["rules"]) == ("mine", "tuned")
    assert (list(scores["duration"]), list(scores["episodes"])) == (
        ["sensitivity", "specificity", "ppv", "f1"],
        ["sensitivity", "ppv"],
    )
    errors = json.loads(run("errors", workspace, "--json").stdout)
    assert {"conditions", "rate_ratio", "ci", "significant"} <= set(errors["findings"][0])
    assert sum(errors["shap"]["importance"].values()) == pytest.approx(1)


def test_help_loads_nothing_heavy_and_the_public_api_is_whole():
    probe = "import sys, afscope.cli; print(sorted({'numpy', 'pandas', 'streamlit'} & set(sys.modules)))"
    assert check_output([sys.executable, "-c", probe], text=True).strip() == "[]"
    assert run("--version").stdout == f"afscope {afscope.__version__}\n"
    assert all(getattr(afscope, name).__doc__ for name in afscope.__all__)
