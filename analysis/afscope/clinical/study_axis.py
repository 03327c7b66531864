"""The study axis: each person's recordings on one steady clock, and all people one after another.

A cohort's own axis parts every two recordings by the same gap. Here they lie as they did in life, so that an episode
can go on from one file into the next.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, Clock, shared_clock
from afscope.core.intervals import Intervals
from afscope.core.tolerances import STUDY_TIME_DECIMALS
from afscope.workspace.catalogue import clock_of
from afscope.workspace.cohort import Cohort

_UNDATED_GAP_S = 10


@dataclass(frozen=True)
class Stretch:
    """One study's part of the axis: a person's dated recordings, or their undated ones. `rows` index the cohort's."""

    subject: str
    clock: Clock
    rows: Array
    start: float
    end: float


@dataclass(frozen=True)
class StudyAxis:
    """`origins` is where each of the cohort's recordings begins. Nothing is known of the time in the `breaks`."""

    stretches: list[Stretch]
    origins: Array
    offsets: Array
    breaks: Intervals

    @classmethod
    def of(cls, cohort: Cohort) -> "StudyAxis":
        """Dated recordings lie as their clocks say. Undated ones follow one another, with a break between."""
        groups: dict[tuple[str, bool], list[Any]] = {}
        for row in cohort.recordings.itertuples():
            groups.setdefault((row.subject, pd.isna(row.start)), []).append(row)
        stretches, breaks, start = [], [], 0.0
        origins = np.zeros(len(cohort.recordings))
        for (subject, undated), listed in groups.items():
            clock, starts = _lay_out(listed, undated)
            order = np.argsort(starts, kind="stable")
            rows, starts = [listed[number] for number in order], starts[order]
            index = np.array([row.Index for row in rows])
            origins[index] = start + starts
            ends = origins[index] + [row.duration_s for row in rows]
            stretches.append(Stretch(subject, clock, index, start, float(ends.max())))
            breaks += list(ends) if undated else [ends.max()]
            start = float(np.ceil(ends.max()) + DAY_S)
        unknown = Intervals(breaks, np.array(breaks) + _UNDATED_GAP_S)
        return cls(stretches, origins, cohort.recordings["offset_s"].to_numpy(), unknown)

    def place(self, times: Array) -> Array:
        """Moments of the cohort's axis, on this one."""
        return np.asarray(np.round(times + self._shifts(times), STUDY_TIME_DECIMALS))

    def onto(self, time: Intervals) -> Intervals:
        """Time of the cohort's axis, on this one."""
        return Intervals(self.place(time.starts), np.round(time.ends + self._shifts(time.starts), STUDY_TIME_DECIMALS))

    def _shifts(self, times: Array) -> Array:
        return np.asarray((self.origins - self.offsets)[np.searchsorted(self.offsets, times, "right") - 1])


def _lay_out(rows: list[Any], undated: bool) -> tuple[Clock, Array]:
    """The clock of one study's recordings, and the seconds from the start of the first to that of each."""
    if len(rows) == 1:
        return clock_of(rows[0]), np.zeros(1)
    if not undated:
        return shared_clock([clock_of(row) for row in rows])
    spans = np.array([row.duration_s + _UNDATED_GAP_S for row in rows])
    return Clock(), np.cumsum(spans) - spans
