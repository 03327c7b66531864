"""OpenSignals text files from BITalino and biosignalsplux, whose second line describes the columns in JSON."""

import json
from datetime import datetime, timedelta
from typing import Any

from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import AXES, Column, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device

# The converter spans 3.3 V behind a gain of 1,100 on a BITalino, and 3 V behind about 1,000 on the others.
_RANGE_MV = 3.0
# The counts that biosignalsplux's accelerometer gives at -1 g and +1 g, uncalibrated.
_XYZ_COUNTS = (28_000, 38_000)
_XYZ_BITS = 16


def _describe(file: TextFile) -> Table:
    devices = sorted(json.loads(file.lines[1].lstrip("# ")).values(), key=lambda device: device.get("position", 0))
    first = next((place + 1 for place, line in enumerate(file.lines) if "EndOfHeader" in line), None)
    if len(devices) == 1 and first:
        # Older versions do not list the columns.
        width, sensors = len(file.lines[first].split()), devices[0]["sensor"]
        labels = devices[0].get("label") or [f"A{number + 1}" for number in range(len(sensors))]
        devices[0].setdefault("column", ["nSeq", *[""] * width][: width - len(sensors)] + labels)
    table = text_table(file, [column for device in devices for column in _columns(device)], first, "\t")
    table.fs = float(devices[0]["sampling rate"])
    try:
        hours, minutes, seconds = map(float, devices[0]["time"].split(":"))
        day = datetime.strptime(devices[0]["date"], "%Y-%m-%d")
        table.start = day + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    except (KeyError, ValueError):
        table.notes.append(f"{file.name}: its date cannot be read; times count from the start")
    return table


def _columns(device: dict[str, Any]) -> list[Column]:
    """The sequence number and the digital lines come first, and then a column for each sensor."""
    names, sensors = device["column"], device["sensor"]
    leading = names[: len(names) - len(sensors)]
    columns = [Column(name, role="counter" if name == "nSeq" else "other") for name in leading]
    all_bits = device.get("resolution", [0] * len(sensors))[-len(sensors) :]
    axes = list(AXES) if sensors.count("XYZ") == len(AXES) and not device.get("convertedValues") else []
    for name, sensor, bits in zip(names[len(leading) :], sensors, all_bits, strict=True):
        if "ECG" in sensor and (device.get("convertedValues") or not bits):
            columns.append(Column(name, "mV" if bits else "", "ecg"))
        elif "ECG" in sensor:
            columns.append(Column(name, "mV", "ecg", _RANGE_MV / 2**bits, 2 ** (bits - 1)))
        elif sensor == "XYZ" and axes and bits == _XYZ_BITS:
            low, high = _XYZ_COUNTS
            columns.append(Column(name, "g", axes.pop(0), 2 / (high - low), (low + high) / 2))
        else:
            # A RAW channel may be anything, so its behaviour decides.
            columns.append(Column(name, role="unknown" if sensor.startswith(("RAW", "CUSTOM")) else "other"))
    return columns


DEVICE = Device("OpenSignals", lambda file: "OpenSignals Text File Format" in file.lines[0], _describe)
