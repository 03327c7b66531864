"""WFDB records: signals in one segment or several, beats and rhythms. A record may have annotations and no signal."""

import csv
import re
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import wfdb

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, reading
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import LABEL_SYNONYMS, fold
from afscope.io.recordings.channels import Channel, add_other_channels
from afscope.io.recordings.leads import add_ecg
from afscope.io.recordings.samples import Fetch, Spool
from afscope.io.recordings.wfdb_annotations import read_annotations
from afscope.io.recordings.wfdb_header import Header, Lead, add_comments, is_of_a_challenge, parse_header, start_clock
from afscope.io.source import ReadOptions, Source, digest, inside, optional

_ICENTIA_SEGMENT = re.compile(r"(p\d{5})_s\d\d")
_CINC_2017_FILE = re.compile(r"A\d{5}\.mat")
_CINC_2017_HZ = 300
_ANNOTATIONS_STOP_EARLY_S = 10

_BYTES_A_SAMPLE = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
    "212": 1.5,
    "310": 4 / 3,
    "311": 4 / 3,
}
_COMPRESSED = ("508", "516", "524")
_DIFFERENCES = "8"
_FRAMES_AT_ONCE = 1 << 20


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
        signals = _Signals(header, recording.notes)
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


class _Signals:
    """A record's channels, and each as a signal in its own unit. Warnings go to `notes`."""

    def __init__(self, header: Header, notes: list[str]) -> None:
        self._header, self._notes = header, notes
        starts = np.cumsum([0, *(length for _, length in header.segments)]).tolist()
        self._frames = starts[-1]
        self._segments = [
            (start, parse_header(inside(header.path, f"{name}.hea")))
            for start, (name, length) in zip(starts, header.segments, strict=False)
            if name != "~" and length
        ]
        self.channels = [Channel(lead.name, lead.unit) for lead in header.leads]
        self.channels += dict.fromkeys(
            Channel(lead.name, lead.unit) for _, part in self._segments for lead in part.leads
        )

    def open(self, index: int) -> Signal:
        """One of `channels`. Where no segment has it, its samples are missing."""
        if not self._segments:
            return _signal(self._header, self._header.leads[index], self._notes)
        parts = [
            (start, _signal(segment, lead, self._notes))
            for start, segment in self._segments
            for lead in segment.leads
            if Channel(lead.name, lead.unit) == self.channels[index]
        ]
        first_part = parts[0][1]
        per_frame = round(first_part.fs / self._header.fs)

        def fetch(first: int, last: int) -> Array:
            samples = np.full(last - first, np.nan, dtype=np.float32)
            for start, part in reversed(parts):
                offset = start * per_frame - first
                piece = part.read(-offset, last - first - offset)
                samples[max(offset, 0) :][: len(piece)] = piece
            return samples

        return replace(first_part, length=self._frames * per_frame, fetch=fetch)


def _signal(header: Header, lead: Lead, notes: list[str]) -> Signal:
    frames = min(_frames_on_disk(header, lead), header.length or np.inf)
    note = (
        f"{lead.file.name}: it ends at {frames / header.fs:.0f} s"
        f" of the {header.length / header.fs:.0f} s that {header.path.name} declares"
    )
    if frames < header.length and note not in notes:
        notes.append(note)
    counts = _summed(header, lead, int(frames)) if lead.format == _DIFFERENCES else _stored(header, lead)

    def fetch(first: int, last: int) -> Array:
        with reading(header.path):
            digital = counts(first, last)
        missing = digital == wfdb.io._signal.INVALID_SAMPLE_VALUE[lead.format]
        return np.where(missing, np.nan, (digital.astype(np.float32) - lead.baseline) * (1 / lead.gain))

    return Signal(lead.name, header.fs * lead.per_frame, int(frames) * lead.per_frame, lead.unit, fetch)


def _frames_on_disk(header: Header, lead: Lead) -> int:
    if not lead.file.is_file() or not lead.file.stat().st_size:
        raise AfscopeError(f"{lead.file.name}: the file is {'empty' if lead.file.is_file() else 'missing'}")
    if lead.format in _COMPRESSED:
        return header.length
    if lead.format not in _BYTES_A_SAMPLE:
        raise AfscopeError(f"{header.path.name}: format {lead.format} is no WFDB signal format")
    per_frame = sum(other.per_frame for other in header.leads if other.file == lead.file)
    return max(0, int((lead.file.stat().st_size - lead.first_byte) / (per_frame * _BYTES_A_SAMPLE[lead.format])))


def _stored(header: Header, lead: Lead) -> Fetch:
    """Reads counts. In the format of differences, each piece is summed from 0."""
    # wfdb.rdrecord would parse the header itself, and cannot read a piece when the length is left out.
    beside = [other for other in header.leads if other.file == lead.file]

    def fetch(first: int, last: int) -> Array:
        start, stop = first // lead.per_frame, -(-last // lead.per_frame)
        (samples,) = wfdb.io._signal._rd_segment(
            file_name=[lead.file.name] * len(beside),
            dir_name=str(lead.file.parent),
            pn_dir=None,
            fmt=[other.format for other in beside],
            n_sig=len(beside),
            sig_len=header.length or stop,
            byte_offset=[other.first_byte for other in beside],
            samps_per_frame=[other.per_frame for other in beside],
            skew=[other.skew for other in beside],
            init_value=[0] * len(beside),
            sampfrom=start,
            sampto=stop,
            channels=[next(place for place, other in enumerate(beside) if other is lead)],
            ignore_skew=False,
        )
        return np.asarray(samples)[first - start * lead.per_frame :][: last - first]

    return fetch


def _summed(header: Header, lead: Lead, frames: int) -> Fetch:
    """Differences can only be summed from the start, so the whole signal is decoded once."""
    spool, pieces, level = Spool(1), _stored(header, lead), lead.first_count
    for first in range(0, frames, _FRAMES_AT_ONCE):
        counts = level + pieces(first * lead.per_frame, min(first + _FRAMES_AT_ONCE, frames) * lead.per_frame)
        spool.append(counts)
        level = int(counts[-1])
    return lambda first, last: spool.fetch(first, last)[:, 0]
