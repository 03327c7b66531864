"""DataFrames and Parquet files as the text that a CSV file would hold, so that one reader checks all three."""

from pathlib import Path

import pandas as pd

from afscope.core.errors import reading
from afscope.io.source import PathLike
from afscope.io.tables.cells import SPACES, check_distinct
from afscope.io.tables.sheet import Sheet
from afscope.io.tables.size_limits import SizeBudget, check_width

TableLike = PathLike | pd.DataFrame
_PARQUET_SIGNATURE = b"PAR1"


def is_parquet(path: Path) -> bool:
    """Whether the file is Parquet, whatever it has been named."""
    with reading(path), path.open("rb") as stream:
        return stream.read(len(_PARQUET_SIGNATURE)) == _PARQUET_SIGNATURE


def read_parquet(path: Path, budget: SizeBudget) -> Sheet:
    """A Parquet file's cells. Its size is counted in `budget` before it is unpacked."""
    import pyarrow.parquet as pq

    with reading(path):
        about = pq.read_metadata(path)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        budget.spend(path.name, about.num_rows, about.num_columns, unpacked)
        return sheet_of_frame(pd.read_parquet(path), path.name, SizeBudget())


def sheet_of_frame(frame: pd.DataFrame, name: str, budget: SizeBudget) -> Sheet:
    """The frame's cells, numbered from 1. Its index is a column too, unless it merely numbers the rows."""
    check_width(name, frame.shape[1])
    budget.spend(name, *frame.shape)
    columns = []
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        if title not in frame.columns and (title is not None or not pd.api.types.is_integer_dtype(values)):
            columns.append((f"column {level + 1}" if title is None else title, values))
    columns += frame.items()
    titles = [str(title).strip(SPACES) for title, _ in columns]
    check_distinct(name, titles)
    cells = {title: _as_text(values).array for title, (_, values) in zip(titles, columns, strict=True)}
    return Sheet(name, pd.DataFrame(cells, index=range(1, len(frame) + 1)))


def _as_text(values: pd.Series) -> pd.Series:
    if pd.api.types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds()
    if pd.api.types.is_datetime64_any_dtype(values):
        # pandas would write midnight as a date alone.
        return values.dt.strftime("%Y-%m-%d %H:%M:%S.%f%z").astype("str").fillna("")
    texts = values.astype("str").fillna("").str.strip(SPACES)
    # One missing value turns a column of ids or classes into floats.
    return texts.str.removesuffix(".0") if pd.api.types.is_float_dtype(values) else texts
