"""How much of the time a rule's context holds, out of the time on which the detector gave a verdict."""

from collections.abc import Sequence

import numpy as np

from afscope.core.arrays import Array, ratio
from afscope.core.clock import DAY_S
from afscope.rules.conditions import holds
from afscope.rules.model import Conditions
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

# A night or a bout of exercise is rightly all one context. More than this is a mix of several.
SHORTEST_DAY_S = 12 * 3600


def covered_s(contexts: Sequence[Conditions], cohort: Cohort, track: Track) -> Array:
    """Each window's readable seconds if any of some contexts holds in it, and else 0."""
    return np.asarray(track.window_analysable_s * np.any([holds(when, cohort) for when in contexts], axis=0))


def coverage(contexts: Sequence[Conditions], cohort: Cohort, track: Track) -> float | None:
    """Those seconds as a share of the readable time, or None if nothing was readable."""
    return ratio(covered_s(contexts, cohort, track).sum(), track.window_analysable_s.sum())


def daily_coverage(contexts: Sequence[Conditions], cohort: Cohort, track: Track) -> Array:
    """That share for each 24 h from a recording's start that holds `SHORTEST_DAY_S` of readable time."""
    days = np.flatnonzero(cohort.windows["start_s"].to_numpy() % DAY_S == 0)
    readable_s = np.add.reduceat(track.window_analysable_s, days)
    long_enough = readable_s >= SHORTEST_DAY_S
    return np.asarray(np.add.reduceat(covered_s(contexts, cohort, track), days)[long_enough] / readable_s[long_enough])
