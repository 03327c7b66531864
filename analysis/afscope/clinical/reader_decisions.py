"""Readers' decisions on calls and their labels of strips, reconciled into confirmed, rejected and disputed time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.clinical.study_axis import StudyAxis
from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.tolerances import SAME_TIME_S, STUDY_TIME_DECIMALS
from afscope.workspace.cohort import Cohort
from afscope.workspace.loading import on_axis
from afscope.workspace.workspace import Workspace


@dataclass(frozen=True)
class ReaderDecisions:
    """On the study axis. Time on which readers disagree is `disputed`, and neither confirmed nor rejected.

    `rows` has `reader, t0, t1, af, whole` for each decision on an episode (`whole`) and each label of a strip.
    """

    confirmed: Intervals
    rejected: Intervals
    disputed: Intervals
    af_strips: Intervals
    other_strips: Intervals
    rows: pd.DataFrame

    @classmethod
    def of(cls, workspace: Workspace, cohort: Cohort, axis: StudyAxis) -> "ReaderDecisions":
        """A reader's later decision on an episode replaces their earlier one. Strips go by the majority."""
        if not workspace.reviews.path.exists():
            nothing = Intervals()
            return cls(nothing, nothing, nothing, nothing, nothing, _no_rows())
        episodes, strips = workspace.episode_reviews.table(), workspace.reviews.table()
        episodes = _placed(episodes.assign(af=episodes["confirmed"], whole=True), cohort, axis)
        strips = _placed(strips.assign(af=strips["label"] == "af", whole=False), cohort, axis)
        confirmed, rejected = Intervals(), Intervals()
        for reader, rows in episodes.groupby("reader"):
            yes, no = _last_word(rows)
            # A rejection is contested where another reader saw AF in one of its strips.
            seen_by_others = _time(strips[strips["af"] & (strips["reader"] != reader)])
            confirmed |= yes | no.where(no.touches(seen_by_others))
            rejected |= no
        votes = strips.groupby(["t0", "t1"], as_index=False)["af"].mean()
        latest = episodes.drop_duplicates(["reader", "t0", "t1"], keep="last")
        return cls(
            confirmed=confirmed - rejected,
            rejected=rejected - confirmed,
            disputed=confirmed & rejected,
            af_strips=_time(votes[votes["af"] > 0.5]),
            other_strips=_time(votes[votes["af"] < 0.5]),
            rows=pd.concat([latest, strips], ignore_index=True),
        )

    def confirms(self, spans: Intervals) -> Array:
        """Which episodes a reader confirmed, as a whole or by seeing AF in one of their strips."""
        return np.asarray(spans.touches(self.confirmed | (self.af_strips - self.disputed)))

    def rejects_by_strips(self, spans: Intervals, called: Intervals) -> Array:
        """One doubtful strip says little of a long episode, so half of it must have been labelled as not AF."""
        seen_s = called.overlap(spans.starts, spans.ends)
        denied_s = (called & self.other_strips).overlap(spans.starts, spans.ends)
        return np.asarray((denied_s >= seen_s / 2) & (denied_s > 0) & ~self.confirms(spans))


def decided_part(calls: Intervals, decided: Intervals) -> Intervals:
    """The time of some calls that decisions cover, without the slivers that their edges would cut.

    A decision's edges miss a call's by rounding, and by a few beats if another detector or rule drew them. Where they
    cut off less than a window, that piece goes with the larger part of its call.
    """
    mostly = calls.where(decided.overlap(calls.starts, calls.ends) >= calls.lengths / 2)
    left, grazed = mostly - decided, (calls - mostly) & decided
    return (mostly - left.where(left.lengths >= WINDOW_S)) | grazed.where(grazed.lengths >= WINDOW_S - SAME_TIME_S)


def _no_rows() -> pd.DataFrame:
    types = {"reader": object, "af": bool, "whole": bool, "t0": float, "t1": float}
    return pd.DataFrame({name: np.empty(0, dtype=kind) for name, kind in types.items()})


def _time(rows: pd.DataFrame) -> Intervals:
    return Intervals(rows["t0"], rows["t1"])


def _last_word(decisions: pd.DataFrame) -> tuple[Intervals, Intervals]:
    """The time that one reader has confirmed, and the time that they have rejected, after all their `decisions`."""
    yes, no = Intervals(), Intervals()
    for decision in decisions.itertuples():
        span = Intervals([decision.t0], [decision.t1])
        if decision.af:
            yes, no = yes | span, no - span
        else:
            yes, no = yes - span, no | span
    return yes, no


def _placed(rows: pd.DataFrame, cohort: Cohort, axis: StudyAxis) -> pd.DataFrame:
    placed = on_axis(rows, cohort.recordings)
    placed = placed[placed["t1"] > placed["t0"]]
    starts, lengths = placed["t0"].to_numpy(dtype=float), (placed["t1"] - placed["t0"]).to_numpy(dtype=float)
    t0 = axis.place(starts)
    return placed[["reader", "af", "whole"]].assign(t0=t0, t1=np.round(t0 + lengths, STUDY_TIME_DECIMALS))
