"""What a rule set gains and costs: in all beside the two controls, rule by rule, and in each level of context.

Read `RuleTrials` first: a trial is one rule set tried on some recordings, as at each edit on the Rules page.

Rules overlap, so they are credited in order: episode shaping first, and then each rule for what it changes once those
before it are in force. The credits therefore add up to the total, and an edit of the last rule costs one decision.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ratio
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text, in_sentence, list_text, percent_text
from afscope.core.tolerances import TIE_DECIMALS
from afscope.core.vocabulary import shown
from afscope.findings.factors import Edges
from afscope.rules.conditions import coverage, fires, holds
from afscope.rules.editing import BEAT_LEVELS, DAILY_LEVELS, EVERYWHERE, Level
from afscope.rules.engine import Decision, decide
from afscope.rules.schema import SHAPING_STEPS, Conditions, Rule, RuleSet, Shaping
from afscope.scoring.tallies import Tally, tally, timed_outcomes
from afscope.tuning.controls import (
    WORTHWHILE,
    Baseline,
    Control,
    Match,
    advantage_text,
    asks_second_opinion,
    uses_context,
)
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import starts_within

# A column of the user's may hold a different word in every row.
MOST_OWN_LEVELS = 12
# Each is a change, so what a rule sets aside is negative.
EFFECTS = {
    "false_positive_s": "False positives",
    "true_positive_s": "True AF called",
    "unlabelled_s": "Unlabelled calls",
    "episodes_split": "True episodes split",
}
# Ends are exclusive, so what lies just before a hole is looked for this much earlier.
_JUST_BEFORE_S = 1e-4


@dataclass(frozen=True)
class RuleEffects:
    """What some rules do to one detector's calls.

    Attributes:
        before: The seconds and episodes of each outcome without the rules.
        after: The same with them.
        controls: The best "duration" and "threshold" at no greater loss, or None; empty without labelled AF.
        context_helps: Whether the rules use context, and leave clearly less false-positive time than both.
        verdict: That in words.
        losses: The episodes and people that all the rules together lose.
    """

    before: Tally
    after: Tally
    controls: dict[str, Control | None]
    context_helps: bool
    verdict: str
    losses: Losses


def measure_effects(
    baseline: Baseline,
    decision: Decision,
    recorded_s: float,
    cohort: Cohort | None = None,
    runs: LabelledRuns | None = None,
) -> RuleEffects:
    """Score a decision before and after its rules.

    Args:
        baseline: The detector against the truth. It keeps what does not depend on the rules, so reuse it.
        decision: Its calls under the rules.
        recorded_s: The length of the recordings.
        cohort: Tells people apart. Without it there is one person.
        runs: The cohort's labelled AF, where that is at hand.
    """
    truth = baseline.truth
    before, after = (_tally(baseline, calls, recorded_s) for calls in (baseline.episodes, decision.episodes))
    runs = runs or LabelledRuns(baseline.track, truth.af, cohort)
    losses = runs.losses(runs.kept(decision.af))
    match = Match(after.true_positive_s, losses.episodes_lost, len(losses.people_lost))
    controls = baseline.controls(match, runs) if before.true_positive_s + before.missed_s else {}
    helps, verdict = _verdict(before, after, losses, controls, decision.rules)
    return RuleEffects(before, after, controls, helps, verdict, losses)


def _tally(baseline: Baseline, calls: Intervals, recorded_s: float) -> Tally:
    """Labelled time is weighted as `evaluate` weights it, so that the proportions are the same."""
    truth, readable = baseline.truth, baseline.track.analysable_time
    counted = tally(truth, calls, readable, recorded_s)
    if baseline.weights is None:
        return counted
    times = timed_outcomes(truth, calls, readable)
    del times["analysable_s"], times["detected_s"]
    weighted: dict[str, Any] = {name: baseline.seconds(time) for name, time in times.items()}
    return replace(counted, **weighted)


def _verdict(
    before: Tally, after: Tally, losses: Losses, controls: dict[str, Control | None], rules: RuleSet
) -> tuple[bool, str]:
    if not before.labelled_s:
        return False, "Without labels there is no telling whether these rules set aside false AF or true AF."
    if not controls:
        return False, "No AF is labelled here, so the cost in true AF can only be estimated."
    if not uses_context(rules) and not asks_second_opinion(rules):
        return False, "These rules use no context."
    if before == after:
        return False, "These rules change nothing here. A rule fires only where its conditions are known."
    what = advantage_text(rules)
    if losses.people_lost:
        return False, f"{what} does not help here: whatever these rules set aside, they lose all of someone's AF."
    best = min(filter(None, controls.values()), key=lambda control: control.false_positive_s, default=None)
    if best is None:
        return False, "Neither control reaches this sensitivity, so there is nothing to compare these rules with."
    left = f"{duration_text(after.false_positive_s)} of false positives, against {duration_text(best.false_positive_s)}"
    rival = f"for the {in_sentence(best.text)} at no greater loss of AF"
    if after.false_positive_s < best.false_positive_s - WORTHWHILE * before.false_positive_s:
        return uses_context(rules), f"{what} helps here: these rules leave {left} {rival}."
    return False, f"{what} does no better than using none: these rules leave {left} {rival}."


class Rates(NamedTuple):
    """Shares from 0 to 1, or None where there is no such time.

    Attributes:
        called: Of the readable time, what is called AF.
        false_positive_rate: The same of the readable time without AF.
        sensitivity: The same of labelled AF, readable or not.
    """

    called: float | None
    false_positive_rate: float | None
    sensitivity: float | None


class LevelRates:
    """A detector's `Rates` in each level. The cohort is gone through once, and after that only what rules change.

    Attributes:
        levels: Everywhere; activity, posture and stress; the user's own columns; and what the beats look like.
        shares: Each level's share of the readable time.
        occurs: Whether each level has any time of its own.
        before: Each level's rates with no rules.
    """

    def __init__(self, cohort: Cohort, baseline: Baseline, edges: Edges) -> None:
        self._baseline = baseline
        self.levels = [EVERYWHERE, *DAILY_LEVELS, *_own_levels(cohort, edges), *BEAT_LEVELS]
        self._times = [cohort.time_of(holds(level.when, cohort)) for level in self.levels]
        self._whole_s = self._seconds(slice(None))
        self._called_s = self._seconds(baseline.track.called)
        self.shares = [ratio(seconds[0], self._whole_s[0, 0]) for seconds in self._whole_s]
        # "On a side" takes in left and right, and adds nothing where the side is always known.
        unsided = bool((cohort.windows["posture"] == "side").any())
        self.occurs = [
            bool(len(time)) and (level.when.posture != ("side",) or unsided)
            for level, time in zip(self.levels, self._times, strict=True)
        ]
        self.before = self._rates(self._called_s)

    def after(self, af: Array) -> list[Rates]:
        """Each level's rates, when `af` marks the pieces that are called."""
        called = self._baseline.track.called
        added, set_aside = np.flatnonzero(af & ~called), np.flatnonzero(called & ~af)
        return self._rates(self._called_s + self._seconds(added) - self._seconds(set_aside))

    def _seconds(self, pieces: Any) -> Array:
        """What some pieces hold of the time behind each of the `Rates`, with a row for each level."""
        baseline, track = self._baseline, self._baseline.track
        t0, readable = track.t0[pieces], track.analysable[pieces]
        kinds = ((track.t1[pieces] - t0) * readable, baseline.non_af_s[pieces] * readable, baseline.af_s[pieces])
        return np.array([_sums_within(time, t0, kinds) for time in self._times])

    def _rates(self, called_s: Array) -> list[Rates]:
        parts, wholes = called_s.round(TIE_DECIMALS), self._whole_s.round(TIE_DECIMALS)
        return [Rates(*map(ratio, part, whole)) for part, whole in zip(parts, wholes, strict=True)]


def _sums_within(time: Intervals, t0: Array, kinds: tuple[Array, ...]) -> list[float]:
    inside = starts_within(time, t0)
    return [seconds.sum(where=inside) for seconds in kinds]


def _own_levels(cohort: Cohort, edges: Edges) -> list[Level]:
    levels = []
    for column in cohort.windows.columns.intersection(cohort.own_columns):
        wanted = _ranges(edges[column]) if column in edges else _commonest(cohort.windows[column])
        for name, value in wanted.items():
            levels.append(Level(f"{shown(column)} (yours)", name, Conditions.model_validate({"own": {column: value}})))
    return levels


def _ranges(lowest: Any) -> dict[str, Any]:
    """Bounds for each level of a number, from the lowest value of each."""
    spans = pairwise([*lowest.values(), np.inf])
    return {
        name: {bound: value for bound, value in (("min", low), ("below", high)) if np.isfinite(value)}
        for name, (low, high) in zip(lowest, spans, strict=True)
    }


def _commonest(values: pd.Series) -> dict[str, Any]:
    counts = values.value_counts()
    kept = sorted(counts.index[counts > 0][:MOST_OWN_LEVELS])
    if pd.api.types.is_numeric_dtype(values):
        return {f"{value:g}": float(value) for value in kept}
    # Rules take no notice of letter case.
    spellings = {str(word).casefold(): str(word) for word in kept}
    return {word: word for word in spellings.values()}


class _Stage(NamedTuple):
    """The time behind each of `EFFECTS` and its amount, once some of the rules are in force."""

    times: dict[str, Intervals]
    amounts: dict[str, float]


class _Firing(NamedTuple):
    """The pieces on which some conditions fire, and their context's share of the readable time."""

    fired: Array
    share: float | None


class CostEstimate(NamedTuple):
    """What rules may cost where no AF is labelled: the `share` of readable time that the stricter ones cover.

    `left_out` names the parts whose cost cannot be told from time. If there are only such, `share` is None.
    """

    share: float | None
    left_out: tuple[str, ...]

    @property
    def text(self) -> str:
        """The estimate in words."""
        sentences = []
        if self.share:
            sentences.append(
                f"The stricter rules cover {percent_text(self.share, 0)} of the readable time. If AF is as common then"
                " as at other times, they can set aside up to that share of it."
            )
        if self.left_out:
            sentences.append(f"The cost of {list_text(list(self.left_out))} cannot be told without AF.")
        return " ".join(sentences)


@dataclass(frozen=True)
class Trial:
    """What one rule set does.

    Attributes:
        effects: All the rules together, beside the controls.
        by_level: The rates after the rules, for each of `RuleTrials.rates.levels`.
        coverage: For each rule by name, the share of the readable time in which its context holds.
        cost: An estimate of the cost, for recordings without labelled AF; else None.
        unruled: The detector's own calls.
        stages: The calls after each step of shaping and each rule that is switched on, by name and in order.
    """

    effects: RuleEffects
    by_level: list[Rates]
    coverage: dict[str, float | None]
    cost: CostEstimate | None
    unruled: _Stage
    stages: dict[str, _Stage]

    def credit(self, name: str | None = None) -> dict[str, float]:
        """What one of the `stages` adds to those before it, for each of `EFFECTS`. With no name, the total."""
        before, after = self._around(name)
        return {effect: round(after.amounts[effect] - before.amounts[effect], TIE_DECIMALS) for effect in EFFECTS}

    def changed_time(self, name: str | None, effect: str) -> Intervals:
        """The time behind one figure of `credit`."""
        before, after = (stage.times[effect] for stage in self._around(name))
        return (before - after) | (after - before)

    def table(self) -> pd.DataFrame:
        """A row for each of the `stages`, and a column for each of `EFFECTS`."""
        return pd.DataFrame([self.credit(name) for name in self.stages], list(self.stages), list(EFFECTS))

    def _around(self, name: str | None) -> tuple[_Stage, _Stage]:
        stages = [self.unruled, *self.stages.values()]
        if name is None:
            return stages[0], stages[-1]
        place = list(self.stages).index(name)
        return stages[place], stages[place + 1]


class RuleTrials:
    """One detector on some recordings. It keeps what no rule changes, and what the latest trial worked out.

    Args:
        cohort: The recordings.
        baseline: The detector against their truth.
        edges: Where to cut the user's own numeric columns into levels.

    Attributes:
        rates: The levels of context, with their rates before rules.
    """

    def __init__(self, cohort: Cohort, baseline: Baseline, edges: Edges | None = None) -> None:
        self.cohort, self.baseline = cohort, baseline
        self.rates = LevelRates(cohort, baseline, edges or {})
        track = baseline.track
        self._runs = LabelledRuns(track, baseline.truth.af, cohort)
        self._unruled = self._stage(baseline.episodes)
        self._firings: dict[str, _Firing] = {}
        self._stages: dict[str, _Stage] = {}

    def run(self, rules: RuleSet) -> Trial:
        """Apply some rules, and measure them."""
        firings = self._firings_of(rules)
        decision = self._decide(rules, firings)
        return Trial(
            effects=measure_effects(self.baseline, decision, self.cohort.extent.total, runs=self._runs),
            by_level=self.rates.after(decision.af),
            coverage={name: firing.share for name, firing in firings.items()},
            cost=None if len(self.baseline.truth.af) else self._estimate_cost(rules),
            unruled=self._unruled,
            stages=self._stages_of(decision, firings),
        )

    def _firings_of(self, rules: RuleSet) -> dict[str, _Firing]:
        known, keys = self._firings, [rule.when.model_dump_json() for rule in rules.rules]
        firings = [known.get(key) or self._firing(rule.when) for key, rule in zip(keys, rules.rules, strict=True)]
        self._firings = dict(zip(keys, firings, strict=True))
        return {rule.name: firing for rule, firing in zip(rules.rules, firings, strict=True)}

    def _firing(self, when: Conditions) -> _Firing:
        track = self.baseline.track
        return _Firing(fires(when, self.cohort, track), coverage([when], self.cohort, track))

    def _decide(self, rules: RuleSet, firings: dict[str, _Firing]) -> Decision:
        fired = [firings[rule.name].fired if rule.enabled else None for rule in rules.rules]
        return decide(self.baseline.track, rules, fired)

    def _stages_of(self, decision: Decision, firings: dict[str, _Firing]) -> dict[str, _Stage]:
        known, by_key, by_name = self._stages, {}, {}
        steps = list(_step_by_step(decision.rules))
        for number, (name, so_far) in enumerate(steps, 1):
            key = so_far.model_dump_json()
            if (stage := known.get(key)) is None:
                stage = self._stage((decision if number == len(steps) else self._decide(so_far, firings)).episodes)
            by_key[key] = by_name[name] = stage
        self._stages = by_key
        return by_name

    def _stage(self, calls: Intervals) -> _Stage:
        """A split is a hole in one of the detector's episodes, within true AF."""
        baseline, truth = self.baseline, self.baseline.truth
        false, true, gone = calls & truth.non_af, calls & truth.af, baseline.episodes - calls
        unlabelled = calls - truth.af - truth.non_af
        holes = gone.where(calls.contains(gone.starts - _JUST_BEFORE_S) & calls.contains(gone.ends)) & truth.af
        split = int(baseline.episodes.touches(holes).sum())
        times = (false, true, unlabelled, holes)
        amounts = (baseline.seconds(false), baseline.seconds(true), unlabelled.total, split)
        return _Stage(dict(zip(EFFECTS, times, strict=True)), dict(zip(EFFECTS, amounts, strict=True)))

    def _estimate_cost(self, rules: RuleSet) -> CostEstimate:
        covered, left_out = [], []
        for rule in filter(self._sets_aside, rules.rules):
            if _costs_by_time(rule.when):
                covered.append(rule.when)
            else:
                left_out.append(f"“{rule.name}”")
        if rules.episodes.k_of_n or rules.episodes.min_duration_s:
            left_out.append("episode shaping")
        share = coverage(covered, self.cohort, self.baseline.track)
        return CostEstimate(None if left_out and not share else share, tuple(left_out))

    def _sets_aside(self, rule: Rule) -> bool:
        return rule.enabled and (rule.action != "shift" or (rule.shift > 0 and self.baseline.track.graded))


def _costs_by_time(when: Conditions) -> bool:
    """Whether a rule is confined to a context that AF does not change. A second opinion only narrows that."""
    return when.uses_context and not when.model_copy(update={"second_opinion": None}).reads_the_trace


def _step_by_step(rules: RuleSet) -> Iterator[tuple[str, RuleSet]]:
    """Each step of shaping and each rule that is in force, by name, with the set that ends on it."""
    shaping = {}
    for name, (field, value) in zip(SHAPING_STEPS, rules.episodes, strict=True):
        if value:
            shaping[field] = value
            yield name, RuleSet(episodes=Shaping.model_validate(shaping))
    enabled = tuple(rule for rule in rules.rules if rule.enabled)
    for count, rule in enumerate(enabled, 1):
        yield rule.name, RuleSet().model_copy(update={"rules": enabled[:count], "episodes": rules.episodes})
