"""Counting what tables take up as they are read, so that too much is refused before memory runs out."""

from dataclasses import dataclass

from afscope.core import limits
from afscope.core.errors import AfscopeError


@dataclass
class SizeBudget:
    """What some tables that are in memory together have used."""

    rows: int = 0
    cells: int = 0
    file_bytes: int = 0

    def spend(self, name: str, rows: int = 0, columns: int = 0, file_bytes: int = 0) -> None:
        """Count more of the table `name`: so many `rows` of so many `columns`, or the `file_bytes` of its text."""
        self.rows += rows
        self.cells += rows * columns
        self.file_bytes += file_bytes
        for used, limit, unit in (
            (self.rows, limits.MAX_TABLE_ROWS, "rows"),
            (self.cells, limits.MAX_TABLE_CELLS, "cells"),
            (self.file_bytes / 2**20, limits.MAX_TABLE_BYTES / 2**20, "MB"),
        ):
            if used > limits.scaled(limit):
                cause = f"{name}: it takes the tables over {limits.scaled(limit):,.0f} {unit}, the limit"
                raise limits.too_large(cause, "give fewer recordings or columns to a workspace")


def check_width(name: str, columns: int) -> None:
    """Refuse the table `name` if it has too many columns."""
    if columns > limits.MAX_TABLE_COLUMNS:
        raise AfscopeError(f"{name}: it has more than {limits.MAX_TABLE_COLUMNS:,} columns, which is the limit")
