"""Movement, posture, activity and non-wear from a chest or torso accelerometer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft

from afscope.core.arrays import Array, ranges, runs
from afscope.core.butterworth import butterworth
from afscope.core.compiled import compiled
from afscope.core.grid import WINDOW_S, window_count
from afscope.core.recording import Signal
from afscope.io.recordings.channels import ARM_ACCELEROMETER, LOOSE_ACCELEROMETER

_PIECE_S = 1800
_MARGIN_S = 20
_LOWEST_HZ = 8
_WALKING_FROM_G = 0.07
_RUNNING_FROM_G = 0.55
_RESTLESS_FROM_G = 0.12
_STEADY_GAIT_FROM = 0.35
_LYING_FROM_DEG = 55
_FEWEST_STEPPING_WINDOWS = 3
# Above a turn in bed. A loose sensor that is tilted and moves this much is being handled.
_HANDLED_FROM_G = 0.3
_OFF_BODY_BELOW_G = 0.006
_OFF_BODY_WINDOWS_WITH_ECG = 3
_OFF_BODY_WINDOWS_ALONE = 360
# Van Zaen et al. call a step of 0.01 g between samples at 128 Hz motion. Taken per second, after a low-pass that
# removes sensor noise and the heart's own recoil, the test carries over to other sensors and rates.
_MOTION_G_PER_S = 0.01 * 128
_MOTION_LOW_PASS_HZ = 7


@dataclass(frozen=True)
class Movement:
    """Context for each window, the moving share of each second, and warnings."""

    windows: pd.DataFrame
    motion: Array
    notes: list[str]


def derive_context(acceleration: Signal, duration_s: float, readable: Array | None = None) -> Movement:
    """Context from three axes in g. `readable` marks windows that hold a usable ECG.

    The z axis lies across the chest, unless the signal's name is `LOOSE_ACCELEROMETER`. One on an arm tells only
    movement, walking and running.
    """
    count = window_count(duration_s)
    if acceleration.fs < _LOWEST_HZ or acceleration.duration_s < 2:
        note = f"the accelerometer has under {_LOWEST_HZ} samples a second, or under 2 s, and is left out"
        return Movement(pd.DataFrame(index=range(count)), np.full(1, np.nan), [note])
    end_s = min(duration_s, acceleration.duration_s)
    pieces = [_measure(acceleration, start, min(start + _PIECE_S, end_s)) for start in np.arange(0, end_s, _PIECE_S)]
    measured = pd.concat([rows for rows, _ in pieces], ignore_index=True).reindex(range(count))
    motion = np.concatenate([seconds for _, seconds in pieces])
    gravity, context = measured[["x", "y", "z"]].to_numpy(), measured[["movement_g", "motion_share", "impact_g"]].copy()
    at_rest = float(pd.Series(np.linalg.norm(gravity, axis=1)).median())
    if not 0.8 < at_rest < 1.2:
        note = f"the accelerometer reads {at_rest:.2f} g at rest, not 1 g; posture and activity are left unknown"
        # A wrong baseline leaves movement intact, but a wrong scale does not, and the two cannot be told apart.
        return Movement(pd.DataFrame(index=range(count)), np.full(1, np.nan), [note])
    gravity = gravity / np.maximum(np.linalg.norm(gravity, axis=1, keepdims=True), 1e-9)
    movement, gait = measured["movement_g"].to_numpy(), measured["gait"].to_numpy()
    stepping = (movement >= _WALKING_FROM_G) & (gait >= _STEADY_GAIT_FROM)
    if acceleration.name == ARM_ACCELEROMETER:
        context["activity"] = np.select(
            [stepping & (movement >= _RUNNING_FROM_G), stepping], ["running", "walking"], "unknown"
        )
        # An arm's jolts are no falls or turns of the body.
        return Movement(context.drop(columns="impact_g"), motion, [])
    if acceleration.name == LOOSE_ACCELEROMETER:
        upright, lying = _loose_tilt(gravity, stepping, movement)
        posture = np.where(upright, "upright", "unknown")
    else:
        posture = _postures(gravity, stepping)
        upright, lying = posture == "upright", posture != "upright"
    running = (movement >= _RUNNING_FROM_G) & (upright | stepping)
    activity = np.select(
        [np.isnan(movement), lying, running, stepping, movement >= _RESTLESS_FROM_G, upright],
        ["unknown", "lying", "running", "walking", "other", "sedentary"],
        "unknown",
    )
    off_body = _off_body(movement, readable)
    context["activity"], context["posture"] = (np.where(off_body, "not_worn", words) for words in (activity, posture))
    context["turn_deg"] = _turns(gravity)
    return Movement(context, motion, [])


def _measure(acceleration: Signal, start_s: float, end_s: float) -> tuple[pd.DataFrame, Array]:
    fs = acceleration.fs
    first = max(round((start_s - _MARGIN_S) * fs), 0)
    raw = np.ascontiguousarray(acceleration.read(first, round(end_s * fs) + 1).T)
    lost = ~np.isfinite(raw).all(axis=0)
    if lost.any():
        raw = pd.DataFrame(np.where(lost, np.nan, raw).T).ffill().bfill().fillna(0).to_numpy().T
    # movisens's MovementAcceleration: a band-pass on each axis, then the mean length of the vector.
    changes = raw - raw[:, :1]
    band = butterworth(4, 0.25, min(11, 0.45 * fs), fs)
    low_pass = butterworth(2, 0, min(_MOTION_LOW_PASS_HZ, 0.4 * fs), fs)
    movement = _filtered_lengths(band, changes)
    moving = _filtered_lengths(low_pass, np.diff(changes, prepend=changes[:, :1])) * fs > _MOTION_G_PER_S
    windows, seconds = (
        np.minimum(np.round(np.arange(start_s, end_s - 1e-6, step) * fs).astype(int) - first, raw.shape[1] - 1)
        for step in (WINDOW_S, 1)
    )
    size = np.sqrt(np.einsum("ij,ij->j", raw, raw))
    rows = pd.DataFrame({axis: _means(values, windows) for axis, values in zip("xyz", raw, strict=True)})
    rows["movement_g"], rows["motion_share"] = _means(movement, windows), _means(moving, windows)
    rows["impact_g"] = np.maximum.reduceat(size, windows)
    rows["gait"] = _gait(size, windows, fs, rows["movement_g"].to_numpy() >= _WALKING_FROM_G)
    rows.loc[_means(lost, windows) > 0.5] = np.nan
    return rows, _means(moving, seconds)


@compiled
def _filtered_lengths(sections: Array, axes: Array) -> Array:
    """The vector's length after `sosfilt` on each axis. Filtering the three together keeps the processor busy."""
    state, lengths = np.zeros((len(sections), 3, 2)), np.empty(axes.shape[1])
    for index in range(len(lengths)):
        square = 0.0
        for axis in range(3):
            x = np.float64(axes[axis, index])
            for part in range(len(sections)):
                y = sections[part, 0] * x + state[part, axis, 0]
                state[part, axis, 0] = sections[part, 1] * x - sections[part, 4] * y + state[part, axis, 1]
                state[part, axis, 1] = sections[part, 2] * x - sections[part, 5] * y
                x = y
            square += x * x
        lengths[index] = np.sqrt(square)
    return lengths


def _means(values: Array, firsts: Array) -> Array:
    return np.asarray(np.add.reduceat(values, firsts, dtype=float) / np.maximum(np.diff(firsts, append=len(values)), 1))


def _gait(size: Array, firsts: Array, fs: float, moving: Array) -> Array:
    """The highest autocorrelation at the lag of a step or a stride."""
    width, gait = round(WINDOW_S * fs), np.zeros(len(firsts))
    if moving.any():
        frames = size[np.minimum(firsts[moving, None] + np.arange(width), len(size) - 1)]
        spectrum = np.abs(fft.rfft(frames - frames.mean(axis=1, keepdims=True), 2 * width)) ** 2
        echo = fft.irfft(spectrum)
        gait[moving] = echo[:, round(0.3 * fs) : round(1.6 * fs)].max(axis=1) / np.maximum(echo[:, 0], 1e-12)
    return gait


def _postures(gravity: Array, stepping: Array) -> Array:
    """Up is where gravity points while walking; without a walk, it is the x axis, as on movisens sensors."""
    up = np.array([1.0, 0.0, 0.0])
    if stepping.sum() >= _FEWEST_STEPPING_WINDOWS:
        walking = np.median(gravity[stepping], axis=0)
        up = (
            np.eye(3)[np.argmax(np.abs(walking))] if np.abs(walking).max() > 0.85 else walking / np.linalg.norm(walking)
        )
    upright = np.abs(gravity @ up) > np.cos(np.radians(_LYING_FROM_DEG))
    if abs(up[2]) > 0.85:
        return np.where(upright, "upright", "unknown")
    forward, sideways = gravity[:, 2], np.abs(gravity @ np.cross(up, [0, 0, 1]))
    return np.select(
        [np.isnan(forward), upright | stepping, sideways > np.abs(forward), forward > 0],
        ["unknown", "upright", "side", "supine"],
        "prone",
    )


def _loose_tilt(gravity: Array, stepping: Array, movement: Array) -> tuple[Array, Array]:
    """Which windows are upright, and which lying. Only a walk shows which way is up, and nothing shows the front."""
    if stepping.sum() < _FEWEST_STEPPING_WINDOWS:
        return stepping, np.zeros(len(stepping), dtype=bool)
    # The main axis, and not the median, since the sensor may be put back upside down.
    _, axes = np.linalg.eigh(gravity[stepping].T @ gravity[stepping])
    upright = stepping | (np.abs(gravity @ axes[:, -1]) > np.cos(np.radians(_LYING_FROM_DEG)))
    return upright, ~upright & (movement < _HANDLED_FROM_G)


def _turns(gravity: Array) -> Array:
    before = np.vstack([gravity[:1], gravity[:-1]])
    return np.asarray(np.degrees(np.arccos(np.clip((gravity * before).sum(axis=1), -1, 1))))


def _off_body(movement: Array, readable: Array | None) -> Array:
    """Stillness with no ECG. Without an ECG to ask, only an hour of it, since sleepers lie still too."""
    still = movement < _OFF_BODY_BELOW_G
    firsts, lasts = runs(still if readable is None else still & ~readable)
    long = lasts - firsts >= (_OFF_BODY_WINDOWS_ALONE if readable is None else _OFF_BODY_WINDOWS_WITH_ECG)
    if readable is not None:
        long |= (firsts == 0) | (lasts == len(movement))
    off_body = np.zeros(len(movement), dtype=bool)
    off_body[ranges(firsts[long], (lasts - firsts)[long])] = True
    return off_body
