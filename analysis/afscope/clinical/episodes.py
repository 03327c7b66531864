"""The one definition of an episode, as a Holter report counts it."""

import numpy as np

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.tolerances import SAME_TIME_S
from afscope.core.vocabulary import EPISODE_FROM_S
from afscope.rules.engine import Decision
from afscope.workspace.cohort import Cohort

STRIP_BELOW_S = 60
ALWAYS_BRIDGED_S = 120
LONGEST_BRIDGED_S = 3600
# A detector that reads the seconds around a window may falter in the last window or two before the signal is lost.
_FALTERS_FOR_S = 20


def own_and_added(cohort: Cohort, decision: Decision, readable: Intervals) -> tuple[Intervals, Intervals]:
    """The readable AF that the detector gave and the rules kept, and the AF that only a lowered threshold made.

    A strip shorter than a minute is judged whole: all of it is AF if half of it is, and otherwise none.
    """
    # The reasons after the rules' own are the steps of shaping.
    by_a_rule = (decision.changed_by >= 0) & (decision.changed_by < len(decision.rules.rules))
    added = decision.track.time(decision.af & by_a_rule) & readable
    own, strips = (decision.episodes & readable) - added, strips_of(cohort)
    called_s, readable_s = own.overlap(strips.starts, strips.ends), readable.overlap(strips.starts, strips.ends)
    af_strips = strips.where((called_s > 0) & (called_s >= readable_s / 2))
    own = (own - strips) | (af_strips & readable)
    return own, added - own


def strips_of(cohort: Cohort) -> Intervals:
    """The recordings that are judged whole."""
    return cohort.extent.where(cohort.extent.lengths < STRIP_BELOW_S)


def join_episodes(af: Intervals, readable: Intervals, breaks: Intervals, falters: Intervals) -> Intervals:
    """AF continued across time in which the rhythm was not seen, where it stands on both sides.

    A gap of up to two minutes is always bridged. One of up to an hour is, if 30 s of AF were seen on each side and
    the two sides together are as long as the gap.

    Args:
        af: The AF that was seen.
        readable: The time in which another rhythm would have been seen.
        breaks: No gap is bridged across these.
        falters: The time of detectors that read ahead and behind. There, a little readable time at a gap's ends does
            not end the episode.
    """
    joined = af | _bridges(af, readable, breaks, falters, ALWAYS_BRIDGED_S)
    while True:
        gaps = _bridges(joined, readable, breaks, falters, LONGEST_BRIDGED_S)
        seen_s, following = af.overlap(joined.starts, joined.ends), np.searchsorted(joined.starts, gaps.ends)
        before_s, after_s = seen_s[following - 1], seen_s[following]
        gaps = gaps.where((np.minimum(before_s, after_s) >= EPISODE_FROM_S) & (before_s + after_s >= gaps.lengths))
        if not len(gaps):
            return joined
        joined |= gaps


def are_brief(spans: Intervals, af: Intervals, strips: Intervals) -> Array:
    """Which spans hold too little AF to be an episode. A strip that is judged whole is never brief."""
    return np.asarray((af.overlap(spans.starts, spans.ends) < EPISODE_FROM_S - SAME_TIME_S) & ~spans.touches(strips))


def split_brief_runs(spans: Intervals, af: Intervals, strips: Intervals) -> Intervals:
    """Runs that make no episode even when joined stay apart, where joining would give them an episode's length."""
    stretched = are_brief(spans, af, strips) & (spans.lengths >= EPISODE_FROM_S)
    return spans.where(~stretched) | (af & spans.where(stretched))


def _bridges(af: Intervals, readable: Intervals, breaks: Intervals, falters: Intervals, longest_s: float) -> Intervals:
    gaps = Intervals(af.ends[:-1], af.starts[1:])
    seen_s = readable.overlap(gaps.starts, gaps.ends)
    signal_was_lost = seen_s < gaps.lengths - SAME_TIME_S
    allowed_s = np.where(signal_was_lost & falters.contains(gaps.starts - SAME_TIME_S), _FALTERS_FOR_S, 0)
    unseen = seen_s <= allowed_s + SAME_TIME_S
    return gaps.where(unseen & (gaps.lengths <= longest_s) & ~gaps.touches(breaks))
