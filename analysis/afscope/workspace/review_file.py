"""The SQLite file that holds readers' labels of strips and their decisions on episodes."""

import sqlite3
from collections.abc import Iterator, Sized
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from afscope.core.errors import AfscopeError, describe

# Several readers may save at once, and each waits this long for the others.
_WAIT_FOR_LOCK_S = 30


@contextmanager
def transaction(path: Path, schema: str | None = None) -> Iterator[sqlite3.Connection]:
    """A connection whose changes are committed together, or not at all.

    Args:
        path: The file, which is made if need be.
        schema: A statement that makes the caller's table if it is missing.
    """
    try:
        with closing(sqlite3.connect(path, timeout=_WAIT_FOR_LOCK_S)) as database, database:
            if schema:
                database.execute(schema)
            yield database
    except sqlite3.Error as error:
        raise AfscopeError(f"{path}: the reviews cannot be used ({describe(error)})") from error


def reader_name(reader: str) -> str:
    """A reader's name as it is stored. An empty one is refused."""
    if not reader.strip():
        raise AfscopeError("a review needs its reader's name")
    return reader.strip()


def timestamp() -> str:
    """The present, as a row's `made`."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def placeholders(values: Sized) -> str:
    """A question mark for each of some values, to bind them in a statement."""
    return ", ".join(["?"] * len(values))
