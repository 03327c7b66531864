"""Features of the beats' shapes: QRS likeness and atrial evidence. All are blind to gain and polarity."""

import math

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.ecg.conditioning import FS
from afscope.ecg.kernels import correlation, dot, extent, ordered, quantile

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
_COUNT = len(NAMES)
_HALF_QRS = 12
_P_SPAN = round(0.22 * FS)
_LATE_P_SPAN = round(0.14 * FS)
_P_WAVE_FROM = 0.5
_MS = 1000 / FS


@compiled
def wave_features(beats: Array, smooth: Array, likeness: Array, intervals: Array, firsts: Array, lasts: Array) -> Array:
    """One row of `NAMES` for each run of beats. `beats` and `smooth` hold a beat a row; `intervals` precede them."""
    rows = np.empty((len(firsts), _COUNT), dtype=np.float32)
    rows[:] = np.nan
    for index in range(len(firsts)):
        first, last, row = firsts[index], lasts[index], rows[index]
        if last - first < 4:
            continue
        usual = _compare_beats(beats[first:last], likeness[first:last], intervals[first:last], row[0:5], row[23:26])
        onset, height = _measure_mean_beat(_mean_of(beats[first:last], usual), row[5:10])
        waves = _level(smooth[first:last], usual, onset - _P_SPAN, onset)
        _atrial_evidence(waves, height, row[10:19])
        row[19], row[20] = _consistency(_level(smooth[first:last], usual, onset - _LATE_P_SPAN, onset))
        # After a long interval the T wave is out of the way.
        slow = _half_by_interval(usual, intervals[first:last], 1)
        row[21], row[22] = _consistency(_level(smooth[first:last], slow, onset - _P_SPAN, onset))
        fast = _half_by_interval(usual, intervals[first:last], -1)
        row[26] = _consistency(_level(smooth[first:last], fast, onset - _LATE_P_SPAN, onset))[1]
        row[27] = _consistency(_level(smooth[first:last], slow, onset - _LATE_P_SPAN, onset))[0]
    return rows


@compiled
def _mean_of(beats: Array, weights: Array) -> Array:
    mean, total = np.zeros(beats.shape[1], dtype=np.float32), 1e-30
    for weight in weights:
        total += weight
    for row in range(len(beats)):
        beat, weight = beats[row], np.float32(weights[row] / total)
        for column in range(len(mean)):
            mean[column] += beat[column] * weight
    return mean


@compiled
def _compare_beats(beats: Array, likeness: Array, intervals: Array, out: Array, oddest_out: Array) -> Array:
    """Likeness of the QRS complexes. Returns weight 1 for each beat of the usual shape and size, else 0."""
    count, low, high = len(beats), BEFORE - _HALF_QRS, BEFORE + _HALF_QRS + 1
    weights, heights, match = np.empty(count), np.empty(count), np.empty(count)
    for row in range(count):
        bottom, top = extent(beats[row][low:high])
        heights[row] = top - bottom + 1e-30
        weights[row] = (max(likeness[row], 0.0) ** 6 + 1e-9) / heights[row]
    mean, by_height = _mean_of(beats, weights), ordered(heights)
    height = quantile(by_height, 0.5)
    for row in range(count):
        match[row] = correlation(beats[row][low:high], mean[low:high])
        weights[row] = match[row] - 0.5 * max(abs(math.log(heights[row] / height)) - 0.4, 0.0)
    bar = min(0.85, ordered(weights)[-max(3, count // 3)])
    total = usual = odd_before = usual_before = 0.0
    for row in range(count):
        total += match[row]
        usual += weights[row] >= 0.85
        odd_before += intervals[row] * (weights[row] < 0.85)
        usual_before += intervals[row] * (weights[row] >= 0.85)
        weights[row] = weights[row] >= bar
    out[0] = total / count
    out[1] = 100 * usual / count
    oddest = 1
    for row in range(1, count - 1):
        if match[row] < match[oddest]:
            oddest = row
    interval = quantile(ordered(intervals), 0.5)
    oddest_out[0] = 100 * heights[oddest] / height
    oddest_out[1] = 100 * intervals[oddest] / interval
    oddest_out[2] = 100 * (intervals[oddest] + intervals[oddest + 1]) / (2 * interval)
    out[2] = match[oddest]
    out[3] = 100 * (quantile(by_height, 0.9) - quantile(by_height, 0.1)) / height
    out[4] = 100 * (odd_before / (count - usual)) / (usual_before / usual) if 0 < usual < count else 100.0
    return weights


@compiled
def _qrs_edge(mean: Array, steepest: float, direction: int) -> int:
    edge = BEFORE + 2 * direction
    for column in range(edge, BEFORE + 15 * direction, direction):
        if abs(mean[column + 1] - mean[column - 1]) > 0.15 * steepest:
            edge = column
        elif abs(column - edge) > 2:
            break
    return edge + direction


@compiled
def _measure_mean_beat(mean: Array, out: Array) -> tuple[int, float]:
    steepest = 0.0
    for column in range(BEFORE - _HALF_QRS, BEFORE + _HALF_QRS):
        steepest = max(steepest, abs(mean[column + 1] - mean[column - 1]))
    onset, offset = _qrs_edge(mean, steepest, -1), _qrs_edge(mean, steepest, 1)
    bottom, top = extent(mean[onset : offset + 1])
    baseline, height = mean[onset - 1], top - bottom + 1e-30
    sign = 1 if top - baseline > baseline - bottom else -1
    t_peak = offset + 6
    for column in range(t_peak, WIDTH):
        if abs(mean[column] - baseline) > abs(mean[t_peak] - baseline):
            t_peak = column
    out[0] = (offset - onset) * _MS
    out[1] = 100 * max(top - baseline, baseline - bottom) / height
    out[2] = 100 * sign * (mean[t_peak] - baseline) / height
    out[3] = (t_peak - onset) * _MS
    out[4] = 100 * sign * (mean[offset + 6] - baseline) / height
    return onset - 1, height


@compiled
def _half_by_interval(usual: Array, intervals: Array, sign: int) -> Array:
    """The half of the usual beats that follow the longest intervals, or with a negative sign the shortest."""
    weights = np.empty(len(usual))
    count = 0
    for row in range(len(usual)):
        weights[row] = sign * intervals[row] if usual[row] > 0 else -np.inf
        count += usual[row] > 0
    bar = ordered(weights)[-max(3, count // 2)]
    for row in range(len(usual)):
        weights[row] = weights[row] >= bar and usual[row] > 0
    return weights


@compiled
def _level(beats: Array, chosen: Array, first: int, last: int) -> Array:
    """Columns `first` to `last` of the chosen beats, each less its best straight line."""
    width, count = last - first, 0
    out, ramp = np.empty((len(beats), width), dtype=np.float32), np.empty(width, dtype=np.float32)
    for column in range(width):
        ramp[column] = column - (width - 1) / 2
    ramp_power = dot(ramp, ramp)
    for row in range(len(beats)):
        if chosen[row] > 0:
            segment, mean = beats[row][first:last], 0.0
            for value in segment:
                mean += value
            slope = dot(ramp, segment) / ramp_power
            for column in range(width):
                out[count, column] = segment[column] - mean / width - slope * ramp[column]
            count += 1
    return out[:count]


@compiled
def _consistency(waves: Array) -> tuple[float, float]:
    """Median correlation of each wave with the mean of the others, and the percentage that match it."""
    count = len(waves)
    total, sizes = np.zeros(waves.shape[1], dtype=np.float32), np.empty(count)
    for row in range(count):
        sizes[row] = math.sqrt(dot(waves[row], waves[row])) + 1e-30
        for column in range(len(total)):
            total[column] += waves[row, column] / sizes[row]
    power, match, matching = dot(total, total), np.empty(count), 0
    for row in range(count):
        along = dot(waves[row], total) / sizes[row]
        match[row] = (along - 1) / math.sqrt(max(power - 2 * along + 1, 1e-6))
        matching += match[row] > _P_WAVE_FROM
    return quantile(ordered(match), 0.5), 100 * matching / count


@compiled
def _atrial_evidence(waves: Array, qrs_height: float, out: Array) -> None:
    count, width = waves.shape
    mean = _mean_of(waves, np.ones(count))
    power, rest = np.empty(count), np.empty(width, dtype=np.float32)
    frequency, roughness = np.empty(count), np.empty(count)
    for row in range(count):
        for column in range(width):
            rest[column] = waves[row, column] - mean[column]
        power[row] = dot(rest, rest) + 1e-30
        slopes, bends = _slope_and_bend_power(rest)
        frequency[row], roughness[row] = math.sqrt(slopes / power[row]), math.sqrt(bends / slopes)
    residual = quantile(ordered(power), 0.5)
    peak = 3
    for column in range(3, width - 3):
        if abs(mean[column]) > abs(mean[peak]):
            peak = column
    bottom, top = extent(mean)
    out[0], out[1] = _consistency(waves)
    out[2] = 100 * (top - bottom) / qrs_height
    out[3] = math.sqrt(max(dot(mean, mean) / residual - 1 / count, 0.0))
    out[4] = (width - peak) * _MS
    out[5] = math.sqrt(_slope_and_bend_power(mean)[0] / (dot(mean, mean) + 1e-30)) * FS / (2 * math.pi)
    out[6] = 100 * math.sqrt(residual / width) / qrs_height
    out[7] = quantile(ordered(frequency), 0.5) * FS / (2 * math.pi)
    out[8] = quantile(ordered(roughness), 0.5) * FS / (2 * math.pi)


@compiled
def _slope_and_bend_power(wave: Array) -> tuple[float, float]:
    slopes = bends = 1e-30
    for column in range(1, len(wave) - 1):
        slopes += (wave[column + 1] - wave[column]) ** 2
        bends += (wave[column + 1] - 2 * wave[column] + wave[column - 1]) ** 2
    return slopes, bends
