"""The dashboard, timed in a browser: `python benchmarks/dashboard_speed.py DEMO_WORKSPACE SCRATCH`.

A time runs from the press or release that asks for something, until the first frame in which the page shows it.
Each first visit has a new server. The visitor reads the Day page for a while, and then goes from page to page.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import pandas as pd
import psutil
from playwright.sync_api import Browser, Page

from afscope.workspace.store import Store

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import drag, go_to, launched, new_page, serving, settle, timeline_area, visit

REPEATS = 10
TURNS = 2
IDLE_PERCENT = 5
READING_MS = 8000

# What the page shows is looked at in every frame, so a redraw cannot slip between two looks.
WATCH = """([shown, whole_page, begins]) => {
  const look = new Function(`return ${shown}`), before = look();
  const busy = '[data-test-script-state=running], [data-stale=true], [data-testid=stSkeleton], [data-testid=stSpinner],'
    + ' [data-testid=stPlotlyChart]:not(:has(.main-svg))';
  window.timing = {};
  for (const type of begins)
    addEventListener(type, (event) => timing.began ??= event.timeStamp, {capture: true, once: true});
  const check = () => {
    const now = look();
    if (timing.began && now && now !== before && !(whole_page && document.querySelector(busy)))
      setTimeout(() => timing.ended = performance.now());
    else requestAnimationFrame(check);
  };
  requestAnimationFrame(check);
}"""
SPAN = "document.querySelector('.af-timeline canvas').dataset.from"
MOMENT = "document.querySelector('.af-close-up:not([data-waiting])')?.dataset.at"
STRIP = "document.querySelector('.af-review')?.dataset.strip"
RULES = "document.querySelector('.af-timeline').parts.model.key"
# Each page's menu, and something that only it has.
PAGES = {
    "False positives": ("For researchers", "[class*=st-key-bars]"),
    "Rules": ("For researchers", ".st-key-rules-timeline canvas[data-to]"),
    "Daily summary": ("For clinicians", ".st-key-study-0-days"),
    "Cohort": ("For clinicians", ".st-key-subjects canvas"),
    "Review": ("For clinicians", ".st-key-reader"),
    "Learn": ("For learners", ".st-key-lesson-waves"),
}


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
        page.evaluate(WATCH, [shown, whole_page, begins])
        act()
        page.wait_for_function("timing.ended")
        self.seconds[title].append(page.evaluate("(timing.ended - timing.began) / 1000"))
        settle(page)

    def open(self, page: Page, title: str, prefix: str = "open") -> None:
        section, selector = PAGES[title]
        page.get_by_text(section).click()
        shown = f"Boolean(document.querySelector('{selector}'))"
        self.time(f"{prefix} {title}", page, page.get_by_role("menuitem", name=title).click, shown, whole_page=True)

    def report(self) -> None:
        for title, seconds in self.seconds.items():
            print(f"  {title:44}{median(seconds):6.2f} s, slowest of {len(seconds)} {max(seconds):6.2f} s", flush=True)


def use_the_day(watch: Stopwatch, page: Page) -> None:
    box = timeline_area(page)
    for number in range(REPEATS):
        watch.time("zoom", page, partial(drag, page, box, (0.2, 0.9), (0.8, 0.9)), SPAN)
        page.mouse.move(box["x"] + 300, box["y"] + 100)
        watch.time("pan", page, lambda: page.mouse.wheel(80, 0), SPAN, begins=("wheel",))
        page.get_by_role("button", name="Zoom out").click()
        place = (0.05 + 0.09 * number, 0.9)
        watch.time("timeline click to strip", page, partial(drag, page, box, place), MOMENT)
        box = timeline_area(page)
    drag(page, box, (0.001, 0.9))
    for _ in range(REPEATS):
        watch.time("next false positive", page, lambda: page.keyboard.press("Shift+ArrowRight"), MOMENT)


def move_a_slider(watch: Stopwatch, page: Page, title: str) -> None:
    # Earlier releases have their sliders behind tabs.
    if (tab := page.get_by_role("tab", name="Posture")).count():
        tab.click()
        settle(page)
    slider = page.get_by_role("slider", name="On the back")
    for _ in range(REPEATS):
        watch.time(title, page, lambda: slider.press("ArrowRight"), RULES, whole_page=True)


def slider_against(browser: Browser, workspace: Path, other: Path, scratch: Path) -> None:
    """Time a slider here and in another checkout by turns, so that both meet the same load."""
    watch, roots = Stopwatch(), {"here": Path(__file__).parents[1], "there": other}
    with ExitStack() as servers:
        pages = {}
        for name, root in roots.items():
            code = os.pathsep.join(str(root.resolve() / folder) for folder in ("analysis", "dashboard"))
            with patch.dict(os.environ, PYTHONPATH=code):
                address = servers.enter_context(serving("dashboard", workspace, home=scratch / f"home-{name}"))
            pages[name] = servers.enter_context(new_page(browser))
            visit(pages[name], f"{address}day?detector=rr")
            go_to(pages[name], "For researchers", "Rules")
        wait_until_idle()
        for _ in range(TURNS):
            for name, page in pages.items():
                move_a_slider(watch, page, name)
    watch.report()
    print(f"  ratio of the medians: {median(watch.seconds['here']) / median(watch.seconds['there']):.2f}")


def wait_until_idle() -> None:
    """The servers work out the other pages in the background."""
    while any(server.cpu_percent(1) > IDLE_PERCENT for server in servers_running()):
        pass


def servers_running() -> list[psutil.Process]:
    return [child for child in psutil.Process().children() if "afscope_dashboard" in child.cmdline()]


def use_rules_and_review(watch: Stopwatch, page: Page) -> None:
    watch.open(page, "Rules", "again to")
    move_a_slider(watch, page, "a rule's slider")
    watch.open(page, "Review", "again to")
    page.get_by_label("Your name").fill("benchmark")
    watch.time("draw up the review queue", page, lambda: page.keyboard.press("Enter"), STRIP)
    for _ in range(REPEATS):
        page.wait_for_selector(".af-review[data-ready]")
        watch.time("next strip to review", page, page.get_by_role("button", name="Skip").click, STRIP)


def walk(browser: Browser, workspace: Path, home: Path, watch: Stopwatch, prefix: str, in_depth: bool = False) -> None:
    with serving("dashboard", workspace, home=home) as address:
        page = new_page(browser)
        visit(page, f"{address}day?detector=rr")
        page.wait_for_timeout(READING_MS)
        for title in PAGES:
            watch.open(page, title, prefix)
        if in_depth:
            visit(page, f"{address}day?detector=rr")
            use_the_day(watch, page)
            use_rules_and_review(watch, page)
            print(f"  the server's peak memory: {server_peak_mb():.0f} MB")
        page.close()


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


def server_peak_mb() -> float:
    (server,) = servers_running()
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--starts", type=int, default=REPEATS, help="how many servers the first visits are timed on")
    parser.add_argument("--slider-against", type=Path, help="time only a slider, here and in this other checkout")
    given = parser.parse_args()
    with launched(shutil.which("chromium") or "chromium") as browser:
        for workspace in (given.demo, multiply(given.demo, given.scratch / "days-259", 259)):
            print(workspace.name)
            if given.slider_against:
                slider_against(browser, workspace, given.slider_against, given.scratch)
                continue
            watch = Stopwatch()
            for _ in range(given.starts):
                home = Path(tempfile.mkdtemp(dir=given.scratch))
                walk(browser, workspace, home, watch, "first visit:")
            walk(browser, workspace, home, watch, "once more:", in_depth=True)
            watch.report()


if __name__ == "__main__":
    main()
