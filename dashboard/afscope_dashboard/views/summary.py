"""The Daily summary page: was there AF, how much, when, and how far can that be trusted?"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
import streamlit as st

from afscope.clinical import example_strips, holter, sentences
from afscope.clinical.call_list import ranked_calls
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.study import Study, studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import Calls
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.figures.daily_summary import VERDICT_COLOURS, study_figure, trend_figure
from afscope.report import summary_tables
from afscope.report.document import render_report
from afscope.rules.caveats import rule_caveats
from afscope.rules.schema import RuleSet
from afscope_dashboard import choices, results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import chart, width_px
from afscope_dashboard.parts.in_view import in_view, let_the_answer_show
from afscope_dashboard.parts.markup import Figure, download, figures, headline, plain, small_table
from afscope_dashboard.parts.strips import clock_for, load_strip, marks_of, show_moments, show_strip
from afscope_dashboard.parts.summary_calls import list_calls, offer_review
from afscope_dashboard.results import Scope

_DAYS_A_PAGE = 21
_STRIPS_A_PAGE = 6


class _Section(NamedTuple):
    """What the page shows of one study."""

    study: Study
    days: pd.DataFrame
    diary: pd.DataFrame
    ranked: pd.DataFrame
    moments: list[example_strips.Moment]
    beside_af: holter.Holter


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        scope = choices.scope(subject=pickers.subject_picker())
        pickers.detector_picker("AF judged by")
        pickers.rules_picker()
        _report_button(scope)
    detector, rules = choices.scored_detector(), choices.rules()
    pickers.show_warnings(rule_caveats(rules, results.cohort(scope), detector))
    for number, section in enumerate(_sections(scope, detector, rules, results.reviews_revision())):
        _study(section, f"study-{number}")


def prepare() -> None:
    """Work out the studies of the subject that the page opens on, and open the files of their strips."""
    scope = choices.scope(subject=choices.subject())
    for section in _sections(scope, choices.scored_detector(), choices.rules(), results.reviews_revision()):
        for moment in (*section.moments, *section.beside_af.moments):
            marks_of(moment.recording)
            load_strip(moment.recording, moment.time_s)


@cached(keep=4)
def _sections(scope: Scope, detector: str | None, rules: RuleSet, reviews_revision: int) -> list[_Section]:
    def section(calls: Calls, study: Study) -> _Section:
        days, diary = pd.DataFrame(summarise(study)), diary_entries(calls.cohort, study)
        ranked = ranked_calls(calls, study)
        moments = example_strips.representative_moments(study, ranked)
        return _Section(study, days, diary, ranked, moments, holter.assess(study))

    calls = results.calls(scope, detector, rules, reviews_revision)
    return [section(calls, study) for study in studies(calls)]


def _report_button(scope: Scope) -> None:
    workspace, detector, rules = results.workspace(), choices.scored_detector(), choices.rules()
    st.download_button(
        "Report",
        lambda: render_report(workspace, detector, rules, scope.subject, scope.reference.reviews),
        "afscope-report.html",
        "text/html",
        on_click="ignore",
        icon=":material/description:",
        help="One file that opens offline and prints on A4.",
    )


def _study(section: _Section, key: str) -> None:
    study, days, diary, ranked, moments, beside_af = section
    headline(f"{sentences.headline(study, days)} {holter.notable_text(study, beside_af)}".strip())
    st.write(plain(" ".join(sentences.caveats(study, days))))
    offer_review(study, ranked, key)
    burden, *others = summary_tables.key_figures(study, days)
    figures([Figure(*burden, VERDICT_COLOURS.get(study.verdict, "")), *(Figure(*item) for item in others)])
    _holter_figures(study, beside_af)
    if key == "study-0":
        let_the_answer_show("summary")
    _days(study, days, diary, key)
    _heart_rate(study, beside_af, key)
    _diary(study, diary)
    if not in_view(f"{key}-strips"):
        return
    _strips(study, "Strips", moments, f"{key}-typical")
    _strips(study, "Pauses, rates and premature beats", beside_af.moments, f"{key}-holter")
    _strips(study, "Strips at symptoms and taps", holter.symptom_moments(study, diary), f"{key}-symptoms")
    list_calls(study, ranked, key)


def _days(study: Study, days: pd.DataFrame, diary: pd.DataFrame, key: str) -> None:
    shown_days = days[pickers.page_picker(len(days), _DAYS_A_PAGE, f"{key}-days")]
    chart(study_figure(study, shown_days, diary, width_px()), f"{key}-days")
    small_table(summary_tables.days_table(shown_days))
    if summary_tables.has_rates(shown_days):
        st.caption(summary_tables.RATES_NOTE)
    download(days.assign(rules=choices.rules().name), f"summary-{key}", "These days as CSV")


def _diary(study: Study, diary: pd.DataFrame) -> None:
    by_day = summary_tables.daily_diary_table(study, diary)
    if diary.empty and by_day.empty:
        return
    symptoms, daily = st.columns(2, gap="large")
    with symptoms:
        st.subheader("Symptoms and taps")
        if len(table := summary_tables.symptoms_table(study, diary)):
            small_table(table)
        else:
            st.caption("There is no diary." if diary.empty else "None were reported.")
    if len(by_day):
        with daily:
            st.subheader("Stress, sleep and meals")
            small_table(by_day)


# What stands beside AF: pauses, heart rate and premature beats, with their strips.


def _holter_figures(study: Study, beside_af: holter.Holter) -> None:
    """The figures, and the line on what was not assessed."""
    if found := holter.key_figures(beside_af):
        figures(Figure(*item) for item in found)
    st.caption(plain(holter.not_assessed_text(results.workspace(), study, beside_af)))


def _heart_rate(study: Study, beside_af: holter.Holter, key: str) -> None:
    """The heart rate through the study, if any of it was clean ECG."""
    if len(beside_af.trend):
        st.subheader("Heart rate")
        if in_view(f"{key}-trend"):
            chart(trend_figure(study, beside_af, width_px=width_px()), f"{key}-trend")


def _strips(study: Study, title: str, moments: list[example_strips.Moment], key: str) -> None:
    """Strips under a heading, a few at a time."""
    if not moments:
        return
    st.subheader(title)
    for number, moment in enumerate(moments[pickers.page_picker(len(moments), _STRIPS_A_PAGE, key)]):
        show_moments([moment], f"{key}-{number}", abreast=1)
        if moment.length_s > WINDOW_S:
            _show_whole(study, moment, f"{key}-{number}-whole")


def _show_whole(study: Study, moment: example_strips.Moment, key: str) -> None:
    """A pause that does not fit a strip, from end to end. The strip above says why, if there is no signal."""
    with suppress(AfscopeError):
        strip = load_strip(moment.recording, moment.time_s, moment.length_s)
        strip = replace(
            strip, beats_s=strip.beats_s[~holter.pause_time(study, moment.recording).contains(strip.beats_s)]
        )
        show_strip(strip, clock_for(moment.recording), key, 200)
        st.caption("The whole pause.")
