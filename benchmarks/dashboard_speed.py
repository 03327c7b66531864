"""The dashboard, timed in a browser: `python benchmarks/dashboard_speed.py DEMO_WORKSPACE SCRATCH [OTHER_WORKSPACE]`.

A time runs from the click until the server has finished and the browser has drawn the next frame.
"""

import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
from playwright.sync_api import Page

import afscope
from afscope.workspace.store import Store

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import drag, launched, new_page, plot_area, serving, settle, visit

WATCH = """() => {
  const app = document.querySelector('[data-testid=stApp]');
  window.timing = {};
  for (const type of ['pointerup', 'keydown'])
    addEventListener(type, () => timing.began = performance.now(), {capture: true, once: true});
  window.watcher?.disconnect();
  window.watcher = new MutationObserver(() => {
    timing.ended = null;
    if (app.dataset.testScriptState === 'notRunning')
      requestAnimationFrame(() => setTimeout(() => timing.ended = performance.now()));
  });
  watcher.observe(app, {attributes: true, attributeFilter: ['data-test-script-state']});
}"""


class Visitor:
    def __init__(self, page: Page) -> None:
        self.page, self.received = page, 0
        page.on("websocket", lambda socket: socket.on("framereceived", self._count))

    def _count(self, frame: bytes | str) -> None:
        self.received += len(frame)

    def time(self, title: str, act: Callable[[], object], repeats: int = 1) -> None:
        """Print the median of some repeats, and the most data that one of them brought."""
        seconds, most = [], 0
        for _ in range(repeats):
            self.page.evaluate(WATCH)
            self.received = 0
            act()
            self.page.wait_for_function("timing.ended")
            settle(self.page)
            seconds.append(self.page.evaluate("(timing.ended - timing.began) / 1000"))
            most = max(most, self.received)
        print(f"  {title:40}{pd.Series(seconds).median():6.2f} s{most / 1e6:7.2f} MB", flush=True)

    def open(self, section: str, title: str) -> None:
        self.page.get_by_text(section).click()
        self.time(f"open {title}", self.page.get_by_role("menuitem", name=title).click)


def walk(page: Page, address: str) -> None:
    visitor = Visitor(page)
    visit(page, f"{address}day?t=20")
    page.locator(".st-key-waterfall").wait_for()

    def click_timeline() -> None:
        box = plot_area(page, "timeline")
        page.mouse.click(box["x"] + box["width"] * (0.1 + time.time() % 1 * 0.1), box["y"] + box["height"] - 20)

    visitor.time("click the timeline", click_timeline, 3)
    visitor.time("zoom in", lambda: drag(page, plot_area(page, "timeline"), (0.1, 0.9), (0.8, 0.9)), 3)
    visitor.open("For researchers", "Rules")
    page.get_by_role("tab", name="Posture").click()
    visitor.time("move a rule's slider", lambda: page.get_by_role("slider", name="On the back").press("ArrowRight"), 3)
    visitor.open("For researchers", "False positives")
    visitor.time("the context's SHAP", page.get_by_role("tab", name="Context's part").click)
    visitor.time("the detector's SHAP", page.get_by_role("tab", name="Detector's reasons").click)
    visitor.open("For clinicians", "Daily summary")
    visitor.open("For clinicians", "Review")
    page.get_by_label("Your name").fill("benchmark")
    visitor.time("draw up the queue", lambda: page.keyboard.press("Enter"))
    visitor.time("the next strip", page.get_by_role("button", name="Skip").click, 5)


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
    server = next(child for child in psutil.Process().children() if "afscope_dashboard" in child.cmdline())
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def five_visitors(address: str, chromium: str) -> None:
    def one(number: int) -> None:
        with launched(chromium) as browser:
            visitor = Visitor(new_page(browser))
            visit(visitor.page, f"{address}day?t={1000 * (number + 1)}")
            visitor.time(
                f"visitor {number + 1} steps on", visitor.page.get_by_role("button", name="10 s").last.click, 4
            )

    with ThreadPoolExecutor(5) as pool:
        list(pool.map(one, range(5)))


def main(demo: Path, scratch: Path, *others: Path) -> None:
    chromium, sizes = (
        shutil.which("chromium") or "chromium",
        [multiply(demo, scratch / f"days-{n}", n) for n in (26, 259)],
    )
    # The first call pays for importing shap.
    afscope.find_errors(demo).to_dict()
    for workspace in sizes:
        began = time.perf_counter()
        afscope.find_errors(workspace).to_dict()
        print(f"find_errors with SHAP on {workspace.name}: {time.perf_counter() - began:.1f} s")
    for workspace in (demo, sizes[1], *others):
        with serving("dashboard", workspace, home=scratch) as address:
            print(workspace.name)
            with launched(chromium) as browser:
                walk(new_page(browser), address)
            print(f"  the server's peak memory: {server_peak_mb():.0f} MB")
            if workspace == demo:
                five_visitors(address, chromium)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
