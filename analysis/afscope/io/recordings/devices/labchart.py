"""LabChart's text export: blocks of samples, each below a header of its own with its start."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError
from afscope.core.tolerances import CLOCK_DECIMALS
from afscope.io.recordings.columns.column_titles import parse_title
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Column, Table, to_numbers
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.columns.timestamps import to_seconds
from afscope.io.recordings.devices.device import Device

_STEP, _START, _TITLES = "Interval=", "ExcelDateTime=", "ChannelTitle="
_EXCEL_DAY_0 = datetime(1899, 12, 30)


def _recognises(file: TextFile) -> bool:
    keys = [line.partition("\t")[0] for line in file.lines[:12]]
    return keys[0] == _STEP and _START in keys and _TITLES in keys


def _describe(file: TextFile) -> Table:
    rows = [line.rstrip().split("\t") for line in file.lines]
    first = next(place for place, row in enumerate(rows) if not row[0].endswith("="))
    header = {key: cells for key, *cells in rows[:first]}
    number, unit = header[_STEP][0].replace(",", ".").split()
    step_s, first_day = float(number) * (to_seconds(unit) or 1), float(header[_START][0].replace(",", "."))
    columns = [parse_title(title, _unit(header, place)) for place, title in enumerate(header[_TITLES])]
    # The file's own times are optional, and may begin anew in each block. Ours go into a last column.
    leading = sum(not cell.startswith("#") for cell in rows[first]) - len(columns)
    columns = [*[Column("", role="counter")] * leading, *columns, Column("time", "s", "time")]
    table = text_table(file, columns, first, "\t")
    untimed, clock = table.pieces, len(columns) - 1

    def timed(pieces: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        next_s = 0.0
        for piece in pieces:
            keys = piece[0].astype("str") if not pd.api.types.is_numeric_dtype(piece[0]) else pd.Series("", piece.index)
            if any(
                set(piece.loc[keys == key, 1].astype("str").str.strip()) - {header[key][0]} for key in (_STEP, _TITLES)
            ):
                raise AfscopeError(f"{file.name}: its blocks differ in their rate or channels; export each by itself")
            is_sample, begins = ~keys.str.endswith("=").fillna(False).to_numpy(bool), (keys == _START).to_numpy()
            before = np.cumsum(is_sample) - is_sample
            starts_s = (to_numbers(piece.loc[begins, 1]) - first_day) * DAY_S - before[begins] * step_s
            times_s = np.append(next_s, starts_s)[np.cumsum(begins)] + before * step_s
            next_s = times_s[-1] + is_sample[-1] * step_s
            piece[clock] = times_s
            yield piece[is_sample]

    def pieces(wanted: Sequence[int]) -> Iterator[pd.DataFrame]:
        return (piece for piece in timed(untimed(sorted({0, 1, *wanted}))) if len(piece))

    table.head, table.pieces = next(timed([table.head])), pieces
    table.start = _EXCEL_DAY_0 + timedelta(seconds=round(first_day * DAY_S, CLOCK_DECIMALS))
    return table


def _unit(header: dict[str, list[str]], place: int) -> str:
    """A channel's unit, which is that of its range unless it has its own."""
    units = [cells[place].split()[-1] for key in ("UnitName=", "Range=") if (cells := header.get(key, []))[place:]]
    return next((unit for unit in units if unit != "*"), "")


DEVICE = Device("LabChart", _recognises, _describe)
