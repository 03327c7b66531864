"""The `gru` detector of Van Zaen et al. (section 2.2), with a second output for AF. It runs on numpy alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from afscope.core.arrays import Array, sigmoid
from afscope.detectors.protocol import Observation

_SPAN_S = 30.0
_SHORTEST_RR_S, _LONGEST_RR_S = 0.25, 3.0
_HIGHEST_R_MV = 6.0
_FEWEST_VALID = 12
_LEAST_VALID_SHARE = 0.9
_MOST_MOTION = 0.05
_BRADYCARDIA_FROM_S, _TACHYCARDIA_BELOW_S = 1, 0.6
# Between these chances of an abnormal rhythm, the network is undecided.
_NORMAL_BELOW, _ABNORMAL_FROM = 0.3, 0.7
_STEPS_AT_ONCE = 16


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
    last_beat, first_beyond_span = len(beats_s) - 1, np.searchsorted(beats_s, beats_s + _SPAN_S, "right")
    edges = [0]
    while edges[-1] < last_beat:
        edges.append(min(first_beyond_span[edges[-1]], last_beat))
    firsts, lasts = np.array(edges[:-1], dtype=int), np.array(edges[1:], dtype=int)
    intervals, too_tall = np.diff(beats_s), heights_mv[1:] >= _HIGHEST_R_MV
    valid = (intervals >= _SHORTEST_RR_S) & (intervals <= _LONGEST_RR_S) & ~too_tall
    so_far = np.append(0, np.cumsum(valid))
    lengths = so_far[lasts] - so_far[firsts]
    sequences = np.zeros((len(firsts), lengths.max(initial=1)), dtype=np.float32)
    filled = np.arange(sequences.shape[1]) < lengths[:, None]
    sequences[filled] = intervals[valid]
    decidable = (lengths >= _FEWEST_VALID) & (lengths >= _LEAST_VALID_SHARE * (lasts - firsts))
    return IntervalWindows(beats_s[firsts], beats_s[lasts], sequences, lengths, decidable)


def network_inputs(sequences: Array) -> Array:
    """Each interval on a log scale, with its step from the one before and that step's size, all scaled to about 1."""
    logs = np.log(np.where(sequences > 0, sequences, 1))
    steps = np.diff(logs, axis=1, prepend=logs[:, :1])
    return np.stack([2 * (logs + 0.25), 4 * steps, np.log(np.abs(steps) + 0.02) + 2.5], axis=2, dtype=np.float32)


def run_network(weights: Mapping[str, Array], sequences: Array, lengths: Array) -> Array:
    """Log-odds of an abnormal rhythm and of AF, for each sequence. The equations are those of `torch.nn.GRU`."""
    # With the longest first, the sequences that are still going at any step are the first rows.
    order = np.argsort(-lengths)
    sequences, state = sequences[order], np.zeros((len(order), weights["recurrent"].shape[1]), dtype=np.float32)
    for step, inputs in enumerate(_inputs_by_step(sequences[:, : lengths.max(initial=0)])):
        going = np.count_nonzero(lengths > step)
        state[:going] = _next_state(weights, inputs[:going], state[:going])
    return np.asarray((state @ weights["output"].T + weights["output_bias"])[np.argsort(order)])


def _inputs_by_step(sequences: Array) -> Iterator[Array]:
    """`network_inputs` for each step in turn. All steps at once would fill the memory in a long file."""
    for first in range(0, sequences.shape[1], _STEPS_AT_ONCE):
        # An input also rests on the interval before it.
        before = min(first, 1)
        yield from network_inputs(sequences[:, first - before : first + _STEPS_AT_ONCE]).swapaxes(0, 1)[before:]


def _next_state(weights: Mapping[str, Array], inputs: Array, state: Array) -> Array:
    size = state.shape[1]
    gates, fresh = slice(0, 2 * size), slice(2 * size, None)
    new, old = inputs @ weights["input"].T, state @ weights["recurrent"].T
    new += weights["input_bias"]
    old += weights["recurrent_bias"]
    opened = _gate(new[:, gates] + old[:, gates])
    reset, update = opened[:, :size], opened[:, size:]
    candidate = np.tanh(new[:, fresh] + reset * old[:, fresh])
    return np.asarray(candidate + update * (state - candidate))


def _gate(log_odds: Array) -> Array:
    """The sigmoid, kept in float32."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * log_odds))


def run_gru(weights: Mapping[str, Array], observation: Observation) -> dict[str, Array]:
    """Score and label of each 10 s window, from the interval window that holds its middle."""
    windows, groups = observation.windows, interval_windows(observation.beats_s, observation.heights_mv)
    if not len(groups.lengths):
        return {"score": np.full(len(windows), np.nan), "class": np.full(len(windows), "undecidable")}
    abnormal, af = sigmoid(run_network(weights, groups.sequences, groups.lengths)).T
    moving = _motion_share(observation.motion, groups) > _MOST_MOTION
    mean_s = groups.sequences.sum(axis=1) / np.maximum(groups.lengths, 1)
    fits = [
        ("motion", moving),
        ("undecidable", ~groups.decidable),
        ("bradycardia", mean_s > _BRADYCARDIA_FROM_S),
        ("abnormal", abnormal > _ABNORMAL_FROM),
        ("tachycardia", mean_s < _TACHYCARDIA_BELOW_S),
        ("normal", abnormal < _NORMAL_BELOW),
    ]
    labels = np.select([mask for _, mask in fits], [label for label, _ in fits], "undecidable")
    middles = (windows["start_s"].to_numpy() + windows["end_s"].to_numpy()) / 2
    group = np.minimum(np.searchsorted(groups.ends_s, middles), len(labels) - 1)
    # A group may end with an interval of hours; only windows that hold beats share its verdict.
    has_beats = ~np.isnan(windows["heart_rate_bpm"].to_numpy())
    scores = np.where(has_beats & (groups.decidable & ~moving)[group], af[group], np.nan)
    return {"score": scores, "class": np.where(has_beats | moving[group], labels[group], "undecidable")}


def _motion_share(motion: Array, groups: IntervalWindows) -> Array:
    so_far, seconds = np.append(0, np.cumsum(np.nan_to_num(motion))), np.arange(len(motion) + 1)
    moved = np.interp(groups.ends_s, seconds, so_far) - np.interp(groups.starts_s, seconds, so_far)
    return np.asarray(moved / (groups.ends_s - groups.starts_s))
