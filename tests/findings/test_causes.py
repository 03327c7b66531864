import json
import shutil

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.clinical.review_queue import review_queue
from afscope.core.causes import CAUSES
from afscope.findings.error_counts import CAUSE, FATE
from afscope.findings.error_shares import _with_basis
from factories import ROOT, from_tables, run, write

FS = 250


def steady(seconds):
    return [(0.8, "N")] * round(seconds / 0.8)


def premature(seconds):
    return [(0.8, "N"), (0.8, "N"), (0.8, "N"), (0.5, "V"), (1.1, "N")] * round(seconds / 4)


def breathing(seconds):
    return [(1 + 0.15 * np.sin(2 * np.pi * beat / 5), "N") for beat in range(seconds)]


def chaos(seconds):
    intervals = np.random.default_rng(0).gamma(9, 0.06, round(seconds / 0.8)) + 0.25
    return [(interval, "N") for interval in intervals * seconds / intervals.sum()]


def write_beats(folder, name, beats, rhythms=()):
    """A WFDB record of beats alone. `rhythms` are pairs of a time and a note."""
    folder.mkdir(exist_ok=True)
    times = np.cumsum([interval for interval, _ in beats])
    marks = [(time, symbol, "") for time, (_, symbol) in zip(times, beats, strict=True)]
    times, symbols, notes = zip(*sorted([*marks, *((time, "+", note) for time, note in rhythms)]), strict=True)
    write(folder / f"{name}.hea", f"{name} 0 {FS} {round(times[-1] * FS)}\n")
    samples = np.round(np.array(times) * FS).astype(int)
    wfdb.wrann(name, "atr", samples, symbol=list(symbols), aux_note=list(notes), fs=FS, write_dir=str(folder))


def errors_of(tmp_path, calls, path="in", **options):
    table = write(tmp_path / "calls.csv", f"start_s,end_s\n{calls}")
    analysis = afscope.analyze(
        tmp_path / path, out=tmp_path / "ws", detections={"mine": table}, reference_complete=True
    )
    return afscope.find_errors(analysis.workspace, "mine", **options)


def seconds(analysis):
    return {cause.cause: round(cause.error_s) for cause in analysis.causes}


def test_the_reference_gives_each_second_its_cause(tmp_path):
    beats = [*steady(200), *premature(200), *breathing(200), *steady(200), *chaos(200), *steady(200)]
    rhythms = [(0, "(N"), (600, "(NOD"), (800, "(AFIB"), (1000, "(N"), (1100, "(NOISE")]
    write_beats(tmp_path / "in", "a", beats, rhythms)
    analysis = errors_of(tmp_path, "50,55\n250,350\n450,500\n650,670\n900,1015\n1150,1160")
    assert seconds(analysis) == {
        "premature_beats": 100,
        "sinus_arrhythmia": 50,
        "other_rhythm": 20,
        "episode_edge": 15,
        "artefact": 10,
        "unexplained": 5,
    }
    assert analysis.answer["what"] == (
        "By the reference, 50 % of the false-positive time is premature beats, 25 % is sinus arrhythmia,"
        " 10 % is another rhythm, 8 % is at the edge of a true episode and 2 % is unexplained."
    )
    assert set(analysis.counts.examples_of({CAUSE: "other_rhythm"})["start_s"]) == {650, 660}
    marks = afscope.Workspace(tmp_path / "ws").beat_marks("a")
    assert marks[["kind", "basis"]].value_counts().to_dict() == {("premature_ventricular", "reference"): 50}


def test_without_a_reference_the_intervals_tell(tmp_path):
    random = np.random.default_rng(1)
    missed = [(interval * random.choice([1, 1, 1, 2]), "N") for interval, _ in steady(240)]
    beats = [*premature(300), *breathing(300), *chaos(300), *missed]
    write(tmp_path / "in" / "a.rr", "\n".join(f"{interval + random.normal(0, 0.008):.3f}" for interval, _ in beats))
    analysis = errors_of(tmp_path, "100,200\n400,480\n700,760\n1000,1040")
    assert seconds(analysis) == {"premature_beats": 100, "sinus_arrhythmia": 80, "unexplained": 60, "artefact": 40}
    assert analysis.answer["what"].startswith("As estimated from the intervals, 36 % of the false-positive time is pre")


def test_normal_beats_without_a_rhythm_name_may_still_be_af(tmp_path):
    write_beats(tmp_path / "in", "a", chaos(400))
    assert seconds(errors_of(tmp_path, "100,300")) == {"unexplained": 200}


def test_no_detector_or_estimate_sees_the_reference(data, tmp_path):
    for folder, suffixes in (("with", ("hea", "dat", "atr")), ("without", ("hea", "dat"))):
        (tmp_path / folder).mkdir()
        for suffix in suffixes:
            shutil.copy(data / "mitdb" / f"203.{suffix}", tmp_path / folder)
    seen, hidden = (
        afscope.analyze(tmp_path / n, out=tmp_path / f"{n}-ws").workspace.load() for n in ("with", "without")
    )
    assert "reference:cause" in seen.windows.columns.difference(hidden.windows.columns)
    pd.testing.assert_frame_equal(seen.windows[hidden.windows.columns], hidden.windows)


def test_each_miss_gets_its_reason(tmp_path):
    beats = [*steady(200), *chaos(400), *steady(200), *chaos(40), *steady(160), *steady(200)]
    rhythms = [(0, "(N"), (200, "(AFIB"), (600, "(N"), (800, "(AFIB"), (840, "(N"), (1000, "(AFIB"), (1100, "(N")]
    write_beats(tmp_path / "in", "a", beats, rhythms)
    rules = write(tmp_path / "rules.toml", "format = 1\n[episodes]\nmin_duration_s = 30\n")
    analysis = errors_of(tmp_path, "220,400\n450,600\n1000,1010", missed=True, rules=rules)
    assert seconds(analysis) == {
        "regular_or_paced": 90,
        "unexplained": 50,
        "short": 40,
        "episode_edge": 20,
        "set_aside": 10,
    }


def test_a_detector_that_did_not_run_has_missed_nothing(record, tmp_path):
    write_beats(record.parent, "beats", chaos(100), [(0, "(AFIB")])
    workspace = afscope.analyze(record.parent, out=tmp_path / "ws").workspace
    missed = afscope.find_errors(workspace, "ecg", missed=True)
    assert (seconds(missed), missed.warnings) == ({}, ["ecg did not run on 1 of 2 recordings, which is left out"])


def test_tables_alone_say_that_the_cause_cannot_be_told(tmp_path):
    calls = "recording,start_s,end_s\na,0,60\nb,0,30\nc,0,10"
    recordings = "recording,duration_s\nd,600\na,600\ne,600\nb,600\nc,600"
    analysis = afscope.find_errors(from_tables(tmp_path, detections=calls, recordings=recordings))
    assert analysis.answer == {
        "who": "One of 5 people (a) has 60 % of the false-positive time, in 20 % of the time without AF; 2 have none.",
        "when": "There is no context to search: that needs an accelerometer, a clock time or a context table.",
        "what": "All of the false-positive time is unexplained: a cause needs the ECG or its beats,"
        " analysed by this release.",
    }
    by_subject = analysis.by("subject").set_index("level")
    assert by_subject.loc[["a", "b", "c"], "pooled_ratio"].tolist() == pytest.approx([2, 1, 1 / 3])
    printed = json.loads(run("errors", tmp_path / "ws", "--json").stdout)
    assert [(one["subject"], one["share"]) for one in printed["subjects"]] == [("a", 0.6), ("b", 0.3), ("c", 0.1)]
    assert [(one["cause"], one["share"]) for one in printed["causes"]] == [("unexplained", 1)]
    assert printed["signal_findings"] == []


def test_the_flow_says_which_rule_removed_what(tmp_path):
    workspace = from_tables(
        tmp_path, detections="start_s,end_s\n0,10\n100,160", recordings="recording,duration_s\na,600"
    )
    flows = afscope.find_errors(workspace, then_rules="duration").counts.flows
    assert flows.groupby(FATE, observed=True)["error_s"].sum().to_dict() == {"": 60, "Too short": 10}


def test_a_released_workspace_gets_causes_from_the_vocabulary(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "ws")
    analysis = afscope.find_errors(tmp_path / "ws", "mine")
    assert {cause.cause for cause in analysis.causes} <= set(CAUSES) - {
        "set_aside",
        "unreadable",
        "short",
        "regular_or_paced",
    }
    assert sum(cause.error_s for cause in analysis.causes) == pytest.approx(analysis.counts.totals["error_s"])


def test_what_nothing_explains_is_reviewed_first(data, tmp_path):
    table = write(tmp_path / "calls.csv", "recording,start_s,end_s,score\n119,100,130,0.6\n122,400,420,0.9")
    records = [data / "mitdb" / f"{name}.hea" for name in ("122", "119")]
    workspace = afscope.analyze(records, out=tmp_path / "ws", detections={"mine": table}).workspace
    assert seconds(afscope.find_errors(workspace, "mine")) == {"premature_beats": 30, "unexplained": 20}
    queue = review_queue(workspace.load(), "mine", "doubtful")
    assert [strip.recording for strip in queue] == ["122", "122", "119", "119", "119"]


@pytest.mark.parametrize(
    ("by_reference", "sentence"),
    [
        (0.005, "As estimated from the ECG, it is artefact."),
        (
            0.25,
            "it is artefact. The cause is estimated from the ECG for 75 % of that time,"
            " and the reference gives the rest.",
        ),
        (1, "By the reference, it is artefact."),
    ],
)
def test_the_basis_of_causes_is_named_by_its_share(by_reference, sentence):
    shares = pd.Series({"reference": by_reference, "signal": 1 - by_reference})
    assert _with_basis("it is artefact", shares) == sentence
