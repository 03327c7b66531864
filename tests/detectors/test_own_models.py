import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.core.grid import window_edges
from afscope.core.recording import Signal
from afscope.detectors.registry import run_detector
from afscope.detectors.user_code import LoadedDetector
from factories import write_wfdb

EXAMPLE = Path(__file__).parents[2] / "examples" / "openecg_detector.py"
MODEL_FILE = """
import threading
import afscope
from my_settings import SCORE

lock = threading.Lock()  # Like a model's session, it cannot be pickled.

def judge(strips):
    with lock:
        return [SCORE] * len(strips)

class Kind:
    name = "kind"
    def score(self, observation): ...

model = afscope.StripModel(judge, name="mine", seconds=10, fs_hz=100)
"""


def observed(samples, fs=360.0, unit="mV"):
    ecg = Signal.of(np.asarray(samples, dtype=np.float32), fs, unit)
    starts, ends = window_edges(ecg.duration_s)
    return afscope.Observation(pd.DataFrame({"start_s": starts, "end_s": ends}), np.empty(0), ecg, np.empty(0), None)


def strips_given(observation, **options):
    batches = []

    def keep(strips):
        batches.append(strips)
        return np.zeros(len(strips))

    scores = afscope.StripModel(keep, name="m", **{"seconds": 10, "fs_hz": 250} | options).score(observation)
    return batches, scores


def command(*arguments, cwd):
    return subprocess.run(
        [sys.executable, "-m", "afscope", *map(str, arguments)], cwd=cwd, capture_output=True, text=True
    )


@pytest.mark.parametrize("fs", [128.0, 250.0, 497.3])
def test_strips_come_at_the_models_rate_in_batches(fs):
    def wave(time_s):
        return 5 + np.sin(2 * np.pi * 3.3 * time_s)

    batches, _ = strips_given(observed(wave(np.arange(round(50 * fs)) / fs), fs), batch_size=2)
    assert [batch.shape for batch in batches] == [(2, 2500), (2, 2500), (1, 2500)]
    assert batches[0].dtype == np.float32
    assert batches[1][0][20:-20] == pytest.approx(wave(20 + np.arange(2500) / 250)[20:-20], abs=0.03)


@pytest.mark.parametrize(
    ("seconds", "middles_s"), [(10, [5, 15, 25, 35, 40]), (30, [15, 15, 25, 30, 30]), (4, [5, 15, 25, 35, 42.67])]
)
def test_each_window_gets_the_strips_around_its_middle(seconds, middles_s):
    ramp = observed(np.arange(4500) / 100, fs=100)
    model = afscope.StripModel(lambda strips: strips.mean(axis=1) / 100, name="m", seconds=seconds, fs_hz=100)
    assert 100 * model.score(ramp) == pytest.approx(middles_s, abs=0.02)


def test_small_gaps_are_bridged_and_large_ones_get_no_verdict():
    samples = np.ones(3 * 3600)
    samples[100:200] = samples[4000:5000] = np.nan
    observation = observed(samples)
    (strips,), scores = strips_given(observation)
    assert strips == pytest.approx(1)
    assert np.isnan(scores).tolist() == [False, True, False]
    assert "bridged" in observation.decisions[1]
    assert "no verdict" in observation.decisions[0]


def test_a_recording_much_shorter_than_a_strip_gets_no_verdict():
    assert strips_given(observed(np.ones(3400)))[1] == [0]
    batches, scores = strips_given(observed(np.ones(3600)), seconds=30)
    assert not batches
    assert np.isnan(scores).all()


def test_counts_become_beats_of_1_mv():
    counts = np.full(2500, 2048.0)
    counts[100::200] += 640
    observation = observed(counts, 250, unit="")
    (strips,), _ = strips_given(observation)
    assert (strips.min(), strips.max()) == (0, 1)
    assert "not in mV" in observation.decisions[0]
    assert not strips_given(observed(np.full(2500, 2048), 250, unit=""))[0][0].any()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda strips: np.zeros((len(strips), 2)), r"shape \(3, 2\) for 3 strips; expected \(3,\).*\[:, 1\]"),
        (lambda strips: 0.5, r"shape \(\) for 3 strips"),
        (lambda strips: None, "gave nothing"),
        (lambda strips: [-3.2] * 3, "such as -3.2.*sigmoid"),
        (lambda strips: ["AF"] * 3, "ValueError"),
        (lambda strips: sys.exit("no licence"), "SystemExit: no licence"),
    ],
)
def test_a_wrong_answer_names_the_model(function, message):
    model = afscope.StripModel(function, name="mine", seconds=10, fs_hz=100)
    with pytest.raises(afscope.AfscopeError, match=f'^detector "mine" .*{message}'.replace(".*gave", "gave")):
        run_detector(model, observed(np.ones(3 * 3600)))


def test_a_column_of_scores_is_accepted():
    class Column:
        name = "column"

        def score(self, observation):
            return np.full((len(observation.windows), 1), 0.9)

    assert run_detector(Column(), observed(np.ones(7200)))["score"].tolist() == [0.9, 0.9]


def test_a_failing_model_costs_one_recording_and_beats_alone_are_not_judged(tmp_path):
    write_wfdb(tmp_path / "in", "first")
    write_wfdb(tmp_path / "in", "second")
    (tmp_path / "in" / "strap.csv").write_text("rr_ms\n" + "800\n820\n" * 100)
    calls = []

    def fails_once(strips):
        calls.append(1)
        return [1 / (len(calls) - 1) / 2] * len(strips)

    model = afscope.StripModel(fails_once, name="mine", seconds=10, fs_hz=100)
    result = afscope.analyze(tmp_path / "in", out=tmp_path / "ws", detectors=["rr", model], jobs=1)
    assert result.failed == {"first": 'detector "mine" raised ZeroDivisionError: division by zero'}
    assert result.analysed == ["second", "strap"]
    assert "it has no ECG, so mine did not run on it" in result.decisions["strap"]


@pytest.fixture
def code(tmp_path, monkeypatch):
    (tmp_path / "my_model.py").write_text(MODEL_FILE)
    (tmp_path / "my_settings.py").write_text("SCORE = 0.75")
    (tmp_path / "broken.py").write_text("import not_installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path


def test_the_command_runs_a_file_in_workers(code):
    write_wfdb(code / "in", "first")
    write_wfdb(code / "in", "second")
    done = command("analyze", "in", "--detector", "my_model.py:model", "--jobs", 2, "--out", "ws", cwd=code)
    assert done.returncode == 0, done.stderr
    assert set(afscope.export_table("ws", "windows", "mine")["score"]) == {0.75}


def test_a_module_can_be_named_too(code):
    assert LoadedDetector("my_model:model").fs_hz == 100


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("absent.py:model", "absent.py: no such file"),
        ("my_model.py", "as my_model.py:OBJECT; its detectors are: model"),
        ("my_model.py:modle", 'no object "modle"; its detectors are: model'),
        ("my_model.py:judge", "afscope.StripModel"),
        ("my_model.py:Kind", r"model = Kind\(\)"),
        ("broken.py:model", "ModuleNotFoundError: No module named 'not_installed'"),
    ],
)
def test_a_wrong_address_says_what_to_write(code, address, message):
    with pytest.raises(afscope.AfscopeError, match=message):
        LoadedDetector(address)


def test_a_stored_name_runs_no_code(code):
    (code / "trap.py").write_text("open('ran', 'w').close()")
    (code / "calls.csv").write_text("start_s,end_s\n0,60\n")
    workspace = afscope.analyze(out="ws", detections={"trap.py:model": "calls.csv"}).workspace
    assert afscope.find_errors(workspace).detector == "trap.py:model"
    assert afscope.find_errors(workspace, "trap.py:model").answer
    assert not (code / "ran").exists()


def test_the_example_tells_rest_from_running(data, tmp_path):
    files = [data / "motion" / f"0{n}" / f"0{n}_02_{activity}.csv" for activity in ("klud", "beh") for n in "1345"]
    workspace = afscope.analyze(files, out=tmp_path, detectors=[LoadedDetector(f"{EXAMPLE}:model")], jobs=1).workspace
    windows = afscope.export_table(workspace, "windows")
    at_rest = windows["recording"].str.endswith("klud")
    assert windows["af"][at_rest].mean() < 0.3
    assert windows["af"][~at_rest].mean() > 0.7


def test_a_recording_that_no_table_gives_to_anybody_goes_with_its_folder(tmp_path):
    people = {"a/1": "ann", "a/2": "ann", "a/3": "", "b/1": "bo", "c/1": ""}
    table = pd.DataFrame({"recording": list(people), "subject": list(people.values()), "duration_s": 60})
    result = afscope.analyze(out=tmp_path, recordings=table)
    assert result.workspace.recordings["subject"].tolist() == ["ann", "ann", "ann", "bo", "c/1"]
    assert result.warnings == [
        "a/3: no table names its person, so it is taken to be ann's, like the rest of its folder",
        "no table names the person of c/1; each counts as a person of its own",
    ]
