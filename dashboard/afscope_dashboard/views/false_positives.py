"""The False positives page: in whom errors occur, when, from what, and why."""

from collections.abc import Callable

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.text import rules_text
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import NOUNS
from afscope.report.methods import errors_methods
from afscope.rules.file import load_rules
from afscope.rules.schema import RuleSet
from afscope_dashboard import address, choices, results, session
from afscope_dashboard.parts import errors_answer, pickers
from afscope_dashboard.parts.errors_answer import COUNTED, factor_options, leading_context
from afscope_dashboard.parts.errors_by_context import around_changes, by_context, context_part, two_contexts
from afscope_dashboard.parts.errors_false_calls import calls_table, worst_button
from afscope_dashboard.parts.errors_reasons import detector_reasons
from afscope_dashboard.parts.errors_signal_map import look_of_the_signal
from afscope_dashboard.parts.in_view import in_view, let_the_answer_show
from afscope_dashboard.parts.markup import methods_button, open_methods, plain
from afscope_dashboard.results import ErrorQuery, Scope

_LATER_VIEWS = ("Two contexts", "Around changes", "Detector's reasons", "Context's part", "Look of the signal")


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        scope = pickers.scope_picker()
        pickers.scoring_pickers()
        after = _is_second("Count", ("Before rules", "After rules"))
        missed = _is_second("Errors", ("False positives", "Missed AF"))
    counted_after = choices.rules() if after else load_rules("none")
    tries_rules = not after and not missed
    with_quality, then_rules = bool(st.session_state.get("with quality")), _chosen_to_try() if tries_rules else None
    query = ErrorQuery(scope, choices.scored_detector(), counted_after, missed, with_quality, then_rules)
    analysis = _analyse(query)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(plain(analysis.overview))
        if analysis.counts.totals["error_s"]:
            worst_button(query)
        if methods_button():
            open_methods(errors_methods(results.selection(scope, query.detector), counted_after, analysis).text)
    pickers.show_warnings(analysis.warnings)
    if not analysis.counts.totals["error_s"]:
        st.info(f"There are no {NOUNS[analysis.kind]} here to look into.")
        return
    errors_answer.sentences(analysis)
    let_the_answer_show("errors")
    people, flow = st.container(key="side-by-side").columns([1, 2.3], gap="medium")
    with people, st.container(gap="xsmall"):
        errors_answer.by_person(analysis)
    with flow, st.container(gap="xsmall"):
        with st.spinner("Trying the rules"):
            fates, tried = _with_rules_tried(scope) if tries_rules else (analysis, None)
        errors_answer.flow(analysis, fates, tried)
    errors_answer.other_findings(analysis)
    _tabs(query)
    if not missed:
        _by_itself(_next_step, query)


def _tabs(query: ErrorQuery) -> None:
    titles = ("By context", COUNTED[query.analysis.kind], *_LATER_VIEWS)
    tabs = st.tabs(titles, key=address.widget_key("tab", titles), on_change="rerun")
    views = (
        by_context,
        calls_table,
        two_contexts,
        around_changes,
        detector_reasons,
        context_part,
        look_of_the_signal,
    )
    for tab, view in zip(tabs, views, strict=True):
        if tab.open:
            with tab:
                _by_itself(view, query)


@st.fragment
def _by_itself(view: Callable[[ErrorQuery], None], query: ErrorQuery) -> None:
    """A part of the page whose controls draw only that part again."""
    try:
        view(query)
    except AfscopeError as error:
        st.error(plain(error))


def prepare() -> None:
    """Work out what the page opens on."""
    analysis = _before_rules(choices.scope(), _chosen_to_try())
    if analysis.counts.totals["error_s"] and (options := factor_options(analysis)):
        factor = options[leading_context(analysis, options)]
        analysis.by(factor, analysis.baseline(factor))
        _ = analysis.answer, analysis.signal_findings, _with_rules_tried(choices.scope())


def _is_second(label: str, options: tuple[str, str]) -> bool:
    return (
        st.segmented_control(label, options, key=address.widget_key(label.lower(), options), required=True)
        == options[1]
    )


def _chosen_to_try() -> RuleSet | None:
    """The chosen rules, unless they are the default, which sets nothing aside."""
    return None if choices.rules() == choices.presets()["default"] else choices.rules()


def _with_rules_tried(scope: Scope) -> tuple[ErrorAnalysis, RuleSet]:
    """The errors with their fate under the chosen rules, or else under the preset that does most here.

    To find that preset the recordings are read again, which the answer does not wait for.
    """
    if (rules := _chosen_to_try()) is None:
        usual = "artefact" if (results.workspace().catalogue["beats"] > 0).any() else "context"
        ranking = results.preset_ranking(scope, choices.scored_detector())
        rules = load_rules(next((one.preset for one in ranking.presets), usual))
    return _before_rules(scope, rules), rules


def _before_rules(scope: Scope, then_rules: RuleSet | None) -> ErrorAnalysis:
    return results.errors(ErrorQuery(scope, choices.scored_detector(), load_rules("none"), then_rules=then_rules))


def _next_step(query: ErrorQuery) -> None:
    if not in_view("next-step"):
        return
    with st.spinner("Trying the presets"):
        ranking = results.preset_ranking(query.scope, query.detector)
    if not ranking.sentence:
        return
    with st.container(border=True, key="next-step", gap="xsmall"):
        st.markdown(f"**Next step.** {plain(ranking.sentence)}")
        pickers.show_warnings(ranking.warnings)
        label = f"Try “{rules_text(ranking.best)}” on the Rules page" if ranking.best else "Open the Rules page"
        if st.button(label, icon=":material/tune:", type="primary" if ranking.best else "secondary"):
            if ranking.best:
                choices.choose_rules(load_rules(ranking.best), stored=True)
            session.go("rules")


def _analyse(query: ErrorQuery) -> ErrorAnalysis:
    place = st.empty()

    def progress(share: float) -> None:
        place.progress(0.8 * share, "Counting errors by context" if share < 1 else "Searching the contexts")

    analysis = results.errors(query, progress)
    # The search is made on first use, and the bar stays until it is done.
    _ = analysis.answer
    place.empty()
    return analysis
