"""Blending a detector's trees and networks into one calibrated model, fitted on people whom they never saw."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from afscope.core.arrays import Array
from afscope.detectors.beat_network import SUREST_LOG_ODDS, WAVES, network_features, read_beats
from afscope.detectors.trees import Trees
from afscope.detectors.weights_file import Weights
from afscope.ecg import rhythm
from afscope.ecg.glossary import measure_of
from afscope.ecg.timing import Timing
from afscope.explain.sentences import WITNESSES
from afscope.training.boosting import add_slope, rescale
from afscope.training.corpus import Corpus, Take
from afscope.training.identities import NEVER_HELD_OUT

_TREES = "trees"
_STEPS = np.linspace(-SUREST_LOG_ODDS, SUREST_LOG_ODDS, 129)
_CLEAR_MAJORITY = 0.6


def blend_folds(corpus: Corpus, parts: list[Weights]) -> list[Weights]:
    """Each fold's weights, with the networks joined to its trees. No fold's blend is fitted on its own people."""
    takes = [t for t in corpus.takes if t.fold != NEVER_HELD_OUT and t.trusted and (t.copy == 0 or t.kind == "spliced")]
    windows = Corpus(takes, corpus.origins).windows
    outputs = pd.concat([_outputs(take, parts[take.fold]) for take in takes], ignore_index=True)
    blended = []
    for fold, weights in enumerate(parts):
        seen = windows["fold"] != fold
        blended.append(weights | _blend(Trees.load(weights, "af"), windows[seen], outputs[seen]))
    return blended


def _outputs(take: Take, weights: Weights) -> pd.DataFrame:
    """What the trees and each network say of a take's windows."""
    timing, reduction = Timing(take.reduction.beats_s, take.duration_s), take.reduction
    by_beat = read_beats(weights, timing.intervals, reduction.shapes if f"{WAVES}.output.bias" in weights else None)
    by_trees = Trees.load(weights, "af").predict(reduction.features)[:, 0]
    return pd.DataFrame({_TREES: by_trees} | network_features(timing, by_beat))


def _blend(trees: Trees, windows: pd.DataFrame, outputs: pd.DataFrame) -> Weights:
    not_af = windows["normal"] + windows["other"] + windows["noise"]
    scored = (windows["readable"] & (np.maximum(windows["af"], not_af) > _CLEAR_MAJORITY)).to_numpy()
    is_af, weights = (windows["af"] > 0.5).to_numpy()[scored], _weights(windows)[scored]
    fitted = LogisticRegression(C=1e4).fit(outputs[scored], is_af, weights)
    slopes = dict(zip(outputs, fitted.coef_[0], strict=True))
    blended = rescale(trees, slopes.pop(_TREES), fitted.intercept_[0])
    for feature, slope in slopes.items():
        blended = add_slope(blended, feature, slope, _STEPS, outputs[feature].to_numpy())
    blended = _with_witnesses(blended, has_waves=any(name.startswith(WAVES) for name in slopes))
    return blended.arrays("af")


def _with_witnesses(trees: Trees, has_waves: bool) -> Trees:
    """A workspace keeps the features that the trees list, and the sentence above a waterfall needs its witnesses."""
    measurable = [name for name in WITNESSES if has_waves or measure_of(name) in rhythm.NAMES]
    return replace(trees, features=np.array(list(dict.fromkeys([*trees.features.tolist(), *measurable]))))


def _weights(windows: pd.DataFrame) -> Array:
    """Each set counts by the root of its size, so that day-long records do not drown the rest. Splices are a set."""
    group = windows["set"].mask(windows["kind"] == "spliced", "spliced")
    return np.asarray(1 / np.sqrt(group.map(group.value_counts()).to_numpy(dtype=float)))
