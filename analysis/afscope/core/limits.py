"""Bounds on input and on memory, far above real use, so that what is damaged or too large is refused quickly."""

import math
import os

from afscope.core.errors import AfscopeError

MAX_DURATION_S = 120 * 86_400
OLDEST_YEARS = 120
MIN_ECG_HZ = 50
MAX_RATE_HZ = 32_000
MAX_HEADER_BYTES = 8 * 2**20
# For the tables of one run together, in 4 GB of memory. `scaled` fits these to more or less.
MAX_TABLE_BYTES = 256 * 2**20
MAX_TABLE_ROWS = 10_000_000
MAX_TABLE_CELLS = 50_000_000
MAX_TABLE_RECORDINGS = 500_000
MAX_TABLE_COLUMNS = 1000
MAX_LINE_CHARACTERS = 2**20
MAX_WORKBOOK_BYTES = 128 * 2**20
MAX_WORKBOOK_CELLS = 10_000_000
MAX_UPLOAD_BYTES = 4 * 2**30
MAX_INFLATION = 200
_MEMORY_VARIABLE = "AFSCOPE_MEMORY_GB"
_USUAL_GB = 4.0


def check_duration(seconds: float, where: str) -> None:
    """Refuse a length that no recording has."""
    if not 0 <= seconds <= MAX_DURATION_S:
        raise AfscopeError(f"{where}: a length of {seconds / 86_400:.4g} days is outside 0 to 120 days")


def check_rate(hertz: float, where: str, lowest: float = 1e-5) -> None:
    """Refuse a sampling rate that no device has."""
    if not lowest <= hertz <= MAX_RATE_HZ:
        raise AfscopeError(f"{where}: a sampling rate of {hertz:g} Hz is outside {lowest:g} to {MAX_RATE_HZ} Hz")


def planned_gb() -> float:
    """4 GB, unless the environment variable `AFSCOPE_MEMORY_GB` gives another number."""
    text = os.environ.get(_MEMORY_VARIABLE, "").strip()
    try:
        gigabytes = float(text or _USUAL_GB)
    except ValueError:
        gigabytes = math.nan
    if not 0 < gigabytes < math.inf:
        raise AfscopeError(f'{_MEMORY_VARIABLE} is "{text}"; expected a number above 0, such as 16')
    return gigabytes


def scaled(limit: float) -> float:
    """A `limit` that was set for 4 GB, in proportion to the memory planned for."""
    return limit * planned_gb() / _USUAL_GB


def too_large(cause: str, advice: str) -> AfscopeError:
    """The error for work over a limit. `cause` says what is over which, and `advice` how else to get the work done."""
    return AfscopeError(
        f"{cause} in {planned_gb():g} GB of memory; {advice}, or set {_MEMORY_VARIABLE} to what you can spare"
    )
