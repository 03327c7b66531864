"""The work on each recording: read it once, and reduce it to windows. It runs in worker processes."""

import ctypes
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from afscope.context.activity import derive_context
from afscope.context.alignment import lay_over, onto_windows
from afscope.core.arrays import Array, Columns
from afscope.core.clock import DAY_S
from afscope.core.errors import AfscopeError, describe
from afscope.core.grid import window_edges
from afscope.core.recording import Recording
from afscope.detectors.protocol import Detector, Observation
from afscope.detectors.registry import features_used, run_detector, trained_on
from afscope.detectors.weights_file import BUILT_IN, shipped_version
from afscope.ecg.measures import HeartMeasures, heart_rates, measure_beats, measure_ecg
from afscope.io.recordings.discovery import read_source
from afscope.pipeline.causes import derive_causes
from afscope.pipeline.planning import Job
from afscope.workspace.columns import off_body
from afscope.workspace.store import FEATURE, Store, manifest_of

Tables = dict[str, Columns]
Outcome = tuple[list[dict[str, Any]], dict[str, str]]
# Stored whichever detectors ran, so that a surrogate can imitate any of them: a few features of each group that
# explanations name. The built-in detectors read most of them anyway. Those of 10 s are for detectors of short strips.
CORE_RHYTHM_FEATURES = (
    *("large_step_share_10s", "rmssd_30s", "rr_iqr_30s", "large_step_share_60s", "sample_entropy_60s"),
    *("heart_rate_10s", "heart_rate_30s"),
    *("shortest_rr_10s", "arrhythmia_index_10s", "premature_share_60s"),
)
CORE_WAVE_FEATURES = (
    *("p_consistency_10s", "p_wave_share_30s", "p_prominence_30s"),
    *("usual_beat_share_30s", "qrs_similarity_30s", "qrs_balance_30s"),
    *("quality_30s", "background_noise_30s", "peakedness_10s", "baseline_roughness_10s", "baseline_swing_10s"),
)


def analyse_batch(store: Store, jobs: Sequence[Job], own: Sequence[Detector]) -> Outcome:
    """Analyse some recordings into one part. Returns their manifest rows, and the cause of each failure."""
    rows, failures = [], {}
    pieces: dict[str, list[tuple[str, Columns]]] = {}
    for job in jobs:
        try:
            row, tables = _analyse(store, job, own)
        except AfscopeError as error:
            failures[job.recording] = str(error)
        except Exception as error:
            failures[job.recording] = f"{job.source.path.name}: {type(error).__name__}: {describe(error)}"
        else:
            rows.append(row)
            for name, table in tables.items():
                pieces.setdefault(name, []).append((job.recording, table))
    _release_freed_memory()
    part = store.write_part({name: _joined(tables) for name, tables in pieces.items()})
    return [row | {"part": part} for row in rows], failures


def observe(recording: Recording, heart: HeartMeasures | None = None) -> tuple[Observation, list[str]]:
    """A recording as detectors see it, and the names of the columns that are features."""
    observation = observe_context(recording, heart or measure_heart(recording))
    return _with_feature_columns(observation), list(observation.features)


def observe_context(recording: Recording, heart: HeartMeasures) -> Observation:
    """All that the built-in detectors need. Its `windows` have the context, and no column for each feature."""
    starts, ends = window_edges(recording.duration_s)
    columns: dict[str, Any] = {"start_s": starts, "end_s": ends, "readable": heart.readable}
    columns["heart_rate_bpm"] = heart_rates(heart.beats_s, recording.duration_s).astype(np.float32)
    if recording.ecg:
        columns["quality"] = heart.features["quality_10s"]
        columns["p_wave_share"] = heart.features["p_wave_share_30s"] / 100
    windows, motion = pd.DataFrame(columns), np.full(1, np.nan)
    if recording.acceleration:
        ecg_seen = heart.readable if recording.ecg else None
        movement = derive_context(recording.acceleration, recording.duration_s, ecg_seen)
        lay_over(windows, movement.windows)
        motion = movement.motion
        recording.notes += movement.notes
    for rows in recording.context:
        lay_over(windows, onto_windows(rows, starts, ends))
    if (not_worn := off_body(windows)).any():
        windows["readable"] &= ~not_worn
    calibrated = recording.ecg is not None and recording.ecg.unit == "mV"
    heights_mv = heart.heights if calibrated else np.full(len(heart.beats_s), np.nan)
    return Observation(windows, heart.beats_s, recording.ecg, heights_mv, motion, heart.shapes, heart.features)


def _with_feature_columns(observation: Observation) -> Observation:
    values = np.array(list(observation.features.values())).T
    features = pd.DataFrame(values, columns=list(observation.features), copy=False)
    return replace(observation, windows=pd.concat([observation.windows, features], axis=1))


def measure_heart(recording: Recording) -> HeartMeasures:
    """Beats and features, from the ECG where there is one."""
    if recording.ecg:
        return measure_ecg(recording.ecg)
    return measure_beats(np.empty(0) if recording.beats_s is None else recording.beats_s, recording.duration_s)


def _analyse(store: Store, job: Job, own: Sequence[Detector]) -> tuple[dict[str, Any], Tables]:
    """One recording's row of the manifest, and its tables."""
    recording = read_source(job.source, job.options)
    heart = measure_heart(recording)
    observation = observe_context(recording, heart)
    context = observation.windows
    if own:
        observation = _with_feature_columns(observation)
    has_heart = recording.ecg is not None or recording.beats_s is not None
    if has_heart and not context["readable"].to_numpy().any():
        recording.notes.append("none of it is readable")

    built_in = [name for name in job.versions if name in BUILT_IN]
    detectors: dict[str, str | Detector] = {name: name for name in built_in} if has_heart else {}
    detectors |= {detector.name: detector for detector in own}
    if recording.duration_s > DAY_S:
        _release_freed_memory()
    verdicts = _run_detectors(detectors, observation)
    recording.decisions += dict.fromkeys(observation.decisions)
    kept = _earlier_scores(store, job, set(detectors), recording)

    # The beats' shapes are the largest part of a long recording, and only the detectors read them.
    del observation
    heart = replace(heart, shapes=None)

    windows = {name: values.to_numpy() for name, values in context.items()}
    if has_heart:
        windows |= _core_features(heart)
    windows |= _detector_columns(verdicts, heart)
    windows |= {f"score:{name}": scores for name, scores in kept.items()}
    tables = {"windows": windows, "beats": {"time_s": heart.beats_s}} | _labels_and_diary(recording)
    if has_heart:
        causes, marks = derive_causes(recording, heart)
        windows |= causes
        if marks:
            tables["marks"] = marks

    versions = {name: job.versions[name] for name in (*detectors, *kept)}
    versions |= {name: shipped_version(name) for name in built_in}
    seen_in_training = [name for name in verdicts if name in BUILT_IN and trained_on(name, recording.origin)]
    row = _describe(job, recording) | {
        "beats": len(heart.beats_s),
        "versions": json.dumps(versions),
        "detectors": json.dumps([*verdicts, *kept]),
        "trained_on": json.dumps(seen_in_training),
    }
    return row, tables


def _run_detectors(detectors: dict[str, str | Detector], observation: Observation) -> dict[str, Columns]:
    """The columns of each detector that the input allows."""
    return {name: found for name, detector in detectors.items() if (found := run_detector(detector, observation))}


def _joined(tables: list[tuple[str, Columns]]) -> pd.DataFrame:
    """The tables of some recordings as one. Those in a row that have the same columns become one DataFrame."""
    frames = []
    for names, alike in groupby(tables, key=lambda named: list(named[1])):
        recordings, pieces = zip(*alike, strict=True)
        ids = pd.array(recordings, dtype="str").repeat([len(piece[names[0]]) for piece in pieces])
        columns = {name: _end_to_end([piece[name] for piece in pieces]) for name in names}
        frames.append(pd.DataFrame({"recording": ids} | columns, copy=False))
    return pd.concat(frames)


def _end_to_end(pieces: list[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces)
    return pd.concat(map(pd.Series, pieces), ignore_index=True)


def _core_features(heart: HeartMeasures) -> dict[str, Array]:
    """The features that are always stored. Without an ECG, there are only those of the rhythm."""
    measured = [name for name in (*CORE_RHYTHM_FEATURES, *CORE_WAVE_FEATURES) if name in heart.features]
    return {FEATURE + name: heart.features[name] for name in measured}


def _detector_columns(verdicts: dict[str, dict[str, Array]], heart: HeartMeasures) -> dict[str, Array]:
    """What each detector found, and the features that explaining a built-in one needs."""
    columns: dict[str, Array] = {}
    for name, found in verdicts.items():
        used = features_used(name) if name in BUILT_IN else []
        # A detector gives the features that its own networks make.
        available = heart.features | found
        columns |= {FEATURE + feature: available[feature] for feature in used}
        columns |= {f"{column}:{name}": values for column, values in found.items() if column not in used}
    return columns


def _earlier_scores(store: Store, job: Job, rerun: set[str], recording: Recording) -> dict[str, Any]:
    """Scores of the user's own detectors that this run was not given, and so cannot make again."""
    if not job.earlier or not job.earlier["part"]:
        return {}
    names = [name for name in json.loads(job.earlier["detectors"]) if name not in rerun and name not in BUILT_IN]
    if not names:
        return {}
    if job.earlier["fingerprint"] != job.source.fingerprint() or job.earlier["duration_s"] != recording.duration_s:
        recording.notes.append(f"its signal changed, so the scores of {', '.join(names)} no longer apply")
        return {}
    windows = store.read_parts(manifest_of([job.earlier]), "windows", lambda column: column.startswith("score:"))
    return {} if windows is None else {name: windows[f"score:{name}"].to_numpy() for name in names}


def _describe(job: Job, recording: Recording) -> dict[str, Any]:
    return {
        "recording": job.recording,
        "subject": recording.subject or job.recording,
        "start": recording.clock.start,
        "time_of_day_s": recording.clock.time_of_day_s,
        "timezone": recording.clock.zone,
        "utc_offsets": recording.clock.offsets_text,
        "duration_s": recording.duration_s,
        "sex": recording.sex,
        "age": recording.age,
        "channel": recording.ecg.name if recording.ecg else "",
        "sensor": recording.sensor,
        "fs_hz": recording.ecg.fs if recording.ecg else None,
        "annotation_hz": recording.annotation_hz or (recording.ecg.fs if recording.ecg else None),
        "synthetic": recording.synthetic,
        "labelled": any(map(len, recording.reference.values())),
        "reference_complete": bool(job.earlier and job.earlier["reference_complete"]),
        "format": job.source.format,
        "path": str(job.source.path),
        "fingerprint": job.source.fingerprint(),
        "stamp": job.stamp,
        "options": json.dumps(asdict(job.options)),
        "notes": json.dumps(recording.notes),
        # These two are for the run's report, and are not stored.
        "decisions": recording.decisions,
        "unused": list(dict.fromkeys(recording.unused)),
    }


def _labels_and_diary(recording: Recording) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    labelled = [(start, end, label) for label, spans in recording.reference.items() for start, end in spans]
    if labelled:
        starts, ends, labels = zip(*labelled, strict=True)
        tables["reference"] = {"start_s": np.array(starts), "end_s": np.array(ends), "label": np.array(labels)}
    if recording.diary:
        tables["diary"] = {
            "time": pd.Series([entry.time for entry in recording.diary], dtype="datetime64[us]"),
            "fold": [entry.time.fold for entry in recording.diary],
            "kind": [entry.kind for entry in recording.diary],
            "value": [entry.value for entry in recording.diary],
        }
    if recording.taps_s:
        tables["taps"] = {"time_s": recording.taps_s}
    return tables


def _release_freed_memory() -> None:
    """Hand back what numpy has freed. glibc would keep it, in holes that large arrays and Arrow cannot use."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
