"""The sliding test, a permutation test by circular shifts: do errors fit a context better where they really fell?

Each day is closed into a ring, and its errors are slid around it. That keeps their number, their lengths and how they
clump, so nothing has to be assumed about those. A person's short recordings share one ring, and also change places,
so a protocol in which everyone does every activity is strong evidence. Each ring ranks the real position among the
others, and the ranks are added up over the rings.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.findings.fast_groupby import concat_tables, first_rows, group_numbers
from afscope.workspace.cohort import Cohort

RING = ":ring"
# The key of the errors of every cause.
ALL = ""
_FEWEST_RINGS = 5
# A shorter recording is a part of its person's day, and no day of its own.
LONG_FROM_S = 6 * 3600
# Primes, so that a context that repeats regularly cannot fall into step with the positions.
_POSITIONS_OF_FEW, _POSITIONS_OF_MANY = 211, 23
_FEW_UP_TO_DAYS = _FEW_UP_TO_PEOPLE = 40
_DECIMALS_OF_A_SECOND = 2


class PValues(NamedTuple):
    """The chances of so much error time in a context, and of so little, if the context makes no difference."""

    more: float
    less: float


@dataclass(frozen=True)
class Slides:
    """Where the errors land at each position on their ring.

    Attributes:
        mixes: A row for each mix of context in each `RING` that has errors, with its `subject` and `exposure_s`.
        error_s: Weighted error time. For `ALL` and for each cause, a row for each mix and a column for each
            position. The first column is where the errors really fell.
    """

    mixes: pd.DataFrame
    error_s: dict[str, Array]

    @classmethod
    def joined(cls, batches: list["Slides"]) -> "Slides":
        """The rings of several batches."""
        causes = dict.fromkeys(cause for batch in batches for cause in batch.error_s)
        error_s = {
            cause: np.concatenate([batch.error_s.get(cause, 0 * batch.error_s[ALL]) for batch in batches])
            for cause in causes
        }
        return cls(concat_tables([batch.mixes for batch in batches]), error_s)

    def of_subject(self, subject: str, all_but: bool = False) -> "Slides":
        """One person's rings, or `all_but` theirs."""
        rows = np.flatnonzero((self.mixes["subject"] == subject) != all_but)
        return Slides(self.mixes.iloc[rows], {cause: seconds[rows] for cause, seconds in self.error_s.items()})

    def of_cause(self, cause: str) -> "Slides":
        """Only the errors of one cause."""
        return replace(self, error_s={ALL: self.error_s[cause]})

    def test(self, conditions: Mapping[str, str]) -> PValues | None:
        """How well the errors fit the time in which some conditions hold, or None where too few rings can tell."""
        known, inside = np.ones(len(self.mixes), dtype=bool), np.ones(len(self.mixes), dtype=bool)
        for factor, level in conditions.items():
            known &= self.mixes[factor].array.codes >= 0
            inside &= self.mixes[factor].array == level
        (time_in, errors_in), (time, errors) = self._by_ring(inside), self._by_ring(known)
        excess_s = errors_in - errors * (time_in / np.where(time > 0, time, 1))[:, None]
        excess_s = excess_s.round(_DECIMALS_OF_A_SECOND)
        excess_s = excess_s[(time_in > 0) & (time_in < time) & (np.ptp(excess_s, axis=1) > 0)]
        if len(excess_s) < _FEWEST_RINGS:
            return None
        scores = _normal_scores(excess_s)
        return PValues(_chance_of_so_high_a_sum(scores), _chance_of_so_high_a_sum(-scores))

    def _by_ring(self, marked: Array) -> tuple[Array, Array]:
        """The time of the marked mixes in each ring, and their error time at each position."""
        # scipy.sparse is slow to import, and only a search needs it.
        from scipy.sparse import csr_array

        rows, opens_a_ring = np.flatnonzero(marked), np.diff(self.mixes[RING].to_numpy(), prepend=-1) != 0
        bounds = np.append(np.searchsorted(rows, np.flatnonzero(opens_a_ring)), len(rows))
        adder = csr_array((np.ones(len(rows), dtype=np.float32), rows, bounds), (len(bounds) - 1, len(marked)))
        return adder @ self.mixes["exposure_s"].to_numpy(), adder @ self.error_s[ALL]


def count_positions(recordings: pd.DataFrame) -> int:
    """At how many positions to try each ring. Where there are many rings, a rough rank in each is enough."""
    few_days = recordings["duration_s"].sum() <= _FEW_UP_TO_DAYS * DAY_S
    few_people = recordings["subject"].nunique() <= _FEW_UP_TO_PEOPLE
    return _POSITIONS_OF_FEW if few_days and few_people else _POSITIONS_OF_MANY


class Rings:
    """One batch's windows at risk, laid on the rings that have errors.

    Args:
        cohort: The recordings.
        exposure_s: Each window's seconds at risk.
        error_s: Each window's seconds of error.
        positions: From `count_positions`.
        first_number: Rings are numbered from here, so that numbers differ between batches.
    """

    def __init__(self, cohort: Cohort, exposure_s: Array, error_s: Array, positions: int, first_number: int) -> None:
        recording, ring = cohort.recording_index, _number_rings(cohort)
        rows = np.flatnonzero((exposure_s > 0) & (np.bincount(ring, error_s) > 0)[ring])
        self._rows = rows[np.lexsort([_order_of_recordings(cohort, error_s)[recording[rows]], ring[rows]])]
        self._ring, self._exposure_s, self._positions = ring[self._rows], exposure_s[self._rows], positions
        self._subjects = pd.Categorical(cohort.recordings["subject"]).take(recording[self._rows])
        self._first_number = first_number
        # A link is one recording's part of one ring.
        self._link = group_numbers([self._ring, recording[self._rows]]) if len(rows) else rows
        self._shifts = self._shifts_of_links()

    def slide(self, factors: pd.DataFrame, error_s: Mapping[str, Array]) -> Slides:
        """Add up by mix of `factors` where each kind of error time lands. Both have a row for each window."""
        categories = {name: column.array[self._rows] for name, column in factors.items()}
        mix = group_numbers([self._ring, *(values.codes for values in categories.values())])
        firsts = first_rows(mix)
        shared = categories | {"subject": self._subjects, RING: self._first_number + self._ring}
        mixes = pd.DataFrame({name: values[firsts] for name, values in shared.items()}, copy=False)
        mixes["exposure_s"] = np.bincount(mix, self._exposure_s).astype(float)
        return Slides(mixes, {cause: self._land(seconds, mix, len(mixes)) for cause, seconds in error_s.items()})

    def _land(self, error_s: Array, mix: Array, mixes: int) -> Array:
        """Windows differ in their time at risk, so it is a window's rate of error that moves."""
        erring = np.flatnonzero(error_s[self._rows] > 0)
        rates, link = error_s[self._rows[erring]] / self._exposure_s[erring], self._link[erring]
        # A call weighs as the root of its length, so that one long call by chance does not drown many short ones.
        call = np.cumsum((np.diff(erring, prepend=-2) > 1) | (np.diff(link, prepend=-1) != 0))
        rates /= np.sqrt(np.bincount(call))[call]
        first, last = (np.searchsorted(self._ring, self._ring[erring], side) for side in ("left", "right"))
        landed_s = np.empty((mixes, self._positions), dtype=np.float32)
        for position, shifts in enumerate(self._shifts):
            target = first + (erring - first + shifts[link]) % (last - first)
            landed_s[:, position] = np.bincount(mix[target], rates * self._exposure_s[target], mixes)
        return landed_s

    def _shifts_of_links(self) -> Array:
        """For each position, by how many windows each link moves: to its new place in the ring, and then around."""
        starts, lengths = first_rows(self._link), np.bincount(self._link)
        ring = self._ring[starts]
        place_in_ring = np.arange(len(ring)) - np.searchsorted(ring, ring)
        # The same draws serve every ring, so that no result depends on the order of the people.
        draws = np.random.default_rng(0).random((place_in_ring.max(initial=0) + 1, self._positions))
        shifts = np.zeros((self._positions, len(ring)), dtype=np.int64)
        ring_lengths = np.bincount(self._ring)[ring]
        for position in range(1, self._positions):
            order = np.lexsort([draws[place_in_ring, position], ring])
            shifts[position, order] = np.cumsum(lengths[order]) - lengths[order] - starts[order]
            shifts[position] += ring_lengths * position // self._positions
        return shifts


def _number_rings(cohort: Cohort) -> Array:
    """A long recording is cut into equal rings of about a day. Each person has one more, for their short ones."""
    durations_s, recording = cohort.recordings["duration_s"].to_numpy(), cohort.recording_index
    counts = np.maximum(np.round(durations_s / DAY_S), 1).astype(np.int64)
    is_long = durations_s >= LONG_FROM_S
    firsts = np.where(is_long, len(counts) + np.cumsum(counts) - counts, pd.factorize(cohort.recordings["subject"])[0])
    part = cohort.windows["start_s"].to_numpy() * (counts / durations_s)[recording]
    return np.asarray(firsts[recording] + part.astype(np.int64))


def _order_of_recordings(cohort: Cohort, error_s: Array) -> Array:
    """Each recording's rank by its start, and else by what is in it, since its name should change no result."""
    recordings = cohort.recordings
    errors = np.bincount(cohort.recording_index, error_s, len(recordings)).round(_DECIMALS_OF_A_SECOND)
    return np.argsort(np.lexsort([errors, recordings["duration_s"].to_numpy(), recordings["start"].to_numpy()]))


def _normal_scores(values: Array) -> Array:
    """Each row's ranks as quantiles of the normal distribution, so that every ring has about the same say."""
    from scipy.stats import rankdata

    scores = scipy.special.ndtri((rankdata(values, axis=1) - 0.5) / values.shape[1])
    return np.asarray(scores - scores.mean(axis=1, keepdims=True))


def _chance_of_so_high_a_sum(scores: Array) -> float:
    """The chance that one score drawn from each row adds up to the first column's sum, or more.

    Rare errors make rows very skew, so this is the saddlepoint approximation (Barndorff-Nielsen's r*), not the normal.
    """
    from scipy.optimize import brentq

    above = scores - scores[:, :1]
    usual_z = scores[:, 0].sum() / math.sqrt(scores.var(axis=1).sum())
    if usual_z < 0.5:
        return float(scipy.special.ndtr(-usual_z))
    # The chance that every row by itself is as high. It is exact where each has its highest score, and else too low.
    at_least = float(np.prod((above >= 0).mean(axis=1)))

    def tilted_mean(tilt: float) -> float:
        return float((scipy.special.softmax(tilt * above, axis=1) * above).sum())

    steepest = 30
    if tilted_mean(steepest) <= 0:
        return at_least
    tilt = brentq(tilted_mean, 0, steepest, rtol=1e-4)
    chances = scipy.special.softmax(tilt * above, axis=1)
    variance = ((chances * above**2).sum(axis=1) - (chances * above).sum(axis=1) ** 2).sum()
    root = math.sqrt(-2 * (scipy.special.logsumexp(tilt * above, axis=1) - math.log(above.shape[1])).sum())
    return max(float(scipy.special.ndtr(-root - math.log(tilt * math.sqrt(variance) / root) / root)), at_least)
