"""`compare_detectors`: whether one detector is better than another on the same recordings, and where."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.intervals import Intervals
from afscope.core.text import count_text
from afscope.core.tolerances import TIE_DECIMALS, TIME_DECIMALS
from afscope.findings import comparison_text
from afscope.findings.factors import Edges, context_factors, own_edges
from afscope.findings.shared_errors import SIDES, Errors, Overlap, sides_of
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.bootstrap import Difference, Fraction
from afscope.scoring.selection import Selection
from afscope.scoring.tallies import Tally, duration_fractions, episode_fractions, pooled, tally_subjects
from afscope.scoring.truth import ErrorTime, Truth
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace

_ROLES = ("first", "second")
# An episode that unreadable time cuts in two would count twice, so only figures by time are taken on shared time.
_BY_TIME = ("f1", "sensitivity", "ppv", "specificity", "false_positive_rate")
# Without labelled AF these are 0 for a detector with any false call, however few, so they cannot rank two.
_NEED_AF = ("f1", "ppv", "episode_ppv")


@dataclass(frozen=True)
class Comparison:
    """Two detectors on the recordings that both ran on. A difference is the second less the first.

    Attributes:
        first: The first detector's name.
        second: The second's.
        rules: The rule set's name. It applies to both.
        difference: For `f1, sensitivity, ppv, specificity, false_positive_rate, episode_sensitivity, episode_ppv` and
            `readable`: each detector's figure as `first` and `second`, the difference's `value`, and its `ci`.
        both_readable: The same for the figures by time, on only the time that both could read.
        called_s: The time that is called AF, labelled or not, by `both`, `first_only` and `second_only`.
        agreement: The share of the time that both could read on which they make the same call, or None.
        counts: The seconds and episodes of the `first` and the `second`, as `evaluate` counts them.
        fewer_errors: In how many people the `first` is wrong for less of the time that both could read, in how many
            the `second` is, and in how many `neither`.
        people: How many people are compared: those with labels, or without any labels, all.
        recordings: How many recordings both ran on.
        recordings_left_out: How many others there are.
        synthetic: Whether any recording was simulated.
        warnings: Why the figures may mislead.
        sample_notes: How to read figures that rest on reviewed strips.
        overlaps: For "false_positive" and "missed", or without labels for "detection", the time by person and context
            (`by`), by cause (`by_cause`), and `strips` of it. An error that no label allows is left out.
    """

    first: str
    second: str
    rules: str
    difference: dict[str, Difference]
    both_readable: dict[str, Difference]
    called_s: dict[str, float]
    agreement: float | None
    counts: dict[str, Tally]
    fewer_errors: dict[str, int]
    people: int
    recordings: int
    recordings_left_out: int
    synthetic: bool
    warnings: list[str]
    sample_notes: list[str] = field(repr=False)
    overlaps: dict[str, Overlap] = field(repr=False)

    @property
    def false_s(self) -> dict[str, float | None]:
        """The false-positive time of `both`, `first_only` and `second_only`; None without labels."""
        return self._seconds("false_positive")

    @property
    def missed_s(self) -> dict[str, float | None]:
        """The same for missed AF."""
        return self._seconds("missed")

    @property
    def lead(self) -> str | None:
        """The figure that ranks the two: F1 where the labels have both AF and other time. None without labels."""
        if "missed" in self.overlaps:
            return "f1" if "false_positive" in self.overlaps else "sensitivity"
        return "false_positive_rate" if "false_positive" in self.overlaps else None

    @property
    def sentence(self) -> str:
        """The answer."""
        return comparison_text.headline(self)

    @property
    def details(self) -> list[str]:
        """A sentence each on what both could read, on the people, on the errors and on their context."""
        return comparison_text.details(self)

    @property
    def notes(self) -> list[str]:
        """How to read the figures, and why some are missing."""
        return comparison_text.notes(self) + self.sample_notes

    def to_dict(self) -> dict[str, Any]:
        """What `afscope compare --json` prints."""
        result = {name: getattr(self, name) for name in ("first", "second", "rules", "sentence", "details", "lead")}
        for name in ("difference", "both_readable", "counts"):
            result[name] = {key: asdict(value) for key, value in getattr(self, name).items()}
        for name in ("false_s", "missed_s", "called_s", "agreement", "fewer_errors", "people", "recordings"):
            result[name] = getattr(self, name)
        result |= {"subjects": [], "contexts": [], "causes": []}
        for kind, overlap in self.overlaps.items():
            result["subjects"] += _records(overlap.by("subject").drop(columns=["people", "ci"]), "subject", kind=kind)
            result["causes"] += _records(overlap.by_cause(), "cause", kind=kind)
            for context in overlap.contexts:
                result["contexts"] += _records(overlap.by(context), "level", kind=kind, context=context)
        return result | {key: getattr(self, key) for key in ("recordings_left_out", "synthetic", "warnings", "notes")}

    def _seconds(self, kind: str) -> dict[str, float | None]:
        if kind in self.overlaps:
            return {**self.overlaps[kind].seconds}
        return dict.fromkeys(SIDES, 0.0 if self.lead else None)


def compare_detectors(
    workspace: Workspace | PathLike,
    first: str,
    second: str,
    rules: RulesLike = "none",
    *,
    recordings: Iterable[str] | None = None,
    subject: str | None = None,
    reviews: str | None = None,
) -> Comparison:
    """Say whether one detector is better than another, and where.

    Args:
        workspace: What `analyze` made, or its path.
        first: The name of the detector to beat.
        second: The name of the new one. Recordings that only one of them ran on are left out, with a warning.
        rules: A preset's name, a TOML file or a rule set, which applies to both.
        recordings: Only these ids.
        subject: Only this person.
        reviews: "all" or "agreed" takes the reviewed strips as the reference, as in `evaluate`.

    Returns:
        A `Comparison`. Its `sentence` is the answer. `difference` has the second's figures less the first's, with 95 %
        intervals from resampling people, and `false_s` and `missed_s` say which errors they share. Without labels it
        tells only how far the two agree.

    Raises:
        AfscopeError: A detector is not in the workspace, or there is no recording that both ran on.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("new.csv").write_text("recording,start_s,end_s\\nmorning,1200,1830\\nevening,3000,3300")
        >>> both = afscope.analyze(out=workspace.path, detections={"new": "new.csv"}).workspace
        >>> result = afscope.compare_detectors(both, "mine", "new")
        >>> result.false_s
        {'first_only': 105.0, 'both': 0.0, 'second_only': 30.0}
        >>> round(result.difference["f1"].value, 3)
        0.046
    """
    selection = Selection.of(workspace, first, recordings, subject, reviews)
    opened = selection.workspace
    totals = _PairTotals((selection.name, opened.detector(second)), load_rules(rules), selection, own_edges(opened))
    for cohort in opened.batches(selection.rows, selection.reviews):
        totals.add(cohort)
    return totals.result()


class _TallyKey(NamedTuple):
    """Whose tallies these are, whether of only the time that both could read, and whether they are weighted."""

    role: str
    shared: bool = False
    weighted: bool = False


class _PairTotals:
    """What is kept of the batches so far."""

    def __init__(self, names: tuple[str, str], rules: RuleSet, selection: Selection, edges: Edges) -> None:
        self.names, self.rules, self.edges = names, rules, edges
        self.sample, self.weighted = selection.sample, selection.weighted
        self.tallies: dict[_TallyKey, list[pd.DataFrame]] = defaultdict(list)
        self.overlaps: dict[str, Overlap] = {}
        self.called_s = dict.fromkeys(SIDES, 0.0)
        self.shared_s = self.disputed_s = 0.0
        # Recordings by whether the first ran on them, and whether the second did.
        self.ran: Counter[tuple[bool, bool]] = Counter()
        # For imported detectors: how many recordings their table never names, and which tables have scores.
        self.unnamed: Counter[str] = Counter()
        self.with_scores: set[str] = set()
        self.caveats: dict[str, None] = {}
        self.labelled = self.synthetic = False

    def add(self, cohort: Cohort) -> None:
        first_ran, second_ran = (cohort.judges(name) != "" for name in self.names)
        self.ran.update(zip(first_ran.tolist(), second_ran.tolist(), strict=True))
        both_ran = first_ran & second_ran
        if not both_ran.any():
            return
        recorded = cohort.extent.where(both_ran)
        truth = Truth.of(cohort).within(recorded)
        first, second = decisions = [apply_rules(cohort, name, self.rules) for name in self.names]
        shared = first.track.analysable_time & second.track.analysable_time

        self._add_tallies(cohort, truth, decisions, both_ran, shared)
        self._add_overlaps(cohort, truth, decisions, recorded)
        self._add_unnamed(cohort, both_ran)
        called = sides_of(first.episodes & recorded, second.episodes & recorded)
        self.called_s = {side: round(self.called_s[side] + called[side].total, TIME_DECIMALS) for side in SIDES}
        self.shared_s += shared.total
        self.disputed_s += ((called["first_only"] | called["second_only"]) & shared).total
        for name in self.names:
            self.caveats |= dict.fromkeys(rule_caveats(self.rules, cohort, name) + cohort.caveats(name))
        self.synthetic |= cohort.synthetic

    def result(self) -> Comparison:
        if not self.ran[True, True]:
            raise AfscopeError(
                f"there is no recording here that both {self.names[0]} and {self.names[1]} ran on;"
                " analyse the same recordings with both"
            )
        tables = {key: pd.concat(batches).sort_index() for key, batches in self.tallies.items()}
        whole, shared = _differences(tables, shared=False), _differences(tables, shared=True)
        labelled = tables[_TallyKey("first")]["labelled_s"] > 0
        return Comparison(
            *self.names,
            rules=self.rules.name,
            difference=whole,
            both_readable={name: shared[name] for name in _BY_TIME},
            called_s=self.called_s,
            agreement=1 - self.disputed_s / self.shared_s if self.shared_s else None,
            counts={role: pooled(tables[_TallyKey(role)]) for role in _ROLES},
            fewer_errors=_fewer_errors(
                *(tables[_TallyKey(role, shared=True, weighted=self.weighted)] for role in _ROLES)
            ),
            people=int(labelled.sum()) or len(labelled),
            recordings=self.ran[True, True],
            recordings_left_out=self.ran.total() - self.ran[True, True],
            synthetic=self.synthetic,
            warnings=[
                *self.caveats,
                *self._left_out(),
                *self._unnamed(),
                *(self.sample.warnings if self.sample else []),
            ],
            # The rest of a sample's notes are about figures that only `evaluate` has.
            sample_notes=self.sample.notes[:-1] if self.sample else [],
            overlaps={kind: self.overlaps[kind] for kind in sorted(self.overlaps)},
        )

    def _add_tallies(
        self, cohort: Cohort, truth: Truth, decisions: list[Decision], both_ran: Array, shared: Intervals
    ) -> None:
        for role, name, decision in zip(_ROLES, self.names, decisions, strict=True):
            judges = np.where(both_ran, name, "")
            for on_shared, scored in ((False, truth), (True, truth.within(shared))):
                self.tallies[_TallyKey(role, on_shared)].append(tally_subjects(cohort, scored, decision, judges))
                if self.weighted:
                    weighted = tally_subjects(cohort, scored, decision, judges, cohort.windows["weight"].to_numpy())
                    self.tallies[_TallyKey(role, on_shared, weighted=True)].append(weighted)

    def _add_overlaps(self, cohort: Cohort, truth: Truth, decisions: list[Decision], recorded: Intervals) -> None:
        scopes = {"false_positive": truth.non_af, "missed": truth.af}
        self.labelled |= any(map(len, scopes.values()))
        # Calls stand in for errors only until a batch turns out to have labels.
        if self.labelled:
            self.overlaps.pop("detection", None)
        else:
            scopes = {"detection": recorded}
        factors = context_factors(cohort, self.edges)
        for kind, scope in scopes.items():
            if len(scope):
                errors = []
                for decision in decisions:
                    time = ErrorTime.against(truth, decision, kind)
                    errors.append(Errors(decision, time.errors & scope, time.exposure & scope))
                self.overlaps.setdefault(kind, Overlap(kind)).add(cohort, factors, scope, *errors)

    def _add_unnamed(self, cohort: Cohort, both_ran: Array) -> None:
        for name in dict.fromkeys(self.names):
            rows = cohort.detections[cohort.detections["detector"] == name]
            if len(rows):
                self.unnamed[name] += int((both_ran & ~cohort.recordings["recording"].isin(rows["recording"])).sum())
            if rows["score"].notna().any():
                self.with_scores.add(name)

    def _unnamed(self) -> list[str]:
        """A list of AF names only recordings with AF. A table of scores that lacks one may never have seen it."""
        return [
            f"the scores of {name} have no row for {count_text(count, 'recording')}, where it counts as calling no AF;"
            " if it did not run there, that lowers its false-positive rate and its sensitivity"
            for name, count in self.unnamed.items()
            if count and name in self.with_scores
        ]

    def _left_out(self) -> list[str]:
        first, second = self.names
        causes = {
            (False, True): f"{first} did not run",
            (True, False): f"{second} did not run",
            (False, False): "neither detector ran",
        }
        return [
            f"{cause} on {count:,} of {count_text(self.ran.total(), 'recording')},"
            f" which {'is' if count == 1 else 'are'} left out for both"
            for ran, cause in causes.items()
            if (count := self.ran[ran])
        ]


def _fewer_errors(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, int]:
    first_s, second_s = (tallies["false_positive_s"] + tallies["missed_s"] for tallies in (first, second))
    gap_s = (second_s - first_s)[first["labelled_s"] > 0].round(TIE_DECIMALS)
    return {"first": int((gap_s > 0).sum()), "second": int((gap_s < 0).sum()), "neither": int((gap_s == 0).sum())}


def _records(table: pd.DataFrame, level_name: str, **shared: str) -> list[dict[str, Any]]:
    rows = table.rename(columns={"level": level_name}).astype(object)
    return [shared | row for row in rows.where(rows.notna(), None).to_dict("records")]


def _fractions(counted: pd.DataFrame, weighted: pd.DataFrame | None) -> dict[str, Fraction]:
    """Every figure that is compared, by the definitions of `evaluate`.

    Args:
        counted: One detector's table from `tally_subjects`.
        weighted: The same with weights, where the reference is a random sample of strips, which shows no episodes.
    """
    timed = counted if weighted is None else weighted
    by_time = duration_fractions(timed)
    by_episode = episode_fractions(counted if weighted is None else counted[:0])
    return {
        **{name: by_time[name] for name in ("f1", "sensitivity", "ppv", "specificity")},
        "false_positive_rate": (timed["false_positive_s"], by_time["specificity"][1]),
        **{f"episode_{name}": fraction for name, fraction in by_episode.items()},
        "readable": (counted["analysable_s"], counted["recorded_s"]),
    }


def _differences(tables: dict[_TallyKey, pd.DataFrame], shared: bool) -> dict[str, Difference]:
    """Each figure of the two detectors, on all time or on only the `shared` time that both could read."""
    first, second = (
        _fractions(tables[_TallyKey(role, shared)], tables.get(_TallyKey(role, shared, weighted=True)))
        for role in _ROLES
    )
    found = {name: Difference.of(first[name], second[name]) for name in first}
    if found["sensitivity"].first is None:
        found |= {name: Difference(found[name].first, found[name].second, None, None) for name in _NEED_AF}
    return found
