"""Rows that overlap. If the highest score held among sliding windows, every episode would grow by a window."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array

_FEWEST_SLIDING_PAIRS = 3
_MOST = 0.8
# Rounded times may overlap, or stand apart, by this much.
_SLACK_S = 0.011


class Neighbours(NamedTuple):
    """How rows lie to the next in their recording.

    Attributes:
        windows: Whether most meet or overlap it, which the episodes of a list do not.
        overlapping: The share that overlap it.
        sliding: Whether they are windows that move on by less than their length.
    """

    windows: bool = False
    overlapping: float = 0
    sliding: bool = False


def _pairs(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each row that has a next one in its recording, and that one."""
    ordered = rows.sort_values(["recording", "start_s", "end_s"], kind="stable")
    following = ordered.shift(-1)
    followed = ordered["recording"] == following["recording"]
    return ordered[followed], following[followed]


def compare_neighbours(rows: pd.DataFrame) -> Neighbours:
    """How the `rows` lie to one another."""
    first, second = _pairs(rows)
    if first.empty:
        return Neighbours()
    gaps_s = second["start_s"] - first["end_s"]
    overlapping = float((gaps_s < -_SLACK_S).mean())
    advance = (second["start_s"] > first["start_s"]).all() and (second["end_s"] >= first["end_s"]).all()
    sliding = len(first) >= _FEWEST_SLIDING_PAIRS and advance and overlapping >= _MOST
    return Neighbours(bool((gaps_s <= _SLACK_S).mean() >= 0.5), overlapping, bool(sliding))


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
