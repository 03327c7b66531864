"""Excel workbooks, checked for size before they are opened."""

import re
import zipfile
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from afscope.core import limits
from afscope.core.errors import AfscopeError, reading

# Only cells beyond column Z or row 9,999 are looked for, which is much quicker than reading every address.
_FAR_COLUMN = re.compile(rb"r=[\"']([A-Z]{2,3})\d")
_FAR_ROW = re.compile(rb"r=[\"'][A-Z]*(\d{5,})")


def read_workbook(path: Path) -> list[list[Any]]:
    """The first sheet's cells, row by row from row 1."""
    with reading(path):
        _check_size(path)
        with path.open("rb") as stream:
            return CalamineWorkbook.from_filelike(stream).get_sheet_by_index(0).to_python(skip_empty_area=False)


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        inflated = sum(member.file_size for member in archive.infolist())
        if inflated > limits.MAX_WORKBOOK_BYTES:
            raise AfscopeError(
                f"{path.name}: it unpacks to {inflated >> 20} MB, over the {limits.MAX_WORKBOOK_BYTES >> 20} MB limit"
            )
        for member in archive.infolist():
            # Reading also proves the declared size. A sheet is laid out densely, so one far cell costs gigabytes.
            content = archive.read(member)
            if b"sheetData" in content and _cells_spanned(content) > limits.MAX_WORKBOOK_CELLS:
                raise AfscopeError(f"{path.name}: a sheet spans more than {limits.MAX_WORKBOOK_CELLS:,} cells")


def _cells_spanned(sheet: bytes) -> int:
    rows = max(map(int, _FAR_ROW.findall(sheet)), default=9_999)
    columns = max(map(_column_number, set(_FAR_COLUMN.findall(sheet))), default=_column_number(b"I"))
    return rows * columns


def _column_number(letters: bytes) -> int:
    """1 for A, 26 for Z, 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
