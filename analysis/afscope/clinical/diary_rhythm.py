"""The diary beside the rhythm: what the heart did at each symptom, and each day's stress, sleep and meals."""

import numpy as np
import pandas as pd

from afscope.clinical.sentences import CAUSE_WORDS
from afscope.clinical.study import Study
from afscope.clinical.verdicts import AF, BRIEF, POSSIBLE_AF, SEEN, SET_ASIDE, UNLIKELY
from afscope.context.diary import DAILY_KINDS
from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.vocabulary import EPISODE_FROM_S
from afscope.workspace.cohort import Cohort

SYMPTOM_WITHIN_S = 30
# AF that a rule added is not among these: a rule may have lowered the threshold because of the symptom.
_RHYTHMS = {
    AF: "AF",
    POSSIBLE_AF: "Possible AF",
    SEEN: "AF, seen by a reader",
    SET_ASIDE: "Called AF, set aside by a rule",
    BRIEF: f"A brief run, under {EPISODE_FROM_S} s",
}


def diary_entries(cohort: Cohort, study: Study) -> pd.DataFrame:
    """The diary in study time, with the rhythm within 30 s of each entry, and the heart rate at it."""
    events = cohort.events.merge(study.recordings[["recording", "origin_s"]], on="recording")
    events["time"] = np.round(events["time_s"] + events["origin_s"], 2)
    on_a_day = Intervals(study.days["t0"], study.days["t1"]).contains(events["time"].to_numpy())
    events = events[on_a_day].drop_duplicates(["time", "kind", "value"]).sort_values("time", ignore_index=True)
    times, windows = events["time"].to_numpy(), study.windows.sort_values("time")
    holding = np.maximum(np.searchsorted(windows["time"].to_numpy(), times, "right") - 1, 0)
    rates = windows["heart_rate_bpm"].where(windows["clean"]).to_numpy()[holding]
    return events[["time", "kind", "value"]].assign(
        date=study.dates_at(times),
        rhythm=_rhythms(study, times),
        heart_rate_bpm=np.where(study.coverage.readable.contains(times), rates, np.nan),
    )


def _rhythms(study: Study, times: Array) -> Array:
    """For each moment, the first description that applies."""
    starts, ends, coverage = times - SYMPTOM_WITHIN_S, times + SYMPTOM_WITHIN_S, study.coverage
    rhythms = {words: study.time[kind].overlap(starts, ends) > 0 for kind, words in _RHYTHMS.items()}
    unlikely = study.calls[study.calls["kind"] == UNLIKELY]
    for cause, calls in unlikely.groupby("cause"):
        words = f"Called AF, unlikely: looks like {CAUSE_WORDS.get(cause, 'several of its mimics')}"
        rhythms[words] = (study.time[UNLIKELY] & Intervals(calls["t0"], calls["t1"])).overlap(starts, ends) > 0
    rhythms |= {
        "No AF": coverage.readable.contains(times),
        "Not recorded": ~coverage.recorded.contains(times),
        "Not worn": ~coverage.worn.contains(times),
        "Not analysed": ~coverage.analysed.contains(times),
    }
    return np.select(list(rhythms.values()), list(rhythms), "Unreadable")


def diary_by_day(entries: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Stress, sleep quality and meals, a row for each day that has any."""
    rows: dict[str, dict[str, str]] = {}
    stressed = study.windows.dropna(subset="stress")
    dates = study.dates_at(stressed["time"].to_numpy())
    for date, level in stressed["stress"].groupby(dates).max().items():
        rows[date] = {"stress": f"{level:g} of 5"}
    for entry in entries.itertuples():
        if entry.kind in DAILY_KINDS:
            rows.setdefault(entry.date, {})[entry.kind] = f"{entry.value} of 5"
        elif entry.kind == "meal":
            day, meal = rows.setdefault(entry.date, {}), f"{study.clock.text(entry.time, False)} {entry.value}"
            day["meals"] = f"{day['meals']}, {meal}" if "meals" in day else meal
    return pd.DataFrame.from_dict(rows, "index", columns=[*DAILY_KINDS, "meals"]).fillna("").sort_index()
