"""Compiling ahead of need. numba caches the result, so this is slow once after installing."""

import numpy as np

from afscope.core.recording import Signal
from afscope.ecg import rhythm, waves
from afscope.ecg.conditioning import FS
from afscope.ecg.reduction import reduce_ecg


def compile_features() -> None:
    """Compile the feature loops, which are most of the work."""
    none, beats = np.empty(0, dtype=np.int64), np.empty((0, waves.WIDTH), dtype=np.float32)
    waves.wave_features(beats, beats, np.empty(0), np.empty(0), none, none)
    rhythm.rhythm_features(np.empty(0), none, none)


def compile_everything() -> None:
    """Compile all that an ECG passes through, by reducing a minute of spikes."""
    spikes = np.sin(np.arange(60 * FS) * np.pi / FS) ** 400
    reduce_ecg(Signal.of(spikes, FS))


if __name__ == "__main__":
    compile_everything()
