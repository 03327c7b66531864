"""Intervals beat by beat, their sums over windows, and how they swing with breathing."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S, spans_around, window_count, window_edges

VALID_RR_S = (0.2, 3.0)
# A breath lasts from about three beats to about eight.
BREATH_LAGS = range(1, 9)
# One wild interval must not decide a correlation.
_LARGEST_SWING = 0.3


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
        return np.where(intervals <= VALID_RR_S[1], intervals, np.nan)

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
        if span_s not in self._spans:
            spans = spans_around(window_edges(self.duration_s)[0], span_s, self.duration_s)
            self._spans[span_s] = np.searchsorted(self.beats_s, spans)
        firsts, lasts = self._spans[span_s]
        so_far = np.append(0.0, np.cumsum(np.where(np.isnan(values), 0.0, values)))
        return np.asarray(so_far[lasts] - so_far[firsts])

    def mean(self, values: Array, span_s: float, weights: Array | float = 1.0) -> Array:
        """The weighted mean of a value over the beats in a span around each window; NaN where none has one."""
        weight = self.total(np.isfinite(values) * weights, span_s)
        return np.asarray(self.total(values * weights, span_s) / np.where(weight > 1e-6, weight, np.nan))


def shifted(values: Array, offset: int) -> Array:
    """The value `offset` places later, or earlier if negative; NaN beyond the ends."""
    padded = np.pad(np.asarray(values, dtype=float), abs(offset), constant_values=np.nan)
    return padded[abs(offset) + offset :][: len(values)]


def running_median(values: Array, length: int) -> Array:
    """The median of the `length` nearest known values, at every place."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), np.nan)
    around = sliding_window_view(np.pad(values[known].astype(np.float32), length // 2, mode="reflect"), length)
    return np.asarray(np.interp(np.arange(len(values)), known, np.sort(around, axis=1)[:, length // 2]))


def swing_features(timing: Timing, span_s: int) -> dict[str, Array]:
    """For each window: how intervals echo at the lags of a breath, and how smoothly they turn."""
    swing = np.clip(timing.intervals / timing.usual - 1, -_LARGEST_SWING, _LARGEST_SWING)
    power = timing.mean(swing**2, span_s) + 1e-6
    echoes = np.array([timing.mean(swing * shifted(swing, -lag), span_s) / power for lag in BREATH_LAGS])
    step = swing - shifted(swing, -1)
    columns = {f"echo_{lag}": echo for lag, echo in zip(BREATH_LAGS, echoes, strict=True)}
    columns |= {
        "strongest_breath_echo": np.fmax.reduce(echoes[2:]),
        "deepest_echo": np.fmin.reduce(echoes),
        "step_echo": timing.mean(step * shifted(step, -1), span_s) / (timing.mean(step**2, span_s) + 1e-6),
        # Sinus intervals lengthen abruptly and shorten gradually; premature beats do the opposite.
        "step_skew": timing.mean(step**3, span_s) / (timing.mean(step**2, span_s) + 1e-6) ** 1.5,
    }
    return {f"{name}_{span_s}s": values for name, values in columns.items()}
