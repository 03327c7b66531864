"""Imports that take seconds, done between the first page and the first click."""

import threading
from contextlib import suppress
from importlib import import_module

_SLOW = ("scipy.signal", "wfdb", "shap")
_thread = threading.Thread(target=lambda: [*map(import_module, _SLOW)], daemon=True)


def start() -> None:
    """Begin, unless that has happened."""
    with suppress(RuntimeError):
        _thread.start()


def wait() -> None:
    """Let the imports finish: two threads that import one package can each see half of it."""
    if _thread.is_alive():
        _thread.join()
