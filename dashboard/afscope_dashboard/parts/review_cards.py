"""What the review shows of one item: a title, one strip or several, and the intervals around them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.figures.ecg import marks_text, scale_text, strip_data
from afscope.figures.lane_data import packed
from afscope.figures.lanes import clock_ticks
from afscope_dashboard.parts.cards import Words
from afscope_dashboard.parts.strips import BOXES, beats_of, clock_for, load_strip, marks_of, span_around

Card = dict[str, Any]
View = dict[str, Any]
_MOST_INTERVALS = 4000
_IN_PLACE_OF_A_STRIP_S = 60


def review_card(
    title: list[Words], views: list[View], intervals: dict[str, Any] | None, large: int | None = 0, name: str = ""
) -> Card:
    """The parts of a `title` over some `views`, of which one is `large`; with None, all stand one above the other.

    `name` is its short title among others.
    """
    words: Words = []
    for part in filter(None, title):
        words += [(" · ", False), *part] if words else part
    return {"title": words, "name": name, "views": views, "large": large, "intervals": intervals}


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


def intervals_data(
    beats_s: Sequence[Array],
    clock: Clock,
    span: tuple[float, float],
    shaded: tuple[float, float],
    strips_at: Sequence[float] = (),
) -> dict[str, Any] | None:
    """The intervals within a span, from the beats of each recording in it; or None if there are none.

    Args:
        beats_s: For each recording, its beats on the `clock`.
        clock: Gives the times of the axis.
        span: The time to show.
        shaded: The time that is being judged.
        strips_at: Where each of the card's views starts.
    """
    start, end = span
    near = [beats[max(np.searchsorted(beats, start) - 1, 0) : np.searchsorted(beats, end)] for beats in beats_s]
    times = np.concatenate([[], *(beats[1:] for beats in near)])
    lengths = np.concatenate([[], *map(np.diff, near)])
    if not len(times):
        return None
    # Hours of beats are a cloud, which every so many of them draw as well.
    step = -(-len(times) // _MOST_INTERVALS)
    ticks, texts = clock_ticks(clock, start, end)
    return {
        "seconds": float(end - start),
        "times": packed(times[::step] - start, "<f4"),
        "ms": packed(1000 * lengths[::step], "<f4"),
        "shaded": [float(edge - start) for edge in shaded],
        "strips": [(float(at - start), float(at - start + WINDOW_S)) for at in strips_at],
        "ticks": [(float(tick - start), text) for tick, text in zip(ticks, texts, strict=True)],
    }
