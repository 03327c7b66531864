"""The command forks its workers where it can, which a test's own process, with its threads, may not."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.workspace.store import Store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

# Each worker says that it has begun, and then never finishes.
STUCK_RUN = """
import os, signal, sys, threading, afscope
from afscope.pipeline import scheduling

# A shell that runs the tests in the background has Ctrl+C ignored, and this process would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

def stick(*_):
    os.write(1, b"%d\\n" % os.getpid())
    threading.Event().wait()

scheduling._analyse = stick
try:
    afscope.analyze(sys.argv[1], out=sys.argv[2], jobs=2)
except (KeyboardInterrupt, afscope.AfscopeError) as error:
    sys.exit(repr(error))
"""
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@pytest.fixture
def logs(tmp_path):
    (tmp_path / "in").mkdir()
    for seed in range(3):
        intervals_ms = np.random.default_rng(seed).integers(500, 1100, 200)
        pd.DataFrame({"rr_ms": intervals_ms}).to_csv(tmp_path / "in" / f"{seed}.csv", index=False)
    return tmp_path / "in"


@contextmanager
def stuck_run(logs, out):
    command = [sys.executable, "-c", STUCK_RUN, logs, out]
    with subprocess.Popen(command, env=ONE_THREAD, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            yield run, [int(run.stdout.readline()) for _ in range(2)]
        finally:
            run.kill()


@pytest.mark.parametrize(
    ("victim", "how", "said"),
    [("run", "SIGKILL", ""), ("run", "SIGINT", "KeyboardInterrupt"), ("worker", "SIGKILL", "a worker process died")],
)
def test_an_ended_run_leaves_no_worker_and_no_lock(logs, tmp_path, victim, how, said):
    with stuck_run(logs, tmp_path / "ws") as (run, workers):
        os.kill(run.pid if victim == "run" else workers[0], getattr(signal, how))
        # The workers share these pipes, which therefore close only when all of them are gone.
        _, errors = run.communicate(timeout=60)
    assert said in errors
    assert "Traceback" not in errors
    with Store(tmp_path / "ws").writing(lambda: pytest.fail("the lock is still held")):
        pass


def test_forked_workers_give_what_one_process_does(logs, tmp_path):
    command = [sys.executable, "-m", "afscope", "analyze", logs, "--out", tmp_path / "two", "--jobs", "2"]
    subprocess.run(command, env=ONE_THREAD, check=True, capture_output=True)
    alone = afscope.analyze(logs, out=tmp_path / "one", jobs=1).workspace
    pd.testing.assert_frame_equal(afscope.Workspace(tmp_path / "two").load().windows, alone.load().windows)
