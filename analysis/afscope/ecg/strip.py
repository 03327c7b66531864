"""A few seconds of ECG for the eye."""

from dataclasses import dataclass

import numpy as np

from afscope.core.arrays import Array
from afscope.core.butterworth import butterworth
from afscope.core.recording import Signal

_MARGIN_S = 3
_SHOWN_HZ = 250


@dataclass(frozen=True)
class Strip:
    """Samples with their times, and the beats among them. Uncalibrated ECG is divided by `scale`, to about 1 mV."""

    start_s: float
    end_s: float
    times_s: Array
    millivolts: Array
    beats_s: Array
    calibrated: bool
    scale: float = 1


def cut_strip(ecg: Signal, beats_s: Array, start_s: float, end_s: float, scale: float | None = None) -> Strip:
    """The ECG between two times, filtered like a monitor's (0.5 to 45 Hz). Gaps stay gaps.

    With another strip's `scale`, the two can be laid over each other.
    """
    first = max(int((start_s - _MARGIN_S) * ecg.fs), 0)
    samples = ecg.read(first, int((end_s + _MARGIN_S) * ecg.fs)).astype(float)
    times, known = (first + np.arange(len(samples))) / ecg.fs, np.isfinite(samples)
    if known.sum() > 30:
        band = butterworth(2, 0.5, min(45, 0.45 * ecg.fs), ecg.fs)
        bridged = np.interp(times, times[known], samples[known])
        samples = _filter_both_ways(band, bridged)
        if not ecg.unit:
            scale = scale or float(np.quantile(np.abs(samples), 0.995)) or 1
            samples /= scale
    keep = np.flatnonzero((times >= start_s) & (times <= end_s))[:: max(int(ecg.fs // _SHOWN_HZ), 1)]
    beats = beats_s[(beats_s >= start_s) & (beats_s <= end_s)]
    return Strip(start_s, end_s, times[keep], np.where(known, samples, np.nan)[keep], beats, bool(ecg.unit), scale or 1)


def _filter_both_ways(sections: Array, samples: Array) -> Array:
    """As scipy's `sosfiltfilt` with mirrored ends. `scipy.signal` would hold the first strip up by a second."""
    mirrored = np.concatenate([samples, samples[-2:0:-1]])
    # For each frequency: 1, 1/z and 1/z^2, and then each section's response.
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), np.fft.rfftfreq(len(mirrored))))
    responses = (sections[:, :3] @ delays) / (sections[:, 3:] @ delays)
    # Forwards and then backwards, the phases cancel and the gain is squared.
    gain = np.abs(responses.prod(axis=0)) ** 2
    return np.fft.irfft(np.fft.rfft(mirrored) * gain, len(mirrored))[: len(samples)]
