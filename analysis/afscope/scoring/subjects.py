"""A tally for each subject. It is all that `evaluate` keeps of a batch, so memory does not grow with recorded time."""

from dataclasses import fields

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.tolerances import TIME_DECIMALS
from afscope.rules.engine import Decision
from afscope.scoring.lengths import by_length
from afscope.scoring.tallies import Tally, counted_outcomes, timed_outcomes
from afscope.scoring.truth import Truth
from afscope.workspace.cohort import Cohort, names_in, names_text


def tally_subjects(
    cohort: Cohort, truth: Truth, decision: Decision, judges: Array, weights: Array | None = None
) -> pd.DataFrame:
    """Score each subject, on the recordings that a detector ran on.

    Args:
        cohort: The recordings, with each subject whole.
        truth: What their reference says.
        decision: The detector's calls.
        judges: Each recording's detector, or "" where none ran.
        weights: What a second of each window counts for; 1 if None. Episodes are never weighted.

    Returns:
        A row for each subject with a scored recording, indexed by subject: `detector`, the fields of `Tally`, and the
        columns of the length classes.
    """
    ran = judges != ""
    recorded = cohort.extent.where(ran)
    truth = truth.within(recorded)
    timed = {"recorded_s": recorded} | timed_outcomes(truth, decision.episodes, decision.track.analysable_time)
    counted = counted_outcomes(truth, decision.episodes)
    counted |= by_length(counted["reference_episodes"], counted["reference_episodes_found"])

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
