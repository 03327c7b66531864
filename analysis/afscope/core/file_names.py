"""File names made from users' text, which stay inside their folder and are valid on Windows and macOS too."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from itertools import count
from pathlib import Path

_NEVER = re.compile("[:\0]")
_NOT_ON_WINDOWS = re.compile(r'[<>"|?*\x00-\x1f]|[. ]$')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)
# File systems take 255, and a number and an extension may follow.
_LONGEST_BYTES = 240
_HASH_LENGTH = 8


def safe_path(folder: Path, name: str, portable: bool = os.name == "nt") -> Path:
    """A place below `folder` for a `name` that came from a user, whatever dots and slashes it holds.

    A `portable` path is valid on Windows. Elsewhere that is not the default, as headers name the files beside them.
    """
    parts = [_NEVER.sub("_", part) for part in name.replace("\\", "/").split("/") if part]
    parts = [part if part.strip(". ") else "_" for part in parts] or ["_"]
    return folder.joinpath(*(map(_portable, parts) if portable else parts))


def portable_names(ids: Iterable[str]) -> dict[str, str]:
    """A relative path for each of some `ids`, valid on any system and distinct even where case is ignored.

    An id that needs no change is served first, and a later one that would collide gets `-2`, `-3` and so on.
    """
    wanted = {name: safe_path(Path(), name, portable=True).as_posix() for name in ids}
    given, taken = {}, set()
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        given[name], numbers = wanted[name], count(2)
        while _as_compared(given[name]) in taken:
            given[name] = f"{wanted[name]}-{next(numbers)}"
        taken.add(_as_compared(given[name]))
    return given


def _portable(part: str) -> str:
    part = _NOT_ON_WINDOWS.sub("_", part)
    if _WINDOWS_DEVICE.fullmatch(part):
        part = f"_{part}"
    encoded = part.encode(errors="replace")
    if len(encoded) <= _LONGEST_BYTES:
        return part
    start = encoded[: _LONGEST_BYTES - _HASH_LENGTH - 1].decode(errors="ignore")
    return f"{start}-{hashlib.sha256(encoded).hexdigest()[:_HASH_LENGTH]}"


def _as_compared(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
