"""Real AF under real context. No public recording has both, so patients' hearts are joined to volunteers' context."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample_poly

import afscope
from afscope.core.arrays import Array, ranges
from afscope.core.grid import WINDOW_S, window_count
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.detectors.protocol import THRESHOLD
from afscope.detectors.user_code import LoadedDetector
from afscope.ecg.measures import measure_ecg
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions
from afscope.training.corpus import TRAINING_SETS
from afscope.workspace.cohort import Cohort
from afscope.workspace.columns import CIRCUMSTANCES
from held_out import OPENECG, analyze_held_out, can_be_held_out, person_of

# openecg is named by its code, and stored under its name.
RR_DETECTORS, ECG_DETECTORS = ("rr", "textbook"), ("ecg", "rr", "textbook", OPENECG)
MITDB_WITH_AF = ("201", "202", "203", "217")
MOTION_ACTIVITIES = {"klud": "sedentary", "chodza": "walking", "beh": "running", "ruky": "other", "drepy": "other"}
HEXOSKIN_HZ = 256
MIXES_OF_A_PIECE = 3
# The wearer's beat is taken out from its P wave to its T wave, as the mean of this many beats around it.
BEAT_BEFORE_S, BEAT_AFTER_S = 0.25, 0.45
TEMPLATE_BEATS = 31
# A spike less like the usual beat than this, or over twice as tall as the shirts' clear beats, is left in as artefact.
OWN_BEAT_FROM = 0.8
TALLEST_BEAT_MV = 2.5


@dataclass(frozen=True)
class Bench:
    """A cohort, and for each of its recordings `patient`, `wearer` (whose context it has) and `half` (0 or 1)."""

    name: str
    cohort: Cohort
    people: pd.DataFrame


class Artefact(NamedTuple):
    """A shirt's ECG without its wearer's beats, in mV, and where it sat at a rail."""

    samples: Array
    saturated: Array


def volunteers(folder: Path, detectors: tuple[str, ...], scratch: Path) -> Bench:
    """People taken to be free of AF, so that every call is false.

    A few hold most of the errors, so all are dealt into the halves in order of the untrained detector's.
    """
    cohort = analysed(folder, scratch, detectors, reference_complete=True)
    # In `motion` a person has a folder of recordings.
    wearers = cohort.recordings["subject"].str.split("/").str[0]
    cohort = replace(cohort, recordings=cohort.recordings.assign(subject=wearers))
    called = pd.Series(cohort.track("textbook").window_score >= THRESHOLD).groupby(cohort.recording_index).sum()
    rank = called.groupby(wearers).transform("sum").rank(method="dense", ascending=False).astype(int)
    people = pd.DataFrame({"patient": "", "wearer": wearers, "half": (rank - 1) % 2})
    return Bench(folder.name, cohort, people)


def day_shares(mmash: Bench) -> pd.Series:
    """How a real day divides among `motion`'s activities, by MMASH. Lying is rest, and any heavy movement a run."""
    windows = mmash.cohort.windows
    activity = windows["activity"].astype(str).replace({"lying": "sedentary", "cycling": "other"})
    activity = activity.mask(windows["activity_detail"] == "heavy movement", "running")
    return activity[activity.isin(MOTION_ACTIVITIES.values())].value_counts(normalize=True)


def as_in_a_day(motion: Bench, shares: pd.Series) -> Bench:
    """`motion` with its activities, and a `weight` that makes each count for its share of a day."""
    cohort = motion.cohort
    named = cohort.recordings["recording"].str.split("_").str[-1].map(MOTION_ACTIVITIES).to_numpy()
    activity = pd.Series(named[cohort.recording_index])
    weight = activity.map(shares / activity.value_counts(normalize=True)).fillna(0)
    windows = cohort.windows.assign(activity=activity.astype(cohort.windows["activity"].dtype), weight=weight)
    # The tuner weighs windows only as it does those of a random sample.
    return replace(motion, cohort=replace(cohort, windows=windows, reviewed="random", _memo={}))


def days_under_context(data: Path, mmash: Bench, scratch: Path, random: np.random.Generator) -> Bench:
    """Each of ltafdb's days under the timeline of a volunteer of the same half, at the same time of day."""
    cohort = analysed(data / "ltafdb", scratch, RR_DETECTORS)
    halves, sources, people = _halves(cohort.recordings["subject"], random), [], []
    turns = dict.fromkeys((0, 1), 0)
    for patient in cohort.recordings.itertuples():
        half = halves[patient.subject]
        lenders = mmash.cohort.recordings[mmash.people["half"] == half]
        lender = lenders.iloc[turns[half] % len(lenders)]
        turns[half] += 1
        sources.append(_same_time_of_day(cohort, patient, mmash.cohort, lender))
        people.append((patient.subject, lender["subject"], half))
    composite = _with_context(cohort, mmash.cohort, np.concatenate(sources))
    return Bench("ltafdb", composite, pd.DataFrame(people, columns=["patient", "wearer", "half"]))


def af_under_artefact(data: Path, wearers: Bench, piece_s: float, scratch: Path, random: np.random.Generator) -> Bench:
    """Pieces of mitdb and aftdb plus some volunteers' artefact, with their context in the same seconds."""
    folder, worn = scratch / f"af-under-{wearers.name}", wearers.cohort.recordings
    folder.mkdir(parents=True, exist_ok=True)
    recorded = {source.id: read_source(source, ReadOptions()).ecg for source in discover([data / wearers.name])}
    artefacts = {name: artefact_of(_in_millivolts(ecg)) for name, ecg in recorded.items()}
    pieces, mixes, labels = _af_pieces(data, piece_s), {}, []
    halves = _halves([person_of(piece.subject) for piece in pieces if piece.subject.startswith("mitdb")], random)
    halves |= _halves([person_of(piece.subject) for piece in pieces if piece.subject.startswith("aftdb")], random)
    for piece in pieces:
        patient = person_of(piece.subject)
        for first in _draw_stretches(wearers, halves[patient], piece.duration_s, random):
            name, lender = f"{len(mixes):04}", worn.iloc[wearers.cohort.recording_index[first]]
            from_s = wearers.cohort.windows["start_s"].iloc[first]
            _write(folder, name, mix(piece.ecg, artefacts[lender["recording"]], from_s))
            mixes[name] = (patient, lender["subject"], halves[patient], first, piece.subject)
            labels += [(name, *span, label) for label, time in piece.reference.items() for span in time]
    reference = folder.with_suffix(".csv")
    pd.DataFrame(labels, columns=["recording", "start_s", "end_s", "label"]).to_csv(reference, index=False)
    records = {name: record for name, (*_, record) in mixes.items()}
    analysed(folder, scratch, ECG_DETECTORS, records=records)
    cohort = afscope.analyze(out=scratch / f"{folder.name}-workspace", reference=reference).workspace.load()
    people = pd.DataFrame([mixes[name][:-1] for name in cohort.recordings["recording"]])
    people.columns = ["patient", "wearer", "half", "first"]
    sources = ranges(people.pop("first").to_numpy(), cohort.recordings["count"].to_numpy())
    cohort = replace(cohort, recordings=cohort.recordings.assign(subject=people["patient"]))
    return Bench("mitdb and aftdb", _with_context(cohort, wearers.cohort, sources), people)


def _in_millivolts(ecg: Signal) -> Signal:
    """The shirts' signal as it is. `motion` is in counts, and is scaled so that its beats are 1 mV tall."""
    if ecg.fs == HEXOSKIN_HZ:
        return ecg
    samples = resample_poly(np.nan_to_num(ecg.read(0, ecg.length)), HEXOSKIN_HZ, round(ecg.fs), padtype="line")
    heights = measure_ecg(Signal.of(samples, HEXOSKIN_HZ)).heights
    return Signal.of(samples / np.median(heights), HEXOSKIN_HZ)


def artefact_of(ecg: Signal) -> Artefact:
    """Subtract a running mean beat at each of the wearer's clear beats."""
    samples, found = ecg.read(0, ecg.length).astype(float), measure_ecg(ecg)
    saturated = ~((samples > np.nanmin(samples)) & (samples < np.nanmax(samples)))
    samples = np.nan_to_num(samples - np.nanmedian(samples))
    lags = np.arange(-round(BEAT_BEFORE_S * ecg.fs), round(BEAT_AFTER_S * ecg.fs))
    clear = (found.likeness >= OWN_BEAT_FROM) & (found.heights <= TALLEST_BEAT_MV)
    beats = np.round(found.beats_s[clear] * ecg.fs).astype(int)
    beats = beats[(beats + lags[0] >= 0) & (beats + lags[-1] < len(samples))]
    places = beats[:, None] + lags
    templates = uniform_filter1d(samples[places], TEMPLATE_BEATS, axis=0)
    # In a fast rhythm the cuts overlap; each sample then belongs to one beat, parted at the same phase.
    parting = beats[1:] - np.diff(beats) * BEAT_BEFORE_S / (BEAT_BEFORE_S + BEAT_AFTER_S)
    own = (places >= np.append(0, parting)[:, None]) & (places < np.append(parting, np.inf)[:, None])
    for place, template, mine in zip(places, templates, own, strict=True):
        beat = template[mine]
        samples[place[mine]] -= beat - np.linspace(beat[0], beat[-1], len(beat))
    return Artefact(samples, saturated)


def mix(ecg: Signal, artefact: Artefact, from_s: float) -> Array:
    """A patient's ECG plus artefact at its recorded size. Where the shirt saturated, no heart is seen."""
    span = slice(round(from_s * HEXOSKIN_HZ), round(from_s * HEXOSKIN_HZ) + ecg.length)
    heart = ecg.read(0, ecg.length)
    return np.where(artefact.saturated[span], 0, heart - np.median(heart)) + artefact.samples[span]


def _draw_stretches(wearers: Bench, half: int, length_s: float, random: np.random.Generator) -> Array:
    """First windows of stretches, drawn by their readable time. Rules neither gain nor cost where nothing is read."""
    cohort, count = wearers.cohort, window_count(length_s)
    rows, counted = cohort.recording_index, cohort.windows["readable"] * cohort.windows.get("weight", 1)
    readable = counted.rolling(count).sum().shift(1 - count).fillna(0).clip(lower=0).to_numpy()
    fits = cohort.windows["start_s"].to_numpy() + length_s + 1 <= cohort.recordings["duration_s"].to_numpy()[rows]
    weights = np.where(fits & (wearers.people["half"].to_numpy()[rows] == half), readable, 0)
    return random.choice(len(weights), MIXES_OF_A_PIECE, replace=False, p=weights / weights.sum())


def _af_pieces(data: Path, longest_s: float) -> list[Recording]:
    """Pieces that hold AF, each with its `set/record` as its subject."""
    pieces = []
    for source in discover([*(data / "mitdb" / f"{name}.hea" for name in MITDB_WITH_AF), data / "aftdb"]):
        record = f"{source.path.parent.relative_to(data).parts[0]}/{source.id}"
        if not can_be_held_out(record):
            continue
        whole = read_source(source, ReadOptions())
        samples = resample_poly(np.nan_to_num(whole.ecg.read(0, whole.ecg.length)), HEXOSKIN_HZ, round(whole.ecg.fs))
        # aftdb is all AF.
        reference = whole.reference if source.id in MITDB_WITH_AF else {"af": Intervals([0], [whole.duration_s])}
        length_s = min(longest_s, whole.duration_s)
        for start_s in np.arange(whole.duration_s // length_s) * length_s:
            labels = {name: time.shift(-start_s) & Intervals([0], [length_s]) for name, time in reference.items()}
            cut = samples[round(start_s * HEXOSKIN_HZ) : round((start_s + length_s) * HEXOSKIN_HZ)]
            if len(labels["af"]):
                pieces.append(Recording(length_s, ecg=Signal.of(cut, HEXOSKIN_HZ), reference=labels, subject=record))
    return pieces


def _write(folder: Path, name: str, samples: Array) -> None:
    wfdb.wrsamp(name, HEXOSKIN_HZ, ["mV"], ["ECG"], samples[:, None], fmt=["16"], write_dir=str(folder))


def analysed(folder: Path, scratch: Path, detectors: tuple[str, ...], **options: object) -> Cohort:
    """A set, by weights that never saw its people. A second run finds it in `scratch`."""
    print(f"Analysing {folder.name}", file=sys.stderr)
    out, loaded = scratch / f"{folder.name}-workspace", [LoadedDetector(d) if d == OPENECG else d for d in detectors]
    if folder.name in TRAINING_SETS or "records" in options:
        return analyze_held_out(folder, out, loaded, **options).load()
    analysis = afscope.analyze(folder, out=out, detectors=loaded, jobs=1, **options)
    if analysis.failed:
        raise RuntimeError(f"{folder}: {analysis.failed}")
    return analysis.workspace.load()


def _halves(people: list[str] | pd.Series, random: np.random.Generator) -> dict[str, int]:
    return {str(person): rank % 2 for rank, person in enumerate(random.permutation(sorted(set(people))))}


def _same_time_of_day(cohort: Cohort, patient: tuple, lenders: Cohort, lender: pd.Series) -> Array:
    """For each of the patient's windows, one of the lender's. A timeline that is short of a day starts again."""
    day = round(24 * 3600 / WINDOW_S)
    lead_h = cohort.windows["hour"].iloc[patient.first] - lenders.windows["hour"].iloc[lender["first"]]
    lead = round(np.nan_to_num(lead_h) * 3600 / WINDOW_S)
    return lender["first"] + (lead + np.arange(patient.count)) % day % lender["count"]


def _with_context(cohort: Cohort, lenders: Cohort, sources: Array) -> Cohort:
    lent = {name: lenders.windows[name].array[sources] for name in CIRCUMSTANCES if name != "hour"}
    return replace(cohort, windows=cohort.windows.assign(**lent), _memo={})
