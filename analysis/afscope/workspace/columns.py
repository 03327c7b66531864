"""The columns that every cohort's windows have, whatever its inputs held."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.vocabulary import CHANGES, POSITION

# Estimated from the beats alone. The colon keeps them apart from a context table's own columns.
PREMATURE_SHARE = "estimated:premature_share"
LOOKS_LIKE = "estimated:cause"
USUAL_STEP = "estimated:usual_step"
# `LOOKS_LIKE`, with a regular rhythm judged by its P waves. It explains errors; no rule or verdict reads it, since a
# rhythm without visible P waves may be flutter. Missing without an ECG, and where an earlier release analysed it.
CAUSE_ON_ECG = "estimated:cause_on_ecg"
# In AF, the median step between intervals is seldom below this share of the interval.
IRREGULAR_FROM_STEP = 0.07
# From the reference's own beats and rhythms. They explain errors; no detector or rule reads them.
REFERENCE_CAUSE = "reference:cause"
REFERENCE_RHYTHM = "reference:rhythm"
REFERENCE_PREMATURE_SHARE = "reference:premature_share"
REFERENCE_PACED_SHARE = "reference:paced_share"
MEASURES = (
    *("movement_g", "stress", "heart_rate_bpm", "quality", "p_wave_share", "motion_share", "asleep"),
    *("since_heavy_meal_min", "since_symptom_min", "hour", PREMATURE_SHARE),
)
EVENTS = (*CHANGES, "fall")
# What a person was doing, and when. Unlike the heart rate or the P waves, AF does not change these.
CIRCUMSTANCES = (
    *("activity", "posture", "movement_g", "motion_share", "asleep", "stress"),
    *("since_heavy_meal_min", "since_symptom_min", "hour", *EVENTS),
)
STANDARD_CONTEXT = ("activity", "activity_detail", "posture", "movement_g", "stress", "asleep", "p_wave_share")
# A context table's own column is renamed if it has one of these names.
RESERVED = frozenset(
    {
        *("start_s", "end_s", "t0", "t1", "readable", "analysable"),
        *("score", "af", "af_s", "rule", "class", "reference"),
        *("hour", "time_of_day", "sex", "weight", "activity_detail", "heart_rate_bpm", "quality", "motion_share"),
        *("since_heavy_meal_min", "since_symptom_min", "impact_g", "turn_deg", "steps", "met", "baevsky_index"),
        POSITION,
        *EVENTS,
    }
)


def off_body(windows: pd.DataFrame) -> Array:
    """The windows in which the activity or the posture, where there is one, says that the device was not worn."""
    not_worn = np.zeros(len(windows), dtype=bool)
    for name in ("activity", "posture"):
        if name in windows:
            not_worn |= (windows[name] == "not_worn").to_numpy(dtype=bool, na_value=False)
    return not_worn
