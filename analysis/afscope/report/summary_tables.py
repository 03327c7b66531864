"""Tables in a clinician's words, for the report and the Daily summary page alike."""

import numpy as np
import pandas as pd

from afscope.clinical.diary_rhythm import diary_by_day
from afscope.clinical.holter import symptom_rhythm_text
from afscope.clinical.sentences import CAUSE_WORDS
from afscope.clinical.study import Study, day_text
from afscope.clinical.verdicts import (
    ADDED,
    AF,
    BRIEF,
    MOSTLY_UNREADABLE,
    NOT_ANALYSED,
    POSSIBLE_AF,
    REJECTED,
    SEEN,
    SET_ASIDE,
    STRIP_BELOW_S,
    UNLIKELY,
)
from afscope.core.text import UNDEFINED, duration_text, percent_text
from afscope.core.vocabulary import EPISODE_FROM_S, shown

RATES_NOTE = "These heart rates are over 10 s, from the beats alone, and leave out long pauses."
_BLIND = (MOSTLY_UNREADABLE, NOT_ANALYSED)
_SEXES = {"F": "female", "M": "male"}
_KINDS = {
    AF: "AF",
    POSSIBLE_AF: "Possible AF",
    UNLIKELY: "Unlikely to be AF",
    BRIEF: "Brief run",
    SET_ASIDE: "Set aside",
    ADDED: "Added by a rule",
    REJECTED: "Rejected",
    SEEN: "Seen by a reader",
}


def person_text(study: Study) -> str:
    """Age and sex, as the first recording that has them gives them."""
    ages, sexes = study.recordings["age"].dropna(), study.recordings["sex"].replace("", None).dropna()
    age = f"Age {ages.iloc[0]:.0f}" if len(ages) else "Age not given"
    return f"{age}, {_SEXES.get(sexes.iloc[0], sexes.iloc[0]) if len(sexes) else 'sex not given'}"


def key_figures(study: Study, days: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Name, value and note of each figure for a whole study. Where little was seen, there are no zeros."""
    recorded, worn, readable = study.coverage.recorded.total, study.coverage.worn.total, study.coverage.readable.total
    blind = study.verdict in _BLIND
    burden = "Possible AF" if study.verdict == POSSIBLE_AF and len(study.af) else "AF burden"
    strips = (study.recordings["duration_s"] < STRIP_BELOW_S).any()
    return [
        (burden, UNDEFINED if blind else percent_text(study.af.total / readable), "of the readable time"),
        (
            "Episodes",
            UNDEFINED if blind else str(days["episodes"].sum()),
            "a strip counts as one" if strips else f"of {EPISODE_FROM_S} s or more",
        ),
        ("Longest", duration_text(days["longest_episode_s"].max()) if len(study.af) else UNDEFINED, ""),
        ("Worn", duration_text(worn), f"of {duration_text(recorded)}"),
        ("Readable", duration_text(readable), percent_text(readable / recorded, 0)),
    ]


def result_text(day: pd.Series) -> str:
    """A day's verdict, with what it rests on where the day's figures do not show that."""
    notes = []
    if day["verdict"] == POSSIBLE_AF:
        ruled = (("set_aside_s", "set aside"), ("added_s", "added by a rule"))
        notes = [f"{duration_text(day[column])} {words}" for column, words in ruled if day[column]]
    if day["verdict"] in (AF, POSSIBLE_AF) and day["analysable_s"] < day["recorded_s"] / 2:
        notes.append(MOSTLY_UNREADABLE)
    return f"{shown(day['verdict'])} ({', '.join(notes)})" if notes else shown(day["verdict"])


def days_table(days: pd.DataFrame) -> pd.DataFrame:
    """The summary's rows. A day that was mostly unreadable shows no zeros."""
    blind = days["verdict"].isin(_BLIND)
    only_possible = (days["verdict"] == POSSIBLE_AF).any() and not (days["verdict"] == AF).any()
    af = POSSIBLE_AF if only_possible else AF
    # An episode counts on the day it starts.
    started = days["episodes"].astype(str)
    episodes = started.mask(days["continued"], (started + " new, 1 continued").str.removeprefix("0 new, "))

    def rates(prefix: str) -> list[str]:
        triples = days[[f"{prefix}_{name}_bpm" for name in ("min", "mean", "max")]].to_numpy()
        return [UNDEFINED if np.isnan(low) else f"{low:.0f} / {mean:.0f} / {high:.0f}" for low, mean, high in triples]

    return pd.DataFrame(
        {
            "Day": days["date"].map(day_text),
            "Result": [result_text(day) for _, day in days.iterrows()],
            "Worn": days["wear_s"].map(duration_text),
            "Readable": days["analysable_s"].map(duration_text),
            f"In {af}": days["af_s"].map(duration_text).mask(blind, UNDEFINED),
            "Burden": days["af_burden"].map(percent_text).mask(blind, UNDEFINED),
            "Episodes": episodes.mask(blind, UNDEFINED),
            "Longest": days["longest_episode_s"].map(duration_text).mask(days["longest_episode_s"] == 0, UNDEFINED),
            "Brief runs": days["brief_runs"].astype(str).mask(blind & (days["brief_runs"] == 0), UNDEFINED),
            f"Heart rate in {af} (low / mean / high)": rates("af"),
            "Heart rate otherwise": rates("non_af"),
        }
    )


def has_rates(days: pd.DataFrame) -> bool:
    """Whether any of the summary's rows has a heart rate."""
    return bool(days[["af_mean_bpm", "non_af_mean_bpm"]].notna().any(axis=None))


def symptoms_table(study: Study, diary: pd.DataFrame) -> pd.DataFrame:
    """Each symptom or tap, with the rhythm at that moment."""
    rows = []
    for entry in diary[diary["kind"].isin(["symptom", "tap"])].itertuples():
        heart_rate = f"{entry.heart_rate_bpm:.0f}" if entry.heart_rate_bpm > 0 else UNDEFINED
        rhythm = symptom_rhythm_text(study, entry.rhythm, entry.time)
        rows.append((study.time_text(entry.time), entry.value or "Tapped the device", rhythm, heart_rate))
    return pd.DataFrame(rows, columns=["When", "Reported", "Rhythm then", "Heart rate"])


def daily_diary_table(study: Study, diary: pd.DataFrame) -> pd.DataFrame:
    """Stress, sleep and meals, day by day."""
    days = diary_by_day(diary, study).rename(index=day_text).reset_index()
    return days.set_axis(["Day", "Stress", "Sleep quality", "Meals"], axis=1)


def kind_text(kind: str) -> str:
    """A call's kind on screen."""
    return _KINDS[kind]


def calls_table(study: Study, ranked: pd.DataFrame) -> pd.DataFrame:
    """Episodes and other calls, with what is known of each."""
    notes = []
    for call in ranked.itertuples():
        parts = [shown(call.review)] if call.review and call.kind != REJECTED else []
        if call.rule:
            parts.append(call.rule)
        if call.cause:
            parts.append(f"Looks like {CAUSE_WORDS[call.cause]}")
        if call.t1 - call.t0 - call.seen_s >= 1:
            parts.append(f"{duration_text(call.seen_s)} of it seen")
        notes.append("; ".join(parts))
    columns = {
        "When": ranked["t0"].map(study.time_text),
        "Length": (ranked["t1"] - ranked["t0"]).map(duration_text),
        "Finding": ranked["kind"].map(kind_text),
    }
    return pd.DataFrame(columns | {"Note": notes})


def subjects_table(cohort: pd.DataFrame) -> pd.DataFrame:
    """The cohort table as text."""

    def numbers(name: str, decimals: int) -> pd.Series:
        return cohort[name].map(lambda value: UNDEFINED if np.isnan(value) else f"{value:,.{decimals}f}")

    columns = {
        "Person": cohort["subject"],
        "Verdict": cohort["verdict"].map(shown),
        "Judged by": cohort["detector"].replace("", UNDEFINED),
        "Days": cohort["days"],
        "Beats": numbers("beats", 0),
        "Recorded (h)": numbers("hours", 1),
        "Noisy": cohort["noise_share"].map(percent_text),
        "Not worn (h)": numbers("non_wear_h", 1),
        "Readable (h)": numbers("analysable_h", 1),
        "AF burden": cohort["af_burden"].map(percent_text),
        "Longest pause (s)": numbers("longest_pause_s", 1).replace("0.0", "None"),
    }
    return pd.DataFrame(columns)
