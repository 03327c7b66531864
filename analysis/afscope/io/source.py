"""A recording that has been found but not yet read."""

import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from afscope.core import limits
from afscope.core.clock import find_zone
from afscope.core.errors import AfscopeError

PathLike = str | os.PathLike[str]
KINDS = ("ecg", "rr", "pulse")
_FINGERPRINT_BYTES = 1 << 16


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave unsaid."""

    fs: float | None = None
    channel: str | None = None
    timezone: str = ""
    kind: str | None = None

    @classmethod
    def checked(cls, fs: float | None, channel: str | None, timezone: str | None, kind: str | None) -> "ReadOptions":
        """Options as a user gave them."""
        if fs is not None:
            limits.check_rate(fs, "--fs", limits.MIN_ECG_HZ)
        if timezone:
            find_zone(timezone)
        if kind and kind.lower() not in KINDS:
            raise AfscopeError(f'--kind is "{kind}"; expected ecg, rr or pulse')
        return cls(fs, channel, timezone or "", kind.lower() if kind else None)


@dataclass(frozen=True)
class Source:
    """`files` identify the recording; `companions` hold labels or context, and may change under the same identity."""

    format: str
    path: Path
    id: str
    files: tuple[Path, ...] = ()
    companions: tuple[Path, ...] = ()

    def stats(self, files: Iterable[Path]) -> list[tuple[str, int, int]]:
        """Name, size and modification time of those files that exist."""
        found = []
        for file in files:
            try:
                stat = file.stat()
            except OSError:
                continue
            found.append((file.suffix if file == self.path else file.name, stat.st_size, stat.st_mtime_ns))
        return found

    @property
    def member(self) -> str:
        """Which of a file's many recordings this is, or "" for the usual case."""
        return self.path.name if self.files == (self.path.parent,) else ""

    @property
    def size(self) -> int:
        """Bytes in the recording's own files."""
        return 0 if self.member else sum(size for _, size, _ in self.stats(self.files))

    def stamp(self) -> str:
        """Changes when any file does, without opening one."""
        return digest(repr(self.stats((*self.files, *self.companions))).encode())

    def fingerprint(self) -> str:
        """Stays the same when the recording is moved or renamed."""
        return digest(b"".join(_sample(file) for file in self.files) + self.member.encode())


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path or several, as a list."""
    return [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _sample(file: Path) -> bytes:
    try:
        size = file.stat().st_size
        with file.open("rb") as stream:
            head = stream.read(_FINGERPRINT_BYTES)
            stream.seek(size // 2)
            return str(size).encode() + head + stream.read(_FINGERPRINT_BYTES)
    except OSError:
        return b""


def digest(content: bytes) -> str:
    """A short, stable hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def read_header(path: Path) -> bytes:
    """A file of metadata, which must be neither empty nor huge."""
    size = path.stat().st_size
    if not size:
        raise AfscopeError(f"{path.name}: the file is empty")
    if size > limits.MAX_HEADER_BYTES:
        raise AfscopeError(f"{path.name}: {size >> 20} MB is over the {limits.MAX_HEADER_BYTES >> 20} MB limit")
    return path.read_bytes()


def inside(header: Path, name: str) -> Path:
    """The file that a header names, which must lie in the header's folder."""
    named = PureWindowsPath(name)
    if named.anchor or ".." in named.parts:
        raise AfscopeError(f'{header.name}: "{name}" names a file outside its folder')
    return header.parent.joinpath(*named.parts)


def optional(notes: list[str], what: str, read: Callable[[], None]) -> None:
    """Read a part whose damage should cost a warning, and not the recording."""
    try:
        read()
    except AfscopeError as error:
        notes.append(f"{error}; {what} is left out")
