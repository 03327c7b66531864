"""BIDS physiological recordings: `*_physio.tsv.gz`, whose columns and rate are in JSON files beside or above it."""

import json
import re
from pathlib import Path
from typing import Any

from afscope.core.errors import AfscopeError, reading
from afscope.io.recordings.columns.column_titles import parse_title
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device
from afscope.io.source import read_header

_NAME = re.compile(r"(.*_physio)\.tsv(\.gz)?")
_SUBJECT = re.compile(r"(sub-[A-Za-z0-9]+)_(?:[a-z]+-[A-Za-z0-9]+_|physio)")
# A file lies at most in sub-X/ses-Y/func below the data set's root.
_MOST_LEVELS = 3


def subject(path: Path) -> str:
    """The person that a file's name gives in the manner of BIDS, whatever its format, or ""."""
    return found[1] if (found := _SUBJECT.match(path.name)) else ""


def sidecars(path: Path) -> list[Path]:
    """The JSON files that describe a BIDS recording, the most general first. Each has only parts of its name."""
    if not (found := _NAME.fullmatch(path.name)):
        return []
    parts, above = set(found[1].split("_")), path.parents[: _MOST_LEVELS + 1]
    root = next((place + 1 for place, folder in enumerate(above) if folder.name == subject(path) != ""), 0)
    return [
        file
        for folder in reversed(above[: root + 1])
        for file in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name))
        if parts.issuperset(file.stem.split("_"))
    ]


def _describe(file: TextFile) -> Table:
    about: dict[str, Any] = {}
    for described in (files := sidecars(file.path)):
        with reading(described):
            about |= json.loads(read_header(described))
    if "Columns" not in about or "SamplingFrequency" not in about:
        raise AfscopeError(f"{files[-1].name}: expected Columns and SamplingFrequency")
    # "cardiac" may be an ECG or a pulse, so its behaviour decides.
    columns = [parse_title(name, about.get(name, {}).get("Units", "")) for name in about["Columns"]]
    table = text_table(file, columns, delimiter="\t")
    table.fs = float(about["SamplingFrequency"])
    return table


DEVICE = Device("BIDS", lambda file: bool(sidecars(file.path)), _describe)
