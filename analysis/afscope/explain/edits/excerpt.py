"""The two minutes or so around one window of a recording, ready to be edited, and what some edits change in it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, runs
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.recording import Signal
from afscope.core.tolerances import SAME_BEAT_S, SAME_TIME_S
from afscope.ecg.rr_series import VALID_RR_S
from afscope.explain.edits.beat_model import BeatModel, Wave, smoothed, take_apart
from afscope.explain.edits.rhythm import EDITS, FALSE, NEW, NOISE, ORDINARY, P_WAVES, PREMATURE, Beats, Rhythm, subsets
from afscope.explain.edits.waveform import Waveform
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import Workspace

# The built-in detectors read about this far to either side.
REACH_S = 50
_FEWEST_BEATS = 6
# Of the window's beats, so many must be of a shape that repeats; and of its samples, no more than so many missing.
_LEAST_SURE_SHARE, _MOST_MISSING_SHARE = 0.5, 0.1
_P_WAVES_PLAIN_FROM_SHARE = 0.8
# Of the QRS height. With more, the beats may themselves be the swings of a saturated electrode.
_MOST_NOISE = 0.15
# Less than this cannot be seen on a strip.
_MOVED_FROM_S = 0.01
_ONE_STRETCH_WITHIN_S = 0.5


class CannotEdit(AfscopeError):
    """Why edits cannot explain a moment, as a whole sentence."""


class Edited(NamedTuple):
    """An excerpt under some edits: its ECG, or None for a record of intervals, and its beats."""

    ecg: Signal | None
    beats: Beats

    def is_same_as(self, other: "Edited") -> bool:
        """Whether a detector would be given the same by both."""
        if self.ecg and other.ecg:
            samples, others = self.ecg.read(0, self.ecg.length), other.ecg.read(0, other.ecg.length)
            return bool(np.allclose(samples, others, rtol=0, atol=1e-5 * np.nanstd(samples), equal_nan=True))
        times_s, others_s = self.beats.times_s, other.beats.times_s
        return len(times_s) == len(others_s) and bool(np.allclose(times_s, others_s, rtol=0, atol=SAME_TIME_S))


@dataclass(frozen=True)
class Excerpt:
    """A piece of a recording that starts on the grid of windows. Its own times count from `start_s`.

    Attributes:
        start_s: Where it begins in the recording.
        window: The number of the window to be explained, among its own.
        windows: The stored rows of its windows, for their context.
        rhythm: Its beats.
        ecg: Its signal as recorded, or None.
        waveform: That signal taken apart, or None.
    """

    start_s: float
    window: int
    windows: pd.DataFrame
    rhythm: Rhythm
    ecg: Signal | None = None
    waveform: Waveform | None = None
    _made: dict[frozenset[str], Edited] = field(default_factory=dict, repr=False)

    @property
    def edits(self) -> tuple[str, ...]:
        """Those that apply: intervals have no P waves."""
        return tuple(edit for edit in EDITS if self.ecg or edit != P_WAVES)

    def edited(self, edits: Collection[str]) -> Edited:
        """The excerpt under some edits. Under none it is the original, sample for sample."""
        if not edits:
            return Edited(self.ecg, Beats(self.rhythm.times_s, np.arange(len(self.rhythm.times_s))))
        if (key := frozenset(edits)) not in self._made:
            beats, ecg = self.rhythm.edited(edits), None
            if self.ecg and self.waveform:
                samples = self.waveform.edited(edits, beats).astype(np.float32)
                ecg = Signal.of(samples, self.ecg.fs, self.ecg.unit, self.ecg.name)
            self._made[key] = Edited(ecg, beats)
        return self._made[key]


def cut_excerpt(
    workspace: Workspace, recording: str, at_s: float, reach_s: float = REACH_S, loaded: Cohort | None = None
) -> Excerpt:
    """The excerpt around the window at `at_s`, of a recording that may be `loaded` already. Raises `CannotEdit`."""
    row = workspace.select(recording)
    all_beats_s, duration_s = workspace.beats(recording), float(row["duration_s"].iloc[0])
    if not len(all_beats_s):
        raise CannotEdit("This recording has no beats to edit.")
    # Reviews leave their weights in the windows, which no detector may see.
    all_windows = (loaded if loaded and not loaded.reviewed else workspace.load(row)).windows
    window, reach = int(at_s // WINDOW_S), int(np.ceil(reach_s / WINDOW_S))
    windows = all_windows.iloc[max(window - reach, 0) : window + reach + 1].reset_index(drop=True)
    start_s, end_s = float(windows["start_s"].iloc[0]), float(windows["end_s"].iloc[-1])
    beats_s, marked = _marked_beats(all_beats_s, workspace.beat_marks(recording), start_s, end_s)
    # A short last window is judged with the seconds before it.
    until_s = min((window + 1) * WINDOW_S, duration_s) - start_s
    span_s = max(until_s - WINDOW_S, 0), until_s
    in_window = (beats_s >= span_s[0]) & (beats_s < span_s[1])
    if len(beats_s) < _FEWEST_BEATS or in_window.sum() < 2:
        raise CannotEdit("There are too few beats here to edit.")
    centre_s = sum(span_s) / 2
    place = {"start_s": start_s, "window": min(window, reach), "windows": windows}
    if not row["channel"].iloc[0]:
        # Without a trace to show a pause, an interval too long to be valid is beats that the device lost.
        after_lost = np.diff(beats_s, prepend=beats_s[0]) > VALID_RR_S[1]
        return Excerpt(rhythm=Rhythm(beats_s, marked, after_lost, centre_s, end_s - start_s), **place)

    whole = _whole_ecg(workspace, recording)
    first = round(start_s * whole.fs)
    ecg = Signal.of(whole.read(first, round(end_s * whole.fs)), whole.fs, whole.unit, whole.name)
    samples = _bridged(ecg, span_s)
    beats_s = beats_s + start_s - first / whole.fs
    model = take_apart(samples, ecg.fs, beats_s, marked, centre_s)
    if model is None or not all_windows["readable"].iloc[window] or not _is_sure(model, in_window, ecg.fs, span_s):
        raise CannotEdit("The beats here are too uncertain to edit, because noise hides them.")
    rhythm = Rhythm(beats_s, model.roles, model.after_lost, centre_s, ecg.duration_s)
    borrowed = None if model.p_wave else _p_wave_elsewhere(whole, all_windows, all_beats_s)
    return Excerpt(rhythm=rhythm, ecg=ecg, waveform=Waveform(samples, ecg.fs, model, rhythm, borrowed), **place)


def _whole_ecg(workspace: Workspace, recording: str) -> Signal:
    try:
        return workspace.ecg(recording)
    except AfscopeError as error:
        raise CannotEdit(f"Edits need the ECG: {error}.") from error


def _marked_beats(all_beats_s: Array, marks: pd.DataFrame, start_s: float, end_s: float) -> tuple[Array, Array]:
    """The beats between two times, counted from the first, and what the stored marks take each for.

    A reference's marks lie near afscope's beats and not on them, and may show premature beats that afscope missed.
    """
    beats_s = all_beats_s[(all_beats_s >= start_s) & (all_beats_s < end_s)]
    roles = dict.fromkeys(beats_s.tolist(), ORDINARY)
    for mark in marks[marks["time_s"].between(start_s, end_s, "left")].itertuples():
        near_s = beats_s[np.abs(beats_s - mark.time_s) <= SAME_BEAT_S]
        roles[near_s[0] if len(near_s) else mark.time_s] = FALSE if mark.kind == "artefact" else PREMATURE
    times_s = sorted(roles)
    return np.array(times_s) - start_s, np.array([roles[time_s] for time_s in times_s])


def _bridged(ecg: Signal, span_s: tuple[float, float]) -> Array:
    samples = ecg.read(0, ecg.length).astype(float)
    known = np.isfinite(samples)
    if 1 - known[int(span_s[0] * ecg.fs) : int(span_s[1] * ecg.fs)].mean() > _MOST_MISSING_SHARE:
        raise CannotEdit("Too many samples are missing here to edit the ECG.")
    return samples if known.all() else np.interp(np.arange(len(samples)), np.flatnonzero(known), samples[known])


def _is_sure(model: BeatModel, in_window: Array, fs: float, span_s: tuple[float, float]) -> bool:
    """Whether most beats of the window have a shape that repeats, and stand clear of what does not."""
    remainder = model.remainder[int(span_s[0] * fs) : int(span_s[1] * fs)]
    if np.median(np.abs(remainder - smoothed(remainder, fs, 0.1))) > _MOST_NOISE * model.height:
        return False
    has_own_shape = np.array([wave is not None and wave is not model.usual for wave in model.waves])
    return bool((model.like_usual | has_own_shape)[in_window].mean() >= _LEAST_SURE_SHARE)


def _p_wave_elsewhere(ecg: Signal, windows: pd.DataFrame, beats_s: Array) -> Wave | None:
    """The P wave of the half minute of the recording in which it is plainest."""
    shares = windows["p_wave_share"].where(windows["heart_rate_bpm"] < 100).rolling(3, center=True).min()
    if not shares.max() >= _P_WAVES_PLAIN_FROM_SHARE:
        return None
    first = round((windows["start_s"][shares.idxmax()] - WINDOW_S) * ecg.fs)
    samples = ecg.read(first, first + round(3 * WINDOW_S * ecg.fs)).astype(float)
    times_s = beats_s - first / ecg.fs
    times_s = times_s[(times_s > 0) & (times_s < len(samples) / ecg.fs)]
    if not np.isfinite(samples).all():
        return None
    model = take_apart(samples, ecg.fs, times_s, np.full(len(times_s), ORDINARY), 1.5 * WINDOW_S)
    return model.p_wave if model else None


class Changes(NamedTuple):
    """Times are seconds from the excerpt's start.

    Attributes:
        put_in_s: The beats that are new.
        taken_out_s: Where premature or false beats were.
        moved_s: The new times of the beats that moved.
        given_p_wave_s: The beats that have a clear P wave before them.
        quietened: The stretches that visibly lost noise.
        intervals: For each interval between the edited beats, whether it differs from what was recorded.
    """

    put_in_s: Array
    taken_out_s: Array
    moved_s: Array
    given_p_wave_s: Array
    quietened: Intervals
    intervals: Array


def changes_by(excerpt: Excerpt, edits: Collection[str]) -> Changes:
    """The beats and stretches that some edits change."""
    beats, rhythm, waveform = excerpt.edited(edits).beats, excerpt.rhythm, excerpt.waveform
    is_new = beats.source == NEW
    shifts_s = np.where(is_new, np.nan, beats.times_s - rhythm.times_s[beats.source])
    is_gone = (rhythm.roles != ORDINARY) & ~np.isin(np.arange(len(rhythm.roles)), beats.source)
    is_as_recorded = (np.diff(beats.source) == 1) & (np.abs(np.diff(shifts_s)) < _MOVED_FROM_S)
    given_p_wave_s, quietened = np.empty(0), Intervals()
    if waveform and P_WAVES in edits:
        given_p_wave_s = beats.times_s[waveform.gets_p_wave(beats)]
    if waveform and NOISE in edits:
        firsts, lasts = runs(waveform.noisy(beats))
        quietened = Intervals(firsts / waveform.fs, lasts / waveform.fs).bridge(_ONE_STRETCH_WITHIN_S)
    return Changes(
        put_in_s=beats.times_s[is_new],
        taken_out_s=rhythm.times_s[is_gone],
        moved_s=beats.times_s[np.abs(shifts_s) >= _MOVED_FROM_S],
        given_p_wave_s=given_p_wave_s,
        quietened=quietened,
        intervals=~is_as_recorded,
    )


def idle_edits(excerpt: Excerpt) -> list[str]:
    """The edits that find nothing to change, whatever others are made."""
    return [
        edit
        for edit in excerpt.edits
        if all(
            excerpt.edited(others).is_same_as(excerpt.edited(others | {edit}))
            for others in subsets([other for other in excerpt.edits if other != edit])
        )
    ]
