"""The summary of a workspace, and workspaces whose windows are set by the test."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

import afscope
from afscope.clinical import sentences
from afscope.clinical.call_list import ranked_calls
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.example_strips import representative_moments
from afscope.clinical.study import studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import classify_calls
from afscope.report import summary_tables
from afscope.workspace.columns import LOOKS_LIKE, USUAL_STEP
from factories import from_tables

DAY = "recording,subject,start,duration_s\na,S1,2025-03-10 00:00,86400"
HOUR = "recording,subject,start,duration_s\na,S1,2025-03-10 00:00,3600"
KINDS = ["af_s", "set_aside_s", "added_s", "rejected_s"]
SCORE, RATE = "score", "heart_rate_bpm"
STEADY = {SCORE: 0.01, RATE: 60.0, "quality": 1.0, "readable": True, LOOKS_LIKE: "unexplained", USUAL_STEP: 0.2}
NOISE = {SCORE: np.nan, "readable": False}
ARTEFACT, PREMATURE, SINUS = ({LOOKS_LIKE: look} for look in ("artefact", "premature_beats", "sinus_arrhythmia"))
OFF_BODY, WALKING, LYING = ({"activity": activity} for activity in ("not_worn", "walking", "lying"))
BY_RR = "Judged by the Interval detector from the intervals between beats."
NEEDS_ECG = "Intervals alone cannot prove AF: an ECG must confirm it."


class Summary:
    """All that the Daily summary says of a workspace's first study."""

    def __init__(self, workspace, rules="none", detector=None):
        self.workspace = workspace
        self.calls = classify_calls(workspace, workspace.load(), detector, afscope.load_rules(rules))
        self.study = next(studies(self.calls))
        self.days = pd.DataFrame(summarise(self.study))
        self.headline, self.caveats = (
            sentences.headline(self.study, self.days),
            sentences.caveats(self.study, self.days),
        )
        self.figures = {name: value for name, value, _ in summary_tables.key_figures(self.study, self.days)}
        self.rows = summary_tables.days_table(self.days)
        self.ranked = ranked_calls(self.calls, self.study)
        self.rhythms = diary_entries(self.calls.cohort, self.study)["rhythm"].tolist()


def not_worn(*spans, until=3600):
    rows = [(0, "sedentary"), *(row for start, end in spans for row in ((start, "not_worn"), (end, "sedentary")))]
    return pd.DataFrame([*rows, (until - 1, "sedentary")], columns=["time_s", "activity"])


def case(data, tmp_path, name, rules="default"):
    folder = data / "cases" / "tables" / name
    files = {kind: file for kind in ("context", "diary", "recordings") if (file := folder / f"{kind}.csv").exists()}
    detections = {"mine": folder / "detections.csv"}
    return Summary(afscope.analyze(out=tmp_path / "ws", detections=detections, **files).workspace, rules)


def call(score, more=()):
    return {SCORE: score, **dict(more)}


def listing(*rows):
    """One subject's recordings, each as its name, its start in March 2025 and its length."""
    return "recording,subject,start,duration_s\n" + "\n".join(f"{n},S1,2025-03-{at},{s}" for n, at, s in rows)


@cache
def loaded(path):
    return afscope.Workspace(path).load()


def with_beats(workspace, *patches, ran=("rr",), **facts):
    """The workspace as if it held a clean 60 bpm, but for each patch of `[recording,] start_s, end_s, columns`.

    `ran` has each recording's detector, or "" for none, and `facts` are columns of the recordings.
    """
    cohort, facts = loaded(workspace.path), {"sensor": "ecg"} | facts
    windows = cohort.windows.assign(**STEADY, activity="sedentary")
    for *name, start_s, end_s, columns in patches:
        inside = windows["start_s"].between(start_s, end_s, "left") & windows["recording"].isin(name or ["a"])
        for column, value in columns.items():
            windows.loc[inside, column] = value
    judges, names = np.resize(ran, len(cohort.recordings)), tuple(dict.fromkeys(filter(None, ran)))
    scores = windows.pop(SCORE)
    for name in names:
        windows[f"score:{name}"] = scores.where(judges[cohort.recording_index] == name)
    listed = [json.dumps([judge] if judge else []) for judge in judges]
    cohort = replace(
        cohort,
        windows=windows.astype({"activity": "category"}),
        recordings=cohort.recordings.assign(detectors=listed, beats=1000, **facts),
        detections=cohort.detections[:0],
        detectors=names,
        _memo={},
    )
    reviews = {"reviews": workspace.reviews, "episode_reviews": workspace.episode_reviews}
    return SimpleNamespace(load=lambda: cohort, batches=lambda: [cohort], **reviews)


def blank(folder, recordings=HOUR, **tables):
    return from_tables(folder, recordings=recordings, detections="recording,start_s,end_s\na,0,1", **tables)


def strips(summary):
    return [
        (moment.title.split(" (")[0], moment.time_s) for moment in representative_moments(summary.study, summary.ranked)
    ]


def rows(table, *columns):
    return table[list(columns)].to_numpy().tolist()
