"""The commands of live monitoring."""

import logging
import os
import signal
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import afscope
from afscope.cli.data_commands import Channel, Rate, Zone
from afscope.cli.output import say, show
from afscope.core.errors import AfscopeError
from afscope.core.text import NOT_AN_ALARM, count_text, percent_text

_Workspace = Annotated[Path, Argument(metavar="WS", help="The workspace, which is made if need be.")]
_TOKEN_VARIABLE = "AFSCOPE_TOKEN"


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{record.levelname.lower()}: {record.getMessage()}")


def _show_the_log() -> None:
    logging.getLogger("afscope.live").handlers = [_ToTerminal()]


def enrol(
    workspace: _Workspace,
    subject: Annotated[str, Argument(metavar="SUBJECT", help="The person's id.")],
    revoke: Annotated[bool, Option("--revoke", help="Take the token away. The data stays.")] = False,
) -> None:
    """Give a person a token for afscope serve."""
    token = afscope.enrol(workspace, subject, revoke=revoke)
    if token is None:
        show(f"The token of {subject} is revoked.")
    else:
        say("The token is shown only now, and replaces any earlier one.")
        show(f"The token of {subject} is {token}")


def serve(
    workspace: _Workspace,
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65_535, help="Default: the first free from 8700.")
    ] = None,
    host: Annotated[str, Option(metavar="ADDRESS", help="Beyond loopback, TLS is needed.")] = "127.0.0.1",
    detector: Annotated[str, Option(metavar="NAME", help="ecg, rr, gru or textbook.")] = "ecg",
    rules: Annotated[str, Option(metavar="R", help="A preset, such as context, or a TOML file.")] = "none",
    cert: Annotated[Path | None, Option(metavar="FILE", help="A PEM certificate, for TLS.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Segments judged at once. Default: one a core, up to 4.")
    ] = None,
) -> None:
    """Take people's ECG segments over HTTP, and raise alarms for the Live page."""

    def ready(url: str) -> None:
        say(NOT_AN_ALARM)
        show(f"afscope is at {url} with detector {detector} and rules {rules} (press Ctrl+C to stop)", flush=True)

    _show_the_log()
    # A service manager stops it with SIGTERM, which is to end it as tidily as Ctrl+C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        afscope.serve(
            workspace,
            port=port,
            host=host,
            detector=detector,
            rules=rules,
            certificate=cert,
            key=key,
            jobs=jobs,
            ready=ready,
        )


def replay(
    path: Annotated[Path, Argument(metavar="PATH", help="One recording with an ECG.")],
    to: Annotated[str, Option(metavar="URL", help="The address that afscope serve printed.")],
    speed: Annotated[float, Option(metavar="X", help="Times faster than real time; 0 for no waiting.")] = 1.0,
    start: Annotated[str | None, Option(metavar="TIME", help="Default: its own start, or so that it ends now.")] = None,
    fs: Rate = None,
    channel: Channel = None,
    timezone: Zone = None,
) -> None:
    """Send a recording as a person's device would. The token is read from AFSCOPE_TOKEN."""
    if not (token := os.environ.get(_TOKEN_VARIABLE, "").strip()):
        raise AfscopeError(f"set {_TOKEN_VARIABLE} to the token that afscope enrol printed")
    try:
        began = datetime.fromisoformat(start) if start else None
    except ValueError:
        raise AfscopeError(f'--start is "{start}"; expected a time such as 2025-03-26T14:30:00+01:00') from None
    _show_the_log()
    rows = afscope.replay(
        path, to=to, token=token, speed=speed, start=began, fs=fs, channel=channel, timezone=timezone, heard=_show_row
    )
    show(f"{count_text(len(rows), 'segment')} sent, {rows['af'].sum():,} decided to be AF.")


def _show_row(row: dict[str, Any]) -> None:
    if row["label"]:
        said = f"a reader says {row['label']}" + (f": {row['note']}" if row["note"] else "")
    elif row["af"]:
        said = f"AF, score {percent_text(row['score'], 0)}"
    else:
        said = "set aside by a rule" if row["class"] == "af" else row["class"]
    show(f"{row['start']:%Y-%m-%d %H:%M:%S}  segment {row['id']}  {said}", flush=True)
