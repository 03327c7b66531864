"""The commands that start the dashboard, which is a program of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import afscope
from afscope.cli.output import warn

Port = Annotated[int | None, Option(metavar="N", min=1, max=65_535, help="Default: the first free one from 8501.")]
NoBrowser = Annotated[bool, Option("--no-browser", help="Do not open a browser.")]
_POLL_S = 0.2


def demo(
    out: Annotated[Path | None, Option(metavar="WS", help="Where to keep it. Default: your cache folder.")] = None,
    port: Port = None,
    no_browser: NoBrowser = False,
) -> None:
    """Open the dashboard on simulated patients."""
    _serve(["--demo"], out, port, no_browser)


def dashboard(
    workspace: Annotated[Path | None, Argument(metavar="[WS]", help="Without one, it opens on the start page.")] = None,
    port: Port = None,
    no_browser: NoBrowser = False,
    host: Annotated[str, Option(metavar="ADDRESS", help="Beyond loopback, visitors need a token.")] = "127.0.0.1",
    detector: Annotated[
        str | None, Option(metavar="NAME", help="Open on this one. With FILE.py:OBJECT, the Start page runs it too.")
    ] = None,
) -> None:
    """Open the dashboard on a workspace."""
    if workspace:
        warn(afscope.Workspace(workspace).warnings)
    arguments = [f"--host={host}", f"--detector={detector}"] if detector else [f"--host={host}"]
    _serve(arguments, workspace, port, no_browser)


def supervise(command: list[str]) -> int:
    """Run the server's `command` until it ends or Ctrl+C is pressed, and return the exit status.

    Windows cannot hand a process over. Its event loop also takes the signals that the server would leave on, so the
    server is stopped from here. Every write is atomic, which makes that safe.
    """
    with subprocess.Popen(command) as server:
        try:
            # Windows delivers no Ctrl+C during `wait`.
            while server.poll() is None:
                time.sleep(_POLL_S)
        except KeyboardInterrupt:
            return 0
        finally:
            server.kill()
    return server.returncode


def _serve(arguments: list[str], workspace: Path | None, port: int | None, no_browser: bool) -> None:
    command = [sys.executable, "-P", "-m", "afscope_dashboard", *arguments]
    if workspace:
        command.append(f"--workspace={workspace.absolute()}")
    if port:
        command.append(f"--port={port}")
    if no_browser:
        command.append("--no-browser")
    if os.name != "posix":
        sys.exit(supervise(command))
    # Taking this process's place leaves no server behind when it is stopped.
    os.execv(sys.executable, command)
