"""Where false positives fall in the `motion` set, with its activities as context: `... DATA SCRATCH`."""

import sys
from pathlib import Path

import pandas as pd

import afscope

TASKS = {
    "klud": ("sedentary", "rest"),
    "ruky": ("other", "arm movements"),
    "chodza": ("walking", "walking"),
    "beh": ("running", "running"),
    "drepy": ("other", "squats"),
}


def main(data: Path, scratch: Path) -> None:
    workspace, rows = afscope.analyze(data / "motion", out=scratch / "motion", reference_complete=True).workspace, []
    for recording in workspace.recordings["recording"]:
        subject, electrode, task = Path(recording).name.split("_")
        rows.append((recording, 0, subject, f"type {electrode}", *TASKS[task]))
    columns = ["recording", "time_s", "subject", "electrode", "activity", "task"]
    pd.DataFrame(rows, columns=columns).to_csv(scratch / "motion.csv", index=False)
    workspace = afscope.analyze(out=workspace.path, context=scratch / "motion.csv").workspace
    for detector in workspace.detectors:
        analysis = afscope.find_errors(workspace, detector)
        print(f"\n{detector}: {analysis.overview}", *analysis.notes, analysis.shap.verdict, sep="\n")
        print(*(f"{'*' if finding.significant else ' '} {finding.sentence}" for finding in analysis.findings), sep="\n")
        for context in ("task", "electrode"):
            print(analysis.by(context)[["level", "exposure_s", "error_s", "rate_ratio", "ci_low", "ci_high"]].round(1))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
