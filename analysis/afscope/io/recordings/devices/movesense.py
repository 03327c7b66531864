"""Movesense's apps: streams as JSON packets or as CSV, stamped in ms since the sensor started."""

import json
import re
from typing import Any

import numpy as np

from afscope.core.errors import AfscopeError
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import AXES, Column, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

# Parsed JSON takes about ten times its size.
_LARGEST_JSON = 128 * 2**20
_PACKET = re.compile(r'"(Samples|ArrayAcc|rrData)"\s*:\s*\[')
_CSV = re.compile(r"(?i)timestamp,(count|sample)|(timestamp,)?average,rrdata")
_TIME = Column("Timestamp", "ms", "time")


def _stream(file: TextFile) -> str | None:
    head = "".join(file.lines[:200])[:2000]
    found = _PACKET.search(head) if head.lstrip().startswith(("{", "[")) else None
    return found[1] if found else None


def _recognises(file: TextFile) -> bool:
    return bool(_stream(file) or _CSV.fullmatch(file.lines[0].replace(" ", "")))


def _describe(file: TextFile) -> Table:
    if not (stream := _stream(file)):
        return text_table(file)
    packets: list[dict[str, Any]] = []

    def collect(found: dict[str, Any]) -> dict[str, Any]:
        if stream in found:
            packets.append(found)
        return found

    try:
        json.loads(text := file.text(_LARGEST_JSON), object_hook=collect)
    except json.JSONDecodeError as error:
        if not packets:
            raise AfscopeError(f"{file.name}: it is not valid JSON ({error.msg})") from None
        file.notes.append(f"{file.name}: it breaks off after {error.pos / len(text):.0%}, and is read up to there")
    rows = [row for packet in packets for row in packet[stream]]
    if stream == "rrData":
        table = Table.in_memory(file.name, [Column(stream, "ms", "intervals")], [np.array(rows)])
    else:
        stamps = np.repeat([packet["Timestamp"] for packet in packets], [len(packet[stream]) for packet in packets])
        if stream == "Samples":
            table = Table.in_memory(file.name, [_TIME, Column("ECG", role="ecg")], [stamps, np.array(rows)])
        else:
            columns = [_TIME, *(Column(axis, "m/s²", axis) for axis in AXES)]
            table = Table.in_memory(file.name, columns, [stamps, *(np.array([row[a] for row in rows]) for a in AXES)])
    table.notes = file.notes
    return table


DEVICE = Device("Movesense", _recognises, _describe)
