"""Running a detector on an edited excerpt, and keeping what it said."""

import json
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.arrays import logit, sigmoid
from afscope.core.files import write_text
from afscope.core.grid import WINDOW_S
from afscope.core.recording import Recording
from afscope.core.version import __version__
from afscope.detectors.protocol import Detector, Observation
from afscope.detectors.registry import RUNNERS, run_detector
from afscope.detectors.strip_model import StripModel
from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.weights_file import BUILT_IN, Weights, load_weights
from afscope.explain.edits.excerpt import REACH_S, CannotEdit, Edited, Excerpt
from afscope.explain.edits.rhythm import subsets
from afscope.io.source import digest
from afscope.pipeline.worker import observe
from afscope.workspace.store import EDITS
from afscope.workspace.workspace import Workspace

# The score under each set of edits.
Scores = dict[frozenset[str], float]
Progress = Callable[[float], None]

# A dashboard's visitors share the user's model, which need not be safe on several threads.
_running_code = threading.Lock()


class NeedsCode(CannotEdit):
    """The user's detector could be run, if its code were named."""


@dataclass(frozen=True)
class DetectorRunner:
    """A detector that ran on a recording, and its `code`: its own object, or None where that was not given."""

    workspace: Workspace
    recording: str
    name: str
    code: Detector | None = None

    @classmethod
    def of(cls, workspace: Workspace, recording: str, name: str, code: Detector | None = None) -> "DetectorRunner":
        """Raises `CannotEdit` for a table of predictions, and for a detector that did not run on the recording."""
        rows = workspace.select(recording)
        if not was_run(rows, name):
            raise CannotEdit(f"Edits need a detector that afscope can run, and it did not run {name} here.")
        is_textbook = name == TEXTBOOK and json.loads(rows["versions"].iloc[0]).get(name) == Textbook.version
        # Code that was named for another detector says nothing of this one.
        code = code if code is not None and code.name == name else None
        return cls(workspace, recording, name, Textbook() if is_textbook else getattr(code, "loaded", code))

    @property
    def reach_s(self) -> float:
        """How far to either side of a window the detector may read."""
        return max(REACH_S, self.code.seconds / 2) if isinstance(self.code, StripModel) else REACH_S

    def scores(self, excerpt: Excerpt, progress: Progress | None = None) -> Scores:
        """The window's score under every set of the excerpt's edits. No verdict is no call, and counts as 0."""
        with suppress(OSError, ValueError, AttributeError):
            return {
                frozenset(edits.split()): float(score)
                for edits, score in json.loads(self._file(excerpt).read_text()).items()
            }
        if self.name not in BUILT_IN and self.code is None:
            raise NeedsCode(f"Edits run {self.name} again, so name its code: --detector FILE.py:OBJECT.")
        sets = subsets(excerpt.edits)
        scores: Scores = {}
        for edits in sets:
            edited = excerpt.edited(edits)
            # An edit that finds nothing to change needs no run of its own.
            same = next((other for other in scores if edited.is_same_as(excerpt.edited(other))), None)
            scores[edits] = self._run(excerpt, edited) if same is None else scores[same]
            if math.isnan(scores[frozenset()]):
                raise CannotEdit(f"{self.name} gives no verdict on these minutes alone, so there is none to explain.")
            if progress:
                progress(len(scores) / len(sets))
        scores = self._as_in_the_recording(excerpt, scores)
        self._keep(excerpt, scores)
        return scores

    @cached_property
    def _weights(self) -> Weights:
        return load_weights(self.workspace.weights_path(self.recording, self.name))

    def _run(self, excerpt: Excerpt, edited: Edited) -> float:
        if isinstance(self.code, StripModel):
            # It needs neither beats nor features, and only this window's strip.
            times = excerpt.windows.iloc[[excerpt.window]][["start_s", "end_s"]] - excerpt.start_s
            with _running_code:
                return float(self.code.score(Observation(times, np.empty(0), edited.ecg, np.empty(0), np.empty(0)))[0])
        duration_s = float(excerpt.windows["end_s"].iloc[-1]) - excerpt.start_s
        beats_s = edited.beats.times_s[(edited.beats.times_s >= 0) & (edited.beats.times_s < duration_s)]
        observation, _ = observe(Recording(duration_s, ecg=edited.ecg, beats_s=beats_s))
        if self.code is None:
            return float(RUNNERS[self.name](self._weights, observation)["score"][excerpt.window])
        context = excerpt.windows.drop(columns=list(observation.windows), errors="ignore")
        # A detector never sees the reference, or what others made of the signal.
        context = context[[column for column in context if ":" not in column and column not in ("t0", "t1")]]
        observation = replace(observation, windows=observation.windows.join(context))
        with _running_code:
            return float(run_detector(self.code, observation)["score"][excerpt.window])

    def _as_in_the_recording(self, excerpt: Excerpt, scores: Scores) -> Scores:
        """`ecg` and `rr` also gain from AF in the half hour around a window. No edit reaches that, so it stays."""
        stored = float(excerpt.windows[f"score:{self.name}"].iloc[excerpt.window])
        if self.name in ("ecg", "rr") and not math.isnan(stored):
            shifted = logit(np.array(list(scores.values())))
            shifted += logit(np.array(stored)) - shifted[0]
            scores = dict(zip(scores, sigmoid(shifted).tolist(), strict=True)) | {frozenset(): stored}
        return {edits: 0.0 if math.isnan(score) else score for edits, score in scores.items()}

    def _file(self, excerpt: Excerpt) -> Path:
        """A recording gets a new part whenever it is analysed, so what is kept under its part is never stale."""
        part = self.workspace.select(self.recording)["part"].iloc[0]
        key = __version__, self.recording, self.name, excerpt.start_s + excerpt.window * WINDOW_S
        return Path(self.workspace.path / EDITS / Path(part).name / f"{digest(repr(key).encode())}.json")

    def _keep(self, excerpt: Excerpt, scores: Scores) -> None:
        # In a workspace that cannot be written, the next time is only slower.
        with suppress(OSError):
            file = self._file(excerpt)
            file.parent.mkdir(parents=True, exist_ok=True)
            write_text(file, json.dumps({" ".join(sorted(edits)): score for edits, score in scores.items()}))


def was_run(recordings: pd.DataFrame, name: str) -> bool:
    """Whether afscope ran a detector on any of some rows of the catalogue. A table of predictions is only read."""
    return any(name in json.loads(names) for names in recordings["detectors"].unique())
