"""What the False positives page opens on: who, when and what, each a click from its strips."""

from dataclasses import asdict

import pandas as pd
import streamlit as st

from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import rules_text
from afscope.figures.error_flow import MOST_PEOPLE, flow_figure, people_figure
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import BASIS, CAUSE, FATE, NOUNS
from afscope.findings.error_shares import cause_text
from afscope.findings.factors import conditions_text, factor_text
from afscope.findings.finding import Finding
from afscope.rules.schema import RuleSet
from afscope_dashboard import address, choices, results, session
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import picked_points
from afscope_dashboard.parts.markup import download, plain
from afscope_dashboard.parts.strips import open_gallery

COUNTED = {"false_positive": "False calls", "missed": "Missed stretches", "detection": "Calls"}
_MOST_SHOWN = 3
_STRIP_ICON = ":material/ecg_heart:"


def other_findings(analysis: ErrorAnalysis) -> None:
    """The findings beyond the leading one, and the notes."""
    contexts, trace = st.columns(2, gap="medium") if analysis.findings else (st.container(), st.container())
    with contexts:
        _more_findings(analysis, "More on when", analysis.findings + analysis.cause_findings)
    with trace:
        _more_findings(analysis, "On the trace", analysis.signal_findings)
    for note in analysis.notes:
        if note != analysis.answer["when"]:
            st.caption(plain(note))


def factor_options(analysis: ErrorAnalysis) -> tuple[str, ...]:
    """All that errors can be split by: the contexts, what was on the trace, and the subjects."""
    contexts = [name for name in analysis.contexts if name not in ("quality", "subject")]
    return (*contexts, *analysis.signal_factors, *(name for name in analysis.contexts if name == "subject"))


def leading_context(analysis: ErrorAnalysis, options: tuple[str, ...]) -> int:
    """Which of some factors the first significant finding names; without contexts, the first on the trace."""
    named = list(analysis.leading_finding.conditions) if analysis.leading_finding else []
    if not analysis.findings:
        named = [name for finding in analysis.signal_findings[:1] for name in _factors(finding, on_trace=True)]
    return next((options.index(name) for name in named if name in options), 0)


def context_picker(label: str, analysis: ErrorAnalysis, options: tuple[str, ...], labelled: bool = True) -> str:
    """Choose a context; at first, the one that leads the findings."""
    return address.picker(label, options, factor_text, options[leading_context(analysis, options)], labelled=labelled)


def open_strips(title: str, rows: pd.DataFrame) -> None:
    """A gallery of error windows, each with its cause."""
    notes = [cause_text(cause, basis) for cause, basis in zip(rows[CAUSE], rows[BASIS], strict=True)]
    open_gallery(title, rows.assign(note=notes))


def _noun(analysis: ErrorAnalysis) -> str:
    return NOUNS[analysis.kind].capitalize()


def sentences(analysis: ErrorAnalysis) -> None:
    """The three sentences."""
    first = analysis.leading_finding
    subject, cause = analysis.subjects[0].subject, analysis.causes[0].cause
    with st.container(key="answer"):
        for column, (question, sentence) in zip(st.columns(3), analysis.answer.items(), strict=True):
            inert = question == "when" and first is None
            label = f"**{question.capitalize()}**\n\n{plain(sentence)}"
            if not column.button(label, f"answer-{question}", width="stretch", disabled=inert):
                continue
            if question == "who":
                open_strips(f"{_noun(analysis)} in {subject}", analysis.counts.examples_of({"subject": subject}))
            elif question == "what":
                open_strips(f"{_noun(analysis)}: {CAUSE_NAMES[cause]}", analysis.counts.examples_of({CAUSE: cause}))
            elif first:
                _open_finding(analysis, first, on_trace=False)


def by_person(analysis: ErrorAnalysis) -> None:
    """A bar for each of the people with most errors."""
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**By person**", width="content")
        if analysis.counts.subjects > 1:
            st.caption("Click one to look at them alone.")
        elif st.session_state.get("extent", "cohort") != "cohort":
            st.button("Back to everyone", type="tertiary", on_click=pickers.remember("extent"), args=("cohort",))
        download(pd.DataFrame(analysis.subjects), "by-person")
    picked = picked_points(people_figure(analysis.counts, analysis.subjects), "people")
    if picked and picked[0]["y"] < min(len(analysis.subjects), MOST_PEOPLE):
        choices.choose_subject(analysis.subjects[picked[0]["y"]].subject)
        st.session_state["extent"] = "subject"
        st.rerun()


def flow(analysis: ErrorAnalysis, fates: ErrorAnalysis, tried: RuleSet | None) -> None:
    """From context to cause, and on to what the `tried` rules do, which `fates` has counted."""
    options = factor_options(analysis)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**From context to cause**", width="content")
        context = None
        if options:
            context = context_picker("Start from", analysis, options, labelled=False)
        st.caption("Click any part for its strips.")
        _review_link(analysis)
        download(_flow_table(fates, context, with_fate=tried is not None), "causes")
    figure, parts = flow_figure(fates.counts, context, rules_text(tried.name) if tried else None)
    if picked := picked_points(figure, f"flow-{context}"):
        part = parts[picked[0]["customdata"][0]]
        open_strips(f"{_noun(analysis)}: {part.title}", fates.counts.examples_among(part.values))
    if tried and tried != choices.rules():
        st.caption(f"The default rules set nothing aside, so this tries the preset “{rules_text(tried.name)}”.")


def _flow_table(analysis: ErrorAnalysis, context: str | None, with_fate: bool) -> pd.DataFrame:
    keys = list(dict.fromkeys(["subject", context or "subject", CAUSE, BASIS]))
    if with_fate:
        keys.append(FATE)
    table = analysis.counts.flows.groupby(keys, observed=True, dropna=False, as_index=False)["error_s"].sum()
    return table.rename(columns={CAUSE: "cause", BASIS: "basis", FATE: "removed_by"})


def _review_link(analysis: ErrorAnalysis) -> None:
    if analysis.kind == "missed" or not any(one.cause == "unexplained" for one in analysis.causes):
        return
    if not st.button("Review the unexplained", icon=":material/fact_check:", type="tertiary", help="It may be AF."):
        return
    rows = analysis.counts.examples_of({CAUSE: "unexplained"})
    if (results.workspace().select(rows["recording"].unique())["channel"] != "").any():
        st.session_state["queue"] = "doubtful"
        session.go("review")
    # Readers label ECG strips, so intervals can only be looked at.
    open_strips("Unexplained, which may be unlabelled AF", rows)


def _more_findings(analysis: ErrorAnalysis, title: str, findings: list[Finding]) -> None:
    on_trace = findings is analysis.signal_findings
    proven = [one for one in findings if one.significant and one is not analysis.leading_finding]
    if not findings:
        return
    with st.container(key="signal-findings" if on_trace else "findings", gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**{title}**", width="content")
            if not proven:
                st.caption(
                    plain(analysis.trace_note)
                    if on_trace
                    else ("No other context stands out." if analysis.leading_finding else "")
                )
            conditions = [conditions_text(_factors(one, on_trace)) for one in findings]
            table = pd.json_normalize([asdict(one) | {"conditions": None} for one in findings], sep="_")
            download(table.assign(conditions=conditions), "signal-findings" if on_trace else "findings")
        for number, finding in enumerate(proven):
            if number == _MOST_SHOWN and not st.toggle(f"Show all {len(proven)}", key=f"all of {title}"):
                break
            if st.button(plain(finding.sentence), f"{title}-{number}", icon=_STRIP_ICON, width="stretch"):
                _open_finding(analysis, finding, on_trace)


def _factors(finding: Finding, on_trace: bool) -> dict[str, str]:
    return {f":{name}" if on_trace else name: level for name, level in finding.conditions.items()}


def _open_finding(analysis: ErrorAnalysis, finding: Finding, on_trace: bool) -> None:
    conditions = _factors(finding, on_trace)
    title = f"{_noun(analysis)} {conditions_text(conditions)}"
    if finding.cause:
        title, conditions = f"{title}: {CAUSE_NAMES[finding.cause]}", conditions | {CAUSE: finding.cause}
    if finding.subject:
        title, conditions = f"{title}, in {finding.subject}", conditions | {"subject": finding.subject}
    open_strips(title, analysis.counts.examples_of(conditions))
