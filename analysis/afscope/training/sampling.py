"""Drawing labelled stretches of beats for the networks, more often where they have something to learn."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ranges
from afscope.core.intervals import Intervals
from afscope.detectors.beat_network import rhythm_inputs
from afscope.ecg.rr_series import RRSeries
from afscope.training.boosting import SEED
from afscope.training.corpus import Corpus, Take

_BATCH_BEATS = 4096
_STRETCH_BEATS = (24, 160)
# Now and then a stretch runs on into the next, so that no beat can take its label from far away.
_JOINED_SHARE = 0.2
_PACES = (0.87, 1.15)
_LARGEST_JITTER_S = 0.006


class Batch(NamedTuple):
    """Beats end to end: the networks' inputs, the number of each beat's stretch, and 1, 0 or NaN for AF."""

    rhythm: Array
    shapes: Array
    stretch: Array
    af: Array


class Stretches:
    """The beats of a corpus. `chances` says how often each of its windows is the middle of a stretch."""

    def __init__(self, corpus: Corpus, chances: Array, with_shapes: bool) -> None:
        windows = corpus.windows[chances > 0]
        numbers, take_of = np.unique(windows["take"], return_inverse=True)
        takes = [corpus.takes[number] for number in numbers]
        counts = np.array([len(take.heart.beats_s) for take in takes])
        firsts = np.cumsum(counts) - counts
        self._first, self._count = firsts[take_of], counts[take_of]
        middles = np.split(windows["middle_s"].to_numpy(), np.flatnonzero(np.diff(take_of)) + 1)
        self._middle = np.concatenate([*map(np.searchsorted, (take.heart.beats_s for take in takes), middles)])
        self._chances, self._fold = chances[chances > 0], windows["fold"].to_numpy()
        self._intervals = np.concatenate([RRSeries(t.heart.beats_s, t.duration_s).intervals for t in takes])
        self._af = np.concatenate([beat_labels(take) for take in takes])
        none = np.empty((len(self._af), 0), dtype=np.float16)
        self._shapes = np.concatenate([np.asarray(take.heart.shapes) for take in takes]) if with_shapes else none
        self.shape_count = int(self._shapes.shape[1])

    def batches(self, count: int, without_fold: int) -> Iterator[Batch]:
        """Seeded batches of the people outside a fold."""
        random = np.random.default_rng(SEED)
        so_far = np.cumsum(np.where(self._fold == without_fold, 0, self._chances))
        for _ in range(count):
            windows = np.searchsorted(so_far, so_far[-1] * random.random(_BATCH_BEATS // 8), "right")
            yield self._batch(windows, random)

    def _batch(self, windows: Array, random: np.random.Generator) -> Batch:
        lengths = np.minimum(random.integers(*_STRETCH_BEATS, len(windows)), self._count[windows])
        starts = np.clip(self._middle[windows] - lengths // 2, 0, self._count[windows] - lengths)
        beats = ranges(self._first[windows] + starts, lengths)[:_BATCH_BEATS]

        def each(per_stretch: Array) -> Array:
            return np.repeat(per_stretch, lengths)[: len(beats)]

        jitter_s = each(random.uniform(0, _LARGEST_JITTER_S, len(windows))) * random.uniform(-1, 1, len(beats))
        intervals = self._intervals[beats] * each(random.uniform(*_PACES, len(windows))) + np.diff(jitter_s, prepend=0)
        stretch = each(np.cumsum(random.random(len(windows)) >= _JOINED_SHARE))
        # As at the start of a recording, the first beat has no interval.
        intervals[np.diff(stretch, prepend=-1) > 0] = np.nan
        return Batch(rhythm_inputs(intervals), self._shapes[beats].astype(np.float32), stretch, self._af[beats])


def beat_labels(take: Take) -> Array:
    """1 for each beat in AF, 0 outside it, and NaN in flutter, unlabelled time, and AF that cannot be read."""
    series = RRSeries(take.heart.beats_s, take.duration_s)
    middles_s = series.beats_s - np.nan_to_num(series.intervals) / 2
    labels = np.full(len(middles_s), np.nan, dtype=np.float32)
    for label in ("normal", "other", "noise"):
        labels[take.reference.get(label, Intervals()).contains(middles_s)] = 0
    labels[take.reference.get("af", Intervals()).contains(middles_s) & take.heart.readable[series.windows]] = 1
    return labels


def window_chances(corpus: Corpus, set_shares: Mapping[str, float], kind_weights: Mapping[str, float]) -> Array:
    """How often to draw each window. A steady rhythm teaches little, and the edge of an episode a great deal.

    Within a set, a person counts by the root of what they have to teach, so that no one decides the model.

    Args:
        corpus: The takes.
        set_shares: The share of all draws that each set gets.
        kind_weights: How much each kind of take counts. Other kinds are never drawn.
    """
    windows = corpus.windows
    changing = corpus.features(["large_step_share_30s"]).fillna(0).to_numpy()[:, 0] / 100
    labelled = windows[["af", "normal", "other", "noise"]].sum(axis=1) > 0.5
    at_an_edge = windows["af"].between(0.01, 0.99)
    interest = np.select([at_an_edge, windows["af"] > 0.5], [4, 0.5], 0.03 + changing**2)
    usable = labelled & windows["trusted"] & windows["readable"]
    weights = pd.Series(interest, windows.index).where(usable, 0)
    weights *= windows["kind"].map(kind_weights).fillna(0)
    weights /= np.sqrt(weights.groupby(windows["person"]).transform("sum"))
    weights *= windows["set"].map(set_shares) / weights.groupby(windows["set"]).transform("sum")
    return np.asarray(weights.fillna(0), dtype=float)
