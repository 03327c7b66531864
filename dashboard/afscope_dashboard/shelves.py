"""Results that are made once for all visitors: in memory, and the costly ones also on disk, for the next start."""

import os
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from platformdirs import user_cache_path

import afscope
from afscope.core.files import replacing
from afscope.io.source import digest

Value = TypeVar("Value")
_MOST_BYTES_ON_DISK = 300 * 2**20


@dataclass
class _Slot:
    making: threading.Lock = field(default_factory=threading.Lock)
    made: bool = False
    value: Any = None


_shelves: dict[str, OrderedDict[Hashable, _Slot]] = {}
_shelves_lock = threading.Lock()


def in_memory(shelf: str, keep: int, key: Hashable, make: Callable[[], Value]) -> Value:
    """A value by its key, on a shelf that holds its `keep` latest.

    Streamlit's own caches replay what is drawn inside them, which rules out a progress bar.
    """
    with _shelves_lock:
        slots = _shelves.setdefault(shelf, OrderedDict())
        slot = slots.setdefault(key, _Slot())
        slots.move_to_end(key)
        while len(slots) > keep:
            slots.popitem(last=False)
    with slot.making:
        if not slot.made:
            slot.value, slot.made = make(), True
    return cast(Value, slot.value)


def peek(shelf: str, key: Hashable) -> Any:
    """A value that `in_memory` has made, or None. It never waits for one that is being made."""
    with _shelves_lock:
        slot = _shelves.get(shelf, OrderedDict()).get(key)
    return slot.value if slot else None


def on_disk(key: Hashable, make: Callable[[], Value]) -> Value:
    """A value that an earlier start may have left. Its `key` must name all that it depends on, besides the code.

    The files are pickles, so they are kept in the user's own cache folder, and never in a workspace that others share.
    """
    file = user_cache_path("afscope") / "results" / digest(repr((_code_stamp(), key)).encode())
    with suppress(Exception):
        value = pickle.loads(file.read_bytes())
        file.touch()
        return cast(Value, value)
    value = make()
    # Without a cache folder that can be written, the next start is only slower.
    with suppress(OSError):
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(file) as scratch:
            scratch.write_bytes(pickle.dumps(value))
        _drop_oldest(file.parent)
    return value


@cache
def _code_stamp() -> int:
    """Changes with any upgrade or edit of afscope."""
    folders = (Path(afscope.__file__).parent, Path(__file__).parent)
    return sum(file.stat().st_mtime_ns for folder in folders for file in folder.rglob("*.py"))


def _drop_oldest(folder: Path) -> None:
    kept_bytes = 0
    for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
        kept_bytes += entry.stat().st_size
        if kept_bytes > _MOST_BYTES_ON_DISK:
            Path(entry.path).unlink(missing_ok=True)
