"""What a device's module provides."""

from collections.abc import Callable
from dataclasses import dataclass

from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.text_file import TextFile


@dataclass(frozen=True)
class Device:
    """`recognises` knows the device's files by their first lines, and `describe` says what their columns are.

    `session` maps a file's name to what the files of one session share, or to None. Most devices need none, since
    names that differ only by a word such as ECG or ACC already count as one session.
    """

    name: str
    recognises: Callable[[TextFile], bool]
    describe: Callable[[TextFile], Table]
    session: Callable[[str], str | None] = lambda _: None
