"""Apple Watch ECG from the Health export, in any language.

The labels are translated, so the header is read by the form of its values. The name and date of birth are never read.
"""

import re
import zipfile
from datetime import datetime
from pathlib import Path

from afscope.core.errors import AfscopeError
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.table import Column, Table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.devices.device import Device
from afscope.io.source import digest

_FOLDER = "electrocardiograms"
_HEADER_LINES = 16
_RATE = re.compile(r'^[^,\n]+,"?(\d{3}(?:[.,]\d+)?)\s*[^\d\s",.]+[^\d\n]*$', re.MULTILINE)
_RECORDED = re.compile(r"(\d{4}-\d\d-\d\d)\s(\d\d?)(:\d\d:\d\d)\s*(?:([ap])\.?\s?m\.?)?\s*([+-]\d{4})", re.IGNORECASE)
_SAMPLE = re.compile(r'"?[−-]?\d+([.,]\d+)?(e[+-]?\d+)?"?,?', re.IGNORECASE)


def members(archive: Path) -> list[str]:
    """The ECG files in a Health export's zip."""
    with zipfile.ZipFile(archive) as opened:
        return [name for name in opened.namelist() if is_member(name)]


def is_member(name: str) -> bool:
    """Whether a name within a zip is that of an ECG in a Health export."""
    return bool(re.fullmatch(rf"(?!__MACOSX)(.*/)?{_FOLDER}/[^./][^/]*\.csv", name))


def _header(file: TextFile) -> str:
    return "\n".join(file.lines[:_HEADER_LINES])


def _recognises(file: TextFile) -> bool:
    header = _header(file)
    return bool(_RATE.search(header) and (re.search(r"Watch\d+,\d", header) or _RECORDED.search(header)))


def _describe(file: TextFile) -> Table:
    first = next((place for place, line in enumerate(file.lines) if _SAMPLE.fullmatch(line.strip())), None)
    if first is None:
        raise AfscopeError(f"{file.name}: it has a header and no samples")
    table = text_table(file, [Column("Lead I", "uV", "ecg")], first, delimiter=";")
    table.fs = float(_RATE.findall(_header(file))[-1].replace(",", "."))
    table.unused.append("the watch's own classification")
    if found := _RECORDED.search(_header(file)):
        date, hour, rest, half, offset = found.groups()
        hours = int(hour) % 12 + (12 if half.lower() == "p" else 0) if half else int(hour)
        table.start = datetime.fromisoformat(f"{date} {hours:02}{rest}{offset}")
    else:
        table.notes.append(f"{file.name}: its date cannot be read; times count from the start")
    if file.member or file.path.parent.name == _FOLDER:
        # An export is one person's. Exports all have the same name, so their places tell them apart.
        export = file.path if file.member else file.path.parent
        table.subject = f"watch-{digest(bytes(export))[:6]}"
    return table


DEVICE = Device("Apple Watch", _recognises, _describe)
