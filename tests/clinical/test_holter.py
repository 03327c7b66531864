"""Pauses, rates and premature beats come from clean ECG, and from nothing else."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.clinical import holter
from afscope.workspace.store import Store
from factories import from_tables, write, write_wfdb
from summary_helpers import HOUR, Summary, not_worn

FS = 250
PAUSE = slice(round(60.5 * FS), round(64.7 * FS))


def ecg(beats_s, seconds=180):
    """P, QRS and T waves at some times, over a little noise."""
    times = np.arange(seconds * FS) / FS
    samples = np.random.default_rng(0).normal(0, 0.012, len(times))
    for after_s, width_s, height_mv in ((-0.16, 0.03, 0.1), (0, 0.014, 1.2), (0.03, 0.012, -0.3), (0.22, 0.05, 0.25)):
        for beat_s in beats_s:
            near = slice(max(int((beat_s - 0.5) * FS), 0), int((beat_s + 0.6) * FS))
            samples[near] += height_mv * np.exp(-(((times[near] - beat_s - after_s) / width_s) ** 2))
    return samples


def with_a_pause():
    return ecg(np.r_[1:61, 65:180])


def analysed(folder, samples, **tables):
    record = write_wfdb(folder / "in", "a", samples, FS)
    return afscope.analyze(record, out=folder / "ws", detectors=["ecg"], jobs=1, **tables).workspace


def said(workspace):
    study = Summary(workspace).study
    found = holter.assess(study)
    return found, holter.notable_text(study, found), holter.not_assessed_text(workspace, study, found)


def test_a_pause_stands_beside_no_af_with_its_strip_and_slows_the_rate(tmp_path):
    workspace = analysed(tmp_path, with_a_pause())
    found, notable, _ = said(workspace)
    assert notable.startswith("Needs a look: a pause of 5.0 s (Day 1, 0:0")
    strip = found.pauses[0].moment
    assert strip.time_s < 60 < 65 < strip.time_s + strip.length_s
    assert workspace.beat_marks("a").empty
    at_symptoms = [holter.symptom_rhythm_text(Summary(workspace).study, "No AF", time) for time in (80, 120)]
    assert at_symptoms == ["No AF; a pause of 5.0 s", "No AF"]
    day = afscope.daily_summary(workspace).iloc[0]
    assert (day["verdict"], day["pauses"], day["longest_pause_s"], day["premature_share"]) == ("no AF found", 1, 5, 0)
    assert day[["slowest_30s_bpm", "fastest_30s_bpm"]].tolist() == pytest.approx([52, 60], abs=0.3)
    html = afscope.write_report(workspace, tmp_path / "r.html").path.read_text()
    assert html.index("No AF was found") < html.index(notable) < html.index("could be read")


FAULTS = {
    "missing": lambda part: part * np.nan,
    "held": lambda part: part * 0 + part[0],
    "interpolated": lambda part: np.linspace(0, 0.3, len(part)),
    "faint": lambda part: part * 0.04,
    "dead but for a trace of noise": lambda part: np.random.default_rng(1).normal(0, 0.001, len(part)),
    "saturated and recovering": lambda part: with_a_pause()[PAUSE] + 4 * np.exp(-np.arange(len(part)) / FS),
    "a lost packet at each beat": lambda part: np.where(np.abs(np.arange(len(part)) % FS - FS / 2) < 60, 0, part),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_lost_signal_is_no_pause_and_no_slow_rate(tmp_path, fault):
    samples = ecg(np.r_[1:180])
    samples[PAUSE] = FAULTS[fault](samples[PAUSE])
    found, notable, _ = said(analysed(tmp_path, samples))
    assert (found.pause_count, notable) == (0, "")
    assert found.slowest.value == pytest.approx(60, abs=1)


def test_a_gap_that_is_no_pause_is_not_passed_over_in_silence(tmp_path):
    samples = ecg(np.r_[1:180])
    samples[PAUSE] = 0
    assert "1 gap of 3 s or more between beats, which may be lost signal" in said(analysed(tmp_path, samples))[2]


@pytest.mark.parametrize(("activity", "notable"), [("lying", "up to 160 bpm over 30 s."), ("running", "")])
def test_a_fast_rate_is_notable_unless_exercise_explains_it(tmp_path, activity, notable):
    context = write(tmp_path / "context.csv", f"time_s,activity\n0,{activity}\n179,{activity}")
    found, text, _ = said(analysed(tmp_path, ecg(np.r_[1:60, 60:120:0.375, 120:180]), context=context))
    assert found.fastest.value == pytest.approx(160, abs=1)
    assert text.removeprefix("Needs a look: a heart rate ") == notable


def test_real_pauses_rates_and_premature_beats(data, mitdb, tmp_path):
    days = afscope.daily_summary(mitdb).set_index("subject")
    # 116, 203 and 208 lose their signal for seconds, and 207 pauses after ventricular flutter.
    assert days.index[days["pauses"] > 0].tolist() == ["201", "207"]
    assert days.loc["201", "longest_pause_s"] == pytest.approx(3.77, abs=0.03)
    # The reference has 444 premature beats among 1,987 in 119, and none in 122.
    assert days.loc[["119", "122"], "premature_share"].tolist() == pytest.approx([0.223, 0], abs=0.02)
    # Here P waves go on through the pause, and are found as beats.
    blocked = afscope.analyze(data / "svdb" / "850.hea", out=tmp_path, detectors=["ecg"], jobs=1).workspace
    assert [pause.value for pause in said(blocked)[0].pauses] == pytest.approx([12.56], abs=0.05)


def test_intervals_and_tables_alone_are_not_assessed(tmp_path):
    intervals = write(tmp_path / "rr.csv", "rr_ms\n" + "\n".join(["990", "1010"] * 100 + ["5000"] + ["1000"] * 100))
    strap = afscope.analyze(intervals, out=tmp_path / "strap", jobs=1).workspace
    for workspace in (strap, from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n100,200")):
        found, notable, line = said(workspace)
        assert (notable, found.moments, holter.key_figures(found)) == ("", [], [])
        assert line.startswith("Not assessed: pauses, fastest and slowest rates and premature beats")
        assert "without an ECG signal" in line
        assert afscope.daily_summary(workspace)[["pauses", "longest_pause_s"]].isna().all(axis=None)


def test_a_device_off_the_body_has_no_pause(tmp_path):
    context = write(tmp_path / "context.csv", not_worn((40, 100), until=180).to_csv(index=False))
    found, notable, line = said(analysed(tmp_path, with_a_pause(), context=context))
    assert (found.pause_count, notable) == (0, "")
    assert "60 s off the body" in line


def test_a_moved_file_keeps_its_pause_and_says_that_it_has_no_strip(tmp_path):
    workspace = analysed(tmp_path, with_a_pause())
    assert "has moved" not in said(workspace)[2]
    (tmp_path / "in").rename(tmp_path / "elsewhere")
    _, notable, line = said(workspace)
    assert "a pause of 5.0 s" in notable
    assert "has moved" in line


def test_what_an_earlier_release_analysed_is_not_assessed(tmp_path):
    workspace = analysed(tmp_path, with_a_pause())
    store, manifest = Store(workspace.path), workspace.store.manifest()
    tables = {name: store.read_parts(manifest, name) for name in ("windows", "beats")}
    tables["windows"] = tables["windows"].filter(regex="^(?!holter:)")
    store.commit(manifest.assign(part=store.write_part(tables)))
    found, _, line = said(afscope.Workspace(workspace.path))
    assert found.pause_count is None
    assert "3 min that an earlier release analysed" in line


def test_each_recorded_symptom_has_a_strip_around_it(tmp_path):
    workspace = from_tables(tmp_path, recordings=HOUR, detections="start_s,end_s\n100,200")
    diary = pd.DataFrame({"time": [150, 900, 7000], "kind": "symptom", "value": ["Dizzy", "Tired", "Late"]})
    moments = holter.symptom_moments(Summary(workspace).study, diary.assign(rhythm=["AF", "No AF", "Not recorded"]))
    assert [(moment.title, moment.time_s) for moment in moments] == [
        ("Symptom: Dizzy (Mon 10 Mar, 00:02:30). AF", 145),
        ("Symptom: Tired (Mon 10 Mar, 00:15:00). No AF", 895),
    ]
