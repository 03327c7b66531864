"""The False positives page's tabs on context: one at a time, two at once, its changes, and its part in all."""

import pandas as pd
import streamlit as st

from afscope.core.text import duration_text, percent_text
from afscope.figures import error_rates as figures
from afscope.figures.shap_plots import importance_figure
from afscope.findings.context_model import NEAR_CHANCE_BELOW
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import AT_RISK, NOUNS
from afscope.findings.factors import conditions_text, factor_text, level_text
from afscope.findings.finding import ratio_text
from afscope.findings.rates import crossed
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import chart, picked_points
from afscope_dashboard.parts.errors_answer import COUNTED, context_picker, factor_options, open_strips
from afscope_dashboard.parts.in_view import in_view
from afscope_dashboard.parts.markup import download, plain, small_table
from afscope_dashboard.results import ErrorQuery

_HOW_TESTED = {
    "time": "Bars add everybody's time up, and the ratios compare each person with themselves.",
    "day": "This context has one value a day, so whole days are compared.",
    "subject": "This context has one value a person, so people are compared.",
}


def _open_strips_of(analysis: ErrorAnalysis, conditions: dict[str, str]) -> None:
    """Open the strips of the errors under some conditions."""
    title = f"{NOUNS[analysis.kind].capitalize()} {conditions_text(conditions)}"
    open_strips(title, analysis.counts.examples_of(conditions))


def by_context(query: ErrorQuery) -> None:
    """Draw the rates and ratios of one context's levels."""
    analysis = query.analysis
    options = factor_options(analysis)
    if not options:
        st.info(
            "Nothing here varies to compare by. That needs an accelerometer, a clock time,"
            " a context table or more people."
        )
        return
    with pickers.bar():
        factor = context_picker("Context", analysis, options)
        table = analysis.by(factor, analysis.baseline(factor))
        download(table, f"by-{factor.removeprefix(':')}")
        tested_by = "subject" if factor == "subject" else table["tested_by"].iloc[0]
        same_people = tested_by != "subject" and analysis.counts.subjects > 1
        how = "" if factor == "subject" or analysis.counts.subjects == 1 else _HOW_TESTED[tested_by]
        st.caption(f"Click a bar for its strips; its {AT_RISK[analysis.kind]} is in brackets. {how}")
    labels = [level_text(factor, level) for level in table["level"]]
    if in_view("by-context"):
        _charts(analysis, factor, table, labels, same_people)
    _rate_details(table.assign(level=labels), analysis)


def _charts(analysis: ErrorAnalysis, factor: str, table: pd.DataFrame, labels: list[str], same_people: bool) -> None:
    rates, ratios = st.columns(2, gap="medium")
    with rates:
        picked = picked_points(figures.rate_bars(table, labels, analysis.counts), f"bars-{factor}")
    with ratios:
        chart(figures.ratio_plot(table, labels[table["baseline"].argmax()], analysis.kind, same_people), "ratios")
    if picked and picked[0]["point_index"] < len(table):
        _open_strips_of(analysis, {factor: table["level"].iloc[picked[0]["point_index"]]})


def _rate_details(table: pd.DataFrame, analysis: ErrorAnalysis) -> None:
    """The figures behind the bars of one context, or of the people."""
    noun = NOUNS[analysis.kind]
    columns = {
        "": table["level"],
        AT_RISK[analysis.kind].capitalize().replace(" af", " AF"): table["exposure_s"].map(duration_text),
        "Share of that time": table["time_share"].map(percent_text),
        noun.capitalize(): table["error_s"].map(duration_text),
        f"Share of the {noun}": table["error_share"].map(percent_text),
    }
    rate, title = figures.rate_column(analysis.counts)
    columns[title] = [figures.value_text(rate, value) for value in table[rate]]
    if not analysis.counts.sparse:
        columns[f"{COUNTED[analysis.kind]} per hour"] = table["episodes_per_h"].map(figures.number_text)
    columns[f"Times “{table.loc[table['baseline'], 'level'].iloc[0]}”"] = [
        "baseline" if row.baseline else ratio_text(row.rate_ratio) + figures.interval_text(row.ci_low, row.ci_high)
        for row in table.itertuples()
    ]
    if (table["tested_by"] != "time").any():
        columns["Permutation p"] = table["p"].map("{:.3f}".format)
    small_table(pd.DataFrame(columns))


def two_contexts(query: ErrorQuery) -> None:
    """Draw a heat map of the rates under two contexts at once."""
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
        _open_strips_of(analysis, table.iloc[picked[0]["point_index"]][[down, across]].to_dict())


def around_changes(query: ErrorQuery) -> None:
    """Draw the errors by their length, and through the minutes around a change of context."""
    counts = query.analysis.counts
    lengths, profile = st.columns(2, gap="medium")
    with lengths:
        st.markdown(f"**{COUNTED[counts.kind]} by length.** {plain(query.analysis.lengths_text)}")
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
        title = f"{COUNTED[counts.kind]} of {counts.lengths['length'].iloc[index]}"
        open_strips(title, counts.examples_of({}, length_bin=index))


def context_part(query: ErrorQuery) -> None:
    """How well context alone predicts the errors, and which context does."""
    st.session_state["quality switch"] = query.analysis.with_quality
    st.toggle(
        "Let signal quality be an input too",
        key="quality switch",
        on_change=lambda: st.session_state.update({"with quality": st.session_state["quality switch"]}),
        help=(
            "Quality lies between context and error: movement spoils the signal, and the signal misleads the detector."
        ),
    )
    with st.spinner("Fitting a model of the errors from context"):
        model = query.analysis.shap
    st.markdown(f"**{plain(model.verdict)}**")
    if importance := {factor_text(name): share for name, share in model.importance.items() if share > 0}:
        with st.columns([3, 2])[0]:
            chart(importance_figure(importance), "importance")
        st.caption(
            "Each context's share of the model's SHAP values."
            + (" With an AUC near chance, this order means little." if (model.auc or 1) < NEAR_CHANCE_BELOW else "")
        )
        download(pd.DataFrame(model.importance.items(), columns=["context", "importance"]), "context-importance")
