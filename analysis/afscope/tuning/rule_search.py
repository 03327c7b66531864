"""A greedy search for the few rules that remove most false-positive time within a sensitivity budget.

Every context rule is also tried as a placebo, with its context moved to other times. A rule must remove clearly more
than its placebo does, and is charged at least the true AF that the placebo loses. So a context in which the labels
happen to hold no AF is not free to veto. Rules on what the beats look like have no placebo: those estimates are made to
be absent in AF, so their holding none is no accident.

Time alone would let a few people in persistent AF pay for the loss of everyone else's short episodes. So the budget
holds for the share of episodes too, and no budget buys the loss of all of a person's AF.
"""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.detectors.protocol import THRESHOLD
from afscope.rules.conditions import holds
from afscope.rules.engine import decide
from afscope.rules.model import Rule, RuleSet, Shaping
from afscope.tuning.candidates import MIN_DURATIONS_S, candidate_rules
from afscope.tuning.controls import Baseline
from afscope.tuning.losses import LabelledRuns
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

_MOST_RULES = 5
_LEAST_GAIN = 0.02
# A rule's gain is weighed by n / (n + this), for the n false episodes behind it.
_PRIOR_EPISODES = 8
# Spending the whole budget must buy this share of the false positives, so that cheap rules come first.
_PRICE_OF_BUDGET = 0.15
# The placebo moves context by the golden section of the cohort and a prime number of windows, so that it lands
# neither on the same subject nor at the same time of day.
_PLACEBO_SHARE = 0.382
_PLACEBO_WINDOWS = 1009
_KEPT_OUTCOMES_BYTES = 256 * 2**20
Choice = tuple[int, ...]


class Seconds(NamedTuple):
    """True and false positive time in each unit."""

    true: Array
    false: Array


class Outcome(NamedTuple):
    """What some rules call: the time in each unit, and which parts of the search's `runs` they keep."""

    seconds: Seconds
    kept: Array


class _Offer(NamedTuple):
    """What a choice's last rule is worth, and the placebos' surcharge so far."""

    worth: float
    surcharge: float
    choice: Choice


@dataclass(frozen=True)
class _Candidate:
    rule: Rule | None
    fired: Array | None = None
    placebo: Array | None = None
    min_duration_s: float = 0

    @property
    def group(self) -> str:
        if self.rule is None:
            return "duration"
        return repr(self.rule.when.model_dump(exclude_defaults=True, exclude={"change_within_s", "change_ahead_s"}))


class RuleSearch:
    """Searches any subset of the units. Outcomes are kept per unit, so that the folds share the work."""

    def __init__(self, cohort: Cohort, baseline: Baseline, units: Array) -> None:
        track, self._count = baseline.track, int(units.max()) + 1
        self.af_s = np.bincount(units, baseline.af_s, self._count)
        # Stricter rules touch only what is called AF, and the verdict after it, which tells that an episode ended.
        seen = np.flatnonzero(track.analysable)
        called = track.score[seen] >= THRESHOLD
        kept = seen[called | np.roll(called, 1)]
        self._track = Track(
            track.detector, track.t0[kept], track.t1[kept], track.window[kept], track.score[kept], track.graded
        )
        self._units, self._af_s, self._non_af_s = units[kept], baseline.af_s[kept], baseline.non_af_s[kept]
        self.runs = LabelledRuns(self._track, baseline.truth.af, cohort, self._units)
        false = (baseline.episodes & baseline.truth.non_af).lengths
        self._burst_s = max(float(np.median(false)), 10.0)
        self._candidates = [_Candidate(None, min_duration_s=seconds) for seconds in MIN_DURATIONS_S]
        for rules in candidate_rules(cohort, track.graded):
            when = rules[0].when
            marked = holds(when, cohort)
            fired = marked[self._track.window]
            if self._non_af_s[fired].sum() > _LEAST_GAIN * false.sum():
                moved = np.roll(marked, int(len(marked) * _PLACEBO_SHARE) + _PLACEBO_WINDOWS)
                placebo = None if when.always or when.uses_estimates else moved[self._track.window]
                self._candidates += [_Candidate(rule, fired, placebo) for rule in rules]
        self._outcomes: OrderedDict[tuple[Choice, bool], Outcome] = OrderedDict()
        outcome_bytes = 2 * self.af_s.nbytes + len(self.runs.part_units)
        self._most_outcomes = max(1, _KEPT_OUTCOMES_BYTES // outcome_bytes)

    def outcome(self, choice: Choice, placebo: bool = False) -> Outcome:
        """What a choice of rules calls. With `placebo`, the last rule's context is moved."""
        if (choice, placebo) not in self._outcomes:
            fired = [self._candidates[index].fired for index in choice if self._candidates[index].rule]
            if placebo:
                fired[-1] = self._candidates[choice[-1]].placebo
            af = decide(self._track, self.rule_set(choice), fired).af
            sums = [np.bincount(self._units, seconds * af, self._count) for seconds in (self._af_s, self._non_af_s)]
            self._outcomes[choice, placebo] = Outcome(Seconds(*sums), self.runs.kept(af))
            if len(self._outcomes) > self._most_outcomes:
                self._outcomes.popitem(last=False)
        self._outcomes.move_to_end((choice, placebo))
        return self._outcomes[choice, placebo]

    def rule_set(self, choice: Choice) -> RuleSet:
        """A choice of candidates as rules."""
        chosen = [self._candidates[index] for index in choice]
        shortest = max((candidate.min_duration_s for candidate in chosen), default=0)
        rules = tuple(candidate.rule for candidate in chosen if candidate.rule)
        return RuleSet(name="tuned", rule=rules, episodes=Shaping(min_duration_s=shortest))

    def choose(self, among: Array, budget: float) -> Choice:
        """Add the best rule until none is worth it. `budget` is a share of the marked units' AF time and episodes."""
        choice: Choice = ()
        surcharge = 0.0
        while len(choice) < _MOST_RULES:
            taken = {self._candidates[index].group for index in choice}
            offers = [
                offer
                for index, candidate in enumerate(self._candidates)
                if candidate.group not in taken and (offer := self._offer((*choice, index), among, budget, surcharge))
            ]
            if not offers:
                break
            _, surcharge, choice = max(offers, key=lambda offer: offer.worth)
        return choice

    def _offer(self, choice: Choice, among: Array, budget: float, surcharge: float) -> _Offer | None:
        """The offer of adding the last rule, or None if it is not to be had."""
        start, before, after = (self._seconds(part, among) for part in ((), choice[:-1], choice))
        cost_s, gain_s = _removed(before, after)
        gain = gain_s / (start.false.sum() or math.inf) * gain_s / (gain_s + _PRIOR_EPISODES * self._burst_s)
        af_s = self.af_s[among]
        lost, total = start.true - after.true, af_s.sum() or math.inf
        # One standard error between units is held back, so that the budget holds on new subjects too.
        spent = (lost.sum() + np.linalg.norm(lost - af_s * lost.sum() / total)) / total
        if gain < _LEAST_GAIN or spent + surcharge > budget:
            return None
        earlier, losses = (self.runs.losses(self.outcome(part).kept, among) for part in (choice[:-1], choice))
        if losses.people_lost or losses.episode_share > budget:
            return None
        extra = 0.0
        if self._candidates[choice[-1]].placebo is not None:
            placebo_cost_s, placebo_gain_s = _removed(before, self._seconds(choice, among, placebo=True))
            extra = max(placebo_cost_s - cost_s, 0) / total
            clear = gain_s - placebo_gain_s > 3 * math.sqrt((gain_s + placebo_gain_s) * self._burst_s)
            if not clear or spent + surcharge + extra > budget:
                return None
        cost = max(cost_s / total + extra, losses.episode_share - earlier.episode_share)
        worth = gain - _PRICE_OF_BUDGET * cost / (budget or 1)
        return _Offer(round(worth, 9), surcharge + extra, choice) if worth > 0 else None

    def _seconds(self, choice: Choice, among: Array, placebo: bool = False) -> Seconds:
        seconds = self.outcome(choice, placebo).seconds
        return Seconds(seconds.true[among], seconds.false[among])


def _removed(before: Seconds, after: Seconds) -> tuple[float, float]:
    """The true and the false seconds that are no longer called."""
    return float((before.true - after.true).sum()), float((before.false - after.false).sum())
