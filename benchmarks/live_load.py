"""Many wearers against the real server on loopback. Usage: live_load.py MITDB [--wearers 500] [--minutes 4]

Each wearer sends a record of MIT-BIH with an accelerometer, a segment every 30 s, through the real client. A reply's
time counts from when its segment was due. With --browser, further wearers in AF are timed to the Live page.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
from pydantic_core import to_json

import afscope
from afscope.core.recording import Signal
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions
from afscope.live.client import Client
from afscope.live.messages import SEGMENT_S
from afscope.live.replay import segments_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import launched, new_page, serving, visit

START = datetime(2025, 1, 1, tzinfo=UTC)
AF_RECORD, AF_FROM_S = "201", 60
ACCELEROMETER_HZ = 25
PAGE_TRIALS = 10


def bodies_by_record(folder: Path, count: int) -> dict[str, list[bytes]]:
    """The first segments of each record, encoded beforehand so that the clients take little of the two cores."""
    bodies = {}
    for source in discover([folder]):
        recording = read_source(source, ReadOptions())
        sitting = np.random.default_rng(0).normal([1, 0, 0], 0.01, (round(recording.duration_s) * ACCELEROMETER_HZ, 3))
        recording.acceleration = Signal.of(sitting, ACCELEROMETER_HZ, "g")
        span_s = (AF_FROM_S, AF_FROM_S + count * SEGMENT_S)
        bodies[source.id] = [to_json(body, inf_nan_mode="null") for _, body in segments_of(recording, span_s, START)]
    return bodies


def wear(url: str, token: str, bodies: list[bytes], first_due: float, replies: list[tuple[float, bool]]) -> None:
    """Send one wearer's segments on time, and note how late each reply is."""
    with closing(Client(url, token)) as client:
        for number, body in enumerate(bodies):
            due = first_due + number * SEGMENT_S
            time.sleep(max(due - time.monotonic(), 0))
            reply = client.send(body)
            replies.append((time.monotonic() - due, reply["af"]))


def memory_mb(server: psutil.Process) -> float:
    """The resident memory of the server and its workers."""
    return float(sum(process.memory_info().rss for process in (server, *server.children(recursive=True))) / 2**20)


def time_alarms(page, url: str, workspace: Path, body: bytes, between_s: float) -> list[float]:
    """Seconds from sending a new wearer's AF to the page's count of alarms having risen to the server's."""
    from afscope.live.alarms import open_alarms

    delays = []
    for trial in range(PAGE_TRIALS):
        time.sleep(between_s)
        with closing(Client(url, afscope.enrol(workspace, f"trial-{trial}") or "")) as client:
            began = time.monotonic()
            assert client.send(body)["af"]
        waiting = open_alarms(workspace, False, 0)[1]
        page.wait_for_function(f"parseInt(document.querySelector('.headline').innerText) >= {waiting}")
        delays.append(time.monotonic() - began)
    return delays


def main() -> None:
    """Run the load, and print reply times, memory by the minute, and the time to the page."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--wearers", type=int, default=500)
    parser.add_argument("--minutes", type=int, default=4)
    parser.add_argument("--browser", action="store_true")
    given = parser.parse_args()
    length = timedelta(minutes=given.minutes)
    bodies = bodies_by_record(given.folder, length.seconds // SEGMENT_S)
    with tempfile.TemporaryDirectory() as folder:
        workspace = Path(folder, "ward")
        tokens = [afscope.enrol(workspace, f"w{number:03}") or "" for number in range(given.wearers)]
        command = [sys.executable, "-m", "afscope", "serve", str(workspace), "--rules", "context"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                url = server.stdout.readline().split()[3]
                if given.browser:
                    with (
                        serving("dashboard", workspace, home=folder) as address,
                        launched(shutil.which("chromium")) as browser,
                    ):
                        visit(page := new_page(browser), f"{address}live")
                        load(url, tokens, bodies, psutil.Process(server.pid), length.seconds, (page, workspace))
                else:
                    load(url, tokens, bodies, psutil.Process(server.pid), length.seconds, None)
            finally:
                server.terminate()


def load(
    url: str, tokens: list[str], bodies: dict[str, list[bytes]], server: psutil.Process, seconds: int, watched
) -> None:
    """The timed part."""
    replies, memory, records, began = [], [], list(bodies.values()), time.monotonic() + 1
    threads = []
    for number, token in enumerate(tokens):
        first_due = began + number * SEGMENT_S / len(tokens)
        threads.append(
            threading.Thread(target=wear, args=(url, token, records[number % len(records)], first_due, replies))
        )
    for minute in range(1, seconds // 60 + 1):
        threads.append(threading.Timer(60 * minute, lambda: memory.append(memory_mb(server))))
    for thread in threads:
        thread.start()
    if watched:
        page, workspace = watched
        delays = time_alarms(page, url, workspace, bodies[AF_RECORD][0], seconds / (PAGE_TRIALS + 3))
        print(f"alarm on the page: median {np.median(delays):.1f} s, longest {max(delays):.1f} s, of {len(delays)}")
    for thread in threads:
        thread.join()
    late_s, af = np.array(replies).T
    print(f"{len(tokens)} wearers, {len(late_s):,} segments, {af.mean():.0%} of them AF")
    print(f"replies: {np.mean(late_s <= 1):.1%} within 1 s; median {np.median(late_s):.2f} s,", end=" ")
    print(f"95th percentile {np.quantile(late_s, 0.95):.2f} s, longest {late_s.max():.1f} s")
    print(f"memory by the minute, MB: {', '.join(f'{size:.0f}' for size in memory)}")


if __name__ == "__main__":
    main()
