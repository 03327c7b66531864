"""Writing CSV and Parquet for other programs.

Text that a spreadsheet would run as a formula gets an apostrophe when it is written, and loses it when it is read.
"""

import csv
import io
from pathlib import Path
from typing import IO

import pandas as pd

from afscope.core.errors import AfscopeError
from afscope.core.files import replacing

# Text that already has apostrophes before such a start gets one more, so that reading can always take one off.
_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"
# A spreadsheet runs nothing in these, and other programs would not know to take an apostrophe off.
_NEGATIVE_NUMBER = r"-[0-9]+(?:\.[0-9]+)?"


def check_table_path(path: Path) -> None:
    """Refuse a name that says neither CSV nor Parquet."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise AfscopeError(f"{path}: expected a name that ends in .csv or .parquet")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV or Parquet, by the file's name."""
    check_table_path(path)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(scratch, index=False)
        else:
            with scratch.open("wb") as stream:
                _write_csv(table, stream)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table as CSV, for download."""
    content = io.BytesIO()
    _write_csv(table, content)
    return content.getvalue()


def _write_csv(table: pd.DataFrame, stream: IO[bytes]) -> None:
    texts = {name: escape_formulas(table[name]) for name in table.select_dtypes(["str", "category", "object"])}
    safe = table.copy(deep=False)
    for name, column in texts.items():
        safe[name] = column
    header = escape_formulas(pd.Series(table.columns))
    # Python does not quote a lone carriage return, where a spreadsheet would begin a row.
    has_returns = any(column.str.contains("\r", regex=False).any() for column in (header, *texts.values()))
    quoting = csv.QUOTE_NONNUMERIC if has_returns else csv.QUOTE_MINIMAL
    safe.set_axis(header, axis=1).to_csv(stream, index=False, lineterminator="\n", quoting=quoting)


def escape_formulas(texts: pd.Series) -> pd.Series:
    """The `texts` with an apostrophe before each that a spreadsheet would run."""
    texts = texts.astype("str")
    distinct = texts.dropna().drop_duplicates()
    run = distinct[distinct.str.match(_FORMULA) & ~distinct.str.fullmatch(_NEGATIVE_NUMBER)]
    return texts.mask(texts.isin(run), "'" + texts) if len(run) else texts


def unescape_formulas(texts: pd.Series) -> pd.Series:
    """The `texts` as they were before `escape_formulas`. Any other apostrophe stays."""
    if not texts.str.startswith("'").any():
        return texts
    return texts.mask(texts.str.match("'" + _FORMULA, na=False), texts.str.slice(1))
