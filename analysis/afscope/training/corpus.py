"""The training recordings and their augmented copies, reduced to beats and labelled windows."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from joblib import Parallel, delayed

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.grid import window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import LABELS
from afscope.ecg.conditioning import FS, resample
from afscope.ecg.measures import HeartMeasures, measure_beats, measure_ecg
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions, Source
from afscope.training import afpdb
from afscope.training.augmentation import Noise, add_noise, load_noise, miss_and_invent_beats, splice_beats, splice_ecg
from afscope.training.folds import NEVER_HELD_OUT, SAME_PERSON, assign_folds, find_sources

ECG_SETS = ("cinc2017", "strips", "mitdb", "svdb", "aftdb", "afpdb", "hexoskin")
BEAT_SETS = ("ltafdb", "nsr2db", "mmash", "vitaldb")
TRAINING_SETS = (*ECG_SETS, *BEAT_SETS)
# These have no rhythm notes: aftdb is all AF, and the others are taken to have none.
_WHOLE_SET_LABELS = {"aftdb": "af", "svdb": "other", "nsr2db": "normal", "mmash": "normal", "hexoskin": "normal"}
_AF_LIKE_STEP = 0.1
_NOISY_COPIES = {"cinc2017": 1, "strips": 1, "mitdb": 1, "svdb": 1, "aftdb": 2, "afpdb": 1, "hexoskin": 0}
# AF is scarce, so a short record of it gets more noisy copies.
_MORE_COPIES_OF_AF = 2
_SPLICED_BEATS_S = 3600
_SPLICED_ECG_S = 900


@dataclass(frozen=True)
class Take:
    """One lead or copy of a record. `kind` is "plain", "misdetected", "noisy" or "spliced"; users see copy 0.

    An untrusted take is scored, and never learnt from.
    """

    set: str
    record: str
    copy: int
    kind: str
    trusted: bool
    duration_s: float
    reference: dict[str, Intervals]
    heart: HeartMeasures
    person: str = ""
    fold: int = NEVER_HELD_OUT


@dataclass(frozen=True)
class Corpus:
    """All takes, and for each set the hashes by which its records are known again."""

    takes: list[Take]
    origins: dict[str, list[str]]

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row for each window of each take: its take's number and facts, and its share under each label."""
        edges = [window_edges(take.duration_s) for take in self.takes]
        number = np.repeat(np.arange(len(self.takes)), [len(starts) for starts, _ in edges])
        facts = ("set", "person", "copy", "kind", "trusted", "fold")
        columns = {fact: np.array([getattr(take, fact) for take in self.takes], dtype=object) for fact in facts}
        windows = pd.DataFrame(columns).infer_objects().iloc[number].reset_index(names="take")
        windows["middle_s"] = np.concatenate([(starts + ends) / 2 for starts, ends in edges])
        windows["readable"] = np.concatenate([take.heart.readable for take in self.takes])
        for label in LABELS:
            shares = [
                take.reference.get(label, Intervals()).overlap(starts, ends) / (ends - starts)
                for take, (starts, ends) in zip(self.takes, edges, strict=True)
            ]
            windows[label] = np.concatenate(shares)
        return windows

    def only(self, sets: Sequence[str]) -> "Corpus":
        """The takes of some sets."""
        return Corpus([take for take in self.takes if take.set in sets], self.origins)

    def shared_features(self) -> list[str]:
        """The features that every take has, which are those of the intervals unless all have an ECG."""
        narrowest = min(self.takes, key=lambda take: len(take.heart.features))
        return list(narrowest.heart.features)

    def features(self, names: list[str]) -> pd.DataFrame:
        """Some features of every row of `windows`."""
        blocks = [np.column_stack([take.heart.features[name] for name in names]) for take in self.takes]
        return pd.DataFrame(np.concatenate(blocks), columns=names, copy=False)


def build_corpus(data: Path, jobs: int = -1) -> Corpus:
    """Read the training sets below `data`. The test-only sets are never opened."""
    if missing := [name for name in (*TRAINING_SETS, "nstdb") if not (data / name).is_dir()]:
        raise AfscopeError(f"{data}: the training sets {', '.join(missing)} are not there")
    noise = load_noise(data / "nstdb")
    sources = [(name, source) for name in TRAINING_SETS for source in discover([data / name])]
    done = Parallel(jobs)(delayed(_measure_record)(name, source, noise) for name, source in sources)
    origins: dict[str, list[str]] = {}
    takes: list[Take] = []
    for (name, _), (its_takes, origin) in zip(sources, done, strict=True):
        takes += its_takes
        origins.setdefault(name, []).append(origin)
    return Corpus(place_in_folds([*takes, *_pure_noise(noise)]), origins)


def place_in_folds(takes: list[Take]) -> list[Take]:
    """The takes with their person and fold. An excerpt of aftdb or afpdb is the person of the record that holds it."""
    originals = [take for take in takes if take.copy == 0]

    def beats_of(*sets: str) -> dict[str, Array]:
        return {take.record: take.heart.beats_s for take in originals if take.set in sets}

    sources = find_sources(excerpts=beats_of("aftdb", "afpdb"), records=beats_of("ltafdb", "svdb", "mitdb"))
    # aftdb's other excerpts come from records that are not here, and do not say which of them share a patient.
    unnamed = {take.record: take.set for take in originals if take.set in ("aftdb", "nstdb")}
    people = {take.record: take.record for take in originals} | SAME_PERSON | unnamed | sources
    shares = pd.Series([take.reference.get("af", Intervals()).total / take.duration_s for take in originals])
    fold_of = assign_folds(shares.groupby([people[take.record] for take in originals]).mean())
    # Every excerpt has AF in it, so the record that holds one is no safe negative.
    doubted = {record for record in sources.values() if record.startswith("svdb/")}
    placed = []
    for take in takes:
        person, trusted = people[take.record], take.trusted and take.record not in doubted
        placed.append(replace(take, person=person, fold=fold_of[person], trusted=trusted))
    return placed


def _measure_record(name: str, source: Source, noise: Noise) -> tuple[list[Take], str]:
    record, recording = f"{name}/{source.id}", read_source(source, ReadOptions())
    if name == "afpdb":
        if source.id.endswith("c"):
            return [], recording.origin
        leads = afpdb.joined_leads(source.path.with_suffix(""))
        recording = replace(recording, duration_s=leads[0].duration_s, reference=afpdb.model_labels(source.id))
    else:
        leads = _leads(source, recording)
    if name in _WHOLE_SET_LABELS:
        recording.reference = {_WHOLE_SET_LABELS[name]: Intervals([0], [recording.duration_s])}
    random = np.random.default_rng(zlib.crc32(record.encode()))
    trusted = name != "svdb" or _ectopy_explains_rhythm(recording)
    versions = _ecg_versions(name, recording, leads, noise, random) if leads else _beat_versions(recording, random)
    takes = [
        Take(name, record, copy, kind, trusted, version.duration_s, version.reference, heart)
        for copy, (kind, version, heart) in enumerate(versions)
    ]
    return takes, recording.origin


def _leads(source: Source, recording: Recording) -> list[Signal]:
    """The lead that users get, and then the others."""
    if not recording.ecg:
        return []
    if source.path.suffix != ".hea":
        return [recording.ecg]
    _name, signal_count, *_ = source.path.read_text().split()
    if int(signal_count) == 1:
        return [recording.ecg]
    record = wfdb.rdrecord(str(source.path.with_suffix("")))
    others = [index for index, name in enumerate(record.sig_name) if index != record.sig_name.index(recording.ecg.name)]
    return [recording.ecg, *(Signal.of(record.p_signal[:, index], record.fs) for index in others)]


def _beat_versions(recording: Recording, random: np.random.Generator) -> Iterator[tuple[str, Recording, HeartMeasures]]:
    beats_s, duration_s = np.asarray(recording.beats_s), recording.duration_s
    yield "plain", recording, measure_beats(beats_s, duration_s)
    yield "misdetected", recording, measure_beats(miss_and_invent_beats(beats_s, random), duration_s)
    if spliced := splice_beats(beats_s, recording.reference, min(duration_s, _SPLICED_BEATS_S), random):
        yield "spliced", spliced, measure_beats(np.asarray(spliced.beats_s), spliced.duration_s)


def _ecg_versions(
    name: str, recording: Recording, leads: list[Signal], noise: Noise, random: np.random.Generator
) -> Iterator[tuple[str, Recording, HeartMeasures]]:
    plain = [measure_ecg(lead) for lead in leads]
    yield from (("plain", recording, heart) for heart in plain)
    copies = _NOISY_COPIES[name]
    if list(recording.reference) == ["af"]:
        copies += _MORE_COPIES_OF_AF
    for lead, heart in zip(leads, plain, strict=True):
        samples = np.nan_to_num(resample(lead, 0, lead.duration_s))
        for _ in range(copies):
            # Playing a record faster or slower stands in for the heart rates of exercise and sleep.
            speed = float(random.uniform(0.85, 1.35))
            ecg = Signal.of(add_noise(samples, noise, random), FS * speed)
            labels = {label: Intervals(t.starts / speed, t.ends / speed) for label, t in recording.reference.items()}
            yield "noisy", Recording(ecg.duration_s, reference=labels), measure_ecg(ecg)
        spliced = splice_ecg(samples, heart.beats_s, recording.reference, _SPLICED_ECG_S, random)
        if spliced and spliced.ecg:
            yield "spliced", spliced, measure_ecg(spliced.ecg)


def _ectopy_explains_rhythm(recording: Recording) -> bool:
    """False where even runs of beats labelled normal are as irregular as AF: such a record is no safe negative."""
    intervals, normal = np.diff(recording.detail.beats_s), recording.detail.beat_types == "N"
    in_a_run = normal[:-2] & normal[1:-1] & normal[2:]
    steps = np.abs(np.diff(intervals))[in_a_run] / intervals[1:][in_a_run]
    return bool(np.median(steps) < _AF_LIKE_STEP)


def _pure_noise(noise: Noise) -> Iterator[Take]:
    for kind, samples in noise.items():
        ecg = Signal.of(samples, FS)
        labels = {"noise": Intervals([0], [ecg.duration_s])}
        yield Take("nstdb", f"nstdb/{kind}", 0, "noisy", True, ecg.duration_s, labels, measure_ecg(ecg))
