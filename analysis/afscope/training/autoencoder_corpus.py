"""The unlabelled frames that the autoencoder learns from."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.recording import Signal
from afscope.ecg.beats import find_beats
from afscope.ecg.conditioning import FS, condition
from afscope.explain.signal_map.frames import FRAME_S, frame_samples
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions

# The most frames taken from a record of each set. `hexoskin` brings the artefact of movement.
# The sets that benchmarks/embeddings.py scores are left out, and so are `aftdb` and `afpdb`: they are excerpts that
# name no patients, and one of them is cut from a record of `svdb` (see `folds.find_sources`).
MOST_FRAMES = {"cinc2017": 16, "hexoskin": 500}


class RecordFrames(NamedTuple):
    """A record's frames, a row each, and the hash by which the record is known again."""

    origin: str
    samples: Array


def read_frames(data: Path, every: int = 1) -> Iterator[RecordFrames]:
    """Frames around beats drawn at random, seeded, from each record below `data`, or from one in `every`."""
    if missing := [name for name in MOST_FRAMES if not (data / name).is_dir()]:
        raise AfscopeError(f"{data}: the training sets {', '.join(missing)} are not there")
    for name, most in MOST_FRAMES.items():
        for source in list(discover([data / name]))[::every]:
            recording = read_source(source, ReadOptions())
            if not recording.ecg:
                continue
            ecg = in_memory(recording.ecg)
            random = np.random.default_rng(zlib.crc32(f"{name}/{source.id}".encode()))
            centres_s = random.permutation(with_room(detect_beats(ecg), ecg))[:most]
            if len(centres_s):
                yield RecordFrames(recording.origin, np.array([frame_samples(ecg, centre_s) for centre_s in centres_s]))


def in_memory(ecg: Signal) -> Signal:
    """The same signal, read once, since many frames are cut from it."""
    return Signal.of(ecg.read(0, ecg.length), ecg.fs)


def detect_beats(ecg: Signal) -> Array:
    """Beat times in seconds, for a record short enough to filter in one piece."""
    positions, _ = find_beats(condition(ecg, 0, ecg.duration_s))
    return positions / FS


def with_room(times_s: Array, ecg: Signal) -> Array:
    """The times that have half a frame of signal on each side."""
    return np.asarray(times_s[(times_s >= FRAME_S / 2) & (times_s <= ecg.duration_s - FRAME_S / 2)])
