"""95 % intervals from resampling people: the percentile bootstrap, with each person drawn whole.

An interval is None where it would mislead: with too few people, and where they agree so well that it has no width.
People are put in order of their figures before they are drawn, so that no interval depends on their names.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afscope.core.arrays import Array, ratio
from afscope.core.tolerances import TIE_DECIMALS

ConfidenceInterval = list[float] | None
# With fewer, the percentile bootstrap is far too narrow.
FEWEST_SUBJECTS = 10
_TAILS = (0.025, 0.975)
_SEED = 0
# 2,000 resamples, drawn in rounds so that thousands of people need only a few MB.
_ROUNDS = 20
_RESAMPLES_A_ROUND = 100
RESAMPLES = _ROUNDS * _RESAMPLES_A_ROUND
# Each person's share of a numerator and of a denominator.
Fraction = tuple[Any, Any]


@dataclass(frozen=True)
class Difference:
    """One figure of two detectors. Proportions run from 0 to 1, and are None where undefined.

    Attributes:
        first: The first detector's.
        second: The second's.
        value: The second less the first.
        ci: Its 95 % interval from resampling people, as `[low, high]`, or None.
    """

    first: float | None
    second: float | None
    value: float | None
    ci: ConfidenceInterval

    @classmethod
    def of(cls, first: Fraction, second: Fraction) -> "Difference":
        """From each detector's fraction, with the people in the same order."""
        one, other = (ratio(part.sum(), whole.sum()) for part, whole in (first, second))
        if one is None or other is None:
            return cls(one, other, None, None)
        return cls(one, other, other - one, difference_interval(first, second))

    @property
    def is_clear(self) -> bool:
        """Whether there is an interval, and it leaves out zero."""
        return self.ci is not None and (self.ci[0] > 0 or self.ci[1] < 0)


def ratio_interval(parts: ArrayLike, wholes: ArrayLike) -> ConfidenceInterval:
    """The interval of a pooled proportion.

    Args:
        parts: Each person's share of the numerator.
        wholes: Each person's share of the denominator. People with none say nothing, and are not drawn.

    Returns:
        `[low, high]`, or None.
    """
    informative = np.asarray(wholes) > 0
    part, whole = _in_order(np.array([parts, wholes], dtype=float)[:, informative])
    return _interval(len(whole), lambda drawn: part[drawn].sum(axis=1) / whole[drawn].sum(axis=1))


def difference_interval(first: tuple[ArrayLike, ArrayLike], second: tuple[ArrayLike, ArrayLike]) -> ConfidenceInterval:
    """The interval of one pooled proportion less another. Each resample draws the same people for both.

    Args:
        first: Each person's share of the numerator and of the denominator, for the proportion that is taken away.
        second: The same for the other, with the people in the same order.

    Returns:
        `[low, high]`; or None, as where too few people bear on either proportion.
    """
    columns = np.array([*first, *second], dtype=float)
    informative = columns[1::2] > 0
    if informative.sum(axis=1).min() < FEWEST_SUBJECTS:
        return None
    columns = _in_order(columns[:, informative.any(axis=0)])

    def difference(drawn: Array) -> Array:
        first_part, first_whole, second_part, second_whole = (column[drawn].sum(axis=1) for column in columns)
        # A rare resample draws nobody who bears on one of the two, and says nothing.
        with np.errstate(invalid="ignore"):
            return np.asarray(second_part / second_whole - first_part / first_whole)

    return _interval(columns.shape[1], difference)


def quantile_interval(values: Array, quantile: float) -> ConfidenceInterval:
    """The interval of a quantile over people.

    Args:
        values: One for each person.
        quantile: From 0 to 1.

    Returns:
        `[low, high]`, or None.
    """
    ordered = np.sort(values)
    return _interval(len(ordered), lambda drawn: np.quantile(ordered[drawn], quantile, axis=1))


def interval_notes(people: int, any_missing: bool, noun: str = "figure") -> list[str]:
    """Where the intervals of so many `people` with labels come from, and why a `noun` may have none."""
    if people < FEWEST_SUBJECTS:
        needs = f"resampling people needs {FEWEST_SUBJECTS} with labels"
        return [f"There are no intervals: {needs}, and this has {people}."]
    notes = [f"Intervals are 95 %, from resampling the {people:,} people with labels."]
    if any_missing:
        notes.append(
            f"A {noun} has no interval where fewer than {FEWEST_SUBJECTS} people bear on it, or where they agree"
            " too closely for resampling to show its uncertainty."
        )
    return notes


def _in_order(figures: Array) -> Array:
    """`figures` has a column for each person. The last bits of a sum must not decide their order."""
    return np.asarray(figures[:, np.lexsort(figures.round(TIE_DECIMALS))])


def _interval(subjects: int, statistic: Callable[[Array], Array]) -> ConfidenceInterval:
    """`statistic` takes a row of people's positions for each resample, and gives a figure for each row."""
    if subjects < FEWEST_SUBJECTS:
        return None
    random = np.random.default_rng(_SEED)
    figures = [statistic(random.integers(subjects, size=(_RESAMPLES_A_ROUND, subjects))) for _ in range(_ROUNDS)]
    low, high = np.nanquantile(figures, _TAILS).tolist()
    return None if math.isclose(low, high, abs_tol=1e-12) else [low, high]
