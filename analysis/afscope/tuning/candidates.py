"""The rules that the tuner may choose from. Each can be read at a glance."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from afscope.core.causes import MIMICS
from afscope.core.vocabulary import ACTIVITIES, CHANGES, POSTURES, shown
from afscope.findings.factors import MOVEMENT_FROM_G
from afscope.rules.schema import Conditions, Rule
from afscope.workspace.change_window import ChangeWindow
from afscope.workspace.cohort import Cohort

MIN_DURATIONS_S = (20, 30, 40, 60, 90)
# In log-odds. A shift without conditions acts on all the time, so it also gets a finer step.
_SHIFTS = (0.5, 1.0, 2.0, 4.0)
_SHIFTS_EVERYWHERE = (0.25, *_SHIFTS)
_ONSET_SHIFT = 2
_CHANGE_WINDOWS = (
    ChangeWindow(before_s=10, after_s=60),
    ChangeWindow(before_s=10, after_s=30),
    ChangeWindow(before_s=30, after_s=60),
)
_TIMES_OF_DAY = {
    "at night": ("22:00", "06:00"),
    "in the morning": ("06:00", "12:00"),
    "in the afternoon": ("12:00", "18:00"),
    "in the evening": ("18:00", "22:00"),
}
_SLOW_BELOW_BPM = (50, 60)
_FAST_FROM_BPM = (100, 120, 150)
_PREMATURE_FROM = (0.05, 0.1, 0.2)
_SECOND_SCORE_BELOW = (0.1, 0.3, 0.5)
_MOST_OWN_VALUES = 12
# A rule's name may have 200 characters, and the user's columns and values any number.
_LONGEST_PHRASE = 150
_LONGEST_COLUMN = 100


def candidate_rules(cohort: Cohort, graded: bool, seconds: Sequence[str] = ()) -> Iterator[list[Rule]]:
    """For each set of conditions, the actions that might be taken under them. The last group has none.

    Args:
        cohort: Gives the user's own columns and their values.
        graded: Whether the detector gives scores, without which a shift does nothing.
        seconds: The detectors that may be asked for a second opinion.
    """
    for name in seconds:
        yield from ([rule] for rule in _second_opinions(name))
    for phrase, when in _contexts(cohort):
        conditions = Conditions.model_validate(when)
        rules = [Rule(name=f"Hold onsets {phrase}", action="hold", when=conditions)]
        if graded:
            rules += [
                Rule(name=f"Stricter {phrase}", action="shift", shift=shift, when=conditions) for shift in _SHIFTS
            ]
            name = f"Stricter onsets {phrase}"
            rules.append(Rule(name=name, action="shift", shift=_ONSET_SHIFT, onset_only=True, when=conditions))
        yield [*rules, Rule(name=f"Veto {phrase}", action="veto", when=conditions)]
    if graded:
        yield [Rule(name="Stricter everywhere", action="shift", shift=shift) for shift in _SHIFTS_EVERYWHERE]


def _second_opinions(detector: str) -> Iterator[Rule]:
    places: dict[str, dict[str, Any]] = {
        "": {},
        " while moving": {"activity": ("walking", "running", "cycling", "other")},
        " in moderate movement or more": {"movement_g": {"min": MOVEMENT_FROM_G["moderate"]}},
    }
    for phrase, when in places.items():
        for below in _SECOND_SCORE_BELOW:
            conditions = Conditions.model_validate(when | {"second_opinion": {"detector": detector, "below": below}})
            yield Rule(name=f"Ask {detector[:_LONGEST_COLUMN]} to agree{phrase}", action="veto", when=conditions)


def _contexts(cohort: Cohort) -> Iterator[tuple[str, dict[str, Any]]]:
    kinds = {"any context change": CHANGES} | {f"each {shown(change).lower()}": (change,) for change in CHANGES}
    for phrase, changes in kinds.items():
        for within in _CHANGE_WINDOWS:
            when = {"change": changes, "change_within_s": within.after_s, "change_ahead_s": within.before_s}
            yield f"around {phrase}", when
    for column, words in (("activity", ACTIVITIES), ("posture", POSTURES)):
        for word in words:
            if word != "unknown":
                yield f"when {column} is {shown(word).lower()}", {column: word}
    yield "in moderate movement or more", {"movement_g": {"min": MOVEMENT_FROM_G["moderate"]}}
    yield "in vigorous movement", {"movement_g": {"min": MOVEMENT_FROM_G["vigorous"]}}
    yield "under low stress", {"stress": {"max": 2}}
    yield "under high stress", {"stress": {"min": 4}}
    yield "in sleep", {"asleep": True}
    yield "in poor signal", {"quality": {"below": 0.85}}
    yield "where P waves are seen", {"p_wave_share": {"above": 0.5}}
    yield from _beat_contexts()
    yield from ((phrase, {"time_of_day": span}) for phrase, span in _TIMES_OF_DAY.items())
    for column in cohort.windows.columns.intersection(cohort.own_columns):
        yield from _own_contexts(column, cohort.windows[column].dropna())


def _own_contexts(column: str, values: pd.Series) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each value of one of the user's columns; or, of a number with many, its lowest and its highest third."""
    if values.nunique() <= _MOST_OWN_VALUES:
        for value in sorted(values.unique().tolist()):
            yield f"when {column} is {value}"[:_LONGEST_PHRASE], {"own": {column: value}}
    elif pd.api.types.is_numeric_dtype(values):
        low, high = (float(f"{values.quantile(share):.3g}") for share in (1 / 3, 2 / 3))
        yield f"when {column[:_LONGEST_COLUMN]} is low", {"own": {column: {"max": low}}}
        yield f"when {column[:_LONGEST_COLUMN]} is high", {"own": {column: {"min": high}}}


def _beat_contexts() -> Iterator[tuple[str, dict[str, Any]]]:
    for rate in _SLOW_BELOW_BPM:
        yield f"below {rate} bpm", {"heart_rate_bpm": {"below": rate}}
    for rate in _FAST_FROM_BPM:
        yield f"from {rate} bpm", {"heart_rate_bpm": {"min": rate}}
    for share in _PREMATURE_FROM:
        yield f"from {100 * share:g} % premature beats", {"premature_share": {"min": share}}
    for mimic in MIMICS:
        yield f"where the beats look like {shown(mimic).lower()}", {"looks_like": mimic}
    yield "where the beats look like any mimic of AF", {"looks_like": MIMICS}
