"""ECG strips, or intervals where there is no ECG: one, or a gallery in which each opens the Day page at its moment."""

from collections.abc import Sequence

import pandas as pd
import streamlit as st

from afscope.clinical.example_strips import Moment
from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.ecg.strip import Strip, cut_strip
from afscope.figures.ecg import intervals_figure, marks_text, scale_text, strip_data, strip_gain
from afscope.workspace.catalogue import clock_of
from afscope_dashboard import results, session
from afscope_dashboard.cache import cached
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.components import component
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.parts.pickers import page_picker

_A_PAGE = 6
BOXES = 7
_TACHOGRAM_S = 60


@cached(keep=16)
def beats_of(recording: str) -> Array:
    """A recording's beat times."""
    return results.workspace().beats(recording)


@cached(keep=16)
def marks_of(recording: str) -> pd.DataFrame:
    """A recording's premature and false beats."""
    return results.workspace().beat_marks(recording)


def span_around(recording: str, start_s: float, length_s: float) -> tuple[float, float]:
    """So many seconds with the window at `start_s` in their middle, moved inwards at the recording's ends."""
    duration_s = float(results.catalogue_rows(recording)["duration_s"].iloc[0])
    first = max(min(start_s - (length_s - WINDOW_S) / 2, duration_s - length_s), 0)
    return first, min(first + length_s, duration_s)


def _show_tachogram(recording: str, start_s: float, height: int, key: str, marks: pd.DataFrame | None) -> str:
    """Draw the minute of intervals around the window at `start_s`, and return the key to its marks."""
    span, window = span_around(recording, start_s, _TACHOGRAM_S), (start_s, start_s + WINDOW_S)
    chart(intervals_figure(beats_of(recording), clock_for(recording), span, window, height, marks), key)
    return marks_text(marks, span)


def _has_ecg(recording: str) -> bool:
    """Whether a recording was analysed from a signal, though its file may since have gone."""
    return bool(results.catalogue_rows(recording)["channel"].iloc[0])


def load_strip(recording: str, start_s: float, length_s: float = WINDOW_S) -> Strip:
    """Raises where the recording has no ECG, or its file is gone."""
    return cut_strip(results.workspace().ecg(recording), beats_of(recording), start_s, start_s + length_s)


def show_strip(
    strip: Strip, clock: Clock, key: str, height: int, marks: pd.DataFrame | None = None, boxes: int = BOXES
) -> None:
    """Draw a strip on the standard grid, no more than `height` pixels high."""
    component("strip", key, {"strip": strip_data(strip, clock, boxes, marks), "height": height})


def moments_of(rows: pd.DataFrame) -> list[Moment]:
    """Rows of `recording, start_s` as moments, titled with where and when, and then any `note`."""
    moments = []
    for row in rows.to_dict("records"):
        recording, start_s, note = row["recording"], row["start_s"], row.get("note")
        title = f"{results.recording_names()[recording]}, {clock_for(recording).text(start_s)}"
        if pd.notna(note) and note:
            title += f" · {note}"
        moments.append(Moment(title, recording, start_s))
    return moments


def open_gallery(title: str, rows: pd.DataFrame) -> None:
    """A dialog with the strips at rows of `recording, start_s` and an optional `note` and `caption`, in pages."""
    st.dialog(plain(title), width="large")(_gallery)(rows)


def _gallery(rows: pd.DataFrame) -> None:
    if rows.empty:
        st.caption("There are no strips to show here.")
        return
    place = st.container()
    shown = rows[page_picker(len(rows), _A_PAGE, "gallery")]
    with place:
        show_moments(moments_of(shown), "gallery", min(len(rows), 2), list(shown.get("caption", ())))


def show_moments(moments: Sequence[Moment], key: str, abreast: int = 2, captions: Sequence[str] = ()) -> None:
    """Strips side by side, each with its line of `captions` if there are any."""
    for number, moment in enumerate(moments):
        if number % abreast == 0:
            columns = st.columns(abreast)
        with columns[number % abreast], st.container(gap=None):
            query = {"recording": moment.recording, "t": f"{moment.time_s:.10g}"}
            st.page_link(
                session.page("day"), label=plain(moment.title), icon=":material/open_in_new:", query_params=query
            )
            remark = _show_moment(moment, f"{key}-{number}", wide=abreast == 1)
            if caption := f"{captions[number]} {remark}" if captions else remark:
                st.caption(plain(caption))


def _show_moment(moment: Moment, key: str, wide: bool) -> str:
    """Draw the strip, or failing that the intervals, and return what must be said of it."""
    recording, marks = moment.recording, marks_of(moment.recording)
    try:
        strip = load_strip(recording, moment.time_s)
    except AfscopeError as error:
        why = f"No strip: {error}."
        if not len(beats_of(recording)):
            return why
        marks_key = _show_tachogram(recording, moment.time_s, 180 if wide else 135, key, marks)
        return f"{why} {marks_key}" if _has_ecg(recording) else marks_key
    show_strip(strip, clock_for(recording), key, 200 if wide else 120, marks)
    marks_key, gain = marks_text(marks, (strip.start_s, strip.end_s)), strip_gain(strip, BOXES)
    if gain.clipped or (gain.reduced and strip.calibrated):
        return f"{scale_text(strip, BOXES)}. {marks_key}"
    return marks_key


def clock_for(recording: str) -> Clock:
    """A recording's clock."""
    return clock_of(results.catalogue_rows(recording).iloc[0])
