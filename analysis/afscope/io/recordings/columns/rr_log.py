"""From a column of intervals to beats, with gaps where the log's clock shows that beats were lost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, duration_text
from afscope.core.vocabulary import fold
from afscope.io.recordings.columns.clock_repair import HOUR_S
from afscope.io.recordings.columns.sampled import marks
from afscope.io.recordings.columns.table import BadCells, NoRecording, Table, to_numbers
from afscope.io.recordings.columns.timestamps import (
    UNITS_S,
    TimeColumn,
    first_text,
    time_columns,
    to_seconds,
    unix_unit_s,
    wall_clock,
)
from afscope.io.recordings.signal_kind import interval_unit_s, like_beat_times
from afscope.io.source import ReadOptions

# Below this no heart beats again. Above that a value is no pause or dropout, but a fault of the logger.
_POSSIBLE_S = (0.1, 60.0)
# TimeColumn may be whole seconds and come late, so they stray this far from the beats with nothing lost.
STAMPS_STRAY_S = 2.5
# Over the 3 s from which an interval counts as a gap.
SHORTEST_GAP_S = 3.1
_LATE_FOR_BEATS = 10
# Bluetooth's heart rate service counts in 1/1024 s, and some apps save that as ms.
_BLUETOOTH_PACE = 1000 / 1024
_MOST_INTERVALS = 20_000_000
_SEVERAL_IN_A_CELL = r"\d+(?:\.\d+)?"


@dataclass(frozen=True)
class Beats:
    """Beats and button presses in seconds from the start, which is `origin_s` on the clock `wall`."""

    beats_s: Array
    taps_s: list[float]
    wall: TimeColumn | None
    origin_s: float


def read_beats(table: Table, index: int, options: ReadOptions) -> Beats:
    """The beats that a column of intervals, or of beat times, stands for."""
    clocks = time_columns(table, options.timezone)
    wall = wall_clock(clocks) if clocks else None
    rows = _rows(table, index, wall)
    if table.columns[index].role in ("beats", "time"):
        beats_s = np.unique(rows["value"]) * unit_of_beats(table, index, options.fs)
        # They keep their place in the signal that they were found in, unless they count from long before it.
        return Beats(beats_s - (np.floor(beats_s[0]) if beats_s[0] > DAY_S else 0), [], None, np.nan)
    if like_beat_times(rows["value"].to_numpy()):
        beats_s = np.unique(rows["value"])
        return Beats(beats_s - np.floor(beats_s[0]), [], None, np.nan)
    rows["value"] = _whole_milliseconds(table, rows["value"].to_numpy())
    rows["interval_s"] = rows["value"] * unit_of_intervals(table, index, rows["value"].to_numpy())
    rows = _possible(table, rows, timed=wall is not None)
    steps_s, stamps_s = rows["interval_s"].to_numpy(), rows["stamp"].ffill().bfill().to_numpy()
    if wall and np.isfinite(stamps_s).all() and (unit_s := 1.0 if wall.unit_s else _stamp_unit_s(stamps_s, steps_s)):
        stamps_s = stamps_s * unit_s
        steps_s = _in_pace(table, steps_s, stamps_s)
        steps_s = _with_gaps(table, steps_s, stamps_s, wall.on_the_wall)
    else:
        wall = None
    beats_s = np.append(0, np.cumsum(steps_s))
    if wall and table.start and wall.basis == "elapsed":
        beats_s += max(stamps_s[0] - steps_s[0], 0)
    taps_s = beats_s[1:][np.diff(rows["mark"], prepend=0) > 0].tolist()
    return Beats(beats_s, taps_s, wall, float(stamps_s[0]))


def _whole_milliseconds(table: Table, values: Array) -> Array:
    """Among whole intervals below 1,000 ms, what was read as 1.012 is 1,012 with a mark between its thousands."""
    marked = (values >= 1) & (values < 10)
    plain = values[~marked & (values > 0)]
    if not np.any(values[marked] % 1) or len(np.unique(plain)) < 3 or np.any(plain % 1) or plain.max() >= 1000:
        return values
    table.notes.append(f"{table.name}: the mark in intervals such as {values[marked][0]:.3f} separates thousands of ms")
    return np.where(marked, np.round(1000 * values), values)


def unit_of_beats(table: Table, index: int, fs: float | None) -> float:
    """The seconds in the unit of a column of beats. Whole numbers without a unit count samples, and need a rate."""
    column, values = table.columns[index], table.numbers(table.head, index)
    values, fs = values[np.isfinite(values)], table.fs or fs
    unit_s = to_seconds(column.unit) or (unix_unit_s(values[0]) if len(values) else None)
    if not unit_s and np.any(values % 1):
        unit_s = 1.0
    if not unit_s and not fs and column.role == "beats":
        raise NoRecording(
            f"{table.name}: {table.title(index)} may count samples; give their rate with --fs, or --fs 1000 for ms"
        )
    unit_s = unit_s or 1 / (fs or 1)
    if not like_beat_times(pd.unique(values) * unit_s):
        raise NoRecording(f"{table.name}: {table.title(index)} does not rise as beats do, in steps of {unit_s:.3g} s")
    return unit_s


def further_intervals(table: Table, index: int) -> list[int]:
    """The columns that hold a row's second and later intervals: "rr2" and "rr3" after "rr1", or cells past the titles.

    Such a column is filled only now and then. One that is always filled is another series.
    """

    def stem(at: int) -> str:
        return fold(table.columns[at].name).rstrip("0123456789")

    def filled(at: int) -> Array:
        return np.isfinite(table.numbers(table.head, at))

    later = [at for at in table.having("intervals", "overflow") if at > index and stem(at) in ("", stem(index))]
    used = [at for at in later if filled(at).any()]
    if not used or not filled(index).any():
        return [] if used else later
    sizes = [np.nanmedian(table.numbers(table.head, at)) for at in (index, *used)]
    alike = all(sizes[0] / 3 <= size <= 3 * sizes[0] for size in sizes)
    ragged = any(np.count_nonzero(np.diff(filled(at))) > 1 for at in used)
    return later if alike and ragged else []


def unit_of_intervals(table: Table, index: int, values: Array) -> float:
    """The seconds in a column's unit: the stated one, or else seconds or milliseconds by the size of its values."""
    positive = values[values > 0]
    median = float(np.median(positive)) if len(positive) else 0.0
    stated_s = to_seconds(table.columns[index].unit)
    if stated_s and interval_unit_s(median * stated_s) == 1:
        return stated_s
    if not (unit_s := interval_unit_s(median)):
        raise NoRecording(f"{table.name}: a median RR interval of {median:g} is neither seconds nor ms")
    if stated_s:
        unit = "seconds" if unit_s == 1 else "ms"
        table.notes.append(f"{table.name}: its intervals are too far from {table.columns[index].unit}; read as {unit}")
    return unit_s


def interval_cells(table: Table, piece: pd.DataFrame, index: int) -> pd.Series:
    """A piece's intervals by line. A strap that reports once a second may put several in a cell, as "[812, 790]"."""
    numbers = pd.Series(table.numbers(piece, index), piece.index)
    if not first_text(piece[index]):
        return numbers
    texts = piece[index].astype("str")
    lists = numbers.isna() & texts.str.fullmatch(r"[\[(]?[\d.]*([ ,;|/]+[\d.]+)*[\])]?").fillna(False)
    listed = texts[lists].str.findall(_SEVERAL_IN_A_CELL).explode()
    return pd.concat([numbers[~lists], pd.Series(to_numbers(listed), listed.index)]).sort_index(kind="stable")


def _rows(table: Table, index: int, wall: TimeColumn | None) -> pd.DataFrame:
    flags, markers, bad = table.having("invalid"), table.having("marker")[:1], BadCells()
    pieces, count, distrusted = [], 0, 0
    further = further_intervals(table, index)
    for piece in table.pieces(sorted({index, *further, *flags, *markers, *([wall.index] if wall else [])})):
        values = interval_cells(table, piece, index)
        bad.add(piece[index].replace("[]", None), values[~values.index.duplicated()].to_numpy())
        if more := [cells for at in further if len(cells := interval_cells(table, piece, at).dropna())]:
            values = pd.concat([values, *more]).sort_index(kind="stable")
        beside = pd.DataFrame({"stamp": wall.seconds(piece) if wall else np.nan, "mark": 0.0}, piece.index)
        if markers:
            beside["mark"] = marks(table, piece, markers[0])
        for flag in flags:
            invalid = piece.index[table.numbers(piece, flag) > 0]
            values, distrusted = values.drop(invalid), distrusted + len(invalid)
        pieces.append(values.dropna().to_frame("value").join(beside))
        count += len(pieces[-1])
        if count > _MOST_INTERVALS:
            raise AfscopeError(f"{table.name}: it has over {_MOST_INTERVALS:,} intervals")
    bad.report(table)
    if distrusted:
        table.notes.append(f"{table.name}: the device marks {count_text(distrusted, 'interval')} as invalid; left out")
    return pd.concat(pieces)


def _possible(table: Table, rows: pd.DataFrame, timed: bool) -> pd.DataFrame:
    possible = rows["interval_s"].between(*_POSSIBLE_S)
    if not possible.all():
        wrong = rows.loc[~possible, "value"]
        note = f"{table.name}, line {wrong.index[0]}: {wrong.iloc[0]:.10g} is no RR interval"
        note += f"; {count_text(len(wrong), 'such value')} left out"
        if not timed and (rows["interval_s"] > _POSSIBLE_S[1]).any():
            note += ". If time passed there, later beats are placed too early"
        table.notes.append(note)
    if possible.sum() < 2:
        raise AfscopeError(f"{table.name}: it holds fewer than two intervals")
    return rows[possible]


def _stamp_unit_s(stamps: Array, intervals_s: Array) -> float | None:
    """The unit in which bare stamps keep pace with the beats. TimeColumn that only count the rows have none."""
    reach = min(10, len(stamps) - 1)
    step = np.median(stamps[reach:] - stamps[:-reach]) / reach
    if np.all(np.diff(stamps) == 1):
        return None
    return next((unit_s for unit_s in UNITS_S if 0.02 < step * unit_s / np.median(intervals_s) < 20), None)


def _with_gaps(table: Table, intervals_s: Array, stamps_s: Array, on_the_wall: bool) -> Array:
    """The steps from beat to beat, where a dropout is one long step.

    A dropout so short that it would pass for an interval is closed up, and the next gap makes up for the time.
    """
    # The median removes a wild stamp. The first and last rows are repeated, or a gap beside them would pass for one.
    lags_s = pd.Series(np.pad(stamps_s - np.cumsum(intervals_s), 3, "edge")).rolling(7).median().iloc[6:]
    # A delay is made up within a few beats, and a loss never is.
    lost_s = np.diff(lags_s[::-1].rolling(_LATE_FOR_BEATS, min_periods=1).min()[::-1], prepend=np.nan)
    steps_s, owed_s, gaps_s, jumps = intervals_s.copy(), 0.0, [], []
    for row in np.flatnonzero(np.nan_to_num(lost_s)):
        if on_the_wall and abs(abs(lost_s[row]) - HOUR_S) < STAMPS_STRAY_S:
            jumps.append(f"{lost_s[row]:+.0f} s; this is taken for a change of the clocks, and no gap")
        elif not -4 * STAMPS_STRAY_S < lost_s[row] <= DAY_S:
            jumps.append(f"{lost_s[row]:+.0f} s; the rest follows on, so its times of day may be wrong")
        else:
            owed_s = max(owed_s + lost_s[row], -STAMPS_STRAY_S)
        if owed_s > max(STAMPS_STRAY_S, SHORTEST_GAP_S - steps_s[row]):
            steps_s[row] += owed_s
            gaps_s.append(owed_s)
            owed_s = 0.0
    table.notes += [f"{table.name}: its clock jumps by {jump}" for jump in jumps[:3]]
    if gaps_s:
        lost = f"{duration_text(sum(gaps_s))} of beats are missing, in {count_text(len(gaps_s), 'gap')}"
        table.notes.append(f"{table.name}: by its clock {lost}")
    return steps_s


def _in_pace(table: Table, intervals_s: Array, stamps_s: Array) -> Array:
    """The intervals, checked against the clock. Lost beats put it ahead of them, but nothing puts it behind."""
    reach = int(np.clip(len(stamps_s) // 3, min(30, len(stamps_s) - 1), 100))
    summed_s = np.cumsum(intervals_s)
    paces = (stamps_s[reach:] - stamps_s[:-reach]) / (summed_s[reach:] - summed_s[:-reach])
    if 0 < (pace := np.median(paces)) < 0.8:
        # A logger that repeats the latest interval at a steady rate gives a rhythm that no heart had.
        raise AfscopeError(
            f"{table.name}: its intervals add up to {1 / pace:.1f} times what its clock shows;"
            " expected one row for each beat, in seconds or ms"
        )
    # Faster stretches span a gap.
    if len(paces := paces[paces < 1.05]) < 10:
        return intervals_s
    low, pace, high = np.quantile(paces, [0.25, 0.5, 0.75])
    beyond_chance = high - low < (0.03 if (1 - pace) * summed_s[-1] > STAMPS_STRAY_S else 0.002)
    if not (0 < pace < 0.99 and beyond_chance):
        return intervals_s
    outrun = f"{table.name}: its intervals outrun its clock by {100 / pace - 100:.1f} %"
    if abs(pace - _BLUETOOTH_PACE) < 0.006:
        table.notes.append(f"{outrun}, so they are read in 1/1024 s, as Bluetooth straps count")
        return intervals_s * _BLUETOOTH_PACE
    table.notes.append(f"{outrun}; some may be repeated, and later beats are placed too late")
    return intervals_s
