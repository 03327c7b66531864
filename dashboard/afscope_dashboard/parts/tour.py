"""A tour of the demo in five steps. Each opens a page by its address, and says what to look at there."""

from typing import NamedTuple

import streamlit as st

from afscope.detectors.textbook import TEXTBOOK
from afscope.simulate.demo_folder import has_demo
from afscope_dashboard import session


class _Step(NamedTuple):
    page: str
    query: dict[str, str]
    title: str
    text: str


_COHORT = {"over": "cohort", "detector": TEXTBOOK, "rules": "context"}
_STEPS = (
    _Step(
        "day",
        {"recording": "P1/demo/0", "detector": TEXTBOOK, "rules": "none"},
        "A false alarm.",
        "The detector called AF where there is none. Flip a switch under the ECG to take a reason away.",
    ),
    _Step(
        "errors",
        _COHORT,
        "All of them together.",
        "The cards say who has the false positives, when, and what is on the trace. Click one for its ECG.",
    ),
    _Step(
        "rules",
        _COHORT,
        "A rule and its cost.",
        "No call may start just after a change of posture or activity. Its gain and cost are under the timeline.",
    ),
    _Step(
        "compare",
        {"first": TEXTBOOK, "second": "ecg", "over": "cohort", "rules": "none"},
        "Another detector.",
        "The ECG detector also reads the shape of the waves. This page says where each of the two is wrong.",
    ),
    _Step(
        "summary",
        {"person": "P1", "detector": TEXTBOOK, "rules": "none"},
        "What a clinician reads.",
        "The verdict comes first, and the ECG behind it below. To bring your own recordings or detector, go to Start.",
    ),
)


def show() -> None:
    """On the finished demo, offer the tour or show its present step."""
    path, building = session.workspace_path(), session.demo_task()
    if path is None or not has_demo(path) or (building and building.running):
        return
    number = st.session_state.get("tour step")
    if number is None:
        if st.button("Take the tour", key="tour-offer", type="primary", icon=":material/explore:"):
            _go_to(0)
        return
    step = _STEPS[number]
    with st.container(key="tour", horizontal=True, vertical_alignment="center"):
        st.markdown(f"{number + 1} of {len(_STEPS)} · **{step.title}** {step.text}", width="stretch")
        if st.button("Back", key="tour-back", type="tertiary", disabled=number == 0):
            _go_to(number - 1)
        if number + 1 < len(_STEPS) and st.button("Next step", key="tour-next", type="primary"):
            _go_to(number + 1)
        st.button("End the tour", key="tour-end", type="tertiary", on_click=st.session_state.pop, args=("tour step",))


def _go_to(number: int) -> None:
    st.session_state["tour step"] = number
    session.go(_STEPS[number].page, **_STEPS[number].query)
