"""Results go to stdout; progress and warnings go to stderr."""

import json
import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from afscope.core.text import for_terminal

_MOST_WARNINGS = 40
_LOG_EVERY_S = 10
_REDRAW_EVERY_S = 0.1


def show(*lines: str, flush: bool = False) -> None:
    """Print results."""
    for line in lines:
        print(_encodable(line, sys.stdout.encoding), flush=flush)


def say(line: str) -> None:
    """Print a message."""
    print(_encodable(line, sys.stderr.encoding), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings, counting those that would scroll the rest away."""
    listed = list(warnings)
    for warning in listed[:_MOST_WARNINGS]:
        say(f"warning: {warning}")
    if len(listed) > _MOST_WARNINGS:
        say(f"warning: and {len(listed) - _MOST_WARNINGS} more; the Day page shows each recording's own")


def shell_word(text: object, windows: bool = os.name == "nt") -> str:
    """`text`, such as a path, quoted for a command that the user may paste. `windows` shells take double quotes."""
    return subprocess.list2cmdline([str(text)]) if windows else shlex.quote(str(text))


def show_json(document: dict[str, Any]) -> None:
    """Print strict JSON, with null for what is undefined."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal, and an occasional line in a log."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(done: int, total: int, message: str) -> None:
            nonlocal last
            if message.startswith("Waiting") or time.monotonic() - last > _LOG_EVERY_S:
                last = time.monotonic()
                say(f"{message}: {done} of {total}")

        yield log
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    # A thread that redraws the bar would keep `analyze` from forking its workers, so each update draws it.
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task, drawn_at = bar.add_task("Looking for recordings", total=None), 0.0

        def draw(done: int, total: int, message: str) -> None:
            nonlocal drawn_at
            bar.update(task, completed=done, total=total, description=escape(for_terminal(message)))
            if done in (0, total) or time.monotonic() - drawn_at > _REDRAW_EVERY_S:
                drawn_at = time.monotonic()
                bar.refresh()

        yield draw


def _encodable(line: str, encoding: str | None) -> str:
    return for_terminal(line).encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
