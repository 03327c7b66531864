"""What the next click will need, made while the visitor reads the first page."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope_dashboard import state

_SLOW = ("scipy.signal", "wfdb", "shap")
_importing = threading.Thread(target=lambda: [*map(import_module, _SLOW)], daemon=True)


def start_imports() -> None:
    """Begin the imports that take seconds, unless that has happened."""
    with suppress(RuntimeError):
        _importing.start()


def wait_for_imports() -> None:
    """Let the imports finish: two threads that import one package can each see half of it."""
    if _importing.is_alive():
        _importing.join()


def prepare_pages(preparations: Sequence[Callable[[], object]]) -> None:
    """Work out what other pages open on, once for each visitor and workspace."""
    if st.session_state.get("pages prepared for") == state.workspace_path():
        return
    st.session_state["pages prepared for"] = state.workspace_path()

    def work() -> None:
        wait_for_imports()
        for prepare in preparations:
            # The page meets the same error when it is opened, and shows it there.
            with suppress(AfscopeError):
                prepare()

    state.in_background(work)
