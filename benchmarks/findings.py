"""How often the search finds what is there, and what is not: `python benchmarks/findings.py TRIAL WS...`.

`shifted` rotates each recording's calls by a random time of its own, which keeps their number, lengths and bursts but
leaves nothing to find. `planted` rotates or scatters the calls of seven people drawn at random, and then drops two in
three of those outside one context, which leaves a threefold excess in it. `gee` sets the rate ratios beside
those of statsmodels.

These trials guided the design of the test, so they flatter it a little. Rotation keeps bursts that last hours, so
seven days are little evidence for a context that comes once a day, and the excess is missed more often there than
among scattered calls. afscope's intervals are wider than the GEE's, because it uses Student's t for so few people.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import afscope
from afscope.findings.counting import count_errors
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.factors import context_factors, own_edges
from afscope.workspace.cohort import Cohort

# A smaller turn would leave long bursts where they were.
LEAST_TURN = 0.1
PEOPLE, EXCESS = 7, 3
PLANTED_IN = [
    ("activity", "lying"),
    ("activity", "sedentary"),
    ("activity", "walking"),
    ("asleep", "asleep"),
    ("time_of_day", "afternoon"),
]
# Another context counts as the planted one if most of its time lies inside that, as most lying is sleep.
SAME_FROM_SHARE = 0.5
KINDS = ("findings", "cause_findings", "signal_findings")


def rotated(cohort: Cohort, detector: str, random: np.random.Generator) -> np.ndarray:
    """The scores, with each recording's rotated among its readable windows."""
    scores = cohort.windows[f"score:{detector}"].to_numpy().copy()
    for row in cohort.recordings.itertuples():
        seen = row.first + np.flatnonzero(~np.isnan(scores[row.first : row.first + row.count]))
        scores[seen] = np.roll(scores[seen], int(len(seen) * random.uniform(LEAST_TURN, 1 - LEAST_TURN)))
    return scores


def scattered(cohort: Cohort, detector: str, random: np.random.Generator) -> np.ndarray:
    """The scores, with each recording's calls kept whole but put in random places among its readable windows."""
    scores = cohort.windows[f"score:{detector}"].to_numpy().copy()
    for row in cohort.recordings.itertuples():
        seen = row.first + np.flatnonzero(~np.isnan(scores[row.first : row.first + row.count]))
        called = scores[seen] >= 0.5
        pieces = np.split(scores[seen], np.flatnonzero(~(called[1:] & called[:-1])) + 1)
        scores[seen] = np.concatenate([pieces[index] for index in random.permutation(len(pieces))])
    return scores


def thinned(scores: np.ndarray, inside: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The scores without two in three of the calls, or parts of calls, that lie outside a context."""
    outside = (scores >= 0.5) & ~inside
    call = np.cumsum(outside & ~np.roll(outside, 1))
    dropped = random.random(call.max() + 1) > 1 / EXCESS
    return np.where(outside & dropped[call], 0, scores)


def errors_of(workspace: afscope.Workspace, cohort: Cohort, detector: str, scores: np.ndarray) -> ErrorAnalysis:
    windows = cohort.windows.drop(columns=f"edge_s:{detector}", errors="ignore").assign(**{f"score:{detector}": scores})
    cohorts, rules = [replace(cohort, windows=windows, _memo={})], afscope.load_rules("none")
    edges = own_edges(workspace)
    counts = count_errors(cohorts, cohort.recordings, detector, rules, "false_positive", edges, to_search=True)
    return ErrorAnalysis(detector, rules.name, counts)


def shifted(workspace: afscope.Workspace, detector: str, trials: int) -> dict[str, int]:
    """How many trials have a significant finding of each kind, and of any."""
    cohort, tally = workspace.load(), dict.fromkeys((*KINDS, "any"), 0)
    for seed in range(trials):
        analysis = errors_of(workspace, cohort, detector, rotated(cohort, detector, np.random.default_rng(seed)))
        # Rotation keeps who has the errors, so a difference between people is no false finding.
        found = {
            kind: any(one.significant and one.tested_by != "subject" for one in getattr(analysis, kind))
            for kind in KINDS
        }
        for kind, any_found in (found | {"any": any(found.values())}).items():
            tally[kind] += any_found
    return tally


def planted(workspace: afscope.Workspace, detector: str, trials: int) -> dict[str, dict[str, int]]:
    """For each way of moving the calls and each context of `PLANTED_IN`, in how many trials the excess is found."""
    return {move.__name__: times_found(workspace, detector, trials, move) for move in (scattered, rotated)}


def times_found(workspace: afscope.Workspace, detector: str, trials: int, move: Callable) -> dict[str, int]:
    tally = {}
    for factor, level in PLANTED_IN:
        tally[level] = 0
        for seed in range(trials):
            random = np.random.default_rng(seed)
            cohort = workspace.load(workspace.select().sample(PEOPLE, random_state=seed).sort_index())
            contexts = context_factors(cohort, own_edges(workspace))
            inside = (contexts[factor] == level).to_numpy()
            scores = thinned(move(cohort, detector, random), inside, random)
            findings = errors_of(workspace, cohort, detector, scores).findings
            raised = [one.conditions for one in findings if one.significant and one.rate_ratio > 1 and not one.subject]
            times = [(contexts[list(one)] == pd.Series(one)).all(axis=1).to_numpy() for one in raised]
            tally[level] += any(inside[time].mean() >= SAME_FROM_SHARE for time in times)
    return tally


def gee(workspace: afscope.Workspace, detector: str, trials: int) -> str:
    """Each activity against the baseline: afscope's ratio, and a Poisson GEE's with people as the clusters."""
    import statsmodels.api as sm

    analysis = afscope.find_errors(workspace, detector)
    table = analysis.by("activity", analysis.baseline("activity")).set_index("level")
    cells = analysis.counts.cells.groupby(["subject", "activity"], observed=True)[["error_s", "exposure_s"]].sum()
    cells = cells.reset_index().astype({"activity": str, "subject": str})
    design = pd.get_dummies(cells["activity"], dtype=float).drop(columns=analysis.baseline("activity"))
    model = sm.GEE(
        cells["error_s"],
        sm.add_constant(design),
        cells["subject"],
        family=sm.families.Poisson(),
        exposure=cells["exposure_s"],
    )
    fit = model.fit(cov_type="bias_reduced")
    margins = 1.96 * fit.standard_errors(cov_type="bias_reduced")
    theirs = np.exp(pd.DataFrame({"gee": fit.params, "low": fit.params - margins, "high": fit.params + margins}))
    ours = table[["pooled_ratio", "pooled_ci_low", "pooled_ci_high", "rate_ratio", "ci_low", "ci_high"]]
    return "\n" + ours.join(theirs, how="inner").round(2).to_string()


def main() -> None:
    trials = {trial.__name__: trial for trial in (shifted, planted, gee)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trial", choices=trials)
    parser.add_argument("workspaces", type=Path, nargs="+")
    parser.add_argument("--detector", action="append")
    parser.add_argument("--trials", type=int, default=100)
    given = parser.parse_args()
    for path in given.workspaces:
        workspace = afscope.Workspace(path)
        for detector in given.detector or workspace.detectors:
            result = trials[given.trial](workspace, detector, given.trials)
            print(f"{path.name}, {detector}, {given.trial}, {given.trials} trials: {result}", flush=True)


if __name__ == "__main__":
    main()
