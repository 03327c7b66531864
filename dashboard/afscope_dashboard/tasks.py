"""Long work in the background, with progress that any page can read."""

import threading
import time
from collections.abc import Callable
from typing import Any

from afscope.core.errors import describe

Report = Callable[[int, int, str], None]


class _Stopped(Exception):
    """Nobody waits for the work any longer."""


class Task:
    """Runs `work(report)` on a thread, so that it outlives the page run that began it."""

    def __init__(self, work: Callable[[Report], Any]) -> None:
        self.share, self.message = 0.0, "Starting"
        self.result: Any = None
        self.error: str | None = None
        self.began = time.monotonic()
        self._stopped = False
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        """Whether the work is still going on."""
        return self._thread.is_alive()

    def wait(self, seconds: float) -> None:
        """Return when the work ends, or after so long."""
        self._thread.join(seconds)

    def stop(self) -> None:
        """End the work when it next reports."""
        self._stopped = True

    def _run(self, work: Callable[[Report], Any]) -> None:
        try:
            self.result = work(self._report)
        except Exception as error:
            self.error = describe(error)

    def _report(self, done: int, total: int, message: str) -> None:
        if self._stopped:
            raise _Stopped
        self.share, self.message = done / max(total, 1), f"{message} ({done} of {total})" if total > 1 else message
