"""The Day page: one recording's timeline, and any moment of it up close. The address holds what is shown."""

import json
from typing import Any

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from afscope.core.intervals import Intervals
from afscope.core.text import count_text, detector_text, duration_text, percent_text
from afscope.figures import style
from afscope.figures.error_rates import context_panels, rate_column
from afscope.figures.lane_data import packed_times
from afscope.figures.timeline import timeline_data
from afscope.findings.counting import count_errors
from afscope.findings.error_counts import AT_RISK, NOUNS
from afscope.findings.false_calls import ErrorsToVisit, errors_to_visit
from afscope.rules.engine import Decision
from afscope.rules.file import load_rules
from afscope.scoring.tallies import tally
from afscope.scoring.truth import Truth
from afscope.workspace.cohort import Cohort
from afscope_dashboard import choices, results
from afscope_dashboard.cache import cached, name_of
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.cards import Words, plainly
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.components import component
from afscope_dashboard.parts.day_close_up import Day, show_moment
from afscope_dashboard.parts.markup import Figure, figures, plain
from afscope_dashboard.results import Scope

_ALL_LANES = "Adds the calls before rules, their causes, movement, and a lane for each activity and posture."
_WIDTHS = (1.25, 1)
_DOUBTFUL_FROM_SHARE = 0.05
_HOW = "Click to look closer, drag to zoom, drag the axis to pan. ← and → step 10 s; with Shift, to the next {}."


def show() -> None:
    """Draw the page."""
    scope = choices.scope(_recording_in_address())
    day = Day(scope, _shown_detector(scope), choices.rules())
    page = st.container(key="day", gap="xsmall")
    whole, close = page.columns(_WIDTHS)
    with whole, st.container(gap="xsmall"):
        with pickers.bar():
            pickers.recording_picker(_open_recording)
            pickers.scoring_pickers()
            st.session_state.setdefault("all lanes", st.query_params.get("lanes") == "all")
            all_lanes = st.toggle("All lanes", key="all lanes", help=_ALL_LANES)
        drawn = _timeline(day, all_lanes)
        component("timeline", "timeline", drawn | {"key": name_of(day, all_lanes)})
        _totals(day)
    with close, st.container(border=True, key="moment", gap="xsmall"):
        show_moment(day, drawn["day"]["opening"]["at"])
    if day.decision:
        # A row of its own, so that on a narrow screen the moment comes straight after the timeline.
        with page.columns(_WIDTHS)[0]:
            _rates_by_context(day, day.decision)


def _shown_detector(scope: Scope) -> str | None:
    """The chosen detector if it ran on the recording, or else one that did."""
    ran = results.cohort(scope).detectors_with_output()
    if not ran:
        return None
    chosen = results.selection(scope, choices.scored_detector()).name
    return chosen if chosen in ran else ran[0]


@cached(keep=24)
def _timeline(day: Day, all_lanes: bool) -> dict[str, Any]:
    calls, noun = day.decision.raw_episodes if day.decision else Intervals(), NOUNS[day.kind].removesuffix("s")
    stops = (
        errors_to_visit(day.cohort, day.decision, day.kind)
        if day.decision
        else ErrorsToVisit(Intervals(), Intervals(), 0, "")
    )
    steering = {
        "source": name_of(day),
        "name": results.recording_names()[day.recording],
        "footnote": _footnote(day),
        "alternative": _alternative(day, stops),
        "opening": {"at": stops.opening_s, "why": stops.why},
        "about": _about(day),
        "how": _HOW.format(noun),
        "noun": noun,
        "lanes": "all" if all_lanes else None,
        "stops": (np.ceil(stops.errors.starts * 1000) / 1000).tolist(),
        "edges": (np.ceil(stops.edges.starts * 1000) / 1000).tolist(),
        "calls": [packed_times(calls.starts), packed_times(calls.ends)],
    }
    decisions = {name: results.decision(day.scope, name, day.rules) for name in day.cohort.detectors_with_output()}
    return timeline_data(day.cohort, decisions, day.detector, all_lanes) | {"day": steering}


def _recording_in_address() -> str:
    wanted = st.query_params.get("recording")
    if wanted is not None and (results.workspace().catalogue["recording"] == wanted).any():
        st.session_state["recording"] = wanted
    elif wanted is not None:
        st.warning(f"This workspace has no recording named “{plain(wanted)}”.")
        st.query_params.clear()
    if "detector" not in st.session_state and st.query_params.get("detector") in results.workspace().detectors:
        st.session_state["detector"] = st.query_params["detector"]
    recording = choices.recording()
    for name, value in {
        "recording": recording,
        "detector": results.workspace().detectors and choices.detector(),
    }.items():
        if value and st.query_params.get(name) != value:
            st.query_params[name] = value
    return recording


def _open_recording(recording: str) -> None:
    st.query_params.from_dict({"recording": recording})


def _alternative(day: Day, stops: ErrorsToVisit) -> str:
    """What the timeline shows, for someone who cannot see it."""
    text = f"Timeline of {results.recording_names()[day.recording]}, {duration_text(day.cohort.extent.total)}."
    if day.decision:
        calls, name = day.decision.episodes, detector_text(day.decision.track.detector)
        text += f" {name}: {count_text(len(calls), 'call')} of AF, {duration_text(calls.total)} in all."
    if day.decision and day.kind == "false_positive":
        text += f" The reference has {duration_text(day.cohort.reference['af'].total)} of AF."
        text += f" Away from it: {count_text(len(stops.errors), 'false positive')}."
    return text


def _footnote(day: Day) -> str:
    """What a saved timeline must say of itself."""
    parts = [results.recording_names()[day.recording]]
    if day.decision:
        parts += [detector_text(day.decision.track.detector), f"Rules: {day.decision.rules.name}"]
    if day.cohort.synthetic:
        parts.append("Synthetic data")
    return " · ".join(parts)


def _about(day: Day) -> Words:
    row, clock = day.cohort.recordings.iloc[0], day.cohort.clock()
    parts = []
    if row["subject"] != day.recording:
        parts.append(f"Person {row['subject']}")
    if row["sex"]:
        parts.append(row["sex"])
    if row["age"] > 0:
        parts.append(f"{row['age']:.0f} years")
    if clock.start:
        parts.append(f"{clock.start:%A} {clock.start.day} {clock.start:%B %Y}")
    parts.append(duration_text(row["duration_s"]))
    if row["channel"]:
        parts.append(f"lead {row['channel']}")
    return plainly(" · ".join(parts))


def _totals(day: Day) -> None:
    cohort, decision = day.cohort, day.decision
    notes = json.loads(cohort.recordings["notes"].iloc[0])
    if decision is None:
        pickers.show_warnings(["no detector ran on this recording, as it has no ECG or beats", *notes])
        return
    name = decision.track.detector
    counts = tally(Truth.of(cohort), decision.episodes, decision.track.analysable_time, cohort.extent.total)
    items = [
        Figure("AF called", duration_text(counts.detected_s), count_text(len(decision.episodes), "call"), style.AF),
        Figure("Readable", percent_text(counts.analysable_s / counts.recorded_s), duration_text(counts.analysable_s)),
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
                f"{duration_text(before)} before rules" if decision.rules_act else "",
                style.FALSE_POSITIVE,
            )
        )
        items.append(Figure("Missed", duration_text(counts.missed_s), found, style.MISSED))
    figures(items)
    if name != choices.detector():
        chosen = detector_text(choices.detector())
        notes.append(f"the {chosen} did not run on this recording, so this is the {detector_text(name)}")
    pickers.show_warnings([*pickers.cohort_warnings(cohort), *_with_doubtful_time(notes, cohort, decision)])


def _with_doubtful_time(notes: list[str], cohort: Cohort, decision: Decision) -> list[str]:
    """“Readable” is the detector's own word. Where afscope's check of the signal disagrees, say whose is which."""
    verdicts = decision.track.analysable_time
    doubtful = verdicts & cohort.time_of(~cohort.windows["readable"].to_numpy())
    row = cohort.recordings.iloc[0]
    if not (row["channel"] or row["beats"]) or doubtful.total <= _DOUBTFUL_FROM_SHARE * verdicts.total:
        return notes
    return [
        f"“Readable” counts the time on which {detector_text(decision.track.detector)} gave a verdict."
        f" {percent_text(doubtful.total / verdicts.total, 0)} of that time fails afscope's own check of signal quality",
        *(note for note in notes if note != "none of it is readable"),
    ]


@cached(keep=24)
def _rates(day: Day, detector: str) -> tuple[str, bool, go.Figure | None]:
    """The rates' title, whether there is any time that they can be rates of, and their figure."""
    before, after = (
        count_errors([day.cohort], day.cohort.recordings, detector, rules, day.kind)
        for rules in (load_rules("none"), day.rules)
    )
    return rate_column(after, episodes=True)[1], bool(after.totals["exposure_s"]), context_panels(before, after)


def _rates_by_context(day: Day, decision: Decision) -> None:
    title, at_risk, panels = _rates(day, decision.track.detector)
    st.markdown(f"**{title}**")
    if not at_risk:
        st.caption("No readable time here is labelled as not AF, so none can be a false positive.")
    elif panels is None:
        st.caption("Activity and posture are unknown here. They need an accelerometer or a context table.")
    else:
        chart(panels, "rates")
        change = "Before → **after** rules. " if decision.rules_act else ""
        st.caption(f"{change}In brackets is the {AT_RISK[day.kind]}.")
