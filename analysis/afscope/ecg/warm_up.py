"""Compiling ahead of need. numba caches the result, so this is slow once after installing."""

import numpy as np

from afscope.ecg import rhythm, waves


def compile_features() -> None:
    """Compile the feature loops, which are most of the work."""
    none, beats = np.empty(0, dtype=np.int64), np.empty((0, waves.WIDTH), dtype=np.float32)
    waves.wave_features(beats, beats, np.empty(0), np.empty(0), none, none)
    rhythm.rhythm_features(np.empty(0), none, none)
