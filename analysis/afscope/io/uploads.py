"""Storing uploaded files, and unpacking zipped ones within limits."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import IO

from afscope.core import limits
from afscope.core.errors import AfscopeError, reading
from afscope.core.file_names import safe_path
from afscope.io.recordings.devices import apple_watch

_TABLE_NAMES = ("detections", "reference", "context", "diary", "recordings")
_MOST_MEMBERS = 100_000
_SMALL_BYTES = 64 * 2**20


def new_folder(parent: Path) -> Path:
    """An empty folder for one upload."""
    parent.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=f"upload-{date.today()}-", dir=parent))


def unpack_uploads(files: Iterable[tuple[str, IO[bytes]]], folder: Path) -> list[Path]:
    """Write named streams below a folder, which no name can lead out of. Returns the files written."""
    written = []
    for name, stream in files:
        stream.seek(0)
        with reading(Path(name)):
            written += unzip(name, stream, folder) if name.lower().endswith(".zip") else [_store(stream, folder, name)]
    return written


def sort_tables(files: Iterable[Path]) -> dict[str, Path]:
    """Those files that are named after an input table, such as `reference.csv`, and lie beside no recording's own."""
    tables = (file for file in files if file.suffix in (".csv", ".tsv", ".xlsx") and "annotations" not in file.parts)
    return {file.stem: file for file in tables if file.stem in _TABLE_NAMES}


def _store(stream: IO[bytes], folder: Path, name: str) -> Path:
    path = safe_path(folder, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as target:
        shutil.copyfileobj(stream, target)
    return path


def unzip(name: str, stream: IO[bytes], folder: Path) -> list[Path]:
    """Unpack a zip file of bounded size below a folder. Returns the files written."""
    with zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        # The rest of a Health export is large, private and of no use here.
        members = [member for member in members if apple_watch.is_member(member.filename)] or members
        packed, inflated = sum(m.compress_size for m in members), sum(m.file_size for m in members)
        if (
            inflated > min(limits.MAX_UPLOAD_BYTES, max(limits.MAX_INFLATION * packed, _SMALL_BYTES))
            or len(members) > _MOST_MEMBERS
        ):
            raise AfscopeError(
                f"{name}: it unpacks to {inflated >> 20:,} MB in {len(members):,} files, which is over the limit"
            )
        # Other methods inflate a whole block in memory before its size can be checked.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise AfscopeError(f"{name}: only stored or deflated zip files are unpacked")
        written = []
        for member in members:
            with archive.open(member) as content:
                written.append(_store(content, folder, member.filename))
        return written
