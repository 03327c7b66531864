"""Where the beats fall once noise, premature beats or uneven timing have been edited out.

A rhythm as irregular as AF has no due times, so its early beats count under `timing` unless their shape is odd.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array

NOISE, PREMATURE_BEATS, TIMING, P_WAVES = EDITS = ("noise", "premature_beats", "timing", "p_waves")
# What a beat is. The ordinary ones are the scaffold on which the others hang.
ORDINARY, PREMATURE, FALSE = "ordinary", "premature", "false"
# The `source` of a beat that an edit put in.
NEW = -1
_NEIGHBOURS = 8
_RATE_WITHIN_S = 15
# A pause that makes up for an early beat to within this share needs no later beat to move.
_MAKES_UP_WITHIN = 0.04


def subsets(edits: Collection[str]) -> list[frozenset[str]]:
    """Every combination of some edits, from none to all."""
    return [frozenset(some) for size in range(len(edits) + 1) for some in combinations(edits, size)]


class Beats(NamedTuple):
    """Beats after some edits: the time of each, and its position among the original beats, or `NEW`."""

    times_s: Array
    source: Array


@dataclass(frozen=True)
class Rhythm:
    """The beats of an excerpt, in seconds from its start.

    Attributes:
        times_s: Each beat.
        roles: `ORDINARY`, `PREMATURE` or `FALSE` for each. The first and the last count as ordinary.
        after_lost: Whether noise may hide beats between each and the one before.
        centre_s: The moment to be explained. The ordinary beat nearest to it never moves.
        duration_s: The excerpt's length.
    """

    times_s: Array
    roles: Array
    after_lost: Array
    centre_s: float
    duration_s: float

    def edited(self, edits: Collection[str]) -> Beats:
        """The beats under some of `EDITS`."""
        times_s, source = [0.0], [0]
        for (first, last), usual_s in zip(pairwise(self._ordinary), self._usual_s, strict=True):
            offsets_s, sources = self._stretch(first, last, usual_s, edits)
            times_s += list(times_s[-1] + offsets_s)
            source += sources
        fixed = self._ordinary[np.abs(self.times_s[self._ordinary] - self.centre_s).argmin()]
        moved_s = np.array(times_s) + self.times_s[fixed] - times_s[source.index(fixed)]
        return self._filled_to_the_ends(moved_s, np.array(source))

    @cached_property
    def even_s(self) -> float:
        """The interval of an even rhythm at the rate around the centre."""
        starts_s, lengths_s = self.times_s[self._ordinary[:-1]], np.diff(self.times_s[self._ordinary])
        distances_s = np.abs(starts_s + lengths_s / 2 - self.centre_s)
        near = distances_s <= max(_RATE_WITHIN_S, distances_s.min())
        return float(np.where(self._is_plain, lengths_s, self._usual_s)[near].mean())

    @cached_property
    def _ordinary(self) -> Array:
        return np.unique([0, *np.flatnonzero(self.roles == ORDINARY), len(self.roles) - 1])

    @cached_property
    def _is_plain(self) -> Array:
        """For each stretch between two ordinary beats, whether it is one interval and nothing else."""
        return np.asarray((np.diff(self._ordinary) == 1) & ~self.after_lost[self._ordinary[1:]])

    @cached_property
    def _usual_s(self) -> Array:
        """For each stretch, the usual interval near it."""
        lengths_s, plain = np.diff(self.times_s[self._ordinary]), np.flatnonzero(self._is_plain)
        if len(plain) < _NEIGHBOURS / 2:
            # As in bigeminy, where each early beat stands for one that was due.
            real_so_far = np.cumsum(self.roles != FALSE)[self._ordinary]
            return np.full(len(lengths_s), np.median(lengths_s / np.maximum(np.diff(real_so_far), 1)))
        nearest = np.abs(plain - np.arange(len(lengths_s))[:, None]).argsort(axis=1)[:, :_NEIGHBOURS]
        return np.asarray(np.median(lengths_s[plain[nearest]], axis=1))

    def _stretch(self, first: int, last: int, usual_s: float, edits: Collection[str]) -> tuple[Array, list[int]]:
        """The beats after one ordinary beat, up to and with the next: their offsets from it, and their sources."""
        length_s, inner = self.times_s[last] - self.times_s[first], np.arange(first + 1, last)
        if not len(inner) and not self.after_lost[last]:
            return np.array([self.even_s if TIMING in edits else length_s]), [last]

        due = max(round(length_s / usual_s), 1)
        has_premature = bool((self.roles[inner] == PREMATURE).any())
        if (PREMATURE_BEATS if has_premature else NOISE) in edits:
            # An early atrial beat resets the heart's clock, so putting it on time delays all that follows.
            resets = has_premature and abs(length_s / due / usual_s - 1) > _MAKES_UP_WITHIN
            step_s = usual_s if resets else length_s / due
            if TIMING in edits:
                step_s = self.even_s
            return step_s * np.arange(1, due + 1), [*[NEW] * (due - 1), last]

        kept = [*(inner[self.roles[inner] != FALSE] if NOISE in edits else inner), last]
        scale = 1.0
        if TIMING in edits:
            scale = self.even_s / usual_s if has_premature else self.even_s * due / length_s
        return scale * (self.times_s[kept] - self.times_s[first]), kept

    def _filled_to_the_ends(self, times_s: Array, source: Array) -> Beats:
        """Beats that have moved inwards leave room for more, and those that have moved outwards may be gone."""
        before = np.arange(np.ceil((times_s[0] - self.times_s[0]) / self.even_s - 1e-6), 0, -1)
        after = np.arange(1, np.ceil((self.times_s[-1] - times_s[-1]) / self.even_s - 1e-6) + 1)
        times_s = np.concatenate([times_s[0] - self.even_s * before, times_s, times_s[-1] + self.even_s * after])
        source = np.concatenate([np.full(len(before), NEW), source, np.full(len(after), NEW)])
        # The waves of a beat just outside still reach in.
        near = (times_s > -1) & (times_s < self.duration_s + 1)
        return Beats(times_s[near], source[near])
