"""Signal quality per window, by autocorrelation (CACHET-CADB paper, section 4.2).

The paper correlates a whole window with itself, which an irregular rhythm fails as surely as noise does. Here each
beat is correlated with the signal at the lags of its neighbours, so the rhythm does not matter.
"""

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.ecg.conditioning import FS, Piece
from afscope.ecg.kernels import dot, ordered, quantile
from afscope.ecg.waves import BEFORE

NAMES = ("quality", "poor_beat_share", "background_noise", "noise_bursts", "baseline_swing", "peakedness")
READABLE_FROM = 0.7
_COUNT = len(NAMES)
_NEIGHBOURS = 4
_FROM, _TO = BEFORE - round(0.12 * FS), BEFORE + round(0.2 * FS)
_BLOCK = 8
_MOST_DEAD = 0.3
_FEWEST_BEATS = 3


def quality_features(piece: Piece, beats: Array, firsts: Array, lasts: Array, spans: tuple[Array, Array]) -> Array:
    """One row of `NAMES` for each run of beats, whose span is given in samples. Quality is 0 without signal."""
    rows = _measure(
        piece.qrs_band, piece.clean, piece.dead, _repeats(np.diff(beats[:, _FROM:_TO], 1, 1)), firsts, lasts, *spans
    )
    rows[np.isnan(rows[:, 0]), 0] = 0
    return rows


@compiled
def _repeats(slopes: Array) -> Array:
    """Each beat's best correlation with a neighbour. An ectopic beat usually has a twin among them.

    Slopes are compared, so that a drifting baseline matters little, and a twin must be of a similar size.
    """
    best, power = np.zeros(len(slopes)), np.empty(len(slopes))
    for row in range(len(slopes)):
        power[row] = dot(slopes[row], slopes[row]) + 1e-30
    for row in range(len(slopes)):
        for other in range(row + 1, min(row + 1 + _NEIGHBOURS, len(slopes))):
            match = 2 * dot(slopes[row], slopes[other]) / (power[row] + power[other])
            best[row], best[other] = max(best[row], match), max(best[other], match)
    return best


@compiled
def _block_peaks(samples: Array) -> Array:
    peaks = np.zeros(len(samples) // _BLOCK)
    for index in range(len(peaks) * _BLOCK):
        peaks[index // _BLOCK] = max(peaks[index // _BLOCK], abs(samples[index]))
    return ordered(peaks)


@compiled
def _measure(
    band: Array, clean: Array, dead: Array, repeats: Array, firsts: Array, lasts: Array, starts: Array, ends: Array
) -> Array:
    rows = np.empty((len(firsts), _COUNT), dtype=np.float32)
    rows[:] = np.nan
    for index in range(len(firsts)):
        start, end, count = starts[index], min(ends[index], len(band)), lasts[index] - firsts[index]
        lost = square = fourth = wide = total = poor = 0.0
        for sample in range(start, end):
            lost += dead[sample]
            square, fourth = square + float(band[sample]) ** 2, fourth + float(band[sample]) ** 4
            wide += float(clean[sample]) ** 2
        if count < _FEWEST_BEATS or end - start < FS or lost > _MOST_DEAD * (end - start) or square <= 0:
            continue
        for match in repeats[firsts[index] : lasts[index]]:
            total, poor = total + match, poor + (match < 0.8)
        peaks = _block_peaks(band[start:end])
        qrs = peaks[-max(min(count // 2, len(peaks)), 1)] + 1e-30
        background = quantile(peaks, 0.4) / qrs
        # Beats that barely rise above the background may match by chance: filtered noise rings alike.
        rows[index, 0] = total / count * min(1.0, max(1.6 - 2 * background, 0.0))
        rows[index, 1] = 100 * poor / count
        rows[index, 2] = 100 * background
        rows[index, 3] = 100 * peaks[-1] / qrs
        rows[index, 4] = np.sqrt(wide / square)
        rows[index, 5] = fourth * (end - start) / square**2
    return rows
