"""What the reference says is AF and is not, the time in which a detector is wrong, and labels that come in strips."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ranges
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.rules.engine import Decision
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

Flutter = Literal["exclude", "af", "non-af"]
Noise = Literal["non-af", "exclude"]
# A recording's labels are strips if they cover less than this share of it, and are this short on average.
_STRIPS_BELOW_SHARE = 0.25
_STRIPS_BELOW_S = 120
# Strips that touch are stored as one stretch. Its length is a multiple of theirs, give or take this much of one.
_MULTIPLE_WITHIN = 0.02
_SHORTEST_STRIP_S = 5


@dataclass(frozen=True)
class ScoringOptions:
    """How labels count. `skip_s` leaves out the start of every recording."""

    skip_s: float = 0
    flutter: Flutter = "exclude"
    noise: Noise = "non-af"

    def __post_init__(self) -> None:
        if not 0 <= self.skip_s < np.inf:
            raise AfscopeError(f"--skip is {self.skip_s:g}; expected 0 or more seconds")
        if self.flutter not in ("exclude", "af", "non-af"):
            raise AfscopeError(f'--flutter is "{self.flutter}"; expected exclude, af or non-af')
        if self.noise not in ("non-af", "exclude"):
            raise AfscopeError(f'--noise is "{self.noise}"; expected non-af or exclude')


DEFAULT_SCORING = ScoringOptions()


@dataclass(frozen=True)
class Truth:
    """Time on a cohort's axis. `noise` is part of `non_af`, and what is in neither class is never scored."""

    af: Intervals
    non_af: Intervals
    noise: Intervals

    @classmethod
    def of(cls, cohort: Cohort, scoring: ScoringOptions = DEFAULT_SCORING) -> "Truth":
        """The cohort's reference under some scoring options."""
        sides = {"af": "af", "normal": "non-af", "other": "non-af", "flutter": scoring.flutter, "noise": scoring.noise}
        scope = Intervals(cohort.extent.starts + scoring.skip_s, cohort.extent.ends)
        af = cohort.label_time(label for label, side in sides.items() if side == "af") & scope
        non_af = cohort.label_time(label for label, side in sides.items() if side == "non-af") & scope
        return cls(af, non_af, cohort.reference["noise"] & non_af)

    @classmethod
    def for_track(cls, cohort: Cohort, track: Track) -> "Truth":
        """The reference of the recordings that a track's detector ran on. It missed nothing in the others."""
        return cls.of(cohort).within(cohort.analysed(track.choice))

    def within(self, time: Intervals) -> "Truth":
        """The same truth with all but `time` unlabelled."""
        return Truth(self.af & time, self.non_af & time, self.noise & time)


def outcomes(truth: Truth, episodes: Intervals) -> dict[str, Intervals]:
    """Time that is true positive, false positive and missed."""
    return {
        "true_positive": episodes & truth.af,
        "false_positive": episodes & truth.non_af,
        "missed": truth.af - episodes,
    }


def window_outcomes(cohort: Cohort, decision: Decision) -> pd.Series:
    """What most of each window is: an outcome, an unlabelled "detection", or missing."""
    truth, called = Truth.for_track(cohort, decision.track), decision.episodes
    times = outcomes(truth, called) | {"true_negative": (truth.non_af & decision.track.analysable_time) - called}
    times["detection"] = called - cohort.labelled
    seconds = np.array([cohort.within(time) for time in times.values()], dtype=np.float32)
    half = (cohort.windows["end_s"] - cohort.windows["start_s"]).to_numpy() / 2
    codes = np.where(seconds.max(axis=0) >= half, seconds.argmax(axis=0), -1)
    return pd.Series(pd.Categorical.from_codes(codes, list(times)), name="outcome")


@dataclass(frozen=True)
class ErrorTime:
    """One kind of error as time on a cohort's axis, counted as `evaluate` counts it.

    Attributes:
        exposure: The time in which an error could happen.
        errors: The time in which one did.
        episodes: The false calls, which have no true AF in them; or each stretch of missed AF; or all calls.
    """

    exposure: Intervals
    errors: Intervals
    episodes: Intervals

    @classmethod
    def of(cls, cohort: Cohort, decision: Decision, kind: str) -> "ErrorTime":
        """`kind` is "false_positive", "missed" or "detection"."""
        return cls.against(Truth.for_track(cohort, decision.track), decision, kind)

    @classmethod
    def against(cls, truth: Truth, decision: Decision, kind: str) -> "ErrorTime":
        """The same against any truth. AF without a verdict is missed, and other time without one is in no rate."""
        called = decision.episodes
        if kind == "missed":
            missed = truth.af - called
            return cls(exposure=truth.af, errors=missed, episodes=missed)
        # A bridged gap is called, though the detector may have given no verdict there.
        judged = decision.track.analysable_time | called
        if kind == "detection":
            return cls(exposure=judged, errors=called, episodes=called)
        wholly_false = called.touches(truth.non_af) & ~called.touches(truth.af)
        return cls(truth.non_af & judged, errors=called & truth.non_af, episodes=called.where(wholly_false))

    @property
    def edges(self) -> Intervals:
        """The false time of the calls that have true AF in them, however long it is."""
        return self.errors - self.episodes


def in_strips(cohort: Cohort) -> Array:
    """Whether each recording is labelled in scattered strips.

    Strips show neither where an episode ends nor that a person is free of AF, and their time is no time of wear.
    """
    rows, count = cohort.row_at(cohort.labelled.starts), len(cohort.recordings)
    stretches, labelled_s = np.bincount(rows, minlength=count), np.bincount(rows, cohort.labelled.lengths, count)
    few = labelled_s < _STRIPS_BELOW_SHARE * cohort.recordings["duration_s"].to_numpy()
    short = (labelled_s < _STRIPS_BELOW_S * stretches) | _is_cachet(cohort)
    return np.asarray((stretches > 0) & ((few & short) | bool(cohort.reviewed)))


def labelled_strips(cohort: Cohort) -> tuple[Array, Array]:
    """Where each strip starts and ends on the axis, in the recordings that are `in_strips`."""
    scope = cohort.extent.where(in_strips(cohort))
    stretches: list[Intervals] = [time & scope for time in cohort.reference.values()]
    starts, ends = (np.concatenate([getattr(time, side) for time in stretches]) for side in ("starts", "ends"))
    lengths, rows = ends - starts, cohort.row_at(starts)

    # Readers and CACHET-CADB label 10 s at a time. Elsewhere a recording's shortest stretch is taken to be one strip.
    shortest = pd.Series(lengths).where(lengths >= _SHORTEST_STRIP_S).groupby(rows).transform("min").to_numpy()
    multiples = lengths / np.where(_is_cachet(cohort)[rows] | bool(cohort.reviewed), WINDOW_S, shortest)
    is_whole = np.abs(multiples - multiples.round()) <= _MULTIPLE_WITHIN
    counts = np.where(is_whole, multiples.round(), 1).clip(min=1).astype(int)

    strip_s = np.repeat(lengths / counts, counts)
    strip_starts = np.repeat(starts, counts) + strip_s * ranges(np.zeros(len(counts), dtype=int), counts)
    return strip_starts, strip_starts + strip_s


def _is_cachet(cohort: Cohort) -> Array:
    return np.asarray(cohort.recordings["format"] == "cachet")
