"""Tables with a row a beat and its labels, as in VitalDB Arrhythmia."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, ReferenceDetail
from afscope.core.text import count_text
from afscope.core.vocabulary import BEAT_KINDS, LABEL_SYNONYMS, fold, synonyms
from afscope.io.source import ReadOptions, Source, digest
from afscope.io.tables.sheet import Sheet, peek_headers, read_sheet

_COLUMNS = synonyms(
    ("time_s", "beat_type", "rhythm", "poor_signal", "poor_signal_edge", "case"),
    time_s="time_second time_seconds time_sec time seconds beat_time beat_time_s",
    beat_type="beat_label beat_symbol beat_class",
    rhythm="rhythm_label",
    poor_signal="bad_signal_quality",
    poor_signal_edge="bad_signal_quality_label",
    case="caseid recording",
)
_FLAGS = synonyms(("true", "false"), true="1 yes", false="0 no")
# VitalDB has one label for both, so its "af" includes flutter.
_LABELS = LABEL_SYNONYMS | {fold("AFIB/AFL"): "af"}
_NO_LABEL = ("unclassifiable", "unknown")
_BEATS = [symbol for symbol, kind in BEAT_KINDS.items() if kind not in ("artefact", "blocked")]
# VitalDB's P lies on a P wave, and not on a QRS complex.
_MARKERS = re.compile(r"p|(start|end)\d*|[+~]", re.IGNORECASE)
# No heart pauses for this long between two rows: nobody labelled that time.
_SILENCE_FROM_S = 10
_USUAL_INTERVAL_S = (0.15, 3)


def holds_beats(path: Path) -> bool:
    """Whether a text file has a column of times, and one of beat types or rhythms."""
    return any("time_s" in names and names & {"beat_type", "rhythm"} for names in peek_headers(path, _COLUMNS))


def read(source: Source, _options: ReadOptions) -> Recording:
    """Read the beats and their labels. The recording starts at the whole second before the first row."""
    sheet = read_sheet(source.path, _COLUMNS, ["time_s"])
    rows = _rows(sheet)
    marks = _marks(rows, sheet)
    beats_s = marks.loc[marks["beat_type"].isin(_BEATS), "time_s"].to_numpy()
    _check_beats(beats_s, sheet.name)
    detail = ReferenceDetail(rhythms=_rhythms(rows), poor_signal=_poor_signal(rows))
    if "beat_type" in sheet:
        detail.beats_s, detail.beat_types = marks["time_s"].to_numpy(), marks["beat_type"].to_numpy(dtype=str)
    return Recording(
        float(rows["time_s"].max()),
        beats_s=beats_s,
        reference=_labels(detail.rhythms),
        detail=detail,
        origin=digest(np.round(beats_s * 1000).astype("<i8").tobytes()),
        notes=sheet.notes,
    )


def _rows(sheet: Sheet) -> pd.DataFrame:
    """The rows in order of time, with "" for whatever a row or the table leaves out."""
    if not len(sheet):
        raise sheet.table_error("it has a header and no rows")
    if "case" in sheet:
        cases = sheet.cells["case"].mask(sheet.blank("case")).ffill().bfill().fillna("")
        sheet.refuse((cases != cases.iloc[0]).to_numpy(), "case", "expected one case or recording in a file")
    times_s = sheet.numbers("time_s")
    rows = pd.DataFrame({"time_s": times_s - np.floor(times_s.min())}, index=sheet.cells.index)
    for column in ("beat_type", "rhythm", "poor_signal_edge"):
        rows[column] = sheet.cells[column].mask(sheet.blank(column), "") if column in sheet else ""
    if "beat_type" not in sheet:
        rows["beat_type"] = "Q"
    elif "".join(rows["beat_type"]).islower():
        # WFDB's small letters are rare kinds of beat, and never all that a table holds.
        rows["beat_type"] = rows["beat_type"].str.upper()
    rows["poor_signal"] = "poor_signal" in sheet and sheet.words("poor_signal", _FLAGS, required=False) == "true"
    if early := int(np.sum(np.diff(times_s) < 0)):
        sheet.note(f"time runs backwards at {count_text(early, 'row')}; the rows were sorted")
    return rows.sort_values("time_s", kind="stable")


def _marks(rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """The rows whose type is in the vocabulary, one for each time."""
    known = rows["beat_type"].isin(BEAT_KINDS)
    strange = rows.loc[~known & (rows["beat_type"] != "") & ~rows["beat_type"].str.fullmatch(_MARKERS), "beat_type"]
    if len(strange):
        sheet.notes.append(
            f"{sheet.name}, line {strange.index[0]}: unknown beat type {list_choices(strange.str[:20].unique())};"
            f" {count_text(len(strange), 'row')} not taken for beats"
        )
    marks = rows[known]
    twice = marks["time_s"].duplicated()
    if twice.any():
        sheet.notes.append(
            f"{sheet.name}, line {twice.idxmax()}: a beat's time is given twice;"
            f" {count_text(int(twice.sum()), 'such row')} left out"
        )
    return marks[~twice]


def _check_beats(beats_s: Array, where: str) -> None:
    if len(beats_s) < 2:
        raise AfscopeError(f"{where}: it holds fewer than two beats; expected beat types such as N, S, V and U")
    shortest_s, longest_s = _USUAL_INTERVAL_S
    if not shortest_s <= (usual_s := np.median(np.diff(beats_s))) <= longest_s:
        raise AfscopeError(f"{where}: its times step by {usual_s:g}; expected a row a beat, with its time in seconds")


def _rhythms(rows: pd.DataFrame) -> dict[str, Intervals]:
    """A row's rhythm holds until the next row. A marker without one does not interrupt it."""
    rows = rows[(rows["rhythm"] != "") | rows["beat_type"].isin(_BEATS)]
    starts, ends = rows["time_s"], rows["time_s"].shift(-1)
    # A long stretch of noise may have a row at each end and none between.
    noise = rows["rhythm"].map(lambda name: _LABELS.get(fold(name))) == "noise"
    holds = (ends - starts < _SILENCE_FROM_S) | (noise & noise.shift(-1, fill_value=False))
    names = rows["rhythm"].where(holds, "")
    return {name: Intervals(starts[names == name], ends[names == name]) for name in names.unique() if name}


def _labels(rhythms: dict[str, Intervals]) -> dict[str, Intervals]:
    labels: dict[str, Intervals] = {}
    for name, time in rhythms.items():
        if fold(name) not in _NO_LABEL:
            label = _LABELS.get(fold(name), "other")
            labels[label] = labels.get(label, Intervals()) | time
    return labels


def _poor_signal(rows: pd.DataFrame) -> Intervals:
    """From each flagged row to the next row, and from each Start marker to its End."""
    words = (rows["poor_signal_edge"] + " " + rows["beat_type"]).str.lower()
    opens, closes = words.str.contains("start"), words.str.contains("end")
    times_s, flagged = rows["time_s"], rows["poor_signal"] & ~closes
    edges = opens | closes
    paired = opens[edges] & closes[edges].shift(-1, fill_value=False)
    marked = Intervals(times_s[edges][paired], times_s[edges].shift(-1)[paired])
    return marked | Intervals(times_s[flagged], times_s.shift(-1)[flagged])
