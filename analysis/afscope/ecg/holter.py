"""What a Holter report needs of each window of ECG: its pauses, and where it is clean, its rate and early beats."""

from typing import NamedTuple

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S, window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Signal
from afscope.ecg.pauses import is_pause, true_beats
from afscope.ecg.reduction import Reduction

PAUSE_FROM_S = 2
LONG_PAUSE_FROM_S = 3
_CLEAN_FROM_QUALITY = 0.85
# A shorter interval that seems to hide a missed beat has too little baseline to check.
_CHECKED_FROM_S = 1.2


class HolterColumns(NamedTuple):
    """A value for each window. A pause or a gap belongs to the window in which it starts.

    Attributes:
        rate_bpm: The heart rate, with any pause counted in. NaN where the ECG is not clean.
        premature: The number of premature beats.
        premature_after_s: When one of them comes, from the window's start.
        pauses: The number of pauses.
        pause_s: The length of the longest, or NaN.
        pause_after_s: When that starts, from the window's start.
        gaps: The number of long gaps between beats that the signal does not show to be pauses.
    """

    rate_bpm: Array
    premature: Array
    premature_after_s: Array
    pauses: Array
    pause_s: Array
    pause_after_s: Array
    gaps: Array


# The names under which the windows store them. Only ECG has them, and not where an earlier release analysed it.
STORED = {name: f"holter:{name}" for name in HolterColumns._fields}


def holter_columns(ecg: Signal, reduction: Reduction, beat_classes: Array, noisy: Array) -> tuple[HolterColumns, Array]:
    """The columns, and the times of the beats that end a long interval which the signal shows to be real.

    `beat_classes` and the `noisy` windows are those of the estimate of mimics.
    """
    starts, ends = window_edges(ecg.duration_s)
    kept = true_beats(reduction)
    beats_s, classes = reduction.beats_s[kept], beat_classes[kept]
    opens, lengths = beats_s[:-1], np.diff(beats_s)
    # The estimate takes the beat after a pause for the beat after a missed one. The signal settles which it is.
    doubtful = (lengths >= PAUSE_FROM_S) | (classes[1:] == "artefact") | (np.diff(np.flatnonzero(kept)) > 1)
    verified, heights, likeness = np.zeros(len(lengths), dtype=bool), reduction.heights[kept], reduction.likeness[kept]
    for first in np.flatnonzero(doubtful & (lengths >= _CHECKED_FROM_S)):
        verified[first] = is_pause(ecg, beats_s, heights, likeness, int(first))

    def seconds_in(chosen: Array) -> Array:
        return Intervals(opens[chosen], beats_s[1:][chosen]).overlap(starts, ends)

    def windows_of(times_s: Array) -> Array:
        return np.minimum(times_s // WINDOW_S, len(starts) - 1).astype(int)

    def count(times_s: Array) -> Array:
        return np.bincount(windows_of(times_s), minlength=len(starts))

    paused = verified & (lengths >= PAUSE_FROM_S)
    paused_s, beating_s = seconds_in(paused), seconds_in(np.ones(len(lengths), dtype=bool))
    # A pause upsets the estimate for the windows beside it, and may leave too few beats to measure quality by.
    good = (reduction.features["quality_10s"] >= _CLEAN_FROM_QUALITY) | (paused_s >= WINDOW_S / 2)
    good &= ~noisy | scipy.ndimage.binary_dilation(paused_s > 0)
    clean = good & (seconds_in(doubtful & ~verified) == 0) & (beating_s >= WINDOW_S / 2)
    rate_bpm = np.full(len(starts), np.nan)
    if clean.any():
        before, after = (np.interp(edges[clean], beats_s, np.arange(len(beats_s))) for edges in (starts, ends))
        rate_bpm[clean] = 60 * (after - before) / beating_s[clean]

    pause_s, pause_after_s, premature_after_s = np.full((3, len(starts)), np.nan)
    longest_last = np.flatnonzero(paused)[np.argsort(lengths[paused])]
    for pause, window in zip(longest_last, windows_of(opens[longest_last]), strict=True):
        pause_s[window], pause_after_s[window] = lengths[pause], opens[pause] - starts[window]
    gaps = count(opens[~verified & (lengths >= LONG_PAUSE_FROM_S)])
    early_s = beats_s[classes == "premature"]
    premature_after_s[windows_of(early_s)] = early_s % WINDOW_S
    columns = HolterColumns(
        rate_bpm, count(early_s), premature_after_s, count(opens[paused]), pause_s, pause_after_s, gaps
    )
    return columns, beats_s[1:][verified]
