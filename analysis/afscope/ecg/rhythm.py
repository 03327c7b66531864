"""Features of a run of RR intervals. `glossary` says what each means."""

import math

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.ecg.kernels import correlation, ordered, quantile

NAMES = (
    *("heart_rate", "rr_spread", "rr_iqr", "shortest_rr", "longest_rr", "rr_skew", "steady_share"),
    *("rmssd", "median_step", "small_step", "large_step_share", "step_entropy", "ks_distance"),
    *("pattern_step", "alternation", "second_echo", "turning_points"),
    *("af_evidence", "arrhythmia_index", "premature_share", "steady_runs"),
    *("sample_entropy", "poincare_spacing", "unpredictability", "filtered_irregularity"),
)
FEWEST_INTERVALS = 5
_COUNT = len(NAMES)
# In AF, the step between intervals over their median is close to normal with this deviation.
_AF_STEP_DEVIATION = 0.28
_LORENZ_BIN_S = 0.04
_LORENZ_HALF = 15
_PAIRS_WITHIN = 16


@compiled
def rhythm_features(intervals: Array, firsts: Array, lasts: Array) -> Array:
    """One row of `NAMES` for each run `intervals[first:last]`, NaN where the run is too short."""
    rows = np.empty((len(firsts), _COUNT), dtype=np.float32)
    lorenz = np.zeros((2 * _LORENZ_HALF + 1, 2 * _LORENZ_HALF + 1), dtype=np.int64)
    for index in range(len(firsts)):
        rr, row = intervals[firsts[index] : lasts[index]], rows[index]
        if len(rr) < FEWEST_INTERVALS:
            row[:] = np.nan
            continue
        median = _distribution(rr, row[0:7])
        _steps(rr, median, row[7:13])
        _patterns(rr, median, row[13:17])
        row[17] = _af_evidence(rr, lorenz, index + 1)
        _ectopy(rr, median, row[18:21])
        _recurrence(rr, median, row[21:24])
        row[24] = _filtered_irregularity(rr, median)
    return rows


@compiled
def _distribution(rr: Array, out: Array) -> float:
    count, by_size = len(rr), ordered(rr)
    median = quantile(by_size, 0.5)
    mean = square = cube = 0.0
    for value in rr:
        mean += value / count
    for value in rr:
        square += (value - mean) ** 2 / count
        cube += (value - mean) ** 3 / count
    low, densest = 0, 0
    for high in range(count):
        while by_size[high] - by_size[low] > 0.06 * median + 0.008:
            low += 1
        densest = max(densest, high - low + 1)
    out[0] = 60 / median
    out[1] = 100 * math.sqrt(square) / mean
    out[2] = 100 * (quantile(by_size, 0.75) - quantile(by_size, 0.25)) / median
    out[3] = 100 * by_size[0] / median
    out[4] = 100 * by_size[-1] / median
    out[5] = cube / (square + 1e-4) ** 1.5
    out[6] = 100 * densest / count
    return median


@compiled
def _sizes_of_steps(rr: Array, lag: int, median: float) -> Array:
    steps = np.empty(len(rr) - lag)
    for index in range(len(steps)):
        steps[index] = abs(rr[index + lag] - rr[index]) / median
    return ordered(steps)


@compiled
def _steps(rr: Array, median: float, out: Array) -> None:
    steps = _sizes_of_steps(rr, 1, median)
    count, bins = len(steps), np.zeros(16)
    square = large = distance = entropy = 0.0
    for index in range(count):
        square += steps[index] ** 2
        large += steps[index] > 0.06
        expected = math.erf(steps[index] / (_AF_STEP_DEVIATION * math.sqrt(2)))
        distance = max(distance, expected - index / count, (index + 1) / count - expected)
        bins[min(max(math.floor((rr[index + 1] - rr[index]) / median / 0.08 + 8.5), 0), 15)] += 1 / count
    for share in bins:
        entropy -= share * math.log2(share) if share > 0 else 0.0
    out[0] = 100 * math.sqrt(square / count)
    out[1] = 100 * quantile(steps, 0.5)
    out[2] = 100 * quantile(steps, 0.25)
    out[3] = 100 * large / count
    out[4] = entropy
    out[5] = distance


@compiled
def _patterns(rr: Array, median: float, out: Array) -> None:
    smallest = np.inf
    for lag in range(2, min(4, len(rr) - 3) + 1):
        smallest = min(smallest, quantile(_sizes_of_steps(rr, lag, median), 0.4))
    turns = 0
    for index in range(1, len(rr) - 1):
        turns += (rr[index] - rr[index - 1]) * (rr[index + 1] - rr[index]) < -1e-4
    out[0] = 100 * smallest
    out[1] = correlation(rr[:-1], rr[1:])
    out[2] = correlation(rr[:-2], rr[2:])
    out[3] = 100 * turns / (len(rr) - 2)


@compiled
def _af_evidence(rr: Array, lorenz: Array, visit: int) -> float:
    """After Sarkar et al. (2008), per interval: filled Lorenz-plot bins, less the origin's count and ectopy's.

    Ectopy is simplified to points that fall in a bin already filled. `lorenz` remembers each bin's last `visit`.
    """
    filled = origin = repeated = 0
    for index in range(2, len(rr)):
        x, y = (rr[index] - rr[index - 1]) / _LORENZ_BIN_S, (rr[index - 1] - rr[index - 2]) / _LORENZ_BIN_S
        column = min(max(math.floor(x + 0.5), -_LORENZ_HALF), _LORENZ_HALF) + _LORENZ_HALF
        row = min(max(math.floor(y + 0.5), -_LORENZ_HALF), _LORENZ_HALF) + _LORENZ_HALF
        if row == column == _LORENZ_HALF:
            origin += 1
        elif lorenz[row, column] == visit:
            repeated += 1
        else:
            lorenz[row, column] = visit
            filled += 1
    return 100 * (filled - origin - repeated) / (len(rr) - 2)


@compiled
def _ectopy(rr: Array, median: float, out: Array) -> None:
    abnormal = premature = steady = 0
    for index in range(1, len(rr) - 1):
        before, this, after = rr[index - 1], rr[index], rr[index + 1]
        mean = (before + this + after) / 3
        # The four conditions are in the manner of Tsipouras et al. (2005).
        early = 1.15 * this < before and 1.15 * this < after
        couplet = abs(before - this) < 0.3 and this < 0.8 and after > 0.6 * (before + this)
        couplet_begins = abs(this - after) < 0.3 and this < 0.8 and before > 0.6 * (this + after)
        abnormal += early or couplet or couplet_begins or this > 1.5 * mean
        premature += this < 0.87 * before and after > 1.03 * before and abs(before - median) < 0.1 * median
        steady += max(before, this, after) - min(before, this, after) < 0.05 * mean + 0.008
    out[0] = 100 * abnormal / (len(rr) - 2)
    out[1] = 100 * premature / (len(rr) - 2)
    out[2] = 100 * steady / (len(rr) - 2)


@compiled
def _recurrence(rr: Array, median: float, out: Array) -> None:
    count, tolerance = len(rr) - 1, 0.04 * median + 0.004
    spacing, surprise = np.empty(count), np.empty(count)
    alike = still_alike = 1.0
    for index in range(count):
        nearest = nearest_start = np.inf
        first = max(min(index - _PAIRS_WITHIN // 2, count - _PAIRS_WITHIN), 0)
        for other in range(first, min(first + _PAIRS_WITHIN, count)):
            if other == index:
                continue
            now, then = abs(rr[index] - rr[other]), abs(rr[index + 1] - rr[other + 1])
            alike += now < tolerance
            still_alike += now < tolerance and then < tolerance
            nearest = min(nearest, max(now, then))
            if now < nearest_start:
                nearest_start, surprise[index] = now, then
        spacing[index] = nearest
    out[0] = math.log((alike + 4) / still_alike)
    out[1] = 100 * quantile(ordered(spacing), 0.4) / median
    out[2] = 100 * quantile(ordered(surprise), 0.4) / median


@compiled
def _filtered_irregularity(rr: Array, median: float) -> float:
    """After Petrenas et al. (2015): how often nearby intervals still differ once a median filter removes ectopy."""
    filtered = np.empty(len(rr) - 2)
    for index in range(len(filtered)):
        a, b, c = rr[index], rr[index + 1], rr[index + 2]
        filtered[index] = max(min(a, b), min(max(a, b), c))
    differing = pairs = 0
    for index in range(len(filtered)):
        for other in range(index + 1, min(index + 8, len(filtered))):
            differing += abs(filtered[index] - filtered[other]) > 0.04 * median
            pairs += 1
    return 100 * differing / pairs
