"""How often calls that have nothing to do with the recording yield a finding: `python benchmarks/shifted_calls.py WS`.

Each recording's calls are rotated by a random time of its own, which keeps their number, lengths and bursts.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import afscope
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import count_errors
from afscope.findings.factors import own_edges
from afscope.workspace.cohort import Cohort

# A smaller turn would leave long bursts where they were.
LEAST_TURN = 0.1


def rotated(cohort: Cohort, detector: str, random: np.random.Generator) -> Cohort:
    """The cohort with each recording's scores rotated among its analysable windows."""
    scores = cohort.windows[f"score:{detector}"].to_numpy().copy()
    for row in cohort.recordings.itertuples():
        seen = row.first + np.flatnonzero(~np.isnan(scores[row.first : row.first + row.count]))
        scores[seen] = np.roll(scores[seen], int(len(seen) * random.uniform(LEAST_TURN, 1 - LEAST_TURN)))
    windows = cohort.windows.drop(columns=f"edge_s:{detector}", errors="ignore")
    return replace(cohort, windows=windows.assign(**{f"score:{detector}": scores}), _memo={})


def trials_with_findings(workspace: afscope.Workspace, detector: str, trials: int) -> dict[str, int]:
    """How many trials have a significant finding of each kind, and of any."""
    cohort, rules, edges = workspace.load(), afscope.load_rules("none"), own_edges(workspace)
    tally = dict.fromkeys(("findings", "signal_findings", "either"), 0)
    for seed in range(trials):
        shifted = rotated(cohort, detector, np.random.default_rng(seed))
        counts = count_errors([shifted], cohort.recordings, detector, rules, "false_positive", edges)
        analysis = ErrorAnalysis(detector, rules.name, counts)
        # Rotation keeps who has the errors, so a difference between people is no false finding.
        found = {
            kind: any(one.significant and one.tested_by != "subject" for one in getattr(analysis, kind))
            for kind in ("findings", "signal_findings")
        }
        for kind, any_found in (found | {"either": any(found.values())}).items():
            tally[kind] += any_found
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspaces", type=Path, nargs="+")
    parser.add_argument("--detector", action="append")
    parser.add_argument("--trials", type=int, default=100)
    given = parser.parse_args()
    for path in given.workspaces:
        workspace = afscope.Workspace(path)
        for detector in given.detector or workspace.detectors:
            tally = trials_with_findings(workspace, detector, given.trials)
            print(f"{path.name}, {detector}, of {given.trials} trials: {tally}", flush=True)


if __name__ == "__main__":
    main()
