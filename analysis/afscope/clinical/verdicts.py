"""The one definition of a verdict: for an episode, and from those for a day or a person."""

from dataclasses import dataclass, field

import numpy as np

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.tolerances import SAME_TIME_S

AF, POSSIBLE_AF = "AF", "possible AF"
NO_AF, MOSTLY_UNREADABLE, NOT_ANALYSED = "no AF found", "mostly unreadable", "not analysed"
VERDICTS = (AF, POSSIBLE_AF, NO_AF, MOSTLY_UNREADABLE, NOT_ANALYSED)
STRONG_FROM_SCORE = 0.9
# A strip has few beats, and no neighbouring minutes to lift its score.
STRONG_IN_A_STRIP_FROM_SCORE = 0.75
# Seconds of strong evidence that make an episode AF. A burst of ectopy or artefact can give a minute of it.
STRONG_FOR_S = 120
# In a recording too short for that, this share of it will do; but intervals alone always need some length.
STRONG_SHARE_OF_SHORT = 0.75
LEAST_FROM_INTERVALS_S = 45
BY_INTERVALS = ("rr", "gru", "textbook")
BUILT_IN_JUDGES = ("ecg", *BY_INTERVALS)
LIKE_AF_FOR_S = 30
# What a rule set aside or added deserves a look from this length, and any episode at all from the next.
LONG_FROM_S = 120
ALWAYS_LOOKED_AT_S = 360


@dataclass(frozen=True)
class Evidence:
    """The time with a `strong` call, and the time that looks `like_af` and not like one of its mimics.

    `needs` has, for each number of seconds of strong evidence that make AF, the recordings that ask for so many.
    An imported detector's calls are all strong, and need none. No mimic explains away a recording that is
    `mostly_called` AF, but an episode that is mostly `fast_and_regular` is a tachycardia, however long it is.
    """

    strong: Intervals
    like_af: Intervals
    needs: dict[float, Intervals]
    mostly_called: Intervals = field(default_factory=Intervals)
    fast_and_regular: Intervals = field(default_factory=Intervals)

    def judge_episodes(self, spans: Intervals, called: Intervals) -> Array:
        """AF, possible AF, or "" for an episode that a mimic explains."""
        needed_s = np.zeros(len(spans))
        for seconds, recordings in sorted(self.needs.items()):
            needed_s[spans.touches(recordings)] = seconds
        sustained = (self.strong & called).overlap(spans.starts, spans.ends) >= needed_s - SAME_TIME_S
        return np.select([sustained, self._deserves_a_look(spans, called)], [AF, POSSIBLE_AF], "")

    def judge_ruled(self, spans: Intervals, time: Intervals) -> Array:
        """Possible AF or "", for what a rule set aside or added. It is never AF."""
        long = time.overlap(spans.starts, spans.ends) >= LONG_FROM_S
        return np.where(long & self._deserves_a_look(spans, time), POSSIBLE_AF, "")

    def _deserves_a_look(self, spans: Intervals, time: Intervals) -> Array:
        seen_s, like_af_s = (part.overlap(spans.starts, spans.ends) for part in (time, self.like_af & time))
        like_af = like_af_s >= np.minimum(LIKE_AF_FOR_S, STRONG_SHARE_OF_SHORT * seen_s)
        long = (seen_s >= ALWAYS_LOOKED_AT_S) | spans.touches(self.mostly_called)
        tachycardia = (self.fast_and_regular & time).overlap(spans.starts, spans.ends) > seen_s / 2
        return np.asarray((like_af | long) & ~tachycardia)


def overall_verdict(
    has_af: bool, has_possible_af: bool, recorded_s: float, analysed_s: float, readable_s: float
) -> str:
    """The verdict on a day or a person. "no AF found" needs half of the recorded time to have been readable."""
    if has_af:
        return AF
    if has_possible_af:
        return POSSIBLE_AF
    if analysed_s < recorded_s / 2:
        return NOT_ANALYSED
    return MOSTLY_UNREADABLE if readable_s < recorded_s / 2 else NO_AF
