"""What `analyze` would make of a table of predictions, without a workspace."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field

import pandas as pd

from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError
from afscope.core.intervals import Intervals
from afscope.core.text import count_text, duration_text
from afscope.io.predictions.detections import Predictions
from afscope.io.predictions.roles import AF_FROM
from afscope.io.predictions.timing import first_moments, wall_time
from afscope.io.tables.recording_ids import name_recordings
from afscope.io.tables.times import TimeAxis

_LONGEST_EXAMPLES = 28


@dataclass(frozen=True)
class TablePreview:
    """One table of predictions.

    Attributes:
        name: Its file.
        columns: A row for each: `column`, `role` as `--column` takes it, `meaning` in words, and `examples`.
        summary: How many rows, recordings and people it has, and how much it calls AF.
        problem: Why it cannot be read as it is, or "".
        warnings: What was decided or left out.
    """

    name: str
    columns: pd.DataFrame
    summary: str = ""
    problem: str = ""
    warnings: list[str] = field(default_factory=list)


def preview_table(table: Predictions, time_axes: Mapping[str, TimeAxis], unread: Set[str], zone: str) -> TablePreview:
    """Read the table against the recordings in `time_axes`, if there are any, without its rows about those `unread`."""
    summary, problem = "", table.roles.doubt
    if not problem:
        try:
            summary = _summary(table, time_axes, unread, zone)
        except AfscopeError as error:
            problem = str(error)
    meanings = table.role_texts()
    rows = [
        (title, role, meanings[title], _examples_text(table.examples[title])) for title, role in table.roles.of.items()
    ]
    columns = pd.DataFrame(rows, columns=["column", "role", "meaning", "examples"])
    return TablePreview(table.sheet.name, columns, summary, problem, table.sheet.notes)


def _examples_text(values: list[str]) -> str:
    listed = ", ".join(values)
    return listed if len(listed) <= _LONGEST_EXAMPLES else f"{values[0][:_LONGEST_EXAMPLES]} …"


def _summary(table: Predictions, time_axes: Mapping[str, TimeAxis], unread: Set[str], zone: str) -> str:
    sheet = table.sheet
    known = {*time_axes, *unread}
    name_recordings([sheet], known, known, {}, closed=bool(known))
    if (unseen := sheet.cells["recording"].isin(unread)).any():
        sheet.cells = sheet.cells[~unseen]
    firsts = first_moments(sheet, "start_s", zone) if "start_s" in sheet else pd.Series(dtype=float)
    assumed = {name: TimeAxis(Clock(wall_time(first, zone), zone=zone)) for name, first in firsts.items()}
    parts = table.parse(assumed | dict(time_axes))
    calls = parts.detections[~(parts.detections["score"] < AF_FROM)]
    recordings = {*sheet.cells["recording"].unique(), *sheet.covers} - unread
    counts = [count_text(len(sheet), "row"), count_text(len(recordings), "recording")]
    if "subject" in sheet:
        people = sheet.cells["subject"].nunique()
        counts.append("1 person" if people == 1 else f"{people:,} people")
    text = f"{', '.join(counts)}; it calls {_time_text(calls)} AF"
    if parts.reference is not None:
        text += f", and its truth has {_time_text(parts.reference[parts.reference['label'] == 'af'])}"
    return f"{text}, not counting {unseen.sum():,} rows of recordings that were not opened" if unseen.any() else text


def _time_text(rows: pd.DataFrame) -> str:
    closed = rows[rows["end_s"] < float("inf")]
    total_s = sum(Intervals(own["start_s"], own["end_s"]).total for _, own in closed.groupby("recording"))
    return duration_text(total_s) if len(closed) == len(rows) else f"over {duration_text(total_s)}"
