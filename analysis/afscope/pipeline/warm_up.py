"""Compiling ahead of need. numba caches the result, so this is slow once after installing."""

import numpy as np

from afscope.core.compiled import collection_paused
from afscope.core.recording import Recording, Signal
from afscope.detectors.registry import run_detector
from afscope.detectors.weights_file import BUILT_IN
from afscope.ecg import rr_features, wave_features
from afscope.ecg.conditioning import FS
from afscope.pipeline.causes import derive_causes
from afscope.pipeline.worker import measure_heart, observe

# The trees have one loop for a few windows, and another for many.
_LENGTHS_S = (60, 300)


@collection_paused()
def compile_features() -> None:
    """Compile the feature loops, which are half of the work."""
    none, beats = np.empty(0, dtype=np.int64), np.empty((0, wave_features.WIDTH), dtype=np.float32)
    wave_features.measure_waves(beats, beats, np.empty(0), np.empty(0), none, none)
    rr_features.measure_intervals(np.empty(0), none, none)


@collection_paused()
def compile_everything() -> None:
    """Compile all that analysing a recording or explaining a moment runs, on some minutes of spikes at rest."""
    for length_s in _LENGTHS_S:
        _analyse_spikes(length_s)


def _analyse_spikes(length_s: int) -> None:
    spikes = np.sin(np.arange(length_s * FS) * np.pi / FS) ** 400
    at_rest = np.tile([1.0, 0, 0], (length_s * FS, 1))
    recording = Recording(length_s, ecg=Signal.of(spikes, FS), acceleration=Signal.of(at_rest, FS, "g"))
    heart = measure_heart(recording)
    observation, _ = observe(recording, heart)
    for name in BUILT_IN:
        run_detector(name, observation)
    derive_causes(recording, heart)


if __name__ == "__main__":
    compile_everything()
