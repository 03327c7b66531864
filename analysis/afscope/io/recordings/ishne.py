"""The ISHNE Holter format (Badilini, 1998). The patient's name and id are not read."""

from contextlib import suppress
from datetime import date, datetime

import numpy as np

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError
from afscope.core.recording import Recording, Signal
from afscope.io.recordings.channels import Channel, add_other_channels
from afscope.io.recordings.leads import add_ecg
from afscope.io.recordings.samples import open_frames
from afscope.io.source import ReadOptions, Source

_MOST_LEADS = 12
_FIELDS = {
    "samples": ("<i4", 14),
    "first_byte": ("<i4", 22),
    "sex": ("<i2", 128),
    "born": ("(3,)<i2", 132),
    "date": ("(3,)<i2", 138),
    "time": ("(3,)<i2", 150),
    "lead_count": ("<i2", 156),
    "leads": (f"({_MOST_LEADS},)<i2", 158),
    "nanovolts": (f"({_MOST_LEADS},)<i2", 206),
    "fs": ("<i2", 272),
}
_HEADER = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": [layout for layout, _ in _FIELDS.values()],
        "offsets": [offset for _, offset in _FIELDS.values()],
    }
)
_HEADER_BYTES = 522
_LEADS = dict(enumerate(["ECG X", "ECG Y", "ECG Z", "I", "II", "III", "aVR", "aVL", "aVF"], 2))
_LEADS |= dict(enumerate(["V1", "V2", "V3", "V4", "V5", "V6", "ECG ES", "ECG AS", "ECG AI"], 11))
_SEXES = {1: "male", 2: "female"}
_LEAD_OFF = -32_768


def read(source: Source, options: ReadOptions) -> Recording:
    """Read an ISHNE file."""
    path = source.path
    if path.stat().st_size < _HEADER_BYTES:
        raise AfscopeError(f"{path.name}: it ends within its header")
    header = np.fromfile(path, _HEADER, 1)[0]
    count, fs = int(header["lead_count"]), float(header["fs"])
    if not 1 <= count <= _MOST_LEADS or not _HEADER_BYTES <= header["first_byte"] < path.stat().st_size:
        raise AfscopeError(f"{path.name}: its header declares {count} leads from byte {header['first_byte']}")
    limits.check_rate(fs, path.name, limits.MIN_ECG_HZ)
    length, frames = open_frames(path, np.dtype("<i2"), count, int(header["first_byte"]))
    recording = Recording(length / fs, sex=_SEXES.get(int(header["sex"]), ""))
    # Some programs count the samples of one lead, and others those of all.
    if header["samples"] > length and abs(header["samples"] - length * count) > count:
        recording.notes.append(f"{path.name}: it ends at {length / fs:.0f} s, before the end that it declares")
    names = [_LEADS.get(int(code), f"ECG {place + 1}") for place, code in enumerate(header["leads"][:count])]
    channels = [Channel(name, "mV" if step > 0 else "") for name, step in zip(names, header["nanovolts"], strict=False)]

    def signal(lead: int) -> Signal:
        step = header["nanovolts"][lead] * 1e-6 if channels[lead].unit else 1.0

        def fetch(first: int, last: int) -> Array:
            counts = frames(first, last)[:, lead]
            return np.where(counts == _LEAD_OFF, np.nan, counts * step)

        return Signal(names[lead], fs, length, channels[lead].unit, fetch)

    add_other_channels(recording, channels, signal, add_ecg(recording, channels, signal, options.channel, path.name))
    _add_start_and_age(recording, header)
    return recording


def _add_start_and_age(recording: Recording, header: np.void) -> None:
    (day, month, year), (hour, minute, second) = header["date"].tolist(), header["time"].tolist()
    try:
        start = datetime(year, month, day, hour, minute, second)
    except ValueError:
        recording.notes.append("its header has no valid start; times count from the start")
        return
    recording.clock = Clock(start)
    # An anonymised file has zeros for the date of birth.
    with suppress(ValueError):
        born = date(*reversed(header["born"].tolist()))
        age = start.year - born.year - ((start.month, start.day) < (born.month, born.day))
        recording.age = float(age) if 0 <= age <= limits.OLDEST_YEARS else None
