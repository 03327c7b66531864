"""The strips that a clinician should see, and the spells to go through, best first."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.clinical.course import ADDED, BRIEF, KINDS, SET_ASIDE, Course
from afscope.clinical.sentences import CAUSE_WORDS
from afscope.clinical.study import Study
from afscope.clinical.verdicts import AF, POSSIBLE_AF
from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text
from afscope.core.tolerances import SAME_TIME_S, STUDY_TIME_DECIMALS

_MOST_POSSIBLE_STRIPS = 3
# An onset is shown only after this much rhythm that was seen, and was not AF.
_SEEN_BEFORE_ONSET_S = 20


class Moment(NamedTuple):
    """A strip worth showing."""

    title: str
    recording: str
    time_s: float
    length_s: float = WINDOW_S


def ranked_spells(course: Course, study: Study) -> pd.DataFrame:
    """The study's spells with the `rule` behind each: AF first, then what else deserves a look, by evidence."""
    spells, windows = study.spells, study.windows.sort_values("time")
    # A spell's evidence is the sum of its windows' scores, in which those that look like AF count twice.
    weighed = np.where(windows["like_af"], 2 * windows["score"], windows["score"])
    so_far = np.append(0, np.cumsum(np.nan_to_num(weighed)))
    firsts, lasts = (np.searchsorted(windows["time"], spells[edge] - WINDOW_S / 2) for edge in ("t0", "t1"))
    # Lower keys come first.
    keys = pd.DataFrame(
        {
            "verdict": spells["verdict"].map({AF: 0, POSSIBLE_AF: 1, "": 2}),
            "kind": spells["kind"].map(KINDS.index).where(spells["verdict"] == "", 0),
            "evidence": -(so_far[lasts] - so_far[firsts]),
            "length": -spells["seen_s"],
        }
    )
    rules = np.where(spells["kind"].isin([SET_ASIDE, ADDED]), _rules_at(course, study, spells["t0"].to_numpy()), "")
    return spells.assign(rule=rules).loc[keys.sort_values(list(keys)).index]


def spell_rows(study: Study, ranked: pd.DataFrame) -> pd.DataFrame:
    """Spells in time order, as users take them away. One that spans files stands under the recording it starts in."""
    spells = ranked.sort_values("t0", ignore_index=True)
    places = study.places(spells["t0"].to_numpy()).assign(subject=study.subject)
    spells["length_s"] = np.round(spells["t1"] - spells["t0"], STUDY_TIME_DECIMALS)
    facts = spells[["length_s", "seen_s", "kind", "verdict", "cause", "rule", "review"]]
    return pd.concat([places[["subject", "recording", "start_s"]], facts, places["detector"]], axis=1)


def best_strip(study: Study, t0: float, t1: float) -> float:
    """Where a spell's most telling strip starts: clean, like AF, and amid the highest scores."""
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
        for number, spell in enumerate(possible.itertuples(), 1):
            cause = f", likely {CAUSE_WORDS[spell.cause]}" if spell.cause else ""
            title = f"Possible AF {number}, {duration_text(spell.t1 - spell.t0)}{cause}"
            times[title] = best_strip(study, spell.t0, spell.t1)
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


def _rules_at(course: Course, study: Study, times: Array) -> Array:
    places, decision = study.places(times), course.decision
    offsets = places["recording"].map(course.cohort.recordings.set_index("recording")["offset_s"])
    moments = offsets.to_numpy(dtype=float) + places["start_s"].to_numpy()
    pieces = np.searchsorted(decision.track.t0, moments + SAME_TIME_S, "right") - 1
    # Where nothing changed the call, the reason is -1, which picks the empty name.
    return np.asarray(np.array([*decision.reasons, ""])[decision.changed_by[pieces]])
