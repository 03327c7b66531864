"""How long `afscope demo` takes the first time, with nothing compiled: `python benchmarks/demo_speed.py`."""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import launched, new_page, serving


def main(home: Path) -> None:
    os.environ["NUMBA_CACHE_DIR"] = str(home / "numba")
    with launched(shutil.which("chromium") or "chromium") as browser:
        for run in ("first run", "second run"):
            page, began = new_page(browser), time.perf_counter()
            page.set_default_timeout(300_000)
            with serving("demo", home=home) as address:
                page.goto(address)
                for stage, selector, state in (
                    ("the page is up", ":text('not a medical device')", "visible"),
                    ("the first day shows", ".af-timeline canvas[data-to]", "visible"),
                    ("all is ready", "[data-testid=stProgress]", "detached"),
                ):
                    page.wait_for_selector(selector, state=state)
                    print(f"{run}, {stage}: {time.perf_counter() - began:.1f} s", flush=True)
            page.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
