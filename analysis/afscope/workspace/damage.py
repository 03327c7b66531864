"""Recording which files a part has, and finding those that were lost or changed since."""

import json
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from afscope.core.errors import describe, list_choices
from afscope.core.files import write_text

LISTING = "files.json"
# A part's name says that it has a listing, so that one which lost it does not pass for a part from before listings.
LISTED_SUFFIX = "-listed"
WINDOWS = "windows.parquet"
_CHUNK_BYTES = 2**20
_PARQUET_MARK = b"PAR1"


@dataclass(frozen=True)
class Damage:
    """A stored file that is not as it was written.

    Attributes:
        file: The file, relative to the workspace.
        problem: What is wrong, as the end of a sentence: "is missing".
        recordings: The ids of the recordings that need it.
    """

    file: Path
    problem: str
    recordings: tuple[str, ...]


def write_listing(part: Path) -> None:
    """Record the size and checksum of each table in the folder `part`."""
    files = {file.name: {"bytes": file.stat().st_size, "crc32": _checksum(file)} for file in part.glob("*.parquet")}
    write_text(part / LISTING, json.dumps(files, sort_keys=True))


def part_problems(part: Path, labelled: bool, thorough: bool) -> dict[str, str]:
    """What is wrong with each damaged file of a part, by the file's name.

    Args:
        part: The part's folder.
        labelled: Whether the manifest says that one of its recordings came with labels.
        thorough: Read every byte. Otherwise only sizes are compared.
    """
    if not part.name.endswith(LISTED_SUFFIX):
        return _unlisted_problems(part, labelled, thorough)
    try:
        listing = json.loads((part / LISTING).read_bytes())
        expected = {Path(name).name: (entry["bytes"], entry["crc32"]) for name, entry in listing.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        lost = "cannot be read" if (part / LISTING).exists() else "is missing"
        return _unlisted_problems(part, labelled, thorough) | {LISTING: lost}
    found = {name: _difference(part / name, size, crc if thorough else None) for name, (size, crc) in expected.items()}
    return {name: problem for name, problem in found.items() if problem}


def parquet_problem(file: Path, thorough: bool) -> str:
    """What is wrong with a Parquet `file` by its own marks, or "". With `thorough`, every page is decoded."""
    try:
        with file.open("rb") as stream:
            stream.seek(max(0, file.stat().st_size - len(_PARQUET_MARK)))
            if stream.read() != _PARQUET_MARK:
                return "is cut short"
        if thorough:
            with pq.ParquetFile(file, page_checksum_verification=True) as stored:
                for _ in stored.iter_batches():
                    pass
    except FileNotFoundError:
        return "is missing"
    except (OSError, ValueError, pa.ArrowException) as error:
        return f"cannot be read ({describe(error)})"
    return ""


def recordings_hit(damage: Collection[Damage]) -> list[str]:
    """The ids that any of the `damage` touches, each once."""
    return list(dict.fromkeys(recording for one in damage for recording in one.recordings))


def damage_text(damage: Sequence[Damage]) -> str:
    """One line that names the recordings hit by some `damage`, and its first file."""
    text = f"the analysis of {list_choices(recordings_hit(damage))} is damaged"
    others = f", among {len(damage)} damaged files" if len(damage) > 1 else ""
    return f"{text} ({damage[0].file.as_posix()} {damage[0].problem}{others})"


def _unlisted_problems(part: Path, labelled: bool, thorough: bool) -> dict[str, str]:
    """Without a listing, the files that every part has are required, and any others must be whole."""
    names = [WINDOWS, "beats.parquet"]
    if labelled:
        names.append("reference.parquet")
    names += sorted(file.name for file in part.glob("[!.]*.parquet"))
    found = {name: parquet_problem(part / name, thorough) for name in dict.fromkeys(names)}
    return {name: problem for name, problem in found.items() if problem}


def _difference(file: Path, size: int, checksum: int | None) -> str:
    try:
        if (found := file.stat().st_size) != size:
            return f"has {found} bytes in place of {size}"
        if checksum is not None and _checksum(file) != checksum:
            return "has changed"
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read ({describe(error)})"
    return ""


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            checksum = zlib.crc32(chunk, checksum)
    return checksum
