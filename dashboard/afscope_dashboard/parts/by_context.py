"""The errors by one context: its rates, its ratios and their table."""

import pandas as pd
import streamlit as st

from afscope.figures import error_rates as figures
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import AT_RISK, NOUNS
from afscope.findings.factors import conditions_text, level_text
from afscope_dashboard.parts import pickers, why
from afscope_dashboard.parts.answer import context_picker, factor_options, open_strips
from afscope_dashboard.parts.charts import chart, picked_points
from afscope_dashboard.parts.in_view import in_view
from afscope_dashboard.parts.markup import download
from afscope_dashboard.results import ErrorQuery

_HOW_TESTED = {
    "time": "Bars add everybody's time up, and the ratios compare each person with themselves.",
    "day": "This context has one value a day, so whole days are compared.",
    "subject": "This context has one value a person, so people are compared.",
}


def open_strips_of(analysis: ErrorAnalysis, conditions: dict[str, str]) -> None:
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
    why.rate_details(table.assign(level=labels), analysis)


def _charts(analysis: ErrorAnalysis, factor: str, table: pd.DataFrame, labels: list[str], same_people: bool) -> None:
    rates, ratios = st.columns(2, gap="medium")
    with rates:
        picked = picked_points(figures.rate_bars(table, labels, analysis.counts), f"bars-{factor}")
    with ratios:
        chart(figures.ratio_plot(table, labels[table["baseline"].argmax()], analysis.kind, same_people), "ratios")
    if picked and picked[0]["point_index"] < len(table):
        open_strips_of(analysis, {factor: table["level"].iloc[picked[0]["point_index"]]})
