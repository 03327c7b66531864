"""Scenario files: who a simulated patient is, and what happens on each day."""

import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _seconds_from_midnight(text: str) -> int:
    hours, minutes, *seconds = map(int, text.split(":"))
    return hours * 3600 + minutes * 60 + sum(seconds)


Second = Annotated[int, BeforeValidator(_seconds_from_midnight)]
Spans = tuple[tuple[Second, Second], ...]


class Day(BaseModel):
    """Times are written "HH:MM" or "HH:MM:SS", and held as seconds from midnight."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    wake: Second
    bed: Second
    stress: int
    sleep_quality: int
    af: Spans = ()
    ectopy: Spans = ()
    walks: Spans = ()
    runs: Spans = ()
    rides: Spans = ()
    off_body: Spans = ()
    loose_electrode: Spans = ()
    unlabelled: Spans = ()
    fall: Second | None = None
    meals: dict[str, tuple[Second, str]] = Field(default_factory=dict)
    symptoms: tuple[tuple[Second, str], ...] = ()


class Scenario(BaseModel):
    """One simulated patient. `sinus_arrhythmia` is the share by which uneven breaths swing the intervals in sleep."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    subject: str
    seed: int
    sex: str
    age: int
    first_date: date
    resting_bpm: float
    artefact_mv: float
    p_wave_mv: float = 0.12
    premature_atrial_share: float = 0
    premature_ventricular_share: float = 0
    sinus_arrhythmia: float = 0
    # The less a knock on the electrode rebounds, the more it looks like a beat.
    knock_rebound: float = 0.5
    days: tuple[Day, ...] = Field(alias="day")


def shipped_scenarios() -> list[Scenario]:
    """The demo's patients. A wheel has the files beside this module, and a checkout in sample_data/."""
    here = Path(__file__).parent
    folder = here / "scenarios" if (here / "scenarios").is_dir() else here.parents[2] / "sample_data" / "scenarios"
    scenarios = [Scenario.model_validate(tomllib.loads(file.read_text("utf-8"))) for file in folder.glob("*.toml")]
    return sorted(scenarios, key=lambda scenario: scenario.subject)
