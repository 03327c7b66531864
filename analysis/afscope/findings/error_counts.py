"""The tables that `find_errors` works from: error time and time at risk by context. `counting.py` fills them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from afscope.core.arrays import Array
from afscope.core.causes import CAUSES
from afscope.core.grid import WINDOW_S
from afscope.core.tolerances import TIME_DECIMALS
from afscope.findings.around_changes import length_bins
from afscope.findings.circular_shift import Slides
from afscope.findings.factors import SIGNAL
from afscope.scoring.truth import ErrorTime, in_strips, labelled_strips
from afscope.workspace.cohort import Cohort

# For each kind of error: what to call the errors, their time, and the time at risk.
NOUNS = {"false_positive": "false positives", "missed": "misses", "detection": "calls"}
TIMES = {"false_positive": "false-positive time", "missed": "missed time", "detection": "called time"}
AT_RISK = {"false_positive": "time without AF", "missed": "time in AF", "detection": "readable time"}

# `episodes` are those of an `ErrorTime`, such as false calls. `stretches` are all runs of error, edges included.
SUMS = ["exposure_s", "error_s", "episodes", "stretches"]
# The colon keeps these apart from a context table's own columns, which stand in the same tables.
DAY, BLOCK, LOOKS_LIKE = ":day", ":block", ":looks_like"
EPISODE, EPISODE_S = ":episode", ":episode_s"
# A piece of error time has a cause, which rests on a basis. Its fate names the rule that would set it aside.
CAUSE, BASIS, FATE = ":cause", ":basis", ":fate"
# The causes that are looked for by context, and the column of the cells that has each one's error time.
CAUSE_COLUMNS = {key: f":{key}_s" for key, cause in CAUSES.items() if cause.by_context}
# The fate of error time that no rule sets aside. No rule's name is empty.
KEPT = ""


@dataclass
class UnweightedCounts:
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

    def add(self, cohort: Cohort, error_time: ErrorTime, scored: Array) -> None:
        """Count a batch, in which `scored` marks the recordings that the detector ran on."""
        self.edges += len(edges := error_time.edges)
        self.edge_s = round(self.edge_s + edges.total, TIME_DECIMALS)
        starts, ends = labelled_strips(cohort)
        at_risk = error_time.exposure.overlap(starts, ends) > 0
        self.strips += int(at_risk.sum())
        self.wrong_strips += int((error_time.errors.overlap(starts, ends) > 0).sum())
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
        flows: The `error_s` of each mix of person, context, signal, cause and fate.
        block_s: The length of a block.
        burst_s: The length of the typical error second's episode. So many seconds are worth one independent event.
        dispersion_s: The same judged by the variance of error time between blocks over its mean, if that is more.
        unweighted: Plain counts of edges and strips, for the first sentence.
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
    unweighted: UnweightedCounts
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
        return (
            self.kind != "detection"
            and self.unweighted.recordings_in_strips > 0
            and not self.unweighted.recordings_in_full
        )

    @property
    def strip_s(self) -> float:
        """The mean length of a labelled strip where rates are per strip, and else that of a window."""
        return self.unweighted.strips_s / self.unweighted.strips if self.sparse and self.unweighted.strips else WINDOW_S

    @cached_property
    def totals(self) -> pd.Series:
        """Time at risk, error time and episodes over everything."""
        return self.cells[SUMS].sum()

    @cached_property
    def subjects(self) -> int:
        """How many people have time at risk."""
        return int(self.cells["subject"].nunique())

    def of_signal(self) -> "ErrorCounts":
        """The same errors, by what was on the trace."""
        cells = self.signal_cells
        return replace(self, cells=cells, factors=varying_factors(cells, SIGNAL), slides=self.signal_slides)

    def of_subject(self, subject: str) -> "ErrorCounts":
        """One person's part of the cells."""
        cells = self.cells[self.cells["subject"] == subject]
        return replace(
            self, cells=cells, factors=varying_factors(cells, self.factors), slides=self.slides.of_subject(subject)
        )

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


def varying_factors(cells: pd.DataFrame, factors: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in factors if cells[name].nunique() > 1)
