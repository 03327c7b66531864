"""Whether the edits find the reasons that are there: `python benchmarks/edits.py DATA SCRATCH`.

`planted` runs four detectors that have one reason each, and counts how often that edit leads. `openecg` counts how many
of its false calls end under all edits. `clean` counts the windows of clean sinus rhythm in which edits raise a call.

Each trial takes a seeded sample of windows of real ECG. One whose beats are too uncertain to edit is left out of the
shares. The stand-in P wave was chosen with `motion` in view, so openecg's figure there flatters the edits.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import afscope
from afscope.detectors.user_code import LoadedDetector
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.runner import DetectorRunner
from afscope.explain.edits.shapley import explain_by_edits

OPENECG = f"{Path(__file__).parents[1] / 'examples' / 'openecg_detector.py'}:model"
SINUS = [f"mitdb/{record}.hea" for record in (101, 112, 115, 122, 230)]
ECTOPY = [*(f"mitdb/{record}.hea" for record in (106, 119, 208, 220)), *(f"svdb/{n}.hea" for n in (820, 842, 865))]
WITH_AF = [f"mitdb/{record}.hea" for record in (201, 202, 203)]


def hiss(strips: np.ndarray) -> np.ndarray:
    """Calls AF where the trace between beats is rough."""
    roughness = np.median(np.abs(np.diff(strips, 2)), axis=1) / np.ptp(strips, axis=1)
    return expit(6 * np.log(roughness / 0.01 + 1e-9))


@dataclass(frozen=True)
class Planted:
    """Calls AF on an early beat, on uneven intervals or on a lack of P waves, as its name says."""

    name: str
    version = "1"

    def score(self, observation: afscope.Observation) -> np.ndarray:
        windows = observation.windows
        if self.name == "p_waves":
            return expit((40 - windows["p_wave_share_10s"]) / 8)
        if self.name == "timing":
            return expit(windows["small_step_30s"] - 4)
        intervals = pd.Series(np.diff(observation.beats_s))
        shortness = intervals / intervals.rolling(9, center=True, min_periods=1).quantile(0.75)
        shortest = shortness.groupby(observation.beats_s[1:] // 10).min().reindex(windows.index, fill_value=1)
        return expit(30 * (0.72 - shortest))


PLANTED = {
    "noise": (afscope.StripModel(hiss, name="noise", seconds=10, fs_hz=125, version="1"), ["motion/02", "motion/05"]),
    "premature_beats": (Planted("premature_beats"), ECTOPY),
    "timing": (Planted("timing"), ["aftdb"]),
    "p_waves": (Planted("p_waves"), ["aftdb"]),
}


def explained(workspace: afscope.Workspace, detector: object, query: str, count: int) -> pd.DataFrame:
    """A row for each of a seeded sample of the windows that `query` picks. One that cannot be edited has NaN."""
    name, code = (detector, None) if isinstance(detector, str) else (detector.name, detector)
    windows = afscope.export_table(workspace, "windows", name).query(f"end_s - start_s > 9 and {query}")
    rows = []
    for window in windows.sample(min(count, len(windows)), random_state=0).itertuples():
        began = time.process_time()
        try:
            found, _ = explain_by_edits(DetectorRunner.of(workspace, window.recording, name, code), window.start_s)
        except CannotEdit:
            rows.append({})
            continue
        highest, seconds = max(found.scores.values()), time.process_time() - began
        rows.append({"leads": found.shap[0].edit, "after": found.score_after_all, "highest": highest, "s": seconds})
    return pd.DataFrame(rows, columns=["leads", "after", "highest", "s"])


def share_text(marked: pd.Series, rows: pd.DataFrame) -> str:
    return f"{marked.sum()} of the {rows['s'].count()} that could be edited, of {len(rows)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--part", action="append", choices=["planted", "openecg", "clean"])
    parser.add_argument("--windows", type=int, default=60)
    given = parser.parse_args()
    parts, count = given.part or ["planted", "openecg", "clean"], given.windows

    def analysed(name: str, paths: list[str], detectors: list) -> afscope.Workspace:
        files = [given.data / path for path in paths if (given.data / path).exists()]
        return afscope.analyze(files, out=given.scratch / name, detectors=detectors, jobs=1).workspace

    for reason, (detector, paths) in PLANTED.items() if "planted" in parts else ():
        rows = explained(analysed(reason, paths, [detector]), detector, "af", count)
        print(f"planted {reason}: it leads in {share_text(rows['leads'] == reason, rows)}", flush=True)
    openecg = LoadedDetector(OPENECG)
    sets = {"motion": ["motion"], "mitdb": [*WITH_AF, *(f"mitdb/{n}.hea" for n in (207, 208, 209, 217, 223))]}
    for name, paths in sets.items() if "openecg" in parts else ():
        rows = explained(analysed(name, paths, [openecg]), openecg, "af and reference not in ['af', 'flutter']", count)
        leads = rows["leads"].value_counts().to_dict()
        print(
            f"openecg on {name}: the call ends in {share_text(rows['after'] < 0.5, rows)}; leading {leads}", flush=True
        )
    for detector in ("ecg", openecg) if "clean" in parts else ():
        rows = explained(analysed("clean", SINUS, ["ecg", openecg]), detector, "not af and quality >= 0.95", count)
        raised = share_text(rows["highest"] >= 0.5, rows)
        print(
            f"{getattr(detector, 'name', detector)}, clean: a call in {raised}; median {rows['s'].median():.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
