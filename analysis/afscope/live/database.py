"""The live database of a workspace: its tables, the steps from each format to the next, and the people in it."""

import hashlib
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from afscope.core.errors import AfscopeError, describe
from afscope.io.recordings.live_stream import DATABASE, SEAMLESS_WITHIN_S, connect, is_live
from afscope.io.source import PathLike
from afscope.live.alarm_grouping import regroup
from afscope.workspace.store import MARKER, Store

# An earlier release cannot use an upgraded database, so its server must be stopped first.
FORMAT = 2
# Times are Unix seconds. Samples have a table of their own, which keeps the rows of `segments` small.
_FORMAT_1 = """
CREATE TABLE wearers (
    subject TEXT PRIMARY KEY, token_sha256 TEXT UNIQUE, synthetic INTEGER NOT NULL, heard_s REAL, latest INTEGER
);
CREATE TABLE streams (
    id INTEGER PRIMARY KEY, subject TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
    offset_s INTEGER NOT NULL, fs_hz REAL NOT NULL, acc_hz REAL, mount TEXT, recording TEXT,
    received INTEGER NOT NULL DEFAULT 0, analysed INTEGER NOT NULL DEFAULT 0, analysed_s REAL NOT NULL DEFAULT 0
);
CREATE INDEX streams_in_time ON streams (subject, start_s);
CREATE TABLE segments (
    id INTEGER PRIMARY KEY AUTOINCREMENT, subject TEXT NOT NULL, stream INTEGER NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, offset_s INTEGER NOT NULL, class TEXT, score REAL, af INTEGER, heart_rate_bpm REAL,
    readable_share REAL, grounds TEXT, UNIQUE (subject, start_s)
);
CREATE INDEX segments_in_order ON segments (subject, id);
CREATE INDEX segments_undecided ON segments (id) WHERE class IS NULL;
CREATE TABLE samples (segment INTEGER PRIMARY KEY, ecg_hz REAL NOT NULL, acc_hz REAL, ecg BLOB NOT NULL, acc BLOB);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY AUTOINCREMENT, subject TEXT NOT NULL, held INTEGER NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, called_s REAL NOT NULL, segment INTEGER NOT NULL, answer TEXT, answered_until_s REAL
)"""
# An answer's `seen` lists the segments that its alarm had, and `reviews` its rows there, once it has any. The two
# indexes hold all that is read of a whole stream and of all called segments, and so pass over the long `grounds`.
_TO_FORMAT_2 = f"""
ALTER TABLE streams ADD COLUMN clock INTEGER NOT NULL DEFAULT 0;
ALTER TABLE segments ADD COLUMN slack_s REAL NOT NULL DEFAULT {SEAMLESS_WITHIN_S};
ALTER TABLE segments ADD COLUMN alarm INTEGER;
UPDATE segments SET alarm = id WHERE af OR class = 'af';
CREATE INDEX segments_in_streams ON segments (stream, subject, start_s, end_s, slack_s);
CREATE INDEX segments_called ON segments (subject, af, start_s, end_s, offset_s, stream, score, readable_share, alarm)
    WHERE alarm IS NOT NULL;
ALTER TABLE wearers ADD COLUMN latest_s REAL;
UPDATE wearers SET latest_s = min(heard_s, (SELECT end_s FROM segments WHERE id = latest));
CREATE TABLE answers (
    id INTEGER PRIMARY KEY AUTOINCREMENT, subject TEXT NOT NULL, segment INTEGER NOT NULL, seen TEXT NOT NULL,
    label TEXT NOT NULL, reader TEXT NOT NULL, note TEXT NOT NULL, reviews TEXT
);
CREATE INDEX answers_by_person ON answers (subject);
INSERT INTO answers (subject, segment, seen, label, reader, note, reviews)
    SELECT subject, segment, (
        SELECT json_group_array(id) FROM segments
        WHERE subject = alarms.subject AND alarm IS NOT NULL AND af != held
        AND start_s >= alarms.start_s AND end_s <= answered_until_s
    ), answer, '', '', '[]' FROM alarms WHERE answer IS NOT NULL ORDER BY id;
DROP TABLE alarms;
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, subject TEXT NOT NULL, held INTEGER NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
    offset_s INTEGER NOT NULL, called_s REAL NOT NULL, segment INTEGER NOT NULL, answer INTEGER
);
CREATE INDEX alarms_in_time ON alarms (subject, end_s);
CREATE INDEX alarms_open ON alarms (held, id) WHERE answer IS NULL"""
_LONGEST_NAME = 100
_CHECKPOINT_TRIES = 5
# Where a person's rows are. Samples come first, since they are found through the segments.
_ROWS_OF_A_PERSON = {
    "samples": "segment IN (SELECT id FROM segments WHERE subject = ?)",
    **dict.fromkeys(("segments", "streams", "alarms", "answers", "wearers"), "subject = ?"),
}


def upgrade(database: sqlite3.Connection) -> None:
    """Bring a new or an older database to `FORMAT`, in one transaction, so that a kill leaves it as it was."""
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("BEGIN IMMEDIATE")
    # Another process may have been first.
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version < FORMAT:
        for step in (_FORMAT_1, _TO_FORMAT_2)[version:]:
            for statement in step.split(";"):
                database.execute(statement)
        for subject, af in database.execute("SELECT DISTINCT subject, af FROM segments WHERE alarm > 0").fetchall():
            regroup(database, subject, not af)
        database.execute(f"PRAGMA user_version = {FORMAT}")
    database.commit()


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
