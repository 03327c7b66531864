"""The rules that a browser was working on, kept in the user's cache folder so that a reload does not lose them.

A reload is a new session to Streamlit, so the Rules page gives the browser a cookie, which lasts until it is closed.
"""

import json
import re
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from afscope.core.errors import AfscopeError
from afscope.core.files import rename
from afscope.io.source import digest
from afscope.rules.file import parse_rules, rules_to_toml
from afscope.rules.schema import RuleSet

COOKIE = "afscope_visitor"
_KEPT_FOR_S = 90 * 86_400


class Draft(NamedTuple):
    """The rules in use, and the latest that were never saved."""

    chosen: RuleSet | None = None
    unsaved: RuleSet | None = None


def visitor_from(cookies: Mapping[str, str]) -> str:
    """The browser's name, or a new one."""
    known = cookies.get(COOKIE, "")
    return known if re.fullmatch("[0-9a-f]{32}", known) else secrets.token_hex(16)


def read(visitor: str, workspace: Path | None) -> Draft:
    """What a browser left on a workspace, if anything."""
    try:
        texts = json.loads(_file(visitor, workspace).read_bytes())
        return Draft(*(text and parse_rules(text.encode(), "draft.toml") for text in texts))
    except (OSError, ValueError, AfscopeError):
        return Draft()


def write(visitor: str, workspace: Path | None, draft: Draft) -> None:
    """Keep a draft. Without a cache folder that can be written, it lasts only until a reload."""
    file = _file(visitor, workspace)
    with suppress(OSError):
        if not file.exists():
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            _drop_old(file.parent)
        # Unlike a workspace's files it is not synced, since every move of a slider would wait for the disk.
        scratch = file.with_suffix(f".{secrets.token_hex(4)}")
        scratch.write_text(json.dumps([rules and rules_to_toml(rules) for rules in draft]))
        rename(scratch, file)


def _file(visitor: str, workspace: Path | None) -> Path:
    return user_cache_path("afscope") / "drafts" / digest(repr((visitor, workspace and workspace.resolve())).encode())


def _drop_old(folder: Path) -> None:
    for file in folder.glob("*"):
        if time.time() - file.stat().st_mtime > _KEPT_FOR_S:
            file.unlink(missing_ok=True)
