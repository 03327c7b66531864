"""A progress bar for background work."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import streamlit as st

from afscope_dashboard import session
from afscope_dashboard.cache import Cached
from afscope_dashboard.parts.components import component
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.tasks import Report, Task

Value = TypeVar("Value")
_AWAITED = "awaited work"
# So long may the visitor's next click have to wait.
WAIT_S = 0.1
# Drawing the bar takes time from the work, so the longer that lasts, the less often it is drawn.
_ASK_AGAIN_S, _ASK_AGAIN_SHARE = (0.1, 1.0), 0.2
_STEPS = 1000


@st.fragment(run_every=0.5)
def follow(task: Task, moved_on: Callable[[], bool] = lambda: False) -> None:
    """Show a task's progress, and draw the page again when it ends or `moved_on` says so."""
    if not task.running or moved_on():
        st.rerun()
    st.progress(min(task.share, 1.0), plain(task.message))


def start_once(slot: str, function: Cached[..., Any], *args: Any) -> Task:
    """The task that runs a cached function on another thread, where it holds up none of the visitor's steps.

    The function takes a `progress`, to which it reports the share that is done. A visitor has one task in each `slot`,
    and another piece of work stops the earlier one.
    """

    def work(report: Report) -> Any:
        return function(*args, progress=lambda share: report(round(_STEPS * share), _STEPS, ""))

    key = function.key(*args)
    earlier_key, earlier = st.session_state.get(slot, (None, None))
    if earlier_key != key:
        if earlier:
            earlier.stop()
        st.session_state[slot] = key, Task(session.for_another_thread(work))
    task: Task = st.session_state[slot][1]
    return task


def awaited(message: str, function: Cached[..., Value], *args: Any) -> Value | None:
    """The result of a slow cached function, in a fragment; or None, with a progress bar, until it is there."""
    if (value := function.peek(*args)) is not None:
        return value
    task = start_once(_AWAITED, function, *args)
    task.wait(WAIT_S)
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
