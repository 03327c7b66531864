"""A progress bar for background work."""

import time
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import streamlit as st

from afscope_dashboard import state
from afscope_dashboard.parts.canvas import component
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.tasks import Report, Task

Value = TypeVar("Value")
_AWAITED = "awaited work"
# So long may the visitor's next click have to wait.
_WAIT_S = 0.1
# Drawing the bar takes time from the work, so the longer that lasts, the less often it is drawn.
_ASK_AGAIN_S, _ASK_AGAIN_SHARE = (0.1, 1.0), 0.2
_STEPS = 1000


@st.fragment(run_every=0.5)
def follow(task: Task, moved_on: Callable[[], bool] = lambda: False) -> None:
    """Show a task's progress, and draw the page again when it ends or `moved_on` says so."""
    if not task.running or moved_on():
        st.rerun()
    st.progress(min(task.share, 1.0), plain(task.message))


def awaited(
    shelf: str, keep: int, key: Hashable, make: Callable[[Callable[[float], None]], Value], message: str
) -> Value | None:
    """As `state.cached`, for slow work in a fragment: None, with a progress bar, until the value is there.

    `make` reports the share that is done. It runs on another thread, since a running fragment would hold up the
    visitor's next step, and it is stopped when the visitor comes to wait for something else.
    """
    if (value := state.peek(shelf, key)) is not None:
        return cast(Value, value)

    def work(report: Report) -> Value:
        return state.cached(shelf, keep, key, lambda: make(lambda share: report(int(_STEPS * share), _STEPS, "")))

    name = state.name_of((shelf, key))
    awaited_name, task = st.session_state.get(_AWAITED, (None, None))
    if awaited_name != name:
        stop_waiting()
        task = Task(state.with_choices(work))
        st.session_state[_AWAITED] = name, task
    task.wait(_WAIT_S)
    # Asked only once: work that ended in between would give both a bar and a value.
    if running := task.running:
        st.progress(min(task.share, 1.0), plain(message))
        so_far_s = time.monotonic() - task.began
        after_s = min(max(_ASK_AGAIN_SHARE * so_far_s, _ASK_AGAIN_S[0]), _ASK_AGAIN_S[1])
        # The script runs only when its data changes, which `so_far_s` sees to.
        component("waiting", "waiting", {"after_s": after_s, "so_far_s": so_far_s}, tick=lambda: None)
    elif task.error is not None:
        st.error(plain(task.error))
    return cast(Value | None, None if running else task.result)


def stop_waiting() -> None:
    """Stop the work that this visitor `awaited`. What it has finished is kept, and a view that wants it goes on."""
    if _AWAITED in st.session_state:
        st.session_state.pop(_AWAITED)[1].stop()
