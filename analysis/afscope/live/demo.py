"""The Live page's demo: three of the demo's people replayed through a real server on loopback."""

import threading
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afscope.core.errors import AfscopeError, describe
from afscope.core.grid import WINDOW_S
from afscope.io.recordings.discovery import locate, read_source
from afscope.io.source import ReadOptions
from afscope.live.classifier import Classifier
from afscope.live.client import Client
from afscope.live.database import enrol
from afscope.live.replay import send_recording, start_of_replay
from afscope.live.server import LiveServer
from afscope.rules.engine import apply_rules
from afscope.rules.schema import RuleSet
from afscope.workspace.workspace import Workspace

SPEED = 10
_LEAD_IN_S = 90
_LENGTH_S = 1200
_PEOPLE = 3


class _Scene(NamedTuple):
    subject: str
    recording: str
    from_s: float


class LiveDemo:
    """Starts at once, and ends by itself after two minutes or at `stop`. `problem` is the cause of any failure."""

    def __init__(self, workspace: Workspace, detector: str, rules: RuleSet) -> None:
        self.problem, self._stopping = "", threading.Event()
        self._thread = threading.Thread(target=self._run, args=(workspace, detector, rules), daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        """Whether the devices are still sending."""
        return self._thread.is_alive() and not self._stopping.is_set()

    def stop(self) -> None:
        """Let the devices fall silent."""
        self._stopping.set()

    def _run(self, workspace: Workspace, detector: str, rules: RuleSet) -> None:
        try:
            scenes = _scenes(workspace, detector, rules)
            server = LiveServer(Classifier(workspace.path, detector, rules), "127.0.0.1", 0, jobs=1)
            threading.Thread(target=server.run, daemon=True).start()
            devices = [
                threading.Thread(target=self._wear, args=(workspace, s, server.url), daemon=True) for s in scenes
            ]
            for device in devices:
                device.start()
            for device in devices:
                device.join()
            server.stop()
        except AfscopeError as error:
            self.problem = describe(error)

    def _wear(self, workspace: Workspace, scene: _Scene, url: str) -> None:
        try:
            row = workspace.select(scene.recording).iloc[0]
            recording = read_source(locate(row["format"], Path(row["path"])), ReadOptions())
            span_s = (scene.from_s, min(scene.from_s + _LENGTH_S, recording.duration_s))
            with closing(Client(url, enrol(workspace.path, f"live-{scene.subject}", synthetic=True) or "")) as client:
                start = start_of_replay(client, _LENGTH_S, SPEED)
                send_recording(client, recording, span_s, start, SPEED, stopping=self._stopping)
        except AfscopeError as error:
            self.problem = describe(error)


def _scenes(workspace: Workspace, detector: str, rules: RuleSet) -> list[_Scene]:
    """For three people: true AF that begins, a false call that the rules set aside, and one that they let through."""
    rows = workspace.catalogue
    cohort = workspace.load(rows[rows["synthetic"] & (rows["format"] != "live")])
    decision, af = apply_rules(cohort, detector, rules), cohort.reference["af"]
    not_af = cohort.label_time(("normal", "other"))
    onsets = af.where(not_af.contains(af.starts - 1) & decision.track.analysable_time.contains(af.starts - WINDOW_S))
    kinds = (onsets, (decision.raw_episodes - decision.episodes) & not_af, decision.episodes & not_af)
    subjects, scenes = cohort.recordings.set_index("recording")["subject"], dict[str, _Scene]()
    # Where a kind is lacking, any stretch of another person stands in.
    for kind in (*kinds, *[cohort.extent] * _PEOPLE):
        stretches = cohort.table(kind).iloc[np.argsort(-kind.lengths)]
        stretches = stretches[~stretches["recording"].map(subjects).isin(list(scenes))]
        for row in stretches.iloc[:1].itertuples():
            from_s = max(row.start_s // WINDOW_S * WINDOW_S - _LEAD_IN_S, 0)
            scenes[subjects[row.recording]] = _Scene(subjects[row.recording], row.recording, from_s)
    return list(scenes.values())[:_PEOPLE]
