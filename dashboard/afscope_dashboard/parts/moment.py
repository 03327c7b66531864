"""One moment of the Day page: its ECG, its intervals, and why the detector said what it did."""

import numpy as np
import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.text import detector_text, duration_text, percent_text
from afscope.core.vocabulary import CHANGES, LABELS, shown
from afscope.explain.moment import explain_moment
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.figures.attribution import waterfall_figure
from afscope.figures.ecg import intervals_figure, scale_text, strip_figure
from afscope.rules.engine import Decision
from afscope.rules.file import load_rules
from afscope.workspace.cohort import Cohort
from afscope_dashboard import state
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.strips import beats_of, load_strip
from afscope_dashboard.parts.text import plain

_BOXES = 7


def show_strip(cohort: Cohort, recording: str, start_s: float, key: str = "strip") -> None:
    """Ten seconds on the standard grid, or why they cannot be shown."""
    try:
        strip = load_strip(recording, start_s)
    except AfscopeError as error:
        st.info(f"No ECG to show: {plain(error)}.")
        return
    chart(strip_figure(strip, cohort.clock(), 200, _BOXES), key)
    st.caption(f"{scale_text(strip, _BOXES)}. Triangles mark the beats found, with the intervals between them in ms.")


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
        if (since := cohort.since(change)[index]) < 60:
            parts.append(f"{shown(change)} {f'{since:.0f} s before' if since else 'here'}")
    if window["readable"] and window["heart_rate_bpm"] > 0:
        parts.append(f"{window['heart_rate_bpm']:.0f} bpm")
    parts += [f"Stress {window['stress']:g} of 5"] if window["stress"] > 0 else []
    return " · ".join(parts)


def verdict_text(cohort: Cohort, decision: Decision, time_s: float, with_reference: bool = True) -> str:
    """What the detector, the rules and the reference say, as markdown."""
    piece = decision.track.piece_at(time_s)
    score, reason = decision.track.score[piece], decision.changed_by[piece]
    name = plain(detector_text(decision.track.detector))
    call = "no verdict" if np.isnan(score) else "AF" if score >= 0.5 else "not AF"
    parts = [
        f"{name}: **{call}**"
        + (f" (score {plain(percent_text(score, 0))})" if decision.track.graded and score >= 0 else "")
    ]
    if reason >= 0:
        parts.append(
            f"**{'Made AF' if decision.af[piece] else 'Set aside'}** by the rule “{plain(decision.reasons[reason])}”"
        )
    label = next((label for label in LABELS if cohort.reference[label].contains(np.array([time_s]))[0]), None)
    return " · ".join(parts + [f"Reference: **{shown(label) if label else 'unlabelled'}**"] * with_reference)


def show_reasons(cohort: Cohort, decision: Decision | None, recording: str, time_s: float) -> None:
    """The intervals around a moment, beside the SHAP waterfall of its window or episode."""
    start_s, beats_s = time_s // WINDOW_S * WINDOW_S, beats_of(recording)
    intervals, reasons = st.columns([2, 3], gap="medium") if len(beats_s) else (None, st.container())
    if intervals:
        with intervals:
            st.markdown("**Intervals between beats**")
            span = (max(start_s - 40, 0), min(start_s + 50, float(cohort.extent.ends[0])))
            chart(intervals_figure(beats_s, cohort.clock(), span, (start_s, start_s + WINDOW_S), 250), "intervals")
    if decision:
        with reasons:
            _show_waterfall(decision, recording, time_s)


def _show_waterfall(decision: Decision, recording: str, time_s: float) -> None:
    name = decision.track.detector
    episode = next(((start, end) for start, end in decision.raw_episodes if start <= time_s < end), None)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**Why this score**" if name in TREE_DETECTORS else "**What the context says**")
        whole = (
            episode
            and episode[1] - episode[0] > WINDOW_S
            and st.toggle(f"Over the whole episode ({duration_text(episode[1] - episode[0])})")
        )
    at_s, until_s = episode if episode and whole else (time_s, None)
    if np.isnan(decision.track.score[decision.track.piece_at(at_s)]):
        st.caption("The detector gave no verdict here, so there is no score to explain.")
        return
    with st.spinner("Working out the reasons"):
        errors = None if name in TREE_DETECTORS else state.errors(state.EVERYTHING, load_rules("none"))
        explanation = explain_moment(state.workspace(), recording, at_s, name, until_s=until_s, errors=errors)
    if errors and not explanation.contributions:
        st.caption(f"This detector has no trees for SHAP to open. {plain(errors.shap.verdict)}")
        return
    chart(waterfall_figure(explanation, height=225), "waterfall")
    if errors:
        st.caption(
            "This detector has no trees to open, so this is the chance of"
            f" {'a detection' if errors.kind == 'detection' else 'a false positive'} given the context alone."
        )
    else:
        st.caption("SHAP: bars to the right speak for AF. They add up to the score before it is smoothed over time.")
