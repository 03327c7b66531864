"""The memory that afscope plans for. Work that would not fit in it is refused before it begins."""

import math
import os

from afscope.core.errors import AfscopeError

_VARIABLE = "AFSCOPE_MEMORY_GB"
_USUAL_GB = 4.0


def planned_gb() -> float:
    """4 GB, unless the environment variable `AFSCOPE_MEMORY_GB` gives another number."""
    text = os.environ.get(_VARIABLE, "").strip()
    try:
        gigabytes = float(text or _USUAL_GB)
    except ValueError:
        gigabytes = math.nan
    if not 0 < gigabytes < math.inf:
        raise AfscopeError(f'{_VARIABLE} is "{text}"; expected a number above 0, such as 16')
    return gigabytes


def scaled(limit: float) -> float:
    """A `limit` that was set for 4 GB, in proportion to the memory planned for."""
    return limit * planned_gb() / _USUAL_GB


def too_large(cause: str, advice: str) -> AfscopeError:
    """The error for work over a limit. `cause` says what is over which, and `advice` how else to get the work done."""
    return AfscopeError(f"{cause} in {planned_gb():g} GB of memory; {advice}, or set {_VARIABLE} to what you can spare")
