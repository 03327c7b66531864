"""WFDB records: signals, beats and rhythms, including records that have annotations and no signal."""

import csv
import re
from functools import lru_cache, partial
from pathlib import Path

from afscope.core.errors import AfscopeError, reading
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.vocabulary import LABEL_SYNONYMS, fold
from afscope.io.recordings.channels import add_other_channels
from afscope.io.recordings.leads import add_ecg
from afscope.io.recordings.wfdb_annotations import read_annotations
from afscope.io.recordings.wfdb_comments import add_comments, is_of_a_challenge
from afscope.io.recordings.wfdb_header import Header, parse_header, start_clock
from afscope.io.recordings.wfdb_signals import Signals
from afscope.io.source import ReadOptions, Source, digest, optional

_ICENTIA_SEGMENT = re.compile(r"(p\d{5})_s\d\d")
_CINC_2017_FILE = re.compile(r"A\d{5}\.mat")
_CINC_2017_HZ = 300
_ANNOTATIONS_STOP_EARLY_S = 10


def read(source: Source, options: ReadOptions) -> Recording:
    """Read the record whose header is `source.path`."""
    path = source.path
    header = parse_header(path)
    recording = Recording(header.length / header.fs, annotation_hz=header.fs)
    recording.origin = digest(b" ".join(path.read_bytes().split()))
    if _has_invented_start(header):
        recording.decisions.append("the start in its header is not used, since that challenge made it up")
    else:
        recording.clock = start_clock(header, recording.notes)
    if patient := _ICENTIA_SEGMENT.fullmatch(path.stem):
        recording.subject = patient[1]
    if header.segments or any(lead.file.is_file() for lead in header.leads):
        signals = Signals(header, recording.notes)
        used = add_ecg(recording, signals.channels, signals.open, options.channel, path.name)
        add_other_channels(recording, signals.channels, signals.open, used)
    if recording.ecg:
        recording.duration_s = recording.ecg.duration_s
        optional(recording.notes, "the reference", partial(_add_annotations, recording, path, header.fs))
    else:
        _add_annotations(recording, path, header.fs)
    add_comments(recording, path, header.comments)
    for labels in source.companions:
        if labels.suffix == ".csv" and (label := _record_labels(labels, labels.stat().st_mtime_ns).get(path.stem)):
            recording.reference = {label: Intervals([0], [recording.duration_s])}
    return recording


def _has_invented_start(header: Header) -> bool:
    """In CinC 2017 the minute mostly equals the month. The later challenges give the time of their conversion."""
    of_2017 = header.fs == _CINC_2017_HZ and any(_CINC_2017_FILE.fullmatch(lead.file.name) for lead in header.leads)
    return bool(header.start) and (of_2017 or is_of_a_challenge(header.comments))


def _add_annotations(recording: Recording, path: Path, fs: float) -> None:
    suffixes = (".atr",) if recording.ecg else (".atr", ".qrs", ".ecg")
    found = {suffix: read_annotations(file, fs) for suffix in suffixes if (file := path.with_suffix(suffix)).is_file()}
    beats_s = next((annotations.beats_s for annotations in found.values() if len(annotations.beats_s) > 1), None)
    if not recording.ecg:
        if beats_s is None:
            raise AfscopeError(f"{path.name}: its signal file is missing, and no .atr or .qrs file holds beats")
        recording.beats_s = beats_s
        recording.duration_s = max(recording.duration_s, float(beats_s[-1]))
    end_s = recording.duration_s
    if beats_s is not None and beats_s[-1] < end_s - _ANNOTATIONS_STOP_EARLY_S:
        end_s = float(beats_s[-1])
    if found:
        first = next(iter(found.values()))
        recording.reference = first.rhythms(end_s)
        recording.detail.rhythms = first.named_rhythms(end_s)
    # A .qrs file is a detector's unaudited output, with every beat typed as normal.
    audited = [annotations for suffix, annotations in found.items() if suffix != ".qrs"]
    for annotations in audited:
        recording.detail.poor_signal |= annotations.poor_signal & Intervals([0], [recording.duration_s])
    if typed := next((annotations for annotations in audited if len(annotations.beats_s) > 1), None):
        within = typed.marks_s <= recording.duration_s
        recording.detail.beats_s, recording.detail.beat_types = typed.marks_s[within], typed.symbols[within]


@lru_cache(maxsize=8)
def _record_labels(path: Path, _modified: int) -> dict[str, str]:
    with reading(path), path.open(encoding="utf-8-sig") as stream:
        rows = [row for row in csv.reader(stream) if len(row) > 1 and fold(row[1]) in LABEL_SYNONYMS]
    return {row[0].rpartition("/")[2]: LABEL_SYNONYMS[fold(row[1])] for row in rows}
