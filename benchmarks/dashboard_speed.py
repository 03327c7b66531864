"""The dashboard, timed in a browser: `python benchmarks/dashboard_speed.py WHAT DEMO_WORKSPACE SCRATCH`.

A time runs from the press or release that asks for something, until the first frame in which the page shows it.

visits   A new server. The visitor reads the Day page for 8 s, and then goes from page to page.
links    A new server for each page, which is opened by its address. The time runs from the request.
actions  A rule's slider and the review, on a server that has nothing else to do.

A visit has two times. The *answer* is what the page exists to say, for its whole scope: the three sentences of False
positives, the figures before and after the rules, and the summary's headline with its figures. One test finds it in
every version. The *whole page* is drawn when the server has finished and each chart on the screen has been drawn.
A version may leave charts that are below the screen until they are scrolled to.

With `--against`, another checkout takes turns with this one, on its own demo, so that both meet the same load.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import pandas as pd
import psutil
from playwright.sync_api import Browser, Page

from afscope.workspace.store import Store

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import go_to, launched, new_page, serving, settle, visit

REPEATS = 10
IDLE_PERCENT = 5
READING_MS = 8000

BUSY = (
    "[data-test-script-state=running], [data-stale=true], [data-testid=stSkeleton], [data-testid=stSpinner],"
    " [data-testid=stPlotlyChart]:not(:has(.main-svg))"
)
# What the page shows is looked at in every frame, so a redraw cannot slip between two looks.
WATCH = """([shown, busy, begins]) => {
  const look = new Function(`return ${shown}`), before = look(), timing = window.timing = {};
  if (!begins.length) timing.began = 0;
  for (const type of begins)
    addEventListener(type, (event) => timing.began ??= event.timeStamp, {capture: true, once: true});
  const check = () => {
    const now = look(), isNew = 'began' in timing && now && now !== before;
    if (isNew) setTimeout(() => timing.shown ??= performance.now());
    const unseen = () => [...document.querySelectorAll('[class*=st-key-in-view-]:not([data-seen=true])')];
    const isDue = (place) => place.getBoundingClientRect().top < innerHeight;
    const waits = () => document.querySelector(busy) || unseen().some(isDue);
    if (isNew && !(busy && waits())) setTimeout(() => timing.ended = performance.now());
    else requestAnimationFrame(check);
  };
  requestAnimationFrame(check);
}"""
STRIP = "document.querySelector('.af-review')?.dataset.strip"
RULES = "document.querySelector('.af-timeline').parts.model.key"


class Target(NamedTuple):
    """A page: its menu, its address, and the elements of its answer with the words that they hold."""

    menu: str
    address: str
    selector: str
    words: str = ""

    @property
    def answered(self) -> str:
        elements = f"[...document.querySelectorAll('{self.selector}')]"
        return f"{elements}.some((element) => /{self.words or '^'}/s.test(element.textContent))"


PAGES = {
    "False positives": Target("For researchers", "errors", ".st-key-answer", "Who.+When.+What.+"),
    "Rules": Target("For researchers", "rules", ".figures", "AF called.*(from|before).*F1"),
    "Daily summary": Target("For clinicians", "summary", "body:has(.headline) .figures", "burden"),
    "Cohort": Target("For clinicians", "cohort", ".st-key-subjects canvas"),
    "Review": Target("For clinicians", "review", ".st-key-reader"),
    "Learn": Target("For learners", "learn", ".st-key-lesson-waves"),
}


class Version(NamedTuple):
    """A checkout, and the workspace that it is timed on."""

    root: Path
    workspace: Path


class Stopwatch:
    """Collects the times of what a visitor does."""

    def __init__(self) -> None:
        self.seconds: dict[str, list[float]] = defaultdict(list)

    def time(
        self,
        title: str,
        page: Page,
        act: Callable[[], object],
        shown: str,
        whole_page: bool = False,
        begins: tuple[str, ...] = ("pointerup", "keydown"),
    ) -> None:
        """Time `act` until the script `shown` gives something new; with `whole_page`, until all else is drawn too."""
        page.evaluate(WATCH, [shown, whole_page and BUSY, begins])
        act()
        page.wait_for_function("timing.ended")
        self.seconds[title].append(page.evaluate("(timing.ended - timing.began) / 1000"))
        settle(page)

    def open(self, page: Page, title: str) -> None:
        """Time a visit through the menu."""
        page.get_by_text(PAGES[title].menu).click()
        click = page.get_by_role("menuitem", name=title).click
        self.time(f"{title}, whole page", page, click, PAGES[title].answered, whole_page=True)
        self.seconds[f"{title}, answer"].append(page.evaluate("(timing.shown - timing.began) / 1000"))

    def follow_link(self, page: Page, title: str, link: str) -> None:
        """Time a visit from outside."""
        page.add_init_script(f"({WATCH})({[PAGES[title].answered, BUSY, []]})")
        page.goto(link)
        page.wait_for_function("timing.ended")
        for name, moment in (("whole page", "ended"), ("answer", "shown")):
            self.seconds[f"{title}, {name}"].append(page.evaluate(f"timing.{moment} / 1000"))

    def report(self) -> None:
        for title, seconds in self.seconds.items():
            print(f"  {title:44}{median(seconds):6.2f} s, slowest of {len(seconds)} {max(seconds):6.2f} s", flush=True)


@contextmanager
def new_server(browser: Browser, version: Version, scratch: Path) -> Iterator[tuple[Page, str]]:
    """An empty tab, and the address of a server that has kept nothing from an earlier start."""
    code = os.pathsep.join(str(version.root.resolve() / folder) for folder in ("analysis", "dashboard"))
    with (
        tempfile.TemporaryDirectory(dir=scratch) as home,
        patch.dict(os.environ, PYTHONPATH=code),
        serving("dashboard", version.workspace, home=home) as address,
        new_page(browser) as page,
    ):
        yield page, address


def visits(browser: Browser, version: Version, watch: Stopwatch, given: argparse.Namespace) -> None:
    with new_server(browser, version, given.scratch) as (page, address):
        visit(page, f"{address}day?detector={given.detector}")
        page.wait_for_timeout(READING_MS)
        for title in list(PAGES)[: given.pages]:
            watch.open(page, title)


def links(browser: Browser, version: Version, watch: Stopwatch, given: argparse.Namespace) -> None:
    for title, target in list(PAGES.items())[: given.pages]:
        with new_server(browser, version, given.scratch) as (page, address):
            watch.follow_link(page, title, f"{address}{target.address}?detector={given.detector}")


def actions(browser: Browser, version: Version, watch: Stopwatch, given: argparse.Namespace) -> None:
    with new_server(browser, version, given.scratch) as (page, address):
        visit(page, f"{address}day?detector={given.detector}")
        go_to(page, "For researchers", "Rules")
        (server,) = (child for child in psutil.Process().children() if "afscope_dashboard" in child.cmdline())
        while server.cpu_percent(1) > IDLE_PERCENT:
            pass
        move_a_slider(watch, page)
        if not given.against:
            review(watch, page)
        peak_kb = int(Path(f"/proc/{server.pid}/status").read_text().partition("VmHWM:")[2].split()[0])
        print(f"  peak memory of the server from {version.root}: {peak_kb / 1024:.0f} MB")


def move_a_slider(watch: Stopwatch, page: Page) -> None:
    # Earlier releases have their sliders behind tabs.
    if (tab := page.get_by_role("tab", name="Posture")).count():
        tab.click()
        settle(page)
    slider = page.get_by_role("slider", name="On the back")
    for _ in range(REPEATS):
        watch.time("a rule's slider", page, lambda: slider.press("ArrowRight"), RULES, whole_page=True)


def review(watch: Stopwatch, page: Page) -> None:
    go_to(page, "For clinicians", "Review")
    page.get_by_label("Your name").fill("benchmark")
    watch.time("draw up the review queue", page, lambda: page.keyboard.press("Enter"), STRIP)
    for _ in range(REPEATS):
        page.wait_for_selector(".af-review[data-ready]")
        watch.time("next strip to review", page, page.get_by_role("button", name="Skip").click, STRIP)


def multiply(demo: Path, out: Path, days: int) -> Path:
    """A workspace of `days` days, 11 a subject, that repeats the demo's analysed days."""
    if out.exists():
        return out
    source, store, rows = Store(demo), Store(out), []
    manifest = source.manifest().query("synthetic")
    with store.writing(print):
        shutil.copytree(demo / "weights", out / "weights")
        for number in range(days):
            row = manifest.iloc[[number % len(manifest)]]
            name = f"S{number // 11}/{number % 11}"
            tables = {
                kind: source.read_parts(row, kind).assign(recording=name) for kind in ("windows", "beats", "reference")
            }
            start = pd.Timestamp("2025-03-01") + pd.Timedelta(days=number % 11)
            rows.append(
                row.assign(recording=name, subject=name.partition("/")[0], start=start, part=store.write_part(tables))
            )
        store.commit(pd.concat(rows))
    return out


def compare(here: Stopwatch, there: Stopwatch) -> None:
    print(f"  {'medians':32}{'here':>8}{'there':>8}{'ratio':>8}")
    for title in sorted(here.seconds):
        ours, theirs = median(here.seconds[title]), median(there.seconds[title])
        print(f"  {title:32}{ours:6.2f} s{theirs:6.2f} s{ours / theirs:8.2f}")


def main() -> None:
    measures = {measure.__name__: measure for measure in (visits, links, actions)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=measures)
    parser.add_argument("demo", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--against", nargs=2, type=Path, metavar=("CHECKOUT", "ITS_DEMO"))
    parser.add_argument("--days", type=int, help="repeat each demo's days until there are so many")
    parser.add_argument("--starts", type=int, default=3, help="how many turns each version has")
    parser.add_argument("--pages", type=int, default=3, help=f"how many to open, of {', '.join(PAGES)}")
    parser.add_argument("--detector", default="rr", help="one that both demos have")
    given = parser.parse_args()
    given.scratch.mkdir(parents=True, exist_ok=True)
    versions = [Version(Path(__file__).parents[1], given.demo), *([Version(*given.against)] if given.against else [])]
    if given.days:
        versions = [
            Version(root, multiply(demo, given.scratch / f"{demo.name}-{given.days}-days-{number}", given.days))
            for number, (root, demo) in enumerate(versions)
        ]
    watches = [Stopwatch() for _ in versions]
    with launched(shutil.which("chromium") or "chromium") as browser:
        for _ in range(given.starts):
            for version, watch in zip(versions, watches, strict=True):
                measures[given.what](browser, version, watch, given)
    if given.against:
        compare(*watches)
    else:
        watches[0].report()


if __name__ == "__main__":
    main()
