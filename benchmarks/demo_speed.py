"""How long `afscope demo` takes: first with nothing compiled, and then again. `python benchmarks/demo_speed.py`."""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import launched, new_page, serving

LATER_STARTS = 10
DAY_DRAWN = ".af-timeline canvas[data-to]"


def first_start(browser: Browser, home: Path) -> None:
    page, began = new_page(browser), time.perf_counter()
    page.set_default_timeout(300_000)
    with serving("demo", home=home) as address:
        page.goto(address)
        for stage, selector, state in (
            ("the page is up", ":text('Preparing the demo')", "visible"),
            ("the first day shows", DAY_DRAWN, "visible"),
            ("all is ready", "[data-testid=stProgress]", "detached"),
        ):
            page.wait_for_selector(selector, state=state)
            print(f"first start, {stage}: {time.perf_counter() - began:.1f} s", flush=True)
    page.close()


def later_start(browser: Browser, home: Path) -> float:
    """Seconds from the command to the drawn day, in a browser that is open and has nothing cached."""
    page, began = new_page(browser), time.perf_counter()
    with serving("demo", home=home) as address:
        page.goto(address)
        page.wait_for_selector(DAY_DRAWN)
        seconds = time.perf_counter() - began
    page.close()
    return seconds


def main(home: Path) -> None:
    os.environ["NUMBA_CACHE_DIR"] = str(home / "numba")
    with launched(shutil.which("chromium") or "chromium") as browser:
        first_start(browser, home)
        seconds = [later_start(browser, home) for _ in range(LATER_STARTS)]
        print(f"later starts, the day shows: {median(seconds):.1f} s, slowest of {len(seconds)} {max(seconds):.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
