"""What a Holter report needs of each window of ECG: its pauses, and where it is clean, its rate and early beats."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from afscope.core.arrays import Array, runs
from afscope.core.grid import WINDOW_S, window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Signal
from afscope.ecg.conditioning import FS, condition
from afscope.ecg.measures import HeartMeasures
from afscope.ecg.rr_series import running_median

PAUSE_FROM_S = 2
LONG_PAUSE_FROM_S = 3
_CLEAN_FROM_QUALITY = 0.85
# A shorter interval that seems to hide a missed beat has too little baseline to check.
_CHECKED_FROM_S = 1.2

# A longer silence between two beats is likelier a device that was taken off.
_LONGEST_PAUSE_S = 60
_AROUND_S, _NEIGHBOURS = 4, 5
# Heights and energies are shares of the usual QRS's.
_WAVE_BELOW_HEIGHT, _USUAL_AMONG = 0.25, 121
_EDGE_HEIGHTS = (0.4, 3.0)
_MOST_ENERGY, _MOST_HEIGHT, _MOST_DRIFT = 0.2, 0.35, 0.8
_ALIKE_FROM = 0.9
# After the beat that opens a gap come the end of its QRS and its T wave. The beat that closes it has a P wave.
_QRS_S, _T_WAVE_S, _P_WAVE_S = 0.22, 0.55, 0.25
# A T wave with so many times the energy of its neighbours', and this much at least, hides an early beat.
_ODD_T_WAVE_FROM, _LEAST_HIDDEN_ENERGY = 1.8, 0.07
# A live trace keeps this share of the noise that lies between the beats around it.
_LEAST_NOISE_SHARE = 0.35
# A coarse converter draws short straight lines of its own accord.
_STRAIGHT_FROM_S, _ALWAYS_STRAIGHT_FROM_S = 0.15, 0.6


class HolterColumns(NamedTuple):
    """A value for each window. A pause or a gap belongs to the window in which it starts.

    Attributes:
        rate_bpm: The heart rate, with any pause counted in. NaN where the ECG is not clean.
        premature: The number of premature beats.
        premature_after_s: When one of them comes, from the window's start.
        pauses: The number of pauses.
        pause_s: The length of the longest, or NaN.
        pause_after_s: When that starts, from the window's start.
        gaps: The number of long gaps between beats that the signal does not show to be pauses.
    """

    rate_bpm: Array
    premature: Array
    premature_after_s: Array
    pauses: Array
    pause_s: Array
    pause_after_s: Array
    gaps: Array


# The names under which the windows store them. Only ECG has them, and not where an earlier release analysed it.
STORED = {name: f"holter:{name}" for name in HolterColumns._fields}


def holter_columns(ecg: Signal, heart: HeartMeasures, beat_classes: Array, noisy: Array) -> tuple[HolterColumns, Array]:
    """The columns, and the times of the beats that end a long interval which the signal shows to be real.

    `beat_classes` and the `noisy` windows are those of the estimate of mimics.
    """
    starts, ends = window_edges(ecg.duration_s)
    kept = true_beats(heart)
    beats_s, classes = heart.beats_s[kept], beat_classes[kept]
    opens, lengths = beats_s[:-1], np.diff(beats_s)
    # The estimate takes the beat after a pause for the beat after a missed one. The signal settles which it is.
    doubtful = (lengths >= PAUSE_FROM_S) | (classes[1:] == "artefact") | (np.diff(np.flatnonzero(kept)) > 1)
    verified, heights, likeness = np.zeros(len(lengths), dtype=bool), heart.heights[kept], heart.likeness[kept]
    for first in np.flatnonzero(doubtful & (lengths >= _CHECKED_FROM_S)):
        verified[first] = is_pause(ecg, beats_s, heights, likeness, int(first))

    def seconds_in(chosen: Array) -> Array:
        return Intervals(opens[chosen], beats_s[1:][chosen]).overlap(starts, ends)

    def windows_of(times_s: Array) -> Array:
        return np.minimum(times_s // WINDOW_S, len(starts) - 1).astype(int)

    def count(times_s: Array) -> Array:
        return np.bincount(windows_of(times_s), minlength=len(starts))

    paused = verified & (lengths >= PAUSE_FROM_S)
    paused_s, beating_s = seconds_in(paused), seconds_in(np.ones(len(lengths), dtype=bool))
    # A pause upsets the estimate for the windows beside it, and may leave too few beats to measure quality by.
    good = (heart.features["quality_10s"] >= _CLEAN_FROM_QUALITY) | (paused_s >= WINDOW_S / 2)
    good &= ~noisy | scipy.ndimage.binary_dilation(paused_s > 0)
    clean = good & (seconds_in(doubtful & ~verified) == 0) & (beating_s >= WINDOW_S / 2)
    rate_bpm = np.full(len(starts), np.nan)
    if clean.any():
        before, after = (np.interp(edges[clean], beats_s, np.arange(len(beats_s))) for edges in (starts, ends))
        rate_bpm[clean] = 60 * (after - before) / beating_s[clean]

    pause_s, pause_after_s, premature_after_s = np.full((3, len(starts)), np.nan)
    longest_last = np.flatnonzero(paused)[np.argsort(lengths[paused])]
    for pause, window in zip(longest_last, windows_of(opens[longest_last]), strict=True):
        pause_s[window], pause_after_s[window] = lengths[pause], opens[pause] - starts[window]
    gaps = count(opens[~verified & (lengths >= LONG_PAUSE_FROM_S)])
    early_s = beats_s[classes == "premature"]
    premature_after_s[windows_of(early_s)] = early_s % WINDOW_S
    columns = HolterColumns(
        rate_bpm, count(early_s), premature_after_s, count(opens[paused]), pause_s, pause_after_s, gaps
    )
    return columns, beats_s[1:][verified]


def true_beats(heart: HeartMeasures) -> Array:
    """Which beats are a QRS. In a long pause, P waves and ripples are taken for beats: they are small, and unlike."""
    small = heart.heights < _WAVE_BELOW_HEIGHT * running_median(heart.heights, _USUAL_AMONG)
    return np.asarray(~small | (heart.likeness >= _ALIKE_FROM))


def is_pause(ecg: Signal, beats_s: Array, heights: Array, likeness: Array, first: int) -> bool:
    """Whether the signal shows that the heart did not beat between the beat `first` and the next.

    Beats also go missing when an electrode lifts, an amplifier saturates, a packet is lost or a QRS is small. So a gap
    is a pause only if the trace in it is live and quiet, and has clear beats on both sides.
    """
    start_s, end_s = beats_s[first : first + 2].tolist()
    near = slice(max(first - _NEIGHBOURS, 0), first + 2 + _NEIGHBOURS)
    height = float(_median(heights[near]))
    lowest, highest = (share * height for share in _EDGE_HEIGHTS)
    clear_edges = all(lowest < edge < highest for edge in heights[first : first + 2])
    # The median would fail bigeminy, in which every other beat is unlike the usual one.
    clear_neighbours = np.mean(likeness[near] >= _ALIKE_FROM) >= 1 / 3
    if end_s - start_s > _LONGEST_PAUSE_S or not (clear_edges and clear_neighbours):
        return False
    return _is_unbroken(ecg, start_s, end_s, height) and _is_quiet(ecg, beats_s[near], start_s, end_s, height)


def _is_unbroken(ecg: Signal, start_s: float, end_s: float, height: float) -> bool:
    """In the raw samples: none is missing, held or interpolated, and the baseline stays where it was."""

    def read(from_s: float, to_s: float) -> Array:
        return ecg.read(round(from_s * ecg.fs), round(to_s * ecg.fs))

    def longest_straight_s(samples: Array) -> float:
        firsts, lasts = runs(np.abs(np.diff(samples, 2)) < 1e-5 * height)
        return float((lasts - firsts).max(initial=0) / ecg.fs)

    inside, before = read(start_s, end_s), read(start_s - _AROUND_S, start_s + _QRS_S)
    before = before[np.isfinite(before)]
    if not (np.isfinite(inside).all() and len(before)):
        return False
    allowed_s = min(max(3 * longest_straight_s(before), _STRAIGHT_FROM_S), _ALWAYS_STRAIGHT_FROM_S)
    baseline = inside[round(_T_WAVE_S * ecg.fs) : -round(_P_WAVE_S * ecg.fs)]
    # An amplifier that recovers from saturation is quiet too, but its baseline is far away, or sweeps back.
    drift = np.ptp(np.append(baseline, _median(before)))
    return bool(longest_straight_s(inside) < allowed_s and drift < _MOST_DRIFT * height)


def _is_quiet(ecg: Signal, near_s: Array, start_s: float, end_s: float, height: float) -> bool:
    """In the filtered signal: nothing could be a QRS, and the noise of a connected lead goes on."""
    piece = condition(ecg, max(start_s - _AROUND_S, 0), min(end_s + _AROUND_S, ecg.duration_s))
    energy = piece.qrs_energy()

    def span(from_s: float, to_s: float) -> slice:
        return slice(max(round((from_s - piece.start_s) * FS), 0), max(round((to_s - piece.start_s) * FS), 0))

    def peak(from_s: float, to_s: float) -> float:
        return float(energy[span(from_s, to_s)].max(initial=0))

    qrs = _median([found for beat_s in near_s.tolist() if (found := peak(beat_s - 0.1, beat_s + 0.1))])
    baseline = span(start_s + _T_WAVE_S, end_s - _P_WAVE_S)
    if energy[baseline].max() > _MOST_ENERGY * qrs or np.ptp(piece.clean[baseline]) > _MOST_HEIGHT * height:
        return False
    undisturbed = near_s[:-1][(np.diff(near_s) > _T_WAVE_S + 0.1) & (near_s[:-1] != start_s)]
    t_waves = [found for beat_s in undisturbed.tolist() if (found := peak(beat_s + _QRS_S, beat_s + _T_WAVE_S))]
    t_wave_limit = _ODD_T_WAVE_FROM * _median(t_waves) if t_waves else _MOST_ENERGY * qrs
    if peak(start_s + _QRS_S, start_s + _T_WAVE_S) > max(t_wave_limit, _LEAST_HIDDEN_ENERGY * qrs):
        return False
    outside = np.sort(np.delete(energy, span(start_s, end_s)))
    # At a fast rate the trace never comes to rest between beats, and its floor says nothing of the noise.
    noise = min(outside[len(outside) // 10], 0.02 * qrs) if len(outside) else 0
    return bool(_median(energy[baseline]) > _LEAST_NOISE_SHARE * noise)


def _median(values: ArrayLike) -> Any:
    """`np.median`, which takes ten times as long for so few values. A day may have thousands of gaps to check."""
    by_size = np.sort(values)
    count = len(by_size)
    return (by_size[(count - 1) // 2] + by_size[count // 2]) / 2 if count else np.float64(np.nan)
