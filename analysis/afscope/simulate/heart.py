"""A simulated heart and electrode: rhythm, waves, and the artefacts that follow movement."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.simulate.behaviour import CYCLING, NOT_WORN, RUNNING, WALKING, Behaviour, add_steps, by_code
from afscope.simulate.scenario import Scenario

ECG_HZ = 256
SINUS, ATRIAL, VENTRICULAR, FIBRILLATING = range(4)
# How much likelier a premature atrial beat is after another.
_RUNS = 0.6
# The chance of one in a bout of ectopy.
_BOUT_SHARE = 0.22
# No beat comes sooner after another, and in AF the AV node lets none through sooner.
_SHORTEST_COUPLING_S, _AV_REFRACTORY_S = 0.34, 0.26
# A ventricular beat comes at this share of the interval. The sinus node keeps time, so the pause makes up for it.
_VENTRICULAR_COUPLING, _COMPENSATORY_PAUSE = 0.62, 1.38
# An atrial beat resets the sinus node, so its pause is shorter.
_ATRIAL_COUPLING, _ATRIAL_PAUSE = 0.76, 1.1
_BREATH_RADIANS_A_S = 1.6
_SINUS_JITTER = 0.012
_FIBRILLATION_MV, _FIBRILLATION_BAND_HZ = 0.035, (5, 8)
_MOTION_BAND_HZ = (0.8, 9)
_BREATHING_HZ = 4
_SLEEP_CYCLE_S = 5400
_EFFORT_BPM = {WALKING: 28, CYCLING: 55, RUNNING: 88}
_STEP_ARTEFACT = {WALKING: 0.07, CYCLING: 0.06, RUNNING: 0.2}
# Each wave is a bell: its time from the R peak and its width in seconds, and its height in mV.
_NARROW_QRS = ((-0.028, 0.008, -0.1), (0, 0.0105, 1.15), (0.027, 0.01, -0.3))
_WIDE_QRS = ((-0.01, 0.022, -1.3), (0.05, 0.025, 0.35), (0.27, 0.06, 0.5))


@dataclass(frozen=True)
class Beats:
    """Time and kind of each beat."""

    times_s: Array
    kinds: Array


def simulate_beats(scenario: Scenario, behaviour: Behaviour, stress: int, random: np.random.Generator) -> Beats:
    """Sinus rhythm that follows the clock, effort and breathing, with premature beats and AF.

    Movement raises the rate and does nothing else to the heart: what makes it look irregular happens at the electrode.
    """
    rates, af = _heart_rate(scenario, behaviour, stress, random).tolist(), behaviour.af.tolist()
    in_bout = np.broadcast_to(behaviour.ectopy, len(rates))
    atrial_shares = np.where(in_bout, _BOUT_SHARE, scenario.premature_atrial_share).tolist()
    most_beats = len(rates) * 4
    draws = zip(random.random(most_beats).tolist(), random.standard_normal(most_beats).tolist(), strict=True)
    swings = _uneven_breathing(scenario, behaviour, random)
    times, kinds = [0.4], [SINUS]
    for chance, jitter in draws:
        now_s, last_kind = times[-1], kinds[-1]
        second = int(now_s)
        interval = 60 / rates[second]
        even_breathing = 0.028 * interval * math.sin(_BREATH_RADIANS_A_S * now_s)
        interval *= 1 + even_breathing + _SINUS_JITTER * jitter
        interval *= 1 + swings[int(now_s * _BREATHING_HZ)]
        kind, atrial_share = SINUS, atrial_shares[second]
        if af[second]:
            # The wait beyond the refractory period is log-normal, and the rate about a third faster.
            usual_wait_s = max(0.74 * interval - _AV_REFRACTORY_S, 0.12)
            kind, interval = FIBRILLATING, _AV_REFRACTORY_S + usual_wait_s * math.exp(0.38 * jitter - 0.07)
        if last_kind == ATRIAL:
            atrial_share *= 1 + _RUNS
        # One draw decides both kinds of premature beat, from its two ends.
        if last_kind == VENTRICULAR:
            interval *= _COMPENSATORY_PAUSE
        elif chance < scenario.premature_ventricular_share:
            kind, interval = VENTRICULAR, max(_VENTRICULAR_COUPLING * interval, _SHORTEST_COUPLING_S)
        elif chance > 1 - atrial_share and not af[second]:
            kind, interval = ATRIAL, max((_ATRIAL_COUPLING + 0.14 * jitter) * interval, _SHORTEST_COUPLING_S)
        elif last_kind == ATRIAL:
            interval *= _ATRIAL_PAUSE
        if now_s + interval >= len(rates) - 0.5:
            break
        times.append(now_s + interval)
        kinds.append(kind)
    return Beats(np.array(times), np.array(kinds))


def simulate_ecg(
    scenario: Scenario, behaviour: Behaviour, beats: Beats, seconds: slice, random: np.random.Generator
) -> Array:
    """The ECG in mV over some `seconds` of the day: the waves of `beats`, and the artefacts that `behaviour` causes."""
    count = (seconds.stop - seconds.start) * ECG_HZ
    near = (beats.times_s > seconds.start - 1) & (beats.times_s < seconds.stop + 1)
    intervals = np.diff(beats.times_s, prepend=-0.5)[near]
    samples = _waves(count, beats.times_s[near] - seconds.start, beats.kinds[near], intervals, scenario.p_wave_mv)

    def each(per_second: Array) -> Array:
        return np.repeat(per_second[seconds].astype(np.float32), ECG_HZ)

    def white_noise() -> Array:
        return np.asarray(random.standard_normal(count, dtype=np.float32))

    # It is drawn even where there is no AF, so that moving an episode leaves the rest of the day's noise as it is.
    fibrillation = white_noise()
    if behaviour.af[seconds].any():
        samples += each(behaviour.af) * _FIBRILLATION_MV * _coloured(fibrillation, _FIBRILLATION_BAND_HZ)
    step_sizes = by_code(behaviour.activity, _STEP_ARTEFACT)
    shaking = np.maximum(behaviour.jolt, behaviour.slip)
    shaken, stepping = each(shaking), each(step_sizes)
    artefact = (0.11 * shaken**2 + 0.6 * stepping) * _coloured(white_noise(), _MOTION_BAND_HZ)
    add_steps(artefact, behaviour, step_sizes, ECG_HZ, seconds.start)
    artefact += _knocks(count, shaking[seconds], scenario.knock_rebound, random)
    muscle = 0.008 + 0.006 * each(~behaviour.asleep) + 0.02 * shaken + 0.2 * stepping
    samples += scenario.artefact_mv * artefact + muscle * white_noise()
    return np.asarray(samples * each(behaviour.activity != NOT_WORN))


def _heart_rate(scenario: Scenario, behaviour: Behaviour, stress: int, random: np.random.Generator) -> Array:
    """The sinus rate in each second. It follows effort in about 30 s, and a startle in about 5 s."""
    circadian = 4 * np.sin(2 * np.pi * (np.arange(len(behaviour.af)) / DAY_S - 10 / 24))
    awake = np.where(behaviour.asleep, -4, 5 + 2 * stress)
    effort = scipy.signal.lfilter([1 / 30], [1, -29 / 30], by_code(behaviour.activity, _EFFORT_BPM) + awake)
    startle = scipy.signal.lfilter([1 / 5], [1, -4 / 5], 14 * behaviour.jolt)
    wander = scipy.signal.lfilter([0.4], [1, -0.985], random.standard_normal(len(circadian)))
    return np.asarray(scenario.resting_bpm + circadian + effort + startle + wander)


def _uneven_breathing(scenario: Scenario, behaviour: Behaviour, random: np.random.Generator) -> list[float]:
    """The swing of the sinus interval, four times a second. Its depth comes and goes through the night."""
    count = len(behaviour.af) * _BREATHING_HZ
    if not scenario.sinus_arrhythmia:
        return [0.0] * count
    band = scipy.signal.butter(2, (0.14, 0.3), "bandpass", fs=_BREATHING_HZ)
    breaths = scipy.signal.lfilter(*band, random.standard_normal(count))
    sleep_cycle = 0.65 + 0.35 * np.sin(2 * np.pi * np.arange(len(behaviour.af)) / _SLEEP_CYCLE_S)
    depth = scenario.sinus_arrhythmia * np.where(behaviour.asleep, sleep_cycle, 0.1)
    swings: list[float] = (np.repeat(depth, _BREATHING_HZ) * np.clip(breaths / breaths.std(), -2, 2.5)).tolist()
    return swings


def _add_bells(samples: Array, centres_s: Array, width_s: float, heights: Array | float) -> None:
    reach = math.ceil(3.5 * width_s * ECG_HZ)
    index = np.round(centres_s * ECG_HZ).astype(int)[:, None] + np.arange(-reach, reach + 1)
    bells = np.exp(-0.5 * ((index / ECG_HZ - centres_s[:, None]) / width_s) ** 2) * np.reshape(heights, (-1, 1))
    inside = (index >= 0) & (index < len(samples))
    np.add.at(samples, index[inside], bells[inside].astype(np.float32))


def _waves(count: int, times: Array, kinds: Array, intervals: Array, p_wave_mv: float) -> Array:
    samples, narrow = np.zeros(count, dtype=np.float32), kinds != VENTRICULAR
    breathing = 1 + 0.06 * np.sin(_BREATH_RADIANS_A_S * times)
    for shape, chosen in ((_NARROW_QRS, narrow), (_WIDE_QRS, ~narrow)):
        for offset, width, height in shape:
            _add_bells(samples, times[chosen] + offset, width, height * breathing[chosen])
    t_peaks = times[narrow] + 0.27 * np.sqrt(np.clip(intervals[narrow], 0.35, 1.2))
    _add_bells(samples, t_peaks, 0.038, 0.2)
    _add_bells(samples, t_peaks - 0.05, 0.05, 0.09)
    _add_bells(samples, times[kinds == SINUS] - 0.15, 0.022, p_wave_mv)
    # Premature beats come from several foci, so their P waves differ.
    ectopic = times[kinds == ATRIAL]
    _add_bells(samples, ectopic - 0.125, 0.018, 0.5 * p_wave_mv * np.sin(1e3 * ectopic))
    return samples


@cache
def _band_pass(band_hz: tuple[float, float]) -> tuple[Array, Array]:
    numerator, denominator = scipy.signal.butter(2, band_hz, "bandpass", fs=ECG_HZ)
    return numerator, denominator


def _coloured(white: Array, band_hz: tuple[float, float]) -> Array:
    """White noise filtered to a band, at unit deviation."""
    noise = scipy.signal.lfilter(*_band_pass(band_hz), white)
    return np.asarray(noise / noise.std(), dtype=np.float32)


def _knocks(count: int, shaking: Array, rebound: float, random: np.random.Generator) -> Array:
    """Sharp deflections as the electrode shifts on the skin, which can pass for beats."""
    seconds = np.repeat(np.arange(len(shaking)), random.poisson(0.9 * np.maximum(shaking, 0) ** 3))
    times, samples = seconds + random.random(len(seconds)), np.zeros(count, dtype=np.float32)
    heights = random.lognormal(0, 0.3, len(times)) * random.choice([1, -1], len(times), p=[0.8, 0.2])
    _add_bells(samples, times, 0.012, heights)
    # No two knocks rebound alike.
    for width_s in (0.015, 0.03):
        rebounds = random.normal(0, rebound, len(times)) * heights
        _add_bells(samples, times + random.uniform(-0.07, 0.1, len(times)), width_s, rebounds)
    return samples
