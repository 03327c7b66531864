"""The Day page: one recording's timeline, and any moment of it up close. The address holds what is shown."""

import json
import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.core.text import count_text, detector_text, duration_text, percent_text
from afscope.figures import style
from afscope.figures.context_panels import context_panels
from afscope.figures.errors import rate_column
from afscope.figures.timeline import timeline
from afscope.findings.causes import causes_of_calls
from afscope.findings.error_counts import ErrorCounts, Risk, count_errors
from afscope.findings.search import NOUNS
from afscope.findings.spread import cause_text
from afscope.rules.engine import Decision
from afscope.rules.file import load_rules
from afscope.scoring.metrics import tally
from afscope.scoring.truth import Truth
from afscope.workspace.cohort import Cohort
from afscope.workspace.context_words import context_text
from afscope_dashboard import state
from afscope_dashboard.parts import close_up, pickers
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import Figure, figures, plain
from afscope_dashboard.state import Scope

_POINTER_JS = (Path(__file__).parents[1] / "static" / "pointer.js").read_text(encoding="utf-8")
_NARROWEST_S = 30
_SNAP_PIXELS = 3
_SLIVER_BELOW_S = 2
Span = tuple[float, float]


def show() -> None:
    """Draw the page."""
    recording = _recording_in_address()
    cohort = state.cohort(Scope(recording))
    decisions = {name: state.decision(Scope(recording), name) for name in cohort.detectors_with_output()}
    decision = decisions.get(state.detector()) or next(iter(decisions.values()), None) if decisions else None
    duration_s = float(cohort.extent.ends[0])
    span, time_s = _span_in_address(duration_s), _seconds_in_address("t", duration_s - 1e-3)
    kind = "false_positive" if len(cohort.labelled) else "detection"
    with pickers.bar():
        pickers.recording_picker(_open_recording)
        pickers.scoring_pickers()
        if decision:
            _step_buttons(_stops(cohort, decision, kind), kind, time_s, span, duration_s)
        st.button(
            "Zoom out", icon=":material/zoom_out:", disabled=span == (0, duration_s), on_click=_zoom, args=(None,)
        )
    lanes, side = st.columns([3.1, 1], gap="medium")
    with lanes, st.container(gap=None):
        st.caption(_about(cohort, recording))
        _timeline(cohort, decisions, decision.track.detector if decision else None, span, time_s)
        _listen(span, time_s, decision)
    with side, st.container(gap="xsmall"):
        _side_panel(cohort, decision, kind)
    if time_s is not None:
        _close_up(cohort, decision, kind, recording, time_s)


def _drawing_key(cohort: Cohort, detector: str | None) -> Hashable:
    return cohort.recordings["recording"].iloc[0], detector, state.rules().model_dump_json(), state.reference_key()


def _timeline(
    cohort: Cohort, decisions: dict[str, Decision], chosen: str | None, span: Span, time_s: float | None
) -> None:
    key = (_drawing_key(cohort, chosen), span)
    figure = state.cached("timelines", 24, key, lambda: timeline(cohort, decisions, chosen, span))
    chart(figure, "timeline")
    # The cursor is a style and not a trace, so that a click does not draw the whole timeline again.
    margin, share = figure.layout.margin, -1 if time_s is None else (time_s - span[0]) / (span[1] - span[0])
    left = f"calc({margin.l}px + (100% - {margin.l + margin.r}px) * {share:.5f})"
    place = f"content: ''; left: {left}; top: {margin.t}px; bottom: {margin.b}px" if 0 <= share <= 1 else ""
    st.html(f"<style>.st-key-timeline::after {{ {place} }}</style>")


def _recording_in_address() -> str:
    wanted = st.query_params.get("recording")
    if wanted is not None and (state.workspace().catalogue["recording"] == wanted).any():
        st.session_state["recording"] = wanted
    elif wanted is not None:
        st.warning(f"This workspace has no recording named “{plain(wanted)}”.")
        st.query_params.clear()
    if "detector" not in st.session_state and st.query_params.get("detector") in state.workspace().detectors:
        st.session_state["detector"] = st.query_params["detector"]
    recording = pickers.current_recording()
    for name, value in {"recording": recording, "detector": state.workspace().detectors and state.detector()}.items():
        if value and st.query_params.get(name) != value:
            st.query_params[name] = value
    return recording


def _open_recording(recording: str) -> None:
    st.query_params.from_dict({"recording": recording})


def _seconds_in_address(name: str, latest: float) -> float | None:
    try:
        seconds = float(st.query_params.get(name, ""))
    except ValueError:
        return None
    return min(max(seconds, 0), latest) if math.isfinite(seconds) else None


def _span_in_address(duration_s: float) -> Span:
    start, end = _seconds_in_address("from", duration_s), _seconds_in_address("to", duration_s)
    return (start, end) if start is not None and end is not None and end > start else (0, duration_s)


def _zoom(span: Span | None) -> None:
    if span is None:
        for name in ("from", "to"):
            st.query_params.pop(name, None)
        return
    spare = max(_NARROWEST_S - (span[1] - span[0]), 0) / 2
    st.query_params.update({"from": f"{max(span[0] - spare, 0):.0f}", "to": f"{span[1] + spare:.0f}"})


def _visit(time_s: float, span: Span, duration_s: float) -> None:
    st.query_params["t"] = f"{round(time_s, 3):.10g}"
    if not span[0] <= time_s < span[1]:
        start = min(max(time_s - (span[1] - span[0]) / 2, 0), duration_s - (span[1] - span[0]))
        _zoom((start, start + span[1] - span[0]))


def _stops(cohort: Cohort, decision: Decision, kind: str) -> Intervals:
    """The errors to step through. An edge that is a beat or two from the reference's is not worth a visit."""
    errors, af = Risk.of(cohort, decision, kind).errors, cohort.reference["af"]
    at_an_edge = errors.touches(Intervals(af.starts - 1e-3, af.ends + 1e-3))
    return errors.where(~at_an_edge | (errors.lengths >= _SLIVER_BELOW_S))


def _step_buttons(
    stops: Intervals, kind: str, time_s: float | None, span: Span, duration_s: float, again: bool = False
) -> None:
    starts, noun = np.ceil(stops.starts * 1000) / 1000, NOUNS[kind].removesuffix("s")
    earlier = starts[starts < (duration_s if time_s is None else time_s - 1e-3)][-1:]
    later = starts[starts > (-1 if time_s is None else time_s + 1e-3)][:1]
    for label, icon, found in (("Previous", "chevron_left", earlier), (f"Next {noun}", "chevron_right", later)):
        arguments = (float(found[0]) if len(found) else 0, span, duration_s)
        look: dict[str, Any] = {"icon": f":material/{icon}:", "type": "tertiary" if again else "secondary"}
        st.button(label, f"{icon}-{again}", disabled=not len(found), on_click=_visit, args=arguments, **look)


def _listen(span: Span, time_s: float | None, decision: Decision | None) -> None:
    def on_gesture() -> None:
        gesture: dict[str, Any] = st.session_state["pointer"].get("gesture") or {}
        if "at" in gesture:
            _visit(_snap(float(gesture["at"]), _SNAP_PIXELS * float(gesture["pixel"]), decision), (0, math.inf), 0)
        elif gesture:
            _zoom((float(gesture["from"]), float(gesture["to"])))

    pointer = st.components.v2.component("timeline_pointer", js=_POINTER_JS)
    pointer(key="pointer", data={"start": span[0], "end": span[1], "moment": time_s}, on_gesture_change=on_gesture)


def _snap(time_s: float, reach_s: float, decision: Decision | None) -> float:
    """On a whole day a pixel is minutes wide, so a click beside a detection means that detection."""
    if decision and len(near := decision.raw_episodes & Intervals([time_s - reach_s], [time_s + reach_s])):
        inside = np.clip(time_s, near.starts, np.maximum(near.ends - 1, near.starts))
        return float(np.ceil(inside[np.abs(inside - time_s).argmin()] * 10) / 10)
    return math.floor(time_s)


def _about(cohort: Cohort, recording: str) -> str:
    row, clock = cohort.recordings.iloc[0], cohort.clock()
    parts = []
    if row["subject"] != recording:
        parts.append(f"Subject {row['subject']}")
    if row["sex"]:
        parts.append(row["sex"])
    if row["age"] > 0:
        parts.append(f"{row['age']:.0f} years")
    if clock.start:
        parts.append(f"{clock.start:%A} {clock.start.day} {clock.start:%B %Y}")
    parts.append(duration_text(row["duration_s"]))
    if row["channel"]:
        parts.append(f"lead {row['channel']}")
    close_up = "to see the ECG" if row["channel"] else "to look closer"
    return f"{plain(' · '.join(parts))} — **drag** to zoom, **click** {close_up}"


def _side_panel(cohort: Cohort, decision: Decision | None, kind: str) -> None:
    notes = json.loads(cohort.recordings["notes"].iloc[0])
    if decision is None:
        pickers.show_warnings(["no detector ran on this recording, as it has no ECG or beats", *notes])
        return
    name = decision.track.detector
    counts = tally(Truth.of(cohort), decision.episodes, decision.track.analysable_time, cohort.extent.total)
    items = [
        Figure("AF called", duration_text(counts.detected_s), count_text(len(decision.episodes), "episode"), style.AF),
        Figure("Analysable", percent_text(counts.analysable_s / counts.recorded_s), duration_text(counts.analysable_s)),
    ]
    if counts.labelled_s:
        before = (decision.raw_episodes & Truth.of(cohort).non_af).total
        found = (
            f"sensitivity {percent_text(counts.duration['sensitivity'])}"
            if counts.reference_episodes
            else "no AF is labelled"
        )
        items.append(
            Figure(
                "False positive",
                duration_text(counts.false_positive_s),
                f"{duration_text(before)} before rules",
                style.FALSE_POSITIVE,
            )
        )
        items.append(Figure("Missed", duration_text(counts.missed_s), found, style.MISSED))
    figures(items, grid=True)
    _rates_by_context(cohort, decision, kind)
    if name != state.detector():
        notes.append(
            f"the {detector_text(state.detector())} did not run on this recording, so this is the {detector_text(name)}"
        )
    pickers.show_warnings([*pickers.cohort_warnings(cohort), *notes])


def _rates_by_context(cohort: Cohort, decision: Decision, kind: str) -> None:
    name = decision.track.detector

    def make() -> tuple[ErrorCounts, go.Figure | None]:
        before, after = (
            count_errors([cohort], cohort.recordings, name, rules, kind)
            for rules in (load_rules("none"), decision.rules)
        )
        return after, context_panels(before, after)

    counts, panels = state.cached("day rates", 24, _drawing_key(cohort, name), make)
    st.markdown(f"**{rate_column(counts, episodes=True)[1]}**")
    if not counts.totals["exposure_s"]:
        st.caption("No analysable time here is labelled as not AF, so none can be a false positive.")
    elif panels is None:
        st.caption("Activity and posture are unknown here. They need an accelerometer or a context table.")
    else:
        chart(panels, "rates")
        st.caption("Before → **after** rules (time at risk)")


def _cause_at(cohort: Cohort, decision: Decision, time_s: float) -> str:
    pieces = causes_of_calls(cohort, decision)
    here = pieces[(pieces["t0"] <= time_s) & (time_s < pieces["t1"]) & (pieces["basis"] != "none")]
    return "" if here.empty else f"Cause: {cause_text(here['cause'].iloc[0], here['basis'].iloc[0])}"


def _close_up(cohort: Cohort, decision: Decision | None, kind: str, recording: str, time_s: float) -> None:
    with st.container(border=True, key="moment", gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="center"):
            parts = [
                f"**{cohort.clock().text(time_s)}**",
                close_up.verdict_text(cohort, decision, time_s) if decision else "",
            ]
            parts.append(_cause_at(cohort, decision, time_s) if decision else "")
            st.markdown(" · ".join(filter(None, [*parts, plain(context_text(cohort, time_s))])), width="stretch")
            span, duration_s = _span_in_address(float(cohort.extent.ends[0])), float(cohort.extent.ends[0])
            for step, icon in ((-WINDOW_S, "arrow_back"), (WINDOW_S, "arrow_forward")):
                arguments, beyond = (time_s + step, span, duration_s), not 0 <= time_s + step < duration_s
                st.button(
                    "10 s",
                    f"step{step}",
                    icon=f":material/{icon}:",
                    type="tertiary",
                    disabled=beyond,
                    on_click=_visit,
                    args=arguments,
                )
            if decision:
                _step_buttons(_stops(cohort, decision, kind), kind, time_s, span, duration_s, again=True)
        close_up.show_strip(cohort, recording, time_s // WINDOW_S * WINDOW_S)
        close_up.show_reasons(cohort, decision, recording, time_s)
