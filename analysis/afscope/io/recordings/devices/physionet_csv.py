"""What PhysioBank's ATM and `rdsamp -v` write: titles and units in single quotes, or separated by tabs."""

import re

from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

_FIRST_TITLE = re.compile(r"\s*'?(sample interval|sample #|Elapsed time|Time and date)'?[,\t]")


def _describe(file: TextFile) -> Table:
    table = text_table(file)
    table.day_first = True
    first = table.columns[0]
    if first.name.startswith("sample"):
        first.role = "counter"
    if step := re.fullmatch(r"(0?\.\d+) sec", first.unit):
        # The step has eight decimals, which leaves 360 Hz a little short.
        table.fs = round(1 / float(step[1]), 2)
    return table


DEVICE = Device("PhysioNet CSV", lambda file: bool(_FIRST_TITLE.match(file.lines[0])), _describe)
