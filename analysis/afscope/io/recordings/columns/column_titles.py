"""What a column is for, as far as its title and its first cells tell."""

import re
from pathlib import PurePath

import numpy as np

from afscope.core.arrays import Array
from afscope.core.vocabulary import fold
from afscope.io.recordings.channels import (
    Channel,
    axis_of,
    names_ecg,
    names_marker,
    names_other_signal,
    to_gravities,
    to_millivolts,
)
from afscope.io.recordings.columns.table import AXES, Column, Role, Table, to_numbers
from afscope.io.recordings.columns.timestamps import DATE, MOMENT, to_seconds, unix_unit_s, usual_text

_TITLES = (
    re.compile(r"(.*?)\s*\[\s*(.*?)\s*\].*"),
    re.compile(r"(.*?)\s*\(\s*(.*?)\s*\)"),
    re.compile(r"(.+?)[_ /](mv|uv|µv|μv|v|ms|ns|us|s|sec|g|mg)", re.IGNORECASE),
)
_TIME = re.compile(r".*time.*|ts?|seconds?|secs?|ms|millis(econds?)?|elapsed.*|zeit.*|temps|tiempo|tempo")
_COUNTER = re.compile(r"n?seq\w*|.*(index|idx|counter)|(sample|packet|frame|row)(number|num|no|nr|id|count)|n|id")
_INTERVALS = re.compile(r"(rr|nn|ibi|pp|rtor)i?(intervall?s?|data|values?)?(ms|s|sec)?\d?|(interbeat|beat)?intervals?")
_BEATS = re.compile(r"(ecg)?(r?peaks?|rwaves?|qrs|beats?|r(?=.))(times?|samples?|index|indices|idx|loc\w*|pos\w*)?")
_NO_SIGNAL = re.compile(r"status|quality|valid|batt|label|leadoff|contact|noise|flag|error|trigger|peak|bpm|rate$")
_TEXTS_TO_JUDGE_BY = 100
_FORMAT_OF_TIMES = re.compile(r".*mm:ss.*|no_units|[\d.]+ sec")


def parse_title(title: str, unit: str = "") -> Column:
    """A column from a title such as "ecg [uV]" or "time_s"."""
    name = title
    if found := next(filter(None, (pattern.fullmatch(title) for pattern in _TITLES)), None):
        name, unit = found[1], unit or found[2]
    elif not unit and to_millivolts(title) and fold(title) != "v":
        unit = title
    return Column(name, unit, _role(name, unit))


def is_unit(text: str) -> bool:
    """Whether a cell under a title could be its unit."""
    known = to_seconds(text) or to_millivolts(text) or to_gravities(text)
    return bool(known or _FORMAT_OF_TIMES.fullmatch(text))


def _role(name: str, unit: str) -> Role:
    folded = fold(name)
    if _BEATS.fullmatch(folded):
        return "beats"
    if _TIME.fullmatch(folded) or (not name and to_seconds(unit)):
        return "time"
    if _COUNTER.fullmatch(folded):
        return "counter"
    if _INTERVALS.fullmatch(folded):
        return "intervals"
    if axis := axis_of(Channel(name, unit)):
        return AXES["xyz".index(axis)]
    if names_marker(name):
        return "marker"
    if _NO_SIGNAL.search(folded):
        return "other"
    if names_ecg(name) and not re.search("resp|acc", folded):
        return "ecg"
    return "other" if names_other_signal(name) else "unknown"


def settle_roles(table: Table) -> None:
    """Correct the roles that titles gave, by the first cells and the file's name."""
    for index, column in enumerate(table.columns):
        text = usual_text(table.head[index])
        values = to_numbers(table.head[index].iloc[: _TEXTS_TO_JUDGE_BY if text else None])
        if MOMENT.fullmatch(text):
            column.role = "time"
        elif DATE.fullmatch(text):
            column.role = "date"
        elif column.role == "beats":
            column.role = _role_of_beats(table, column, values)
        elif column.role == "time" and not _rises(values):
            column.role = "unknown" if len(table.columns) == 1 else "other"
        elif column.role in ("unknown", "ecg") and np.isnan(values).all():
            column.role = "other"
        elif column.role == "unknown" and fold(column.name) in AXES and "acc" in PurePath(table.name).stem.lower():
            column.role = AXES["xyz".index(fold(column.name))]
    _find_unnamed_times(table)


def _role_of_beats(table: Table, column: Column, values: Array) -> Role:
    """A column titled as beats may number them, flag them, or be the clock of their intervals."""
    if not _rises(values):
        return "other"
    if np.all(np.diff(values) == 1):
        return "counter"
    return "time" if "time" in fold(column.name) and table.having("ecg", "intervals", "unknown") else "beats"


def _find_unnamed_times(table: Table) -> None:
    """A leading column that rises holds times, or counts the rows."""
    for index, column in enumerate([column for column in table.columns if column.role != "overflow"][:-1]):
        if column.role in ("counter", "time"):
            continue
        if column.role not in ("unknown", "ecg") or not _rises(values := to_numbers(table.head[index])):
            return
        in_ones = len(values) > 1 and np.mean(np.diff(values) == 1) > 0.9
        column.role = "counter" if in_ones and not unix_unit_s(values[0]) and not column.unit else "time"


def _rises(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.sum(steps > 0) > 20 * np.sum(steps < 0)) or (not len(steps) and bool(np.isfinite(values).any()))
