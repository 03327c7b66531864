"""Time and memory of `afscope analyze`, beside today's usual script.

`python benchmarks/analyze_speed.py DATA SCRATCH`.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from days import write_day

BASELINE = """
import sys, pandas, sleepecg, unisens
day = unisens.Unisens(sys.argv[1], readonly=True)
ecg, acceleration = day["ecg.bin"].get_data(), day["acc.bin"].get_data()
context = pandas.read_excel(sys.argv[1].replace("/signal/", "/annotations/") + "/context.xlsx")
sleepecg.detect_heartbeats(ecg[0], 1024)
"""
# A child's peak memory starts from its parent's, so a small process stands between.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    " print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(title: str, *command: object, cores: int = 1, fresh: Path | None = None, repeats: int = 2) -> float:
    """Print the best wall time of some runs, and the largest process's peak memory."""
    best, allowed = float("inf"), sorted(os.sched_getaffinity(0))[:cores]
    for _ in range(repeats):
        if fresh:
            shutil.rmtree(fresh, ignore_errors=True)
        began = time.perf_counter()
        arguments = [sys.executable, "-S", "-c", MEASURE, sys.executable, *map(str, command)]
        peak_kb = int(subprocess.check_output(arguments, preexec_fn=lambda: os.sched_setaffinity(0, allowed)))
        best = min(best, time.perf_counter() - began)
    print(f"{title:44}{best:7.2f} s{peak_kb / 1024:7.0f} MB", flush=True)
    return best


def main(data: Path, scratch: Path) -> None:
    first = [write_day(data, scratch / "days", number) for number in range(8)][0]  # noqa: RUF015
    long, out = write_day(data, scratch / "long", 0, days=10), scratch / "ws"
    analyze = ("-m", "afscope", "analyze", "--out", out)
    baseline = measure("baseline, one day", "-c", BASELINE, first)
    day = measure("one day, --detector ecg", *analyze, first, "--detector", "ecg", fresh=out)
    one = measure("one day, all detectors", *analyze, first, fresh=out)
    eight = measure("eight days, one core", *analyze, scratch / "days", "--jobs", 1, fresh=out, repeats=1)
    both = measure("eight days, two cores", *analyze, scratch / "days", "--jobs", 2, cores=2, fresh=out, repeats=1)
    measure("a second run", *analyze, scratch / "days", cores=2)
    measure("--help", "-m", "afscope", "--help", repeats=5)
    measure("one ten-day file", *analyze, long, fresh=out, repeats=1)
    measure(
        "cinc2017, two cores",
        *analyze[:-1],
        scratch / "cinc",
        data / "cinc2017",
        cores=2,
        fresh=scratch / "cinc",
        repeats=1,
    )
    further = (eight - one) / 7
    print(f"of the baseline: one day {day / baseline:.2f}, each further day {further / baseline:.2f} ({further:.2f} s)")
    print(f"two cores against one: {eight / both:.2f} times")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
