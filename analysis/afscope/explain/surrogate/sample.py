"""The windows that a surrogate learns from or explains: a detector's score beside the features and the context.

Samples are drawn by a hash of what the windows hold. So they are the same each time, whatever people are named and in
whichever order they were analysed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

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
_QUALITY = "quality_10s"
# Every release has stored these columns, whichever detectors ran: the feature that each stands for, and its scale.
_PLAIN_COLUMNS = {
    "heart_rate_bpm": ("heart_rate_10s", 1),
    "quality": (_QUALITY, 1),
    "p_wave_share": ("p_wave_share_30s", 100),
}


@dataclass(frozen=True)
class Sample:
    """Some of the windows on which a detector gave a verdict.

    Attributes:
        windows: In a random order: `recording, window, score, called`, a number for the `person` and one for
            the recording's `content`, and each context under `CONTEXT`.
        called: How many windows the detector called AF, sampled or not.
        total: On how many it gave a verdict.
        runs: Into how many unbroken runs the called windows fall.
    """

    windows: pd.DataFrame
    called: int
    total: int
    runs: int


def sample_to_learn(workspace: Workspace, detector: str, edges: Edges) -> Sample:
    """A random sample of all windows, with more than their share of calls where those are rare."""
    kept, called, total, runs = pd.DataFrame(), 0, 0, 0
    for cohort in workspace.batches():
        windows = _scored_windows(cohort, detector, edges)
        # A table seldom covers the last few seconds of a recording, whatever is in them.
        windows = windows[windows["mostly_recorded"]]
        called, total = called + int(windows["called"].sum()), total + len(windows)
        goes_on = windows["called"].shift(fill_value=False) & (windows["window"].diff() > 0)
        runs += int((windows["called"] & ~goes_on).sum())
        drawn = _first_of_each_kind(_shuffled(windows), _MOST_LEARNT, _MOST_LEARNT)
        kept = _first_of_each_kind(_shuffled(kept, drawn), _MOST_LEARNT, _MOST_LEARNT)
    fair = round(_MOST_LEARNT * called / max(total, 1))
    kept = _first_of_each_kind(kept, max(fair, _FEWEST_OF_A_KIND), max(_MOST_LEARNT - fair, _FEWEST_OF_A_KIND))
    return Sample(kept.reset_index(drop=True), called, total, runs)


def sample_among(workspace: Workspace, detector: str, edges: Edges, wanted: pd.DataFrame, most: int) -> pd.DataFrame:
    """Up to `most` of the `wanted` windows, given as `recording, start_s`, in the form of `Sample.windows`."""
    kept, names = pd.DataFrame(), wanted["recording"].astype("str")
    numbers = (wanted["start_s"].to_numpy(dtype=float) // WINDOW_S).astype(int)
    for cohort in workspace.batches(workspace.select(names.unique())):
        rows = pd.Index(cohort.recordings["recording"]).get_indexer(names)
        inside = (rows >= 0) & (numbers >= 0) & (numbers < cohort.recordings["count"].to_numpy()[rows])
        chosen = (cohort.recordings["first"].to_numpy()[rows] + numbers)[inside]
        windows = _scored_windows(cohort, detector, edges)
        kept = _shuffled(kept, windows[windows.index.isin(chosen)]).head(most)
    return kept.reset_index(drop=True)


def read_features(workspace: Workspace, windows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Some features of sampled windows, NaN where they were not measured."""
    return _joined(_read_parts(workspace, windows, set(names).__contains__), windows, names)


def read_usable_features(workspace: Workspace, windows: pd.DataFrame) -> pd.DataFrame:
    """The core features of sampled windows. Where an earlier release did not store those, all that it measured."""
    parts = _read_parts(workspace, windows, {*CORE_RHYTHM_FEATURES, *CORE_WAVE_FEATURES}.__contains__)
    names = _stored_throughout(parts)
    core = {*CORE_RHYTHM_FEATURES, *(CORE_WAVE_FEATURES if _QUALITY in names else ())}
    if not core.issubset(names):
        parts = _read_parts(workspace, windows, _is_measured)
        names = _stored_throughout(parts)
    return _joined(parts, windows, names)


def _read_parts(workspace: Workspace, windows: pd.DataFrame, wanted: Callable[[str], bool]) -> list[pd.DataFrame]:
    """For each part of the workspace with a heart in it, the plain columns and `wanted` features of its `windows`."""

    def is_read(column: str) -> bool:
        is_wanted = column.startswith(FEATURE) and wanted(column.removeprefix(FEATURE))
        return is_wanted or column == "start_s" or column in _PLAIN_COLUMNS

    rows, parts = workspace.select(windows["recording"].unique()), []
    for _, members in rows[(rows["channel"] != "") | (rows["beats"] > 0)].groupby("part"):
        if (stored := workspace.read_parts(members, "windows", is_read)) is None:
            continue
        mine = windows[windows["recording"].isin(members["recording"])]
        # A recording's windows are stored together, in order.
        firsts = stored["recording"].drop_duplicates()
        first_of = dict(zip(firsts, firsts.index, strict=True))
        found = stored.iloc[np.array([first_of[name] for name in mine["recording"]]) + mine["window"].to_numpy()]
        columns = {name: found[plain] * scale for plain, (name, scale) in _PLAIN_COLUMNS.items() if plain in found}
        columns |= {name.removeprefix(FEATURE): found[name] for name in found if name.startswith(FEATURE)}
        parts.append(pd.DataFrame(columns).set_axis(mine.index))
    return parts


def _stored_throughout(parts: list[pd.DataFrame]) -> list[str]:
    """The features that all parts with an ECG have, or without any, all parts."""
    fullest = [part for part in parts if _QUALITY in part] or parts
    return sorted(set.intersection(*(set(part) for part in fullest))) if parts else []


def _joined(parts: list[pd.DataFrame], windows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    features = pd.concat(parts) if parts else pd.DataFrame()
    return features.reindex(index=windows.index, columns=list(names)).astype(np.float32)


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

    held = windows.assign(heart_rate=cohort.windows["heart_rate_bpm"].astype(np.float32))
    own = pd.util.hash_pandas_object(held, index=False).to_numpy()
    content = np.add.reduceat(own, cohort.recordings["first"].to_numpy())
    subjects = pd.factorize(cohort.recordings["subject"])[0]
    person = np.zeros(subjects.max() + 1, dtype=np.uint64)
    np.add.at(person, subjects, content)
    index = cohort.recording_index
    return windows.assign(
        recording=cohort.windows["recording"],
        mostly_recorded=cohort.windows["end_s"] - cohort.windows["start_s"] > WINDOW_S / 2,
        called=score >= THRESHOLD,
        content=content[index],
        person=person[subjects][index],
        key=pd.util.hash_array(own + content[index]),
    )[~np.isnan(score)]


def _shuffled(*tables: pd.DataFrame) -> pd.DataFrame:
    """Some tables of windows as one, in the order of their keys."""
    filled = [table for table in tables if len(table)] or [tables[-1]]
    return pd.concat(filled, ignore_index=True).sort_values("key", kind="stable")


def _first_of_each_kind(windows: pd.DataFrame, calls: int, others: int) -> pd.DataFrame:
    called = windows["called"].to_numpy()
    return windows[np.where(called, np.cumsum(called) <= calls, np.cumsum(~called) <= others)]
