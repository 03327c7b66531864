"""What the summary shows beside AF: pauses, heart rate and premature beats, with their strips."""

from contextlib import suppress
from dataclasses import replace

import streamlit as st

from afscope.clinical.example_strips import Moment
from afscope.clinical.holter import Holter, key_figures, not_assessed_text, pause_time
from afscope.clinical.study import Study
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.figures.heart_rate import trend_figure
from afscope_dashboard import results
from afscope_dashboard.parts.charts import chart, width_px
from afscope_dashboard.parts.in_view import in_view
from afscope_dashboard.parts.markup import Figure, figures, plain
from afscope_dashboard.parts.strips import clock_for, load_strip, show_moments, show_strip

_STRIPS_A_PAGE = 6


def show_figures(study: Study, holter: Holter) -> None:
    """The figures, and the line on what was not assessed."""
    if found := key_figures(holter):
        figures(Figure(*item) for item in found)
    st.caption(plain(not_assessed_text(results.workspace(), study, holter)))


def show_trend(study: Study, holter: Holter, key: str) -> None:
    """The heart rate through the study, if any of it was clean ECG."""
    if len(holter.trend):
        st.subheader("Heart rate")
        if in_view(f"{key}-trend"):
            chart(trend_figure(study, holter, width_px=width_px()), f"{key}-trend")


def show_strips(study: Study, title: str, moments: list[Moment], key: str) -> None:
    """Strips under a heading, a few at a time."""
    if not moments:
        return
    st.subheader(title)
    pages = -(-len(moments) // _STRIPS_A_PAGE)
    page = st.pagination(pages, key=f"{key}-page-of-{pages}") if pages > 1 else 1
    for number, moment in enumerate(moments[(page - 1) * _STRIPS_A_PAGE : page * _STRIPS_A_PAGE]):
        show_moments([moment], f"{key}-{number}", abreast=1)
        if moment.length_s > WINDOW_S:
            _show_whole(study, moment, f"{key}-{number}-whole")


def _show_whole(study: Study, moment: Moment, key: str) -> None:
    """A pause that does not fit a strip, from end to end. The strip above says why, if there is no signal."""
    with suppress(AfscopeError):
        strip = load_strip(moment.recording, moment.time_s, moment.length_s)
        strip = replace(strip, beats_s=strip.beats_s[~pause_time(study, moment.recording).contains(strip.beats_s)])
        show_strip(strip, clock_for(moment.recording), key, 200)
        st.caption("The whole pause.")
