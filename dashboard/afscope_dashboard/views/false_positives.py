"""The False positives page: in whom errors occur, when, from what, and why."""

from collections.abc import Callable

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.text import rules_text
from afscope.figures import error_rates as figures
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import NOUNS
from afscope.findings.rates import crossed
from afscope.report.methods import errors_methods
from afscope.rules.file import load_rules
from afscope.rules.schema import RuleSet
from afscope_dashboard import address, choices, results, session
from afscope_dashboard.parts import answer, false_calls, pickers, reasons, why
from afscope_dashboard.parts.answer import context_picker, factor_options, leading_context, open_strips
from afscope_dashboard.parts.by_context import by_context, open_strips_of
from afscope_dashboard.parts.charts import chart, picked_points
from afscope_dashboard.parts.in_view import in_view, let_the_answer_show
from afscope_dashboard.parts.markup import download, plain
from afscope_dashboard.parts.methods import methods_button, open_methods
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
            false_calls.worst_button(query)
        if methods_button():
            open_methods(errors_methods(results.selection(scope, query.detector), counted_after, analysis))
    pickers.show_warnings(analysis.warnings)
    if not analysis.counts.totals["error_s"]:
        st.info(f"There are no {NOUNS[analysis.kind]} here to look into.")
        return
    answer.sentences(analysis)
    let_the_answer_show("errors")
    people, flow = st.container(key="side-by-side").columns([1, 2.3], gap="medium")
    with people, st.container(gap="xsmall"):
        answer.by_person(analysis)
    with flow, st.container(gap="xsmall"):
        with st.spinner("Trying the rules"):
            fates, tried = _with_rules_tried(scope) if tries_rules else (analysis, None)
        answer.flow(analysis, fates, tried)
    answer.other_findings(analysis)
    _tabs(query)
    if not missed:
        _by_itself(_next_step, query)


def _tabs(query: ErrorQuery) -> None:
    titles = ("By context", why.COUNTED[query.analysis.kind], *_LATER_VIEWS)
    tabs = st.tabs(titles, key=address.widget_key("tab", titles), on_change="rerun")
    views = (
        by_context,
        false_calls.calls_table,
        _two_contexts,
        _around_changes,
        reasons.detector_reasons,
        why.context_part,
        why.look_of_the_signal,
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


def _two_contexts(query: ErrorQuery) -> None:
    analysis = query.analysis
    usable = tuple(name for name in analysis.contexts if analysis.counts.cells[name].nunique() <= 30)
    if len(usable) < 2:
        st.info("A heat map needs two contexts that vary, and there are fewer here.")
        return
    with pickers.bar():
        across = context_picker("Across", analysis, usable)
        down = context_picker("Down", analysis, tuple(name for name in usable if name != across))
        table = crossed(analysis.counts, [down, across])
        download(table, "two-contexts")
        st.caption("Click a cell for its strips; the time that it rests on is in brackets.")
    if table.empty:
        st.info("These two contexts are never known at the same time.")
        return
    picked = picked_points(figures.heat_map(table, down, across, analysis.counts), f"heat-{down}-{across}")
    if picked and picked[0]["point_index"] < len(table):
        open_strips_of(analysis, table.iloc[picked[0]["point_index"]][[down, across]].to_dict())


def _around_changes(query: ErrorQuery) -> None:
    counts = query.analysis.counts
    lengths, profile = st.columns(2, gap="medium")
    with lengths:
        st.markdown(f"**{why.COUNTED[counts.kind]} by length.** {plain(query.analysis.lengths_text)}")
        picked = picked_points(figures.lengths_figure(counts), "lengths")
        download(counts.lengths, "episode-lengths")
    with profile:
        st.markdown("**The minutes around a context change**")
        if counts.profiles["exposure_s"].any():
            chart(figures.profile_figure(counts), "profile")
            download(counts.profiles, "around-changes")
        else:
            st.info(
                "No context change falls in this time. Changes need an accelerometer,"
                " or activity or posture in a context table."
            )
    if picked:
        index = picked[0]["point_index"]
        title = f"{why.COUNTED[counts.kind]} of {counts.lengths['length'].iloc[index]}"
        open_strips(title, counts.examples_of({}, length_bin=index))
