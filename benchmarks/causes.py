"""How often the estimated cause is the reference's: `python benchmarks/causes.py DATA`.

Each record is estimated with its reference hidden, by the fold that never saw its person. The detectors are
held out likewise. False positives within 30 s of labelled AF are left out, since only the
reference can say that they are an episode's edge.

With `--hidden-p-waves` it prints instead how much AF, flutter and other time on an ECG gets that cause, and how much
is unexplained with and without it, by the shipped estimate. AF is also tried under nstdb's noise.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from joblib import Parallel, delayed

from afscope.core.causes import MIMICS
from afscope.core.grid import window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Signal
from afscope.detectors.mimics import WEIGHTS, estimate_mimics
from afscope.detectors.protocol import THRESHOLD
from afscope.detectors.registry import RUNNERS
from afscope.detectors.textbook import Textbook
from afscope.detectors.weights_file import BUILT_IN, load_weights, shipped_path
from afscope.ecg.hidden_p_waves import causes_on_ecg
from afscope.ecg.rr_series import RRSeries
from afscope.findings.causes import EDGE_S
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions, Source
from afscope.pipeline.causes import beat_kinds, view_reference
from afscope.pipeline.worker import measure_heart, observe
from held_out import FOLDS, weights_without

CROSS_VALIDATED = ("svdb", "mitdb", "nsr2db", "vitaldb")
TEST_ONLY = ("nsrdb", "afdb")
WITHOUT_AF = ("svdb", "nsr2db", "nsrdb")
DETECTORS = ("rr", "gru", "textbook", "ecg")
ORDER = [*MIMICS, "unexplained"]
WITH_ECG = ("mitdb", "aftdb", "cinc2017", "strips", "hexoskin", "motion")
NOISES = ("em", "ma")


def measure(name: str, source: Source, folds: Path) -> tuple[pd.DataFrame, dict[str, object]]:
    """A row for each window, with each detector's false seconds in it; and the counts of premature beats."""
    recording = read_source(source, ReadOptions())
    heart = measure_heart(recording)
    observation, series = observe(recording, heart)[0], RRSeries(heart.beats_s, recording.duration_s)
    weights = {
        model: load_weights(weights_without(model, f"{name}/{source.id}", folds)) for model in (*BUILT_IN, WEIGHTS)
    }
    estimate = estimate_mimics(weights[WEIGHTS], heart, series)
    starts, ends = observation.windows["start_s"].to_numpy(), observation.windows["end_s"].to_numpy()
    labels = {
        label: recording.reference.get(label, Intervals()) for label in ("af", "flutter", "normal", "other", "noise")
    }
    episodes = labels["af"] | labels["flutter"]
    not_af = (
        Intervals([0], [recording.duration_s])
        if name in WITHOUT_AF
        else labels["normal"] | labels["other"] | labels["noise"]
    )
    at_risk_s = (not_af - Intervals(episodes.starts - EDGE_S, episodes.ends + EDGE_S)).overlap(starts, ends)
    told = view_reference(recording.detail, series, recording.ecg is not None).causes
    rows = pd.DataFrame({"set": name, "record": source.id, "reference": told, "estimate": estimate.causes})
    rows["af_s"] = labels["af"].overlap(starts, ends) * heart.readable
    rows["textbook"] = at_risk_s * (np.asarray(Textbook().score(observation)) >= THRESHOLD)
    for detector in BUILT_IN if recording.ecg else ("rr", "gru"):
        rows[detector] = at_risk_s * (RUNNERS[detector](weights[detector], observation)["score"] >= THRESHOLD)
    outside = ~episodes.contains(series.beats_s)
    true = np.isin(beat_kinds(recording.detail, series), ("premature_atrial", "premature_ventricular"))[outside]
    found = (estimate.beat_classes == "premature")[outside]
    return rows, {"set": name, "true": true.sum(), "found": found.sum(), "both": (true & found).sum()}


def agreement(rows: pd.DataFrame, detector: str) -> str:
    """The share of false time with the reference's cause, of how much; and the share without the person with most."""
    rows = rows[rows["reference"].notna() & (rows[detector] > 0)]
    if rows.empty:
        return "–"
    right = rows[detector].where(rows["reference"] == rows["estimate"], 0)
    total_s, right_s = rows[detector].groupby(rows["record"]).sum(), right.groupby(rows["record"]).sum()
    text = f"{100 * right_s.sum() / total_s.sum():.0f} % of {total_s.sum() / 60:,.0f} min"
    most = total_s.idxmax()
    if len(total_s) == 1:
        return f"{text} (all in {most})"
    return f"{text} ({100 * right_s.drop(most).sum() / total_s.drop(most).sum():.0f} % without {most})"


def with_noise(ecg: Signal, record: Path, seed: int) -> Signal:
    """The ECG with a stretch of recorded noise added, at 6 dB below its own power."""
    noise, header = wfdb.rdsamp(str(record), channels=[0])
    samples, noise_s = ecg.read(0, ecg.length), np.arange(len(noise)) / header["fs"]
    start_s = np.random.default_rng(seed).uniform(0, noise_s[-1] - ecg.duration_s)
    added = np.interp(start_s + np.arange(ecg.length) / ecg.fs, noise_s, noise[:, 0])
    return Signal.of(samples + (added - added.mean()) * np.nanstd(samples) / (2 * added.std()), ecg.fs, ecg.unit)


def hidden_p_wave_seconds(name: str, source: Source, noise: Path | None, seed: int) -> list[dict[str, object]]:
    """For each kind of time in a recording: its seconds, and those unexplained or put down to hidden P waves."""
    recording = read_source(source, ReadOptions())
    whole = Intervals([0], [recording.duration_s])
    af = whole if name == "aftdb" else recording.reference.get("af", Intervals())
    flutter = recording.reference.get("flutter", Intervals())
    # Of the thousands of strips without AF, a sample is enough.
    if name in ("cinc2017", "strips") and not len(af | flutter) and seed % 12:
        return []
    if noise:
        recording, name = replace(recording, ecg=with_noise(recording.ecg, noise, seed)), f"{name} + {noise.name}"
    heart = measure_heart(recording)
    series = RRSeries(heart.beats_s, recording.duration_s)
    mimics = estimate_mimics(load_weights(shipped_path(WEIGHTS)), heart, series).causes
    causes, rows = causes_on_ecg(mimics, heart, series), []
    marked = {
        "unexplained without the rule": mimics == "unexplained",
        "unexplained": causes == "unexplained",
        "hidden P waves": causes == "hidden_p_waves",
    }
    for kind, time in {"AF": af, "flutter": flutter, "neither": whole - af - flutter}.items():
        seconds = time.overlap(*window_edges(recording.duration_s))
        parts = {part: seconds[windows].sum() for part, windows in marked.items()}
        rows.append({"time": kind, "set": name, "seconds": seconds.sum()} | parts)
    return rows


def print_hidden_p_waves(data: Path, jobs: int) -> None:
    runs = [*((name, None) for name in WITH_ECG), *(("aftdb", data / "nstdb" / noise) for noise in NOISES)]
    done = Parallel(jobs)(
        delayed(hidden_p_wave_seconds)(name, source, noise, seed)
        for name, noise in runs
        for seed, source in enumerate(discover([data / name]))
    )
    table = pd.DataFrame([row for rows in done for row in rows]).groupby(["time", "set"]).sum().query("seconds >= 60")
    seconds = table.pop("seconds")
    print(f"Share of time, %\n{(100 * table.div(seconds, axis=0)).assign(minutes=seconds / 60).round(1).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--folds", type=Path, default=FOLDS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--hidden-p-waves", action="store_true")
    given = parser.parse_args()
    if given.hidden_p_waves:
        print_hidden_p_waves(given.data, given.jobs)
        return
    done = Parallel(given.jobs)(
        delayed(measure)(name, source, given.folds)
        for name in (*CROSS_VALIDATED, *TEST_ONLY)
        for source in discover([given.data / name])
    )
    windows = pd.concat([rows for rows, _ in done], ignore_index=True).fillna(dict.fromkeys(DETECTORS, 0))
    print("False-positive time that gets the reference's cause")
    # afdb's beats are unaudited, so it can only say whether AF is left unexplained.
    sets = windows[windows["set"] != "afdb"].groupby("set", sort=False)
    print(pd.DataFrame({d: {name: agreement(rows, d) for name, rows in sets} for d in DETECTORS}).to_string())
    pooled = windows[windows["set"].isin(CROSS_VALIDATED)]
    for detector in DETECTORS:
        minutes = pooled.pivot_table(detector, "reference", "estimate", "sum").reindex(index=ORDER, columns=ORDER) / 60
        print(
            f"\n{detector}, minutes: {agreement(pooled, detector)}\n{minutes.fillna(0).round().astype(int).to_string()}"
        )
    af = (
        windows.assign(kept_s=windows["af_s"] * (windows["estimate"] == "unexplained"))
        .groupby("set")[["kept_s", "af_s"]]
        .sum()
    )
    print(
        f"\nLabelled AF that is left unexplained, %\n{(100 * af['kept_s'] / af['af_s']).dropna().round(1).to_string()}"
    )
    beats = pd.DataFrame([counts for _, counts in done]).groupby("set").sum().loc[list(CROSS_VALIDATED)]
    scores = {"sensitivity": beats["both"] / beats["true"], "ppv": beats["both"] / beats["found"]}
    print(f"\nPremature beats outside AF, %\n{(100 * pd.DataFrame(scores)).round().to_string()}")


if __name__ == "__main__":
    main()
