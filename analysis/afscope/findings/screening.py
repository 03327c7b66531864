"""The first, quick pass of the search: of thousands of contexts, alone or combined, those that deserve a full test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from afscope.findings.categories import sum_by
from afscope.findings.error_counts import ErrorCounts
from afscope.findings.factors import AWAY
from afscope.findings.rate_ratio import excess_p

# Pairs of a factor and its value.
Conditions = tuple[tuple[str, str], ...]

# A slice needs this share of the time at risk, and so many windows or, where labels are sparse, strips.
_LEAST_TIME_SHARE = 0.002
_LEAST_WINDOWS = 12
_LEAST_STRIPS = 5
# Only the first so many factors are combined, which already makes 560 triples.
_MOST_COMBINED = 16
_REFINES_BELOW_P = 0.002
_MOST_EXAMINED = 60
# What a slice's strength is multiplied by for each further condition, and for each of `_SHADOWS`.
_DISCOUNT = 0.85
# These tend to shadow activity and posture; where they explain the same time no better, the plainer context is named.
_SHADOWS = ("movement_g", "time_of_day", "asleep", "sudden_movement")
_ABSENCES = ((":premature_beats", "none"), (":quality", "good"))


@dataclass(frozen=True)
class Slice:
    """The time in which some conditions hold.

    Attributes:
        conditions: What holds.
        observed_s: The error time in it.
        expected_s: The error time that it would have at each subject's own overall rate.
        total_s: All error time in which its factors are known.
        p: The binomial chance of so much.
    """

    conditions: Conditions
    observed_s: float
    expected_s: float
    total_s: float
    p: float

    @property
    def strength(self) -> float:
        """The binomial log-likelihood ratio, sum(o * log(o / e)) over the slice and the rest, less its discounts."""
        rest_s, rest_expected_s = max(self.total_s - self.observed_s, 0), max(self.total_s - self.expected_s, 1e-9)
        gain = scipy.special.rel_entr(self.observed_s, self.expected_s)
        gain += scipy.special.rel_entr(rest_s, rest_expected_s)
        further = len(self.conditions) - 1
        shadowing = sum(name in _SHADOWS for name, _ in self.conditions)
        return float(gain) * _DISCOUNT ** (further + shadowing)


def screen(counts: ErrorCounts, factors: list[str], most_conditions: int) -> dict[Conditions, Slice]:
    """Every slice of up to `most_conditions` `factors` that has enough time at risk, and is worth naming."""
    least_windows = _LEAST_STRIPS if counts.sparse else _LEAST_WINDOWS
    least_s = max(_LEAST_TIME_SHARE * counts.totals["exposure_s"], counts.strip_s * least_windows)
    mixes, slices = _Mixes(counts.cells, factors), {}
    for depth in range(1, most_conditions + 1):
        for names in combinations(factors if depth == 1 else factors[:_MOST_COMBINED], depth):
            for found in mixes.slices(names, least_s, counts.burst_s):
                slices[found.conditions] = found
    return slices


def most_promising(slices: dict[Conditions, Slice], dispersion_s: float) -> list[Conditions]:
    """The mixes of several contexts that have raised rates, strongest first."""
    raised = [
        found
        for found in slices.values()
        if len(found.conditions) > 1
        and found.observed_s > found.expected_s
        and _refines_parents(found, slices, dispersion_s)
    ]
    return [found.conditions for found in sorted(raised, key=lambda found: -found.strength)[:_MOST_EXAMINED]]


class _Mixes:
    """Each subject's time at risk and error time in each mix of all the factors."""

    def __init__(self, cells: pd.DataFrame, factors: list[str]) -> None:
        # Subjects without errors say nothing about where errors fall.
        erring = cells.groupby("subject", observed=True)["error_s"].transform("sum") > 0
        mixes = sum_by(cells[erring], ["subject", *factors], ["exposure_s", "error_s"])
        self._subjects = mixes["subject"].factorize()[0]
        self._exposure_s, self._error_s = mixes["exposure_s"].to_numpy(), mixes["error_s"].to_numpy()
        self._codes = {name: mixes[name].cat.codes.to_numpy() for name in factors}
        self._values = {name: mixes[name].cat.categories.tolist() for name in factors}

    def slices(self, names: tuple[str, ...], least_s: float, burst_s: float) -> Iterator[Slice]:
        """The slices of these factors' values that have `least_s` at risk."""
        known = np.all([self._codes[name] >= 0 for name in names], axis=0)
        shape = [len(self._values[name]) for name in names]
        count = math.prod(shape)
        slice_numbers = np.ravel_multi_index([self._codes[name][known] for name in names], shape)

        # An entry for each subject's part of each slice.
        parts, part_of_mix = np.unique(self._subjects[known] * count + slice_numbers, return_inverse=True)
        subject, slice_number = np.divmod(parts, count)
        exposure_s = np.bincount(part_of_mix, self._exposure_s[known])
        error_s = np.bincount(part_of_mix, self._error_s[known])
        due_s = np.bincount(subject, error_s)[subject] * exposure_s / np.bincount(subject, exposure_s)[subject]

        at_risk_s = np.bincount(slice_number, exposure_s, count)
        observed_s, expected_s = np.bincount(slice_number, error_s, count), np.bincount(slice_number, due_s, count)
        total_s = error_s.sum()
        p = excess_p(observed_s, expected_s, total_s, burst_s)
        for number in np.flatnonzero(at_risk_s >= least_s):
            codes = np.unravel_index(number, shape)
            conditions = tuple((name, self._values[name][code]) for name, code in zip(names, codes, strict=True))
            if _worth_naming(conditions):
                yield Slice(conditions, observed_s[number], expected_s[number], total_s, p[number])


def _worth_naming(conditions: Conditions) -> bool:
    """That something is absent explains no error."""
    if any(level == AWAY or (name, level) in _ABSENCES for name, level in conditions):
        return False
    return len(conditions) == 1 or ("quality", "good") not in conditions


def _refines_parents(found: Slice, slices: dict[Conditions, Slice], unit_s: float) -> bool:
    """Each condition must earn its place, by raising the rate within the time that the others already mark."""
    if found.p > _REFINES_BELOW_P:
        return False
    for others in combinations(found.conditions, len(found.conditions) - 1):
        parent = slices.get(others)
        if parent is None or not parent.expected_s:
            return False
        due_s = parent.observed_s * found.expected_s / parent.expected_s
        if excess_p(found.observed_s, due_s, parent.observed_s, unit_s) > _REFINES_BELOW_P:
            return False
    return True
