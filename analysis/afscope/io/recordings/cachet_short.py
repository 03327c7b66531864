"""CACHET-CADB's Short Format: labelled 10 s strips, end to end in one HDF5 file.

Neighbouring strips are not continuous, so each is a recording of its own, `NAME/0000` and so on.
"""

from pathlib import Path

import h5py
import numpy as np

from afscope.core.errors import AfscopeError, reading
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.io.recordings.cachet import ANNOTATION_HZ, CLASSES
from afscope.io.source import ReadOptions, Source

_STRIP = 10 * ANNOTATION_HZ
_MOST_STRIPS = 100_000


def count_strips(path: Path) -> int:
    """How many whole strips the file holds. Another program's HDF5 file holds none."""
    with reading(path), h5py.File(path, "r") as file:
        if all(file.get(name, getlink=True) is None for name in ("signal", "labels")):
            return 0
        for name in ("signal", "labels"):
            # A link or an external dataset could name any file on the machine.
            if (
                not isinstance(file.get(name, getlink=True), h5py.HardLink)
                or file[name].external
                or file[name].is_virtual
            ):
                raise AfscopeError(f"{path.name}: it is not CACHET-CADB's Short Format, which holds signal and labels")
        strips = int(file["signal"].size // _STRIP)
        if (
            file["signal"].shape != file["labels"].shape
            or not 0 < strips <= _MOST_STRIPS
            or np.prod(file["signal"].chunks or 1) > 2**25
        ):
            raise AfscopeError(
                f"{path.name}: signal and labels must be equally long, and hold 1 to {_MOST_STRIPS:,} strips"
            )
        return strips


def read(source: Source, options: ReadOptions) -> Recording:
    """Read the strip that the last part of the source's path numbers."""
    path = source.files[0]
    count_strips(path)
    number = int(source.path.name)
    with h5py.File(path, "r") as file:
        place = number if file["signal"].shape[1:] == (_STRIP,) else slice(number * _STRIP, (number + 1) * _STRIP)
        samples, labels = np.ravel(file["signal"][place]), np.ravel(file["labels"][place])
    label = CLASSES.get(f"{np.median(labels):g}")
    recording = Recording(_STRIP / ANNOTATION_HZ, ecg=Signal.of(samples, ANNOTATION_HZ))
    recording.subject = path.stem
    recording.decisions.append("its file does not say which of up to 24 people it is from, so all count as one subject")
    if label:
        recording.reference = {label: Intervals([0], [recording.duration_s])}
    else:
        recording.notes.append(f"its label {np.median(labels):g} is not 1, 2, 3 or 4, so it stays unlabelled")
    return recording
