"""What a simulated person does in each second of a day, and what the accelerometer makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.simulate.scenario import Day, Spans

ACCELERATION_HZ = 32
# movisens's codes.
LYING, SEDENTARY, CYCLING, RUNNING, WALKING, NOT_WORN = 1, 2, 3, 5, 7, 99
SUPINE, LEFT, PRONE, RIGHT, UPRIGHT = 1, 2, 3, 4, 5
_GRAVITY = {
    SUPINE: (0.1, 0, 1),
    LEFT: (0.05, 1, 0.15),
    PRONE: (0, 0.1, -1),
    RIGHT: (0.05, -1, 0.15),
    UPRIGHT: (1, 0, 0.15),
    NOT_WORN: (0, 0, 1),
}
_BOUNCE_G = {CYCLING: 0.16, RUNNING: 1.15, WALKING: 0.36}
_FALL_IMPACT_G = (2.5, -2.5, 1.0)
_CADENCE_HZ = {CYCLING: 1.3, RUNNING: 2.7, WALKING: 1.8}
_SLIP_CHANCE = {CYCLING: 0.08, RUNNING: 0.18, WALKING: 0.13}
_SLIP_S, _SLIP_STRENGTH = 40, (0.8, 2.8)
_SWAY_G = {LYING: 0.005, SEDENTARY: 0.011, CYCLING: 0.05, RUNNING: 0.12, WALKING: 0.04, NOT_WORN: 0.0007}


@dataclass(frozen=True)
class Behaviour:
    """A value for each second.

    `jolt` is the restlessness around a change, from 0 to about 1. `slip` shakes the electrode on the same scale while
    the accelerometer shows nothing new, and from about 2 it makes the ECG unreadable. `ectopy` marks a bout of
    premature atrial beats.
    """

    activity: Array
    posture: Array
    asleep: Array
    jolt: Array
    af: Array
    slip: Array | float = 0
    ectopy: Array | bool = False


def during(spans: Spans) -> Array:
    """Whether each second of a day is in one of the spans."""
    marked = np.zeros(DAY_S, dtype=bool)
    for start, end in spans:
        marked[start:end] = True
    return marked


def by_code(codes: Array, values: Mapping[int, float]) -> Array:
    """Each code's value, or 0."""
    table = np.zeros(NOT_WORN + 1, dtype=np.float32)
    table[list(values)] = list(values.values())
    return np.asarray(table[codes])


def simulate_behaviour(day: Day, random: np.random.Generator) -> Behaviour:
    """Fill a day's outline with turns in bed, short errands and fidgeting."""
    asleep = ~during(((day.wake, day.bed),))
    turns = np.cumsum(random.gamma(2.5, 700, 200)).astype(int)
    sides = random.choice([SUPINE, LEFT, RIGHT, PRONE], len(turns) + 1, p=[0.36, 0.26, 0.28, 0.1])
    posture = np.where(asleep, sides[np.searchsorted(turns, np.arange(DAY_S))], UPRIGHT)
    activity = np.where(asleep, LYING, SEDENTARY)
    errands = random.integers(day.wake + 300, day.bed - 600, 14)
    activity[during(tuple((start, start + int(random.integers(60, 300))) for start in errands))] = WALKING
    for spans, code in ((day.walks, WALKING), (day.runs, RUNNING), (day.rides, CYCLING)):
        activity[during(spans)] = code
    if day.fall is not None:
        activity[day.fall : day.fall + 200], posture[day.fall : day.fall + 200] = LYING, RIGHT
    activity[during(day.off_body)] = posture[during(day.off_body)] = NOT_WORN
    jolt = np.zeros(DAY_S, dtype=np.float32)
    changes = np.flatnonzero((np.diff(activity) != 0) | (np.diff(posture) != 0))
    for start in (*changes, *random.integers(day.wake, day.bed, 12)):
        strength = random.uniform(0.5, 1.4) * (1 if asleep[start] else 0.9)
        # Most jolts pass within a minute, and some last longer.
        length = random.integers(20, 55) if random.random() < 0.7 else random.integers(60, 130)
        jolt[max(start - 2, 0) : start + length] = strength
    jolt[activity == NOT_WORN] = 0
    slip = _slips(activity, during(day.loose_electrode), random)
    return Behaviour(activity, posture, asleep, uniform_filter1d(jolt, 3), during(day.af), slip, during(day.ectopy))


def _slips(activity: Array, loose: Array, random: np.random.Generator) -> Array:
    """An electrode slips now and then in movement, and all the time while it is loose."""
    slipping = random.random(DAY_S // _SLIP_S) < by_code(activity[::_SLIP_S], _SLIP_CHANCE)
    strengths = slipping * random.uniform(*_SLIP_STRENGTH, len(slipping))
    return np.where(loose, _SLIP_STRENGTH[1], np.repeat(strengths, _SLIP_S))


def simulate_acceleration(behaviour: Behaviour, fall: int | None, random: np.random.Generator) -> Array:
    """Three axes in g: gravity, steps and sway."""
    count = DAY_S * ACCELERATION_HZ
    directions = np.zeros((NOT_WORN + 1, 3), dtype=np.float32)
    for code, direction in _GRAVITY.items():
        directions[code] = np.array(direction) / np.linalg.norm(direction)
    gravity = np.repeat(directions[behaviour.posture], ACCELERATION_HZ, axis=0)
    gravity = uniform_filter1d(gravity, 2 * ACCELERATION_HZ, axis=0)
    sway = np.repeat(by_code(behaviour.activity, _SWAY_G) + 0.07 * behaviour.jolt, ACCELERATION_HZ)
    samples: Array = gravity + sway[:, None] * random.standard_normal((count, 3), dtype=np.float32)
    vertical = samples[:, 0]
    add_steps(vertical, behaviour, by_code(behaviour.activity, _BOUNCE_G), ACCELERATION_HZ)
    if fall is not None:
        samples[fall * ACCELERATION_HZ : fall * ACCELERATION_HZ + 3] += _FALL_IMPACT_G
    return samples


def add_steps(samples: Array, behaviour: Behaviour, sizes: Array, fs: int, first_second: int = 0) -> None:
    """Add the sine of the gait cycle, which the accelerometer shares with the artefact that steps cause.

    Args:
        samples: Whole seconds of a signal. They are changed in place.
        behaviour: The day, whose activity sets the cadence.
        sizes: The sine's amplitude in each second of the day.
        fs: The signal's rate in Hz.
        first_second: The second of the day at which the signal starts.
    """
    cadence_hz = by_code(behaviour.activity, _CADENCE_HZ).astype(float)
    cycle_at_start = (np.cumsum(cadence_hz) - cadence_hz) % 1
    stepping = np.flatnonzero(sizes[first_second : first_second + len(samples) // fs])
    of_day = first_second + stepping[:, None]
    cycles = cycle_at_start[of_day] + cadence_hz[of_day] * np.arange(fs) / fs
    samples[stepping[:, None] * fs + np.arange(fs)] += sizes[of_day] * np.sin((2 * np.pi * cycles).astype(np.float32))
