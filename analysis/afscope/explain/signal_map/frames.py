"""Frames of ECG as the Icentia11k paper uses them: 8 s around a beat, with a label for the beats in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import BEAT_KINDS
from afscope.ecg.conditioning import FS, band_pass, resample
from afscope.ecg.kernels import cut_beats

FRAME_S = 8
FRAME_SAMPLES = FRAME_S * FS
BEAT_LABELS = ("normal", "premature_atrial", "premature_ventricular")
_HALF_S = FRAME_S / 2
# Read on each side of a frame and then dropped, so that the filter has settled.
_MARGIN_S = 1
_BEFORE_BEAT_S = 0.3
_AFTER_BEAT_S = 0.4


class Frame(NamedTuple):
    """One frame at 128 Hz and unit deviation, and the mean and deviation of its beats, end to end."""

    samples: Array
    mean_beat: Array


@dataclass(frozen=True)
class Frames:
    """`about` has each frame's place, labels and context; `samples` and `mean_beats` have a frame a row."""

    about: pd.DataFrame
    samples: Array
    mean_beats: Array

    @classmethod
    def of(cls, about: pd.DataFrame, frames: Sequence[Frame]) -> "Frames":
        """Stack frames, which are in the order of `about`."""
        samples = np.array([frame.samples for frame in frames])
        return cls(about.reset_index(drop=True), samples, np.array([frame.mean_beat for frame in frames]))


def frame_centre(beats_s: Array, start_s: float, end_s: float) -> float:
    """The beat nearest a window's middle, or the middle itself where no beat's frame would fit in the window."""
    middle_s = (start_s + end_s) / 2
    fitting_s = beats_s[(beats_s >= start_s + _HALF_S) & (beats_s <= end_s - _HALF_S)]
    return float(fitting_s[np.abs(fitting_s - middle_s).argmin()]) if len(fitting_s) else middle_s


def frame_samples(ecg: Signal, centre_s: float) -> Array:
    """The 8 s around a time, filtered to 0.7 to 40 Hz and scaled to unit deviation. A flat frame is all zero."""
    first_s = centre_s - _HALF_S - _MARGIN_S
    # One sample more than is needed, as rounding can cost the last.
    padded = resample(ecg, first_s, first_s + FRAME_S + 2 * _MARGIN_S + 1 / FS)
    known = np.flatnonzero(np.isfinite(padded))
    if not len(known):
        return np.zeros(FRAME_SAMPLES, dtype=np.float32)
    if len(known) < len(padded):
        padded = np.interp(np.arange(len(padded)), known, padded[known])
    samples = band_pass(padded, 0.7, 40)[_MARGIN_S * FS :][:FRAME_SAMPLES]
    return samples / np.float32(samples.std() or 1)


def cut_frame(ecg: Signal, beats_s: Array, centre_s: float) -> Frame:
    """The frame around a time. Where it holds no whole beat, its middle stands in for one."""
    samples = frame_samples(ecg, centre_s)
    within_s = beats_s - (centre_s - _HALF_S)
    whole_s = within_s[(within_s > _BEFORE_BEAT_S) & (within_s < FRAME_S - _AFTER_BEAT_S)]
    if not len(whole_s):
        whole_s = np.array([_HALF_S])
    beats = cut_beats(samples, whole_s * FS, round(_BEFORE_BEAT_S * FS), round((_BEFORE_BEAT_S + _AFTER_BEAT_S) * FS))
    return Frame(samples, np.concatenate([beats.mean(axis=0), beats.std(axis=0)]))


def reference_beats(recording: Recording) -> pd.DataFrame:
    """The reference's beats as `time_s, kind`. An early atrial beat in AF is "unknown": none is due there."""
    detail = recording.detail
    kinds = pd.Series(detail.beat_types, dtype="str").map(BEAT_KINDS).fillna("unknown")
    in_af = recording.reference.get("af", Intervals()).contains(detail.beats_s)
    kinds = kinds.mask((kinds == "premature_atrial") & in_af, "unknown")
    return pd.DataFrame({"time_s": detail.beats_s, "kind": kinds})[kinds != "artefact"].sort_values("time_s")


def beat_labels(beats: pd.DataFrame, centres_s: Array) -> list[str | None]:
    """For the frame around each time: "normal" if all of its beats are, or else the kind of its premature beats.

    `beats` is from `reference_beats`. A frame with both kinds has no label. Nor has one without a premature beat that
    holds no beats, or paced, escape or unknown ones.
    """
    times_s, kinds = beats["time_s"].to_numpy(), beats["kind"].to_numpy()
    firsts, lasts = np.searchsorted(times_s, centres_s - _HALF_S), np.searchsorted(times_s, centres_s + _HALF_S)
    return [_beat_label(set(kinds[first:last])) for first, last in zip(firsts, lasts, strict=True)]


def _beat_label(kinds: set[str]) -> str | None:
    if kinds == {"normal"}:
        return "normal"
    premature = kinds & {"premature_atrial", "premature_ventricular"}
    return premature.pop() if len(premature) == 1 else None
