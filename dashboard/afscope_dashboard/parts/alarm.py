"""The alarm that is open on the Live page, in the review, and the reasons for its score."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.text import detector_text, percent_text, rules_text
from afscope.ecg.measures import measure_ecg
from afscope.ecg.strip import cut_strip
from afscope.figures.attribution import waterfall_figure
from afscope.figures.ecg import intervals_data, scale_text, strip_data
from afscope.live.alarms import Alarm, answer, explain_alarm, load_alarm, place_in_workspace, reopen, standing_of
from afscope_dashboard import session
from afscope_dashboard.parts.cards import Words, plainly
from afscope_dashboard.parts.charts import chart
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.parts.review import LABELS, Item, Queue, show_review
from afscope_dashboard.parts.review_cards import Card, review_card

_BOXES = 5


def alarm_on_view(path: Path) -> Alarm | None:
    """The alarm as it was when this visitor opened it. Only their own act replaces it, unless it has gone."""
    if (alarm := _on_view().get(path)) and standing_of(path, alarm) is None:
        _on_view()[path] = None
    return _on_view().get(path)


def open_alarm(path: Path, alarm_id: int | None) -> None:
    """Put an alarm on view, or none."""
    _on_view()[path] = None if alarm_id is None else load_alarm(path, alarm_id)


def _on_view() -> dict[Path, Alarm | None]:
    by_workspace: dict[Path, Alarm | None] = st.session_state.setdefault("open alarms", {})
    return by_workspace


def show_alarm(path: Path, reader: str, if_none: str) -> None:
    """Draw the alarm on view with the reader's answers, or say `if_none`."""
    on_view, alarm = _on_view(), alarm_on_view(path)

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
    return f"{alarm.subject}, {moment_text(alarm.shown_at)}"


def moment_text(moment: datetime) -> str:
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
