"""When each row of predictions starts and ends, in seconds from its recording's start, and how rows overlap.

Sliding windows are averaged or cut until they meet. If the highest score held among them, as it does among other rows,
every episode would grow by a window.
"""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, epoch_s, to_local
from afscope.core.errors import list_choices
from afscope.core.tolerances import CLOCK_DECIMALS, TIME_DECIMALS
from afscope.io.predictions.files import TO_THE_END
from afscope.io.predictions.roles import UNITS, UNIX_FROM, Roles, edge_of, option
from afscope.io.tables.sheet import Sheet
from afscope.io.tables.times import (
    ENDS_LATE_BY_S,
    TimeAxis,
    checked_intervals,
    checked_seconds,
    ends_at_midnight,
    read_moments,
    read_seconds,
    refuse_serial_days,
)

# Where the sheet keeps each edge.
KEYS = {"start": "start_s", "end": "end_s", "duration": "duration_s", "centre": "centre_s"}
_PER_SECOND = {"": 1, "s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
_SHARE_BEFORE = {"start": 0, "centre": 0.5, "end": 1}
_USUAL_WINDOWS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300)
# Rows that are closer than this, and not evenly spaced, are beats.
_LONGEST_BEAT_S = 3
_GAP_FROM_STEPS = 1.5
_UNLIKELY_WINDOW_S = 1000
_MOST_OF_A_RECORDING = 0.8

_FEWEST_SLIDING_PAIRS = 3
# The share of rows that must overlap the next.
_SLIDING_FROM = 0.8
# Rounded times may overlap, or stand apart, by this much.
_SLACK_S = 0.011


def unix_seconds(values: Array) -> Array | None:
    """Seconds since 1970, if the values are Unix times in any unit from seconds to nanoseconds."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if len(values) and np.all((values >= UNIX_FROM * per_second) & (values < 50 * UNIX_FROM * per_second)):
            return values / per_second
    return None


def first_moments(sheet: Sheet, column: str, zone: str) -> pd.Series:
    """Each recording's earliest time on a steady clock. Empty unless the `column` holds dates or Unix times."""
    if sheet.cells[column].head(1).str.fullmatch("[0-9]{1,8}(?:[.,][0-9]*)?").all():
        return pd.Series(dtype=float)
    seconds = unix_seconds(sheet.try_numbers(column))
    if seconds is None and sheet.cells[column].head(1).str.contains(r"[0-9][T ,]+[0-9]{1,2}:[0-9]{2}").any():
        moments = read_moments(sheet, column, zone, np.ones(len(sheet), dtype=bool))
        seconds = np.array([epoch_s(moment, zone) for moment in moments])
    if seconds is None:
        return pd.Series(dtype=float)
    return pd.Series(seconds).groupby(sheet.cells["recording"].to_numpy()).min()


def wall_time(moment_s: float, zone: str) -> datetime:
    """What the wall clock read at one of `first_moments`."""
    return to_local(datetime.fromtimestamp(moment_s, UTC), zone)


class Timing:
    """Places the rows of one table. What it decides is added to the sheet's notes."""

    def __init__(
        self, sheet: Sheet, roles: Roles, time_axes: Mapping[str, TimeAxis], window_s: float | None, fs: float | None
    ) -> None:
        self.sheet, self.roles, self.time_axes, self.window_s, self.fs = sheet, roles, time_axes, window_s, fs
        self.codes, self.ids = pd.factorize(sheet.cells["recording"])
        self.by_code = [time_axes.get(name, TimeAxis()) for name in self.ids]
        self.lengths = np.array([axis.duration_s for axis in self.by_code], dtype=float)[self.codes]
        self.units = {edge_of(role): role.partition("_")[2] for role in roles.of.values() if edge_of(role)}
        if self.units.get("end") == "" and self.units.get("start") in ("ms", "sample"):
            self.units["end"] = self.units["start"]

    def intervals(self, is_af: Array) -> pd.DataFrame:
        """`recording, start_s, end_s` for each row, given which rows say AF."""
        if not len(self.sheet):
            starts = ends = np.empty(0)
        elif self.units.keys() - {"duration"}:
            self._settle_bare_numbers()
            starts, ends = self._from_times(is_af)
        else:
            starts, ends = self._from_order()
        for key, seconds in (("start_s", starts), ("end_s", ends)):
            if key not in self.sheet:
                # For the messages about a row.
                self.sheet.cells[key] = pd.array(seconds, dtype="str")
        return checked_intervals(self.sheet, starts, ends, self.lengths)

    def _options(self, unit: str) -> str:
        return " ".join(option(f"{edge}_{unit}", self.roles.title(edge) or "") for edge in self.units)

    def _own_rates(self) -> Array:
        """Each row's sampling rate: the table's, else the user's, else the recording's."""
        rates = np.array([self.fs or axis.fs for axis in self.by_code], dtype=float)[self.codes]
        stated = self.sheet.numbers("fs", required=False, within=(1e-5, 1e6)) if "fs" in self.sheet else rates
        return np.where(np.isnan(stated), rates, stated)

    def _per_second(self, unit: str) -> Array | float:
        if unit != "sample":
            return _PER_SECOND[unit]
        if (unknown := np.isnan(rates := self._own_rates())).any():
            name = self.ids[self.codes[unknown.argmax()]]
            raise self.sheet.table_error(
                f'it counts samples, and the sampling rate of "{name}" is unknown; give --fs HZ'
            )
        return rates

    def _settle_bare_numbers(self) -> None:
        """Times without a unit are seconds, unless they overrun the recordings and one other unit fills them."""
        if self.units.get("duration") == "" and (unit := self.units.get("start")) in ("ms", "sample"):
            title = self.roles.title("duration") or ""
            raise self.sheet.table_error(
                f"{title} has no unit; give {option('duration_s', title)} or {option(f'duration_{unit}', title)}"
            )
        if any(self.units.values()) or "start" not in self.units:
            return
        starts = self.sheet.try_numbers("start_s")
        if np.isnan(starts).any() or unix_seconds(starts) is not None:
            return
        refuse_serial_days(self.sheet, "start_s", starts)
        lasts = self.sheet.try_numbers("end_s") if "end" in self.units else starts
        late = starts > self.lengths + ENDS_LATE_BY_S
        others = f"for sample numbers give {self._options('sample')}, and for milliseconds {self._options('ms')}"
        if not late.any():
            steps = np.diff(starts)
            if np.isinf(self.lengths).all() and len(steps) > 1 and np.median(steps) == steps[0] >= _UNLIKELY_WINDOW_S:
                self.sheet.note(f"its rows are read as {steps[0]:g} s apart; {others}")
            return
        fitting = []
        for unit, per_second in (("sample", self._own_rates()), ("ms", 1e3)):
            reach = pd.Series(lasts / per_second / self.lengths).groupby(self.codes).max()
            if reach.between(_MOST_OF_A_RECORDING, 1.02).all():
                fitting.append(unit)
        same = len(fitting) == 2 and np.all(self._own_rates() == 1e3)
        if not (len(fitting) == 1 or same) or np.bincount(self.codes).min() < 3 or late.mean() < 0.5:
            self.sheet.refuse(late, "start_s", f"its recording lasts only {self.lengths[late.argmax()]:g} s; {others}")
        self.units = dict.fromkeys(self.units, fitting[0])
        self.sheet.note(f"its times are read as {UNITS[fitting[0]]}, since only then do they fit the recordings")

    def _seconds(self, edge: str) -> Array:
        sheet, key, unit = self.sheet, KEYS[edge], self.units[edge]
        if (open_ended := (sheet.cells[key] == TO_THE_END).to_numpy()).any():
            # Any number will do, since the length takes its place.
            sheet.cells.loc[open_ended, key] = "0"
        values = sheet.try_numbers(key)
        if unit != "sample" and edge != "duration" and (moments := unix_seconds(values)) is not None:
            seconds = self._from_unix(key, moments)
        elif np.isnan(values[0]) and sheet.cells[key].str.match("[0-9]+ days? ").all():
            # As pandas writes a Timedelta.
            seconds = pd.to_timedelta(sheet.cells[key], errors="coerce").dt.total_seconds().to_numpy()
            sheet.refuse(np.isnan(seconds), key, "expected a time such as 0 days 00:12:30")
        elif unit not in ("", "s") or not np.isnan(values).any():
            sheet.refuse(np.isnan(values), key, "expected a number")
            seconds = values / self._per_second(unit)
        else:
            unclocked = not any(axis.clock.known for axis in self.by_code)
            if edge == "start" and unclocked and sheet.cells[key].str.fullmatch("[0-9]+:[0-9]{2}").all():
                self.sheet.note(
                    "a time such as 12:30 is read as hours and minutes; write minutes and seconds as 0:12:30"
                )
            time_axes = [TimeAxis()] * len(self.by_code) if edge == "duration" else self.by_code
            seconds = read_seconds(sheet, key, lambda row: time_axes[self.codes[row]], np.ones(len(sheet), dtype=bool))
        return np.where(open_ended, self.lengths, checked_seconds(sheet, key, seconds))

    def _from_unix(self, key: str, moments: Array) -> Array:
        origins = np.array([axis.clock.origin_s if axis.clock.start else np.nan for axis in self.by_code])
        seconds = np.round(moments - origins[self.codes], CLOCK_DECIMALS)
        self.sheet.refuse(np.isnan(seconds), key, "its recording has no start date; give one with --recordings")
        outside = (seconds < -1) | (seconds > self.lengths + DAY_S * (key == "end_s") + ENDS_LATE_BY_S)
        self.sheet.refuse(
            outside, key, "that Unix time is outside its recording; if that has local time, give --timezone"
        )
        if np.isfinite(self.lengths).any() and not any(axis.clock.zone for axis in self.by_code):
            self.sheet.note(
                "it has Unix times, so the recordings' starts are taken as UTC; if they are not, give --timezone"
            )
        return np.asarray(seconds)

    def _from_times(self, is_af: Array) -> tuple[Array, Array]:
        times = {edge: self._seconds(edge) for edge in self.units}
        if "sample" in self.units.values():
            self._note_short_reach(times.get("end", times.get("start", self.lengths)), "check the rate, or give --fs")
        if "start" in times and "end" in times:
            ends = ends_at_midnight(self.sheet, times["start"], times["end"], self.lengths)
            return times["start"], self._exclusive(times["start"], ends)
        length_s = times.get("duration", self.window_s)
        if "start" in times and length_s is None:
            return times["start"], self._until_next(times["start"], is_af)
        if length_s is None:
            raise self.sheet.table_error(
                "it gives no start and no length for its rows; give their length with --window-s SECONDS"
            )
        edge = next(edge for edge in _SHARE_BEFORE if edge in times)
        starts = times[edge] - _SHARE_BEFORE[edge] * length_s
        return np.maximum(starts, 0).round(TIME_DECIMALS), np.round(starts + length_s, TIME_DECIMALS)

    def _next(self, starts: Array) -> Array:
        """The next later start in the same recording, or NaN."""
        rows = pd.DataFrame({"code": self.codes, "start": starts})
        distinct = rows.drop_duplicates().sort_values(["code", "start"])
        distinct["next"] = distinct.groupby("code")["start"].shift(-1)
        return np.asarray(rows.merge(distinct, how="left")["next"])

    def _exclusive(self, starts: Array, ends: Array) -> Array:
        """Windows of 0 to 3599 and 3600 to 7199 meet, and a gap of one sample would split every episode."""
        if self.units["end"] not in ("sample", "ms"):
            return self._exclusive_seconds(starts, ends)
        following = self._next(starts)
        one_short = np.isclose((following - ends) * self._per_second(self.units["end"]), 1)
        return np.where(one_short, following, ends)

    def _exclusive_seconds(self, starts: Array, ends: Array) -> Array:
        """Seconds are coarse, so only rows that are all a usual length but for one second are taken to meet."""
        length_s = ends[0] - starts[0] + 1
        predicts = "score" in self.sheet or "label" in self.sheet
        if not (
            predicts and len(starts) > 2 and length_s in _USUAL_WINDOWS_S[2:] and np.all(ends - starts == length_s - 1)
        ):
            return ends
        steps = self._next(starts) - starts
        if np.isnan(steps).all() or np.nanmedian(steps) != length_s:
            return ends
        self.sheet.note(f"each row ends 1 s before the next starts, so it is read as lasting {length_s:g} s")
        return np.asarray(ends + 1)

    def _until_next(self, starts: Array, is_af: Array) -> Array:
        """A row holds until the next, but not across a gap among windows or beats."""
        following = self._next(starts)
        steps, last = following - starts, np.isnan(following)
        if last.all() and not starts.any() and np.isfinite(self.lengths).all():
            return np.asarray(self.lengths)
        usual_s = np.nan if last.all() else float(np.median(steps[~last]))
        even = (~last).sum() > 2 and np.isclose(steps[~last], usual_s, rtol=0.02).mean() > 0.5
        beats = usual_s < _LONGEST_BEAT_S
        if last.all() or (is_af.all() and not (even or beats)):
            raise self.sheet.table_error(
                "it gives a start for each row and no end; give the rows' length with --window-s SECONDS"
            )
        if beats and not even and "label" in self.sheet and not self.roles.af_class:
            cause = f"among beats that may be a premature atrial beat; if it is AF, give {option('af_class', 'A')}"
            self.sheet.refuse((self.sheet.cells["label"] == "A").to_numpy(), "label", cause)
        ends = np.where(
            last, np.minimum(np.round(starts + usual_s, TIME_DECIMALS), np.maximum(self.lengths, starts)), following
        )
        if even or beats:
            if (gaps := steps > max(_GAP_FROM_STEPS * usual_s, _LONGEST_BEAT_S)).any():
                self.sheet.note(
                    f"its rows are {usual_s:g} s apart, and time in its {gaps.sum():,} longer gaps is not AF"
                )
            return np.where(gaps, np.round(starts + usual_s, TIME_DECIMALS), ends)
        if "score" in self.sheet:
            return ends
        self.sheet.note(
            "each row is read as a change of rhythm, which holds until the next; for windows, give --window-s"
        )
        return np.where(last & np.isfinite(self.lengths), np.maximum(self.lengths, starts), ends)

    def _from_order(self) -> tuple[Array, Array]:
        """Without times, a recording's only row is about all of it, and several are its windows."""
        if self.roles.unknown and not self.window_s and "window" not in self.sheet:
            titles = self.roles.unknown
            raise self.sheet.table_error(
                f"no column gives a time, and {list_choices(titles)} may; name it, as in {option('start', titles[0])},"
                f" or give {' '.join(option('ignore', title) for title in titles[:5])}"
            )
        length_s = self._seconds("duration") if "duration" in self.units else self.window_s
        counts_strips = "window" not in self.sheet or (len(self.ids) > 1 and self.sheet.cells["window"].is_unique)
        if counts_strips and len(self.ids) == len(self.sheet):
            ends = np.where(np.isfinite(self.lengths), self.lengths, np.nan if length_s is None else length_s)
            if np.isnan(ends).any():
                raise self.sheet.table_error(
                    "it has a row for each strip and no times; give their length with --window-s SECONDS"
                )
            return np.zeros(len(ends)), ends
        if "duration" in self.units and pd.Series(length_s).groupby(self.codes).nunique().max() > 1:
            raise self.sheet.table_error("its rows have a duration and no start; name that with --column start=NAME")
        numbers = self._window_numbers()
        length_s = self._fitting_window(numbers) if length_s is None else length_s
        starts, ends = np.round(numbers * length_s, TIME_DECIMALS), np.round((numbers + 1) * length_s, TIME_DECIMALS)
        if (late := starts > self.lengths + ENDS_LATE_BY_S).any():
            raise self.sheet.table_error(
                f'its windows overrun the {self.lengths[late.argmax()]:g} s of "{self.ids[self.codes[late.argmax()]]}";'
                " check --window-s, or if they overlap, add a column with their starts"
            )
        self._note_short_reach(ends, "check --window-s")
        return starts, checked_seconds(self.sheet, "recording", ends)

    def _window_numbers(self) -> Array:
        """From 0 in each recording."""
        if "window" not in self.sheet:
            self.sheet.note("no column gives a time, so each recording's rows are read as its windows, in order")
            return np.asarray(pd.Series(self.codes).groupby(self.codes).cumcount(), dtype=float)
        numbers = self.sheet.numbers("window", within=(0, np.inf))
        firsts = pd.Series(numbers).groupby(self.codes).transform("min").to_numpy()
        steps = np.diff(np.unique(numbers))
        if np.any(numbers % 1 != 0) or (len(steps) > 1 and steps.min() > 1):
            title = self.roles.title("window") or ""
            raise self.sheet.table_error(
                f"{title} does not count windows; if it is their start, give {option('start', title)}"
            )
        runs_on = len(self.ids) > 1 and len(steps) + 1 == len(numbers) and np.all(steps == 1)
        if runs_on or np.all(firsts == 1):
            self.sheet.note("each recording's lowest window number is taken to be its first window")
            return np.asarray(numbers - firsts)
        return numbers

    def _fitting_window(self, numbers: Array) -> float:
        """The one usual length at which the windows fill every recording, but for a remainder."""
        counts = pd.Series(numbers + 1).groupby(self.codes).transform("max").to_numpy()
        lengths_s = (*_USUAL_WINDOWS_S, 1 / self._own_rates()[0])
        fitting = [length_s for length_s in lengths_s if np.all(np.abs(self.lengths / length_s - counts) < 1)]
        if len(fitting) != 1:
            raise self.sheet.table_error(
                "it has a value for each window and no times; give their length with --window-s SECONDS"
            )
        self.sheet.note(
            f"its windows are read as {fitting[0]:g} s long, which fills the recordings; if not, give --window-s"
        )
        return float(fitting[0])

    def _note_short_reach(self, ends: Array, advice: str) -> None:
        """Windows that stop well before every recording's end suggest a wrong scale. Calls alone may well do so."""
        reach = pd.Series(ends / np.where(np.isfinite(self.lengths), self.lengths, np.nan)).max()
        if ("score" in self.sheet or "label" in self.sheet) and reach < _MOST_OF_A_RECORDING:
            self.sheet.note(f"its rows end within the first {reach:.0%} of each recording; {advice}")


class Neighbours(NamedTuple):
    """How rows lie to the next in their recording.

    Attributes:
        windows: Whether most meet or overlap it, which the episodes of a list do not.
        overlapping: The share that overlap it.
        sliding: Whether they are windows that move on by less than their length.
    """

    windows: bool = False
    overlapping: float = 0
    sliding: bool = False


def _pairs(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each row that has a next one in its recording, and that one."""
    ordered = rows.sort_values(["recording", "start_s", "end_s"], kind="stable")
    following = ordered.shift(-1)
    followed = ordered["recording"] == following["recording"]
    return ordered[followed], following[followed]


def compare_neighbours(rows: pd.DataFrame) -> Neighbours:
    """How the `rows` lie to one another."""
    first, second = _pairs(rows)
    if first.empty:
        return Neighbours()
    gaps_s = second["start_s"] - first["end_s"]
    overlapping = float((gaps_s < -_SLACK_S).mean())
    advance = (second["start_s"] > first["start_s"]).all() and (second["end_s"] >= first["end_s"]).all()
    sliding = len(first) >= _FEWEST_SLIDING_PAIRS and advance and overlapping >= _SLIDING_FROM
    return Neighbours(bool((gaps_s <= _SLACK_S).mean() >= 0.5), overlapping, bool(sliding))


def trim_to_middles(rows: pd.DataFrame) -> pd.DataFrame:
    """Sliding windows cut so that they meet: each keeps the time that is nearer its middle than the next one's."""
    first, second = _pairs(rows)
    overlaps = second["start_s"] < first["end_s"]
    cuts = (second["start_s"] + first["end_s"])[overlaps] / 2
    order = rows.sort_values(["recording", "start_s", "end_s"], kind="stable").index
    ends = cuts.reindex(order)
    return rows.assign(start_s=ends.shift(1).fillna(rows["start_s"]), end_s=ends.fillna(rows["end_s"]))


def mean_scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Pieces between the windows' edges, each with the mean score of the windows that cover it."""
    pieces = []
    for recording, own in rows.groupby("recording", sort=False):
        edges, at = np.unique(np.concatenate([own["start_s"], own["end_s"]]), return_inverse=True)
        counts, totals = _covering(at, np.ones(len(own))), _covering(at, own["score"].to_numpy())
        covered = counts > 0
        scores = (totals[covered] / counts[covered]).round(9).clip(0, 1)
        columns = {"start_s": edges[:-1][covered], "end_s": edges[1:][covered], "score": scores}
        pieces.append(pd.DataFrame({"recording": recording} | columns))
    return pd.concat(pieces, ignore_index=True)


def _covering(at: Array, values: Array) -> Array:
    """For each piece, the sum of the `values` of the rows that cover it. `at` has their starts, then their ends."""
    return np.asarray(np.bincount(at, np.concatenate([values, -values])).cumsum()[:-1])
