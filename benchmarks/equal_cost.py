"""What rule sets gain and cost on a pair of benches, beside the controls at the same cost."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.vocabulary import EPISODE_FROM_S
from afscope.rules.engine import apply_rules
from afscope.rules.schema import Rule, RuleSet, Shaping
from afscope.scoring.truth import Truth
from composites import Bench

LONG_EPISODE_S = 300
DRAWS = 1000
MEASURES = ("false_s", "af_s", "episodes", "long_episodes")
CONTROLS = {
    "threshold": [
        RuleSet(rule=(Rule(name="Stricter", action="shift", shift=shift),))
        for shift in (0, 0.1, *np.arange(0.25, 3, 0.25), *np.arange(3, 10.5, 0.5))
    ],
    "duration": [
        RuleSet(episodes=Shaping(min_duration_s=seconds)) for seconds in (*range(10, 130, 10), 150, 180, 240, 300, 600)
    ],
    "k of n": [RuleSet(episodes=Shaping(k_of_n=(k, n))) for n in (2, 3, 4, 6, 9, 12, 18) for k in range(n // 2, n + 1)],
}


def outcomes(bench: Bench, detector: str, rule_sets: list[RuleSet]) -> dict[str, Array]:
    """For each of `MEASURES`, a row a rule set and a column a recording: what is still called AF."""
    cohort, truth = bench.cohort, Truth.of(bench.cohort)
    offsets = cohort.recordings["offset_s"].to_numpy()
    weights = np.broadcast_to(cohort.windows.get("weight", 1.0), len(cohort.windows))
    episodes, long = (truth.af.where(truth.af.lengths >= least) for least in (EPISODE_FROM_S, LONG_EPISODE_S))

    def by_recording(time: Intervals, amounts: Array) -> Array:
        return np.bincount(np.searchsorted(offsets, time.starts, "right") - 1, amounts, len(offsets))

    rows = {name: [] for name in MEASURES}
    for rules in rule_sets:
        called = apply_rules(cohort, detector, rules).episodes
        for name, time in (("false_s", called & truth.non_af), ("af_s", called & truth.af)):
            rows[name].append(by_recording(time, time.lengths * weights[cohort.window_at(time.starts)]))
        for name, time in (("episodes", episodes), ("long_episodes", long)):
            rows[name].append(by_recording(time, time.touches(called)))
    return {name: np.array(values) for name, values in rows.items()}


class Trial:
    """One detector under some rule sets: the gain on volunteers, and the cost on composites with their context."""

    def __init__(self, volunteers: Bench, composites: Bench, detector: str, rule_sets: dict[str, RuleSet]) -> None:
        self.volunteers, self.composites, self.detector, self.names = volunteers, composites, detector, list(rule_sets)
        controls = [rules for family in CONTROLS.values() for rules in family]
        everything = [RuleSet(), *rule_sets.values(), *controls]
        self._kinds = np.array(["rules"] * len(rule_sets) + [name for name in CONTROLS for _ in CONTROLS[name]])
        kept = outcomes(composites, detector, everything)
        kept["false_s"] = outcomes(volunteers, detector, everything)["false_s"]
        self._before = {name: rows[0] for name, rows in kept.items()}
        self._gone = {name: rows[0] - rows[1:] for name, rows in kept.items()}

    def before(self, halves: tuple[int, ...]) -> dict[str, float]:
        """Each of `MEASURES` with no rules."""
        return {name: float(self._before[name] @ self._among(name, halves)) for name in MEASURES}

    def by_person(self) -> pd.DataFrame:
        """Each volunteer's false seconds with no rules, and under each rule set."""
        left = self._before["false_s"] - self._gone["false_s"][self._kinds == "rules"]
        table = pd.DataFrame({"none": self._before["false_s"]} | dict(zip(self.names, left, strict=True)))
        return table.groupby([self.volunteers.people["wearer"], self.volunteers.people["half"]]).sum()

    def table(self, halves: tuple[int, ...], random: np.random.Generator) -> pd.DataFrame:
        """A row a rule set. Columns are figures, each with its `value`, and `low` and `high` of a 95 % interval.

        `MEASURES` are the shares removed. "lead at af_s" is the gain less the best control's at that cost.
        """
        counts = self._resample(halves, random)
        shares = {}
        for name in MEASURES:
            weights = counts[self._bench(name).name] * self._among(name, halves)
            whole = weights @ self._before[name]
            shares[name] = weights @ self._gone[name].T / np.where(whole > 0, whole, np.nan)[:, None]
        figures = {name: values[:, self._kinds == "rules"] for name, values in shares.items()}
        for cost in ("af_s", "episodes"):
            rivals = {f"{family} at {cost}": self._rival(family, shares, cost) for family in CONTROLS}
            best = np.max(list(rivals.values()), axis=0)
            figures |= rivals | {f"best at {cost}": best, f"lead at {cost}": figures["false_s"] - best}
        columns = {}
        for name, (value, *draws) in figures.items():
            low, high = pd.DataFrame(draws).quantile([0.025, 0.975]).to_numpy()
            columns |= {(name, "value"): value, (name, "low"): low, (name, "high"): high}
        return pd.DataFrame(columns, index=self.names)

    def _bench(self, measure: str) -> Bench:
        return self.volunteers if measure == "false_s" else self.composites

    def _among(self, measure: str, halves: tuple[int, ...]) -> Array:
        return self._bench(measure).people["half"].isin(halves).to_numpy()

    def _resample(self, halves: tuple[int, ...], random: np.random.Generator) -> dict[str, Array]:
        """How often each recording counts: once in the first row, and then in each draw of wearers and of patients."""

        def draw(people: pd.DataFrame, role: str) -> pd.DataFrame:
            names = people.loc[people["half"].isin(halves), role].unique()
            drawn = random.multinomial(len(names), np.full(len(names), 1 / len(names)), DRAWS)
            return pd.DataFrame(np.vstack([np.ones(len(names)), drawn]), columns=names)

        def spread(drawn: pd.DataFrame, names: pd.Series) -> Array:
            return drawn.reindex(columns=names, fill_value=0).to_numpy()

        mine, theirs = self.volunteers.people, self.composites.people
        wearers, patients = draw(mine, "wearer"), draw(theirs, "patient")
        return {
            self.volunteers.name: spread(wearers, mine["wearer"]),
            self.composites.name: spread(wearers, theirs["wearer"]) * spread(patients, theirs["patient"]),
        }

    def _rival(self, family: str, shares: dict[str, Array], cost: str) -> Array:
        control, rules = self._kinds == family, self._kinds == "rules"
        return np.array(
            [
                gain_at(costs[rules], costs[control], gains[control])
                for costs, gains in zip(shares[cost], shares["false_s"], strict=True)
            ]
        )


def gain_at(wanted: Array, costs: Array, gains: Array) -> Array:
    """The most that a control gains at each wanted cost, on straight lines between its settings.

    Without the lines, a rule would win merely by falling between two whole numbers of windows.
    """
    # Every control runs from doing nothing to calling nothing.
    costs, gains = np.append(costs, (0, 1)), np.append(gains, (0, 1))
    order = np.lexsort((gains, costs))
    costs, gains = costs[order], np.maximum.accumulate(gains[order])
    best_at_its_cost = np.append(costs[1:] > costs[:-1], True)
    return np.interp(wanted, costs[best_at_its_cost], gains[best_at_its_cost])
