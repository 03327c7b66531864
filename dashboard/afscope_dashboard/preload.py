"""What the next click will need, made while the visitor reads the first page."""

import threading
from contextlib import suppress
from importlib import import_module
from types import ModuleType

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope_dashboard import state

_SLOW = ("scipy.signal", "wfdb", "scipy.stats", "shap")
# These views have a `prepare`, which works out what they open on. Rules loads the whole cohort, so it comes last.
_PREPARED = ("false_positives", "summary", "cohort", "learn", "rules")


def view(name: str) -> ModuleType:
    """A page's module. Each is imported when it is first wanted, so that the first page need not wait for the rest."""
    return import_module(f"afscope_dashboard.views.{name}")


def _import_ahead() -> None:
    for name in _SLOW:
        import_module(name)
    for name in _PREPARED:
        view(name)


_importing = threading.Thread(target=_import_ahead, daemon=True)


def start_imports() -> None:
    """Begin the imports that take seconds, unless that has happened."""
    with suppress(RuntimeError):
        _importing.start()


def wait_for_imports() -> None:
    """Let the imports finish: two threads that import one package can each see half of it."""
    if _importing.is_alive():
        _importing.join()


def prepare_pages() -> None:
    """Work out what other pages open on, once for each visitor and workspace."""
    if st.session_state.get("pages prepared for") == state.workspace_path():
        return
    st.session_state["pages prepared for"] = state.workspace_path()

    def work() -> None:
        wait_for_imports()
        for name in _PREPARED:
            # The page meets the same error when it is opened, and shows it there.
            with suppress(AfscopeError):
                view(name).prepare()

    threading.Thread(target=state.with_choices(work), daemon=True).start()
