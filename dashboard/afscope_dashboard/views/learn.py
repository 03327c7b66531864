"""The Learn page: four short lessons on simulated ECG, through the real beat finder and detectors."""

import math
from functools import partial

import streamlit as st

from afscope.core.clock import Clock
from afscope.core.text import detector_text, duration_text, percent_text
from afscope.detectors.protocol import THRESHOLD
from afscope.figures import style
from afscope.figures.attribution import waterfall_figure
from afscope.figures.ecg import intervals_figure, poincare_figure
from afscope.figures.lesson_figures import alarms_figure, overlaid_beats_figure
from afscope.figures.timeline import timeline
from afscope.simulate import lessons
from afscope_dashboard import cache
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import Figure, figures
from afscope_dashboard.parts.strips import show_strip


def show() -> None:
    """Draw the page."""
    titles = (
        "1. What AF looks like",
        "2. Make a false positive",
        "3. Why 98 % cries wolf",
        "4. What a rule gains and costs",
    )
    for tab, lesson in zip(
        st.tabs(titles, key="lesson", on_change="rerun"), (_rhythms, _false_positive, _wolf, _rule), strict=True
    ):
        if tab.open:
            with tab, st.container(gap="xsmall"):
                lesson()


def _question(question: str, answer: str) -> None:
    with st.expander(f"**Question.** {question}", icon=":material/help:"):
        st.write(answer)


def _minute(af: bool = False, premature: float = 0, artefact: float = 0) -> lessons.Minute:
    with st.spinner("Simulating a minute of ECG"):
        return prepare(af, premature, artefact)


def prepare(af: bool = False, premature: float = 0, artefact: float = 0) -> lessons.Minute:
    """A simulated minute; by default, the one that the page opens on."""
    key = (af, premature, artefact)
    return cache.cached("minutes", 64, key, partial(lessons.simulate_minute, *key))


def _rhythms() -> None:
    with pickers.bar():
        choice = st.segmented_control(
            "Rhythm (synthetic ECG)", ("Normal", "Premature beats", "AF"), default="Normal", required=True
        )
        st.write(
            "In AF the atria quiver. The small **P wave** before each beat is gone,"
            " and beats come at **random intervals**."
        )
    minute = _minute(af=choice == "AF", premature=0.2 if choice == "Premature beats" else 0)
    show_strip(minute.strip, Clock(), "lesson-strip", 175, boxes=6)
    intervals, poincare, waves = st.columns([3, 2, 3], gap="medium")
    with intervals:
        st.markdown("**Intervals over a minute**")
        chart(intervals_figure(minute.beats_s, Clock(), (0, lessons.MINUTE_S), height=235), "lesson-intervals")
    with poincare:
        st.markdown("**Poincaré plot**")
        chart(poincare_figure(minute.beats_s, style.AF if choice == "AF" else style.TRACE, 235), "lesson-poincare")
    with waves:
        share = percent_text(minute.p_wave_share, 0)
        found = f"{share} repeat one P wave" if minute.p_wave_share > 0.5 else "no P wave repeats"
        st.markdown(f"**All beats overlaid:** {found}")
        chart(overlaid_beats_figure(minute.whole, 235), "lesson-waves")
    _question(
        "Premature beats are irregular too. How can you tell them from AF?",
        "Their irregularity repeats: the Poincaré plot has a few islands where AF has one cloud."
        " And most beats keep their P wave.",
    )


def _false_positive() -> None:
    st.write(
        "This synthetic heart is **not** in AF. Shake the electrode or add premature beats until a"
        " detector says that it is."
    )
    shake, early, scores = st.columns([2, 2, 3], gap="large")
    artefact = shake.slider("Motion artefact", 0.0, 1.4, 0.0, 0.1)
    premature = early.slider("Premature beats (%)", 0, 50, 0, 5) / 100
    minute = _minute(premature=premature, artefact=artefact)
    with scores:
        figures(_call_figure(name, score) for name, score in minute.scores.items())
    show_strip(minute.strip, Clock(), "lesson-strip", 175, boxes=6)
    intervals, reasons = st.columns([2, 3], gap="medium")
    with intervals:
        chart(
            intervals_figure(
                minute.beats_s, Clock(), (0, lessons.MINUTE_S), (minute.strip.start_s, minute.strip.end_s), 215
            ),
            "lesson-intervals",
        )
    if minute.explanation:
        with reasons:
            chart(waterfall_figure(minute.explanation, 5, 215), "lesson-waterfall")
    _question(
        "The heart stays regular when you shake the electrode. Why does the Interval detector see AF?",
        "It sees only beat times. Artefacts pass for beats and hide real ones,"
        " so the intervals turn random. The ECG detector also sees that the signal is poor.",
    )


def _call_figure(detector: str, score: float) -> Figure:
    name, detail = detector_text(detector), f"score {percent_text(score, 0)}"
    if score >= THRESHOLD:
        return Figure(name, "False alarm", detail, style.FALSE_POSITIVE)
    return Figure(name, "Unreadable" if math.isnan(score) else "Not AF", detail)


def _wolf() -> None:
    st.write(
        "A day is 2,880 strips of 30 s. A detector that is right on 98 % of the normal ones is still wrong"
        " dozens of times."
    )
    first, second, third = st.columns(3, gap="large")
    specificity = first.slider("Specificity (%)", 90.0, 99.9, 98.0, 0.1) / 100
    sensitivity = second.slider("Sensitivity (%)", 80, 100, 98) / 100
    af_minutes = third.select_slider("True AF in the day (minutes)", (0, 5, 10, 30, 60, 240, 720), 10)
    day = lessons.alarms_in_a_day(sensitivity, specificity, af_minutes)
    figures(
        [
            Figure("True alarms", f"{day.counts.true_positive_s / 30:.0f}", "strips", style.TRUE_POSITIVE),
            Figure("False alarms", f"{day.counts.false_positive_s / 30:.0f}", "strips", style.FALSE_POSITIVE),
            Figure("Missed", f"{day.counts.missed_s / 30:.0f}", "strips", style.MISSED),
            Figure(
                "Chance that an alarm is real",
                percent_text(day.counts.duration["ppv"], 0),
                "the positive predictive value",
            ),
        ]
    )
    chart(alarms_figure(day.outcomes), "lesson-alarms")
    _question(
        "With ten minutes of AF a day, what specificity makes nine alarms in ten real?",
        "About 99.92 %. There are 20 AF strips, so only 2 of the other 2,860 may be wrong."
        " The rarer the AF, the more specificity matters.",
    )


def _rule() -> None:
    with pickers.bar():
        action = st.segmented_control(
            "Around each change of posture or activity", list(lessons.ACTIONS), default="No rule", required=True
        )
        st.write("Three synthetic hours of restless sleep, with one true episode, as the Interval detector sees them.")
    with st.spinner("Simulating a night"):
        night = cache.cached("night", 1, None, lessons.simulate_night)
    decision, effects = night.under(action)
    lanes, side = st.columns([3, 2], gap="medium")
    with lanes:
        pieces = effects.after.detected_episodes_true
        removed, lost = (
            getattr(effects.before, name) - getattr(effects.after, name)
            for name in ("false_positive_s", "true_positive_s")
        )
        figures(
            [
                Figure(
                    "False positives removed",
                    duration_text(removed),
                    f"of {duration_text(effects.before.false_positive_s)}",
                    style.FALSE_POSITIVE,
                ),
                Figure(
                    "True AF lost",
                    duration_text(lost),
                    f"of {duration_text(effects.before.true_positive_s)}",
                    style.MISSED,
                ),
                Figure("The true episode is now", "whole" if pieces == 1 else f"in {pieces} pieces"),
            ]
        )
        chart(timeline(night.cohort, {"rr": decision}, "rr", brief=True), "lesson-timeline")
    with side:
        moment = st.segmented_control(
            "SHAP of", list(night.explanations), default=next(iter(night.explanations)), required=True
        )
        chart(waterfall_figure(night.explanations[moment], 5, 280), "lesson-reasons")
        st.caption("In both, the model sees irregular intervals. The context tells them apart.")
    _question(
        "A veto and a hold remove much the same false positives. Why prefer the hold?",
        "People in AF turn over too. A veto cuts a hole in true AF at every turn,"
        " while a hold only stops an episode from starting there.",
    )
