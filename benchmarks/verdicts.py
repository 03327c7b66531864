"""What people are told, against the reference: `python benchmarks/verdicts.py DATA SCRATCH`.

A record that was trained on is analysed with the fold weights that never saw its person.
SCRATCH keeps the workspaces.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import afscope
from afscope.clinical.cohort_table import cohort_table
from afscope.clinical.verdicts import AF, POSSIBLE_AF
from held_out import FOLDS, analyze_held_out

DETECTOR_OF = {"nsrdb": "rr", "nsr2db": "rr", "mmash": "rr", "svdb": "ecg", "afdb": "rr", "ltafdb": "rr"}
WITH_AF = ("afdb", "ltafdb")
LONG_EPISODE_S = 360


def people(name: str, workspace: afscope.Workspace) -> pd.DataFrame:
    """Each person's verdict and burden under the default rules, beside their reference."""
    told = cohort_table(workspace, None, afscope.load_rules("default")).set_index("subject")
    for cohort in workspace.batches() if name in WITH_AF else ():
        af, scored = cohort.reference["af"], cohort.labelled - cohort.reference["flutter"]
        for row, start, end in zip(
            cohort.recordings.itertuples(), cohort.extent.starts, cohort.extent.ends, strict=True
        ):
            span = np.array([start]), np.array([end])
            told.loc[row.subject, "true_burden"] = af.overlap(*span)[0] / (scored.overlap(*span)[0] or np.nan)
            told.loc[row.subject, "longest_s"] = af.lengths[(af.starts >= start) & (af.starts < end)].max(initial=0)
    return told


def figures(name: str, told: pd.DataFrame) -> dict[str, object]:
    """The people without AF, or those with a long episode; and the burden's error in points, over everyone."""
    counted = told[told["longest_s"] >= LONG_EPISODE_S] if name in WITH_AF else told
    row = {"people": len(counted), "AF": (counted["verdict"] == AF).sum()}
    row["AF or possible"] = counted["verdict"].isin([AF, POSSIBLE_AF]).sum()
    if name in WITH_AF:
        errors = 100 * (told["af_burden"] - told["true_burden"]).abs()
        return row | {"burden error, median": errors.median(), "90th percentile": errors.quantile(0.9)}
    return row | {"who": counted.loc[counted["verdict"].isin([AF, POSSIBLE_AF]), "verdict"].to_dict()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--folds", type=Path, default=FOLDS)
    parser.add_argument("--set", action="append", choices=list(DETECTOR_OF))
    given, rows = parser.parse_args(), {}
    for name in given.set or DETECTOR_OF:
        workspace = analyze_held_out(given.data / name, given.scratch / name, [DETECTOR_OF[name]], given.folds)
        rows[name] = figures(name, people(name, workspace))
    print(pd.DataFrame.from_dict(rows, "index").round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
