"""The Rules page: retune a detector by context, and see at once what that gains and costs."""

from collections.abc import Iterable

import pandas as pd
import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.text import UNDEFINED, duration_text, percent_text
from afscope.figures import style
from afscope.figures.operating_point import operating_point_figure
from afscope.figures.timeline import timeline_data
from afscope.rules.file import parse_rules, rules_to_toml
from afscope.scoring.basis import mix_text
from afscope.tuning.effects import EFFECTS, RuleEffects, effect_times, measure_effects
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, Losses
from afscope.tuning.tuner import tune_cohort
from afscope_dashboard import state
from afscope_dashboard.parts import pickers, rule_editor
from afscope_dashboard.parts.canvas import component
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import Figure, download, figures, plain, small_table
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.state import Scope

_BUDGET_HELP = "It holds for AF time and for true episodes alike. No person may lose all their AF, whatever the budget."


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        scope = pickers.scope_picker()
        pickers.scoring_pickers()
        files = st.container(horizontal=True, width="content")
    with st.spinner("Loading the recordings"):
        cohort, baseline = state.cohort(scope), state.baseline(scope)
    editor, results = st.columns([1, 2.5], gap="medium")
    with editor:
        rule_editor.show(cohort, baseline.track)
    with files:
        _file_buttons(scope)
    effects = _effects(scope)
    with results, st.container(gap="xsmall"):
        _people_lost("In the chosen recordings, these rules lose", effects.losses)
        _before_and_after(effects)
        pickers.show_warnings([*pickers.cohort_warnings(cohort), *_basis_warnings(scope)])
        _against_controls(scope, effects)
        _timeline()
        _by_rule(scope, effects)


def prepare() -> None:
    """Work out what the page opens on, unless that would fill the memory."""
    if state.is_light(state.EVERYTHING):
        _effects(state.EVERYTHING)


def _basis_warnings(scope: Scope) -> list[str]:
    basis = state.basis(scope)
    weighted = "labelled time is weighted, so that each strip of the random sample counts for the time it stands for"
    return list(filter(None, [mix_text(basis.detectors), *basis.warnings, weighted if basis.weighted else ""]))


def _effects(scope: Scope) -> RuleEffects:
    def make() -> RuleEffects:
        cohort = state.cohort(scope)
        return measure_effects(state.baseline(scope), state.decision(scope), cohort.extent.total, cohort)

    key = (scope, state.detector(), state.rules().model_dump_json(), state.reference_key())
    return state.cached("effects", 24, key, make)


def _file_buttons(scope: Scope) -> None:
    st.download_button(
        "Download", rules_to_toml(state.rules()), "rules.toml", icon=":material/download:", on_click="ignore"
    )
    with st.popover("Upload", icon=":material/upload:"):
        st.file_uploader("A rule file", ["toml"], key="rule file", on_change=_take_upload, max_upload_size=1)
        if problem := st.session_state.get("rule file problem"):
            st.error(plain(problem))
    if st.button("Tune", icon=":material/auto_fix_high:"):
        st.dialog("Find rules from the labels", width="large")(_tuner)(scope)


def _take_upload() -> None:
    st.session_state["rule file problem"] = None
    if file := st.session_state["rule file"]:
        try:
            state.choose_rules(parse_rules(file.getvalue(), file.name))
        except AfscopeError as error:
            st.session_state["rule file problem"] = str(error)


def _tuner(scope: Scope) -> None:
    budget = st.slider("Points of sensitivity that may be lost", 0.0, 5.0, 1.0, 0.25, help=_BUDGET_HELP)
    detector = state.scored_detector()
    key = (scope, detector, budget, state.reference_key())
    try:
        with st.spinner("Searching and cross-validating"):
            tuning = state.kept("tunings", 8, key, lambda: tune_cohort(state.cohort(scope), detector, budget))
    except AfscopeError as error:
        st.info(f"{plain(str(error).capitalize().replace(' af', ' AF'))}. The Review page makes labels.")
        return
    st.markdown("\n".join(f"- {plain(sentence)}" for sentence in tuning.sentences))
    st.markdown(f"**{plain(tuning.verdict)}**")
    _people_lost("On held-out data, rules found this way lost", tuning.cross_validated.losses)
    small_table(tuning.table())
    _controls_people((result.name, result.losses) for result in tuning.controls.values() if result)
    st.caption(plain(f"{tuning.method}. {LOSS_NOTE}"))
    pickers.show_warnings(tuning.warnings)
    if st.button("Use these rules", type="primary"):
        state.choose_rules(tuning.rule_set)
        st.rerun()


def _people_lost(who_loses: str, losses: Losses) -> None:
    if losses.people_lost:
        st.error(f"**{who_loses} all the AF of {plain(losses.people_text)}.**", icon=":material/person_alert:")


def _controls_people(named: Iterable[tuple[str, Losses]]) -> None:
    for name, losses in named:
        if losses.people_lost:
            st.caption(plain(f"{name} loses all the AF of {losses.people_text}."))


def _before_and_after(effects: RuleEffects) -> None:
    pair = (effects.before, effects.after)

    def change(name: str, texts: list[str], colour: str = "") -> Figure:
        return Figure(name, texts[1], f"{texts[0]} before", colour)

    items = [change("AF called", [duration_text(tally.detected_s) for tally in pair], style.AF)]
    if effects.before.labelled_s:
        items.append(
            change("False positive", [duration_text(tally.false_positive_s) for tally in pair], style.FALSE_POSITIVE)
        )
        items.append(change("Missed", [duration_text(tally.missed_s) for tally in pair], style.MISSED))
        for name, key in (("Sensitivity", "sensitivity"), ("PPV", "ppv"), ("F1", "f1")):
            items.append(change(name, [percent_text(tally.duration[key]) for tally in pair]))
    analysable = effects.before.analysable_s
    figures(
        [*items, Figure("Readable", percent_text(analysable / effects.before.recorded_s), duration_text(analysable))]
    )


def _against_controls(scope: Scope, effects: RuleEffects) -> None:
    if not effects.controls:
        st.info(effects.verdict)
        return
    words, curve = st.columns([1.35, 1], gap="medium")
    with words:
        st.markdown(f"**{plain(effects.verdict)}**")
        small_table(_comparison(effects, state.baseline(scope).track.graded))
        _controls_people((control.text, control.losses) for control in effects.controls.values() if control)
    with curve:
        chart(operating_point_figure(state.baseline(scope), effects, 190), "curve")
    st.caption(plain(LOSS_NOTE))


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


def _timeline() -> None:
    recording = pickers.current_recording()
    one = Scope(recording)
    query = {"recording": recording}
    st.page_link(
        state.page("day"),
        label=f"{plain(recording)}: open on the Day page",
        icon=":material/timeline:",
        query_params=query,
    )
    name, key = (
        state.basis(one).name,
        (recording, state.detector(), state.rules().model_dump_json(), state.reference_key()),
    )
    drawn = timeline_data(state.cohort(one), {name: state.decision(one, name)}, name, brief=True)
    component("timeline", "rules-timeline", drawn | {"key": state.name_of(key)})


def _by_rule(scope: Scope, effects: RuleEffects) -> None:
    table = effects.by_rule
    if table.empty:
        return
    # A zero is worth showing only where the labels could have made it more.
    measurable = []
    if effects.before.labelled_s:
        measurable.append("false_positive_removed_s")
    if effects.before.reference_episodes:
        measurable += ["true_af_lost_s", "af_gained_s", "episodes_split"]
    columns = [name for name in EFFECTS if table[name].any() or name in measurable]
    st.markdown("**What each rule does.** Click a figure to see its strips.")
    widths = [2.6] + [1] * len(columns)
    for cell, name in zip(st.columns(widths, vertical_alignment="bottom")[1:], columns, strict=True):
        cell.caption(f"**{EFFECTS[name]}**" if name == "true_af_lost_s" else EFFECTS[name])
    for number, (rule, row) in enumerate(table.iterrows()):
        first, *cells = st.columns(widths, vertical_alignment="center")
        first.markdown(plain(rule))
        for cell, name in zip(cells, columns, strict=True):
            text = f"{row[name]:.0f}" if name == "episodes_split" else duration_text(row[name])
            if cell.button(text, f"effect-{number}-{name}", disabled=not row[name], type="tertiary"):
                _open_strips(scope, rule, name)
    download(table.reset_index(names="rule"), "rule-effects")


def _open_strips(scope: Scope, rule: str, effect: str) -> None:
    decision = state.decision(scope)
    time = effect_times(state.baseline(scope), decision, decision.reasons.index(rule))[effect]
    open_gallery(f"{EFFECTS[effect]} by “{rule}”", state.cohort(scope).table(time))
