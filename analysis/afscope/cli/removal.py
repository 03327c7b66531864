"""The command that erases a person."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import afscope
from afscope.cli.output import say, show
from afscope.core.errors import AfscopeError, list_choices

if TYPE_CHECKING:
    from afscope.removal import Removal


def remove(
    workspace: Annotated[Path, Argument(metavar="WS", help="The workspace.")],
    subject: Annotated[str, Argument(metavar="SUBJECT", help="The person's id.")],
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Erase a person from a workspace. Source files are never touched."""

    def confirm(found: "Removal") -> bool:
        show(*_what_will_go(found), flush=True)
        return yes or _ask()

    removed = afscope.remove_person(
        workspace, subject, confirm=confirm, waiting=lambda: say("Waiting for another run on this workspace")
    )
    if removed is None:
        raise AfscopeError("nothing was removed")
    show(f"{subject} is erased from {workspace}.")


def _what_will_go(found: "Removal") -> list[str]:
    lines = [f"This erases all that the workspace holds of {found.subject}, and cannot be undone:"]
    if found.recordings:
        lines.append(f"  recordings: {len(found.recordings):,} ({list_choices(found.recordings)})")
    lines += [f"  {kind}: {count:,}" for kind, count in found.counts.items()]
    if found.enrolled:
        lines.append(f"  the enrolment of {list_choices(found.enrolled)}")
    if len(lines) == 1:
        lines.append("  what an interrupted removal left")
    if found.sources:
        lines.append("These source files stay, and analysing them again brings the person back:")
        lines.append(f"  {list_choices(found.sources)}")
    if found.other_files:
        lines.append("These stay too. They are in the workspace's folder but no part of it, so check them yourself:")
        lines.append(f"  {list_choices(path.name for path in found.other_files)}")
    return lines


def _ask() -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        raise AfscopeError("there is no terminal to ask on, so nothing was removed; give --yes to go ahead")
    print("Erase this person? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
