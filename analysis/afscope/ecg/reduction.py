"""From a whole recording to its beats and a row of features for each window."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S, spans_around, window_edges
from afscope.core.recording import Signal
from afscope.ecg import beat_shapes, quality, rhythm, waves
from afscope.ecg.beats import find_beats
from afscope.ecg.conditioning import FS, Piece, condition
from afscope.ecg.kernels import cut_beats
from afscope.ecg.timing import VALID_RR_S, Timing, swing_features

RHYTHM_SPANS_S = (10, 30, 60)
WAVE_SPANS_S = (10, 30)
SWING_SPANS_S = (30, 60)
_PIECE_WINDOWS = 180
_MARGIN_S = 30.0
_USUAL_FROM = 0.85
_ATRIAL_SMOOTHING = np.array([1, 3, 4, 3, 1], dtype=np.float32) / 12


@dataclass(frozen=True)
class Reduction:
    """Beats, with their QRS heights in the signal's unit and their likeness to the usual beat (NaN without an ECG).

    For each window, the features and whether it is readable. `shapes` has a row for each beat, as `beat_shapes`
    describes it, and is None without an ECG.
    """

    beats_s: Array
    heights: Array
    likeness: Array
    features: pd.DataFrame
    readable: Array
    shapes: Array | None = None


def reduce_ecg(ecg: Signal) -> Reduction:
    """Find the beats and describe each window, reading half an hour at a time."""
    (beats_s, likeness, heights, lost_before), shapes, columns = _reduce_pieces(ecg)
    for name in ("quality", "background_noise"):
        columns[f"{name}_30s"] = _mean_of_three(columns[f"{name}_10s"])
    unbroken = lost_before[1:] == 0
    columns |= _rhythm_columns(beats_s, unbroken, ecg.duration_s, RHYTHM_SPANS_S, "")
    between_usual = unbroken & (np.minimum(likeness[1:], likeness[:-1]) > _USUAL_FROM)
    columns |= _rhythm_columns(beats_s, between_usual, ecg.duration_s, (30,), "usual_")
    columns |= _swing_columns(beats_s, ecg.duration_s)
    readable = (columns["quality_10s"] >= quality.READABLE_FROM) & ~np.isnan(columns["heart_rate_30s"])
    return Reduction(beats_s, heights, likeness, _frame(columns), readable, shapes)


def reduce_beats(beats_s: Array, duration_s: float) -> Reduction:
    """Describe each window of a recording that has beats and no signal."""
    columns = _rhythm_columns(beats_s, np.ones(max(len(beats_s) - 1, 0), dtype=bool), duration_s, RHYTHM_SPANS_S, "")
    columns |= _swing_columns(beats_s, duration_s)
    firsts, lasts = np.searchsorted(beats_s, spans_around(window_edges(duration_s)[0], WINDOW_S, duration_s))
    readable = (lasts - firsts >= 3) & ~np.isnan(columns["heart_rate_30s"])
    unknown = np.full(len(beats_s), np.nan)
    return Reduction(beats_s, unknown, unknown, _frame(columns), readable)


def heart_rates(beats_s: Array, duration_s: float) -> Array:
    """Mean heart rate in each window, per minute."""
    intervals = np.diff(beats_s)
    valid = (intervals >= VALID_RR_S[0]) & (intervals <= VALID_RR_S[1])
    spans = spans_around(window_edges(duration_s)[0], WINDOW_S, duration_s)
    firsts, lasts = np.searchsorted(beats_s[1:][valid], spans)
    elapsed = np.append(0, np.cumsum(intervals[valid]))
    return np.asarray(60 * (lasts - firsts) / np.where(lasts - firsts > 1, elapsed[lasts] - elapsed[firsts], np.nan))


def _mean_of_three(values: Array) -> Array:
    if len(values) < 3:
        return values
    return np.pad(np.convolve(values, np.ones(3) / 3, "valid"), 1, mode="edge")


def _frame(columns: dict[str, Array]) -> pd.DataFrame:
    return pd.DataFrame(np.array(list(columns.values()), dtype=np.float32).T, columns=list(columns), copy=False)


def _rhythm_columns(
    beats_s: Array, keep: Array, duration_s: float, spans_s: tuple[int, ...], prefix: str
) -> dict[str, Array]:
    intervals = np.diff(beats_s)
    keep = keep & (intervals >= VALID_RR_S[0]) & (intervals <= VALID_RR_S[1])
    middles, starts = (beats_s[1:] - intervals / 2)[keep], window_edges(duration_s)[0]
    columns: dict[str, Array] = {}
    for span in spans_s:
        firsts, lasts = np.searchsorted(middles, spans_around(starts, span, duration_s))
        rows = rhythm.rhythm_features(intervals[keep], firsts, lasts)
        columns |= {f"{prefix}{name}_{span}s": values for name, values in zip(rhythm.NAMES, rows.T, strict=True)}
    return columns


def _swing_columns(beats_s: Array, duration_s: float) -> dict[str, Array]:
    timing = Timing(beats_s, duration_s)
    return {name: values for span_s in SWING_SPANS_S for name, values in swing_features(timing, span_s).items()}


def _reduce_pieces(ecg: Signal) -> tuple[list[Array], Array, dict[str, Array]]:
    """What `_reduce_piece` gives, for the whole recording: the beats by column, and the features by name."""
    starts, found, shapes = window_edges(ecg.duration_s)[0], [], []
    names = [f"{name}_{span}s" for span in WAVE_SPANS_S for name in waves.NAMES] + [f"{n}_10s" for n in quality.NAMES]
    features, latest_s = np.empty((len(starts), len(names)), dtype=np.float32), -1.0
    for first in range(0, len(starts), _PIECE_WINDOWS):
        mine = slice(first, first + _PIECE_WINDOWS)
        beats, described, features[mine] = _reduce_piece(ecg, starts[mine])
        # Two pieces may each place a beat on their own side of the seam.
        distinct = np.diff(beats[:, 0], prepend=latest_s) > 0.1
        latest_s = beats[:, 0].max(initial=latest_s)
        found.append(beats[distinct])
        shapes.append(described[distinct])
    columns = [np.concatenate([beats[:, column] for beats in found]) for column in range(4)]
    return columns, np.concatenate(shapes), dict(zip(names, features.T, strict=True))


def _reduce_piece(ecg: Signal, starts: Array) -> tuple[Array, Array, Array]:
    """For some consecutive windows: beats as rows of time, likeness, height and signal lost; their shapes; features."""
    from_s, to_s = starts[0], starts[-1] + WINDOW_S
    piece = condition(ecg, max(from_s - _MARGIN_S, 0), min(to_s + _MARGIN_S, ecg.duration_s))
    positions, likeness = find_beats(piece)
    cuts = cut_beats(piece.clean, positions, waves.BEFORE, waves.WIDTH)
    times = piece.start_s + positions / FS
    heights = np.ptp(cuts[:, waves.BEFORE - 8 : waves.BEFORE + 9], axis=1)
    lost_before = np.diff(np.searchsorted(np.flatnonzero(piece.dead), positions), prepend=0)
    inside = (times >= from_s - 0.05) & (times < to_s)
    beats = np.column_stack([times, likeness, heights, lost_before])[inside]
    shapes = beat_shapes.describe(cuts, likeness, heights)[inside]
    return beats, shapes, _wave_rows(piece, positions, likeness, cuts, starts, ecg.duration_s)


def _wave_rows(piece: Piece, positions: Array, likeness: Array, cuts: Array, starts: Array, duration_s: float) -> Array:
    smooth = cut_beats(np.convolve(piece.clean, _ATRIAL_SMOOTHING, "same"), positions, waves.BEFORE, waves.WIDTH)
    intervals = np.diff(positions, prepend=2 * positions[0] - positions[1] if len(positions) > 1 else -FS) / FS
    spans = {span: (np.array(spans_around(starts, span, duration_s)) - piece.start_s) * FS for span in WAVE_SPANS_S}
    runs = {span: np.searchsorted(positions, samples) for span, samples in spans.items()}
    blocks = [waves.wave_features(cuts, smooth, likeness, intervals, *runs[span]) for span in WAVE_SPANS_S]
    first_samples, last_samples = spans[10].astype(np.int64)
    blocks.append(quality.quality_features(piece, cuts, runs[10][0], runs[10][1], (first_samples, last_samples)))
    return np.hstack(blocks)
