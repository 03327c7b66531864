"""Butterworth filter design. `scipy.signal` does the same, but takes a second to import in every worker."""

from functools import cache

import numpy as np

from afscope.core.arrays import Array


@cache
def butterworth(order: int, low_hz: float, high_hz: float, fs: float) -> Array:
    """Second-order sections of a band-pass of even order, or with `low_hz` 0 a low-pass, by the bilinear transform."""
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / fs)
    # One pole of each conjugate pair.
    poles = (high - low) * np.exp(1j * np.pi * (order + 1 + 2 * np.arange(order // 2)) / (2 * order))
    if low_hz:
        spread = np.sqrt(poles**2 / 4 - low * high)
        poles = np.concatenate([poles / 2 + spread, poles / 2 - spread])
    zeros = (1, 0, -1) if low_hz else (1, 2, 1)
    sections = np.array([(*zeros, 1, -2 * pole.real, abs(pole) ** 2) for pole in (1 + poles) / (1 - poles)])
    mid_band = np.exp(-2j * np.arctan(np.sqrt(low * high)) * np.arange(3))
    sections[:, :3] *= np.abs((sections[:, 3:] @ mid_band) / (sections[:, :3] @ mid_band))[:, None]
    return sections
