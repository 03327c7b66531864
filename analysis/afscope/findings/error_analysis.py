"""`find_errors`: in whom a detector errs, when, and from what."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text, duration_text, people_text, percent_text
from afscope.findings.around_changes import LENGTH_BINS_S
from afscope.findings.context_model import ContextModel, fit_context_model
from afscope.findings.counting import count_errors
from afscope.findings.error_counts import NOUNS, TIMES, ErrorCounts
from afscope.findings.error_shares import CauseShare, SubjectShare, cause_shares, subject_shares, what_text, who_text
from afscope.findings.factors import SIGNAL, own_edges, plain_name
from afscope.findings.finding import Finding, raised_levels
from afscope.findings.rates import SUBJECTS_FOR_AN_INTERVAL, Comparer, choose_baseline, rate_table
from afscope.findings.search import search_causes, search_cohort_and_people, searched_factors
from afscope.rules.file import RulesLike, load_rules
from afscope.scoring.selection import Selection, mix_text
from afscope.workspace.change_window import ONSET_WITH_A_CHANGE
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace

# A note says so where the context is unknown for this share of the error time.
_NOTED_UNKNOWN_FROM = 0.25
# The parts of the false discovery rate that the two searches may spend. The contexts are what users come for.
_SHARE_OF_CONTEXTS, _SHARE_OF_TRACE = 1.0, 0.2
# The DeepAware companion study reports on false episodes up to this length.
_SHORT_UP_TO_S = 50
_COUNTED_OVER = {
    "false_positive": "readable time without AF",
    "missed": "labelled AF",
    "detection": "readable time",
}


@dataclass(frozen=True)
class ErrorAnalysis:
    """The result of `find_errors`. Its parts are computed on first use, and shares run from 0 to 1.

    Attributes:
        detector: The detector's name, or "ecg, rr" where recordings differ.
        detectors: How many recordings each detector is scored on.
        rules: The name of the rules after which errors were counted.
        kind: "false_positive", "missed", or "detection" where there are no labels.
        overview: What was counted, in a sentence.
        answer: A sentence each for "who", "when" and "what".
        subjects: Each erring person's `share` of the error time and their `error_s`, largest first.
        findings: The contexts with many errors, or few, each with its `conditions`, `rate`, `rate_ratio` and `ci`.
        cause_findings: The same for the errors of one `cause` at a time.
        signal_findings: The same for what was on the trace.
        causes: Each `cause` with its `share` of the error time and its `error_s`, largest first.
        shap: The model of errors from context, with its cross-validated `auc` and each context's `importance`.
        contexts: The contexts that vary, for `by`.
        notes: What is missing, and how far the statistics reach.
        warnings: Why the figures may mislead.
        synthetic: Whether any recording was simulated.
        with_quality: Whether signal quality is searched among the contexts.

    Examples:
        >>> errors = afscope.find_errors(workspace)
        >>> errors.kind, errors.subjects[0].subject, errors.subjects[0].error_s
        ('false_positive', 'S1', 60.0)
        >>> errors.by("activity")[["level", "exposure_s", "error_s"]]
               level  exposure_s  error_s
        0      lying      3000.0     45.0
        1  sedentary      1800.0      0.0
        2    walking      1200.0     60.0
    """

    detector: str
    rules: str
    counts: ErrorCounts = field(repr=False)
    with_quality: bool = False
    detectors: dict[str, int] = field(default_factory=dict)
    _tables: dict[tuple[str, str | None], pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def kind(self) -> str:
        """What was counted."""
        return self.counts.kind

    @property
    def synthetic(self) -> bool:
        """Whether simulated recordings are among those counted."""
        return self.counts.synthetic

    @property
    def warnings(self) -> list[str]:
        """Reasons why the figures may mislead."""
        return self.counts.warnings

    @cached_property
    def findings(self) -> list[Finding]:
        """Significant findings by excess error time, and then the strongest that are not."""
        return search_cohort_and_people(
            self._comparer, searched_factors(self.counts, self.with_quality), _SHARE_OF_CONTEXTS
        )

    @cached_property
    def cause_findings(self) -> list[Finding]:
        """The significant findings on the errors of one `cause`, which can cancel each other in the total."""
        return search_causes(self.counts, searched_factors(self.counts, self.with_quality))

    @cached_property
    def signal_findings(self) -> list[Finding]:
        """The same for what was on the trace: `heart_rate`, `premature_beats`, `rhythm` and `quality`."""
        comparer = self._signal_comparer
        findings = []
        for finding in search_cohort_and_people(
            comparer, searched_factors(comparer.counts, with_quality=True), _SHARE_OF_TRACE
        ):
            conditions = {plain_name(name): level for name, level in finding.conditions.items()}
            sentence = finding.sentence
            if "premature_beats" in conditions and self.counts.premature_estimated:
                sentence += " Premature beats are estimated here."
            findings.append(replace(finding, conditions=conditions, sentence=sentence))
        return findings

    @property
    def trace_note(self) -> str:
        """What to say where no signal finding is significant; "" where one is, or nothing varies on the trace."""
        if not self.signal_findings or self.signal_findings[0].significant:
            return ""
        return "Nothing on the trace stands out beyond chance."

    @cached_property
    def subjects(self) -> list[SubjectShare]:
        """Each erring person's share of the error time, largest first."""
        return subject_shares(self.counts)

    @cached_property
    def causes(self) -> list[CauseShare]:
        """Each cause's share of the error time, largest first."""
        return cause_shares(self.counts.flows)

    @property
    def leading_finding(self) -> Finding | None:
        """What answers "when": the cohort's first significant finding, else a cause's, else one person's."""
        proven = [one for one in (*self.findings, *self.cause_findings) if one.significant]
        return min(proven, key=lambda finding: finding.subject is not None, default=None)

    @cached_property
    def answer(self) -> dict[str, str]:
        """A sentence each for "who", "when" and "what", or none where there are no errors."""
        if not self.subjects:
            return {}
        who = who_text(self.subjects, self.counts.subjects, self.kind)
        when = self.leading_finding.sentence if self.leading_finding else self._no_finding_text()
        return {"who": who, "when": when, "what": what_text(self.causes, self.kind)}

    @cached_property
    def shap(self) -> ContextModel:
        """The model of errors from context: its `auc`, `importance` and `verdict`."""
        return fit_context_model(self.counts, self.with_quality, beside_findings=self.leading_finding is not None)

    @property
    def contexts(self) -> tuple[str, ...]:
        """The contexts that `by` takes."""
        if self.counts.subjects > 1:
            return (*self.counts.factors, "subject")
        return self.counts.factors

    @property
    def signal_factors(self) -> tuple[str, ...]:
        """What varies on the trace. `by` takes these too."""
        return self._signal_comparer.counts.factors

    def baseline(self, context: str) -> str:
        """The value that the findings set a context's others against, for `by`."""
        if context in SIGNAL:
            raised = raised_levels([one for one in self.signal_findings if not one.subject], plain_name(context))
            return choose_baseline(self._signal_comparer.counts, context, raised)
        return choose_baseline(
            self.counts, context, raised_levels([one for one in self.findings if not one.subject], context)
        )

    def by(self, context: str, baseline: str | None = None) -> pd.DataFrame:
        """Time at risk, errors, rates and rate ratios against a common baseline, for each value of one context.

        Args:
            context: One of `contexts` or `signal_factors`.
            baseline: The value to set the others against; by default the one with errors that has most time.

        Returns:
            A row for each `level`, with `exposure_s`, `error_s`, `episodes`, their shares and rates, and the
            `rate_ratio` to the `baseline` level between `ci_low` and `ci_high`.
        """
        if context not in (*self.contexts, *self.signal_factors):
            raise AfscopeError(f'"{context}" is not a context that varies here; expected {list_choices(self.contexts)}')
        comparer = self._signal_comparer if context in SIGNAL else self._comparer
        levels = comparer.counts.cells[context].dropna().unique().tolist()
        if baseline is not None and baseline not in levels:
            raise AfscopeError(f'{plain_name(context)} is never "{baseline}" here; expected {list_choices(levels)}')
        if (context, baseline) not in self._tables:
            self._tables[context, baseline] = rate_table(comparer, context, baseline)
        return self._tables[context, baseline]

    @property
    def overview(self) -> str:
        """What was counted, and over what."""
        counts, noun = self.counts, NOUNS[self.kind]
        exposure_s, error_s = counts.totals["exposure_s"], counts.totals["error_s"]
        at_risk = _COUNTED_OVER[self.kind]
        if not exposure_s:
            lacking = "readable time labelled as not AF" if self.kind == "false_positive" else at_risk
            return f"There is no {lacking}, so there are no {noun} to count."
        people = people_text(counts.subjects)
        if counts.sparse:
            strips = f"{counts.unweighted.wrong_strips:,} of {counts.unweighted.strips:,} labelled strips from {people}"
            return f"{strips} have {noun} in them. The labels are scattered strips, so these are not rates per hour."
        counted = (
            f"{duration_text(error_s)} of {noun}{self._parts_text()},"
            f" over {duration_text(exposure_s)} of {at_risk} from {people}"
            f" ({percent_text(exposure_s / counts.recorded_s, 0)} of the recorded time)."
        )
        if self.kind == "detection":
            return f"There are no labels, so these are all the calls, right or wrong. {counted}"
        return counted

    @property
    def notes(self) -> list[str]:
        """What is missing, and how far the statistics reach."""
        counts = self.counts
        notes = [f"{mix_text(self.detectors)}."] if len(self.detectors) > 1 else []
        if not counts.totals["error_s"]:
            return notes
        if counts.unweighted.recordings_in_strips and counts.unweighted.recordings_in_full:
            notes.append(
                f"The labels of {count_text(counts.unweighted.recordings_in_strips, 'recording')} are scattered strips,"
                " so rates are per hour of labelled time, and not of wear."
            )
        if self.leading_finding is None:
            notes.append(self._no_finding_text())
        for name in ("activity", "posture"):
            unknown = counts.cells.loc[counts.cells[name].isna(), "error_s"].sum() / counts.totals["error_s"]
            if name in counts.factors and unknown >= _NOTED_UNKNOWN_FROM:
                notes.append(f"The {name} is unknown for {percent_text(unknown, 0)} of the {TIMES[self.kind]}.")
        unknown_s = sum(cause.basis.get("none", 0) for cause in self.causes)
        if unknown_s and any(basis != "none" for cause in self.causes for basis in cause.basis):
            notes.append(
                f"{duration_text(unknown_s)} cannot be given a cause: that needs the recordings' ECG or beats,"
                " analysed by this release."
            )
        if counts.subjects < SUBJECTS_FOR_AN_INTERVAL and (counts.factors or self.signal_factors):
            notes.append(
                f"With {people_text(counts.subjects)},"
                f" intervals come from blocks of {duration_text(counts.block_s)}."
                " They describe these recordings, and may not hold for other people."
            )
        return notes

    @property
    def lengths_text(self) -> str:
        """The companion study's figures for these recordings."""
        table = self.counts.lengths
        short = table[table["length"].map(LENGTH_BINS_S) <= _SHORT_UP_TO_S]
        if not (episodes := short["episodes"].sum()):
            return f"None lasts {_SHORT_UP_TO_S} s or less."
        text = f"{percent_text(episodes / table['episodes'].sum(), 0)} last {_SHORT_UP_TO_S} s or less"
        if self.counts.profiles["changes"].any():
            changing, reach = percent_text(short["at_a_change"].sum() / episodes, 0), ONSET_WITH_A_CHANGE
            when = f"from {reach.before_s} s before a context change to {reach.after_s} s after it"
            text += f", and {changing} of those start {when}"
        return f"{text}."

    def to_dict(self) -> dict[str, Any]:
        """What `afscope errors --json` prints."""
        about = {
            name: getattr(self, name)
            for name in ("detector", "rules", "kind", "overview", "answer", "notes", "synthetic", "warnings")
        }
        shap = {name: getattr(self.shap, name) for name in ("auc", "importance", "validated_by", "verdict")}
        unweighted = {
            name: getattr(self.counts.unweighted, name) for name in ("edges", "edge_s", "strips", "wrong_strips")
        }
        return about | {
            "per": "strip" if self.counts.sparse else "hour",
            "totals": self.counts.totals.to_dict() | {"recorded_s": self.counts.recorded_s} | unweighted,
            "detectors": self.detectors,
            "findings": [asdict(finding) for finding in self.findings],
            "cause_findings": [asdict(finding) for finding in self.cause_findings],
            "signal_findings": [asdict(finding) for finding in self.signal_findings],
            "causes": [asdict(cause) for cause in self.causes],
            "subjects": [asdict(subject) for subject in self.subjects],
            "shap": shap,
            "by": {context: self.by(context).to_dict("records") for context in self.contexts},
            "lengths": self.counts.lengths.to_dict("records"),
        }

    def _no_finding_text(self) -> str:
        if not searched_factors(self.counts, self.with_quality):
            return "There is no context to search: that needs an accelerometer, a clock time or a context table."
        return f"No context stands out beyond chance, among {self._count_text()}."

    def _count_text(self) -> str:
        """Such as "3 false calls and 2 edges of true calls"."""
        count, edges = round(self.counts.totals["episodes"]), self.counts.unweighted.edges
        if self.kind == "missed":
            return f"{count:,} {'stretch' if count == 1 else 'stretches'}"
        if self.kind == "detection":
            return count_text(count, "call")
        at_edges = f" and {count_text(edges, 'edge')} of {'a true call' if edges == 1 else 'true calls'}"
        return count_text(count, "false call") + (at_edges if edges else "")

    def _parts_text(self) -> str:
        """What the error time comes in. Where it is both false calls and edges, it says how much the edges have."""
        unweighted, totals = self.counts.unweighted, self.counts.totals
        if not totals["error_s"]:
            return ""
        of_edges = f" ({duration_text(unweighted.edge_s)} at edges)" if unweighted.edges and totals["episodes"] else ""
        return f" in {self._count_text()}{of_edges}"

    @cached_property
    def _comparer(self) -> Comparer:
        return Comparer(self.counts)

    @cached_property
    def _signal_comparer(self) -> Comparer:
        return Comparer(self.counts.of_signal())


def find_errors(
    workspace: Workspace | PathLike,
    detector: str | None = None,
    rules: RulesLike = "none",
    *,
    missed: bool = False,
    with_quality: bool = False,
    recordings: Iterable[str] | None = None,
    subject: str | None = None,
    reviews: str | None = None,
    progress: Callable[[float], None] | None = None,
    then_rules: RulesLike | None = None,
) -> ErrorAnalysis:
    """Find in whom a detector errs, when, and from what.

    Args:
        workspace: What `analyze` made, or its path.
        detector: A detector's name. Recordings that it did not run on are left out, with a warning. With None, each
            recording is scored by the best detector that ran on it.
        rules: A preset's name, a TOML file or a rule set. Errors are counted after them.
        missed: Count missed AF, and not false positives. Without labels, all calls are counted.
        with_quality: Let signal quality be searched among the contexts too.
        recordings: Only these ids.
        subject: Only this person.
        reviews: "all" or "agreed", to take the reviewed strips as the reference.
        progress: Called with the share that is done, from 0 to 1.
        then_rules: Rules to try on the false positives: the result notes which of them would set aside what.

    Returns:
        An `ErrorAnalysis`. Its `answer` has three sentences; `subjects`, `findings`, `signal_findings` and `causes`
        have the figures.

    Examples:
        >>> print(afscope.find_errors(workspace).answer["who"])
        One of 2 people (S1) has 57 % of the false-positive time, in 50 % of the time without AF; everyone has some.
        >>> afscope.find_errors(workspace, missed=True).subjects[0].error_s
        30.5
    """
    selection, rule_set = Selection.of(workspace, detector, recordings, subject, reviews), load_rules(rules)
    if missed:
        kind = "missed"
    elif selection.labelled:
        kind = "false_positive"
    else:
        kind = "detection"

    def batches() -> Iterator[Cohort]:
        done = 0
        for cohort in selection.batches():
            yield cohort
            done += len(cohort.recordings)
            if progress:
                progress(done / len(selection.rows))

    fate_rules = None if then_rules is None else load_rules(then_rules)
    edges = own_edges(selection.workspace)
    counts = count_errors(batches(), selection.scored, detector, rule_set, kind, edges, fate_rules, to_search=True)
    counts = replace(counts, warnings=[*counts.warnings, *selection.warnings])
    return ErrorAnalysis(selection.name, rule_set.name, counts, with_quality, selection.detectors)
