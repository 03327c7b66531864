"""WFDB annotation files, read and written."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, reading
from afscope.core.files import replacing
from afscope.core.intervals import Intervals
from afscope.core.rhythms import rhythm_label

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
# An artefact that looks like a beat, and a P wave that was not conducted. They are no beats, but explain errors.
_OTHER_MARKS = ["|", "x"]
_QUALITY_CHANGE = "~"
_NOTES = {"af": "(AFIB", "flutter": "(AFL", "normal": "(N", "other": "(OTHER", "noise": "(NOISE"}
_CLOSE = ")"
# In samples from the end, with room for rounding.
_LAST_SAMPLE = 1.5
_RATE_NOTE = b"## time resolution"


@dataclass(frozen=True)
class Annotations:
    """Beat times; the beats and other marks with their symbols; rhythm notes with their times; noisy time; the rate."""

    beats_s: Array
    marks_s: Array
    symbols: Array
    notes: list[tuple[float, str]]
    poor_signal: Intervals
    fs: float

    def rhythms(self, end_s: float) -> dict[str, Intervals]:
        """Time under each label. A rhythm lasts until the next, or until `)` leaves what follows unlabelled."""
        labels: dict[str, Intervals] = {}
        for name, time in self.named_rhythms(end_s).items():
            label = rhythm_label(name) or "other"
            labels[label] = labels.get(label, Intervals()) | time
        return labels

    def named_rhythms(self, end_s: float) -> dict[str, Intervals]:
        """Time under each of the file's own rhythm names, such as "SVTA"."""
        spans: dict[str, list[tuple[float, float]]] = {}
        # A note on the last sample closes the rhythm before it, as CPSC 2021 does with "(N", and opens none.
        notes = [(time, note) for time, note in self.notes if (end_s - time) * self.fs > _LAST_SAMPLE]
        ends = [time for time, _ in notes[1:]] + [end_s]
        for (start, note), end in zip(notes, ends, strict=False):
            if note.startswith("("):
                spans.setdefault(note.removeprefix("("), []).append((start, end))
        return {name: Intervals(*np.transpose(found)) for name, found in spans.items()}


def _open(path: Path, fs: float | None) -> tuple[wfdb.Annotation, float | None]:
    with reading(path):
        if path.stat().st_size > limits.MAX_TABLE_BYTES // 8:
            raise AfscopeError(f"{path.name}: it is over the {limits.MAX_TABLE_BYTES >> 23} MB limit for annotations")
        found = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
        with path.open("rb") as stream:
            states_rate = _RATE_NOTE in stream.read(256)
    # wfdb falls back on the header, whose rate it may misread.
    return found, found.fs if states_rate or not fs else fs


def read_notes(path: Path, fs: float | None) -> tuple[list[tuple[int, str]], float | None]:
    """An annotation file's notes by sample number, and its rate if the file, `fs` or a header beside it gives one."""
    found, rate = _open(path, fs)
    notes = zip(found.sample.tolist(), found.aux_note, strict=True)
    return [(sample, text) for sample, note in notes if (text := note.strip("\0 "))], rate and float(rate)


def read_annotations(path: Path, fs: float | None) -> Annotations:
    """Read an annotation file. `fs` serves where the file gives no rate of its own."""
    found, rate = _open(path, fs)
    if not rate:
        raise AfscopeError(f"{path.name}: its sampling rate is unknown; keep its .hea beside it or pass --fs")
    times = found.sample / rate
    limits.check_duration(times.max(initial=0), path.name)
    notes = [(time, text) for time, note in zip(times, found.aux_note, strict=True) if (text := note.strip("\0 "))]
    rhythm_notes = [(float(time), note) for time, note in notes if note.startswith("(") or note.endswith(_CLOSE)]
    order = np.argsort(times, kind="stable")
    times, symbols, subtypes = times[order], np.array(found.symbol, dtype=str)[order], found.subtype[order]
    beats, changes = np.isin(symbols, _BEAT_SYMBOLS), symbols == _QUALITY_CHANGE
    marks = beats | np.isin(symbols, _OTHER_MARKS)
    poor_signal = _poor_signal(times[changes], subtypes[changes])
    return Annotations(np.unique(times[beats]), times[marks], symbols[marks], rhythm_notes, poor_signal, rate)


def _poor_signal(changes_s: Array, subtypes: Array) -> Intervals:
    """A subtype has a bit for each noisy signal, so 0 says that all are clean again."""
    noisy = subtypes != 0
    return Intervals(changes_s[noisy], np.append(changes_s, np.inf)[1:][noisy])


def write_rhythms(path: Path, rhythms: dict[str, Intervals], fs: float, duration_s: float) -> None:
    """Write labelled time as rhythm notes, with `)` where unlabelled time begins."""
    notes = {round(end * fs): _CLOSE for spans in rhythms.values() for _, end in spans if end < duration_s}
    notes |= {round(start * fs): _NOTES[label] for label, spans in rhythms.items() for start, _ in spans}
    samples = sorted(notes)
    # wfdb is strict about record names, and ids are free text.
    with tempfile.TemporaryDirectory() as folder, replacing(path) as scratch:
        texts = [notes[sample] for sample in samples]
        wfdb.wrann(
            "record", "ann", np.array(samples), symbol=["+"] * len(texts), aux_note=texts, fs=fs, write_dir=folder
        )
        scratch.write_bytes(Path(folder, "record.ann").read_bytes())
