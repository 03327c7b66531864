"""Sets of time, as sorted, disjoint, end-exclusive intervals."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from afscope.core.arrays import Array, ranges
from afscope.core.tolerances import TIME_DECIMALS


class Intervals:
    """A set of time in seconds. Intervals that overlap or touch are merged, and empty ones dropped."""

    __slots__ = ("ends", "starts")

    def __init__(self, starts: ArrayLike = (), ends: ArrayLike = ()) -> None:
        first, last = np.asarray(starts, dtype=float), np.asarray(ends, dtype=float)
        filled = last > first
        order = np.argsort(first[filled], kind="stable")
        first, last = first[filled][order], np.maximum.accumulate(last[filled][order])
        opens = np.ones(len(first), dtype=bool)
        opens[1:] = first[1:] > last[:-1]
        self.starts: Array = first[opens]
        self.ends: Array = last[np.roll(opens, -1)]

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.starts.tolist(), self.ends.tolist(), strict=True)

    def __repr__(self) -> str:
        return f"Intervals({list(self)})"

    def __or__(self, other: "Intervals") -> "Intervals":
        return Intervals(np.concatenate([self.starts, other.starts]), np.concatenate([self.ends, other.ends]))

    def __and__(self, other: "Intervals") -> "Intervals":
        firsts = np.searchsorted(other.ends, self.starts, side="right")
        counts = np.searchsorted(other.starts, self.ends, side="left") - firsts
        mine, theirs = np.repeat(np.arange(len(self)), counts), ranges(firsts, counts)
        return Intervals(
            np.maximum(self.starts[mine], other.starts[theirs]), np.minimum(self.ends[mine], other.ends[theirs])
        )

    def __sub__(self, other: "Intervals") -> "Intervals":
        return self & Intervals(np.append(-np.inf, other.ends), np.append(other.starts, np.inf))

    @property
    def lengths(self) -> Array:
        """Each interval's length in seconds."""
        return np.asarray(self.ends - self.starts)

    @property
    def total(self) -> float:
        """Seconds in the set."""
        return float(self.lengths.sum())

    def overlap(self, starts: Array, ends: Array) -> Array:
        """Seconds of the set inside each given span."""
        return np.round(self._before(ends) - self._before(starts), TIME_DECIMALS)

    def contains(self, times: Array) -> Array:
        """Whether each moment is in the set."""
        return np.asarray(np.searchsorted(self.starts, times, "right") > np.searchsorted(self.ends, times, "right"))

    def touches(self, other: "Intervals") -> Array:
        """Whether each interval shares any time with `other`."""
        return np.asarray(np.searchsorted(other.starts, self.ends) > np.searchsorted(other.ends, self.starts, "right"))

    def where(self, keep: Array) -> "Intervals":
        """The intervals that `keep` marks."""
        return Intervals(self.starts[keep], self.ends[keep])

    def shift(self, seconds: float) -> "Intervals":
        """The same set, later by `seconds`."""
        return Intervals(self.starts + seconds, self.ends + seconds)

    def bridge(self, gap_s: float) -> "Intervals":
        """Close every gap of `gap_s` or less."""
        gaps = Intervals(self.ends[:-1], self.starts[1:])
        return self | gaps.where(gaps.lengths <= gap_s)

    def _before(self, times: Array) -> Array:
        if not len(self):
            return np.zeros(len(times))
        lengths = self.lengths
        latest = np.maximum(np.searchsorted(self.starts, times, "right") - 1, 0)
        earlier = np.cumsum(lengths) - lengths
        return np.asarray(earlier[latest] + np.clip(times - self.starts[latest], 0, lengths[latest]))
