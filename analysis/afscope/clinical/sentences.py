"""A study's verdict in words, and all that a clinician should know before trusting it."""

import pandas as pd

from afscope.clinical.study import Study, day_text
from afscope.clinical.verdicts import (
    ADDED,
    AF,
    BRIEF,
    BY_INTERVALS,
    MOSTLY_UNREADABLE,
    NO_AF,
    NOT_ANALYSED,
    POSSIBLE_AF,
    REGULAR,
    REJECTED,
    SEEN,
    SET_ASIDE,
    UNLIKELY,
)
from afscope.core.causes import CAUSES, MIMICS
from afscope.core.text import count_text, detector_text, duration_text, list_text, percent_text
from afscope.core.vocabulary import EPISODE_FROM_S, PULSE_SENSOR

CAUSE_WORDS = {mimic: CAUSES[mimic].words for mimic in MIMICS} | {REGULAR: "a regular rhythm"}
_READS = {"ecg": "the beats and their waves"} | dict.fromkeys(BY_INTERVALS, "the intervals between beats")
_MOST_DAYS_NAMED = 4
_PULSE_IS_NO_ECG = (
    "A pulse is not an ECG: movement and a loose fit make a regular rhythm look like AF, so it counts as possible AF"
    " at most, and an ECG must settle it."
)


def headline(study: Study, days: pd.DataFrame) -> str:
    """The verdict, with how much AF there was and when. `days` are the study's rows of the summary."""
    verdict = study.verdict
    if verdict == AF:
        return _af_text(study, days)
    if verdict == POSSIBLE_AF:
        return _possible_text(study)
    if verdict == NOT_ANALYSED:
        part = "most of this recording" if len(study.coverage.analysed) else "this recording"
        return f"Not analysed: the detector did not run on {part}."
    if verdict == MOSTLY_UNREADABLE:
        return "Mostly unreadable: this recording cannot rule out AF."
    return "No AF was found." if (days["verdict"] == NO_AF).all() else "No AF was found in the readable time."


def caveats(study: Study, days: pd.DataFrame) -> list[str]:
    """What could be read, what was left out of the figures, who reviewed it, and how it was judged."""
    return [*_other_recordings(study), *_coverage(study, days), *_left_out(study), *_reviews(study), *_method(study)]


def _af_text(study: Study, days: pd.DataFrame) -> str:
    episodes, readable = study.episodes, study.coverage.readable
    if not len(readable - study.af):
        return (
            f"AF was found throughout the readable time: {duration_text(readable.total)}, {_episodes_text(episodes)}."
        )
    sure = episodes[episodes["verdict"] == AF]
    longest = sure.loc[(sure["t1"] - sure["t0"]).idxmax()]
    on = f" on {(days['verdict'] == AF).sum()} of {len(days)} days" if len(days) > 1 else ""
    amount = f"{duration_text(study.af.total)}, or {percent_text(study.af.total / readable.total)} of the readable time"
    which = "The longest episode" if len(episodes) > 1 else "The episode"
    if longest["t1"] - longest["t0"] < (episodes["t1"] - episodes["t0"]).max():
        which = "The longest clear episode"
    return f"AF was found{on}: {amount}. {which} lasted {_when(study, longest)}."


def _episodes_text(episodes: pd.DataFrame) -> str:
    return "as one continuous episode" if len(episodes) == 1 else f"in {count_text(len(episodes), 'episode')}"


def _when(study: Study, call: pd.Series) -> str:
    return f"{duration_text(call['t1'] - call['t0'])}, from {study.time_text(call['t0'])}"


def _possible_text(study: Study) -> str:
    calls, parts = study.calls[study.calls["verdict"] == POSSIBLE_AF], []
    optical = (study.places(calls["t0"].to_numpy())["sensor"] == PULSE_SENSOR).to_numpy()
    for kind, rows in calls.groupby("kind", sort=False):
        seen = duration_text(rows["seen_s"].sum())
        if kind == POSSIBLE_AF:
            why = "of an irregular optical pulse" if optical.all() else "with too little evidence to call AF"
            parts.append(f"{count_text(len(rows), 'episode')} ({seen}) {why}")
        elif kind == SET_ASIDE:
            parts.append(f"{seen} that the detector called AF and the rules set aside")
        elif kind == ADDED:
            parts.append(f"{seen} that only a rule made AF, and the detector did not")
        else:
            parts.append(f"{seen} in which a reader saw AF, outside any episode of {EPISODE_FROM_S} s")
    found = f"Possible AF: {list_text(list(dict.fromkeys(parts)))}.{_cause_text(calls, ' Most of it looks like {}.')}"
    return f"{found} {_PULSE_IS_NO_ECG}" if optical.any() else found


def _cause_text(calls: pd.DataFrame, template: str) -> str:
    """The mimic that explains half of some calls' time, if one does."""
    by_cause = calls.groupby("cause")["seen_s"].sum().drop("", errors="ignore")
    if by_cause.empty or by_cause.max() <= calls["seen_s"].sum() / 2:
        return ""
    return template.format(CAUSE_WORDS[by_cause.idxmax()])


def _other_recordings(study: Study) -> list[str]:
    """A person's dated and undated recordings are summarised apart, and a clear one must not hide AF in the other."""
    if study.subject_verdict == study.verdict or study.subject_verdict not in (AF, POSSIBLE_AF):
        return []
    which = "undated" if study.clock.start else "dated"
    return [f"This person's {which} recordings show {study.subject_verdict}."]


def _coverage(study: Study, days: pd.DataFrame) -> list[str]:
    recorded, worn, analysed, readable = (time.total for time in study.coverage)
    lines = []
    if analysed:
        lines.append(f"{percent_text(readable / recorded, 0)} of the {duration_text(recorded)} recorded could be read.")
    if recorded - worn >= 1:
        lines.append(f"The device was off the body for {duration_text(recorded - worn)}.")
    if analysed and recorded - analysed >= 1:
        lines.append(f"The detector did not run on {duration_text(recorded - analysed)}.")
    analysed_days = days["not_analysed_s"] <= days["recorded_s"] / 2
    poor = [day_text(day) for day in days.loc[analysed_days & (days["analysable_s"] < days["recorded_s"] / 2), "date"]]
    if poor and (len(days) > 1 or study.verdict != MOSTLY_UNREADABLE):
        which = list_text(poor) if len(poor) <= _MOST_DAYS_NAMED else count_text(len(poor), "day")
        lines.append(f"{which} {'was' if len(poor) == 1 else 'were'} mostly unreadable, so AF may have been missed.")
    return lines


def _left_out(study: Study) -> list[str]:
    lines, calls, time = [], study.calls, study.time
    if study.verdict == AF and len(time[POSSIBLE_AF]):
        weaker = count_text(int((calls["kind"] == POSSIBLE_AF).sum()), "weaker episode")
        lines.append(f"The figures include {weaker} of possible AF ({duration_text(time[POSSIBLE_AF].total)}).")
    apart = []
    if len(brief := calls[calls["kind"] == BRIEF]):
        apart.append(f"{count_text(len(brief), 'brief run')} under {EPISODE_FROM_S} s")
    if len(unlikely := calls[calls["kind"] == UNLIKELY]):
        mimic = _cause_text(unlikely, "mostly like {}") or "like several of its mimics"
        apart.append(f"{duration_text(time[UNLIKELY].total)} of AF calls that look {mimic}")
    for kind, words in ((SET_ASIDE, "set aside"), (ADDED, "added")):
        if len(time[kind]):
            apart.append(f"{duration_text(time[kind].total)} that the rules {words}")
    if len(time[SEEN]) and study.verdict == AF:
        apart.append(f"{duration_text(time[SEEN].total)} in which only a reader saw AF")
    if apart:
        lines.append(f"Not counted as AF: {list_text(apart)}.")
    return lines


def _reviews(study: Study) -> list[str]:
    if study.reviews.empty:
        return ["No reader has reviewed this."] if (study.calls["verdict"] != "").any() else []
    outcomes = {"confirmed": "confirmed", "rejected": "rejected", "disputed": "on which readers disagree"}
    parts = [
        f"{duration_text(rows['seen_s'].sum())} of calls {words}"
        for review, words in outcomes.items()
        if len(rows := study.calls[study.calls["review"] == review])
    ]
    if strips := len(study.reviews[~study.reviews["whole"]].drop_duplicates(["t0", "t1"])):
        parts.append(f"{count_text(strips, 'strip')} labelled")
    readers = list_text(list(study.reviews["reader"].unique()))
    lines = [f"Reviewed by {readers}: {list_text(parts) or 'nothing that is called AF here'}."]
    if len(study.time[REJECTED]):
        lines.append("What was rejected is left out of the figures.")
    return lines


def _method(study: Study) -> list[str]:
    methods = [
        f"the {detector_text(name)} from {_READS[name]}" if name in _READS else f"the detector {name}"
        for name in study.detectors
    ]
    if not methods:
        return []
    lines = [f"Judged by {list_text(methods)}{', recording by recording' if len(methods) > 1 else ''}."]
    found = study.calls[study.calls["verdict"] != ""].reset_index(drop=True)
    places = study.places(found["t0"].to_numpy())
    # A reader who confirms a call has seen its ECG only if there is one.
    seen_on_ecg = places["has_ecg"] & (found["review"] == "confirmed")
    by_intervals = places["detector"].isin(BY_INTERVALS) & ~seen_on_ecg
    if (by_intervals & (places["sensor"] != PULSE_SENSOR)).any():
        lines.append("Intervals alone cannot prove AF: an ECG must confirm it.")
    if (by_intervals & ~places["has_ecg"] & (places["sensor"] == "")).any():
        lines.append(
            "The files do not say what measured these intervals, and a wrist sensor can look like this in a regular"
            " rhythm. If it was one, analyse them again with --kind pulse."
        )
    if (places["sensor"] == PULSE_SENSOR).any() and study.verdict == AF:
        lines.append(f"Some of what was found is from an optical pulse. {_PULSE_IS_NO_ECG}")
    return lines
