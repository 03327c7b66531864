"""The accuracy table of docs/model-card.md: `python benchmarks/accuracy.py DATA`.

Each training record is scored by the fold that never saw its person, and each test-only record by the shipped
weights. `python -m afscope.training DATA` makes the fold weights.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.detectors.protocol import Observation
from afscope.detectors.registry import RUNNERS
from afscope.detectors.tree_detectors import SORTED_CLASSES, sort_windows
from afscope.detectors.weights_file import BUILT_IN, load_weights
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.recordings.wfdb_annotations import read_annotations
from afscope.io.source import ReadOptions, Source
from afscope.pipeline.worker import observe
from afscope.scoring.tallies import tally
from afscope.scoring.truth import Truth
from afscope.training import afpdb
from afscope.workspace.track import Track, cut_at_edges
from held_out import FOLDS, person_of, weights_without

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from factories import matched

CROSS_VALIDATED = ("mitdb", "cinc2017", "strips/chapman", "strips/ptbxl", "svdb", "hexoskin", "afpdb")
CROSS_VALIDATED += ("ltafdb", "vitaldb", "nsr2db", "mmash")
TEST_ONLY = ("motion", "afdb", "nsrdb")
WITHOUT_AF = ("svdb", "motion", "nsrdb", "nsr2db", "mmash", "hexoskin")
SHORT_S = (15, 60)
# A reference also ends an episode for a few ventricular or paced beats. What follows those has no onset to find.
APART_FROM_S = 15
MIMICS_OF = {"afdb": ("flutter",), "strips/chapman": ("flutter",), "vitaldb": ("SND", "AVB", "MAT")}
Measure = Callable[[pd.Series], float]


def truth_of(name: str, reference: dict[str, Intervals], duration_s: float) -> Truth:
    if name in WITHOUT_AF:
        return Truth(Intervals(), Intervals([0], [duration_s]), Intervals())
    af, normal, other, noise = (reference.get(label, Intervals()) for label in ("af", "normal", "other", "noise"))
    return Truth(af, normal | other | noise, noise)


def record_class(scores: Array, shares: Array) -> str:
    """One class for a whole strip: AF if its mean score is, else the likeliest of the rest."""
    if np.mean(np.isnan(scores)) <= 0.5 and np.nanmean(scores) >= 0.5:
        return "af"
    return SORTED_CLASSES[int(shares.mean(axis=0).argmax())]


def lightly_disturbed(source: Source, windows: int) -> Array:
    """The windows of a `motion` record whose five 2 s artefact grades are all 1 or 2."""
    grades = pd.read_csv(source.path.parent / "labels" / f"{source.path.stem}_2.csv", sep=";")["artifact"].to_numpy()
    return np.array([len(part := grades[5 * n : 5 * n + 5]) > 0 and part.max() <= 2 for n in range(windows)])


def beat_counts(found: Array, wanted: Array) -> dict[str, int]:
    """For the F1 of beats within 150 ms."""
    return {"beat_hits": 2 * matched(found, wanted), "beat_cases": len(found) + len(wanted)}


def called_time(observation: Observation, found: dict[str, Array]) -> tuple[Intervals, Intervals]:
    """The time called AF, with its edges where the detector put them, and the time that has a verdict."""
    starts, ends = observation.windows["start_s"].to_numpy(), observation.windows["end_s"].to_numpy()
    track = Track("", starts, ends, np.arange(len(starts)), found["score"])
    if "edge_s" in found:
        track = cut_at_edges(track, found["edge_s"])
    return track.time(track.score >= 0.5), track.analysable_time


def short_episodes(af: Intervals, called: Intervals) -> dict[str, object]:
    """How many episodes of 15 to 60 s were found, and their onsets' errors; again for those that stand apart."""
    short = (af.lengths >= SHORT_S[0]) & (af.lengths <= SHORT_S[1])
    apart = af.starts - np.append(-np.inf, af.ends[:-1]) >= APART_FROM_S
    row: dict[str, object] = {}
    for name, episodes in (("short", af.where(short)), ("apart", af.where(short & apart))):
        found = episodes.where(episodes.touches(called))
        errors_s = np.abs(called.starts[np.searchsorted(called.ends, found.starts, "right")] - found.starts)
        row |= {name: len(episodes), f"{name}_found": len(found), f"{name}_errors_s": errors_s.tolist()}
    return row


def read_record(name: str, source: Source) -> Recording:
    if name != "afpdb":
        return read_source(source, ReadOptions())
    ecg = afpdb.joined_leads(source.path.with_suffix(""))[0]
    return Recording(ecg.duration_s, ecg=ecg)


def score_record(name: str, source: Source, folds: Path) -> list[dict[str, object]]:
    recording = read_record(name, source)
    observation, rows = observe(recording)[0], []
    starts, ends = observation.windows["start_s"].to_numpy(), observation.windows["end_s"].to_numpy()
    record = f"{name}/{source.id}"
    person = person_of(record, folds) if name in CROSS_VALIDATED else source.id.split("/")[0]
    for detector in BUILT_IN if recording.ecg else ("rr", "gru"):
        if detector == "gru" and name.startswith("strips"):
            continue
        weights = load_weights(weights_without(detector, record, folds))
        found = RUNNERS[detector](weights, observation)
        scores, (called, seen) = found["score"], called_time(observation, found)
        truth = truth_of(name, recording.reference, recording.duration_s)
        row = vars(tally(truth, called, seen, recording.duration_s)) | short_episodes(truth.af, called)
        af, other = truth.af.overlap(starts, ends), truth.non_af.overlap(starts, ends)
        row |= {"score_s": np.nansum((af + other) * scores), "af_seen_s": af[~np.isnan(scores)].sum()}
        mimics = {"flutter": recording.reference.get("flutter", Intervals())} | recording.detail.rhythms
        for rhythm, time in mimics.items():
            row |= {f"{rhythm}_s": time.total, f"{rhythm}_called_s": (time & called).total}
        if name == "afpdb":
            first_minute = Intervals([afpdb.ONSET_S], [afpdb.ONSET_S + 60])
            row |= {"onsets": 1, "onsets_found": first_minute.touches(called).sum()}
        if name == "cinc2017" and detector == "ecg":
            call, label = record_class(scores, sort_windows(weights, observation.features)), *recording.reference
            for kind in ("normal", "af", "other"):
                row |= {f"{kind}_hits": 2 * (call == label == kind), f"{kind}_cases": (call == kind) + (label == kind)}
        if name == "motion":
            light = lightly_disturbed(source, len(scores))
            row |= {"light": light.sum(), "light_analysable": (light & ~np.isnan(scores)).sum()}
        if name in ("mitdb", "svdb") and detector == "ecg":
            row |= beat_counts(observation.beats_s, read_annotations(source.path.with_suffix(".atr"), None).beats_s)
        rows.append({"data": name, "detector": detector, "record": source.id, "person": person} | row)
    return rows


def measures(name: str, detector: str) -> dict[str, Measure]:
    if name == "afpdb":
        return {"found in the first minute": lambda s: s.onsets_found / s.onsets}
    found: dict[str, Measure] = {}
    if name in WITHOUT_AF:
        found["called AF"] = lambda s: s.false_positive_s / (s.false_positive_s + s.true_negative_s)
    else:
        found["F1"] = lambda s: 2 * s.true_positive_s / (2 * s.true_positive_s + s.false_positive_s + s.missed_s)
        found["sensitivity"] = lambda s: s.true_positive_s / (s.true_positive_s + s.missed_s)
        found["specificity"] = lambda s: s.true_negative_s / (s.true_negative_s + s.false_positive_s)
        found["mean score over AF share"] = lambda s: s.score_s / s.af_seen_s
    if name in ("afdb", "ltafdb"):
        found["AF of 15 to 60 s found"] = lambda s: s.short_found / s.short
        found["those that stand apart"] = lambda s: s.apart_found / s.apart
    for rhythm in MIMICS_OF.get(name, ()):
        found[f"{rhythm} called AF"] = lambda s, rhythm=rhythm: s[f"{rhythm}_called_s"] / s[f"{rhythm}_s"]
    if (name, detector) == ("cinc2017", "ecg"):
        found["AF F1 per record"] = lambda s: s.af_hits / s.af_cases
        found["mean F1 per record"] = lambda s: np.mean(
            [s[f"{k}_hits"] / s[f"{k}_cases"] for k in ("normal", "af", "other")]
        )
    if name in ("mitdb", "svdb") and detector == "ecg":
        found["F1 of beats"] = lambda s: s.beat_hits / s.beat_cases
    if name == "motion":
        found["grades 1-2 analysable"] = lambda s: s.light_analysable / s.light
    return found | {"analysable": lambda s: s.analysable_s / s.recorded_s}


def with_interval(rows: pd.DataFrame, measure: Measure) -> str:
    """A pooled figure, with a 95 % interval from resampling people."""
    people = rows.groupby("person").sum(numeric_only=True)
    draws = np.random.default_rng(0).multinomial(len(people), np.full(len(people), 1 / len(people)), 1000)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = pd.DataFrame(draws @ people.to_numpy(dtype=float), columns=people.columns).apply(measure, axis=1)
    # A draw may hold no AF at all.
    values = values[np.isfinite(values)]
    return (
        f"{100 * measure(people.sum()):.2f} ({100 * values.quantile(0.025):.1f} to {100 * values.quantile(0.975):.1f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--folds", type=Path, default=FOLDS)
    parser.add_argument("--sets", nargs="+", default=[*CROSS_VALIDATED, *TEST_ONLY])
    given = parser.parse_args()
    for name in given.sets:
        sources = [s for s in discover([given.data / name]) if not (name == "afpdb" and s.id.endswith("c"))]
        jobs = (delayed(score_record)(name, source, given.folds) for source in sources)
        table = pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows]).fillna(0)
        for detector, rows in table.groupby("detector", sort=False):
            print(f"{name}, {detector}")
            for title, measure in measures(name, detector).items():
                print(f"  {title:26}{with_interval(rows, measure)}")
            for kind in ("short", "apart") if name in ("afdb", "ltafdb") else ():
                errors_s = np.concatenate(rows[f"{kind}_errors_s"].tolist())
                print(f"  {'onset error, ' + kind:26}{np.median(errors_s):.1f} s, of {rows[kind].sum()} episodes")
            for column in ("false_positive_s", "missed_s"):
                print(
                    f"  {'most ' + column:26}{rows.set_index('record')[column].nlargest(4).round().to_dict()}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
