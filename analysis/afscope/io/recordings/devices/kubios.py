"""Kubios HRV's results, which end in the intervals beside their spectrum. Its plain exports need no module."""

from afscope.io.recordings.columns.layout import split_line, text_table
from afscope.io.recordings.columns.table import Column, NoRecording, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

_TITLE = "RR interval"


def _recognises(file: TextFile) -> bool:
    head = [line.lower() for line in file.lines[:5]]
    titled = any("results" in line and ("kubios" in line or "hrv analysis" in line) for line in head)
    return titled and any("kubios" in line for line in head)


def _describe(file: TextFile) -> Table:
    for place, line in enumerate(file.lines):
        delimiter = next((mark for mark in ";,\t" if mark in line), ",")
        cells = split_line(line, delimiter)
        if _TITLE in cells and "Time" in cells:
            columns = [Column(cell, role="other") for cell in cells[: cells.index(_TITLE)]]
            # The titles have a line of units below them.
            table = text_table(file, [*columns, Column(_TITLE, role="intervals")], place + 2, delimiter)
            if "Time" in cells[: len(columns)]:
                table.columns[cells.index("Time")] = Column("Time", "s", "time")
            table.notes.append(f"{file.name}: Kubios may have corrected irregular beats, which would hide AF")
            if cells.count(_TITLE) > 1:
                table.notes.append(f"{file.name}: only the first of its {cells.count(_TITLE)} samples is read")
            return table
    raise NoRecording(f"{file.name}: these Kubios results list no intervals; give the file that Kubios read")


DEVICE = Device("Kubios", _recognises, _describe)
