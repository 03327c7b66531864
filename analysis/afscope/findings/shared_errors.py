"""The errors that two detectors share and that only one makes, by person, context and cause, a batch at a time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ratio
from afscope.core.intervals import Intervals
from afscope.core.tolerances import TIME_DECIMALS
from afscope.findings.causes import split_by_cause
from afscope.findings.error_counts import CAUSE
from afscope.findings.fast_groupby import concat_tables
from afscope.rules.engine import Decision
from afscope.scoring.bootstrap import Difference
from afscope.workspace.cohort import Cohort

SIDES = ("first_only", "both", "second_only")
SECONDS = [f"{side}_s" for side in SIDES]
# The colon keeps these apart from a context table's own columns, which stand in the same table of strips.
PIECE_S = ":piece_s"
SCORES, CALLED = (":first", ":second"), (":first_af", ":second_af")
_DRAW_ORDER = ":draw_order"
_STRIPS_KEPT_A_SIDE = 5000
_RATE_COLUMNS = ["first_rate", "second_rate", "difference", "ci", "first_readable", "second_readable"]


class Errors(NamedTuple):
    """One detector's errors of one kind: its decision, their time, and the time that their rate is taken over."""

    decision: Decision
    time: Intervals
    out_of: Intervals


def sides_of(first: Intervals, second: Intervals) -> dict[str, Intervals]:
    """Two sets of time as each of `SIDES`."""
    return {"first_only": first - second, "both": first & second, "second_only": second - first}


class Overlap:
    """One kind of error of two detectors. Only sums for each person and a bounded sample of strips are kept.

    Args:
        kind: "false_positive", "missed", or "detection" where there are no labels.

    Attributes:
        seconds: The time on each of `SIDES`.
        unread_s: The part of `first_only` and of `second_only` on which the other detector gave no verdict.
        changing: The contexts of which some person has more than one level.
    """

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.seconds = dict.fromkeys(SIDES, 0.0)
        self.unread_s = {"first_only": 0.0, "second_only": 0.0}
        self.changing: set[str] = set()
        self._sums: dict[str, list[pd.DataFrame]] = {}
        self._causes: list[pd.DataFrame] = []
        self._strips: dict[str, pd.DataFrame] = {}
        self._tables: dict[str, pd.DataFrame] = {}

    def add(self, cohort: Cohort, factors: pd.DataFrame, scope: Intervals, first: Errors, second: Errors) -> None:
        """Count a batch, with a row of `factors` for each window. `scope` is all time on which one could err so."""
        sides = sides_of(first.time, second.time)
        for side, time in sides.items():
            self.seconds[side] = round(self.seconds[side] + time.total, TIME_DECIMALS)
        for side, other in (("first_only", second), ("second_only", first)):
            self.unread_s[side] += (sides[side] - other.decision.track.analysable_time).total
        factors = factors.assign(subject=pd.Categorical(cohort.recordings["subject"]).take(cohort.recording_index))
        self._add_sums(factors, _window_sums(cohort, scope, sides, first, second))
        for side, time in sides.items():
            # Why AF was missed depends on the detector. Where both missed it, the second's reason is given.
            pieces = split_by_cause(cohort, (first if side == "first_only" else second).decision, time, self.kind)
            lengths_s = (pieces["t1"] - pieces["t0"]).groupby(pieces["cause"]).sum()
            self._causes.append(lengths_s.to_frame(f"{side}_s"))
            self._add_strips(side, _strips(cohort, factors, pieces, (first.decision, second.decision)))

    @property
    def total_s(self) -> float:
        """The time on which either made this error."""
        return sum(self.seconds.values())

    @property
    def gap(self) -> float | None:
        """The second's rate of this error less the first's, over everyone."""
        sums = concat_tables(self._sums["subject"]).drop(columns="level").sum()
        first, second = (ratio(sums[f"{name}_errors"], sums[f"{name}_out_of"]) for name in ("first", "second"))
        return None if first is None or second is None else second - first

    @property
    def contexts(self) -> tuple[str, ...]:
        """The contexts that take more than one value where this error can be made."""
        levels = {name: {level for sums in kept for level in sums["level"]} for name, kept in self._sums.items()}
        return tuple(name for name, seen in levels.items() if name != "subject" and len(seen) > 1)

    def by(self, factor: str) -> pd.DataFrame:
        """A row for each level of a context, or for each "subject" with the widest gap first.

        Returns:
            `level`, how many `people` and how much `time_s` it has, the `SECONDS` of each side, `first_rate`,
            `second_rate`, their `difference` and its `ci`, and the shares `first_readable` and `second_readable`.
        """
        if factor not in self._tables:
            sums = concat_tables(self._sums[factor])
            if factor == "subject":
                self._tables[factor] = _people_table(sums)
            else:
                rows = [_level_row(level, people) for level, people in sums.groupby("level", observed=True)]
                table = pd.DataFrame(rows, columns=["level", "people", "time_s", *SECONDS, *_RATE_COLUMNS])
                self._tables[factor] = table.astype({name: float for name in _RATE_COLUMNS if name != "ci"})
        return self._tables[factor]

    def by_cause(self) -> pd.DataFrame:
        """A row for each cause, the largest first: `level` and the `SECONDS` of each side."""
        table = pd.concat(self._causes).groupby(level=0).sum()[SECONDS].round(TIME_DECIMALS)
        return table.loc[table.sum(axis=1).sort_values(ascending=False, kind="stable").index].reset_index(names="level")

    def strips(self, sides: tuple[str, ...], conditions: dict[str, str] | None = None) -> pd.DataFrame:
        """Windows on some sides in which conditions hold, drawn in proportion to time, and from each person in turn."""
        rows = pd.concat([self._strips[side] for side in sides], ignore_index=True).sort_values(_DRAW_ORDER)
        for factor, level in (conditions or {}).items():
            rows = rows[rows[factor] == level]
        rows = rows.drop_duplicates(["recording", "start_s"])
        turn = rows.groupby("subject", observed=True).cumcount()
        return rows.loc[turn.sort_values(kind="stable").index].drop(columns=_DRAW_ORDER)

    def _add_sums(self, factors: pd.DataFrame, windows: pd.DataFrame) -> None:
        """Add the windows up for each person and level. A person is whole in one batch, so has one row a level."""
        in_scope = np.flatnonzero(windows["time_s"] > 0)
        people = factors["subject"].array.codes[in_scope].astype(np.int64)
        columns = {name: values.to_numpy()[in_scope] for name, values in windows.items()}
        for factor, values in factors.items():
            codes, levels = values.array.codes[in_scope], values.array.categories
            known = np.flatnonzero(codes >= 0)
            cell, keys = pd.factorize(people[known] * len(levels) + codes[known], sort=True)
            sums = {name: np.bincount(cell, column[known]).astype(float) for name, column in columns.items()}
            person, code = np.divmod(keys, max(len(levels), 1))
            if (np.diff(person) == 0).any():
                self.changing.add(factor)
            level = pd.Categorical.from_codes(code, dtype=values.dtype)
            self._sums.setdefault(factor, []).append(pd.DataFrame({"level": level} | sums))

    def _add_strips(self, side: str, strips: pd.DataFrame) -> None:
        if side in self._strips:
            strips = concat_tables([self._strips[side], strips])
        self._strips[side] = strips.nsmallest(_STRIPS_KEPT_A_SIDE, _DRAW_ORDER)


def _window_sums(
    cohort: Cohort, scope: Intervals, sides: dict[str, Intervals], first: Errors, second: Errors
) -> pd.DataFrame:
    """Each window's seconds. As in `evaluate`, a reviewed strip is weighted in proportions, and never in times."""
    weight = cohort.windows["weight"].to_numpy() if cohort.reviewed == "random" else 1.0
    sums = {"time_s": cohort.within(scope)} | {f"{side}_s": cohort.within(time) for side, time in sides.items()}
    sums["whole"] = weight * sums["time_s"]
    for name, errors in (("first", first), ("second", second)):
        sums[f"{name}_errors"] = weight * (sums[f"{name}_only_s"] + sums["both_s"])
        sums[f"{name}_out_of"] = weight * cohort.within(errors.out_of)
        sums[f"{name}_read"] = weight * cohort.within(scope & errors.decision.track.analysable_time)
    return pd.DataFrame(sums, copy=False)


def _level_row(level: str, people: pd.DataFrame) -> list[object]:
    rates = Difference.of(*((people[f"{name}_errors"], people[f"{name}_out_of"]) for name in ("first", "second")))
    readable = [ratio(people[f"{name}_read"].sum(), people["whole"].sum()) for name in ("first", "second")]
    seconds = people[["time_s", *SECONDS]].sum().round(TIME_DECIMALS)
    return [level, len(people), *seconds, rates.first, rates.second, rates.value, rates.ci, *readable]


def _people_table(sums: pd.DataFrame) -> pd.DataFrame:
    first, second = (sums[f"{name}_errors"] / sums[f"{name}_out_of"] for name in ("first", "second"))
    table = sums[["time_s", *SECONDS]].round(TIME_DECIMALS)
    table.insert(0, "level", sums["level"].astype("str"))
    table.insert(1, "people", 1)
    table = table.assign(first_rate=first, second_rate=second, difference=second - first, ci=None)
    table = table.assign(**{f"{name}_readable": sums[f"{name}_read"] / sums["whole"] for name in ("first", "second")})
    gap_s = (table["second_only_s"] - table["first_only_s"]).abs()
    return table.iloc[np.lexsort([table["level"].to_numpy(), -gap_s])].reset_index(drop=True)


def _strips(
    cohort: Cohort, factors: pd.DataFrame, pieces: pd.DataFrame, decisions: tuple[Decision, Decision]
) -> pd.DataFrame:
    """A sample of pieces, each with its window, context and cause, and what each detector made of it."""
    order = np.random.default_rng(len(cohort.windows)).exponential(size=len(pieces)) / (pieces["t1"] - pieces["t0"])
    order = order.nsmallest(_STRIPS_KEPT_A_SIDE)
    pieces = pieces.loc[order.index]
    rows = pieces["window"].to_numpy()
    columns: dict[str, Array | pd.Categorical] = {name: values.array[rows] for name, values in factors.items()}
    columns["recording"] = cohort.windows["recording"].array[rows].remove_unused_categories()
    columns["start_s"] = cohort.windows["start_s"].to_numpy()[rows]
    columns[PIECE_S] = (pieces["t1"] - pieces["t0"]).to_numpy()
    for decision, score, called in zip(decisions, SCORES, CALLED, strict=True):
        at = np.searchsorted(decision.track.t0, pieces["t0"], "right") - 1
        columns |= {score: decision.track.score[at], called: decision.af[at]}
    return pd.DataFrame(columns | {CAUSE: pd.Categorical(pieces["cause"].astype("str")), _DRAW_ORDER: order.to_numpy()})
