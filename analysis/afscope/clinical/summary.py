"""The daily summary: for each person and calendar day, a verdict, how much AF, and how much could be seen at all."""

from typing import Any

import numpy as np
import pandas as pd

from afscope.clinical.holter import day_columns
from afscope.clinical.study import Study, studies
from afscope.clinical.verdicts import ADDED, BRIEF, POSSIBLE_AF, REJECTED, SET_ASIDE, UNLIKELY, classify_calls
from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.tolerances import STUDY_TIME_DECIMALS
from afscope.rules.caveats import rule_caveats
from afscope.rules.file import RulesLike, load_rules
from afscope.workspace.cohort import names_in, names_text
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

_APART = {
    "possible_af_s": POSSIBLE_AF,
    "brief_run_s": BRIEF,
    "unlikely_s": UNLIKELY,
    "set_aside_s": SET_ASIDE,
    "added_s": ADDED,
    "rejected_s": REJECTED,
}


def daily_summary(
    workspace: Workspace | PathLike,
    detector: str | None = None,
    rules: RulesLike = "default",
    *,
    subject: str | None = None,
) -> pd.DataFrame:
    """A verdict and the AF burden for each person and day, with the readers' decisions applied.

    Args:
        workspace: What `analyze` made, or its path.
        detector: A detector's name. By default, each recording is judged by the best detector that ran on it.
        rules: A preset's name, a TOML file or a rule set.
        subject: Only this person.

    Returns:
        A row for each `subject` and `date`, with the `verdict`, the readable time `analysable_s`, the AF in it `af_s`,
        their ratio `af_burden` from 0 to 1, the number of `episodes` and `longest_episode_s`; docs/reference.md lists
        the other columns. AF time is split at midnight, and an episode counts, whole, on the day it starts.
        `attrs["warnings"]` says which rules could not act.

    Examples:
        >>> afscope.daily_summary(workspace)[["subject", "date", "verdict", "af_s", "episodes"]]
          subject        date verdict   af_s  episodes
        0      S1  2025-03-10      AF  620.5         2
        1      S2  2025-03-11      AF  345.0         2
    """
    opened, rule_set = as_workspace(workspace), load_rules(rules)
    name, rows, warnings = opened.detector(detector), [], []
    for cohort in opened.batches(opened.select(subject=subject)):
        for study in studies(classify_calls(opened, cohort, detector, rule_set)):
            rows += summarise(study)
        warnings += rule_caveats(rule_set, cohort, detector)
    days = pd.DataFrame(rows).assign(rules=rule_set.name)
    days["detector"] = days["detector"].replace("", name)
    days.attrs = {"warnings": list(dict.fromkeys(warnings))}
    return days


def summarise(study: Study) -> list[dict[str, Any]]:
    """The summary's rows for one study. Days on which nothing was recorded are left out."""
    verdict = study.subject_verdict
    days = [_day(study, day.date, day.t0, day.t1) | {"subject_verdict": verdict} for day in study.days.itertuples()]
    return [day for day in days if day["recorded_s"]]


def _day(study: Study, date: str, t0: float, t1: float) -> dict[str, Any]:
    def seconds(time: Intervals) -> float:
        return float(time.overlap(np.array([t0]), np.array([t1])).item())

    recorded, readable, af = seconds(study.coverage.recorded), seconds(study.coverage.readable), seconds(study.af)
    starting = study.calls[(study.calls["t0"] >= t0) & (study.calls["t0"] < t1)]
    episodes = starting[starting.index.isin(study.episodes.index)]
    windows, recordings = study.windows, study.recordings
    clean = windows[windows["clean"] & (windows["time"] >= t0) & (windows["time"] < t1)]
    today = (recordings["origin_s"] < t1) & (recordings["origin_s"] + recordings["duration_s"] > t0)
    return {
        "subject": study.subject,
        "date": date,
        "analysable_s": readable,
        "af_s": af,
        "af_burden": af / readable if readable else np.nan,
        "episodes": len(episodes),
        "longest_episode_s": round(
            float(np.max((episodes["t1"] - episodes["t0"]).to_numpy(), initial=0)), STUDY_TIME_DECIMALS
        ),
        "verdict": study.verdict_between(t0, t1),
        "recorded_s": recorded,
        "wear_s": seconds(study.coverage.worn),
        "not_analysed_s": round(recorded - seconds(study.coverage.analysed), STUDY_TIME_DECIMALS),
        "continued": bool(((study.episodes["t0"] < t0) & (study.episodes["t1"] > t0)).any()),
        "brief_runs": int((starting["kind"] == BRIEF).sum()),
        **{column: seconds(study.time[kind]) for column, kind in _APART.items()},
        **_heart_rates("af", clean.loc[clean["in_af"], "heart_rate_bpm"].dropna().to_numpy()),
        **_heart_rates("non_af", clean.loc[clean["out_of_af"], "heart_rate_bpm"].dropna().to_numpy()),
        "detector": names_text(names_in(recordings.loc[today, "detector"])),
        **day_columns(study, t0, t1),
    }


def _heart_rates(prefix: str, rates: Array) -> dict[str, float]:
    if not len(rates):
        rates = np.array([np.nan])
    figures = {"min": rates.min(), "mean": rates.mean(), "max": rates.max()}
    return {f"{prefix}_{name}_bpm": round(float(figure), 1) for name, figure in figures.items()}
