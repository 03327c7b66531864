"""The Icentia11k paper's beat and rhythm tasks, on whatever labels the frames of a map have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import list_text
from afscope.core.vocabulary import shown
from afscope.explain.frames import Frames
from afscope.explain.morphology import EMBEDDINGS
from afscope.explain.probes import MLP_SPLITS, PROBES, Split, balanced_accuracies, draw_splits

# The column of `Frames.about` that each task predicts.
TASKS = {"rhythm": "label", "beat": "beat_label"}
_FEWEST_OF_A_LABEL = 10
_FEWEST_SUBJECTS = 5
_HOUR_S = 3600
_WHEN_UNLABELLED = {
    "rhythm": "None of these frames has a rhythm label.",
    "beat": "None of these frames has a beat label. That needs a reference that gives each beat's type.",
}


@dataclass(frozen=True)
class Task:
    """The frames that can be scored, by their `rows`. `left_out` names the labels that are too rare for it."""

    name: str
    rows: Array
    labels: Array
    splits: list[Split]
    split_by: str
    left_out: list[str]

    @property
    def counts(self) -> pd.Series:
        """The frames of each label, commonest first."""
        return pd.Series(self.labels).value_counts()

    @property
    def chance(self) -> float:
        """The balanced accuracy of a guess."""
        return 1 / len(self.counts)


def set_task(frames: Frames, name: str) -> Task:
    """One of `TASKS`, split by subject, or by hour where there are few. Raises, saying why, where it cannot be set."""
    about = frames.about[frames.about[TASKS[name]].notna()]
    if about.empty:
        raise AfscopeError(_WHEN_UNLABELLED[name])
    labels = about[TASKS[name]].astype("str")
    if labels.nunique() == 1:
        raise AfscopeError(f"All labelled frames are “{shown(labels.iloc[0])}”, so there is nothing to tell apart.")
    split_by = "subject" if about["subject"].nunique() >= _FEWEST_SUBJECTS else "hour"
    keys = ["subject"] if split_by == "subject" else ["recording", about["start_s"] // _HOUR_S]
    groups = about.groupby(keys, observed=True).ngroup()
    if groups.nunique() == 1:
        raise AfscopeError("All labelled frames are from one hour of one recording, which leaves no other to test on.")
    by_label = groups.groupby(labels)
    usable = (by_label.transform("size") >= _FEWEST_OF_A_LABEL) & (by_label.transform("nunique") > 1)
    left_out, kept = sorted(set(labels[~usable])), labels[usable].to_numpy(dtype=str)
    if len(set(kept)) < 2:
        raise AfscopeError(
            f"That needs two labels, each with {_FEWEST_OF_A_LABEL} frames and in more than one {split_by}."
            f" There is too little of {list_text([f'“{shown(label)}”' for label in left_out])}."
        )
    if not (splits := draw_splits(kept, groups[usable].to_numpy())):
        raise AfscopeError(f"No split by {split_by} was found that has every label on both sides.")
    return Task(name, about.index[usable].to_numpy(), kept, splits, split_by, left_out)


def score_task(frames: Frames, task: Task, probe: str) -> pd.DataFrame:
    """A row for each embedding, with the balanced accuracy of one of `PROBES`: its mean and deviation over splits."""
    splits = task.splits[:MLP_SPLITS] if probe == "MLP" else task.splits
    rows = []
    for embedding, embed in EMBEDDINGS.items():
        scores = balanced_accuracies(embed(frames)[task.rows], task.labels, splits, PROBES[probe])
        rows.append({"embedding": embedding, "balanced_accuracy": np.mean(scores), "deviation": np.std(scores)})
    return pd.DataFrame(rows).assign(
        chance=task.chance, split_by=task.split_by, splits=len(splits), task=task.name, probe=probe
    )
