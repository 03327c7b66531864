"""`count_errors`: the one pass over the recordings. Batches are reduced one at a time, and only the sums are kept."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.findings.around_changes import change_profiles, episode_lengths
from afscope.findings.causes import split_by_cause
from afscope.findings.circular_shift import ALL, LONG_FROM_S, Rings, Slides, count_positions
from afscope.findings.error_counts import (
    BASIS,
    BLOCK,
    CAUSE,
    CAUSE_COLUMNS,
    DAY,
    EPISODE,
    EPISODE_S,
    FATE,
    KEPT,
    LOOKS_LIKE,
    SUMS,
    ErrorCounts,
    UnweightedCounts,
    varying_factors,
)
from afscope.findings.factors import Edges, context_factors, estimates_premature_beats, signal_factors
from afscope.findings.fast_groupby import concat_tables, first_rows, group_numbers, sum_by
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.truth import ErrorTime
from afscope.workspace import columns
from afscope.workspace.cohort import Cohort

# Blocks of time are what intervals resample. There should be enough of them, each longer than a burst of errors.
_BLOCKS_WANTED = 40
_SHORTEST_BLOCK_S, _LONGEST_BLOCK_S = 300, 7200
# With more people than this, days serve as blocks, which keeps the cells few.
_BLOCKS_KEPT_UP_TO_SUBJECTS = 50
_WEIGHTED_WARNING = "in rates by context, a randomly drawn strip is weighted by how common its context is"
_DRAW_ORDER = ":draw_order"
# For error time that the counted rules added, and the tried ones leave as the detector had it.
_NEVER_CALLED = "Not called by the detector"
_EXAMPLES_KEPT = 20_000


def count_errors(
    cohorts: Iterable[Cohort],
    recordings: pd.DataFrame,
    detector: str | None,
    rules: RuleSet,
    kind: str,
    edges: Edges | None = None,
    fate_rules: RuleSet | None = None,
    to_search: bool = False,
) -> ErrorCounts:
    """Count one kind of error.

    Args:
        cohorts: Batches of recordings, each with its people whole.
        recordings: The catalogue rows of those that the detector ran on.
        detector: Whose errors to count; with None, those of each recording's best.
        rules: Errors are counted after these.
        kind: "false_positive", "missed" or "detection".
        edges: Where to cut the user's numeric columns, from `own_edges`.
        fate_rules: Rules to try in place of `rules`. Each error's fate says which would set it aside.
        to_search: Also count what the sliding test needs.
    """
    counter = _Counter(recordings, detector, rules, kind, edges, fate_rules, to_search)
    for cohort in cohorts:
        counter.add(cohort)
    return counter.result()


class _Windows(NamedTuple):
    """For each window of a batch: its units, numbered across all batches, and its part of each of `SUMS`."""

    subject: pd.Categorical
    day: Array
    block: Array
    exposure_s: Array
    error_s: Array
    episodes: Array
    stretches: Array


@dataclass
class _Dispersion:
    """Running sums that tell how many seconds of error are worth one independent event."""

    length_sum: float = 0
    squared_length_sum: float = 0
    observed_variance: float = 0
    variance_if_independent: float = 0

    def add_episodes(self, lengths_s: Array) -> None:
        self.length_sum += float(lengths_s.sum())
        self.squared_length_sum += float((lengths_s**2).sum())

    def add_blocks(self, windows: _Windows) -> None:
        """Set each block's error time against its due: its share of its person's time at risk, times their errors."""
        firsts = np.flatnonzero(np.diff(windows.block, prepend=-1))
        exposure_s = np.add.reduceat(windows.exposure_s, firsts)
        at_risk = exposure_s > 0
        exposure_s, error_s = exposure_s[at_risk], np.add.reduceat(windows.error_s, firsts)[at_risk]
        subject = windows.subject.codes[firsts][at_risk]
        share = exposure_s / np.bincount(subject, exposure_s)[subject]
        due_s = share * np.bincount(subject, error_s)[subject]
        self.observed_variance += float(((error_s - due_s) ** 2).sum())
        # The binomial n p (1 - p), as if each second of error fell into a block on its own.
        self.variance_if_independent += float((due_s * (1 - share)).sum())

    @property
    def burst_s(self) -> float:
        """The mean length of episodes when each counts by its length, and at least a window."""
        if not self.length_sum:
            return WINDOW_S
        return max(self.squared_length_sum / self.length_sum, WINDOW_S)

    @property
    def dispersion_s(self) -> float:
        """The quasi-likelihood dispersion between blocks, and at least a burst."""
        if not self.variance_if_independent:
            return self.burst_s
        return max(self.observed_variance / self.variance_if_independent, self.burst_s)


class _Counter:
    """What is kept of the batches so far. Its arguments are those of `count_errors`."""

    def __init__(
        self,
        recordings: pd.DataFrame,
        detector: str | None,
        rules: RuleSet,
        kind: str,
        edges: Edges | None,
        fate_rules: RuleSet | None,
        to_search: bool,
    ) -> None:
        self.detector, self.rules, self.kind, self.edges, self.fate_rules = detector, rules, kind, edges, fate_rules
        self.recorded_s, self.synthetic = float(recordings["duration_s"].sum()), bool(recordings["synthetic"].any())
        whole_minutes_s = self.recorded_s / _BLOCKS_WANTED // 60 * 60
        self.block_s = float(np.clip(whole_minutes_s, _SHORTEST_BLOCK_S, _LONGEST_BLOCK_S))
        self.days_as_blocks = recordings["subject"].nunique() > _BLOCKS_KEPT_UP_TO_SUBJECTS
        self.positions = count_positions(recordings) if to_search else 1

        self.cells: list[pd.DataFrame] = []
        self.signal_cells: list[pd.DataFrame] = []
        self.slides: list[Slides] = []
        self.signal_slides: list[Slides] = []
        self.flows: list[pd.DataFrame] = []
        self.lengths: list[pd.DataFrame] = []
        self.profiles: list[pd.DataFrame] = []
        self.examples: list[pd.DataFrame] = []
        self.factors: list[str] = []
        self.warnings: list[str] = []
        self.dispersion = _Dispersion()
        self.windows_seen = self.episodes_seen = 0
        self.unweighted = UnweightedCounts()
        self.premature_estimated = False

    def add(self, cohort: Cohort) -> None:
        decision = apply_rules(cohort, self.detector, self.rules)
        error_time = ErrorTime.of(cohort, decision, self.kind)
        windows = _measure_windows(cohort, error_time, self.block_s, self.windows_seen)
        context, signal = context_factors(cohort, self.edges), signal_factors(cohort)

        self._add_dispersion(cohort, error_time, windows)
        cause_s = self._add_pieces(cohort, decision, error_time, pd.concat([context, signal], axis=1))
        self._add_cells(context, signal, windows, cause_s)
        self._add_slides(cohort, context, signal, windows, cause_s)
        self.lengths.append(episode_lengths(cohort, error_time.episodes, decision.episodes))
        self.profiles.append(change_profiles(cohort, windows.exposure_s, windows.error_s))

        self.windows_seen += len(cohort.windows)
        self.episodes_seen += len(error_time.errors)
        self.unweighted.add(cohort, error_time, cohort.judges(self.detector) != "")
        self.premature_estimated = self.premature_estimated or estimates_premature_beats(cohort)
        self.warnings += rule_caveats(self.rules, cohort, self.detector) + cohort.caveats(self.detector)
        if cohort.reviewed == "random":
            self.warnings.append(_WEIGHTED_WARNING)

    def result(self) -> ErrorCounts:
        cells = concat_tables(self.cells)
        return ErrorCounts(
            kind=self.kind,
            cells=cells,
            factors=varying_factors(cells, self.factors),
            signal_cells=concat_tables(self.signal_cells),
            slides=Slides.joined(self.slides),
            signal_slides=Slides.joined(self.signal_slides),
            flows=concat_tables(self.flows),
            block_s=self.block_s,
            burst_s=self.dispersion.burst_s,
            dispersion_s=self.dispersion.dispersion_s,
            unweighted=self.unweighted,
            recorded_s=self.recorded_s,
            lengths=pd.concat(self.lengths).groupby(level=0, sort=False).sum().reset_index(names="length"),
            profiles=pd.concat(self.profiles).groupby(["change", "lag_s"], sort=False, as_index=False).sum(),
            examples=self.examples[0],
            premature_estimated=self.premature_estimated,
            synthetic=self.synthetic,
            warnings=list(dict.fromkeys(self.warnings)),
        )

    def _add_dispersion(self, cohort: Cohort, error_time: ErrorTime, windows: _Windows) -> None:
        lengths_s = error_time.errors.lengths
        if "weight" in cohort.windows:
            lengths_s = lengths_s * windows.stretches[cohort.window_at(error_time.errors.starts)]
        self.dispersion.add_episodes(lengths_s)
        self.dispersion.add_blocks(windows)

    def _add_cells(
        self, context: pd.DataFrame, signal: pd.DataFrame, windows: _Windows, cause_s: Mapping[str, Array]
    ) -> None:
        if self.days_as_blocks:
            windows = windows._replace(block=windows.day)
        self.factors = list(context)
        self.cells.append(_cells(context, windows, {CAUSE_COLUMNS[name]: cause_s[name] for name in cause_s}))
        self.signal_cells.append(_cells(signal, windows, {}))

    def _add_slides(
        self,
        cohort: Cohort,
        context: pd.DataFrame,
        signal: pd.DataFrame,
        windows: _Windows,
        cause_s: Mapping[str, Array],
    ) -> None:
        # A batch has fewer than two rings for each window.
        rings = Rings(cohort, windows.exposure_s, windows.error_s, self.positions, 2 * self.windows_seen)
        present = {cause: seconds for cause, seconds in cause_s.items() if seconds.any()}
        self.slides.append(rings.slide(context, {ALL: windows.error_s} | present))
        trace = signal.assign(**{LOOKS_LIKE: pd.Categorical(cohort.windows[columns.LOOKS_LIKE])})
        self.signal_slides.append(rings.slide(trace, {ALL: windows.error_s}))

    def _add_pieces(
        self, cohort: Cohort, decision: Decision, error_time: ErrorTime, factors: pd.DataFrame
    ) -> dict[str, Array]:
        """Returns each window's error time from each of `CAUSE_COLUMNS`."""
        ruled = apply_rules(cohort, self.detector, self.fate_rules) if self.fate_rules else None
        pieces = _error_pieces(cohort, decision, error_time.errors, self.kind, ruled)
        rows = pieces["window"].to_numpy()
        pieces = _describe_pieces(cohort, pieces, factors, self.episodes_seen)
        self.flows.append(sum_by(pieces, ["subject", *factors, CAUSE, BASIS, FATE], ["error_s"]))
        self.examples = [_thin_examples(concat_tables([*self.examples, pieces]))]
        error_s, causes = pieces["error_s"].to_numpy(), pieces[CAUSE].array
        return {cause: np.bincount(rows, error_s * (causes == cause), len(factors)) for cause in CAUSE_COLUMNS}


def _measure_windows(cohort: Cohort, error_time: ErrorTime, block_s: float, first_number: int) -> _Windows:
    """A reviewed strip counts for the `weight` of its window."""
    starts_s = cohort.windows["start_s"].to_numpy()
    weight = cohort.windows["weight"].to_numpy() if "weight" in cohort.windows else 1.0
    opens_a_block = starts_s.astype(np.int64) % int(block_s) == 0
    # A false call counts where its false time begins, as it may itself begin on time without a label.
    errors = error_time.errors
    first_errors = errors.starts[np.searchsorted(errors.ends, error_time.episodes.starts, "right")]
    return _Windows(
        subject=pd.Categorical(cohort.recordings["subject"]).take(cohort.recording_index),
        day=first_number + _number_days(cohort),
        block=first_number + np.cumsum(opens_a_block) - 1,
        exposure_s=weight * cohort.within(error_time.exposure),
        error_s=weight * cohort.within(errors),
        episodes=weight * np.bincount(cohort.window_at(first_errors), minlength=len(starts_s)),
        stretches=weight * np.bincount(cohort.window_at(errors.starts), minlength=len(starts_s)),
    )


def _number_days(cohort: Cohort) -> Array:
    """A number for each window's day. A person's recordings share calendar days; a long undated one has its own."""
    recordings, starts_s = cohort.recordings, cohort.windows["start_s"].to_numpy()
    origins_s = (recordings["start"] - pd.Timestamp(0)).dt.total_seconds().fillna(0).to_numpy()
    days = np.floor((origins_s[cohort.recording_index] + starts_s) / DAY_S).astype(np.int64)
    # A calendar for each person, and after those, one for each recording.
    own_calendars = len(recordings) + np.arange(len(recordings))
    calendars = np.where(
        recordings["start"].isna() & (recordings["duration_s"] >= LONG_FROM_S),
        own_calendars,
        pd.factorize(recordings["subject"])[0],
    )
    return group_numbers([calendars[cohort.recording_index], days - days.min()])


def _cells(factors: pd.DataFrame, windows: _Windows, more_sums: Mapping[str, Array]) -> pd.DataFrame:
    """The windows at risk, added up by block, day and mix of `factors`."""
    rows = np.flatnonzero(windows.exposure_s > 0)
    categories = {name: column.array for name, column in factors.items()}
    keys = [windows.block, windows.day, *(values.codes for values in categories.values())]
    cell = group_numbers(key[rows] for key in keys)
    firsts = rows[first_rows(cell)]
    shared = categories | {"subject": windows.subject, DAY: windows.day, BLOCK: windows.block}
    summed = {name: getattr(windows, name) for name in SUMS} | dict(more_sums)
    sums = {name: np.bincount(cell, values[rows]) for name, values in summed.items()}
    return pd.DataFrame({name: values[firsts] for name, values in shared.items()} | sums, copy=False)


def _error_pieces(
    cohort: Cohort, decision: Decision, errors: Intervals, kind: str, ruled: Decision | None
) -> pd.DataFrame:
    """A row for each piece of error time, with its `cause`, `basis`, `error_s`, `episode` and `fate`.

    Args:
        cohort: The recordings.
        decision: The calls that made the errors.
        errors: The time of the errors.
        kind: "false_positive", "missed" or "detection".
        ruled: The decision under the rules that are tried. `fate` names the one that sets a piece aside, or is `KEPT`.
    """
    set_aside = errors - ruled.episodes if ruled and kind != "missed" else Intervals()
    pieces = split_by_cause(cohort, decision, errors - set_aside, kind).assign(fate=KEPT)
    if ruled and len(set_aside):
        gone = split_by_cause(cohort, decision, set_aside, kind)
        reasons = ruled.changed_by[np.searchsorted(ruled.track.t0, gone["t0"], "right") - 1]
        # Where no rule changed anything the reason is -1, which picks the last name.
        names = np.array([*ruled.reasons, _NEVER_CALLED])
        pieces = pd.concat([pieces, gone.assign(fate=names[reasons])])
    pieces = pieces.sort_values("t0", ignore_index=True)
    weights = cohort.windows["weight"].to_numpy()[pieces["window"]] if "weight" in cohort.windows else 1.0
    pieces["error_s"] = weights * (pieces["t1"] - pieces["t0"])
    pieces["episode"] = np.searchsorted(errors.starts, pieces["t0"], "right") - 1
    return pieces


def _describe_pieces(cohort: Cohort, pieces: pd.DataFrame, factors: pd.DataFrame, first_episode: int) -> pd.DataFrame:
    """Pieces with their `recording`, `subject` and factors, and the order in which examples are drawn from them.

    Args:
        cohort: The recordings.
        pieces: From `_error_pieces`.
        factors: A row for each of the cohort's windows.
        first_episode: The number to give the first episode, so that numbers differ between batches.
    """
    rows, episode, error_s = pieces["window"].to_numpy(), pieces["episode"].to_numpy(), pieces["error_s"].to_numpy()
    columns = {
        "recording": cohort.windows["recording"].array[rows],
        "start_s": cohort.windows["start_s"].to_numpy()[rows],
        **{name: values.array[rows] for name, values in factors.items()},
        CAUSE: pd.Categorical(pieces["cause"]),
        BASIS: pd.Categorical(pieces["basis"]),
        FATE: pd.Categorical(pieces["fate"]),
        "error_s": error_s,
        "subject": pd.Categorical(cohort.recordings["subject"]).take(cohort.recording_index[rows]),
        EPISODE: first_episode + episode,
        EPISODE_S: np.bincount(episode, error_s)[episode],
        _DRAW_ORDER: _draw_order(episode, seed=len(cohort.windows)),
    }
    return pd.DataFrame(columns, copy=False)


def _thin_examples(examples: pd.DataFrame) -> pd.DataFrame:
    """A bounded sample, so that memory does not grow with the cohort."""
    return examples.nsmallest(_EXAMPLES_KEPT, _DRAW_ORDER).reset_index(drop=True)


def _draw_order(episode: Array, seed: int) -> Array:
    """Each episode gets about the same chance of being shown, however long it is."""
    return np.asarray(np.random.default_rng(seed).exponential(size=len(episode)) * np.bincount(episode)[episode])
