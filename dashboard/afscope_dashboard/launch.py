"""Starting Streamlit privately: on loopback, with no usage statistics and no questions."""

import argparse
import gc
import multiprocessing
import os
import secrets
import signal
import socket
import sys
import threading
import time
import webbrowser
from importlib import import_module
from pathlib import Path

import afscope
from afscope.cli.output import say
from afscope.core.addresses import is_loopback, listen, reachable, url_of
from afscope.core.errors import AfscopeError
from afscope.simulate.demo_folder import default_demo_path, has_demo
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.tasks import Report, Task

_PORTS = range(8501, 8600)
_WAIT_FOR_A_VISITOR_S = 15


def main() -> None:
    """What `afscope dashboard` and `afscope demo` run."""
    parser = argparse.ArgumentParser(prog="afscope dashboard")
    parser.add_argument("--workspace", type=Path)
    parser.add_argument("--port", type=int)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--detector")
    parser.add_argument("--demo", action="store_true")
    parser.add_argument("--no-browser", action="store_true")
    given = parser.parse_args()
    # On leaving at once, joblib's helper process would list everything that it then cleans up.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    # Importing makes only lasting objects, so collecting waits until `_announce` has imported the app.
    gc.disable()
    try:
        with listen(given.host, [given.port] if given.port else _PORTS) as free:
            port = free.getsockname()[1]
        SETTINGS.workspace = _start_demo(given.workspace) if given.demo else given.workspace
        if given.detector:
            _choose_detector(given.detector)
        _serve(given.host, port, not given.no_browser)
    except AfscopeError as error:
        say(f"error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        _leave()


def _choose_detector(text: str) -> None:
    """Open on a detector. One that is the user's code need not have run yet, since the Start page can run it."""
    from afscope.cli.detector_option import named_detector, stored_or_named
    from afscope.workspace.workspace import Workspace

    workspace = Workspace(SETTINGS.workspace) if SETTINGS.workspace else None
    detector = stored_or_named(workspace, text) if workspace else named_detector(text)
    if detector is None or isinstance(detector, str):
        SETTINGS.detector = workspace.detector(detector) if workspace else detector
        return
    SETTINGS.detector, SETTINGS.own_detector = detector.name, detector
    if workspace and detector.name not in workspace.detectors:
        say(f"warning: {detector.name} has not run on this workspace; give the same --detector to afscope analyze")


def _start_demo(out: Path | None) -> Path:
    path = out or default_demo_path()
    if not (made_earlier := has_demo(path)):
        from afscope.simulate.demo import check_demo_path

        check_demo_path(path)

    def build(report: Report) -> None:
        say(f"Preparing the demo in {path}")
        if made_earlier:
            # There is most likely nothing to do, and finding that out would hold the first page up.
            report(0, 1, "Checking the demo's files")
            SETTINGS.first_page_drawn.wait(_WAIT_FOR_A_VISITOR_S)
        try:
            afscope.build_demo(path, report)
        except AfscopeError as error:
            say(f"error: {error}")
            raise
        say("The demo is ready.")

    SETTINGS.demo = Task(build), path
    return path


def _serve(host: str, port: int, open_browser: bool) -> None:
    from streamlit.web import bootstrap

    from afscope_dashboard.streamlit_options import configure

    loopback = is_loopback(host)
    flags = configure(host, port, loopback)
    url = f"{url_of(host, port)}/"
    if not loopback:
        SETTINGS.token = secrets.token_urlsafe(24)
        url += f"?token={SETTINGS.token}"
    threading.Thread(target=_announce, args=(reachable(host), port, url, open_browser), daemon=True).start()
    _exit_on_signal()
    bootstrap.run(str(Path(__file__).with_name("script") / "app.py"), False, [], flags)


def _exit_on_signal() -> None:
    """Streamlit's own shutdown can wait for ever on an open page. Every write is atomic, so leaving at once is safe."""
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())

    def wait() -> None:
        while listener.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        _leave()

    threading.Thread(target=wait, daemon=True).start()


def _leave() -> None:
    for worker in multiprocessing.active_children():
        worker.terminate()
    os._exit(0)


def _announce(host: str, port: int, url: str, open_browser: bool) -> None:
    while True:
        try:
            socket.create_connection((host, port), timeout=1).close()
            break
        except OSError:
            time.sleep(0.02)
    print(f"afscope is at {url} (press Ctrl+C to stop)", flush=True)
    if open_browser:
        # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    # This takes about as long as the browser takes to load Streamlit's scripts.
    import_module("afscope_dashboard.shell")
    import_module("afscope_dashboard.views.day")
    gc.freeze()
    gc.enable()
    import_module("afscope.workspace.user_folders").clear_leftovers()
