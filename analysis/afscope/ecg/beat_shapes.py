"""Each beat's shape among its neighbours, as the wave network reads it. It is blind to gain and polarity.

A P wave comes again at the same place before every beat, and fibrillatory waves and noise do not. So each part of a
beat is described by how much of it the neighbours repeat, and how much is its own.
"""

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.ecg.wave_features import BEFORE, LIKENESS_POWER

# The edges of a beat's parts, in samples: seven before the QRS, the QRS, and three after it.
_PARTS = np.array([0, 6, 12, 18, 24, 30, 36, 41, 59, 71, 85, 98])
_ATRIAL_SAMPLES = 42
_NEIGHBOURS = 5
_HEIGHT_AMONG = 15
# In usual QRS heights. An artefact is cut off here, so that its square stays in range.
_TALLEST = 50
_ATRIAL_STEP = 3
# Shares of the QRS height below which a slope or a wave is lost in rounding.
_FAINTEST_SLOPE, _FAINTEST_WAVE = 0.002, 0.02


def describe(cuts: Array, likeness: Array, heights: Array) -> Array:
    """A row for each beat, with values of the order of 1. `cuts` holds a beat a row, and `heights` its QRS height."""
    usual_height = scipy.ndimage.median_filter(heights, _HEIGHT_AMONG, mode="mirror") + np.float32(1e-30)
    beats = np.clip(cuts / usual_height[:, None], -_TALLEST, _TALLEST)
    # The slope of the smoothed beat, which leaves out the baseline and most muscle noise.
    slopes = (beats[:, 4:] + beats[:, 3:-1] - beats[:, 1:-3] - beats[:, :-4]) / 6
    # Beats of an odd shape count for little.
    usual = _mean_of_neighbours(slopes, np.maximum(likeness, 0) ** LIKENESS_POWER + 1e-3)
    own_power, usual_power = _mean_products(slopes, slopes, _PARTS), _mean_products(usual, usual, _PARTS)
    shared_power = _mean_products(slopes, usual, _PARTS)
    match_with_usual = 2 * shared_power / (own_power + usual_power + _FAINTEST_SLOPE**2)
    # The power of the beat less the usual one: (a - b)^2 = a^2 + b^2 - 2ab.
    unshared_power = np.maximum(own_power + usual_power - 2 * shared_power, 0)
    atrial_roughness = np.mean(np.diff(beats[:, :_ATRIAL_SAMPLES], 2) ** 2, axis=1, keepdims=True)
    unlikeness = 4 * (likeness - 1)
    log_height = np.log(np.clip(heights / usual_height, 0.1, 10))
    columns = [
        match_with_usual,
        _level(usual_power),
        _level(unshared_power),
        _level(atrial_roughness),
        _atrial_wave(beats, usual),
        unlikeness[:, None],
        log_height[:, None],
    ]
    return np.hstack(columns, dtype=np.float32).astype(np.float16)


@compiled
def _mean_of_neighbours(rows: Array, weights: Array) -> Array:
    """For each row, the weighted mean of the `_NEIGHBOURS` rows on each side of it, without its own."""
    means = np.zeros(rows.shape, dtype=np.float32)
    for row in range(len(rows)):
        first, last = max(row - _NEIGHBOURS, 0), min(row + _NEIGHBOURS + 1, len(rows))
        total, mean = 1e-9 - weights[row], means[row]
        for other in range(first, last):
            total += weights[other]
        for other in range(first, last):
            theirs, share = rows[other], np.float32(0 if other == row else weights[other] / total)
            for column in range(len(mean)):
                mean[column] += share * theirs[column]
    return means


@compiled
def _mean_products(first: Array, second: Array, edges: Array) -> Array:
    """For each row, the mean of `first * second` over the columns from each edge to the next."""
    means = np.empty((len(first), len(edges) - 1), dtype=np.float32)
    for row in range(len(first)):
        for part in range(len(edges) - 1):
            total = np.float32(0)
            for column in range(np.uint64(edges[part]), np.uint64(edges[part + 1])):
                total += first[row, column] * second[row, column]
            means[row, part] = total / (edges[part + 1] - edges[part])
    return means


def _level(power: Array) -> Array:
    """A power on a log scale, from -1 for none."""
    return np.asarray(np.log(power / _FAINTEST_SLOPE**2 + 1) / 3 - 1)


def _atrial_wave(beats: Array, usual_slopes: Array) -> Array:
    """The rise of the trace in each 23 ms before the QRS, turned so that the QRS points up."""
    qrs = np.cumsum(usual_slopes[:, BEFORE - 12 : BEFORE + 8], axis=1)
    sign = np.where(qrs.max(axis=1) > -qrs.min(axis=1), np.float32(1), np.float32(-1))[:, None]
    smooth = sum(beats[:, first:_ATRIAL_SAMPLES:_ATRIAL_STEP] for first in range(_ATRIAL_STEP)) / _ATRIAL_STEP
    return np.asarray(np.arcsinh(sign * np.diff(smooth) / _FAINTEST_WAVE) / 2)
