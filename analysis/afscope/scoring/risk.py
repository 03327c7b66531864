"""One kind of error as time: where it could happen, and where it did."""

from dataclasses import dataclass

from afscope.core.intervals import Intervals
from afscope.rules.engine import Decision
from afscope.scoring.truth import Truth
from afscope.workspace.cohort import Cohort


@dataclass(frozen=True)
class Risk:
    """Time on a cohort's axis, counted as `evaluate` counts it.

    Attributes:
        exposure: The time in which an error could happen.
        errors: The time in which one did.
        episodes: The false calls, which have no true AF in them; or each stretch of missed AF; or all calls.
    """

    exposure: Intervals
    errors: Intervals
    episodes: Intervals

    @classmethod
    def of(cls, cohort: Cohort, decision: Decision, kind: str) -> "Risk":
        """`kind` is "false_positive", "missed" or "detection"."""
        return cls.against(Truth.for_track(cohort, decision.track), decision, kind)

    @classmethod
    def against(cls, truth: Truth, decision: Decision, kind: str) -> "Risk":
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
        """The false time of the calls that have true AF in them."""
        return self.errors - self.episodes
