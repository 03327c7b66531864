"""The labels that users give to strips. They live in SQLite, which analysis never touches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.workspace.cohort import Cohort
from afscope.workspace.loading import by_label, on_axis
from afscope.workspace.review_file import placeholders, reader_name, timestamp, transaction

REVIEW_LABELS = ("af", "normal", "other", "noise")
STRIP = ["recording", "start_s", "end_s"]
_COLUMNS = (*STRIP, "reader", "label", "note", "queue", "stratum", "stratum_windows", "blind", "made")
_SCHEMA = """
CREATE TABLE IF NOT EXISTS reviews (
    id INTEGER PRIMARY KEY AUTOINCREMENT, recording TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
    reader TEXT NOT NULL, label TEXT NOT NULL, note TEXT NOT NULL, queue TEXT NOT NULL, stratum TEXT NOT NULL,
    stratum_windows INTEGER NOT NULL, blind INTEGER NOT NULL, made TEXT NOT NULL, undone INTEGER NOT NULL DEFAULT 0
)"""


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
    """Rows are only ever added or marked undone, each in a transaction of its own."""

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
        reader, made = reader_name(reader), timestamp()
        rows = []
        for strip in strips:
            where = (strip.recording, float(strip.start_s), float(strip.end_s))
            drawn = (strip.queue, strip.stratum, int(strip.stratum_windows))
            rows.append((*where, reader, label, note, *drawn, blind, made))
        insert = f"INSERT INTO reviews ({', '.join(_COLUMNS)}) VALUES ({placeholders(_COLUMNS)}) RETURNING id"
        with transaction(self.path, _SCHEMA) as database:
            return [database.execute(insert, row).fetchall()[0][0] for row in rows]

    def undo(self, rows: Sequence[int]) -> None:
        """Take back the labels in these rows, whatever has been labelled since."""
        with transaction(self.path, _SCHEMA) as database:
            database.execute(f"UPDATE reviews SET undone = 1 WHERE id IN ({placeholders(rows)})", rows)

    def latest(self, reader: str, queues: Sequence[str]) -> tuple[int, QueuedStrip, str] | None:
        """The row, the strip and the label that a reader gave last in some queues."""
        if not self.path.exists():
            return None
        with transaction(self.path, _SCHEMA) as database:
            row = database.execute(
                "SELECT id, label, recording, start_s, end_s, queue FROM reviews"
                f" WHERE reader = ? AND NOT undone AND queue IN ({placeholders(queues)}) ORDER BY id DESC LIMIT 1",
                (reader, *queues),
            ).fetchone()
        return None if row is None else (row[0], QueuedStrip(*row[2:]), row[1])

    def rows(self, recordings: Sequence[str]) -> list[dict[str, Any]]:
        """The labels that were not undone in some recordings, oldest first."""
        if not self.path.exists():
            return []
        among = f"recording IN ({placeholders(recordings)})"
        with transaction(self.path, _SCHEMA) as database:
            query = f"SELECT {', '.join(_COLUMNS)} FROM reviews WHERE NOT undone AND {among} ORDER BY id"
            return [dict(zip(_COLUMNS, row, strict=True)) for row in database.execute(query, recordings)]

    def table(self) -> pd.DataFrame:
        """Each reader's current label of each strip, oldest first."""
        rows = []
        if self.path.exists():
            with transaction(self.path, _SCHEMA) as database:
                rows = database.execute(
                    f"SELECT {', '.join(_COLUMNS)} FROM reviews WHERE NOT undone ORDER BY id"
                ).fetchall()
        table = pd.DataFrame(rows, columns=_COLUMNS).astype({"start_s": float, "end_s": float, "blind": bool})
        return table.drop_duplicates([*STRIP, "reader"], keep="last", ignore_index=True)

    def consensus(self, mode: str) -> pd.DataFrame:
        """One label a strip. "all" takes the majority's; "agreed" needs two readers or more and no dissent."""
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
    # Queues for different subjects give their strata the same names, and only the sizes tell them apart.
    drawn_from_stratum = strips[random].groupby(["stratum", "stratum_windows"])["label"].transform("size")
    stands_for = strips["stratum_windows"].astype(float) / drawn_from_stratum
    strips["weight"] = (stands_for / stands_for.mean()).where(random, 1.0)
    placed = on_axis(strips, cohort.recordings).query("t1 > t0")
    weight = np.ones(len(cohort.windows), dtype=np.float32)
    weight[cohort.window_at(placed["t0"].to_numpy())] = placed["weight"]
    drawn = "random" if random.all() else "doubtful"
    return replace(cohort, windows=cohort.windows.assign(weight=weight), reference=by_label(placed), reviewed=drawn)
