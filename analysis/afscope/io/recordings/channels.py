"""Telling a file's channels apart: leads, the accelerometer's axes and a button. And their units."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.core.recording import Recording, Signal
from afscope.core.text import count_text
from afscope.core.vocabulary import fold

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
_MARKER = re.compile(r"(patient(en)?|user|event)?(marker|mark|button|event|tap|tag|taste)s?(press(ed)?|startstop)?")
_IMPOSSIBLE_G = 4
_PROBE_S = 240
_SAMPLES_AT_ONCE = 1 << 22
# A column that changes more often than this marks beats or packets, and is no button.
_MOST_PRESSES_A_MINUTE = 10


class Channel(NamedTuple):
    """A channel's name and unit as its file spells them. `is_ecg` is for a file that says so apart from the name."""

    name: str
    unit: str
    is_ecg: bool = False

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
    if channel.is_ecg or names_ecg(name):
        return 2
    return int(voltage and not _NOT_ECG.search(name))


def in_millivolts(signal: Signal) -> Signal:
    """A signal in mV if its unit is a voltage, and else uncalibrated."""
    factor = to_millivolts(signal.unit)
    if factor in (None, 1):
        return replace(signal, unit="mV" if factor else "")
    return replace(signal, unit="mV", fetch=lambda first, last: signal.read(first, last) * factor)


def add_other_channels(
    recording: Recording,
    channels: Sequence[Channel],
    signal: Callable[[int], Signal],
    used: Iterable[int],
    mount: str = LOOSE_ACCELEROMETER,
) -> None:
    """Give a recording the accelerometer and the button among its channels, and name the rest as unused.

    `signal` opens a channel by its index, in the channel's own unit. `used` are those that are already read.
    """
    axes = {axis_of(channel): index for index, channel in reversed(list(enumerate(channels)))}
    used = set(used)
    if all(axis in axes for axis in "xyz"):
        add_acceleration(recording, [signal(axes[axis]) for axis in "xyz"], mount)
        used |= {axes[axis] for axis in "xyz"}
    for index, channel in enumerate(channels):
        if index in used:
            continue
        if names_marker(channel.name):
            add_presses(recording, signal(index))
        else:
            recording.unused.append(channel.name)


def add_acceleration(recording: Recording, axes: Sequence[Signal], mount: str) -> None:
    """Join the x, y and z axes, and give them to a recording in g."""
    if len({axis.fs for axis in axes}) > 1:
        recording.notes.append("the accelerometer's axes differ in their rates, so it is left out")
        return
    factors = [to_gravities(axis.unit) for axis in axes]
    scale = np.array(factors if all(factors) else 1, dtype=np.float32)

    def joined(first: int, last: int) -> Array:
        return np.column_stack([axis.read(first, last) for axis in axes]) * scale

    length = min(axis.length for axis in axes)
    add_in_gravities(recording, Signal(mount, axes[0].fs, length, "g" if all(factors) else "", joined))


def add_in_gravities(recording: Recording, axes: Signal) -> None:
    """Give a recording three axes. Where they have no unit, or one that no body could bear, gravity shows the scale."""
    probe = axes.read(0, round(_PROBE_S * axes.fs)).reshape(-1, 3)
    probe = probe[np.isfinite(probe).all(axis=1)]
    size = float(np.median(np.linalg.norm(probe, axis=1))) if len(probe) else 0.0
    gravity = _gravity_in_counts(probe, axes.fs) if size > _IMPOSSIBLE_G else None
    if axes.unit and not gravity:
        # If it is far from 1 g even so, deriving context says that.
        recording.acceleration = axes
        return
    if unit := next((unit for unit in ("g", "m/s²", "mg") if 0.8 < size * _GRAVITIES[fold(unit)] < 1.25), None):
        factor, decision = _GRAVITIES[fold(unit)], f"is read in {unit}, since gravity is then 1 g"
    elif gravity:
        factor, decision = 1 / gravity, "holds counts, and is scaled so that gravity is 1 g"
    else:
        recording.notes.append(f"the accelerometer has no known unit and reads {size:.4g}, so it is left out")
        return
    recording.decisions.append(f"the accelerometer {decision}")
    recording.acceleration = replace(axes, unit="g", fetch=lambda first, last: axes.read(first, last) * factor)


def _gravity_in_counts(probe: Array, fs: float) -> float | None:
    """The length of the slow part of three axes, if that can be gravity and no offset of the converter."""
    slow = np.array([part.mean(axis=0) for part in np.array_split(probe, max(int(len(probe) / (2 * fs)), 1))])
    sizes = np.linalg.norm(slow, axis=1)
    low, size, high = np.quantile(sizes, [0.25, 0.5, 0.75])
    if not high - low < 0.15 * size or size < 0.7 * np.median(np.linalg.norm(probe, axis=1)):
        return None
    # An offset adds the same to each axis, which turns every reading towards the diagonal.
    return float(size) if np.median(np.abs(slow.sum(axis=1))) < 0.9 * np.sqrt(3) * size else None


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
