"""From a detector's calls to a verdict. `classify_calls` takes five steps, and the file follows them in order.

1. Time is readable where the device was worn and the detector gave a verdict. Only calls in that time count.
2. Readers' decisions overrule the detector and the rules.
3. Calls are joined into episodes across time in which the rhythm was not seen. Under 30 s of AF is a brief run.
4. An episode with enough strong evidence is AF. A weaker one is possible AF, or unlikely if a mimic explains it.
5. Each call gets a row, with its kind, its verdict and what it looks like.

A day or a person then has the strongest verdict among their calls, which is the last part of the file.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.clinical.reader_decisions import ReaderDecisions, decided_part
from afscope.clinical.study_axis import StudyAxis
from afscope.core.arrays import Array
from afscope.core.causes import MIMICS
from afscope.core.intervals import Intervals
from afscope.core.tolerances import SAME_TIME_S, STUDY_TIME_DECIMALS
from afscope.core.vocabulary import EPISODE_FROM_S, PULSE_SENSOR
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.schema import RuleSet
from afscope.workspace.cohort import Cohort
from afscope.workspace.columns import LOOKS_LIKE, USUAL_STEP, off_body
from afscope.workspace.workspace import Workspace

AF, POSSIBLE_AF = "AF", "possible AF"
NO_AF, MOSTLY_UNREADABLE, NOT_ANALYSED = "no AF found", "mostly unreadable", "not analysed"
# Each second that the detector, a rule or a reader took for AF is of one kind. Only the first two are in the burden.
UNLIKELY, BRIEF = "unlikely", "brief run"
SET_ASIDE, ADDED, REJECTED, SEEN = "set aside", "added", "rejected", "seen by a reader"
KINDS = (AF, POSSIBLE_AF, UNLIKELY, BRIEF, SET_ASIDE, ADDED, REJECTED, SEEN)

# Episodes. A recording shorter than the first of these is a strip, and is judged whole.
STRIP_BELOW_S = 60
ALWAYS_BRIDGED_S = 120
LONGEST_BRIDGED_S = 3600
# A detector that reads the seconds around a window may falter in the last window or two before the signal is lost.
_FALTERS_FOR_S = 20

# Evidence. These limits were chosen on ltafdb, nsr2db, mmash and svdb; benchmarks/verdicts.py measures them.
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
REGULAR = "regular"
# A rhythm whose median step between intervals is smaller than this is regular, whatever a detector of intervals says.
_PLAINLY_REGULAR_BELOW_STEP = 0.05
# At a fast rate, a device's error in timing each beat makes a larger step than that. Fast AF makes larger ones still.
_FAST_FROM_BPM, _JITTER_BELOW_S = 120, 0.028
# A call is put down to a mimic if this much of it looks like one or another.
_CAUSE_FROM_SHARE = 0.5


class Coverage(NamedTuple):
    """`analysed` is the time of recordings that a detector ran on. `readable` is worn, and has its verdict."""

    recorded: Intervals
    worn: Intervals
    analysed: Intervals
    readable: Intervals


@dataclass(frozen=True)
class Calls:
    """All that the detector, a rule or a reader took for AF in a cohort. Times are on the study axis.

    Attributes:
        cohort: The recordings.
        decision: The detector's calls before and after the rules, on the cohort's own axis.
        judges: For each recording, the name of the detector that judged it.
        axis: Where each recording lies.
        coverage: What was recorded, worn, analysed and readable.
        time: The readable time of each of `KINDS`.
        table: A row for each call: `t0, t1, seen_s, kind, verdict, cause, review`. `verdict` is AF, possible AF or "";
            `cause` is the mimic that most of it looks like; `review` is "confirmed", "rejected", "disputed" or "".
        readers: What readers decided.
    """

    cohort: Cohort
    decision: Decision
    judges: Array
    axis: StudyAxis
    coverage: Coverage
    time: dict[str, Intervals]
    table: pd.DataFrame
    readers: ReaderDecisions


def classify_calls(workspace: Workspace, cohort: Cohort, detector: str | None, rules: RuleSet) -> Calls:
    """Give each call its kind and its verdict.

    Args:
        workspace: Has the readers' decisions.
        cohort: The recordings, with each person whole.
        detector: A detector's name. With None, each recording is judged by the best that ran on it.
        rules: What to apply to its calls.
    """
    decision, axis, judges = apply_rules(cohort, detector, rules), StudyAxis.of(cohort), cohort.judges(detector)
    falters = axis.onto(cohort.extent.where(_is_built_in(judges)))
    join = partial(join_episodes, breaks=axis.breaks, falters=falters)

    # 1. The readable time, and the calls in it.
    on_cohort = _coverage(cohort, decision, detector)
    coverage = Coverage(*map(axis.onto, on_cohort))
    own, added = map(axis.onto, _own_and_added(cohort, decision, on_cohort.readable))
    aside = (axis.onto(decision.raw_episodes - decision.episodes) & coverage.readable) - own

    # 2. Readers.
    readers = ReaderDecisions.of(workspace, cohort, axis)
    own, rejected = _after_review(own, aside | added, readers, join(own, coverage.readable - aside))
    aside, added = aside - own - rejected, added - own - rejected

    # 3. Episodes. What a rule set aside was not seen to be another rhythm, so it does not end one.
    strips = axis.onto(_strips_of(cohort))
    episodes = _split_brief_runs(join(own, coverage.readable - aside), own, strips)

    # 4. Evidence.
    looks = _mimic_times(cohort, axis, judges)
    evidence = _gather_evidence(cohort, decision, axis, judges, looks)
    kind, verdict = _kind_and_verdict(episodes, own, strips, evidence, readers)

    # 5. The table of calls.
    seen = _only_seen(readers, own, coverage.readable)
    time = {name: own & episodes.where(kind == name) for name in (AF, POSSIBLE_AF, UNLIKELY, BRIEF)}
    time |= {SET_ASIDE: aside, ADDED: added, REJECTED: rejected, SEEN: seen}
    groups = [_call_columns(episodes, own, kind, verdict), _call_columns(seen, seen, SEEN, POSSIBLE_AF)]
    for name in (SET_ASIDE, ADDED, REJECTED):
        spans = join(time[name], coverage.readable)
        verdicts = "" if name == REJECTED else evidence.judge_ruled(spans, time[name])
        groups.append(_call_columns(spans, time[name], name, verdicts))
    columns = {column: np.concatenate([group[column] for group in groups]) for column in groups[0]}
    table = _with_cause_and_review(pd.DataFrame(columns).sort_values("t0", ignore_index=True), looks, readers)
    return Calls(cohort, decision, judges, axis, coverage, time, table, readers)


# 1. The readable time, and the calls in it


def _coverage(cohort: Cohort, decision: Decision, detector: str | None) -> Coverage:
    """On the cohort's axis. Time off the body is never readable, whatever an imported detector says of it."""
    worn = cohort.time_of(~off_body(cohort.windows))
    return Coverage(cohort.extent, worn, cohort.analysed(detector), decision.track.analysable_time & worn)


def _own_and_added(cohort: Cohort, decision: Decision, readable: Intervals) -> tuple[Intervals, Intervals]:
    """The readable AF that the detector gave and the rules kept, and the AF that only a lowered threshold made.

    A strip shorter than a minute is judged whole: all of it is AF if half of it is, and otherwise none.
    """
    # The reasons after the rules' own are the steps of shaping.
    by_a_rule = (decision.changed_by >= 0) & (decision.changed_by < len(decision.rules.rules))
    added = decision.track.time(decision.af & by_a_rule) & readable
    own, strips = (decision.episodes & readable) - added, _strips_of(cohort)
    called_s, readable_s = own.overlap(strips.starts, strips.ends), readable.overlap(strips.starts, strips.ends)
    af_strips = strips.where((called_s > 0) & (called_s >= readable_s / 2))
    own = (own - strips) | (af_strips & readable)
    return own, added - own


def _strips_of(cohort: Cohort) -> Intervals:
    """The recordings that are judged whole."""
    return cohort.extent.where(cohort.extent.lengths < STRIP_BELOW_S)


# 2. Readers


def _after_review(
    own: Intervals, ruled: Intervals, readers: ReaderDecisions, spans: Intervals
) -> tuple[Intervals, Intervals]:
    """The AF that stands, with what a reader took back from the rules; and the calls that a reader rejected."""
    denied = readers.rejected | spans.where(readers.rejects_by_strips(spans, own))
    rejected = (decided_part(own, denied) | decided_part(ruled, denied)) - readers.confirmed - readers.disputed
    return (own | decided_part(ruled, readers.confirmed)) - rejected, rejected


def _only_seen(readers: ReaderDecisions, own: Intervals, readable: Intervals) -> Intervals:
    """AF that a reader saw, and the detector did not call."""
    seen = (readers.af_strips | readers.confirmed) & readable
    return seen.where(~seen.touches(own)) - readers.rejected


# 3. Episodes, as a Holter report counts them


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


def _bridges(af: Intervals, readable: Intervals, breaks: Intervals, falters: Intervals, longest_s: float) -> Intervals:
    gaps = Intervals(af.ends[:-1], af.starts[1:])
    seen_s = readable.overlap(gaps.starts, gaps.ends)
    signal_was_lost = seen_s < gaps.lengths - SAME_TIME_S
    allowed_s = np.where(signal_was_lost & falters.contains(gaps.starts - SAME_TIME_S), _FALTERS_FOR_S, 0)
    unseen = seen_s <= allowed_s + SAME_TIME_S
    return gaps.where(unseen & (gaps.lengths <= longest_s) & ~gaps.touches(breaks))


def _are_brief(spans: Intervals, af: Intervals, strips: Intervals) -> Array:
    """Which spans hold too little AF to be an episode. A strip that is judged whole is never brief."""
    return np.asarray((af.overlap(spans.starts, spans.ends) < EPISODE_FROM_S - SAME_TIME_S) & ~spans.touches(strips))


def _split_brief_runs(spans: Intervals, af: Intervals, strips: Intervals) -> Intervals:
    """Runs that make no episode even when joined stay apart, where joining would give them an episode's length."""
    stretched = _are_brief(spans, af, strips) & (spans.lengths >= EPISODE_FROM_S)
    return spans.where(~stretched) | (af & spans.where(stretched))


# 4. Evidence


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


def _kind_and_verdict(
    episodes: Intervals, own: Intervals, strips: Intervals, evidence: Evidence, readers: ReaderDecisions
) -> tuple[Array, Array]:
    """Of each episode or brief run. Even a confirmed run under 30 s is no more than possible AF."""
    confirmed = readers.confirms(episodes)
    brief = _are_brief(episodes, own, strips)
    if_brief = np.where(confirmed, POSSIBLE_AF, "")
    if_long = np.where(confirmed, AF, evidence.judge_episodes(episodes, own))
    verdict = np.where(brief, if_brief, if_long)
    return np.select([brief, verdict == ""], [BRIEF, UNLIKELY], verdict), verdict


def _gather_evidence(
    cohort: Cohort, decision: Decision, axis: StudyAxis, judges: Array, looks: dict[str, Intervals]
) -> Evidence:
    """The evidence on the study axis, given the `_mimic_times` as `looks`."""

    def recordings_where(marked: Array) -> Intervals:
        return axis.onto(cohort.extent.where(marked))

    like_af = axis.onto(cohort.extent)
    for time in looks.values():
        like_af -= time
    track = decision.track
    in_a_strip = _strips_of(cohort).contains(track.t0)
    lowest = np.where(in_a_strip, STRONG_IN_A_STRIP_FROM_SCORE, STRONG_FROM_SCORE)
    high_time = track.time(track.score >= lowest)
    high = axis.onto(high_time)
    # Where `ecg` is sure, it has weighed the mimics itself, and with more skill than their estimate has.
    like_af |= high & recordings_where(judges == "ecg")
    # An ECG that was recorded at the same time as a pulse keeps its own evidence.
    strong = axis.onto(high_time - cohort.extent.where(_is_optical(cohort))) & like_af
    # The estimate often takes short AF for another mimic, so a sure call of `rr` deserves a look, though no more.
    like_af |= (high & recordings_where(judges == "rr")) - looks["sinus_arrhythmia"] - looks[REGULAR]

    called_s = decision.raw_episodes.overlap(cohort.extent.starts, cohort.extent.ends)
    mostly_called = recordings_where(called_s >= cohort.extent.lengths / 2)
    needed_s = _strong_seconds_needed(cohort, judges)
    needs = {float(seconds): recordings_where(needed_s == seconds) for seconds in np.unique(needed_s)}
    return Evidence(strong, like_af, needs, mostly_called, axis.onto(_fast_and_regular(cohort, judges)))


def _strong_seconds_needed(cohort: Cohort, judges: Array) -> Array:
    """For each recording, the seconds of strong evidence that make an episode AF."""
    needed_s = np.where(_is_built_in(judges), STRONG_FOR_S, 0)
    needed_s = np.minimum(needed_s, np.floor(STRONG_SHARE_OF_SHORT * cohort.extent.lengths))
    by_intervals = np.isin(judges, BY_INTERVALS)
    needed_s[by_intervals] = np.maximum(needed_s[by_intervals], LEAST_FROM_INTERVALS_S)
    # A pulse gives no strong evidence, so asking for any keeps it from AF.
    return np.asarray(np.maximum(needed_s, _is_optical(cohort)))


def _mimic_times(cohort: Cohort, axis: StudyAxis, judges: Array) -> dict[str, Intervals]:
    """The time that looks like each mimic, or is regular, in the recordings that a built-in detector judges."""
    windows, ours = cohort.windows, _is_built_in(judges)[cohort.recording_index]
    marked = {mimic: (windows[LOOKS_LIKE] == mimic).to_numpy() for mimic in MIMICS}
    # Paced AF is regular, and `ecg` may see it in the P waves.
    by_intervals = (judges != "ecg")[cohort.recording_index]
    step = windows[USUAL_STEP].to_numpy() if USUAL_STEP in windows else np.nan
    marked[REGULAR] = (
        by_intervals & (step < _PLAINLY_REGULAR_BELOW_STEP) & (windows[LOOKS_LIKE] == "unexplained").to_numpy()
    )
    return {name: axis.onto(cohort.time_of(ours & mask)) for name, mask in marked.items()}


def _fast_and_regular(cohort: Cohort, judges: Array) -> Intervals:
    """Where a detector of intervals judges a tachycardia whose intervals differ by no more than their timing errs."""
    windows = cohort.windows
    if USUAL_STEP not in windows:
        return Intervals()
    rate_bpm = windows["heart_rate_bpm"].to_numpy()
    steady = (rate_bpm >= _FAST_FROM_BPM) & (windows[USUAL_STEP].to_numpy() < _JITTER_BELOW_S * rate_bpm / 60)
    mimic = windows[LOOKS_LIKE].isin(MIMICS).to_numpy()
    return cohort.time_of(steady & mimic & np.isin(judges, BY_INTERVALS)[cohort.recording_index])


def _is_built_in(judges: Array) -> Array:
    """Which recordings one of afscope's own detectors judges."""
    return np.isin(judges, BUILT_IN_JUDGES)


def _is_optical(cohort: Cohort) -> Array:
    """Which recordings are known to come from an optical pulse."""
    return np.asarray(cohort.recordings["sensor"] == PULSE_SENSOR)


# 5. The table of calls


def _call_columns(spans: Intervals, time: Intervals, kind: Array | str, verdict: Array | str) -> dict[str, Array]:
    """The columns of a call for each span, of which `time` is what was seen."""
    return {
        "t0": spans.starts,
        "t1": spans.ends,
        "seen_s": np.round(time.overlap(spans.starts, spans.ends), STUDY_TIME_DECIMALS),
        "kind": np.broadcast_to(kind, len(spans)),
        "verdict": np.broadcast_to(verdict, len(spans)),
    }


def _with_cause_and_review(table: pd.DataFrame, looks: dict[str, Intervals], readers: ReaderDecisions) -> pd.DataFrame:
    """The calls with their `cause` and their `review`."""
    spans = table["t0"].to_numpy(), table["t1"].to_numpy()
    # A row for each mimic, and a column for each call.
    seconds = np.array([time.overlap(*spans) for time in looks.values()])
    likeliest = np.array(list(looks))[seconds.argmax(axis=0)]
    explained = (seconds.sum(axis=0) >= _CAUSE_FROM_SHARE * table["seen_s"]) & (table["verdict"] != AF)
    seen_as_af = (readers.confirmed | readers.af_strips).overlap(*spans) > 0
    reviews = {
        "rejected": table["kind"] == REJECTED,
        "disputed": readers.disputed.overlap(*spans) > 0,
        "confirmed": seen_as_af & ~table["kind"].isin([SET_ASIDE, ADDED]),
    }
    return table.assign(
        cause=np.where(explained, likeliest, ""),
        review=np.select(list(reviews.values()), list(reviews), ""),
    )


# The verdict on a day or a person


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


def verdicts_by_subject(calls: Calls) -> dict[str, str]:
    """Each person's verdict, over their dated and their undated recordings."""
    times = calls.coverage._asdict()
    for verdict in (AF, POSSIBLE_AF):
        found = calls.table[calls.table["verdict"] == verdict]
        times[verdict] = Intervals(found["t0"], found["t1"]) & calls.coverage.readable
    return {
        subject: overall_verdict(row[AF] > 0, row[POSSIBLE_AF] > 0, row["recorded"], row["analysed"], row["readable"])
        for subject, row in seconds_by_subject(calls, times).to_dict("index").items()
    }


def seconds_by_subject(calls: Calls, times: dict[str, Intervals]) -> pd.DataFrame:
    """A row for each person, and a column for each of some `times` of the study axis."""
    stretches = calls.axis.stretches
    spans = np.array([(stretch.start, stretch.end) for stretch in stretches]).T
    seconds = pd.DataFrame({name: time.overlap(*spans) for name, time in times.items()})
    return seconds.groupby([stretch.subject for stretch in stretches], sort=False).sum()
