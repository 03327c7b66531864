"""What afscope puts in the user's own folders: the Start page's workspaces, and nothing else about people."""

import shutil
import time
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path, user_data_path

from afscope.io.source import digest
from afscope.io.uploads import new_folder

# Until then, an upload may be waiting on the Start page of another dashboard.
_ABANDONED_AFTER_S = 86_400
_SIGNS_OF_USE = ("recordings.parquet", "parts/*/*.parquet", "tables/*", "reviews.sqlite", "live", "rules")


def new_upload_folder() -> Path:
    """An empty folder for one upload."""
    return new_folder(user_data_path("afscope"))


def folder_for(source: Path) -> Path:
    """The folder in which the Start page analyses a file or folder of the user's."""
    return user_data_path("afscope") / f"{source.name[:40]}-{digest(bytes(source))[:6]}"


def workspace_in(folder: Path) -> Path:
    """The workspace in one of those folders."""
    return folder / "workspace"


def discard_unless_analysed(folder: Path) -> None:
    """Delete one of those folders if no recording was made in it."""
    if not any(any(workspace_in(folder).glob(pattern)) for pattern in _SIGNS_OF_USE):
        shutil.rmtree(folder, ignore_errors=True)


def clear_leftovers() -> None:
    """Delete the results that earlier releases cached, and the uploads that were left without being analysed."""
    shutil.rmtree(user_cache_path("afscope") / "results", ignore_errors=True)
    for folder in user_data_path("afscope").glob("upload-????-??-??-????????"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_S:
                discard_unless_analysed(folder)
