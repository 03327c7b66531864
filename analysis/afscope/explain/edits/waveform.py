"""An ECG put together again from its `BeatModel`, under some edits."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afscope.core.arrays import Array
from afscope.explain.edits.beat_model import BeatModel, Wave, smoothed
from afscope.explain.edits.rhythm import FALSE, NEW, NOISE, ORDINARY, P_WAVES, Beats, Rhythm
from afscope.workspace.columns import IRREGULAR_FROM_STEP

# All amplitudes are shares of the QRS height. Even the cleanest real ECG has this much noise, and detectors expect it.
_NOISE_LEFT = 0.002
_CLEAR_P_WAVE = 0.1
_NOISY_FROM = 0.02
_FIBRILLATORY_WITHIN = (0.004, 0.08)
# What lies this close to a beat moves with it, and the rest is stretched.
_RIGID_S = (0.08, 0.12)


@dataclass(frozen=True)
class Waveform:
    """What is needed to draw an excerpt under any edits.

    Attributes:
        samples: The original.
        fs: Its rate in Hz.
        model: Its parts.
        rhythm: Its beats.
        borrowed_p_wave: The person's P wave from elsewhere in the recording, for an excerpt that shows none.
    """

    samples: Array
    fs: float
    model: BeatModel
    rhythm: Rhythm
    borrowed_p_wave: Wave | None = None

    def edited(self, edits: Collection[str], beats: Beats) -> Array:
        """The samples under some edits, for the `beats` that `rhythm` gives under them."""
        model = self.model
        remainder = self._quiet_remainder if NOISE in edits else model.remainder - self._fibrillation
        if P_WAVES not in edits:
            remainder = remainder + self._fibrillation
        samples = self._warped(remainder, beats)
        if P_WAVES in edits:
            self._add_p_waves(samples, beats)
        waves = model.clean_waves if NOISE in edits else model.waves
        for time_s, source in zip(*beats, strict=True):
            wave = model.usual if source == NEW else waves[source]
            if wave:
                wave.add_to(samples, self.fs, time_s)
        return samples

    @property
    def may_fibrillate(self) -> bool:
        """Whether small waves between the beats were taken for the atria's, and not for noise."""
        return bool(self._fibrillation.any())

    def noisy(self, beats: Beats) -> Array:
        """For each sample under some edited `beats`, whether the edit `noise` visibly changes it."""
        noise = self.model.remainder - self._fibrillation
        noise = self._warped(noise - smoothed(noise, self.fs, 0.3), beats)
        return np.asarray(smoothed(noise**2, self.fs, 0.15) > (_NOISY_FROM * self.model.height) ** 2)

    def gets_p_wave(self, beats: Beats) -> Array:
        """Which of some edited `beats` the edit `p_waves` gives a P wave. A premature beat has none that is due."""
        return np.asarray((beats.source == NEW) | (self.rhythm.roles[beats.source] == ORDINARY))

    @cached_property
    def _fibrillation(self) -> Array:
        """The remainder from about 3 to 12 Hz, where it is small and the rhythm is irregular and without P waves.

        It cannot be told from noise for certain. It counts as the atria's, so `p_waves` edits it out, not `noise`.
        """
        remainder, none = self.model.remainder, np.zeros(len(self.samples))
        intervals_s = np.diff(self.rhythm.times_s[self.rhythm.roles != FALSE])
        step = np.median(np.abs(np.diff(intervals_s)) / intervals_s[1:])
        if self.model.p_wave or step < IRREGULAR_FROM_STEP:
            return none
        waves = smoothed(remainder, self.fs, 0.012) - smoothed(remainder, self.fs, 0.08)
        sizes = np.sqrt(np.maximum(smoothed(waves**2, self.fs, 0.3), 1e-30))
        usual_size, (least, most) = np.median(sizes), _FIBRILLATORY_WITHIN
        if not least < usual_size / self.model.height < most:
            return none
        # Fibrillatory waves keep their size, so a burst beyond it is noise.
        return np.asarray(waves * np.minimum(1.5 * usual_size / sizes, 1))

    @cached_property
    def _quiet_remainder(self) -> Array:
        noise = self.model.remainder - self._fibrillation
        fine = noise - smoothed(noise, self.fs, 0.02)
        sizes = np.sqrt(np.maximum(smoothed(fine**2, self.fs, 0.03), 1e-30))
        return np.asarray(np.median(noise) + fine * np.minimum(_NOISE_LEFT * self.model.height / sizes, 1))

    @cached_property
    def _clear_p_wave(self) -> Wave:
        """The person's own at a height that is plain to see, or else an upright one, as most leads show it."""
        height = _CLEAR_P_WAVE * self.model.height
        if own := self.model.p_wave or self.borrowed_p_wave:
            return Wave(own.times_s, own.values * max(height / np.ptp(own.values), 1))
        peak_s = -float(np.clip(0.09 + 0.09 * self.rhythm.even_s, 0.11, 0.17))
        times_s = np.linspace(peak_s - 0.055, peak_s + 0.055, 111)
        return Wave(times_s, height * np.hanning(len(times_s)))

    def _add_p_waves(self, samples: Array, beats: Beats) -> None:
        """Make the P wave the same before each beat. `samples` do not yet have the usual beat, with its own P wave."""
        clear, own = self._clear_p_wave, self.model.p_wave
        due = self.gets_p_wave(beats)
        for time_s, source in zip(beats.times_s[due], beats.source[due], strict=True):
            if own and (source == NEW or self.model.waves[source] is self.model.usual):
                # A beat without the usual P wave left its opposite in the remainder.
                own.add_to(samples, self.fs, time_s, -1 - own.share_in(samples, self.fs, time_s))
            clear.add_to(samples, self.fs, time_s)

    def _warped(self, values: Array, beats: Beats) -> Array:
        """Some values of the original's samples, moved along with the beats."""
        kept = beats.source != NEW
        new_s, old_s = beats.times_s[kept], self.rhythm.times_s[beats.source[kept]]
        if np.allclose(new_s, old_s, rtol=0, atol=1e-9):
            return values.copy()
        room_s = 0.3 * np.minimum(np.diff(new_s), np.diff(old_s))
        before_s, after_s = (
            np.minimum(np.append(np.inf, room_s), _RIGID_S[0]),
            np.minimum(np.append(room_s, np.inf), _RIGID_S[1]),
        )
        knots_s = np.column_stack([new_s - before_s, new_s + after_s]).ravel()
        rows = np.arange(len(values))
        positions = rows + self.fs * np.interp(rows / self.fs, knots_s, np.repeat(old_s - new_s, 2))
        # Beyond the excerpt's ends, its last stretch is mirrored.
        last = len(values) - 1
        return np.asarray(np.interp(np.clip(last - np.abs(last - np.abs(positions)), 0, last), rows, values))
