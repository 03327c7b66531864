"""Zephyr BioHarness: `_ECG.csv`, `_Accel.csv` and `_RR.csv`, with the day first in their dates."""

import re

from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Column, Role, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

_HEADER = re.compile(r"Time(stamp)?, ?(EcgWaveform|ECG Data|RtoR|Vertical, ?Lateral, ?Sagittal)\s*")
_AXES: dict[str, Role] = {"Vertical": "x", "Lateral": "y", "Sagittal": "z"}
_COUNTS_A_G = 83
_ZERO_COUNT = 2048
_INVALID_COUNT = 4095


def _describe(file: TextFile) -> Table:
    table = text_table(file)
    table.day_first = True
    for index, column in enumerate(table.columns):
        if column.name in _AXES:
            role = _AXES[column.name]
            table.columns[index] = Column(column.name, "g", role, 1 / _COUNTS_A_G, _ZERO_COUNT, _INVALID_COUNT)
    return table


DEVICE = Device("Zephyr", lambda file: bool(_HEADER.fullmatch(file.lines[0])), _describe)
