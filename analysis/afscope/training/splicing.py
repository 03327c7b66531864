"""Short episodes, made by splicing one person's AF and other rhythm at beats.

Nearly all labelled AF time is in long episodes. Without these, a model learns that half a minute is never enough.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.ecg.conditioning import FS

# Drawn evenly on a log scale. The lengths of AF span those of ltafdb's short episodes.
LENGTHS_S = {"other": (15, 180), "af": (8, 90)}
# A cut this long after a beat lies in the flat ST segment, and leaves every interval a real one.
_CUT_AFTER_S = 0.1
_SHORTEST_SOURCE_S = 15


class _Stretch(NamedTuple):
    label: str
    first_beat: int
    last_beat: int


def splice_beats(
    beats_s: Array, reference: dict[str, Intervals], duration_s: float, random: np.random.Generator
) -> Recording | None:
    """A recording of beats in which short AF interrupts other rhythm, or None if the person lacks either."""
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
