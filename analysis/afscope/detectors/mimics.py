"""Estimating, with no reference, which beats are premature or false, and which of AF's mimics a window looks like."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import softmax

from afscope.core.arrays import Array, Columns
from afscope.core.causes import MIMICS
from afscope.detectors.trees import Trees
from afscope.ecg.beat_timing import beat_features, deviating
from afscope.ecg.reduction import Reduction
from afscope.ecg.timing import Timing, shifted

WEIGHTS = "mimics"
BEAT_CLASSES = ("normal", "premature", "artefact")
WINDOW_CLASSES = (*MIMICS, "regular", "af")
CAUSE_SPAN_S = 30
_SPANS_S = (10, 30, 60)
_AF_FROM = 0.6
# Few people in training have both AF and an ECG, so the trees make too little of missing P waves.
_AF_WITHOUT_P_WAVES_FROM = 0.05
_FEW_P_WAVES_BELOW_PERCENT = 50
_AROUND_WINDOWS = 13
_LASTING = (
    *("steady_share_30s", "median_step_30s", "filtered_irregularity_30s", "alternation_30s", "heart_rate_30s"),
    *("premature_chance_30s", "artefact_chance_30s", "normal_step_30s", "step_echo_30s"),
)


@dataclass(frozen=True)
class Estimate:
    """Each beat's class, and for each window its share of premature beats and the cause that it looks like."""

    beat_classes: Array
    premature_share: Array
    causes: Array


def estimate_mimics(weights: Mapping[str, Array], reduction: Reduction, timing: Timing) -> Estimate:
    """Type the beats, and then the windows. What looks like AF, or is regular, is "unexplained"."""
    beat_chances = type_beats(Trees.load(weights, "beat"), timing, reduction)
    beat_classes = np.array(BEAT_CLASSES, dtype=object)[beat_chances.argmax(axis=1)]
    trees = Trees.load(weights, "window")
    # Without an ECG, the features of its waves are missing, as they were in training.
    unmeasured = dict.fromkeys(trees.features.tolist(), np.full(len(reduction.readable), np.nan))
    features = unmeasured | cause_features(timing, reduction, beat_chances)
    chances = softmax(trees.predict(features), axis=1)
    premature_share = timing.mean(beat_classes == "premature", CAUSE_SPAN_S)
    return Estimate(beat_classes, premature_share, _causes(chances, reduction))


def _causes(chances: Array, reduction: Reduction) -> Array:
    """The cause for each row of chances of `WINDOW_CLASSES`. Where beats cannot be read, it is artefact."""
    af = WINDOW_CLASSES.index("af")
    likeliest = np.array([*MIMICS, "unexplained"])[chances[:, :af].argmax(axis=1)]
    p_waves = np.asarray(reduction.features.get("p_wave_share_30s", np.nan))
    lacks_p_waves = (p_waves < _FEW_P_WAVES_BELOW_PERCENT) & (likeliest != "artefact")
    like_af = chances[:, af] >= np.where(lacks_p_waves, _AF_WITHOUT_P_WAVES_FROM, _AF_FROM)
    return np.select([~reduction.readable, like_af], ["artefact", "unexplained"], likeliest)


def type_beats(trees: Trees, timing: Timing, reduction: Reduction) -> Array:
    """Each beat's chances of `BEAT_CLASSES`. An artefact is a false beat, or the one after a missed beat."""
    chances = np.zeros((len(timing.beats_s), len(BEAT_CLASSES)))
    chances[:, BEAT_CLASSES.index("normal")] = 1
    chosen = deviating(timing, reduction)
    if chosen.any():
        batches = beat_features(timing, reduction, chosen)
        chances[chosen] = np.concatenate([softmax(trees.predict(batch), axis=1) for batch in batches])
    return chances


def cause_features(timing: Timing, reduction: Reduction, beat_chances: Array) -> Columns:
    """The detectors' features, with what the typed beats add and how the minutes around each window look."""
    normal, premature, artefact = beat_chances.T
    columns = dict(reduction.features)
    # A step compares two intervals, and so rests on three beats.
    undisturbed = np.nan_to_num(normal * shifted(normal, -1) * shifted(normal, -2))
    premature_chance, artefact_chance = timing.means(premature, _SPANS_S), timing.means(artefact, _SPANS_S)
    normal_step = timing.means(timing.steps, _SPANS_S, weights=undisturbed)
    for span_s in _SPANS_S:
        columns[f"premature_chance_{span_s}s"] = premature_chance[span_s]
        columns[f"artefact_chance_{span_s}s"] = artefact_chance[span_s]
        columns[f"premature_count_{span_s}s"] = timing.total(premature, span_s)
        columns[f"artefact_count_{span_s}s"] = timing.total(artefact, span_s)
        columns[f"normal_step_{span_s}s"] = normal_step[span_s]
    for statistic, rows in _statistics_around(np.array([columns[name] for name in _LASTING])).items():
        columns |= {f"{statistic}_{name}": values for name, values in zip(_LASTING, rows, strict=True)}
    return columns


def _statistics_around(rows: Array) -> Columns:
    """The mean, least and most of the known values in the `_AROUND_WINDOWS` around each window, for each row."""
    reach = _AROUND_WINDOWS // 2
    padded = np.full((len(rows), rows.shape[1] + 2 * reach), np.nan)
    padded[:, reach:-reach] = rows
    known = np.isfinite(padded)

    def shifts(values: Array) -> Array:
        return sliding_window_view(values, rows.shape[1], axis=1)

    counts = shifts(known).sum(axis=1)
    return {
        "mean": shifts(np.where(known, padded, 0)).sum(axis=1) / np.where(counts, counts, np.nan),
        "least": np.fmin.reduce(shifts(padded), axis=1),
        "most": np.fmax.reduce(shifts(padded), axis=1),
    }
