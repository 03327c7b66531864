"""`StripModel`: a detector made from any function of ECG strips."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.recording import Signal
from afscope.core.text import percent_text
from afscope.detectors.protocol import Observation, checked_scores

_MOST_MISSING_SHARE = 0.1
# So long a stretch holds a beat at any rate above 30 bpm, so its range is the height of a QRS complex.
_ONE_BEAT_S = 2
_SECONDS, _RATES_HZ = (1, 3600), (10, 10_000)


@dataclass(frozen=True)
class StripModel:
    """A `Detector` made from a function that judges strips of ECG. Pass it to `analyze` in `detectors`.

    Each 10 s window gets the score of the strip around its middle. Strips under 10 s are laid side by side across the
    window, and their scores averaged. Missing samples are bridged, and a strip that lacks over a tenth of its samples
    gets no verdict. ECG that is not in mV is centred on zero and scaled, a strip at a time, to beats of 1 mV.
    Nothing is filtered, and the function also sees the strips that afscope itself finds unreadable.

    Args:
        function: Takes a float32 array with a row for each strip, in mV, and returns a probability of AF for each row.
        name: What commands and pages call it.
        seconds: The length of a strip.
        fs_hz: The sampling rate that the function expects.
        batch_size: The most strips that the function is given at once.
        version: While this text stays the same, unchanged recordings are not scored again. Without it they always are.

    Attributes:
        name: As given.

    Examples:
        >>> def spread(strips):
        ...     return strips.std(axis=1).clip(0, 1)
        >>> model = afscope.StripModel(spread, name="spread", seconds=10, fs_hz=250)
        >>> afscope.analyze(recordings, out="with-my-model", detectors=[model]).workspace.detectors
        ('spread',)
    """

    function: Callable[[Array], ArrayLike]
    _: KW_ONLY
    name: str
    seconds: float
    fs_hz: float
    batch_size: int = 32
    version: str = ""
    needs_ecg = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            found = type(self.function).__name__
            raise AfscopeError(f'StripModel "{self.name}" was given a {found}; expected a function of strips')
        for option, (low, high) in {"seconds": _SECONDS, "fs_hz": _RATES_HZ, "batch_size": (1, 100_000)}.items():
            value = getattr(self, option)
            if not isinstance(value, int | float | np.number) or not low <= value <= high:
                raise AfscopeError(f'StripModel "{self.name}": {option} is {value!r}; expected {low:,} to {high:,}')

    def score(self, observation: Observation) -> Array:
        """Judge one recording.

        Args:
            observation: Its windows and its ECG.

        Returns:
            The probability of AF in each window, or NaN where too much of its strip is missing.
        """
        windows, ecg = observation.windows, observation.ecg
        if ecg is None:
            return np.full(len(windows), np.nan)
        starts_s = self._strip_starts(windows["start_s"].to_numpy(), ecg.duration_s)
        # At a recording's ends, several windows have the same strip.
        distinct_s, strip_of = np.unique(starts_s, return_inverse=True)
        batches = np.split(distinct_s, range(int(self.batch_size), len(distinct_s), int(self.batch_size)))
        scores = np.concatenate([self._score_strips(ecg, batch, observation.decisions) for batch in batches])
        return np.asarray(np.ma.masked_invalid(scores[strip_of]).mean(axis=1).filled(np.nan))

    def _strip_starts(self, window_starts_s: Array, duration_s: float) -> Array:
        """A row for each window, with the start of each of its strips. They slide inwards at the recording's ends."""
        count = math.ceil(WINDOW_S / self.seconds)
        spare_s = WINDOW_S - self.seconds
        offsets_s = np.linspace(0, spare_s, count) if count > 1 else np.array([spare_s / 2])
        return np.asarray(np.clip(window_starts_s[:, None] + offsets_s, 0, max(duration_s - self.seconds, 0)))

    def _score_strips(self, ecg: Signal, starts_s: Array, decisions: list[str]) -> Array:
        strips, scores = _cut(ecg, starts_s, self.seconds), np.full(len(starts_s), np.nan)
        missing = np.isnan(strips).mean(axis=1)
        usable = missing <= _MOST_MISSING_SHARE + 1e-9
        if not usable.all():
            most = percent_text(_MOST_MISSING_SHARE, 0)
            decisions.append(f"{self.name} has no verdict where over {most} of a {self.seconds:g} s strip is missing")
        if not usable.any():
            return scores
        strips = strips[usable]
        if missing[usable].any():
            decisions.append(f"{self.name} was given strips whose missing samples are bridged by straight lines")
            strips = np.array([_bridged(strip) for strip in strips])
        if ecg.unit != "mV":
            decisions.append(f"the ECG is not in mV, so {self.name} was given strips scaled to beats of 1 mV")
            strips = _with_beats_of_1_mv(strips, ecg.fs)
        strips = _resampled(strips, round(self.seconds * self.fs_hz))
        scores[usable] = checked_scores(self.name, lambda: self.function(strips), len(strips), "strip")
        return scores


def _cut(ecg: Signal, starts_s: Array, seconds: float) -> Array:
    """A row for each strip at the signal's own rate, with NaN for what is missing or lies beyond its end."""
    count = round(seconds * ecg.fs)
    strips = np.full((len(starts_s), count), np.nan, dtype=np.float32)
    for strip, start_s in zip(strips, starts_s, strict=True):
        first = max(min(round(start_s * ecg.fs), ecg.length - count), 0)
        samples = ecg.read(first, first + count)
        strip[: len(samples)] = samples
    strips[np.isinf(strips)] = np.nan
    return strips


def _bridged(strip: Array) -> Array:
    known = np.flatnonzero(~np.isnan(strip))
    return np.asarray(np.interp(np.arange(len(strip)), known, strip[known]))


def _with_beats_of_1_mv(strips: Array, fs: float) -> Array:
    stretches = np.array_split(strips, max(int(strips.shape[1] / fs / _ONE_BEAT_S), 1), axis=1)
    heights = np.median([np.ptp(stretch, axis=1) for stretch in stretches], axis=0)
    # A strip that is mostly flat has no beats to go by.
    heights = np.where(heights > 0, heights, np.maximum(np.ptp(strips, axis=1), 1))
    return np.asarray((strips - np.median(strips, axis=1, keepdims=True)) / heights[:, None])


def _resampled(strips: Array, count: int) -> Array:
    if strips.shape[1] != count:
        # scipy.signal takes a second to import, which a worker without such a model is spared.
        from scipy.signal import resample_poly

        # The filter's gain ripples a little, which would turn a large offset into noise.
        offsets = np.median(strips, axis=1, keepdims=True)
        strips = resample_poly(strips - offsets, count, strips.shape[1], axis=1, padtype="edge") + offsets
    return np.ascontiguousarray(strips, dtype=np.float32)
