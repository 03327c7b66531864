"""Two detectors' figures on the same people, and the differences between them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from afscope.core.arrays import ratio
from afscope.scoring.resampling import Interval, difference_interval
from afscope.scoring.tallies import duration_fractions, episode_fractions

# Each person's share of a numerator and of a denominator.
Fraction = tuple[Any, Any]
# Without labelled AF these are 0 for a detector with any false call, however few, so they cannot rank two.
_NEED_AF = ("f1", "ppv", "episode_ppv")


@dataclass(frozen=True)
class Difference:
    """One figure of two detectors. Proportions run from 0 to 1, and are None where undefined.

    Attributes:
        first: The first detector's.
        second: The second's.
        value: The second less the first.
        ci: Its 95 % interval from resampling people, as `[low, high]`, or None.
    """

    first: float | None
    second: float | None
    value: float | None
    ci: Interval

    @classmethod
    def of(cls, first: Fraction, second: Fraction) -> "Difference":
        """From each detector's fraction, with the people in the same order."""
        one, other = (ratio(part.sum(), whole.sum()) for part, whole in (first, second))
        if one is None or other is None:
            return cls(one, other, None, None)
        return cls(one, other, other - one, difference_interval(first, second))

    @property
    def is_clear(self) -> bool:
        """Whether there is an interval, and it leaves out zero."""
        return self.ci is not None and (self.ci[0] > 0 or self.ci[1] < 0)


def fractions(counted: pd.DataFrame, weighted: pd.DataFrame | None) -> dict[str, Fraction]:
    """Every figure that is compared, by the definitions of `evaluate`.

    Args:
        counted: One detector's table from `tally_subjects`.
        weighted: The same with weights, where the reference is a random sample of strips, which shows no episodes.
    """
    timed = counted if weighted is None else weighted
    by_time = duration_fractions(timed)
    by_episode = episode_fractions(counted if weighted is None else counted[:0])
    return {
        **{name: by_time[name] for name in ("f1", "sensitivity", "ppv", "specificity")},
        "false_positive_rate": (timed["false_positive_s"], by_time["specificity"][1]),
        **{f"episode_{name}": fraction for name, fraction in by_episode.items()},
        "readable": (counted["analysable_s"], counted["recorded_s"]),
    }


def differences(first: dict[str, Fraction], second: dict[str, Fraction]) -> dict[str, Difference]:
    """Each figure of two detectors, from their `fractions`."""
    found = {name: Difference.of(first[name], second[name]) for name in first}
    if found["sensitivity"].first is None:
        found |= {name: Difference(found[name].first, found[name].second, None, None) for name in _NEED_AF}
    return found
