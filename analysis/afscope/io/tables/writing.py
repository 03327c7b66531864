"""Writing tables for other programs."""

import csv
import io
from pathlib import Path
from typing import IO

import pandas as pd

from afscope.core.errors import AfscopeError
from afscope.core.files import replacing
from afscope.io.tables.formulas import defuse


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
    texts = {name: defuse(table[name]) for name in table.select_dtypes(["str", "category", "object"])}
    safe = table.copy(deep=False)
    for name, column in texts.items():
        safe[name] = column
    header = defuse(pd.Series(table.columns))
    # Python does not quote a lone carriage return, where a spreadsheet would begin a row.
    has_returns = any(column.str.contains("\r", regex=False).any() for column in (header, *texts.values()))
    quoting = csv.QUOTE_NONNUMERIC if has_returns else csv.QUOTE_MINIMAL
    safe.set_axis(header, axis=1).to_csv(stream, index=False, lineterminator="\n", quoting=quoting)
