"""What `tune_rules` returns, and how it reads."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from afscope.core.text import percent_text
from afscope.rules.conditions import describe_rules
from afscope.rules.file import rules_to_toml
from afscope.rules.model import RuleSet
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, Losses


@dataclass(frozen=True)
class Result:
    """What the tuned rules, or one control, gain and lose.

    Attributes:
        name: "Tuned rules", or the control with its setting.
        false_positive_reduction: The share of false-positive time removed, from 0 to 1.
        false_positive_reduction_ci: Its 95 % interval.
        sensitivity_loss_points: The sensitivity lost by time, in percentage points.
        sensitivity_loss_ci: Its 95 % interval.
        losses: The true episodes lost, and the people who lose all their AF.
    """

    name: str
    false_positive_reduction: float
    false_positive_reduction_ci: tuple[float, float]
    sensitivity_loss_points: float
    sensitivity_loss_ci: tuple[float, float]
    losses: Losses

    def texts(self) -> tuple[str, ...]:
        """The name, each figure with its interval, and the episodes and people lost."""
        least, most = (percent_text(share, 0) for share in self.false_positive_reduction_ci)
        removed = f"{percent_text(self.false_positive_reduction, 0)} ({least} to {most})"
        low, high = self.sensitivity_loss_ci
        lost = f"{self.sensitivity_loss_points:.2f} ({low:.2f} to {high:.2f})"
        return self.name, removed, lost, *self.losses.texts()


@dataclass(frozen=True)
class Tuning:
    """Rules fitted to all the labels, and what rules found that way achieved on units that they never saw.

    `tune_rules` has an example.

    Attributes:
        detector: The detector's name.
        rule_set: The rules, which every function with a `rules` argument takes.
        toml: The same as the text of a rule file.
        sentences: The same in words.
        max_sensitivity_loss: The budget, in percentage points.
        validated_by: What was held out: each "subject", or with few of them, each "block" of time.
        cross_validated: The share of false-positive time removed and the points of sensitivity lost, when held out.
        controls: The same for the best "duration" and "threshold" at no greater loss, or None where there is none.
        context_helps: Whether the rules beat both controls, and lose nobody's AF altogether.
        verdict: That in words.
        synthetic: Whether any recording was simulated.
        warnings: Why the figures may mislead, and which protections failed on held-out data.
        rules: The name of the rules.
    """

    detector: str
    rule_set: RuleSet
    max_sensitivity_loss: float
    validated_by: str
    cross_validated: Result
    controls: dict[str, Result | None]
    context_helps: bool
    verdict: str
    synthetic: bool
    warnings: list[str]
    rules: str = "tuned"

    @property
    def toml(self) -> str:
        """The rule file."""
        return rules_to_toml(self.rule_set)

    @property
    def sentences(self) -> list[str]:
        """The rules in words."""
        return describe_rules(self.rule_set) or ["No rule is worth its cost."]

    @property
    def method(self) -> str:
        """Where the figures come from."""
        how = "subject" if self.validated_by == "subject" else "blocks of time, as there are few subjects"
        return f"Cross-validated by {how}, with 95 % intervals"

    @property
    def results(self) -> list[Result]:
        """The tuned rules' result, and then that of each control that could be matched to it."""
        return [self.cross_validated, *filter(None, self.controls.values())]

    def table(self) -> pd.DataFrame:
        """The rules beside the controls, as text."""
        columns = ["", "False-positive time removed", "Points of sensitivity lost", *LOSS_COLUMNS]
        return pd.DataFrame([result.texts() for result in self.results], columns=columns)

    def lines(self) -> list[str]:
        """The result for a terminal."""
        rules, table = [f"- {sentence}" for sentence in self.sentences], self.table().to_string(index=False)
        people = [
            f"{result.name}: all AF is lost in {result.losses.people_text}."
            for result in self.results
            if result.losses.people_lost
        ]
        return [*rules, "", f"{self.method}:", *table.splitlines(), LOSS_NOTE, *people, self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope tune --json` prints."""
        return asdict(self) | {"rule_set": self.rule_set.model_dump(exclude_defaults=True)}
