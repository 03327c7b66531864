"""Columns of evenly spaced samples, read in one pass onto a grid: ECG, axes and a marker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.recording import Signal
from afscope.core.text import count_text, duration_text
from afscope.io.recordings.columns.clock_repair import ClockRepair, Pace, Run, measure_pace, usual_step
from afscope.io.recordings.columns.table import AXES, BadCells, Table
from afscope.io.recordings.columns.timestamps import UNITS_S, TimeColumn, time_columns, wall_clock
from afscope.io.recordings.samples import Spool
from afscope.io.source import ReadOptions

ECG_HZ = (limits.MIN_ECG_HZ - 0.5, limits.MAX_RATE_HZ)
ACCELEROMETER_HZ = (4.0, 3500.0)
# An accelerometer beside an ECG may fill only one row in this many.
_ROWS_TO_HOLD_AN_AXIS = 200
_FS_AGREES_WITHIN = 0.01

_SMOOTHED_OVER_S = 2.0
_SMOOTHED_OVER_PACKETS = 20
_PACKETS_FROM_S = 0.05


@dataclass(frozen=True)
class Sampled:
    """A signal for each column that was asked for, and the time of the first sample on the clock `wall`."""

    signals: dict[int, Signal]
    wall: TimeColumn | None = None
    origin_s: float = np.nan


def sampling_clock(table: Table, zone: str, rates_hz: tuple[float, float]) -> tuple[TimeColumn, float] | None:
    """The column that times the samples, and roughly their rate. Bare numbers take the unit that gives one."""
    for stamps in time_columns(table, zone):
        step = usual_step(_held(TimeColumn(table, stamps.index, zone).seconds(table.head)))
        if stamps.unit_s is None:
            # Numbers that rise in ones may as well count the samples.
            fitting = [unit_s for unit_s in UNITS_S if 1 / rates_hz[1] <= step * unit_s <= 1 / rates_hz[0]]
            if not fitting or step == 1:
                continue
            stamps.unit_s, step = fitting[0], step * fitting[0]
        if step > 0:
            return stamps, 1 / step
    return None


def read_sampled(table: Table, wanted: Sequence[int], options: ReadOptions, rates_hz: tuple[float, float]) -> Sampled:
    """Read some columns by their stamps, or else at the rate that the file or the user states."""
    spool, bad = Spool(len(wanted)), BadCells()
    clock, wall, origin_s = sampling_clock(table, options.timezone, rates_hz), None, np.nan
    if clock:
        stamps = clock[0]
        others = [other for other in time_columns(table, options.timezone) if other.index != stamps.index]
        wall = wall_clock([stamps, *others])
        fs, origin_s = _resample(table, _timed_pieces(table, wanted, stamps, wall, bad), stamps, spool, rates_hz)
    else:
        fs = table.fs or options.fs or 0.0
        if not fs:
            raise AfscopeError(f"{table.name}: {_why_untimed(table)}; give its sampling rate with --fs")
        limits.check_rate(fs, table.name, rates_hz[0])
        _append_counted(table, wanted, spool, fs, bad)
    bad.report(table)
    if options.fs and rates_hz == ECG_HZ and abs(fs / options.fs - 1) > _FS_AGREES_WITHIN:
        table.notes.append(f"{table.name}: its own rate of {fs:g} Hz is used, and not --fs {options.fs:g}")
    if spool.gaps:
        lost_s = sum(last - first for first, last in spool.gaps) / fs
        table.notes.append(
            f"{table.name}: {duration_text(lost_s)} are missing, in {count_text(len(spool.gaps), 'gap')}"
        )

    def signal(place: int, index: int) -> Signal:
        column = table.columns[index]
        return Signal(column.name, fs, spool.length, column.unit, lambda *span: spool.fetch(*span)[:, place])

    return Sampled({index: signal(place, index) for place, index in enumerate(wanted)}, wall, origin_s)


def marks(table: Table, piece: pd.DataFrame, index: int) -> Array:
    """1 where a marker's column differs from its usual value, or has text; else 0."""
    numbers, usual = table.numbers(piece, index), pd.Series(table.numbers(table.head, index)).fillna(0).mode()[0]
    words = piece[index].notna().to_numpy() & np.isnan(numbers)
    if words.any():
        words = words & ~piece[index].astype("str").str.strip().str.lower().isin(["", "-", "false", "none", "no"])
    return np.asarray(words | (np.isfinite(numbers) & (numbers != usual) & (numbers != 0)), dtype=float)


def _why_untimed(table: Table) -> str:
    titled = [index for index, column in enumerate(table.columns) if "time" in column.name.lower()]
    if not titled:
        return "it has no timestamps"
    first = str(table.head[titled[0]].iloc[0])[:40]
    return f'its times, from "{first}" on, are no dates such as 2024-03-26 14:30:00.004, and no numbers in a clear unit'


def _held(stamps: Array) -> Array:
    """A device may stamp only the first row of each packet."""
    return np.asarray(pd.Series(stamps).ffill())


def _values(table: Table, piece: pd.DataFrame, wanted: Sequence[int], bad: BadCells) -> Array:
    columns = []
    for index in wanted:
        role = table.columns[index].role
        values = marks(table, piece, index) if role == "marker" else table.numbers(piece, index)
        bad.add(piece[index], values)
        if role in AXES:
            values = pd.Series(values).ffill(limit=_ROWS_TO_HOLD_AN_AXIS).to_numpy()
        columns.append(values)
    return np.column_stack(columns)


def _timed_pieces(
    table: Table, wanted: Sequence[int], stamps: TimeColumn, wall: TimeColumn, bad: BadCells
) -> Iterator[Run]:
    last_s = np.nan
    for piece in table.pieces(sorted({*wanted, stamps.index, wall.index})):
        times_s, values = stamps.seconds(piece), _values(table, piece, wanted, bad)
        bad.add(piece[stamps.index], times_s)
        wall_s = times_s if wall is stamps else wall.seconds(piece)
        # Any other row is a remark, a total, or the header again.
        keep = np.isfinite(times_s) | (piece[stamps.index].isna().to_numpy() & np.isfinite(values[:, 0]))
        times_s = _held(np.append(last_s, times_s))[1:]
        keep &= np.isfinite(times_s)
        last_s = times_s[-1]
        if keep.any():
            yield Run(times_s[keep], wall_s[keep], values[keep])


def _resample(
    table: Table, pieces: Iterator[Run], stamps: TimeColumn, spool: Spool, rates_hz: tuple[float, float]
) -> tuple[float, float]:
    """Fill the spool. Returns the rate, and the first sample's time on the wall."""
    first = next(pieces)
    if not usual_step(first.times_s) > 0:
        raise AfscopeError(f"{table.name}: its timestamps do not rise")
    pace = measure_pace(first.times_s)
    limits.check_rate(pace.fs, table.name, rates_hz[0])
    pace = Pace(float(round(pace.fs)), pace.packet_s)
    repair, grid = ClockRepair(pace, stamps.on_the_wall), _Resampler(spool, pace, table.name)
    piece: Run | None = first
    while piece is not None:
        for run in repair.runs(piece):
            grid.add(run)
        piece = next(pieces, None)
    table.notes += [f"{table.name}: {note}" for note in repair.notes()]
    return pace.fs, grid.wall_origin_s


def _append_counted(table: Table, wanted: Sequence[int], spool: Spool, fs: float, bad: BadCells) -> None:
    """Rows at a known rate. Where a column numbers the samples, what it skips is a gap."""
    counters = [i for i in table.having("counter", "time") if usual_step(table.numbers(table.head, i)) == 1][:1]
    if not counters:
        for piece in table.pieces(wanted):
            spool.append(_values(table, piece, wanted, bad))
        return
    last = np.nan
    for piece in table.pieces(sorted({*wanted, *counters})):
        values, numbers = _values(table, piece, wanted, bad), table.numbers(piece, counters[0])
        skipped = np.diff(numbers, prepend=last) - 1
        # One wild number is no gap: the next must follow on from it.
        follows_on = np.diff(numbers, append=numbers[-1] + 1) == 1
        gaps = np.flatnonzero((skipped > 0) & (skipped < 3600 * fs) & follows_on)
        for lost, rows in zip([0, *skipped[gaps]], np.split(values, gaps), strict=True):
            spool.skip(int(lost))
            spool.append(rows)
        last = numbers[-1]
        limits.check_duration(spool.length / fs, table.name)


class _Resampler:
    """Writes runs to a spool at a steady rate, with NaN in the gaps. `wall_origin_s` is when the first sample came."""

    def __init__(self, spool: Spool, pace: Pace, where: str) -> None:
        self.wall_origin_s = np.nan
        self._spool, self._pace, self._where = spool, pace, where
        self._origin_s = self._last_stamp_s = np.nan

    def add(self, run: Run) -> None:
        """Take the next run."""
        fs = self._pace.fs
        if not self._spool.length:
            self._origin_s = run.times_s[0]
            self.wall_origin_s = next(iter(run.wall_s[np.isfinite(run.wall_s)]), np.nan)
            if self._pace.packet_s > _PACKETS_FROM_S:
                # A packet's stamp is on average half a packet from its samples.
                self._origin_s += self._smooth(run.times_s - self._origin_s)[0]
        times_s = self._smooth(run.times_s - self._origin_s)
        limits.check_duration(max(times_s[-1], 0), self._where)
        if run.times_s[0] - self._last_stamp_s > self._pace.gap_s:
            self._spool.skip(round(times_s[0] * fs) - self._spool.length)
        self._last_stamp_s = run.times_s[-1]
        grid_s = np.arange(self._spool.length, round(times_s[-1] * fs) + 1) / fs
        self._spool.append(np.column_stack([np.interp(grid_s, times_s, values) for values in run.values.T]))

    def _smooth(self, times_s: Array) -> Array:
        # The converter ticks evenly; jitter comes from the logger, and would bend the QRS if it were believed.
        span_s = max(_SMOOTHED_OVER_S, _SMOOTHED_OVER_PACKETS * self._pace.packet_s)
        rows = np.arange(len(times_s))
        even_s = rows / self._pace.fs
        blocks = max(1, len(times_s) // round(span_s * self._pace.fs))
        firsts = np.linspace(0, len(times_s), blocks, endpoint=False).astype(int)
        counts = np.diff(firsts, append=len(times_s))
        mean_lags_s = np.add.reduceat(times_s - even_s, firsts) / counts
        return np.maximum.accumulate(even_s + np.interp(rows, firsts + counts / 2, mean_lags_s))
