"""Compilation of hot loops."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile `function` with numba. Sums may be reordered for speed, but NaN keeps its meaning.

    The result is cached beside the source, or else in the user's cache folder. Where neither can be written, each
    process compiles anew: numba's cache holds code, so a folder that others can write is no place for it.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        _warn_of_no_cache()
        return cast(Function, numba.njit(**options)(function))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("afscope").warning(
        "warning: compiled code cannot be kept, so each analysis starts slowly; set NUMBA_CACHE_DIR to a folder of"
        " yours that can be written"
    )
