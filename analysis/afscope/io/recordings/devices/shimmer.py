"""Shimmer's Consensys: titles such as `Shimmer_5E2A_ECG_LL-RA_24BIT_CAL`, over a line of units."""

import re

from afscope.io.recordings.columns.column_titles import parse_title, settle_roles
from afscope.io.recordings.columns.layout import split_line, text_table
from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

_TIME_TITLE = re.compile(r'([^,;\t"]*?_)(?:System_)?Timestamp\w*_(?:UN)?CAL')
_ENDING = re.compile(r"(_(16|24)BIT)?_(UN)?CAL$")


def _titles(file: TextFile) -> tuple[int, str] | None:
    """The line of titles, which may follow one that names the separator, and what the sensor's titles begin with."""
    for at, line in enumerate(file.lines[:2]):
        if found := _TIME_TITLE.search(line):
            return at, found[1]
    return None


def _describe(file: TextFile) -> Table:
    at, prefix = _titles(file) or (0, "")
    delimiter = next(mark for mark in "\t;," if mark in file.lines[at])
    titles, units = (split_line(line, delimiter) for line in file.lines[at : at + 2])
    columns = []
    for title, unit in zip(filter(None, titles), units, strict=False):
        column = parse_title(_ENDING.sub("", title.removeprefix(prefix)), "" if unit == "no_units" else unit)
        if column.role == "ecg":
            column.name = column.name.removeprefix("ECG_")
        columns.append(column)
    table = text_table(file, columns, at + 2, delimiter)
    settle_roles(table)
    return table


DEVICE = Device("Shimmer", lambda file: _titles(file) is not None, _describe)
