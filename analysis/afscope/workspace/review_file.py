"""The SQLite file that holds readers' labels of strips and their decisions on episodes."""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Sized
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


def rows_by_recording(path: Path) -> dict[str, Counter[str]]:
    """For each table of the file, how many rows each recording has, with those that were undone."""
    if not path.exists():
        return {}
    query = "SELECT recording, count(*) FROM {} GROUP BY recording"
    with transaction(path) as database:
        return {table: Counter(dict(database.execute(query.format(table)))) for table in _tables(database)}


def erase_reviews(path: Path, recordings: Collection[str]) -> None:
    """Delete all rows of some recordings, and rebuild the file so that no free space keeps a copy."""
    if not path.exists():
        return
    with transaction(path) as database:
        database.execute("PRAGMA secure_delete = ON")
        database.execute("PRAGMA temp_store = MEMORY")
        for table in _tables(database):
            database.executemany(f"DELETE FROM {table} WHERE recording = ?", [(name,) for name in recordings])
        database.commit()
        database.execute("VACUUM")


def _tables(database: sqlite3.Connection) -> list[str]:
    made = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    return [table for table in ("reviews", "episode_reviews") if table in made]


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
