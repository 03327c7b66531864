"""What readers said: their labels of strips, and their decisions on whole episodes.

Both live in one SQLite file, which analysis never touches. Labels can serve as a reference; decisions never do.
"""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Sequence, Sized
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError, describe, list_choices
from afscope.core.text import count_text
from afscope.workspace.cohort import Cohort
from afscope.workspace.loading import by_label, on_axis

REVIEW_LABELS = ("af", "normal", "other", "noise")
STRIP = ["recording", "start_s", "end_s"]
_STRIP_COLUMNS = (*STRIP, "reader", "label", "note", "queue", "stratum", "stratum_windows", "blind", "made")
_STRIP_SCHEMA = """
CREATE TABLE IF NOT EXISTS reviews (
    id INTEGER PRIMARY KEY AUTOINCREMENT, recording TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
    reader TEXT NOT NULL, label TEXT NOT NULL, note TEXT NOT NULL, queue TEXT NOT NULL, stratum TEXT NOT NULL,
    stratum_windows INTEGER NOT NULL, blind INTEGER NOT NULL, made TEXT NOT NULL, undone INTEGER NOT NULL DEFAULT 0
)"""
_EPISODE_COLUMNS = ("recording", "start_s", "end_s", "reader", "confirmed", "made")
_EPISODE_SCHEMA = """
CREATE TABLE IF NOT EXISTS episode_reviews (
    id INTEGER PRIMARY KEY AUTOINCREMENT, decision INTEGER NOT NULL, recording TEXT NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, reader TEXT NOT NULL, confirmed INTEGER NOT NULL, made TEXT NOT NULL,
    undone INTEGER NOT NULL DEFAULT 0
)"""
Span = tuple[str, float, float]
# Several readers may save at once, and each waits this long for the others.
_WAIT_FOR_LOCK_S = 30


# Labels of strips


@dataclass(frozen=True)
class QueuedStrip:
    """A strip to label. A random one stands for the `stratum_windows` windows of its stratum."""

    recording: str
    start_s: float
    end_s: float
    queue: str
    stratum: str = ""
    stratum_windows: int = 0


@dataclass(frozen=True)
class Reviews:
    """Readers' labels of strips. Rows are only ever added or marked undone, each in a transaction of its own."""

    path: Path

    @classmethod
    def of(cls, workspace: Path) -> "Reviews":
        """The reviews in a workspace's folder."""
        return cls(workspace / "reviews.sqlite")

    def add(self, strip: QueuedStrip, reader: str, label: str, note: str = "", blind: bool = True) -> list[int]:
        """Record one reader's label. A later label of the same strip supersedes it.

        Args:
            strip: What was shown, and how it was drawn.
            reader: The reader's name.
            label: One of `REVIEW_LABELS`.
            note: The reader's own words.
            blind: Whether the detector's call was hidden from the reader.

        Returns:
            The row that was made, as `undo` takes it.
        """
        return self.add_all([strip], reader, label, note, blind)

    def add_all(self, strips: Sequence[QueuedStrip], reader: str, label: str, note: str, blind: bool) -> list[int]:
        """Record the same label for several strips, all or none, and return their rows."""
        if label not in REVIEW_LABELS:
            raise AfscopeError(f'a review\'s label is "{label}"; expected one of {list_choices(REVIEW_LABELS)}')
        reader, made = reader_name(reader), _timestamp()
        rows = []
        for strip in strips:
            where = (strip.recording, float(strip.start_s), float(strip.end_s))
            drawn = (strip.queue, strip.stratum, int(strip.stratum_windows))
            rows.append((*where, reader, label, note, *drawn, blind, made))
        insert = (
            f"INSERT INTO reviews ({', '.join(_STRIP_COLUMNS)}) VALUES ({_placeholders(_STRIP_COLUMNS)}) RETURNING id"
        )
        with _transaction(self.path, _STRIP_SCHEMA) as database:
            return [database.execute(insert, row).fetchall()[0][0] for row in rows]

    def undo(self, rows: Sequence[int]) -> None:
        """Take back the labels in these rows, whatever has been labelled since."""
        with _transaction(self.path, _STRIP_SCHEMA) as database:
            database.execute(f"UPDATE reviews SET undone = 1 WHERE id IN ({_placeholders(rows)})", rows)

    def latest(self, reader: str, queues: Sequence[str]) -> tuple[int, QueuedStrip, str] | None:
        """The row, the strip and the label that a reader gave last in some queues."""
        if not self.path.exists():
            return None
        with _transaction(self.path, _STRIP_SCHEMA) as database:
            row = database.execute(
                "SELECT id, label, recording, start_s, end_s, queue FROM reviews"
                f" WHERE reader = ? AND NOT undone AND queue IN ({_placeholders(queues)}) ORDER BY id DESC LIMIT 1",
                (reader, *queues),
            ).fetchone()
        return None if row is None else (row[0], QueuedStrip(*row[2:]), row[1])

    def rows(self, recordings: Sequence[str]) -> list[dict[str, Any]]:
        """The labels that were not undone in some recordings, oldest first."""
        if not self.path.exists():
            return []
        among = f"recording IN ({_placeholders(recordings)})"
        with _transaction(self.path, _STRIP_SCHEMA) as database:
            query = f"SELECT {', '.join(_STRIP_COLUMNS)} FROM reviews WHERE NOT undone AND {among} ORDER BY id"
            return [dict(zip(_STRIP_COLUMNS, row, strict=True)) for row in database.execute(query, recordings)]

    def table(self) -> pd.DataFrame:
        """Each reader's current label of each strip, oldest first."""
        rows = []
        if self.path.exists():
            with _transaction(self.path, _STRIP_SCHEMA) as database:
                rows = database.execute(
                    f"SELECT {', '.join(_STRIP_COLUMNS)} FROM reviews WHERE NOT undone ORDER BY id"
                ).fetchall()
        table = pd.DataFrame(rows, columns=_STRIP_COLUMNS).astype({"start_s": float, "end_s": float, "blind": bool})
        return table.drop_duplicates([*STRIP, "reader"], keep="last", ignore_index=True)

    def consensus(self, mode: str) -> pd.DataFrame:
        """One label a strip. "all" takes the majority's; "agreed" needs two readers or more and no dissent.

        The second is how the CACHET-CADB paper made its labels.
        """
        if mode not in ("all", "agreed"):
            raise AfscopeError(f'--reviews is "{mode}"; expected all or agreed')
        table = self.table()
        readers = table.groupby(STRIP)["label"].transform("size")
        votes = table.groupby([*STRIP, "label"])["label"].transform("size")
        unanimous, majority = (votes == readers) & (readers > 1), votes > readers / 2
        counted = table[unanimous if mode == "agreed" else majority]
        # A strip that anyone drew at random belongs to the random sample.
        return (
            counted.sort_values("queue", ascending=False).drop_duplicates(STRIP).sort_values(STRIP, ignore_index=True)
        )


def use_reviews(cohort: Cohort, reviews: Reviews, mode: str, random_only: bool = False) -> Cohort:
    """The cohort with reviewed strips as its only reference, each weighted for how it was drawn.

    Args:
        cohort: The recordings.
        reviews: The workspace's reviews.
        mode: "all" or "agreed", as for `Reviews.consensus`.
        random_only: Leave out the strips that were not drawn at random.

    Returns:
        A cohort whose windows have a `weight`. That of random strips averages 1 over the workspace, and is otherwise 1.
    """
    strips = reviews.consensus(mode)
    if random_only:
        strips = strips[strips["queue"] == "random"].copy()
    random = strips["queue"] == "random"
    # Queues for different people give their strata the same names, and only the sizes tell them apart.
    drawn_from_stratum = strips[random].groupby(["stratum", "stratum_windows"])["label"].transform("size")
    stands_for = strips["stratum_windows"].astype(float) / drawn_from_stratum
    strips["weight"] = (stands_for / stands_for.mean()).where(random, 1.0)
    placed = on_axis(strips, cohort.recordings).query("t1 > t0")
    weight = np.ones(len(cohort.windows), dtype=np.float32)
    weight[cohort.window_at(placed["t0"].to_numpy())] = placed["weight"]
    drawn = "random" if random.all() else "doubtful"
    return replace(cohort, windows=cohort.windows.assign(weight=weight), reference=by_label(placed), reviewed=drawn)


@dataclass(frozen=True)
class ReviewSample:
    """How many strips were `drawn` at random, and how many were `picked`, as doubtful ones are.

    Picked strips stand for nothing but themselves, and would bias a random sample. So where there is a random sample,
    it alone is scored.
    """

    drawn: int
    picked: int

    @classmethod
    def of(cls, strips: pd.DataFrame, recordings: pd.Series) -> "ReviewSample":
        """Count those of the readers' consensus `strips` that lie in the `recordings` that are scored."""
        queues = strips.loc[strips["recording"].isin(recordings), "queue"]
        drawn = int((queues == "random").sum())
        return cls(drawn, len(queues) - drawn)

    @property
    def warnings(self) -> list[str]:
        """What was left out."""
        if not (self.drawn and self.picked):
            return []
        return [
            f"the random sample of {count_text(self.drawn, 'strip')} is scored alone, without the"
            f" {count_text(self.picked, 'reviewed strip')} not drawn at random, which would bias it"
        ]

    @property
    def notes(self) -> list[str]:
        """How to read the figures."""
        if not self.drawn:
            return ["Reviewed strips give no figures by person or by length of episode, and no burden."]
        return [
            f"Figures by duration rest on {count_text(self.drawn, 'strip')} drawn at random from readable time,"
            " each weighted by the time that it stands for. Times are those of the strips, unweighted.",
            "Missed AF is rare among the strips, so a small sample often has none and overstates sensitivity.",
            "A sample of strips gives no figures by episode or by person, and no burden.",
        ]


# Decisions on episodes


@dataclass(frozen=True)
class EpisodeReviews:
    """Readers' decisions on whole episodes. Rows are only ever added or marked undone.

    An episode that spans several recordings has a row in each. The rows of one answer, on one call or on several,
    share a `decision`.
    """

    path: Path

    def add(self, spans: Sequence[Span], reader: str, confirmed: bool) -> int:
        """Store that a reader confirmed or rejected AF in spans of `recording, start_s, end_s`. Returns its number."""
        reader, made = reader_name(reader), _timestamp()
        with _transaction(self.path, _EPISODE_SCHEMA) as database:
            database.execute("BEGIN IMMEDIATE")
            # From the count of all rows ever made, so that the number of an erased decision is not given again.
            (decision,) = database.execute(
                "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'episode_reviews'"
            ).fetchone()
            database.executemany(
                f"INSERT INTO episode_reviews (decision, {', '.join(_EPISODE_COLUMNS)}) VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(decision, name, float(start), float(end), reader, confirmed, made) for name, start, end in spans],
            )
        return int(decision)

    def undo(self, decision: int) -> None:
        """Take back one decision, whatever has been decided since."""
        with _transaction(self.path, _EPISODE_SCHEMA) as database:
            database.execute("UPDATE episode_reviews SET undone = 1 WHERE decision = ?", (decision,))

    def table(self) -> pd.DataFrame:
        """The decisions that stand, oldest first. Reading changes nothing on disk."""
        rows, columns = [], ["decision", *_EPISODE_COLUMNS]
        if self.path.exists():
            with _transaction(self.path) as database:
                if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'episode_reviews'").fetchone():
                    query = f"SELECT {', '.join(columns)} FROM episode_reviews WHERE NOT undone ORDER BY id"
                    rows = database.execute(query).fetchall()
        return pd.DataFrame(rows, columns=columns).astype({"start_s": float, "end_s": float, "confirmed": bool})


# The file


@contextmanager
def _transaction(path: Path, schema: str | None = None) -> Iterator[sqlite3.Connection]:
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
    with _transaction(path) as database:
        return {table: Counter(dict(database.execute(query.format(table)))) for table in _tables(database)}


def erase_reviews(path: Path, recordings: Collection[str]) -> None:
    """Delete all rows of some recordings, and rebuild the file so that no free space keeps a copy."""
    if not path.exists():
        return
    with _transaction(path) as database:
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


def _timestamp() -> str:
    """The present, as a row's `made`."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def _placeholders(values: Sized) -> str:
    """A question mark for each of some values, to bind them in a statement."""
    return ", ".join(["?"] * len(values))
