"""A recording's RR intervals, beat by beat, and sums and means of any value over the beats around each window."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.core.grid import WINDOW_S, spans_around, window_count, window_edges

VALID_RR_S = (0.2, 3.0)


@dataclass(frozen=True)
class RRSeries:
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
    reach = length // 2
    present = values[known].astype(np.float32)
    if len(present) > reach:
        padded = np.concatenate([present[reach:0:-1], present, present[-2 : -reach - 2 : -1]])
    else:
        # This is slower, but reflects as often as it takes, however few the values.
        padded = np.pad(present, reach, mode="reflect")
    medians = scipy.ndimage.median_filter(padded, length)[reach : reach + len(known)]
    if len(known) == len(values):
        return np.asarray(medians, dtype=float)
    return np.asarray(np.interp(np.arange(len(values)), known, medians))
