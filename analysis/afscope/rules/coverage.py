"""How much of the time a rule's context holds, out of the time on which the detector gave a verdict."""

import numpy as np

from afscope.core.arrays import Array, ratio
from afscope.core.clock import DAY_S
from afscope.rules.conditions import holds
from afscope.rules.model import Rule
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

# A night or a bout of exercise is rightly all one context. More than this is a mix of several.
SHORTEST_DAY_S = 12 * 3600


def coverage(rule: Rule, cohort: Cohort, track: Track) -> float | None:
    """The share of analysable time in which a rule's context holds, or None if nothing was analysable."""
    seconds = track.analysable_s
    return ratio(seconds[holds(rule.when, cohort)[track.window]].sum(), seconds.sum())


def daily_coverage(rule: Rule, cohort: Cohort, track: Track) -> Array:
    """That share for each 24 h from a recording's start that holds `SHORTEST_DAY_S` of analysable time."""
    opens_a_day = cohort.windows["start_s"].to_numpy() % DAY_S == 0
    day, seconds = np.cumsum(opens_a_day)[track.window], track.analysable_s
    analysable_s = np.bincount(day, seconds)
    covered_s = np.bincount(day, np.where(holds(rule.when, cohort)[track.window], seconds, 0))
    long_enough = analysable_s >= SHORTEST_DAY_S
    return np.asarray(covered_s[long_enough] / analysable_s[long_enough])
