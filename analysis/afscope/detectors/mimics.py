"""Estimating, with no reference, which beats are premature or false, and which of AF's mimics a window looks like."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from afscope.core.arrays import Array
from afscope.core.vocabulary import MIMICS
from afscope.detectors.trees import Trees
from afscope.ecg.beat_timing import beat_features, deviating
from afscope.ecg.reduction import Reduction
from afscope.ecg.timing import Timing, shifted

WEIGHTS = "mimics"
BEAT_CLASSES = ("normal", "premature", "artefact")
WINDOW_CLASSES = (*MIMICS, "regular", "af")
CAUSE_SPAN_S = 30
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


def estimate_mimics(weights: Mapping[str, Array], reduction: Reduction, duration_s: float) -> Estimate:
    """Type the beats, and then the windows. What looks like AF, or is regular, is "unexplained"."""
    timing = Timing(reduction.beats_s, duration_s)
    beat_chances = type_beats(Trees.load(weights, "beat"), timing, reduction)
    beat_classes = np.array(BEAT_CLASSES)[beat_chances.argmax(axis=1)]
    trees = Trees.load(weights, "window")
    # Without an ECG, the features of its waves are missing, as they were in training.
    features = window_features(timing, reduction, beat_chances).reindex(columns=trees.features)
    chances = softmax(trees.predict(features), axis=1)
    premature_share = timing.mean(beat_classes == "premature", CAUSE_SPAN_S)
    return Estimate(beat_classes, premature_share, _causes(chances, reduction))


def _causes(chances: Array, reduction: Reduction) -> Array:
    """The cause for each row of chances of `WINDOW_CLASSES`. Where beats cannot be read, it is artefact."""
    af = WINDOW_CLASSES.index("af")
    likeliest = np.array([*MIMICS, "unexplained"])[chances[:, :af].argmax(axis=1)]
    p_waves = reduction.features.reindex(columns=["p_wave_share_30s"]).to_numpy()[:, 0]
    lacks_p_waves = (p_waves < _FEW_P_WAVES_BELOW_PERCENT) & (likeliest != "artefact")
    like_af = chances[:, af] >= np.where(lacks_p_waves, _AF_WITHOUT_P_WAVES_FROM, _AF_FROM)
    return np.where(reduction.readable, np.where(like_af, "unexplained", likeliest), "artefact")


def type_beats(trees: Trees, timing: Timing, reduction: Reduction) -> Array:
    """Each beat's chances of `BEAT_CLASSES`. An artefact is a false beat, or the one after a missed beat."""
    chances = np.zeros((len(timing.beats_s), len(BEAT_CLASSES)))
    chances[:, BEAT_CLASSES.index("normal")] = 1
    chosen = deviating(timing, reduction)
    if chosen.any():
        chances[chosen] = softmax(trees.predict(beat_features(timing, reduction, chosen)), axis=1)
    return chances


def window_features(timing: Timing, reduction: Reduction, beat_chances: Array) -> pd.DataFrame:
    """The detectors' features, with what the typed beats add and how the minutes around each window look."""
    normal, premature, artefact = beat_chances.T
    columns: dict[str, Array] = {}
    # A step compares two intervals, and so rests on three beats.
    undisturbed = np.nan_to_num(normal * shifted(normal, -1) * shifted(normal, -2))
    for span_s in (10, 30, 60):
        columns[f"premature_chance_{span_s}s"] = timing.mean(premature, span_s)
        columns[f"artefact_chance_{span_s}s"] = timing.mean(artefact, span_s)
        columns[f"premature_count_{span_s}s"] = timing.total(premature, span_s)
        columns[f"artefact_count_{span_s}s"] = timing.total(artefact, span_s)
        columns[f"normal_step_{span_s}s"] = timing.mean(timing.steps, span_s, undisturbed)
    features = pd.concat([reduction.features, pd.DataFrame(columns)], axis=1)
    around = features[list(_LASTING)].rolling(_AROUND_WINDOWS, center=True, min_periods=1)
    lasting = [around.mean().add_prefix("mean_"), around.min().add_prefix("least_"), around.max().add_prefix("most_")]
    return pd.concat([features, *lasting], axis=1)
