"""A day of CACHET-CADB: a Unisens folder under `signal/`, and its context, labels and diary under `annotations/`.

The diary is the JSON of Tables 5 and 6 of the paper. Its nesting and spelling are not published.
"""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime, time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.clock import to_local
from afscope.core.errors import AfscopeError, reading
from afscope.core.intervals import Intervals
from afscope.core.recording import DiaryEntry, Recording
from afscope.core.vocabulary import MEAL_SYNONYMS, fold
from afscope.io.recordings import movisens, unisens
from afscope.io.source import ReadOptions, Source, optional, read_header
from afscope.io.tables.sheet import read_sheet
from afscope.io.tables.workbook import read_workbook

CLASSES = {"1": "af", "2": "normal", "3": "noise", "4": "other"}
ANNOTATION_HZ = 1024
_DAY = re.compile(r"\d+(-last)?")

_MEALS = ("breakfast", "lunch", "dinner", "other")
_LEVELS = {"stresslevel": "stress", "sleepquality": "sleep_quality"}
_MILLISECOND_EPOCHS_FROM = 1e11


def is_day(folder: Path) -> bool:
    """Whether a Unisens folder sits where CACHET-CADB keeps a day."""
    if len(folder.parts) < 4 or not _DAY.fullmatch(folder.name):
        return False
    return folder.parts[-4].lower() == "signal" or "@cachet.dk" in folder.parent.name


def signal_twin(folder: Path) -> Path | None:
    """For a folder in the `annotations/` half, the same place under `signal/`."""
    for half in (folder, *folder.parents)[:4]:
        if half.name.lower() == "annotations" and (half.parent / "signal").is_dir():
            return half.parent / "signal" / folder.relative_to(half)
    return None


def locate(folder: Path, files: tuple[Path, ...]) -> Source:
    """The source for one day, with the files of its twin."""
    twin = _annotation_twin(folder)
    diaries = sorted(file for file in twin.parent.parent.glob("*.json") if not file.name.startswith("._"))
    companions = (twin / "context.xlsx", twin / "annotation.csv", *diaries)
    return Source("cachet", folder, "/".join(folder.parts[-3:]), files, companions)


def read(source: Source, options: ReadOptions) -> Recording:
    """Read a day. Damaged context, labels or diary cost a warning, not the day."""
    recording = unisens.read(source, options)
    recording.subject = source.path.parts[-3]
    for file in filter(Path.is_file, source.companions):
        if file.suffix == ".xlsx":
            optional(recording.notes, "its context", partial(_add_context, recording, file))
        elif file.suffix == ".csv":
            optional(recording.notes, "the reference", partial(_add_reference, recording, file))
        else:
            optional(recording.notes, "the diary", partial(read_diary, recording, file, options.timezone))
    return recording


def _annotation_twin(folder: Path) -> Path:
    return folder.parents[2].parent.joinpath("annotations", *folder.parts[-3:])


def _add_context(recording: Recording, path: Path) -> None:
    header, *rows = read_workbook(path) or [[]]
    positions = {fold(str(name)): index for index, name in enumerate(header)}
    if fold("Time rel [s]") not in positions:
        raise AfscopeError(f'{path.name}: it has no column "Time rel [s]"')
    by_name = {str(name).partition("[")[0].strip(): index for index, name in enumerate(header)}

    def numbers(index: int) -> pd.Series:
        return pd.to_numeric(pd.Series([row[index] for row in rows], dtype=object), errors="coerce").astype(float)

    times = numbers(positions[fold("Time rel [s]")]).dropna().sort_values()
    if times.empty:
        raise AfscopeError(f"{path.name}: it has no rows")
    outputs = {name: numbers(by_name[name])[times.index].to_numpy() for name in movisens.OUTPUTS if name in by_name}
    step_s = float(np.median(np.diff(times))) if len(times) > 1 else 10.0
    recording.context.append(movisens.decode_context(times.to_numpy(), step_s, outputs))


def _add_reference(recording: Recording, path: Path) -> None:
    if not path.read_bytes().strip():
        return
    sheet = read_sheet(path, {"start": "start", "end": "end", "class": "class"}, ("start", "end", "class"))
    starts, ends = sheet.numbers("start") / ANNOTATION_HZ, sheet.numbers("end") / ANNOTATION_HZ
    classes = sheet.numbers("class")
    sheet.refuse(~np.isin(classes, [1, 2, 3, 4]), "class", "expected 1, 2, 3 or 4")
    sheet.refuse(ends <= starts, "end", "expected a sample after the start")
    strips = {label: Intervals(starts[classes == int(c)], ends[classes == int(c)]) for c, label in CLASSES.items()}
    recording.reference = strips
    recording.settle_reference(path.name)


def read_diary(recording: Recording, path: Path, zone: str) -> None:
    """Add the diary's entries to a recording, noting those that cannot be understood."""
    with reading(path):
        items = list(_diary_items(json.loads(read_header(path)), ""))
    if not items:
        raise AfscopeError(f"{path.name}: it holds no dailyInfo or event with a date_time")
    unreadable = 0
    for part, item in items:
        try:
            for entry in _symptom_entries(item, zone) if part == "event" else _daily_entries(item, zone):
                recording.diary.append(entry)
        except (ValueError, OverflowError, OSError):
            unreadable += 1
    if unreadable:
        recording.notes.append(f"{path.name}: {unreadable} of {len(items)} entries could not be read in full")


def _diary_items(node: Any, part: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(node, list):
        for child in node:
            yield from _diary_items(child, part)
    elif isinstance(node, dict):
        fields = {fold(key): value for key, value in node.items()}
        if part and "datetime" in fields:
            yield part, fields
            return
        for key, child in fields.items():
            yield from _diary_items(
                child, key.removesuffix("s") if key.removesuffix("s") in ("event", "dailyinfo") else part
            )


def _moment(value: object, zone: str, day: datetime | None = None) -> datetime:
    text = str(value).strip()
    if text.replace(".", "", 1).isdigit() and float(text) > 1e8:
        seconds = float(text) / (1000 if float(text) > _MILLISECOND_EPOCHS_FROM else 1)
        return to_local(datetime.fromtimestamp(seconds, UTC), zone)
    if day and ":" in text[:3]:
        return datetime.combine(day, time.fromisoformat(text.zfill(5) if text[1] == ":" else text))
    return to_local(datetime.fromisoformat(text), zone)


def _symptom_entries(item: dict[str, Any], zone: str) -> Iterator[DiaryEntry]:
    if str(item.get("deleted")).lower() not in ("true", "1"):
        symptom = item.get("symptom") or item.get("notes") or "unspecified"
        text = ", ".join(map(str, symptom)) if isinstance(symptom, list) else str(symptom)
        yield DiaryEntry(_moment(item["datetime"], zone), "symptom", text)


def _daily_entries(item: dict[str, Any], zone: str) -> Iterator[DiaryEntry]:
    day = _moment(item["datetime"], zone)
    for field, kind in _LEVELS.items():
        if item.get(field) not in (None, "") and 1 <= (level := round(float(str(item[field])))) <= 5:
            yield DiaryEntry(day, kind, str(level))
    for meal in _MEALS:
        weight = MEAL_SYNONYMS.get(fold(str(item.get(f"{meal}weight"))))
        if weight and item.get(f"{meal}time"):
            yield DiaryEntry(_moment(item[f"{meal}time"], zone, day), "meal", weight)
