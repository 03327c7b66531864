"""Spreading recordings over this machine's cores, or over a Dask cluster."""

import logging
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from afscope.core.errors import AfscopeError, describe
from afscope.detectors.protocol import Detector
from afscope.detectors.textbook import Textbook
from afscope.io.source import Source
from afscope.pipeline.planning import Job
from afscope.workspace.store import Store

if TYPE_CHECKING:
    from afscope.pipeline.worker import Outcome

_BATCH_BYTES = 4 * 2**20
_BATCH_RECORDINGS = 100
_BATCHES_A_WORKER = 4
# Starting workers takes a few seconds, in which this much is analysed.
_WORTH_WORKERS_BYTES = 16 * 2**20
_WORTH_WORKERS_RECORDINGS = 20
# A cluster that grows on demand starts its workers only once it has been given work.
_WAIT_FOR_WORKERS_S = 30.0
_POLL_S = 0.5


# Analyses some jobs in batches, and yields each batch's outcome as it finishes.
Runner = Callable[[list[Job]], Iterator["Outcome"]]

# Importing pyarrow starts its allocator's thread, and the allocator prepares itself for a fork.
_HARMLESS_THREAD = "jemalloc_bg_thd"


@contextmanager
def runner(
    store: Store, sources: Sequence[Source], own: Sequence[Detector], workers: int | None, scheduler: str | None
) -> Iterator[Runner]:
    """Get ready to analyse. Enter this before taking the workspace's lock, so that no worker ever shares it.

    Args:
        store: Where workers write their parts.
        sources: All that the run may have to analyse.
        own: The user's detectors.
        workers: How many processes to use, or None to choose by the amount of work.
        scheduler: The address of a Dask cluster to use instead.
    """
    # A user's detector may hold what does not survive a fork, such as a GPU.
    forkable = not scheduler and all(isinstance(detector, Textbook) for detector in own) and can_fork()
    count = min(workers or _workers_for(sources), len(sources)) if forkable else 0
    with forked_workers(count) if count > 1 else nullcontext() as pool:
        yield partial(_run_jobs, store, own, workers, scheduler, pool)


def _workers_for(sources: Sequence[Source]) -> int:
    many = len(sources) > _WORTH_WORKERS_RECORDINGS
    if not many and sum(source.size for source in sources) <= _WORTH_WORKERS_BYTES:
        return 1
    from joblib import cpu_count

    return int(cpu_count())


def _run_jobs(
    store: Store,
    own: Sequence[Detector],
    workers: int | None,
    scheduler: str | None,
    forked: Executor | None,
    jobs: list[Job],
) -> Iterator["Outcome"]:
    if not jobs:
        return
    workers = workers or _workers_for([job.source for job in jobs])
    batches = _batches(jobs, workers)
    if scheduler:
        yield from _on_cluster(scheduler, store, batches, own)
        return
    try:
        if min(workers, len(batches)) == 1:
            yield from (_analyse(store, batch, own) for batch in batches)
        elif forked:
            for future in as_completed([forked.submit(_analyse, store, batch, own) for batch in batches]):
                yield future.result()
        else:
            from joblib import Parallel, delayed

            run = Parallel(min(workers, len(batches)), return_as="generator_unordered", batch_size=1)
            yield from run(delayed(_analyse)(store, batch, own) for batch in batches)
    except BrokenProcessPool as error:
        raise AfscopeError(f"a worker process died ({describe(error)[:80]}); run again to finish") from error


def _analyse(store: Store, batch: list[Job], own: Sequence[Detector]) -> "Outcome":
    # Imported here, so that a process that only hands out work does not wait for scipy and numba.
    from afscope.pipeline.worker import analyse_batch

    return analyse_batch(store, batch, own)


def _batches(jobs: list[Job], workers: int) -> list[list[Job]]:
    """Short recordings share a part, since opening thousands of small files would take longer than reading them."""
    most = min(_BATCH_RECORDINGS, max(1, len(jobs) // (_BATCHES_A_WORKER * workers)))
    batches: list[list[Job]] = []
    filled = 0
    for job in jobs:
        size = job.source.size
        if not batches or filled + size > _BATCH_BYTES or len(batches[-1]) >= most:
            batches.append([])
            filled = 0
        batches[-1].append(job)
        filled += size
    return batches


def _on_cluster(address: str, store: Store, batches: list[list[Job]], own: Sequence[Detector]) -> Iterator["Outcome"]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise AfscopeError('--scheduler needs Dask; install it with: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AfscopeError(f"{address}: no Dask scheduler answers there ({describe(error)})") from error
    with client:
        waiting = {client.submit(_analyse, store, batch, own, pure=False): batch for batch in batches}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in waiting:
            future.add_done_callback(finished.put)
        while waiting:
            try:
                future = _next_finished(finished, client, address)
                batch = waiting.pop(future)
                yield future.result()
            except KilledWorker:
                yield [], {job.recording: "every worker that took it died" for job in batch}
            except (CancelledError, OSError) as error:
                raise AfscopeError(f"{address}: the work broke off ({describe(error)}); run again to finish") from error


def _next_finished(finished: queue.SimpleQueue[Any], client: Any, address: str) -> Any:
    """Wait for a batch for as long as the cluster has a worker that could finish it."""
    deadline = None
    while True:
        try:
            return finished.get(timeout=_POLL_S)
        except queue.Empty:
            pass
        if client.status != "running":
            raise ConnectionError("the scheduler no longer answers")
        if client.nthreads():
            deadline = None
        elif deadline is None:
            deadline = time.monotonic() + _WAIT_FOR_WORKERS_S
            logging.getLogger("afscope").warning(
                "warning: %s: the scheduler has no workers; waiting %g s for one", address, _WAIT_FOR_WORKERS_S
            )
        elif time.monotonic() > deadline:
            raise AfscopeError(
                f"{address}: the Dask scheduler has no workers; start one with: dask worker {address}, and run again"
            )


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

    They need not import again what this process has, which saves a second or more.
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
