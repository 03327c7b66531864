"""One alarm of the Live page: its strips, its context, its reasons, and the reader's answer."""

from pathlib import Path

import numpy as np
import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.text import detector_text, list_text, percent_text, rules_text
from afscope.core.vocabulary import shown
from afscope.ecg.reduction import reduce_ecg
from afscope.ecg.strip import cut_strip
from afscope.figures.attribution import waterfall_figure
from afscope.figures.ecg import intervals_figure, scale_text
from afscope.live.alarm_reasons import explain_alarm
from afscope.live.alarms import Alarm, answer, load_alarm, place_in_workspace, reopen
from afscope.workspace.reviews import REVIEW_LABELS
from afscope_dashboard import state
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.parts.strips import show_strip

OPEN_ALARM = "open alarm"
_BOXES = 5
_STRIP_HEIGHT = 125
_LONGEST_NOTE = 2000


def show_alarm(path: Path, reader: str) -> bool:
    """Draw the open alarm, if there is one."""
    alarm = _open_alarm(path)
    if alarm is None:
        return False
    with st.container(border=True, gap="xsmall", key="alarm"):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(_title(alarm), width="stretch")
            if st.button("Whole day", type="tertiary", icon=":material/timeline:"):
                with st.spinner("Analysing the latest segments"):
                    recording, time_s = place_in_workspace(path, alarm, latest=True)
                state.go("day", recording=recording, t=f"{time_s + alarm.grounds['at_s']:.0f}")
        _answers(path, alarm, reader)
        _evidence(path, alarm)
    return True


def _open_alarm(path: Path) -> Alarm | None:
    """The segment on view stays the same, though a more telling one may have come since."""
    wanted, on_view = st.session_state.get(OPEN_ALARM), st.session_state.get("segment on view", (None, None))
    alarm = wanted and load_alarm(path, wanted, on_view[1] if on_view[0] == wanted else None)
    st.session_state["segment on view"] = (wanted, alarm.segment) if alarm else (None, None)
    return alarm or None


def _title(alarm: Alarm) -> str:
    grounds = alarm.grounds
    parts = [f"**{plain(alarm.subject)}, {alarm.around.clock.text(alarm.shown_from_s)}**"]
    parts.append(f"{plain(detector_text(grounds['detector']))}: score {plain(percent_text(alarm.score, 0))}")
    if grounds["rule"]:
        parts.append(f"**{'Held back' if alarm.held else 'Changed'}** by the rule “{plain(grounds['rule'])}”")
    else:
        parts.append(plain(rules_text(grounds["rules"])))
    parts.append(plain(grounds["context"]))
    if not alarm.around.acceleration:
        parts.append("no accelerometer")
    return " · ".join(filter(None, parts))


def _answers(path: Path, alarm: Alarm, reader: str) -> None:
    with pickers.bar():
        for label in REVIEW_LABELS:
            arguments = (path, alarm, reader, label)
            st.button(
                shown(label),
                shortcut=pickers.LABEL_KEYS[label],
                type="primary",
                disabled=not reader,
                on_click=_save,
                args=arguments,
            )
        st.text_input(
            "Note",
            key="alarm note",
            placeholder="A note for the wearer",
            max_chars=_LONGEST_NOTE,
            label_visibility="collapsed",
        )
        undo_button(path, reader)
    if not reader:
        st.caption("Type your name above to answer.")
    if problem := st.session_state.pop("alarm problem", None):
        st.error(f"That answer was not saved: {plain(problem)}")


def undo_button(path: Path, reader: str) -> None:
    """Take back this visitor's latest answer."""
    answered = st.session_state.setdefault("answered", {}).setdefault((path, reader), [])

    def undo() -> None:
        alarm_id, strips = answered.pop()
        reopen(path, alarm_id, reader, strips)
        st.session_state[OPEN_ALARM] = alarm_id

    st.button("Undo", shortcut="U", disabled=not answered, on_click=undo)


def _save(path: Path, alarm: Alarm, reader: str, label: str) -> None:
    try:
        strips = answer(path, alarm, reader, label, st.session_state.get("alarm note", ""))
    except AfscopeError as error:
        st.session_state["alarm problem"] = str(error)
    else:
        st.session_state["alarm note"] = ""
        st.session_state["answered"][path, reader].append((alarm.id, strips))


def _evidence(path: Path, alarm: Alarm) -> None:
    ecg, clock = alarm.around.ecg, alarm.around.clock
    assert ecg is not None
    beats_s, end_s = reduce_ecg(ecg).beats_s, alarm.shown_from_s + alarm.shown_s
    for number, start_s in enumerate(np.arange(alarm.shown_from_s, end_s - 0.5, WINDOW_S)):
        strip = cut_strip(ecg, beats_s, start_s, start_s + WINDOW_S)
        show_strip(strip, clock, f"alarm-strip-{number}", _STRIP_HEIGHT, boxes=_BOXES)
    called = [clock.text(alarm.shown_from_s + at_s) for at_s in alarm.grounds["called_at_s"]]
    st.caption(
        f"{scale_text(strip, _BOXES)}. This was the episode's surest segment when you opened it. Your answer goes back"
        f" to the wearer, and labels the strips that were called AF: from {list_text(called)}."
    )
    intervals, reasons = st.columns([2, 3], gap="medium")
    with intervals:
        st.markdown("**Intervals between beats**")
        chart(intervals_figure(beats_s, clock, (0, end_s), (alarm.shown_from_s, end_s), 230), "alarm-intervals")
    with reasons, st.spinner("Working out the reasons"):
        if explanation := explain_alarm(path, alarm):
            st.markdown(f"**Why this score**  \n{plain(explanation.sentence)}")
            chart(waterfall_figure(explanation, height=205), "alarm-reasons")
        else:
            st.caption("This detector has no trees for SHAP to open.")
