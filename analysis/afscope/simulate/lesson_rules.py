"""Material for the lessons on rules: simulated hours with true AF, as the Textbook detector sees them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.grid import WINDOW_S
from afscope.core.vocabulary import CHANGES
from afscope.detectors.textbook import TEXTBOOK
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.truth import Truth
from afscope.simulate import behaviour
from afscope.simulate.lesson_signals import analysed, lying, simulate_ecg
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import RuleEffects, measure_effects
from afscope.workspace.cohort import Cohort

ACTIONS = {"No rule": None, "Veto for 60 s": "veto", "Hold onsets for 60 s": "hold"}
# The shifts on offer, in log-odds.
STRICTER = (0, 1, 2, 3, 4, 5, 6)
MORE_SENSITIVE = (0, 1, 2, 3, 4)
_NIGHT_S = 3 * 3600
_NIGHT_AF_S = (4200, 6600)
_POSTURES = ("supine", "left", "right")
# The minutes, activity and stress of each part of the afternoon.
_AFTERNOON = (
    (20, "sedentary", 1),
    (30, "walking", 1),
    (10, "sedentary", 1),
    (30, "sedentary", 5),
    (20, "walking", 1),
    (10, "sedentary", 1),
)
# An episode at rest, two in the walks, and brief runs under stress.
_AFTERNOON_AF_S = ((360, 840), (2280, 2640), (6000, 6040), *((start, start + 15) for start in range(3720, 5300, 163)))


@dataclass(frozen=True)
class Hours:
    """Some analysed hours of one person."""

    cohort: Cohort

    def around_changes(self, title: str) -> tuple[Decision, RuleEffects]:
        """The decision under one of `ACTIONS`, and its effects."""
        rule = {"name": title, "action": ACTIONS[title], "when": {"change": CHANGES, "change_ahead_s": 10}}
        return self._under([rule] if ACTIONS[title] else [])

    def with_thresholds(self, stricter: float, more_sensitive: float) -> tuple[Decision, RuleEffects]:
        """The same with a threshold that is `stricter` in walking and `more_sensitive` under stress, in log-odds."""
        rules = [
            {"name": "Stricter while walking", "shift": stricter, "when": {"activity": ["walking"]}},
            {"name": "More sensitive under stress", "shift": -more_sensitive, "when": {"stress": {"min": 4}}},
        ]
        return self._under([rule | {"action": "shift"} for rule in rules if rule["shift"]])

    def _under(self, rules: list[dict[str, Any]]) -> tuple[Decision, RuleEffects]:
        decision = apply_rules(self.cohort, TEXTBOOK, RuleSet.model_validate({"rule": rules}))
        baseline = Baseline(decision.track, Truth.of(self.cohort))
        return decision, measure_effects(baseline, decision, self.cohort.extent.total)


def simulate_night(seed: int = 0) -> Hours:
    """A turn in bed about every ten minutes, which shakes the electrode, and one episode of AF."""
    random, seconds = np.random.default_rng(seed), np.arange(_NIGHT_S)
    turns = np.arange(300, _NIGHT_S - 100, 600) + 10 * random.integers(-12, 12, _NIGHT_S // 600)
    jolt = np.zeros(_NIGHT_S, dtype=np.float32)
    for turn in turns:
        jolt[turn : turn + random.integers(35, 50)] = random.uniform(0.9, 1.25)
    af_from_s, af_to_s = _NIGHT_AF_S
    sleeper = lying(jolt, (seconds >= af_from_s) & (seconds < af_to_s))
    postures = np.resize(_POSTURES, len(turns) + 1)[np.searchsorted(turns, seconds, "right")]
    return _hours(sleeper, pd.DataFrame({"activity": "lying", "posture": postures}), seed)


def simulate_afternoon(seed: int = 0) -> Hours:
    """Two walks and a stressful half hour, with AF in each and at rest."""
    parts = pd.DataFrame(_AFTERNOON, columns=["minutes", "activity", "stress"])
    seconds = parts.loc[parts.index.repeat(60 * parts["minutes"])].reset_index(drop=True)
    walking = (seconds["activity"] == "walking").to_numpy()
    # Each minute shakes the electrode anew: hard in a walk, and lightly in a chair.
    shaking = np.repeat(np.random.default_rng(seed).uniform(0.5, 1, len(seconds) // 60), 60)
    person = replace(
        lying(shaking * np.where(walking, 1.15, 0.6), behaviour.during(_AFTERNOON_AF_S)[: len(seconds)]),
        activity=np.where(walking, behaviour.WALKING, behaviour.SEDENTARY),
        posture=np.full(len(seconds), behaviour.UPRIGHT),
        asleep=np.zeros(len(seconds), dtype=bool),
    )
    return _hours(person, seconds[["activity", "stress"]], seed)


def _hours(person: behaviour.Behaviour, context_by_second: pd.DataFrame, seed: int) -> Hours:
    context = context_by_second.iloc[:: int(WINDOW_S)].reset_index(names="time_s")
    with analysed(simulate_ecg(person, seed), person.af, TEXTBOOK, context) as workspace:
        return Hours(workspace.load())
