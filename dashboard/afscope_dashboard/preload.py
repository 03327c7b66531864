"""What the next click will need, made while the visitor reads the first page."""

import sys
import threading
from contextlib import suppress
from importlib import import_module
from itertools import chain
from types import ModuleType

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope_dashboard import session

_SLOW = ("scipy.signal", "wfdb", "scipy.stats", "shap")
# These views have a `prepare`, which works out what they open on. Each row has a thread: Rules mostly waits for
# Parquet and numpy, which leave the interpreter to the others.
_PREPARED = (("false_positives", "summary", "learn", "cohort"), ("rules",))
# A page gives the interpreter up at each array operation, and by default then waits 5 ms to have it back.
_TURN_S = 0.001


def view(name: str) -> ModuleType:
    """A page's module. Each is imported when it is first wanted, so that the first page need not wait for the rest."""
    return import_module(f"afscope_dashboard.views.{name}")


def _import_ahead() -> None:
    for name in _SLOW:
        import_module(name)
    for name in chain(*_PREPARED):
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
    if st.session_state.get("pages prepared for") == session.workspace_path():
        return
    st.session_state["pages prepared for"] = session.workspace_path()

    # The browser fetches a widget's code when it first meets one, and then holds it back for 0.3 s.
    with st.container(key="widgets-ahead"):
        st.button("Ahead")
        st.segmented_control("Ahead", ["Ahead"])

    def work(names: tuple[str, ...]) -> None:
        wait_for_imports()
        for name in names:
            # The page meets the same error when it is opened, and shows it there.
            with suppress(AfscopeError):
                view(name).prepare()

    sys.setswitchinterval(_TURN_S)
    for names in _PREPARED:
        threading.Thread(target=session.for_another_thread(work), args=(names,), daemon=True).start()
