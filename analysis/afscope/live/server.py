"""`serve`: the segment server under uvicorn."""

import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import uvicorn
from joblib import cpu_count

from afscope.core.addresses import BACKLOG, is_loopback, listen, url_of
from afscope.core.errors import AfscopeError, describe
from afscope.detectors.weights_file import BUILT_IN, shipped_path, shipped_version
from afscope.io.recordings.live_stream import DATABASE, connect
from afscope.io.source import PathLike
from afscope.live.classifier import Classifier
from afscope.live.connections import WatchedConnection, bounded_log
from afscope.live.database import open_database
from afscope.live.routes import create_app
from afscope.live.status import HEARTBEAT_EVERY_S, losses, show_life
from afscope.live.workers import Workers
from afscope.rules.file import load_rules
from afscope.rules.schema import RuleSet
from afscope.workspace.store import Store

_PORTS = range(8700, 8800)
_MOST_WORKERS = 4
# Longer than the time between segments, so that a device keeps its connection.
_KEEP_ALIVE_S = 75
_GRACE_S = 10
# So few that stalled connections make way before a flood of new ones has used up the descriptors.
_ACCEPTED_AT_ONCE = 8


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        # asyncio takes one number for how many connections to accept at once, and for how many may queue.
        for listening in sockets or ():
            listening.listen(BACKLOG)


class LiveServer:
    """A server that has its port. `run` serves until `stop`, or in the main thread until Ctrl+C."""

    def __init__(
        self,
        classifier: Classifier,
        host: str,
        port: int | None,
        jobs: int,
        tls: tuple[PathLike, PathLike] | None = None,
    ) -> None:
        self._workspace = classifier.workspace
        open_database(classifier.workspace, create=True)
        if classifier.detector in BUILT_IN:
            Store(classifier.workspace).keep_weights(
                classifier.detector, shipped_version(classifier.detector), shipped_path(classifier.detector)
            )
        self._workers = Workers(classifier, jobs)
        config = uvicorn.Config(
            create_app(self._workers),
            log_level="warning",
            server_header=False,
            backlog=_ACCEPTED_AT_ONCE,
            http=WatchedConnection,
            ws="none",
            callback_notify=self._show_life,
            timeout_notify=HEARTBEAT_EVERY_S,
            lifespan="off",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_GRACE_S,
            ssl_certfile=tls and str(tls[0]),
            ssl_keyfile=tls and str(tls[1]),
        )
        self._server = _Server(config)
        self._socket: socket.socket = listen(host, [port] if port is not None else _PORTS)
        self.url = url_of(host, self._socket.getsockname()[1], secure=tls is not None)

    def run(self, ready: Callable[[str], None] = lambda _: None) -> None:
        """Serve. `ready` is called with the address once segments are taken."""
        # SQLite folds its log back whenever its last connection closes, so one is held open.
        with self._socket, connect(self._workspace / DATABASE) as held, bounded_log():
            held.execute("SELECT 1 FROM wearers LIMIT 1").fetchall()
            try:
                self._workers.start()
                show_life(self._workspace)
                ready(self.url)
                self._server.run([self._socket])
            finally:
                show_life(self._workspace, alive=False)
                self._workers.stop()

    async def _show_life(self) -> None:
        # From the loop that takes the requests, so that a server that hangs counts as down.
        show_life(self._workspace)

    def stop(self) -> None:
        """Make `run` return, from another thread."""
        self._server.should_exit = True


def serve(
    workspace: PathLike,
    *,
    port: int | None = None,
    host: str = "127.0.0.1",
    detector: str = "ecg",
    rules: RuleSet | PathLike = "none",
    certificate: PathLike | None = None,
    key: PathLike | None = None,
    jobs: int | None = None,
    ready: Callable[[str], None] = print,
) -> None:
    """Take people's segments over HTTP, classify each, and keep them in a workspace, until Ctrl+C. See docs/live.md.

    Warnings and errors go to the logger `afscope.live`.

    Args:
        workspace: The workspace's folder, which is made if need be.
        port: The default is the first free one from 8700.
        host: The address to listen on.
        detector: `ecg`, `rr`, `gru` or `textbook`.
        rules: A preset's name, a rule file, or loaded rules.
        certificate: A PEM file, for TLS. It needs `key`.
        key: The certificate's private key, as a PEM file.
        jobs: How many segments are judged at once. The default is one a core, up to 4.
        ready: Called with the server's address once it takes segments.

    Examples:
        >>> from contextlib import suppress
        >>> def greet_and_stop(address):
        ...     print(address.rpartition(":")[0])
        ...     raise KeyboardInterrupt  # as Ctrl+C does
        >>> with suppress(KeyboardInterrupt):
        ...     afscope.serve("ward", rules="context", jobs=1, ready=greet_and_stop)
        http://127.0.0.1
    """
    if jobs is not None and jobs < 1:
        raise AfscopeError(f"--jobs is {jobs}; expected 1 or more")
    classifier, tls = (
        Classifier(Path(workspace).absolute(), detector, load_rules(rules)),
        _checked_tls(certificate, key),
    )
    server = LiveServer(classifier, host, port, jobs or min(cpu_count(), _MOST_WORKERS), tls)
    warnings = classifier.warnings
    if not tls and not is_loopback(host):
        warnings.append("tokens and ECG would travel unencrypted: a proxy must provide TLS, or give --cert and --key")
    with suppress(AfscopeError):
        # A list of recordings that cannot be read is no reason not to monitor, and catching up reports it.
        warnings += losses(classifier.workspace)
    for warning in warnings:
        logging.getLogger("afscope.live").warning(warning)
    server.run(ready)


def _checked_tls(certificate: PathLike | None, key: PathLike | None) -> tuple[PathLike, PathLike] | None:
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise AfscopeError("--cert and --key go together")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise AfscopeError(f"{certificate} and {key} are no PEM certificate and its key ({describe(error)})") from None
    return certificate, key
