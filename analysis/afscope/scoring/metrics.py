"""`evaluate`: a workspace's detector scored against its reference, one batch of recordings after another."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from afscope.core.text import count_text
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.rules.model import RuleSet
from afscope.scoring.basis import Basis, in_strips
from afscope.scoring.evaluation import Evaluation, cohort_figures
from afscope.scoring.people import subject_rows
from afscope.scoring.subjects import pooled, tally_subjects
from afscope.scoring.tallies import Tally, tally
from afscope.scoring.truth import Flutter, Noise, Scoring, Truth
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace

__all__ = ["Evaluation", "Tally", "evaluate", "tally"]


def evaluate(
    workspace: Workspace | PathLike,
    detector: str | None = None,
    rules: RulesLike = "none",
    *,
    skip_s: float = 0,
    recordings: Iterable[str] | None = None,
    subject: str | None = None,
    flutter: Flutter = "exclude",
    noise: Noise = "non-af",
    reviews: str | None = None,
) -> Evaluation:
    """Score a detector against the reference: by duration, by episode and by person.

    Args:
        workspace: What `analyze` made, or its path.
        detector: A detector's name. Recordings that it did not run on are left out, with a warning. With None, each
            recording is scored by the best detector that ran on it.
        rules: A preset's name, a TOML file or a rule set.
        skip_s: Seconds to leave out at the start of each recording; EC57 takes 300.
        recordings: Only these ids.
        subject: Only this person.
        flutter: Whether labelled flutter is left out ("exclude"), "af" or "non-af".
        noise: Whether labelled noise is "non-af", or left out ("exclude").
        reviews: "all" or "agreed" takes the reviewed strips as the reference. If any were drawn at random, those
            alone are scored, by duration only, each weighted by the time that it stands for.

    Returns:
        An `Evaluation`: the figures, their 95 % intervals and a row for each person.

    Examples:
        >>> result = afscope.evaluate(workspace, "mine")
        >>> round(result.duration["sensitivity"], 3), round(result.duration["ppv"], 3)
        (0.952, 0.894)
    """
    scoring = Scoring(skip_s, flutter, noise)
    scores = _Scores(Basis.of(workspace, detector, recordings, subject, reviews), load_rules(rules), scoring)
    for cohort in scores.basis.batches():
        scores.add(cohort)
    return scores.result()


@dataclass
class _Scores:
    """What is kept of the batches so far. `in_full` has the tallies of the recordings not labelled in strips."""

    basis: Basis
    rules: RuleSet
    scoring: Scoring
    tallies: list[pd.DataFrame] = field(default_factory=list)
    weighted_tallies: list[pd.DataFrame] = field(default_factory=list)
    in_full: list[pd.DataFrame] = field(default_factory=list)
    recordings_in_strips: int = 0
    caveats: dict[str, None] = field(default_factory=dict)
    synthetic: bool = False

    def add(self, cohort: Cohort) -> None:
        detector = self.basis.detector
        truth, judges = Truth.of(cohort, self.scoring), cohort.judges(detector)
        decision, strips = apply_rules(cohort, detector, self.rules), in_strips(cohort) & (judges != "")
        self.tallies.append(tallies := tally_subjects(cohort, truth, decision, judges))
        if strips.any():
            tallies = tally_subjects(cohort, truth, decision, np.where(strips, "", judges))
        self.in_full.append(tallies)
        self.recordings_in_strips += int(strips.sum())
        if self.basis.weighted:
            weights = cohort.windows["weight"].to_numpy()
            self.weighted_tallies.append(tally_subjects(cohort, truth, decision, judges, weights))
        self.caveats |= dict.fromkeys(rule_caveats(self.rules, cohort, detector) + cohort.caveats(detector))
        self.synthetic |= cohort.synthetic

    def result(self) -> Evaluation:
        basis, subjects, in_full = self.basis, pd.concat(self.tallies).sort_index(), pd.concat(self.in_full)
        for_time = pd.concat(self.weighted_tallies).sort_index() if basis.weighted else subjects
        figures = cohort_figures(for_time, subjects[:0] if basis.weighted else subjects, for_people=in_full)
        figures["notes"] += self._strip_notes()
        return Evaluation(
            detector=basis.name,
            rules=self.rules.name,
            counts=pooled(subjects),
            synthetic=self.synthetic,
            warnings=[*self.caveats, *basis.warnings],
            detectors=basis.detectors,
            recordings_left_out=basis.left_out,
            weighted=basis.weighted,
            subjects=subject_rows(subjects, for_time, in_full),
            **figures,
        )

    def _strip_notes(self) -> list[str]:
        if self.basis.sample:
            return self.basis.sample.notes
        if not self.recordings_in_strips:
            return []
        return [
            f"The labels of {count_text(self.recordings_in_strips, 'recording')} are scattered strips, which give no"
            " figures by person or by length of episode, and no burden. By episode, each run of AF strips counts once."
        ]
