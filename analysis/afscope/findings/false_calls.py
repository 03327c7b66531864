"""False calls one by one: a table of them all, and those of one recording to step through."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text
from afscope.core.tolerances import TIME_DECIMALS
from afscope.findings.causes import EDGE_S, split_by_cause
from afscope.findings.factors import AWAY, Edges, conditions_text, context_factors, own_edges
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.truth import ErrorTime
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import Workspace

# These describe the person or the trace, and the time of day stands in the table already.
_NOT_TOLD = ("sex", "quality", "time_of_day")
# An edge that is a beat or two from the reference's is not worth a visit.
_SLIVER_BELOW_S = 2


def list_false_calls(
    workspace: Workspace,
    rows: pd.DataFrame,
    detector: str | None,
    rules: RuleSet,
    kind: str = "false_positive",
    reviews: str | None = None,
) -> pd.DataFrame:
    """The calls that are false as a whole, the worst first. One that overlaps true AF has a late or early edge only.

    Args:
        workspace: An open workspace.
        rows: The catalogue rows of the recordings to look at.
        detector: Whose calls to list; with None, those of each recording's best.
        rules: Calls are listed after these.
        kind: "false_positive"; or "detection" for every call, or "missed" for each stretch of missed AF.
        reviews: "all" or "agreed", to take the reviewed strips as the reference.

    Returns:
        `subject, recording, start_s, end_s, length_s`; `error_s`, the part that labels show to be wrong, by which the
        rows are ranked; the mean `score` over that part; the `cause` and the `context` of most of it; and `strip_s`,
        the start of the window that shows that cause best.
    """
    edges, tables = own_edges(workspace), []
    for cohort in workspace.batches(rows, reviews):
        tables.append(_describe(cohort, apply_rules(cohort, detector, rules), kind, edges))
    calls = pd.concat([table for table in tables if len(table)] or tables[:1])
    return calls.sort_values(["error_s", "score"], ascending=False, kind="stable", ignore_index=True)


def _describe(cohort: Cohort, decision: Decision, kind: str, edges: Edges) -> pd.DataFrame:
    error_time, track = ErrorTime.of(cohort, decision, kind), decision.track
    wrong = error_time.episodes & error_time.errors
    calls = error_time.episodes.where(error_time.episodes.touches(wrong))
    pieces = split_by_cause(cohort, decision, wrong, kind)
    pieces["call"] = np.searchsorted(calls.starts, pieces["t0"], "right") - 1
    pieces["seconds"] = pieces["t1"] - pieces["t0"]
    pieces["score"] = track.score[np.searchsorted(track.t0, pieces["t0"], "right") - 1]

    causes = _commonest(pieces, pieces["cause"].to_numpy(), len(calls))
    of_that_cause = pieces[pieces["cause"].to_numpy() == causes[pieces["call"]]]
    # A whole window before a sliver of one, and then the score that is furthest from the truth.
    clearest = of_that_cause.assign(seconds=of_that_cause["seconds"].round()).sort_values(
        ["call", "seconds", "score"], ascending=[True, False, kind == "missed"]
    )
    windows = clearest.drop_duplicates("call")["window"].to_numpy()

    table = cohort.table(calls).astype({"recording": "str"})
    table.insert(0, "subject", cohort.recordings["subject"].to_numpy()[cohort.recording_index[windows]])
    # An imported detector's score may change within a window, so the mean is over its own pieces.
    scored_s = np.where(track.analysable, track.within(wrong), 0)
    scored = np.flatnonzero(scored_s)
    call = np.searchsorted(calls.ends, track.t0[scored], "right")
    weighted, weights = (
        pd.Series(np.bincount(call, values[scored], len(calls))) for values in (scored_s * track.score, scored_s)
    )
    return table.assign(
        length_s=calls.lengths.round(TIME_DECIMALS),
        error_s=wrong.overlap(calls.starts, calls.ends),
        score=weighted / weights if track.graded else np.nan,
        cause=causes,
        context=_contexts(context_factors(cohort, edges), pieces, len(calls)),
        strip_s=cohort.windows["start_s"].to_numpy()[windows],
    )


def _commonest(pieces: pd.DataFrame, values: Array, calls: int) -> Array:
    """For each call, the value that its pieces have for the longest."""
    codes, distinct = pd.factorize(values, sort=True)
    seconds = pieces["seconds"].groupby([pieces["call"].to_numpy(), codes]).sum().sort_values(kind="stable")
    call, code = (seconds.index.get_level_values(level).to_numpy(dtype=int) for level in (0, 1))
    commonest = np.zeros(calls, dtype=int)
    # Of several values for one place the last stands, which is the longest.
    commonest[call] = code
    return np.asarray(distinct[commonest])


def _contexts(factors: pd.DataFrame, pieces: pd.DataFrame, calls: int) -> Array:
    """For each call a phrase, of the level that each context has for most of it."""
    windows = pieces["window"].to_numpy()
    levels = {}
    for name, values in factors.items():
        if name not in _NOT_TOLD:
            codes = _commonest(pieces, values.array.codes[windows], calls)
            levels[name] = pd.Categorical.from_codes(codes, dtype=values.dtype)
    table = pd.DataFrame(levels)
    mix = table.groupby(list(table), observed=True, dropna=False, sort=False).ngroup()
    phrases = [
        ", ".join(conditions_text({name: level}) for name, level in row.items() if pd.notna(level) and level != AWAY)
        for row in table[~mix.duplicated()].to_dict("records")
    ]
    return np.asarray(np.array(phrases, dtype=object)[mix.to_numpy()])


class ErrorsToVisit(NamedTuple):
    """The `errors` that stand by themselves, those at the `edges` of true episodes, and where to begin and `why`."""

    errors: Intervals
    edges: Intervals
    opening_s: float
    why: str


def errors_to_visit(cohort: Cohort, decision: Decision, kind: str) -> ErrorsToVisit:
    """The stops of a cohort of one recording. `kind` is "false_positive", or "detection" where it has no labels."""
    error_time, af = ErrorTime.of(cohort, decision, kind), cohort.label_time(("af", "flutter"))
    errors = (error_time.errors & error_time.episodes) - Intervals(af.starts - EDGE_S, af.ends + EDGE_S)
    edges = error_time.errors.where(~error_time.errors.touches(errors) & (error_time.errors.lengths >= _SLIVER_BELOW_S))
    none = "No call" if kind == "detection" else "No false positive"
    if len(error_time.errors):
        none += " away from true AF"
    longest_of = "This recording's longest " + ("call" if kind == "detection" else "false positive")
    if error_time.errors.lengths.max(initial=0) > errors.lengths.max(initial=0):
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
            return ErrorsToVisit(
                errors, edges, _peak_s(decision, start_s, end_s), f"{why} ({duration_text(end_s - start_s)})"
            )
    scored = decision.track.graded and len(decision.track.analysable_time)
    why = "No AF was called. This is the highest score" if scored else "No AF was called"
    return ErrorsToVisit(errors, edges, _peak_s(decision, 0, cohort.extent.ends[0]), why)


def _peak_s(decision: Decision, start_s: float, end_s: float) -> float:
    """The start of the piece with the highest score in a stretch, to the millisecond. Of equals, the middle one."""
    track = decision.track
    pieces = np.arange(track.piece_at(start_s), np.searchsorted(track.t0, end_s))
    scores = np.nan_to_num(track.score[pieces], nan=-1)
    highest = pieces[scores == scores.max()]
    return float(np.ceil(max(track.t0[highest[len(highest) // 2]], start_s) * 1000) / 1000)
