"""The list of recordings: what the files said, overlaid with what the user's tables say."""

from typing import Any

import pandas as pd

from afscope.core.clock import Clock

DESCRIBED = ("subject", "start", "sex", "age")


def overlay(manifest: pd.DataFrame, described: pd.DataFrame | None) -> pd.DataFrame:
    """The manifest with the user's subjects, starts, sexes and ages. A signal's own length always stands."""
    recordings = manifest.copy()
    if described is not None:
        given = described.set_index("recording").reindex(recordings["recording"]).reset_index(drop=True)
        for column in given.columns.intersection(DESCRIBED):
            recordings[column] = given[column].astype(recordings[column].dtype).fillna(recordings[column])
    return recordings


def clock_of(row: Any) -> Clock:
    """The clock of one row of the list."""
    start = None if pd.isna(row.start) else row.start.to_pydatetime()
    return Clock(start, None if pd.isna(row.time_of_day_s) else row.time_of_day_s, row.timezone)
