"""Keeping clients that stall from using up the server's connections, or filling its log."""

import asyncio
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from uvicorn.protocols.http.h11_impl import H11Protocol

STALLED_AFTER_S = 20.0
_MOST_CONNECTIONS = 10_000
# The database, the workers and the workspace's files need descriptors too.
_SHARE_OF_DESCRIPTORS = 0.75
_LOGGERS = ("afscope.live", "asyncio", "uvicorn.error")
_LOG_PERIOD_S = 600
_MESSAGES_A_PERIOD = 20


def most_connections() -> int:
    """How many connections this process can hold, and still open its files."""
    if sys.platform == "win32":
        return _MOST_CONNECTIONS
    import resource

    descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return min(int(descriptors * _SHARE_OF_DESCRIPTORS), _MOST_CONNECTIONS) if descriptors > 0 else _MOST_CONNECTIONS


class WatchedConnection(H11Protocol):
    """uvicorn's HTTP connection, which by itself waits for ever for a request's head, or for a reply to be read."""

    _deadline: asyncio.TimerHandle | None = None
    _is_idle = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Wait for a first request. At the limit, the connection that is next to be closed anyway makes way."""
        super().connection_made(transport)
        self._close_after(STALLED_AFTER_S)
        if len(self.connections) > most_connections():
            watched = (one for one in self.connections if isinstance(one, WatchedConnection) and one is not self)
            deadlines = {one: one._deadline.when() for one in watched if one._deadline}
            min(deadlines, key=deadlines.__getitem__, default=self)._close()

    def data_received(self, data: bytes) -> None:
        """A head has one deadline, however slowly it drips in. The route sets that of a body."""
        if self._is_idle:
            self._close_after(STALLED_AFTER_S)
        super().data_received(data)
        if self.cycle and not self.cycle.response_complete and not self.flow.write_paused:
            self._close_after(None)

    def on_response_complete(self) -> None:
        """Wait for the next request, unless it has come already."""
        answered = self.cycle
        super().on_response_complete()
        if not self.flow.write_paused:
            self._close_after(self.timeout_keep_alive if self.cycle is answered else None)
            self._is_idle = self.cycle is answered

    def pause_writing(self) -> None:
        """The client is not reading its reply."""
        super().pause_writing()
        self._close_after(self.timeout_keep_alive)

    def connection_lost(self, exc: Exception | None) -> None:
        """Forget the deadline."""
        self._close_after(None)
        super().connection_lost(exc)

    def _close_after(self, seconds: float | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = None if seconds is None else self.loop.call_later(seconds, self._close)
        self._is_idle = False

    def _close(self) -> None:
        self._close_after(None)
        self.transport.abort()


class _Quota(logging.Filter):
    """Lets each message through once in a period, and only so many. The next after that says how many were not."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()
        self._until_s, self._left_out = 0.0, 0

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if time.monotonic() >= self._until_s:
            if self._left_out:
                record.msg, record.args = f"{message} (before this, {self._left_out:,} messages were left out)", ()
            self._said, self._until_s, self._left_out = set(), time.monotonic() + _LOG_PERIOD_S, 0
        if message in self._said or len(self._said) >= _MESSAGES_A_PERIOD:
            self._left_out += 1
            return False
        self._said.add(message)
        return True


@contextmanager
def bounded_log() -> Iterator[None]:
    """Give each of the server's loggers a quota of its own, so that a flood in one hides nothing in another."""
    quotas = {logging.getLogger(name): _Quota() for name in _LOGGERS}
    for logger, quota in quotas.items():
        logger.addFilter(quota)
    try:
        yield
    finally:
        for logger, quota in quotas.items():
            logger.removeFilter(quota)
