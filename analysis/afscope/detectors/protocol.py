"""What a detector is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import pandas as pd
from numpy.typing import ArrayLike

from afscope.core.arrays import Array
from afscope.core.recording import Signal

THRESHOLD = 0.5


@dataclass(frozen=True)
class Observation:
    """One recording as a detector sees it, which is without its reference labels.

    Attributes:
        windows: A row for each 10 s, with `start_s`, `end_s`, `readable`, `heart_rate_bpm`, context and features.
        beats_s: The time of each beat, in seconds from the recording's start.
        ecg: The signal, or None for a record of beats alone. It has the rate `fs` in Hz, a `unit`, and
            `read(first, last)`, which gives samples.
        heights_mv: Each beat's QRS height in mV. NaN where the signal's unit is unknown, or there is none.
        motion: The moving share of each second, from 0 to 1. A single NaN without an accelerometer.
        beat_shapes: For the built-in detectors. It may change between releases.
        rhythm_log_odds: Likewise: what their rhythm network has made of each beat, so that it runs once.

    Example:
        >>> class Looker:
        ...     name = "looker"
        ...
        ...     def score(self, observation):
        ...         print(len(observation.windows), "windows of ECG in", observation.ecg.unit)
        ...         return [0] * len(observation.windows)
        >>> _ = afscope.analyze(recordings, out="looked-at", detectors=[Looker()])
        30 windows of ECG in mV
    """

    windows: pd.DataFrame
    beats_s: Array
    ecg: Signal | None
    heights_mv: Array
    motion: Array
    beat_shapes: Array | None = None
    rhythm_log_odds: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False, compare=False)


@runtime_checkable
class Detector(Protocol):
    """A user's own detector: any object with a `name` and a `score` method. Pass it to `analyze` in `detectors`.

    Attributes:
        name: What commands and pages call it. It must differ from `ecg`, `rr` and `gru`.
        version: Optional. While this text stays the same, unchanged recordings are not scored again.

    Example:
        >>> class Uneven:
        ...     name = "uneven"
        ...     version = "1"
        ...
        ...     def score(self, observation):
        ...         return (observation.windows["rmssd_30s"] / 30).clip(0, 1)
        >>> afscope.analyze(recordings, out="with-my-detector", detectors=[Uneven()]).workspace.detectors
        ('uneven',)
    """

    @property
    def name(self) -> str:
        """What commands and pages call it."""

    def score(self, observation: Observation) -> ArrayLike:
        """Judge one recording.

        Args:
            observation: Its windows, beats and signal.

        Returns:
            For each window, the probability of AF from 0 to 1, or NaN for no verdict. A window is AF from 0.5.
        """
