"""A pulse, a tachycardia and an unlikely call are each told for what they are."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.sentences import caveats, headline
from afscope.clinical.study import studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import classify_calls
from factories import write

IRREGULAR_MS = np.random.default_rng(0).uniform(420, 1100, 500).round()


def summarised(workspace):
    """Each study's verdict, and all that is said of it."""
    results = []
    for study in studies(classify_calls(workspace, workspace.load(), None, afscope.load_rules("default"))):
        days = pd.DataFrame(summarise(study))
        results.append((study.verdict, " ".join([headline(study, days), *caveats(study, days)])))
    return results


def intervals_file(folder, values_ms, title="rr_ms", name="a.csv"):
    return write(folder / name, "\n".join([title, *(f"{value:.0f}" for value in values_ms)]))


def analysed(file, **options):
    return afscope.analyze(file, out=file.parent / "ws", detectors=["rr"], **options).workspace


def test_intervals_of_an_unknown_sensor_are_af_with_a_warning_about_the_wrist(tmp_path):
    ((verdict, text),) = summarised(analysed(intervals_file(tmp_path, IRREGULAR_MS)))
    assert verdict == "AF"
    assert "a wrist sensor can look like this" in text


@pytest.mark.parametrize(("title", "kind"), [("rr_ms", "pulse"), ("value", "pulse"), ("PPI", None)])
def test_a_pulse_is_possible_af_at_most(tmp_path, title, kind):
    ((verdict, text),) = summarised(analysed(intervals_file(tmp_path, IRREGULAR_MS, title), kind=kind))
    assert verdict == "possible AF"
    assert "A pulse is not an ECG" in text


def test_empatica_is_known_to_be_optical_also_in_an_earlier_releases_workspace(tmp_path):
    rows = [
        f"{time:.3f},{ms / 1000:.3f}" for time, ms in zip(np.cumsum(IRREGULAR_MS) / 1000, IRREGULAR_MS, strict=True)
    ]
    workspace = analysed(write(tmp_path / "IBI.csv", "\n".join(["1600000000.0, IBI", *rows])))
    assert summarised(workspace)[0][0] == "possible AF"
    workspace.store.commit(workspace.store.manifest().drop(columns="sensor"))
    assert summarised(afscope.Workspace(workspace.path))[0][0] == "possible AF"


def test_a_pulse_does_not_weaken_a_chest_strap_worn_with_it(tmp_path):
    intervals_file(tmp_path / "in", IRREGULAR_MS, "PPI", "wrist.csv")
    intervals_file(tmp_path / "in", IRREGULAR_MS, "rr_ms", "chest.csv")
    listed = pd.DataFrame({"recording": ["wrist", "chest"], "subject": "ann", "start": "2025-03-10 08:00"})
    assert summarised(analysed(tmp_path / "in", recordings=listed))[0][0] == "AF"


def test_predictions_made_from_a_pulse_are_possible_af_at_most(tmp_path):
    calls = pd.DataFrame({"start_s": [0], "end_s": [900]})
    workspace = afscope.analyze(out=tmp_path, detections={"watch": calls}, kind="pulse").workspace
    assert summarised(workspace)[0][0] == "possible AF"


def test_a_tachycardia_with_jitter_is_no_af_and_fast_af_is(tmp_path):
    random = np.random.default_rng(3)
    jittered = random.normal(390, 22, 1100)
    jittered[50::110] *= 2
    workspace = analysed(intervals_file(tmp_path / "sinus", jittered))
    assert afscope.evaluate(workspace).counts.detected_s > 200
    assert summarised(workspace)[0][0] == "no AF found"
    assert summarised(analysed(intervals_file(tmp_path / "af", 280 + random.gamma(2, 55, 1100))))[0][0] == "AF"


def test_a_person_has_one_verdict_over_dated_and_undated_recordings(tmp_path):
    listed = pd.DataFrame(
        {"recording": ["a", "b"], "subject": "ann", "start": ["2025-03-10 08:00", None], "duration_s": 3600}
    )
    calls = pd.DataFrame({"recording": ["a", "b"], "start_s": 0, "end_s": 600, "score": [1, 0]})
    workspace = afscope.analyze(out=tmp_path, detections={"mine": calls}, recordings=listed).workspace
    days = afscope.daily_summary(workspace)
    assert (days["verdict"].tolist(), set(days["subject_verdict"])) == (["AF", "no AF found"], {"AF"})
    assert "This person's dated recordings show AF." in summarised(workspace)[1][1]


def test_a_symptom_in_an_unlikely_call_says_so(data, tmp_path):
    tables = {
        "recordings": pd.DataFrame({"recording": ["842"], "subject": "ann", "start": "2025-03-10 08:00:00"}),
        "diary": pd.DataFrame({"subject": ["ann"], "time": "2025-03-10 08:19:45", "kind": "symptom", "value": "dizzy"}),
    }
    workspace = afscope.analyze(data / "svdb" / "842.hea", out=tmp_path, detectors=["rr"], **tables).workspace
    calls = classify_calls(workspace, workspace.load(), None, afscope.load_rules("default"))
    entries = diary_entries(calls.cohort, next(studies(calls)))
    assert entries["rhythm"].tolist() == ["Called AF, unlikely: looks like premature beats"]
