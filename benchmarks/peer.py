"""The peer `openecg` beside `ecg`, on the same 10 s windows: `python benchmarks/peer.py DATA`.

The sample is every fourth window of mitdb, svdb and motion, and every eighth record of cinc2017. `ecg` uses the fold
weights of benchmarks/accuracy.py and the minute around a window; openecg's `is_afib` sees the window alone.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from openecg import is_afib

from accuracy import truth_of
from afscope.detectors.tree_detectors import run_ecg
from afscope.detectors.weights_file import load_weights
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions, Source
from afscope.pipeline.worker import observe
from held_out import weights_without


def compare(name: str, source: Source) -> list[tuple[bool, bool, bool]]:
    recording = read_source(source, ReadOptions())
    weights = load_weights(weights_without("ecg", f"{name}/{source.id}"))
    scores, rows = run_ecg(weights, observe(recording)[0])["score"], []
    truth, fs = truth_of(name, recording.reference, recording.duration_s), round(recording.ecg.fs)
    for window in range(0, int(recording.duration_s // 10), 1 if name == "cinc2017" else 4):
        af, other = (
            time.overlap(np.array([10.0 * window]), np.array([10.0 * window + 10]))[0]
            for time in (truth.af, truth.non_af)
        )
        if max(af, other) > 5:
            samples = np.nan_to_num(recording.ecg.read(10 * window * fs, (10 * window + 10) * fs))
            rows.append((af > 5, scores[window] >= 0.5, is_afib(samples - np.median(samples), fs)))
    return rows


def main(data: Path) -> None:
    for name in ("mitdb", "cinc2017", "svdb", "motion"):
        sources = discover([data / name])[:: 8 if name == "cinc2017" else 1]
        jobs = (delayed(compare)(name, source) for source in sources)
        table = pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows], columns=["af", "ecg", "openecg"])
        for detector in ("ecg", "openecg"):
            f1 = 2 * (table["af"] & table[detector]).sum() / (table["af"].sum() + table[detector].sum() or 1)
            figure = f"F1 {100 * f1:.1f} %" if table["af"].any() else f"called AF {100 * table[detector].mean():.1f} %"
            print(f"{name}, {len(table)} windows, {detector}: {figure}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
