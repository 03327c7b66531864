"""Applying rules to a detector's output.

Where rules overlap: shifts add up, a veto beats any shift, and a hold acts on what is left. Shaping comes last, as
k of n, then bridging, then the minimum duration. So the order of the rules changes no result, and bridging can fill a
short veto.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array, logit
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.tolerances import ROUNDING_S
from afscope.rules.conditions import fires
from afscope.rules.schema import SHAPING_STEPS, Rule, RuleSet, Shaping
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

# A plain yes or no is at ±20 log-odds, out of the reach of shifts.
_LARGEST_TOTAL_SHIFT = 15
# An episode that was lost from view for no longer than this is continuing, and not starting.
_CONTINUES_ACROSS_S = 60
_UNCHANGED = -1


@dataclass(frozen=True)
class Decision:
    """A detector's calls under some rules.

    Attributes:
        track: The detector's output.
        rules: What was applied to it.
        af: Whether each piece of the track is AF after the rules.
        shift: How far each piece's threshold was raised, in log-odds.
        changed_by: The position in `reasons` of what changed each piece's call, or -1 where it stands.
    """

    track: Track
    rules: RuleSet
    af: Array
    shift: Array
    changed_by: Array

    @property
    def reasons(self) -> tuple[str, ...]:
        """The names that `changed_by` points into."""
        return (*(rule.name for rule in self.rules.rules), *SHAPING_STEPS)

    @cached_property
    def episodes(self) -> Intervals:
        """AF after the rules."""
        return self.track.time(self.af)

    @property
    def raw_episodes(self) -> Intervals:
        """AF by the detector's own decision."""
        return self.track.episodes

    @property
    def rules_act(self) -> bool:
        """Whether the rules change any call."""
        return bool(len(self.raw_episodes - self.episodes) or len(self.episodes - self.raw_episodes))


def apply_rules(cohort: Cohort, detector: str | None, rules: RuleSet) -> Decision:
    """A detector's decision under some rules. With no `detector`, each recording's best one is taken."""
    track = cohort.track(detector)
    fired = [fires(rule.when, cohort, track) if rule.enabled else None for rule in rules.rules]
    return decide(track, rules, fired)


def decide(track: Track, rules: RuleSet, fired: Sequence[Array | None]) -> Decision:
    """The decision, given where the rules' conditions hold.

    Args:
        track: The detector's output.
        rules: What to apply.
        fired: For each rule, a mask of the pieces on which it fires, or None if it is switched off.
    """
    active = [
        _Firing(reason, rule, pieces)
        for reason, (rule, pieces) in enumerate(zip(rules.rules, fired, strict=True))
        if pieces is not None
    ]
    calls = _Calls(track.called)
    shift = _apply_shifts(track, calls, [one for one in active if one.rule.action == "shift"])
    for one in active:
        if one.rule.action == "veto":
            calls.become(calls.af & ~one.pieces, one.reason)
    _apply_holds(track, calls, active, shift)
    _shape(track, calls, rules.episodes, first_reason=len(rules.rules))
    # A later step may have undone an earlier one.
    calls.changed_by[calls.af == track.called] = _UNCHANGED
    return Decision(track, rules, calls.af, shift, calls.changed_by)


class _Firing(NamedTuple):
    """A rule, its position among the decision's reasons, and the pieces on which it acts."""

    reason: int
    rule: Rule
    pieces: Array


class _Calls:
    """Which pieces are AF so far, and what last changed each."""

    def __init__(self, af: Array) -> None:
        self.af, self.changed_by = af, np.full(len(af), _UNCHANGED, dtype=np.int16)

    def become(self, af: Array, reason: int) -> None:
        self.changed_by[af != self.af] = reason
        self.af = af


def _apply_shifts(track: Track, calls: _Calls, shifts: list[_Firing]) -> Array:
    """Decide anew under the shifted threshold, and return each piece's shift. Those on onsets alone act as holds."""
    shifts = [one for one in shifts if not one.rule.onset_only]
    if not shifts:
        return np.zeros(len(track.score))
    shift = _total_shift(shifts)
    shifted = track.log_odds >= shift
    # A change is put down to the largest shift that pushes that way.
    for one in sorted(shifts, key=lambda one: -abs(one.rule.shift)):
        if one.rule.shift < 0:
            calls.become(calls.af | (one.pieces & shifted), one.reason)
        else:
            calls.become(calls.af & ~(one.pieces & ~shifted), one.reason)
    return shift


def _total_shift(shifts: list[_Firing]) -> Array:
    total = np.zeros(len(shifts[0].pieces))
    for one in shifts:
        total[one.pieces] += one.rule.shift
    # Rounded, so that shifts which cancel leave exactly none.
    total.round(9, out=total)
    return np.clip(total, -_LARGEST_TOTAL_SHIFT, _LARGEST_TOTAL_SHIFT, out=total)


def _apply_holds(track: Track, calls: _Calls, active: list[_Firing], shift: Array) -> None:
    """Let no episode start where a hold fires, or where it is too weak for a shift on onsets."""
    blockers = [one for one in active if one.rule.action == "hold"]
    if onset_shifts := [one for one in active if one.rule.onset_only]:
        # Only a piece that is AF can start an episode, and those are few.
        called = np.flatnonzero(calls.af)
        further = _total_shift([one._replace(pieces=one.pieces[called]) for one in onset_shifts])
        too_weak = np.zeros(len(calls.af), dtype=bool)
        too_weak[called] = logit(track.score[called]) < np.minimum(shift[called] + further, _LARGEST_TOTAL_SHIFT)
        blockers += [one._replace(pieces=one.pieces & too_weak) for one in onset_shifts]
    if not blockers:
        return
    unstarted = _before_onset(track, calls.af, blocked=np.any([one.pieces for one in blockers], axis=0))
    for one in blockers:
        calls.become(calls.af & ~(unstarted & one.pieces), one.reason)


def _before_onset(track: Track, af: Array, blocked: Array) -> Array:
    """AF pieces that come before the first piece of their episode on which it may start."""
    pieces = np.flatnonzero(af)
    previous, following = pieces[:-1], pieces[1:]
    another_verdict_between = track.verdicts_so_far[following] - track.verdicts_so_far[previous] > 1
    long_out_of_view = track.t0[following] - track.t1[previous] > _CONTINUES_ACROSS_S
    opens_an_episode = np.ones(len(pieces), dtype=bool)
    opens_an_episode[1:] = another_verdict_between | long_out_of_view

    latest_opening = np.maximum.accumulate(np.where(opens_an_episode, pieces, -1))
    latest_unblocked = np.maximum.accumulate(np.where(blocked[pieces], -1, pieces))
    unstarted = np.zeros(len(af), dtype=bool)
    unstarted[pieces[latest_unblocked < latest_opening]] = True
    return unstarted


def _shape(track: Track, calls: _Calls, shaping: Shaping, first_reason: int) -> None:
    too_few, bridged, too_short = range(first_reason, first_reason + len(SHAPING_STEPS))
    if shaping.k_of_n:
        calls.become(calls.af & _k_of_n(track, calls.af, *shaping.k_of_n), too_few)
    if shaping.bridge_gap_s:
        calls.become(track.pieces_in(track.time(calls.af).bridge(shaping.bridge_gap_s + ROUNDING_S)), bridged)
    if shaping.min_duration_s:
        episodes = track.time(calls.af)
        long_enough = episodes.where(episodes.lengths >= shaping.min_duration_s - ROUNDING_S)
        calls.become(track.pieces_in(long_enough), too_short)


def _k_of_n(track: Track, af: Array, k: int, n: int) -> Array:
    """Pieces in some stretch of n windows of which k or more are AF, and the ends of calls that jut out of it."""
    in_af_window = track.af_windows(af)[track.window]
    with_af = np.unique(track.t0[in_af_window] // WINDOW_S)
    # The first and the last of every k windows with AF that follow one another.
    firsts, lasts = with_af[: max(len(with_af) - k + 1, 0)], with_af[k - 1 :]
    close = lasts - firsts < n
    kept = af & track.pieces_in(Intervals(firsts[close] * WINDOW_S, (lasts[close] + 1) * WINDOW_S))
    calls = track.time(kept | (af & ~in_af_window))
    return track.pieces_in(calls.where(calls.touches(track.time(kept))))
