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
        if "start" in given:
            # The offsets belong to the start that they came with.
            stated = given.reindex(columns=["utc_offsets"])["utc_offsets"].astype("str").fillna("")
            recordings["utc_offsets"] = stated.where(given["start"].notna(), recordings["utc_offsets"])
    return recordings


def names_on_screen(rows: pd.DataFrame) -> dict[str, str]:
    """Each recording as its person and date.

    The id stays where there is no date, where it is the person's name, and where they have several recordings that day.
    """
    names = rows["recording"].copy()
    dated = rows[rows["start"].notna() & (rows["subject"] != rows["recording"])]
    if len(dated):
        days = dated["subject"].astype(str) + ", " + dated["start"].dt.strftime("%d %b %Y").str.lstrip("0")
        names.update(days)
    return dict(zip(rows["recording"], names.mask(names.duplicated(keep=False), rows["recording"]), strict=True))


def clock_of(row: Any) -> Clock:
    """The clock of one row of the list."""
    start = None if pd.isna(row.start) else row.start.to_pydatetime()
    time_of_day_s = None if pd.isna(row.time_of_day_s) else row.time_of_day_s
    return Clock.from_stored(start, time_of_day_s, row.timezone, row.utc_offsets)
