"""An ECG taken apart: the person's usual beat, the beats with a shape of their own, and what does not repeat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from afscope.core.arrays import Array
from afscope.explain.edits.rhythm import FALSE, ORDINARY, PREMATURE

# All times are seconds from a beat.
_QRS_S = (-0.07, 0.08)
_BEFORE_S, _AFTER_S, _TAPER_S = 0.32, 0.6, 0.04
_OWN_SHAPE_S = (-0.14, 0.5)
_P_WAVE_ENDS_S = -0.06
# No more of a cycle than this lies before its QRS and after the last T wave.
_BEFORE_SHARE = 0.38
_TEMPLATE_BEATS = 60
_FEWEST_USUAL_BEATS = 4
# Correlations of the QRS.
_USUAL_FROM, _REPEATS_FROM = 0.8, 0.9
_EARLY_BELOW = 0.88
_STEP_FROM_SHARE = 0.6
# Above this rate the T wave covers the place of the P wave.
_P_WAVE_SEEN_FROM_RR_S = 0.5
# Of the QRS height.
_P_WAVE_FROM_HEIGHT = 0.025
_NOISY_FROM_HEIGHT = 0.15


class Wave(NamedTuple):
    """A piece of ECG that falls to zero at both ends, at times counted from its beat."""

    times_s: Array
    values: Array

    def add_to(self, samples: Array, fs: float, beat_s: float, gain: float = 1.0) -> None:
        """Add it to some `samples` for a beat at `beat_s`, which may lie between two of them."""
        rows, values = self._at(len(samples), fs, beat_s)
        samples[rows] += gain * values

    def share_in(self, samples: Array, fs: float, beat_s: float) -> float:
        """How many times itself best fits some `samples` at a beat, beside a sloping baseline."""
        rows, values = self._at(len(samples), fs, beat_s)
        if len(values) < len(self.values) - 2:
            return 0.0
        bend = _without_slope(values[None])[0]
        return float(samples[rows] @ bend / (values @ bend))

    def _at(self, count: int, fs: float, beat_s: float) -> tuple[slice, Array]:
        """Which of `count` samples it covers for a beat at `beat_s`, and its values there."""
        first = min(max(int((beat_s + self.times_s[0]) * fs) + 1, 0), count)
        last = min(max(int((beat_s + self.times_s[-1]) * fs) + 1, first), count)
        return slice(first, last), np.interp(np.arange(first, last) / fs - beat_s, self.times_s, self.values)


@dataclass(frozen=True)
class BeatModel:
    """Some ECG as a sum: each beat's wave at its time, and the `remainder`.

    Attributes:
        usual: The person's usual beat, from its P wave to the end of its T wave.
        height: That of its QRS.
        p_wave: Its P wave alone, or None where it shows none.
        waves: Each beat as it was recorded: `usual`, a wave of its own, or None for a false beat.
        clean_waves: The same without noise.
        like_usual: Whether each beat's QRS has the usual shape.
        roles: What each beat is, as in a `Rhythm`.
        after_lost: As in a `Rhythm`.
        remainder: The samples that are left, with the baseline.
    """

    usual: Wave
    height: float
    p_wave: Wave | None
    waves: list[Wave | None]
    clean_waves: list[Wave | None]
    like_usual: Array
    roles: Array
    after_lost: Array
    remainder: Array


def take_apart(samples: Array, fs: float, beats_s: Array, marked: Array, centre_s: float) -> BeatModel | None:
    """Model some ECG without gaps, or give None where too few beats are alike.

    Args:
        samples: The ECG.
        fs: Its rate in Hz.
        beats_s: Its beats.
        marked: What the analysis or the reference took each for, as the roles of a `Rhythm`.
        centre_s: The usual beat is made of those nearest to this moment.
    """
    level = samples - smoothed(samples, fs, 0.35)
    complexes = _unit_rows(_cuts(smoothed(level, fs, 0.005), fs, beats_s, _times(*_QRS_S, fs)))
    alike = complexes @ complexes.T
    candidates = np.flatnonzero(marked == ORDINARY)
    if len(candidates) < _FEWEST_USUAL_BEATS:
        return None
    nearest = candidates[np.abs(beats_s[candidates] - centre_s).argsort()[:_TEMPLATE_BEATS]]
    typical = nearest[(alike[np.ix_(nearest, nearest)] > _USUAL_FROM).sum(axis=1).argmax()]
    members = nearest[alike[typical, nearest] > _USUAL_FROM]
    if len(members) < _FEWEST_USUAL_BEATS:
        return None
    like_usual = complexes @ _unit_rows(complexes[members].mean(axis=0, keepdims=True))[0] > _USUAL_FROM
    interval_s = float(np.median(np.diff(beats_s)[np.maximum(members - 1, 0)]))
    usual = _usual_beat(level, fs, beats_s[members], interval_s)
    height = float(np.ptp(usual.values[(usual.times_s > _QRS_S[0]) & (usual.times_s < _QRS_S[1])]))

    repeats = ~like_usual & ((alike[:, ~like_usual] > _REPEATS_FROM).sum(axis=1) > 2)
    # The edges of a saturated stretch repeat too, but a beat returns to the level that it left.
    around = _cuts(samples, fs, beats_s, _times(-0.12, 0.16, fs))
    repeats &= np.abs(around[:, -1] - around[:, 0]) < _STEP_FROM_SHARE * np.ptp(around, axis=1)
    roles = _roles(beats_s, marked, like_usual, repeats)
    # All that is odd about a premature beat must leave with it, so it has a wave of its own even if it looks usual.
    has_own_shape = (roles == PREMATURE) | (repeats & (roles != FALSE))
    is_usual = ~has_own_shape & (like_usual | (roles != FALSE))
    remainder = samples.copy()
    for beat_s in beats_s[is_usual]:
        usual.add_to(remainder, fs, beat_s, -1)
    waves: list[Wave | None] = [usual if yes else None for yes in is_usual]
    clean_waves = waves.copy()
    for index in np.flatnonzero(has_own_shape).tolist():
        waves[index] = own = _own_shape(remainder, fs, beats_s, index)
        clean_waves[index] = Wave(own.times_s, smoothed(own.values, fs, 0.004))
        own.add_to(remainder, fs, beats_s[index], -1)

    p_wave = _p_wave(level, fs, beats_s[members], interval_s, height)
    after_lost = _after_lost(remainder, fs, beats_s, height)
    return BeatModel(usual, height, p_wave, waves, clean_waves, like_usual, roles, after_lost, remainder)


def smoothed(samples: Array, fs: float, sigma_s: float) -> Array:
    """Much as a Gaussian filter would leave them, in a time that does not grow with its width."""
    if sigma_s * fs < 8:
        return np.asarray(ndimage.gaussian_filter1d(samples, sigma_s * fs, mode="reflect"))
    for _ in range(3):
        samples = ndimage.uniform_filter1d(samples, 2 * round(sigma_s * fs) + 1, mode="reflect")
    return samples


def _times(first_s: float, last_s: float, fs: float) -> Array:
    return np.arange(round(first_s * fs), round(last_s * fs) + 1) / fs


def _cuts(samples: Array, fs: float, beats_s: Array, times_s: Array) -> Array:
    """A row for each beat, at some times from it."""
    return np.asarray(np.interp((beats_s[:, None] + times_s) * fs, np.arange(len(samples)), samples))


def _unit_rows(rows: Array) -> Array:
    rows = _without_slope(rows)
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30))


def _without_slope(rows: Array) -> Array:
    ramp = np.linspace(-1, 1, rows.shape[1])
    return np.asarray(rows - rows.mean(axis=1, keepdims=True) - np.outer(rows @ ramp / (ramp @ ramp), ramp))


def _wave(times_s: Array, values: Array) -> Wave:
    """Level some values and taper their ends. Two such waves that overlap by `_TAPER_S` fade into each other."""
    first, last = (values[np.abs(times_s - end_s) <= _TAPER_S / 2].mean() for end_s in times_s[[0, -1]])
    from_an_end_s = np.minimum(times_s - times_s[0], times_s[-1] - times_s)
    taper = np.sin(np.pi / 2 * np.minimum(from_an_end_s / _TAPER_S, 1)) ** 2
    return Wave(times_s, (values - np.linspace(first, last, len(values))) * taper)


def _usual_beat(level: Array, fs: float, beats_s: Array, interval_s: float) -> Wave:
    """The mean of the middle half of the beats, over no more than one cycle, with the level between cycles at zero."""
    before_s = min(_BEFORE_S, _BEFORE_SHARE * interval_s)
    times_s = _times(-before_s - _TAPER_S / 2, min(_AFTER_S, interval_s - before_s) + _TAPER_S / 2, fs)
    cuts = _cuts(level, fs, beats_s, times_s)
    cuts = np.sort(cuts - cuts.mean(axis=1, keepdims=True), axis=0)
    values = cuts[len(cuts) // 4 : len(cuts) - len(cuts) // 4].mean(axis=0)
    return _wave(times_s, values)


def _own_shape(remainder: Array, fs: float, beats_s: Array, index: int) -> Wave:
    room_s = beats_s[index + 1] - beats_s[index] + _OWN_SHAPE_S[0] if index + 1 < len(beats_s) else np.inf
    times_s = _times(_OWN_SHAPE_S[0], float(np.clip(room_s, 2 * _TAPER_S, _OWN_SHAPE_S[1])), fs)
    return _wave(times_s, _cuts(remainder, fs, beats_s[[index]], times_s)[0])


def _roles(beats_s: Array, marked: Array, like_usual: Array, repeats: Array) -> Array:
    """The marks. An early beat of an odd shape that has none is premature if its shape repeats, and else false."""
    intervals_s = np.diff(beats_s)
    usual_s = ndimage.median_filter(ndimage.uniform_filter1d(intervals_s, 2), 9, mode="nearest")
    early = np.append(False, intervals_s < _EARLY_BELOW * usual_s)
    unmarked = (marked == ORDINARY) & early & ~like_usual
    return np.select([unmarked & repeats, unmarked], [PREMATURE, FALSE], marked)


def _after_lost(remainder: Array, fs: float, beats_s: Array, height: float) -> Array:
    """A long interval hides beats if the trace in it is noisy. A quiet one is a pause."""
    intervals_s, lost = np.diff(beats_s), np.zeros(len(beats_s), dtype=bool)
    usual_s = ndimage.median_filter(intervals_s, 9, mode="nearest")
    sharp = remainder - smoothed(remainder, fs, 0.04)
    for index in np.flatnonzero(intervals_s > 1.6 * usual_s):
        between = sharp[int((beats_s[index] + 0.15) * fs) : int((beats_s[index + 1] - 0.1) * fs)]
        lost[index + 1] = len(between) > 0 and (
            np.ptp(between) > 2 * _NOISY_FROM_HEIGHT * height or not np.ptp(between)
        )
    return lost


def _p_wave(level: Array, fs: float, beats_s: Array, interval_s: float, height: float) -> Wave | None:
    """What two halves of the beats agree on before the QRS, if that is a wave of some height."""
    if interval_s < _P_WAVE_SEEN_FROM_RR_S:
        return None
    times_s = _times(-min(_BEFORE_S, _BEFORE_SHARE * interval_s), _P_WAVE_ENDS_S, fs)
    cuts = _cuts(smoothed(level, fs, 0.006), fs, beats_s, times_s)
    halves = np.array([np.median(_without_slope(cuts[start::2]), axis=0) for start in (0, 1)])
    if np.ptp(halves[0] - halves[1]) > 0.6 * np.ptp(halves[0] + halves[1]) / 2:
        return None
    wave = _wave(times_s, np.median(cuts, axis=0))
    # The tail of a T wave bends too, but slowly.
    peaked = np.ptp(wave.values - smoothed(wave.values, fs, 0.04))
    return wave if peaked >= _P_WAVE_FROM_HEIGHT * height else None
