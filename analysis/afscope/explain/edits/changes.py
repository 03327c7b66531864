"""What some edits changed in an excerpt, so that it can be marked on the trace."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array, runs
from afscope.core.intervals import Intervals
from afscope.explain.edits.excerpt import Excerpt
from afscope.explain.edits.rhythm import NEW, NOISE, ORDINARY, P_WAVES, subsets

# Less than this cannot be seen on a strip.
_MOVED_FROM_S = 0.01
_ONE_STRETCH_WITHIN_S = 0.5


class Changes(NamedTuple):
    """Times are seconds from the excerpt's start.

    Attributes:
        put_in_s: The beats that are new.
        taken_out_s: Where premature or false beats were.
        moved_s: The new times of the beats that moved.
        given_p_wave_s: The beats that have a clear P wave before them.
        quietened: The stretches that visibly lost noise.
        intervals: For each interval between the edited beats, whether it differs from what was recorded.
    """

    put_in_s: Array
    taken_out_s: Array
    moved_s: Array
    given_p_wave_s: Array
    quietened: Intervals
    intervals: Array


def changes_by(excerpt: Excerpt, edits: Collection[str]) -> Changes:
    """The beats and stretches that some edits change."""
    beats, rhythm, waveform = excerpt.edited(edits).beats, excerpt.rhythm, excerpt.waveform
    is_new = beats.source == NEW
    shifts_s = np.where(is_new, np.nan, beats.times_s - rhythm.times_s[beats.source])
    is_gone = (rhythm.roles != ORDINARY) & ~np.isin(np.arange(len(rhythm.roles)), beats.source)
    is_as_recorded = (np.diff(beats.source) == 1) & (np.abs(np.diff(shifts_s)) < _MOVED_FROM_S)
    given_p_wave_s, quietened = np.empty(0), Intervals()
    if waveform and P_WAVES in edits:
        given_p_wave_s = beats.times_s[waveform.gets_p_wave(beats)]
    if waveform and NOISE in edits:
        firsts, lasts = runs(waveform.noisy(beats))
        quietened = Intervals(firsts / waveform.fs, lasts / waveform.fs).bridge(_ONE_STRETCH_WITHIN_S)
    return Changes(
        put_in_s=beats.times_s[is_new],
        taken_out_s=rhythm.times_s[is_gone],
        moved_s=beats.times_s[np.abs(shifts_s) >= _MOVED_FROM_S],
        given_p_wave_s=given_p_wave_s,
        quietened=quietened,
        intervals=~is_as_recorded,
    )


def idle_edits(excerpt: Excerpt) -> list[str]:
    """The edits that find nothing to change, whatever others are made."""
    return [
        edit
        for edit in excerpt.edits
        if all(
            excerpt.edited(others).is_same_as(excerpt.edited(others | {edit}))
            for others in subsets([other for other in excerpt.edits if other != edit])
        )
    ]
