"""The `afscope` command. Each command is a thin call to a public function, which is imported only when it runs.

Read this file first: `_COMMANDS` says which file has each command.
"""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from afscope.cli import dashboard_commands, data_commands, live_commands, result_commands
from afscope.cli.output import say
from afscope.core.errors import AfscopeError, describe
from afscope.core.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
_COMMANDS: list[Callable[..., None]] = [
    dashboard_commands.demo,
    data_commands.inspect,
    data_commands.analyze,
    dashboard_commands.dashboard,
    result_commands.export,
    result_commands.evaluate,
    result_commands.errors,
    result_commands.compare,
    result_commands.explain,
    result_commands.tune,
    result_commands.report,
    data_commands.fetch,
    data_commands.remove,
    live_commands.enrol,
    live_commands.serve,
    live_commands.replay,
]
for command in _COMMANDS:
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"afscope {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """See when, and why, an atrial-fibrillation detector is wrong on everyday ECG. Start with: afscope demo"""


def main() -> None:
    """Run the command. Bad input ends in one line and exit status 2."""
    # The matrices here are small, and threads that spin while they wait only take cores from workers and visitors.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        app(prog_name="afscope")
    except AfscopeError as error:
        say(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        say("error: out of memory; work on fewer recordings at a time")
        sys.exit(2)
    except OSError as error:
        say(f"error: {f'{error.filename}: ' if error.filename else ''}{describe(error)}")
        sys.exit(2)
