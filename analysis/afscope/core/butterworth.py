"""Butterworth filter design. `scipy.signal` does the same, but takes a second to import in every worker."""

from functools import cache

import numpy as np

from afscope.core.arrays import Array


@cache
def butterworth(order: int, low_hz: float, high_hz: float, fs: float) -> Array:
    """A Butterworth filter, by the bilinear transform.

    Args:
        order: That of the low-pass prototype, which must be even. A band-pass has twice as many poles.
        low_hz: The band's lower edge, or 0 for a low-pass.
        high_hz: Its upper edge.
        fs: The sampling rate in Hz.

    Returns:
        A row `b0, b1, b2, 1, a1, a2` for each second-order section, as scipy's `sosfilt` takes them.
    """
    # The edges are warped beforehand, so that the transform puts them where they belong.
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / fs)
    # The prototype's poles lie evenly on the left half of a circle. These are one of each conjugate pair.
    poles = (high - low) * np.exp(1j * np.pi * (order + 1 + 2 * np.arange(order // 2)) / (2 * order))
    if low_hz:
        # In a band-pass, each pole p becomes the two roots of s^2 - p s + low * high.
        spread = np.sqrt(poles**2 / 4 - low * high)
        poles = np.concatenate([poles / 2 + spread, poles / 2 - spread])
    digital_poles = (1 + poles) / (1 - poles)
    denominators = np.array([(1, -2 * pole.real, abs(pole) ** 2) for pole in digital_poles])
    numerator = np.array([1.0, 0, -1] if low_hz else [1.0, 2, 1])
    # Each section is scaled to a gain of 1 in the middle of the band, where these are 1, 1/z and 1/z^2.
    mid_band = np.exp(-2j * np.arctan(np.sqrt(low * high)) * np.arange(3))
    gains = np.abs((denominators @ mid_band) / (numerator @ mid_band))
    return np.hstack([gains[:, None] * numerator, denominators])
