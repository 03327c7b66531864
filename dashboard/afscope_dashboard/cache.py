"""The one cache: a function under `@cached` runs once for all visitors, for the same arguments and workspace.

The key is the function, its arguments and the snapshot of the open workspace. Such a function cannot read a visitor's
choices, and fails if it tries, so whatever its result depends on is in the key. Results stay in memory, since they are
about people. Streamlit's own caches replay what is drawn inside them, which rules out a progress bar.
"""

import inspect
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, is_dataclass
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, cast

from pydantic import BaseModel

from afscope.io.source import digest
from afscope_dashboard import session

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")
Keep = int | Callable[[Any], int]


@dataclass
class _Entry:
    making: threading.Lock = field(default_factory=threading.Lock)
    made: bool = False
    value: Any = None


class Cached(Generic[Arguments, Value]):
    """A function with its latest results. Whoever asks for one that is being made waits for it."""

    def __init__(self, function: Callable[Arguments, Value], keep: Keep, reads_workspace: bool) -> None:
        update_wrapper(self, function)
        self._function, self._signature = function, inspect.signature(function)
        self._keep, self._reads_workspace = keep, reads_workspace
        self._entries_by_limit: dict[int, OrderedDict[Hashable, _Entry]] = defaultdict(OrderedDict)
        self._lock = threading.Lock()

    def __call__(self, *args: Arguments.args, **options: Arguments.kwargs) -> Value:
        """The result, made now if it is not kept."""
        key, limit = self.key(*args, **options), self._limit(args)
        with self._lock:
            entries = self._entries_by_limit[limit]
            entry = entries.setdefault(key, _Entry())
            entries.move_to_end(key)
            while len(entries) > limit:
                entries.popitem(last=False)
        with entry.making:
            if not entry.made:
                with session.seeing_only(self._snapshot()):
                    entry.value, entry.made = self._function(*args, **options), True
        return cast(Value, entry.value)

    def peek(self, *args: Arguments.args, **options: Arguments.kwargs) -> Value | None:
        """The result if it has been made, or None. This never waits."""
        key, limit = self.key(*args, **options), self._limit(args)
        with self._lock:
            entry = self._entries_by_limit[limit].get(key)
        return entry.value if entry else None

    def key(self, *args: Arguments.args, **options: Arguments.kwargs) -> Hashable:
        """What tells one result from another. An argument named `progress` changes none, and is left out."""
        given = self._signature.bind(*args, **options)
        given.apply_defaults()
        values = tuple(value for name, value in given.arguments.items() if name != "progress")
        return self._function, self._snapshot(), _by_value(values)

    def _snapshot(self) -> session.Snapshot:
        return session.snapshot() if self._reads_workspace else session.Snapshot(None)

    def _limit(self, args: tuple[Any, ...]) -> int:
        return self._keep if isinstance(self._keep, int) else self._keep(args[0])


def cached(
    keep: Keep, reads_workspace: bool = True
) -> Callable[[Callable[Arguments, Value]], Cached[Arguments, Value]]:
    """Make a function's results once for all visitors.

    Args:
        keep: How many of the latest results stay. It may be a function of the first argument, and results then count
            only against those with the same limit, so that small ones never push a large one out.
        reads_workspace: False for a result that is the same in every workspace.
    """
    return lambda function: Cached(function, keep, reads_workspace)


def name_of(*values: object) -> str:
    """A short name for the browser or a widget, which changes when the values or the workspace do."""
    return digest(repr((session.snapshot(), _by_value(values))).encode())


def _by_value(value: object) -> Hashable:
    """An argument in a form that can be hashed, and that is equal for equal contents."""
    if isinstance(value, BaseModel):
        return value.model_dump_json()
    if is_dataclass(value):
        return tuple(_by_value(getattr(value, part.name)) for part in fields(value))
    if isinstance(value, tuple):
        return tuple(map(_by_value, value))
    return value
