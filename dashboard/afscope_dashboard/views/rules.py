"""The Rules page: retune a detector by context, and see at once what that gains and costs."""

import html
from functools import partial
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
from afscope.rules.schema import RuleSet
from afscope.scoring.selection import mix_text
from afscope.tuning.controls import Baseline
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, Losses
from afscope.tuning.rule_effects import RuleEffects, RuleTrials, Trial
from afscope.tuning.tuner import ESTIMATE_NOTES
from afscope_dashboard import state
from afscope_dashboard.parts import pickers, rule_editor, rule_files, tuner
from afscope_dashboard.parts.canvas import component
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import Figure, download, figures, plain, small_table, unbroken
from afscope_dashboard.parts.methods import methods_button, open_methods
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.state import Scope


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
    with st.spinner("Loading the recordings"):
        state.trials(scope)
    st.session_state["rules in the picker"] = _picker_entry()
    recording = pickers.current_recording()
    _follow_edits(scope, recording, _standing_warnings(scope))
    label, query = f"{plain(pickers.recording_names()[recording])}: open on the Day page", {"recording": recording}
    st.page_link(state.page("day"), label=label, icon=":material/timeline:", query_params=query)
    if saving:
        rule_files.open_dialog()
    elif tuning:
        tuner.open_dialog(scope)
    elif copying:
        basis, effects = state.basis(scope), state.trial(scope, state.rules()).effects
        warnings = [*pickers.cohort_warnings(state.cohort(scope)), *basis.warnings]
        open_methods(rules_methods(basis, state.rules(), effects, warnings))


def prepare() -> None:
    """Work out what the page opens on, unless that would fill the memory."""
    if state.is_light(state.EVERYTHING):
        state.trial(state.EVERYTHING, state.rules())
        _standing_warnings(state.EVERYTHING)
        _rule_warnings(state.EVERYTHING)


@st.fragment
def _follow_edits(scope: Scope, recording: str, warnings: list[str]) -> None:
    """All that an edit changes, and so all that is drawn again after one."""
    try:
        rule_editor.receive_edits(scope)
        if _picker_entry() != st.session_state["rules in the picker"]:
            st.rerun()
        _draw(scope, recording, warnings)
    except AfscopeError as error:
        st.error(plain(error))


def _picker_entry() -> tuple[str, bool]:
    """What the rules' picker shows. It stands outside the fragment, and changes only with the first edit."""
    return state.rules().name, state.rules() is state.unsaved_rules()


def _draw(scope: Scope, recording: str, warnings: list[str]) -> None:
    # All is worked out first. The browser lays the page out again for each part that comes by itself.
    last, trial = rule_editor.last_change(scope), state.trial(scope, state.rules())
    borrowed = state.borrowed_trial(scope, state.rules())
    timeline, rule_warnings = _timeline(recording), _rule_warnings(scope)
    contexts, credits = rule_editor.contexts_table(scope, trial, borrowed), rule_editor.credits_table(trial)
    controls, results = st.container(key="side-by-side").columns([1.3, 1], gap="medium")
    with controls:
        _before_and_after(trial, borrowed)
        rule_editor.show("rule_editor", contexts, last)
        baseline = state.trials(scope).baseline
        _against_controls((borrowed or trial).effects, baseline.track.graded)
        # PPV depends on how common AF is, which borrowed AF does not tell.
        if trial.effects.controls:
            _curve(baseline, trial.effects)
    with results:
        with st.container():
            _verdict(trial, borrowed)
            pickers.show_warnings(warnings)
        component("timeline", "rules-timeline", timeline)
        rule_editor.show("rule_credits", credits, last)
        pickers.show_warnings(rule_warnings)
        if trial.stages:
            download(trial.table().reset_index(names="rule"), "rule-effects", "What each rule adds, as CSV")
    rule_editor.open_strips(scope, trial)


def _trials(scope: Scope) -> RuleTrials:
    """Those that the cost comes from."""
    return state.borrowed_trials(scope) or state.trials(scope)


def _standing_warnings(scope: Scope) -> list[str]:
    basis = state.basis(scope)
    weighted = "labelled time is weighted, so that each strip of the random sample counts for the time it stands for"
    damaged = [f"saved rules cannot be read: {problem}" for problem in state.saved_rules().read()[1].values()]
    about_the_basis = filter(None, [mix_text(basis.detectors), *basis.warnings, weighted if basis.weighted else ""])
    return [*_trials(scope).cohort.caveats(state.scored_detector()), *about_the_basis, *damaged]


def _rule_warnings(scope: Scope) -> list[str]:
    """Each rule's are kept, since they take a pass over the cohort and no slider changes them."""
    warnings, detector, cohort = [], state.scored_detector(), _trials(scope).cohort
    for rule in state.rules().rules:
        key = (scope, detector, state.second_workspace(), rule.model_dump_json(exclude={"shift"}))
        make = partial(rule_caveats, RuleSet(rule=(rule,)), cohort, detector)
        warnings += state.cached("rule caveats", 400, key, make)
    return list(dict.fromkeys(warnings))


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
    tuner.show_people_lost(f"In the {where}, these rules lose", effects.losses)
    estimate = ESTIMATE_NOTES["workspace"] if borrowed else trial.cost.text if trial.cost else ""
    if trial.cost and not borrowed and not SETTINGS.token and trial.effects.before.labelled_s:
        estimate += " Under Tune, a second workspace with AF gives a closer estimate."
    st.html(f"<strong>{html.escape(effects.verdict)}</strong> {html.escape(unbroken(estimate))}")


def _timeline(recording: str) -> dict[str, Any]:
    one, key = Scope(recording), (recording, state.detector(), state.rules().model_dump_json(), state.reference_key())
    cohort = state.cohort(one)
    context = state.cached("context lanes", 24, recording, lambda: context_lanes_data(cohort))
    drawn = stacked(ruled_lanes_data(cohort, state.decision(one, state.basis(one).name)), context)
    return drawn | {"key": state.name_of(key), "recording": state.name_of(recording)}


def _against_controls(effects: RuleEffects, graded: bool) -> None:
    if not effects.controls:
        return
    small_table(_comparison(effects, graded))
    st.caption(plain(LOSS_NOTE))
    tuner.show_people_lost_by_controls((one.text, one.losses) for one in effects.controls.values() if one)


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
