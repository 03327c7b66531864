"""WFDB headers: their fields, the files that they name, and what their comments say of the person and the rhythm.

They are read as header(5) allows and as the challenges shipped them. wfdb's own parser refuses several such dates,
misreads exponents, and drops the µ of a unit.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from afscope.core import limits
from afscope.core.clock import DAY_S, Clock
from afscope.core.errors import AfscopeError, plain_cause
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.vocabulary import SEX_SYNONYMS, fold
from afscope.io.source import Source, inside, read_header
from afscope.io.text_encoding import decode

_DEFAULT_HZ = 250.0
# What the library assumes for a signal that declares itself uncalibrated.
_DEFAULT_GAIN = 200.0
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
_TIME = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)")
_DATES = ("%d/%m/%Y", "%d/%m/%y", "%Y-%m-%d", "%d-%b-%Y")
_NO_DATE = re.compile(r"0+/0+/0+")

_SIGNAL_SUFFIXES = (".hea", ".dat", ".mat")
_ANNOTATION_SUFFIXES = (".atr", ".qrs", ".ecg")


class _Rhythm(NamedTuple):
    name: str
    label: str
    codes: tuple[int, ...]


# SNOMED CT codes, as the PhysioNet/CinC Challenges of 2020 and 2021 use them. Of several, the first here gives the
# label. Codes for the shape of a beat, such as a bundle branch block, say nothing about rhythm and are not listed.
_RHYTHMS = (
    _Rhythm("atrial fibrillation", "af", (164889003, 314208002, 426749004, 195080001)),
    _Rhythm("atrial flutter", "flutter", (164890007,)),
    _Rhythm("paced", "other", (10370003, 251268003, 251266004)),
    _Rhythm("premature atrial beats", "other", (284470004, 63593006, 251173003)),
    _Rhythm("premature ventricular beats", "other", (427172004, 17338001, 164884008, 11157007, 251180001, 251182009)),
    _Rhythm("supraventricular tachycardia", "other", (426761007, 67198005, 713422000, 713423005)),
    _Rhythm("second or third degree AV block", "other", (195042002, 54016002, 28189009, 164903001, 27885002)),
    _Rhythm("sinus arrhythmia", "normal", (427393009,)),
    _Rhythm("sinus bradycardia", "normal", (426177001,)),
    _Rhythm("sinus tachycardia", "normal", (427084000,)),
    _Rhythm("sinus rhythm", "normal", (426783006,)),
)
_PAROXYSMAL_AF = 282825002
_DIAGNOSES = re.compile(r"(?im)^dx\s*:[ \t]*(.*)$")
_AGE = re.compile(r"(?i)\bage>?[ \t]*:[ \t]*(\d+(?:\.\d+)?)\b")
_SEX = re.compile(r"(?i)\bsex>?[ \t]*:[ \t]*(\w+)")
# MIT-BIH's first comment, such as "75 F 1011 1629 x1", with -1 or ? for an unknown age.
_AGE_AND_SEX = re.compile(r"(?:(\d{1,3})|-1|\?+) +([MF])(?:\s|$)")
_CPSC_RECORD = re.compile(r"(data_\d+)_\d+")
_CPSC_CLASS = re.compile(r"(?im)^(non|paroxysmal|persistent) atrial fibrillation$")


@dataclass(frozen=True)
class Lead:
    """One signal's line. A sample is `(count - baseline) / gain` in `unit`, which is "" where it is uncalibrated."""

    file: Path
    format: str
    per_frame: int
    skew: int
    first_byte: int
    gain: float
    baseline: float
    unit: str
    first_count: int
    name: str


@dataclass
class Header:
    """`length` counts frames, and is 0 where it is not given. `segments` are names with their lengths."""

    path: Path
    fs: float
    length: int
    start: list[str]
    comments: list[str]
    leads: list[Lead] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)


def parse_header(path: Path) -> Header:
    """Read a header, and refuse one that no record could have."""
    lines = [line.strip() for line in decode(read_header(path))[0].splitlines() if line.strip()]
    record, *others = [line.split(None, 8) for line in lines if not line.startswith("#")] or [[]]
    if len(record) < 2 or not record[1].isdecimal():
        raise AfscopeError(f"{path.name}: it is not a WFDB header")
    try:
        fs = float(re.split(r"[/(]", record[2])[0]) if len(record) > 2 else _DEFAULT_HZ
        length = int(float(record[3])) if len(record) > 3 else 0
        header = Header(path, fs, length, record[4:], [line for line in lines if line.startswith("#")])
        if re.fullmatch(r".*/\d+", record[0]) and all(len(words) == 2 and "." not in words[0] for words in others):
            header.segments = [(name, int(frames)) for name, frames in others]
        elif int(record[1]) > len(others):
            raise AfscopeError(f"{path.name}: it lists fewer signals than it declares")
        else:
            header.leads = [_lead(path, words) for words in others[: int(record[1])]]
    except (ValueError, OverflowError) as error:
        raise AfscopeError(f"{path.name}: it is not a WFDB header ({plain_cause(error)})") from None
    for name, _ in header.segments:
        inside(path, name)
    limits.check_rate(header.fs, path.name)
    limits.check_duration(header.length / header.fs, path.name)
    return header


def _lead(header: Path, words: list[str]) -> Lead:
    name, layout, scale, _bits, zero, first_count, _checksum, _block, title = words + [""] * (9 - len(words))
    stored, gain = _FORMAT.fullmatch(layout), _GAIN.fullmatch(scale)
    if not stored or not gain:
        raise ValueError(f'"{layout} {scale}" is no format and gain')
    file = inside(header, name)
    if not file.is_file():
        # Some headers name the folder that the record was written in.
        file = header.with_name(PureWindowsPath(name).name)
    counts_a_unit = float(gain[1] or 0)
    return Lead(
        file=file,
        format=stored[1],
        per_frame=int(stored[2] or 1) or 1,
        skew=int(stored[3] or 0),
        first_byte=int(stored[4] or 0),
        gain=counts_a_unit or _DEFAULT_GAIN,
        baseline=float(gain[2] or zero or 0),
        unit=(gain[3] or "mV") if counts_a_unit else "",
        first_count=int(float(first_count or zero or 0)),
        name=title or "ECG",
    )


def start_clock(header: Header, notes: list[str]) -> Clock:
    """The start as far as the header gives it, with the date before or after the time."""
    times = [found for word in header.start if (found := _TIME.fullmatch(word))]
    dates = [word for word in header.start if not _TIME.fullmatch(word)]
    time_s = int(times[0][1] or 0) * 3600 + int(times[0][2]) * 60 + float(times[0][3]) if times else None
    day = _date(dates[0]) if dates else None
    if day and time_s is not None and time_s < DAY_S:
        return Clock(day + timedelta(seconds=time_s))
    # Midnight without a true date is a placeholder.
    has_time = time_s is not None and time_s < DAY_S and (time_s > 0 or not dates)
    if (dates and not _NO_DATE.fullmatch(dates[0])) or (time_s or 0) >= DAY_S:
        kept = "only the time of day is kept" if has_time else "times count from the start"
        notes.append(f'{header.path.name}: its start "{" ".join(header.start)[:40]}" is no date and time; {kept}')
    return Clock(time_of_day_s=time_s) if has_time else Clock()


def _date(text: str) -> datetime | None:
    for layout in _DATES:
        with suppress(ValueError):
            return datetime.strptime(text, layout)
    return None


def find(folder: Path, files: list[Path], prefix: str) -> Iterator[Source]:
    """The records among a folder's files. A segment is part of its record, and none itself."""
    headers = [file for file in files if file.suffix == ".hea"]
    labels = label_file(folder) if headers else ()
    sources = [locate(header, prefix + header.stem, labels) for header in headers]
    segments = {file for source in sources for file in source.companions}
    return (source for source in sources if source.path not in segments)


def header_of(path: Path) -> Path | None:
    """The header of the record that a file, or a name without an extension, belongs to."""
    known = path.suffix in (*_SIGNAL_SUFFIXES, *_ANNOTATION_SUFFIXES)
    header = path.with_suffix(".hea") if known else path.with_name(f"{path.name}.hea")
    return header if header.is_file() else None


def locate(path: Path, name: str, labels: tuple[Path, ...]) -> Source:
    """The source of the record with this header."""
    try:
        header = parse_header(path)
    except (AfscopeError, OSError):
        # Reading it fails again, with the cause.
        header = Header(path, 0, 0, [], [])
    segments = [segment for segment, _ in header.segments if "/" not in segment]
    # These make the fingerprint, so the list must stay as it is for stored workspaces to know their records.
    files = (*map(path.with_suffix, _SIGNAL_SUFFIXES), *(path.with_name(f"{segment}.dat") for segment in segments))
    named_otherwise = dict.fromkeys(lead.file for lead in header.leads if lead.file not in files)
    beside = (*named_otherwise, *(path.with_name(f"{segment}.hea") for segment in segments if segment != path.stem))
    return Source("wfdb", path, name, files, (*map(path.with_suffix, _ANNOTATION_SUFFIXES), *labels, *beside))


def label_file(folder: Path) -> tuple[Path, ...]:
    """The file that labels whole records, if there is one in a folder or above it."""
    # CinC 2017 revised its labels three times; the highest version is the final one.
    for place in (folder, folder.parent):
        if files := list(place.glob("REFERENCE*.csv")):
            return (max(files, key=lambda file: (re.findall(r"-v(\d+)", file.stem), file.stem == "REFERENCE")),)
    return ()


def add_comments(recording: Recording, header: Path, comments: Sequence[str]) -> None:
    """Add sex, age, subject and labels. Rhythm notes that the recording already has come first."""
    text = "\n".join(comment.strip("# \t") for comment in comments)
    _add_patient(recording, text, header.name)
    if kind := _CPSC_CLASS.search(text):
        if patient := _CPSC_RECORD.fullmatch(header.stem):
            recording.subject = patient[1]
        _add_cpsc_labels(recording, kind[1].lower(), header.name)
    elif (diagnoses := _DIAGNOSES.search(text)) and not recording.reference:
        _add_diagnoses(recording, diagnoses[1], header.name)


def is_of_a_challenge(comments: Sequence[str]) -> bool:
    """Whether the comments are those of the PhysioNet/CinC Challenges of 2020 and 2021."""
    return any(_DIAGNOSES.match(comment.strip("# \t")) for comment in comments)


def _add_patient(recording: Recording, text: str, where: str) -> None:
    age, sex = (found[1] if (found := pattern.search(text)) else "" for pattern in (_AGE, _SEX))
    if not (age or sex) and (found := _AGE_AND_SEX.match(text)):
        age, sex = found.groups("")
    recording.sex = SEX_SYNONYMS.get(fold(sex), "")
    if age and float(age) > limits.OLDEST_YEARS:
        recording.notes.append(f"{where}: an age of {age} is left out")
    elif age:
        recording.age = float(age)


def _add_diagnoses(recording: Recording, listed: str, where: str) -> None:
    words = re.findall(r"[^\s,;]+", listed)
    if not words or not all(word.isdecimal() for word in words):
        recording.notes.append(f'{where}: Dx is "{listed[:60]}"; expected SNOMED codes, so it stays unlabelled')
        return
    codes, whole = set(map(int, words)), Intervals([0], [recording.duration_s])
    if _PAROXYSMAL_AF in codes:
        recording.notes.append(f"{where}: Dx names paroxysmal AF and not its times, so it stays unlabelled")
        return
    rhythms = [rhythm for rhythm in _RHYTHMS if codes.intersection(rhythm.codes)]
    recording.reference = {rhythms[0].label if rhythms else "other": whole}
    recording.detail.rhythms = {rhythm.name: whole for rhythm in rhythms}


def _add_cpsc_labels(recording: Recording, kind: str, where: str) -> None:
    """CPSC 2021 notes where AF and flutter begin and end. The time before the first note is not AF."""
    annotated = recording.reference or len(recording.detail.beats_s)
    if annotated or kind == "non":
        starts = [start for time in recording.reference.values() for start, _ in time]
        before = Intervals([0], [min(starts, default=recording.duration_s)])
        recording.reference["normal"] = recording.reference.get("normal", Intervals()) | before
    elif kind == "persistent":
        recording.reference = {"af": Intervals([0], [recording.duration_s])}
    else:
        recording.notes.append(f"{where}: no .atr file gives the times of its paroxysmal AF, so it stays unlabelled")
