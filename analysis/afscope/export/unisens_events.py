"""Episodes, beats and reviews as Unisens events, which open beside the signals in a Unisens viewer."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError
from afscope.export.unisens_folder import Events, check_folder, write_events
from afscope.workspace.workspace import Workspace

# Events count in the ECG's samples, or in milliseconds where those are finer.
_LOWEST_HZ = 1000.0
# afscope finds beats without classing them, and this is the type that Unisens' examples give such a trigger.
_BEAT = "Q"


def export_unisens(
    workspace: Workspace,
    table: str,
    rows: pd.DataFrame | None,
    recordings: list[Any],
    folders: dict[str, Path],
    notes: list[str],
) -> list[Path]:
    """Write `afscope_TABLE.csv` into a Unisens folder for each recording that has such results.

    Args:
        workspace: The workspace.
        table: "episodes", "beats" or "reviews".
        rows: That table as `export_table` gives it. None for beats, which are read a recording at a time.
        recordings: The catalogue rows of those that have such results.
        folders: Each recording's folder. Nothing is written unless all of them are free or earlier exports.
        notes: Warnings are added to it.

    Returns:
        The files of events.
    """
    sources = {Path(path) for path in workspace.catalogue["path"] if path}
    for row in recordings:
        target = folders[row.recording].resolve()
        if not sources.isdisjoint((target, *target.parents)):
            raise AfscopeError(f"{folders[row.recording]}: that is among your recordings' files; choose another --out")
        workspace.check_output(target)
        check_folder(folders[row.recording], row)
    positions = {} if rows is None else rows.groupby("recording").indices
    written = []
    for row in recordings:
        fs = float(np.fmax(row.fs_hz, _LOWEST_HZ))
        if rows is None:
            events = _beats(workspace, row.recording, fs)
        else:
            events = _ranges(table, rows.iloc[positions.get(row.recording, [])], fs)
        written.append(write_events(workspace, row, folders[row.recording], events, notes))
    return written


def _beats(workspace: Workspace, recording: str, fs: float) -> Events:
    samples = np.round(workspace.beats(recording) * fs).astype(np.int64).tolist()
    return Events("afscope_beats.csv", [(sample, _BEAT) for sample in samples], fs, "TRIGGER", "Beats, by afscope")


def _ranges(table: str, rows: pd.DataFrame, fs: float) -> Events:
    """A range opens with `(AF` and closes with `AF)`, as movisens' tools mark artefacts."""
    marks = []
    for row in rows.itertuples():
        label = "AF" if table == "episodes" or row.label == "af" else row.label
        first = round(row.start_s * fs)
        marks += [(first, f"({label}"), (max(round(row.end_s * fs), first + 1), f"{label})")]
    # Where two ranges touch, the first closes before the second opens.
    marks.sort(key=_in_order)
    comment = "Readers' labels, from afscope"
    if table == "episodes":
        detector = rows["detector"].iloc[0] if len(rows) else rows.attrs["detector"]
        comment = f"AF episodes, by afscope: detector {detector}, rules {rows.attrs['rules']}"
    return Events(f"afscope_{table}.csv", marks, fs, "MARKER", comment)


def _in_order(mark: tuple[int, str]) -> tuple[int, bool]:
    sample, kind = mark
    return sample, kind.startswith("(")
