"""Rate ratios between contexts, with intervals and tests that respect bursts and people.

This module decides what is compared with what, and what counts as independent. `rate_ratio` has the arithmetic.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.findings.error_counts import BLOCK, DAY, SUMS, ErrorCounts
from afscope.findings.factors import RESTING_LEVELS
from afscope.findings.rate_ratio import RateRatio, Split, Uncertainty, permutation_p

SUBJECTS_FOR_AN_INTERVAL = 5
# A context that never varies within a person has no finer unit to fall back on, so fewer must do.
_SUBJECTS_FOR_A_TRAIT = 3
_FEWEST_BLOCKS = 4
_FEWEST_OTHER_UNITS = 2
# A night, or a loose electrode, outlasts a block. With few people to compare, whole stretches are left out too.
_STRETCH_S = 6 * 3600
# Stress is mostly given a day at a time, so it takes more than this share of days or people to make it finer.
_STRESS_VARIES_ABOVE_SHARE = 0.25
# A person's errors beyond about this many bursts add little to their weight.
_FULL_WEIGHT_BURSTS = 30
_MOST_SUBJECT_ROWS = 40
_RESTING_FROM_SHARE = 0.1
_UNIT_COLUMNS = {"subject": "subject", "day": DAY, "block": BLOCK}


@dataclass(frozen=True)
class Contrast:
    """One context against other time. The figures are NaN where there is no telling.

    Attributes:
        ratio: Its error time per time at risk, over that of the other time.
        low: The lower end of the ratio's 95 % interval.
        high: The upper end.
        p: The one-sided chance of a ratio this high, if the context makes no difference.
        p_less: The same for a ratio this low.
        level: What `p` compares: "time", or whole units of a "day" or a "subject".
    """

    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p: float = 1.0
    p_less: float = 1.0
    level: str = "time"


class _Design(NamedTuple):
    """How one comparison is made: the context's `factor` and `level`, and whether people are their own controls."""

    factor: str
    level: str
    within_subjects: bool


class Comparer:
    """Compares parts of one set of counts.

    Attributes:
        counts: What is compared.
        exposure: Each cell's seconds at risk.
        errors: Each cell's seconds of error.
        units: Each cell's "subject", "day", "stretch" and "block", numbered from 0.
    """

    def __init__(self, counts: ErrorCounts) -> None:
        self.counts, cells = counts, counts.cells
        self.exposure, self.errors = cells["exposure_s"].to_numpy(), cells["error_s"].to_numpy()
        self.units = {unit: pd.factorize(cells[column])[0] for unit, column in _UNIT_COLUMNS.items()}
        stretches = cells[BLOCK].to_numpy() // max(round(_STRETCH_S / counts.block_s), 1)
        self.units["stretch"] = pd.factorize(stretches * (len(cells) + 1) + self.units["subject"])[0]
        self._levels = {name: self._varies_by(name) for name in counts.factors}

    def level(self, factor: str) -> str:
        """The unit in which a context varies, and so at which it is tested: "time", "day" or "subject"."""
        return self._levels.get(factor, "time")

    def inside(self, conditions: Mapping[str, str]) -> Array:
        """The cells in which each factor of `conditions` has its value."""
        inside = np.ones(len(self.errors), dtype=bool)
        for factor, value in conditions.items():
            inside &= self.counts.cells[factor].array == value
        return inside

    def outside(self, conditions: Mapping[str, str]) -> Array:
        """The other cells in which those factors are known."""
        known = np.all([self._codes(factor) >= 0 for factor in conditions], axis=0)
        return np.asarray(known & ~self.inside(conditions))

    def rate(self, cells: Array) -> float:
        """The share of the marked cells' time at risk that is in error."""
        return float(self.errors[cells].sum() / (self.exposure[cells].sum() or math.nan))

    def rests_on_one_error(self, cells: Array) -> bool:
        """Whether the marked cells' errors are a single stretch in a single block of time, which is no pattern."""
        begun = self.counts.cells["stretches"].to_numpy()[cells].sum()
        return bool(begun <= 1 and self._count("block", np.flatnonzero(cells & (self.errors > 0))) <= 1)

    def against(self, factor: str, value: str, baseline: str, pooled: bool = False) -> Contrast:
        """One value of a context against another."""
        return self.compare({factor: value}, self.inside({factor: value}) | self.inside({factor: baseline}), pooled)

    def compare(self, conditions: Mapping[str, str], among: Array | None = None, pooled: bool = False) -> Contrast:
        """The time in which some conditions hold, against the rest of the time in which their contexts are known.

        Args:
            conditions: A value for each of some factors, such as `{"posture": "prone"}`.
            among: A mask of the cells to compare; by default all.
            pooled: Add everybody's time up. Otherwise each person is compared with themselves, where the context
                varies within people.
        """
        factor = next(iter(conditions))
        level = self.level(factor)
        design = _Design(factor, level, within_subjects=factor != "subject" and level != "subject" and not pooled)

        compared = np.ones(len(self.errors), dtype=bool) if among is None else among.copy()
        for name in conditions:
            compared &= self._codes(name) >= 0
        rows = np.flatnonzero(compared)
        cells = Split.of(self.errors[rows], self.exposure[rows], self.inside(conditions)[rows])
        strata = self.units["subject"][rows] if design.within_subjects else np.zeros(len(rows), dtype=int)

        found = self._estimate(cells, strata, rows, design)
        if level == "time" or pooled or math.isnan(found.ratio):
            return found
        return replace(found, p=permutation_p(cells, strata, self.units[level][rows]), level=level)

    def _estimate(self, cells: Split, strata: Array, rows: Array, design: _Design) -> Contrast:
        """The ratio, with the widest interval that any view of what is independent gives, and that interval's p."""
        # A stratum tells nothing unless it has errors, and time on both sides.
        by_stratum = cells.summed_by(strata)
        telling = (by_stratum.time_in > 0) & (by_stratum.time_out > 0) & (by_stratum.error > 0)
        if not telling.any():
            return Contrast()
        if not (kept := telling[strata]).all():
            cells, strata, rows = cells.take(kept), strata[kept], rows[kept]

        burst_s, lump_s = self.counts.burst_s, self.counts.dispersion_s
        # The scatter between so many people measures chance, so one person's long bursts need not set its scale.
        if design.within_subjects and telling.sum() >= SUBJECTS_FOR_AN_INTERVAL:
            burst_s = lump_s = min(burst_s, self._usual_burst_s)
        elif not design.within_subjects or design.level != "time":
            lump_s = burst_s
        estimate = RateRatio(cells, strata, burst_s, _FULL_WEIGHT_BURSTS * burst_s if design.within_subjects else None)
        ratio = math.exp(estimate.log_ratio) if estimate.has_errors_inside else 0.0

        views = [estimate.in_lumps(lump_s)]
        for unit in self._units_to_leave_out(rows, design):
            if self._count(unit, rows) < (_FEWEST_BLOCKS if unit == "block" else _FEWEST_OTHER_UNITS):
                return Contrast(ratio)
            views.append(estimate.jackknife(self.units[unit][rows]))
        low, high, p_more, p_less = Uncertainty.widest(views)
        return Contrast(ratio, low if estimate.has_errors_inside else 0.0, high, p_more, p_less)

    def _units_to_leave_out(self, rows: Array, design: _Design) -> list[str]:
        """The kinds of unit that each get a jackknife, over the cells at `rows`."""
        fewest_subjects = _SUBJECTS_FOR_A_TRAIT if design.level == "subject" else SUBJECTS_FOR_AN_INTERVAL
        if design.factor != "subject" and self._count("subject", rows) >= fewest_subjects:
            return ["subject"]
        units = ["block", "day"] if design.level == "day" else ["block"]
        if design.within_subjects and self._count("stretch", rows) >= _FEWEST_BLOCKS:
            units.append("stretch")
        return units

    def _count(self, unit: str, rows: Array) -> int:
        return int(np.count_nonzero(np.bincount(self.units[unit][rows])))

    def _codes(self, factor: str) -> Array:
        """A number for each cell's value, or -1 where it is unknown."""
        return np.asarray(self.counts.cells[factor].array.codes)

    @cached_property
    def _usual_burst_s(self) -> float:
        """The length of the typical error second's episode in the median person: about twice their mean."""
        sums = self.counts.cells.groupby("subject", observed=True)[SUMS].sum()
        erring = sums[sums["stretches"] > 0]
        return max(2 * float((erring["error_s"] / erring["stretches"]).median()), WINDOW_S)

    def _varies_by(self, factor: str) -> str:
        least = _STRESS_VARIES_ABOVE_SHARE if factor == "stress" else 0
        if factor == "sex" or self._share_mixed(factor, "subject") <= least:
            return "subject"
        return "day" if self._share_mixed(factor, "day") <= least else "time"

    def _share_mixed(self, factor: str, unit: str) -> float:
        """Of the people or days in which a factor is known, the share in which it has several values."""
        known = self._codes(factor) >= 0
        codes, units = self._codes(factor)[known], self.units[unit][known]
        cell_counts = np.bincount(units)
        # A unit is mixed if any of its cells differs from one of them, whichever that is.
        any_code = np.zeros(len(cell_counts), dtype=codes.dtype)
        any_code[units] = codes
        mixed_units = np.count_nonzero(np.bincount(units[codes != any_code[units]]))
        return float(mixed_units / np.count_nonzero(cell_counts))


def rate_table(comparer: Comparer, factor: str, baseline: str | None = None) -> pd.DataFrame:
    """For each value of a factor: time at risk, errors, their rates and shares, and rate ratios.

    Both ratios have one `baseline` value. `pooled_ratio` divides the two rates, so who spends time in a context
    affects it as it does them. `rate_ratio` compares each person with themselves wherever that can be done.
    `ratio_to_rest` and `p` set the value against all other time, as findings do.
    """
    table = crossed(comparer.counts, [factor]).rename(columns={factor: "level"})
    if factor == "subject":
        table = table.nlargest(_MOST_SUBJECT_ROWS, "error_s")
    baseline = baseline or _most_common(table, factor)
    ratios = [_ratios(comparer, factor, value, baseline) for value in table["level"]]
    return pd.concat([table.reset_index(drop=True), pd.DataFrame(ratios)], axis=1)


def crossed(counts: ErrorCounts, factors: list[str]) -> pd.DataFrame:
    """Time at risk, errors and rates for each mix of some contexts.

    Sparse labels give rates per strip, not per hour.
    """
    table = counts.cells.groupby(factors, observed=True, as_index=False)[SUMS].sum()
    table = table.astype(dict.fromkeys(factors, "str"))
    table["time_share"] = table["exposure_s"] / counts.totals["exposure_s"]
    table["error_share"] = table["error_s"] / (counts.totals["error_s"] or np.nan)
    table["error_percent"] = 100 * table["error_s"] / table["exposure_s"]
    if counts.sparse:
        table["strips"], table["wrong_strips"] = (table[name] / counts.strip_s for name in ("exposure_s", "error_s"))
        return table.assign(errors_per_100_strips=100 * table["error_s"] / table["exposure_s"])
    hours = table["exposure_s"] / 3600
    return table.assign(error_s_per_h=table["error_s"] / hours, episodes_per_h=table["episodes"] / hours)


def _most_common(table: pd.DataFrame, factor: str) -> str:
    """Among the values with errors, the one with most time at risk; of people, the one with the median rate."""
    erring = table[table["error_s"] > 0] if table["error_s"].any() else table
    if factor == "subject":
        by_rate = erring.assign(rate=erring["error_s"] / erring["exposure_s"]).sort_values("rate", kind="stable")
        return str(by_rate["level"].iloc[(len(by_rate) - 1) // 2])
    return str(erring.loc[erring["exposure_s"].idxmax(), "level"])


def choose_baseline(counts: ErrorCounts, factor: str, raised: Collection[str] = ()) -> str:
    """The value that sentences, charts and tables set a context's others against.

    It is the state of rest if that has errors and some of the time, else the most common value that is not `raised`.
    """
    table = crossed(counts, [factor]).rename(columns={factor: "level"})
    others = table[~table["level"].isin(raised)]
    table = others if len(others) else table
    usable = table[(table["error_s"] > 0) & (table["exposure_s"] >= _RESTING_FROM_SHARE * table["exposure_s"].sum())]
    resting = RESTING_LEVELS.get(factor)
    return resting if resting and resting in usable["level"].tolist() else _most_common(table, factor)


def _ratios(comparer: Comparer, factor: str, value: str, baseline: str) -> dict[str, float | str]:
    to_rest = comparer.compare({factor: value})
    pooled = within = Contrast(ratio=1.0)
    if value != baseline:
        pooled, within = (
            comparer.against(factor, value, baseline, pooled=True),
            comparer.against(factor, value, baseline),
        )
    return {
        "baseline": value == baseline,
        "rate_ratio": within.ratio,
        "ci_low": within.low,
        "ci_high": within.high,
        "pooled_ratio": pooled.ratio,
        "pooled_ci_low": pooled.low,
        "pooled_ci_high": pooled.high,
        "ratio_to_rest": to_rest.ratio,
        "p": to_rest.p,
        "tested_by": comparer.level(factor),
    }
