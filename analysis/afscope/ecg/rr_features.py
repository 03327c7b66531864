"""Features of a run of RR intervals. `glossary` says what each means.

A step is the change from one interval to the next, as a share of the run's median interval.
"""

import math
from collections.abc import Sequence

import numpy as np

from afscope.core.arrays import Array, Columns
from afscope.core.compiled import compiled, subroutine
from afscope.ecg.kernels import blank_rows, correlation, ordered, quantile
from afscope.ecg.rr_series import RRSeries, shifted

NAMES = (
    *("heart_rate", "rr_spread", "rr_iqr", "shortest_rr", "longest_rr", "rr_skew", "steady_share"),
    *("rmssd", "median_step", "small_step", "large_step_share", "step_entropy", "ks_distance"),
    *("pattern_step", "alternation", "second_echo", "turning_points"),
    *("af_evidence", "arrhythmia_index", "premature_share", "steady_runs"),
    *("sample_entropy", "poincare_spacing", "unpredictability", "filtered_irregularity"),
)
FEWEST_INTERVALS = 5
# Intervals that differ by a sample at 128 Hz may be equal in truth.
_JITTER_S = 0.008
# The square of 10 ms. Skew and turns in anything less are those of the jitter.
_SMALLEST_SQUARE_S2 = 1e-4
# Shares of the usual interval within which intervals count as the same: for `steady_share` and `large_step_share`,
# for `steady_runs`, and for the entropies.
_STEADY_WITHIN, _STEADY_RUN_WITHIN, _ALIKE_WITHIN = 0.06, 0.05, 0.04
# Just below the median, so that a measure stays low while up to half the beats are disturbed by ectopy.
_CALM_QUANTILE = 0.4
# In AF, steps are close to normal with this deviation.
_AF_STEP_DEVIATION = 0.28
_STEP_BIN, _STEP_BINS = 0.08, 16
# Bigeminy repeats after two beats, trigeminy after three, and quadrigeminy after four.
_LONGEST_PATTERN = 4
_LORENZ_BIN_S = 0.04
# Bins on each side of the origin's.
_LORENZ_HALF = 15
# An interval is compared only with so many around it, so that a slow drift of the rate is not taken for disorder.
_PAIRS_WITHIN, _FILTERED_PAIRS_WITHIN = 16, 8
# Sample entropy's counts start from these, which keeps it finite, and high, where no intervals are alike.
_PRIOR_ALIKE, _PRIOR_STILL_ALIKE = 5, 1

# A breath lasts from about three beats to about eight.
BREATH_LAGS = range(1, 9)
# One wild interval must not decide a correlation.
_LARGEST_SWING = 0.3
# At shorter lags, any slow drift of the rate echoes too.
_SHORTEST_BREATH = 3
# Keeps a perfectly even rhythm from dividing by zero.
_LEAST_POWER = 1e-6


def measure_intervals(intervals: Array, firsts: Array, lasts: Array) -> Array:
    """A row with the fields `NAMES` for each run `intervals[first:last]`, in seconds. NaN where it is too short."""
    rows = blank_rows(len(firsts), NAMES)
    _fill_rows(rows, intervals, firsts, lasts)
    return rows


@compiled
def _fill_rows(rows: Array, intervals: Array, firsts: Array, lasts: Array) -> None:
    lorenz = np.zeros((2 * _LORENZ_HALF + 1, 2 * _LORENZ_HALF + 1), dtype=np.int64)
    for index in range(len(rows)):
        row, rr = rows[index], intervals[firsts[index] : lasts[index]]
        if len(rr) < FEWEST_INTERVALS:
            continue
        median = _measure_distribution(row, rr)
        _measure_steps(row, rr, median)
        _measure_patterns(row, rr, median)
        _measure_ectopy(row, rr, median)
        _measure_recurrence(row, rr, median)
        row["af_evidence"] = _af_evidence(rr, lorenz, index + 1)
        row["filtered_irregularity"] = _filtered_irregularity(rr, median)


@subroutine
def _measure_distribution(row: Array, rr: Array) -> float:
    """Fill in what does not depend on the intervals' order. Returns their median."""
    count, by_size = len(rr), ordered(rr)
    median = quantile(by_size, 0.5)
    mean = variance = third_moment = 0.0
    for value in rr:
        mean += value / count
    for value in rr:
        variance += (value - mean) ** 2 / count
        third_moment += (value - mean) ** 3 / count
    row["heart_rate"] = 60 / median
    row["rr_spread"] = 100 * math.sqrt(variance) / mean
    row["rr_iqr"] = 100 * (quantile(by_size, 0.75) - quantile(by_size, 0.25)) / median
    row["shortest_rr"] = 100 * by_size[0] / median
    row["longest_rr"] = 100 * by_size[-1] / median
    row["rr_skew"] = third_moment / (variance + _SMALLEST_SQUARE_S2) ** 1.5
    row["steady_share"] = 100 * _most_within(by_size, _STEADY_WITHIN * median + _JITTER_S) / count
    return median


@subroutine
def _most_within(by_size: Array, width: float) -> int:
    """The most sorted values that fit in a range of this width."""
    low = most = 0
    for high in range(len(by_size)):
        while by_size[high] - by_size[low] > width:
            low += 1
        most = max(most, high - low + 1)
    return most


@subroutine
def _sizes_of_steps(rr: Array, lag: int, median: float) -> Array:
    """The sizes of the steps between intervals `lag` apart, sorted."""
    steps = np.empty(len(rr) - lag)
    for index in range(len(steps)):
        steps[index] = abs(rr[index + lag] - rr[index]) / median
    return ordered(steps)


@subroutine
def _measure_steps(row: Array, rr: Array, median: float) -> None:
    steps = _sizes_of_steps(rr, 1, median)
    sum_of_squares, large = 0.0, 0
    for step in steps:
        sum_of_squares += step**2
        if step > _STEADY_WITHIN:
            large += 1
    row["rmssd"] = 100 * math.sqrt(sum_of_squares / len(steps))
    row["median_step"] = 100 * quantile(steps, 0.5)
    row["small_step"] = 100 * quantile(steps, 0.25)
    row["large_step_share"] = 100 * large / len(steps)
    row["step_entropy"] = _step_entropy(rr, median)
    row["ks_distance"] = _distance_from_af(steps)


@subroutine
def _step_entropy(rr: Array, median: float) -> float:
    """Shannon's entropy of the signed steps, in bits. One bin is centred on no change; the outer two are open."""
    count, shares = len(rr) - 1, np.zeros(_STEP_BINS)
    for index in range(count):
        step = (rr[index + 1] - rr[index]) / median
        place = math.floor(step / _STEP_BIN + (_STEP_BINS + 1) / 2)
        shares[min(max(place, 0), _STEP_BINS - 1)] += 1 / count
    entropy = 0.0
    for share in shares:
        if share > 0:
            entropy -= share * math.log2(share)
    return entropy


@subroutine
def _distance_from_af(steps: Array) -> float:
    """The Kolmogorov-Smirnov statistic of sorted step sizes against the half-normal distribution of AF's."""
    count, distance = len(steps), 0.0
    for index in range(count):
        expected = math.erf(steps[index] / (_AF_STEP_DEVIATION * math.sqrt(2)))
        share_below, share_up_to = index / count, (index + 1) / count
        distance = max(distance, expected - share_below, share_up_to - expected)
    return distance


@subroutine
def _measure_patterns(row: Array, rr: Array, median: float) -> None:
    smallest_step = np.inf
    # Each lag needs three steps.
    for lag in range(2, min(_LONGEST_PATTERN, len(rr) - 3) + 1):
        smallest_step = min(smallest_step, quantile(_sizes_of_steps(rr, lag, median), _CALM_QUANTILE))
    turns = 0
    for index in range(1, len(rr) - 1):
        rise_before, rise_after = rr[index] - rr[index - 1], rr[index + 1] - rr[index]
        if rise_before * rise_after < -_SMALLEST_SQUARE_S2:
            turns += 1
    row["pattern_step"] = 100 * smallest_step
    row["alternation"] = correlation(rr[:-1], rr[1:])
    row["second_echo"] = correlation(rr[:-2], rr[2:])
    row["turning_points"] = 100 * turns / (len(rr) - 2)


@subroutine
def _lorenz_bin(change_s: float) -> int:
    from_origin = math.floor(change_s / _LORENZ_BIN_S + 0.5)
    return _LORENZ_HALF + min(max(from_origin, -_LORENZ_HALF), _LORENZ_HALF)


@subroutine
def _af_evidence(rr: Array, lorenz: Array, visit: int) -> float:
    """After Sarkar et al. (2008), per interval: filled Lorenz-plot bins, less the origin's count and ectopy's.

    Ectopy is simplified to points that fall in a bin already filled. `lorenz` remembers each bin's last `visit`, which
    spares clearing it for each run.
    """
    filled = at_origin = repeated = 0
    for index in range(2, len(rr)):
        x, y = _lorenz_bin(rr[index] - rr[index - 1]), _lorenz_bin(rr[index - 1] - rr[index - 2])
        if x == y == _LORENZ_HALF:
            at_origin += 1
        elif lorenz[y, x] == visit:
            repeated += 1
        else:
            lorenz[y, x] = visit
            filled += 1
    return 100 * (filled - at_origin - repeated) / (len(rr) - 2)


@subroutine
def _is_abnormal(before: float, this: float, after: float) -> bool:
    """Four tests of three successive intervals, in seconds, in the manner of Tsipouras et al. (2005)."""
    early = 1.15 * this < before and 1.15 * this < after
    couplet_ends = abs(before - this) < 0.3 and this < 0.8 and after > 0.6 * (before + this)
    couplet_begins = abs(this - after) < 0.3 and this < 0.8 and before > 0.6 * (this + after)
    pause = this > 1.5 * ((before + this + after) / 3)
    return early or couplet_ends or couplet_begins or pause


@subroutine
def _is_premature(before: float, this: float, after: float, median: float) -> bool:
    """A usual interval, then a short one, then a long one."""
    return abs(before - median) < 0.1 * median and this < 0.87 * before and after > 1.03 * before


@subroutine
def _measure_ectopy(row: Array, rr: Array, median: float) -> None:
    abnormal = premature = steady = 0
    triples = len(rr) - 2
    for first in range(triples):
        before, this, after = rr[first], rr[first + 1], rr[first + 2]
        if _is_abnormal(before, this, after):
            abnormal += 1
        if _is_premature(before, this, after, median):
            premature += 1
        mean = (before + this + after) / 3
        if max(before, this, after) - min(before, this, after) < _STEADY_RUN_WITHIN * mean + _JITTER_S:
            steady += 1
    row["arrhythmia_index"] = 100 * abnormal / triples
    row["premature_share"] = 100 * premature / triples
    row["steady_runs"] = 100 * steady / triples


@subroutine
def _measure_recurrence(row: Array, rr: Array, median: float) -> None:
    """Fill in whether alike intervals have alike successors.

    Sample entropy (Richman and Moorman, 2000) is ln(pairs that are alike / those still alike one beat later).
    """
    count, tolerance = len(rr) - 1, _ALIKE_WITHIN * median + _JITTER_S / 2
    # For each interval: the distance to its nearest point of the Poincaré plot, and how far its successor is from
    # that of the interval most like it.
    spacing, surprise = np.empty(count), np.empty(count)
    alike, still_alike = _PRIOR_ALIKE, _PRIOR_STILL_ALIKE
    among, successors = min(_PAIRS_WITHIN, count), rr[1:]
    for index in range(count):
        nearest_point = nearest_interval = np.inf
        its_successor_apart = 0.0
        first = max(min(index - _PAIRS_WITHIN // 2, count - among), 0)
        # This is the hottest loop of all. Unsigned indices, and `if` for `min` and `max`, halve its time.
        for other in range(np.uint64(first), np.uint64(first + among)):
            apart = np.inf if other == np.uint64(index) else abs(rr[index] - rr[other])
            successors_apart = abs(successors[index] - successors[other])
            points_apart = apart if apart > successors_apart else successors_apart
            if apart < tolerance:
                alike += 1
            if points_apart < tolerance:
                still_alike += 1
            if points_apart < nearest_point:
                nearest_point = points_apart
            if apart < nearest_interval:
                nearest_interval, its_successor_apart = apart, successors_apart
        spacing[index], surprise[index] = nearest_point, its_successor_apart
    row["sample_entropy"] = math.log(alike / still_alike)
    row["poincare_spacing"] = 100 * quantile(ordered(spacing), _CALM_QUANTILE) / median
    row["unpredictability"] = 100 * quantile(ordered(surprise), _CALM_QUANTILE) / median


@subroutine
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@subroutine
def _filtered_irregularity(rr: Array, median: float) -> float:
    """After Petrenas et al. (2015): how often nearby intervals still differ once a median filter removes ectopy."""
    filtered = np.empty(len(rr) - 2)
    for index in range(len(filtered)):
        filtered[index] = _median_of_three(rr[index], rr[index + 1], rr[index + 2])
    differing = pairs = 0
    for lag in range(1, min(_FILTERED_PAIRS_WITHIN, len(filtered))):
        later = filtered[lag:]
        pairs += len(later)
        for index in range(len(later)):
            if abs(filtered[index] - later[index]) > _ALIKE_WITHIN * median:
                differing += 1
    return 100 * differing / pairs


def swing_features(series: RRSeries, spans_s: Sequence[int]) -> Columns:
    """For each window and span: how intervals echo at the lags of a breath, and how smoothly they turn.

    A swing is an interval's distance from the usual one, as a share of it. An echo is an autocorrelation: the mean
    product of values some beats apart, over their mean square.
    """
    swing = np.clip(series.intervals / series.usual - 1, -_LARGEST_SWING, _LARGEST_SWING)
    swing_squares = series.means(swing**2, spans_s)
    swing_products = {lag: series.means(swing * shifted(swing, -lag), spans_s) for lag in BREATH_LAGS}
    step = swing - shifted(swing, -1)
    step_squares, step_cubes = series.means(step**2, spans_s), series.means(step**3, spans_s)
    step_products = series.means(step * shifted(step, -1), spans_s)

    columns: Columns = {}
    for span_s in spans_s:
        swing_power, step_power = swing_squares[span_s] + _LEAST_POWER, step_squares[span_s] + _LEAST_POWER
        echoes = {lag: products[span_s] / swing_power for lag, products in swing_products.items()}
        breath_echoes = [echo for lag, echo in echoes.items() if lag >= _SHORTEST_BREATH]
        features = {f"echo_{lag}": echo for lag, echo in echoes.items()}
        features["strongest_breath_echo"] = np.fmax.reduce(breath_echoes)
        features["deepest_echo"] = np.fmin.reduce(list(echoes.values()))
        features["step_echo"] = step_products[span_s] / step_power
        # Sinus intervals lengthen abruptly and shorten gradually; premature beats do the opposite.
        features["step_skew"] = step_cubes[span_s] / step_power**1.5
        columns |= {f"{name}_{span_s}s": values.astype(np.float32) for name, values in features.items()}
    return columns
