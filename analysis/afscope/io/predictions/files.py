"""From a file of predictions in any format, a folder of them or a DataFrame, to one table of text."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from afscope.core import limits
from afscope.core.errors import AfscopeError, list_choices, reading
from afscope.core.rhythms import rhythm_label
from afscope.io.predictions.titles import read_title
from afscope.io.recordings.formats import why_unsupported
from afscope.io.tables.cells import DELIMITERS, SPACES, Row, columns_of, rows_by_delimiter
from afscope.io.tables.dataframes import TableLike, is_parquet, read_parquet, sheet_of_frame
from afscope.io.tables.labels import label_of
from afscope.io.tables.sheet import HEADER_WITHIN_LINES, Sheet
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.writing import unescape_formulas
from afscope.io.text_encoding import decode

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".npy", ".npz", ".json", ".jsonl")
# Stands in the end of an annotation that runs to its recording's end, whose length is not yet known.
TO_THE_END = "(the end)"
_NO_ANNOTATION_SUFFIXES = (*SUFFIXES, ".dat", ".mat", ".hea", ".gz", ".zip", ".xls", ".pkl", ".pickle", "")
# A WFDB annotation file is a run of 16-bit words, of which the last is zero.
_LAST_WORD = b"\0\0"
_CPSC_KEY = "predict_endpoints"
_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]+)?")
_WRAPPED = r"^(?:tensor\(|np\.\w+\(|array\()?\[* *([-+0-9.eE]+|True|False) *\]*(?:,? ?[a-z_]+=.*)?\)?$"
_NUMBERED_TITLE = re.compile(r"(\D*?)(\d{1,9})(?:\.0)?s?")
_SMALL_BYTES = 2**18
_FEWEST_WIDE_COLUMNS = 3
_WHOLE_WITHIN = 0.02


def read_cells(source: TableLike, name: str, named: Mapping[str, str], fs: float | None, budget: SizeBudget) -> Sheet:
    """The cells under the file's own titles, with a row for each prediction.

    Args:
        source: A file, a folder with a file for each recording, or a DataFrame.
        name: What messages call a DataFrame.
        named: The roles that the user has given, by title, which help to find the header.
        fs: The sampling rate in Hz of annotations that state none.
        budget: What the tables that are in memory with this one have used.
    """
    if isinstance(source, pd.DataFrame):
        return _wide_to_long(_unwrapped(sheet_of_frame(source, name, budget)))
    path = Path(source)
    if path.is_dir():
        return _folder(path, named, fs, budget)
    if not path.is_file():
        raise AfscopeError(f"{path}: no such file")
    sheet = _file(path, named, fs, budget)
    if sheet.covers:
        sheet.cells.insert(0, "recording", path.stem)
    return sheet


def looks_like_predictions(path: Path) -> bool:
    """Whether a file's titles, or the values of a small one without titles, are those of a detector's output."""
    try:
        if not path.is_file() or path.suffix.lower() not in SUFFIXES:
            of_a_recording = path.suffix in (".atr", ".qrs", ".ecg") or why_unsupported(path)
            return path.is_file() and not of_a_recording and _is_annotation(path)
        if path.stat().st_size > _SMALL_BYTES and path.suffix.lower() in (".csv", ".tsv", ".txt"):
            with reading(path), path.open("rb") as stream:
                return _titles_predict(re.split(f"[{DELIMITERS}]", decode(stream.readline(4096))[0]))
        if path.stat().st_size > _SMALL_BYTES:
            with reading(path):
                return is_parquet(path) and _titles_predict(pq.read_schema(path).names)
        sheet = _file(path, {}, None, SizeBudget())
    except AfscopeError:
        return False
    if list(sheet.cells) == ["prediction"]:
        values = sheet.try_numbers("prediction")
        return bool(np.all((values >= 0) & (values <= 1)))
    return _titles_predict(list(sheet.cells))


def _titles_predict(titles: list[str]) -> bool:
    read = [read_title(title) for title in titles]
    kinds = {title.kind for title in read}
    if kinds & {"probability", "logit", "prediction"} or any(title.about == "af" for title in read):
        return True
    return (
        "start" in kinds and bool(kinds & {"end", "duration"}) and not kinds & {"activity", "posture", "person"}
    ) or ("recording" in kinds and bool(kinds & {"label", "score"}))


def _file(path: Path, named: Mapping[str, str], fs: float | None, budget: SizeBudget) -> Sheet:
    suffix = path.suffix.lower()
    with reading(path):
        if _is_annotation(path):
            return _annotations(path, fs)
        if is_parquet(path):
            sheet = read_parquet(path, budget)
        elif suffix in (".npy", ".npz"):
            sheet = sheet_of_frame(_frame_of(_arrays(path, budget)), path.name, budget)
        elif suffix in (".json", ".jsonl"):
            sheet = _json(path, budget)
        elif suffix != ".xlsx" and (why_unsupported(path) or suffix in (".mat", ".gz", ".pt", ".h5", ".feather")):
            raise AfscopeError(f"{path.name}: predictions are not read from {suffix}; save them as CSV or Parquet")
        else:
            sheet = _text(path, named, budget)
    return _wide_to_long(_unwrapped(sheet))


def _folder(folder: Path, named: Mapping[str, str], fs: float | None, budget: SizeBudget) -> Sheet:
    """Each file is about the recording that it is named after, unless it has a column that says otherwise."""
    found = [file for file in sorted(folder.rglob("*.*")) if file.is_file() and not file.name.startswith(".")]
    files = [file for file in found if _is_annotation(file)] or [f for f in found if f.suffix.lower() in SUFFIXES]
    if not files:
        raise AfscopeError(f"{folder}: the folder holds no WFDB annotation files and no {list_choices(SUFFIXES)}")
    pieces: dict[str, pd.DataFrame] = {}
    notes, covers, titles = [], set(), None
    for file in files:
        sheet, place = _file(file, named, fs, budget), file.relative_to(folder)
        recording = place.with_suffix("").as_posix()
        if recording in pieces:
            raise AfscopeError(f"{folder}: {recording} has two files; keep the detector's in a folder of their own")
        if (titles := titles or set(sheet.cells)) != set(sheet.cells):
            raise AfscopeError(f"{folder}: {place} has other columns than {files[0].name}; keep the predictions apart")
        if not _names_recordings(sheet, named):
            sheet.cells.insert(0, "recording", recording)
            covers.add(recording)
        pieces[recording] = sheet.cells.set_axis([f"{line} of {place}" for line in sheet.cells.index])
        notes += sheet.notes
    if unread := sorted(file.name for file in set(found) - set(files) if file.suffix not in (".hea", ".dat")):
        notes.append(f"{folder.name}: these files in it are not read: {list_choices(unread)}")
    return Sheet(folder.resolve().name, pd.concat(pieces.values()), sheet.delimiter, notes, frozenset(covers))


def _names_recordings(sheet: Sheet, named: Mapping[str, str]) -> bool:
    """As the file of one fold does, with the rows of many recordings or people."""
    kinds = {title: named.get(title) or read_title(title).kind for title in sheet.cells}
    several_people = any(kind == "person" and sheet.cells[title].nunique() > 1 for title, kind in kinds.items())
    return several_people or "recording" in kinds.values()


def _id_titles(sheet: Sheet) -> list[str]:
    """The columns that may name recordings: those titled so, and those of text that is no label."""
    texts = [title for title in sheet.cells if len(sheet) and _is_name(sheet.cells[title].iloc[0])]
    return [title for title in sheet.cells if title in texts or read_title(title).kind == "recording"]


def _is_name(text: str) -> bool:
    return bool(text) and not (_NUMBER.match(text) or label_of(text))


def _is_annotation(path: Path) -> bool:
    if path.suffix.lower() in _NO_ANNOTATION_SUFFIXES:
        return False
    with reading(path), path.open("rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - len(_LAST_WORD), 0))
        return stream.read() == _LAST_WORD and size % len(_LAST_WORD) == 0


def _annotations(path: Path, fs: float | None) -> Sheet:
    """The AF between rhythm notes, in samples, since the rate may be known only from the recording."""
    from afscope.io.recordings.wfdb_annotations import read_notes

    notes, rate = read_notes(path, fs)
    rhythms, unread = [], set()
    for sample, note in notes:
        label = rhythm_label(note.strip("()"))
        if label or note.startswith("(") or note.endswith(")"):
            rhythms.append((str(sample), label == "af" and not note.endswith(")")))
        else:
            unread.add(note[:20])
    ends = [sample for sample, _ in rhythms[1:]] + [TO_THE_END]
    rows = [(start, end) for (start, is_af), end in zip(rhythms, ends, strict=False) if is_af and start != end]
    cells = pd.DataFrame(rows, columns=["start_sample", "end_sample"], index=range(1, len(rows) + 1), dtype="str")
    sheet = Sheet(path.name, cells.assign(fs=repr(rate) if rate else "").astype("str"), covers=frozenset([path.stem]))
    if unread:
        sheet.notes.append(f"{path.name}: these notes are no rhythms, and are not used: {list_choices(sorted(unread))}")
    if not rhythms:
        sheet.notes.append(f"{path.name}: it has no rhythm note such as (AFIB or (N, so it gives no AF")
    return sheet


def _arrays(path: Path, budget: SizeBudget) -> Any:
    """Nothing is unpickled."""
    budget.spend(path.name, file_bytes=path.stat().st_size)
    if path.suffix.lower() == ".npy":
        return np.load(path, mmap_mode="r")
    with np.load(path) as arrays:
        budget.spend(path.name, file_bytes=sum(member.file_size for member in arrays.zip.infolist()))
        return dict(arrays)


def _json(path: Path, budget: SizeBudget) -> Sheet:
    # Parsed, JSON takes several times the memory of the same table as columns.
    budget.spend(path.name, file_bytes=4 * path.stat().st_size)
    text = decode(path.read_bytes())[0]
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        content = [json.loads(line) for line in text.splitlines() if line.strip()]
    if isinstance(content, dict) and _CPSC_KEY in content:
        frame = pd.DataFrame(content.pop(_CPSC_KEY) or None, columns=["start_sample", "end_sample"])
        sheet = sheet_of_frame(frame, path.name, budget)
        sheet.covers = frozenset([path.stem])
        if content:
            sheet.notes.append(f"{path.name}: these keys are not used: {list_choices(content)}")
        return sheet
    return sheet_of_frame(_frame_of(content), path.name, budget)


def _frame_of(content: Any) -> pd.DataFrame:
    """A table from an array, a list of rows, columns by their titles, or any of these by recording."""
    if isinstance(content, list) and content and isinstance(content[0], dict):
        return pd.DataFrame(content)
    if not isinstance(content, dict):
        return _columns_of_array(np.asarray(content), "")
    if {"columns", "data"} <= content.keys():
        return pd.DataFrame(content["data"], columns=content["columns"])
    if not any(_is_plain_title(key) for key in content):
        frames = {key: _frame_of(value) for key, value in content.items()}
        return pd.concat(frames, names=["recording", None]).reset_index(level=0).reset_index(drop=True)
    columns: dict[str, Any] = {}
    for key, value in content.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            columns |= pd.DataFrame(value).to_dict("series")
        elif (array := np.asarray(list(value.values()) if isinstance(value, dict) else value)).ndim:
            columns |= {title: cells.to_numpy() for title, cells in _columns_of_array(array, key).items()}
        else:
            columns[key] = array.item()
    return pd.DataFrame(columns) if any(np.ndim(cells) for cells in columns.values()) else pd.DataFrame([columns])


def _columns_of_array(array: Any, title: str) -> pd.DataFrame:
    if array.size > limits.MAX_TABLE_CELLS or (array := np.atleast_1d(np.squeeze(array))).ndim > 2:
        raise ValueError(f"an array of shape {array.shape} is no table; save a row for each window")
    if array.dtype.names:
        return pd.DataFrame(np.array(array))
    if array.ndim == 1:
        return pd.DataFrame({title or "prediction": array})
    return pd.DataFrame(array, columns=[f"{title}_{number}".lstrip("_") for number in range(array.shape[1])])


def _is_plain_title(text: str) -> bool:
    """Whether it is a title that would not pass for a cell, as `AF`, `True` and `P1` would."""
    title = read_title(text)
    is_cell = label_of(text) or title.kind == "class" or title.about.isdecimal() or len(text.strip()) < 2
    return bool(title.kind) and not is_cell


def _text(path: Path, named: Mapping[str, str], budget: SizeBudget) -> Sheet:
    """The header is the line with the most titles that are understood. A table may also have none."""
    notes: list[str] = []
    candidates: list[tuple[tuple[int, int], str, Iterator[Row], list[Row]]] = []
    for delimiter, rows in rows_by_delimiter(path, notes, budget, DELIMITERS + " "):
        try:
            head = [row for row in islice(rows, HEADER_WITHIN_LINES) if "".join(row[1]).strip(SPACES)]
        except AfscopeError:
            # The first delimiter is the usual one, and what it finds wrong is wrong under any.
            if delimiter == DELIMITERS[0]:
                raise
            continue
        if delimiter == " " and (len(head[-1][1]) < 2 or any(len(found[3][-1][1]) > 1 for found in candidates)):
            continue
        known_titles = [_known_titles(cells, named) for _, cells in head]
        if known_titles and any(known_titles):
            first = known_titles.index(max(known_titles))
        else:
            first = next((at for at, row in enumerate(head) if len(row[1]) == len(head[-1][1])), 0)
        if head:
            candidates.append(((max(known_titles), len(head[first][1])), delimiter, rows, head[first:]))
    if not candidates:
        raise AfscopeError(f"{path.name}: the file is empty")
    (titled, _), delimiter, rows, head = max(candidates, key=lambda found: found[0])
    header = unescape_formulas(pd.Series([cell.strip(SPACES + "#") for cell in head[0][1]], dtype="str")).tolist()
    if not titled and _is_data(header, head[1:]):
        header = _titles_by_content([[cell.strip(SPACES) for cell in cells] for _, cells in head])
    else:
        del head[0]
        header = header[1:] if delimiter == " " and not header[0] else header
    untitled = {at: f"column {at + 1}" for at, title in enumerate(header) if not title}
    header = [untitled.get(at, title) for at, title in enumerate(header)]
    cells = columns_of(path.name, header, (row for part in (head, rows) for row in part), budget)
    empty = [title for title in untitled.values() if (cells[title] == "").all()]
    return Sheet(path.name, cells.drop(columns=empty), delimiter, notes)


def _known_titles(cells: list[str], named: Mapping[str, str]) -> int:
    return sum(cell.strip(SPACES) in named or (len(cell) < 60 and _is_plain_title(cell)) for cell in cells[:50])


def _is_data(cells: list[str], below: list[Row]) -> bool:
    """Whether a first line without known titles holds values. pandas titles the columns of an array 0, 1, 2 ...."""
    filled = [cell for cell in cells if cell]
    if len(filled) > 1 and filled == [str(number) for number in range(len(filled))]:
        return False
    if cells == ["", "0"] or (cells == ["0"] and any("." in row[0] for _, row in below)):
        return False
    if any(_NUMBER.fullmatch(cell) for cell in cells):
        return True
    return bool(filled and label_of(filled[-1])) and not any(_NUMBER.fullmatch(row[-1].strip()) for _, row in below)


def _titles_by_content(rows: list[list[str]]) -> list[str]:
    """A value alone, with an id as in the answers to CinC 2017, or after a start and an end. Others need explaining."""
    cells = rows[0]
    filled = max(at for at, cell in enumerate(cells) if cell) + 1
    if filled == 1:
        return ["prediction"]
    if filled == 2 and (not _NUMBER.fullmatch(cells[0]) or (label_of(cells[1]) and not _NUMBER.fullmatch(cells[1]))):
        return ["recording", "prediction"]
    if filled in (3, 4) and all(len(row) == filled and _is_interval(*row[-3:-1]) for row in rows):
        return ["recording", "start", "end", "prediction"][-filled:]
    return ["" if at or not cell or _NUMBER.fullmatch(cell) else "recording" for at, cell in enumerate(cells)]


def _is_interval(start: str, end: str) -> bool:
    """Whether two cells are a second or more apart, which two probabilities are not."""
    with suppress(ValueError):
        return 0 <= float(start) <= float(end) - 1 and float(end) > 1
    return False


def _unwrapped(sheet: Sheet) -> Sheet:
    """Numbers that were saved as Python prints them, such as `tensor(0.9)` and `[0.9]`, as plain numbers."""
    for title, texts in sheet.cells.head(1).items():
        if texts.str.contains(r"[\])]$").any() and texts.str.match(_WRAPPED).any():
            sheet.cells[title] = sheet.cells[title].str.replace(_WRAPPED, r"\1", regex=True)
    return sheet


def _wide_to_long(sheet: Sheet) -> Sheet:
    """A table with a column for each window, as one with a row for each. Any other stays as it is."""
    numbered = {title: found for title in sheet.cells if (found := _NUMBERED_TITLE.fullmatch(title))}
    stems = [found[1] for found in numbered.values()]
    wide = [title for title, found in numbered.items() if found[1] == max(stems, key=stems.count)]
    others = [title for title in sheet.cells if title not in wide]
    timed = any(read_title(title).kind in ("start", "end", "time", "centre", "window") for title in others)
    if len(wide) < _FEWEST_WIDE_COLUMNS or timed or sheet.cells.empty:
        return sheet
    values = np.column_stack([sheet.try_numbers(title) for title in wide])
    labels = all(label_of(text) for text in pd.unique(sheet.cells[wide].to_numpy().ravel()) if text)
    shares = not np.any((values < 0) | (values > 1)) and not np.isnan(values).all(axis=0).any()
    by_class = np.allclose(values.sum(axis=1), 1, atol=_WHOLE_WITHIN) and read_title(wide[0]).about
    ids = [title for title in others if read_title(title).kind in ("recording", "person", "id")] or _id_titles(sheet)
    one_row_each = not sheet.cells.duplicated(ids).any() if ids else len(sheet) == 1
    if by_class or not one_row_each or not (labels or shares):
        return sheet
    numbers = np.array([int(numbered[title][2]) for title in wide])
    counts = np.all(np.diff(numbers) == 1)
    long = sheet.cells[others].iloc[np.repeat(np.arange(len(sheet)), len(wide))]
    long["window" if counts else "start"] = np.tile(numbers - numbers[0] * counts, len(sheet)).astype(str)
    long["prediction"] = sheet.cells[wide].to_numpy().ravel()
    # The rows of shorter recordings end in empty cells.
    long = long[long["prediction"] != ""].astype("str")
    sheet.note(f"the columns {wide[0]} to {wide[-1]} are read as one window each, in order")
    return Sheet(sheet.name, long, sheet.delimiter, sheet.notes)
