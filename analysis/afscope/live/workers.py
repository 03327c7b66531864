"""The server's work beside its requests: classifying segments on other cores, and keeping the workspace up to date."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.connection import wait
from typing import Any, TypeVar

from afscope.core.errors import describe
from afscope.detectors.textbook import TEXTBOOK
from afscope.live.classifier import Classifier
from afscope.live.segments import record_verdict, undecided
from afscope.live.stream_analysis import Busy, catch_up
from afscope.pipeline.warm_up import compile_everything

Result = TypeVar("Result")
_LOG = logging.getLogger("afscope.live")
# Analysing whole streams takes at most this share of one core, so that replies come first.
_ANALYSIS_SHARE = 0.2
_STREAMS_AT_ONCE = 4
_SHORTEST_PAUSE_S = 1.0
_LOWER_PRIORITY_BY = 10


class Pool:
    """Worker processes that are replaced if one dies; or with `processes` 0, one thread of this process."""

    def __init__(self, processes: int, background: bool = False) -> None:
        self._processes, self._background = processes, background
        self._lock = threading.Lock()
        self._executor = self._new_executor()

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Do some work there, and wait for it."""
        executor = self._executor
        try:
            return executor.submit(work, *arguments).result()
        except BrokenExecutor:
            with self._lock:
                if self._executor is executor:
                    self._executor = self._new_executor()
            return self._executor.submit(work, *arguments).result()

    def warm_up(self) -> None:
        """Start the workers and load the compiled code, so that the first reply is as quick as any."""
        for started in [self._executor.submit(time.sleep, 0.2) for _ in range(self._processes or 1)]:
            started.result()

    def close(self) -> None:
        """Let the work under way finish, and drop the rest."""
        self._executor.shutdown(cancel_futures=True)

    def _new_executor(self) -> Executor:
        if not self._processes:
            return ThreadPoolExecutor(1, initializer=compile_everything)
        spawning = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(self._processes, spawning, _prepare_worker, (self._background,))


def _prepare_worker(background: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if background and hasattr(os, "nice"):
        os.nice(_LOWER_PRIORITY_BY)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    compile_everything()


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(0)


class Workers:
    """Classifies segments in a pool, and meanwhile brings the streams' recordings up to date."""

    def __init__(self, classifier: Classifier, jobs: int) -> None:
        self.classifier = classifier
        self._classifying = Pool(jobs if jobs > 1 else 0)
        self._analysing = Pool(1 if jobs > 1 else 0, background=True)
        self._writing, self._stopping = threading.Lock(), threading.Event()
        self._analyser = threading.Thread(target=self._analyse_streams, daemon=True)

    def start(self) -> None:
        """Get ready, and finish what an earlier server left."""
        self._classifying.warm_up()
        for segment in undecided(self.classifier.workspace):
            try:
                self.decide(segment)
            except Exception as error:
                _LOG.error("segment %d cannot be judged: %s", segment, describe(error))
        self._analyser.start()

    def decide(self, segment: int) -> None:
        """Classify a stored segment, and store the verdict."""
        verdict = self._classifying.run(self.classifier, segment)
        with self._writing:
            record_verdict(self.classifier.workspace, segment, verdict)

    def stop(self) -> None:
        """Stop, after one more round of the streams that have waited longest."""
        self._stopping.set()
        self._classifying.close()
        if self._analyser.is_alive():
            self._analyser.join()
        self._analysing.close()

    def _analyse_streams(self) -> None:
        pause_s, last_round = 0.0, False
        reported: set[str] = set()
        while not last_round:
            last_round = self._stopping.wait(pause_s)
            began = time.monotonic()
            try:
                arguments = (self.classifier.workspace, None, _STREAMS_AT_ONCE, self.classifier.detector == TEXTBOOK, 0)
                problems = set(self._analysing.run(catch_up, *arguments).failed.values())
            except Busy:
                # A later round does it. To wait here would keep the server from stopping.
                problems = reported
            except Exception as error:
                problems = {describe(error)}
            for problem in problems - reported:
                _LOG.error("the workspace was not brought up to date: %s", problem)
            reported = problems
            pause_s = max((time.monotonic() - began) * (1 / _ANALYSIS_SHARE - 1), _SHORTEST_PAUSE_S)
