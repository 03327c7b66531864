"""The live database of a workspace, and its wearers. docs/live.md describes the tables."""

import hashlib
import secrets
import sqlite3
import time
from pathlib import Path

from afscope.core.errors import AfscopeError
from afscope.io.recordings.live_stream import DATABASE, connect, is_live
from afscope.io.source import PathLike
from afscope.workspace.store import Store

FORMAT = 1
_LONGEST_NAME = 100
_CHECKPOINT_TRIES = 5
# Where a person's rows are. Samples come first, since they are found through the segments.
_ROWS_OF_A_PERSON = {
    "samples": "segment IN (SELECT id FROM segments WHERE subject = ?)",
    **dict.fromkeys(("segments", "streams", "alarms", "wearers"), "subject = ?"),
}
# Times are Unix seconds. Samples have a table of their own, which keeps the rows of `segments` small.
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS wearers (
    subject TEXT PRIMARY KEY, token_sha256 TEXT UNIQUE, synthetic INTEGER NOT NULL, heard_s REAL, latest INTEGER
);
CREATE TABLE IF NOT EXISTS streams (
    id INTEGER PRIMARY KEY, subject TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
    offset_s INTEGER NOT NULL, fs_hz REAL NOT NULL, acc_hz REAL, mount TEXT, recording TEXT,
    received INTEGER NOT NULL DEFAULT 0, analysed INTEGER NOT NULL DEFAULT 0, analysed_s REAL NOT NULL DEFAULT 0
);
CREATE INDEX IF NOT EXISTS streams_in_time ON streams (subject, start_s);
CREATE TABLE IF NOT EXISTS segments (
    id INTEGER PRIMARY KEY AUTOINCREMENT, subject TEXT NOT NULL, stream INTEGER NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, offset_s INTEGER NOT NULL, class TEXT, score REAL, af INTEGER, heart_rate_bpm REAL,
    readable_share REAL, grounds TEXT, UNIQUE (subject, start_s)
);
CREATE INDEX IF NOT EXISTS segments_in_order ON segments (subject, id);
CREATE INDEX IF NOT EXISTS segments_undecided ON segments (id) WHERE class IS NULL;
CREATE TABLE IF NOT EXISTS samples (
    segment INTEGER PRIMARY KEY, ecg_hz REAL NOT NULL, acc_hz REAL, ecg BLOB NOT NULL, acc BLOB
);
CREATE TABLE IF NOT EXISTS alarms (
    id INTEGER PRIMARY KEY AUTOINCREMENT, subject TEXT NOT NULL, held INTEGER NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, called_s REAL NOT NULL, segment INTEGER NOT NULL, answer TEXT, answered_until_s REAL
);
CREATE INDEX IF NOT EXISTS alarms_in_time ON alarms (subject, held, start_s);
CREATE INDEX IF NOT EXISTS alarms_open ON alarms (held, id) WHERE answer IS NULL;
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def open_database(workspace: Path, create: bool = False) -> Path:
    """The path of a workspace's live database, which is made if need be and `create` allows."""
    store, path = Store(workspace), workspace / DATABASE
    if not path.is_file():
        if not create:
            raise AfscopeError(f"{workspace}: nobody is enrolled there; run: afscope enrol WS SUBJECT")
        with store.writing(lambda: None):
            path.parent.mkdir(exist_ok=True)
    store.check()
    with connect(path) as database:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise AfscopeError(f"{path}: live format {version} comes from a newer afscope; this one reads {FORMAT}")
        if not version:
            database.executescript(_SCHEMA)
    return path


def enrol(workspace: PathLike, subject: str, *, revoke: bool = False, synthetic: bool = False) -> str | None:
    """Give a wearer a token for `afscope serve`, in place of any that they had. Only its hash is stored.

    Args:
        workspace: The workspace's folder, which is made if need be.
        subject: The wearer's id.
        revoke: Take the token away instead. The wearer's data stays.
        synthetic: The wearer is simulated, and every page is to say so.

    Returns:
        The token, or None after `revoke`.

    Example:
        >>> afscope.enrol("ward", "bed-4").startswith("afs_")
        True
    """
    if subject != subject.strip() or not subject.isprintable() or not 0 < len(subject) <= _LONGEST_NAME:
        raise AfscopeError(f"a subject's id has 1 to {_LONGEST_NAME} printable characters, and no space at its ends")
    with connect(open_database(Path(workspace), create=not revoke)) as database:
        if revoke:
            if not database.execute("UPDATE wearers SET token_sha256 = NULL WHERE subject = ?", (subject,)).rowcount:
                raise AfscopeError(f'no wearer is named "{subject}"')
            return None
        token = f"afs_{secrets.token_urlsafe(32)}"
        database.execute(
            "INSERT INTO wearers (subject, token_sha256, synthetic) VALUES (?, ?, ?)"
            " ON CONFLICT (subject) DO UPDATE SET token_sha256 = excluded.token_sha256",
            (subject, _hashed(token), synthetic),
        )
    return token


def holdings(workspace: Path, subject: str) -> dict[str, int]:
    """How many `tokens`, `streams`, `segments` and `alarms` `erase_person` would delete. Empty for a stranger."""
    if not is_live(workspace):
        return {}
    tables = {"tokens": "wearers", "streams": "streams", "segments": "segments", "alarms": "alarms"}
    with connect(open_database(workspace)) as database:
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
    with connect(path := open_database(workspace)) as database:
        database.execute("PRAGMA secure_delete = ON")
        database.execute("BEGIN IMMEDIATE")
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
    raise AfscopeError(f"{path}: another program is reading it, so its log still holds the erased rows; try again")


def wearer_of(database: sqlite3.Connection, token: str) -> str | None:
    """The subject whose token this is."""
    row = database.execute("SELECT subject FROM wearers WHERE token_sha256 = ?", (_hashed(token),)).fetchone()
    return None if row is None else str(row["subject"])


def _hashed(token: str) -> str:
    # A token is 256 random bits, so it needs no salt and no slow hash.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
