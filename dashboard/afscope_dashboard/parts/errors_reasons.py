"""The False positives page's view of the detector's reasons, over all its errors, by each kind of SHAP that applies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from afscope.core.text import count_text, detector_text, percent_text
from afscope.core.vocabulary import shown
from afscope.ecg.glossary import term
from afscope.explain.edits.error_sample import ALL, SAMPLE, EditShares, sample_edits, wrong_windows
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.runner import Progress, was_run
from afscope.explain.edits.shapley import NAMES, remedies_text
from afscope.explain.groups import networks_carry
from afscope.explain.shap_by_outcome import ShapByOutcome, shap_by_outcome
from afscope.explain.surrogate.explanation import SurrogateShares
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.figures.shap_plots import beeswarm_figure, dependence_figure, pushes_figure
from afscope.findings.error_counts import NOUNS
from afscope.findings.factors import factor_text, level_text
from afscope.rules.schema import RuleSet
from afscope_dashboard import address, results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers, shap_kinds
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import download, plain, small_table
from afscope_dashboard.parts.progress import awaited
from afscope_dashboard.parts.shap_kinds import EDITS, SURROGATE, TREES
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.results import ErrorQuery, Scope

_FEATURES_SHOWN = 10
_SAMPLES = (str(SAMPLE), "100", "250")


def detector_reasons(query: ErrorQuery) -> None:
    """Draw the view. Nothing is worked out until it is opened."""
    name, kind = query.analysis.detector, query.analysis.kind
    if len(query.analysis.detectors) > 1:
        name = address.picker("In the recordings of", list(query.analysis.detectors), detector_text)
    show: dict[str, Callable[[], bool]] = {
        TREES: partial(_show_trees, query, name),
        EDITS: partial(_show_edits, query, name),
        SURROGATE: partial(_show_surrogate, query, name),
    }
    if kinds := _best_first(query, name):
        with st.container(gap="xsmall"):
            shap_kinds.show_best({kind: show[kind] for kind in kinds}, f"errors of {name}")
    else:
        st.info(
            f"Edits and the surrogate explain calls, and not {NOUNS[kind]}. Open a missed stretch on the Day page for"
            " its reasons, or see “Context's part”."
        )


def _best_first(query: ErrorQuery, name: str) -> list[str]:
    kind = query.analysis.kind
    if kind == "missed":
        return [TREES] if name in TREE_DETECTORS else []
    if name not in TREE_DETECTORS:
        return [EDITS, SURROGATE] if was_run(results.rows(query.scope), name) else [SURROGATE]
    reasons = _tree_reasons(query, name)
    pushes = {} if reasons.windows.empty else reasons.values[reasons.windows["outcome"] == kind].mean().to_dict()
    return [EDITS, TREES] if networks_carry(pushes) else [TREES, EDITS]


def _tree_reasons(query: ErrorQuery, name: str) -> ShapByOutcome:
    with st.spinner("Working out SHAP values"):
        return _compared_reasons(query.scope, query.detector, query.rules, query.analysis.kind, name)


@cached(keep=8)
def _compared_reasons(scope: Scope, detector: str | None, rules: RuleSet, kind: str, name: str) -> ShapByOutcome:
    decision = results.decision(scope, detector, rules)
    return shap_by_outcome(results.workspace(), results.cohort(scope), decision, kind, name=name)


def _show_trees(query: ErrorQuery, name: str) -> bool:
    """TreeSHAP of errors beside true positives."""
    reasons, kind = _tree_reasons(query, name), query.analysis.kind
    if not (reasons.windows["outcome"] == kind).any():
        st.caption(f"No whole window with a score is among these {NOUNS[kind]}, so there is no score to explain.")
        return False
    ranked, outcomes = reasons.ranked(), reasons.windows["outcome"]
    swarm, dependence = st.columns(2, gap="medium")
    with swarm:
        chart(beeswarm_figure(reasons.values, outcomes, ranked[:_FEATURES_SHOWN]), "beeswarm")
        sample = " and ".join(f"{count} {shown(outcome).lower()}" for outcome, count in outcomes.value_counts().items())
        st.caption(f"Each point is one window, from a sample of {sample} windows.")
        download(reasons.windows.join([reasons.features[ranked], reasons.values.add_prefix("shap_")]), "shap-values")
    with dependence:
        feature = address.picker("Feature", ranked, lambda key: term(key).name, width="stretch", labelled=False)
        chart(dependence_figure(reasons.features[feature], reasons.values[feature], outcomes), "dependence")
        st.caption(plain(term(feature).meaning))
    return True


def _show_edits(query: ErrorQuery, name: str) -> bool:
    """What would end how many of a seeded sample of the calls, overall and by a context."""
    size = address.widget_key("sample", _SAMPLES)
    count = int(st.session_state[size])
    message = f"Running the detector on edits of up to {count} strips. Its scores are kept for the next time."
    shares = awaited(message, _edit_shares, query, name, count)
    if isinstance(shares, CannotEdit):
        why, command = shap_kinds.why_no_edits(shares, name)
        st.caption(plain(why))
        if command:
            st.code(command, None, wrap_lines=True)
        return False
    if shares:
        shares = _edit_controls(shares, query.analysis.contexts, size)
        st.markdown("  \n".join([f"**{plain(shares.sentences[0])}**", *map(plain, shares.sentences[1:])]))
        table, bars = st.columns([2, 1], gap="medium")
        with table:
            small_table(_ended_table(shares))
            st.caption("The share of the strips that are no longer called AF under one edit, or under all.")
        with bars:
            if any(one.share for one in shares.shap):
                chart(pushes_figure({NAMES[one.edit]: one.share for one in shares.shap}), "edit-shares")
                st.caption("Each reason's share of the SHAP values that push these strips towards AF.")
    return True


@cached(keep=8)
def _edit_shares(query: ErrorQuery, name: str, count: int, progress: Progress | None = None) -> EditShares | CannotEdit:
    try:
        return sample_edits(results.workspace(), query.analysis, shap_kinds.own_code(), count, progress, name)
    except CannotEdit as reason:
        return reason


def _edit_controls(shares: EditShares, contexts: tuple[str, ...], size: str) -> EditShares:
    """Choose the context and the sample's size, which is kept under `size`, and return the result by that context."""
    with pickers.bar():
        if contexts:
            first = shares.context if shares.context in contexts else None
            shares = replace(shares, context=address.picker("By", contexts, factor_text, first))
        pickers.choose("Sample", _SAMPLES, st.session_state[size], pickers.remember(size), "Up to {} strips".format)
        if st.button("Open the strips", icon=":material/ecg_heart:", type="tertiary"):
            title = f"The {count_text(len(shares.strips), f'sampled {shares.noun}')}"
            open_gallery(title, shares.strips[["recording", "start_s"]].assign(caption=_what_ends_each(shares)))
        download(shares.strips, "edits")
    return shares


def _what_ends_each(shares: EditShares) -> list[str]:
    notes = []
    for strip in shares.strips.to_dict("records"):
        alone = [remedies_text([edit], capital=False) for edit in shares.edits if strip[f"ends:{edit}"] is True]
        together = "goes with all edits together" if strip[f"ends:{ALL}"] else "survives all edits"
        notes.append(f"The call goes {', or '.join(alone)}." if alone else f"The call {together}.")
    return notes


def _ended_table(shares: EditShares) -> pd.DataFrame:
    titles = {edit: remedies_text([edit]) for edit in shares.edits} | {ALL: "All edits"}
    overall: dict[str, Any] = {"level": "All", "strips": len(shares.strips)}
    rows = [overall | {edit: shares.ends(edit) for edit in titles}]
    if shares.context:
        for row in shares.by(shares.context).sort_values("strips", ascending=False, kind="stable").to_dict("records"):
            rows.append(row | {"level": level_text(shares.context, row["level"])})
    return pd.DataFrame(
        {"": row["level"], "Strips": row["strips"]}
        | {title: percent_text(row[edit], 0) for edit, title in titles.items()}
        for row in rows
    )


@cached(keep=8)
def _surrogate_shares(query: ErrorQuery, name: str, progress: Progress | None = None) -> SurrogateShares:
    return shap_kinds.surrogate_of(name).over(wrong_windows(query.analysis)[["recording", "start_s"]])


def _show_surrogate(query: ErrorQuery, name: str) -> bool:
    """What pushes the errors towards AF in a surrogate. A poor one has no groups, and so no chart."""
    if (shares := awaited("Fitting a surrogate", _surrogate_shares, query, name)) is None:
        return True
    if not shares.groups:
        st.info(plain(shares.sentence))
        return False
    st.markdown(f"**{plain(shares.sentence)}**")
    bars, fidelity = st.columns([3, 2], gap="medium")
    with bars:
        chart(pushes_figure({one.group: one.share for one in shares.groups}), "surrogate-shares")
    with fidelity:
        st.markdown(plain(shares.fidelity_text))
        st.caption(
            f"Each group's share of all pushes towards AF, in {count_text(shares.windows, 'window')}. A surrogate shows"
            " what goes with the calls, which need not be what the detector reads."
        )
        download(pd.DataFrame(shares.groups).assign(fidelity=shares.fidelity), "surrogate-shares")
    return True
