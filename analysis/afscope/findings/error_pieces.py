"""Error time piece by piece: whose it is, in which context, from which cause, and what rules do about it."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.findings.causes import split_by_cause
from afscope.rules.engine import Decision
from afscope.workspace.cohort import Cohort

# The fate of error time that no rule removes. No rule's name is empty.
KEPT = ""
# The colon keeps these apart from a context table's own columns, which stand in the same tables.
CAUSE, BASIS, FATE = ":cause", ":basis", ":fate"
EPISODE, EPISODE_S, _LUCK = ":episode", ":episode_s", ":luck"
# For error time that the counted rules added, and the tried ones leave as the detector had it.
_NEVER_CALLED = "Not called by the detector"
_EXAMPLES_KEPT = 20_000


def error_pieces(
    cohort: Cohort, decision: Decision, errors: Intervals, kind: str, ruled: Decision | None
) -> pd.DataFrame:
    """A row for each piece of error time, with its `cause`, `basis`, `error_s`, `episode` and `fate`.

    Args:
        cohort: The recordings.
        decision: The calls that made the errors.
        errors: The time of the errors.
        kind: "false_positive", "missed" or "detection".
        ruled: The decision under the rules that are tried. `fate` names the one that removes a piece, or is `KEPT`.
    """
    removed = errors - ruled.episodes if ruled and kind != "missed" else Intervals()
    pieces = split_by_cause(cohort, decision, errors - removed, kind).assign(fate=KEPT)
    if ruled and len(removed):
        gone = split_by_cause(cohort, decision, removed, kind)
        reasons = ruled.changed_by[np.searchsorted(ruled.track.t0, gone["t0"], "right") - 1]
        # Where no rule changed anything the reason is -1, which picks the last name.
        names = np.array([*ruled.reasons, _NEVER_CALLED])
        pieces = pd.concat([pieces, gone.assign(fate=names[reasons])])
    pieces = pieces.sort_values("t0", ignore_index=True)
    weights = cohort.windows["weight"].to_numpy()[pieces["window"]] if "weight" in cohort.windows else 1.0
    pieces["error_s"] = weights * (pieces["t1"] - pieces["t0"])
    pieces["episode"] = np.searchsorted(errors.starts, pieces["t0"], "right") - 1
    return pieces


def describe_pieces(cohort: Cohort, pieces: pd.DataFrame, factors: pd.DataFrame, first_episode: int) -> pd.DataFrame:
    """Pieces with their recording, subject and factors, and the luck by which examples are drawn from them.

    Args:
        cohort: The recordings.
        pieces: From `error_pieces`.
        factors: A row for each of the cohort's windows.
        first_episode: The number to give the first episode, so that numbers differ between batches.
    """
    rows, episode, error_s = pieces["window"].to_numpy(), pieces["episode"].to_numpy(), pieces["error_s"].to_numpy()
    columns = {
        "recording": cohort.windows["recording"].array[rows],
        "start_s": cohort.windows["start_s"].to_numpy()[rows],
        **{name: values.array[rows] for name, values in factors.items()},
        CAUSE: pd.Categorical(pieces["cause"]),
        BASIS: pd.Categorical(pieces["basis"]),
        FATE: pd.Categorical(pieces["fate"]),
        "error_s": error_s,
        "subject": pd.Categorical(cohort.recordings["subject"]).take(cohort.recording_index[rows]),
        EPISODE: first_episode + episode,
        EPISODE_S: np.bincount(episode, error_s)[episode],
        _LUCK: _luck(episode, seed=len(cohort.windows)),
    }
    return pd.DataFrame(columns, copy=False)


def thin_examples(examples: pd.DataFrame) -> pd.DataFrame:
    """A bounded sample, so that memory does not grow with the cohort."""
    return examples.nsmallest(_EXAMPLES_KEPT, _LUCK).reset_index(drop=True)


def _luck(episode: Array, seed: int) -> Array:
    """Each episode gets about the same chance of being shown, however long it is."""
    return np.asarray(np.random.default_rng(seed).exponential(size=len(episode)) * np.bincount(episode)[episode])
