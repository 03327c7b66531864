"""Below the Day page's strip: the intervals around it, and why the detector said what it did."""

import numpy as np
import streamlit as st

from afscope.core.grid import WINDOW_S
from afscope.core.text import duration_text
from afscope.explain.moment import Explanation, explain_moment
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.figures.attribution import waterfall_figure
from afscope.figures.ecg import intervals_figure, marks_text
from afscope.rules.engine import Decision
from afscope.rules.file import load_rules
from afscope.workspace.cohort import Cohort
from afscope_dashboard import state
from afscope_dashboard.parts.cards import neighbour_text
from afscope_dashboard.parts.charts import chart, picked_points
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.parts.strips import beats_of, has_ecg, marks_of, span_around

# Seconds of intervals beside the waterfall. Without an ECG the nearest minute is already shown, in the strip's place.
_AROUND_A_STRIP_S, _AROUND_A_TACHOGRAM_S = 90, 300
_OPEN_GROUP = "open group"


def show_reasons(cohort: Cohort, decision: Decision | None, recording: str, time_s: float) -> None:
    """The intervals around a moment, beside the SHAP waterfall of its window or episode."""
    intervals, reasons = st.columns([2, 3], gap="medium") if len(beats_of(recording)) else (None, st.container())
    if intervals:
        with intervals:
            _show_intervals(cohort, recording, time_s // WINDOW_S * WINDOW_S)
    if decision:
        with reasons:
            _show_waterfall(cohort, decision, recording, time_s)


def _show_intervals(cohort: Cohort, recording: str, start_s: float) -> None:
    if has_ecg(recording):
        st.markdown("**Intervals between beats**")
        span, marks = span_around(recording, start_s, _AROUND_A_STRIP_S), marks_of(recording)
    else:
        st.markdown("**The minutes around it**")
        # Letters would run into each other at this scale.
        span, marks = span_around(recording, start_s, _AROUND_A_TACHOGRAM_S), None
    window = (start_s, start_s + WINDOW_S)
    chart(intervals_figure(beats_of(recording), cohort.clock(), span, window, 250, marks), "intervals")
    if marks_key := marks_text(marks, span):
        st.caption(marks_key)


def _show_waterfall(cohort: Cohort, decision: Decision, recording: str, time_s: float) -> None:
    name = decision.track.detector
    episode = next(((start, end) for start, end in decision.raw_episodes if start <= time_s < end), None)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**Why this score**" if name in TREE_DETECTORS else "**What the context says**")
        whole = (
            episode
            and episode[1] - episode[0] > WINDOW_S
            and st.toggle(f"Over the whole call ({duration_text(episode[1] - episode[0])})")
        )
    at_s, until_s = episode if episode and whole else (time_s, None)
    if np.isnan(decision.track.score[decision.track.piece_at(at_s)]):
        st.caption("The detector gave no verdict here, so there is no score to explain.")
        return
    lead = ""
    if until_s is None and (neighbour := neighbour_text(cohort, decision, time_s)):
        # The heading gives this moment's score, so the window that has that score is the one to explain.
        at_s = decision.track.scored_window(time_s) * WINDOW_S
        lead = f"A call's edge falls inside this strip, so this moment goes with {neighbour}, explained here. "
    with st.spinner("Working out the reasons"):
        errors = None if name in TREE_DETECTORS else state.errors(state.EVERYTHING, load_rules("none"), name=name)
        explanation = explain_moment(state.workspace(), recording, at_s, name, until_s=until_s, errors=errors, also=())
    if errors and not explanation.contributions:
        st.caption(f"This detector has no trees for SHAP to open. {plain(errors.shap.verdict)}")
        return
    st.markdown(plain(lead + explanation.sentence))
    _show_groups(explanation)
    if errors:
        outcome = "a call" if errors.kind == "detection" else "a false positive"
        st.caption(
            f"This detector has no trees to open, so this is the chance of {outcome} given the context alone."
            " Click a bar to open or close it."
        )
    else:
        st.caption(
            "SHAP: bars to the right speak for AF, and add up to the score before smoothing."
            f" {explanation.smoothing_text}"
            " Click one to open or close its features, which look at a minute or two around the window."
        )


def _show_groups(explanation: Explanation) -> None:
    """The waterfall. A group stays open from one moment to the next, so that its features can be followed."""
    opened = st.session_state.get(_OPEN_GROUP)
    with st.container(key="waterfall"):
        picked = picked_points(waterfall_figure(explanation, height=205, opened=opened), "groups")
    if picked:
        group = picked[0]["customdata"]
        st.session_state[_OPEN_GROUP] = None if group == opened else group
        st.rerun(scope="fragment")
