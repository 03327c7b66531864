"""Recordings whose beats and windows have a known cause, for training the estimate of causes."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.grid import window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, ReferenceDetail, Signal
from afscope.detectors.mimics import CAUSE_SPAN_S
from afscope.detectors.protocol import THRESHOLD
from afscope.detectors.registry import run_detector
from afscope.detectors.textbook import Textbook
from afscope.ecg.conditioning import FS, resample
from afscope.ecg.measures import HeartMeasures
from afscope.ecg.rr_series import RRSeries, shifted
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions, Source
from afscope.pipeline.causes import beat_kinds, view_reference
from afscope.pipeline.worker import measure_heart, observe
from afscope.training.augmentation import Noise, add_noise, breathing_beats, load_noise, loosen_strap
from afscope.training.folds import SAME_PERSON

MIMIC_SETS = ("mitdb", "svdb", "nsr2db", "vitaldb", "ltafdb", "mmash")
# Day-long records are cut to some of their hours, for time's sake.
_HOURS_KEPT = {"ltafdb": 4}
_LOOSE_STRAP_S = 1200
_AF_LIKE_STEP = 0.1
_BREATHING_TAKES = 150
_BREATHING_S = 200
_TOO_SHORT_S = 0.36
_UNSTEADY_LOG_JUMP = 0.2
_DOUBLED_FROM = 1.75
# The lowest and highest ratio of a sinus interval to the one before.
_LOWEST_SINUS_JUMP, _HIGHEST_SINUS_JUMP = 0.65, 1.6
_FEWEST_IMPOSSIBLE = 3
_BEAT_CLASS = {"premature_atrial": "premature", "premature_ventricular": "premature", "artefact": "artefact"}


@dataclass(frozen=True)
class MimicTake:
    """One version of a record. `kind` is "plain" for the record as users analyse it.

    `beat_classes` and `window_classes` are "" where the truth is unknown, and `called` marks windows that `rr` or
    `textbook` takes for AF.
    """

    set: str
    record: str
    person: str
    kind: str
    duration_s: float
    heart: HeartMeasures
    beat_classes: Array
    window_classes: Array
    called: Array


def build_takes(data: Path, jobs: int = -1) -> list[MimicTake]:
    """Read the sets below `data`. The test-only sets are never opened."""
    if missing := [name for name in (*MIMIC_SETS, "nstdb") if not (data / name).is_dir()]:
        raise AfscopeError(f"{data}: the training sets {', '.join(missing)} are not there")
    noise = load_noise(data / "nstdb")
    sources = [(name, source) for name in MIMIC_SETS for source in discover([data / name])]
    done = Parallel(jobs)(delayed(_takes_of)(name, source, noise) for name, source in sources)
    return [take for takes in done for take in takes] + breathing_takes()


def breathing_takes() -> list[MimicTake]:
    """Simulated sinus arrhythmia. In the real sets, the deepest even swings belong to sinus node dysfunction."""
    takes = []
    for number in range(_BREATHING_TAKES):
        beats_s, name = breathing_beats(_BREATHING_S, np.random.default_rng(number)), f"simulated/{number}"
        recording = Recording(_BREATHING_S, beats_s=beats_s)
        recording.detail = _presumed_detail(recording)
        heart = measure_heart(recording)
        truth, called = _truth(recording, heart), _called(recording, heart)
        takes.append(MimicTake("simulated", name, name, "breathing", _BREATHING_S, heart, *truth, called))
    return takes


def _takes_of(name: str, source: Source, noise: Noise) -> list[MimicTake]:
    record, recording = f"{name}/{source.id}", read_source(source, ReadOptions())
    random = np.random.default_rng(zlib.crc32(record.encode()))
    recording = replace(recording, context=[], acceleration=None)
    if name in _HOURS_KEPT:
        recording = _excerpt(recording, _HOURS_KEPT[name] * 3600, random)
    if name == "mmash":
        recording.detail = _presumed_detail(recording)
    takes = []
    for kind, version in _versions(recording, noise, random):
        heart = measure_heart(version)
        series = RRSeries(heart.beats_s, version.duration_s)
        of_beats, of_windows = _truth(version, heart)
        if name == "mmash":
            of_beats, of_windows = _presume(series, of_beats, of_windows, altered=kind != "plain")
        if name == "svdb":
            of_windows = without_doubtful_sinus(series, of_windows)
        person, called = SAME_PERSON.get(record, record), _called(version, heart)
        takes.append(MimicTake(name, record, person, kind, version.duration_s, heart, of_beats, of_windows, called))
    return takes


def _versions(recording: Recording, noise: Noise, random: np.random.Generator) -> Iterator[tuple[str, Recording]]:
    yield "plain", recording
    if recording.ecg:
        samples = add_noise(np.nan_to_num(resample(recording.ecg, 0, recording.duration_s)), noise, random)
        yield "noisy", replace(recording, ecg=Signal.of(samples, FS))
        yield "intervals", replace(recording, ecg=None, beats_s=measure_heart(recording).beats_s)
        recording = replace(recording, ecg=None, beats_s=np.unique(recording.detail.beats_s))
    short = _excerpt(recording, _LOOSE_STRAP_S, random)
    if short.beats_s is not None and len(short.beats_s) > 100:
        yield "loose strap", replace(short, beats_s=loosen_strap(short.beats_s, random))


def _excerpt(recording: Recording, length_s: float, random: np.random.Generator) -> Recording:
    """A random stretch of a recording of beats."""
    if recording.beats_s is None or recording.duration_s <= length_s:
        return recording
    start_s, detail = float(random.uniform(0, recording.duration_s - length_s)), recording.detail

    def inside(times_s: Array) -> Array:
        return np.asarray((times_s >= start_s) & (times_s < start_s + length_s))

    kept = ReferenceDetail(
        detail.beats_s[inside(detail.beats_s)] - start_s,
        detail.beat_types[inside(detail.beats_s)],
        {name: time.shift(-start_s) for name, time in detail.rhythms.items()},
        detail.poor_signal.shift(-start_s),
    )
    reference = {label: time.shift(-start_s) for label, time in recording.reference.items()}
    beats_s = recording.beats_s[inside(recording.beats_s)] - start_s
    return Recording(length_s, beats_s=beats_s, reference=reference, detail=kept)


def _presumed_detail(recording: Recording) -> ReferenceDetail:
    beats_s = np.empty(0) if recording.beats_s is None else recording.beats_s
    return ReferenceDetail(beats_s, np.full(len(beats_s), "N"))


def _presume(series: RRSeries, beat_classes: Array, window_classes: Array, altered: bool) -> tuple[Array, Array]:
    """Model labels for young, healthy people without a reference. Only plain cases get one.

    Intervals that no such heart makes are artefact, and a minute with no abrupt jump is sinus rhythm.
    """
    jump = series.intervals / shifted(series.intervals, -1)
    flutters = (series.intervals < _TOO_SHORT_S) & (np.abs(np.log(jump)) > _UNSTEADY_LOG_JUMP)
    impossible = flutters | (jump > _DOUBLED_FROM)
    doubtful = series.total(impossible | (jump > _HIGHEST_SINUS_JUMP) | (jump < _LOWEST_SINUS_JUMP), 60) > 0
    artefact = (series.total(impossible, 30) >= _FEWEST_IMPOSSIBLE) | (window_classes == "artefact")
    beats = beat_classes if altered else np.where(doubtful[series.windows], "", beat_classes)
    return beats, np.where(artefact & (window_classes != ""), "artefact", np.where(doubtful, "", window_classes))


def without_doubtful_sinus(series: RRSeries, window_classes: Array) -> Array:
    """svdb names no rhythms, so its normal beats are no example of sinus rhythm where they are as irregular as AF."""
    like_af = series.mean(series.steps, CAUSE_SPAN_S) >= _AF_LIKE_STEP
    return np.where(like_af & np.isin(window_classes, ("sinus_arrhythmia", "regular")), "", window_classes)


def _truth(recording: Recording, heart: HeartMeasures) -> tuple[Array, Array]:
    series = RRSeries(heart.beats_s, recording.duration_s)
    kinds = beat_kinds(recording.detail, series)
    af = recording.reference.get("af", Intervals())
    beat_classes = np.array([_BEAT_CLASS.get(kind, "normal") for kind in kinds], dtype=object)
    # VitalDB types every beat of AF as supraventricular, which does not make it premature.
    beat_classes[af.contains(series.beats_s) & (kinds == "premature_atrial")] = "normal"
    beat_classes[kinds == "unknown"] = ""
    causes = view_reference(recording.detail, series, has_ecg=recording.ecg is not None).causes
    window_classes = np.array([cause or "" for cause in causes], dtype=object)
    window_classes[window_classes == "unexplained"] = "regular"
    starts, ends = window_edges(recording.duration_s)
    near_episode = (af | recording.reference.get("flutter", Intervals())).overlap(starts - 20, ends + 20) > 0
    window_classes[near_episode] = ""
    window_classes[(af.overlap(starts, ends) >= ends - starts) & (causes != "artefact")] = "af"
    return beat_classes, np.where(heart.readable, window_classes, "")


def _called(recording: Recording, heart: HeartMeasures) -> Array:
    observation, _ = observe(recording, heart)
    scores = [run_detector(detector, observation)["score"] for detector in ("rr", Textbook())]
    return np.asarray(np.column_stack(scores) >= THRESHOLD)
