"""The strips that a clinician should see: an episode's onset, its best ten seconds, and the usual rhythm."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.clinical.sentences import CAUSE_WORDS
from afscope.clinical.study import Study
from afscope.clinical.verdicts import AF, BRIEF, POSSIBLE_AF, SET_ASIDE
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text
from afscope.core.tolerances import SAME_TIME_S

_MOST_POSSIBLE_STRIPS = 3
# An onset is shown only after this much rhythm that was seen, and was not AF.
_SEEN_BEFORE_ONSET_S = 20


class Moment(NamedTuple):
    """A strip worth showing."""

    title: str
    recording: str
    time_s: float
    length_s: float = WINDOW_S


def best_strip(study: Study, t0: float, t1: float) -> float:
    """Where a call's most telling strip starts: clean, like AF, and amid the highest scores."""
    windows = study.windows
    inside = windows[
        (windows["time"] >= t0 - SAME_TIME_S)
        & (windows["time"] + WINDOW_S <= t1 + SAME_TIME_S)
        & windows["score"].notna()
    ]
    if inside.empty:
        return t0
    around = inside["score"].rolling(3, center=True).mean().fillna(inside["score"] / 2)
    best_last = inside.assign(around=around).sort_values(["clean", "like_af", "around"])
    return float(best_last["time"].iloc[-1])


def representative_moments(study: Study, ranked: pd.DataFrame) -> list[Moment]:
    """For AF, the main episode's onset and best strip, and the fastest AF. For possible AF, the best strips."""
    times: dict[str, float] = {}
    clean = study.windows[study.windows["clean"]].dropna(subset="heart_rate_bpm")
    if study.verdict == AF:
        sure = ranked[ranked["verdict"] == AF]
        longest = sure.loc[(sure["t1"] - sure["t0"]).idxmax()]
        if _onset_was_seen(study, longest["t0"]):
            on_the_grid = np.isclose(study.windows["time"], longest["t0"], rtol=0, atol=SAME_TIME_S).any()
            title = "Onset of the longest episode, to about 10 s" if on_the_grid else "Onset of the longest episode"
            times[title] = round(longest["t0"]) - WINDOW_S / 2
        times["Within the longest episode"] = best_strip(study, longest["t0"], longest["t1"])
        times |= _fastest_af(clean[clean["in_af"]])
    else:
        possible = ranked[ranked["verdict"] == POSSIBLE_AF].head(_MOST_POSSIBLE_STRIPS)
        for number, call in enumerate(possible.itertuples(), 1):
            cause = f", likely {CAUSE_WORDS[call.cause]}" if call.cause else ""
            title = f"Possible AF {number}, {duration_text(call.t1 - call.t0)}{cause}"
            times[title] = best_strip(study, call.t0, call.t1)
    if len(rest := clean[clean["out_of_af"]]):
        typical = (rest["heart_rate_bpm"] - rest["heart_rate_bpm"].median()).abs().idxmin()
        times["Typical rhythm out of AF" if study.verdict == AF else "Typical rhythm"] = rest.loc[typical, "time"]
    return [Moment(f"{title} ({study.time_text(time)})", *study.locate(time)) for title, time in times.items()]


def _fastest_af(windows: pd.DataFrame) -> dict[str, float]:
    if windows.empty:
        return {}
    fastest = windows.loc[windows["heart_rate_bpm"].idxmax()]
    return {f"Fastest AF, {fastest['heart_rate_bpm']:.0f} bpm": fastest["time"]}


def _onset_was_seen(study: Study, t0: float) -> bool:
    before, windows = Intervals([t0 - _SEEN_BEFORE_ONSET_S], [t0]), study.windows
    around = windows[(windows["time"] >= t0 - _SEEN_BEFORE_ONSET_S) & (windows["time"] <= t0)]
    unseen = before - (study.coverage.readable - study.time[SET_ASIDE] - study.time[BRIEF])
    # Tables alone have no signal to be clean or not.
    return not len(unseen) and bool(around["clean"].all() or study.windows["heart_rate_bpm"].isna().all())
