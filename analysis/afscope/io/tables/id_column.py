"""A column named only `id`, which may name recordings or merely number the rows."""

from collections.abc import Sequence, Set

import numpy as np

from afscope.io.tables.sheet import Sheet


def settle_id_columns(sheets: Sequence[Sheet], known: Set[str]) -> None:
    """Make each `id` the column `recording`, or take it out, and say which in the sheet's notes unless it is plain.

    Args:
        sheets: Detections, reference and context.
        known: The recordings that the workspace and the table of recordings name.
    """
    known = set(known)
    for sheet in sheets:
        if "recording" in sheet:
            known.update(sheet.cells["recording"].unique())
    named_by_id = set()
    for sheet in sheets:
        if "id" in sheet and "recording" not in sheet and not _only_counts_rows(sheet):
            named_by_id.update(sheet.cells["id"].unique())
    for sheet in sheets:
        if "id" in sheet:
            _settle(sheet, known, named_by_id)


def _settle(sheet: Sheet, known: set[str], named_by_id: set[str]) -> None:
    counts_rows = _only_counts_rows(sheet)
    ids = sheet.cells.pop("id")
    if "recording" in sheet:
        sheet.notes.append(f"{sheet.name}: another column names the recordings, so column id is not used")
    elif counts_rows and not ids.isin(known | named_by_id).all():
        sheet.notes.append(
            f"{sheet.name}: column id only numbers the rows, so they are taken as one recording;"
            " if it names recordings, call it recording"
        )
    else:
        sheet.cells["recording"] = ids
        if counts_rows or not ids.isin(known).all():
            sheet.notes.append(f"{sheet.name}: column id is taken as the recording; if it numbers the rows, remove it")


def _only_counts_rows(sheet: Sheet) -> bool:
    """Whether the ids are 0, 1, 2 ... or 1, 2, 3 .... Rows that start together are rather a strip of each recording."""
    starts = sheet.cells["start_s" if "start_s" in sheet else "time_s"]
    ids = sheet.cells["id"].str.removesuffix(".0")
    if starts.empty or starts.duplicated().any() or not ids.str.fullmatch("0|[1-9][0-9]{0,9}").all():
        return False
    numbers = np.sort(ids.astype("int64[pyarrow]").to_numpy(dtype=np.int64))
    return bool(numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))
