"""From a file to rows of text, and from rows to compact columns."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path

import pandas as pd

from afscope.core import limits
from afscope.core.errors import AfscopeError
from afscope.io.tables.size_limits import SizeBudget, check_width
from afscope.io.tables.workbook import read_workbook
from afscope.io.tables.writing import unescape_formulas
from afscope.io.text_encoding import decode

Row = tuple[int, list[str]]

DELIMITERS = ",;\t|"
SPACES = " \t\r\n\xa0\u200b\u202f\ufeff"
# A cell takes about ten times the memory as a Python string that it takes in a column.
CELLS_AT_ONCE = 200_000
# An xlsx file is a zip archive, whatever it has been named.
_ZIP_SIGNATURE = b"PK\x03\x04"


def rows_by_delimiter(
    path: Path, notes: list[str], budget: SizeBudget, delimiters: str = DELIMITERS
) -> Iterator[tuple[str, Iterator[Row]]]:
    """Each delimiter that the file at `path` may have, with the numbered rows that it gives.

    An inferred encoding is added to `notes`, and the file's size is counted in `budget`.
    """
    budget.spend(path.name, file_bytes=path.stat().st_size)
    content = path.read_bytes()
    if content.startswith(_ZIP_SIGNATURE):
        yield "", ((line, [_cell_text(cell) for cell in row]) for line, row in enumerate(read_workbook(path), 1))
        return
    content = _as_utf8(path.name, content, notes)
    for delimiter in delimiters:
        yield delimiter, _split(path.name, content, delimiter)


def columns_of(name: str, header: list[str], rows: Iterable[Row], budget: SizeBudget) -> pd.DataFrame:
    """The `rows` of the file `name` as trimmed text under their `header`, by line number. They count in `budget`."""
    width = max(index for index, column in enumerate(header) if column) + 1
    named = [column for column in header if column]
    check_width(name, width)
    check_distinct(name, named)
    filled = _filled(name, width, rows)
    pieces: list[pd.DataFrame] = []
    # A table without rows still gets one piece, for its columns.
    while (some := dict(islice(filled, CELLS_AT_ONCE // width))) or not pieces:
        budget.spend(name, len(some), len(named))
        piece = pd.DataFrame(list(some.values()), index=list(some), columns=header[:width], dtype="str")
        pieces.append(pd.DataFrame({column: unescape_formulas(piece[column].str.strip(SPACES)) for column in named}))
    return pd.concat(pieces)


def check_distinct(name: str, titles: list[str]) -> None:
    """Refuse the table `name` if two of its columns have the same title."""
    if len(set(titles)) < len(titles):
        raise AfscopeError(f"{name}: two columns both mean {max(titles, key=titles.count)}; remove or rename one")


def _as_utf8(name: str, content: bytes, notes: list[str]) -> bytes:
    text, legacy = decode(content)
    if not text or text.isspace():
        raise AfscopeError(f"{name}: the file is empty")
    if legacy:
        notes.append(f"{name}: it is not valid UTF-8, and was read as {legacy}; check its accented letters")
    # Old programs end a file with Ctrl+Z, and loggers pad it with zeros.
    return text.encode().rstrip(b"\x1a\0")


def _split(name: str, content: bytes, delimiter: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")
    reader = csv.reader(_bounded(name, lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        if reader.line_num > line and any(cell.count(delimiter) > 1 and cell.endswith("\n") for cell in cells):
            raise AfscopeError(f"{name}, line {line}: a quotation mark is opened and never closed")
        yield line, cells
        line = reader.line_num + 1


def _bounded(name: str, lines: io.TextIOWrapper) -> Iterator[str]:
    """A whole file on one line would be split into cells at once."""
    while line := lines.readline(limits.MAX_LINE_CHARACTERS):
        if len(line) == limits.MAX_LINE_CHARACTERS:
            raise AfscopeError(f"{name}: a line has {limits.MAX_LINE_CHARACTERS:,} characters or more; is it a table?")
        yield line


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _filled(name: str, width: int, rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, each with `width` cells."""
    for line, cells in rows:
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise AfscopeError(f"{name}, line {line}: it has more cells than the header's {width}")
            cells = (cells + [""] * width)[:width]
        if "".join(cells).strip():
            yield line, cells
