"""The arithmetic of a rate ratio: the Mantel-Haenszel estimate, two kinds of interval, and a permutation test.

A stratum is a group within which time is compared: one person, or everybody. A unit is what is left out or shuffled
whole: a block of time, a day or a person. Both are numbered from 0, and a unit lies in one stratum.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.tolerances import ROUNDING_S, TIE_DECIMALS

# Keeps a divisor, or a parameter that must be positive, off zero.
_TINY = 1e-9
# Shuffled sums that differ by less than this are ties.
_TIE = 1e-12
# An interval's upper end is cut off here, so that it stays a finite number.
_LARGEST_LOG_RATIO = 20
_LEAST_ROOM = 0.1
_FEWEST_SHUFFLES, _MOST_SHUFFLES = 999, 9999
# Shuffles times units, which bounds the memory of a permutation test.
_MOST_SHUFFLED_VALUES = 10_000_000


class Split(NamedTuple):
    """Seconds of error and seconds at risk, inside a context and outside it, for each cell, unit or stratum."""

    error_in: Array
    time_in: Array
    error_out: Array
    time_out: Array

    @classmethod
    def of(cls, error_s: Array, exposure_s: Array, inside: Array) -> "Split":
        """Cells that each lie wholly `inside` the context or wholly outside it."""
        error_in, time_in = np.where(inside, error_s, 0), np.where(inside, exposure_s, 0)
        return cls(error_in, time_in, error_out=error_s - error_in, time_out=exposure_s - time_in)

    @property
    def error(self) -> Array:
        """Seconds of error on both sides."""
        return np.asarray(self.error_in + self.error_out)

    @property
    def time(self) -> Array:
        """Seconds at risk on both sides."""
        return np.asarray(self.time_in + self.time_out)

    def take(self, rows: Array) -> "Split":
        """Some of the entries, by position or by mask."""
        return Split(*(seconds[rows] for seconds in self))

    def summed_by(self, groups: Array) -> "Split":
        """An entry for each number up to the highest in `groups`."""
        return Split(*(np.bincount(groups, seconds) for seconds in self))

    def without(self, part: "Split") -> "Split":
        """What is left of each entry when its `part` is taken away."""
        return Split(*(np.maximum(whole - taken, 0) for whole, taken in zip(self, part, strict=True)))

    def with_errors_scaled(self, scale: Array) -> "Split":
        """The same time at risk with less error time, which leaves each entry's own ratio alone."""
        return self._replace(error_in=self.error_in * scale, error_out=self.error_out * scale)


class Terms(NamedTuple):
    """The two sums of the Mantel-Haenszel rate ratio, or each stratum's part of them."""

    numerator: Array
    denominator: Array

    @classmethod
    def of(cls, strata: Split) -> "Terms":
        """Each side's error time, weighted by the other side's share of the time at risk."""
        time = np.maximum(strata.time, ROUNDING_S)
        return cls(strata.error_in * strata.time_out / time, strata.error_out * strata.time_in / time)


class Uncertainty(NamedTuple):
    """A ratio's 95 % interval, and the one-sided chances of so high and so low a ratio if the true one is 1.

    They come from one distribution, so the interval leaves out 1 exactly when a chance is below 2.5 %.
    """

    low: float
    high: float
    p_more: float
    p_less: float

    @classmethod
    def widest(cls, views: list["Uncertainty"]) -> "Uncertainty":
        """What none of several views of the same ratio contradicts."""
        lows, highs, ps_more, ps_less = zip(*views, strict=True)
        return cls(min(lows), max(highs), max(ps_more), max(ps_less))


class RateRatio:
    """The error rate inside a context over the rate outside it, compared within strata.

    This is the Mantel-Haenszel estimator for person-time (Rothman and Boice), with seconds of error in place of cases::

        ratio = sum(error_in * time_out / time) / sum(error_out * time_in / time)

    Args:
        cells: The seconds of each cell.
        strata: Each cell's stratum. All strata have errors, and time on both sides.
        burst_s: The seconds of error that are worth one independent event.
        full_weight_s: Up to about this much error time, a stratum weighs as its errors do. None sets no limit.

    Attributes:
        log_ratio: The natural logarithm of the ratio. It is finite even where one side has no errors.
        has_errors_inside: False where the ratio is really 0.
    """

    def __init__(self, cells: Split, strata: Array, burst_s: float, full_weight_s: float | None) -> None:
        by_stratum = cells.summed_by(strata)
        present = by_stratum.take(by_stratum.time > 0)
        self._error_s, self._time_s = float(present.error.sum()), float(present.time.sum())
        # The share of the errors that would fall inside if the context made no difference.
        self._due_share = float(np.average(present.time_in / present.time, weights=present.error))
        if full_weight_s is not None:
            # People differ, so a person's thousandth error says little more about the cohort than their hundredth.
            # These are the weights of a random-effects model: n / (1 + n / full weight).
            scale = 1 / (1 + by_stratum.error / full_weight_s)
            cells, by_stratum = cells.with_errors_scaled(scale[strata]), by_stratum.with_errors_scaled(scale)
        self._cells, self._strata, self._by_stratum, self._burst_s = cells, strata, by_stratum, burst_s
        terms = Terms.of(by_stratum)
        self._sums = Terms(terms.numerator.sum(), terms.denominator.sum())
        self.log_ratio = float(self._log_of(self._sums))
        self.has_errors_inside = bool(self._sums.numerator)

    def in_lumps(self, lump_s: float) -> Uncertainty:
        """If errors come in independent lumps of `lump_s`, those inside are binomial. This is Jeffreys's interval."""
        # Where nearly all time is in error there is little room for chance, as with any proportion near 1.
        lumps = self._error_s / (lump_s * max(1 - self._error_s / self._time_s, _LEAST_ROOM))
        due_log_odds = scipy.special.logit(self._due_share)
        share_inside = scipy.special.expit(self.log_ratio + due_log_odds) if self.has_errors_inside else 0.0
        inside, outside = lumps * share_inside + 0.5, lumps * (1 - share_inside) + 0.5
        low, high = scipy.special.logit(scipy.special.betaincinv(inside, outside, [0.025, 0.975])) - due_log_odds
        p_more = scipy.special.betainc(inside, outside, self._due_share)
        p_less = scipy.special.betainc(outside, inside, 1 - self._due_share)
        return Uncertainty(
            _exp(min(low, self.log_ratio)), _exp(max(high, self.log_ratio)), float(p_more), float(p_less)
        )

    def jackknife(self, units: Array) -> Uncertainty:
        """Tukey's jackknife over each cell's unit, with Student's t: variance = (n - 1) * that of the n estimates."""
        by_unit, unit_strata = _by_unit(self._cells, self._strata, units)
        # Leaving a unit out changes the terms of its own stratum, and no others.
        whole = self._by_stratum.take(unit_strata)
        before, after = Terms.of(whole), Terms.of(whole.without(by_unit))
        numerators = self._sums.numerator + (after.numerator - before.numerator)
        denominators = self._sums.denominator + (after.denominator - before.denominator)
        # The logarithm leaps where one unit has most of a side's few errors. One side's share of both does not.
        shares = scipy.special.expit(self._log_of(Terms(numerators, denominators)))
        share = scipy.special.expit(self.log_ratio)
        freedom = len(shares) - 1
        standard_error = math.sqrt(freedom * shares.var()) / max(share * (1 - share), _TINY) + _TINY
        margin, t = float(scipy.special.stdtrit(freedom, 0.975)) * standard_error, self.log_ratio / standard_error
        p_more, p_less = scipy.special.stdtr(freedom, [-t, t]).tolist()
        return Uncertainty(_exp(self.log_ratio - margin), _exp(self.log_ratio + margin), p_more, p_less)

    def _log_of(self, sums: Terms) -> Array:
        """On a side without errors, half a burst stands in for them, weighted as that side's errors would be."""
        half_burst_s, share = self._burst_s / 2, self._due_share
        numerator = np.where(sums.numerator > ROUNDING_S, sums.numerator, (1 - share) * half_burst_s)
        denominator = np.where(sums.denominator > ROUNDING_S, sums.denominator, share * half_burst_s)
        return np.asarray(np.log(numerator / denominator))


def _exp(log_ratio: float) -> float:
    return math.exp(min(log_ratio, _LARGEST_LOG_RATIO))


def excess_p(observed: Array | float, expected: Array | float, total: Array | float, unit_s: float) -> Array:
    """The binomial chance of so much error time in one place, or more.

    P(X >= k) of n trials is the incomplete beta function I_p(k, n - k + 1), which also takes counts that are not whole.

    Args:
        observed: Seconds of error in that place.
        expected: The seconds that would fall there by chance.
        total: Seconds of error everywhere.
        unit_s: The seconds of error that make one independent trial.
    """
    hits = np.maximum(observed, _TINY) / unit_s
    misses = np.maximum(np.subtract(total, observed), 0) / unit_s
    chance = np.clip(expected / np.maximum(total, _TINY), 0, 1)
    return np.asarray(scipy.special.betainc(hits, misses + 1, chance))


def permutation_p(cells: Split, strata: Array, units: Array) -> float:
    """The one-sided p from shuffling whole units within their stratum: days within a person, or people.

    The statistic adds up each unit's error rate times its share of time inside the context. The unshuffled order counts
    as one of the shuffles, so that p is never 0.
    """
    by_unit, unit_strata = _by_unit(cells, strata, units)
    # Strata and their units are put in order of their seconds, so that the shuffles do not depend on any name.
    seconds = np.array([by_unit.time_in, by_unit.time, by_unit.error])
    of_stratum = [np.bincount(unit_strata, values).round(TIE_DECIMALS)[unit_strata] for values in seconds]
    order = np.lexsort([*seconds.round(TIE_DECIMALS), unit_strata, *of_stratum])
    by_unit, unit_strata = by_unit.take(order), np.cumsum(np.diff(unit_strata[order], prepend=-1) != 0)
    shares_inside, rates = by_unit.time_in / by_unit.time, by_unit.error / by_unit.time

    # Rates over their stratum's mean, and the root of that, keep one very noisy day or person from deciding the test.
    stratum_sizes, stratum_sums = np.bincount(unit_strata)[unit_strata], np.bincount(unit_strata, rates)[unit_strata]
    scores = np.sqrt(rates * stratum_sizes / np.maximum(stratum_sums, _TIE))

    count = int(np.clip(_MOST_SHUFFLED_VALUES // len(scores), _FEWEST_SHUFFLES, _MOST_SHUFFLES))
    # Sorting by the stratum's number plus a random fraction moves units only within their stratum.
    shuffles = np.argsort(unit_strata + np.random.default_rng(0).random((count, len(scores))), axis=1)
    as_high = scores[shuffles] @ shares_inside >= scores @ shares_inside - _TIE
    return float((1 + as_high.sum()) / (1 + count))


def _by_unit(cells: Split, strata: Array, units: Array) -> tuple[Split, Array]:
    """The seconds and the stratum of each unit that has a cell."""
    present = np.bincount(units) > 0
    unit_strata = np.zeros(len(present), dtype=strata.dtype)
    unit_strata[units] = strata
    return cells.summed_by(units).take(present), unit_strata[present]
