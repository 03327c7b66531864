"""Which reviewed strips a result is scored against, and what it tells the user of that."""

from dataclasses import dataclass

import pandas as pd

from afscope.core.text import count_text


@dataclass(frozen=True)
class ReviewSample:
    """How many strips were `drawn` at random, and how many were `picked`, as doubtful ones are.

    Picked strips stand for nothing but themselves, and would bias a random sample. So where there is a random sample,
    it alone is scored.
    """

    drawn: int
    picked: int

    @classmethod
    def of(cls, strips: pd.DataFrame, recordings: pd.Series) -> "ReviewSample":
        """Count those of the readers' consensus `strips` that lie in the `recordings` that are scored."""
        queues = strips.loc[strips["recording"].isin(recordings), "queue"]
        drawn = int((queues == "random").sum())
        return cls(drawn, len(queues) - drawn)

    @property
    def warnings(self) -> list[str]:
        """What was left out."""
        if not (self.drawn and self.picked):
            return []
        return [
            f"the random sample of {count_text(self.drawn, 'strip')} is scored alone, without the"
            f" {count_text(self.picked, 'reviewed strip')} not drawn at random, which would bias it"
        ]

    @property
    def notes(self) -> list[str]:
        """How to read the figures."""
        if not self.drawn:
            return ["Reviewed strips give no figures by person or by length of episode, and no burden."]
        return [
            f"Figures by duration rest on {count_text(self.drawn, 'strip')} drawn at random from readable time,"
            " each weighted by the time that it stands for. Times are those of the strips, unweighted.",
            "Missed AF is rare among the strips, so a small sample often has none and overstates sensitivity.",
            "A sample of strips gives no figures by episode or by person, and no burden.",
        ]
