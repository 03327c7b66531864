"""Compilation of hot loops. numba is imported when the first one runs, since most pages and commands run none."""

import gc
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered for speed, but NaN keeps its meaning.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_new_subroutines: list[Callable[..., Any]] = []
_lock = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile `function` with numba when Python first calls it. What it calls in turn must be a `subroutine`.

    The result is cached beside the source, or else in the user's cache folder. Where neither can be written, each
    process compiles anew: numba's cache holds code, so a folder that others can write is no place for it.
    """

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with _lock:
            dispatcher = _dispatcher(function)
        return dispatcher(*arguments)

    return cast(Function, run)


def subroutine(function: Function) -> Function:
    """Let compiled functions call `function`. It is compiled as a part of them, which is quicker than on its own."""
    _new_subroutines.append(function)
    return function


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import register_jitable

    while _new_subroutines:
        register_jitable(**_ARITHMETIC)(_new_subroutines.pop())
    options = _ARITHMETIC | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _warn_of_no_cache()
        return numba.njit(**options)(function)


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("afscope").warning(
        "warning: compiled code cannot be kept, so each analysis starts slowly; set NUMBA_CACHE_DIR to a folder of"
        " yours that can be written"
    )


@contextmanager
def collection_paused() -> Iterator[None]:
    """For importing and compiling. They make millions of lasting objects, which the collector would search in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
