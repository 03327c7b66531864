"""Rows that overlap. If the highest score held among sliding windows, every episode would grow by a window."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array

_FEWEST_SLIDING_PAIRS = 3
_MOST = 0.8
# Rounded times may overlap, or stand apart, by this much.
_SLACK_S = 0.011


def _pairs(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each row that has a next one in its recording, and that one."""
    ordered = rows.sort_values(["recording", "start_s", "end_s"], kind="stable")
    following = ordered.shift(-1)
    followed = ordered["recording"] == following["recording"]
    return ordered[followed], following[followed]


def are_windows(rows: pd.DataFrame) -> bool:
    """Whether most rows meet or overlap the next, which the episodes of a list do not."""
    first, second = _pairs(rows)
    return bool(len(first) and (second["start_s"] <= first["end_s"] + _SLACK_S).mean() >= 0.5)


def overlapping_share(rows: pd.DataFrame) -> float:
    """The share of rows that overlap the next."""
    first, second = _pairs(rows)
    return float((second["start_s"] < first["end_s"] - _SLACK_S).sum() / max(len(first), 1))


def are_sliding(rows: pd.DataFrame) -> bool:
    """Whether the rows are windows that move on by less than their length."""
    first, second = _pairs(rows)
    advance = (second["start_s"] > first["start_s"]).all() and (second["end_s"] >= first["end_s"]).all()
    return bool(len(first) >= _FEWEST_SLIDING_PAIRS and advance and overlapping_share(rows) >= _MOST)


def middles(rows: pd.DataFrame) -> pd.DataFrame:
    """Sliding windows cut so that they meet: each keeps the time that is nearer its middle than the next one's."""
    first, second = _pairs(rows)
    overlaps = second["start_s"] < first["end_s"]
    cuts = (second["start_s"] + first["end_s"])[overlaps] / 2
    order = rows.sort_values(["recording", "start_s", "end_s"], kind="stable").index
    ends = cuts.reindex(order)
    return rows.assign(start_s=ends.shift(1).fillna(rows["start_s"]), end_s=ends.fillna(rows["end_s"]))


def mean_scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Pieces between the windows' edges, each with the mean score of the windows that cover it."""
    pieces = []
    for recording, own in rows.groupby("recording", sort=False):
        edges, at = np.unique(np.concatenate([own["start_s"], own["end_s"]]), return_inverse=True)
        counts, totals = _covering(at, np.ones(len(own))), _covering(at, own["score"].to_numpy())
        covered = counts > 0
        scores = (totals[covered] / counts[covered]).round(9).clip(0, 1)
        columns = {"start_s": edges[:-1][covered], "end_s": edges[1:][covered], "score": scores}
        pieces.append(pd.DataFrame({"recording": recording} | columns))
    return pd.concat(pieces, ignore_index=True)


def _covering(at: Array, values: Array) -> Array:
    """For each piece, the sum of the `values` of the rows that cover it. `at` has their starts, then their ends."""
    return np.asarray(np.bincount(at, np.concatenate([values, -values])).cumsum()[:-1])
