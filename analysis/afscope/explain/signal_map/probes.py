"""How well an embedding tells labels apart: the two tasks and two probes of section 5.1 of the Icentia11k paper.

A probe learns a task on half of the people, and is scored by balanced accuracy on the other half. The paper splits
frames at random, so one patient can be on both sides.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import list_text
from afscope.core.vocabulary import shown
from afscope.explain.signal_map.embeddings import EMBEDDINGS
from afscope.explain.signal_map.frames import Frames
from afscope.explain.signal_map.mlp import predict_by_mlp

SPLITS = 10
# The MLP is trained anew on each split, so it gets only the first few.
MLP_SPLITS = 3
_NEIGHBOURS = 3
_MOST_DRAWS = 500
# From the rows seen, their labels and new rows, to a label for each new row.
Probe = Callable[[Array, Array, Array], Array]
# The column of `Frames.about` that each task predicts.
TASKS = {"rhythm": "label", "beat": "beat_label"}
_FEWEST_OF_A_LABEL = 10
_FEWEST_SUBJECTS = 5
_HOUR_S = 3600
_WHEN_UNLABELLED = {
    "rhythm": "None of these frames has a rhythm label.",
    "beat": "None of these frames has a beat label. That needs a reference that gives each beat's type.",
}


class Split(NamedTuple):
    """The numbers of the rows that a probe learns from, and of those that it is scored on."""

    seen: Array
    new: Array


def predict_by_neighbours(seen: Array, labels: Array, new: Array) -> Array:
    """The commonest label of each new row's three nearest neighbours."""
    from sklearn.neighbors import KNeighborsClassifier

    return np.asarray(KNeighborsClassifier(_NEIGHBOURS, algorithm="brute").fit(seen, labels).predict(new))


PROBES: dict[str, Probe] = {"KNN": predict_by_neighbours, "MLP": predict_by_mlp}


def draw_splits(labels: Array, groups: Array, count: int = SPLITS, most_frames: int | None = None) -> list[Split]:
    """Up to `count` different splits, seeded, each with half of the groups and every label on both sides.

    With `most_frames`, up to half of that many are drawn from each side. Few groups allow few splits, or none.
    """
    random, names = np.random.default_rng(0), set(labels)
    group_names, group_numbers = np.unique(groups, return_inverse=True)
    most_a_side = None if most_frames is None else most_frames // 2
    splits: dict[frozenset[int], Split] = {}
    for _ in range(_MOST_DRAWS):
        seen_groups = random.permutation(len(group_names))[: len(group_names) // 2]
        is_seen = np.isin(group_numbers, seen_groups)
        split = Split(*(random.permutation(np.flatnonzero(side))[:most_a_side] for side in (is_seen, ~is_seen)))
        if len(split.seen) >= _NEIGHBOURS and all(set(labels[side]) == names for side in split):
            splits.setdefault(frozenset(seen_groups.tolist()), split)
        if len(splits) == count:
            break
    return list(splits.values())


def balanced_accuracies(points: Array, labels: Array, splits: Sequence[Split], probe: Probe) -> Array:
    """For each split, the mean over the labels of the share of their new rows that the probe gets right."""
    accuracies = []
    for seen, new in splits:
        right = probe(points[seen], labels[seen], points[new]) == labels[new]
        accuracies.append(np.mean([right[labels[new] == name].mean() for name in np.unique(labels[new])]))
    return np.array(accuracies)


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
    """One of `TASKS`, split by person, or by hour where there are few. Raises, saying why, where it cannot be set."""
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
