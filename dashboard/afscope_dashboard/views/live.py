"""The Live page: the people, the queue of alarms, and the alarm that is being answered."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.grid import WINDOW_S
from afscope.core.text import (
    NOT_AN_ALARM,
    SYNTHETIC,
    UNDEFINED,
    count_text,
    detector_text,
    duration_text,
    percent_text,
    rules_text,
)
from afscope.core.vocabulary import shown
from afscope.ecg.measures import measure_ecg
from afscope.ecg.strip import cut_strip
from afscope.figures.ecg import intervals_data, scale_text, strip_data
from afscope.figures.shap_plots import waterfall_figure
from afscope.io.recordings.live_stream import is_live, local_time
from afscope.live.alarms import (
    Alarm,
    Standing,
    answer,
    explain_alarm,
    load_alarm,
    open_alarms,
    place_in_workspace,
    reopen,
    standing_of,
)
from afscope.live.status import losses, people, server_is_up
from afscope.live.stream_analysis import PAGES_WAIT_S, catch_up, segments_overdue
from afscope.simulate.demo_folder import FILES
from afscope_dashboard import address, choices, results, session
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.cards import Card, Words, plainly, review_card
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import headline, plain
from afscope_dashboard.parts.review import LABELS, Item, Queue, reader_box, receive_answers, show_review
from afscope_dashboard.settings import SETTINGS

_MOST_LISTED = 8
_RECENT_S = 120
_UNITS_S = {"days": DAY_S, "h": 3600, "min": 60}
_CLEAN_FROM_SHARE = 0.9
_BOXES = 5


def show() -> None:
    """Draw the page."""
    path = session.workspace_path()
    with pickers.bar():
        reader = reader_box()
        if path and (path / FILES).is_dir():
            _demo_button()
        st.caption(f":material/warning: {NOT_AN_ALARM}")
    for loss in losses(path) if path else ():
        st.warning(plain(f"Warning: {loss}."))
    if not path or not is_live(path):
        address.follow_link("alarm", lambda _: False)
        _how_to_begin()
        return
    if any(row["synthetic"] for row in people(path)):
        st.html(f'<div class="synthetic">{SYNTHETIC}</div>')
    side, main = st.columns([1, 2.3], gap="medium")
    address.follow_link("alarm", lambda number: _open_linked(path, number))
    held = bool(st.session_state.get("set aside"))
    receive_answers()
    if _alarm_on_view(path) is None:
        _open_alarm(path, next((alarm["id"] for alarm in open_alarms(path, held, 1)[0]), None))
    with side:
        _queue(path, held, _alarm_on_view(path))
        _people(path)
    with main:
        _show_alarm(path, reader, "The rules have set nothing aside." if held else "No alarm is waiting.")
    if alarm := _alarm_on_view(path):
        address.keep("alarm", str(alarm.id))


def _open_linked(path: Path, number: str) -> bool:
    """Open an alarm beside the list that it belongs to, and return whether there is one of that number."""
    _open_alarm(path, int(number) if re.fullmatch("[0-9]{1,15}", number) else None)
    if alarm := _alarm_on_view(path):
        st.session_state["set aside"] = alarm.held
    return alarm is not None


def offer_catching_up(path: Path) -> None:
    """On the other pages, say so where the recordings lag behind the devices. Those pages never fail for it."""
    try:
        if overdue := segments_overdue(path):
            with pickers.bar():
                st.caption(f":material/warning: This page lacks the latest {count_text(overdue, 'live segment')}.")
                if st.button("Analyse them now", type="tertiary"):
                    with st.spinner("Analysing"):
                        failed = catch_up(path, wait_s=PAGES_WAIT_S).failed
                    pickers.show_warnings([f"{name}: {cause}" for name, cause in failed.items()])
                    session.refresh()
    except AfscopeError as error:
        st.warning(plain(f"The latest live segments are left out: {error}."))


def _how_to_begin() -> None:
    headline("Nobody is being monitored in this workspace")
    st.write("A person's device sends 30 s of ECG at a time, and AF appears here at once. To begin, in a terminal:")
    commands = "afscope enrol WS SUBJECT\nafscope serve WS --rules context\nafscope replay RECORDING --to URL"
    st.code(commands, language=None)
    st.caption("`replay` stands in for a device, with the token from `enrol` in AFSCOPE_TOKEN. The demo has three.")
    _wait_for_people()


@st.fragment(run_every=1)
def _wait_for_people() -> None:
    if (path := session.workspace_path()) and is_live(path):
        st.rerun()


def _demo_button() -> None:
    devices, building = SETTINGS.live_demo, session.demo_task()
    if devices and devices.running:
        st.button("Stop the devices", on_click=devices.stop, icon=":material/stop:")
    elif st.button(
        "Start three devices",
        type="primary",
        icon=":material/play_arrow:",
        disabled=bool(building and building.running),
        help="Replays 20 minutes of three simulated people at ten times their speed, once the demo is ready.",
    ):
        from afscope.live.demo import LiveDemo

        SETTINGS.live_demo = LiveDemo(results.workspace(), choices.detector(), choices.rules())
        st.rerun()
    if devices and devices.problem:
        st.error(plain(devices.problem))


@contextmanager
def _saying_what_failed() -> Iterator[None]:
    """A fragment runs outside the page's own guard."""
    try:
        yield
    except AfscopeError as error:
        st.error(plain(f"Alarms cannot be shown: {error}."))


@st.fragment(run_every=1)
@_saying_what_failed()
def _queue(path: Path, held: bool, drawn: Alarm | None) -> None:
    """Only this is drawn again each second, so that a note being typed is left alone."""
    alarms, count = open_alarms(path, held, _MOST_LISTED)
    others = open_alarms(path, not held, 0)[1]
    standing = drawn and standing_of(path, drawn)
    if standing is None and (alarms or drawn):
        st.rerun()
    waiting = f"{count_text(count, 'call')} set aside" if held else f"{count_text(count, 'alarm')} waiting"
    headline(waiting, explain=True)
    _say_who_is_not_monitored(path)
    if drawn and standing:
        _news_of(path, drawn, standing)
    with st.container(key="alarms", gap="xsmall"):
        for alarm in alarms:
            look: dict[str, Any] = {"type": "primary" if standing and alarm["id"] == standing.id else "secondary"}
            began = _moment_text(local_time(alarm["start_s"], alarm["offset_s"]))
            title = f"**{plain(alarm['subject'])}** · from {began} · {duration_text(alarm['called_s'])}"
            if st.button(title, f"alarm-{alarm['id']}", width="stretch", **look):
                _open_alarm(path, alarm["id"])
                st.rerun()
    if count > len(alarms):
        st.caption(f"And {count - len(alarms):,} more, which follow.")
    other_list = f"Back to the alarms ({others:,})" if held else f"Set aside by the rules ({others:,})"
    if st.button(other_list, "other-list", type="tertiary", icon=":material/swap_horiz:"):
        st.session_state["set aside"] = not held
        _open_alarm(path, None)
        st.rerun()


def _say_who_is_not_monitored(path: Path) -> None:
    if not server_is_up(path):
        st.error("The server is not running, so no new alarm can come. Start it with `afscope serve`.")
    elif silent := [row["subject"] for row in people(path) if _is_silent(row)]:
        st.warning(plain(f"Silent for over {duration_text(_RECENT_S)}, and so not monitored: {list_choices(silent)}."))


def _news_of(path: Path, drawn: Alarm, standing: Standing) -> None:
    """What has become of the alarm on view. It changes only when the reader asks, so that no key meets another."""
    if standing.label:
        st.warning(
            plain(f"The alarm on view was answered by {standing.reader or 'a reader'}: {shown(standing.label)}.")
        )
        wanted, offer = None, "Go on to the next"
    elif standing.surest != drawn.segment:
        wanted, offer = standing.id, f"Show its clearest segment (score {percent_text(standing.score, 0)})"
    else:
        return
    if st.button(offer, f"news-{drawn.segment}", type="tertiary", icon=":material/arrow_forward:"):
        _open_alarm(path, wanted)
        st.rerun()


@st.fragment(run_every=2)
@_saying_what_failed()
def _people(path: Path) -> None:
    rows = sorted(people(path), key=_is_silent, reverse=True)
    st.markdown(f"**{len(rows):,} {'person' if len(rows) == 1 else 'people'}**")
    st.dataframe(pd.DataFrame(map(person_line, rows)), hide_index=True, key="people")


def _is_silent(row: dict[str, Any]) -> bool:
    return bool(row["enrolled"] and row["heard_s"] and time.time() - row["heard_s"] >= _RECENT_S)


def person_line(row: dict[str, Any]) -> dict[str, str]:
    """A person's line in the table. Only a recent segment stands for the present; an older one says its age."""
    line = {"Person": row["subject"], "Heard": "never", "Rhythm": UNDEFINED, "Signal": UNDEFINED}
    if row["heard_s"]:
        line["Heard"] = _age_text(row["heard_s"])
    if row["class"]:
        unless_af = {"af": "Set aside", "noise": "Unreadable"}.get(row["class"]) or shown(row["class"])
        line["Rhythm"] = "AF" if row["af"] else unless_af
        if time.time() - row["latest_s"] >= _RECENT_S:
            line["Rhythm"] += f", {_age_text(row['latest_s'])}"
            line["Signal"] = "late"
        elif row["class"] != "noise":
            line["Rhythm"] += f", {row['heart_rate_bpm']:.0f} bpm" if row["heart_rate_bpm"] else ""
            line["Signal"] = "good" if row["readable_share"] >= _CLEAN_FROM_SHARE else "patchy"
    if _is_silent(row) or not row["enrolled"]:
        line["Signal"] = "silent" if row["enrolled"] else "revoked"
    return line


def _age_text(then_s: float) -> str:
    age_s = max(time.time() - then_s, 1)
    unit, unit_s = next(((unit, size_s) for unit, size_s in _UNITS_S.items() if age_s >= 2 * size_s), ("s", 1))
    return f"{age_s / unit_s:,.0f} {unit} ago"


# The alarm on view, in the review, and the reasons for its score.


def _alarm_on_view(path: Path) -> Alarm | None:
    """The alarm as it was when this visitor opened it. Only their own act replaces it, unless it has gone."""
    if (alarm := _on_view().get(path)) and standing_of(path, alarm) is None:
        _on_view()[path] = None
    return _on_view().get(path)


def _open_alarm(path: Path, alarm_id: int | None) -> None:
    """Put an alarm on view, or none."""
    _on_view()[path] = None if alarm_id is None else load_alarm(path, alarm_id)


def _on_view() -> dict[Path, Alarm | None]:
    by_workspace: dict[Path, Alarm | None] = st.session_state.setdefault("open alarms", {})
    return by_workspace


def _show_alarm(path: Path, reader: str, if_none: str) -> None:
    """Draw the alarm on view with the reader's answers, or say `if_none`."""
    on_view, alarm = _on_view(), _alarm_on_view(path)

    def save(alarms: list[Alarm], label: str, note: str) -> Callable[[], None]:
        (answered,) = alarms
        try:
            given = answer(path, answered, reader, label, note)
        finally:
            if on_view[path] is answered and ((now := standing_of(path, answered)) is None or now.label):
                on_view[path] = None

        def take_back() -> None:
            reopen(path, given)
            on_view[path] = answered

        return take_back

    queue = Queue(
        name="live",
        reader=reader,
        items=[Item(f"{alarm.stream} {alarm.segment}", alarm, _name(alarm))] if alarm else [],
        choices=LABELS,
        card=_card,
        save=save,
        ending=if_none,
        note=f"A note for {alarm.subject}" if alarm else "A note",
        can_skip=False,
        remark="Your answer labels the strips that were called AF, and goes back to the device." if alarm else "",
    )
    with st.container(gap="xsmall", key="alarm"):
        show_review(queue)
        if alarm:
            _reasons(path, alarm)


def _name(alarm: Alarm) -> str:
    return f"{alarm.subject}, {_moment_text(alarm.shown_at)}"


def _moment_text(moment: datetime) -> str:
    """A time on the person's own clock, with its date unless that is today."""
    today = datetime.now(moment.tzinfo).date()
    year = "" if moment.year == today.year else f" {moment.year}"
    return f"{moment:%H:%M:%S}" if moment.date() == today else f"{moment.day} {moment:%b}{year}, {moment:%H:%M:%S}"


def _title(alarm: Alarm) -> list[Words]:
    grounds = alarm.grounds
    by_rule = [("Set aside" if alarm.held else "Changed", True), (f" by the rule “{grounds['rule']}”", False)]
    return [
        [(_name(alarm), True)],
        plainly(f"{detector_text(grounds['detector'])}: score {percent_text(alarm.score, 0)}"),
        by_rule if grounds["rule"] else plainly(rules_text(grounds["rules"])),
        plainly(grounds["context"]),
        plainly("" if alarm.around.acceleration else "no accelerometer"),
    ]


def _card(alarm: Alarm) -> Card:
    ecg, clock, first_s = alarm.around.ecg, alarm.around.clock, alarm.shown_from_s
    assert ecg is not None
    beats_s, end_s, views = measure_ecg(ecg).beats_s, first_s + alarm.shown_s, []
    for start_s in np.arange(first_s, end_s - 0.5, WINDOW_S):
        strip = cut_strip(ecg, beats_s, start_s, start_s + WINDOW_S)
        called = any(abs(first_s + at_s - start_s) <= WINDOW_S / 2 for at_s in alarm.grounds["called_at_s"])
        view = {"name": "Called AF" if called else "Not called AF", "caption": f"{scale_text(strip, _BOXES)}."}
        views.append(view | {"strip": strip_data(strip, clock, _BOXES, None)})
    intervals = intervals_data([beats_s], clock, (0, end_s), (first_s, end_s))
    # The list beside it says how many wait, and keeps that up to date.
    return review_card(_title(alarm), views, intervals, large=None) | {"counted": False}


def _reasons(path: Path, alarm: Alarm) -> None:
    if st.button("Whole day", type="tertiary", icon=":material/timeline:", key=f"whole-day-{alarm.id}"):
        try:
            with st.spinner("Analysing the latest segments"):
                recording, time_s = place_in_workspace(path, alarm)
        except AfscopeError as error:
            st.warning(plain(f"The whole day cannot be shown: {error}."))
        else:
            session.go("day", recording=recording, t=f"{time_s + alarm.grounds['at_s']:.0f}")
    with st.spinner("Working out the reasons"):
        if explanation := explain_alarm(path, alarm):
            st.markdown(f"**Why this score**  \n{plain(explanation.sentence)}")
            chart(waterfall_figure(explanation, height=205), "alarm-reasons")
        else:
            st.caption("For this detector, the reasons are under “Whole day”, beside the strip.")
