"""Telling a file's channels apart: the ECG, the accelerometer's axes and a button. And their units."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.recording import Recording, Signal
from afscope.core.text import count_text
from afscope.core.vocabulary import fold
from afscope.io.recordings.likeness import ecg_likeness

# An accelerometer's name says how it is worn: with z across the chest, any way round on the trunk, or on an arm.
CHEST_ACCELEROMETER = "acceleration"
LOOSE_ACCELEROMETER = "loose accelerometer"
ARM_ACCELEROMETER = "arm accelerometer"

_STANDARD_GRAVITY = 9.80665
_MILLIVOLTS = {"mv": 1.0, "millivolt": 1.0, "uv": 1e-3, "μv": 1e-3, "mcv": 1e-3, "microvolt": 1e-3}
_MILLIVOLTS |= {"v": 1e3, "volt": 1e3, "nv": 1e-6}
_GRAVITIES = {"g": 1.0, "mg": 1e-3, **dict.fromkeys(("ms2", "ms²", "mss", "msec2"), 1 / _STANDARD_GRAVITY)}
_LEAD_II = re.compile(r"(ecg|ekg)?(lead|ml|d)?ii|lead2|(ecg)?llra")
_ECG = re.compile(r".*(ecg|ekg).*|(lead|ml|d)?(i{1,3})|av[rlf]|(mod)?(m?v|mcl|cm|cs|cc|ml|lead|d)\d")
_NOT_ECG = re.compile(
    r"eeg|eog|emg|resp|breath|pleth|ppg|bvp|pulse|spo2|sao2|bp$|^art|^pap|^cvp|press|acc|gyr|magn|temp|flow|eda|gsr|co2"
    r"|marker|^hr|noise|thor|abd|snor|chin|leg|^(fp|[fcop])[z\d]([amcfop]|$)|^[fop][z\d]|annot"
)
_AXIS = re.compile(r"(?:.*acc[a-z]*?|a)?([xyz])(?:axis)?(?:acc[a-z]*)?")
_MARKER = re.compile(r"(patient|user|event)?(marker|mark|button|event|tap|tag)s?(press(ed)?|startstop)?")
_PROBE_S = 240
_SAMPLES_AT_ONCE = 1 << 22
# A column that changes more often than this marks beats or packets, and is no button.
_MOST_PRESSES_A_MINUTE = 10


class Channel(NamedTuple):
    """A channel's name and unit as its file spells them."""

    name: str
    unit: str

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


def to_millivolts(unit: str) -> float | None:
    """The factor from a unit to mV, or None if it is no voltage."""
    return _MILLIVOLTS.get(fold(unit).removesuffix("s"))


def to_gravities(unit: str) -> float | None:
    """The factor from a unit to g, or None if it is no acceleration."""
    return _GRAVITIES.get(fold(unit))


def names_ecg(name: str) -> bool:
    """Whether a name says ECG or is that of a lead."""
    return bool(_ECG.fullmatch(fold(name)) or _LEAD_II.fullmatch(fold(name)))


def names_other_signal(name: str) -> bool:
    """Whether a name is that of another kind of signal, such as breathing."""
    return bool(_NOT_ECG.search(fold(name)))


def names_marker(name: str) -> bool:
    """Whether a name is that of a button's channel."""
    return bool(_MARKER.fullmatch(fold(name)))


def axis_of(channel: Channel) -> str | None:
    """The letter x, y or z, for a channel of an accelerometer."""
    name = fold(channel.name)
    found = _AXIS.fullmatch(name)
    return found[1] if found and ("acc" in name or name == f"a{found[1]}" or to_gravities(channel.unit)) else None


def lead_rank(channel: Channel) -> int:
    """3 for lead II, 2 for another named ECG, 1 for a voltage that may be one, and else 0."""
    name, voltage = fold(channel.name), to_millivolts(channel.unit) is not None
    if not voltage and fold(channel.unit) not in ("", "adu", "au", "nu", "counts", "adc", "raw"):
        return 0
    if _LEAD_II.fullmatch(name):
        return 3
    if names_ecg(name):
        return 2
    return int(voltage and not _NOT_ECG.search(name))


def choose_ecg(
    channels: Sequence[Channel], wanted: str | None, where: str, signal: Callable[[int], Signal] | None = None
) -> int:
    """Index of the channel named `wanted`; else lead II, else a named ECG, else a voltage that behaves like one.

    `signal` opens a channel by its index. Without it, the first voltage is taken on trust.
    """
    listed = list_choices(channels)
    if wanted:
        for index, channel in enumerate(channels):
            if fold(channel.name) == fold(wanted):
                return index
        raise AfscopeError(f'{where}: no channel is named "{wanted}"; it has {listed}')
    ranks = [lead_rank(channel) for channel in channels]
    best = [index for index, rank in enumerate(ranks) if rank and rank == max(ranks)]
    if signal and max(ranks, default=0) == 1:
        best = [index for index in best if _behaves_like_ecg(signal(index))]
    if not best:
        raise AfscopeError(f"{where}: no ECG among its channels ({listed}); name one with --channel if it is there")
    return best[0]


def _behaves_like_ecg(signal: Signal) -> bool:
    size = round(_PROBE_S * signal.fs)
    firsts = {0, max(signal.length // 2 - size // 2, 0)}
    return signal.fs >= limits.MIN_ECG_HZ and any(ecg_likeness(signal.read(at, at + size), signal.fs) for at in firsts)


def in_millivolts(signal: Signal) -> Signal:
    """A signal in mV if its unit is a voltage, and else uncalibrated."""
    factor = to_millivolts(signal.unit)
    if factor in (None, 1):
        return replace(signal, unit="mV" if factor else "")
    return replace(signal, unit="mV", fetch=lambda first, last: signal.read(first, last) * factor)


def add_channels(
    recording: Recording,
    channels: Sequence[Channel],
    signal: Callable[[int], Signal],
    wanted: str | None,
    where: str,
    mount: str = LOOSE_ACCELEROMETER,
) -> None:
    """Give a recording the ECG, the accelerometer and the button among a file's channels, and name the rest as unused.

    `signal` opens a channel by its index, in the channel's own unit.
    """
    lead = choose_ecg(channels, wanted, where, signal)
    recording.ecg = in_millivolts(signal(lead))
    limits.check_rate(recording.ecg.fs, where, limits.MIN_ECG_HZ)
    if not wanted and lead_rank(channels[lead]) == 1:
        recording.decisions.append(f"read as ECG, since {channels[lead].name} behaves like one")
    axes = {axis_of(channel): index for index, channel in reversed(list(enumerate(channels)))}
    used = {lead}
    if all(axis in axes for axis in "xyz"):
        add_acceleration(recording, [signal(axes[axis]) for axis in "xyz"], mount)
        used |= {axes[axis] for axis in "xyz"}
    for index, channel in enumerate(channels):
        if names_marker(channel.name) and index not in used:
            add_presses(recording, signal(index))
        elif index not in used:
            recording.unused.append(channel.name)


def add_acceleration(recording: Recording, axes: Sequence[Signal], mount: str) -> None:
    """Join the x, y and z axes. Without a unit, they are in g, m/s² or mg, whichever makes gravity 1 g."""
    if len({axis.fs for axis in axes}) > 1:
        recording.notes.append("the accelerometer's axes differ in their rates, so it is left out")
        return
    length, factors = min(axis.length for axis in axes), [to_gravities(axis.unit) for axis in axes]

    def joined(first: int, last: int) -> Array:
        return np.column_stack([axis.read(first, last) for axis in axes])

    if not all(factors):
        sizes = np.linalg.norm(joined(0, min(length, round(_PROBE_S * axes[0].fs))), axis=1)
        size = float(np.median(sizes[np.isfinite(sizes)])) if np.isfinite(sizes).any() else 0.0
        units = [unit for unit in ("g", "m/s²", "mg") if 0.8 < size * (to_gravities(unit) or 0) < 1.25]
        if not units:
            recording.notes.append(f"the accelerometer has no known unit and reads {size:.4g}, so it is left out")
            return
        recording.decisions.append(f"the accelerometer is read in {units[0]}, since gravity is then 1 g")
        factors = [to_gravities(units[0])] * 3
    scale = np.array(factors, dtype=np.float32)
    recording.acceleration = Signal(mount, axes[0].fs, length, "g", lambda first, last: joined(first, last) * scale)


def add_presses(recording: Recording, marker: Signal) -> None:
    """Add a tap wherever a button's channel leaves its resting level."""
    head = np.nan_to_num(marker.read(0, _SAMPLES_AT_ONCE))
    resting, presses, was_down = np.median(head) if len(head) else 0.0, [], False
    for first in range(0, marker.length, _SAMPLES_AT_ONCE):
        down = np.abs(marker.read(first, first + _SAMPLES_AT_ONCE) - resting) > 1e-3
        presses.append((first + np.flatnonzero(down & ~np.append(was_down, down[:-1]))) / marker.fs)
        was_down = bool(down[-1])
    times_s = np.concatenate(presses) if presses else np.empty(0)
    if len(times_s) > _MOST_PRESSES_A_MINUTE * max(marker.duration_s / 60, 1):
        changes = count_text(len(times_s), "time")
        recording.notes.append(f"{marker.name} changes {changes}, which is too often for a button; it is left out")
    else:
        recording.taps_s = sorted([*recording.taps_s, *times_s.tolist()])
