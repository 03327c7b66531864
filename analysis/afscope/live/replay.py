"""`replay`: a recording sent as a person's device would send it."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from afscope.core.arrays import Array
from afscope.core.clock import find_zone
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.recording import Recording, Signal
from afscope.core.tolerances import ROUNDING_S
from afscope.io.recordings.discovery import read_source, survey
from afscope.io.recordings.live_stream import MOUNTS
from afscope.io.source import PathLike, ReadOptions, as_paths
from afscope.live.client import Client
from afscope.live.messages import HIGHEST_ACCELEROMETER_HZ, HIGHEST_ECG_HZ, SEGMENT_S

Heard = Callable[[dict[str, Any]], None]
_LOG = logging.getLogger("afscope.live")
_ASK_FOR_LABELS_EVERY_S = 5
_USUAL_SWING_MV = 1.5
_LARGEST_MV = 10_000
_COLUMNS = ["id", "start", "class", "score", "af", "label", "note"]


def replay(
    path: PathLike,
    *,
    to: str,
    token: str,
    speed: float = 1.0,
    start: datetime | None = None,
    fs: float | None = None,
    channel: str | None = None,
    timezone: str | None = None,
    heard: Heard | None = None,
) -> pd.DataFrame:
    """Send a recording's ECG and accelerometer to `afscope serve`, 30 s at a time. A lost connection is taken up again.

    Args:
        path: One recording.
        to: The server's address.
        token: The person's token, from `enrol`.
        speed: How many times faster than real time. 0 sends as fast as the server takes it.
        start: When the recording is to have begun. The default is its own start; or without one, so that it ends now.
        fs: The sampling rate in Hz, for a file that does not state one.
        channel: The name of the ECG channel to use.
        timezone: The zone of the recording's clock. The default is UTC.
        heard: Called with each segment's row when it is judged, and again when a reader labels it.

    Returns:
        A row for each segment: `id`, `start`, `class`, `score`, `af`, and a reader's `label` and `note` so far.

    Examples:
        >>> len(afscope.replay(recordings, to=address, token=token, speed=0))  # 5 min
        10
    """
    if not speed >= 0:
        raise AfscopeError(f"--speed is {speed:g}; expected a number from 0")
    options = ReadOptions.checked(fs, channel, timezone, None)
    sources = survey(as_paths(path), options=options).sources
    if len(sources) > 1:
        raise AfscopeError(f"{path}: it holds {list_choices(source.id for source in sources)}; name one of them")
    recording = read_source(sources[0], options)
    if recording.ecg is None:
        raise AfscopeError(f"{path}: it has no ECG, and a segment is ECG")
    for note in recording.notes:
        _LOG.warning(note)
    start = start or recording.clock.start
    if start and not start.tzinfo:
        start = start.replace(tzinfo=find_zone(timezone) if timezone else UTC)
    with closing(Client(to, token)) as client:
        start = start or start_of_replay(client, recording.duration_s, speed, timezone)
        return send_recording(client, recording, (0, recording.duration_s), start, speed, heard)


def start_of_replay(client: Client, duration_s: float, speed: float, zone: str | None = None) -> datetime:
    """A start from which the last segment is sent as it ends, and after whatever the person has sent before."""
    now = datetime.now(find_zone(zone)) if zone else datetime.now().astimezone()
    start = now.replace(microsecond=0) - timedelta(
        seconds=round(max(duration_s - (duration_s / speed if speed else 0), 0))
    )
    sent = [datetime.fromisoformat(row["start"]) + timedelta(seconds=SEGMENT_S) for row in client.segments()]
    return max([start, *sent]).astimezone(now.tzinfo)


def send_recording(
    client: Client,
    recording: Recording,
    span_s: tuple[float, float],
    start: datetime,
    speed: float,
    heard: Heard | None = None,
    stopping: threading.Event | None = None,
) -> pd.DataFrame:
    """Send a stretch of a recording as though it began at `start`, until it ends or `stopping` is set."""
    rows: dict[int, dict[str, Any]] = {}
    report, stopping = heard or (lambda _: None), stopping or threading.Event()
    began = asked = time.monotonic()

    def ask_for_labels() -> None:
        for row in client.segments(min(rows, default=1) - 1, labelled=True):
            said = {"label": row["label"], "note": row["note"]}
            if row["id"] in rows and rows[row["id"]] != rows[row["id"]] | said:
                rows[row["id"]] |= said
                report(rows[row["id"]])

    for elapsed_s, segment in segments_of(recording, span_s, start):
        due = began + (elapsed_s / speed if speed else 0)
        while not stopping.wait(min(max(due - time.monotonic(), 0), _ASK_FOR_LABELS_EVERY_S)):
            if rows and time.monotonic() - asked >= _ASK_FOR_LABELS_EVERY_S:
                ask_for_labels()
                asked = time.monotonic()
            if time.monotonic() >= due:
                break
        if stopping.is_set():
            break
        reply = client.send(to_json(segment, inf_nan_mode="null"))
        rows[reply["id"]] = reply | {"start": segment["start"], "label": None, "note": None}
        report(rows[reply["id"]])
    ask_for_labels()
    return pd.DataFrame(rows.values(), columns=_COLUMNS)


def segments_of(
    recording: Recording, span_s: tuple[float, float], start: datetime
) -> Iterator[tuple[float, dict[str, Any]]]:
    """The body of each segment, with its seconds from the start. One without any sample is left out, as a gap."""
    assert recording.ecg is not None
    ecg, axes = _within(_in_millivolts(recording.ecg), HIGHEST_ECG_HZ), recording.acceleration
    axes = axes and _within(axes, HIGHEST_ACCELEROMETER_HZ)
    for from_s in np.arange(span_s[0], span_s[1] - 1 + ROUNDING_S, SEGMENT_S):
        to_s = min(from_s + SEGMENT_S, span_s[1])
        samples = _cut(ecg, from_s, to_s)
        if len(samples) < ecg.fs or np.isnan(samples).all():
            continue
        # Added in UTC, since a zone's own arithmetic is on the wall clock.
        at = (start.astimezone(UTC) + timedelta(seconds=from_s - span_s[0])).astimezone(start.tzinfo)
        segment = {"start": at, "fs_hz": ecg.fs, "ecg_mv": np.clip(samples, -_LARGEST_MV, _LARGEST_MV).tolist()}
        if axes and len(rows := _cut(axes, from_s, to_s)):
            missing = np.full((max(round((to_s - from_s) * axes.fs) - len(rows), 0), 3), np.nan)
            mount = next((word for word, name in MOUNTS.items() if name == axes.name), "chest")
            segment |= {"acc_hz": axes.fs, "acc_g": np.vstack([rows, missing]).tolist(), "acc_mount": mount}
        yield from_s - span_s[0], segment


def _cut(signal: Signal, from_s: float, to_s: float) -> Array:
    return signal.read(round(from_s * signal.fs), round(to_s * signal.fs)).astype(float).round(4)


def _in_millivolts(ecg: Signal) -> Signal:
    if ecg.unit:
        return ecg
    head = ecg.read(0, round(300 * ecg.fs))
    low, middle, high = np.nanquantile(head, [0.005, 0.5, 0.995]) if np.isfinite(head).any() else (0, 0, 0)
    _LOG.warning("the ECG is uncalibrated, and is scaled to a usual size; its millivolts mean nothing")
    factor = _USUAL_SWING_MV / (high - low or 1)
    return replace(ecg, unit="mV", fetch=lambda first, last: (ecg.read(first, last) - middle) * factor)


def _within(signal: Signal, highest_hz: float) -> Signal:
    """A signal averaged down to a rate that the server takes."""
    factor = math.ceil(signal.fs / highest_hz)

    def fetch(first: int, last: int) -> Array:
        values = signal.read(first * factor, last * factor)
        return np.asarray(values.reshape(-1, factor, *values.shape[1:]).mean(axis=1))

    return (
        signal if factor == 1 else replace(signal, fs=signal.fs / factor, length=signal.length // factor, fetch=fetch)
    )
