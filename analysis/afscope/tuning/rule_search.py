"""A greedy search for the few rules that set aside most false-positive time within a sensitivity budget.

Every context rule is also tried as a placebo, with its context moved to other times. A rule must set aside clearly
more than its placebo does, and is charged at least the true AF that the placebo loses. So a context in which the labels
happen to hold no AF is not free to veto. Rules on what the beats look like have no placebo: those estimates are made to
be absent in AF, so their holding none is no accident. The same goes for a second opinion.

Time alone would let a few people in persistent AF pay for the loss of everyone else's short episodes. So the budget
holds for the share of episodes too, and no budget buys the loss of all of a person's AF.
"""

import math
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median_low
from typing import Any, NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.rules.conditions import covered_s, holds, opinion_holds
from afscope.rules.engine import decide
from afscope.rules.schema import Conditions, Rule, RuleSet, Shaping
from afscope.rules.second_opinion import second_detectors
from afscope.tuning.candidates import MIN_DURATIONS_S, candidate_rules
from afscope.tuning.controls import Baseline
from afscope.tuning.losses import LabelledRuns
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

_MOST_RULES = 5
# A rule must set aside this share of the false-positive time.
_LEAST_GAIN = 0.02
# A rule's gain is weighed by n / (n + this), for the n false episodes behind it.
_PRIOR_EPISODES = 8
# Spending the whole budget must buy this share of the false positives, so that cheap rules come first.
_PRICE_OF_BUDGET = 0.15
# A placebo is moved several times, since any one may happen to land on the errors. A move is a share of the
# recordings and of a recording's length. They are evenly spread, and none is a round number of hours in a day.
_PLACEBO_MOVES = (0.191, 0.397, 0.603, 0.809)
# A rule must beat its placebo by this many standard deviations, as it is the best of hundreds.
_CLEAR_BY_DEVIATIONS = 3
_KEPT_OUTCOMES_BYTES = 256 * 2**20
# Positions among the candidates, in the order in which they were chosen.
Choice = tuple[int, ...]


class Seconds(NamedTuple):
    """True and false positive time in each unit."""

    true: Array
    false: Array


class Outcome(NamedTuple):
    """What some rules call: the time in each unit, and which parts of the search's `runs` they keep."""

    seconds: Seconds
    kept: Array


class _SetAside(NamedTuple):
    """The seconds that are no longer called."""

    true_s: float
    false_s: float


class _Offer(NamedTuple):
    """What a choice's last rule is worth, and the placebos' surcharge so far."""

    worth: float
    surcharge: float
    choice: Choice


@dataclass(frozen=True)
class _Candidate:
    """A rule with the pieces on which it and its placebos fire; or, with no rule, a minimum duration."""

    rule: Rule | None
    fired: Array | None = None
    placebos: tuple[Array, ...] = ()
    min_duration_s: float = 0

    @cached_property
    def group(self) -> str:
        """Candidates with the same conditions, whatever their action, reach and bounds, exclude one another."""
        if self.rule is None:
            return "duration"
        settings: dict[str, Any] = {"change_within_s": True, "change_ahead_s": True, "second_opinion": {"below"}}
        return repr(self.rule.when.model_dump(exclude_defaults=True, exclude=settings))


class RuleSearch:
    """Searches any subset of the units. Outcomes are kept per unit, so that the folds share the work.

    Args:
        cohort: The recordings.
        baseline: The detector against the truth.
        units: For each piece of its track, the number of the person or block that is held out whole.

    Attributes:
        af_s: Each unit's seconds of labelled AF.
        runs: The runs of labelled AF, which tell what an outcome loses.
    """

    def __init__(self, cohort: Cohort, baseline: Baseline, units: Array) -> None:
        self._unit_count = int(units.max()) + 1
        self.af_s = np.bincount(units, baseline.af_s, self._unit_count)
        whole, pieces = baseline.track, _pieces_that_matter(baseline.track)
        self._track = Track(
            whole.detector, whole.t0[pieces], whole.t1[pieces], whole.window[pieces], whole.score[pieces], whole.graded
        )
        self._units, self._af_s, self._non_af_s = units[pieces], baseline.af_s[pieces], baseline.non_af_s[pieces]
        self.runs = LabelledRuns(self._track, baseline.truth.af, cohort, self._units)

        false_lengths_s = (baseline.episodes & baseline.truth.non_af).lengths
        self._burst_s = max(float(np.median(false_lengths_s)), WINDOW_S)
        self._candidates = self._find_candidates(cohort, whole, pieces, least_s=_LEAST_GAIN * false_lengths_s.sum())

        self._outcomes: OrderedDict[tuple[Choice, int | None], Outcome] = OrderedDict()
        outcome_bytes = 2 * self.af_s.nbytes + len(self.runs.part_units)
        self._most_outcomes = max(1, _KEPT_OUTCOMES_BYTES // outcome_bytes)

    def outcome(self, choice: Choice, placebo: int | None = None) -> Outcome:
        """What a choice of rules calls. With the number of a `placebo`, the last rule's context is moved."""
        key = choice, placebo
        if key not in self._outcomes:
            self._outcomes[key] = self._try(choice, placebo)
            if len(self._outcomes) > self._most_outcomes:
                self._outcomes.popitem(last=False)
        self._outcomes.move_to_end(key)
        return self._outcomes[key]

    def rule_set(self, choice: Choice) -> RuleSet:
        """A choice of candidates as rules."""
        chosen = [self._candidates[index] for index in choice]
        shortest = max((candidate.min_duration_s for candidate in chosen), default=0)
        rules = tuple(candidate.rule for candidate in chosen if candidate.rule)
        return RuleSet(name="tuned", rule=rules, episodes=Shaping(min_duration_s=shortest))

    def choose(self, among: Array, budget: float) -> Choice:
        """Add the best rule until none is worth it.

        Args:
            among: A mask of the units to learn from.
            budget: The share of their AF time, and of their episodes, that may be lost.
        """
        best = _Offer(worth=0.0, surcharge=0.0, choice=())
        while len(best.choice) < _MOST_RULES:
            taken = {self._candidates[index].group for index in best.choice}
            offers = []
            for index, candidate in enumerate(self._candidates):
                if candidate.group not in taken and (offer := self._offer(best, index, among, budget)):
                    offers.append(offer)
            if not offers:
                break
            best = max(offers, key=lambda offer: offer.worth)
        return best.choice

    def _find_candidates(self, cohort: Cohort, whole: Track, pieces: Array, least_s: float) -> list[_Candidate]:
        """The minimum durations, and the rules that fire on over `least_s` of non-AF in some `pieces` of a track."""
        candidates = [_Candidate(None, min_duration_s=seconds) for seconds in MIN_DURATIONS_S]
        for rules in candidate_rules(cohort, whole.graded, _detectors_to_ask(cohort, whole)):
            when = rules[0].when
            marked = holds(when, cohort)
            if not marked.any():
                continue
            disputed = opinion_holds(when.second_opinion, cohort, whole)[pieces] if when.second_opinion else True
            fired = marked[self._track.window] & disputed
            if self._non_af_s[fired].sum() <= least_s:
                continue
            moves = self._moved(cohort, marked) if when.uses_context and not when.uses_estimates else ()
            placebos = tuple(moved & disputed for moved in moves)
            candidates += [_Candidate(rule, fired, placebos) for rule in rules]
        return candidates

    def _moved(self, cohort: Cohort, marked: Array) -> tuple[Array, ...]:
        """For each move, the pieces on which a context holds if it is taken from another recording and another time.

        Recordings are ranked by what is in them, so that neither their names nor their number decides where it lands.
        """
        firsts, counts = (cohort.recordings[name].to_numpy() for name in ("first", "count"))
        windows, rows, held = self._track.window, cohort.recording_index, np.flatnonzero(marked)
        mine, places = rows[windows], windows - firsts[rows[windows]]
        keys = [np.bincount(rows[held], held - firsts[rows[held]] + 1, len(counts))]
        keys += [np.bincount(mine, time_s * (places + 1), len(counts)) for time_s in (self._af_s, self._non_af_s)]
        ranked = np.lexsort([*np.round(keys, 1), counts])
        ranks, moved = np.argsort(ranked)[mine], []
        for share in _PLACEBO_MOVES:
            other = ranked[(ranks + math.ceil(share * (len(counts) - 1))) % len(counts)]
            moved.append(marked[firsts[other] + (places + (share * counts[other]).astype(int)) % counts[other]])
        return tuple(moved)

    def _try(self, choice: Choice, placebo: int | None) -> Outcome:
        fired = [self._candidates[index].fired for index in choice if self._candidates[index].rule]
        if placebo is not None:
            fired[-1] = self._candidates[choice[-1]].placebos[placebo]
        af = decide(self._track, self.rule_set(choice), fired).af
        true_s = np.bincount(self._units[af], self._af_s[af], self._unit_count)
        false_s = np.bincount(self._units[af], self._non_af_s[af], self._unit_count)
        return Outcome(Seconds(true_s, false_s), self.runs.kept(af))

    def _offer(self, so_far: _Offer, index: int, among: Array, budget: float) -> _Offer | None:
        """The offer of adding one candidate to the rules chosen `so_far`, or None if it is not to be had."""
        choice = (*so_far.choice, index)
        unruled, before, after = (self._seconds(rules, among) for rules in ((), so_far.choice, choice))
        set_aside, af_s = _set_aside(before, after), self.af_s[among]
        all_af_s, all_false_s = af_s.sum() or math.inf, unruled.false.sum() or math.inf

        # The gain is a share of all false-positive time, shrunk where few episodes stand behind it.
        gain = (
            set_aside.false_s / all_false_s * set_aside.false_s / (set_aside.false_s + _PRIOR_EPISODES * self._burst_s)
        )
        spent = _cautious_loss_s(unruled.true - after.true, af_s) / all_af_s + so_far.surcharge
        if gain < _LEAST_GAIN or spent > budget:
            return None

        losses = self.runs.losses(self.outcome(choice).kept, among)
        if losses.people_lost or losses.episode_share > budget:
            return None

        surcharge = 0.0
        if placebos := self._candidates[index].placebos:
            each = [_set_aside(before, self._seconds(choice, among, move)) for move in range(len(placebos))]
            # Where episodes are few, a move takes all of one or none, so the typical move sets the charge.
            by_placebo = _SetAside(median_low(one.true_s for one in each), fmean(one.false_s for one in each))
            surcharge = max(by_placebo.true_s - set_aside.true_s, 0) / all_af_s
            if not self._is_clearly_more(set_aside.false_s, by_placebo.false_s) or spent + surcharge > budget:
                return None

        earlier_losses = self.runs.losses(self.outcome(so_far.choice).kept, among)
        cost = max(set_aside.true_s / all_af_s + surcharge, losses.episode_share - earlier_losses.episode_share)
        worth = gain - _PRICE_OF_BUDGET * cost / (budget or 1)
        # Rounded, so that of two rules which do the same the earlier is taken on every machine.
        return _Offer(round(worth, 9), so_far.surcharge + surcharge, choice) if worth > 0 else None

    def _is_clearly_more(self, set_aside_s: float, by_placebo_s: float) -> bool:
        """Two Poisson counts of bursts, whose difference has their sum as its variance."""
        deviation_s = math.sqrt((set_aside_s + by_placebo_s) * self._burst_s)
        return set_aside_s - by_placebo_s > _CLEAR_BY_DEVIATIONS * deviation_s

    def _seconds(self, choice: Choice, among: Array, placebo: int | None = None) -> Seconds:
        seconds = self.outcome(choice, placebo).seconds
        return Seconds(seconds.true[among], seconds.false[among])


class CoverageSearch(RuleSearch):
    """The search where too little AF is labelled. A rule is charged all the readable time that it covers.

    That is the most that it would lose if AF were as likely at one time as at another. Only what people were doing
    can be judged in this way, so there are no rules on the trace, no second opinion and no minimum duration.
    """

    def __init__(self, cohort: Cohort, baseline: Baseline, units: Array) -> None:
        super().__init__(cohort, baseline, units)
        on_context = [one for one in self._candidates if one.rule and one.rule.when.uses_context]
        self._candidates = [one for one in on_context if one.rule and not one.rule.when.reads_the_trace]
        self._whole_track, self._cohort = baseline.track, cohort
        self._window_units = np.zeros(len(cohort.windows), dtype=int)
        self._window_units[baseline.track.window] = units
        self._uncovered_s: dict[str, Array] = {}
        self.af_s = self._uncovered([])

    def _try(self, choice: Choice, placebo: int | None) -> Outcome:
        seconds, kept = super()._try(choice, placebo)
        return Outcome(
            Seconds(self._uncovered([rule.when for rule in self.rule_set(choice).rules]), seconds.false), kept
        )

    def _uncovered(self, contexts: list[Conditions]) -> Array:
        """Each unit's readable seconds in which none of some contexts holds."""
        if (key := repr(contexts)) not in self._uncovered_s:
            free_s = self._whole_track.window_analysable_s - covered_s(contexts, self._cohort, self._whole_track)
            self._uncovered_s[key] = np.bincount(self._window_units, free_s, self._unit_count)
        return self._uncovered_s[key]


def _detectors_to_ask(cohort: Cohort, track: Track) -> list[str]:
    """The others that ran wherever this one did. One that skipped the recordings with AF would seem to cost nothing."""
    scored = cohort.judges(track.choice) != ""
    return [name for name in cohort.detectors if np.all(second_detectors(cohort, track, name)[scored] != "")]


def _pieces_that_matter(track: Track) -> Array:
    """Stricter rules touch only what is called AF, and the verdict after it, which tells that an episode ended."""
    with_verdict = np.flatnonzero(track.analysable)
    called = track.called[with_verdict]
    return np.asarray(with_verdict[called | np.roll(called, 1)])


def _set_aside(before: Seconds, after: Seconds) -> _SetAside:
    return _SetAside(float((before.true - after.true).sum()), float((before.false - after.false).sum()))


def _cautious_loss_s(lost_s: Array, af_s: Array) -> float:
    """The AF time that the units lose plus one standard error, so that the budget holds on new people too.

    The error is that of a ratio estimator: the root sum of squares of what each unit loses beyond its due.
    """
    due_s = af_s * lost_s.sum() / (af_s.sum() or math.inf)
    return float(lost_s.sum() + np.linalg.norm(lost_s - due_s))
