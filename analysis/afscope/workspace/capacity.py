"""Whether some recordings fit in memory together, told before any of them is loaded."""

import pandas as pd

from afscope.core import memory
from afscope.core.clock import DAY_S
from afscope.core.grid import WINDOW_S
from afscope.core.text import count_text
from afscope.workspace.store import Store

# Measured with `tune`, which holds the most, and rounded up. docs/workspace.md has the runs.
_BYTES_A_WINDOW = 450
_BYTES_A_TABLE_ROW = 250
_BYTES_AN_OWN_VALUE = 32
# Of 4 GB, the rest is for Python, its libraries and what a search keeps.
_BYTES_FOR_A_COHORT = 3 * 2**30
_TIMED_TABLES = ("detections", "context", "reference")


def check_fits(store: Store, recordings: pd.DataFrame, own_columns: int) -> None:
    """Refuse recordings that would not fit in the memory planned for.

    Args:
        store: Their workspace.
        recordings: Their rows of its catalogue.
        own_columns: How many columns of context are the user's own.
    """
    seconds, room = recordings["duration_s"].sum(), memory.scaled(_BYTES_FOR_A_COHORT)
    needed = seconds / WINDOW_S * (_BYTES_A_WINDOW + own_columns * _BYTES_AN_OWN_VALUE)
    row_bytes = dict.fromkeys(_TIMED_TABLES, _BYTES_A_TABLE_ROW)
    row_bytes["context"] += own_columns * _BYTES_AN_OWN_VALUE
    # Counting these recordings' own rows means reading the tables, so their whole length is tried first.
    if needed + sum(store.table_length(name) * size for name, size in row_bytes.items()) <= room:
        return
    needed += sum(store.table_length(name, recordings["recording"]) * size for name, size in row_bytes.items())
    if needed > room:
        days = seconds / DAY_S
        raise memory.too_large(
            f"this needs {count_text(len(recordings), 'recording')} of {days:,.0f} days in all at once, and about"
            f" {days * room // needed:,.0f} such days fit",
            "choose one subject, analyse fewer recordings into a workspace of their own",
        )
