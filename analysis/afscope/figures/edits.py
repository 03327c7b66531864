"""The edits of one moment as data for the dashboard: a switch for each, and the trace under every combination."""

from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.grid import WINDOW_S
from afscope.core.text import percent_text, signed_text
from afscope.detectors.protocol import THRESHOLD
from afscope.ecg.strip import Strip, cut_strip
from afscope.explain.edits.excerpt import Changes, Excerpt, changes_by, idle_edits
from afscope.explain.edits.rhythm import subsets
from afscope.explain.edits.shapley import NAMES, EditExplanation, remedies_text
from afscope.figures import style
from afscope.figures.ecg import same_beat, strip_data, strip_gain
from afscope.figures.lane_data import packed

# The usual P wave peaks about this long before its beat.
_P_WAVE_LEAD_S = 0.16


def edits_data(
    found: EditExplanation, excerpt: Excerpt, start_s: float, strip: Strip | None, boxes: int, marks: pd.DataFrame
) -> dict[str, Any]:
    """All that the switches need, so that they work without the server.

    Args:
        found: The scores.
        excerpt: What was edited.
        start_s: Where the window on the page starts in the recording. Times in the result count from here.
        strip: That window as recorded, whose gain the edited strips share; or None for a record of intervals.
        boxes: The height of its paper.
        marks: The recording's premature and false beats. Those that an edit leaves keep their letters.
    """
    idle, values = idle_edits(excerpt), {value.edit: value.shap for value in found.shap}
    switches = [
        {"edit": edit, "name": NAMES[edit], "remedy": remedies_text([edit]), "idle": edit in idle}
        | {"shap": round(values[edit], 2), "text": signed_text(100 * values[edit], 0)}
        for edit in excerpt.edits
    ]
    views = {}
    for edits in subsets([edit for edit in excerpt.edits if edit not in idle]):
        in_order, score = [edit for edit in excerpt.edits if edit in edits], found.scores[edits]
        view: dict[str, Any] = {
            "name": remedies_text(in_order) if edits else "As recorded",
            "score": f"{percent_text(score, 0)}, {'AF' if score >= THRESHOLD else 'not AF'}",
        }
        if edits:
            changes = changes_by(excerpt, edits)
            view["intervals"] = _intervals(excerpt, edits, changes, start_s - excerpt.start_s)
            key = ["○ = interval changed"] if changes.intervals.any() else []
            if strip:
                view["strip"], signs = _edited_strip(excerpt, edits, changes, strip, boxes, marks)
                key = signs + key
            view["key"] = f"Marks: {', '.join(key)}." if key else "Little has changed."
        views[" ".join(in_order)] = view
    return {"switches": switches, "views": views, "colours": {"for": style.AF, "against": style.CONTEXT}}


def _intervals(excerpt: Excerpt, edits: frozenset[str], changes: Changes, first_s: float) -> dict[str, str]:
    times_s = excerpt.edited(edits).beats.times_s
    return {
        "times": packed(times_s[1:] - first_s, "<f4"),
        "ms": packed(1000 * np.diff(times_s), "<f4"),
        "changed": packed(changes.intervals, "u1"),
    }


def _edited_strip(
    excerpt: Excerpt, edits: frozenset[str], changes: Changes, recorded: Strip, boxes: int, marks: pd.DataFrame
) -> tuple[dict[str, Any], list[str]]:
    """The strip with its signs of change, and what each sign means."""
    (ecg, beats), first_s = excerpt.edited(edits), recorded.start_s - excerpt.start_s
    assert ecg is not None
    strip = cut_strip(ecg, beats.times_s, first_s, first_s + WINDOW_S, recorded.scale)
    near = marks[marks["time_s"].between(excerpt.start_s, excerpt.start_s + ecg.duration_s, "left")]
    new_time_of = dict(zip(beats.source.tolist(), beats.times_s.tolist(), strict=True))
    marked = same_beat(near["time_s"].to_numpy() - excerpt.start_s, excerpt.rhythm.times_s)
    moved = near.assign(time_s=np.array([new_time_of.get(beat, np.nan) if beat >= 0 else np.nan for beat in marked]))
    data = strip_data(strip, Clock(), boxes, moved, strip_gain(recorded, boxes))
    # The page keeps the recorded strip's clock times.
    del data["times"]

    def in_view(times_s: Array) -> list[float]:
        return [at - first_s for at in times_s.tolist() if 0 <= at - first_s <= WINDOW_S]

    signs = {
        ("+", "beat put in"): in_view(changes.put_in_s),
        ("−", "beat taken out"): in_view(changes.taken_out_s),
        ("↔", "beat moved"): in_view(changes.moved_s),
        ("P", "clear P wave"): in_view(changes.given_p_wave_s - _P_WAVE_LEAD_S),
    }
    quietened = [
        (max(start, 0), min(end, WINDOW_S))
        for start, end in changes.quietened.shift(-first_s)
        if end > 0 and start < WINDOW_S
    ]
    data |= {"signs": [(at, sign) for (sign, _), times in signs.items() for at in times], "quietened": quietened}
    key = [f"{sign} = {meaning}" for (sign, meaning), times in signs.items() if times]
    return data, [*key, "shaded = noise taken out"] if quietened else key
