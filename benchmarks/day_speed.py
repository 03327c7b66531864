"""The Day page, timed in a browser: `python benchmarks/day_speed.py DEMO SCRATCH --against CHECKOUT ITS_DEMO`.

A step runs from the key press until the first frame that has the new moment's strip, its intervals and its SHAP chart.
Two checkouts step by turns, so that both meet the same load. A reader looks at each moment for `--reading` seconds.
Someone in a hurry presses as soon as a moment is drawn, which leaves no time to prepare the next.
Give both the same workspace, with enough false positives of `rr`. The demo of commit 232152e has them.
"""

import argparse
import shutil
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import psutil
from playwright.sync_api import Page

from afscope.workspace.store import EDITS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import drag, launched, timeline_area, visit
from dashboard_speed import IDLE_PERCENT, WATCH, Stopwatch, Version, compare, new_server

HURRIED_STEPS = 8
# The moment that is wholly drawn. Earlier releases have Plotly charts, and each must have changed.
DRAWN = """(() => {
  const { at, explained } = document.querySelector('.af-close-up:not([data-waiting])')?.dataset ?? {};
  if (explained !== undefined) return explained;
  const plots = [...document.querySelectorAll('.st-key-moment:not([data-behind]) .cartesianlayer')];
  const charts = plots.map((plot) => plot.textContent + [...plot.querySelectorAll('.plot path, .overplot path')]
    .slice(0, 20).map((path) => path.getAttribute('d')));
  const last = window.lastDrawn ?? { charts: [] };
  if (at === last.at) return at;
  if (charts.length < 2 || charts.some((chart, index) => !chart || chart === last.charts[index])) return '';
  window.lastDrawn = { at, charts };
  return at;
})()"""
STRIP = "document.querySelector('.af-close-up:not([data-waiting])')?.dataset.at"
SPAN = "document.querySelector('.af-timeline canvas').dataset.from"


def step(page: Page) -> float:
    """Seconds to the next false positive."""
    page.evaluate(WATCH, [DRAWN, False, ["keydown"]])
    page.keyboard.press("Shift+ArrowRight")
    page.wait_for_function("timing.ended")
    return float(page.evaluate("(timing.ended - timing.began) / 1000"))


def open_day(page: Page, link: str) -> None:
    visit(page, f"{link}&t=0")
    page.wait_for_function(STRIP)
    page.keyboard.press("Shift+ArrowRight")
    page.wait_for_function(f"Number({DRAWN}) > 0")


def wait_until_idle() -> None:
    """The servers work out the other pages in the background."""
    servers = [child for child in psutil.Process().children() if "afscope_dashboard" in child.cmdline()]
    while any(server.cpu_percent(0.5) > IDLE_PERCENT for server in servers):
        pass


def use_the_timeline(watch: Stopwatch, page: Page, repeats: int) -> None:
    for number in range(repeats):
        box = timeline_area(page)
        watch.time("zoom", page, partial(drag, page, box, (0.2, 0.9), (0.8, 0.9)), SPAN)
        page.mouse.move(box["x"] + 300, box["y"] + 100)
        watch.time("pan", page, lambda: page.mouse.wheel(80, 0), SPAN, begins=("wheel",))
        page.get_by_role("button", name="Zoom out").click()
        watch.time("click to strip", page, partial(drag, page, box, ((number + 0.5) / repeats, 0.9)), STRIP)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("demo", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--against", nargs=2, type=Path, metavar=("CHECKOUT", "ITS_DEMO"))
    parser.add_argument("--query", default="detector=rr&rules=none", help="a day with enough false positives")
    parser.add_argument("--steps", type=int, default=5, help="how many the reader takes")
    parser.add_argument("--reading", type=float, default=2)
    given = parser.parse_args()
    given.scratch.mkdir(parents=True, exist_ok=True)
    versions = [Version(Path(__file__).parents[1], given.demo), *([Version(*given.against)] if given.against else [])]
    with launched(shutil.which("chromium") or "chromium") as browser, ExitStack() as servers:
        watches = {}
        for version in versions:
            # The scores of edits are kept in a workspace, and would make a second run quicker.
            copy = Path(servers.enter_context(TemporaryDirectory(dir=given.scratch))) / "workspace"
            shutil.copytree(version.workspace, copy, ignore=shutil.ignore_patterns(EDITS))
            page, address = servers.enter_context(new_server(browser, Version(version.root, copy), given.scratch))
            open_day(page, f"{address}day?{given.query}")
            watches[page] = Stopwatch()
        wait_until_idle()
        for _ in range(given.steps):
            for page, watch in watches.items():
                watch.seconds["next, reading"].append(step(page))
                page.wait_for_timeout(1000 * given.reading)
        for page, watch in watches.items():
            # The first steps were prepared already, so a median would hide those that wait.
            watch.seconds["next, mean in a hurry"] = [mean(step(page) for _ in range(HURRIED_STEPS))]
            wait_until_idle()
        for page, watch in watches.items():
            if not given.against:
                use_the_timeline(watch, page, given.steps)
            watch.report()
    if given.against:
        compare(*watches.values())


if __name__ == "__main__":
    main()
