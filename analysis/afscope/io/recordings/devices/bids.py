"""BIDS physiological recordings: `*_physio.tsv.gz`, whose columns and rate are in the JSON file beside it."""

import json
import re
from pathlib import Path

from afscope.core.errors import AfscopeError
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.roles import parse_title
from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device
from afscope.io.source import read_header

_NAME = re.compile(r"(.*_physio)\.tsv(\.gz)?")


def sidecar(path: Path) -> Path | None:
    """The JSON file that describes a BIDS recording, if this is one."""
    found = _NAME.fullmatch(path.name)
    return file if found and (file := path.with_name(f"{found[1]}.json")).is_file() else None


def _describe(file: TextFile) -> Table:
    described = sidecar(file.path) or file.path
    about = json.loads(read_header(described))
    if "Columns" not in about or "SamplingFrequency" not in about:
        raise AfscopeError(f"{described.name}: expected Columns and SamplingFrequency")
    # "cardiac" may be an ECG or a pulse, so its behaviour decides.
    columns = [parse_title(name, about.get(name, {}).get("Units", "")) for name in about["Columns"]]
    table = text_table(file, columns, delimiter="\t")
    table.fs = float(about["SamplingFrequency"])
    return table


DEVICE = Device("BIDS", lambda file: sidecar(file.path) is not None, _describe)
