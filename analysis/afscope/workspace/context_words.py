"""One moment of a cohort in words."""

import numpy as np

from afscope.context.changes import LASTING_S
from afscope.core.vocabulary import CHANGES, shown
from afscope.workspace.cohort import Cohort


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
        if (since := cohort.since(change)[index]) < LASTING_S:
            parts.append(f"{shown(change)} {f'{since:.0f} s before' if since else 'here'}")
    if window["readable"] and window["heart_rate_bpm"] > 0:
        parts.append(f"{window['heart_rate_bpm']:.0f} bpm")
    if window["stress"] > 0:
        parts.append(f"Stress {window['stress']:g} of 5")
    return " · ".join(parts)
