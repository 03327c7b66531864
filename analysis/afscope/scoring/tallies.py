"""Seconds and episodes by outcome, after ANSI/AAMI EC57: in all, by the length of an episode, and for each person.

A tally for each person is all that `evaluate` keeps of a batch, so memory does not grow with recorded time.
With 300 s skipped, the figures are those of PhysioNet's `epicmp`, as tests/scoring/test_ec57.py checks.
"""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ratio
from afscope.core.intervals import Intervals
from afscope.core.tolerances import TIME_DECIMALS
from afscope.rules.engine import Decision
from afscope.scoring.truth import Truth
from afscope.workspace.cohort import Cohort, names_in, names_text


@dataclass(frozen=True)
class Tally:
    """Seconds and episodes by outcome. Tallies of different recordings add up.

    Attributes:
        recorded_s: All time.
        analysable_s: The time on which the detector gave a verdict.
        labelled_s: The time that is scored, as AF or as not AF.
        detected_s: The time called AF, labelled or not.
        true_positive_s: Labelled AF that was called.
        false_positive_s: Labelled non-AF that was called.
        false_positive_on_noise_s: The part of that which is labelled as noise.
        missed_s: Labelled AF that was not called.
        missed_unanalysable_s: The part of that on which there was no verdict.
        true_negative_s: Labelled, readable non-AF that was not called.
        reference_episodes: The labelled episodes of AF.
        reference_episodes_found: Those of which any part was called.
        detected_episodes: The called episodes that touch scored time.
        detected_episodes_true: Those that touch labelled AF.
    """

    recorded_s: float = 0
    analysable_s: float = 0
    labelled_s: float = 0
    detected_s: float = 0
    true_positive_s: float = 0
    false_positive_s: float = 0
    false_positive_on_noise_s: float = 0
    missed_s: float = 0
    missed_unanalysable_s: float = 0
    true_negative_s: float = 0
    reference_episodes: int = 0
    reference_episodes_found: int = 0
    detected_episodes: int = 0
    detected_episodes_true: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Tally(*(round(mine + theirs, TIME_DECIMALS) for mine, theirs in pairs))

    @property
    def duration(self) -> dict[str, float | None]:
        """Sensitivity, specificity, PPV and F1 by time. Specificity is over readable time."""
        return {name: ratio(*fraction) for name, fraction in duration_fractions(self).items()}

    @property
    def episodes(self) -> dict[str, float | None]:
        """Sensitivity and PPV by episode: any overlap is a match."""
        return {name: ratio(*fraction) for name, fraction in episode_fractions(self).items()}


def duration_fractions(counts: Any) -> dict[str, tuple[Any, Any]]:
    """Each figure by time as its part and its whole, from a `Tally` or from a table with a tally in each row."""
    found, wrong, missed = counts.true_positive_s, counts.false_positive_s, counts.missed_s
    return {
        "sensitivity": (found, found + missed),
        "specificity": (counts.true_negative_s, counts.true_negative_s + wrong),
        "ppv": (found, found + wrong),
        "f1": (2 * found, 2 * found + wrong + missed),
    }


def episode_fractions(counts: Any) -> dict[str, tuple[Any, Any]]:
    """Each figure by episode as its part and its whole, from a `Tally` or from a table with a tally in each row."""
    return {
        "sensitivity": (counts.reference_episodes_found, counts.reference_episodes),
        "ppv": (counts.detected_episodes_true, counts.detected_episodes),
    }


def tally(truth: Truth, episodes: Intervals, analysable: Intervals, recorded_s: float) -> Tally:
    """Score episodes. Labelled AF that had no verdict is missed, and a call on unlabelled time is not scored.

    Args:
        truth: What the reference says.
        episodes: The time called AF.
        analysable: The time on which the detector gave a verdict.
        recorded_s: The length of the recordings.

    Returns:
        The seconds and episodes of each outcome.
    """
    seconds: dict[str, Any] = {name: time.total for name, time in timed_outcomes(truth, episodes, analysable).items()}
    numbers = {name: len(counted) for name, counted in counted_outcomes(truth, episodes).items()}
    return Tally(recorded_s=recorded_s, **seconds, **numbers)


def timed_outcomes(truth: Truth, episodes: Intervals, analysable: Intervals) -> dict[str, Intervals]:
    """The time behind each of a tally's seconds, by field, for the arguments of `tally`."""
    wrong, missed = episodes & truth.non_af, truth.af - episodes
    return {
        "analysable_s": analysable,
        "labelled_s": truth.af | truth.non_af,
        "detected_s": episodes,
        "true_positive_s": episodes & truth.af,
        "false_positive_s": wrong,
        "false_positive_on_noise_s": wrong & truth.noise,
        "missed_s": missed,
        "missed_unanalysable_s": missed - analysable,
        "true_negative_s": (truth.non_af & analysable) - episodes,
    }


def counted_outcomes(truth: Truth, episodes: Intervals) -> dict[str, Intervals]:
    """The episodes behind each of a tally's counts, by field, for the arguments of `tally`."""
    true, false = episodes.touches(truth.af), episodes.touches(truth.non_af)
    return {
        "reference_episodes": truth.af,
        "reference_episodes_found": truth.af.where(truth.af.touches(episodes)),
        "detected_episodes": episodes.where(true | false),
        "detected_episodes_true": episodes.where(true),
    }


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
        """The column of `tally_subjects` that counts labelled episodes of this length."""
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


def _by_length(labelled: Intervals, found: Intervals) -> dict[str, Intervals]:
    """The `labelled` episodes and those of them that were `found`, split by length and keyed by column."""
    split = {}
    for length in LENGTH_CLASSES:
        split[length.labelled_column] = length.among(labelled)
        split[length.found_column] = length.among(found)
    return split


def tally_subjects(
    cohort: Cohort, truth: Truth, decision: Decision, judges: Array, weights: Array | None = None
) -> pd.DataFrame:
    """Score each person, on the recordings that a detector ran on.

    Args:
        cohort: The recordings, with each person whole.
        truth: What their reference says.
        decision: The detector's calls.
        judges: Each recording's detector, or "" where none ran.
        weights: What a second of each window counts for; 1 if None. Episodes are never weighted.

    Returns:
        A row for each person with a scored recording, indexed by id: `detector`, the fields of `Tally`, and the
        columns of the length classes.
    """
    ran = judges != ""
    recorded = cohort.extent.where(ran)
    truth = truth.within(recorded)
    timed = {"recorded_s": recorded} | timed_outcomes(truth, decision.episodes, decision.track.analysable_time)
    counted = counted_outcomes(truth, decision.episodes)
    counted |= _by_length(counted["reference_episodes"], counted["reference_episodes_found"])

    columns = {name: _seconds_by_recording(cohort, time, weights) for name, time in timed.items()}
    columns |= {name: _sum_by_recording(cohort, episodes) for name, episodes in counted.items()}
    subjects = cohort.recordings["subject"].to_numpy()
    table = pd.DataFrame(columns)[ran].groupby(subjects[ran]).sum().round(TIME_DECIMALS)

    detectors: dict[str, list[str]] = {}
    for subject, judge in zip(subjects, judges, strict=True):
        detectors.setdefault(subject, []).append(judge)
    return table.assign(detector=[names_text(names_in(detectors[subject])) for subject in table.index])


def pooled(subjects: pd.DataFrame) -> Tally:
    """The sum of the rows of `subjects`, a table from `tally_subjects`."""
    return Tally(**{field.name: round(subjects[field.name].sum().item(), TIME_DECIMALS) for field in fields(Tally)})


def _seconds_by_recording(cohort: Cohort, time: Intervals, weights: Array | None) -> Array:
    if weights is None:
        return _sum_by_recording(cohort, time, time.lengths).astype(float)
    return np.bincount(cohort.recording_index, cohort.within(time) * weights)


def _sum_by_recording(cohort: Cohort, time: Intervals, values: Array | None = None) -> Array:
    """A value for each interval, or 1, added up. No interval spans two recordings, which lie apart on the axis."""
    return np.bincount(cohort.row_at(time.starts), values, minlength=len(cohort.recordings))
