"""Which windows a rule's conditions hold in, how much of the readable time that covers, and the conditions in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ratio
from afscope.core.clock import DAY_S
from afscope.core.vocabulary import shown
from afscope.rules.schema import Conditions, Range, Rule, RuleSet, SecondOpinion
from afscope.rules.second_opinion import ask
from afscope.workspace.change_window import ChangeWindow
from afscope.workspace.cohort import Cohort
from afscope.workspace.columns import LOOKS_LIKE, PREMATURE_SHARE, RESERVED
from afscope.workspace.track import Track

# The conditions that take bounds, each with its name in a sentence and its unit.
_RANGES = {
    "stress": ("stress", ""),
    "movement_g": ("movement", " g"),
    "motion_share": ("the moving share of the window", ""),
    "quality": ("signal quality", ""),
    "p_wave_share": ("the share of beats with a P wave", ""),
    "heart_rate_bpm": ("heart rate", " bpm"),
    "premature_share": ("the estimated share of premature beats", ""),
    "since_heavy_meal_min": ("the time since a heavy meal", " min"),
    "since_symptom_min": ("the time since a symptom", " min"),
    "since_fall_min": ("the time since a fall", " min"),
}
# A night or a bout of exercise is rightly all one context. More than this is a mix of several.
SHORTEST_DAY_S = 12 * 3600


class _Bound(NamedTuple):
    test: np.ufunc
    words: str


_BOUNDS = {
    "min": _Bound(np.greater_equal, "at least"),
    "above": _Bound(np.greater, "above"),
    "max": _Bound(np.less_equal, "at most"),
    "below": _Bound(np.less, "below"),
}


def fires(when: Conditions, cohort: Cohort, track: Track) -> Array:
    """Whether all conditions hold, for each piece of a detector's track."""
    marked = holds(when, cohort)[track.window]
    return marked & opinion_holds(when.second_opinion, cohort, track) if when.second_opinion else marked


def opinion_holds(wanted: SecondOpinion, cohort: Cohort, track: Track) -> Array:
    """Whether the second detector's opinion is within the bounds, for each piece of the first one's track."""
    opinions = ask(cohort, track, wanted.detector)
    within = _within(opinions.score, wanted)
    if wanted.if_unreadable == "pass":
        return np.asarray(within & opinions.readable)
    return np.asarray(opinions.asked & (within | np.isnan(opinions.score)))


def holds(when: Conditions, cohort: Cohort) -> Array:
    """Whether all conditions but a second opinion hold, for each window."""
    windows = cohort.windows
    marked = np.ones(len(windows), dtype=bool)
    for column, words in (("activity", when.activity), ("posture", when.posture)):
        if words is not None:
            # Lying on the left is lying on a side.
            marked &= _among(windows[column], (*words, "left", "right") if "side" in words else words)
    for column in _RANGES:
        if bounds := getattr(when, column):
            marked &= _within(_measure(column, cohort), bounds)
    if when.looks_like is not None:
        marked &= _among(windows[LOOKS_LIKE], when.looks_like)
    if when.asleep is not None:
        marked &= windows["asleep"].to_numpy() == when.asleep
    if when.time_of_day:
        marked &= _between(windows["hour"].to_numpy(), *when.time_of_day)
    if when.change is not None:
        marked &= cohort.near(when.change, ChangeWindow(before_s=when.change_ahead_s, after_s=when.change_within_s))
    for name, wanted in when.own.items():
        marked &= _own_holds(name, wanted, cohort)
    return marked


def own_columns_named(name: str, own_columns: Sequence[str]) -> list[str]:
    """The user's columns that a rule means by a name, in any letter case. Two tables may each spell it their way."""
    return [column for column in own_columns if _spelling(column) == _spelling(name)]


def covered_s(contexts: Sequence[Conditions], cohort: Cohort, track: Track) -> Array:
    """Each window's readable seconds if any of some contexts holds in it, and else 0."""
    return np.asarray(track.window_analysable_s * np.any([holds(when, cohort) for when in contexts], axis=0))


def coverage(contexts: Sequence[Conditions], cohort: Cohort, track: Track) -> float | None:
    """Those seconds as a share of the readable time, or None if nothing was readable."""
    return ratio(covered_s(contexts, cohort, track).sum(), track.window_analysable_s.sum())


def daily_coverage(contexts: Sequence[Conditions], cohort: Cohort, track: Track) -> Array:
    """That share for each 24 h from a recording's start that holds `SHORTEST_DAY_S` of readable time."""
    days = np.flatnonzero(cohort.windows["start_s"].to_numpy() % DAY_S == 0)
    readable_s = np.add.reduceat(track.window_analysable_s, days)
    long_enough = readable_s >= SHORTEST_DAY_S
    return np.asarray(np.add.reduceat(covered_s(contexts, cohort, track), days)[long_enough] / readable_s[long_enough])


def describe_rule(rule: Rule) -> str:
    """A rule as a sentence."""
    direction = "Raise" if rule.shift > 0 else "Lower"
    threshold = "the threshold for starting an episode" if rule.onset_only else "the threshold"
    action = {
        "veto": "Call no AF",
        "hold": "Let no episode start",
        "shift": f"{direction} {threshold} by {abs(rule.shift):g}",
    }[rule.action]
    sentence = f"{action} {' and '.join(_phrases(rule.when)) or 'at any time'}."
    if opinion := rule.when.second_opinion:
        outcome = "is left alone" if opinion.if_unreadable == "pass" else "counts too"
        sentence += f" A call that it cannot read {outcome}."
    return sentence


def describe_rules(rules: RuleSet) -> list[str]:
    """The rules that are switched on, and the episode shaping, as sentences."""
    sentences, shaping = [describe_rule(rule) for rule in rules.rules if rule.enabled], rules.episodes
    if shaping.k_of_n:
        sentences.append("AF needs {} of {} windows in a row.".format(*shaping.k_of_n))
    if shaping.bridge_gap_s:
        sentences.append(f"Gaps of up to {shaping.bridge_gap_s:g} s are bridged.")
    if shaping.min_duration_s:
        sentences.append(f"Episodes must last {shaping.min_duration_s:g} s.")
    return sentences


def _measure(condition: str, cohort: Cohort) -> pd.Series | Array:
    if condition == "since_fall_min":
        return cohort.since("fall") / 60
    return cohort.windows[PREMATURE_SHARE if condition == "premature_share" else condition]


def _between(hours: Array, first: str, last: str) -> Array:
    """Whether each hour of the day is from one time such as "22:00" up to another, over midnight if need be."""
    first_hour, last_hour = _hour(first), _hour(last)
    if first_hour < last_hour:
        return np.asarray((hours >= first_hour) & (hours < last_hour))
    return np.asarray((hours >= first_hour) | (hours < last_hour))


def _hour(time: str) -> np.float32:
    """Rounded as the windows' hours are, so that a window which starts on the minute is equal to it."""
    hours, minutes = time.split(":")
    return np.float32(int(hours) + int(minutes) / 60)


def _spelling(column: str) -> str:
    folded = column.casefold()
    # A table's "quality" is stored as "own_quality", while its "Quality" keeps its name.
    unprefixed = folded.removeprefix("own_")
    return unprefixed if unprefixed in RESERVED else folded


def _own_holds(name: str, wanted: Range | tuple[str, ...], cohort: Cohort) -> Array:
    marked = np.zeros(len(cohort.windows), dtype=bool)
    for column in cohort.windows.columns.intersection(own_columns_named(name, cohort.own_columns)):
        values = cohort.windows[column]
        marked |= _within(values, wanted) if isinstance(wanted, Range) else _among(values, wanted)
    return marked


def _among(values: pd.Series, words: tuple[str, ...]) -> Array:
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return np.asarray(values.isin(pd.to_numeric(list(words), errors="coerce")) & values.notna())
    wanted = values.cat.categories.str.casefold().isin([word.casefold() for word in words])
    # A missing value's code is -1, which picks the False at the end.
    return np.asarray(np.append(wanted, False)[values.cat.codes])


def _within(values: pd.Series | Array, bounds: Range) -> Array:
    numbers = np.asarray(pd.to_numeric(values, errors="coerce"))
    marked = np.isfinite(numbers)
    for name, bound in bounds.bounds.items():
        marked &= _BOUNDS[name].test(numbers, bound)
    return np.asarray(marked)


def _bounds_text(bounds: Range, unit: str = "") -> str:
    if bounds.min is not None and bounds.min == bounds.max:
        return f"{bounds.min:g}{unit}"
    return " and ".join(f"{_BOUNDS[key].words} {value:g}{unit}" for key, value in bounds.bounds.items())


def _either(words: tuple[str, ...]) -> str:
    return " or ".join(shown(word).lower() for word in words)


def _phrases(when: Conditions) -> list[str]:
    phrases = [f"when {name} is {_either(words)}" for name in ("activity", "posture") if (words := getattr(when, name))]
    phrases += [
        f"when {name} is {_bounds_text(bounds, unit)}"
        for column, (name, unit) in _RANGES.items()
        if (bounds := getattr(when, column))
    ]
    if when.looks_like:
        phrases.append(f"when the beats look like {_either(when.looks_like)}")
    if when.asleep is not None:
        phrases.append("while asleep" if when.asleep else "while awake")
    if when.time_of_day:
        phrases.append("from {} to {}".format(*when.time_of_day))
    if when.change:
        ahead = f"from {when.change_ahead_s:g} s before " if when.change_ahead_s else ""
        phrases.append(f"{ahead}until {when.change_within_s:g} s after any {_either(when.change)}")
    for column, wanted in when.own.items():
        phrases.append(f"when {column} is {_bounds_text(wanted) if isinstance(wanted, Range) else ' or '.join(wanted)}")
    if opinion := when.second_opinion:
        whose = opinion.detector or "a second detector"
        phrases.append(f"when the highest score of {whose} in the call is {_bounds_text(opinion)}")
    return phrases
