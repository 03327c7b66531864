"""The course of the rhythm in some recordings: what could be read, and every spell of AF with its verdict."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from afscope.clinical.axis import StudyAxis
from afscope.clinical.episodes import are_brief, join_episodes, own_and_added, split_brief_runs, strips_of
from afscope.clinical.evidence import gather_evidence, is_built_in, mimic_times
from afscope.clinical.readable import Coverage, coverage
from afscope.clinical.readers import ReadersSay, decided_part
from afscope.clinical.verdicts import AF, POSSIBLE_AF, Evidence
from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.tolerances import STUDY_TIME_DECIMALS
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.model import RuleSet
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import Workspace

# Each second that the detector, a rule or a reader took for AF is of one kind. Only the first two are in the burden.
UNLIKELY, BRIEF = "unlikely", "brief run"
SET_ASIDE, ADDED, REJECTED, SEEN = "set aside", "added", "rejected", "seen by a reader"
KINDS = (AF, POSSIBLE_AF, UNLIKELY, BRIEF, SET_ASIDE, ADDED, REJECTED, SEEN)
_CAUSE_FROM_SHARE = 0.5


@dataclass(frozen=True)
class Course:
    """On the study axis. `time` has the readable time of each of `KINDS`.

    `spells` has a row for each: `t0, t1, seen_s, kind, verdict, cause, review`. Its `verdict` is AF, possible AF or "";
    `cause` is the mimic that most of it looks like; `review` is "confirmed", "rejected", "disputed" or "".
    """

    cohort: Cohort
    decision: Decision
    judges: Array
    axis: StudyAxis
    coverage: Coverage
    time: dict[str, Intervals]
    spells: pd.DataFrame
    readers: ReadersSay


def trace_course(workspace: Workspace, cohort: Cohort, detector: str | None, rules: RuleSet) -> Course:
    """Sort all that was taken for AF into spells, each with its kind and its verdict.

    Args:
        workspace: Has the readers' decisions.
        cohort: The recordings, with each subject whole.
        detector: A detector's name. With None, each recording is judged by the best that ran on it.
        rules: What to apply to its calls.
    """
    decision, axis, judges = apply_rules(cohort, detector, rules), StudyAxis.of(cohort), cohort.judges(detector)
    on_cohort = coverage(cohort, decision, detector)
    covered = Coverage(*map(axis.onto, on_cohort))
    readers = ReadersSay.of(workspace, cohort, axis)
    looks = mimic_times(cohort, axis, judges)
    evidence = gather_evidence(cohort, decision, axis, judges, looks)
    join = partial(join_episodes, breaks=axis.breaks, falters=axis.onto(cohort.extent.where(is_built_in(judges))))

    own, added = map(axis.onto, own_and_added(cohort, decision, on_cohort.readable))
    aside = (axis.onto(decision.raw_episodes - decision.episodes) & covered.readable) - own
    own, rejected = _after_review(own, aside | added, readers, join(own, covered.readable - aside))
    aside, added = aside - own - rejected, added - own - rejected
    # What a rule set aside was not seen to be another rhythm, so it does not end an episode.
    strips = axis.onto(strips_of(cohort))
    episodes = split_brief_runs(join(own, covered.readable - aside), own, strips)
    kind, verdict = _judge(episodes, own, strips, evidence, readers)

    time = {name: own & episodes.where(kind == name) for name in (AF, POSSIBLE_AF, UNLIKELY, BRIEF)}
    time |= {SET_ASIDE: aside, ADDED: added, REJECTED: rejected, SEEN: _only_seen(readers, own, covered.readable)}
    tables = [_spells(episodes, own, kind, verdict), _spells(time[SEEN], time[SEEN], SEEN, POSSIBLE_AF)]
    for name in (SET_ASIDE, ADDED, REJECTED):
        spans = join(time[name], covered.readable)
        verdicts = "" if name == REJECTED else evidence.judge_ruled(spans, time[name])
        tables.append(_spells(spans, time[name], name, verdicts))
    columns = {column: np.concatenate([table[column] for table in tables]) for column in tables[0]}
    spells = _describe(pd.DataFrame(columns).sort_values("t0", ignore_index=True), looks, readers)
    return Course(cohort, decision, judges, axis, covered, time, spells, readers)


def _after_review(
    own: Intervals, ruled: Intervals, readers: ReadersSay, spans: Intervals
) -> tuple[Intervals, Intervals]:
    """The AF that stands, with what a reader took back from the rules; and the calls that a reader rejected."""
    denied = readers.rejected | spans.where(readers.rejects_by_strips(spans, own))
    rejected = (decided_part(own, denied) | decided_part(ruled, denied)) - readers.confirmed - readers.disputed
    return (own | decided_part(ruled, readers.confirmed)) - rejected, rejected


def _judge(
    episodes: Intervals, own: Intervals, strips: Intervals, evidence: Evidence, readers: ReadersSay
) -> tuple[Array, Array]:
    """The kind and the verdict of each. Even a confirmed run under 30 s is no more than possible AF."""
    confirmed = readers.confirms(episodes)
    brief = are_brief(episodes, own, strips)
    if_brief = np.where(confirmed, POSSIBLE_AF, "")
    if_long = np.where(confirmed, AF, evidence.judge_episodes(episodes, own))
    verdict = np.where(brief, if_brief, if_long)
    return np.select([brief, verdict == ""], [BRIEF, UNLIKELY], verdict), verdict


def _only_seen(readers: ReadersSay, own: Intervals, readable: Intervals) -> Intervals:
    """AF that a reader saw, and the detector did not call."""
    seen = (readers.af_strips | readers.confirmed) & readable
    return seen.where(~seen.touches(own)) - readers.rejected


def _spells(spans: Intervals, time: Intervals, kind: Array | str, verdict: Array | str) -> dict[str, Array]:
    """The columns of a spell for each span, of which `time` is what was seen."""
    return {
        "t0": spans.starts,
        "t1": spans.ends,
        "seen_s": np.round(time.overlap(spans.starts, spans.ends), STUDY_TIME_DECIMALS),
        "kind": np.broadcast_to(kind, len(spans)),
        "verdict": np.broadcast_to(verdict, len(spans)),
    }


def _describe(spells: pd.DataFrame, looks: dict[str, Intervals], readers: ReadersSay) -> pd.DataFrame:
    """The spells with their `cause` and their `review`."""
    spans = spells["t0"].to_numpy(), spells["t1"].to_numpy()
    # A row for each mimic, and a column for each spell.
    seconds = np.array([time.overlap(*spans) for time in looks.values()])
    likeliest = np.array(list(looks))[seconds.argmax(axis=0)]
    explained = (seconds.sum(axis=0) >= _CAUSE_FROM_SHARE * spells["seen_s"]) & (spells["verdict"] != AF)
    seen_as_af = (readers.confirmed | readers.af_strips).overlap(*spans) > 0
    reviews = {
        "rejected": spells["kind"] == REJECTED,
        "disputed": readers.disputed.overlap(*spans) > 0,
        "confirmed": seen_as_af & ~spells["kind"].isin([SET_ASIDE, ADDED]),
    }
    return spells.assign(
        cause=np.where(explained, likeliest, ""),
        review=np.select(list(reviews.values()), list(reviews), ""),
    )
