"""What would be read from some files, before anything is analysed."""

from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

import afscope
from afscope.core.text import count_text, duration_text
from afscope.io.inspection import Inspection
from afscope_dashboard.parts.markup import plain, small_table

_MOST_OPENED = 30
_MOST_LISTED = 20


def inspected(path: Path | None, options: dict[str, Any]) -> Inspection:
    """What `analyze` would read below `path` with these options. It is worked out again only when they change."""
    key = (path, options)
    if st.session_state.get("preview", (None,))[0] != key:
        with st.spinner("Looking at the files"):
            st.session_state["preview"] = key, afscope.inspect(path or (), limit=_MOST_OPENED, **options)
    found: Inspection = st.session_state["preview"][1]
    return found


def show_recordings(found: Inspection) -> None:
    """The recordings that would be read, those that would fail, and the files that would be skipped."""
    st.subheader("What will be read")
    if len(found.recordings):
        small_table(_overview(found.recordings))
    if found.unopened:
        st.caption(f"And {count_text(found.unopened, 'more recording')}, not opened yet.")
    warnings = [f"{row.recording}: {note}" for row in found.recordings.itertuples() for note in row.warnings]
    show_problems(found.failed, warnings)
    if any("--" in text for text in (*found.failed.values(), *found.recordings["decisions"].astype(str))):
        st.caption("The rate, channel, kind and time zone are under Tables and options, above.")
    if found.skipped:
        with st.expander(f"{count_text(len(found.skipped), 'other file')} will be skipped"):
            st.markdown(_listed([f"{file.name}: {why}" for file, why in found.skipped.items()]))


def show_problems(failed: dict[str, str], warnings: list[str]) -> None:
    """The recordings that cannot be read, and the warnings about the others."""
    if failed:
        st.error(_listed([f"{name}: {cause}" for name, cause in failed.items()]))
    if warnings:
        st.warning(_listed(warnings))


def _listed(lines: list[str]) -> str:
    shown = lines[:_MOST_LISTED]
    if len(lines) > _MOST_LISTED:
        shown.append(f"and {len(lines) - _MOST_LISTED} more")
    return "  \n".join(map(plain, shown))


def _overview(recordings: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in recordings.itertuples():
        signal = f"{row.channel}, {row.fs_hz:g} Hz" if row.channel else row.kind
        notes = [*row.decisions, f"not used: {', '.join(row.unused)}"] if row.unused else row.decisions
        rows.append(
            {
                "Recording": row.recording,
                "Format": row.format,
                "Signal": f"{row.beats:,} beats" if row.kind == "RR intervals" else signal,
                "Start": row.start,
                "Length": duration_text(row.duration_s),
                "Context": row.context,
                "Labels": row.labels,
                "Notes": " ".join(f"{note[0].upper()}{note[1:]}." for note in notes),
            }
        )
    table = pd.DataFrame(rows)
    return table.loc[:, (table != "").any()]
