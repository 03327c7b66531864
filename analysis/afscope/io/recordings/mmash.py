"""MMASH: a folder for each person, with a day of chest-strap intervals and its context.

The context is the activity diary, sleep, steps at the wrist, and the day's stress score. The watch's inclinometer
tells the angle of a wrist, and its counts are not g, so there is no posture and no movement.
"""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S, Clock
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S, window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.text import count_text
from afscope.core.vocabulary import SEX_SYNONYMS, synonyms
from afscope.io.recordings.columns.rr_log import SHORTEST_GAP_S, STAMPS_STRAY_S
from afscope.io.source import ReadOptions, Source, digest, optional
from afscope.io.tables.sheet import Sheet, peek_headers, read_sheet

_INTERVALS = "RR.csv"
_SIDE_FILES = ("Actigraph.csv", "Activity.csv", "sleep.csv", "questionnaire.csv", "user_info.csv", "saliva.csv")
_COLUMNS = ("ibi_s", "day", "time")
_PERSON = re.compile(r"user_\d+")
_USUAL_INTERVAL_S = (0.15, 3)

_CLOCK = r"(?i)^(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*([ap]m)?$"
# Days were counted by subtracting days of the month, so at a month's end day 2 became -29 to -26.
_SECOND_DAY_IN_A_NEW_MONTH = (-29, -28, -27, -26)


class _DiaryClass(NamedTuple):
    detail: str
    activity: str | None


# This reading of the codes is model-labelled. Heart rate, steps and hour bear out 0 to 5 in 15 people, and cannot
# tell 6 to 11 apart.
# The files count from 0, one below the published list: 89 % of code 0 lies before 7:00, and 4 and 5 raise the heart
# rate most. A drink or a cigarette says nothing about movement, and neither does 12, which is in no list.
_CLASSES = {
    0: _DiaryClass("sleeping", "lying"),
    1: _DiaryClass("lying", "lying"),
    2: _DiaryClass("sitting", "sedentary"),
    3: _DiaryClass("light movement", "other"),
    4: _DiaryClass("medium movement", "other"),
    5: _DiaryClass("heavy movement", "other"),
    6: _DiaryClass("eating", "sedentary"),
    7: _DiaryClass("small screen", "sedentary"),
    8: _DiaryClass("large screen", "sedentary"),
    9: _DiaryClass("caffeine", None),
    10: _DiaryClass("smoking", None),
    11: _DiaryClass("alcohol", None),
}
_SLEEPING, _UNLISTED = 0, 12
# An end before its start lies past midnight if that makes the entry no longer than a long night. Else it is a slip.
_LONGEST_OVERNIGHT_S = 14 * 3600
# With less sleep than this on record the night is missing, and the other time cannot be called awake.
_SHORTEST_NIGHT_S = 3 * 3600
# A wrist counts about half of the steps, and some gestures. Over 30 s, these rates go with a heart rate 20 and
# 50 bpm above a person's median.
_WALKING_FROM_STEPS_A_S = 0.8
_RUNNING_FROM_STEPS_A_S = 2.0
_STEP_WINDOWS = 3
_FEWEST_STEP_SECONDS = 10


def find(folder: Path, name: str) -> Source | None:
    """The recording that a folder is, if its intervals have MMASH's columns or it has MMASH's other files."""
    intervals = folder / _INTERVALS
    by_shape = (folder / "Actigraph.csv").is_file() and (folder / "user_info.csv").is_file()
    if by_shape or set(_COLUMNS) in peek_headers(intervals, synonyms(_COLUMNS)):
        return Source("mmash", folder, name, (intervals,), tuple(folder / file for file in _SIDE_FILES))
    return None


def read(source: Source, _options: ReadOptions) -> Recording:
    """Read one person's folder. The study gives no dates, so the clock is a time of day."""
    folder, notes = source.path, list[str]()
    intervals_s, stamps_s = _intervals(folder / _INTERVALS, notes)
    beats_s = place_beats(intervals_s, stamps_s)
    start_s = float(np.floor(beats_s[0]))
    duration_s = float(beats_s[-1] - start_s)
    recording = Recording(
        duration_s,
        Clock(time_of_day_s=start_s % DAY_S),
        beats_s=beats_s - start_s,
        context=[_read_context(folder, start_s, duration_s, notes)],
        subject=folder.name if _PERSON.fullmatch(folder.name) else "",
        origin=digest(np.round(intervals_s * 1000).astype("<i8").tobytes()),
        notes=notes,
    )
    optional(notes, "the person's sex and age", partial(_add_person, recording, folder / "user_info.csv"))
    return recording


def place_beats(intervals_s: Array, stamps_s: Array) -> Array:
    """Beat times from intervals, and the whole seconds at which a logger that often drops out received them.

    It loses 6 to 8 s about twice a minute. Each unbroken run keeps its intervals exactly and is laid where its stamps
    put it. A dropout so short that it would pass for an interval is closed up, and the next one makes up for the time.
    """
    summed_s = np.append(0, np.cumsum(intervals_s))
    # A stamp is rounded down, so its beat came half a second later on average.
    lags_s = stamps_s + 0.5 - summed_s[1:]
    runs, lag_s = [], -np.inf
    for first, last in pairwise(_run_edges(lags_s)):
        stamped_lag_s = float(np.median(lags_s[first:last]))
        if stamped_lag_s - lag_s >= SHORTEST_GAP_S:
            lag_s = stamped_lag_s
            runs.append(summed_s[first : first + 1] + lag_s)
        runs.append(summed_s[first + 1 : last + 1] + lag_s)
    return np.concatenate(runs)


def _run_edges(lags_s: Array) -> list[int]:
    """Where the clock has parted from the summed intervals by more than rounding explains."""
    edges, lowest, highest = [0], np.inf, -np.inf
    for index, lag in enumerate(lags_s.tolist()):
        lowest, highest = min(lowest, lag), max(highest, lag)
        if highest - lowest > STAMPS_STRAY_S:
            edges.append(index)
            lowest = highest = lag
    return [*edges, len(lags_s)]


def _intervals(path: Path, notes: list[str]) -> tuple[Array, Array]:
    sheet = _open_table(path, _COLUMNS, notes)
    intervals_s, stamps_s = sheet.try_numbers("ibi_s"), _study_seconds(sheet, "day", "time")
    usable = (intervals_s > 0) & np.isfinite(stamps_s)
    _leave_out(sheet, ~usable, "no interval above 0, or no day and time")
    if usable.sum() < 2:
        raise AfscopeError(f"{path.name}: it holds fewer than two intervals with a day and a time")
    backwards = np.zeros(len(sheet), dtype=bool)
    backwards[usable] = np.diff(stamps_s[usable], prepend=-np.inf) < -STAMPS_STRAY_S
    sheet.refuse(backwards, "time", "with its day, that is earlier than the row before")
    shortest_s, longest_s = _USUAL_INTERVAL_S
    if not shortest_s <= (usual_s := np.median(intervals_s[usable])) <= longest_s:
        raise AfscopeError(f"{path.name}: the median of ibi_s is {usual_s:g}; expected seconds")
    return intervals_s[usable], stamps_s[usable]


def _add_person(recording: Recording, path: Path) -> None:
    sheet = _open_table(path, ("Gender", "Age"), recording.notes)
    if len(sheet) != 1:
        raise AfscopeError(f"{path.name}: it has {len(sheet)} rows; expected one")
    sex = sheet.words("Gender", SEX_SYNONYMS, required=False).fillna("").iloc[0]
    age = sheet.numbers("Age", required=False, within=(0, 120))[0]
    # All who took part were adults, so 0 stands for an age that was not given.
    recording.sex, recording.age = sex, float(age) if age > 0 else None


class _Context:
    """Context for each window, filled in file by file. `times_s` are the windows' middles on the study's clock."""

    def __init__(self, start_s: float, duration_s: float) -> None:
        starts, ends = window_edges(duration_s)
        self.rows = pd.DataFrame({"time_s": starts, "end_s": ends, "activity": "unknown"})
        self.rows["activity_detail"] = pd.Series(dtype="str")
        self.start_s, self.end_s, self.times_s = start_s, start_s + duration_s, start_s + (starts + ends) / 2
        self.diary_sleep, self.unfinished_sleep, self.measured_sleep = Intervals(), Intervals(), Intervals()

    def mark(self, time: Intervals, kind: _DiaryClass) -> None:
        """Give the windows in `time` a class of the diary."""
        within = time.contains(self.times_s)
        self.rows.loc[within, "activity_detail"] = kind.detail
        if kind.activity:
            self.rows.loc[within, "activity"] = kind.activity


def _read_context(folder: Path, start_s: float, duration_s: float, notes: list[str]) -> pd.DataFrame:
    """A row of context for each window. `start_s` is the recording's start, counted from the midnight before day 1."""
    day = _Context(start_s, duration_s)
    optional(notes, "the activity diary", partial(_add_diary, day, folder / "Activity.csv", notes))
    optional(notes, "measured sleep", partial(_add_measured_sleep, day, folder / "sleep.csv", notes))
    _settle_sleep(day)
    optional(notes, "walking and running", partial(_add_steps, day, folder / "Actigraph.csv", notes))
    optional(notes, "the stress score", partial(_add_stress_score, day, folder / "questionnaire.csv", notes))
    return day.rows


def _add_diary(day: _Context, path: Path, notes: list[str]) -> None:
    sheet = _open_table(path, ("Activity", "Start", "End", "Day"), notes)
    codes, starts = sheet.try_numbers("Activity"), _study_seconds(sheet, "Day", "Start")
    ends = _study_seconds(sheet, "Day", "End")
    overnight = (ends < starts) & (ends + DAY_S - starts <= _LONGEST_OVERNIGHT_S)
    ends = np.where(overnight, ends + DAY_S, ends)
    listed = np.isin(codes, list(_CLASSES))
    _leave_out(sheet, ~listed & (codes != _UNLISTED), "the activity is no code from 0 to 12")
    usable = _usable_spans(day, sheet, starts, ends, listed)
    # Where entries overlap, the shorter one says more about that moment.
    for row in sorted(np.flatnonzero(usable), key=lambda row: starts[row] - ends[row]):
        day.mark(Intervals([starts[row]], [ends[row]]), _CLASSES[int(codes[row])])
    sleeping = codes == _SLEEPING
    day.diary_sleep = Intervals(starts[sleeping & usable], ends[sleeping & usable])
    unfinished = starts[sleeping & ~usable]
    day.unfinished_sleep = Intervals(unfinished, [starts[starts > start].min(initial=np.inf) for start in unfinished])


def _add_measured_sleep(day: _Context, path: Path, notes: list[str]) -> None:
    sheet = _open_table(path, ("In Bed Date", "In Bed Time", "Onset Time", "Out Bed Time"), notes)
    # The later dates often stay at 1 past midnight, so each time is taken to follow the one before.
    in_bed = _study_seconds(sheet, "In Bed Date", "In Bed Time")
    onsets = in_bed + (_time_of_day_s(sheet, "Onset Time") - in_bed) % DAY_S
    ends = onsets + (_time_of_day_s(sheet, "Out Bed Time") - onsets) % DAY_S
    ends = np.where(ends - in_bed <= _LONGEST_OVERNIGHT_S, ends, np.nan)
    usable = _usable_spans(day, sheet, onsets, ends, np.ones(len(sheet), dtype=bool))
    day.measured_sleep = Intervals(onsets[usable], ends[usable])


def _usable_spans(day: _Context, sheet: Sheet, starts: Array, ends: Array, wanted: Array) -> Array:
    timed = ends > starts
    within = (ends > day.start_s) & (starts < day.end_s)
    _leave_out(sheet, wanted & ~timed, "a day or time is missing, or the end does not follow the start")
    _leave_out(sheet, wanted & timed & ~within, "it lies outside the recording")
    return np.asarray(wanted & timed & within)


def _settle_sleep(day: _Context) -> None:
    """The watch decides the nights that it measured, and the diary the naps. Where they differ, nobody knows."""
    sleep = day.measured_sleep | day.diary_sleep.where(~day.diary_sleep.touches(day.measured_sleep))
    day.mark(sleep, _CLASSES[_SLEEPING])
    awake = ~(day.diary_sleep | day.unfinished_sleep).contains(day.times_s) & (sleep.total >= _SHORTEST_NIGHT_S)
    day.rows["asleep"] = np.select([sleep.contains(day.times_s), awake], [1.0, 0.0], np.nan)


def _add_steps(day: _Context, path: Path, notes: list[str]) -> None:
    sheet = _open_table(path, ("Steps", "day", "time"), notes)
    steps, times_s = sheet.try_numbers("Steps"), _study_seconds(sheet, "day", "time")
    usable = (steps >= 0) & np.isfinite(times_s)
    _leave_out(sheet, ~usable, "no count of steps, or no day and time")
    windows = ((times_s[usable] - day.start_s) // WINDOW_S).astype(int)
    counted = pd.Series(steps[usable]).groupby(windows).agg(["sum", "size"]).reindex(day.rows.index, fill_value=0)
    if not counted["size"].any():
        raise AfscopeError(f"{path.name}: none of its rows lies within the recording")
    # The rows share the strap's dropouts, so the rate is over the seconds that are there.
    around = counted.rolling(_STEP_WINDOWS, center=True, min_periods=1).sum()
    rate = around["sum"] / around["size"].where(around["size"] >= _FEWEST_STEP_SECONDS)
    day.rows.loc[rate >= _WALKING_FROM_STEPS_A_S, ["activity", "asleep"]] = "walking", 0.0
    day.rows.loc[rate >= _RUNNING_FROM_STEPS_A_S, "activity"] = "running"


def _add_stress_score(day: _Context, path: Path, notes: list[str]) -> None:
    sheet = _open_table(path, ("Daily_stress",), notes)
    if len(sheet) != 1:
        raise AfscopeError(f"{path.name}: it has {len(sheet)} rows; expected one")
    day.rows["stress_score"] = sheet.numbers("Daily_stress", within=(0, np.inf))[0]


def _open_table(path: Path, columns: Sequence[str], notes: list[str]) -> Sheet:
    """A table that has rows, and these columns. What is noted about it from here on goes to `notes`."""
    if not path.is_file():
        raise AfscopeError(f"{path.name}: the file is missing")
    sheet = read_sheet(path, synonyms(tuple(columns)), columns)
    if not len(sheet):
        raise AfscopeError(f"{path.name}: it has no rows")
    notes += sheet.notes
    sheet.notes = notes
    return sheet


def _time_of_day_s(sheet: Sheet, column: str) -> Array:
    """Seconds since midnight, up to 24:00, and NaN where a cell holds no time."""
    parts = sheet.cells[column].str.extract(_CLOCK).set_axis(["hour", "minute", "second", "half"], axis=1)
    hours = parts["hour"].astype(float)
    on_a_12_hour_clock = hours % 12 + np.where(parts["half"].str.lower() == "pm", 12, 0)
    hours = hours.where(parts["half"].isna(), on_a_12_hour_clock)
    seconds = 3600 * hours + 60 * parts["minute"].astype(float) + parts["second"].astype(float).fillna(0)
    return np.asarray(seconds.where(seconds <= DAY_S))


def _study_seconds(sheet: Sheet, day: str, time: str) -> Array:
    """Seconds since the midnight that opens day 1, and NaN where a row does not say."""
    days = sheet.try_numbers(day)
    days = np.where(np.isin(days, _SECOND_DAY_IN_A_NEW_MONTH), 2, days)
    return np.where((days >= 1) & (days % 1 == 0), (days - 1) * DAY_S + _time_of_day_s(sheet, time), np.nan)


def _leave_out(sheet: Sheet, rows: Array, why: str) -> None:
    """Note that the marked rows are not used."""
    if count := int(np.sum(rows)):
        line = sheet.cells.index[np.argmax(rows)]
        sheet.notes.append(f"{sheet.name}, line {line}: {why}; {count_text(count, 'such row')} left out")
