"""The Compare page: whether one detector is better than another, and where."""

import html

import pandas as pd
import streamlit as st

from afscope.core.causes import CAUSE_NAMES
from afscope.core.grid import WINDOW_S
from afscope.core.text import detector_text, duration_text, percent_text
from afscope.detectors.protocol import THRESHOLD
from afscope.figures.comparison import overlap_bars, rate_pairs
from afscope.findings import comparison_text as words
from afscope.findings.comparison import Comparison
from afscope.findings.error_counts import CAUSE
from afscope.findings.factors import conditions_text, factor_text, level_text
from afscope.findings.shared_errors import CALLED, PIECE_S, SCORES, SIDES, Overlap
from afscope.report.methods import comparison_methods
from afscope_dashboard import address, choices, results, session
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import picked_points
from afscope_dashboard.parts.markup import download, headline, methods_button, open_methods, plain, small_table
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.results import Scope

_DISAGREEING = ("first_only", "second_only")
_MOST_PEOPLE = 20


def show() -> None:
    """Draw the page."""
    if len(results.workspace().detectors) < 2:
        _ask_for_another()
        return
    with pickers.bar():
        first, second = _pair_picker()
        scope = pickers.scope_picker()
        pickers.rules_picker()
        pickers.reference_picker()
        copying = methods_button()
    with st.spinner("Comparing"):
        result = results.comparison(scope, first, second, choices.rules())
    if copying:
        selection = results.selection(scope, first)
        open_methods(comparison_methods(selection, choices.rules(), result).text)
    headline(result.sentence, explain=True)
    pickers.show_warnings(result.warnings)
    if first == second:
        return
    sentences, figures = st.columns(2, gap="large")
    with sentences:
        st.html(f'<ul class="details">{"".join(f"<li>{html.escape(one)}</li>" for one in result.details)}</ul>')
    with figures:
        small_table(_frame(words.figures_table(result)))
    st.caption(plain(" ".join(result.notes)))
    if overlaps := [overlap for overlap in result.overlaps.values() if overlap.total_s]:
        for column, overlap in zip(st.columns(len(overlaps), gap="large"), overlaps, strict=True):
            with column:
                _side_buttons(result, overlap)
        _breakdown(result, overlaps, scope)


def _ask_for_another() -> None:
    has = f"only {detectors[0]}" if (detectors := results.workspace().detectors) else "none"
    st.info(
        f"A comparison needs two detectors, and this workspace has {plain(has)}. Analyse the same recordings again with"
        " `--detector FILE.py:OBJECT` for a model, or with `--detections NAME=FILE` for a file of predictions."
    )
    st.page_link(session.page("start"), label="Go to the start page", icon=":material/folder_open:")


def _pair_picker() -> tuple[str, str]:
    """Choose two detectors."""
    available, chosen = results.workspace().detectors, choices.compared()

    def pick(**changed: str) -> None:
        choices.choose_compared(choices.compared() | changed)

    first, second = chosen["first"], chosen["second"]
    choices.choose_compared(chosen)
    pickers.choose("First", available, first, lambda name: pick(first=name), _name_text, width=230)
    st.button("Swap", icon=":material/swap_horiz:", on_click=lambda: pick(first=second, second=first))
    pickers.choose("Second", available, second, lambda name: pick(second=name), _name_text, width=230)
    return first, second


def _name_text(name: str) -> str:
    """The sentences use the short names, so the list shows both."""
    return name if detector_text(name) == name else f"{detector_text(name)} ({name})"


def _side_buttons(result: Comparison, overlap: Overlap) -> None:
    title = words.KINDS[overlap.kind]
    with st.container(key=f"sides-{overlap.kind}", gap="xsmall"):
        st.markdown(f"**{title}** :gray[· click for the strips]")
        for column, (side, name) in zip(st.columns(3, gap="xsmall"), words.side_names(result).items(), strict=True):
            label, empty = f"{plain(name)} **{duration_text(overlap.seconds[side])}**", not overlap.seconds[side]
            if column.button(label, f"{side}-{overlap.kind}", width="stretch", disabled=empty):
                _open_strips(result, overlap, f"{title}: {name[0].lower()}{name[1:]}", overlap.strips((side,)))


def _breakdown(result: Comparison, overlaps: list[Overlap], scope: Scope) -> None:
    with pickers.bar():
        overlap = overlaps[0]
        if len(overlaps) > 1:
            kinds = {words.KINDS[one.kind]: one for one in overlaps}
            key = address.widget_key("errors", list(kinds))
            overlap = kinds[st.segmented_control("Errors", list(kinds), key=key, required=True) or next(iter(kinds))]
        options = ("subject", *overlap.contexts, CAUSE)
        texts = {factor: factor_text(factor) for factor in options} | {"subject": "Person", CAUSE: "Cause"}
        key = address.widget_key("by", options, words.leading_context(overlap) or "subject")
        factor = st.selectbox("By", options, format_func=texts.__getitem__, key=key, width=210)
        table = overlap.by_cause() if factor == CAUSE else overlap.by(factor)
        download(_for_saving(table, result), f"compare-by-{factor.removeprefix(':')}")
        st.caption(f"Click a bar for the strips on which they disagree. {_remark(result, overlap, factor, len(table))}")
    if factor == "subject":
        table = table[:_MOST_PEOPLE]
    labels = [CAUSE_NAMES[level] if factor == CAUSE else level_text(factor, level) for level in table["level"]]
    times, rates = st.columns(2, gap="large")
    with times:
        bars = overlap_bars(table, labels, words.side_names(result), words.KINDS[overlap.kind])
        picked = picked_points(bars, "overlap")
    if factor != CAUSE:
        with rates:
            pairs = rate_pairs(table, labels, (result.first, result.second), words.RATES[overlap.kind])
            picked += picked_points(pairs, "rates")
    small_table(_frame(words.breakdown_table(result, table, texts[factor], labels)))
    if picked and picked[0]["y"] < len(table):
        _open_row(result, overlap, factor, table.iloc[picked[0]["y"]], scope)


def _remark(result: Comparison, overlap: Overlap, factor: str, rows: int) -> str:
    if factor == "subject" and rows > _MOST_PEOPLE:
        return f"These are the {_MOST_PEOPLE} of {rows:,} with the widest gap."
    if factor == CAUSE and overlap.kind == "missed":
        return f"Where both missed AF, the reason is that of {plain(result.second)}."
    return ""


def _for_saving(table: pd.DataFrame, result: Comparison) -> pd.DataFrame:
    if "ci" in table:
        bounds = {
            name: [ci[end] if ci else None for ci in table["ci"]] for end, name in enumerate(("ci_low", "ci_high"))
        }
        table = table.drop(columns="ci").assign(**bounds)
    return table.assign(first=result.first, second=result.second, rules=result.rules)


def _open_row(result: Comparison, overlap: Overlap, factor: str, row: pd.Series, scope: Scope) -> None:
    level = row["level"]
    if factor == "subject":
        where = f"in {level}"
        # Of a large cohort only a sample of strips is kept, in which one person may have none.
        alone = results.comparison(scope._replace(subject=level), result.first, result.second, choices.rules())
        overlap = alone.overlaps[overlap.kind]
    else:
        where = f"({CAUSE_NAMES[level]})" if factor == CAUSE else conditions_text({factor: level})
    disagree = any(row[f"{side}_s"] for side in _DISAGREEING)
    title = f"{words.KINDS[overlap.kind]} {where}: {'only one of them' if disagree else 'both'}"
    _open_strips(result, overlap, title, overlap.strips(_DISAGREEING if disagree else SIDES, {factor: level}))


def _open_strips(result: Comparison, overlap: Overlap, title: str, strips: pd.DataFrame) -> None:
    first, second = (
        [_call_text(name, *call) for call in zip(strips[called], strips[score], strict=True)]
        for name, called, score in zip((result.first, result.second), CALLED, SCORES, strict=True)
    )
    parts = [
        f"For {duration_text(seconds)} of it, " if round(seconds) < WINDOW_S else "" for seconds in strips[PIECE_S]
    ]
    captions = [f"{part}{one}; {other}." for part, one, other in zip(parts, first, second, strict=True)]
    causes = "" if overlap.kind == "detection" else [CAUSE_NAMES[cause] for cause in strips[CAUSE]]
    open_gallery(title, strips[["recording", "start_s"]].assign(note=causes, caption=captions))


def _call_text(name: str, called: bool, score: float) -> str:
    if pd.isna(score):
        return f"{name}: {'AF by a rule, ' if called else ''}unreadable"
    verdicts = ("AF", "set aside") if score >= THRESHOLD else ("AF by a rule", "no AF")
    return f"{name}: {verdicts[not called]}, score {percent_text(score, 0)}"


def _frame(rows: list[list[str]]) -> pd.DataFrame:
    return pd.DataFrame(rows[1:], columns=rows[0])
