"""Finding heartbeats.

Candidates are peaks of QRS-band energy, as in Pan and Tompkins (1985). Unlike theirs, thresholds come from medians
of the surrounding seconds, so an artefact cannot upset them for long, and every step is blind to sign and gain.
Doubtful candidates are settled by their likeness to the usual beat and by whether the rhythm has room for them.

A candidate has a `height`, its energy over that of the usual QRS nearby; a `contrast`, its energy over the
background's; and a `likeness`, its correlation with the usual beat.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from afscope.core.arrays import Array
from afscope.core.compiled import compiled, subroutine
from afscope.ecg.conditioning import FS, Piece
from afscope.ecg.kernels import dot

# Lengths in samples.
_REFRACTORY = round(0.2 * FS)
# A block this long holds a beat at any rate from 40 a minute.
_LEVEL_BLOCK = round(1.5 * FS)
_SAME_QRS_WITHIN = 0.24 * FS
_T_WAVE_WITHIN = 0.38 * FS
_P_WAVE_WITHIN = 0.3 * FS
_PEAKED_T_WITHIN = 0.4 * FS
_SHARPNESS_REACH = 8
# The usual QRS is the median of 10 s of blocks, and at least this share of the median of a minute.
_NEAR_BLOCKS, _WIDE_BLOCKS, _LEAST_SHARE_OF_WIDE = 7, 41, 0.2

# Heights.
_CANDIDATE_FROM = 0.08
_TALL_FROM = 0.25
_TYPICAL_FROM, _TYPICAL_TO = 0.5, 1.6
# An artefact gains no strength from being taller than this.
_FULL_HEIGHT = 1.2
# Likenesses.
_SURE_FROM = 0.8
_ALIKE_FROM = 0.85

# A peaked T wave may be as tall as its QRS, but its mean frequency is below this share of the QRS's.
_BLUNT_BELOW = 0.72
# Where every beat has one, half of all tall peaks are T waves. Early ventricular beats seldom come so often.
_PEAKED_T_SHARE, _PEAKED_T_AMONG = 0.4, 21
# In usual intervals: a gap that has no room for a beat, and one that may hide one.
_NO_ROOM_BELOW, _ROOM_FROM = 1.25, 1.55
# The usual interval is the median of so many, and of those between sure beats alone if they are over this share.
_USUAL_AMONG, _ENOUGH_SURE_SHARE = 11, 0.3

# The template of the usual beat, with lengths in samples.
_HALF_QRS = 12
_WIDTH = 2 * _HALF_QRS + 1
_PADDING = 2 * _HALF_QRS
_LARGEST_LAG = 5
_TEMPLATE_BEATS = 32
# A candidate less like the template than this keeps the time of its peak.
_TIMED_BY_TEMPLATE_FROM = 0.6
# Keeps a flat line from dividing by zero, at any gain.
_TINY = 1e-30


def find_beats(piece: Piece) -> tuple[Array, Array]:
    """Beat positions, in fractional samples from the piece's start, and each beat's correlation with the usual one."""
    energy = piece.qrs_energy()
    peaks, height, contrast = _candidates(piece, energy)
    if len(peaks) < 2:
        return np.empty(0), np.empty(0)
    typical = peaks[(height > _TYPICAL_FROM) & (height < _TYPICAL_TO)]
    positions, likeness = match_usual_beat(piece.qrs_band, peaks, typical if len(typical) else peaks)

    plain = (height > 0.3) & ((contrast > 2) | (likeness > _SURE_FROM))
    small_but_clear = (height > 0.18) & (contrast > 4) & (likeness > 0.9)
    chosen = plain | small_but_clear
    _drop_waves(positions, height, likeness, chosen)
    if chosen.sum() > 3:
        # The usual interval is truer once the first intruders are gone.
        for _ in range(2):
            _drop_intruders(positions, height, likeness, chosen, _usual_interval(positions, chosen, likeness))
        _search_back(positions, height, likeness, contrast, chosen, _usual_interval(positions, chosen, likeness))
    return np.clip(positions[chosen], 0, len(energy) - 1), likeness[chosen]


def _candidates(piece: Piece, energy: Array) -> tuple[Array, Array, Array]:
    """The sample, height and contrast of each peak of energy that could be a beat."""
    peaks = _spaced_peaks(energy)
    level, floor = _levels(energy, piece.dead, peaks)
    worth_a_look = (energy[peaks] > _CANDIDATE_FROM * level) & ~piece.dead[peaks]
    tall = np.flatnonzero(energy[peaks] > _TALL_FROM * level)
    worth_a_look[tall[_peaked_t_waves(piece.qrs_band, peaks[tall])]] = False
    peaks = peaks[worth_a_look]
    return peaks, energy[peaks] / level[worth_a_look], energy[peaks] / floor[worth_a_look]


def _spaced_peaks(energy: Array) -> Array:
    """Local maxima, tallest first, that lie a refractory period from those already taken."""
    peaks = np.flatnonzero((energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:])) + 1
    return peaks[_unshadowed(peaks, np.argsort(-energy[peaks]), np.zeros(len(energy), dtype=bool))]


@compiled
def _unshadowed(peaks: Array, tallest_first: Array, shadow: Array) -> Array:
    taken = np.zeros(len(peaks), dtype=np.bool_)
    for index in tallest_first:
        if not shadow[peaks[index]]:
            taken[index] = True
            shadow[max(peaks[index] - _REFRACTORY + 1, 0) : peaks[index] + _REFRACTORY] = True
    return taken


def _peaked_t_waves(qrs_band: Array, peaks: Array) -> Array:
    """Which peaks are blunt, and follow a sharper one at the distance of a T wave, beat after beat.

    This fails where the QRS is wide, and ventricular bigeminy within 0.4 s can be taken for such waves.
    """
    if len(peaks) < 4:
        return np.zeros(len(peaks), dtype=bool)
    padded = np.concatenate([qrs_band[:1].repeat(_SHARPNESS_REACH), qrs_band, qrs_band[-1:].repeat(_SHARPNESS_REACH)])
    around = sliding_window_view(padded, 2 * _SHARPNESS_REACH + 1)[peaks].astype(float)
    frequency = np.sqrt((np.diff(around) ** 2).sum(axis=1) / ((around**2).sum(axis=1) + 1e-60))
    blunt = frequency[1:] < _BLUNT_BELOW * frequency[:-1]
    follows = np.append(False, blunt & (np.diff(peaks) < _PEAKED_T_WITHIN))
    share = scipy.ndimage.uniform_filter1d(follows.astype(float), _PEAKED_T_AMONG, mode="mirror")
    return np.asarray(follows & (share > _PEAKED_T_SHARE))


def _levels(energy: Array, dead: Array, peaks: Array) -> tuple[Array, Array]:
    """Height of the usual QRS, and of the background, around each peak."""
    firsts = np.arange(0, len(energy), _LEVEL_BLOCK)
    alive = np.add.reduceat(dead, firsts, dtype=int) < _LEVEL_BLOCK // 2
    if not alive.any():
        return np.full(len(peaks), np.inf), np.full(len(peaks), np.inf)
    blocks = np.pad(energy, (0, -len(energy) % _LEVEL_BLOCK), mode="reflect").reshape(-1, _LEVEL_BLOCK)[alive]
    tops = scipy.ndimage.median_filter(blocks.max(axis=1), _NEAR_BLOCKS, mode="mirror")
    # In a long pause the tallest thing is a P wave or noise.
    tops = np.maximum(tops, _LEAST_SHARE_OF_WIDE * scipy.ndimage.median_filter(tops, _WIDE_BLOCKS, mode="mirror"))
    # Energy is smooth, so every fourth sample will do. A third of them lie below the floor.
    sampled = np.sort(blocks[:, ::4], axis=1)
    floors = sampled[:, sampled.shape[1] // 3]
    centres = firsts[alive] + _LEVEL_BLOCK / 2
    return np.interp(peaks, centres, tops) + 1e-30, np.interp(peaks, centres, floors) + 1e-30


def _usual_interval(positions: Array, chosen: Array, likeness: Array) -> Array:
    """The median interval between the chosen beats around each candidate, in samples."""
    beats, sure = positions[chosen], likeness[chosen] > _SURE_FROM
    intervals, between_sure = np.diff(beats), sure[1:] & sure[:-1]
    use = between_sure if between_sure.mean() > _ENOUGH_SURE_SHARE else np.ones(len(intervals), dtype=bool)
    if not use.any():
        return np.full(len(positions), float(FS))
    medians = scipy.ndimage.median_filter(intervals[use], _USUAL_AMONG, mode="mirror")
    return np.asarray(np.interp(positions, beats[1:][use], medians))


@subroutine
def _strength(height: float, likeness: float) -> float:
    """How good a candidate is, to compare it with a rival."""
    return min(height, _FULL_HEIGHT) * (0.4 + max(likeness, 0.0) ** 2)


@compiled
def _drop_waves(positions: Array, height: Array, likeness: Array, chosen: Array) -> None:
    """Unchoose T waves, P waves and second humps: much weaker than a beat close by."""
    previous = -1
    for index in range(len(positions)):
        if not chosen[index]:
            continue
        if previous >= 0:
            gap = positions[index] - positions[previous]
            mine, theirs = _strength(height[index], likeness[index]), _strength(height[previous], likeness[previous])
            # Of two humps of one QRS, the weaker goes. Further apart, it must have under half the other's strength.
            share, tallest_wave = (1.0, _FULL_HEIGHT) if gap < _SAME_QRS_WITHIN else (0.5, 0.7 * _FULL_HEIGHT)
            if gap < _T_WAVE_WITHIN and mine <= share * theirs and height[index] < tallest_wave:
                chosen[index] = False
                continue
            if gap < _P_WAVE_WITHIN and theirs < share * mine:
                chosen[previous] = False
        previous = index


@subroutine
def _next_chosen(chosen: Array, index: int) -> int:
    """The first chosen candidate after `index`, or their number if there is none."""
    index += 1
    while index < len(chosen) and not chosen[index]:
        index += 1
    return index


@compiled
def _drop_intruders(positions: Array, height: Array, likeness: Array, chosen: Array, usual: Array) -> None:
    """Unchoose an unlike candidate between two better beats that are one usual interval apart."""
    before = _next_chosen(chosen, -1)
    index = _next_chosen(chosen, before)
    after = _next_chosen(chosen, index)
    while after < len(chosen):
        mine = _strength(height[index], likeness[index])
        others = min(_strength(height[before], likeness[before]), _strength(height[after], likeness[after]))
        weak = mine < 0.6 * others
        worse, better = min(likeness[before], likeness[after]), max(likeness[before], likeness[after])
        unlike = likeness[index] < min(_ALIKE_FROM, worse, better - 0.1)
        no_room = positions[after] - positions[before] < _NO_ROOM_BELOW * usual[index]
        if no_room and (unlike or weak):
            chosen[index] = False
        else:
            before = index
        index, after = after, _next_chosen(chosen, after)


@compiled
def _search_back(
    positions: Array, height: Array, likeness: Array, contrast: Array, chosen: Array, usual: Array
) -> None:
    """Choose the best leftover candidate in each interval that is long enough to hide a beat."""
    before = _next_chosen(chosen, -1)
    after = _next_chosen(chosen, before)
    while after < len(chosen):
        best, most = -1, 0.0
        if positions[after] - positions[before] > _ROOM_FROM * usual[before]:
            for index in range(before + 1, after):
                early = positions[index] - positions[before] < min(_T_WAVE_WITHIN, 0.7 * usual[index])
                late = positions[after] - positions[index] < min(_P_WAVE_WITHIN, 0.6 * usual[index])
                stands_out = (height[index] > 0.15 and contrast[index] > 3) or likeness[index] > _ALIKE_FROM
                strength = _strength(height[index], likeness[index])
                if stands_out and not early and not late and strength > most:
                    best, most = index, strength
        if best >= 0:
            chosen[best] = True
        else:
            before = after
        after = _next_chosen(chosen, before)


def match_usual_beat(qrs_band: Array, peaks: Array, typical: Array) -> tuple[Array, Array]:
    """Each peak's position in fractional samples, and its correlation with the usual beat.

    Args:
        qrs_band: The filtered signal.
        peaks: The sample of each candidate.
        typical: Those of an ordinary height. Each 32 or so of them make the template for the peaks among them.
    """
    return _match_blocks(np.pad(qrs_band, _PADDING), peaks, typical)


@compiled
def _match_blocks(padded: Array, peaks: Array, typical: Array) -> tuple[Array, Array]:
    positions, likeness = np.empty(len(peaks)), np.empty(len(peaks))
    blocks = max(len(typical) // _TEMPLATE_BEATS, 1)
    index = 0
    for block in range(blocks):
        first, last = block * len(typical) // blocks, (block + 1) * len(typical) // blocks
        template = _usual_beat(padded, typical[first:last])
        # Timing from the centre of energy does not jump where one template hands over to the next.
        offset = _centre_of_energy(template)
        while index < len(peaks) and (block == blocks - 1 or peaks[index] < typical[last]):
            position, likeness[index] = _best_lag(padded, peaks[index], template)
            positions[index] = position + offset if likeness[index] > _TIMED_BY_TEMPLATE_FROM else peaks[index]
            index += 1
    return positions, likeness


@subroutine
def _around(padded: Array, centre: int) -> Array:
    """The QRS at a sample of the signal without its padding."""
    first = centre + _PADDING - _HALF_QRS
    return padded[first : first + _WIDTH]


@subroutine
def _length(samples: Array) -> float:
    return float(np.sqrt(dot(samples, samples))) + _TINY


@subroutine
def _best_lag(padded: Array, centre: int, template: Array) -> tuple[float, float]:
    """Where near `centre` the signal best matches a unit-length template, and the correlation there."""
    best, best_centre = -np.inf, centre
    for tried in range(centre - _LARGEST_LAG, centre + _LARGEST_LAG + 1):
        match = dot(template, _around(padded, tried))
        if match > best:
            best, best_centre = match, tried
    # The top of the parabola through the best match and its two neighbours.
    before, after = dot(template, _around(padded, best_centre - 1)), dot(template, _around(padded, best_centre + 1))
    bend = before - 2 * best + after
    fraction = min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0
    top = best + 0.25 * (after - before) * fraction
    return best_centre + fraction, min(top / _length(_around(padded, best_centre)), 1.0)


@subroutine
def _most_typical(padded: Array, centres: Array) -> Array:
    """The beat that the others resemble most, at unit length."""
    shapes = np.empty((len(centres), _WIDTH), dtype=np.float32)
    for beat in range(len(centres)):
        segment = _around(padded, centres[beat])
        scale = 1 / _length(segment)
        for column in range(_WIDTH):
            shapes[beat, column] = segment[column] * scale
    typical, most_support = 0, -np.inf
    for beat in range(len(centres)):
        support = 0.0
        for other in range(len(centres)):
            support += max(dot(shapes[beat], shapes[other]), 0.0) ** 2
        if support > most_support:
            typical, most_support = beat, support
    shape: Array = shapes[typical]
    return shape


@subroutine
def _usual_beat(padded: Array, centres: Array) -> Array:
    """The mean of the beats, aligned with the most typical one and weighted by their likeness to it, at unit length."""
    typical, template = _most_typical(padded, centres), np.zeros(_WIDTH, dtype=np.float32)
    for centre in centres:
        position, likeness = _best_lag(padded, centre, typical)
        segment = _around(padded, round(position))
        weight = max(likeness, 0.0) ** 4 / _length(segment)
        for column in range(_WIDTH):
            template[column] += segment[column] * weight
    scale = 1 / _length(template)
    for column in range(_WIDTH):
        template[column] *= scale
    return template


@subroutine
def _centre_of_energy(template: Array) -> float:
    """In samples from the template's middle."""
    moment, total = 0.0, _TINY
    for column in range(len(template)):
        moment += (column - _HALF_QRS) * template[column] ** 2
        total += template[column] ** 2
    return moment / total
