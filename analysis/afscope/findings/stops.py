"""Where to look in one recording: the errors to step through, and the moment to begin with."""

from typing import NamedTuple

import numpy as np

from afscope.core.intervals import Intervals
from afscope.core.text import duration_text
from afscope.findings.causes import EDGE_S
from afscope.rules.engine import Decision
from afscope.scoring.risk import Risk
from afscope.workspace.cohort import Cohort

# An edge that is a beat or two from the reference's is not worth a visit.
_SLIVER_BELOW_S = 2


class Stops(NamedTuple):
    """The `errors` that stand by themselves, those at the `edges` of true episodes, and where to begin and `why`."""

    errors: Intervals
    edges: Intervals
    opening_s: float
    why: str


def find_stops(cohort: Cohort, decision: Decision, kind: str) -> Stops:
    """The stops of a cohort of one recording. `kind` is "false_positive", or "detection" where it has no labels."""
    risk, af = Risk.of(cohort, decision, kind), cohort.label_time(("af", "flutter"))
    errors = (risk.errors & risk.episodes) - Intervals(af.starts - EDGE_S, af.ends + EDGE_S)
    edges = risk.errors.where(~risk.errors.touches(errors) & (risk.errors.lengths >= _SLIVER_BELOW_S))
    none = "No call" if kind == "detection" else "No false positive"
    if len(risk.errors):
        none += " away from true AF"
    longest_of = "This recording's longest " + ("call" if kind == "detection" else "false positive")
    if risk.errors.lengths.max(initial=0) > errors.lengths.max(initial=0):
        longest_of += " away from true AF"
    best_first = [
        (errors, longest_of),
        (edges, f"{none}. This is the longest at its edge"),
        (decision.raw_episodes - decision.episodes, f"{none} after rules. This is the longest stretch set aside"),
        (decision.episodes, f"{none}. This is the longest call"),
    ]
    for time, why in best_first:
        if len(time):
            longest = int(np.argmax(time.lengths))
            start_s, end_s = time.starts[longest], time.ends[longest]
            return Stops(errors, edges, _peak_s(decision, start_s, end_s), f"{why} ({duration_text(end_s - start_s)})")
    scored = decision.track.graded and len(decision.track.analysable_time)
    why = "No AF was called. This is the highest score" if scored else "No AF was called"
    return Stops(errors, edges, _peak_s(decision, 0, cohort.extent.ends[0]), why)


def _peak_s(decision: Decision, start_s: float, end_s: float) -> float:
    """The start of the piece with the highest score in a stretch, to the millisecond. Of equals, the middle one."""
    track = decision.track
    pieces = np.arange(track.piece_at(start_s), np.searchsorted(track.t0, end_s))
    scores = np.nan_to_num(track.score[pieces], nan=-1)
    highest = pieces[scores == scores.max()]
    return float(np.ceil(max(track.t0[highest[len(highest) // 2]], start_s) * 1000) / 1000)
