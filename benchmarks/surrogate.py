"""Whether a surrogate finds the reasons that are there: `python benchmarks/surrogate.py DATA SCRATCH`.

`planted` imitates six detectors that have one reason each, as tables of graded scores and of bare calls, and names the
group that leads. They measure the beats and the trace in their own way, and read none of the surrogate's features.
`openecg` imitates that network. `chance` imitates tables of calls at random times, which no surrogate should pass on.

The surrogate's features were chosen with `motion` and `mitdb` in view, so only `svdb` is a fresh check. A surrogate
shows what goes with the calls, and not what the detector reads: on `motion`, openecg's leads with the heart rate,
which rises with the noise that the edits blame.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, detrend, sosfiltfilt
from scipy.special import expit

import afscope
from afscope.detectors.user_code import LoadedDetector
from afscope.explain import groups
from afscope.explain.surrogate.explanation import fit_surrogate

OPENECG = f"{Path(__file__).parents[1] / 'examples' / 'openecg_detector.py'}:model"
ACTIVITIES = {"klud": "sedentary", "chodza": "walking", "beh": "running", "ruky": "other", "drepy": "other"}
MITDB = (101, 106, 119, 201, 202, 203, 207, 208, 209, 215, 217, 223)


def irregularity(beats_s: np.ndarray, trace: np.ndarray, fs: float) -> float:
    """The share of intervals that differ from the one before by over 50 ms."""
    return np.mean(np.abs(np.diff(beats_s, 2)) > 0.05)


def heart_rate(beats_s: np.ndarray, trace: np.ndarray, fs: float) -> float:
    return 60 / np.diff(beats_s).mean()


def premature_beats(beats_s: np.ndarray, trace: np.ndarray, fs: float) -> float:
    """How early the earliest beat comes that is followed by a pause."""
    intervals = np.diff(beats_s) / np.median(np.diff(beats_s))
    return 1 - intervals[:-1][intervals[1:] > 1.1].min(initial=1)


def noise(beats_s: np.ndarray, trace: np.ndarray, fs: float) -> float:
    """The typical level of what is faster than 15 Hz, over its peaks."""
    fast = np.abs(sosfiltfilt(butter(2, (15, 40), "bandpass", fs=fs, output="sos"), trace))
    return np.median(fast) / np.quantile(fast, 0.99)


def p_waves(beats_s: np.ndarray, trace: np.ndarray, fs: float) -> float:
    """How unlike one another the stretches before the beats are. Odd beats do not count, since they begin earlier."""
    peaks = np.round(beats_s[(beats_s > 0.3) & (beats_s < 9.9)] * fs).astype(int)[:, None]
    alike = np.corrcoef(trace[peaks + np.arange(-round(0.06 * fs), round(0.06 * fs))]) > 0.8
    usual = peaks[alike[alike.sum(axis=1).argmax()]]
    if len(usual) < 3:
        return np.nan
    before = detrend(uniform_filter1d(trace, round(0.02 * fs))[usual - np.arange(round(0.07 * fs), round(0.25 * fs))])
    return -np.corrcoef(before)[np.triu_indices(len(usual), 1)].mean()


Measure = Callable[[np.ndarray, np.ndarray, float], float]
PLANTED: dict[str, Measure] = {
    groups.IRREGULARITY: irregularity,
    groups.HEART_RATE: heart_rate,
    groups.PREMATURE_BEATS: premature_beats,
    groups.NOISE: noise,
    groups.P_WAVES: p_waves,
}


def planted_scores(workspace: afscope.Workspace) -> pd.DataFrame:
    """`recording, start_s, end_s` of each whole window, and under each group's name the score of its detector.

    A detector calls the quarter of the windows in which its measure is highest.
    """
    rows = []
    for recording in workspace.recordings.itertuples():
        ecg, beats_s = workspace.ecg(recording.recording), workspace.beats(recording.recording)
        for start_s in range(0, int(recording.duration_s) - 9, 10):
            inside = beats_s[(beats_s >= start_s) & (beats_s < start_s + 10)] - start_s
            trace = np.nan_to_num(ecg.read(round(start_s * ecg.fs), round((start_s + 10) * ecg.fs)))
            found = {group: measure(inside, trace, ecg.fs) for group, measure in PLANTED.items() if len(inside) > 4}
            rows.append({"recording": recording.recording, "start_s": start_s, "end_s": start_s + 10} | found)
    table = pd.DataFrame(rows)
    return table.assign(**{group: expit(20 * (table[group].rank(pct=True).fillna(0) - 0.75)) for group in PLANTED})


def with_tables(workspace: afscope.Workspace, tables: dict[str, pd.DataFrame]) -> afscope.Workspace:
    """The workspace with some more tables of predictions."""
    files = {name: workspace.path.with_name(f"{workspace.path.name}-{name}.csv") for name in tables}
    for name, table in tables.items():
        table.to_csv(files[name], index=False)
    return afscope.analyze(out=workspace.path, detections=files).workspace


def motion_context(data: Path) -> pd.DataFrame:
    """The person and the activity of each recording, which are in its name."""
    files = sorted((data / "motion").glob("*/*.csv"))
    rows = [(f"{file.parent.name}/{file.stem}", 0, file.parent.name, file.stem.split("_")[2]) for file in files]
    return pd.DataFrame(rows, columns=["recording", "time_s", "subject", "activity"]).replace({"activity": ACTIVITIES})


def report(workspace: afscope.Workspace, detector: str, query: str = "af") -> None:
    windows = afscope.export_table(workspace, "windows", detector).query(query)
    began = time.process_time()
    surrogate = fit_surrogate(workspace, detector)
    seconds, shares = time.process_time() - began, surrogate.over(windows)
    figure = f"AUC {surrogate.fidelity:.3f} in {seconds:.1f} s. " if surrogate.is_faithful else ""
    print(f"{workspace.path.name}, {detector}: {figure}{shares.sentence}", flush=True)


def planted(workspace: afscope.Workspace, context: pd.DataFrame | None) -> None:
    scores, tables = planted_scores(workspace), {}
    windows = scores[["recording", "start_s", "end_s"]]
    for group, measure in PLANTED.items():
        tables[f"{measure.__name__}-graded"] = windows.assign(score=scores[group])
        tables[f"{measure.__name__}-calls"] = windows[scores[group] >= 0.5]
    if context is not None:
        tables["running"] = windows[windows["recording"].isin(context.query("activity == 'running'")["recording"])]
    workspace = with_tables(workspace, tables)
    for name in tables:
        report(workspace, name)


def chance(workspace: afscope.Workspace, count: int) -> None:
    random, recordings, tables = np.random.default_rng(0), workspace.recordings, {}
    for number in range(count):
        chosen = recordings.sample(random.integers(5, 30), replace=True, random_state=random)
        starts_s = random.uniform(0, chosen["duration_s"] - 50) // 10 * 10
        tables[f"chance-{number}"] = chosen[["recording"]].assign(start_s=starts_s, end_s=starts_s + 50)
    workspace = with_tables(workspace, tables)
    found = [fit_surrogate(workspace, name) for name in tables]
    passed, best = sum(one.is_faithful for one in found), max(one.fidelity or 0 for one in found)
    print(f"{workspace.path.name}, chance: {passed} of {count} pass; the highest AUC is {best:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--part", action="append", choices=["planted", "openecg", "chance"])
    parser.add_argument("--tables", type=int, default=20, help="how many tables of calls at random times")
    given = parser.parse_args()
    parts = given.part or ["planted", "openecg", "chance"]
    detectors = [LoadedDetector(OPENECG)] if "openecg" in parts else ["rr"]
    given.scratch.mkdir(parents=True, exist_ok=True)

    activities = motion_context(given.data)
    activities.to_csv(given.scratch / "activities.csv", index=False)
    sets = {"motion": [given.data / "motion"], "mitdb": [given.data / f"mitdb/{record}.hea" for record in MITDB]}
    # The stored features were chosen with those two sets in view, and without this one.
    sets["svdb"] = sorted((given.data / "svdb").glob("*.hea"))[::6]
    for name, paths in sets.items():
        is_motion = name == "motion"
        options = {"context": given.scratch / "activities.csv", "reference_complete": True} if is_motion else {}
        workspace = afscope.analyze(paths, out=given.scratch / name, detectors=detectors, jobs=1, **options).workspace
        if "planted" in parts:
            planted(workspace, activities if is_motion else None)
        if "openecg" in parts:
            report(workspace, "openecg", "af and reference not in ['af', 'flutter']")
        if "chance" in parts:
            chance(workspace, given.tables)


if __name__ == "__main__":
    main()
