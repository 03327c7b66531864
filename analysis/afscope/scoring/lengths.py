"""Episode sensitivity by the length of the labelled episode."""

from dataclasses import dataclass

import numpy as np

from afscope.core.intervals import Intervals
from afscope.core.tolerances import TIME_DECIMALS


@dataclass(frozen=True)
class LengthClass:
    """Episodes that last at least `from_s`, and less than `below_s`."""

    name: str
    from_s: float
    below_s: float | None

    def among(self, episodes: Intervals) -> Intervals:
        """Those of `episodes` that have this length."""
        lengths = np.round(episodes.lengths, TIME_DECIMALS)
        return episodes.where((lengths >= self.from_s) & (lengths < (self.below_s or np.inf)))

    @property
    def labelled_column(self) -> str:
        """The column of the subjects' table that counts labelled episodes of this length."""
        return f"labelled {self.name}"

    @property
    def found_column(self) -> str:
        """The column that counts those of them that were found."""
        return f"found {self.name}"


# 30 s is the shortest episode by convention, and 6 min the shortest that trials of device-detected AF count.
LENGTH_CLASSES = (
    LengthClass("under 30 s", 0, 30),
    LengthClass("30 s to 6 min", 30, 360),
    LengthClass("6 min to 1 h", 360, 3600),
    LengthClass("1 h or more", 3600, None),
)


def by_length(labelled: Intervals, found: Intervals) -> dict[str, Intervals]:
    """The `labelled` episodes and those of them that were `found`, split by length and keyed by column."""
    split = {}
    for length in LENGTH_CLASSES:
        split[length.labelled_column] = length.among(labelled)
        split[length.found_column] = length.among(found)
    return split
