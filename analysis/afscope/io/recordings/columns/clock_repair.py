"""Repairing the timestamps of evenly spaced samples. A fault costs its own stretch and a warning.

A packet that is out of order, repeated or mis-stamped is sorted, dropped or placed between its neighbours. A clock that
is reset, or jumps by over a day, is bridged by the file's other clock if it has one. A jump of exactly an hour on a
wall clock is taken for summer time. Missing samples stay a gap, so that what follows keeps its time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.text import count_text, duration_text

HOUR_S = 3600
_SHORTEST_GAP_S = 0.1
_BLOCK_S = 3.0
_BLOCKS_AGREE_WITHIN = 0.05
# A run this long shows where the clock stands. Shorter ones are judged by their neighbours.
_TRUSTED_FROM_S = 2.5
_LONGEST_OVERLAP_S = 5.0
_CLOCKS_AGREE_WITHIN_S = 5.0
_UNKNOWN_BREAK_S = 1.0


@dataclass(frozen=True)
class Pace:
    """The sampling rate, and the longest step between stamps that is usual. A device may stamp whole packets."""

    fs: float
    packet_s: float

    @property
    def gap_s(self) -> float:
        """The step from which samples may have been lost."""
        return max(_SHORTEST_GAP_S, 1.5 * self.packet_s)


def usual_step(stamps: Array) -> float:
    """The step from row to row, taken over many rows so that packets and a few wild stamps do not decide it."""
    stamps = stamps[np.isfinite(stamps)]
    reach = max(min(len(stamps) // 4, 1000), 1)
    return float(np.median(stamps[reach:] - stamps[:-reach]) / reach) if len(stamps) > 1 else np.nan


def measure_pace(stamps_s: Array) -> Pace:
    """The pace of stamps that rise."""
    steps = np.diff(stamps_s)
    size = int(np.clip(_BLOCK_S / usual_step(stamps_s), 1, len(steps)))
    longest = steps[: len(steps) // size * size].reshape(-1, size).max(axis=1)
    pace = Pace(np.nan, float(np.quantile(longest, 0.25)))
    in_packets = pace.packet_s > 3 * usual_step(stamps_s)
    firsts = 1 + np.flatnonzero(steps > pace.packet_s / 2) if in_packets else np.arange(len(stamps_s))
    # Blocks of whole packets give the rate. One with a break does not, nor one that is far from the others.
    edges = np.unique(firsts[np.minimum(np.searchsorted(firsts, np.arange(0, len(stamps_s), size)), len(firsts) - 1)])
    is_break = np.abs(steps) > pace.gap_s
    unbroken = np.diff(np.append(0, np.cumsum(is_break))[edges]) == 0
    block_steps_s = (np.diff(stamps_s[edges]) / np.diff(edges))[unbroken]
    if len(block_steps_s):
        usual_s = np.quantile(block_steps_s, 0.5, method="lower")
        step_s = float(block_steps_s[np.abs(block_steps_s - usual_s) <= _BLOCKS_AGREE_WITHIN * abs(usual_s)].mean())
    else:
        step_s = float(steps[~is_break].mean())
    return replace(pace, fs=1 / step_s if step_s > 0 else np.inf)


@dataclass(frozen=True)
class Run:
    """Rows without a break. `wall_s` holds their times by the file's best wall clock, which may be the same clock."""

    times_s: Array
    wall_s: Array
    values: Array

    def __len__(self) -> int:
        return len(self.times_s)

    def cut(self, first: int, last: int) -> "Run":
        """Some of the rows."""
        return Run(self.times_s[first:last], self.wall_s[first:last], self.values[first:last])


class ClockRepair:
    """Turns pieces of rows into runs whose times rise, and keeps count of what that took."""

    def __init__(self, pace: Pace, on_the_wall: bool) -> None:
        self._pace, self._on_the_wall = pace, on_the_wall
        self._shift_s, self._first_s = 0.0, np.nan
        self._reached_s = self._wall_reached_s = np.nan
        self._counts = dict.fromkeys(("restamped", "sorted", "dropped"), 0)
        self._jumps: list[str] = []

    def runs(self, piece: Run) -> Iterator[Run]:
        """The runs of the next piece, in order."""
        runs = self._split(piece)
        trusted_from = min(_TRUSTED_FROM_S * self._pace.fs, max(map(len, runs)))
        trusted = [place for place, run in enumerate(runs) if len(run) >= trusted_from]
        done = 0
        for place, following in zip(trusted, [*trusted[1:], None], strict=True):
            if following is None or not self._is_excursion(runs[done:following], runs[place], runs[following]):
                yield from self._place(runs[done:place], runs[place])
                done = place + 1
        yield from self._fill(runs[done:], np.nan)

    def notes(self) -> list[str]:
        """What was repaired, as warnings."""
        wording = {
            "restamped": "{} with wrong times were placed between their neighbours",
            "sorted": "{} came out of order, and were sorted",
            "dropped": "{} with wrong or repeated times were left out",
        }
        notes = [wording[kind].format(count_text(count, "sample")) for kind, count in self._counts.items() if count]
        notes += self._jumps[:3]
        if len(self._jumps) > 3:
            notes.append(f"its clock jumps {len(self._jumps) - 3} more times")
        return notes

    def _split(self, piece: Run) -> list[Run]:
        """Cut where time goes back, and where it goes on and does not catch up. A late packet is no gap."""
        times_s, gap_s = piece.times_s.copy(), self._pace.gap_s
        steps, reach = np.diff(times_s, prepend=times_s[0]), round(_BLOCK_S * self._pace.fs)
        even_s = np.arange(len(times_s)) / self._pace.fs
        backs = np.append(np.flatnonzero(steps < -gap_s), len(times_s))
        cuts = [0, *backs]
        for row in np.flatnonzero(steps > gap_s):
            before, after = slice(max(row - reach, 0), row), slice(row, min(row + reach, backs[backs > row][0]))
            lags_before = times_s[before] - even_s[before]
            if np.min(times_s[after] - even_s[after]) - lags_before.min() > gap_s / 2 or after.stop < row + reach:
                cuts.append(row)
            else:
                times_s[after] = np.minimum(times_s[after], even_s[after] + lags_before.max())
        return [replace(piece, times_s=times_s).cut(first, last) for first, last in pairwise(np.unique(cuts))]

    def _is_excursion(self, between: list[Run], run: Run, following: Run) -> bool:
        """Whether a long run lies elsewhere in time, while the rows around it leave just the room for it."""
        low_s, high_s = self._reached_s - self._shift_s, following.times_s[0]
        return not low_s <= run.times_s[0] <= high_s and self._fits(between, high_s - low_s)

    def _fits(self, runs: list[Run], room_s: float) -> bool:
        return bool(abs(room_s - (sum(map(len, runs)) + 1) / self._pace.fs) < self._pace.gap_s)

    def _place(self, doubtful: list[Run], run: Run) -> Iterator[Run]:
        self._follow_clock(run, (sum(map(len, doubtful)) + 1) / self._pace.fs)
        yield from self._fill(doubtful, run.times_s[0] + self._shift_s)
        times_s = run.times_s + self._shift_s
        repeated = 0
        if times_s[0] < self._reached_s - self._pace.gap_s:
            repeated = int(np.sum(times_s <= self._reached_s))
            self._counts["dropped"] += repeated
        if repeated < len(run):
            yield self._accept(replace(run, times_s=times_s).cut(repeated, len(run)))

    def _follow_clock(self, run: Run, expected_s: float) -> None:
        """Where the clock was set between the last run and this one, shift all that follows."""
        jump_s, passed_s = run.times_s[0] + self._shift_s - self._reached_s, run.wall_s[0] - self._wall_reached_s
        if np.isnan(jump_s):
            return
        impossible = not -_LONGEST_OVERLAP_S < jump_s <= DAY_S
        if self._on_the_wall and abs(abs(jump_s - expected_s) - HOUR_S) < 1 + self._pace.gap_s:
            true_s, outcome = expected_s, "this is taken for a change of the clocks, and no gap"
        elif 0 <= passed_s <= DAY_S and (impossible or jump_s > passed_s + _CLOCKS_AGREE_WITHIN_S):
            true_s, outcome = max(passed_s, expected_s), f"by its other clock {duration_text(passed_s)} passed"
        elif impossible:
            true_s, outcome = expected_s + _UNKNOWN_BREAK_S, "the rest follows on, so its times of day may be wrong"
        else:
            return
        at = duration_text(self._reached_s - self._first_s)
        self._jumps.append(f"after {at} its clock jumps by {jump_s:+.0f} s; {outcome}")
        self._shift_s += true_s - jump_s

    def _fill(self, runs: list[Run], until_s: float) -> Iterator[Run]:
        """Lay short runs between the time reached and `until_s`. Either is NaN at an end of the rows."""
        if not runs:
            return
        rows, slack_s = sum(map(len, runs)), self._pace.gap_s
        reach_s = 10 + 3 * rows / self._pace.fs
        low_s = until_s - reach_s if np.isnan(self._reached_s) else self._reached_s
        high_s = low_s + reach_s if np.isnan(until_s) else until_s
        runs = [replace(run, times_s=run.times_s + self._shift_s) for run in runs]
        inside = [run for run in runs if low_s - slack_s <= run.times_s[0] and run.times_s[-1] <= high_s + slack_s]
        if len(inside) < len(runs) and self._fits(runs, until_s - self._reached_s):
            self._counts["restamped"] += rows
            times_s = np.linspace(low_s, high_s, rows + 2)[1:-1]
            yield self._accept(Run(times_s, np.full(rows, np.nan), np.concatenate([run.values for run in runs])))
            return
        self._counts["dropped"] += rows - sum(map(len, inside))
        self._counts["sorted"] += sum(
            len(late) for early, late in pairwise(inside) if late.times_s[0] < early.times_s[0]
        )
        for run in sorted(inside, key=lambda run: float(run.times_s[0])):
            if run.times_s[0] < self._reached_s - slack_s:
                self._counts["dropped"] += len(run)
            else:
                yield self._accept(run)

    def _accept(self, run: Run) -> Run:
        if np.isnan(self._first_s):
            self._first_s = run.times_s[0]
        self._reached_s, self._wall_reached_s = run.times_s[-1], run.wall_s[-1]
        return run
