"""Results that are made once for all visitors. They stay in memory, since they are about people."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


@dataclass
class _Slot:
    making: threading.Lock = field(default_factory=threading.Lock)
    made: bool = False
    value: Any = None


_shelves: dict[str, OrderedDict[Hashable, _Slot]] = {}
_shelves_lock = threading.Lock()


def cached(shelf: str, keep: int, key: Hashable, make: Callable[[], Value]) -> Value:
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
    """A value that `cached` has made, or None. It never waits for one that is being made."""
    with _shelves_lock:
        slot = _shelves.get(shelf, OrderedDict()).get(key)
    return slot.value if slot else None
