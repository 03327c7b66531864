"""The `gru` detector of Van Zaen et al. (section 2.2), with a second output for AF. It runs on numpy alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from afscope.core.arrays import Array, ranges, sigmoid
from afscope.detectors.protocol import Observation

_SPAN_S = 30.0
_VALID_RR_S = (0.25, 3.0)
_HIGHEST_R_MV = 6.0
_FEWEST_VALID = 12
_LEAST_VALID_SHARE = 0.9
_MOST_MOTION = 0.05


@dataclass(frozen=True)
class IntervalWindows:
    """Successive intervals grouped until they pass 30 s. `sequences` holds the valid ones, padded with zeros."""

    starts_s: Array
    ends_s: Array
    sequences: Array
    lengths: Array
    decidable: Array


def interval_windows(beats_s: Array, heights_mv: Array) -> IntervalWindows:
    """Group the beats and apply the validity tests. Unlike in the paper, a last, shorter group is tested too."""
    edges = [0]
    while edges[-1] < len(beats_s) - 1:
        edges.append(min(int(np.searchsorted(beats_s, beats_s[edges[-1]] + _SPAN_S, "right")), len(beats_s) - 1))
    firsts, lasts, intervals = np.array(edges[:-1], dtype=int), np.array(edges[1:], dtype=int), np.diff(beats_s)
    valid = (intervals >= _VALID_RR_S[0]) & (intervals <= _VALID_RR_S[1]) & ~(heights_mv[1:] >= _HIGHEST_R_MV)
    so_far = np.append(0, np.cumsum(valid))
    lengths = so_far[lasts] - so_far[firsts]
    sequences = np.zeros((len(firsts), lengths.max(initial=1)), dtype=np.float32)
    sequences[np.repeat(np.arange(len(firsts)), lengths), ranges(np.zeros_like(lengths), lengths)] = intervals[valid]
    decidable = (lengths >= _FEWEST_VALID) & (lengths >= _LEAST_VALID_SHARE * (lasts - firsts))
    return IntervalWindows(beats_s[firsts], beats_s[lasts], sequences, lengths, decidable)


def network_inputs(sequences: Array) -> Array:
    """Each interval on a log scale, with its step from the one before and that step's size."""
    logs = np.log(np.where(sequences > 0, sequences, 1))
    steps = np.diff(logs, axis=1, prepend=logs[:, :1])
    return np.stack([2 * (logs + 0.25), 4 * steps, np.log(np.abs(steps) + 0.02) + 2.5], axis=2).astype(np.float32)


def run_network(weights: Mapping[str, Array], sequences: Array, lengths: Array) -> Array:
    """Log-odds of an abnormal rhythm and of AF, for each sequence."""
    order = np.argsort(-lengths)
    inputs, size = network_inputs(sequences[order]), weights["recurrent"].shape[1]
    state = np.zeros((len(order), size), dtype=np.float32)
    for step in range(lengths.max(initial=0)):
        live = state[: np.count_nonzero(lengths > step)]
        new = inputs[: len(live), step] @ weights["input"].T + weights["input_bias"]
        old = live @ weights["recurrent"].T + weights["recurrent_bias"]
        gates = 0.5 + 0.5 * np.tanh(0.5 * (new[:, : 2 * size] + old[:, : 2 * size]))
        candidate = np.tanh(new[:, 2 * size :] + gates[:, :size] * old[:, 2 * size :])
        live[:] = candidate + gates[:, size:] * (live - candidate)
    return np.asarray((state @ weights["output"].T + weights["output_bias"])[np.argsort(order)])


def run_gru(weights: Mapping[str, Array], observation: Observation) -> dict[str, Array]:
    """Score and label of each 10 s window, from the interval window that holds its middle."""
    windows, groups = observation.windows, interval_windows(observation.beats_s, observation.heights_mv)
    if not len(groups.lengths):
        return {"score": np.full(len(windows), np.nan), "class": np.full(len(windows), "undecidable")}
    abnormal, af = sigmoid(run_network(weights, groups.sequences, groups.lengths)).T
    moving = _motion_share(observation.motion, groups) > _MOST_MOTION
    mean_s = groups.sequences.sum(axis=1) / np.maximum(groups.lengths, 1)
    labels = np.select(
        [moving, ~groups.decidable, mean_s > 1, abnormal > 0.7, mean_s < 0.6, abnormal < 0.3],
        ["motion", "undecidable", "bradycardia", "abnormal", "tachycardia", "normal"],
        "undecidable",
    )
    middles = ((windows["start_s"] + windows["end_s"]) / 2).to_numpy()
    group = np.minimum(np.searchsorted(groups.ends_s, middles), len(labels) - 1)
    # A group may end with an interval of hours; only windows that hold beats share its verdict.
    has_beats = windows["heart_rate_bpm"].notna().to_numpy()
    scores = np.where(has_beats & (groups.decidable & ~moving)[group], af[group], np.nan)
    return {"score": scores, "class": np.where(has_beats | moving[group], labels[group], "undecidable")}


def _motion_share(motion: Array, groups: IntervalWindows) -> Array:
    so_far, seconds = np.append(0, np.cumsum(np.nan_to_num(motion))), np.arange(len(motion) + 1)
    moved = np.interp(groups.ends_s, seconds, so_far) - np.interp(groups.starts_s, seconds, so_far)
    return np.asarray(moved / (groups.ends_s - groups.starts_s))
