"""The Learn page: six short lessons on simulated ECG, through the real beat finder and detectors."""

import math

import streamlit as st

from afscope.core.clock import Clock
from afscope.core.text import detector_text, duration_text, percent_text
from afscope.detectors.protocol import THRESHOLD
from afscope.detectors.textbook import TEXTBOOK
from afscope.explain.edits.shapley import NAMES, remedies_text
from afscope.figures import style
from afscope.figures.ecg import intervals_figure, poincare_figure
from afscope.figures.lessons import alarms_figure, overlaid_beats_figure
from afscope.figures.shap_plots import pushes_figure, waterfall_figure
from afscope.figures.timeline import timeline
from afscope.simulate import lessons
from afscope_dashboard import address
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import Figure, figures
from afscope_dashboard.parts.strips import show_strip

# Of the seeds 0 to 9, noise has the largest value in five. The page shows seed 0.
_A_CLEAR_CASE = (
    " This is a clear case: in about half of the calls simulated like it, timing or premature beats come before noise."
)

_night = cached(keep=1, reads_workspace=False)(lessons.simulate_night)
_afternoon = cached(keep=1, reads_workspace=False)(lessons.simulate_afternoon)
_edited_call = cached(keep=len(lessons.CASES), reads_workspace=False)(lessons.simulate_call)


def show() -> None:
    """Draw the page."""
    by_title = {
        "1. What AF looks like": _rhythms,
        "2. Make a false positive": _false_positive,
        "3. Why 98 % cries wolf": _wolf,
        "4. What a rule gains and costs": _rule,
        "5. Ask why, with SHAP": _shap,
        "6. Thresholds by activity and stress": _thresholds,
    }
    tabs = st.tabs(list(by_title), key=address.widget_key("lesson", list(by_title)), on_change="rerun")
    for tab, lesson in zip(tabs, by_title.values(), strict=True):
        if tab.open:
            with tab, st.container(gap="xsmall"):
                lesson()


def _case(label: str, options: list[str]) -> str:
    key = address.widget_key("case", options)
    return st.segmented_control(label, options, key=key, required=True) or options[0]


def _question(question: str, answer: str) -> None:
    with st.expander(f"**Question.** {question}", icon=":material/help:"):
        st.write(answer)


def _minute(af: bool = False, premature: float = 0, knocks: float = 0) -> lessons.Minute:
    with st.spinner("Simulating a minute of ECG"):
        return prepare(af, premature, knocks)


@cached(keep=64, reads_workspace=False)
def prepare(af: bool = False, premature: float = 0, knocks: float = 0) -> lessons.Minute:
    """A simulated minute; by default, the one that the page opens on."""
    return lessons.simulate_minute(af, premature, knocks)


def _rhythms() -> None:
    with pickers.bar():
        choice = _case("Rhythm (synthetic ECG)", list(lessons.RHYTHMS))
        st.write(
            "In AF the atria quiver. The small **P wave** before each beat is gone,"
            " and beats come at **random intervals**."
        )
    minute = _minute(*lessons.RHYTHMS[choice])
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
        "Most intervals stay alike, so the Poincaré plot keeps a dense core where AF has one wide cloud."
        " And most beats keep their P wave.",
    )


def _false_positive() -> None:
    st.write(
        "This synthetic heart is **not** in AF. Shake the electrode or add premature beats until a detector says that"
        " it is. The strip is the part of a minute that the Textbook detector scores highest."
    )
    shake, early, scores = st.columns([2, 2, 4], gap="large")
    knocks = shake.select_slider("Shaking (about so many knocks a minute)", lessons.KNOCKS_A_MINUTE)
    premature = early.select_slider("Chance of a premature beat (%)", lessons.PREMATURE_PERCENT) / 100
    minute = _minute(premature=premature, knocks=knocks)
    with scores:
        figures(_call_figure(detector_text(name), score) for name, score in minute.scores.items())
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
            st.caption("The Interval detector's reasons, for its score before smoothing")
            chart(waterfall_figure(minute.explanation, 190), "lesson-waterfall")
    _question(
        "Shaking the electrode does not change the heartbeat. Why can it fool the Textbook detector?",
        "It scores only beat times. Knocks pass for beats and hide real ones, so the intervals look random."
        " The ECG detector also reads the waves and the signal's quality, and is fooled less often.",
    )


def _call_figure(name: str, score: float, in_af: bool = False) -> Figure:
    if math.isnan(score):
        return Figure(name, "Unreadable", "no score")
    detail = f"score {percent_text(score, 0)}"
    if score < THRESHOLD:
        return Figure(name, "Not AF", detail)
    if in_af:
        return Figure(name, "True alarm", detail, style.TRUE_POSITIVE)
    return Figure(name, "False alarm", detail, style.FALSE_POSITIVE)


def _wolf() -> None:
    st.write(
        "A day is 2,880 strips of 30 s. A detector that is right on 98 % of the normal ones is still wrong"
        " dozens of times."
    )
    first, second, third = st.columns(3, gap="large")
    specificity = first.select_slider("Specificity (%)", lessons.SPECIFICITY_PERCENT, 98) / 100
    sensitivity = second.slider("Sensitivity (%)", 80, 100, 98) / 100
    af_minutes = third.select_slider("True AF in the day (minutes)", lessons.AF_MINUTES, 10)
    day = lessons.alarms_in_a_day(sensitivity, specificity, af_minutes)
    figures(
        [
            Figure("True alarms", f"{day.counts.true_positive_s / 30:.0f}", "strips", style.TRUE_POSITIVE),
            Figure("False alarms", f"{day.counts.false_positive_s / 30:.0f}", "strips", style.FALSE_POSITIVE),
            Figure("Missed", f"{day.counts.missed_s / 30:.0f}", "strips", style.MISSED),
            Figure(
                "Chance that an alarm is real",
                percent_text(day.counts.duration["ppv"], 0),
                "the PPV",
            ),
        ]
    )
    chart(alarms_figure(day.outcomes), "lesson-alarms")
    _question(
        "With ten minutes of AF a day, all of it found, what specificity makes nine alarms in ten real?",
        "About 99.93 %. There are 20 AF strips, so only 2 of the other 2,860 may be wrong."
        " The rarer the AF, the more specificity matters.",
    )


def _rule() -> None:
    with pickers.bar():
        action = _case("Around each change of posture or activity", list(lessons.ACTIONS))
        st.write("Three synthetic hours of restless sleep, with one true episode, as the Textbook detector sees them.")
    with st.spinner("Simulating a night"):
        night = _night()
    decision, effects = night.around_changes(action)
    before, after = effects.before, effects.after
    pieces = after.detected_episodes_true
    figures(
        [
            Figure(
                "False positives set aside",
                duration_text(before.false_positive_s - after.false_positive_s),
                f"of {duration_text(before.false_positive_s)}",
                style.FALSE_POSITIVE,
            ),
            Figure(
                "True AF lost",
                duration_text(before.true_positive_s - after.true_positive_s),
                f"of {duration_text(before.true_positive_s)}",
                style.MISSED,
            ),
            Figure("The true episode is now", "whole" if pieces == 1 else f"in {pieces} pieces"),
        ]
    )
    chart(timeline(night.cohort, {TEXTBOOK: decision}, TEXTBOOK, brief=True), "lesson-timeline")
    _question(
        "A veto and a hold set aside much the same false positives. Why prefer the hold?",
        "People in AF turn over too. A veto cuts a hole in true AF at every turn,"
        " while a hold only stops an episode from starting there.",
    )


def _shap() -> None:
    with pickers.bar():
        title = _case("Synthetic ECG", list(lessons.CASES))
        st.write("Unedited, the Textbook detector calls this AF. Each switch edits one possible reason out of the ECG.")
    case = lessons.CASES[title]
    with st.spinner("Running the detector on every combination of edits"):
        call = _edited_call(case)
    explanation = call.explanation
    with pickers.bar():
        edits = frozenset(edit for edit in call.excerpt.edits if st.toggle(remedies_text([edit]), key=f"edit-{edit}"))
    show_strip(call.strip(edits), Clock(), "lesson-strip", 175, boxes=6)
    scores, values = st.columns(2, gap="medium")
    with scores:
        figures(
            [
                _call_figure("Unedited", explanation.score, case.af),
                _call_figure("With your edits", explanation.scores[edits], case.af),
                _call_figure("With all four", explanation.score_after_all, case.af),
            ]
        )
        st.write(explanation.sentence)
        st.caption(
            "The score also reads the beats on either side of the strip. An edit works from the trace alone, so it can"
            " miss a premature beat, or take a knock for one." + (_A_CLEAR_CASE if case.artefact else "")
        )
    with values:
        chart(pushes_figure({NAMES[value.edit]: value.shap for value in explanation.shap}), "lesson-edits")
        st.caption(
            "What a switch takes off the score can depend on which others are on. Its **SHAP value** is the average"
            " over every order of switching, so the four add up to the fall from no edit to all four."
        )
    _question(
        "The edits end the call of true AF too. So does SHAP say whether a call is false?",
        "No. It says why the detector believed it, and not whether it was right. Even in true AF the P waves count for"
        " almost nothing here, because the Textbook detector scores only beat times.",
    )


def _thresholds() -> None:
    st.write(
        "Two synthetic hours, as the Textbook detector sees them. This person's walks shake the electrode, and their"
        " stressful half hour has brief runs of AF. Give each its own threshold."
    )
    walking, stress, outcome = st.columns([2, 2, 4], gap="large")
    stricter = walking.select_slider("Stricter while walking (log-odds)", lessons.STRICTER)
    more_sensitive = stress.select_slider("More sensitive under stress (log-odds)", lessons.MORE_SENSITIVE)
    with st.spinner("Simulating an afternoon"):
        afternoon = _afternoon()
    decision, effects = afternoon.with_thresholds(stricter, more_sensitive)
    with outcome:
        figures(
            Figure(name, duration_text(after_s), f"{duration_text(before_s)} with no rule", colour)
            for name, before_s, after_s, colour in (
                (
                    "False positives",
                    effects.before.false_positive_s,
                    effects.after.false_positive_s,
                    style.FALSE_POSITIVE,
                ),
                ("Missed AF", effects.before.missed_s, effects.after.missed_s, style.MISSED),
            )
        )
    chart(timeline(afternoon.cohort, {TEXTBOOK: decision}, TEXTBOOK, brief=True), "lesson-thresholds")
    if stricter or more_sensitive:
        st.write(effects.verdict)
    st.caption(
        "These hours were made to suit the rules. With real people's movement, a stricter threshold while moving was"
        " not clearly better than using no context, and a second detector's opinion helped most. Shifting by stress is"
        " a proposal that has not been validated."
    )
    _question(
        "Why not push both sliders to their ends?",
        "A threshold cannot tell true from false. A stricter one also misses the AF that comes in a walk, and a more"
        " sensitive one also calls normal rhythm under stress. So compare a rule with what a plain threshold or a"
        " minimum duration does at the same cost.",
    )
