"""The simulated person of the lessons: an ECG, and its analysis as if it were a user's file."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.pipeline.run import analyze
from afscope.simulate import behaviour, heart
from afscope.simulate.scenario import Scenario
from afscope.workspace.workspace import Workspace

RECORDING = "lesson"


def lying(jolt: Array, af: Array) -> behaviour.Behaviour:
    """Someone asleep on their back, with a `jolt` and whether they are in `af` for each second."""
    seconds = len(jolt)
    return behaviour.Behaviour(
        np.full(seconds, behaviour.LYING), np.full(seconds, behaviour.SUPINE), np.ones(seconds, dtype=bool), jolt, af
    )


def simulate_ecg(person: behaviour.Behaviour, seed: int, premature_share: float = 0) -> Array:
    """An ECG in mV. A jolt shakes only the electrode: it never sets off premature beats."""
    scenario = Scenario(
        subject=RECORDING,
        seed=seed,
        sex="F",
        age=70,
        first_date=date(2025, 1, 1),
        resting_bpm=74,
        artefact_mv=1,
        p_wave_mv=0.14,
        premature_atrial_share=premature_share,
        knock_rebound=0.1,
        day=(),
    )
    random = np.random.default_rng(seed)
    beats = heart.beat(scenario, replace(person, jolt=np.zeros_like(person.jolt)), 1, random)
    return heart.record(scenario, person, beats, slice(0, len(person.af)), random)


@contextmanager
def analysed(millivolts: Array, af: Array, detector: str, context: pd.DataFrame | None = None) -> Iterator[Workspace]:
    """A workspace that lasts as long as the block, from an ECG, its true `af` in each second, and a context table."""
    import wfdb

    with tempfile.TemporaryDirectory() as place:
        folder, samples = Path(place), millivolts.astype(float)[:, None]
        wfdb.wrsamp(RECORDING, heart.ECG_HZ, ["mV"], ["ECG"], samples, fmt=["16"], write_dir=place)
        starts_s = np.flatnonzero(np.diff(af.astype(int), prepend=-1))
        labels = np.where(af[starts_s], "af", "normal")
        reference = pd.DataFrame({"start_s": starts_s, "end_s": [*starts_s[1:], len(af)], "label": labels})
        reference.to_csv(folder / "reference.csv", index=False)
        if context is not None:
            context.to_csv(folder / "context.csv", index=False)
        yield analyze(
            folder / f"{RECORDING}.hea",
            out=folder / "ws",
            detectors=[detector],
            jobs=1,
            context=None if context is None else folder / "context.csv",
            reference=folder / "reference.csv",
        ).workspace
