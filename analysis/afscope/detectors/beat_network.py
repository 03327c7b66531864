"""Two small networks that give every beat its log-odds of AF. They run on numpy alone.

The rhythm network reads intervals. The wave network reads the beats' shapes beside what the first has made of the
rhythm, and gives what the waves add to its log-odds. Each is a stack of dilated convolutions over beats.
"""

from collections.abc import Mapping

import numpy as np

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.ecg.timing import Timing, shifted

RHYTHM, WAVES = "rhythm_network", "wave_network"
# In each layer, a beat looks at the beats this far before and after it.
REACHES = {RHYTHM: (1, 1, 2, 4, 8, 16, 32), WAVES: (1, 2, 4, 8, 16)}
_LAGS = (1, 2, 3, 4)
# Changes of interval count in full up to about this share, and on a log scale beyond.
_SMALL_CHANGE = 0.03
_USUAL_INTERVAL_S = 0.75
_CHUNK_BEATS = 2048
SUREST_LOG_ODDS = 10


def rhythm_inputs(intervals: Array) -> Array:
    """A row for each beat: whether its interval is known, its length, and its change from each of the last four."""
    logs = np.log(np.maximum(intervals, 0.1) / _USUAL_INTERVAL_S)
    changes = [np.arcsinh((logs - shifted(logs, -lag)) / _SMALL_CHANGE) / 2 for lag in _LAGS]
    return np.nan_to_num(np.column_stack([np.isfinite(logs), 2 * logs, *changes, *np.abs(changes)]).astype(np.float32))


def read_beats(weights: Mapping[str, Array], intervals: Array, shapes: Array | None = None) -> dict[str, Array]:
    """Each beat's log-odds by the rhythm network and, given shapes, what the wave network adds."""
    names = [RHYTHM] if shapes is None else [RHYTHM, WAVES]
    log_odds = {name: np.empty(len(intervals), dtype=np.float32) for name in names}
    margin = len(_LAGS) + sum(sum(REACHES[name]) for name in names)
    for first in range(0, len(intervals), _CHUNK_BEATS):
        seen = slice(max(first - margin, 0), first + _CHUNK_BEATS + margin)
        kept = slice(first - seen.start, first - seen.start + _CHUNK_BEATS)
        state, found = run_network(weights, RHYTHM, rhythm_inputs(intervals[seen]))
        log_odds[RHYTHM][first : first + _CHUNK_BEATS] = found[kept]
        if shapes is not None:
            added = run_network(weights, WAVES, np.hstack([state, shapes[seen]]))[1]
            log_odds[WAVES][first : first + _CHUNK_BEATS] = added[kept]
    return log_odds


def window_features(timing: Timing, by_beat: Mapping[str, Array]) -> dict[str, Array]:
    """Each network's mean over the time of each window, as a feature. A window without intervals gets 0."""
    seconds = np.nan_to_num(timing.intervals)
    means = {name: timing.mean(log_odds, WINDOW_S, seconds) for name, log_odds in by_beat.items()}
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
