"""What another detector says of each call. A call is judged whole, so that the answer never cuts an episode in two.

This is after DeepAware (Kumar et al. 2022), which calls AF only when a second model agrees and the context allows it.
"""

from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.detectors.weights_file import BUILT_IN
from afscope.workspace.cohort import Cohort, names_in
from afscope.workspace.track import Track

# What the second detector missed in the rest of a call may be the AF that it was asked about.
_LEAST_READ_SHARE = 0.5


class Opinions(NamedTuple):
    """For each piece of the first detector's track.

    Attributes:
        score: The second detector's highest score in the piece's call, or outside calls in its window; else NaN.
        readable: Whether it could read half of that time or more.
        asked: Whether there is a second detector on the piece's recording.
    """

    score: Array
    readable: Array
    asked: Array


def second_detectors(cohort: Cohort, first: Track, wanted: str | None) -> Array:
    """For each recording, the detector that gives the second opinion, or "" where there is none.

    Unless one is `wanted`, it is the best built-in detector that ran there. None gives an opinion on its own calls.
    """
    judges, seconds = cohort.judges(first.choice), np.full(len(cohort.recordings), "", dtype=object)
    for name in reversed([wanted] if wanted else BUILT_IN):
        if name in cohort.detectors:
            seconds[(cohort.judges(name) == name) & (judges != name)] = name
    return seconds


def ask(cohort: Cohort, first: Track, wanted: str | None) -> Opinions:
    """The opinions of the `wanted` detector, or with None of the best other one, on the calls of the `first`."""
    seconds, by_window = second_detectors(cohort, first, wanted), np.full(len(cohort.windows), np.nan)
    for name in names_in(seconds):
        np.copyto(by_window, cohort.track(name).window_score, where=(seconds == name)[cohort.recording_index])
    score = by_window[first.window]
    readable = ~np.isnan(score)

    called = np.flatnonzero(first.called)
    openings = np.flatnonzero(~(first.joined & np.roll(first.called, 1))[called])
    counts, lengths_s = np.diff(openings, append=len(called)), first.t1[called] - first.t0[called]
    read_s, whole_s = (np.add.reduceat(values, openings) for values in (lengths_s * readable[called], lengths_s))
    score[called] = np.repeat(np.fmax.reduceat(score[called], openings), counts)
    readable[called] = np.repeat(read_s >= _LEAST_READ_SHARE * whole_s, counts)
    return Opinions(score, readable, (seconds != "")[cohort.recording_index[first.window]])
