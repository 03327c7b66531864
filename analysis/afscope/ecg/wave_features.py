"""Features of the beats' shapes: QRS likeness and atrial evidence. All are blind to gain and polarity.

A beat is a row of `WIDTH` samples with its QRS at column `BEFORE`. `glossary` says what each feature means.
"""

import math

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled, subroutine
from afscope.ecg.conditioning import FS
from afscope.ecg.kernels import blank_rows, correlation, dot, extent, ordered, quantile

NAMES = (
    *("qrs_similarity", "usual_beat_share", "odd_beat_likeness", "qrs_height_spread", "odd_beat_earliness"),
    *("qrs_width", "qrs_balance", "t_height", "t_time", "st_level"),
    *("p_consistency", "p_wave_share", "p_height", "p_prominence", "pr_interval", "p_sharpness"),
    *("baseline_activity", "baseline_frequency", "baseline_roughness"),
    *("late_p_consistency", "late_p_share", "slow_p_consistency", "slow_p_share"),
    *("oddest_beat_height", "oddest_beat_before", "oddest_beat_pause", "fast_p_share", "slow_late_p_consistency"),
)
BEFORE = round(0.375 * FS)
WIDTH = BEFORE + round(0.42 * FS)
# A beat is of the usual shape from this correlation with the usual beat.
USUAL_FROM = 0.85
_FEWEST_BEATS = 4
# With fewer, a beat has no "others" to be compared with.
_FEWEST_CHOSEN = 3
# Raising a likeness to this power leaves odd beats almost no say in a mean.
LIKENESS_POWER = 6
# Breathing changes a beat's height. Only the log of the ratio beyond this counts against it, at this cost.
_FREE_HEIGHT_CHANGE, _HEIGHT_COST = 0.4, 0.5

# Lengths in samples.
_HALF_QRS = 12
_NEAREST_QRS_EDGE, _FARTHEST_QRS_EDGE = 2, 15
# The slope passes through zero at each peak within the QRS, so a flat stretch this short does not end it.
_LONGEST_FLAT_IN_QRS = 2
_ST_POINT = 6
_P_SPAN = round(0.22 * FS)
_LATE_P_SPAN = round(0.14 * FS)
# Taking a line away leaves large values at a stretch's ends, which are no P wave's peak.
_P_PEAK_MARGIN = 3

# The QRS lasts for as long as its slope is above this share of the steepest.
_STEEP_FROM = 0.15
# The stretch before a beat holds a P wave from this correlation with that of the other beats.
_P_WAVE_FROM = 0.5
_LONGEST, _SHORTEST = 1, -1
_MS = 1000 / FS
# Keeps a flat line from dividing by zero, at any gain.
_TINY = 1e-30


def measure_waves(beats: Array, smooth: Array, likeness: Array, intervals: Array, firsts: Array, lasts: Array) -> Array:
    """The features of each run of beats.

    Args:
        beats: A beat a row, cut from the clean signal.
        smooth: The same, cut from a signal smoothed for P waves.
        likeness: Each beat's correlation with the usual one, from `find_beats`.
        intervals: The seconds before each beat.
        firsts: The first beat of each run.
        lasts: The beat after its last.

    Returns:
        A row for each run, with the fields `NAMES`. They are NaN where it has under four beats.
    """
    rows = blank_rows(len(firsts), NAMES)
    _fill_rows(rows, beats, smooth, likeness, intervals, firsts, lasts)
    return rows


@compiled
def _fill_rows(
    rows: Array, beats: Array, smooth: Array, likeness: Array, intervals: Array, firsts: Array, lasts: Array
) -> None:
    for index in range(len(rows)):
        row, first, last = rows[index], firsts[index], lasts[index]
        if last - first < _FEWEST_BEATS:
            continue
        usual = _compare_beats(row, beats[first:last], likeness[first:last], intervals[first:last])
        p_end, qrs_height = _measure_mean_beat(row, _mean_of(beats[first:last], usual))
        _measure_atria(row, smooth[first:last], intervals[first:last], usual, p_end, qrs_height)


@subroutine
def _mean_of(beats: Array, weights: Array) -> Array:
    mean, total = np.zeros(beats.shape[1], dtype=np.float32), _TINY
    for weight in weights:
        total += weight
    for index in range(len(beats)):
        beat, share = beats[index], np.float32(weights[index] / total)
        for column in range(len(mean)):
            mean[column] += beat[column] * share
    return mean


@subroutine
def _compare_beats(row: Array, beats: Array, likeness: Array, intervals: Array) -> Array:
    """Fill in how alike the QRS complexes are. Returns 1 for each beat of the usual shape and size, else 0."""
    count, qrs_from, qrs_to = len(beats), BEFORE - _HALF_QRS, BEFORE + _HALF_QRS + 1
    heights, weights = np.empty(count), np.empty(count)
    for beat in range(count):
        bottom, top = extent(beats[beat][qrs_from:qrs_to])
        heights[beat] = top - bottom + _TINY
        weights[beat] = (max(likeness[beat], 0.0) ** LIKENESS_POWER + 1e-9) / heights[beat]
    mean, by_height = _mean_of(beats, weights), ordered(heights)
    median_height = quantile(by_height, 0.5)

    # `match` compares shapes alone, and `fit` sizes too.
    match, fit, total_match = np.empty(count), np.empty(count), 0.0
    for beat in range(count):
        match[beat] = correlation(beats[beat][qrs_from:qrs_to], mean[qrs_from:qrs_to])
        height_change = abs(math.log(heights[beat] / median_height))
        fit[beat] = match[beat] - _HEIGHT_COST * max(height_change - _FREE_HEIGHT_CHANGE, 0.0)
        total_match += match[beat]
    row["qrs_similarity"] = total_match / count
    row["qrs_height_spread"] = 100 * (quantile(by_height, 0.9) - quantile(by_height, 0.1)) / median_height
    _measure_odd_beats(row, fit, intervals)
    _measure_oddest_beat(row, match, heights, median_height, intervals)

    # Where few beats fit well, the best third stand for the usual beat.
    least_fit = min(USUAL_FROM, ordered(fit)[-max(_FEWEST_CHOSEN, count // 3)])
    usual = np.zeros(count)
    for beat in range(count):
        if fit[beat] >= least_fit:
            usual[beat] = 1
    return usual


@subroutine
def _measure_odd_beats(row: Array, fit: Array, intervals: Array) -> None:
    usual_count = odd_count = 0
    before_usual_s = before_odd_s = 0.0
    for beat in range(len(fit)):
        if fit[beat] >= USUAL_FROM:
            usual_count += 1
            before_usual_s += intervals[beat]
        else:
            odd_count += 1
            before_odd_s += intervals[beat]
    row["usual_beat_share"] = 100 * usual_count / len(fit)
    if usual_count and odd_count:
        row["odd_beat_earliness"] = 100 * (before_odd_s / odd_count) / (before_usual_s / usual_count)
    else:
        row["odd_beat_earliness"] = 100


@subroutine
def _measure_oddest_beat(row: Array, match: Array, heights: Array, median_height: float, intervals: Array) -> None:
    """The beat that matches worst, other than the run's first and last."""
    oddest = 1
    for beat in range(1, len(match) - 1):
        if match[beat] < match[oddest]:
            oddest = beat
    before_s, after_s = intervals[oddest], intervals[oddest + 1]
    median_s = quantile(ordered(intervals), 0.5)
    row["odd_beat_likeness"] = match[oddest]
    row["oddest_beat_height"] = 100 * heights[oddest] / median_height
    row["oddest_beat_before"] = 100 * before_s / median_s
    row["oddest_beat_pause"] = 100 * (before_s + after_s) / (2 * median_s)


@subroutine
def _qrs_edge(mean: Array, steepest: float, direction: int) -> int:
    """The first column beyond the steep part of the QRS: before it for a `direction` of -1, after it for 1."""
    last_steep = BEFORE + _NEAREST_QRS_EDGE * direction
    for column in range(last_steep, BEFORE + _FARTHEST_QRS_EDGE * direction, direction):
        if abs(mean[column + 1] - mean[column - 1]) > _STEEP_FROM * steepest:
            last_steep = column
        elif abs(column - last_steep) > _LONGEST_FLAT_IN_QRS:
            break
    return last_steep + direction


@subroutine
def _measure_mean_beat(row: Array, mean: Array) -> tuple[int, float]:
    """Fill in the QRS, the ST segment and the T wave. Returns the column before the QRS, and the QRS's height."""
    steepest = 0.0
    for column in range(BEFORE - _HALF_QRS, BEFORE + _HALF_QRS):
        steepest = max(steepest, abs(mean[column + 1] - mean[column - 1]))
    onset, offset = _qrs_edge(mean, steepest, -1), _qrs_edge(mean, steepest, 1)
    bottom, top = extent(mean[onset : offset + 1])
    baseline, height = mean[onset - 1], top - bottom + _TINY
    polarity = 1 if top - baseline > baseline - bottom else -1
    st_point = offset + _ST_POINT
    t_peak = st_point
    for column in range(st_point, WIDTH):
        if abs(mean[column] - baseline) > abs(mean[t_peak] - baseline):
            t_peak = column
    row["qrs_width"] = (offset - onset) * _MS
    row["qrs_balance"] = 100 * max(top - baseline, baseline - bottom) / height
    row["t_height"] = 100 * polarity * (mean[t_peak] - baseline) / height
    row["t_time"] = (t_peak - onset) * _MS
    row["st_level"] = 100 * polarity * (mean[st_point] - baseline) / height
    return onset - 1, height


@subroutine
def _measure_atria(row: Array, smooth: Array, intervals: Array, usual: Array, p_end: int, qrs_height: float) -> None:
    """Fill in whether the stretch that ends at column `p_end` repeats from beat to beat, as a P wave does."""
    p_start, late_start = p_end - _P_SPAN, p_end - _LATE_P_SPAN
    waves = _detrended(smooth, usual, p_start, p_end)
    row["p_consistency"], row["p_wave_share"] = _consistency(waves)
    _measure_p_wave(row, waves, qrs_height)
    row["late_p_consistency"], row["late_p_share"] = _consistency(_detrended(smooth, usual, late_start, p_end))

    # After a long interval the T wave is out of the way.
    slow = _half_by_interval(usual, intervals, _LONGEST)
    row["slow_p_consistency"], row["slow_p_share"] = _consistency(_detrended(smooth, slow, p_start, p_end))
    row["slow_late_p_consistency"], _ = _consistency(_detrended(smooth, slow, late_start, p_end))
    fast = _half_by_interval(usual, intervals, _SHORTEST)
    _, row["fast_p_share"] = _consistency(_detrended(smooth, fast, late_start, p_end))


@subroutine
def _half_by_interval(usual: Array, intervals: Array, which: int) -> Array:
    """1 for the half of the usual beats that follow the `_LONGEST` or the `_SHORTEST` intervals, else 0."""
    merit, usual_count = np.empty(len(usual)), 0
    for beat in range(len(usual)):
        if usual[beat]:
            merit[beat] = which * intervals[beat]
            usual_count += 1
        else:
            merit[beat] = -np.inf
    least_merit = ordered(merit)[-max(_FEWEST_CHOSEN, usual_count // 2)]
    chosen = np.zeros(len(usual))
    for beat in range(len(usual)):
        if usual[beat] and merit[beat] >= least_merit:
            chosen[beat] = 1
    return chosen


@subroutine
def _detrended(beats: Array, chosen: Array, first: int, last: int) -> Array:
    """Columns `first` to `last` of the chosen beats, each less its least-squares line."""
    width, count = last - first, 0
    waves, ramp = np.empty((len(beats), width), dtype=np.float32), np.empty(width, dtype=np.float32)
    for column in range(width):
        ramp[column] = column - (width - 1) / 2
    ramp_power = dot(ramp, ramp)
    for beat in range(len(beats)):
        if chosen[beat]:
            segment, total = beats[beat][first:last], 0.0
            for value in segment:
                total += value
            slope = dot(ramp, segment) / ramp_power
            for column in range(width):
                waves[count, column] = segment[column] - total / width - slope * ramp[column]
            count += 1
    return waves[:count]


@subroutine
def _consistency(waves: Array) -> tuple[float, float]:
    """Median correlation of each wave with the mean of the others, and the percentage that match it.

    With each wave u at unit length and their sum s, the others add up to s - u. The correlation is therefore
    (u.s - 1) / |s - u|, where |s - u|^2 = s.s - 2 u.s + 1. So one sum serves all the waves.
    """
    count = len(waves)
    total, lengths = np.zeros(waves.shape[1], dtype=np.float32), np.empty(count)
    for wave in range(count):
        lengths[wave] = math.sqrt(dot(waves[wave], waves[wave])) + _TINY
        for column in range(len(total)):
            total[column] += waves[wave, column] / lengths[wave]
    total_power, match, matching = dot(total, total), np.empty(count), 0
    for wave in range(count):
        along_total = dot(waves[wave], total) / lengths[wave]
        power_of_others = total_power - 2 * along_total + 1
        match[wave] = (along_total - 1) / math.sqrt(max(power_of_others, 1e-6))
        if match[wave] > _P_WAVE_FROM:
            matching += 1
    return quantile(ordered(match), 0.5), 100 * matching / count


@subroutine
def _measure_p_wave(row: Array, waves: Array, qrs_height: float) -> None:
    """Fill in the mean P wave, and what is left of each wave without it: fibrillatory waves and noise."""
    count, width = waves.shape
    mean = _mean_of(waves, np.ones(count))
    rest, rest_power = np.empty(width, dtype=np.float32), np.empty(count)
    frequency_hz, roughness_hz = np.empty(count), np.empty(count)
    for wave in range(count):
        for column in range(width):
            rest[column] = waves[wave, column] - mean[column]
        rest_power[wave] = dot(rest, rest) + _TINY
        slope_power, bend_power = _slope_and_bend_power(rest)
        frequency_hz[wave] = _mean_frequency_hz(rest_power[wave], slope_power)
        roughness_hz[wave] = _mean_frequency_hz(slope_power, bend_power)
    noise_power = quantile(ordered(rest_power), 0.5)
    row["baseline_activity"] = 100 * math.sqrt(noise_power / width) / qrs_height
    row["baseline_frequency"] = quantile(ordered(frequency_hz), 0.5)
    row["baseline_roughness"] = quantile(ordered(roughness_hz), 0.5)

    peak = _P_PEAK_MARGIN
    for column in range(_P_PEAK_MARGIN, width - _P_PEAK_MARGIN):
        if abs(mean[column]) > abs(mean[peak]):
            peak = column
    bottom, top = extent(mean)
    p_power = dot(mean, mean)
    p_slope_power, _ = _slope_and_bend_power(mean)
    row["p_height"] = 100 * (top - bottom) / qrs_height
    # The mean of `count` waves of pure noise keeps 1 / count of their power.
    row["p_prominence"] = math.sqrt(max(p_power / noise_power - 1 / count, 0.0))
    row["pr_interval"] = (width - peak) * _MS
    row["p_sharpness"] = _mean_frequency_hz(p_power + _TINY, p_slope_power)


@subroutine
def _mean_frequency_hz(power: float, slope_power: float) -> float:
    """Hjorth's mobility: a sine's slope has its power times the square of its angular frequency."""
    return math.sqrt(slope_power / power) * FS / (2 * math.pi)


@subroutine
def _slope_and_bend_power(wave: Array) -> tuple[float, float]:
    """The sums of the squared first and second differences."""
    slopes = bends = _TINY
    for column in range(1, len(wave) - 1):
        slopes += (wave[column + 1] - wave[column]) ** 2
        bends += (wave[column + 1] - 2 * wave[column] + wave[column - 1]) ** 2
    return slopes, bends
