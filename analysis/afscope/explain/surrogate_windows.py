"""The windows that a surrogate learns from or explains: a detector's score beside the features and the context.

Samples are drawn by a hash of what the windows hold. So they are the same each time, whatever people are named and in
whichever order they were analysed.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.detectors.protocol import THRESHOLD
from afscope.explain.groups import OTHER_FEATURES, feature_group
from afscope.findings.factors import Edges, context_factors
from afscope.pipeline.worker import CORE_RHYTHM_FEATURES, CORE_WAVE_FEATURES
from afscope.workspace.cohort import Cohort
from afscope.workspace.store import FEATURE
from afscope.workspace.workspace import Workspace

# Keeps the contexts apart from every other column, whatever the user has named their own.
CONTEXT = "context:"
_MOST_LEARNT = 6000
# Of calls, or of other windows where those are the rare ones, so many are learnt from if there are as many.
_FEWEST_OF_A_KIND = 1000
# Every release has stored these columns, whichever detectors ran: the feature that each stands for, and its scale.
_PLAIN_COLUMNS = {
    "heart_rate_bpm": ("heart_rate_10s", 1),
    "quality": ("quality_10s", 1),
    "p_wave_share": ("p_wave_share_30s", 100),
}


@dataclass(frozen=True)
class Sample:
    """Some of the windows on which a detector gave a verdict.

    Attributes:
        windows: In a random order: `recording, subject, window, score, called`, a number for the `person` and one for
            the recording's `content`, and each context under `CONTEXT`.
        called: How many windows the detector called AF, sampled or not.
        total: On how many it gave a verdict.
    """

    windows: pd.DataFrame
    called: int
    total: int


def sample_to_learn(workspace: Workspace, detector: str, edges: Edges) -> Sample:
    """A random sample of all windows, with more than their share of calls where those are rare."""
    kept, called, total = pd.DataFrame(), 0, 0
    for cohort in workspace.batches(only=detector):
        windows = _scored_windows(cohort, detector, edges)
        called, total = called + int(windows["called"].sum()), total + len(windows)
        kept = _shuffled(kept, _first_of_each_kind(_shuffled(windows), _MOST_LEARNT, _MOST_LEARNT))
        kept = _first_of_each_kind(kept, _MOST_LEARNT, _MOST_LEARNT)
    fair = round(_MOST_LEARNT * called / max(total, 1))
    kept = _first_of_each_kind(kept, max(fair, _FEWEST_OF_A_KIND), max(_MOST_LEARNT - fair, _FEWEST_OF_A_KIND))
    return Sample(kept.reset_index(drop=True), called, total)


def sample_among(workspace: Workspace, detector: str, edges: Edges, wanted: pd.DataFrame, most: int) -> pd.DataFrame:
    """Up to `most` of the `wanted` windows, given as `recording, start_s`, in the form of `Sample.windows`."""
    kept, names = pd.DataFrame(), wanted["recording"].astype("str")
    numbers = (wanted["start_s"].to_numpy(dtype=float) // WINDOW_S).astype(int)
    for cohort in workspace.batches(workspace.select(names.unique()), only=detector):
        rows = pd.Index(cohort.recordings["recording"]).get_indexer(names)
        inside = (rows >= 0) & (numbers >= 0) & (numbers < cohort.recordings["count"].to_numpy()[rows])
        chosen = (cohort.recordings["first"].to_numpy()[rows] + numbers)[inside]
        windows = _scored_windows(cohort, detector, edges)
        kept = _shuffled(kept, windows[windows.index.isin(chosen)]).head(most)
    return kept.reset_index(drop=True)


def read_features(workspace: Workspace, windows: pd.DataFrame, names: Collection[str] | None = None) -> pd.DataFrame:
    """The features of some sampled windows, read from one part of the workspace at a time.

    Without `names`, the core features. Where an earlier release did not store those, every measured one that it did.
    """
    core = [*CORE_RHYTHM_FEATURES, *CORE_WAVE_FEATURES, "quality_10s"]
    rows = workspace.select(windows["recording"].unique())
    rows = rows[(rows["part"] != "") & (rows["beats"] > 0)]
    has_ecg = rows["channel"] != ""
    pieces, stored = [], []
    for _, part in rows.groupby("part"):
        pieces.append(_read_part(workspace, part, windows, core if names is None else names))
        if has_ecg[part.index].any() == has_ecg.any():
            stored.append(set(pieces[-1].columns))
    features = pd.concat(pieces) if pieces else pd.DataFrame()
    if names is None:
        # A feature that only some recordings' analysis stored would tell those recordings from the others.
        names = sorted(set.intersection(*stored)) if stored else []
        if stored and not set(core if has_ecg.any() else CORE_RHYTHM_FEATURES).issubset(names):
            pieces = [_read_part(workspace, part, windows, None) for _, part in rows.groupby("part")]
            fullest = [piece for piece in pieces if ("quality_10s" in piece) == has_ecg.any()]
            features, names = pd.concat(pieces), sorted(set.intersection(*(set(piece) for piece in fullest)))
    return features.reindex(index=windows.index, columns=list(names)).astype(np.float32)


def _read_part(
    workspace: Workspace, part: pd.DataFrame, windows: pd.DataFrame, names: Collection[str] | None
) -> pd.DataFrame:
    """The features `names`, or all measured ones, for those of `windows` that lie in some catalogue rows."""

    def is_wanted(column: str) -> bool:
        if not column.startswith(FEATURE):
            return column == "start_s" or column in _PLAIN_COLUMNS
        name = column.removeprefix(FEATURE)
        return _is_measured(name) if names is None else name in names

    stored = workspace.store.read_parts(part, "windows", is_wanted)
    assert stored is not None
    mine = windows[windows["recording"].isin(part["recording"])]
    firsts = np.flatnonzero(stored["start_s"] == 0)
    first_of = dict(zip(stored["recording"].iloc[firsts], firsts, strict=True))
    found = stored.iloc[mine["recording"].map(first_of).to_numpy(dtype=int) + mine["window"].to_numpy()]
    columns = {
        name: found[plain].to_numpy() * scale for plain, (name, scale) in _PLAIN_COLUMNS.items() if plain in found
    }
    columns |= {name.removeprefix(FEATURE): found[name].to_numpy() for name in found if name.startswith(FEATURE)}
    return pd.DataFrame(columns, index=mine.index)


def _is_measured(feature: str) -> bool:
    """A network's output is another detector's opinion, and would explain nothing."""
    return "_network_" not in feature and feature_group(feature) != OTHER_FEATURES


def _scored_windows(cohort: Cohort, detector: str, edges: Edges) -> pd.DataFrame:
    """The windows with a verdict, indexed by their rows in the cohort, with a `key` to draw them by."""
    # Quality is among the features, and numbers need no levels here.
    contexts = context_factors(cohort, edges).drop(columns="quality")
    for name in ("movement_g", *edges):
        contexts[name] = cohort.windows.get(name, pd.Series(np.nan, contexts.index)).astype(np.float32)
    score = cohort.track(detector).window_score.astype(np.float32)
    number = (cohort.windows["start_s"].to_numpy() // WINDOW_S).astype(np.int64)
    windows = contexts.add_prefix(CONTEXT).assign(window=number, score=score)

    own = _hashed(windows.assign(heart_rate=cohort.windows["heart_rate_bpm"].astype(np.float32)))
    content = np.add.reduceat(own, cohort.recordings["first"].to_numpy())
    subjects = pd.factorize(cohort.recordings["subject"])[0]
    person = np.zeros(subjects.max() + 1, dtype=np.uint64)
    np.add.at(person, subjects, content)
    index = cohort.recording_index
    return windows.assign(
        recording=cohort.windows["recording"],
        subject=pd.Categorical(cohort.recordings["subject"]).take(index),
        called=score >= THRESHOLD,
        content=content[index],
        person=person[subjects][index],
        key=pd.util.hash_array(own + content[index]),
    )[~np.isnan(score)]


def _hashed(rows: pd.DataFrame) -> Array:
    return np.asarray(pd.util.hash_pandas_object(rows, index=False))


def _shuffled(*tables: pd.DataFrame) -> pd.DataFrame:
    """Some tables of windows as one, in the order of their keys."""
    filled = [table for table in tables if len(table)] or [tables[-1]]
    return pd.concat(filled, ignore_index=True).sort_values("key", kind="stable")


def _first_of_each_kind(windows: pd.DataFrame, calls: int, others: int) -> pd.DataFrame:
    called = windows["called"].to_numpy()
    return windows[np.where(called, np.cumsum(called) <= calls, np.cumsum(~called) <= others)]
