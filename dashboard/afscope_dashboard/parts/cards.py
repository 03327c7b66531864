"""What the browser shows of a moment, on the Day page or in the review: a title, strips, and the intervals around."""

from typing import Any

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.text import detector_text, percent_text
from afscope.core.vocabulary import LABELS, shown
from afscope.detectors.protocol import THRESHOLD
from afscope.figures.ecg import intervals_data, marks_text, scale_text, strip_data
from afscope.rules.engine import Decision
from afscope.workspace.cohort import Cohort
from afscope_dashboard.parts.strips import BOXES, beats_of, clock_for, load_strip, marks_of, span_around

# Pieces of text, each with whether it is bold. The browser never takes them as markup.
Words = list[tuple[str, bool]]
# Seconds of intervals.
_IN_PLACE_OF_A_STRIP_S, _AROUND_A_STRIP_S, _AROUND_A_TACHOGRAM_S = 60, 90, 300
Card = dict[str, Any]
View = dict[str, Any]


def moment_card(cohort: Cohort, recording: str, start_s: float, title: list[Words]) -> Card:
    """Ten seconds under the parts of a `title`, or why there is no strip; and the intervals around them."""
    words = _joined(title)
    marks, clock, beats_s = marks_of(recording), cohort.clock(), beats_of(recording)

    def intervals(length_s: float, letters: pd.DataFrame | None) -> dict[str, Any] | None:
        span = span_around(recording, start_s, length_s)
        return intervals_data([beats_s], clock, span, (start_s, start_s + WINDOW_S), marks=letters)

    try:
        strip = load_strip(recording, start_s)
    except AfscopeError as error:
        near = intervals(_IN_PLACE_OF_A_STRIP_S, marks)
        key = marks_text(marks, span_around(recording, start_s, _IN_PLACE_OF_A_STRIP_S))
        in_its_place = f"{error}, so these are the intervals between its beats, with this window shaded. {key}"
        caption = in_its_place if near else f"No ECG to show: {error}."
        # Letters would run into each other at the wider scale.
        return {"title": words, "near": near, "around": intervals(_AROUND_A_TACHOGRAM_S, None), "caption": caption}
    caption = (
        f"{scale_text(strip, BOXES)}. Triangles mark the beats found, with the intervals between them in ms; below are"
        f" those around the strip. {marks_text(marks, span_around(recording, start_s, _AROUND_A_STRIP_S))}"
    )
    drawn = {"strip": strip_data(strip, clock, BOXES, marks), "around": intervals(_AROUND_A_STRIP_S, marks)}
    return drawn | {"title": words, "caption": caption}


def _joined(title: list[Words]) -> Words:
    """The parts of a title that are not empty, in one line."""
    words: Words = []
    for part in filter(None, title):
        words += [(" · ", False), *part] if words else part
    return words


def plainly(text: str) -> Words:
    """Text as a part of a title, or no part if it is empty."""
    return [(text, False)] if text else []


def neighbour_text(cohort: Cohort, decision: Decision, time_s: float) -> str:
    """Beyond a call's edge at a beat, which window a moment has its score from; elsewhere ""."""
    step = decision.track.scored_window(time_s) - int(cohort.window_at(np.array([time_s]))[0])
    return "" if not step else f"the {'next' if step > 0 else 'previous'} {WINDOW_S:g} s"


def verdict_words(cohort: Cohort, decision: Decision, time_s: float, with_reference: bool = True) -> list[Words]:
    """What the detector, the rules and the reference say of a moment."""
    track, piece = decision.track, decision.track.piece_at(time_s)
    score, reason = track.score[piece], decision.changed_by[piece]
    call = "no verdict" if np.isnan(score) else "AF" if score >= THRESHOLD else "not AF"
    detector: Words = [(f"{detector_text(track.detector)}: ", False), (call, True)]
    if track.graded and not np.isnan(score):
        whose = neighbour_text(cohort, decision, time_s)
        detector.append((f" (score {percent_text(score, 0)}{whose and f', from {whose}'})", False))
    parts = [detector]
    if reason >= 0:
        effect = "Made AF" if decision.af[piece] else "Set aside"
        parts.append([(effect, True), (f" by the rule “{decision.reasons[reason]}”", False)])
    if with_reference:
        label = next((label for label in LABELS if cohort.reference[label].contains(np.array([time_s]))[0]), None)
        parts.append([("Reference: ", False), (shown(label) if label else "unlabelled", True)])
    return parts


def review_card(
    title: list[Words], views: list[View], intervals: dict[str, Any] | None, large: int | None = 0, name: str = ""
) -> Card:
    """The parts of a `title` over some `views`, of which one is `large`; with None, all stand one above the other.

    `name` is its short title among others.
    """
    return {"title": _joined(title), "name": name, "views": views, "large": large, "intervals": intervals}


def strip_view(recording: str, start_s: float, name: str = "", marked: bool = True) -> View:
    """Ten seconds of ECG, or else a minute of intervals and why. Marks on beats would lead a blind reader."""
    start_s, end_s = span_around(recording, start_s, WINDOW_S)
    clock, marks = clock_for(recording), marks_of(recording) if marked else None
    try:
        strip = load_strip(recording, start_s)
    except AfscopeError as error:
        span = span_around(recording, start_s, _IN_PLACE_OF_A_STRIP_S)
        intervals = intervals_data([beats_of(recording)], clock, span, (start_s, end_s))
        return {"name": name, "strip": None, "intervals": intervals, "caption": f"No strip: {error}."}
    caption = f"{scale_text(strip, BOXES)}. Intervals are in ms. {marks_text(marks, (start_s, end_s))}"
    return {"name": name, "strip": strip_data(strip, clock, BOXES, marks), "caption": caption}
