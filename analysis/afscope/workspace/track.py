"""One detector's output along a cohort's time axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afscope.core.arrays import Array, logit
from afscope.core.intervals import Intervals
from afscope.core.tolerances import TIME_DECIMALS
from afscope.detectors.protocol import THRESHOLD

# An edge this near a grid line stays on it.
_ON_THE_GRID_S = 0.01


@dataclass(frozen=True)
class Track:
    """One detector's output as pieces of the axis. A piece is a window, or the part of one that an interval cuts off.

    Attributes:
        detector: Its name.
        t0: Where each piece starts on the axis, in seconds.
        t1: Where each ends.
        window: The row of the cohort's windows that each lies in.
        score: From 0 to 1, or NaN where the detector gave no verdict.
        graded: False when all that the detector gives is yes or no.
        borrowed: The pieces that lie between an episode's edge and the grid, and have the next window's score.
        mixed: Whether recordings differ in their detector, each having the best that ran on it.
    """

    detector: str
    t0: Array
    t1: Array
    window: Array
    score: Array
    graded: bool = True
    borrowed: Array | bool = False
    mixed: bool = False

    @property
    def choice(self) -> str | None:
        """What to ask a cohort for, to have this track's detector on each recording."""
        return None if self.mixed else self.detector

    @cached_property
    def window_score(self) -> Array:
        """Each window's own score; of an imported detector's several, the highest."""
        firsts = np.flatnonzero(np.diff(self.window, prepend=-1))
        return np.asarray(np.fmax.reduceat(np.where(self.borrowed, np.nan, self.score), firsts))

    @cached_property
    def called(self) -> Array:
        """Which pieces are AF by the detector's own decision."""
        return np.asarray(self.score >= THRESHOLD)

    @cached_property
    def episodes(self) -> Intervals:
        """The time that is AF by the detector's own decision."""
        return self.time(self.called)

    @cached_property
    def log_odds(self) -> Array:
        """Each piece's score as log-odds, the scale on which rules shift the threshold."""
        return logit(self.score)

    @cached_property
    def analysable(self) -> Array:
        """Which pieces have a verdict."""
        return np.asarray(~np.isnan(self.score))

    @property
    def analysable_s(self) -> Array:
        """Each piece's seconds, or 0 where it has no verdict."""
        return np.where(self.analysable, self.t1 - self.t0, 0)

    @cached_property
    def window_analysable_s(self) -> Array:
        """Each window's seconds with a verdict."""
        return np.bincount(self.window, self.analysable_s)

    @cached_property
    def verdicts_so_far(self) -> Array:
        """How many pieces have a verdict, up to and including each."""
        return np.cumsum(self.analysable, dtype=np.int32)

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

    def scored_window(self, time: float) -> int:
        """The window whose score a moment has: its own, or beyond an edge at a beat, the one next to it."""
        piece = self.piece_at(time)
        if np.broadcast_to(self.borrowed, len(self.t0))[piece]:
            piece += -1 if self.window[piece] == self.window[piece + 1] else 1
        return int(self.window[piece])

    def af_windows(self, af: Array) -> Array:
        """Which windows are AF, given the pieces that are: those of which they cover half or more."""
        lengths = self.t1 - self.t0
        return np.asarray(np.bincount(self.window, np.where(af, lengths, -lengths)).round(TIME_DECIMALS) >= 0)

    def time(self, marked: Array) -> Intervals:
        """The time of the marked pieces."""
        return time_of_marked(marked, self.t0, self.t1, self.joined)

    def pieces_in(self, time: Intervals) -> Array:
        """Which pieces start inside `time`."""
        return starts_within(time, self.t0)

    def within(self, time: Intervals) -> Array:
        """Seconds of `time` inside each piece."""
        return seconds_within(time, self.t0, self.t1)


def cut_at_edges(whole: Track, offsets_s: Array) -> Track:
    """Move each change of call off the grid, to where the detector placed the episode's edge.

    Args:
        whole: A track whose pieces are whole windows.
        offsets_s: For each window that opens with a change of call, the seconds from its start to the edge.
    """
    called, known = whole.called, whole.analysable
    # Time off the body may have taken away a verdict since the edge was placed.
    changes = (called != np.roll(called, 1)) & known & np.roll(known, 1) & whole.joined
    after = np.flatnonzero(changes & (np.abs(offsets_s) > _ON_THE_GRID_S))
    before, grid_lines = after - 1, whole.t0[after]
    edges, is_later = np.round(grid_lines + offsets_s[after], 3), offsets_s[after] > 0

    # The window that an edge falls in gives up the part between the edge and the grid line.
    split = np.where(is_later, after, before)
    t0, t1 = whole.t0.copy(), whole.t1.copy()
    t0[after[is_later]] = edges[is_later]
    t1[before[~is_later]] = edges[~is_later]

    # That part becomes a piece between the two windows, with the score of the other one.
    lender = np.where(is_later, before, after)
    return Track(
        detector=whole.detector,
        t0=np.insert(t0, after, np.minimum(edges, grid_lines)),
        t1=np.insert(t1, after, np.maximum(edges, grid_lines)),
        window=np.insert(whole.window, after, split),
        score=np.insert(whole.score, after, whole.score[lender]),
        borrowed=np.insert(np.zeros(len(t0), dtype=bool), after, True),
    )


# Sets of time laid over pieces of the axis, such as windows, which are sorted and do not overlap.
# A cohort has millions of pieces and only thousands of intervals, so the intervals are looked up among the pieces.


def starts_within(time: Intervals, t0: Array) -> Array:
    """Whether each piece starts inside `time`. It equals `time.contains(t0)`."""
    return _mark_ranges(np.searchsorted(t0, time.starts), np.searchsorted(t0, time.ends), len(t0))


def seconds_within(time: Intervals, t0: Array, t1: Array) -> Array:
    """Seconds of `time` inside each piece, to the microsecond. It equals `time.overlap(t0, t1)`."""
    seconds = np.zeros(len(t0))
    if not len(time) or not len(t0):
        return seconds
    np.subtract(t1, t0, out=seconds, where=starts_within(time, t0))
    seconds.round(TIME_DECIMALS, out=seconds)
    # Only a piece in which an interval starts or ends can be partly covered.
    holding_an_edge = np.searchsorted(t0, np.concatenate([time.starts, time.ends]), "right") - 1
    partial = np.maximum(holding_an_edge, 0)
    seconds[partial] = time.overlap(t0[partial], t1[partial])
    return seconds


def time_of_marked(marked: Array, t0: Array, t1: Array, joined: Array) -> Intervals:
    """The time of the `marked` pieces. `joined` says whether each piece starts where the one before it ends."""
    continues = marked & np.roll(marked, 1) & joined
    is_continued = np.roll(continues, -1)
    return Intervals(t0[marked & ~continues], t1[marked & ~is_continued])


def _mark_ranges(firsts: Array, lasts: Array, count: int) -> Array:
    """`count` flags, True from each of `firsts` up to its entry in `lasts`. The ranges are sorted and disjoint."""
    edges = np.column_stack([firsts, lasts]).ravel()
    run_lengths = np.diff(edges, prepend=0, append=count)
    every_second_run = np.arange(len(run_lengths)) % 2 == 1
    return np.repeat(every_second_run, run_lengths)
