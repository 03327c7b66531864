"""Which files make up a WFDB record."""

import re
from collections.abc import Iterator
from pathlib import Path

from afscope.core.errors import AfscopeError
from afscope.io.recordings.wfdb_header import Header, parse_header
from afscope.io.source import Source

_SIGNAL_SUFFIXES = (".hea", ".dat", ".mat")
_ANNOTATION_SUFFIXES = (".atr", ".qrs", ".ecg")


def find(folder: Path, files: list[Path], prefix: str) -> Iterator[Source]:
    """The records among a folder's files. A segment is part of its record, and none itself."""
    headers = [file for file in files if file.suffix == ".hea"]
    labels = label_file(folder) if headers else ()
    sources = [locate(header, prefix + header.stem, labels) for header in headers]
    segments = {file for source in sources for file in source.companions}
    return (source for source in sources if source.path not in segments)


def header_of(path: Path) -> Path | None:
    """The header of the record that a file, or a name without an extension, belongs to."""
    known = path.suffix in (*_SIGNAL_SUFFIXES, *_ANNOTATION_SUFFIXES)
    header = path.with_suffix(".hea") if known else path.with_name(f"{path.name}.hea")
    return header if header.is_file() else None


def locate(path: Path, name: str, labels: tuple[Path, ...]) -> Source:
    """The source of the record with this header."""
    try:
        header = parse_header(path)
    except (AfscopeError, OSError):
        # Reading it fails again, with the cause.
        header = Header(path, 0, 0, [], [])
    segments = [segment for segment, _ in header.segments if "/" not in segment]
    # These make the fingerprint, so the list must stay as it is for stored workspaces to know their records.
    files = (*map(path.with_suffix, _SIGNAL_SUFFIXES), *(path.with_name(f"{segment}.dat") for segment in segments))
    named_otherwise = dict.fromkeys(lead.file for lead in header.leads if lead.file not in files)
    beside = (*named_otherwise, *(path.with_name(f"{segment}.hea") for segment in segments if segment != path.stem))
    return Source("wfdb", path, name, files, (*map(path.with_suffix, _ANNOTATION_SUFFIXES), *labels, *beside))


def label_file(folder: Path) -> tuple[Path, ...]:
    """The file that labels whole records, if there is one in a folder or above it."""
    # CinC 2017 revised its labels three times; the highest version is the final one.
    for place in (folder, folder.parent):
        if files := list(place.glob("REFERENCE*.csv")):
            return (max(files, key=lambda file: (re.findall(r"-v(\d+)", file.stem), file.stem == "REFERENCE")),)
    return ()
