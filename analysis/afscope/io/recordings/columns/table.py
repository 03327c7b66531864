"""A file as columns, each with a role. A device's module fills in a `Table`, and `reader` makes a recording of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text
from afscope.io.recordings.channels import LOOSE_ACCELEROMETER
from afscope.io.recordings.samples import TEXT_ROWS_AT_ONCE

# A row with anything but 0 under "invalid" is one that the device itself distrusts. "other" is known to be of no use
# here, and "unknown" is for the content to decide. "beats" are times or sample numbers, and "overflow" is for cells
# past the last title.
Role = Literal[
    "time",
    "date",
    "counter",
    "ecg",
    "intervals",
    "beats",
    "x",
    "y",
    "z",
    "marker",
    "invalid",
    "overflow",
    "other",
    "unknown",
]
AXES: tuple[Role, ...] = ("x", "y", "z")
Pieces = Callable[[Sequence[int]], Iterator[pd.DataFrame]]
HEAD_ROWS = 4000
_SAMPLE_ROWS = 120_000
_NO_VALUE = ["", "-", "nan", "NaN"]


class NoRecording(AfscopeError):
    """A file that holds something else. Met in a folder, it is passed over and named."""


@dataclass
class Column:
    """A column. Its values in `unit` are `(cell - zero) * scale`, and a cell equal to `missing` has none."""

    name: str
    unit: str = ""
    role: Role = "unknown"
    scale: float = 1.0
    zero: float = 0.0
    missing: float | None = None


@dataclass
class Table:
    """A file as columns.

    `head` holds the first rows, and `pieces` yields some columns a stretch at a time. Both have the cells as the file
    does, under the columns' numbers. `fs` and `start` are what a header states, `day_first` the order of its dates, and
    `mount` how its accelerometer is worn. `events` says that each row is a press of a button. `sensor` is as in a
    `Recording`, `notes` are warnings, and `unused` what else the file holds. `beside` are its streams at other rates.
    """

    name: str
    columns: list[Column]
    head: pd.DataFrame
    pieces: Pieces
    device: str = "Text"
    fs: float | None = None
    start: datetime | None = None
    day_first: bool | None = None
    mount: str = LOOSE_ACCELEROMETER
    events: bool = False
    subject: str = ""
    sensor: str = ""
    notes: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    beside: list["Table"] = field(default_factory=list)

    @classmethod
    def in_memory(cls, name: str, columns: list[Column], values: Sequence[Array]) -> "Table":
        """A table of equally long arrays, one for each column. They may be mapped from disk."""

        def rows(wanted: Sequence[int], first: int, count: int) -> pd.DataFrame:
            return pd.DataFrame({index: np.array(values[index][first : first + count], float) for index in wanted})

        def pieces(wanted: Sequence[int]) -> Iterator[pd.DataFrame]:
            for first in range(0, len(values[0]), TEXT_ROWS_AT_ONCE):
                yield rows(wanted, first, TEXT_ROWS_AT_ONCE)

        return cls(name, columns, rows(range(len(columns)), 0, HEAD_ROWS), pieces)

    def having(self, *roles: Role) -> list[int]:
        """The numbers of the columns with any of these roles."""
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def title(self, index: int) -> str:
        """A column's name, or its place where it has none."""
        return self.columns[index].name or f"column {index + 1}"

    def numbers(self, piece: pd.DataFrame, index: int) -> Array:
        """One column of a piece in its unit, with NaN where a cell is no number."""
        column, values = self.columns[index], to_numbers(piece[index])
        values = np.where(np.isfinite(values) & (values != column.missing), values, np.nan)
        return np.asarray((values - column.zero) * column.scale)

    @cached_property
    def sample(self) -> pd.DataFrame:
        """Enough rows of the columns that may be ECG or intervals to tell how they behave."""
        pieces, rows = [], 0
        for piece in self.pieces(self.having("ecg", "intervals", "unknown")):
            pieces.append(piece)
            rows += len(piece)
            if rows >= _SAMPLE_ROWS:
                break
        return pd.concat(pieces).iloc[:_SAMPLE_ROWS]


def to_numbers(cells: pd.Series) -> Array:
    """Cells as floats, whichever decimal mark and minus sign they have."""
    if not pd.api.types.is_numeric_dtype(cells):
        cells = pd.to_numeric(cells.astype("str").str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan))


class BadCells:
    """Counts the cells that hold something unreadable, for one warning about them all."""

    def __init__(self) -> None:
        self._count, self._first = 0, ""

    def add(self, cells: pd.Series, values: Array) -> None:
        """Note the `cells` that have text and no value. Their index is the line."""
        if pd.api.types.is_numeric_dtype(cells):
            return
        texts = cells[np.isnan(values)].dropna().astype("str").str.strip()
        texts = texts[~texts.isin(_NO_VALUE)]
        if len(texts) and not self._count:
            shown = "".join(letter if letter.isprintable() else "?" for letter in texts.iloc[0][:40])
            self._first = f'line {texts.index[0]}: "{shown}" is neither a number nor a time'
        self._count += len(texts)

    def report(self, table: Table) -> None:
        """Add the warning to a table's notes."""
        if self._count:
            table.notes.append(f"{table.name}, {self._first}; {count_text(self._count, 'such cell')} left out")
