"""`evaluate`: a detector scored against the reference, by duration, by episode and by person.

Each batch of recordings is reduced to a tally for each person, and every figure follows from that table.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ratio
from afscope.core.text import count_text
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.bootstrap import (
    ConfidenceInterval,
    interval_notes,
    quantile_interval,
    ratio_interval,
)
from afscope.scoring.selection import Selection
from afscope.scoring.tallies import (
    LENGTH_CLASSES,
    Tally,
    duration_fractions,
    episode_fractions,
    pooled,
    tally_subjects,
)
from afscope.scoring.truth import Flutter, Noise, ScoringOptions, Truth, in_strips
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace

_BURDEN_QUANTILES = {"median_points": 0.5, "p90_points": 0.9}
_POINTS = 100


@dataclass(frozen=True)
class Evaluation:
    """A detector's scores under some rules. Proportions run from 0 to 1, and are None where undefined.

    Attributes:
        detector: The detector's name, or "ecg, rr" where recordings differ.
        rules: The rule set's name.
        duration: `sensitivity, specificity, ppv, f1`, pooled over time.
        episodes: `sensitivity, ppv`, where any overlap is a match.
        counts: The seconds and episodes that were scored, never weighted.
        synthetic: Whether any recording was simulated.
        warnings: Why the figures may mislead.
        detectors: How many recordings each detector is scored on.
        recordings_left_out: How many recordings it did not run on.
        weighted: Whether `duration` is weighted, as it is for a random sample of reviews.
        people: `sensitivity` (`found` of `with_af`) and `specificity` (`without_call` of `without_af`).
        burden_error: `median_points` and `p90_points` of the error's size, over so many `subjects`.
        episodes_by_length: For each class, `length, from_s, below_s, episodes, found, sensitivity, ci`.
        ci: The 95 % interval, `[low, high]` or None, of each figure of `duration, episodes, people, burden_error`.
        subjects: For each, `subject, detector`, its seconds, `sensitivity, specificity, reference_burden,
            called_burden, burden_error_points`.
        notes: How to read the figures, and why some are missing.

    Examples:
        >>> result = afscope.evaluate(workspace)
        >>> result.counts.false_positive_s, result.counts.missed_s
        (105.0, 45.0)
        >>> result.episodes
        {'sensitivity': 1.0, 'ppv': 0.4}
    """

    detector: str
    rules: str
    duration: dict[str, float | None]
    episodes: dict[str, float | None]
    counts: Tally
    synthetic: bool = False
    warnings: list[str] = field(default_factory=list)
    detectors: dict[str, int] = field(default_factory=dict)
    recordings_left_out: int = 0
    weighted: bool = False
    people: dict[str, Any] = field(default_factory=dict)
    burden_error: dict[str, Any] = field(default_factory=dict)
    episodes_by_length: list[dict[str, Any]] = field(default_factory=list)
    ci: dict[str, dict[str, ConfidenceInterval]] = field(default_factory=dict)
    subjects: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """What `afscope evaluate --json` prints."""
        return asdict(self)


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
    scoring = ScoringOptions(skip_s, flutter, noise)
    scores = _Scores(Selection.of(workspace, detector, recordings, subject, reviews), load_rules(rules), scoring)
    for cohort in scores.selection.batches():
        scores.add(cohort)
    return scores.result()


@dataclass
class _Scores:
    """What is kept of the batches so far. `in_full` has the tallies of the recordings not labelled in strips."""

    selection: Selection
    rules: RuleSet
    scoring: ScoringOptions
    tallies: list[pd.DataFrame] = field(default_factory=list)
    weighted_tallies: list[pd.DataFrame] = field(default_factory=list)
    in_full: list[pd.DataFrame] = field(default_factory=list)
    recordings_in_strips: int = 0
    caveats: dict[str, None] = field(default_factory=dict)
    synthetic: bool = False

    def add(self, cohort: Cohort) -> None:
        detector = self.selection.detector
        truth, judges = Truth.of(cohort, self.scoring), cohort.judges(detector)
        decision, strips = apply_rules(cohort, detector, self.rules), in_strips(cohort) & (judges != "")
        self.tallies.append(tallies := tally_subjects(cohort, truth, decision, judges))
        if strips.any():
            tallies = tally_subjects(cohort, truth, decision, np.where(strips, "", judges))
        self.in_full.append(tallies)
        self.recordings_in_strips += int(strips.sum())
        if self.selection.weighted:
            weights = cohort.windows["weight"].to_numpy()
            self.weighted_tallies.append(tally_subjects(cohort, truth, decision, judges, weights))
        self.caveats |= dict.fromkeys(rule_caveats(self.rules, cohort, detector) + cohort.caveats(detector))
        self.synthetic |= cohort.synthetic

    def result(self) -> Evaluation:
        selection, subjects, in_full = self.selection, pd.concat(self.tallies).sort_index(), pd.concat(self.in_full)
        for_time = pd.concat(self.weighted_tallies).sort_index() if selection.weighted else subjects
        figures = cohort_figures(for_time, subjects[:0] if selection.weighted else subjects, for_people=in_full)
        figures["notes"] += self._strip_notes()
        return Evaluation(
            detector=selection.name,
            rules=self.rules.name,
            counts=pooled(subjects),
            synthetic=self.synthetic,
            warnings=[*self.caveats, *selection.warnings],
            detectors=selection.detectors,
            recordings_left_out=selection.left_out,
            weighted=selection.weighted,
            subjects=_subject_rows(subjects, for_time, in_full),
            **figures,
        )

    def _strip_notes(self) -> list[str]:
        if self.selection.sample:
            return self.selection.sample.notes
        if not self.recordings_in_strips:
            return []
        return [
            f"The labels of {count_text(self.recordings_in_strips, 'recording')} are scattered strips, which give no"
            " figures by person or by length of episode, and no burden. By episode, each run of AF strips counts once."
        ]


def cohort_figures(for_time: pd.DataFrame, for_episodes: pd.DataFrame, for_people: pd.DataFrame) -> dict[str, Any]:
    """Every figure over all people. A table without rows makes its figures None.

    Args:
        for_time: The people's tallies that give the figures by duration.
        for_episodes: Those that give the figures by episode.
        for_people: Those that give the figures by person and by length, and the burden's error.

    Returns:
        The fields `duration, episodes, people, burden_error, episodes_by_length, ci, notes` of an `Evaluation`.
    """
    fractions = {
        "duration": duration_fractions(for_time),
        "episodes": episode_fractions(for_episodes),
        "people": _person_fractions(for_people),
    }
    figures: dict[str, dict[str, Any]] = {}
    ci: dict[str, dict[str, ConfidenceInterval]] = {}
    for group, members in fractions.items():
        figures[group] = {name: ratio(part.sum(), whole.sum()) for name, (part, whole) in members.items()}
        ci[group] = {name: ratio_interval(part, whole) for name, (part, whole) in members.items()}

    sizes = _burden_error_sizes(for_people)
    figures["burden_error"] = {
        name: float(np.quantile(sizes, quantile)) if len(sizes) else None
        for name, quantile in _BURDEN_QUANTILES.items()
    }
    ci["burden_error"] = {name: quantile_interval(sizes, quantile) for name, quantile in _BURDEN_QUANTILES.items()}

    lengths = _length_rows(for_people)
    estimates = [(figure, ci[group][name]) for group in ci for name, figure in figures[group].items()]
    estimates += [(row["sensitivity"], row["ci"]) for row in lengths]
    any_missing = any(figure is not None and interval is None for figure, interval in estimates)
    labelled_people = int((for_time["labelled_s"] > 0).sum())
    notes = interval_notes(labelled_people, any_missing) if labelled_people else []

    figures["burden_error"]["subjects"] = len(sizes)
    figures["people"] |= _head_counts(fractions["people"])
    return figures | {"episodes_by_length": lengths, "ci": ci, "notes": notes}


def _head_counts(fractions: dict[str, tuple[pd.Series, pd.Series]]) -> dict[str, int]:
    found, with_af = fractions["sensitivity"]
    without_call, without_af = fractions["specificity"]
    marked = {"with_af": with_af, "found": found, "without_af": without_af, "without_call": without_call}
    return {name: int(who.sum()) for name, who in marked.items()}


def _length_rows(subjects: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for length in LENGTH_CLASSES:
        found, labelled = subjects[length.found_column], subjects[length.labelled_column]
        rows.append(
            {
                "length": length.name,
                "from_s": length.from_s,
                "below_s": length.below_s,
                "episodes": int(labelled.sum()),
                "found": int(found.sum()),
                "sensitivity": ratio(found.sum(), labelled.sum()),
                "ci": ratio_interval(found, labelled),
            }
        )
    return rows


def _person_fractions(subjects: pd.DataFrame) -> dict[str, tuple[pd.Series, pd.Series]]:
    """Sensitivity and specificity by person, each as who counts for it and who counts at all.

    Sensitivity is the share of people with labelled AF in whom any of that AF was found. Specificity is the share of
    the others with no false call; it leaves out those who have no time that is both labelled and readable.
    """
    found, called_falsely = subjects["true_positive_s"] > 0, subjects["false_positive_s"] > 0
    with_af = found | (subjects["missed_s"] > 0)
    without_af = ~with_af & (called_falsely | (subjects["true_negative_s"] > 0))
    return {"sensitivity": (found, with_af), "specificity": (without_af & ~called_falsely, without_af)}


def _burdens(subjects: pd.DataFrame) -> pd.DataFrame:
    """Each person's `reference_burden`, `called_burden` and `burden_error_points`, or NaN where undefined.

    The reference's burden is over all labelled time. The detector's is over the labelled time on which it gave a
    verdict, as it would be reported, so AF that hides in unreadable stretches shows as an error. Too high is positive.
    """
    called_s = subjects["true_positive_s"] + subjects["false_positive_s"]
    cleared_s = subjects["true_negative_s"] + subjects["missed_s"] - subjects["missed_unanalysable_s"]
    reference = (subjects["true_positive_s"] + subjects["missed_s"]) / subjects["labelled_s"]
    called = called_s / (called_s + cleared_s)
    return pd.DataFrame(
        {"reference_burden": reference, "called_burden": called, "burden_error_points": _POINTS * (called - reference)}
    )


def _burden_error_sizes(subjects: pd.DataFrame) -> Array:
    """The size of the burden's error in points, for each person who has one."""
    return np.asarray(_burdens(subjects)["burden_error_points"].dropna().abs())


def _subject_rows(subjects: pd.DataFrame, weighted: pd.DataFrame, in_full: pd.DataFrame) -> list[dict[str, Any]]:
    """What `evaluate` says of each person.

    Args:
        subjects: Their tallies, which give the seconds.
        weighted: The same with each second weighted for how it was sampled, which give the proportions.
        in_full: Their tallies without the recordings that are labelled in strips, which give the burdens.

    Returns:
        A dictionary for each person, with None for what is undefined.
    """
    rows = subjects[["detector", "analysable_s", "labelled_s", "true_positive_s", "false_positive_s", "missed_s"]]
    fractions = duration_fractions(weighted)
    for name in ("sensitivity", "specificity"):
        part, whole = fractions[name]
        rows = rows.assign(**{name: part / whole})
    rows = rows.join(_burdens(in_full))
    rows = rows.reset_index(names="subject").astype(object)
    return list(rows.where(rows.notna(), None).to_dict("records"))
