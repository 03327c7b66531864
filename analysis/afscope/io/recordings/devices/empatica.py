"""Empatica E4: `IBI.csv`, `ACC.csv` and `tags.csv`. Each file's first line is the start, in UTC."""

import re
from datetime import UTC, datetime

from afscope.core.vocabulary import PULSE_SENSOR
from afscope.io.recordings.channels import ARM_ACCELEROMETER
from afscope.io.recordings.columns.column_titles import settle_roles
from afscope.io.recordings.columns.layout import split_line, text_table
from afscope.io.recordings.columns.table import AXES, Column, NoRecording, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

_START = r"(?:1\d{9}(?:\.\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?)"
_INTERVALS = re.compile(rf"{_START}, ?IBI\s*")
_SAMPLED = re.compile(rf"({_START})(, ?\1)*\s*\n(\d\d?(?:\.0+)?)(, ?\3)*\s*")
_G_A_COUNT = 1 / 64


def _holds_tags(file: TextFile) -> bool:
    return file.name.lower().startswith("tags") and bool(re.fullmatch(_START, file.lines[0].strip()))


def _recognises(file: TextFile) -> bool:
    return bool(
        _INTERVALS.fullmatch(file.lines[0]) or _SAMPLED.fullmatch("\n".join(file.lines[:2])) or _holds_tags(file)
    )


def _describe(file: TextFile) -> Table:
    first = split_line(file.lines[0], ",")
    if _holds_tags(file):
        table = text_table(file, [Column("time", "s" if ":" not in first[0] else "UTC", "time")], 0, ",")
        settle_roles(table)
        table.events = True
        return table
    if _INTERVALS.fullmatch(file.lines[0]):
        table = text_table(file, [Column("time", "s", "time"), Column("IBI", "s", "intervals")], 1, ",")
        table.sensor = PULSE_SENSOR
    elif len(first) == len(AXES):
        table = text_table(file, [Column(axis, "g", axis, _G_A_COUNT) for axis in AXES], 2, ",")
        table.fs, table.mount = float(split_line(file.lines[1], ",")[0]), ARM_ACCELEROMETER
    else:
        raise NoRecording(f"{file.name}: of Empatica's files only IBI, ACC and tags are read")
    written = ":" in first[0]
    table.start = datetime.fromisoformat(f"{first[0]}Z") if written else datetime.fromtimestamp(float(first[0]), UTC)
    return table


DEVICE = Device("Empatica", _recognises, _describe)
