"""EDF, EDF+ and BDF, with accelerometer channels and annotations.

The file is mapped here and not opened with edfio, which loads a BDF file whole and refuses the decimal commas that
wearables write in their headers. The tests check this reader against files that edfio writes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.core.rhythms import rhythm_label
from afscope.core.tolerances import SAME_TIME_S
from afscope.core.vocabulary import LABEL_SYNONYMS, POSITION, POSTURE_SYNONYMS, SEX_SYNONYMS, fold
from afscope.io.recordings.channels import CHEST_ACCELEROMETER, Channel, add_other_channels
from afscope.io.recordings.leads import add_ecg
from afscope.io.recordings.samples import Fetch, open_frames
from afscope.io.source import ReadOptions, Source

_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "digital_low": 8,
    "digital_high": 8,
    "filter": 80,
    "count": 8,
}
_ANNOTATION = re.compile(rb"([+-]\d+(?:[.,]\d*)?)(?:\x15(\d+(?:[.,]\d*)?))?\x14([^\x00]*)\x00")
_BYTES_AT_ONCE = 16 * 2**20
_POSITION = re.compile(r"(body|sleep)?(pos|position|posture)(sensor)?|body|(körper)?lage")
_MOST_POSITIONS = 10
_SECONDS_AT_ONCE = 3600

_TAP = re.compile(
    r"((patient|user|event) )*(button|marker|mark|event|(double )?tap|symptom)( press(ed)?)?( \d+)?(: .*)?",
    re.IGNORECASE,
)
_EDGE = re.compile(r"(?:(start|begin|onset|end|stop|offset)(?: of)? )?(.*?)(?: (start|begin|onset|end|stop|offset)s?)?")
_ENDS = ("end", "stop", "offset")
# These two match folded text. A stage that is not scored ends the one before it, and "Stage 2" may be a treadmill's.
_STAGE = re.compile(
    r"(?:sleep)?(?:stage)?(?:(?P<awake>a?wake|(?<=stage)w|(?<=sleepstage)0)"
    r"|(?P<asleep>n[1-4]|n?rem[1-4]?|(?<=stage)(?:[rn]|s[1-4])|(?<=sleepstage)[1-4]))"
    r"|(?:sleep)?stage(?:unscored|unknown)?|movementtime"
)
_POSTURE = re.compile(r"(?:body)?(?:position|posture|pos)(?:change(?:d?to)?)?(.+)|(supine|prone|upright)(?:position)?")


@dataclass(frozen=True)
class _Lead:
    channel: Channel
    first_byte: int
    count: int
    gain: float
    zero: float

    @property
    def holds_annotations(self) -> bool:
        return fold(self.channel.name) in ("edfannotations", "bdfannotations")


@dataclass(frozen=True)
class _File:
    head: str
    leads: list[_Lead]
    sample_bytes: int
    record_s: float
    records: int
    fetch: Fetch

    def bytes_of(self, lead: _Lead, first: int, last: int) -> Array:
        return np.ascontiguousarray(
            self.fetch(first, last)[:, lead.first_byte : lead.first_byte + lead.count * self.sample_bytes]
        )


class _Annotation(NamedTuple):
    """`length_s` is 0 for an instant."""

    onset_s: float
    length_s: float
    text: str


def read(source: Source, options: ReadOptions) -> Recording:
    """Read an EDF or BDF file. The gaps of a discontinuous one become missing samples."""
    path, recording = source.path, Recording(0)
    file = _open(path, recording.notes)
    stamps, annotations = _annotations(file)
    origin_s = stamps[0] if len(stamps) else 0.0
    gapped = file.head[192:197] in ("EDF+D", "BDF+D") and len(stamps) == file.records
    onsets = stamps - origin_s if gapped else np.arange(file.records) * file.record_s
    if np.any(np.diff(onsets) < file.record_s - SAME_TIME_S):
        raise AfscopeError(f"{path.name}: its data records overlap or go back in time")
    recording.duration_s = float(onsets[-1] + file.record_s)
    limits.check_duration(recording.duration_s, path.name)
    # A dummy channel has no range to scale by.
    leads = [lead for lead in file.leads if lead.count and lead.gain and not lead.holds_annotations]
    channels = [lead.channel for lead in leads]

    def signal(index: int) -> Signal:
        return _signal(file, leads[index], onsets)

    used = add_ecg(recording, channels, signal, options.channel, path.name)
    position = next((index for index, channel in enumerate(channels) if _POSITION.fullmatch(fold(channel.name))), None)
    if position is not None and _add_position(recording, signal(position)):
        used += (position,)
    add_other_channels(recording, channels, signal, used, CHEST_ACCELEROMETER)
    _describe(recording, file.head, origin_s)
    _add_annotations(recording, [found._replace(onset_s=found.onset_s - origin_s) for found in annotations])
    return recording


def _add_position(recording: Recording, position: Signal) -> bool:
    """Add a sleep recorder's position as its codes, since each maker has its own. False if it holds no codes."""
    step = max(round(position.fs), 1)
    size = _SECONDS_AT_ONCE * step
    values = np.concatenate([position.read(first, first + size)[::step] for first in range(0, position.length, size)])
    # Adding zero takes the sign off -0.
    codes = pd.Series(values.astype(float).round(1) + 0.0)
    shares = codes.value_counts(normalize=True).iloc[:_MOST_POSITIONS]
    if shares.sum() < 0.9:
        return False
    times_s = np.arange(len(codes)) * step / position.fs
    words = codes.map({code: f"{code:g}" for code in shares.index}).astype("str")
    recording.context.append(pd.DataFrame({"time_s": times_s, "end_s": times_s + step / position.fs, POSITION: words}))
    recording.decisions.append(f"{position.name} is kept as {POSITION}, since the file does not name its postures")
    return True


def _number(text: str | bytes) -> float:
    return float((text if isinstance(text, str) else text.decode()).strip(" \0").replace(",", ".") or 0)


def _open(path: Path, notes: list[str]) -> _File:
    with path.open("rb") as stream:
        head = stream.read(256).decode("latin-1")
        if len(head) < 256 or head[0] not in "0\xff":
            raise AfscopeError(f"{path.name}: {'it is not an EDF or BDF file' if head else 'the file is empty'}")
        count = max(int(_number(head[252:])), 0)
        fields = {
            name: [stream.read(size).decode("latin-1").strip(" \0") for _ in range(count)]
            for name, size in _FIELD_BYTES.items()
        }
    sample_bytes, leads, record_bytes = 3 if head[0] == "\xff" else 2, [], 0
    for index in range(count):
        low, high, digital_low, digital_high, samples = (
            _number(fields[n][index]) for n in ("low", "high", "digital_low", "digital_high", "count")
        )
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0
        unit = fields["unit"][index].replace("Â", "")
        leads.append(
            _Lead(
                Channel(fields["label"][index], unit),
                record_bytes,
                max(int(samples), 0),
                gain,
                low - gain * digital_low,
            )
        )
        record_bytes += leads[-1].count * sample_bytes
    declared, record_s = int(_number(head[236:244])), _number(head[244:252])
    if not record_bytes or not record_s > 0:
        raise AfscopeError(f"{path.name}: it holds no signal")
    limits.check_duration(max(declared, 0) * record_s, path.name)
    records, fetch = open_frames(path, np.dtype("u1"), record_bytes, 256 * (count + 1))
    if records < 1:
        raise AfscopeError(f"{path.name}: it ends before its first data record")
    if records < declared:
        notes.append(
            f"{path.name}: it ends at {records * record_s:.0f} s of the {declared * record_s:.0f} s that it declares"
        )
    return _File(head, leads, sample_bytes, record_s, min(records, declared) if declared > 0 else records, fetch)


def _blocks(file: _File, lead: _Lead) -> Iterator[bytes]:
    step = max(_BYTES_AT_ONCE // file.fetch(0, 1).size, 1)
    for first in range(0, file.records, step):
        yield from (row.tobytes() for row in file.bytes_of(lead, first, min(first + step, file.records)))


def _annotations(file: _File) -> tuple[Array, list[_Annotation]]:
    """Each data record's onset, and the annotations."""
    stamps, found = [], []
    for number, lead in enumerate(lead for lead in file.leads if lead.holds_annotations):
        for block in _blocks(file, lead):
            for place, (onset, length, texts) in enumerate(_ANNOTATION.findall(block + b"\0")):
                if number == place == 0:
                    stamps.append(_number(onset))
                found += [
                    _Annotation(_number(onset), _number(length), text.decode(errors="replace"))
                    for text in texts.split(b"\x14")
                    if text
                ]
    return np.array(stamps), sorted(found, key=lambda annotation: annotation.onset_s)


def _signal(file: _File, lead: _Lead, onsets: Array) -> Signal:
    fs = lead.count / file.record_s
    starts = np.round(onsets * fs).astype(np.int64)

    def fetch(first: int, last: int) -> Array:
        samples = np.full(last - first, np.nan, dtype=np.float32)
        low, high = int(np.searchsorted(starts + lead.count, first, "right")), int(np.searchsorted(starts, last))
        if high > low:
            places = (starts[low:high, None] - first + np.arange(lead.count)).ravel()
            inside = (places >= 0) & (places < len(samples))
            counts = _integers(file.bytes_of(lead, low, high), file.sample_bytes)
            samples[places[inside]] = counts[inside] * lead.gain + lead.zero
        return samples

    return Signal(lead.channel.name, fs, int(starts[-1]) + lead.count, lead.channel.unit, fetch)


def _integers(content: Array, sample_bytes: int) -> Array:
    if sample_bytes == 2:
        return content.view("<i2").ravel()
    return np.asarray(np.pad(content.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel() >> 8)


def _describe(recording: Recording, head: str, origin_s: float) -> None:
    if head[192:196] in ("EDF+", "BDF+") and len(patient := head[8:88].split()) > 1:
        recording.sex = SEX_SYNONYMS.get(fold(patient[1]), "") if patient[1] != "X" else ""
    try:
        day, month, year, hour, minute, second = map(int, re.findall(r"\d+", f"{head[168:176]} {head[176:184]}"))
        start = datetime(year + (1900 if year > 84 else 2000), month, day, hour, minute, second) + timedelta(
            seconds=origin_s
        )
    except (ValueError, OverflowError):
        recording.notes.append(f'its start "{head[168:184].strip()}" is no date; times count from the start')
        return
    # An anonymised file keeps the time of day, and a dummy date.
    anonymous = head[88:168].split()[:2] == ["Startdate", "X"] and (day, month, year) == (1, 1, 85)
    recording.clock = Clock(time_of_day_s=(start - datetime(1985, 1, 1)).total_seconds()) if anonymous else Clock(start)


def _add_annotations(recording: Recording, annotations: list[_Annotation]) -> None:
    """Give a recording its reference, its taps and its context, from annotations in order of time.

    A rhythm without a duration lasts until the next such rhythm, or its own end. One with a duration interrupts it for
    that long. An artefact without a duration labels nothing.
    """
    lasting: list[tuple[float, str | None]] = []
    spans: dict[str, Intervals] = {}
    states: dict[str, list[tuple[float, float, object]]] = {}
    unused = set()
    for onset_s, length_s, text in annotations:
        label, edge = _meaning(text, length_s)
        if state := _state(text):
            end_s = onset_s + length_s if length_s else recording.duration_s
            states.setdefault(state[0], []).append((onset_s, end_s, state[1]))
        elif label and length_s and edge not in _ENDS:
            spans[label] = spans.get(label, Intervals()) | Intervals([max(onset_s, 0)], [onset_s + length_s])
        elif label and edge in _ENDS:
            lasting.append((onset_s, _resumed(lasting, label)))
        elif label and (label != "noise" or edge):
            lasting.append((max(onset_s, 0), label))
        elif _TAP.fullmatch(re.sub(r"[\s_-]+", " ", text.strip())):
            recording.taps_s.append(onset_s)
        else:
            unused.add(text)
    recording.context += [pd.DataFrame(rows, columns=["time_s", "end_s", name]) for name, rows in states.items()]
    recording.reference = spans
    interrupted = Intervals()
    for time in spans.values():
        interrupted |= time
    recording.settle_reference("its annotations")
    for (start_s, name), (end_s, _) in zip(lasting, [*lasting[1:], (recording.duration_s, None)], strict=False):
        if name:
            held = Intervals([start_s], [end_s]) - interrupted
            recording.reference[name] = recording.reference.get(name, Intervals()) | held
    # A lone letter is a beat's type.
    if texts := sorted(text for text in unused if len(text.strip()) > 1):
        recording.notes.append(f"annotations that label no time and are no button press: {list_choices(texts)}")


def _state(text: str) -> tuple[str, object] | None:
    """The column of context that a text speaks of, and its value."""
    if stage := _STAGE.fullmatch(fold(text)):
        return "asleep", 1.0 if stage["asleep"] else 0.0 if stage["awake"] else float("nan")
    if (found := _POSTURE.fullmatch(fold(text))) and (posture := POSTURE_SYNONYMS.get(found[1] or found[2])):
        return "posture", posture
    return None


def _meaning(text: str, length_s: float) -> tuple[str | None, str]:
    """The label that a text names, and the word by which it begins or ends there."""
    text = text.strip("\0 ")
    if text.startswith("(") and not text.endswith(")"):
        return rhythm_label(text[1:]) or LABEL_SYNONYMS.get(fold(text), "other"), "start"
    found = _EDGE.fullmatch(re.sub(r"[\s_:-]+", " ", text.lower()))
    name, edge = (found[2], found[1] or found[3] or "") if found else (text, "")
    if text.endswith(")") and "(" not in text:
        name, edge = text[:-1], "end"
    if len(name) < 2 and not length_s and not edge:
        return None, ""
    return LABEL_SYNONYMS.get(fold(name)) or rhythm_label(name), edge


def _resumed(lasting: list[tuple[float, str | None]], ended: str) -> str | None:
    """What holds after the end of a label. The rhythm goes on after noise, and is not known after another rhythm."""
    current = lasting[-1][1] if lasting else None
    if current != ended:
        return current
    return next((label for _, label in reversed(lasting) if label != "noise"), None) if ended == "noise" else None
