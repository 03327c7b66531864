"""A reader's word on a whole episode. It is kept beside the strips' labels, and never serves as a reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from afscope.workspace.review_file import reader_name, timestamp, transaction

_COLUMNS = ("recording", "start_s", "end_s", "reader", "confirmed", "made")
_SCHEMA = """
CREATE TABLE IF NOT EXISTS episode_reviews (
    id INTEGER PRIMARY KEY AUTOINCREMENT, decision INTEGER NOT NULL, recording TEXT NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, reader TEXT NOT NULL, confirmed INTEGER NOT NULL, made TEXT NOT NULL,
    undone INTEGER NOT NULL DEFAULT 0
)"""
Span = tuple[str, float, float]


@dataclass(frozen=True)
class EpisodeReviews:
    """Rows are only ever added or marked undone. An episode that spans several recordings has a row in each.

    The rows of one answer, on one call or on several, share a `decision`.
    """

    path: Path

    def add(self, spans: Sequence[Span], reader: str, confirmed: bool) -> int:
        """Store that a reader confirmed or rejected AF in spans of `recording, start_s, end_s`. Returns its number."""
        reader, made = reader_name(reader), timestamp()
        with transaction(self.path, _SCHEMA) as database:
            database.execute("BEGIN IMMEDIATE")
            # From the count of all rows ever made, so that the number of an erased decision is not given again.
            (decision,) = database.execute(
                "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'episode_reviews'"
            ).fetchone()
            database.executemany(
                f"INSERT INTO episode_reviews (decision, {', '.join(_COLUMNS)}) VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(decision, name, float(start), float(end), reader, confirmed, made) for name, start, end in spans],
            )
        return int(decision)

    def undo(self, decision: int) -> None:
        """Take back one decision, whatever has been decided since."""
        with transaction(self.path, _SCHEMA) as database:
            database.execute("UPDATE episode_reviews SET undone = 1 WHERE decision = ?", (decision,))

    def table(self) -> pd.DataFrame:
        """The decisions that stand, oldest first. Reading changes nothing on disk."""
        rows, columns = [], ["decision", *_COLUMNS]
        if self.path.exists():
            with transaction(self.path) as database:
                if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'episode_reviews'").fetchone():
                    query = f"SELECT {', '.join(columns)} FROM episode_reviews WHERE NOT undone ORDER BY id"
                    rows = database.execute(query).fetchall()
        return pd.DataFrame(rows, columns=columns).astype({"start_s": float, "end_s": float, "confirmed": bool})
