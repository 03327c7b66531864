"""Making clean training data look like daily life: noise, misdetected beats, and short episodes spliced together."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.ecg.conditioning import FS, band_pass, resample

Noise = dict[str, Array]
_STRETCH_S = 30
# In each stretch of so many beats, a detector misses one of these shares, and invents half as many.
_STRETCH_BEATS, _MISSED_SHARES = 200, (0.0, 0.003, 0.02, 0.06)
# Half a sample at 128 Hz.
_JITTER_S = 0.004
_STRAP_FAULT_S = (20, 120)
# A strap takes no second beat this soon after one.
_STRAP_BLIND_S = 0.25
# The share of beats missed, and false beats a second.
_STRAP_FAULTS = np.array(
    [(0, 0), (0, 0), (0, 0), (0.04, 0), (0.3, 0), (0, 0.06), (0, 0.5), (0.1, 0.2), (0.3, 1.5), (0.6, 0.5), (2, 4)]
)

# Drawn evenly on a log scale. The lengths of AF span those of ltafdb's short episodes.
LENGTHS_S = {"other": (15, 180), "af": (8, 90)}
# A cut this long after a beat lies in the flat ST segment, and leaves every interval a real one.
_CUT_AFTER_S = 0.1
_SHORTEST_SOURCE_S = 15


def load_noise(folder: Path) -> Noise:
    """nstdb's electrode motion, muscle and baseline noise at 128 Hz, each scaled to unit deviation."""
    noise = {}
    for kind in ("em", "ma", "bw"):
        record = wfdb.rdrecord(str(folder / kind))
        leads = [resample(Signal.of(lead, record.fs), 0, len(lead) / record.fs) for lead in record.p_signal.T]
        noise[kind] = np.concatenate([(lead - lead.mean()) / lead.std() for lead in leads])
    return noise


def add_noise(samples: Array, noise: Noise, random: np.random.Generator) -> Array:
    """Add real noise whose mix, strength, pace and burstiness change every 30 s."""
    height = np.quantile(np.abs(band_pass(samples, 1, 40)), 0.99)
    noisy = samples.copy()
    for first in range(0, len(samples), _STRETCH_S * FS):
        stretch = noisy[first : first + _STRETCH_S * FS]
        index = np.arange(len(stretch))
        mixed = np.zeros(len(stretch))
        for source, share in zip(noise.values(), random.dirichlet([1.0, 0.8, 0.3]), strict=True):
            pace = random.uniform(0.8, 2.0)
            start = random.integers(len(source) - 2 * len(stretch) - 2)
            part = source[start + (index * pace).astype(int)]
            mixed += np.sqrt(share) * (part - np.linspace(part[0], part[-1], len(part)))
        if random.random() < 0.5:
            knots = np.arange(0, len(stretch) + 3 * FS, 3 * FS)
            bursts = np.where(random.random(len(knots)) < 0.5, 1.5, 0)
            mixed *= np.interp(index, knots, bursts)
        stretch += height * np.exp(random.uniform(np.log(0.05), np.log(0.9))) * mixed
    return noisy


def miss_and_invent_beats(beats_s: Array, random: np.random.Generator) -> Array:
    """Audited beats as a plain detector would have found them: some missed, some invented, all a little off."""
    stretch_count = len(beats_s) // _STRETCH_BEATS + 1
    missed_share = np.repeat(random.choice(_MISSED_SHARES, stretch_count), _STRETCH_BEATS)[: len(beats_s)]
    between_beats_s = beats_s[:-1] + random.uniform(0.3, 0.7, len(beats_s) - 1) * np.diff(beats_s)
    invented = between_beats_s[random.random(len(between_beats_s)) < missed_share[:-1] / 2]
    kept = beats_s[random.random(len(beats_s)) >= missed_share]
    return np.sort(np.concatenate([kept + random.uniform(-_JITTER_S, _JITTER_S, len(kept)), invented]))


def loosen_strap(beats_s: Array, random: np.random.Generator) -> Array:
    """Beats as a loose chest strap reports them: at times, some or all are missed, and false ones come between."""
    edges_s = np.cumsum(random.uniform(*_STRAP_FAULT_S, int(beats_s[-1] / _STRAP_FAULT_S[0]) + 1))
    reported = []
    for start_s, end_s in pairwise([0, *edges_s]):
        missed_share, false_a_second = _STRAP_FAULTS[random.integers(len(_STRAP_FAULTS))] * random.uniform(0.6, 1.4, 2)
        true = beats_s[(beats_s >= start_s) & (beats_s < end_s)]
        false = random.uniform(start_s, end_s, random.poisson(false_a_second * (end_s - start_s)))
        reported += [true[random.random(len(true)) >= missed_share], false[false < beats_s[-1]]]
    kept = [-np.inf]
    for beat_s in np.sort(np.concatenate(reported)):
        if beat_s - kept[-1] >= _STRAP_BLIND_S:
            kept.append(beat_s)
    return np.array(kept[1:])


def breathing_beats(duration_s: float, random: np.random.Generator) -> Array:
    """Simulated sinus rhythm that swings with each breath, from metronomic to uneven."""
    usual_s, depth = random.uniform(0.65, 1.3), random.uniform(0.04, 0.2)
    breath_s, unevenness = max(random.uniform(3, 9), 3.2 * usual_s), random.uniform(0, 0.25)
    drift, jitter_s = random.uniform(0, 0.06), random.uniform(0.002, 0.015)
    beats, phase = [0.0], 0.0
    while beats[-1] < duration_s:
        swing = depth * np.sin(2 * np.pi * phase) * (1 + unevenness * random.normal()) + drift * np.sin(beats[-1] / 9)
        interval = usual_s * (1 + swing) + random.normal(0, jitter_s)
        phase += interval / breath_s * (1 + unevenness * random.normal())
        beats.append(beats[-1] + interval)
    return np.array(beats[:-1])


class _Stretch(NamedTuple):
    label: str
    first_beat: int
    last_beat: int


def splice_beats(
    beats_s: Array, reference: dict[str, Intervals], duration_s: float, random: np.random.Generator
) -> Recording | None:
    """A recording of beats in which short AF interrupts other rhythm, or None if the person lacks either.

    Nearly all labelled AF time is in long episodes. Without these, a model learns that half a minute is never enough.
    """
    if not (stretches := list(_stretches(beats_s, reference, duration_s, random))):
        return None
    intervals = [np.diff(beats_s[first : last + 1]) for _, first, last in stretches]
    spliced_s = np.cumsum(np.concatenate(intervals))
    labels = _labels(stretches, [piece.sum() for piece in intervals])
    return Recording(spliced_s[-1], beats_s=spliced_s, reference=labels)


def splice_ecg(
    samples: Array, beats_s: Array, reference: dict[str, Intervals], duration_s: float, random: np.random.Generator
) -> Recording | None:
    """The same for an ECG at 128 Hz, each piece lifted to meet the one before."""
    if not (stretches := list(_stretches(beats_s, reference, duration_s, random))):
        return None
    cuts = np.minimum(np.round((beats_s + _CUT_AFTER_S) * FS).astype(int), len(samples) - 1)
    steps = [np.diff(samples[cuts[first] : cuts[last] + 1]) for _, first, last in stretches]
    ecg = Signal.of(np.cumsum(np.concatenate(steps), dtype=float), FS)
    return Recording(ecg.duration_s, ecg=ecg, reference=_labels(stretches, [len(piece) / FS for piece in steps]))


def _stretches(
    beats_s: Array, reference: dict[str, Intervals], duration_s: float, random: np.random.Generator
) -> Iterator[_Stretch]:
    af, normal, other = (reference.get(label, Intervals()) for label in ("af", "normal", "other"))
    sources = {
        label: time.where(time.lengths > _SHORTEST_SOURCE_S) for label, time in (("other", normal | other), ("af", af))
    }
    elapsed_s = 0.0
    while elapsed_s < duration_s and all(map(len, sources.values())):
        for label, time in sources.items():
            source = random.choice(len(time), p=time.lengths / time.total)
            length_s = min(np.exp(random.uniform(*np.log(LENGTHS_S[label]))), time.lengths[source])
            start_s = time.starts[source] + random.random() * (time.lengths[source] - length_s)
            first, beyond = np.searchsorted(beats_s, (start_s, start_s + length_s))
            elapsed_s += length_s
            if beyond - first > 1:
                yield _Stretch(label, first, beyond - 1)


def _labels(stretches: list[_Stretch], lengths_s: list[float]) -> dict[str, Intervals]:
    edges, labels = np.cumsum([0, *lengths_s]), np.array([stretch.label for stretch in stretches])
    return {label: Intervals(edges[:-1][labels == label], edges[1:][labels == label]) for label in LENGTHS_S}
