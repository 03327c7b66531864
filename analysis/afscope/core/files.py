"""Writing files so that a crash leaves either the old one or the new one."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from afscope.core.errors import AfscopeError, describe

PARTIAL_SUFFIX = ".partial"
# Windows' codes for a file that another program has open: access denied, a sharing violation, a lock violation.
_IN_USE = (5, 32, 33)
_WAITS_FOR_A_FILE_S = (0.01, 0.05, 0.2, 0.5, 1, 2)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is whole and on disk."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as stream:
                os.fsync(stream.fileno())
            rename(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise AfscopeError(f"{path}: cannot be written ({describe(error)})") from error


def rename(source: Path, target: Path) -> None:
    """Move `source` to `target`, replacing what is there.

    Windows refuses while either is open elsewhere. A reader or a virus scanner soon lets go, so that is waited for.
    """
    for wait_s in (*_WAITS_FOR_A_FILE_S, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if wait_s is None:
                raise PermissionError(error.errno, "it is open in another program, or read-only") from error
            time.sleep(wait_s)


def write_text(path: Path, text: str) -> None:
    """Replace a UTF-8 text file."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
