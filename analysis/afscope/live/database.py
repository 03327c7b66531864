"""The live database of a workspace, and the people in it."""

import hashlib
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from afscope.core.errors import AfscopeError, describe
from afscope.io.recordings.live_stream import DATABASE, connect, is_live
from afscope.io.source import PathLike
from afscope.live.schema import FORMAT, upgrade
from afscope.workspace.store import MARKER, Store

_LONGEST_NAME = 100
_CHECKPOINT_TRIES = 5
# Where a person's rows are. Samples come first, since they are found through the segments.
_ROWS_OF_A_PERSON = {
    "samples": "segment IN (SELECT id FROM segments WHERE subject = ?)",
    **dict.fromkeys(("segments", "streams", "alarms", "answers", "wearers"), "subject = ?"),
}


@contextmanager
def transaction(workspace: Path, writing: bool = False) -> Iterator[sqlite3.Connection]:
    """One transaction on a workspace's live database, which is first upgraded if it is older."""
    with connect(path := workspace / DATABASE) as database:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise AfscopeError(f"{path}: live format {version} comes from a newer afscope; this one reads {FORMAT}")
        if version < FORMAT:
            upgrade(database)
        database.execute("PRAGMA synchronous = FULL")
        database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
        yield database


def open_database(workspace: Path, create: bool = False) -> None:
    """See that a workspace has a live database that can be used. It is made if need be and `create` allows."""
    store = Store(workspace)
    if not is_live(workspace) and not create:
        raise AfscopeError(f"{workspace}: nobody is enrolled there; run: afscope enrol WS SUBJECT")
    # Only a new workspace needs the lock, which a running `analyze` may hold for hours.
    if not (workspace / MARKER).exists():
        with store.writing(lambda: None):
            pass
    store.check()
    try:
        (workspace / DATABASE).parent.mkdir(exist_ok=True)
    except OSError as error:
        raise AfscopeError(f"{workspace}: cannot be written ({describe(error)})") from error
    with transaction(workspace):
        pass


def enrol(workspace: PathLike, subject: str, *, revoke: bool = False, synthetic: bool = False) -> str | None:
    """Give a person a token for `afscope serve`, in place of any that they had. Only its hash is stored.

    Args:
        workspace: The workspace's folder, which is made if need be.
        subject: The person's id.
        revoke: Take the token away instead. The person's data stays.
        synthetic: The person is simulated, and every page is to say so.

    Returns:
        The token, or None after `revoke`.

    Examples:
        >>> afscope.enrol("ward", "bed-4").startswith("afs_")
        True
    """
    if subject != subject.strip() or not subject.isprintable() or not 0 < len(subject) <= _LONGEST_NAME:
        raise AfscopeError(f"a person's id has 1 to {_LONGEST_NAME} printable characters, and no space at its ends")
    open_database(Path(workspace), create=not revoke)
    with transaction(Path(workspace), writing=True) as database:
        if revoke:
            if not database.execute("UPDATE wearers SET token_sha256 = NULL WHERE subject = ?", (subject,)).rowcount:
                raise AfscopeError(f'nobody is enrolled as "{subject}"')
            return None
        token = f"afs_{secrets.token_urlsafe(32)}"
        database.execute(
            "INSERT INTO wearers (subject, token_sha256, synthetic) VALUES (?, ?, ?)"
            " ON CONFLICT (subject) DO UPDATE SET token_sha256 = excluded.token_sha256",
            (subject, _hashed(token), synthetic),
        )
    return token


def holdings(workspace: Path, subject: str) -> dict[str, int]:
    """How many `tokens`, `streams`, `segments`, `alarms` and `answers` `erase_person` would delete, where any."""
    if not is_live(workspace):
        return {}
    tables = {"tokens": "wearers", "streams": "streams", **{name: name for name in ("segments", "alarms", "answers")}}
    with transaction(workspace) as database:
        counts = {
            name: database.execute(f"SELECT count(*) FROM {table} WHERE subject = ?", (subject,)).fetchone()[0]
            for name, table in tables.items()
        }
    return {name: count for name, count in counts.items() if count}


def erase_person(workspace: Path, subject: str) -> None:
    """Delete all of a person's live rows, and rewrite the database so that its files keep no trace of them.

    The rows go together or not at all. After a kill, a second call finishes the rewriting. It does not take the
    workspace's lock, so the caller may hold that.
    """
    if not is_live(workspace):
        return
    with transaction(workspace, writing=True) as database:
        database.execute("PRAGMA secure_delete = ON")
        for table, theirs in _ROWS_OF_A_PERSON.items():
            database.execute(f"DELETE FROM {table} WHERE {theirs}", (subject,))
        database.commit()
        # Pages that were split or rewritten earlier may still hold copies of the rows.
        database.execute("VACUUM")
        # This does not wait for a checkpoint that another connection has begun.
        for _ in range(_CHECKPOINT_TRIES):
            if not database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()["busy"]:
                return
            time.sleep(1)
    raise AfscopeError(f"{workspace / DATABASE}: it is being read, so its log still holds the erased rows; try again")


def person_of(database: sqlite3.Connection, token: str) -> str | None:
    """The person whose token this is."""
    row = database.execute("SELECT subject FROM wearers WHERE token_sha256 = ?", (_hashed(token),)).fetchone()
    return None if row is None else str(row["subject"])


def _hashed(token: str) -> str:
    # A token is 256 random bits, so it needs no salt and no slow hash.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
