"""From a whole recording to its beats, and the features of each window."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array, Columns
from afscope.core.grid import WINDOW_S, spans_around, window_edges
from afscope.core.recording import Signal
from afscope.core.vocabulary import READABLE_FROM
from afscope.ecg import beat_shapes, quality, rr_features, wave_features
from afscope.ecg.beats import find_beats
from afscope.ecg.conditioning import FS, Piece, condition
from afscope.ecg.kernels import as_columns, cut_beats
from afscope.ecg.rr_series import RRSeries, in_spans, is_valid_interval

RHYTHM_SPANS_S = (10, 30, 60)
WAVE_SPANS_S = (10, 30)
SWING_SPANS_S = (30, 60)
_USUAL_RHYTHM_SPAN_S = 30
_QUALITY_SPAN_S = 10
_PIECE_WINDOWS = 180
# Read beyond each end of a piece, for the filters to settle and for the spans of its outer windows.
_MARGIN_S = 30.0
# Two pieces may each place a beat on the other's side of their seam, or each on its own. So a piece also keeps the
# beats just before its start, and those that then come twice are dropped.
_SEAM_OVERLAP_S = 0.05
_SAME_BEAT_WITHIN_S = 0.1
_QRS_COLUMNS = slice(wave_features.BEFORE - 8, wave_features.BEFORE + 9)
_ATRIAL_SMOOTHING = np.array([1, 3, 4, 3, 1], dtype=np.float32) / 12


@dataclass(frozen=True)
class HeartMeasures:
    """All that later steps know of a recording's heart.

    Attributes:
        beats_s: The time of each beat.
        heights: Each beat's QRS height, in the signal's unit. NaN without an ECG.
        likeness: Each beat's correlation with the usual one. NaN without an ECG.
        features: A float32 for each window, under each name that `glossary` describes.
        readable: Whether each window's beats can be trusted.
        shapes: A row for each beat, as `beat_shapes` describes it. None without an ECG.
    """

    beats_s: Array
    heights: Array
    likeness: Array
    features: Columns
    readable: Array
    shapes: Array | None = None


class _Beats(NamedTuple):
    """A value for each beat, as in `HeartMeasures`. `after_gap` marks those with lost signal since the beat before."""

    times_s: Array
    heights: Array
    likeness: Array
    shapes: Array
    after_gap: Array

    def where(self, chosen: Array) -> "_Beats":
        return _Beats(*(values[chosen] for values in self))


def measure_ecg(ecg: Signal) -> HeartMeasures:
    """Find the beats and describe each window, reading half an hour at a time."""
    beats, columns = _measure_pieces(ecg)
    for name in ("quality", "background_noise"):
        columns[f"{name}_30s"] = _mean_of_three(columns[f"{name}_10s"])

    unbroken = ~beats.after_gap[1:]
    columns |= _rhythm_columns(beats.times_s, unbroken, ecg.duration_s, RHYTHM_SPANS_S)
    usual = beats.likeness > wave_features.USUAL_FROM
    between_usual = unbroken & usual[:-1] & usual[1:]
    columns |= _rhythm_columns(beats.times_s, between_usual, ecg.duration_s, [_USUAL_RHYTHM_SPAN_S], prefix="usual_")
    columns |= _swing_columns(beats.times_s, ecg.duration_s)

    readable = (columns["quality_10s"] >= READABLE_FROM) & ~np.isnan(columns["heart_rate_30s"])
    return HeartMeasures(beats.times_s, beats.heights, beats.likeness, _as_float32(columns), readable, beats.shapes)


def measure_beats(beats_s: Array, duration_s: float) -> HeartMeasures:
    """Describe each window of a recording that has beats and no signal."""
    every_interval = np.ones(max(len(beats_s) - 1, 0), dtype=bool)
    columns = _rhythm_columns(beats_s, every_interval, duration_s, RHYTHM_SPANS_S)
    columns |= _swing_columns(beats_s, duration_s)
    firsts, lasts = in_spans(beats_s, WINDOW_S, duration_s)
    readable = (lasts - firsts >= quality.FEWEST_BEATS) & ~np.isnan(columns["heart_rate_30s"])
    unknown = np.full(len(beats_s), np.nan)
    return HeartMeasures(beats_s, unknown, unknown, _as_float32(columns), readable)


def heart_rates(beats_s: Array, duration_s: float) -> Array:
    """Mean heart rate in each window, per minute. NaN where fewer than two valid intervals end in it."""
    intervals = np.diff(beats_s)
    valid = is_valid_interval(intervals)
    firsts, lasts = in_spans(beats_s[1:][valid], WINDOW_S, duration_s)
    elapsed_s = np.append(0, np.cumsum(intervals[valid]))
    counts, seconds = lasts - firsts, elapsed_s[lasts] - elapsed_s[firsts]
    return np.asarray(60 * counts / np.where(counts > 1, seconds, np.nan))


def _mean_of_three(values: Array) -> Array:
    if len(values) < 3:
        return values
    return np.pad(np.convolve(values, np.ones(3) / 3, "valid"), 1, mode="edge")


def _as_float32(columns: Columns) -> Columns:
    return {name: values.astype(np.float32, copy=False) for name, values in columns.items()}


def _rhythm_columns(
    beats_s: Array, wanted: Array, duration_s: float, spans_s: Sequence[int], prefix: str = ""
) -> Columns:
    """The rhythm's features from the `wanted` intervals. An interval belongs to the spans that hold its middle."""
    intervals = np.diff(beats_s)
    middles_s = beats_s[1:] - intervals / 2
    used = wanted & is_valid_interval(intervals)
    columns: Columns = {}
    for span_s in spans_s:
        firsts, lasts = in_spans(middles_s[used], span_s, duration_s)
        columns |= as_columns(rr_features.measure_intervals(intervals[used], firsts, lasts), span_s, prefix)
    return columns


def _swing_columns(beats_s: Array, duration_s: float) -> Columns:
    return rr_features.swing_features(RRSeries(beats_s, duration_s), SWING_SPANS_S)


def _measure_pieces(ecg: Signal) -> tuple[_Beats, Columns]:
    """What `_measure_piece` gives, for the whole recording."""
    starts, _ = window_edges(ecg.duration_s)
    # A bytearray grows in place. Joining a list of pieces would hold a long file's beats twice.
    gathered = [bytearray() for _ in _Beats._fields]
    columns: Columns = {}
    latest_s = -1.0
    for first in range(0, len(starts), _PIECE_WINDOWS):
        windows = slice(first, first + _PIECE_WINDOWS)
        beats, features = _measure_piece(ecg, starts[windows])
        distinct = np.diff(beats.times_s, prepend=latest_s) > _SAME_BEAT_WITHIN_S
        for so_far, values in zip(gathered, beats.where(distinct), strict=True):
            so_far.extend(values.tobytes())
        latest_s = beats.times_s.max(initial=latest_s)
        if not columns:
            columns = {name: np.empty(len(starts), dtype=np.float32) for name in features}
        for name, values in features.items():
            columns[name][windows] = values
    arrays = (
        np.frombuffer(so_far, like.dtype).reshape(-1, *like.shape[1:])
        for so_far, like in zip(gathered, beats, strict=True)
    )
    return _Beats(*arrays), columns


def _measure_piece(ecg: Signal, starts: Array) -> tuple[_Beats, Columns]:
    """The beats of some consecutive windows, and the windows' features of waves and quality."""
    from_s, to_s = starts[0], starts[-1] + WINDOW_S
    piece = condition(ecg, max(from_s - _MARGIN_S, 0), min(to_s + _MARGIN_S, ecg.duration_s))
    positions, likeness = find_beats(piece)
    cuts = cut_beats(piece.clean, positions, wave_features.BEFORE, wave_features.WIDTH)
    heights = np.ptp(cuts[:, _QRS_COLUMNS], axis=1)
    dead_so_far = np.searchsorted(np.flatnonzero(piece.dead), positions)
    beats = _Beats(
        times_s=piece.start_s + positions / FS,
        heights=heights.astype(float),
        likeness=likeness,
        shapes=beat_shapes.describe(cuts, likeness, heights),
        after_gap=np.diff(dead_so_far, prepend=0) != 0,
    )
    inside = (beats.times_s >= from_s - _SEAM_OVERLAP_S) & (beats.times_s < to_s)
    return beats.where(inside), _wave_columns(piece, positions, likeness, cuts, starts, ecg.duration_s)


def _wave_columns(
    piece: Piece, positions: Array, likeness: Array, cuts: Array, starts: Array, duration_s: float
) -> Columns:
    def samples_around(span_s: int) -> Array:
        return (np.array(spans_around(starts, span_s, duration_s)) - piece.start_s) * FS

    smooth = cut_beats(
        np.convolve(piece.clean, _ATRIAL_SMOOTHING, "same"), positions, wave_features.BEFORE, wave_features.WIDTH
    )
    intervals = _intervals_before(positions)
    columns: Columns = {}
    for span_s in WAVE_SPANS_S:
        firsts, lasts = np.searchsorted(positions, samples_around(span_s))
        columns |= as_columns(wave_features.measure_waves(cuts, smooth, likeness, intervals, firsts, lasts), span_s)

    samples = samples_around(_QUALITY_SPAN_S)
    firsts, lasts = np.searchsorted(positions, samples)
    first_samples, last_samples = samples.astype(np.int64)
    rows = quality.quality_features(piece, cuts, firsts, lasts, (first_samples, last_samples))
    return columns | as_columns(rows, _QUALITY_SPAN_S)


def _intervals_before(positions: Array) -> Array:
    """The seconds before each beat. The first is given the interval after it."""
    if len(positions) < 2:
        return np.ones(len(positions))
    intervals = np.diff(positions) / FS
    return np.append(intervals[0], intervals)
