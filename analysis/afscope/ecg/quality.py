"""Signal quality per window, by autocorrelation (CACHET-CADB paper, section 4.2).

The paper correlates a whole window with itself, which an irregular rhythm fails as surely as noise does. Here each
beat is correlated with the signal at the lags of its neighbours, so the rhythm does not matter.
"""

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled, subroutine
from afscope.ecg.conditioning import FS, Piece
from afscope.ecg.kernels import blank_rows, dot, ordered, quantile
from afscope.ecg.wave_features import BEFORE

NAMES = ("quality", "poor_beat_share", "background_noise", "noise_bursts", "baseline_swing", "peakedness")
FEWEST_BEATS = 3
# A beat looks for its twin among so many on each side, in these columns: the QRS and the start of the T wave.
_NEIGHBOURS = 4
_COMPARED = slice(BEFORE - round(0.12 * FS), BEFORE + round(0.2 * FS))
_TWIN_FROM = 0.8
# Blocks of this many samples are shorter than a QRS, so that most hold none, and this quantile is background.
_BLOCK = 8
_BACKGROUND_QUANTILE = 0.4
# Filtered noise rings alike, so beats that barely rise above the background may match by chance. Quality counts in
# full up to a background of 0.3 of the QRS height, and falls to nothing at this one.
_HOPELESS_BACKGROUND = 0.8
_FADES_OVER = 0.5
_MOST_DEAD_SHARE = 0.3
# Keeps a flat line from dividing by zero, at any gain.
_TINY = 1e-30


def quality_features(piece: Piece, beats: Array, firsts: Array, lasts: Array, spans: tuple[Array, Array]) -> Array:
    """The quality of each window.

    Args:
        piece: The filtered signal.
        beats: A beat a row, cut from it as `wave_features` describes.
        firsts: The first beat of each window.
        lasts: The beat after its last.
        spans: The first sample of each window in the piece, and the sample after its last.

    Returns:
        A row for each window, with the fields `NAMES`. Without signal, `quality` is 0 and the rest are NaN.
    """
    rows = blank_rows(len(firsts), NAMES)
    rows["quality"] = 0
    twin_match = _match_with_twins(np.diff(beats[:, _COMPARED], axis=1))
    _fill_rows(rows, piece.qrs_band, piece.clean, piece.dead, twin_match, firsts, lasts, *spans)
    return rows


@compiled
def _match_with_twins(slopes: Array) -> Array:
    """Each beat's best match with a neighbour. An ectopic beat usually has a twin among them.

    Slopes are compared, so that a drifting baseline matters little. The match is 2 a.b / (a.a + b.b), which unlike a
    correlation reaches 1 only if the sizes agree too.
    """
    best, power = np.zeros(len(slopes)), np.empty(len(slopes))
    for beat in range(len(slopes)):
        power[beat] = dot(slopes[beat], slopes[beat]) + _TINY
    for beat in range(len(slopes)):
        for other in range(beat + 1, min(beat + 1 + _NEIGHBOURS, len(slopes))):
            match = 2 * dot(slopes[beat], slopes[other]) / (power[beat] + power[other])
            best[beat], best[other] = max(best[beat], match), max(best[other], match)
    return best


@compiled
def _fill_rows(
    rows: Array,
    qrs_band: Array,
    clean: Array,
    dead: Array,
    twin_match: Array,
    firsts: Array,
    lasts: Array,
    starts: Array,
    ends: Array,
) -> None:
    for index in range(len(rows)):
        start, end = starts[index], min(ends[index], len(qrs_band))
        matches = twin_match[firsts[index] : lasts[index]]
        if len(matches) < FEWEST_BEATS or end - start < FS:
            continue
        if _count(dead[start:end]) <= _MOST_DEAD_SHARE * (end - start):
            _measure_window(rows[index], qrs_band[start:end], clean[start:end], matches)


@subroutine
def _count(marks: Array) -> int:
    count = 0
    for index in range(len(marks)):
        if marks[index]:
            count += 1
    return count


@subroutine
def _measure_window(row: Array, qrs_band: Array, clean: Array, matches: Array) -> None:
    band_power = band_fourth_power = clean_power = 0.0
    for sample in range(len(qrs_band)):
        band_power += float(qrs_band[sample]) ** 2
        band_fourth_power += float(qrs_band[sample]) ** 4
        clean_power += float(clean[sample]) ** 2
    if band_power <= 0:
        return
    row["baseline_swing"] = np.sqrt(clean_power / band_power)
    row["peakedness"] = band_fourth_power * len(qrs_band) / band_power**2

    # Each beat makes at least one tall block, so the block of this rank is a typical QRS and not a lone spike.
    peaks = _block_peaks(qrs_band)
    rank_from_top = max(min(len(matches) // 2, len(peaks)), 1)
    qrs_height = peaks[-rank_from_top] + _TINY
    background = quantile(peaks, _BACKGROUND_QUANTILE) / qrs_height
    row["background_noise"] = 100 * background
    row["noise_bursts"] = 100 * peaks[-1] / qrs_height

    total_match, without_twin = 0.0, 0
    for match in matches:
        total_match += match
        if match < _TWIN_FROM:
            without_twin += 1
    credit = min(max((_HOPELESS_BACKGROUND - background) / _FADES_OVER, 0.0), 1.0)
    row["quality"] = total_match / len(matches) * credit
    row["poor_beat_share"] = 100 * without_twin / len(matches)


@subroutine
def _block_peaks(samples: Array) -> Array:
    """The largest size in each block, sorted."""
    peaks = np.empty(len(samples) // _BLOCK, dtype=np.float32)
    for block in range(len(peaks)):
        peak = np.float32(0)
        for offset in range(_BLOCK):
            peak = max(peak, abs(samples[block * _BLOCK + offset]))
        peaks[block] = peak
    return ordered(peaks)
