"""The Rules page: retune a detector by context, and see at once what that gains and costs."""

import html
from typing import Any

import pandas as pd
import streamlit as st

from afscope.core.arrays import ratio
from afscope.core.errors import AfscopeError
from afscope.core.text import UNDEFINED, duration_text, percent_text, rate_text
from afscope.figures import style
from afscope.figures.lane_data import stacked
from afscope.figures.operating_point import operating_point_figure
from afscope.figures.timeline import context_lanes_data, ruled_lanes_data
from afscope.report.methods import rules_methods
from afscope.rules.caveats import rule_caveats
from afscope.rules.schema import Rule, RuleSet
from afscope.scoring.selection import mix_text
from afscope.tuning.controls import Baseline
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, Losses
from afscope.tuning.rule_effects import RuleEffects, RuleTrials, Trial
from afscope.tuning.tuner import ESTIMATE_NOTES
from afscope_dashboard import choices, results, session
from afscope_dashboard.cache import cached, name_of
from afscope_dashboard.parts import pickers, rule_dialogs, rule_editor
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.components import component
from afscope_dashboard.parts.markup import (
    Figure,
    download,
    figures,
    methods_button,
    open_methods,
    plain,
    small_table,
    unbroken,
)
from afscope_dashboard.results import Scope, TrialQuery
from afscope_dashboard.settings import SETTINGS


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        scope = pickers.scope_picker()
        pickers.scoring_pickers()
        if scope.recording is None:
            pickers.recording_picker(label="Timeline of")
        saving = st.button("Save or open", icon=":material/save:")
        tuning = st.button("Tune", icon=":material/auto_fix_high:")
        copying = methods_button()
    query = _query(scope)
    with st.spinner("Loading the recordings"):
        query.trials()
    st.session_state["rules in the picker"] = _picker_entry()
    recording = choices.recording()
    _follow_edits(query, recording, _standing_warnings(query))
    label, link = f"{plain(results.recording_names()[recording])}: open on the Day page", {"recording": recording}
    st.page_link(session.page("day"), label=label, icon=":material/timeline:", query_params=link)
    if saving:
        rule_dialogs.open_saving()
    elif tuning:
        rule_dialogs.open_tuning(scope)
    elif copying:
        selection, effects = results.selection(query.scope, query.detector), query.trial(choices.rules()).effects
        warnings = [*pickers.cohort_warnings(results.cohort(query.scope)), *selection.warnings]
        open_methods(rules_methods(selection, choices.rules(), effects, warnings).text)


def prepare() -> None:
    """Work out what the page opens on, unless that would fill the memory."""
    query = _query(choices.scope())
    if results.is_light(query.scope):
        query.trial(choices.rules())
        _standing_warnings(query)
        _rule_warnings(query)


def _query(scope: Scope) -> TrialQuery:
    return TrialQuery(scope, choices.scored_detector(), choices.second_workspace())


@st.fragment
def _follow_edits(query: TrialQuery, recording: str, warnings: list[str]) -> None:
    """All that an edit changes, and so all that is drawn again after one."""
    try:
        rule_editor.receive_edits(query)
        if _picker_entry() != st.session_state["rules in the picker"]:
            st.rerun()
        _draw(query, recording, warnings)
    except AfscopeError as error:
        st.error(plain(error))


def _picker_entry() -> tuple[str, bool]:
    """What the rules' picker shows. It stands outside the fragment, and changes only with the first edit."""
    return choices.rules().name, choices.rules() is choices.unsaved_rules()


def _draw(query: TrialQuery, recording: str, warnings: list[str]) -> None:
    # All is worked out first. The browser lays the page out again for each part that comes by itself.
    last, trial = rule_editor.last_change(query), query.trial(choices.rules())
    borrowed = query.borrowed_trial(choices.rules())
    timeline, rule_warnings = _timeline(recording), _rule_warnings(query)
    contexts, credits = rule_editor.contexts_table(query, trial, borrowed), rule_editor.credits_table(trial)
    controls, outcome = st.container(key="side-by-side").columns([1.3, 1], gap="medium")
    with controls:
        _before_and_after(trial, borrowed)
        rule_editor.show("rule_editor", contexts, last)
        baseline = query.trials().baseline
        _against_controls((borrowed or trial).effects, baseline.track.graded)
        # PPV depends on how common AF is, which borrowed AF does not tell.
        if trial.effects.controls:
            _curve(baseline, trial.effects)
    with outcome:
        with st.container():
            _verdict(trial, borrowed)
            pickers.show_warnings(warnings)
        component("timeline", "rules-timeline", timeline)
        rule_editor.show("rule_credits", credits, last)
        pickers.show_warnings(rule_warnings)
        if trial.stages:
            download(trial.table().reset_index(names="rule"), "rule-effects", "What each rule adds, as CSV")
    rule_editor.open_strips(query, trial)


def _trials(query: TrialQuery) -> RuleTrials:
    """Those that the cost comes from."""
    return query.borrowed_trials() or query.trials()


def _standing_warnings(query: TrialQuery) -> list[str]:
    selection = results.selection(query.scope, query.detector)
    weighted = "labelled time is weighted, so that each strip of the random sample counts for the time it stands for"
    damaged = [f"saved rules cannot be read: {problem}" for problem in choices.saved_rules().read()[1].values()]
    about_the_selection = filter(
        None, [mix_text(selection.detectors), *selection.warnings, weighted if selection.weighted else ""]
    )
    return [*_trials(query).cohort.caveats(query.detector), *about_the_selection, *damaged]


def _rule_warnings(query: TrialQuery) -> list[str]:
    warnings = []
    for rule in choices.rules().rules:
        # The size of a shift changes no caveat, so a slider finds them all made.
        warnings += _caveats(query, rule.model_copy(update={"shift": 1.0}) if rule.action == "shift" else rule)
    return list(dict.fromkeys(warnings))


@cached(keep=400)
def _caveats(query: TrialQuery, rule: Rule) -> list[str]:
    return rule_caveats(RuleSet(rule=(rule,)), _trials(query).cohort, query.detector)


def _before_and_after(trial: Trial, borrowed: Trial | None) -> None:
    before, after = pair = trial.effects.before, trial.effects.after

    def change(name: str, texts: list[str], colour: str = "") -> Figure:
        return Figure(name, texts[1], f"from {texts[0]}", colour)

    items = [change("AF called", [duration_text(tally.detected_s) for tally in pair], style.AF)]
    if before.labelled_s:
        items.append(
            change("False positive", [duration_text(tally.false_positive_s) for tally in pair], style.FALSE_POSITIVE)
        )
    if trial.cost is None:
        items.append(change("Missed", [duration_text(tally.missed_s) for tally in pair], style.MISSED))
        for name, key in (("Sensitivity", "sensitivity"), ("PPV", "ppv"), ("F1", "f1")):
            items.append(change(name, [percent_text(tally.duration[key]) for tally in pair]))
    elif borrowed:
        found_s = borrowed.effects.before.true_positive_s
        change_s = borrowed.credit()["true_positive_s"]
        name, share = "True AF gained" if change_s > 0 else "True AF lost", percent_text(ratio(abs(change_s), found_s))
        items.append(Figure(name, share, "an estimate, from the second workspace", style.MISSED))
    else:
        items.append(Figure("True AF lost", *_estimate(trial.cost.share, bool(trial.cost.left_out)), style.MISSED))
    readable = percent_text(after.analysable_s / after.recorded_s)
    figures([*items, Figure("Readable", readable, duration_text(after.analysable_s))])


def _estimate(share: float | None, is_partial: bool) -> tuple[str, str]:
    if share is None:
        return "unknown", "no AF is labelled"
    note = "an estimate, for some of the rules" if is_partial else "an estimate, from time covered"
    return f"up to {rate_text(share)}" if share else "0 %", note


def _verdict(trial: Trial, borrowed: Trial | None) -> None:
    effects, where = (borrowed or trial).effects, "second workspace" if borrowed else "chosen recordings"
    rule_dialogs.show_people_lost(f"In the {where}, these rules lose", effects.losses)
    estimate = ESTIMATE_NOTES["workspace"] if borrowed else trial.cost.text if trial.cost else ""
    if trial.cost and not borrowed and not SETTINGS.token and trial.effects.before.labelled_s:
        estimate += " Under Tune, a second workspace with AF gives a closer estimate."
    st.html(f"<strong>{html.escape(effects.verdict)}</strong> {html.escape(unbroken(estimate))}")


def _timeline(recording: str) -> dict[str, Any]:
    scope, rules = choices.scope(recording), choices.rules()
    detector = results.selection(scope, choices.scored_detector()).name
    ruled = ruled_lanes_data(results.cohort(scope), results.decision(scope, detector, rules))
    names = {"key": name_of(scope, detector, rules), "recording": name_of(recording)}
    return stacked(ruled, _context_lanes(scope)) | names


@cached(keep=24)
def _context_lanes(scope: Scope) -> dict[str, Any]:
    return context_lanes_data(results.cohort(scope))


def _against_controls(effects: RuleEffects, graded: bool) -> None:
    if not effects.controls:
        return
    small_table(_comparison(effects, graded))
    st.caption(plain(LOSS_NOTE))
    rule_dialogs.show_people_lost_by_controls((one.text, one.losses) for one in effects.controls.values() if one)


def _curve(baseline: Baseline, effects: RuleEffects) -> None:
    """Plotly is slow to draw, so the curve waits until it is asked for."""
    curve = st.expander("PPV against sensitivity", key="curve shown", on_change="rerun")
    if curve.open:
        with curve:
            chart(operating_point_figure(baseline, effects, 220), "curve")


def _comparison(effects: RuleEffects, graded: bool) -> pd.DataFrame:
    af_s = effects.before.true_positive_s + effects.before.missed_s

    def row(name: str, true_s: float, false_s: float, losses: Losses) -> tuple[str, ...]:
        return name, percent_text(true_s / af_s), duration_text(false_s), *losses.texts()

    rows = [row("These rules", effects.after.true_positive_s, effects.after.false_positive_s, effects.losses)]
    for name, control in effects.controls.items():
        if control:
            rows.append(row(control.text, control.true_positive_s, control.false_positive_s, control.losses))
        else:
            title = "Best minimum duration" if name == "duration" else "Best threshold"
            lack = "needs scores" if name == "threshold" and not graded else "cannot reach it"
            rows.append((title, lack, UNDEFINED, UNDEFINED, UNDEFINED))
    return pd.DataFrame(rows, columns=["", "Sensitivity", "False positive", *LOSS_COLUMNS])
