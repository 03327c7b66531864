"""Time and memory of `afscope analyze`, beside today's usual script or another checkout.

`python benchmarks/analyze_speed.py DATA SCRATCH [--rows ROW...] [--against CHECKOUT] [--repeats N]`.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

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
    " used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
)
THIS_CHECKOUT = Path(__file__).resolve().parents[1]
DAYS = 8
TITLES = {
    "baseline": "baseline, one day",
    "ecg": "one day, --detector ecg",
    "day": "one day, all detectors",
    "days": "eight days, one core",
    "cores": "eight days, two cores",
    "again": "a second run",
    "help": "--help",
    "long": "one ten-day file",
    "short": "cinc2017, two cores",
}


class Cost(NamedTuple):
    """What a run took. The memory is the peak of its largest process."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(checkout: Path, *command: object, cores: int = 1) -> Cost:
    """Run Python once, with the afscope of a checkout."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    began = time.perf_counter()
    cpu_s, peak_kb = subprocess.check_output(
        [sys.executable, "-S", "-c", MEASURE, sys.executable, *map(str, command)],
        env=os.environ | {"PYTHONPATH": str(checkout / "analysis")},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ).split()
    return Cost(time.perf_counter() - began, float(cpu_s), int(peak_kb) / 1024)


def run_row(row: str, checkout: Path, data: Path, scratch: Path) -> Cost:
    """Make the row's input if it is not there yet, and run it once."""
    first_day = write_day(data, scratch / "days", 0)
    if row == "baseline":
        return measure(checkout, "-c", BASELINE, first_day)
    if row == "help":
        return measure(checkout, "-m", "afscope", "--help")
    for number in range(1, DAYS):
        write_day(data, scratch / "days", number)
    if row == "long":
        write_day(data, scratch / "long", 0, days=10)
    arguments, cores = {
        "ecg": ([first_day, "--detector", "ecg"], 1),
        "day": ([first_day], 1),
        "days": ([scratch / "days"], 1),
        "cores": ([scratch / "days"], 2),
        "again": ([scratch / "days"], 2),
        "long": ([scratch / "long"], 1),
        "short": ([data / "cinc2017"], 2),
    }[row]
    shutil.rmtree(scratch / "ws", ignore_errors=True)
    command = ("-m", "afscope", "analyze", *arguments, "--out", scratch / "ws", "--jobs", cores)
    if row == "again":
        measure(checkout, *command, cores=cores)
    return measure(checkout, *command, cores=cores)


def show(title: str, costs: list[Cost]) -> None:
    """A line for this checkout, and then one for the other and one for the ratios."""
    for name, cost in zip((title, "  the other checkout"), costs, strict=False):
        print(f"{name:28}{cost.wall_s:7.2f} s{cost.cpu_s:7.2f} s of CPU{cost.peak_mb:6.0f} MB", flush=True)
    if len(costs) > 1:
        wall, cpu, memory = (ours / theirs for ours, theirs in zip(*costs, strict=True))
        print(f"{'  this over the other':28}{wall:7.2f}  {cpu:7.2f}{memory:15.2f}", flush=True)


def further_day(one: Cost, all_days: Cost) -> Cost:
    """What each day after the first adds."""
    added = DAYS - 1
    return Cost((all_days.wall_s - one.wall_s) / added, (all_days.cpu_s - one.cpu_s) / added, all_days.peak_mb)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--rows", nargs="+", choices=TITLES, default=list(TITLES), help="the rows to measure")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another checkout, to time by turns")
    parser.add_argument("--repeats", type=int, default=2, help="how often to run each row; the quickest run counts")
    given = parser.parse_args()
    checkouts = [THIS_CHECKOUT, given.against.resolve()] if given.against else [THIS_CHECKOUT]
    for checkout in checkouts:
        if not (checkout / "analysis" / "afscope").is_dir():
            parser.error(f"{checkout} is no checkout of afscope")
        # This compiles what is not compiled yet.
        run_row("day", checkout, given.data, given.scratch)

    costs: dict[str, list[Cost]] = {}
    for row in given.rows:
        timed = checkouts[:1] if row == "baseline" else checkouts
        turns = [[run_row(row, each, given.data, given.scratch) for each in timed] for _ in range(given.repeats)]
        costs[row] = [min(runs) for runs in zip(*turns, strict=True)]
        show(TITLES[row], costs[row])
    if {"day", "days"} <= costs.keys():
        further = list(map(further_day, costs["day"], costs["days"]))
        show("each further day", further)
        if "baseline" in costs:
            first, later = (cost.wall_s / costs["baseline"][0].wall_s for cost in (costs["day"][0], further[0]))
            print(f"of the baseline: one day {first:.2f}, each further day {later:.2f}")
    if {"days", "cores"} <= costs.keys():
        print(f"two cores against one: {costs['days'][0].wall_s / costs['cores'][0].wall_s:.2f} times")


if __name__ == "__main__":
    main()
