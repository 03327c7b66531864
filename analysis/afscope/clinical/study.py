"""A study: one person's calls and windows, in seconds from their first recording's start, and cut into days."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from afscope.clinical.study_axis import Stretch
from afscope.clinical.verdicts import (
    AF,
    POSSIBLE_AF,
    REJECTED,
    UNLIKELY,
    Calls,
    Coverage,
    overall_verdict,
    verdicts_by_subject,
)
from afscope.core.arrays import Array, ranges
from afscope.core.clock import DAY_S, Clock
from afscope.core.intervals import Intervals
from afscope.core.tolerances import SAME_TIME_S, STUDY_TIME_DECIMALS
from afscope.ecg.holter import STORED
from afscope.workspace.cohort import Cohort, names_in
from afscope.workspace.columns import LOOKS_LIKE, off_body
from afscope.workspace.reviews import Span

# Beside a call, the heart rate may still be that of AF.
_CLEAR_OF_CALLS_S = 20
_CLEAN_FROM_QUALITY = 0.85


@dataclass(frozen=True)
class Study:
    """One person's dated recordings, or their undated ones, with all that was found in them.

    Attributes:
        subject: The person's id.
        clock: The wall time of the study's seconds.
        recordings: `recording, duration_s, origin_s, detector, has_ecg, sensor, sex, age`.
        days: `date, t0, t1`. Undated recordings follow one another, and their days are 24 h from the start.
        windows: Each window's `time`, score and heart rate, and whether it is clean and in AF.
        coverage: This study's part of `Calls.coverage`.
        time: Its part of `Calls.time`.
        calls: Its rows of `Calls.table`.
        reviews: Its rows of `ReaderDecisions.rows`.
        subject_verdict: The verdict on all of the person's studies together.
        holter: A row for each of `windows`, with what `ecg/holter.py` found in it.
    """

    subject: str
    clock: Clock
    recordings: pd.DataFrame
    days: pd.DataFrame
    windows: pd.DataFrame
    coverage: Coverage
    time: dict[str, Intervals]
    calls: pd.DataFrame
    reviews: pd.DataFrame
    subject_verdict: str
    holter: pd.DataFrame

    @property
    def af(self) -> Intervals:
        """The readable time in episodes, of AF and of possible AF. The burden counts it."""
        return self.time[AF] | self.time[POSSIBLE_AF]

    @property
    def episodes(self) -> pd.DataFrame:
        """The calls that count as episodes."""
        return self.calls[self.calls["kind"].isin([AF, POSSIBLE_AF])]

    @property
    def detectors(self) -> list[str]:
        """Those that judged a recording here."""
        return names_in(self.recordings["detector"])

    @property
    def verdict(self) -> str:
        """The verdict on the whole study."""
        return self.verdict_between(-np.inf, np.inf)

    @property
    def day_clock(self) -> Clock:
        """The clock of seconds into one of `days`."""
        return Clock(time_of_day_s=0.0) if self.clock.start else self.clock

    def verdict_between(self, t0: float, t1: float) -> str:
        """The verdict on a span. A call counts wherever some of it was seen."""
        span = Intervals([t0], [t1])
        seen = self.coverage.readable & span
        found = self.calls[seen.overlap(self.calls["t0"].to_numpy(), self.calls["t1"].to_numpy()) > 0]["verdict"]
        return overall_verdict(
            has_af=bool((found == AF).any()),
            has_possible_af=bool((found == POSSIBLE_AF).any()),
            recorded_s=(self.coverage.recorded & span).total,
            analysed_s=(self.coverage.analysed & span).total,
            readable_s=seen.total,
        )

    def locate(self, time: float) -> tuple[str, float]:
        """The recording that holds a moment, and the seconds into it."""
        row = self.places(np.array([time])).iloc[0]
        return row["recording"], float(row["start_s"])

    def places(self, times: Array) -> pd.DataFrame:
        """For each moment, the row of `recordings` that holds it, or last began, with `start_s` into it."""
        origins, lengths = self.recordings["origin_s"].to_numpy(), self.recordings["duration_s"].to_numpy()
        latest = np.maximum(np.searchsorted(origins, times + SAME_TIME_S, "right") - 1, 0)
        # A long recording may go on after a shorter one, begun later, has ended.
        ends = origins + lengths
        longest_so_far = np.searchsorted(np.maximum.accumulate(ends), times, "right")
        rows = np.where(times < ends[latest], latest, np.minimum(longest_so_far, latest))
        start_s = np.clip(np.round(times - origins[rows], 3), 0, lengths[rows])
        return self.recordings.iloc[rows].reset_index(drop=True).assign(start_s=start_s)

    def spans_in_recordings(self, t0: float, t1: float) -> list[Span]:
        """A span of the study as `recording, start_s, end_s` in each recording that it touches."""
        spans = [
            (row.recording, max(t0 - row.origin_s, 0), min(t1 - row.origin_s, row.duration_s))
            for row in self.recordings.itertuples()
        ]
        return [(recording, start_s, end_s) for recording, start_s, end_s in spans if end_s > start_s]

    def dates_at(self, times: Array) -> Array:
        """The `date` of each moment."""
        return np.asarray(self.days["date"])[np.maximum(np.searchsorted(self.days["t0"], times, "right") - 1, 0)]

    def time_text(self, time: float) -> str:
        """A moment with its day."""
        return f"{day_text(self.dates_at(np.array([time]))[0])}, {self.clock.text(time)}"


def day_text(day: str) -> str:
    """A summary's `date` as people read it."""
    if day.startswith("day"):
        return day.capitalize()
    parsed = date.fromisoformat(day)
    return f"{parsed:%a} {parsed.day} {parsed:%b}"


def studies(calls: Calls) -> Iterator[Study]:
    """A study for each person, and a second one where only some of a person's recordings have dates."""
    windows, recordings = _windows(calls), calls.cohort.recordings
    listed = recordings[["recording", "duration_s", "sensor", "sex", "age"]].assign(
        origin_s=calls.axis.origins, detector=calls.judges, has_ecg=recordings["channel"] != ""
    )
    verdicts = verdicts_by_subject(calls)
    holter = _holter_windows(calls, windows)
    for stretch in calls.axis.stretches:
        rows = ranges(recordings["first"].to_numpy()[stretch.rows], recordings["count"].to_numpy()[stretch.rows])
        covered = Coverage(*(_own(time, stretch) for time in calls.coverage))
        yield Study(
            subject=stretch.subject,
            clock=stretch.clock,
            recordings=_moved(listed.iloc[stretch.rows], stretch, ["origin_s"]),
            days=days_of(stretch.clock, covered.recorded),
            windows=_moved(windows.iloc[rows], stretch, ["time"]),
            coverage=covered,
            time={kind: _own(time, stretch) for kind, time in calls.time.items()},
            calls=_own_rows(calls.table, stretch),
            reviews=_own_rows(calls.readers.rows, stretch),
            subject_verdict=verdicts[stretch.subject],
            holter=_moved(holter.iloc[rows], stretch, ["time"]),
        )


def days_of(clock: Clock, recorded: Intervals) -> pd.DataFrame:
    """`date, t0, t1` of each day that holds some recorded time."""
    if clock.start is None:
        starts = np.arange(0, recorded.ends[-1], DAY_S)
        return pd.DataFrame({"date": [f"day {n + 1}" for n in range(len(starts))], "t0": starts, "t1": starts + DAY_S})
    firsts, lasts = (clock.wall_s(times) // DAY_S for times in (recorded.starts, recorded.ends))
    # Where the clock goes back across midnight, a moment counts in the day before the one that it shows.
    numbers = sorted(
        {day for ends in zip(firsts, lasts, strict=True) for day in range(int(min(ends)) - 1, int(max(ends)) + 1)}
    )
    rows = [
        ((date(1970, 1, 1) + timedelta(day)).isoformat(), clock.midnight_s(day), clock.midnight_s(day + 1))
        for day in numbers
    ]
    days = pd.DataFrame(rows, columns=["date", "t0", "t1"])
    return days[recorded.overlap(days["t0"].to_numpy(), days["t1"].to_numpy()) >= SAME_TIME_S].reset_index(drop=True)


def _windows(calls: Calls) -> pd.DataFrame:
    """Each window's `time`, `score` and context, and whether it is `clean`, wholly `in_af` or well `out_of_af`."""
    cohort, track, windows = calls.cohort, calls.decision.track, calls.cohort.windows
    starts = calls.axis.place(windows["t0"].to_numpy())
    ends = starts + (windows["t1"] - windows["t0"]).to_numpy()
    readable = calls.coverage.readable.overlap(starts, ends) > 0
    doubted = calls.table[~calls.table["kind"].isin([REJECTED, UNLIKELY])]
    in_af = (calls.time[AF] | calls.time[POSSIBLE_AF]).overlap(starts, ends) >= ends - starts - SAME_TIME_S
    # Where two of a person's recordings share time, AF in one says nothing of the heart rate in the other.
    origins, middles = calls.axis.origins, (starts + ends) / 2
    ended = np.searchsorted(np.sort(origins + cohort.recordings["duration_s"].to_numpy()), middles)
    is_shared = np.searchsorted(np.sort(origins), middles) - ended > 1
    in_af &= ~is_shared | (calls.decision.episodes.overlap(windows["t0"].to_numpy(), windows["t1"].to_numpy()) > 0)
    near_a_call = Intervals(doubted["t0"] - _CLEAR_OF_CALLS_S, doubted["t1"] + _CLEAR_OF_CALLS_S)
    return pd.DataFrame(
        {
            "time": starts,
            "heart_rate_bpm": windows["heart_rate_bpm"].where(windows["readable"] & readable),
            "score": track.window_score,
            "clean": _clean_windows(cohort) & readable,
            "like_af": windows[LOOKS_LIKE] == "unexplained",
            "in_af": in_af,
            "out_of_af": near_a_call.overlap(starts, ends) == 0,
            "stress": windows["stress"],
        }
    )


def _clean_windows(cohort: Cohort) -> Array:
    """Windows with a good signal and no sign of false or missed beats, in themselves and on either side."""
    windows = cohort.windows
    good = windows["readable"] & (windows[LOOKS_LIKE] != "artefact") & ~(windows["quality"] < _CLEAN_FROM_QUALITY)
    clean, same_recording = good.to_numpy().copy(), np.diff(cohort.recording_index) == 0
    clean[1:] &= good.to_numpy()[:-1] | ~same_recording
    clean[:-1] &= good.to_numpy()[1:] | ~same_recording
    return np.asarray(clean)


def _holter_windows(calls: Calls, placed: pd.DataFrame) -> pd.DataFrame:
    """The stored figures of each window that was worn, and the mean rate of it and its two neighbours."""
    windows = calls.cohort.windows
    worn = pd.Series(~off_body(windows), windows.index)
    found = pd.DataFrame(
        {name: windows[column].where(worn) if column in windows else np.nan for name, column in STORED.items()},
        index=windows.index,
        dtype=float,
    )
    amid_a_recording = (windows["start_s"] > 0) & (windows["start_s"].shift(-1) > 0)
    sustained = found["rate_bpm"].rolling(3, center=True).mean().where(amid_a_recording)
    return found.assign(
        sustained_bpm=sustained,
        worn=worn,
        quality=windows["quality"],
        activity=windows["activity"],
        in_af=placed["in_af"],
        recording=windows["recording"],
        start_s=windows["start_s"],
        length_s=windows["end_s"] - windows["start_s"],
        time=placed["time"],
        out_of_af=placed["out_of_af"],
    )


def _own(time: Intervals, stretch: Stretch) -> Intervals:
    first, last = np.searchsorted(time.starts, (stretch.start, stretch.end))
    starts, ends = (
        np.round(edges[first:last] - stretch.start, STUDY_TIME_DECIMALS) for edges in (time.starts, time.ends)
    )
    return Intervals(starts, ends)


def _own_rows(rows: pd.DataFrame, stretch: Stretch) -> pd.DataFrame:
    starts = rows["t0"].to_numpy()
    return _moved(rows[(starts >= stretch.start) & (starts < stretch.end)], stretch, ["t0", "t1"])


def _moved(rows: pd.DataFrame, stretch: Stretch, columns: list[str]) -> pd.DataFrame:
    moved = {name: np.round(rows[name].to_numpy(dtype=float) - stretch.start, STUDY_TIME_DECIMALS) for name in columns}
    return rows.reset_index(drop=True).assign(**moved)
