"""Applying rules to a detector's output.

Where rules overlap: shifts add up, a veto beats any shift, and a hold acts on what is left. Shaping comes last, as
k of n, then bridging, then the minimum duration.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afscope.core.arrays import Array, logit
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.detectors.protocol import THRESHOLD
from afscope.rules.conditions import holds
from afscope.rules.model import SHAPING_STEPS, Rule, RuleSet, Shaping
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

# A plain yes or no is at ±20 log-odds, out of the reach of shifts.
_LARGEST_TOTAL_SHIFT = 15
_CONTINUES_ACROSS_S = 60


@dataclass(frozen=True)
class Decision:
    """For each piece of the track: AF or not, the shift of its threshold, and what changed it (-1 for nothing)."""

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

    @cached_property
    def raw_episodes(self) -> Intervals:
        """AF by the detector's own decision."""
        return self.track.time(self.track.score >= THRESHOLD)


def apply_rules(cohort: Cohort, detector: str | None, rules: RuleSet) -> Decision:
    """A detector's decision under some rules."""
    track = cohort.track(detector)
    return decide(track, rules, [holds(r.when, cohort)[track.window] if r.enabled else None for r in rules.rules])


def decide(track: Track, rules: RuleSet, fired: Sequence[Array | None]) -> Decision:
    """The decision, given the pieces on which each rule fires, or None for a rule that is switched off."""
    active = [
        (i, rule, mask) for i, (rule, mask) in enumerate(zip(rules.rules, fired, strict=True)) if mask is not None
    ]
    raw = track.score >= THRESHOLD
    steps = _Steps(raw)
    shifts = [entry for entry in active if entry[1].action == "shift" and not entry[1].onset_only]
    onset_shifts = [entry for entry in active if entry[1].onset_only]
    shift = _total_shift(shifts, len(raw))
    log_odds = logit(track.score) if shifts or onset_shifts else None
    if log_odds is not None:
        shifted = log_odds >= shift
        for index, rule, mask in sorted(shifts, key=lambda entry: -abs(entry[1].shift)):
            steps.take(np.where(mask & (shifted == (rule.shift < 0)), shifted, steps.af), index)
    for index, rule, mask in active:
        if rule.action == "veto":
            steps.take(steps.af & ~mask, index)
    blockers = [(index, mask) for index, rule, mask in active if rule.action == "hold"]
    if onset_shifts and log_odds is not None:
        too_weak = log_odds < np.minimum(shift + _total_shift(onset_shifts, len(raw)), _LARGEST_TOTAL_SHIFT)
        blockers += [(index, mask & too_weak) for index, _, mask in onset_shifts]
    if blockers:
        unstarted = _before_onset(track, steps.af, np.any([mask for _, mask in blockers], axis=0))
        for index, mask in blockers:
            steps.take(steps.af & ~(unstarted & mask), index)
    _shape(track, rules.episodes, steps, len(rules.rules))
    steps.changed_by[steps.af == raw] = -1
    return Decision(track, rules, steps.af, shift, steps.changed_by)


class _Steps:
    def __init__(self, af: Array) -> None:
        self.af, self.changed_by = af, np.full(len(af), -1, dtype=np.int16)

    def take(self, af: Array, reason: int) -> None:
        self.changed_by[af != self.af] = reason
        self.af = af


def _total_shift(shifts: list[tuple[int, Rule, Array]], count: int) -> Array:
    total = np.zeros(count)
    for _, rule, mask in shifts:
        total[mask] += rule.shift
    return np.clip(np.round(total, 9), -_LARGEST_TOTAL_SHIFT, _LARGEST_TOTAL_SHIFT) if shifts else total


def _before_onset(track: Track, af: Array, blocked: Array) -> Array:
    """AF pieces that come before the first piece of their episode on which it may start."""
    index = np.flatnonzero(af)
    # An episode that was only lost from view for a moment is continuing, and not starting.
    seen = np.cumsum(track.analysable)[index]
    opens = np.ones(len(index), dtype=bool)
    opens[1:] = (np.diff(seen) > 1) | (track.t0[index[1:]] - track.t1[index[:-1]] > _CONTINUES_ACROSS_S)
    order = np.arange(len(index))
    opened = np.maximum.accumulate(np.where(opens, order, -1))
    started = np.maximum.accumulate(np.where(blocked[index], -1, order))
    unstarted = np.zeros(len(af), dtype=bool)
    unstarted[index[started < opened]] = True
    return unstarted


def _shape(track: Track, shaping: Shaping, steps: _Steps, first_reason: int) -> None:
    if shaping.k_of_n:
        steps.take(steps.af & _k_of_n(track, steps.af, *shaping.k_of_n), first_reason)
    if shaping.bridge_gap_s:
        bridged = track.time(steps.af).bridge(shaping.bridge_gap_s + 1e-6)
        steps.take(bridged.contains(track.t0), first_reason + 1)
    if shaping.min_duration_s:
        episodes = track.time(steps.af)
        steps.take(
            episodes.where(episodes.lengths >= shaping.min_duration_s - 1e-6).contains(track.t0), first_reason + 2
        )


def _k_of_n(track: Track, af: Array, k: int, n: int) -> Array:
    """Pieces in some stretch of n windows of which k or more hold AF."""
    slots = np.unique(track.t0[af] // WINDOW_S)
    firsts, lasts = slots[: max(len(slots) - k + 1, 0)], slots[k - 1 :]
    close = lasts - firsts < n
    return Intervals(firsts[close] * WINDOW_S, (lasts[close] + 1) * WINDOW_S).contains(track.t0)
