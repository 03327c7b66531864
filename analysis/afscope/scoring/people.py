"""Figures in which each person counts once, however long they were recorded. All read `tally_subjects`' table."""

from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.scoring.tallies import duration_fractions

BURDEN_QUANTILES = {"median_points": 0.5, "p90_points": 0.9}
_POINTS = 100


def person_fractions(subjects: pd.DataFrame) -> dict[str, tuple[pd.Series, pd.Series]]:
    """Sensitivity and specificity by person, each as who counts for it and who counts at all.

    Sensitivity is the share of people with labelled AF in whom any of that AF was found. Specificity is the share of
    the others with no false call; it leaves out those who have no time that is both labelled and analysable.
    """
    found, called_falsely = subjects["true_positive_s"] > 0, subjects["false_positive_s"] > 0
    with_af = found | (subjects["missed_s"] > 0)
    without_af = ~with_af & (called_falsely | (subjects["true_negative_s"] > 0))
    return {"sensitivity": (found, with_af), "specificity": (without_af & ~called_falsely, without_af)}


def burdens(subjects: pd.DataFrame) -> pd.DataFrame:
    """Each subject's `reference_burden`, `called_burden` and `burden_error_points`, or NaN where undefined.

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


def burden_error_sizes(subjects: pd.DataFrame) -> Array:
    """The size of the burden's error in points, for each subject who has one."""
    return np.asarray(burdens(subjects)["burden_error_points"].dropna().abs())


def subject_rows(subjects: pd.DataFrame, weighted: pd.DataFrame, in_full: pd.DataFrame) -> list[dict[str, Any]]:
    """What `evaluate` says of each subject.

    Args:
        subjects: Their tallies, which give the seconds.
        weighted: The same with each second weighted for how it was sampled, which give the proportions.
        in_full: Their tallies without the recordings that are labelled in strips, which give the burdens.

    Returns:
        A dictionary for each subject, with None for what is undefined.
    """
    rows = subjects[["detector", "analysable_s", "labelled_s", "true_positive_s", "false_positive_s", "missed_s"]]
    fractions = duration_fractions(weighted)
    for name in ("sensitivity", "specificity"):
        part, whole = fractions[name]
        rows = rows.assign(**{name: part / whole})
    rows = rows.join(burdens(in_full))
    rows = rows.reset_index(names="subject").astype(object)
    return list(rows.where(rows.notna(), None).to_dict("records"))
