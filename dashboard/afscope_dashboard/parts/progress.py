"""A progress bar for background work."""

from collections.abc import Callable

import streamlit as st

from afscope_dashboard.parts.markup import plain
from afscope_dashboard.tasks import Task


@st.fragment(run_every=0.5)
def follow(task: Task, moved_on: Callable[[], bool] = lambda: False) -> None:
    """Show a task's progress, and draw the page again when it ends or `moved_on` says so."""
    if not task.running or moved_on():
        st.rerun()
    st.progress(min(task.share, 1.0), plain(task.message))
