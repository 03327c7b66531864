"""Any ECG, brought to 128 Hz and filtered, a piece at a time."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from afscope.core.arrays import Array, ranges, runs
from afscope.core.butterworth import butterworth
from afscope.core.compiled import compiled, subroutine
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
_ENERGY_SPAN = 11
_FLAT_FROM_S = 1.5
_DEAD_MARGIN_S = 0.1
# A lone missing sample is smeared over the kernel's reach, and is not worth losing a beat for.
_SHORTEST_GAP_SAMPLES = 18

_Floats = tuple[float, ...]


@dataclass(frozen=True)
class Piece:
    """A stretch of ECG at 128 Hz in the bands that later steps use. `dead` marks gaps, flat line and saturation."""

    start_s: float
    dead: Array
    clean: Array
    qrs_band: Array

    def qrs_energy(self) -> Array:
        """The root mean square of the QRS band around each sample."""
        energy = scipy.ndimage.uniform_filter1d(self.qrs_band**2, _ENERGY_SPAN)
        return np.asarray(np.sqrt(np.maximum(energy, 0, out=energy), out=energy))


def condition(ecg: Signal, start_s: float, end_s: float) -> Piece:
    """Read and filter one stretch. The band-pass and Savitzky-Golay steps follow the CACHET-CADB paper (4.2)."""
    samples = resample(ecg, start_s, end_s)
    dead = _mend(samples)
    wide_band, qrs_band = _filter_in_two_bands(samples, _coefficients(*_CLEAN_BAND_HZ), _coefficients(*_QRS_BAND_HZ))
    return Piece(float(start_s), dead, np.convolve(wide_band, _SAVITZKY_GOLAY, mode="same"), qrs_band)


def resample(ecg: Signal, start_s: float, end_s: float) -> Array:
    """The samples between two times at 128 Hz, for any source rate."""
    kernel, step = _kernel(ecg.fs), ecg.fs / FS
    reach = _reach(ecg.fs)
    first, last = math.floor(start_s * ecg.fs) - reach, math.ceil(end_s * ecg.fs) + kernel.shape[1] - reach + 1
    source = ecg.read(first, last)
    if first < 0 or last > ecg.length:
        before, after = source[:1].repeat(max(-first, 0)), source[-1:].repeat(max(last - ecg.length, 0))
        source = np.concatenate([before, source, after])
    count = max(int((end_s - start_s) * FS), _FEWEST_SAMPLES)
    return _interpolate(source, kernel, float(start_s * ecg.fs - first - reach), step, count)


def band_pass(samples: Array, low_hz: float, high_hz: float) -> Array:
    """A zero-phase Butterworth band-pass at 128 Hz."""
    band = _coefficients(low_hz, high_hz)
    return _filter_in_two_bands(np.ascontiguousarray(samples, dtype=np.float32), band, band)[0]


@cache
def _coefficients(low_hz: float, high_hz: float) -> _Floats:
    """The five of the numerator, and then the five of the denominator."""
    numerators, denominators = np.hsplit(butterworth(2, low_hz, high_hz, FS), 2)
    # The product of the two sections is one filter of the fourth order.
    return (*np.convolve(*numerators).tolist(), *np.convolve(*denominators).tolist())


@compiled
def _filter_in_two_bands(samples: Array, band: _Floats, other_band: _Floats) -> tuple[Array, Array]:
    """scipy's `filtfilt` with a second of constant padding, for each of two fourth-order band-passes.

    Each output waits for the one before, so the processor has time for a second filter at little cost.
    """
    count = len(samples)
    out, other_out = np.empty(count + FS, dtype=np.float32), np.empty(count + FS, dtype=np.float32)
    for index in range(len(out)):
        out[index] = other_out[index] = samples[min(index, count - 1)]
    forwards, backwards = (0, len(out), 1), (len(out) - 1, -1, -1)
    for first, last, step in (forwards, backwards):
        # A band-pass ignores a constant, so taking one away starts the filter at rest.
        rest, other_rest = np.float64(out[first]), np.float64(other_out[first])
        state: _Floats = (0.0, 0.0, 0.0, 0.0)
        other_state = state
        for index in range(first, last, step):
            at = np.uint64(index)
            out[at], state = _filter_sample(out[at] - rest, band, state)
            other_out[at], other_state = _filter_sample(other_out[at] - other_rest, other_band, other_state)
    return out[:count], other_out[:count]


@subroutine
def _filter_sample(x: float, coefficients: _Floats, state: _Floats) -> tuple[float, _Floats]:
    """The output and the next state, in the transposed direct form II, as in scipy's `lfilter`."""
    b0, b1, b2, b3, b4, _, a1, a2, a3, a4 = coefficients
    z1, z2, z3, z4 = state
    y = b0 * x + z1
    return y, (b1 * x + z2 - a1 * y, b2 * x + z3 - a2 * y, b3 * x + z4 - a3 * y, b4 * x - a4 * y)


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
    dead = np.zeros(len(samples), dtype=bool)
    if not (flat.any() or missing.any()):
        return dead
    gap_firsts, gap_lasts = runs(missing)
    gap = gap_lasts - gap_firsts >= _SHORTEST_GAP_SAMPLES
    margin = round(_DEAD_MARGIN_S * FS)
    firsts = np.maximum(np.concatenate([firsts[flat], gap_firsts[gap]]) - margin, 0)
    lasts = np.minimum(np.concatenate([lasts[flat], gap_lasts[gap]]) + margin, len(samples))
    dead[ranges(firsts, lasts - firsts)] = True
    bridged = dead | missing
    if bridged.all():
        samples[:] = 0
    elif bridged.any():
        samples[bridged] = np.interp(np.flatnonzero(bridged), np.flatnonzero(~bridged), samples[~bridged])
    return dead
