"""Polar's older `.hrm` files, where the watch was set to record each beat."""

import re
from datetime import datetime

from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Column, NoRecording, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

# Any other value of Interval is the seconds between heart rates.
_EACH_BEAT = "238"


def _describe(file: TextFile) -> Table:
    lines = [line.strip() for line in file.lines]
    settings = dict(re.findall(r"(?m)^(\w+)=(.*)$", "\n".join(lines)))
    if settings.get("Interval") != _EACH_BEAT or "[HRData]" not in lines:
        raise NoRecording(f"{file.name}: it holds heart rates, and not the interval of each beat")
    table = text_table(file, [Column("RR", "ms", "intervals")], lines.index("[HRData]") + 1, "\t")
    try:
        table.start = datetime.strptime(f"{settings['Date']} {settings['StartTime']}", "%Y%m%d %H:%M:%S.%f")
    except (KeyError, ValueError):
        table.notes.append(f"{file.name}: its date cannot be read; times count from the start")
    return table


DEVICE = Device("Polar HRM", lambda file: file.lines[0].strip() == "[Params]", _describe)
