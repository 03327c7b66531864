"""The user's tables: detections, reference, context, diary and recordings."""

import difflib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core import limits, vocabulary
from afscope.core.arrays import Array
from afscope.core.clock import Clock, to_local
from afscope.core.errors import AfscopeError, reading
from afscope.core.vocabulary import fold, synonyms
from afscope.io.tables.cells import SPACES
from afscope.io.tables.dates import lacks_time, read_moments, read_seconds
from afscope.io.tables.room import Room
from afscope.io.tables.scores import af_scores
from afscope.io.tables.sheet import Sheet, read_sheet

Timings = Mapping[str, tuple[Clock, float]]
UNKNOWN_TIMING = (Clock(), np.inf)

_RECORDING = "record recording_id record_id recording_name record_name rec file filename"
_SUBJECT = "subject_id patient patient_id person participant"
_INTERVAL = {
    "recording": _RECORDING,
    "id": "",
    "start_s": "start onset onset_s begin from start_time start_sec start_seconds start_time_s",
    "end_s": "end offset offset_s stop stop_s to until end_time end_sec end_seconds end_time_s",
    "label": "rhythm class annotation",
}
_SCORES = {
    "score": "probability prob confidence",
    "p_af": "af_probability af_prob af_score probability_af prob_af",
}
_COLUMNS = {
    "detections": _INTERVAL | _SCORES,
    "reference": _INTERVAL,
    "context": {
        "recording": _RECORDING,
        "id": "",
        "subject": _SUBJECT,
        "time_s": "time t seconds start_s start onset timestamp time_sec datetime",
        "activity": "activity_class",
        "posture": "position body_position",
        "movement_g": "movement movement_acceleration",
        "stress": "stress_level",
        "asleep": "sleeping",
        "p_wave_share": "",
    },
    "diary": {
        "subject": _SUBJECT,
        "time": "datetime timestamp date when",
        "kind": "type event category",
        "value": "text note level",
    },
    "recordings": {
        "recording": f"{_RECORDING} id",
        "subject": _SUBJECT,
        "start": "start_time started start_date datetime",
        "duration_s": "duration length length_s duration_sec duration_seconds",
        "sex": "gender",
        "age": "age_years",
    },
}
_REQUIRED = {
    "detections": ("start_s", "end_s"),
    "reference": ("start_s", "end_s"),
    "context": ("time_s",),
    "diary": ("time", "kind", "value"),
    "recordings": ("recording",),
}
_ASLEEP = synonyms(("yes", "no"), yes="1 true y asleep sleep", no="0 false n awake wake")
_ENDS_LATE_BY_S = 10
TO_THE_END = "(the end)"


def open_table(kind: str, path: Path, room: Room | None = None) -> Sheet:
    """Find the header of one of the five kinds of table, and take its cells as text. They count in `room`."""
    if not path.is_file():
        raise AfscopeError(f"{path}: no such file")
    return read_sheet(path, synonyms(tuple(_COLUMNS[kind]), **_COLUMNS[kind]), _REQUIRED[kind], room)


def open_detections(path: Path, fs: float | None, room: Room | None = None) -> Sheet:
    """A table of detections, or WFDB annotations: one file named after its recording, or a folder of them."""
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*.*")) if not file.name.startswith(".") and _is_annotation(file)]
        if not files:
            raise AfscopeError(f"{path}: the folder holds no WFDB annotation files")
        return _annotations_as_sheet(path, files, path, fs)
    if _is_annotation(path):
        return _annotations_as_sheet(path, [path], path.parent, fs)
    return open_table("detections", path, room)


def _is_annotation(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".dat", ".mat", ".hea", ""):
        return False
    with reading(path), path.open("rb") as stream:
        size = stream.seek(0, 2)
        stream.seek(max(size - 2, 0))
        return stream.read() == b"\0\0" and size % 2 == 0


def _annotations_as_sheet(path: Path, files: list[Path], root: Path, fs: float | None) -> Sheet:
    from afscope.io.recordings.wfdb_annotations import read_annotations

    rows, seen = [], set()
    for file in files:
        recording = file.relative_to(root).with_suffix("").as_posix()
        if recording in seen:
            raise AfscopeError(
                f"{path}: {recording} has two annotation files; keep the detector's in a folder of their own"
            )
        seen.add(recording)
        af = read_annotations(file, fs).rhythms(np.inf).get("af", ())
        rows += [(recording, repr(start), repr(end) if np.isfinite(end) else TO_THE_END) for start, end in af]
    cells = pd.DataFrame(rows, columns=["recording", "start_s", "end_s"], index=range(1, len(rows) + 1), dtype="str")
    return Sheet(path.name, cells, covers=frozenset(seen))


def name_rows(sheet: Sheet, column: str, known: Collection[str], closed: bool) -> None:
    """Fill in `recording` or `subject` where there is only one. If the set is `closed`, refuse other names."""
    if column not in sheet:
        if len(known) != 1:
            raise AfscopeError(f"{sheet.name}: it needs a column {column}, since there are {len(known)} {column}s")
        sheet.cells[column] = next(iter(known))
    # Cells are trimmed, but an id that came from a file's name may begin or end with a space.
    padded = {name.strip(SPACES): name for name in known if name.strip(SPACES) not in known}
    if padded:
        sheet.cells[column] = sheet.cells[column].replace(padded)
    names = sheet.cells[column]
    sheet.refuse((names == "").to_numpy(), column, f"expected the id of a {column}")
    if closed and (unknown := ~names.isin(known).to_numpy()).any():
        name = names.iloc[unknown.argmax()]
        alike = [other for other in known if fold(other).lstrip("0") == fold(name).lstrip("0")]
        nearest = (alike or difflib.get_close_matches(name, known, 1, 0) or ["none"])[0]
        sheet.refuse(unknown, column, f'no {column} has that id (the nearest is "{nearest}")')


def parse_detections(sheet: Sheet, timings: Timings) -> pd.DataFrame:
    """`recording, start_s, end_s, score`, where the score is that of AF, or NaN for a row that is AF without one."""
    table = _intervals(sheet, timings)
    labelled_af = (sheet.words("label", vocabulary.LABEL_SYNONYMS) == "af").to_numpy() if "label" in sheet else None
    table["score"] = af_scores(sheet, labelled_af)
    if labelled_af is None:
        return table
    # Of unscored rows that are not AF, one empty interval remains: it names the recording and shows how long it lasts.
    not_af = ~labelled_af & table["score"].isna()
    last_ends = table[not_af].groupby("recording", as_index=False)["end_s"].max()
    return pd.concat([table[~not_af], last_ends.assign(start_s=last_ends["end_s"])])


def parse_reference(sheet: Sheet, timings: Timings) -> pd.DataFrame:
    """`recording, start_s, end_s, label`."""
    table = _intervals(sheet, timings)
    if "label" in sheet:
        table["label"] = sheet.words("label", vocabulary.LABEL_SYNONYMS)
    elif others := [column for column in sheet.cells if column not in _INTERVAL]:
        raise AfscopeError(f"{sheet.name}: no column label; is it one of {', '.join(others)}?")
    else:
        table["label"] = "af"
        sheet.notes.append(f"{sheet.name}: it has no column label, so every row is taken as AF")
    _refuse_contradictions(sheet, table)
    return table


def parse_context(sheet: Sheet, timings: Timings, reserved: Collection[str]) -> pd.DataFrame:
    """`recording, time_s, end_s` and the context columns, sorted. An own column with a `reserved` name is renamed."""
    times = _seconds(sheet, "time_s", timings)
    table = pd.DataFrame({"recording": sheet.cells["recording"], "time_s": times})
    for column in sheet.cells.columns.difference(table.columns, sort=False):
        name = f"own_{column.replace(':', '_')}" if column in reserved or ":" in column else column
        if name != column:
            sheet.notes.append(f'{sheet.name}: afscope has a column "{column}" of its own, so yours is called "{name}"')
        table[name] = _context_column(sheet, column)
    if "activity" in sheet:
        table["activity_detail"] = sheet.cells["activity"].str.lower().mask(sheet.blank("activity"))
    repeated = table.duplicated()
    clash = table.duplicated(["recording", "time_s"]) & ~repeated
    sheet.refuse(clash.to_numpy(), "time_s", "an earlier row gives other context for the same moment")
    table = table[~repeated].sort_values(["recording", "time_s"], kind="stable")
    following = table.groupby("recording")["time_s"].shift(-1)
    steps = following - table["time_s"]
    # A lone row has no usual step, and describes its whole recording.
    usual = steps.groupby(table["recording"]).transform("median").fillna(np.inf)
    table.insert(2, "end_s", following.fillna(table["time_s"] + usual))
    return table


def parse_diary(sheet: Sheet, zone: str) -> pd.DataFrame:
    """`subject, time, kind, value`, with times on the wall clock and values as text."""
    kinds, everywhere = sheet.words("kind", vocabulary.DIARY_SYNONYMS), np.ones(len(sheet), dtype=bool)
    moments = read_moments(sheet, "time", zone, everywhere)
    untimed = kinds.isin(["symptom", "meal"]).to_numpy() & lacks_time(sheet, "time")
    sheet.refuse(untimed, "time", "a symptom or a meal needs its time of day too, such as 2024-03-26 14:30")
    values = sheet.cells["value"].copy()
    for kind in ("meal", "stress", "sleep_quality"):
        part = Sheet(sheet.name, values[kinds == kind].to_frame(kind), sheet.delimiter)
        if kind == "meal":
            values[kinds == kind] = part.words(kind, vocabulary.MEAL_SYNONYMS)
        else:
            values[kinds == kind] = [f"{level:g}" for level in part.numbers(kind, within=(1, 5))]
    local = [to_local(moment, zone) for moment in moments]
    table = pd.DataFrame({"subject": sheet.cells["subject"], "kind": kinds, "value": values})
    table["time"] = pd.Series(local, index=table.index, dtype="datetime64[us]")
    # 1 for the second pass through the hour that a clock change repeats.
    table["fold"] = np.array([moment.fold for moment in local], dtype=int)
    levels = table[kinds.isin(["stress", "sleep_quality"])].assign(time=table["time"].dt.normalize())
    clash = levels.duplicated(["subject", "kind", "time"]) & ~levels.duplicated(["subject", "kind", "time", "value"])
    sheet.refuse(table.index.isin(clash.index[clash]), "value", "an earlier row gives another level for that day")
    return table


def parse_recordings(sheet: Sheet, zone: str) -> pd.DataFrame:
    """`recording` and whichever of `subject, start, duration_s, sex, age` the table has."""
    table = sheet.cells[["recording"]].copy()
    sheet.refuse((table["recording"] == "").to_numpy(), "recording", "expected an id")
    if "subject" in sheet:
        table["subject"] = sheet.cells["subject"].replace("", None)
    if "start" in sheet:
        dated = ~sheet.blank("start")
        starts = [to_local(moment, zone) for moment in read_moments(sheet, "start", zone, dated)]
        table["start"] = pd.Series(starts, index=table.index[dated], dtype="datetime64[us]")
    if "duration_s" in sheet:
        given = ~sheet.blank("duration_s")
        table["duration_s"] = lengths = read_seconds(sheet, "duration_s", lambda _: UNKNOWN_TIMING, given)
        sheet.refuse(
            (lengths <= 0) | (lengths > limits.MAX_DURATION_S), "duration_s", "expected above 0, up to 120 days"
        )
    if "sex" in sheet:
        table["sex"] = sheet.words("sex", vocabulary.SEX_SYNONYMS, required=False)
    if "age" in sheet:
        table["age"] = sheet.numbers("age", required=False, within=(0, 130))
    clash = table.duplicated("recording") & ~table.duplicated()
    sheet.refuse(clash.to_numpy(), "recording", "an earlier row describes it differently")
    return table.drop_duplicates()


def _seconds(sheet: Sheet, column: str, timings: Timings) -> Array:
    codes, ids = pd.factorize(sheet.cells["recording"])
    by_code = [timings.get(name, UNKNOWN_TIMING) for name in ids]
    seconds = read_seconds(sheet, column, lambda row: by_code[codes[row]], np.ones(len(codes), bool))
    sheet.refuse(seconds < -1, column, "that is before the recording starts")
    sheet.refuse(seconds > limits.MAX_DURATION_S, column, "that is over 120 days; expected seconds from the start")
    return np.asarray(np.maximum(seconds, 0))


def _intervals(sheet: Sheet, timings: Timings) -> pd.DataFrame:
    codes, ids = pd.factorize(sheet.cells["recording"])
    lengths = np.array([timings[name][1] if name in timings else np.nan for name in ids], dtype=float)[codes]
    open_ended = (sheet.cells["end_s"] == TO_THE_END).to_numpy()
    if open_ended.any():
        sheet.cells.loc[open_ended, "end_s"] = "0"
    starts = _seconds(sheet, "start_s", timings)
    ends = np.where(open_ended, lengths, _seconds(sheet, "end_s", timings))
    # An interval that runs to the end of a day from midnight to midnight ends at "00:00".
    if (at_midnight := (ends == 0) & (starts > 0) & (lengths > 86_000)).any():
        ends[at_midnight & np.isnan(sheet.try_numbers("end_s"))] = 86_400
    sheet.refuse(ends < starts, "end_s", "that is before its start")
    if (late := starts > lengths + _ENDS_LATE_BY_S).any():
        sheet.refuse(late, "start_s", f"its recording lasts only {lengths[late.argmax()]:g} s")
    for odd, what in (
        (ends > lengths + _ENDS_LATE_BY_S, "is cut at its recording's end"),
        (ends == starts, "is empty"),
    ):
        if odd.any():
            more = f", as are {odd.sum() - 1} more" * int(odd.sum() > 1)
            sheet.notes.append(f"{sheet.name}, line {sheet.cells.index[odd.argmax()]}: the interval {what}{more}")
    return pd.DataFrame({"recording": sheet.cells["recording"], "start_s": starts, "end_s": ends})


def _refuse_contradictions(sheet: Sheet, table: pd.DataFrame) -> None:
    latest: dict[tuple[str, str], tuple[float, int]] = {}
    filled = table[table["end_s"] > table["start_s"]].sort_values("start_s", kind="stable")
    for line, recording, start, end, label in filled.itertuples():
        for other in vocabulary.LABELS:
            until, other_line = latest.get((recording, other), (0.0, 0))
            if other != label and until > start:
                raise AfscopeError(
                    f"{sheet.name}, line {line}: {label} from {start:g} s contradicts {other} on line {other_line}"
                )
        latest[recording, label] = max(latest.get((recording, label), (0.0, 0)), (end, line))


def _context_column(sheet: Sheet, column: str) -> pd.Series | Array:
    readers: dict[str, Callable[[], pd.Series | Array]] = {
        "activity": lambda: sheet.words(column, vocabulary.ACTIVITY_SYNONYMS, required=False),
        "posture": lambda: sheet.words(column, vocabulary.POSTURE_SYNONYMS, required=False),
        "movement_g": lambda: sheet.numbers(column, required=False, within=(0, 20)),
        "stress": lambda: sheet.numbers(column, required=False, within=(1, 5)),
        "p_wave_share": lambda: sheet.numbers(column, required=False, within=(0, 1)),
        "asleep": lambda: sheet.words(column, _ASLEEP, required=False).map({"yes": 1.0, "no": 0.0}),
    }
    if column in readers:
        return readers[column]()
    texts = sheet.cells[column]
    if column != "subject" and not texts.str.match("0[0-9]").any():
        numbers = sheet.try_numbers(column)
        if np.all(sheet.blank(column) | ~np.isnan(numbers)):
            return numbers
    return texts.replace("", None)
