"""What a detector is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from afscope.core.arrays import Array, Columns
from afscope.core.errors import AfscopeError, describe
from afscope.core.recording import Signal
from afscope.core.text import count_text

THRESHOLD = 0.5
_ROUNDING = 1e-5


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
        features: Likewise: the features of `windows`, as arrays.
        rhythm_log_odds: Likewise: what their rhythm network has made of each beat, so that it runs once.
        decisions: A detector may add a sentence on what it had to settle, and `analyze` prints it.

    Examples:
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
    features: Columns = field(default_factory=dict, repr=False, compare=False)
    rhythm_log_odds: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False, compare=False)
    decisions: list[str] = field(default_factory=list, init=False, repr=False, compare=False)


@runtime_checkable
class Detector(Protocol):
    """A user's own detector: any object with a `name` and a `score` method. Pass it to `analyze` in `detectors`.

    Attributes:
        name: What commands and pages call it. It must differ from `ecg`, `rr` and `gru`.
        version: Optional. While this text stays the same, unchanged recordings are not scored again.
        needs_ecg: Optional. If true, it does not run on records of beats alone.

    Examples:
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


def name_and_code(detector: str | Detector | None) -> tuple[str | None, Detector | None]:
    """The name of a detector that may be given as a name or as an object, and the object if it is one."""
    if detector is None or isinstance(detector, str):
        return detector, None
    return detector.name, detector


def checked_scores(name: str, run: Callable[[], ArrayLike], count: int, unit: str) -> Array:
    """Run the user's code for the detector `name`, which should give a probability for each of `count` `unit`s."""
    try:
        given = run()
        scores = np.asarray(given, dtype=float)
    except AfscopeError:
        raise
    except (Exception, SystemExit) as error:
        raise AfscopeError(f'detector "{name}" raised {type(error).__name__}: {describe(error)}') from error
    if given is None or np.atleast_1d(scores).shape not in ((count,), (count, 1)):
        found = "nothing" if given is None else f"scores of shape {scores.shape}"
        by_class = scores.ndim == 2 and len(scores) == count
        hint = "; of a column for each class, return that of AF, such as [:, 1]" if by_class else ""
        raise AfscopeError(f'detector "{name}" gave {found} for {count_text(count, unit)}; expected ({count},){hint}')
    scores = scores.reshape(count)
    # A mean of probabilities can pass 1 by rounding.
    if (outside := (scores < -_ROUNDING) | (scores > 1 + _ROUNDING)).any():
        raise AfscopeError(
            f'detector "{name}" gave scores outside 0 to 1, such as {scores[outside][0]:.3g}; expected probabilities,'
            " so put logits through a sigmoid"
        )
    return np.asarray(scores.clip(0, 1))
