"""Posture, activity and non-wear from a chest or torso accelerometer.

It cannot tell the left side from the right, and recognises neither cycling nor sleep.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.context.movement import WALKING_FROM_G, measure_movement
from afscope.core.arrays import Array, ranges, runs
from afscope.core.grid import window_count
from afscope.core.recording import Signal
from afscope.io.recordings.channels import ARM_ACCELEROMETER, LOOSE_ACCELEROMETER

_LOWEST_HZ = 8
_SHORTEST_S = 2
_LOWEST_AT_REST_G, _HIGHEST_AT_REST_G = 0.8, 1.2
_RUNNING_FROM_G = 0.55
_RESTLESS_FROM_G = 0.12
_STEADY_GAIT_FROM = 0.35
_LYING_FROM_DEG = 55
_THROUGH_THE_CHEST = np.array([0.0, 0.0, 1.0])
# The cosine of about 30 degrees.
_ALONG_AN_AXIS_FROM = 0.85
_FEWEST_STEPPING_WINDOWS = 3
# Above a turn in bed. A loose sensor that is tilted and moves this much is being handled.
_HANDLED_FROM_G = 0.3
_OFF_BODY_BELOW_G = 0.006
_OFF_BODY_WINDOWS_WITH_ECG = 3
_OFF_BODY_WINDOWS_ALONE = 360


@dataclass(frozen=True)
class Movement:
    """Context for each window, the moving share of each second, and warnings."""

    windows: pd.DataFrame
    motion: Array
    notes: list[str]


def derive_context(acceleration: Signal, duration_s: float, readable: Array | None = None) -> Movement:
    """What an accelerometer tells of each window.

    Args:
        acceleration: Three axes in g. The z axis lies across the chest, unless the signal's name is
            `LOOSE_ACCELEROMETER`. An `ARM_ACCELEROMETER` tells only movement, walking and running.
        duration_s: The recording's length.
        readable: Which windows hold a usable ECG, or None if there is no ECG.
    """
    if acceleration.fs < _LOWEST_HZ or acceleration.duration_s < _SHORTEST_S:
        note = f"the accelerometer has under {_LOWEST_HZ} samples a second, or under {_SHORTEST_S} s, and is left out"
        return _no_context(duration_s, note)
    measured, motion = measure_movement(acceleration, duration_s)
    gravity = np.column_stack([measured[axis] for axis in "xyz"])
    gravity_g = np.linalg.norm(gravity, axis=1)
    at_rest_g = float(pd.Series(gravity_g).median())
    if not _LOWEST_AT_REST_G < at_rest_g < _HIGHEST_AT_REST_G:
        # A wrong baseline leaves movement intact, but a wrong scale does not, and the two cannot be told apart.
        note = f"the accelerometer reads {at_rest_g:.2f} g at rest, not 1 g; posture and activity are left unknown"
        return _no_context(duration_s, note)
    gravity /= np.maximum(gravity_g, 1e-9)[:, None]

    movement = measured["movement_g"]
    stepping = (movement >= WALKING_FROM_G) & (measured["gait"] >= _STEADY_GAIT_FROM)
    context = {"movement_g": movement, "motion_share": measured["motion_share"]}
    if acceleration.name == ARM_ACCELEROMETER:
        # An arm's jolts are no falls or turns of the body.
        running = stepping & (movement >= _RUNNING_FROM_G)
        context["activity"] = np.select([running, stepping], ["running", "walking"], "unknown")
        return Movement(pd.DataFrame(context), motion, [])
    if acceleration.name == LOOSE_ACCELEROMETER:
        upright, lying = _loose_tilt(gravity, stepping, movement)
        posture = np.where(upright, "upright", "unknown")
    else:
        posture = _postures(gravity, stepping)
        upright, lying = posture == "upright", posture != "upright"
    off_body = _off_body(movement, readable)
    context["impact_g"] = measured["impact_g"]
    context["activity"] = np.where(off_body, "not_worn", _activities(movement, stepping, upright, lying))
    context["posture"] = np.where(off_body, "not_worn", posture)
    context["turn_deg"] = _turns(gravity)
    return Movement(pd.DataFrame(context), motion, [])


def _no_context(duration_s: float, note: str) -> Movement:
    return Movement(pd.DataFrame(index=range(window_count(duration_s))), np.full(1, np.nan), [note])


def _activities(movement: Array, stepping: Array, upright: Array, lying: Array) -> Array:
    """For each window, the first activity that fits."""
    fits = {
        "unknown": np.isnan(movement),
        "lying": lying,
        "running": (movement >= _RUNNING_FROM_G) & (upright | stepping),
        "walking": stepping,
        "other": movement >= _RESTLESS_FROM_G,
        "sedentary": upright,
    }
    return np.select(list(fits.values()), list(fits), "unknown")


def _up(gravity: Array, stepping: Array) -> Array:
    """Where gravity points while walking; without a walk, the x axis, as on movisens sensors."""
    if stepping.sum() < _FEWEST_STEPPING_WINDOWS:
        return np.array([1.0, 0.0, 0.0])
    walking = np.median(gravity[stepping], axis=0)
    if np.abs(walking).max() > _ALONG_AN_AXIS_FROM:
        return np.asarray(np.eye(3)[np.argmax(np.abs(walking))])
    return np.asarray(walking / np.linalg.norm(walking))


def _is_upright(gravity: Array, up: Array) -> Array:
    return np.asarray(np.abs(gravity @ up) > np.cos(np.radians(_LYING_FROM_DEG)))


def _postures(gravity: Array, stepping: Array) -> Array:
    up = _up(gravity, stepping)
    upright = _is_upright(gravity, up)
    if abs(up @ _THROUGH_THE_CHEST) > _ALONG_AN_AXIS_FROM:
        # The sensor is not worn as expected, so nothing shows the front.
        return np.where(upright, "upright", "unknown")
    forward, sideways = gravity @ _THROUGH_THE_CHEST, gravity @ np.cross(up, _THROUGH_THE_CHEST)
    fits = {
        "unknown": np.isnan(forward),
        "upright": upright | stepping,
        "side": np.abs(sideways) > np.abs(forward),
        "supine": forward > 0,
    }
    return np.select(list(fits.values()), list(fits), "prone")


def _loose_tilt(gravity: Array, stepping: Array, movement: Array) -> tuple[Array, Array]:
    """Which windows are upright, and which lying. Only a walk shows which way is up, and nothing shows the front."""
    if stepping.sum() < _FEWEST_STEPPING_WINDOWS:
        return stepping, np.zeros(len(stepping), dtype=bool)
    # The main axis, and not the median, since the sensor may be put back upside down.
    _, axes = np.linalg.eigh(gravity[stepping].T @ gravity[stepping])
    upright = stepping | _is_upright(gravity, axes[:, -1])
    return upright, ~upright & (movement < _HANDLED_FROM_G)


def _turns(gravity: Array) -> Array:
    """The degrees between each window's direction of gravity and that of the window before."""
    before = np.vstack([gravity[:1], gravity[:-1]])
    return np.asarray(np.degrees(np.arccos(np.clip((gravity * before).sum(axis=1), -1, 1))))


def _off_body(movement: Array, readable: Array | None) -> Array:
    """Stillness with no ECG. Without an ECG to ask, only an hour of it, since sleepers lie still too."""
    still = movement < _OFF_BODY_BELOW_G
    if readable is None:
        firsts, lasts = runs(still)
        long = lasts - firsts >= _OFF_BODY_WINDOWS_ALONE
    else:
        firsts, lasts = runs(still & ~readable)
        at_an_end = (firsts == 0) | (lasts == len(movement))
        long = (lasts - firsts >= _OFF_BODY_WINDOWS_WITH_ECG) | at_an_end
    off_body = np.zeros(len(movement), dtype=bool)
    off_body[ranges(firsts[long], (lasts - firsts)[long])] = True
    return off_body
