"""How long `afscope demo` takes to draw a day: first with nothing compiled, and then again.

python benchmarks/demo_speed.py [--against CHECKOUT]
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from unittest.mock import patch

from playwright.sync_api import Browser, Page

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import launched, new_page, serving

DAY_DRAWN = ".af-timeline canvas[data-to]"


@contextmanager
def demo_page(browser: Browser, checkout: Path, home: Path) -> Iterator[tuple[Page, float]]:
    """A checkout's demo in a browser that is open and has nothing cached, and the time at which the command began."""
    code = os.pathsep.join(str(checkout.resolve() / folder) for folder in ("analysis", "dashboard"))
    with new_page(browser) as page, patch.dict(os.environ, PYTHONPATH=code, NUMBA_CACHE_DIR=str(home / "numba")):
        page.set_default_timeout(600_000)
        began = time.perf_counter()
        with serving("demo", home=home) as address:
            page.goto(address)
            yield page, began


def first_start(browser: Browser, checkout: Path, home: Path) -> float:
    """Seconds from the command to the drawn day. It returns once the whole demo is ready."""
    with demo_page(browser, checkout, home) as (page, began):
        page.wait_for_selector(":text('Preparing the demo')")
        page_s = time.perf_counter() - began
        page.wait_for_selector(DAY_DRAWN)
        day_s = time.perf_counter() - began
        page.wait_for_selector("[data-testid=stProgress]:has-text(' of ')", state="detached")
        all_s = time.perf_counter() - began
    print(f"{home.name}: the page is up after {page_s:.1f} s, a day after {day_s:.1f} s, all after {all_s:.1f} s")
    return day_s


def later_start(browser: Browser, checkout: Path, home: Path) -> float:
    """Seconds from the command to the drawn day."""
    with demo_page(browser, checkout, home) as (page, began):
        page.wait_for_selector(DAY_DRAWN)
        return time.perf_counter() - began


def report(title: str, seconds: dict[str, list[float]]) -> None:
    print(title)
    for name, times in seconds.items():
        print(f"  {name}: {median(times):.1f} s, the median of {len(times)}; the slowest {max(times):.1f} s")
    if "there" in seconds:
        print(f"  ratio: {median(seconds['here']) / median(seconds['there']):.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="time this other checkout too, by turns")
    parser.add_argument("--later-starts", type=int, default=5)
    given = parser.parse_args()
    checkouts = {"here": Path(__file__).parents[1]} | ({"there": given.against} if given.against else {})
    with tempfile.TemporaryDirectory() as scratch, launched(shutil.which("chromium") or "chromium") as browser:
        for title, start, turns in (("First start", first_start, 1), ("Later starts", later_start, given.later_starts)):
            seconds: dict[str, list[float]] = {name: [] for name in checkouts}
            for _ in range(turns):
                for name, checkout in checkouts.items():
                    seconds[name].append(start(browser, checkout, Path(scratch, name)))
            report(f"{title}, to a drawn day", seconds)


if __name__ == "__main__":
    main()
