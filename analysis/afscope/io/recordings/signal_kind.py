"""Whether a row of numbers behaves like an ECG, like intervals between beats, or like neither.

Untimed, untitled converter counts can lie in the range of intervals. On the public records that set these limits,
4 of 209 ECGs would then pass for intervals, and 1 of 196 series of intervals is asked about. An EEG with regular blinks
may pass for an ECG.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afscope.core.arrays import Array

# Rates at which to look for beats in samples whose rate is unknown. Each serves for about an octave.
_USUAL_RATES_HZ = (100, 200, 400, 800, 1600)
_WORKING_HZ = 100
_STRETCH_S = 6.0
_SHORTEST_STRETCH_S = 4.0
_MOST_STRETCHES = 20
_REFRACTORY_S = 0.22
_HALF_A_QRS_S = 0.1
_TINY = 1e-100
_QRS_BAND_HZ = (5, 30)
_LONGEST_PAUSE_S = 2.5
_USUAL_INTERVAL_S = (0.25, 2.5)
_PLAUSIBLE_INTERVAL_S = (0.2, 3.0)


@dataclass(frozen=True)
class _Deflections:
    """The steepest deflections of one stretch, in the band of the QRS. The limits were set on public records."""

    over_background: float
    over_the_rest: float
    match: float
    unevenness: float
    share_in_band: float
    smoothness: float

    @property
    def could_be_beats(self) -> bool:
        # A pulse wave rises too slowly to have much in the band.
        return self.over_background > 5 and self.match > 0.6 and self.share_in_band > 0.4 and self.smoothness > -0.3

    @property
    def must_be_beats(self) -> bool:
        # Premature beats among intervals recur too, but unevenly, and each is one or two values wide.
        return self.could_be_beats and self.match > 0.8 and self.over_the_rest > 2 and self.unevenness < 0.25


def ecg_share(samples: Array, fs: float | None, strict: bool = False) -> float:
    """The share of stretches in which sharp deflections of one shape recur at the pace of a heart.

    Without `fs`, the best share at any usual rate. `strict` is for values that may be intervals instead.
    """
    samples = samples[np.isfinite(samples)].astype(float)
    if is_artificial(samples):
        return 0.0
    shares = [0.0]
    for rate in [fs] if fs else _USUAL_RATES_HZ:
        found = [_deflections(*stretch) for stretch in _stretches(samples, rate)]
        beating = [one for one in found if one and (one.must_be_beats if strict else one.could_be_beats)]
        shares.append(len(beating) / max(len(found), 1))
    return max(shares)


def _stretches(samples: Array, fs: float) -> list[tuple[Array, float]]:
    """Stretches spread over a signal, each averaged down to about the working rate, with that rate."""
    if len(samples) < _SHORTEST_STRETCH_S * fs:
        return []
    factor = max(int(fs // _WORKING_HZ), 1)
    samples, fs = samples[: len(samples) // factor * factor].reshape(-1, factor).mean(axis=1), fs / factor
    size = min(round(_STRETCH_S * fs), len(samples))
    firsts = np.linspace(0, len(samples) - size, min(len(samples) // size, _MOST_STRETCHES)).astype(int)
    return [(samples[first : first + size], fs) for first in firsts]


def beat_together(one: Array, other: Array, seconds: float) -> bool:
    """Whether two leads, over the same few seconds, are active in the band of the QRS at the same moments."""
    activities = []
    for samples in (one, other):
        if not np.isfinite(samples).all():
            return False
        fs = len(samples) / seconds
        blur = np.hanning(round(2 * _HALF_A_QRS_S * fs))
        activity = np.convolve(np.abs(_qrs_band(np.diff(samples.astype(float)), fs)), blur, "valid")
        activity = activity[np.linspace(0, len(activity) - 1, round(seconds * _WORKING_HZ)).astype(int)]
        activities.append((activity - activity.mean()) / (activity.std() + _TINY))
    return bool(np.mean(activities[0] * activities[1]) > 0.35)


def _qrs_band(slopes: Array, fs: float) -> Array:
    hertz = np.fft.rfftfreq(len(slopes), 1 / fs)
    in_band = 1 / (1 + (_QRS_BAND_HZ[0] / np.maximum(hertz, 1e-9)) ** 4) / (1 + (hertz / _QRS_BAND_HZ[1]) ** 8)
    return np.fft.irfft(np.fft.rfft(slopes) * in_band, len(slopes))


def _deflections(samples: Array, fs: float) -> _Deflections | None:
    """None where they are too few, or leave too long a pause."""
    slopes = np.diff(samples)
    band = _qrs_band(slopes, fs)
    reach, half = round(_REFRACTORY_S * fs), round(_HALF_A_QRS_S * fs)
    # One flank of the QRS, so that beats line up whichever flank is the steeper.
    flank = band if np.mean(band**3) >= 0 else -band
    peaks = np.flatnonzero(flank[reach:-reach] == sliding_window_view(flank, 2 * reach + 1).max(axis=1)) + reach
    if len(peaks) >= 3:
        peaks = peaks[flank[peaks] > 0.45 * np.sort(flank[peaks])[-3]]
    if len(peaks) < 3 or np.diff(peaks, prepend=0, append=len(flank)).max() > _LONGEST_PAUSE_S * fs:
        return None
    around = peaks[:, None] + np.arange(-half, half + 1)
    shapes = band[around] / (np.linalg.norm(band[around], axis=1, keepdims=True) + _TINY)
    usual_shape, usual_slope = np.median(band[around], axis=0), np.median(slopes[around], axis=0)
    height, spacings, power = np.median(flank[peaks]), np.diff(peaks), usual_slope @ usual_slope + _TINY
    return _Deflections(
        over_background=height / (np.median(np.abs(band)) + _TINY),
        over_the_rest=height / (np.quantile(np.abs(np.delete(band, around.ravel())[reach:-reach]), 0.98) + _TINY),
        match=float(np.median((shapes @ shapes.T)[np.triu_indices(len(peaks), 1)])),
        unevenness=float(np.median(np.abs(spacings - np.median(spacings))) / np.median(spacings)),
        share_in_band=usual_shape @ usual_shape / power,
        smoothness=usual_slope[1:] @ usual_slope[:-1] / power,
    )


def is_artificial(values: Array) -> bool:
    """Whether values count up, perhaps round and round, or switch between a few states."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return len(np.unique(values)) <= 4 or bool(np.sum(steps > 0) > 5 * np.sum(steps < 0))


def is_slow(samples: Array, fs: float) -> bool:
    """Whether a signal is a slow wave, such as breathing, a pulse or a walk, with next to nothing where a QRS lies."""
    samples = samples[np.isfinite(samples)]
    power = np.abs(np.fft.rfft((samples - samples.mean()) * np.hanning(len(samples)))) ** 2
    hertz = np.fft.rfftfreq(len(samples), 1 / fs)
    return bool(power[(hertz > 8) & (hertz < 25)].sum() < 0.01 * power[(hertz > 0.1) & (hertz <= 8)].sum())


def interval_unit_s(median: float) -> float | None:
    """Seconds or milliseconds, whichever makes a median the interval of a heart. None if neither does."""
    return next((unit for unit in (1.0, 1e-3) if _USUAL_INTERVAL_S[0] <= median * unit <= _USUAL_INTERVAL_S[1]), None)


def in_range_of_intervals(values: Array) -> bool:
    """Whether nearly all values could be intervals in one unit. A converter's counts often could."""
    values = values[np.isfinite(values)]
    if not len(values) or not (unit_s := interval_unit_s(float(np.median(values)))):
        return False
    shortest_s, longest_s = _PLAUSIBLE_INTERVAL_S
    return bool(np.mean((values * unit_s >= shortest_s) & (values * unit_s <= longest_s)) > 0.85)


def is_waveform(values: Array) -> bool:
    """Whether values glide or swing as a sampled wave does. Intervals change from beat to beat in a rougher way."""
    values = values[np.isfinite(values)].astype(float)
    if len(values) < 500:
        return False
    steps = np.diff(values)
    smoothness = steps[1:] @ steps[:-1] / (steps @ steps + _TINY)
    # Large steps among intervals are undone at once, and those of a QRS go on for some samples.
    has_wide_spikes = smoothness > 0.05 and np.mean(steps**4) > 8 * np.mean(steps**2) ** 2
    # A swing that takes 30 values or more and holds most of the change would be a breath every half minute.
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    swings = power[8 : len(values) // 30].sum() > 0.9 * power.sum()
    return bool(smoothness > 0.92 or has_wide_spikes or swings)


def like_beat_times(values: Array) -> bool:
    """Whether values are seconds that rise by the uneven intervals of a heart."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 10 or np.any(steps <= 0) or np.ptp(np.quantile(steps, [0.1, 0.9])) < 0.002:
        return False
    return interval_unit_s(float(np.median(steps))) == 1 and in_range_of_intervals(steps)
