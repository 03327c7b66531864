"""The one reader of tables that people save and type: CSV, TSV or xlsx in, checked columns out."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices, reading
from afscope.core.vocabulary import fold
from afscope.io.tables.cells import CELLS_AT_ONCE, DELIMITERS, columns_of, rows_by_delimiter
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.writing import unescape_formulas
from afscope.io.text_encoding import marked_encoding

Parsed = TypeVar("Parsed")

MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a")
HEADER_WITHIN_LINES = 50
_PEEK_BYTES = 4096
_GROUPING_SPACE = "[ '’\xa0\u202f]"
_SPACED_THOUSANDS = rf"^([+-]?\d{{1,3}}){_GROUPING_SPACE}(\d{{3}})(?:{_GROUPING_SPACE}(\d{{3}}))?\b"
# A whole number with the mark {0} between its thousands.
# With `\d`, pandas turns a whole column into Python strings to match it.
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+"
# A number that ends in a fraction after each mark.
_FRACTIONS = {",": r"[+-]?[0-9.]*,[0-9]+(?:[eE].*)?", ".": r"[+-]?[0-9,]*\.[0-9]+"}


@dataclass
class Sheet:
    """A table's cells as trimmed text, indexed by line number. Known columns carry their standard names.

    `covers` holds recordings that the source speaks of even if it has no row for them, as an annotation file does.
    A table of predictions also has the user's own `titles` by column, for messages, the `stem` of its file's name,
    and in `id_reading` what its column `id` turned out to be.
    """

    name: str
    cells: pd.DataFrame
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)
    covers: frozenset[str] = frozenset()
    titles: dict[str, str] = field(default_factory=dict)
    stem: str = ""
    id_reading: str = ""

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def blank(self, column: str) -> Array:
        """Which cells are empty or say so."""
        return np.asarray(self.cells[column].str.lower().isin(MISSING))

    def note(self, text: str) -> None:
        """Add a warning about the whole table."""
        self.notes.append(f"{self.name}: {text}")

    def table_error(self, cause: str) -> AfscopeError:
        """The error for the whole table."""
        return AfscopeError(f"{self.name}: {cause}")

    def error(self, row: int, column: str, cause: str) -> AfscopeError:
        """The error for one cell, by position."""
        value = self.cells[column].iloc[row][:60]
        found = f'is "{value}"' if value else "is empty"
        return AfscopeError(
            f"{self.name}, line {self.cells.index[row]}: {self.titles.get(column, column)} {found}; {cause}"
        )

    def refuse(self, bad: Array, column: str, cause: str) -> None:
        """Raise for the first row that `bad` marks."""
        if np.any(bad):
            raise self.error(int(np.argmax(bad)), column, cause)

    def parse(self, column: str, rows: Array, read: Callable[[int, str], Parsed]) -> list[Parsed]:
        """`read(position, text)` of the marked rows, with the file and line added to what it raises."""
        return list(self.parse_each(column, rows, read))

    def parse_each(self, column: str, rows: Array, read: Callable[[int, str], Parsed]) -> Iterator[Parsed]:
        """As `parse`, one at a time, for a column that may be long."""
        for first in range(0, len(self), CELLS_AT_ONCE):
            texts = self.cells[column].iloc[first : first + CELLS_AT_ONCE].tolist()
            for offset in np.flatnonzero(rows[first : first + CELLS_AT_ONCE]).tolist():
                try:
                    yield read(first + offset, texts[offset])
                except AfscopeError as error:
                    raise self.error(first + offset, column, str(error)) from None

    def words(self, column: str, spellings: Mapping[str, str], required: bool = True) -> pd.Series:
        """A column of vocabulary words. Blanks are missing, unless `required`."""
        codes, texts = pd.factorize(self.cells[column])
        meanings = pd.array([spellings.get(fold(text)) for text in texts], dtype="str")
        words = pd.Series(meanings.take(codes, allow_fill=True), index=self.cells.index, name=column)
        unknown = words.isna().to_numpy()
        if not required:
            unknown = unknown & ~self.blank(column)
        self.refuse(unknown, column, f"expected one of {list_choices(dict.fromkeys(spellings.values()))}")
        return words

    def numbers(self, column: str, required: bool = True, within: tuple[float, float] = (-np.inf, np.inf)) -> Array:
        """A column of numbers. Blanks are NaN, unless `required`."""
        values = self.try_numbers(column)
        low, high = within
        bad = ~((values >= low) & (values <= high))
        if not required:
            bad &= ~self.blank(column)
        self.refuse(bad, column, f"expected {_number_text(low, high)}")
        return values

    def try_numbers(self, column: str) -> Array:
        """A column's numbers, and NaN for every other cell."""
        texts = self.cells[column]
        marks = None
        if self.delimiter == ";" or texts.str.contains(",", regex=False).any():
            marks = self._decimal_marks()
        values = np.empty(len(texts))
        for first in range(0, len(texts), CELLS_AT_ONCE):
            rows = self.cells[[column]].iloc[first : first + CELLS_AT_ONCE]
            some = rows[column].str.replace("−", "-")
            if some.str.contains(_GROUPING_SPACE).any():
                some = some.str.replace(_SPACED_THOUSANDS, r"\1\2\3", regex=True)
            if marks is not None:
                some = Sheet(self.name, rows, self.delimiter)._with_decimal_points(column, some, marks)
            values[first : first + CELLS_AT_ONCE] = pd.to_numeric(some, errors="coerce")
        values[~np.isfinite(values)] = np.nan
        return values

    def _decimal_marks(self) -> set[str]:
        """Which of "," and "." some cell of the table has where it cannot be a thousands separator."""
        marks = set()
        for mark, fraction in _FRACTIONS.items():
            for _, texts in self.cells.items():
                with_mark = texts[texts.str.fullmatch(fraction)]
                could_be_thousands = with_mark.str.fullmatch(_GROUPED.format(re.escape(mark)))
                if not could_be_thousands.all():
                    marks.add(mark)
        return marks

    def _with_decimal_points(self, column: str, texts: pd.Series, marks: set[str]) -> pd.Series:
        """Numbers as Python writes them. 1,234 and 1.234 are refused unless the table's `marks` show them decimal."""
        # Where no cell shows the mark, semicolons between cells suggest decimal commas.
        likely = marks or ({","} if self.delimiter == ";" else {"."})
        unclear = "it may hold a decimal mark or a thousands separator; write it without grouping"
        if "." in likely:
            self.refuse(texts.str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").to_numpy(), column, unclear)
        if "," in likely:
            self.refuse(texts.str.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}").to_numpy(), column, unclear)
        # A second mark shows that the first groups thousands: 1,234.5 and 1,234,567, or 1.234,5 and 1.234.567.
        grouped_by_commas = texts.str.fullmatch(_GROUPED.format(",") + r"(?:\.\d+|,\d{3})")
        texts = texts.mask(grouped_by_commas, texts.str.replace(",", ""))
        grouped_by_points = texts.str.fullmatch(_GROUPED.format(r"\.") + r"(?:,\d+|\.\d{3})")
        texts = texts.mask(grouped_by_points, texts.str.replace(".", ""))
        return texts.str.replace(",", ".")


def _number_text(low: float, high: float) -> str:
    if np.isfinite(high):
        return f"a number from {low:g} to {high:g}"
    return f"a number of {low:g} or more" if np.isfinite(low) else "a number"


def read_sheet(
    path: Path, spellings: Mapping[str, str], required: Sequence[str], budget: SizeBudget | None = None
) -> Sheet:
    """Read a table whose header, below any title, has the `required` columns under one of their `spellings`.

    Args:
        path: A CSV, TSV or xlsx file.
        spellings: The standard name for each title, as `fold` writes it.
        required: The standard names that make a line the header.
        budget: Shared by tables that will be in memory together.
    """
    budget = budget or SizeBudget()
    notes: list[str] = []

    def known_titles(names: list[str]) -> tuple[int, int]:
        known_columns = set(names) & set(spellings.values())
        return len(known_columns), len(names)

    with reading(path):
        closest: list[str] = []
        for delimiter, rows in rows_by_delimiter(path, notes, budget):
            for _, cells in islice(rows, HEADER_WITHIN_LINES):
                names = [spellings.get(fold(cell), cell.strip()) for cell in cells]
                if set(required) <= set(names):
                    header = unescape_formulas(pd.Series(names, dtype="str")).tolist()
                    return Sheet(path.name, columns_of(path.name, header, rows, budget), delimiter, notes)
                closest = max(closest, names, key=known_titles)
    missing = [name for name in required if name not in closest]
    found = list_choices(name[:30] for name in closest if name)
    raise AfscopeError(f"{path.name}: no column {' or '.join(missing)}; the columns found are {found}")


def peek_headers(path: Path, spellings: Mapping[str, str]) -> Iterator[set[str]]:
    """The known columns in each line of a text file that could be its header. A file that cannot be read has none."""
    try:
        with path.open("rb") as stream:
            head = stream.read(_PEEK_BYTES)
    except OSError:
        return
    text = head.decode(marked_encoding(head) or "utf-8", errors="replace")
    for line in text.splitlines()[:HEADER_WITHIN_LINES]:
        yield {spellings[name] for cell in re.split(f"[{DELIMITERS}]", line) if (name := fold(cell)) in spellings}
