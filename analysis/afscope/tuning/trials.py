"""Trying one rule set after another on the same recordings, and what each rule adds to the others.

Rules overlap, so they are credited in order: episode shaping first, and then each rule for what it changes once those
before it are in force. The credits therefore add up to the total, and an edit of the last rule costs one decision.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.text import list_text, percent_text
from afscope.findings.factors import Edges
from afscope.rules.conditions import fires
from afscope.rules.coverage import coverage
from afscope.rules.engine import Decision, decide
from afscope.rules.model import SHAPING_STEPS, Conditions, Rule, RuleSet, Shaping
from afscope.tuning.controls import Baseline
from afscope.tuning.effects import RuleEffects, measure_effects
from afscope.tuning.levels import LevelRates, Rates
from afscope.tuning.losses import LabelledRuns
from afscope.workspace.cohort import Cohort

# Each is a change, so what a rule sets aside is negative.
EFFECTS = {
    "false_positive_s": "False positives",
    "true_positive_s": "True AF called",
    "unlabelled_s": "Unlabelled calls",
    "episodes_split": "True episodes split",
}
# Ends are exclusive, so what lies just before a hole is looked for this much earlier.
_JUST_BEFORE_S = 1e-4


class _Stage(NamedTuple):
    """The time behind each of `EFFECTS` and its amount, once some of the rules are in force."""

    times: dict[str, Intervals]
    amounts: dict[str, float]


class _Reach(NamedTuple):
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
        return {effect: round(after.amounts[effect] - before.amounts[effect], 3) for effect in EFFECTS}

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
        self._reaches: dict[str, _Reach] = {}
        self._stages: dict[str, _Stage] = {}

    def run(self, rules: RuleSet) -> Trial:
        """Apply some rules, and measure them."""
        reaches = self._reaches_of(rules)
        decision = self._decide(rules, reaches)
        return Trial(
            effects=measure_effects(self.baseline, decision, self.cohort.extent.total, runs=self._runs),
            by_level=self.rates.after(decision.af),
            coverage={name: reach.share for name, reach in reaches.items()},
            cost=None if len(self.baseline.truth.af) else self._estimate_cost(rules),
            unruled=self._unruled,
            stages=self._stages_of(decision, reaches),
        )

    def _reaches_of(self, rules: RuleSet) -> dict[str, _Reach]:
        known, keys = self._reaches, [rule.when.model_dump_json() for rule in rules.rules]
        reaches = [known.get(key) or self._reach(rule.when) for key, rule in zip(keys, rules.rules, strict=True)]
        self._reaches = dict(zip(keys, reaches, strict=True))
        return {rule.name: reach for rule, reach in zip(rules.rules, reaches, strict=True)}

    def _reach(self, when: Conditions) -> _Reach:
        track = self.baseline.track
        return _Reach(fires(when, self.cohort, track), coverage([when], self.cohort, track))

    def _decide(self, rules: RuleSet, reaches: dict[str, _Reach]) -> Decision:
        fired = [reaches[rule.name].fired if rule.enabled else None for rule in rules.rules]
        return decide(self.baseline.track, rules, fired)

    def _stages_of(self, decision: Decision, reaches: dict[str, _Reach]) -> dict[str, _Stage]:
        known, by_key, by_name = self._stages, {}, {}
        steps = list(_step_by_step(decision.rules))
        for number, (name, so_far) in enumerate(steps, 1):
            key = so_far.model_dump_json()
            if (stage := known.get(key)) is None:
                stage = self._stage((decision if number == len(steps) else self._decide(so_far, reaches)).episodes)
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
