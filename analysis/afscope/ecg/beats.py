"""Finding heartbeats.

Candidates are peaks of QRS-band energy, as in Pan and Tompkins (1985). Unlike theirs, thresholds come from medians
of the surrounding seconds, so an artefact cannot upset them for long, and every step is blind to sign and gain.
Doubtful candidates are settled by their likeness to the usual beat and by whether the rhythm has room for them.
"""

import numpy as np
from scipy import ndimage

from afscope.core.arrays import Array
from afscope.core.compiled import compiled
from afscope.ecg.conditioning import FS, Piece
from afscope.ecg.kernels import dot

_REFRACTORY = round(0.2 * FS)
_ENERGY_SPAN = 11
_LEVEL_BLOCK = round(1.5 * FS)
_HALF_QRS = 12
_LARGEST_LAG = 5
_TEMPLATE_BEATS = 32
_T_WAVE_WITHIN = 0.38 * FS
_P_WAVE_WITHIN = 0.3 * FS
_PEAKED_T_WITHIN = 0.4 * FS
# A peaked T wave may be as tall as its QRS, but its mean frequency is below this share of the QRS's.
_BLUNT_BELOW = 0.72
# Where every beat has one, half of all tall peaks are T waves. Early ventricular beats seldom come so often.
_PEAKED_T_SHARE, _PEAKED_T_AMONG = 0.4, 21


def find_beats(piece: Piece) -> tuple[Array, Array]:
    """Beat positions, in fractional samples from the piece's start, and each beat's correlation with the usual one."""
    energy = np.sqrt(np.maximum(ndimage.uniform_filter1d(piece.qrs_band**2, _ENERGY_SPAN), 0))
    peaks = _spaced_peaks(energy)
    level, floor = _levels(energy, piece.dead, peaks)
    worth_a_look = (energy[peaks] > 0.08 * level) & ~piece.dead[peaks]
    tall = np.flatnonzero(energy[peaks] > 0.25 * level)
    worth_a_look[tall[_peaked_t_waves(piece.qrs_band, peaks[tall])]] = False
    peaks, level, floor = peaks[worth_a_look], level[worth_a_look], floor[worth_a_look]
    if len(peaks) < 2:
        return np.empty(0), np.empty(0)
    height, contrast = energy[peaks] / level, energy[peaks] / floor
    positions, likeness = _match_usual_beat(np.pad(piece.qrs_band, 2 * _HALF_QRS), peaks, height)
    chosen = (height > 0.3) & ((contrast > 2) | (likeness > 0.8))
    chosen |= (height > 0.18) & (likeness > 0.9) & (contrast > 4)
    _drop_waves(positions, height, likeness, chosen)
    if chosen.sum() > 3:
        for _ in range(2):
            _drop_intruders(positions, height, likeness, chosen, _usual_interval(positions, chosen, likeness))
        _search_back(positions, height, likeness, contrast, chosen, _usual_interval(positions, chosen, likeness))
    return np.clip(positions[chosen], 0, len(energy) - 1), likeness[chosen]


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
    """Which peaks are blunt, and follow a sharper one at the distance of a T wave, beat after beat."""
    if len(peaks) < 4:
        return np.zeros(len(peaks), dtype=bool)
    around = qrs_band[np.clip(peaks[:, None] + np.arange(-8, 9), 0, len(qrs_band) - 1)].astype(float)
    frequency = np.sqrt((np.diff(around) ** 2).sum(axis=1) / ((around**2).sum(axis=1) + 1e-60))
    blunt = frequency[1:] < _BLUNT_BELOW * frequency[:-1]
    follows = np.append(False, blunt & (np.diff(peaks) < _PEAKED_T_WITHIN))
    share = ndimage.uniform_filter1d(follows.astype(float), _PEAKED_T_AMONG, mode="mirror")
    return np.asarray(follows & (share > _PEAKED_T_SHARE))


def _levels(energy: Array, dead: Array, peaks: Array) -> tuple[Array, Array]:
    """Height of the usual QRS, and of the background, around each peak."""
    firsts = np.arange(0, len(energy), _LEVEL_BLOCK)
    alive = np.add.reduceat(dead, firsts, dtype=int) < _LEVEL_BLOCK // 2
    if not alive.any():
        return np.full(len(peaks), np.inf), np.full(len(peaks), np.inf)
    blocks = np.pad(energy, (0, -len(energy) % _LEVEL_BLOCK), mode="reflect").reshape(-1, _LEVEL_BLOCK)[alive]
    tops = ndimage.median_filter(blocks.max(axis=1), 7, mode="mirror")
    # In a long pause the tallest thing is a P wave or noise.
    tops = np.maximum(tops, 0.2 * ndimage.median_filter(tops, 41, mode="mirror"))
    floors = np.sort(blocks[:, ::4], axis=1)[:, _LEVEL_BLOCK // 12]
    centres = firsts[alive] + _LEVEL_BLOCK / 2
    return np.interp(peaks, centres, tops) + 1e-30, np.interp(peaks, centres, floors) + 1e-30


def _usual_interval(positions: Array, chosen: Array, likeness: Array) -> Array:
    beats, sure = positions[chosen], likeness[chosen] > 0.8
    intervals, between_sure = np.diff(beats), sure[1:] & sure[:-1]
    use = between_sure if between_sure.mean() > 0.3 else np.ones(len(intervals), dtype=bool)
    if not use.any():
        return np.full(len(positions), float(FS))
    return np.asarray(np.interp(positions, beats[1:][use], ndimage.median_filter(intervals[use], 11, mode="mirror")))


@compiled
def _best_lag(padded: Array, centre: int, template: Array) -> tuple[float, float]:
    """Where near `centre` the signal best matches a unit-length template, and the correlation there."""
    first = centre + _HALF_QRS
    best, best_lag = -np.inf, 0
    for lag in range(-_LARGEST_LAG, _LARGEST_LAG + 1):
        match = dot(template, padded[first + lag :])
        if match > best:
            best, best_lag = match, lag
    first += best_lag
    before, after = dot(template, padded[first - 1 :]), dot(template, padded[first + 1 :])
    bend = before - 2 * best + after
    fraction = min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0
    segment = padded[first : first + len(template)]
    peak = best + 0.25 * (after - before) * fraction
    return centre + best_lag + fraction, min(peak / (np.sqrt(dot(segment, segment)) + 1e-30), 1.0)


@compiled
def _usual_beat(padded: Array, centres: Array) -> Array:
    """The mean of the beats that resemble the most typical one, at unit length, centred on its largest swing."""
    width, count = 2 * _HALF_QRS + 1, len(centres)
    shapes = np.empty((count, width), dtype=np.float32)
    for row in range(count):
        segment = padded[centres[row] + _HALF_QRS : centres[row] + _HALF_QRS + width]
        scale = 1 / (np.sqrt(dot(segment, segment)) + 1e-30)
        for column in range(width):
            shapes[row, column] = segment[column] * scale
    typical, most = 0, -np.inf
    for row in range(count):
        support = 0.0
        for other in range(count):
            support += max(dot(shapes[row], shapes[other]), 0.0) ** 2
        if support > most:
            typical, most = row, support
    template = np.zeros(width, dtype=np.float32)
    for row in range(count):
        position, likeness = _best_lag(padded, centres[row], shapes[typical])
        segment = padded[round(position) + _HALF_QRS : round(position) + _HALF_QRS + width]
        weight = max(likeness, 0.0) ** 4 / (np.sqrt(dot(segment, segment)) + 1e-30)
        for column in range(width):
            template[column] += segment[column] * weight
    scale = 1 / (np.sqrt(dot(template, template)) + 1e-30)
    for column in range(width):
        template[column] *= scale
    return template


@compiled
def _centre_of_energy(template: Array) -> float:
    moment, total = 0.0, 1e-30
    for column in range(len(template)):
        moment += (column - _HALF_QRS) * template[column] ** 2
        total += template[column] ** 2
    return moment / total


def _match_usual_beat(padded: Array, peaks: Array, height: Array) -> tuple[Array, Array]:
    typical = peaks[(height > 0.5) & (height < 1.6)]
    return _match_blocks(padded, peaks, typical if len(typical) else peaks)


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
            positions[index] = position + offset if likeness[index] > 0.6 else peaks[index]
            index += 1
    return positions, likeness


@compiled
def _strength(height: float, likeness: float) -> float:
    return min(height, 1.2) * (0.4 + max(likeness, 0.0) ** 2)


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
            share = 1.0 if gap < 0.24 * FS else 0.5
            if gap < _T_WAVE_WITHIN and mine <= share * theirs and height[index] < max(share, 0.7) * 1.2:
                chosen[index] = False
                continue
            if gap < _P_WAVE_WITHIN and theirs < share * mine:
                chosen[previous] = False
        previous = index


@compiled
def _next_chosen(chosen: Array, index: int) -> int:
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
        unlike = likeness[index] < min(0.85, max(likeness[before], likeness[after]) - 0.1)
        no_room = positions[after] - positions[before] < 1.25 * usual[index]
        if no_room and ((unlike and likeness[index] < min(likeness[before], likeness[after])) or mine < 0.6 * others):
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
        if positions[after] - positions[before] > 1.55 * usual[before]:
            for index in range(before + 1, after):
                early = positions[index] - positions[before] < min(_T_WAVE_WITHIN, 0.7 * usual[index])
                late = positions[after] - positions[index] < min(_P_WAVE_WITHIN, 0.6 * usual[index])
                stands_out = (height[index] > 0.15 and contrast[index] > 3) or likeness[index] > 0.85
                strength = _strength(height[index], likeness[index])
                if stands_out and not early and not late and strength > most:
                    best, most = index, strength
        if best >= 0:
            chosen[best] = True
        else:
            before = after
        after = _next_chosen(chosen, before)
