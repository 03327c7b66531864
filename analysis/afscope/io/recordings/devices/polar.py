"""Polar Sensor Logger: a file for each stream, with the phone's time in the first column."""

import re

from afscope.core.vocabulary import ECG_SENSOR, PULSE_SENSOR
from afscope.io.recordings.channels import ARM_ACCELEROMETER, CHEST_ACCELEROMETER
from afscope.io.recordings.columns.column_titles import parse_title, settle_roles
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

_NAME = re.compile(r"(Polar_.+?)_\d{8}_?\d{6}_\w+\..*", re.IGNORECASE)
_MARKER_NAME = re.compile(r"MARKER_\d{8}_?\d{6}\..*")
# Older versions separate the cells by spaces, which the titles have too.
_TITLE = re.compile(r"Phone timestamp|[^\[\];]+(?:\[[^\]]*\])?")


def _session(name: str) -> str | None:
    """The sensor. Its streams may start seconds apart, so their clocks, and not their names, tell the sessions."""
    if found := _NAME.fullmatch(name):
        return f"polar/{found[1]}"
    return "polar/" if _MARKER_NAME.fullmatch(name) else None


def _describe(file: TextFile) -> Table:
    titles = [title.strip() for title in _TITLE.findall(file.lines[0]) if title.strip()]
    table = text_table(file, [parse_title(title) for title in titles], 1, ";" if ";" in file.lines[0] else " ")
    settle_roles(table)
    for column in table.columns:
        if column.name == "blocker":
            column.role = "invalid"
        elif column.role == "unknown":
            column.role = "other"
    if "H10" in file.name.upper():
        table.mount, table.sensor = CHEST_ACCELEROMETER, ECG_SENSOR
    elif re.search("sense|oh1", file.name, re.IGNORECASE):
        table.mount, table.sensor = ARM_ACCELEROMETER, PULSE_SENSOR
    return table


DEVICE = Device("Polar Sensor Logger", lambda file: file.lines[0].startswith("Phone timestamp"), _describe, _session)
