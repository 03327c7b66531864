"""Two small networks that give every beat its log-odds of AF. They run on numpy alone.

The rhythm network reads intervals. The wave network reads the beats' shapes beside what the first has made of the
rhythm, and gives what the waves add to its log-odds. Each is a stack of dilated convolutions over beats.
"""

from collections.abc import Mapping

import numpy as np

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.ecg.rr_series import RRSeries, shifted

RHYTHM, WAVES = "rhythm_network", "wave_network"
# In each layer, a beat looks at the beats this far before and after it.
REACHES = {RHYTHM: (1, 1, 2, 4, 8, 16, 32), WAVES: (1, 2, 4, 8, 16)}
_LAGS = (1, 2, 3, 4)
# Changes of interval count in full up to about this share, and on a log scale beyond.
_SMALL_CHANGE = 0.03
_USUAL_INTERVAL_S = 0.75
_CHUNK_BEATS = 2048
# No beat's output depends on one further away than this.
_MARGIN_BEATS = max(_LAGS) + sum(REACHES[RHYTHM]) + sum(REACHES[WAVES])
SUREST_LOG_ODDS = 10


def rhythm_inputs(intervals: Array) -> Array:
    """A row for each beat: whether its interval is known, its length, and its change from each of the last four."""
    logs = np.log(np.maximum(intervals, 0.1) / _USUAL_INTERVAL_S)
    changes = [np.arcsinh((logs - shifted(logs, -lag)) / _SMALL_CHANGE) / 2 for lag in _LAGS]
    inputs = np.column_stack([np.isfinite(logs), 2 * logs, *changes, *np.abs(changes)]).astype(np.float32)
    return np.nan_to_num(inputs, copy=False)


def read_beats(weights: Mapping[str, Array], intervals: Array, shapes: Array | None = None) -> dict[str, Array]:
    """Each beat's log-odds by the rhythm network and, given shapes, what the wave network adds.

    Args:
        weights: A tree detector's, which hold its networks too.
        intervals: The seconds before each beat, NaN where unknown.
        shapes: A row for each beat, from `beat_shapes`.
    """
    names = [RHYTHM] if shapes is None else [RHYTHM, WAVES]
    log_odds = {name: np.empty(len(intervals), dtype=np.float32) for name in names}
    for first in range(0, len(intervals), _CHUNK_BEATS):
        seen = slice(max(first - _MARGIN_BEATS, 0), first + _CHUNK_BEATS + _MARGIN_BEATS)
        kept = slice(first - seen.start, first - seen.start + _CHUNK_BEATS)
        state, found = run_network(weights, RHYTHM, rhythm_inputs(intervals[seen]))
        log_odds[RHYTHM][first : first + _CHUNK_BEATS] = found[kept]
        if shapes is not None:
            _, added = run_network(weights, WAVES, np.hstack([state, shapes[seen]]))
            log_odds[WAVES][first : first + _CHUNK_BEATS] = added[kept]
    return log_odds


def rhythm_network_id(weights: Mapping[str, Array]) -> bytes:
    """The same for two sets of weights exactly when they hold the same rhythm network."""
    return b"".join(weights[name].tobytes() for name in sorted(weights) if name.startswith(f"{RHYTHM}."))


def network_features(series: RRSeries, by_beat: Mapping[str, Array]) -> dict[str, Array]:
    """Each network's mean over the time of each window, as a feature. A window without intervals gets 0."""
    seconds = np.nan_to_num(series.intervals)
    means = {name: series.mean(log_odds, WINDOW_S, seconds) for name, log_odds in by_beat.items()}
    return {
        f"{name}_10s": np.clip(np.nan_to_num(mean), -SUREST_LOG_ODDS, SUREST_LOG_ODDS).astype(np.float32)
        for name, mean in means.items()
    }


def run_network(weights: Mapping[str, Array], name: str, inputs: Array) -> tuple[Array, Array]:
    """The last layer's state and the output, for each beat."""

    def layer(part: str, values: Array) -> Array:
        return np.asarray(values @ weights[f"{name}.{part}.weight"].T + weights[f"{name}.{part}.bias"])

    state = layer("narrow", np.maximum(layer("widen", inputs), 0))
    for number, reach in enumerate(REACHES[name]):
        on_before, on_self, on_after = weights[f"{name}.layers.{number}.weight"].T.reshape(3, state.shape[1], -1)
        change = state @ on_self
        change[reach:] += state[:-reach] @ on_before
        change[:-reach] += state[reach:] @ on_after
        change += weights[f"{name}.layers.{number}.bias"]
        state += np.maximum(change, 0, out=change)
    return state, layer("output", state)[:, 0]
