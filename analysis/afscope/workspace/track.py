"""One detector's output along a cohort's time axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.detectors.protocol import THRESHOLD

_SAME_MOMENT_S = 0.01


@dataclass(frozen=True)
class Track:
    """One detector's output as pieces of the axis. A piece is a window, or the part of one that an interval cuts off.

    `score` is NaN where the detector gave no verdict. `graded` is False when all it gives is yes or no.
    A `borrowed` piece lies between an episode's edge and the grid, and has the score of the window next to it.
    """

    detector: str
    t0: Array
    t1: Array
    window: Array
    score: Array
    graded: bool = True
    borrowed: Array | bool = False

    @cached_property
    def window_score(self) -> Array:
        """Each window's own score; of an imported detector's several, the highest."""
        firsts = np.flatnonzero(np.diff(self.window, prepend=-1))
        return np.asarray(np.fmax.reduceat(np.where(self.borrowed, np.nan, self.score), firsts))

    @cached_property
    def analysable(self) -> Array:
        """Which pieces have a verdict."""
        return np.asarray(~np.isnan(self.score))

    @cached_property
    def analysable_time(self) -> Intervals:
        """The time on which the detector gave a verdict."""
        return self.time(self.analysable)

    @cached_property
    def joined(self) -> Array:
        """Whether each piece starts where the one before it ends."""
        return np.append(False, self.t0[1:] == self.t1[:-1])

    def piece_at(self, time: float) -> int:
        """The piece that holds a moment."""
        return max(int(np.searchsorted(self.t0, time, "right")) - 1, 0)

    def time(self, marked: Array) -> Intervals:
        """The time of the marked pieces."""
        continues = marked & np.roll(marked, 1) & self.joined
        return Intervals(self.t0[marked & ~continues], self.t1[marked & ~np.roll(continues, -1)])


def cut_at_edges(whole: Track, offsets_s: Array) -> Track:
    """A track of whole windows, with each change of call moved from a window's start by that window's offset."""
    called, known = whole.score >= THRESHOLD, whole.analysable
    # Time off the body may have taken away a verdict since the edge was placed.
    changes = (called != np.roll(called, 1)) & known & np.roll(known, 1) & whole.joined
    after = np.flatnonzero(changes & (np.abs(offsets_s) > _SAME_MOMENT_S))
    later = offsets_s[after] > 0
    edges = np.round(whole.t0[after] + offsets_s[after], 3)
    # An edge splits the window that it falls in, and the part beyond it takes the other window's score.
    split, lender = np.where(later, after, after - 1), np.where(later, after - 1, after)
    t0, t1 = whole.t0.copy(), whole.t1.copy()
    t0[split[later]], t1[split[~later]] = edges[later], edges[~later]
    places = np.where(later, split, split + 1)
    return Track(
        whole.detector,
        np.insert(t0, places, np.minimum(edges, whole.t0[after])),
        np.insert(t1, places, np.maximum(edges, whole.t0[after])),
        np.insert(whole.window, places, split),
        np.insert(whole.score, places, whole.score[lender]),
        borrowed=np.insert(np.zeros(len(t0), dtype=bool), places, True),
    )
