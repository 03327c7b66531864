"""Which windows a rule's conditions hold in, and those conditions in words."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.vocabulary import shown
from afscope.rules.model import Conditions, Range, Rule, RuleSet
from afscope.workspace.cohort import Cohort

_RANGES = {
    "stress": ("stress", ""),
    "movement_g": ("movement", " g"),
    "motion_share": ("the moving share of the window", ""),
    "quality": ("signal quality", ""),
    "p_wave_share": ("the share of beats with a P wave", ""),
    "since_heavy_meal_min": ("the time since a heavy meal", " min"),
    "since_symptom_min": ("the time since a symptom", " min"),
    "since_fall_min": ("the time since a fall", " min"),
}
_BOUNDS = {
    "min": (np.greater_equal, "at least"),
    "above": (np.greater, "above"),
    "max": (np.less_equal, "at most"),
    "below": (np.less, "below"),
}


def holds(when: Conditions, cohort: Cohort) -> Array:
    """Whether all conditions hold, for each window."""
    windows = cohort.windows
    marked = np.ones(len(windows), dtype=bool)
    for column, words in (("activity", when.activity), ("posture", when.posture)):
        if words is not None:
            # Lying on the left is lying on a side.
            marked &= _among(windows[column], (*words, "left", "right") if "side" in words else words)
    for column in _RANGES:
        if bounds := getattr(when, column):
            marked &= _within(cohort.since("fall") / 60 if column == "since_fall_min" else windows[column], bounds)
    if when.asleep is not None:
        marked &= windows["asleep"].to_numpy() == when.asleep
    if when.time_of_day:
        first, last = (np.float32(int(time[:-3]) + int(time[-2:]) / 60) for time in when.time_of_day)
        after, before = windows["hour"].to_numpy() >= first, windows["hour"].to_numpy() < last
        marked &= after & before if first < last else after | before
    if when.change is not None:
        near = [cohort.near(change, when.change_within_s, when.change_ahead_s) for change in when.change]
        marked &= np.any(near, axis=0)
    for column, wanted in when.own.items():
        if column not in cohort.own_columns or column not in windows:
            return np.zeros(len(windows), dtype=bool)
        marked &= _within(windows[column], wanted) if isinstance(wanted, Range) else _among(windows[column], wanted)
    return marked


def describe_rule(rule: Rule) -> str:
    """A rule as a sentence."""
    direction = "Raise" if rule.shift > 0 else "Lower"
    action = {
        "veto": "Call no AF",
        "hold": "Let no episode start",
        "shift": f"{direction} the threshold{' for starting an episode' * rule.onset_only} by {abs(rule.shift):g}",
    }[rule.action]
    return f"{action} {' and '.join(_phrases(rule.when)) or 'at any time'}."


def describe_rules(rules: RuleSet) -> list[str]:
    """The rules that are switched on, and the episode shaping, as sentences."""
    sentences, shaping = [describe_rule(rule) for rule in rules.rules if rule.enabled], rules.episodes
    sentences += ["AF needs {} of {} windows in a row.".format(*shaping.k_of_n)] if shaping.k_of_n else []
    sentences += [f"Gaps of up to {shaping.bridge_gap_s:g} s are bridged."] * bool(shaping.bridge_gap_s)
    return sentences + [f"Episodes must last {shaping.min_duration_s:g} s."] * bool(shaping.min_duration_s)


def _among(values: pd.Series, words: tuple[str, ...]) -> Array:
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return np.asarray(values.isin(pd.to_numeric(list(words), errors="coerce")) & values.notna())
    wanted = values.cat.categories.str.casefold().isin([word.casefold() for word in words])
    return np.asarray(np.append(wanted, False)[values.cat.codes])


def _within(values: pd.Series | Array, bounds: Range) -> Array:
    numbers = np.asarray(pd.to_numeric(values, errors="coerce"))
    marked = np.isfinite(numbers)
    for name, bound in bounds.model_dump(exclude_none=True).items():
        marked &= _BOUNDS[name][0](numbers, bound)
    return np.asarray(marked)


def _bounds_text(bounds: Range, unit: str = "") -> str:
    if bounds.min is not None and bounds.min == bounds.max:
        return f"{bounds.min:g}{unit}"
    return " and ".join(
        f"{_BOUNDS[key][1]} {value:g}{unit}" for key, value in bounds.model_dump(exclude_none=True).items()
    )


def _either(words: tuple[str, ...]) -> str:
    return " or ".join(shown(word).lower() for word in words)


def _phrases(when: Conditions) -> list[str]:
    phrases = [f"when {name} is {_either(words)}" for name in ("activity", "posture") if (words := getattr(when, name))]
    phrases += [
        f"when {name} is {_bounds_text(bounds, unit)}"
        for column, (name, unit) in _RANGES.items()
        if (bounds := getattr(when, column))
    ]
    if when.asleep is not None:
        phrases.append("while asleep" if when.asleep else "while awake")
    if when.time_of_day:
        phrases.append("from {} to {}".format(*when.time_of_day))
    if when.change:
        ahead = f"from {when.change_ahead_s:g} s before " if when.change_ahead_s else ""
        phrases.append(f"{ahead}until {when.change_within_s:g} s after any {_either(when.change)}")
    for column, wanted in when.own.items():
        phrases.append(f"when {column} is {_bounds_text(wanted) if isinstance(wanted, Range) else ' or '.join(wanted)}")
    return phrases
