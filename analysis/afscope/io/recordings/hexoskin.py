"""Hexoskin shirts: a folder for each recording, with a WAV or CSV file for each channel."""

import json
import re
import wave
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError, reading
from afscope.core.recording import Recording, Signal
from afscope.io.recordings.channels import LOOSE_ACCELEROMETER, Channel
from afscope.io.recordings.columns.content import Content
from afscope.io.recordings.columns.layout import text_table
from afscope.io.recordings.columns.reader import read_table
from afscope.io.recordings.columns.text_file import TextFile
from afscope.io.recordings.leads import add_ecg
from afscope.io.recordings.samples import open_frames
from afscope.io.source import ReadOptions, Source, digest, optional, read_header

_ECG = "ECG_I"
_LEADS = (_ECG, "ECG_II", "ECG_III")
_AXES = ("acceleration_X", "acceleration_Y", "acceleration_Z")
_SIBLING = re.compile(
    r"ECG_III?|acceleration_[XYZ]|activity|cadence|step|device_position|energy_\w+|sleep_\w+|statistics|annotations"
    r"|(heart_rate|RR_interval|NN_interval|breathing_rate|minute_ventilation|tidal_volume)(_\w+)?"
    r"|respiration_\w+|inspiration|expiration|ANN|SDNN|NN_over_RR|HRV_\w+"
)
# The first line of a channel as CSV: its address in Hexoskin's API, or a time and a value with eight decimals.
_FIRST_LINE = re.compile(rb".*/api/datatype/|\d+\.\d{8},-?\d+\.\d{8}\s")
_MV_A_COUNT = 0.0064
_G_A_COUNT = 1 / 256
_TICKS_A_SECOND = 256
# As Unix seconds this is the year 2286, and as ticks 1971.
_TICKS_FROM = 1e10
_ORIGIN_SAMPLES = 1 << 16


def find(folder: Path, name: str) -> Source | None:
    """The recording that a folder is, if it has a shirt's ECG file and other channels or `info.json` beside it."""
    ecg = _channel_file(folder, _ECG)
    if not ecg.is_file():
        return None
    siblings = sorted(file for file in folder.iterdir() if file.stem != _ECG and _is_of_the_shirt(file))
    if ecg.suffix == ".wav":
        return Source("hexoskin", folder, name, (ecg,), (*siblings, ecg.with_suffix(".csv")))
    # A CSV file is a recording by itself too, and keeps the path and the id that it has as one.
    return Source("hexoskin", ecg, ecg.stem, (ecg,), tuple(siblings)) if siblings else None


def _is_of_the_shirt(file: Path) -> bool:
    """Newer shirts have more channels than can be listed, so a file's layout counts as well as its name."""
    if _SIBLING.fullmatch(file.stem) or file.name == "info.json" or file.suffix == ".wav":
        return True
    with suppress(OSError), file.open("rb") as stream:
        return file.suffix == ".csv" and bool(_FIRST_LINE.match(stream.readline(200)))
    return False


def read(source: Source, options: ReadOptions) -> Recording:
    """Read the ECG, the accelerometer and the start."""
    folder = source.path if source.path.is_dir() else source.path.parent
    files = [file for name in _LEADS if (file := _channel_file(folder, name)).is_file() or name == _ECG]
    recording = _channel(files[0], options)
    first = _signal(recording, files[0])
    head = np.nan_to_num(first.read(0, _ORIGIN_SAMPLES))
    recording.origin = digest(head.astype("<f4").tobytes())

    def lead(index: int) -> Signal:
        counts = _signal(_channel(files[index], options), files[index]) if index else first
        if counts.unit or not np.allclose(head, np.round(head), rtol=0, atol=0.1):
            return counts
        return replace(counts, unit="mV", fetch=lambda *span: counts.read(*span) * _MV_A_COUNT)

    # By its name alone ECG_II would come first, but every shirt has ECG_I.
    channels = [Channel(file.stem, "") for file in files]
    used = add_ecg(recording, channels, lead, options.channel, files[0].name, in_order=True)
    optional(recording.notes, "the accelerometer", partial(_add_acceleration, recording, folder))
    if not recording.clock.known:
        optional(recording.notes, "the start", partial(_add_start, recording, folder / "info.json", options.timezone))
    read_files = (*(files[index].stem for index in used), *_AXES, "info")
    recording.unused += [file.stem for file in source.companions if file.stem not in read_files]
    return recording


def _channel_file(folder: Path, name: str) -> Path:
    text = folder / f"{name}.csv"
    return text if text.is_file() and not text.with_suffix(".wav").is_file() else text.with_suffix(".wav")


def _channel(path: Path, options: ReadOptions) -> Recording:
    """One channel's file, as a recording with that channel in the ECG's place."""
    if not path.is_file():
        raise AfscopeError(f"{path.stem}: its file is missing")
    if path.suffix == ".csv":
        with reading(path):
            table = text_table(TextFile(path))
            table.device = ""
            return read_table(table, Content(ecg=len(table.columns) - 1), options).recording
    if not path.stat().st_size:
        raise AfscopeError(f"{path.name}: the file is empty")
    with reading(path), path.open("rb") as stream, wave.open(stream) as sound:
        header, header_bytes = sound.getparams(), stream.tell()
    if (header.nchannels, header.sampwidth) != (1, 2):
        raise AfscopeError(f"{path.name}: expected one channel of 16-bit samples")
    limits.check_rate(header.framerate, path.name)
    on_disk, fetch = open_frames(path, np.dtype("<i2"), 1, header_bytes)
    signal = Signal(path.stem, header.framerate, min(on_disk, header.nframes), "", lambda *span: fetch(*span)[:, 0])
    recording = Recording(signal.duration_s, ecg=signal)
    if on_disk < header.nframes:
        declared_s = header.nframes / header.framerate
        recording.notes.append(f"{path.name}: it ends at {signal.duration_s:.0f} s of the {declared_s:.0f} s declared")
    return recording


def _signal(channel: Recording, path: Path) -> Signal:
    if not channel.ecg:
        raise AfscopeError(f"{path.name}: expected a time and a sample in each row")
    return channel.ecg


def _add_acceleration(recording: Recording, folder: Path) -> None:
    axes = []
    for file in [_channel_file(folder, name) for name in _AXES]:
        channel = _channel(file, ReadOptions())
        axes.append(_signal(channel, file))
        recording.notes += channel.notes
    if len({axis.fs for axis in axes}) > 1:
        raise AfscopeError(f"{', '.join(_AXES)}: their sampling rates differ")

    def fetch(first: int, last: int) -> Array:
        return np.column_stack([axis.read(first, last) for axis in axes]) * _G_A_COUNT

    # The sensor is in the recorder, which goes into the shirt's pocket any way round.
    length = min(axis.length for axis in axes)
    recording.acceleration = Signal(LOOSE_ACCELEROMETER, axes[0].fs, length, "g", fetch)


def _add_start(recording: Recording, path: Path, zone: str) -> None:
    """The timestamp is in UTC. `start_date` is used where it says more: an offset, or another hour on the wall."""
    if not path.is_file():
        raise AfscopeError(f"{path.name}: the file is missing")
    with reading(path):
        info = json.loads(read_header(path))
        start = datetime.fromisoformat(info["start_date"]) if info.get("start_date") else None
        if stamp := info.get("timestamp") or info.get("start"):
            stamped = datetime.fromtimestamp(stamp / _TICKS_A_SECOND if stamp >= _TICKS_FROM else stamp, UTC)
            if not start or (not start.tzinfo and abs(start.replace(tzinfo=UTC) - stamped).total_seconds() < 60):
                start = stamped
    if not start:
        raise AfscopeError(f"{path.name}: it has neither timestamp nor start_date")
    recording.clock = Clock.at(start, zone)
