"""The two tree detectors: `rr`, from RR intervals alone, and `ecg`, after Shao et al. (2020)."""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from afscope.core.arrays import Array, Columns, sigmoid
from afscope.detectors.beat_network import RHYTHM, network_features, read_beats, rhythm_network_id
from afscope.detectors.edges import place_edges
from afscope.detectors.protocol import THRESHOLD, Observation
from afscope.detectors.smoothing import lift
from afscope.detectors.trees import Trees
from afscope.ecg.timing import Timing

SORTED_CLASSES = ("normal", "other", "noise")
_NOISE_FROM = 0.8


def run_rr(weights: Mapping[str, Array], observation: Observation) -> dict[str, Array]:
    """For each window: its score, unsmoothed log-odds, edge, and the network's feature."""
    return _score(weights, observation, observation.windows["readable"].to_numpy(), shapes=None)


def run_ecg(weights: Mapping[str, Array], observation: Observation) -> dict[str, Array]:
    """As `run_rr`, and each window's class. Where it is sure of noise, it gives no verdict."""
    shares = sort_windows(weights, observation.features)
    analysable = observation.windows["readable"].to_numpy() & (shares[:, SORTED_CLASSES.index("noise")] < _NOISE_FROM)
    verdicts = _score(weights, observation, analysable, observation.beat_shapes)
    rest = np.where(analysable, normal_or_other(shares), "noise")
    return verdicts | {"class": np.where(verdicts["score"] >= THRESHOLD, "af", rest)}


def sort_windows(weights: Mapping[str, Array], features: Columns) -> Array:
    """Probabilities of `SORTED_CLASSES` for each window, given that it is not AF."""
    return np.asarray(softmax(Trees.load(weights, "rest").predict(features), axis=1))


def normal_or_other(shares: Array) -> Array:
    """The likelier of the two, for each row of `sort_windows`."""
    normal, other, _noise = shares.T
    return np.where(normal >= other, "normal", "other")


def _score(
    weights: Mapping[str, Array], observation: Observation, analysable: Array, shapes: Array | None
) -> dict[str, Array]:
    timing = Timing(observation.beats_s, float(observation.windows["end_s"].to_numpy()[-1]))
    by_beat = _read_beats(weights, observation, timing, shapes)
    from_networks = network_features(timing, by_beat)
    predicted = Trees.load(weights, "af").predict(observation.features | from_networks)[:, 0]
    log_odds = np.where(analysable, predicted, np.nan)
    score = sigmoid(log_odds + lift(log_odds))
    edges_s = place_edges(score, timing.beats_s, np.sum(list(by_beat.values()), axis=0), timing.duration_s)
    return {"score": score, "log_odds": log_odds, "edge_s": edges_s} | from_networks


def _read_beats(
    weights: Mapping[str, Array], observation: Observation, timing: Timing, shapes: Array | None
) -> dict[str, Array]:
    """`ecg` and `rr` have the same rhythm network, so `rr` can take what `ecg` has read."""
    network, known = rhythm_network_id(weights), observation.rhythm_log_odds
    if shapes is None and network in known:
        return {RHYTHM: known[network]}
    by_beat = read_beats(weights, timing.intervals, shapes)
    known[network] = by_beat[RHYTHM]
    return by_beat
