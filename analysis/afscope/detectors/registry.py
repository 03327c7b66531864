"""Running detectors by name, or a user's own."""

from functools import cache
from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.detectors.gru import run_gru
from afscope.detectors.protocol import Detector, Observation, checked_scores
from afscope.detectors.tree_detectors import run_ecg, run_rr
from afscope.detectors.weights_file import load_weights, shipped_path

RUNNERS = {"ecg": run_ecg, "rr": run_rr, "gru": run_gru}


def run_detector(detector: str | Detector, observation: Observation) -> dict[str, Array]:
    """A detector's columns for each window, or none where the input does not allow it."""
    if not isinstance(detector, str):
        if observation.ecg is None and getattr(detector, "needs_ecg", False):
            observation.decisions.append(f"it has no ECG, so {detector.name} did not run on it")
            return {}
        count = len(observation.windows)
        return {"score": checked_scores(detector.name, lambda: detector.score(observation), count, "window")}
    if detector == "ecg" and observation.ecg is None:
        return {}
    return RUNNERS[detector](load_weights(shipped_path(detector)), observation)


def features_used(name: str) -> list[str]:
    """The features that a built-in detector's AF model reads, and that explaining it therefore needs."""
    return list(load_weights(shipped_path(name)).get("af_features", np.array([])).tolist())


def trained_on(name: str, origin: str) -> bool:
    """Whether the record with this header hash was in a built-in detector's training data."""
    return bool(origin) and origin in _training_origins(shipped_path(name))


@cache
def _training_origins(weights: Path) -> frozenset[str]:
    return frozenset(load_weights(weights)["origins"].tolist())
