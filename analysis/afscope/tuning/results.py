"""What `tune_rules` returns, and how it reads."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from afscope.core.text import percent_text
from afscope.rules.conditions import describe_rules
from afscope.rules.file import rules_to_toml
from afscope.rules.model import RuleSet
from afscope.scoring.resampling import FEWEST_SUBJECTS
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, Losses

ESTIMATE_NOTES = {
    "coverage": "The cost is an estimate, since too little AF is labelled here: it is the share of the readable time"
    " that the rules cover.",
    "workspace": "The cost is an estimate, from a second workspace's AF under these people's context. It leaves out"
    " what their movement would do to the signal of that AF.",
}


@dataclass(frozen=True)
class Result:
    """What the tuned rules, or one control, gain and lose.

    Attributes:
        name: "Tuned rules", or the control with its setting.
        false_positive_reduction: The share of false-positive time removed, from 0 to 1.
        false_positive_reduction_ci: Its 95 % interval from resampling people, or None where `evaluate` has none.
        sensitivity_loss_points: The sensitivity lost by time, in percentage points.
        sensitivity_loss_ci: The same for that.
        losses: The true episodes lost, and the people who lose all their AF.
    """

    name: str
    false_positive_reduction: float
    false_positive_reduction_ci: tuple[float, float] | None
    sensitivity_loss_points: float
    sensitivity_loss_ci: tuple[float, float] | None
    losses: Losses

    def texts(self) -> tuple[str, ...]:
        """The name, each figure with its interval, and the episodes and people lost."""
        set_aside, lost = percent_text(self.false_positive_reduction, 0), f"{self.sensitivity_loss_points:z.2f}"
        if self.false_positive_reduction_ci:
            set_aside += " ({} to {})".format(*(percent_text(share, 0) for share in self.false_positive_reduction_ci))
        if self.sensitivity_loss_ci:
            lost += " ({:z.2f} to {:z.2f})".format(*self.sensitivity_loss_ci)
        return self.name, set_aside, lost, *self.losses.texts()


@dataclass(frozen=True)
class Tuning:
    """Rules fitted to all the labels, and what rules found that way achieved on units that they never saw.

    `tune_rules` has an example.

    Attributes:
        detector: The detector's name, or "ecg, rr" where recordings differ.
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
        people: How many people have labels.
        cost_basis: Where the losses come from: these recordings' "labels"; or as an estimate, a second "workspace"
            with AF, or the "coverage" of the rules, which is the share of the readable time in which they can act.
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
    people: int = 0
    cost_basis: str = "labels"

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
        how = "person" if self.validated_by == "subject" else "blocks of time, as there are few people"
        if self.people < FEWEST_SUBJECTS:
            return f"Cross-validated by {how}, without intervals, which need {FEWEST_SUBJECTS} people with labels"
        return f"Cross-validated by {how}, with 95 % intervals where enough people differ"

    @property
    def results(self) -> list[Result]:
        """The tuned rules' result, and then that of each control that could be matched to it."""
        return [self.cross_validated, *filter(None, self.controls.values())]

    def table(self) -> pd.DataFrame:
        """The rules beside the controls, as text."""
        lost = "Points of sensitivity lost" + (" (estimate)" if self.cost_basis in ESTIMATE_NOTES else "")
        columns = ["", "False-positive time set aside", lost, *LOSS_COLUMNS]
        table = pd.DataFrame([result.texts() for result in self.results], columns=columns)
        return table if self.cross_validated.losses.people_found else table.drop(columns=list(LOSS_COLUMNS))

    def lines(self) -> list[str]:
        """The result for a terminal."""
        rules, table = [f"- {sentence}" for sentence in self.sentences], self.table().to_string(index=False)
        people = [
            f"{result.name}: all AF is lost in {result.losses.people_text}."
            for result in self.results
            if result.losses.people_lost
        ]
        notes = [LOSS_NOTE] if self.cross_validated.losses.people_found else []
        return [*rules, "", f"{self.method}:", *table.splitlines(), *notes, *people, self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope tune --json` prints."""
        return asdict(self) | {"rule_set": self.rule_set.model_dump(exclude_defaults=True)}
