"""Samples on disk: binary files, and text that is spooled to one."""

import tempfile
import threading
import weakref
from bisect import bisect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from afscope.core.arrays import Array

Fetch = Callable[[int, int], Array]
TEXT_ROWS_AT_ONCE = 500_000


def open_frames(path: Path, dtype: np.dtype[Any], width: int, header_bytes: int = 0) -> tuple[int, Fetch]:
    """Frame count and reader of an interleaved file."""
    frame_bytes = dtype.itemsize * width

    def fetch(first: int, last: int) -> Array:
        samples = np.fromfile(path, dtype, (last - first) * width, offset=header_bytes + first * frame_bytes)
        return samples.reshape(last - first, width)

    return (path.stat().st_size - header_bytes) // frame_bytes, fetch


class Spool:
    """Frames of float32 in a temporary file, which goes when the spool does. `gaps` are frames that were skipped."""

    def __init__(self, width: int) -> None:
        self.length = 0
        self.gaps: list[tuple[int, int]] = []
        self._width = width
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, frames: Array) -> None:
        """Add frames at the end."""
        with np.errstate(over="ignore"):
            self._file.write(np.ascontiguousarray(frames, dtype=np.float32).tobytes())
        self.length += len(frames)

    def skip(self, count: int) -> None:
        """Add missing frames, without writing them."""
        if count > 0:
            self.gaps.append((self.length, self.length + count))
            self.length += count
            self._file.seek(self.length * 4 * self._width)

    def fetch(self, first: int, last: int) -> Array:
        """Frames `first` to `last`, one a row, with NaN in the gaps."""
        frames = np.full((last - first, self._width), np.nan, dtype=np.float32)
        with self._lock:
            self._file.seek(first * 4 * self._width)
            self._file.readinto(frames.data.cast("B"))
        for start, end in self.gaps[max(bisect(self.gaps, (first, first)) - 1, 0) : bisect(self.gaps, (last, last))]:
            frames[max(start - first, 0) : max(end - first, 0)] = np.nan
        return frames
