"""What a Holter report has beside AF: heart rate, pauses and premature beats, from clean ECG alone, and in words.

"No AF was found" does not mean that all is well. `ecg/holter.py` finds these in each window; here they are summed up.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.clinical.diary_rhythm import SYMPTOM_WITHIN_S
from afscope.clinical.example_strips import Moment
from afscope.clinical.study import Study
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.text import UNDEFINED, count_text, duration_text, list_text, percent_text
from afscope.ecg.holter import LONG_PAUSE_FROM_S, PAUSE_FROM_S
from afscope.workspace.workspace import Workspace

SUSTAINED_S = 30
# What stands beside the verdict.
_SLOW_BELOW_BPM, _FAST_FROM_BPM, _FREQUENT_FROM_SHARE = 40, 150, 0.1
# Exercise explains a fast rate outside AF, up to this one.
_EXERCISE, _FAST_IN_EXERCISE_FROM_BPM = ("running", "cycling"), 200
_FEWEST_BEATS_FOR_A_SHARE = 100
_PAUSES_SHOWN, _MOST_TAPS_SHOWN = 3, 20
_AROUND_A_PAUSE_S, _HALF_QRS_S = 4, 0.1
_NEVER_ASSESSED = (
    f"fast runs under {SUSTAINED_S} s, flutter and other rhythms, the origin of premature beats, conduction, ST and QT"
)


class Observed(NamedTuple):
    """A pause's seconds or a rate a minute, when it began in the study, its strip, and what else went on."""

    value: float
    time: float
    moment: Moment
    during: str = ""


@dataclass(frozen=True)
class Holter:
    """A study's figures. What could not be assessed is None or NaN, and never zero.

    Attributes:
        trend: `time, rate_bpm` of each clean window.
        pause_count: The pauses of 2 s or more.
        pauses: The longest of them, longest first.
        gaps: The gaps of 3 s or more between beats that the signal does not show to be pauses.
        slowest: The lowest mean rate over 30 s of clean ECG.
        fastest: The highest.
        too_fast: The highest that is notable and that exercise does not explain.
        premature_share: Of the beats in clean ECG outside AF.
        premature: A strip that shows one.
    """

    trend: pd.DataFrame
    pause_count: int | None
    pauses: list[Observed]
    gaps: int
    slowest: Observed | None
    fastest: Observed | None
    too_fast: Observed | None
    premature_share: float
    premature: Moment | None

    @property
    def moments(self) -> list[Moment]:
        """The strip behind each figure."""
        observed = [found.moment for found in (*self.pauses, self.fastest, self.too_fast, self.slowest) if found]
        return list(dict.fromkeys([*observed, self.premature] if self.premature else observed))


def assess(study: Study) -> Holter:
    """The figures of a whole study."""
    windows = _without_repeats(study.holter)
    clean = windows.dropna(subset="rate_bpm")
    longest = windows.dropna(subset="pause_s").nlargest(_PAUSES_SHOWN, "pause_s")
    pauses = [_pause(study, window, rank) for rank, (_, window) in enumerate(longest.iterrows())]
    slowest = fastest = too_fast = None
    if len(sustained := study.holter.dropna(subset="sustained_bpm")):
        slowest = _rate(study, sustained.loc[sustained["sustained_bpm"].idxmin()], "Slowest")
        fastest = _rate(study, sustained.loc[sustained["sustained_bpm"].idxmax()], "Fastest")
        exercise = sustained["activity"].isin(_EXERCISE) & ~sustained["in_af"]
        limits = np.where(exercise, _FAST_IN_EXERCISE_FROM_BPM, _FAST_FROM_BPM)
        if len(fast := sustained[sustained["sustained_bpm"].round() >= limits]):
            too_fast = _rate(study, fast.loc[fast["sustained_bpm"].idxmax()], "Fast")
            too_fast = fastest if too_fast.time == fastest.time else too_fast
    share = _premature_share(clean)
    premature = _premature_beat(study, clean) if share > 0 else None
    count = int(windows["pauses"].sum()) if len(clean) or pauses else None
    gaps = int(windows["gaps"].sum())
    return Holter(clean[["time", "rate_bpm"]], count, pauses, gaps, slowest, fastest, too_fast, share, premature)


def day_columns(study: Study, t0: float, t1: float) -> dict[str, float]:
    """The same figures for a day of the summary."""
    today = study.holter[(study.holter["time"] >= t0) & (study.holter["time"] < t1)]
    windows = _without_repeats(today)
    clean = windows.dropna(subset="rate_bpm")
    assessed = len(clean) > 0 or windows["pauses"].any()
    return {
        "pauses": float(windows["pauses"].sum()) if assessed else np.nan,
        "longest_pause_s": round(float(windows["pause_s"].fillna(0).max()), 2) if assessed else np.nan,
        "slowest_30s_bpm": round(float(today["sustained_bpm"].min()), 1),
        "fastest_30s_bpm": round(float(today["sustained_bpm"].max()), 1),
        "premature_share": _premature_share(clean),
    }


def notable_text(study: Study, holter: Holter) -> str:
    """What must be read together with the verdict on AF. It is empty when there is nothing."""
    found = []
    if holter.pauses and (longest := holter.pauses[0]).value >= LONG_PAUSE_FROM_S:
        among = f", the longest of {holter.pause_count:,}" if holter.pause_count != 1 else ""
        found.append(f"a pause of {longest.value:.1f} s ({study.time_text(longest.time)}{among})")
    if holter.slowest and round(holter.slowest.value) < _SLOW_BELOW_BPM:
        found.append(f"a heart rate down to {holter.slowest.value:.0f} bpm over {SUSTAINED_S} s")
    if fast := holter.too_fast:
        found.append(f"a heart rate up to {fast.value:.0f} bpm over {SUSTAINED_S} s{fast.during}")
    if holter.premature_share >= _FREQUENT_FROM_SHARE:
        found.append(f"frequent premature beats ({percent_text(holter.premature_share, 0)})")
    return f"Needs a look: {list_text(found)}." if found else ""


def key_figures(holter: Holter) -> list[tuple[str, str, str]]:
    """Name, value and note of each figure. There are none without clean ECG."""
    if holter.pause_count is None:
        return []
    pause = ("None found", f"of {PAUSE_FROM_S} s or more")
    if holter.pauses:
        pause = (f"{holter.pauses[0].value:.1f} s", f"{holter.pause_count:,} of {PAUSE_FROM_S} s or more")
    mean = f"{holter.trend['rate_bpm'].mean():.0f} bpm" if len(holter.trend) else UNDEFINED
    extremes = [
        (name, f"{rate.value:.0f} bpm" if rate else UNDEFINED, f"over {SUSTAINED_S} s")
        for name, rate in (("Slowest", holter.slowest), ("Fastest", holter.fastest))
    ]
    return [
        ("Longest pause", *pause),
        ("Mean heart rate", mean, "in clean ECG"),
        *extremes,
        ("Premature beats", percent_text(holter.premature_share), "estimated, outside AF"),
    ]


def not_assessed_text(workspace: Workspace, study: Study, holter: Holter) -> str:
    """One line on what these figures leave out, and why."""
    everything, reasons = "pauses, fastest and slowest rates and premature beats", _unassessed_time(study)
    if holter.pause_count is None:
        why = list_text([f"{duration_text(seconds)} {reason}" for reason, seconds in reasons.items()])
        parts = [f"{everything}, which need clean ECG" + (f", where there is only {why}" if why else "")]
    else:
        left_out = [f"{duration_text(seconds)} {reason}" for reason, seconds in reasons.items()]
        parts = [f"heart rate and premature beats in {list_text(left_out)}, where a pause may be missed too"]
        parts = parts if left_out else []
        if holter.gaps:
            gaps = count_text(holter.gaps, "gap")
            parts.append(f"{gaps} of {LONG_PAUSE_FROM_S} s or more between beats, which may be lost signal or a pause")
        if holter.fastest is None:
            parts.append(f"the fastest and slowest rates, which need {SUSTAINED_S} s of clean ECG")
        if np.isnan(holter.premature_share):
            parts.append(f"premature beats, which need {_FEWEST_BEATS_FOR_A_SHARE} clean beats outside AF")
    line = f"Not assessed: {'; '.join([*parts, _NEVER_ASSESSED])}."
    if not all(_has_signal(workspace, name) for name in {moment.recording for moment in holter.moments}):
        line += " An ECG file has moved or changed since the analysis, so its figures have no strips to confirm them."
    return line


def pause_time(study: Study, recording: str) -> Intervals:
    """The inside of a recording's pauses, where any beat that was found is a P wave or a ripple."""
    paused = study.holter[study.holter["recording"] == recording].dropna(subset="pause_s")
    starts = paused["start_s"] + paused["pause_after_s"]
    return Intervals(starts + _HALF_QRS_S, starts + paused["pause_s"] - _HALF_QRS_S)


def symptom_rhythm_text(study: Study, rhythm: str, time: float) -> str:
    """The rhythm at a symptom, with the longest pause near it, since "No AF" alone would reassure."""
    paused = study.holter.dropna(subset="pause_s")
    starts = paused["time"] + paused["pause_after_s"]
    near = paused["pause_s"][
        (starts < time + SYMPTOM_WITHIN_S) & (starts + paused["pause_s"] > time - SYMPTOM_WITHIN_S)
    ]
    return f"{rhythm}; a pause of {near.max():.1f} s" if len(near) else rhythm


def symptom_moments(study: Study, diary: pd.DataFrame) -> list[Moment]:
    """A strip around each recorded symptom, and around the first taps."""
    recorded = diary[study.coverage.recorded.contains(diary["time"].to_numpy(dtype=float))]
    taps = recorded[recorded["kind"] == "tap"]
    chosen, moments = pd.concat([recorded[recorded["kind"] == "symptom"], taps.head(_MOST_TAPS_SHOWN)]), []
    for entry in chosen.sort_values("time").itertuples():
        what = f"Symptom: {entry.value}"
        if entry.kind == "tap":
            what = f"Tap {taps.index.get_loc(entry.Index) + 1} of {len(taps)}"
        recording, time_s = study.locate(entry.time)
        title = f"{what} ({study.time_text(entry.time)}). {symptom_rhythm_text(study, entry.rhythm, entry.time)}"
        moments.append(Moment(title, recording, max(time_s - WINDOW_S / 2, 0)))
    return moments


def _without_repeats(windows: pd.DataFrame) -> pd.DataFrame:
    """In time order, with one window for any time that two devices recorded at once: the one that shows more."""
    ordered = windows.sort_values("time")
    if not (np.diff(ordered["time"]) < ordered["length_s"].to_numpy()[:-1] - 1).any():
        return ordered
    best_first = windows.sort_values(["pause_s", "rate_bpm"], ascending=False)
    return best_first[~(best_first["time"] // WINDOW_S).duplicated()].sort_values("time")


def _premature_share(clean: pd.DataFrame) -> float:
    """In AF no beat has a due time to be early for."""
    outside_af = clean[clean["out_of_af"]]
    beats = float((outside_af["rate_bpm"] * outside_af["length_s"]).sum()) / 60
    return float(outside_af["premature"].sum()) / beats if beats >= _FEWEST_BEATS_FOR_A_SHARE else np.nan


def _premature_beat(study: Study, clean: pd.DataFrame) -> Moment:
    """The cleanest strip of those with a usual number of them. The strip with the most is too often noise."""
    some = clean[clean["out_of_af"] & (clean["premature"] > 0)]
    window = some.loc[some.loc[some["premature"] >= some["premature"].median(), "quality"].idxmax()]
    after_s = window["premature_after_s"]
    title = f"A premature beat ({study.time_text(window['time'] + after_s)})"
    return Moment(title, window["recording"], max(window["start_s"] + after_s - WINDOW_S / 2, 0))


def _rate(study: Study, window: pd.Series, which: str) -> Observed:
    moving = f", while {window['activity']}" if window["activity"] in ("walking", *_EXERCISE) else ""
    during = ", in time called AF" if window["in_af"] else moving
    title = f"{which} {SUSTAINED_S} s, {window['sustained_bpm']:.0f} bpm{during} ({study.time_text(window['time'])})"
    moment = Moment(title, window["recording"], window["start_s"])
    return Observed(window["sustained_bpm"], window["time"], moment, during)


def _pause(study: Study, window: pd.Series, rank: int) -> Observed:
    seconds, after_s = window["pause_s"], window["pause_after_s"]
    time, shown_s = window["time"] + after_s, max(WINDOW_S, seconds + _AROUND_A_PAUSE_S)
    title = f"{'Another' if rank else 'Longest'} pause, {seconds:.1f} s ({study.time_text(time)})"
    start_s = max(window["start_s"] + after_s - (shown_s - seconds) / 2, 0)
    return Observed(seconds, time, Moment(title, window["recording"], start_s, shown_s))


def _unassessed_time(study: Study) -> dict[str, float]:
    """The seconds that gave no figures, by reason."""
    windows = study.holter
    with_ecg = windows["recording"].isin(study.recordings.loc[study.recordings["has_ecg"], "recording"])
    reasons = {
        "off the body": ~windows["worn"],
        "without an ECG signal": ~with_ecg,
        "that an earlier release analysed and that needs analysing again": windows["pauses"].isna(),
        "of ECG that was not clean": windows["rate_bpm"].isna(),
    }
    first_reason = np.select(list(reasons.values()), list(reasons), "")
    seconds = {reason: float(windows["length_s"][first_reason == reason].sum()) for reason in reasons}
    return {reason: total for reason, total in seconds.items() if total >= WINDOW_S}


def _has_signal(workspace: Workspace, recording: str) -> bool:
    try:
        workspace.source(recording)
    except AfscopeError:
        return False
    return True
