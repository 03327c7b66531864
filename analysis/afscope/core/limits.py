"""Bounds on input, far above real use, so that a damaged or hostile file is refused quickly."""

from afscope.core.errors import AfscopeError

MAX_DURATION_S = 120 * 86_400
OLDEST_YEARS = 120
MIN_ECG_HZ = 50
MAX_RATE_HZ = 32_000
MAX_HEADER_BYTES = 8 * 2**20
# For the tables of one run together, in 4 GB of memory. `core/memory.py` scales these.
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


def check_duration(seconds: float, where: str) -> None:
    """Refuse a length that no recording has."""
    if not 0 <= seconds <= MAX_DURATION_S:
        raise AfscopeError(f"{where}: a length of {seconds / 86_400:.4g} days is outside 0 to 120 days")


def check_rate(hertz: float, where: str, lowest: float = 1e-5) -> None:
    """Refuse a sampling rate that no device has."""
    if not lowest <= hertz <= MAX_RATE_HZ:
        raise AfscopeError(f"{where}: a sampling rate of {hertz:g} Hz is outside {lowest:g} to {MAX_RATE_HZ} Hz")
