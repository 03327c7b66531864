"""The result of `evaluate`, and how its figures follow from the subjects' tallies."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import ratio
from afscope.scoring.lengths import LENGTH_CLASSES
from afscope.scoring.people import BURDEN_QUANTILES, burden_error_sizes, person_fractions
from afscope.scoring.resampling import FEWEST_SUBJECTS, Interval, quantile_interval, ratio_interval
from afscope.scoring.tallies import Tally, duration_fractions, episode_fractions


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
    ci: dict[str, dict[str, Interval]] = field(default_factory=dict)
    subjects: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """What `afscope evaluate --json` prints."""
        return asdict(self)


def cohort_figures(for_time: pd.DataFrame, for_episodes: pd.DataFrame, for_people: pd.DataFrame) -> dict[str, Any]:
    """Every figure over all subjects. A table without rows makes its figures None.

    Args:
        for_time: The subjects' tallies that give the figures by duration.
        for_episodes: Those that give the figures by episode.
        for_people: Those that give the figures by person and by length, and the burden's error.

    Returns:
        The fields `duration, episodes, people, burden_error, episodes_by_length, ci, notes` of an `Evaluation`.
    """
    fractions = {
        "duration": duration_fractions(for_time),
        "episodes": episode_fractions(for_episodes),
        "people": person_fractions(for_people),
    }
    figures: dict[str, dict[str, Any]] = {}
    ci: dict[str, dict[str, Interval]] = {}
    for group, members in fractions.items():
        figures[group] = {name: ratio(part.sum(), whole.sum()) for name, (part, whole) in members.items()}
        ci[group] = {name: ratio_interval(part, whole) for name, (part, whole) in members.items()}

    sizes = burden_error_sizes(for_people)
    figures["burden_error"] = {
        name: float(np.quantile(sizes, quantile)) if len(sizes) else None for name, quantile in BURDEN_QUANTILES.items()
    }
    ci["burden_error"] = {name: quantile_interval(sizes, quantile) for name, quantile in BURDEN_QUANTILES.items()}

    lengths = _length_rows(for_people)
    estimates = [(figure, ci[group][name]) for group in ci for name, figure in figures[group].items()]
    estimates += [(row["sensitivity"], row["ci"]) for row in lengths]
    notes = _interval_notes(estimates, int((for_time["labelled_s"] > 0).sum()))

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


def _interval_notes(estimates: list[tuple[float | None, Interval]], labelled_subjects: int) -> list[str]:
    if not labelled_subjects:
        return []
    if labelled_subjects < FEWEST_SUBJECTS:
        return [
            f"There are no intervals: resampling people needs {FEWEST_SUBJECTS} with labels,"
            f" and this has {labelled_subjects}."
        ]
    notes = [f"Intervals are 95 %, from resampling the {labelled_subjects:,} people with labels."]
    if any(figure is not None and interval is None for figure, interval in estimates):
        notes.append(
            f"A figure has no interval where fewer than {FEWEST_SUBJECTS} people bear on it, or where they agree"
            " too closely for resampling to show its uncertainty."
        )
    return notes
