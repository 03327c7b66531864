"""The Live page: the wearers, the queue of alarms, and the alarm that is being answered."""

import time
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

from afscope.core.text import NOT_AN_ALARM, SYNTHETIC, UNDEFINED, count_text, duration_text
from afscope.core.vocabulary import shown
from afscope.io.recordings.live_stream import is_live, local_time
from afscope.live.alarms import is_waiting, open_alarms, wearers
from afscope.live.publishing import catch_up, segments_overdue
from afscope.simulate.demo import FILES
from afscope_dashboard import state
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.alarm import alarm_on_view, open_alarm, show_alarm
from afscope_dashboard.parts.markup import headline, plain
from afscope_dashboard.parts.review import reader_box, receive_answers
from afscope_dashboard.settings import SETTINGS

_MOST_LISTED = 8
_SILENT_FROM_S = 120
_CLEAN_FROM_SHARE = 0.9


def show() -> None:
    """Draw the page."""
    path = state.workspace_path()
    with pickers.bar():
        reader = reader_box()
        if path and (path / FILES).is_dir():
            _lesson_button()
        st.caption(f":material/warning: {NOT_AN_ALARM}")
    if not path or not is_live(path):
        _how_to_begin()
        return
    if wearers(path)["synthetic"].any():
        st.html(f'<div class="synthetic">{SYNTHETIC}</div>')
    side, main = st.columns([1, 2.3], gap="medium")
    held = bool(st.session_state.get("held back"))
    receive_answers()
    if alarm_on_view(path) is None:
        open_alarm(path, next((alarm["id"] for alarm in open_alarms(path, held, 1)[0]), None))
    with side:
        _queue(path, held)
        _wearers(path)
    with main:
        if_none = (
            "The rules have set nothing aside." if held else "No alarm is waiting. A new one opens here by itself."
        )
        show_alarm(path, reader, if_none)


def offer_catching_up(path: Path) -> None:
    """On the other pages, say so where the recordings lag behind their wearers."""
    if overdue := segments_overdue(path):
        with pickers.bar():
            st.caption(f":material/warning: This page lacks the latest {count_text(overdue, 'live segment')}.")
            if st.button("Analyse them now", type="tertiary"):
                with st.spinner("Analysing"):
                    failed = catch_up(path).failed
                pickers.show_warnings([f"{name}: {cause}" for name, cause in failed.items()])
                state.refresh()


def _how_to_begin() -> None:
    headline("Nobody is being monitored in this workspace")
    st.write("A wearer's device sends 30 s of ECG at a time, and AF appears here at once. To begin, in a terminal:")
    commands = "afscope enrol WS SUBJECT\nafscope serve WS --rules context\nafscope replay RECORDING --to URL"
    st.code(commands, language=None)
    st.caption("`replay` stands in for a device, with the token from `enrol` in AFSCOPE_TOKEN. The demo has three.")
    _wait_for_wearers()


@st.fragment(run_every=1)
def _wait_for_wearers() -> None:
    if (path := state.workspace_path()) and is_live(path):
        st.rerun()


def _lesson_button() -> None:
    lesson, building = SETTINGS.lesson, state.demo_task()
    if lesson and lesson.running:
        st.button("Stop the wearers", on_click=lesson.stop, icon=":material/stop:")
    elif st.button(
        "Start three wearers",
        type="primary",
        icon=":material/play_arrow:",
        disabled=bool(building and building.running),
        help="Replays 20 minutes of three simulated patients at ten times their speed, once the demo is ready.",
    ):
        from afscope.live.teaching import Lesson

        SETTINGS.lesson = Lesson(state.workspace(), state.detector(), state.rules())
        st.rerun()
    if lesson and lesson.problem:
        st.error(plain(lesson.problem))


@st.fragment(run_every=1)
def _queue(path: Path, held: bool) -> None:
    """Only this is drawn again each second, so that a note being typed is left alone."""
    alarms, count = open_alarms(path, held, _MOST_LISTED)
    others = open_alarms(path, not held, 0)[1]
    on_view = alarm_on_view(path)
    if alarms and on_view is None:
        st.rerun()
    headline(f"{count_text(count, 'call')} set aside" if held else f"{count_text(count, 'alarm')} waiting")
    if on_view and not is_waiting(path, on_view.id):
        st.warning("The alarm on view has been answered by another reader, or has become part of an earlier one.")
    with st.container(key="alarms", gap="xsmall"):
        for alarm in alarms:
            look: dict[str, Any] = {"type": "primary" if on_view and alarm["id"] == on_view.id else "secondary"}
            began = local_time(alarm["start_s"], alarm["offset_s"])
            title = f"**{plain(alarm['subject'])}** · from {began:%H:%M:%S} · {duration_text(alarm['called_s'])}"
            if st.button(title, f"alarm-{alarm['id']}", width="stretch", **look):
                open_alarm(path, alarm["id"])
                st.rerun()
    if count > len(alarms):
        st.caption(f"And {count - len(alarms):,} more, which follow.")
    other_list = f"Back to the alarms ({others:,})" if held else f"Set aside by the rules ({others:,})"
    if st.button(other_list, "other-list", type="tertiary", icon=":material/swap_horiz:"):
        st.session_state["held back"] = not held
        open_alarm(path, None)
        st.rerun()


@st.fragment(run_every=2)
def _wearers(path: Path) -> None:
    rows = wearers(path)
    st.markdown(f"**{count_text(len(rows), 'wearer')}**")
    st.dataframe(pd.DataFrame(map(_wearer_line, rows.to_dict("records"))), hide_index=True, key="wearers")


def _wearer_line(row: dict[str, Any]) -> dict[str, str]:
    line = {"Wearer": row["subject"], "Heard": "never", "Rhythm": UNDEFINED, "Rate": UNDEFINED, "Signal": UNDEFINED}
    if pd.notna(row["heard_s"]):
        silent_s = max(time.time() - row["heard_s"], 1)
        line["Heard"] = f"{duration_text(round(silent_s))} ago"
        # A rhythm from before a silence is not the rhythm now.
        if silent_s < _SILENT_FROM_S and pd.notna(row["class"]):
            line |= _latest_segment(row)
        elif silent_s >= _SILENT_FROM_S:
            line["Signal"] = "silent"
    if not row["enrolled"]:
        line["Signal"] = "revoked"
    return line


def _latest_segment(row: dict[str, Any]) -> dict[str, str]:
    if row["class"] == "noise":
        return {"Signal": "unreadable"}
    unless_af = "Set aside" if row["class"] == "af" else shown(row["class"])
    return {
        "Rhythm": "AF" if row["af"] else unless_af,
        "Rate": f"{row['heart_rate_bpm']:.0f}" if pd.notna(row["heart_rate_bpm"]) else UNDEFINED,
        "Signal": "good" if row["readable_share"] >= _CLEAN_FROM_SHARE else "patchy",
    }
