"""A study's calls as a list: ranked for the summary, in time order for export, and as a reader goes through them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from afscope.clinical.example_strips import best_strip
from afscope.clinical.study import Study
from afscope.clinical.verdicts import ADDED, AF, KINDS, POSSIBLE_AF, REJECTED, SET_ASIDE, Calls
from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.tolerances import SAME_TIME_S, STUDY_TIME_DECIMALS

UNEXPLAINED = "unexplained"
# Up to this length, one strip and the intervals of the whole call are enough to judge it.
SHORT_UP_TO_S = 120
_ONE_STRIP_UP_TO_S = 15
_PARTS_OF_A_LONG_CALL = 4


@dataclass(frozen=True)
class Call:
    """A row of a study's `calls`, with its `rule`. Calls with the same `look` may be answered together."""

    t0: float
    t1: float
    seen_s: float
    kind: str
    verdict: str
    cause: str
    rule: str
    review: str
    look: str


def ranked_calls(calls: Calls, study: Study) -> pd.DataFrame:
    """The study's calls with the `rule` behind each: AF first, then what else deserves a look, by evidence."""
    table, windows = study.calls, study.windows.sort_values("time")
    # A call's evidence is the sum of its windows' scores, in which those that look like AF count twice.
    weighed = np.where(windows["like_af"], 2 * windows["score"], windows["score"])
    so_far = np.append(0, np.cumsum(np.nan_to_num(weighed)))
    firsts, lasts = (np.searchsorted(windows["time"], table[edge] - WINDOW_S / 2) for edge in ("t0", "t1"))
    # Lower keys come first.
    keys = pd.DataFrame(
        {
            "verdict": table["verdict"].map({AF: 0, POSSIBLE_AF: 1, "": 2}),
            "kind": table["kind"].map(KINDS.index).where(table["verdict"] == "", 0),
            "evidence": -(so_far[lasts] - so_far[firsts]),
            "length": -table["seen_s"],
        }
    )
    rules = np.where(table["kind"].isin([SET_ASIDE, ADDED]), _rules_at(calls, study, table["t0"].to_numpy()), "")
    return table.assign(rule=rules).loc[keys.sort_values(list(keys)).index]


def call_rows(study: Study, ranked: pd.DataFrame) -> pd.DataFrame:
    """Calls in time order, as users take them away. One that spans files stands under the recording it starts in."""
    table = ranked.sort_values("t0", ignore_index=True)
    places = study.places(table["t0"].to_numpy()).assign(subject=study.subject)
    table["length_s"] = np.round(table["t1"] - table["t0"], STUDY_TIME_DECIMALS)
    facts = table[["length_s", "seen_s", "kind", "verdict", "cause", "rule", "review"]]
    return pd.concat([places[["subject", "recording", "start_s"]], facts, places["detector"]], axis=1)


def _rules_at(calls: Calls, study: Study, times: Array) -> Array:
    places, decision = study.places(times), calls.decision
    offsets = places["recording"].map(calls.cohort.recordings.set_index("recording")["offset_s"])
    moments = offsets.to_numpy(dtype=float) + places["start_s"].to_numpy()
    pieces = np.searchsorted(decision.track.t0, moments + SAME_TIME_S, "right") - 1
    # Where nothing changed the call, the reason is -1, which picks the empty name.
    return np.asarray(np.array([*decision.reasons, ""])[decision.changed_by[pieces]])


def calls_of(study: Study, ranked: pd.DataFrame) -> list[Call]:
    """The rows of `ranked_calls` as calls.

    These have no look, and so are answered alone: a long call, clear AF and whatever adjoins it, and possible AF that
    no mimic explains.
    """
    clear = study.calls[study.calls["verdict"] == AF]
    around_clear = Intervals(clear["t0"] - WINDOW_S, clear["t1"] + WINDOW_S)
    apart = around_clear.overlap(ranked["t0"].to_numpy(), ranked["t1"].to_numpy()) == 0
    looks = ranked["cause"].mask((ranked["cause"] == "") & (ranked["verdict"] == ""), UNEXPLAINED)
    looks = looks.where(apart & (ranked["t1"] - ranked["t0"] <= SHORT_UP_TO_S), "")
    rows = ranked[["t0", "t1", "seen_s", "kind", "verdict", "cause", "rule", "review"]].assign(look=looks)
    return [Call(*row) for row in rows.itertuples(index=False)]


def calls_to_review(study: Study, ranked: pd.DataFrame, reader: str | None = None) -> list[Call]:
    """What a reader has still to answer, or with None, what nobody has.

    Possible AF comes first, then clear AF, and then the calls that are not counted. A call that lies within another is
    answered with it: rejected by itself, it would cut that episode in two.
    """
    decisions = study.reviews[study.reviews["whole"]]
    if reader is not None:
        decisions = decisions[decisions["reader"] == reader]
    decided = Intervals(decisions["t0"], decisions["t1"])
    undecided = {kind: time - decided for kind, time in study.time.items()}
    waiting, covered_until = [], -np.inf
    for call in sorted(calls_of(study, ranked), key=lambda call: (call.t0, -call.t1)):
        left_s = undecided[call.kind].overlap(np.array([call.t0]), np.array([call.t1]))[0]
        # Another detector's edges differ a little from those that were answered.
        answered = left_s < min(WINDOW_S, call.seen_s / 2) or (reader is None and call.kind == REJECTED)
        if not answered and call.t1 > covered_until + 2 * SAME_TIME_S:
            waiting.append(call)
            covered_until = call.t1
    return sorted(waiting, key=_doubt)


def _doubt(call: Call) -> tuple[int, bool, float]:
    """Lower comes first. Among the calls that are not counted, those that no mimic explains may be missed AF."""
    if call.verdict:
        return (0 if call.verdict == POSSIBLE_AF else 1), False, call.seen_s
    return 2, bool(call.cause), -call.seen_s


def strips_of_call(study: Study, call: Call) -> list[tuple[str, float]]:
    """The name and start of each strip, in time order: the onset, the best strip of each part, and the end."""
    length_s = call.t1 - call.t0
    if length_s <= _ONE_STRIP_UP_TO_S:
        return [("The call", (call.t0 + call.t1 - WINDOW_S) / 2)]
    edges = np.linspace(call.t0, call.t1, 2 if length_s <= SHORT_UP_TO_S else _PARTS_OF_A_LONG_CALL + 1)
    seen = study.time[call.kind].overlap(edges[:-1], edges[1:]) > 0
    within = [("Within", best_strip(study, *part)) for part, shown in zip(pairwise(edges), seen, strict=True) if shown]
    return [("Onset", call.t0 - WINDOW_S / 2), *within, ("End", call.t1 - WINDOW_S / 2)]
