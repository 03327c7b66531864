"""What a detector is given, and what it gives back."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import pandas as pd
from numpy.typing import ArrayLike

from afscope.core.arrays import Array
from afscope.core.recording import Signal

THRESHOLD = 0.5


@dataclass(frozen=True)
class Observation:
    """One recording as a detector sees it, which is without its reference labels.

    `windows` has a row per 10 s with `start_s`, `end_s`, `readable`, context and features. `ecg` is None for a
    record of beats alone. `heights_mv` are the beats' QRS heights and `motion` is the moving share of each second;
    both are NaN where unknown. `beat_shapes` is for the built-in detectors, and may change between releases.
    """

    windows: pd.DataFrame
    beats_s: Array
    ecg: Signal | None
    heights_mv: Array
    motion: Array
    beat_shapes: Array | None = None


@runtime_checkable
class Detector(Protocol):
    """A user's own detector. Give it a `version` attribute too, and unchanged recordings are not scored again."""

    @property
    def name(self) -> str:
        """What commands and pages call it."""

    def score(self, observation: Observation) -> ArrayLike:
        """The probability of AF in each window, or NaN for no verdict. A window is AF from 0.5."""
