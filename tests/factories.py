"""Files and cohorts that the tests make."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import resample_poly
from sleepecg import get_toy_ecg

import afscope
from afscope.core.recording import Signal
from afscope.ecg.measures import measure_ecg
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_data"


@cache
def _toy(fs):
    samples, native = get_toy_ecg()
    return resample_poly(samples, fs, native)


def toy(fs=360, seconds=300):
    """Real ECG in mV: the excerpt of MIT-BIH record 208 that sleepecg installs."""
    return _toy(fs)[: int(seconds * fs)].copy()


def beats_of(samples, fs):
    return measure_ecg(Signal.of(samples, fs)).beats_s


def matched(found, wanted, within_s=0.15):
    """How many wanted beats have a found beat of their own nearby."""
    after = np.clip(np.searchsorted(found, wanted), 1, len(found) - 1)
    nearest = np.where(np.abs(found[after] - wanted) < np.abs(found[after - 1] - wanted), after, after - 1)
    return len(np.unique(nearest[np.abs(found[nearest] - wanted) <= within_s]))


def read(path, **options):
    (source,) = discover([path])
    return read_source(source, ReadOptions(**options))


def whole(signal):
    return signal.read(0, signal.length)


def run(*arguments, **options):
    """The command, as a user runs it."""
    command = [sys.executable, "-m", "afscope", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def write_wfdb(folder, name, samples=None, fs=360, **options):
    folder.mkdir(parents=True, exist_ok=True)
    samples = toy(fs) if samples is None else samples
    wfdb.wrsamp(name, fs, ["mV"], ["MLII"], samples[:, None], fmt=["16"], write_dir=str(folder), **options)
    return folder / f"{name}.hea"


def write_unisens(folder, seconds=60, order="LITTLE", start="2019-11-20T00:00:00.000", entry_id="ecg.bin", extra=""):
    folder.mkdir(parents=True, exist_ok=True)
    np.round(toy(256, seconds) / 0.0025 + 2048).astype(">i2" if order == "BIG" else "<i2").tofile(folder / "ecg.bin")
    write(
        folder / "unisens.xml",
        f'<unisens duration="{seconds}" timestampStart="{start}">'
        '<customAttributes><customAttribute key="gender" value="F"/><customAttribute key="age" value="70.0"/>'
        f'</customAttributes><signalEntry id="{entry_id}" dataType="int16" sampleRate="256" lsbValue="0.0025"'
        f' baseline="2048" unit="mV"><binFileFormat endianess="{order}"/><channel name="ECG I"/></signalEntry>'
        f"{extra}</unisens>",
    )
    return folder


def from_tables(folder, complete=True, timezone=None, **tables):
    """A workspace of tables alone, each given as text or a DataFrame. The detector is called "mine"."""
    files = {
        kind: write(folder / f"{kind}.csv", table if isinstance(table, str) else table.to_csv(index=False))
        for kind, table in tables.items()
    }
    detections = {"mine": files.pop("detections")} if "detections" in files else None
    options = {"reference_complete": complete, "timezone": timezone}
    return afscope.analyze(out=folder / "ws", detections=detections, **options, **files).workspace


def spans(workspace, rules="none"):
    """The episodes, as pairs of seconds."""
    episodes = afscope.export_table(workspace, "episodes", rules=rules)
    return list(zip(episodes["start_s"], episodes["end_s"], strict=True))


def daily_context(random, name, duration_s, mean_s=1200):
    """A row for each spell of one activity and posture."""
    times = np.unique(np.append(0, np.cumsum(random.exponential(mean_s, 400) + 120) // 10 * 10))
    times = times[times < duration_s - 120]
    states = [("sedentary", "upright", 0.015), ("walking", "upright", 0.2), ("running", "upright", 0.7)]
    states += [("lying", posture, 0.008) for posture in ("supine", "left", "right", "prone")]
    picks = random.choice(len(states), len(times), p=[0.33, 0.15, 0.04, 0.16, 0.11, 0.11, 0.1])
    keep = np.diff(picks, prepend=-1) != 0
    rows = pd.DataFrame([states[pick] for pick in picks[keep]], columns=["activity", "posture", "movement_g"])
    rows = rows.assign(recording=name, time_s=times[keep], stress=random.integers(1, 6))
    return pd.concat([rows, rows[-1:].assign(time_s=duration_s - 10)], ignore_index=True)


def _recordings(count, duration_s, days=1):
    rows = [
        (f"r{n}", f"s{n // days}", f"2025-03-{1 + n % days:02} 00:00", duration_s, "FM"[n // days % 2])
        for n in range(count)
    ]
    return pd.DataFrame(rows, columns=["recording", "subject", "start", "duration_s", "sex"])


def cohort_with_rates(folder, seed, factor=lambda context: 1, subjects=10, days=1, bursty=False):
    """No AF. False positives come at a rate that differs between subjects, times `factor` of the context."""
    random, duration_s, contexts, detections = np.random.default_rng(seed), 86_400, [], []
    recordings, hourly = _recordings(subjects * days, duration_s, days), random.lognormal(0.5, 0.9, subjects)
    for number, name in enumerate(recordings["recording"]):
        contexts.append(context := daily_context(random, name, duration_s))
        starts = np.arange(0, duration_s - 60, 10.0)
        at = context.iloc[np.searchsorted(context["time_s"], starts, "right") - 1]
        rate = hourly[number // days] / 360 * np.asarray(factor(at)) * np.ones(len(starts))
        if bursty:
            # Spells of a bad electrode, from minutes to hours long.
            rate *= random.gamma(0.3, 1 / 0.3, 200)[np.searchsorted(np.cumsum(random.exponential(2400, 199)), starts)]
        starts = starts[random.random(len(starts)) < rate]
        ends = starts + (random.lognormal(3.2, 0.9, len(starts)) if bursty else random.choice([10, 20], len(starts)))
        detections.append(pd.DataFrame({"recording": name, "start_s": starts, "end_s": np.minimum(ends, duration_s)}))
    return from_tables(folder, recordings=recordings, context=pd.concat(contexts), detections=pd.concat(detections))


def cohort_like_deepaware(folder, seed, at_changes=0.85, subjects=12):
    """Short false positives, most at a context change; true AF that ignores context, some of it short and middling."""
    random, duration_s, contexts, detections, reference = np.random.default_rng(seed), 86_400, [], [], []
    recordings = _recordings(subjects, duration_s)
    for name in recordings["recording"]:
        contexts.append(context := daily_context(random, name, duration_s))
        slots = random.permutation(np.arange(0, duration_s - 7200, 7200))
        lengths = [*random.integers(60, 500, 2) * 10, *random.integers(3, 9, 8) * 10]
        starts = slots[:10] + random.integers(0, 200, 10) * 10
        for start, length in zip(starts, lengths, strict=True):
            reference.append((name, start, start + length, "af"))
            low, high = (0.75, 0.99) if length > 90 else (0.55, 0.8)
            detections += [(name, t, t + 10, random.uniform(low, high)) for t in range(start, start + length, 10)]
        for _ in range(40):
            changes = context["time_s"][1:-1]
            start = random.choice(changes) if random.random() < at_changes else random.integers(8600) * 10
            if not np.any((start > starts - 120) & (start < starts + lengths + 60)):
                detections.append((name, start, start + random.integers(1, 6) * 10, random.uniform(0.55, 0.95)))
    return from_tables(
        folder,
        recordings=recordings,
        context=pd.concat(contexts),
        detections=pd.DataFrame(detections, columns=["recording", "start_s", "end_s", "score"]),
        reference=pd.DataFrame(reference, columns=["recording", "start_s", "end_s", "label"]),
    )
