"""What a result is computed from: which recordings, which detector on each, and which reference.

Every command and page that scores a detector starts from a `Selection`, so that they cannot disagree.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from afscope.core.arrays import Array
from afscope.core.text import count_text
from afscope.workspace.cohort import Cohort, names_in, names_text
from afscope.workspace.reviews import ReviewSample
from afscope.workspace.workspace import PathLike, Workspace, as_workspace


@dataclass(frozen=True)
class Selection:
    """The recordings of a result, with the detector and the truth of each.

    Attributes:
        workspace: Where they are.
        rows: The catalogue rows that were asked for.
        detector: The detector that was asked for, or None for each recording's best.
        judges: For each row, the detector that it is scored by, or "" where it is left out.
        reviews: "all" or "agreed" where reviewed strips stand in for the reference.
        sample: How those strips were drawn.
    """

    workspace: Workspace
    rows: pd.DataFrame
    detector: str | None
    judges: Array
    reviews: str | None
    sample: ReviewSample | None

    @classmethod
    def of(
        cls,
        workspace: Workspace | PathLike,
        detector: str | None = None,
        recordings: Iterable[str] | None = None,
        subject: str | None = None,
        reviews: str | None = None,
    ) -> "Selection":
        """From the arguments that the public functions share."""
        opened = as_workspace(workspace)
        rows = opened.select(recordings, subject)
        return cls(opened, rows, detector, opened.judges(rows, detector), reviews, opened.review_sample(rows, reviews))

    @property
    def scored(self) -> pd.DataFrame:
        """The rows that a detector ran on. No other counts, not even as missed AF."""
        return self.rows[self.judges != ""]

    @property
    def left_out(self) -> int:
        """How many other rows there are."""
        return int((self.judges == "").sum())

    @property
    def detectors(self) -> dict[str, int]:
        """How many recordings each detector is scored on, the better first."""
        counts = Counter(self.judges)
        return {name: counts[name] for name in names_in(counts)}

    @property
    def name(self) -> str:
        """How a result names its detector: "ecg", or "ecg, rr" where recordings differ."""
        return names_text(self.detectors) or self.workspace.detector(self.detector)

    @property
    def labelled(self) -> bool:
        """Whether there is any truth. Without it there are only calls, right or wrong."""
        return self.workspace.has_labels(self.scored if len(self.scored) else self.rows, self.reviews)

    @property
    def weighted(self) -> bool:
        """Whether the truth is a random sample of strips, each weighted by the time that it stands for."""
        return self.sample is not None and self.sample.drawn > 0

    @property
    def warnings(self) -> list[str]:
        """What was left out."""
        of_sample = self.sample.warnings if self.sample else []
        if not self.left_out:
            return of_sample
        cause = f"{self.detector} did not run" if self.detector else "no detector ran"
        outcome = "which is left out" if self.left_out == 1 else "which are left out"
        return [f"{cause} on {self.left_out:,} of {count_text(len(self.rows), 'recording')}, {outcome}", *of_sample]

    def batches(self) -> Iterator[Cohort]:
        """The recordings with their truth, about a month at a time and with each person whole."""
        return self.workspace.batches(self.rows, self.reviews)

    def load(self) -> Cohort:
        """The same, all at once."""
        return self.workspace.load(self.rows, self.reviews)


def mix_text(detectors: dict[str, int]) -> str:
    """What to say where recordings differ in their detector, from `Selection.detectors`; else ""."""
    shares = ", ".join(f"{name} on {count:,}" for name, count in detectors.items())
    return f"Each recording is scored by the best detector that ran on it: {shares}" if len(detectors) > 1 else ""
