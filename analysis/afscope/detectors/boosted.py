"""The two tree detectors: `rr`, from RR intervals alone, and `ecg`, after Shao et al. (2020)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from afscope.core.arrays import Array, sigmoid
from afscope.detectors.protocol import THRESHOLD, Observation
from afscope.detectors.smoothing import Smoothing
from afscope.detectors.trees import Trees

SORTED_CLASSES = ("normal", "other", "noise")
_NOISE_FROM = 0.8


def run_rr(weights: Mapping[str, Array], observation: Observation) -> dict[str, Array]:
    """Score and unsmoothed log-odds of each window."""
    windows = observation.windows
    return _score(weights, windows, windows["readable"].to_numpy())


def run_ecg(weights: Mapping[str, Array], observation: Observation) -> dict[str, Array]:
    """Score, unsmoothed log-odds and class of each window. Where it is sure of noise, it gives no verdict."""
    windows = observation.windows
    shares = sort_windows(weights, windows)
    analysable = windows["readable"].to_numpy() & (shares[:, 2] < _NOISE_FROM)
    verdicts = _score(weights, windows, analysable)
    rest = np.where(analysable, np.array(SORTED_CLASSES)[shares[:, :2].argmax(axis=1)], "noise")
    return verdicts | {"class": np.where(verdicts["score"] >= THRESHOLD, "af", rest)}


def sort_windows(weights: Mapping[str, Array], windows: pd.DataFrame) -> Array:
    """Probabilities of `SORTED_CLASSES` for each window, given that it is not AF."""
    return np.asarray(softmax(Trees.load(weights, "rest").predict(windows), axis=1))


def _score(weights: Mapping[str, Array], windows: pd.DataFrame, analysable: Array) -> dict[str, Array]:
    log_odds = np.where(analysable, Trees.load(weights, "af").predict(windows)[:, 0], np.nan)
    return {"score": sigmoid(Smoothing(*weights["smoothing"]).apply(log_odds)), "log_odds": log_odds}
