"""Some recordings' tables in memory, end to end on one time axis, so that one array operation covers them all."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from afscope.context.changes import seconds_since
from afscope.core.arrays import Array, ranges
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.intervals import Intervals
from afscope.core.tolerances import TIME_DECIMALS
from afscope.core.vocabulary import CHANGES, shown
from afscope.workspace.catalogue import clock_of
from afscope.workspace.change_window import JUST_AFTER_A_CHANGE, ChangeWindow
from afscope.workspace.track import Track, cut_at_edges, seconds_within, starts_within, time_of_marked

# Empty time between recordings on the axis: more than any rule may bridge.
GAP_S = 1000.0
_FALLBACKS = ("ecg", "rr", "gru", "textbook")
_RANKS = {name: rank for rank, name in enumerate(_FALLBACKS)}


@dataclass(frozen=True)
class Cohort:
    """Recordings on one axis, in seconds, with `GAP_S` between them.

    Attributes:
        recordings: Catalogue rows, each with its `offset_s` on the axis and the `first` and `count` of its windows.
        windows: A row for each 10 s, with `t0, t1` on the axis beside `start_s, end_s` in its recording.
        reference: The time under each label.
        detections: Imported detectors' rows, with `t0, t1`.
        events: Taps and diary entries, as `recording, time_s, kind, value`.
        detectors: The names of the workspace's detectors.
        own_columns: The columns of `windows` that are the user's own context.
        reviewed: "random" or "doubtful" where the reference is strips drawn that way; else "".
    """

    recordings: pd.DataFrame
    windows: pd.DataFrame
    reference: dict[str, Intervals]
    detections: pd.DataFrame
    events: pd.DataFrame
    detectors: tuple[str, ...]
    own_columns: tuple[str, ...] = ()
    reviewed: str = ""
    _memo: dict[tuple[str, str], Track | Array] = field(default_factory=dict, repr=False)

    @cached_property
    def recording_index(self) -> Array:
        """Each window's row in `recordings`."""
        return np.asarray(self.windows["recording"].cat.codes, dtype=np.int32)

    @cached_property
    def subject_index(self) -> Array:
        """A number for each window's person."""
        return np.asarray(pd.factorize(self.recordings["subject"])[0].astype(np.int32)[self.recording_index])

    @cached_property
    def has_ecg(self) -> Array:
        """Whether each recording has an ECG signal."""
        return np.asarray(self.recordings["channel"] != "")

    @cached_property
    def extent(self) -> Intervals:
        """All recorded time."""
        return Intervals(self.recordings["offset_s"], self.recordings["offset_s"] + self.recordings["duration_s"])

    @cached_property
    def labelled(self) -> Intervals:
        """All time that has a reference label."""
        return self.label_time(self.reference)

    @property
    def synthetic(self) -> bool:
        """Whether any recording came from the simulator."""
        return bool(self.recordings["synthetic"].any())

    def caveats(self, detector: str | None) -> list[str]:
        """Reasons why figures on these recordings may mislead."""
        caveats = []
        for name, trained in dict.fromkeys(zip(self.judges(detector), self.recordings["trained_on"], strict=True)):
            if name in json.loads(trained):
                caveats.append(f"{name} was trained on recordings that are scored here, so its figures flatter it")
        caveats = list(dict.fromkeys(caveats))
        if self.reviewed == "doubtful":
            caveats.append("some reviewed strips were picked for being doubtful, so they overstate the errors")
        return caveats

    def label_time(self, labels: Iterable[str]) -> Intervals:
        """Time under any of some reference labels."""
        time = Intervals()
        for label in labels:
            time |= self.reference[label]
        return time

    def clock(self, row: int = 0) -> Clock:
        """The clock of one recording."""
        return clock_of(self.recordings.iloc[row])

    def within(self, time: Intervals) -> Array:
        """Seconds of `time` inside each window."""
        return seconds_within(time, self._t0, self._t1)

    def time_of(self, marked: Array) -> Intervals:
        """The time of the marked windows."""
        return time_of_marked(np.asarray(marked), self._t0, self._t1, self._joined)

    def window_at(self, times: Array) -> Array:
        """The window that holds each moment of the axis."""
        return np.asarray(np.maximum(np.searchsorted(self._t0, times, "right") - 1, 0))

    def row_at(self, times: Array) -> Array:
        """The row of `recordings` that holds each moment of the axis."""
        return np.asarray(np.searchsorted(self.recordings["offset_s"].to_numpy(), times, "right") - 1)

    def table(self, time: Intervals) -> pd.DataFrame:
        """Intervals of the axis as `recording, start_s, end_s`."""
        offsets, rows = self.recordings["offset_s"].to_numpy(), self.row_at(time.starts)
        starts, ends = (
            np.round(time.starts - offsets[rows], TIME_DECIMALS),
            np.round(time.ends - offsets[rows], TIME_DECIMALS),
        )
        return pd.DataFrame({"recording": self.recordings["recording"].array[rows], "start_s": starts, "end_s": ends})

    def since(self, event: str) -> Array:
        """Seconds from the latest window with an event, such as `posture_change`, to each window."""
        if not isinstance(found := self._memo.get(("since", event)), np.ndarray):
            found = seconds_since(self.windows[event].to_numpy(), self.windows["start_s"].to_numpy())
            found = self._memo["since", event] = found.astype(np.float32)
        return found

    def near(self, events: Iterable[str], within: ChangeWindow) -> Array:
        """Which windows are near an event of their own recording.

        Args:
            events: Columns of `windows` that mark events, such as `posture_change`. Any of them will do.
            within: How far before and after an event is near.
        """
        happened = np.zeros(len(self.windows), dtype=bool)
        for event in events:
            happened |= self.windows[event].to_numpy()
        times, offsets = self._t0[happened], self.recordings["offset_s"].to_numpy()
        # A rule may look further past an event than the gap to the next recording, though never so far ahead of one.
        next_recording = np.append(offsets, np.inf)[np.searchsorted(offsets, times, "right")]
        around = Intervals(times - within.before_s, np.minimum(times + within.after_s, next_recording))
        return starts_within(around, self._t0)

    def track(self, detector: str | None = None) -> Track:
        """A detector's output; recordings that it never saw have no verdict. With None, each recording's best."""
        used = names_in(self.judges(detector)) if detector is None else []
        if len(used) > 1:
            return self._best_track(used)
        name = used[0] if used else choose_detector(self.detectors, detector)
        if not isinstance(found := self._memo.get(("track", name)), Track):
            imported = self.detections[self.detections["detector"] == name]
            found = self._imported_track(name, imported) if len(imported) else self._scored_track(name)
            self._memo["track", name] = found
        return found

    def judges(self, detector: str | None = None) -> Array:
        """For each recording, the detector if it ran there, else "". With None, the best that ran there."""
        if not isinstance(found := self._memo.get(("judges", detector or "")), np.ndarray):
            found = choose_judges(self.recordings, self.detectors, self.detections["detector"].unique(), detector)
            self._memo["judges", detector or ""] = found
        return found

    def analysed(self, detector: str | None = None) -> Intervals:
        """The recordings that a detector ran on, or with None, that any did."""
        return self.extent.where(self.judges(detector) != "")

    def detectors_with_output(self) -> list[str]:
        """The workspace's detectors that ran on at least one of these recordings."""
        ran = {name for names in self.recordings["detectors"].unique() for name in json.loads(names)}
        return [name for name in self.detectors if name in ran or (self.detections["detector"] == name).any()]

    @cached_property
    def _t0(self) -> Array:
        return np.asarray(self.windows["t0"])

    @cached_property
    def _t1(self) -> Array:
        return np.asarray(self.windows["t1"])

    @cached_property
    def _joined(self) -> Array:
        return np.append(False, self._t0[1:] == self._t1[:-1])

    def _best_track(self, used: list[str]) -> Track:
        """One track with each recording's pieces from its own judge, among the detectors `used`."""
        if isinstance(found := self._memo.get(("track", "")), Track):
            return found
        # Recordings that no detector saw come from the first, which has no verdict there either.
        judges = np.where(self.judges() == "", used[0], self.judges())
        parts: dict[str, list[Array]] = {column: [] for column in ("t0", "t1", "window", "score", "borrowed")}
        for name in used:
            track = self.track(name)
            mine = (judges == name)[self.recording_index[track.window]]
            for column, values in parts.items():
                values.append(np.broadcast_to(getattr(track, column), len(mine))[mine])
        order = np.argsort(np.concatenate(parts["t0"]))
        joined = {column: np.concatenate(values)[order] for column, values in parts.items()}
        best = self._memo["track", ""] = Track(names_text(used), graded=True, mixed=True, **joined)
        return best

    def _scored_track(self, name: str) -> Track:
        windows = self.windows
        score = windows[f"score:{name}"].to_numpy() if f"score:{name}" in windows else np.full(len(windows), np.nan)
        whole = Track(name, self._t0, self._t1, np.arange(len(windows)), score)
        return cut_at_edges(whole, windows[f"edge_s:{name}"].to_numpy()) if f"edge_s:{name}" in windows else whole

    def _imported_track(self, name: str, rows: pd.DataFrame) -> Track:
        """Windows cut at the ends of the imported rows. Each piece has the highest score of the rows that cover it."""
        rows = rows[rows["t1"] > rows["t0"]]
        edges = np.unique(np.concatenate([self.windows["t0"], self.extent.ends, rows["t0"], rows["t1"]]))
        score = np.zeros(len(edges) - 1)
        firsts, lasts = np.searchsorted(edges, rows["t0"]), np.searchsorted(edges, rows["t1"])
        np.maximum.at(score, ranges(firsts, lasts - firsts), np.repeat(rows["score"].fillna(1), lasts - firsts))
        inside = self.extent.contains(edges[:-1])
        t0, t1 = edges[:-1][inside], edges[1:][inside]
        return Track(name, t0, t1, self.window_at(t0), score[inside], graded=bool(rows["score"].notna().any()))


def names_in(judges: Iterable[str]) -> list[str]:
    """The distinct detectors among some recordings' judges, the better first."""
    return sorted(set(judges) - {""}, key=lambda name: (_RANKS.get(name, len(_RANKS)), name))


def names_text(names: Iterable[str]) -> str:
    """How an output names its detectors: "ecg", or "ecg, rr" where recordings differ."""
    return ", ".join(names)


def choose_judges(rows: pd.DataFrame, available: tuple[str, ...], imported: Iterable[str], wanted: str | None) -> Array:
    """For each catalogue row, the detector that it is scored by, or "" where none ran.

    Args:
        rows: Catalogue rows.
        available: The workspace's detectors.
        imported: Those of them that came as tables, which count as having run everywhere.
        wanted: A name; or None for the default detector, else `rr`, `gru`, `textbook` or another, in that order.
    """
    first, everywhere = choose_detector(available, wanted), set(imported)
    ranked, best = [first] if wanted else [first, *_FALLBACKS, *available], {}
    for listed in rows["detectors"].unique():
        ran = everywhere | set(json.loads(listed))
        best[listed] = next((name for name in ranked if name in ran), "")
    return np.asarray(rows["detectors"].map(best).to_numpy(dtype=object))


def choose_detector(available: tuple[str, ...], wanted: str | None) -> str:
    """The detector asked for; by default `ecg`, else `rr`, else the only one there."""
    if not available:
        raise AfscopeError("the workspace has no detector output; analyse an ECG, or give --detections")
    if wanted is None:
        for name in ("ecg", "rr"):
            if name in available:
                return name
        if len(available) > 1:
            raise AfscopeError(f"choose a detector with --detector; the workspace has {list_choices(available)}")
        return available[0]
    if wanted not in available:
        raise AfscopeError(f'no detector is named "{wanted}"; the workspace has {list_choices(available)}')
    return wanted


def context_text(cohort: Cohort, time_s: float) -> str:
    """What the person was doing at one moment, in words, as far as is known."""
    index = int(cohort.window_at(np.array([time_s]))[0])
    window = cohort.windows.iloc[index]
    parts = [
        "Other activity" if word == "other" else shown(word)
        for word in dict.fromkeys(window[["activity", "posture"]])
        if word != "unknown"
    ]
    for change in CHANGES:
        if cohort.near([change], JUST_AFTER_A_CHANGE)[index]:
            since_s = cohort.since(change)[index]
            parts.append(f"{shown(change)} {since_s:.0f} s before" if since_s else f"{shown(change)} here")
    if window["readable"] and window["heart_rate_bpm"] > 0:
        parts.append(f"{window['heart_rate_bpm']:.0f} bpm")
    if window["stress"] > 0:
        parts.append(f"Stress {window['stress']:g} of 5")
    return " · ".join(parts)
