"""The two tree detectors: `rr`, from RR intervals alone, and `ecg`, after Shao et al. (2020).

Boosted trees give each window its log-odds, from its features and from what the networks make of its beats. These are
smoothed, and the edges of each call are then moved from the 10 s grid to beats.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from afscope.core.arrays import Array, Columns, sigmoid
from afscope.core.grid import WINDOW_S
from afscope.detectors.beat_network import RHYTHM, network_features, read_beats, rhythm_network_id
from afscope.detectors.protocol import THRESHOLD, Observation
from afscope.detectors.trees import Trees
from afscope.ecg.rr_series import RRSeries

SORTED_CLASSES = ("normal", "other", "noise")
_NOISE_FROM = 0.8

# Smoothing was chosen by the error of ltafdb's burdens, in cross-validation. The largest lift falls just short of
# sinus rhythm's log-odds.
_SIDE_WINDOWS = 90
_GAIN = 1.5
_LARGEST_LIFT = 6

# An edge moves just short of half a window, so that most of every window keeps its own call.
_REACH_S = 0.499 * WINDOW_S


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
    series = RRSeries(observation.beats_s, float(observation.windows["end_s"].to_numpy()[-1]))
    by_beat = _read_beats(weights, observation, series, shapes)
    from_networks = network_features(series, by_beat)
    predicted = Trees.load(weights, "af").predict(observation.features | from_networks)[:, 0]
    log_odds = np.where(analysable, predicted, np.nan)
    score = sigmoid(log_odds + lift(log_odds))
    edges_s = place_edges(score, series.beats_s, np.sum(list(by_beat.values()), axis=0), series.duration_s)
    return {"score": score, "log_odds": log_odds, "edge_s": edges_s} | from_networks


def _read_beats(
    weights: Mapping[str, Array], observation: Observation, series: RRSeries, shapes: Array | None
) -> dict[str, Array]:
    """`ecg` and `rr` have the same rhythm network, so `rr` can take what `ecg` has read."""
    network, known = rhythm_network_id(weights), observation.rhythm_log_odds
    if shapes is None and network in known:
        return {RHYTHM: known[network]}
    by_beat = read_beats(weights, series.intervals, shapes)
    known[network] = by_beat[RHYTHM]
    return by_beat


def lift(log_odds: Array) -> Array:
    """What each window gains from the mean log-odds of the 15 min before it or after it, whichever is lower.

    It lifts the dips in sustained AF. A window gains only from AF on both of its sides, so an episode's edges stay
    sharp, and a short one is never lost. It can hide a brief return to sinus rhythm within long AF.
    """
    # A window without a verdict vouches for nothing.
    padded = np.pad(np.nan_to_num(log_odds), _SIDE_WINDOWS)
    means = np.convolve(padded, np.ones(_SIDE_WINDOWS) / _SIDE_WINDOWS, "valid")
    before, after = means[: len(log_odds)], means[_SIDE_WINDOWS + 1 :]
    return np.asarray(np.clip(_GAIN * np.minimum(before, after), 0, _LARGEST_LIFT))


def place_edges(scores: Array, beats_s: Array, beat_log_odds: Array, duration_s: float) -> Array:
    """For each window whose call differs from the one before: seconds from its start to the beat where that changes.

    Other windows get NaN. The beat is the one that best divides the nearby beats into more and less like AF.

    Args:
        scores: Each window's probability of AF, or NaN.
        beats_s: The time of each beat.
        beat_log_odds: Each beat's log-odds of AF.
        duration_s: The recording's length.
    """
    called, known = scores >= THRESHOLD, ~np.isnan(scores)
    changes = np.append(False, (called[1:] != called[:-1]) & known[1:] & known[:-1])
    # A window with an edge at both ends gives up half as much to each.
    alone = changes & np.append(changes[1:], False)
    offsets_s, chances = np.full(len(scores), np.nan, dtype=np.float32), sigmoid(beat_log_odds)
    for window in np.flatnonzero(changes):
        start_s = window * WINDOW_S
        back_s = _REACH_S / 2 if alone[window - 1] else _REACH_S
        on_s = (_REACH_S / 2 if alone[window] else _REACH_S) * min((duration_s - start_s) / WINDOW_S, 1)
        near = slice(*np.searchsorted(beats_s, (start_s - WINDOW_S, start_s + WINDOW_S)))
        allowed = (beats_s[near] >= start_s - back_s) & (beats_s[near] <= start_s + on_s)
        if allowed.any():
            rising = chances[near] if called[window] else -chances[near]
            offsets_s[window] = _dividing_beat(beats_s[near], rising, allowed) - start_s
    return offsets_s


def _dividing_beat(beats_s: Array, rising: Array, allowed: Array) -> float:
    """The allowed beat after which `rising` steps up. Each value belongs to the interval that ends at its beat."""
    halfway = (rising.min() + rising.max()) / 2
    # This sum over time falls while the values are low and climbs once they are high, so the step is at its lowest.
    excess_so_far = np.cumsum((rising - halfway) * np.diff(beats_s, prepend=beats_s[0]))
    return float(beats_s[np.where(allowed, excess_so_far, np.inf).argmin()])
