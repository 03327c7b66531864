"""Any ECG, brought to 128 Hz and filtered, a piece at a time."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from afscope.core.arrays import Array, ranges, runs
from afscope.core.butterworth import butterworth
from afscope.core.compiled import compiled
from afscope.core.recording import Signal

FS = 128
# The resampling kernel is a tapered sinc. It reaches so many samples of the slower rate to each side, and is worked out
# for so many positions between two samples.
_KERNEL_REACH = 5
_KERNEL_PHASES = 64
_CUTOFF_HZ = 52
# The processor sums so many taps at once.
_VECTOR = 32
_FEWEST_SAMPLES = 32
_CLEAN_BAND_HZ, _QRS_BAND_HZ = (0.7, 40), (6, 24)
_SAVITZKY_GOLAY = np.array([-3, 12, 17, 12, -3], dtype=np.float32) / 35
# Larger values are no ECG in any unit, and their squares would overflow.
_LARGEST_SAMPLE = 1e12
_FLAT_FROM_S = 1.5
_DEAD_MARGIN_S = 0.1
# A lone missing sample is smeared over the kernel's reach, and is not worth losing a beat for.
_SHORTEST_GAP_SAMPLES = 18


@dataclass(frozen=True)
class Piece:
    """A stretch of ECG at 128 Hz in the bands that later steps use. `dead` marks gaps, flat line and saturation."""

    start_s: float
    dead: Array
    clean: Array
    qrs_band: Array


def condition(ecg: Signal, start_s: float, end_s: float) -> Piece:
    """Read and filter one stretch. The band-pass and Savitzky-Golay steps follow the CACHET-CADB paper (4.2)."""
    samples = resample(ecg, start_s, end_s)
    dead = _mend(samples)
    clean = np.convolve(band_pass(samples, *_CLEAN_BAND_HZ), _SAVITZKY_GOLAY, mode="same")
    return Piece(start_s, dead, clean, band_pass(samples, *_QRS_BAND_HZ))


def resample(ecg: Signal, start_s: float, end_s: float) -> Array:
    """The samples between two times at 128 Hz, for any source rate."""
    kernel, step = _kernel(ecg.fs), ecg.fs / FS
    reach = _reach(ecg.fs)
    first, last = math.floor(start_s * ecg.fs) - reach, math.ceil(end_s * ecg.fs) + kernel.shape[1] - reach + 1
    source = ecg.read(first, last)
    if first < 0 or last > ecg.length:
        source = np.pad(source, (max(-first, 0), max(last - ecg.length, 0)), mode="edge")
    count = max(int((end_s - start_s) * FS), _FEWEST_SAMPLES)
    return _interpolate(source, kernel, float(start_s * ecg.fs - first - reach), step, count)


def band_pass(samples: Array, low_hz: float, high_hz: float) -> Array:
    """A zero-phase Butterworth band-pass at 128 Hz."""
    numerators, denominators = np.hsplit(butterworth(2, low_hz, high_hz, FS), 2)
    # The product of the two sections is one filter of the fourth order.
    b, a = np.convolve(*numerators), np.convolve(*denominators)
    return _filter_both_ways(np.ascontiguousarray(samples, dtype=np.float32), b, a)


@compiled
def _filter_both_ways(samples: Array, b: Array, a: Array) -> Array:
    """scipy's `filtfilt` with a second of constant padding, for a fourth-order band-pass, in a third of the time."""
    count = len(samples)
    out = np.empty(count + FS, dtype=np.float32)
    for index in range(len(out)):
        out[index] = samples[min(index, count - 1)]
    forwards, backwards = (0, len(out), 1), (len(out) - 1, -1, -1)
    for first, last, step in (forwards, backwards):
        # A band-pass ignores a constant, so taking one away starts the filter at rest.
        rest = np.float64(out[first])
        z1 = z2 = z3 = z4 = 0.0
        for index in range(first, last, step):
            # The transposed direct form II, as in scipy's `lfilter`.
            x = out[index] - rest
            y = b[0] * x + z1
            z1 = b[1] * x + z2 - a[1] * y
            z2 = b[2] * x + z3 - a[2] * y
            z3 = b[3] * x + z4 - a[3] * y
            z4 = b[4] * x - a[4] * y
            out[index] = y
    return out[:count]


def _reach(fs: float) -> int:
    return math.ceil(_KERNEL_REACH * max(fs / FS, 1))


@cache
def _kernel(fs: float) -> Array:
    """A row of taps for each phase. Each adds up to 1."""
    reach = _reach(fs)
    # Trailing zeros fill the processor's vectors, which is faster than finishing the sum one tap at a time.
    spare = -(2 * reach + 1) % _VECTOR if reach > _VECTOR // 4 else 0
    offsets = np.arange(-reach, reach + 1 + spare) - np.arange(_KERNEL_PHASES)[:, None] / _KERNEL_PHASES
    taper = np.cos(np.pi / 2 * np.clip(offsets / reach, -1, 1)) ** 2
    weights = np.sinc(2 * min(_CUTOFF_HZ / fs, 0.45) * offsets) * taper
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


@compiled
def _interpolate(source: Array, kernel: Array, position: float, step: float, count: int) -> Array:
    taps = kernel.shape[1]
    out = np.empty(count, dtype=np.float32)
    for index in range(count):
        fine = int((position + index * step) * _KERNEL_PHASES + 0.5)
        # Unsigned indices spare the test for negative ones, which would keep the loop from being vectorised.
        first, phase = np.uint64(min(fine // _KERNEL_PHASES, len(source) - taps)), np.uint64(fine % _KERNEL_PHASES)
        # Summing differences keeps a flat line exactly flat, whatever its offset.
        centre, total = source[first + np.uint64(taps // 2)], np.float32(0)
        for tap in range(taps):
            total += (source[first + np.uint64(tap)] - centre) * kernel[phase, tap]
        out[index] = centre + total
    return out


def _mend(samples: Array) -> Array:
    """Bridge gaps and flat line in place, so that filters do not ring, and return where they were."""
    missing = ~(np.abs(samples) < _LARGEST_SAMPLE)
    samples[missing] = np.nan
    firsts, lasts = runs(samples[1:] == samples[:-1])
    flat = lasts - firsts >= _FLAT_FROM_S * FS
    gap_firsts, gap_lasts = runs(missing)
    gap = gap_lasts - gap_firsts >= _SHORTEST_GAP_SAMPLES
    margin = round(_DEAD_MARGIN_S * FS)
    firsts = np.maximum(np.concatenate([firsts[flat], gap_firsts[gap]]) - margin, 0)
    lasts = np.minimum(np.concatenate([lasts[flat], gap_lasts[gap]]) + margin, len(samples))
    dead = np.zeros(len(samples), dtype=bool)
    dead[ranges(firsts, lasts - firsts)] = True
    bridged = dead | missing
    if bridged.all():
        samples[:] = 0
    elif bridged.any():
        samples[bridged] = np.interp(np.flatnonzero(bridged), np.flatnonzero(~bridged), samples[~bridged])
    return dead
