"""Downloading PhysioNet's databases, with resume and checksums, and without pressing a server that is struggling."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from http.client import HTTPException, InvalidURL
from pathlib import Path
from time import sleep
from typing import TypeVar
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from afscope.core import limits
from afscope.core.errors import AfscopeError, describe, list_choices, reading
from afscope.core.files import rename
from afscope.core.text import duration_text
from afscope.io.source import inside
from afscope.io.uploads import unzip

DATABASES = dict.fromkeys(("afdb", "ltafdb", "aftdb", "mitdb", "svdb", "nsrdb", "nsr2db", "nstdb", "mmash"), "1.0.0")
_PHYSIONET = "https://physionet.org/files"
_LISTING = "SHA256SUMS.txt"
_WANTED_SUFFIXES = (".hea", ".dat", ".atr", ".qrs", ".ecg")
_ARCHIVES = {"mmash": "MMASH.zip"}
# Superseded copies of the same records, which would be analysed twice.
_UNWANTED_FOLDERS = ("old", "x_mitdb", "mitdbdir")
_TIMEOUT_S = 30
_CHUNK_BYTES = 2**20
# A resumed file may have begun as another version, so a wrong checksum earns one fresh start.
_WHOLE_DOWNLOADS = 2

Result = TypeVar("Result")
Announce = Callable[[str], None]

_WAITS_S = (1, 2, 4, 8)
_LONGEST_WAIT_S = 600
# Any other refusal below 500 would only be repeated.
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)


def fetch(
    name: str,
    out: str | os.PathLike[str] | None = None,
    *,
    mirror: str | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Path:
    """Download a database's records into a folder, and return it.

    What is already there is kept, and half a file resumed. A request that fails is repeated after growing waits, or
    after the server's `Retry-After`.

    Args:
        name: One of `DATABASES`, such as "afdb".
        out: The folder. By default it is named after the database.
        mirror: The address of a server laid out like PhysioNet's `/files`.
        progress: Called with the files done, their total and a message.

    Returns:
        The folder, to give to `analyze`.

    Examples:
        >>> afscope.fetch("aftdb", "downloads", mirror=mirror).name
        'downloads'
    """
    if name not in DATABASES:
        raise AfscopeError(f'no database is named "{name}"; expected one of {list_choices(DATABASES)}')
    root, folder = (mirror or _PHYSIONET).rstrip("/"), Path(out or name)
    if not root.startswith(("http://", "https://")):
        raise AfscopeError(f'--mirror is "{mirror}"; expected an address that starts with http:// or https://')
    base = f"{root}/{name}/{DATABASES[name]}"
    report = progress or (lambda *_: None)
    endings = (_ARCHIVES[name],) if name in _ARCHIVES else _WANTED_SUFFIXES
    files = _listing(f"{base}/{_LISTING}", endings, partial(report, 0, 1))
    for done, (file, checksum) in enumerate(files.items()):
        announce = partial(report, done, len(files))
        announce(f"Downloading {file}")
        _download(f"{base}/{quote(file)}", inside(folder / _LISTING, file), checksum, announce)
        if name in _ARCHIVES:
            _unpack(inside(folder / _LISTING, file))
    return folder


def _unpack(archive: Path) -> None:
    """Unpack beside the archive, through a hidden folder, so that no file is left half written or replaced."""
    with reading(archive), tempfile.TemporaryDirectory(prefix=".", dir=archive.parent) as scratch:
        with archive.open("rb") as stream:
            files = dict.fromkeys(unzip(archive.name, stream, Path(scratch)))
        for file in files:
            path = archive.parent / file.relative_to(scratch)
            if not _is_there(path, _checksum(file)):
                path.parent.mkdir(parents=True, exist_ok=True)
                rename(file, path)


def _read_text(url: str) -> str:
    with urlopen(url, timeout=_TIMEOUT_S) as response:
        content: bytes = response.read(limits.MAX_HEADER_BYTES + 1)
        if len(content) > limits.MAX_HEADER_BYTES:
            raise AfscopeError(f"{url}: it is over the {limits.MAX_HEADER_BYTES >> 20} MB limit for a listing")
        if response.length:
            raise ConnectionError("the connection closed early")
    return content.decode(errors="replace")


def _listing(url: str, endings: tuple[str, ...], announce: Announce) -> dict[str, str]:
    """The checksum of each wanted file, from the output of `sha256sum`."""
    wanted = {}
    for line in _keep_trying(url, partial(_read_text, url), announce).splitlines():
        match line.split(maxsplit=1):
            case [checksum, marked_file]:
                # A star marks a file that was read as binary.
                file = marked_file.lstrip("*")
                top_folder, _, _ = file.partition("/")
                if file.endswith(endings) and top_folder not in _UNWANTED_FOLDERS:
                    wanted[file] = checksum
    if not wanted:
        raise AfscopeError(f"{url}: it lists no records")
    return wanted


def _is_there(path: Path, checksum: str) -> bool:
    if path.exists() and _checksum(path) != checksum:
        raise AfscopeError(f"{path}: a different file is already there; move it away, or choose another --out")
    return path.exists()


def _download(url: str, path: Path, checksum: str, announce: Announce) -> None:
    if _is_there(path, checksum):
        return
    unfinished = path.with_name(f".{path.name}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    for _ in range(_WHOLE_DOWNLOADS):
        _keep_trying(url, partial(_append_rest, url, unfinished), announce, partial(_size, unfinished))
        if _checksum(unfinished) == checksum:
            rename(unfinished, path)
            return
        unfinished.unlink()
    raise AfscopeError(f"{url}: cannot be fetched (its checksum is wrong)")


def _append_rest(url: str, unfinished: Path) -> None:
    have = _size(unfinished)
    try:
        with urlopen(Request(url, headers={"Range": f"bytes={have}-"} if have else {}), timeout=_TIMEOUT_S) as response:
            with unfinished.open("ab" if response.status == HTTPStatus.PARTIAL_CONTENT else "wb") as stream:
                # Unlike `read`, this loses nothing that came just before the connection stalled.
                while chunk := response.read1(_CHUNK_BYTES):
                    stream.write(chunk)
            if response.length:
                raise ConnectionError("the connection closed early")
    except HTTPError as error:
        if not (have and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
            raise
        error.close()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _keep_trying(
    url: str, request: Callable[[], Result], announce: Announce, received: Callable[[], int] = lambda: 0
) -> Result:
    """Call `request` until it succeeds, or has failed five times in a row without getting further.

    Args:
        url: What it asks for, to name in the error.
        request: One try.
        announce: Is told of each wait.
        received: How many bytes are in hand. A try that leaves more than any before it is repeated at once.

    Returns:
        What `request` returned.
    """
    most, waits_s = received(), iter(_WAITS_S)
    while True:
        try:
            return request()
        except (InvalidURL, ValueError) as error:
            raise AfscopeError(f"{url}: cannot be fetched ({describe(error)})") from error
        except (OSError, HTTPException) as error:
            if received() > most:
                most, waits_s = received(), iter(_WAITS_S)
                continue
            wait_s = _wait_s(url, error, next(waits_s, None))
            announce(f"Waiting {duration_text(wait_s)} to try again ({_cause(error)})")
        sleep(wait_s)


def _wait_s(url: str, error: BaseException, usual_s: float | None) -> float:
    """How long to wait after `error`. Raises where no further try is worth making."""
    failure, asked_s = f"{url}: cannot be fetched ({_cause(error)})", 0.0
    if isinstance(error, HTTPError):
        error.close()
        if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _PASSING:
            raise AfscopeError(failure) from error
        asked_s = _retry_after_s(error.headers.get("Retry-After", ""))
    if asked_s > _LONGEST_WAIT_S:
        raise AfscopeError(f"{failure}; it asks for a wait of {duration_text(asked_s)}, so run the command again then")
    if usual_s is None:
        raise AfscopeError(f"{failure}; run the command again to resume") from error
    return max(usual_s, asked_s)


def _retry_after_s(header: str) -> float:
    """The header holds seconds or a date. Anything else asks for nothing."""
    try:
        if header.strip().isdecimal():
            return float(int(header))
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0.0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()


def _cause(error: BaseException) -> str:
    if isinstance(error, HTTPError):
        return f"the server answered {error.code}"
    reason = getattr(error, "reason", error)
    return describe(reason) if isinstance(reason, BaseException) else str(reason)
