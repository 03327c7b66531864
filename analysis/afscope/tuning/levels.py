"""The levels of context that a cohort has, and a detector's errors in each, before and after rules."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ratio
from afscope.core.intervals import Intervals
from afscope.core.vocabulary import shown
from afscope.findings.factors import Edges
from afscope.rules.conditions import holds
from afscope.rules.editing import BEAT_LEVELS, DAILY_LEVELS, EVERYWHERE, Level
from afscope.rules.model import Conditions
from afscope.tuning.controls import Baseline
from afscope.workspace.cohort import Cohort
from afscope.workspace.pieces import starts_within

# A column of the user's may hold a different word in every row.
MOST_OWN_LEVELS = 12


class Rates(NamedTuple):
    """Shares from 0 to 1, or None where there is no such time.

    Attributes:
        called: Of the readable time, what is called AF.
        false_positive_rate: The same of the readable time without AF.
        sensitivity: The same of labelled AF, readable or not.
    """

    called: float | None
    false_positive_rate: float | None
    sensitivity: float | None


class LevelRates:
    """A detector's `Rates` in each level. The cohort is gone through once, and after that only what rules change.

    Attributes:
        levels: Everywhere; activity, posture and stress; the user's own columns; and what the beats look like.
        shares: Each level's share of the readable time.
        occurs: Whether each level has any time of its own.
        before: Each level's rates with no rules.
    """

    def __init__(self, cohort: Cohort, baseline: Baseline, edges: Edges) -> None:
        self._baseline = baseline
        self.levels = [EVERYWHERE, *DAILY_LEVELS, *_own_levels(cohort, edges), *BEAT_LEVELS]
        self._times = [cohort.time_of(holds(level.when, cohort)) for level in self.levels]
        self._whole_s = self._seconds(slice(None))
        self._called_s = self._seconds(baseline.track.called)
        self.shares = [ratio(seconds[0], self._whole_s[0, 0]) for seconds in self._whole_s]
        # "On a side" takes in left and right, and adds nothing where the side is always known.
        unsided = bool((cohort.windows["posture"] == "side").any())
        self.occurs = [
            bool(len(time)) and (level.when.posture != ("side",) or unsided)
            for level, time in zip(self.levels, self._times, strict=True)
        ]
        self.before = self._rates(self._called_s)

    def after(self, af: Array) -> list[Rates]:
        """Each level's rates, when `af` marks the pieces that are called."""
        called = self._baseline.track.called
        added, set_aside = np.flatnonzero(af & ~called), np.flatnonzero(called & ~af)
        return self._rates(self._called_s + self._seconds(added) - self._seconds(set_aside))

    def _seconds(self, pieces: Any) -> Array:
        """What some pieces hold of the time behind each of the `Rates`, with a row for each level."""
        baseline, track = self._baseline, self._baseline.track
        t0, readable = track.t0[pieces], track.analysable[pieces]
        kinds = ((track.t1[pieces] - t0) * readable, baseline.non_af_s[pieces] * readable, baseline.af_s[pieces])
        return np.array([_sums_within(time, t0, kinds) for time in self._times])

    def _rates(self, called_s: Array) -> list[Rates]:
        parts, wholes = called_s.round(3), self._whole_s.round(3)
        return [Rates(*map(ratio, part, whole)) for part, whole in zip(parts, wholes, strict=True)]


def _sums_within(time: Intervals, t0: Array, kinds: tuple[Array, ...]) -> list[float]:
    inside = starts_within(time, t0)
    return [seconds.sum(where=inside) for seconds in kinds]


def _own_levels(cohort: Cohort, edges: Edges) -> list[Level]:
    levels = []
    for column in cohort.windows.columns.intersection(cohort.own_columns):
        wanted = _ranges(edges[column]) if column in edges else _commonest(cohort.windows[column])
        for name, value in wanted.items():
            levels.append(Level(f"{shown(column)} (yours)", name, Conditions.model_validate({"own": {column: value}})))
    return levels


def _ranges(lowest: Any) -> dict[str, Any]:
    """Bounds for each level of a number, from the lowest value of each."""
    spans = pairwise([*lowest.values(), np.inf])
    return {
        name: {bound: value for bound, value in (("min", low), ("below", high)) if np.isfinite(value)}
        for name, (low, high) in zip(lowest, spans, strict=True)
    }


def _commonest(values: pd.Series) -> dict[str, Any]:
    counts = values.value_counts()
    kept = sorted(counts.index[counts > 0][:MOST_OWN_LEVELS])
    if pd.api.types.is_numeric_dtype(values):
        return {f"{value:g}": float(value) for value in kept}
    # Rules take no notice of letter case.
    spellings = {str(word).casefold(): str(word) for word in kept}
    return {word: word for word in spellings.values()}
