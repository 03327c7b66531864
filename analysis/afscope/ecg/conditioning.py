"""Any ECG, brought to 128 Hz and filtered, a piece at a time."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal as dsp

from afscope.core.arrays import Array, ranges, runs
from afscope.core.compiled import compiled
from afscope.core.recording import Signal

FS = 128
_KERNEL_REACH = 5
_KERNEL_PHASES = 64
_CUTOFF_HZ = 52
_FLAT_FROM_S = 1.5
_DEAD_MARGIN_S = 0.1
_SHORTEST_GAP = 8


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
    clean = np.convolve(band_pass(samples, 0.7, 40), _smoothing_kernel(), mode="same")
    return Piece(start_s, dead, clean, band_pass(samples, 6, 24))


def resample(ecg: Signal, start_s: float, end_s: float) -> Array:
    """The samples between two times at 128 Hz, for any source rate."""
    kernel, step = _kernel(ecg.fs), ecg.fs / FS
    reach = kernel.shape[1] // 2
    first, last = math.floor(start_s * ecg.fs) - reach, math.ceil(end_s * ecg.fs) + reach + 2
    source = ecg.read(first, last)
    if first < 0 or last > ecg.length:
        source = np.pad(source, (max(-first, 0), max(last - ecg.length, 0)), mode="edge")
    count = max(int((end_s - start_s) * FS), 32)
    return _interpolate(source, kernel, start_s * ecg.fs - first - reach, step, count)


def band_pass(samples: Array, low_hz: float, high_hz: float) -> Array:
    """A zero-phase Butterworth band-pass at 128 Hz."""
    padding = min(len(samples) - 1, FS)
    filtered = dsp.filtfilt(*_butterworth(low_hz, high_hz), samples, padtype="constant", padlen=padding)
    return np.ascontiguousarray(filtered, dtype=np.float32)


@cache
def _butterworth(low_hz: float, high_hz: float) -> tuple[Array, Array]:
    numerator, denominator = dsp.butter(2, (low_hz, high_hz), "bandpass", fs=FS)
    return numerator, denominator


@cache
def _smoothing_kernel() -> Array:
    return np.asarray(dsp.savgol_coeffs(5, 3), dtype=np.float32)


@cache
def _kernel(fs: float) -> Array:
    reach = math.ceil(_KERNEL_REACH * max(fs / FS, 1))
    offsets = np.arange(-reach, reach + 1) - np.arange(_KERNEL_PHASES)[:, None] / _KERNEL_PHASES
    taper = np.cos(np.pi / 2 * np.clip(offsets / reach, -1, 1)) ** 2
    weights = np.sinc(2 * min(_CUTOFF_HZ / fs, 0.45) * offsets) * taper
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


@compiled
def _interpolate(source: Array, kernel: Array, position: float, step: float, count: int) -> Array:
    phases, taps = kernel.shape
    out = np.empty(count, dtype=np.float32)
    for index in range(count):
        fine = int((position + index * step) * phases + 0.5)
        first = min(fine // phases, len(source) - taps)
        near, weights = source[first : first + taps], kernel[fine % phases]
        # Summing differences keeps a flat line exactly flat, whatever its offset.
        centre, total = near[taps // 2], np.float32(0)
        for tap in range(taps):
            total += (near[tap] - centre) * weights[tap]
        out[index] = centre + total
    return out


def _mend(samples: Array) -> Array:
    """Bridge gaps and flat line in place, so that filters do not ring, and return where they were."""
    missing = ~(np.abs(samples) < 1e12)
    samples[missing] = np.nan
    firsts, lasts = runs(samples[1:] == samples[:-1])
    flat = lasts - firsts >= _FLAT_FROM_S * FS
    gap_firsts, gap_lasts = runs(missing)
    # A lone missing sample is smeared over the kernel's reach, and is not worth losing a beat for.
    gap = gap_lasts - gap_firsts >= 2 * _KERNEL_REACH + _SHORTEST_GAP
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
