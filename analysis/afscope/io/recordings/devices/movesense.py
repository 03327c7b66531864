"""Movesense's apps: streams as JSON packets or as CSV, stamped in ms since the sensor started."""

import json
import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from afscope.core.errors import AfscopeError
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import AXES, Column, NoRecording, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.columns.timestamps import unix_unit_s
from afscope.io.recordings.devices.device import Device

# Parsed JSON takes about ten times its size.
_LARGEST_JSON = 128 * 2**20
_PACKET = re.compile(r'"(Samples|ArrayAcc|rrData)"\s*:\s*[\[{]')
_CSV = re.compile(r"(?i)timestamp,(count|sample)|(timestamp,)?average,rrdata")
# One app writes a line like the header of an EDF file above the titles.
_ABOVE_THE_TITLES = re.compile(r"\s{40,}\w+\s+(\d\d\.\d\d\.\d{4}\.\d\d\.\d\d).*")
_SPACE = re.compile(r"[\s,]*")
_TIME = Column("Timestamp", "ms", "time")
# In the order in which they lead a file that has several.
_STREAMS = ("Samples", "rrData", "ArrayAcc")

Packet = dict[str, Any]


def _is_json(file: TextFile) -> bool:
    head = "".join(file.lines)
    return head.lstrip().startswith(("{", "[")) and bool(_PACKET.search(head))


def _recognises(file: TextFile) -> bool:
    titled = _CSV.fullmatch(file.lines[0].replace(" ", ""))
    return bool(_is_json(file) or titled or _ABOVE_THE_TITLES.fullmatch(file.lines[0]))


def _describe(file: TextFile) -> Table:
    if not _is_json(file):
        table = text_table(file)
        if (above := _ABOVE_THE_TITLES.fullmatch(file.lines[0])) and not table.having("time"):
            table.start = datetime.strptime(above[1], "%d.%m.%y%H.%M.%S")
        return table
    packets = _packets(file)
    clock = next(iter(packets.pop("utcTime", [])), None)
    tables = [_table(file.name, stream, packets.pop(stream), clock) for stream in _STREAMS if stream in packets]
    if not tables:
        raise NoRecording(f"{file.name}: it holds no packet of ECG, intervals or acceleration")
    first, *others = tables
    first.notes, first.beside, first.unused = file.notes, others, list(packets)
    return first


def _packets(file: TextFile) -> dict[str, list[Packet]]:
    """Every packet by the key of its values, however they are nested, in one document or one on each line."""
    packets: dict[str, list[Packet]] = {}

    def collect(found: Packet) -> Packet:
        if isinstance(found.get("Samples"), dict):
            found["Samples"] = next(iter(found["Samples"].values()), [])
        for key in found if found.keys() & {"Timestamp", "rrData", "utcTime"} else ():
            if key in (*_STREAMS, "utcTime") or key.startswith("Array"):
                packets.setdefault(key, []).append(found)
        return found

    decoder, text, place = json.JSONDecoder(object_hook=collect), file.text(_LARGEST_JSON).rstrip(), 0
    try:
        while (place := next(_SPACE.finditer(text, place)).end()) < len(text):
            place = decoder.raw_decode(text, place)[1]
    except json.JSONDecodeError as error:
        if not packets:
            raise AfscopeError(f"{file.name}: it is not valid JSON ({error.msg})") from None
        file.notes.append(f"{file.name}: it breaks off after {error.pos / len(text):.0%}, and is read up to there")
    return packets


def _table(name: str, stream: str, packets: list[Packet], clock: Packet | None) -> Table:
    rows = [row for packet in packets for row in packet[stream]]
    if stream == "rrData":
        return Table.in_memory(name, [Column(stream, "ms", "intervals")], [np.array(rows)])
    stamps = np.repeat([packet["Timestamp"] for packet in packets], [len(packet[stream]) for packet in packets])
    if stream == "Samples":
        table = Table.in_memory(name, [_TIME, Column("ECG", role="ecg")], [stamps, np.array(rows)])
    else:
        columns = [_TIME, *(Column(axis, "m/s²", axis) for axis in AXES)]
        table = Table.in_memory(name, columns, [stamps, *(np.array([row[a] for row in rows]) for a in AXES)])
    if clock and "relativeTime" in clock and unix_unit_s(clock["utcTime"]) == 1e-6:
        # A logbook pairs the sensor's own time, in ms or µs by its version, with one in UTC.
        later_ms = min((stamps[0] - clock["relativeTime"] / per_ms for per_ms in (1, 1000)), key=abs)
        table.start = datetime.fromtimestamp(clock["utcTime"] / 1e6 + later_ms / 1000, UTC)
    return table


DEVICE = Device("Movesense", _recognises, _describe)
