"""From a described table to a recording."""

import re
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from afscope.core.clock import Clock, epoch_s
from afscope.core.recording import Recording, Signal
from afscope.core.tolerances import TIME_DECIMALS
from afscope.core.vocabulary import PULSE_SENSOR
from afscope.io.recordings.channels import Channel, add_acceleration, add_presses, in_millivolts
from afscope.io.recordings.columns.content import Content, ecg_name
from afscope.io.recordings.columns.rr_log import further_intervals, read_beats
from afscope.io.recordings.columns.sampled import ACCELEROMETER_HZ, ECG_HZ, read_sampled
from afscope.io.recordings.columns.table import Table
from afscope.io.recordings.columns.timestamps import IN_UTC, Basis, TimeColumn, clock_at, time_columns, wall_clock
from afscope.io.recordings.leads import Lead
from afscope.io.source import ReadOptions

# The swing of any ECG lies within these, so one outside them is not in the unit that its title names.
_POSSIBLE_SWING_MV = (0.005, 200.0)
# Such as PPI, PP-interval or pulse_ms.
_PULSE_TITLE = re.compile(r"pp|pulse|bvp", re.IGNORECASE)


@dataclass(frozen=True)
class TimedRecording:
    """What one file holds, and when it starts: `origin_s` counted on `basis`, or NaN without a clock."""

    recording: Recording
    origin_s: float
    basis: Basis


def read_table(table: Table, content: Content, options: ReadOptions) -> TimedRecording:
    """Read the columns that `content` names, and list the others as unused."""
    recording = Recording(0, device=table.device, subject=table.subject)
    if content.intervals is not None:
        beats = read_beats(table, content.intervals, options)
        recording.beats_s, recording.taps_s = beats.beats_s, beats.taps_s
        recording.duration_s, wall, origin_s = float(beats.beats_s[-1]), beats.wall, beats.origin_s
        used = [content.intervals, *further_intervals(table, content.intervals), content.marker]
        titled_as_pulse = _PULSE_TITLE.match(table.columns[content.intervals].name)
        recording.sensor = PULSE_SENSOR if titled_as_pulse else table.sensor
    elif content.ecg is not None or content.axes:
        wall, origin_s = _add_signals(recording, table, content, options)
        used = [*_leads(content), content.marker, *content.axes]
    else:
        wall, origin_s = _add_events(recording, table, content.marker, options.timezone)
        used = [content.marker]
    basis: Basis = wall.basis if wall and np.isfinite(origin_s) else "elapsed"
    if basis == "elapsed" and table.start:
        recording.clock = Clock.at(table.start, options.timezone)
        origin_s, basis = epoch_s(table.start, options.timezone), "date"
        if table.start.tzinfo is UTC and not options.timezone:
            recording.decisions.append(IN_UTC)
    else:
        recording.clock = clock_at(
            round(origin_s, TIME_DECIMALS), basis, options.timezone, wall.offsets if wall else ()
        )
    recording.notes = list(dict.fromkeys(table.notes + recording.notes))
    recording.decisions += [text for text in (content.decision, wall.caveat if wall else "") if text]
    spent = {*used, *table.having("time", "date", "counter", "invalid")}
    spent |= {index for index in table.having("overflow") if table.head[index].isna().all()}
    recording.unused += [table.title(index) for index in range(len(table.columns)) if index not in spent] + table.unused
    return TimedRecording(recording, origin_s, basis)


def _leads(content: Content) -> tuple[int | None, ...]:
    return content.lead.channels if content.lead else (content.ecg,)


def _add_signals(
    recording: Recording, table: Table, content: Content, options: ReadOptions
) -> tuple[TimeColumn | None, float]:
    wanted = list(dict.fromkeys(at for at in (*_leads(content), *content.axes, content.marker) if at is not None))
    if content.ecg is None:
        sampled = read_sampled(table, wanted, replace(options, fs=None), ACCELEROMETER_HZ)
    else:
        sampled = read_sampled(table, wanted, options, ECG_HZ)
        lead = content.lead or Lead(ecg_name(table, content.ecg), (content.ecg,))
        recording.ecg = _calibrated(lead.open(sampled.signals.__getitem__), table)
        recording.notes += [lead.warning] if lead.warning else []
    recording.duration_s = sampled.signals[wanted[0]].duration_s
    if content.axes:
        add_acceleration(recording, [sampled.signals[index] for index in content.axes], table.mount)
    if content.marker is not None:
        add_presses(recording, sampled.signals[content.marker])
    return sampled.wall, sampled.origin_s


def _calibrated(ecg: Signal, table: Table) -> Signal:
    scaled = in_millivolts(ecg)
    first_minute = scaled.read(0, round(60 * ecg.fs))
    if scaled.unit and np.isfinite(first_minute).any():
        swing_mv = float(np.ptp(np.nanquantile(first_minute, [0.005, 0.995])))
        if swing_mv and not _POSSIBLE_SWING_MV[0] < swing_mv < _POSSIBLE_SWING_MV[1]:
            channel = Channel(ecg.name, ecg.unit)
            table.notes.append(f"{table.name}: {channel} would swing by {swing_mv:.3g} mV, so it is left uncalibrated")
            return replace(ecg, unit="")
    return scaled


def _add_events(recording: Recording, table: Table, marker: int | None, zone: str) -> tuple[TimeColumn, float]:
    """A file with a row for each press of a button, or with a column of numbers that leaves 0 at each."""
    wall, presses = wall_clock(time_columns(table, zone)), []
    for piece in table.pieces([wall.index] if marker is None else sorted([wall.index, marker])):
        pressed = np.ones(len(piece), dtype=bool)
        if marker is not None and ((levels := table.numbers(piece, marker)) == 0).any():
            pressed = np.diff(levels != 0, prepend=False) & (levels != 0)
        presses.append(wall.seconds(piece)[pressed])
    times_s = np.concatenate(presses)
    times_s = times_s[np.isfinite(times_s)]
    origin_s = float(times_s.min()) if len(times_s) else np.nan
    recording.taps_s = (times_s - origin_s).tolist()
    recording.duration_s = max(recording.taps_s, default=0.0)
    return wall, origin_s
