"""A recording as the readers deliver it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.intervals import Intervals


@dataclass(frozen=True)
class Signal:
    """Samples that stay on disk until a piece is asked for. `unit` is "mV", "g", or "" when uncalibrated."""

    name: str
    fs: float
    length: int
    unit: str
    fetch: Callable[[int, int], Array]

    @classmethod
    def of(cls, samples: Array, fs: float, unit: str = "mV", name: str = "ECG") -> "Signal":
        """Wrap samples that are already in memory or mapped."""
        return cls(name, fs, len(samples), unit, lambda first, last: samples[first:last])

    @property
    def duration_s(self) -> float:
        """Length in seconds."""
        return self.length / self.fs

    def read(self, first: int, last: int) -> Array:
        """Samples `first` to `last` (end-exclusive, clipped to the signal) as float32, NaN where missing."""
        first, last = max(first, 0), min(last, self.length)
        if last <= first:
            return np.empty(0, dtype=np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(self.fetch(first, last), dtype=np.float32)


class DiaryEntry(NamedTuple):
    """Something the wearer reported, at a wall time."""

    time: datetime
    kind: str
    value: str


@dataclass
class ReferenceDetail:
    """What a reference says beyond the five labels. It explains errors, and never reaches a detector.

    `beat_types` holds the reference's own symbol for each of `beats_s`; `vocabulary.BEAT_KINDS` says what they mean.
    `rhythms` is the time under each of the reference's own rhythm names, and `poor_signal` the time that it marks so.
    """

    beats_s: Array = field(default_factory=lambda: np.empty(0))
    beat_types: Array = field(default_factory=lambda: np.empty(0, dtype=str))
    rhythms: dict[str, Intervals] = field(default_factory=dict)
    poor_signal: Intervals = field(default_factory=Intervals)


@dataclass
class Recording:
    """Everything that one source holds.

    `origin` is a hash that tells a public record wherever it is stored, `annotation_hz` the rate in which its
    annotations count, and `sensor` what measured its beats: "ecg", "pulse", or "" if that is unknown.
    `notes` are warnings about what reading it found, `decisions` say what was settled that the
    source leaves open, and `unused` names what it holds beyond this.
    """

    duration_s: float
    clock: Clock = field(default_factory=Clock)
    ecg: Signal | None = None
    acceleration: Signal | None = None
    beats_s: Array | None = None
    reference: dict[str, Intervals] = field(default_factory=dict)
    detail: ReferenceDetail = field(default_factory=ReferenceDetail)
    context: list[pd.DataFrame] = field(default_factory=list)
    diary: list[DiaryEntry] = field(default_factory=list)
    taps_s: list[float] = field(default_factory=list)
    subject: str = ""
    sex: str = ""
    age: float | None = None
    synthetic: bool = False
    origin: str = ""
    annotation_hz: float | None = None
    device: str = ""
    sensor: str = ""
    notes: list[str] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)

    def settle_reference(self, where: str) -> None:
        """Leave time that has two different labels unlabelled, and say so."""
        seen, disputed = Intervals(), Intervals()
        for time in self.reference.values():
            seen, disputed = seen | time, disputed | (seen & time)
        if len(disputed):
            self.notes.append(f"{where}: {disputed.total:.1f} s carry two different labels and stay unlabelled")
            self.reference = {label: time - disputed for label, time in self.reference.items()}
