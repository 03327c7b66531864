"""Workers that are copies of this process, and so need not import again what it has. That saves a second or more."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

# Importing pyarrow starts its allocator's thread, and the allocator prepares itself for a fork.
_HARMLESS_THREAD = "jemalloc_bg_thd"


def can_fork() -> bool:
    """Whether a copy of this process would be sound: on Linux, with no other thread that could be holding a lock."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    try:
        threads = [(task / "comm").read_text().strip() for task in Path("/proc/self/task").iterdir()]
    except OSError:
        return False
    return len(threads) - threads.count(_HARMLESS_THREAD) == 1


@contextmanager
def forked_workers(count: int) -> Iterator[Executor]:
    """Fork `count` workers at once. They end with the block, or with this process if it is killed.

    They share the files that are open now, so enter the block before taking a lock.
    """
    # Nothing is written to this pipe. Reading it returns when this process closes its end, or dies.
    lifeline, held_end = os.pipe()
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _prepare_worker, (lifeline, held_end))
    try:
        with warnings.catch_warnings():
            # Python 3.12 counts the harmless thread too.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            # The first task starts all the workers.
            pool.submit(os.getpid)
        yield pool
        pool.shutdown()
    finally:
        # After an error or Ctrl+C, this ends the workers without waiting for their recordings.
        os.close(held_end)
        os.close(lifeline)
        pool.shutdown()


def _prepare_worker(lifeline: int, held_end: int) -> None:
    def leave_with_parent() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    os.close(held_end)
    # Ctrl+C reaches every process in the terminal, and the parent answers for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
