"""Whether the data could support flutter as a class of its own: `python benchmarks/flutter.py DATA`.

Trees get all of `ecg`'s features and some made for flutter's saw-tooth. They are cross-validated on the clinical
strips, and then tried on Holter ECG, which is what afscope is for.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import precision_recall_curve
from sklearn.model_selection import StratifiedKFold

from afscope.core.arrays import Array
from afscope.core.grid import window_edges
from afscope.core.intervals import Intervals
from afscope.ecg.conditioning import FS, band_pass, resample
from afscope.ecg.measures import measure_ecg
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions, Source
from afscope.training.boosting import fit_model, to_trees

QRS_HALF_S = 0.07
# Flutter waves come 200 to 400 times a minute.
LAGS = np.arange(round(0.15 * FS), round(0.3 * FS) + 1)
ABOUT = ["record", "flutter"]


def saw_tooth(samples: Array, between_beats: Array, qrs_height: float) -> dict[str, float]:
    """How strongly the trace between QRS complexes repeats at the pace of flutter, and at twice that lag."""
    wave = np.where(between_beats, samples, 0)
    spectrum = np.abs(np.fft.rfft(wave, 4096)) ** 2
    overlap = np.fft.irfft(np.abs(np.fft.rfft(between_beats, 4096)) ** 2)
    echo = np.fft.irfft(spectrum) / np.maximum(overlap, 10)
    power, lag = echo[0] + 1e-12, LAGS[echo[LAGS].argmax()]
    echoes = {f"saw_echo_{times}": echo[round(times * lag)] / power for times in (0.5, 1, 2, 3)}
    return echoes | {
        "saw_lag": lag,
        "saw_size": np.sqrt(power) / qrs_height,
        "saw_peak": spectrum.max() / spectrum.sum(),
    }


def windows_of(source: Source) -> pd.DataFrame:
    recording = read_source(source, ReadOptions())
    heart, (starts, ends) = measure_ecg(recording.ecg), window_edges(recording.duration_s)
    samples = band_pass(np.nan_to_num(resample(recording.ecg, 0, recording.duration_s)), 2.5, 15)
    qrs = Intervals(heart.beats_s - QRS_HALF_S, heart.beats_s + QRS_HALF_S)
    between = ~qrs.contains(np.arange(len(samples)) / FS)
    height = np.median(heart.heights) if len(heart.heights) else np.nan
    spans = [slice(int(start * FS), int(end * FS)) for start, end in zip(starts, ends, strict=True)]
    saw_teeth = pd.DataFrame([saw_tooth(samples[span], between[span], height) for span in spans])
    rows = pd.DataFrame(heart.features).join(saw_teeth)
    flutter = recording.reference.get("flutter", Intervals()).overlap(starts, ends) > 5
    return rows.assign(record=source.id, flutter=flutter)[heart.readable]


def log_odds(seen: pd.DataFrame, unseen: pd.DataFrame) -> Array:
    features, weights = list(seen.columns.drop(ABOUT)), np.where(seen["flutter"], 10, 1)
    model = fit_model(seen, features, seen["flutter"].to_numpy(), weights, max_iter=150, min_samples_leaf=10)
    return to_trees(model, features).predict(unseen)[:, 0]


def report(title: str, rows: pd.DataFrame, called: Array) -> None:
    hits, false = (called & rows["flutter"]).sum(), called & ~rows["flutter"]
    print(f"{title}: {hits} of {rows['flutter'].sum()} flutter windows found;", end=" ")
    print(f"{false.sum()} false of {len(rows)}, in {rows.loc[false, 'record'].nunique()} records")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    strips, holter = (
        pd.concat(Parallel(-1)(map(delayed(windows_of), discover([data / name]))), ignore_index=True)
        for name in ("strips", "mitdb")
    )
    held_out = np.empty(len(strips))
    for seen, unseen in StratifiedKFold(5, shuffle=True, random_state=0).split(strips, strips["flutter"]):
        held_out[unseen] = log_odds(strips.iloc[seen], strips.iloc[unseen])
    ppv, sensitivity, thresholds = precision_recall_curve(strips["flutter"], held_out)
    best = thresholds[(ppv * sensitivity / np.maximum(ppv + sensitivity, 1e-9))[:-1].argmax()]
    report("strips, at the threshold with the best F1", strips, held_out >= best)
    report("mitdb", holter, log_odds(strips, holter) >= best)


if __name__ == "__main__":
    main()
