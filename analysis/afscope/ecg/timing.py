"""Intervals beat by beat, their sums over windows, and how they swing with breathing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.core.grid import WINDOW_S, spans_around, window_count, window_edges

VALID_RR_S = (0.2, 3.0)
# A breath lasts from about three beats to about eight.
BREATH_LAGS = range(1, 9)
# One wild interval must not decide a correlation.
_LARGEST_SWING = 0.3
# At shorter lags, any slow drift of the rate echoes too.
_SHORTEST_BREATH = 3
# Keeps a perfectly even rhythm from dividing by zero.
_LEAST_POWER = 1e-6


@dataclass(frozen=True)
class Timing:
    """A recording's beats, each with the interval that it ends."""

    beats_s: Array
    duration_s: float
    _spans: dict[float, Array] = field(default_factory=dict, repr=False)

    @cached_property
    def intervals(self) -> Array:
        """Seconds since the beat before; NaN for the first beat, and after a gap."""
        intervals = np.diff(self.beats_s, prepend=np.nan)
        _, longest_s = VALID_RR_S
        return np.where(intervals <= longest_s, intervals, np.nan)

    @cached_property
    def usual(self) -> Array:
        """The median of the 15 intervals around each beat."""
        return running_median(self.intervals, 15)

    @cached_property
    def steps(self) -> Array:
        """How far each interval is from the one before, as a share of the usual one."""
        return np.asarray(np.abs(self.intervals - shifted(self.intervals, -1)) / self.usual)

    @cached_property
    def windows(self) -> Array:
        """The window that holds each beat."""
        return np.asarray(np.clip(self.beats_s // WINDOW_S, 0, window_count(self.duration_s) - 1), dtype=int)

    def total(self, values: Array, span_s: float) -> Array:
        """The sum of a value over the beats in a span around each window. NaN counts as 0."""
        totals, _ = self._sums(values, [span_s], 1.0)[span_s]
        return np.asarray(totals)

    def mean(self, values: Array, span_s: float, weights: Array | float = 1.0) -> Array:
        """The weighted mean of a value over the beats in a span around each window; NaN where none has one."""
        return self.means(values, [span_s], weights)[span_s]

    def means(self, values: Array, spans_s: Sequence[float], weights: Array | float = 1.0) -> dict[float, Array]:
        """`mean` for each of several spans, at little more than the cost of one."""
        sums = self._sums(values * weights, spans_s, weights)
        return {span_s: total / np.where(weight > 1e-6, weight, np.nan) for span_s, (total, weight) in sums.items()}

    def _sums(self, values: Array, spans_s: Sequence[float], weights: Array | float) -> dict[float, Array]:
        """For each span, two rows: the sum of the known values around each window, and the sum of their weights."""
        so_far = _running_totals(np.ascontiguousarray(values, dtype=float), np.full(len(values), weights, dtype=float))
        sums = {}
        for span_s in spans_s:
            if span_s not in self._spans:
                self._spans[span_s] = in_spans(self.beats_s, span_s, self.duration_s)
            firsts, lasts = self._spans[span_s]
            sums[span_s] = so_far.take(lasts, axis=1) - so_far.take(firsts, axis=1)
        return sums


def in_spans(times_s: Array, span_s: float, duration_s: float) -> Array:
    """Two rows: the index of the first time in the span around each window, and the index after its last."""
    starts, _ = window_edges(duration_s)
    return np.asarray(np.searchsorted(times_s, spans_around(starts, span_s, duration_s)))


@compiled
def _running_totals(values: Array, weights: Array) -> Array:
    """Two rows: the sums of the values and of the weights before each place, and then of all. NaN is left out."""
    so_far, total, weight = np.empty((2, len(values) + 1)), 0.0, 0.0
    for index in range(len(values) + 1):
        so_far[0, index], so_far[1, index] = total, weight
        if index < len(values) and not np.isnan(values[index]):
            total, weight = total + values[index], weight + weights[index]
    return so_far


def is_valid_interval(intervals_s: Array) -> Array:
    """Which intervals a heart could have made. The others come from false beats and from gaps."""
    shortest_s, longest_s = VALID_RR_S
    return (intervals_s >= shortest_s) & (intervals_s <= longest_s)


def shifted(values: Array, offset: int) -> Array:
    """The value `offset` places later, or earlier if negative; NaN beyond the ends."""
    moved = np.full(len(values), np.nan)
    if offset > 0:
        moved[:-offset] = values[offset:]
    elif offset < 0:
        moved[-offset:] = values[:offset]
    else:
        moved[:] = values
    return moved


def running_median(values: Array, length: int) -> Array:
    """The median of the `length` nearest known values, at every place."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), np.nan)
    # numpy reflects as often as it takes, however few the values.
    reach = length // 2
    padded = np.pad(values[known].astype(np.float32), reach, mode="reflect")
    medians = scipy.ndimage.median_filter(padded, length)[reach : reach + len(known)]
    if len(known) == len(values):
        return np.asarray(medians, dtype=float)
    return np.asarray(np.interp(np.arange(len(values)), known, medians))


def swing_features(timing: Timing, spans_s: Sequence[int]) -> dict[str, Array]:
    """For each window and span: how intervals echo at the lags of a breath, and how smoothly they turn.

    A swing is an interval's distance from the usual one, as a share of it. An echo is an autocorrelation: the mean
    product of values some beats apart, over their mean square.
    """
    swing = np.clip(timing.intervals / timing.usual - 1, -_LARGEST_SWING, _LARGEST_SWING)
    swing_squares = timing.means(swing**2, spans_s)
    swing_products = {lag: timing.means(swing * shifted(swing, -lag), spans_s) for lag in BREATH_LAGS}
    step = swing - shifted(swing, -1)
    step_squares, step_cubes = timing.means(step**2, spans_s), timing.means(step**3, spans_s)
    step_products = timing.means(step * shifted(step, -1), spans_s)

    columns: dict[str, Array] = {}
    for span_s in spans_s:
        swing_power, step_power = swing_squares[span_s] + _LEAST_POWER, step_squares[span_s] + _LEAST_POWER
        echoes = {lag: products[span_s] / swing_power for lag, products in swing_products.items()}
        breath_echoes = [echo for lag, echo in echoes.items() if lag >= _SHORTEST_BREATH]
        features = {f"echo_{lag}": echo for lag, echo in echoes.items()}
        features["strongest_breath_echo"] = np.fmax.reduce(breath_echoes)
        features["deepest_echo"] = np.fmin.reduce(list(echoes.values()))
        features["step_echo"] = step_products[span_s] / step_power
        # Sinus intervals lengthen abruptly and shorten gradually; premature beats do the opposite.
        features["step_skew"] = step_cubes[span_s] / step_power**1.5
        columns |= {f"{name}_{span_s}s": values.astype(np.float32) for name, values in features.items()}
    return columns
