"""One moment of a cohort in words."""

import numpy as np

from afscope.core.vocabulary import CHANGES, shown
from afscope.workspace.cohort import Cohort
from afscope.workspace.reach import JUST_AFTER_A_CHANGE


def context_text(cohort: Cohort, time_s: float) -> str:
    """What the wearer was doing, as far as is known."""
    index = int(cohort.window_at(np.array([time_s]))[0])
    window = cohort.windows.iloc[index]
    parts = [
        "Other activity" if word == "other" else shown(word)
        for word in dict.fromkeys(window[["activity", "posture"]])
        if word != "unknown"
    ]
    for change in CHANGES:
        if cohort.near([change], JUST_AFTER_A_CHANGE)[index]:
            since_s = cohort.since(change)[index]
            parts.append(f"{shown(change)} {since_s:.0f} s before" if since_s else f"{shown(change)} here")
    if window["readable"] and window["heart_rate_bpm"] > 0:
        parts.append(f"{window['heart_rate_bpm']:.0f} bpm")
    if window["stress"] > 0:
        parts.append(f"Stress {window['stress']:g} of 5")
    return " · ".join(parts)
