"""The switches and sliders that edit the chosen rules."""

import uuid

import streamlit as st

from afscope.core.text import percent_text
from afscope.core.vocabulary import shown
from afscope.rules import editing
from afscope.rules.conditions import describe_rule
from afscope.rules.coverage import coverage
from afscope.rules.model import RuleSet
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track
from afscope_dashboard import state
from afscope_dashboard.parts.markup import plain

_REACH = 5.0
_SLIDER_TABS = {
    "Activity": ("activity",),
    "Posture": ("posture",),
    "Stress": ("stress",),
    "Beats": ("looks_like", "heart_rate_bpm", "premature_share"),
}


def show(cohort: Cohort, track: Track) -> None:
    """Draw the editor. Each widget changes the rules before the page is drawn again."""
    rules = state.rules()
    # Widgets get new keys when other rules are chosen, so that they show those.
    edition = st.session_state.setdefault("editor", uuid.uuid4().hex)
    switches, *sliders, shaping = st.tabs(["Rules", *_SLIDER_TABS, "Episodes"], key="editor tab", on_change="rerun")
    # Only the open tab is drawn, since thirty sliders take the browser longer than all the figures.
    if switches.open:
        with switches:
            _switches(rules, edition, cohort, track)
    for tab, contexts in zip(sliders, _SLIDER_TABS.values(), strict=True):
        if tab.open:
            with tab, st.container(gap="xsmall"):
                _sliders(rules, contexts, edition, track.graded)
    if shaping.open:
        with shaping:
            _shaping(rules, edition)


def _sliders(rules: RuleSet, contexts: tuple[str, ...], edition: str, graded: bool) -> None:
    if graded:
        st.caption("Left is more sensitive, right is stricter (log-odds).")
    else:
        st.caption("This detector gives no scores, so shifts do nothing.")
    for context in contexts:
        for level in editing.LEVELS[context]:
            _slider(rules, context, level, f"{edition}-{context}-{level}", graded)


def _edit(rules: RuleSet) -> None:
    state.choose_rules(rules, edited=True)


def _switches(rules: RuleSet, edition: str, cohort: Cohort, track: Track) -> None:
    def flip(name: str, key: str) -> None:
        _edit(editing.switch(state.rules(), name, st.session_state[key]))

    if not rules.rules:
        st.caption("There are no context rules yet. Move a slider, or choose other rules above.")
    for rule in rules.rules:
        key = f"{edition}-switch-{rule.name}"
        st.session_state[key] = rule.enabled
        with st.container(gap=None):
            st.toggle(plain(rule.name), key=key, on_change=flip, args=(rule.name, key))
            share = percent_text(coverage(rule, cohort, track), 0)
            st.caption(f"{plain(describe_rule(rule))} Covers **{plain(share)}** of the readable time.")


def _slider(rules: RuleSet, context: str, level: str, key: str, graded: bool) -> None:
    def move() -> None:
        _edit(editing.set_shift(state.rules(), context, level, st.session_state[key]))

    shift = editing.shift_of(rules, context, level)
    st.session_state[key], reach = float(shift), max(_REACH, abs(shift))
    label = _label(context, level)
    st.slider(label, -reach, reach, step=0.25, format="%+.2f", key=key, on_change=move, disabled=not graded)


def _label(context: str, level: str) -> str:
    if context == "stress":
        return f"Stress {level} of 5"
    if context in ("activity", "posture"):
        return shown(level)
    return f"{editing.title_of(context)} {shown(level).lower()}"


def _shaping(rules: RuleSet, edition: str) -> None:
    keys = {name: f"{edition}-{name}" for name in ("min_duration_s", "bridge_gap_s", "k_of_n")}

    def change(name: str) -> None:
        value = st.session_state[keys[name]]
        _edit(editing.reshape(state.rules(), **{name: None if value == (1, 1) else value}))

    for name, label in (("min_duration_s", "Shortest episode (s)"), ("bridge_gap_s", "Bridge gaps up to (s)")):
        st.session_state[keys[name]] = seconds = float(getattr(rules.episodes, name))
        st.slider(
            label, 0.0, max(180.0, seconds), step=10.0, format="%g", key=keys[name], on_change=change, args=(name,)
        )
    st.session_state[keys["k_of_n"]] = k_of_n = rules.episodes.k_of_n or (1, 1)
    st.slider(
        "At least k of n windows in a row",
        1,
        max(12, k_of_n[1]),
        key=keys["k_of_n"],
        on_change=change,
        args=("k_of_n",),
    )
