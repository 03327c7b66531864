"""From a column of intervals to beats, with gaps where the log's clock shows that beats were lost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, duration_text
from afscope.io.recordings.columns.mending import HOUR_S
from afscope.io.recordings.columns.sampled import marks
from afscope.io.recordings.columns.stamps import UNITS_S, Stamps, first_text, time_columns, to_seconds, wall_clock
from afscope.io.recordings.columns.table import BadCells, NoRecording, Table, to_numbers
from afscope.io.recordings.likeness import interval_unit_s, like_beat_times

# Below this no heart beats again. Above that a value is no pause or dropout, but a fault of the logger.
_POSSIBLE_S = (0.1, 60.0)
# Stamps may be whole seconds and come late, so they stray this far from the beats with nothing lost.
_STAMPS_STRAY_S = 2.5
# Over the 3 s from which an interval counts as a gap.
_SHORTEST_GAP_S = 3.1
_LATE_FOR_BEATS = 10
_MOST_INTERVALS = 20_000_000
_SEVERAL_IN_A_CELL = r"\d+(?:\.\d+)?"


@dataclass(frozen=True)
class Beats:
    """Beats and button presses in seconds from the start, which is `origin_s` on the clock `wall`."""

    beats_s: Array
    taps_s: list[float]
    wall: Stamps | None
    origin_s: float


def read_beats(table: Table, index: int, zone: str) -> Beats:
    """The beats that a column of intervals, or of beat times, stands for."""
    clocks = time_columns(table, zone)
    wall = wall_clock(clocks) if clocks else None
    rows = _rows(table, index, wall)
    if like_beat_times(rows["value"].to_numpy()):
        beats_s = np.unique(rows["value"])
        return Beats(beats_s - np.floor(beats_s[0]), [], None, np.nan)
    rows["interval_s"] = rows["value"] * unit_of_intervals(table, index, rows["value"].to_numpy())
    rows = _possible(table, rows, timed=wall is not None)
    steps_s, stamps_s = rows["interval_s"].to_numpy(), rows["stamp"].ffill().bfill().to_numpy()
    if wall and np.isfinite(stamps_s).all() and (unit_s := 1.0 if wall.unit_s else _stamp_unit_s(stamps_s, steps_s)):
        stamps_s = stamps_s * unit_s
        steps_s = _with_gaps(table, steps_s, stamps_s, wall.on_the_wall)
    else:
        wall = None
    beats_s = np.append(0, np.cumsum(steps_s))
    if wall and table.start and wall.basis == "elapsed":
        beats_s += max(stamps_s[0] - steps_s[0], 0)
    taps_s = beats_s[1:][np.diff(rows["mark"], prepend=0) > 0].tolist()
    return Beats(beats_s, taps_s, wall, float(stamps_s[0]))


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


def _rows(table: Table, index: int, wall: Stamps | None) -> pd.DataFrame:
    flags, markers, bad = table.having("invalid"), table.having("marker")[:1], BadCells()
    pieces, count, distrusted = [], 0, 0
    for piece in table.pieces(sorted({index, *flags, *markers, *([wall.index] if wall else [])})):
        values = interval_cells(table, piece, index)
        bad.add(piece[index].replace("[]", None), values[~values.index.duplicated()].to_numpy())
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
    """The unit in which bare stamps keep pace with the beats. Stamps that only count the rows have none."""
    reach = min(10, len(stamps) - 1)
    step = np.median(stamps[reach:] - stamps[:-reach]) / reach
    if np.all(np.diff(stamps) == 1):
        return None
    return next((unit_s for unit_s in UNITS_S if 0.02 < step * unit_s / np.median(intervals_s) < 20), None)


def _with_gaps(table: Table, intervals_s: Array, stamps_s: Array, on_the_wall: bool) -> Array:
    """The steps from beat to beat, where a dropout is one long step.

    A dropout so short that it would pass for an interval is closed up, and the next gap makes up for the time.
    """
    _check_a_row_a_beat(table, intervals_s, stamps_s)
    lags_s = pd.Series(stamps_s - np.cumsum(intervals_s))
    # The median removes a wild stamp. A delay is made up within a few beats, and a loss never is.
    lags_s = lags_s.rolling(7, center=True, min_periods=1).median()
    lost_s = np.diff(lags_s[::-1].rolling(_LATE_FOR_BEATS, min_periods=1).min()[::-1], prepend=np.nan)
    steps_s, owed_s, gaps_s, jumps = intervals_s.copy(), 0.0, [], []
    for row in np.flatnonzero(np.nan_to_num(lost_s)):
        if on_the_wall and abs(abs(lost_s[row]) - HOUR_S) < _STAMPS_STRAY_S:
            jumps.append(f"{lost_s[row]:+.0f} s; this is taken for a change of the clocks, and no gap")
        elif not -4 * _STAMPS_STRAY_S < lost_s[row] <= DAY_S:
            jumps.append(f"{lost_s[row]:+.0f} s; the rest follows on, so its times of day may be wrong")
        else:
            owed_s = max(owed_s + lost_s[row], -_STAMPS_STRAY_S)
        if owed_s > max(_STAMPS_STRAY_S, _SHORTEST_GAP_S - steps_s[row]):
            steps_s[row] += owed_s
            gaps_s.append(owed_s)
            owed_s = 0.0
    table.notes += [f"{table.name}: its clock jumps by {jump}" for jump in jumps[:3]]
    if gaps_s:
        lost = f"{duration_text(sum(gaps_s))} of beats are missing, in {count_text(len(gaps_s), 'gap')}"
        table.notes.append(f"{table.name}: by its clock {lost}")
    return steps_s


def _check_a_row_a_beat(table: Table, intervals_s: Array, stamps_s: Array) -> None:
    """A logger that repeats the latest interval at a steady rate gives a rhythm that no heart had."""
    reach = min(30, len(stamps_s) - 1)
    summed_s = np.cumsum(intervals_s)
    ratio = float(np.median((stamps_s[reach:] - stamps_s[:-reach]) / (summed_s[reach:] - summed_s[:-reach])))
    if 0 < ratio < 0.8:
        raise AfscopeError(
            f"{table.name}: its intervals add up to {1 / ratio:.1f} times what its clock shows;"
            " expected one row for each beat, in seconds or ms"
        )
