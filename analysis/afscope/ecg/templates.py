"""Matching candidates for beats with the usual beat around them, which times them and says how alike they are."""

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled, subroutine
from afscope.ecg.kernels import dot

# In samples at 128 Hz.
_HALF_QRS = 12
_WIDTH = 2 * _HALF_QRS + 1
_PADDING = 2 * _HALF_QRS
_LARGEST_LAG = 5
_TEMPLATE_BEATS = 32
# A candidate less like the template than this keeps the time of its peak.
_TIMED_BY_TEMPLATE_FROM = 0.6
# Keeps a flat line from dividing by zero, at any gain.
_TINY = 1e-30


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
