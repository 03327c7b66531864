"""What the reference says is AF, and what it says is not."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from afscope.core.errors import AfscopeError
from afscope.core.intervals import Intervals
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

Flutter = Literal["exclude", "af", "non-af"]
Noise = Literal["non-af", "exclude"]


@dataclass(frozen=True)
class Scoring:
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


DEFAULT_SCORING = Scoring()


@dataclass(frozen=True)
class Truth:
    """Time on a cohort's axis. `noise` is part of `non_af`, and what is in neither class is never scored."""

    af: Intervals
    non_af: Intervals
    noise: Intervals

    @classmethod
    def of(cls, cohort: Cohort, scoring: Scoring = DEFAULT_SCORING) -> "Truth":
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
