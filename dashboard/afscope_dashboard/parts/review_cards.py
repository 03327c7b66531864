"""What the review shows of one item: a title, one strip or several, and the intervals around them."""

from typing import Any

from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.figures.ecg import intervals_data, marks_text, scale_text, strip_data
from afscope_dashboard.parts.cards import Words
from afscope_dashboard.parts.strips import BOXES, beats_of, clock_for, load_strip, marks_of, span_around

Card = dict[str, Any]
View = dict[str, Any]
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
