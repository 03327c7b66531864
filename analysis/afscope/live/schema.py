"""The tables of the live database, and the steps from each format to the next. docs/live.md describes them."""

import sqlite3

from afscope.io.recordings.live_stream import SEAMLESS_WITHIN_S
from afscope.live.grouping import regroup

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
