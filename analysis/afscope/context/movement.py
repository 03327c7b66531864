"""What an accelerometer measures in each window: gravity, movement, impacts and the rhythm of steps."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from afscope.core.arrays import Array
from afscope.core.butterworth import butterworth
from afscope.core.compiled import compiled
from afscope.core.grid import WINDOW_S, window_count
from afscope.core.recording import Signal
from afscope.core.tolerances import ROUNDING_S

WALKING_FROM_G = 0.07
_MEASURES = ("x", "y", "z", "movement_g", "motion_share", "impact_g", "gait")
_PIECE_S = 1800
# Read before each piece, for the filters to settle.
_MARGIN_S = 20
_MOVEMENT_FROM_HZ, _MOVEMENT_TO_HZ = 0.25, 11
# Van Zaen et al. call a step of 0.01 g between samples at 128 Hz motion. Taken per second, after a low-pass that
# removes sensor noise and the heart's own recoil, the test carries over to other sensors and rates.
_MOTION_G_PER_S = 0.01 * 128
_MOTION_LOW_PASS_HZ = 7
_QUICKEST_STEP_S, _SLOWEST_STRIDE_S = 0.3, 1.6
_MOST_LOST_SHARE = 0.5


def measure_movement(acceleration: Signal, duration_s: float) -> tuple[dict[str, Array], Array]:
    """Measure three axes in g, half an hour at a time.

    Returns:
        For each window of the recording: the means `x`, `y` and `z`, `movement_g`, `motion_share`, `impact_g` and
        `gait`, which are NaN where most samples are missing. And the moving share of each second.
    """
    end_s = min(duration_s, acceleration.duration_s)
    measured = {name: np.full(window_count(duration_s), np.nan) for name in _MEASURES}
    motion = []
    for start_s in np.arange(0, end_s, _PIECE_S):
        of_windows, of_seconds = _measure(acceleration, start_s, min(start_s + _PIECE_S, end_s))
        first = round(start_s / WINDOW_S)
        for name, values in of_windows.items():
            measured[name][first : first + len(values)] = values
        motion.append(of_seconds)
    # The largest of some float32 samples is one of them.
    measured["impact_g"] = measured["impact_g"].astype(np.float32)
    return measured, np.concatenate(motion)


def _measure(acceleration: Signal, start_s: float, end_s: float) -> tuple[dict[str, Array], Array]:
    fs = acceleration.fs
    first = max(round((start_s - _MARGIN_S) * fs), 0)
    axes, lost = _read_axes(acceleration, first, round(end_s * fs) + 1)

    def first_samples(step_s: float) -> Array:
        samples = np.round(np.arange(start_s, end_s - ROUNDING_S, step_s) * fs).astype(int) - first
        return np.asarray(np.minimum(samples, len(lost) - 1))

    # Starting from zero starts the filters at rest.
    from_first = axes - axes[:, :1]
    # movisens's MovementAcceleration: a band-pass on each axis, then the mean length of the vector.
    band_pass = butterworth(4, _MOVEMENT_FROM_HZ, min(_MOVEMENT_TO_HZ, 0.45 * fs), fs)
    movement_g = _filtered_lengths(band_pass, from_first)
    low_pass = butterworth(2, 0, min(_MOTION_LOW_PASS_HZ, 0.4 * fs), fs)
    moving = _filtered_lengths(low_pass, np.diff(from_first, prepend=from_first[:, :1])) * fs > _MOTION_G_PER_S
    size_g = np.sqrt(np.einsum("ij,ij->j", axes, axes))

    windows = first_samples(WINDOW_S)
    measured = {name: _means(values, windows) for name, values in zip("xyz", axes, strict=True)}
    measured["movement_g"] = _means(movement_g, windows)
    measured["motion_share"] = _means(moving, windows)
    measured["impact_g"] = np.maximum.reduceat(size_g, windows)
    measured["gait"] = _gait(size_g, windows, fs, measured["movement_g"] >= WALKING_FROM_G)
    if lost.any():
        mostly_lost = _means(lost, windows) > _MOST_LOST_SHARE
        for values in measured.values():
            values[mostly_lost] = np.nan
    return measured, _means(moving, first_samples(1))


def _read_axes(acceleration: Signal, first: int, last: int) -> tuple[Array, Array]:
    """A row for each axis, in which a lost sample repeats the one before. And which samples were lost."""
    axes = np.ascontiguousarray(acceleration.read(first, last).T)
    lost = ~np.isfinite(axes).all(axis=0)
    if lost.any():
        samples = pd.DataFrame(np.where(lost, np.nan, axes).T)
        axes = np.ascontiguousarray(samples.ffill().bfill().fillna(0).to_numpy().T)
    return axes, lost


def _filtered_lengths(sections: Array, axes: Array) -> Array:
    """The vector's length after scipy's `sosfilt` on each of three axes."""
    # Tuples tell the compiler the number of sections, so that it can unroll their loop.
    return _filter_and_measure(tuple(map(tuple, sections.tolist())), axes)


@compiled
def _filter_and_measure(sections: tuple[tuple[float, ...], ...], axes: Array) -> Array:
    """Each output waits for the one before, so filtering the three axes together keeps the processor busy."""
    z1, z2 = np.zeros((len(sections), 3)), np.zeros((len(sections), 3))
    lengths = np.empty(axes.shape[1])
    for index in range(len(lengths)):
        square = 0.0
        for axis in range(3):
            x = np.float64(axes[axis, index])
            for part in range(len(sections)):
                # The transposed direct form II.
                b0, b1, b2, _, a1, a2 = sections[part]
                y = b0 * x + z1[part, axis]
                z1[part, axis] = b1 * x - a1 * y + z2[part, axis]
                z2[part, axis] = b2 * x - a2 * y
                x = y
            square += x * x
        lengths[index] = np.sqrt(square)
    return lengths


def _means(values: Array, firsts: Array) -> Array:
    """The mean from each of `firsts` to the next, or to the end."""
    counts = np.diff(firsts, append=len(values))
    return np.asarray(np.add.reduceat(values, firsts, dtype=float) / np.maximum(counts, 1))


def _gait(size_g: Array, firsts: Array, fs: float, moving: Array) -> Array:
    """The highest autocorrelation at the lag of a step or a stride, in each `moving` window. Others get 0."""
    width, gait = round(WINDOW_S * fs), np.zeros(len(firsts))
    if moving.any():
        frames = sliding_window_view(np.append(size_g, size_g[-1:].repeat(width)), width)[firsts[moving]]
        # The autocorrelation is the inverse transform of the power. Padding to twice the width keeps it from wrapping.
        power = np.abs(fft.rfft(frames - frames.mean(axis=1, keepdims=True), 2 * width)) ** 2
        by_lag = fft.irfft(power)
        highest = by_lag[:, round(_QUICKEST_STEP_S * fs) : round(_SLOWEST_STRIDE_S * fs)].max(axis=1)
        gait[moving] = highest / np.maximum(by_lag[:, 0], 1e-12)
    return gait
