"""Sets of time laid over pieces of the axis, such as windows, which are sorted and do not overlap.

A cohort has millions of pieces and only thousands of intervals, so the intervals are looked up among the pieces.
"""

import numpy as np

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals


def starts_within(time: Intervals, t0: Array) -> Array:
    """Whether each piece starts inside `time`. It equals `time.contains(t0)`."""
    return _mark_ranges(np.searchsorted(t0, time.starts), np.searchsorted(t0, time.ends), len(t0))


def seconds_within(time: Intervals, t0: Array, t1: Array) -> Array:
    """Seconds of `time` inside each piece, to the microsecond. It equals `time.overlap(t0, t1)`."""
    seconds = np.zeros(len(t0))
    if not len(time) or not len(t0):
        return seconds
    np.subtract(t1, t0, out=seconds, where=starts_within(time, t0))
    seconds.round(6, out=seconds)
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
