"""A tree detector's SHAP values over many windows: one kind of error beside the true positives."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.grid import WINDOW_S
from afscope.explain.tree_shap import shap_values
from afscope.rules.engine import Decision
from afscope.scoring.truth import window_outcomes
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import Workspace

_MOST_RECORDINGS = 40


@dataclass(frozen=True)
class ShapByOutcome:
    """For some windows: `recording, start_s, outcome`, their features, and the SHAP value of each feature."""

    windows: pd.DataFrame
    features: pd.DataFrame
    values: pd.DataFrame

    def ranked(self) -> list[str]:
        """Features by their mean absolute SHAP value."""
        return list(self.values.abs().mean().sort_values(ascending=False).index)


def sample_windows(
    cohort: Cohort, groups: pd.Series, each: int, most_recordings: int = _MOST_RECORDINGS
) -> pd.DataFrame:
    """Up to `each` windows of every group, seeded, from a bounded number of recordings since each must be opened."""
    random, chosen = np.random.default_rng(0), []
    for _, members in groups.groupby(groups, observed=True):
        index = members.index.to_numpy()
        sources = random.permutation(np.unique(cohort.recording_index[index]))[:most_recordings]
        chosen.append(random.permutation(index[np.isin(cohort.recording_index[index], sources)])[:each])
    index = np.sort(np.concatenate(chosen)) if chosen else np.empty(0, dtype=int)
    return cohort.windows.loc[index, ["recording", "start_s"]].astype({"recording": "str"}).join(groups.astype("str"))


def shap_by_outcome(
    workspace: Workspace, cohort: Cohort, decision: Decision, kind: str, each: int = 150, name: str | None = None
) -> ShapByOutcome:
    """SHAP of a sample of one kind of error, and of true positives to set against them.

    Detectors have different features, so where recordings differ in theirs, `name` says whose recordings to take.
    """
    name, outcome = name or decision.track.detector, window_outcomes(cohort, decision)
    outcome = outcome.where((cohort.judges(decision.track.choice) == name)[cohort.recording_index])
    wanted = outcome.isin([kind, "true_positive"]) & ~np.isnan(decision.track.window_score)
    windows = sample_windows(cohort, outcome[wanted], each).sort_values("outcome", kind="stable")
    if windows.empty:
        return ShapByOutcome(windows, pd.DataFrame(), pd.DataFrame())
    pieces: dict[Path, list[pd.DataFrame]] = {}
    for recording, mine in windows.groupby("recording"):
        rows = workspace.features(recording).iloc[(mine["start_s"] // WINDOW_S).astype(int)].set_axis(mine.index)
        pieces.setdefault(workspace.weights_path(recording, name), []).append(rows)
    by_weights = {weights: pd.concat(rows) for weights, rows in pieces.items()}
    values = pd.concat(shap_values(weights, rows)[1] for weights, rows in by_weights.items()).fillna(0)
    return ShapByOutcome(windows, pd.concat(by_weights.values()).loc[windows.index], values.loc[windows.index])
