"""Moving the edges of episodes from the 10 s grid to beats."""

import numpy as np

from afscope.core.arrays import Array, sigmoid
from afscope.core.grid import WINDOW_S
from afscope.detectors.protocol import THRESHOLD

# Just short of half a window, so that most of every window keeps its own call.
_REACH_S = 0.499 * WINDOW_S


def place_edges(scores: Array, beats_s: Array, beat_log_odds: Array, duration_s: float) -> Array:
    """For each window whose call differs from the one before: seconds from its start to the beat where that changes.

    Other windows get NaN. The beat is the one that best divides the nearby beats into more and less like AF.

    Args:
        scores: Each window's probability of AF, or NaN.
        beats_s: The time of each beat.
        beat_log_odds: Each beat's log-odds of AF.
        duration_s: The recording's length.
    """
    called, known = scores >= THRESHOLD, ~np.isnan(scores)
    changes = np.append(False, (called[1:] != called[:-1]) & known[1:] & known[:-1])
    # A window with an edge at both ends gives up half as much to each.
    alone = changes & np.append(changes[1:], False)
    offsets_s, chances = np.full(len(scores), np.nan, dtype=np.float32), sigmoid(beat_log_odds)
    for window in np.flatnonzero(changes):
        start_s = window * WINDOW_S
        back_s = _REACH_S / 2 if alone[window - 1] else _REACH_S
        on_s = (_REACH_S / 2 if alone[window] else _REACH_S) * min((duration_s - start_s) / WINDOW_S, 1)
        near = slice(*np.searchsorted(beats_s, (start_s - WINDOW_S, start_s + WINDOW_S)))
        allowed = (beats_s[near] >= start_s - back_s) & (beats_s[near] <= start_s + on_s)
        if allowed.any():
            rising = chances[near] if called[window] else -chances[near]
            offsets_s[window] = _dividing_beat(beats_s[near], rising, allowed) - start_s
    return offsets_s


def _dividing_beat(beats_s: Array, rising: Array, allowed: Array) -> float:
    """The allowed beat after which `rising` steps up. Each value belongs to the interval that ends at its beat."""
    halfway = (rising.min() + rising.max()) / 2
    # This sum over time falls while the values are low and climbs once they are high, so the step is at its lowest.
    excess_so_far = np.cumsum((rising - halfway) * np.diff(beats_s, prepend=beats_s[0]))
    return float(beats_s[np.where(allowed, excess_so_far, np.inf).argmin()])
