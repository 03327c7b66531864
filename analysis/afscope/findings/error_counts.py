"""Error time and time at risk, added up by context. Batches are reduced one at a time, and only the sums are kept."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.causes import CAUSES
from afscope.core.clock import DAY_S
from afscope.core.grid import WINDOW_S
from afscope.core.tolerances import TIME_DECIMALS
from afscope.findings.around_changes import change_profiles, episode_lengths, length_bins
from afscope.findings.categories import concat_tables, first_rows, number_mixes, sum_by
from afscope.findings.error_pieces import (
    BASIS,
    CAUSE,
    EPISODE,
    EPISODE_S,
    FATE,
    describe_pieces,
    error_pieces,
    thin_examples,
)
from afscope.findings.factors import SIGNAL, Edges, context_factors, estimates_premature_beats, signal_factors
from afscope.findings.sliding import ALL, LONG_FROM_S, Rings, Slides, count_positions
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.model import RuleSet
from afscope.scoring.basis import in_strips, labelled_strips
from afscope.scoring.risk import Risk
from afscope.workspace import columns
from afscope.workspace.cohort import Cohort

# `episodes` are those of a `Risk`, such as false calls. `stretches` are all unbroken runs of error, edges included.
SUMS = ["exposure_s", "error_s", "episodes", "stretches"]
# The colon keeps these apart from a context table's own columns, which stand in the same tables.
DAY, BLOCK, LOOKS_LIKE = ":day", ":block", ":looks_like"
# The causes that are looked for by context, and the column of the cells that has each one's error time.
CAUSE_COLUMNS = {key: f":{key}_s" for key, cause in CAUSES.items() if cause.by_context}
# Blocks of time are what intervals resample. There should be enough of them, each longer than a burst of errors.
_BLOCKS_WANTED = 40
_SHORTEST_BLOCK_S, _LONGEST_BLOCK_S = 300, 7200
# With more subjects than this, days serve as blocks, which keeps the cells few.
_BLOCKS_KEPT_UP_TO_SUBJECTS = 50
_WEIGHTED_WARNING = "in rates by context, a randomly drawn strip is weighted by how common its context is"


@dataclass
class Head:
    """Plain counts for a result's first sentence. They are never weighted.

    Attributes:
        edges: The false stretches of calls that have true AF in them.
        edge_s: Their length.
        strips: The labelled strips in which an error could happen.
        wrong_strips: Those in which one did.
        strips_s: The length of all `strips`.
        recordings_in_strips: The recordings whose labels are scattered strips.
        recordings_in_full: The other labelled recordings.
    """

    edges: int = 0
    edge_s: float = 0
    strips: int = 0
    wrong_strips: int = 0
    strips_s: float = 0
    recordings_in_strips: int = 0
    recordings_in_full: int = 0

    def add(self, cohort: Cohort, risk: Risk, scored: Array) -> None:
        """Count a batch, in which `scored` marks the recordings that the detector ran on."""
        self.edges += len(edges := risk.edges)
        self.edge_s = round(self.edge_s + edges.total, TIME_DECIMALS)
        starts, ends = labelled_strips(cohort)
        at_risk = risk.exposure.overlap(starts, ends) > 0
        self.strips += int(at_risk.sum())
        self.wrong_strips += int((risk.errors.overlap(starts, ends) > 0).sum())
        self.strips_s += float((ends - starts)[at_risk].sum())
        strips = in_strips(cohort)
        self.recordings_in_strips += int((scored & strips).sum())
        self.recordings_in_full += int((scored & ~strips & cohort.extent.touches(cohort.labelled)).sum())


@dataclass(frozen=True)
class ErrorCounts:
    """One kind of error, added up.

    Attributes:
        kind: "false_positive", "missed", or "detection" where there are no labels.
        cells: A row for each mix of context in each `BLOCK` and `DAY` of a `subject`'s time, with its `SUMS`
            and its `CAUSE_COLUMNS`.
        factors: The columns of `cells` that are contexts, and vary.
        signal_cells: The same for what was on the trace.
        slides: For the sliding test of the contexts.
        signal_slides: The same for what was on the trace, and for the cause that each window `LOOKS_LIKE`.
        flows: The `error_s` of each mix of subject, context, signal, cause and fate.
        block_s: The length of a block.
        burst_s: The length of the typical error second's episode. So many seconds are worth one independent event.
        dispersion_s: The same judged by the variance of error time between blocks over its mean, if that is more.
        head: Plain counts of edges and strips.
        recorded_s: The length of the recordings that the detector ran on.
        lengths: Episodes by length, as `around_changes.episode_lengths` counts them.
        profiles: The time around changes, as `around_changes.change_profiles` adds it up.
        examples: A sample of the windows with errors, each with its context, cause and fate.
        premature_estimated: Whether any recording's premature beats are estimated, and not the reference's.
        synthetic: Whether any recording was simulated.
        warnings: Why the figures may mislead.
    """

    kind: str
    cells: pd.DataFrame
    factors: tuple[str, ...]
    signal_cells: pd.DataFrame
    slides: Slides
    signal_slides: Slides
    flows: pd.DataFrame
    block_s: float
    burst_s: float
    dispersion_s: float
    head: Head
    recorded_s: float
    lengths: pd.DataFrame
    profiles: pd.DataFrame
    examples: pd.DataFrame
    premature_estimated: bool
    synthetic: bool
    warnings: list[str]

    @property
    def sparse(self) -> bool:
        """Whether all labels are scattered strips, so that rates are per strip."""
        return self.kind != "detection" and self.head.recordings_in_strips > 0 and not self.head.recordings_in_full

    @property
    def strip_s(self) -> float:
        """The mean length of a labelled strip where rates are per strip, and else that of a window."""
        return self.head.strips_s / self.head.strips if self.sparse and self.head.strips else WINDOW_S

    @cached_property
    def totals(self) -> pd.Series:
        """Exposure, error time and episodes over everything."""
        return self.cells[SUMS].sum()

    @cached_property
    def subjects(self) -> int:
        """How many subjects have time at risk."""
        return int(self.cells["subject"].nunique())

    def of_signal(self) -> "ErrorCounts":
        """The same errors, by what was on the trace."""
        cells = self.signal_cells
        return replace(self, cells=cells, factors=_varying(cells, SIGNAL), slides=self.signal_slides)

    def of_subject(self, subject: str) -> "ErrorCounts":
        """One subject's part of the cells."""
        cells = self.cells[self.cells["subject"] == subject]
        return replace(self, cells=cells, factors=_varying(cells, self.factors), slides=self.slides.of_subject(subject))

    def of_cause(self, cause: str) -> "ErrorCounts":
        """Only the error time of one of `CAUSE_COLUMNS`, in the same time at risk."""
        cells = self.cells.assign(error_s=self.cells[CAUSE_COLUMNS[cause]])
        return replace(self, cells=cells, slides=self.slides.of_cause(cause))

    def examples_of(self, conditions: Mapping[str, str], length_bin: int | None = None) -> pd.DataFrame:
        """Windows of error in which conditions hold: one from each episode first, and then the rest."""
        rows = self.examples_among({factor: [level] for factor, level in conditions.items()})
        if length_bin is None:
            return rows
        return rows[length_bins(rows[EPISODE_S].to_numpy()) == length_bin]

    def examples_among(self, levels: Mapping[str, Sequence[str | None]]) -> pd.DataFrame:
        """The same, where each factor has any of some values. None stands for unknown."""
        rows = self.examples
        for factor, wanted in levels.items():
            matches = rows[factor].isin(wanted)
            if None in wanted:
                matches |= rows[factor].isna()
            rows = rows[matches]
        rows = rows.drop_duplicates(["recording", "start_s"])
        repeats_an_episode = rows.duplicated(EPISODE)
        return rows.loc[repeats_an_episode.sort_values(kind="stable").index]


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
        cohorts: Batches of recordings, each with its subjects whole.
        recordings: The catalogue rows of those that the detector ran on.
        detector: Whose errors to count; with None, those of each recording's best.
        rules: Errors are counted after these.
        kind: "false_positive", "missed" or "detection".
        edges: Where to cut the user's numeric columns, from `own_edges`.
        fate_rules: Rules to try in place of `rules`. Each error's fate says which of them would remove it.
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
class _Clumping:
    """Running sums that tell how many seconds of error are worth one independent event."""

    length_sum: float = 0
    squared_length_sum: float = 0
    observed_variance: float = 0
    variance_if_independent: float = 0

    def add_episodes(self, lengths_s: Array) -> None:
        self.length_sum += float(lengths_s.sum())
        self.squared_length_sum += float((lengths_s**2).sum())

    def add_blocks(self, windows: _Windows) -> None:
        """Set each block's error time against its due: its share of its subject's time at risk, times their errors."""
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
        self.clumping = _Clumping()
        self.windows_seen = self.episodes_seen = 0
        self.head = Head()
        self.premature_estimated = False

    def add(self, cohort: Cohort) -> None:
        decision = apply_rules(cohort, self.detector, self.rules)
        risk = Risk.of(cohort, decision, self.kind)
        windows = _measure_windows(cohort, risk, self.block_s, self.windows_seen)
        context, signal = context_factors(cohort, self.edges), signal_factors(cohort)

        self._add_clumping(cohort, risk, windows)
        cause_s = self._add_pieces(cohort, decision, risk, pd.concat([context, signal], axis=1))
        self._add_cells(context, signal, windows, cause_s)
        self._add_slides(cohort, context, signal, windows, cause_s)
        self.lengths.append(episode_lengths(cohort, risk.episodes, decision.episodes))
        self.profiles.append(change_profiles(cohort, windows.exposure_s, windows.error_s))

        self.windows_seen += len(cohort.windows)
        self.episodes_seen += len(risk.errors)
        self.head.add(cohort, risk, cohort.judges(self.detector) != "")
        self.premature_estimated = self.premature_estimated or estimates_premature_beats(cohort)
        self.warnings += rule_caveats(self.rules, cohort, self.detector) + cohort.caveats(self.detector)
        if cohort.reviewed == "random":
            self.warnings.append(_WEIGHTED_WARNING)

    def result(self) -> ErrorCounts:
        cells = concat_tables(self.cells)
        return ErrorCounts(
            kind=self.kind,
            cells=cells,
            factors=_varying(cells, self.factors),
            signal_cells=concat_tables(self.signal_cells),
            slides=Slides.joined(self.slides),
            signal_slides=Slides.joined(self.signal_slides),
            flows=concat_tables(self.flows),
            block_s=self.block_s,
            burst_s=self.clumping.burst_s,
            dispersion_s=self.clumping.dispersion_s,
            head=self.head,
            recorded_s=self.recorded_s,
            lengths=pd.concat(self.lengths).groupby(level=0, sort=False).sum().reset_index(names="length"),
            profiles=pd.concat(self.profiles).groupby(["change", "lag_s"], sort=False, as_index=False).sum(),
            examples=self.examples[0],
            premature_estimated=self.premature_estimated,
            synthetic=self.synthetic,
            warnings=list(dict.fromkeys(self.warnings)),
        )

    def _add_clumping(self, cohort: Cohort, risk: Risk, windows: _Windows) -> None:
        lengths_s = risk.errors.lengths
        if "weight" in cohort.windows:
            lengths_s = lengths_s * windows.stretches[cohort.window_at(risk.errors.starts)]
        self.clumping.add_episodes(lengths_s)
        self.clumping.add_blocks(windows)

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

    def _add_pieces(self, cohort: Cohort, decision: Decision, risk: Risk, factors: pd.DataFrame) -> dict[str, Array]:
        """Returns each window's error time from each of `CAUSE_COLUMNS`."""
        ruled = apply_rules(cohort, self.detector, self.fate_rules) if self.fate_rules else None
        pieces = error_pieces(cohort, decision, risk.errors, self.kind, ruled)
        rows = pieces["window"].to_numpy()
        pieces = describe_pieces(cohort, pieces, factors, self.episodes_seen)
        self.flows.append(sum_by(pieces, ["subject", *factors, CAUSE, BASIS, FATE], ["error_s"]))
        self.examples = [thin_examples(concat_tables([*self.examples, pieces]))]
        error_s, causes = pieces["error_s"].to_numpy(), pieces[CAUSE].array
        return {cause: np.bincount(rows, error_s * (causes == cause), len(factors)) for cause in CAUSE_COLUMNS}


def _varying(cells: pd.DataFrame, factors: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in factors if cells[name].nunique() > 1)


def _measure_windows(cohort: Cohort, risk: Risk, block_s: float, first_number: int) -> _Windows:
    """A reviewed strip counts for the `weight` of its window."""
    starts_s = cohort.windows["start_s"].to_numpy()
    weight = cohort.windows["weight"].to_numpy() if "weight" in cohort.windows else 1.0
    opens_a_block = starts_s.astype(np.int64) % int(block_s) == 0
    # A false call counts where its false time begins, as it may itself begin on time without a label.
    first_errors = risk.errors.starts[np.searchsorted(risk.errors.ends, risk.episodes.starts, "right")]
    return _Windows(
        subject=pd.Categorical(cohort.recordings["subject"]).take(cohort.recording_index),
        day=first_number + _number_days(cohort),
        block=first_number + np.cumsum(opens_a_block) - 1,
        exposure_s=weight * cohort.within(risk.exposure),
        error_s=weight * cohort.within(risk.errors),
        episodes=weight * np.bincount(cohort.window_at(first_errors), minlength=len(starts_s)),
        stretches=weight * np.bincount(cohort.window_at(risk.errors.starts), minlength=len(starts_s)),
    )


def _number_days(cohort: Cohort) -> Array:
    """A number for each window's day. A subject's recordings share calendar days; a long undated one has its own."""
    recordings, starts_s = cohort.recordings, cohort.windows["start_s"].to_numpy()
    origins_s = (recordings["start"] - pd.Timestamp(0)).dt.total_seconds().fillna(0).to_numpy()
    days = np.floor((origins_s[cohort.recording_index] + starts_s) / DAY_S).astype(np.int64)
    # A calendar for each subject, and after those, one for each recording.
    own_calendars = len(recordings) + np.arange(len(recordings))
    calendars = np.where(
        recordings["start"].isna() & (recordings["duration_s"] >= LONG_FROM_S),
        own_calendars,
        pd.factorize(recordings["subject"])[0],
    )
    return number_mixes([calendars[cohort.recording_index], days - days.min()])


def _cells(factors: pd.DataFrame, windows: _Windows, more_sums: Mapping[str, Array]) -> pd.DataFrame:
    """The windows at risk, added up by block, day and mix of `factors`."""
    rows = np.flatnonzero(windows.exposure_s > 0)
    categories = {name: column.array for name, column in factors.items()}
    keys = [windows.block, windows.day, *(values.codes for values in categories.values())]
    cell = number_mixes(key[rows] for key in keys)
    firsts = rows[first_rows(cell)]
    shared = categories | {"subject": windows.subject, DAY: windows.day, BLOCK: windows.block}
    summed = {name: getattr(windows, name) for name in SUMS} | dict(more_sums)
    sums = {name: np.bincount(cell, values[rows]) for name, values in summed.items()}
    return pd.DataFrame({name: values[firsts] for name, values in shared.items()} | sums, copy=False)
