"""`evaluate`: a workspace's detector scored against its reference, one batch of recordings after another."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from afscope.core.text import count_text
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.rules.model import RuleSet
from afscope.scoring.evaluation import Evaluation, cohort_figures
from afscope.scoring.people import subject_rows
from afscope.scoring.review_sample import ReviewSample
from afscope.scoring.subjects import pooled, tally_subjects
from afscope.scoring.tallies import Tally, tally
from afscope.scoring.truth import Flutter, Noise, Scoring, Truth
from afscope.workspace.cohort import Cohort, names_in, names_text
from afscope.workspace.reviews import use_reviews
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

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
        subject: Only this subject.
        flutter: Whether labelled flutter is left out ("exclude"), "af" or "non-af".
        noise: Whether labelled noise is "non-af", or left out ("exclude").
        reviews: "all" or "agreed" takes the reviewed strips as the reference. If any were drawn at random, those
            alone are scored, by duration only, each weighted by the time that it stands for.

    Returns:
        An `Evaluation`: the figures, their 95 % intervals and a row for each subject.

    Example:
        >>> result = afscope.evaluate(workspace, "mine")
        >>> round(result.duration["sensitivity"], 3), round(result.duration["ppv"], 3)
        (0.952, 0.894)
    """
    opened, scoring = as_workspace(workspace), Scoring(skip_s, flutter, noise, reviews)
    rows, default = opened.select(recordings, subject), opened.detector(detector)
    sample = ReviewSample.of(opened.reviews.consensus(reviews), rows["recording"]) if reviews else None
    scores = _Scores(detector, load_rules(rules), scoring, sample)
    for cohort in opened.batches(rows, only=detector):
        scores.add(use_reviews(cohort, opened.reviews, reviews, random_only=scores.weighted) if reviews else cohort)
    return scores.result(default)


@dataclass
class _Scores:
    """What is kept of the batches so far."""

    detector: str | None
    rules: RuleSet
    scoring: Scoring
    sample: ReviewSample | None
    tallies: list[pd.DataFrame] = field(default_factory=list)
    weighted_tallies: list[pd.DataFrame] = field(default_factory=list)
    judges: Counter[str] = field(default_factory=Counter)
    caveats: dict[str, None] = field(default_factory=dict)
    synthetic: bool = False

    @property
    def weighted(self) -> bool:
        return self.sample is not None and self.sample.drawn > 0

    def add(self, cohort: Cohort) -> None:
        truth, judges = Truth.of(cohort, self.scoring), cohort.judges(self.detector)
        decision = apply_rules(cohort, self.detector, self.rules)
        self.tallies.append(tally_subjects(cohort, truth, decision, judges))
        if self.weighted:
            weights = cohort.windows["weight"].to_numpy()
            self.weighted_tallies.append(tally_subjects(cohort, truth, decision, judges, weights))
        self.judges.update(judges)
        self.caveats |= dict.fromkeys(rule_caveats(self.rules, cohort, self.detector) + cohort.caveats(self.detector))
        self.synthetic |= cohort.synthetic

    def result(self, default_detector: str) -> Evaluation:
        # In order of subject, so that the seeded resampling does not depend on the batches.
        subjects = pd.concat(self.tallies).sort_index()
        for_time = pd.concat(self.weighted_tallies).sort_index() if self.weighted else subjects
        # Strips show neither where an episode ends nor that a person is free of AF.
        nobody = subjects[:0]
        figures = cohort_figures(
            for_time, for_episodes=nobody if self.weighted else subjects, for_people=nobody if self.sample else subjects
        )
        warnings = [*self.caveats, *self._left_out()]
        if self.sample:
            warnings += self.sample.warnings
            figures["notes"] += self.sample.notes
        names = names_in(self.judges)
        return Evaluation(
            detector=names_text(names) or default_detector,
            rules=self.rules.name,
            counts=pooled(subjects),
            synthetic=self.synthetic,
            warnings=warnings,
            detectors={name: self.judges[name] for name in names},
            recordings_left_out=self.judges[""],
            weighted=self.weighted,
            subjects=subject_rows(subjects, for_time, with_burden=self.sample is None),
            **figures,
        )

    def _left_out(self) -> list[str]:
        if not (count := self.judges[""]):
            return []
        cause = f"{self.detector} did not run" if self.detector else "no detector ran"
        outcome = "which is left out" if count == 1 else "which are left out"
        return [f"{cause} on {count:,} of {count_text(self.judges.total(), 'recording')}, {outcome}"]
