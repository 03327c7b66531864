"""Finding the delimiter, the header and the first row of data in a text file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median_low

import pandas as pd

from afscope.io.recordings.columns.column_titles import is_unit, parse_title, settle_roles
from afscope.io.recordings.columns.table import HEAD_ROWS, Column, NoRecording, Table, to_numbers
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.columns.timestamps import DATE, MOMENT

_NUMBER = re.compile(r"[+−-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#|%|//)+\s*")
_STATED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|sfreq)(?:[ _]?[\[(]?hz[\])]?)?[\s\"':=,;]+(\d+(?:[.,]\d+)?)\s*(k?)", re.I
)
_LINES_TO_JUDGE_BY = 20
_MOST_HEADER_LINES = 400
_MOST_BAD_FIRST_ROWS = 3
_MOST_COLUMNS = 300
_MOST_IN_A_ROW = 9
_VALUES_ON_ONE_LINE_FROM = 20
_LONGEST_SINGLE_LINE = 32 * 2**20


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    decimal: str
    quoted: bool
    width: int

    def parse(self, text: str, first_line: int, wanted: Sequence[int]) -> pd.DataFrame:
        """Some columns of whole lines, with each row's line as its index. Blank lines are no rows."""
        if not self.quoted:
            text = text.replace("'", "").replace('"', "")
        # With a header of the full width, rows may be shorter or longer.
        header = self.delimiter.join(map(str, range(self.width)))
        rows = pd.read_csv(
            io.BytesIO(f"{header}\n{text}".encode()),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            decimal=self.decimal,
            usecols=list(wanted),
            index_col=False,
            skipinitialspace=True,
            quoting=csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE,
            low_memory=False,
        ).rename(columns=int)
        rows.index += first_line
        if len(rows) != text.count("\n"):
            lines = [first_line + place for place, line in enumerate(text.split("\n")) if line.strip(" ")]
            if len(lines) == len(rows):
                rows.index = pd.Index(lines)
        return rows


def text_table(
    file: TextFile, columns: list[Column] | None = None, first_line: int | None = None, delimiter: str | None = None
) -> Table:
    """A text file as a table. A device gives what it knows of these, and the rest is found from the first lines.

    `first_line` counts the lines before the data.
    """
    if columns is None and (table := _one_long_line(file)):
        return table
    delimiter = delimiter or _delimiter(file.lines)
    rows = [split_line(line, delimiter) for line in file.lines[: _MOST_HEADER_LINES + _LINES_TO_JUDGE_BY]]
    first = _first_data_line(file, rows) if first_line is None else first_line
    data = [row for row in rows[first:] if any(row)]
    if not data:
        raise NoRecording(f"{file.name}: it holds neither ECG samples nor RR intervals")
    width = Counter(map(_filled_width, data)).most_common(1)[0][0]
    named = columns or _columns(file.lines[:first], delimiter, width)
    if len(named) > _MOST_COLUMNS:
        raise NoRecording(f"{file.name}: it has {len(named)} columns; expected a row for each sample or beat")
    if not columns and named[-1].role == "intervals":
        # A strap that reports once a second may write that second's further intervals past the last title.
        named += [Column("", role="overflow") for _ in range(_MOST_IN_A_ROW - 1)]
    commas = delimiter != "," and any("," in cell and _NUMBER.fullmatch(cell) for row in data for cell in row)
    head_text = "".join(f"{line}\n" for line in file.lines[first : first + HEAD_ROWS])
    quoted = bool(re.search(rf'"[^"\n]*{re.escape(delimiter)}[^"\n]*"', re.sub(r'"[^"\n,;\t ]*"', "", head_text)))
    dialect = _Dialect(delimiter, "," if commas else ".", quoted, len(named))

    def pieces(wanted: Sequence[int]) -> Iterator[pd.DataFrame]:
        for line, block in file.blocks(first):
            if len(piece := dialect.parse(block, line, wanted)):
                yield piece

    table = Table(file.name, named, dialect.parse(head_text, first + 1, range(len(named))), pieces, notes=file.notes)
    if stated := _STATED_RATE.search("\n".join(file.lines[:first])):
        table.fs = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
    if columns is None:
        settle_roles(table)
    return table


def split_line(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes and spaces around them."""
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        cells = re.split(r"\s+(?![\[(\s])", line.strip())
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" \t\"'") for cell in cells]


def _one_long_line(file: TextFile) -> Table | None:
    lines = [line for line in file.lines if line.strip() and not _COMMENT.match(line)]
    separator = r"[\s;\[\]]+" if re.search(r"\d,\d+[ ;\t]+-?\d+,\d", lines[-1] if lines else "") else r"[\s,;\[\]]+"
    if len(lines) != 1:
        return None
    first_cells = [cell for cell in re.split(separator, lines[0])[:_VALUES_ON_ONE_LINE_FROM] if cell]
    if len(first_cells) < _VALUES_ON_ONE_LINE_FROM - 1 or not all(map(_NUMBER.fullmatch, first_cells)):
        return None
    lines = [line for line in file.text(_LONGEST_SINGLE_LINE).splitlines() if line.strip() and not _COMMENT.match(line)]
    if len(lines) > 1:
        raise NoRecording(f"{file.name}: it has several very long rows; expected a row for each sample or beat")
    values = to_numbers(pd.Series([cell for cell in re.split(separator, lines[0]) if cell]))
    return Table.in_memory(file.name, [Column("")], [values])


def _delimiter(lines: list[str]) -> str:
    last = [line for line in lines if line.strip()][-_LINES_TO_JUDGE_BY:]
    for mark in ";\t,|":
        if 2 * sum(mark in line for line in last) > len(last):
            return ";" if mark == "," and _one_column_of_decimal_commas(lines) else mark
    return " " if 2 * sum(" " in line.strip() for line in last) > len(last) else ";"


def _one_column_of_decimal_commas(lines: list[str]) -> bool:
    """Such as "0,812" on every line, under no more than one name."""
    lines = [line.strip(' "') for line in lines if line.strip() and not _COMMENT.match(line)]
    has_title = not re.match(r"-?\d", lines[0]) if lines else False
    if has_title and "," in lines[0]:
        return False
    # Without a title, a first column of times or sample numbers would soon pass one digit.
    number = r"-?\d+(,\d+)?" if has_title else r"-?\d(,\d+)?"
    return sum(bool(re.fullmatch(number, line)) for line in lines) > 0.9 * len(lines) - 3


def _filled_width(row: list[str]) -> int:
    return max(index + 1 for index, cell in enumerate(row) if cell)


def _first_data_line(file: TextFile, rows: list[list[str]]) -> int:
    """The first of several lines in a row that hold about as many values as the last lines do."""
    counts = {
        line: sum(any(kind.fullmatch(cell) for kind in (_NUMBER, MOMENT, DATE)) for cell in row)
        for line, row in enumerate(rows)
        if any(row) and not _COMMENT.match(file.lines[line])
    }
    lines = list(counts)
    fewest = min(median_low([counts[line] for line in lines[-_LINES_TO_JUDGE_BY:]] or [0]), 2) or 1
    for place, line in enumerate(lines):
        following = [counts[later] >= fewest for later in lines[place : place + 10]]
        if following[0] and sum(following) >= 0.8 * len(following):
            # Rows between a line of titles and this one have a bad cell, and are data all the same.
            above = lines[max(place - _MOST_BAD_FIRST_ROWS - 1, 0) : place]
            titles = [at for at in above if not counts[at]]
            damaged = [at for at in above if titles and at > titles[-1]]
            same_width = all(len(rows[at]) == len(rows[line]) for at in (*titles[-1:], *damaged))
            return damaged[0] if damaged and same_width else line
    raise NoRecording(f"{file.name}: it holds neither ECG samples nor RR intervals")


def _columns(above: list[str], delimiter: str, width: int) -> list[Column]:
    """Columns by the last line above the data that has a title for each. A line of units may stand below it."""
    titles = [cells for line in reversed(above) if (cells := _titles(line, delimiter, width))]
    if not titles:
        return [Column("") for _ in range(width)]
    columns = [parse_title(cell) for cell in titles[0]]
    units = [cell.strip("[]()") for cell in titles[0]]
    if len(titles) > 1 and any(map(is_unit, units)) and not any(c.role in ("ecg", "intervals") for c in columns):
        return [parse_title(name, unit) for name, unit in zip(titles[1], units + [""] * len(titles[1]), strict=False)]
    if len(titles) > 1 and all(column.role == "unknown" for column in columns):
        higher = [parse_title(cell) for cell in titles[1]]
        if len(higher) == len(columns) and any(column.role == "intervals" for column in higher):
            return higher
    return columns


def _titles(line: str, delimiter: str, width: int) -> list[str]:
    comment = _COMMENT.match(line)
    cells = split_line(line[comment.end() :] if comment else line, delimiter)
    if 1 < len(cells) < width and delimiter != " " and parse_title(cells[-1]).role == "intervals":
        width = len(cells)
    if not any(cells) or (_filled_width(cells) < width and len(cells) < width) or not all(cells[1:width]):
        return []
    cells = cells[: max(_filled_width(cells), width)]
    if any(re.search(r"[:=](\s|\d|$)", cell) for cell in cells) or _STATED_RATE.search(line):
        return []
    if comment:
        # numpy writes its header as a comment. Any other comment is prose.
        columns = [parse_title(cell) for cell in cells]
        brief = len(cells) == width and all(len(column.name.split()) <= 2 for column in columns)
        return cells if brief and any(column.role != "unknown" for column in columns) else []
    # Words under a header that is split at spaces cannot be matched to columns.
    return [] if delimiter == " " and len(cells) != width else cells
