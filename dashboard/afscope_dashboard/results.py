"""The library's results for the open workspace, which several pages show and all visitors share.

Each takes all that it depends on as arguments: `choices` says what a visitor has picked. A result that only one page
shows is `@cached` beside that page.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from afscope.clinical.verdicts import Calls, classify_calls
from afscope.core.clock import DAY_S
from afscope.findings.comparison import Comparison, compare_detectors
from afscope.findings.error_analysis import ErrorAnalysis, find_errors
from afscope.findings.factors import own_edges
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.selection import Selection
from afscope.tuning.borrowed_af import with_borrowed_af
from afscope.tuning.controls import Baseline
from afscope.tuning.preset_ranking import PresetRanking, rank_presets
from afscope.tuning.rule_effects import RuleTrials, Trial
from afscope.workspace.catalogue import names_on_screen
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import Workspace
from afscope_dashboard import session
from afscope_dashboard.cache import cached
from afscope_dashboard.session import Snapshot

_SMALL_S, _LARGE_S = 3 * DAY_S, 30 * DAY_S
_LOADED_IN_CASE_UP_TO_S = 300 * DAY_S


class Reference(NamedTuple):
    """The labels to score against: the files' own, or "all" or the "agreed" `reviews` as they were at a `revision`."""

    reviews: str | None = None
    revision: int = 0


FILES_LABELS = Reference()


class Scope(NamedTuple):
    """One recording, one person, or with neither, everything; and the labels to load with them."""

    reference: Reference
    recording: str | None = None
    subject: str | None = None

    def options(self) -> dict[str, Any]:
        """The same, as the arguments of the library's functions."""
        return {"recordings": self.recording, "subject": self.subject, "reviews": self.reference.reviews}


# The workspace and its catalogue.


@cached(keep=4)
def workspace() -> Workspace:
    """The open workspace."""
    return Workspace(session.snapshot().path or "")


@cached(keep=64)
def catalogue_rows(recording: str | None = None, subject: str | None = None) -> pd.DataFrame:
    """The catalogue rows of one recording, of one person, or of all."""
    return workspace().select(None if recording is None else [recording], subject)


def rows(scope: Scope) -> pd.DataFrame:
    """The catalogue rows of a scope."""
    return catalogue_rows(scope.recording, scope.subject)


@cached(keep=4)
def recording_names() -> dict[str, str]:
    """Each recording's name on screen, by its id."""
    return names_on_screen(workspace().catalogue)


@cached(keep=4)
def best_detectors() -> set[str]:
    """Each detector that is the best on some recording."""
    return set(workspace().judges(workspace().catalogue, None)) - {""}


def reviews_revision() -> int:
    """Changes when a reader saves anything. A result that reads reviews takes it as an argument."""
    file = workspace().reviews.path
    return file.stat().st_mtime_ns if file.exists() else 0


@cached(keep=2)
def has_reviews(reviews_revision: int) -> bool:
    """Whether any reader has labelled a strip."""
    return len(workspace().reviews.table()) > 0


def is_light(scope: Scope) -> bool:
    """Whether a scope's tables take little enough memory to be loaded in case they are wanted."""
    return bool(rows(scope)["duration_s"].sum() <= _LOADED_IN_CASE_UP_TO_S)


def _fewer_if_large(scope: Scope) -> int:
    """How many results to keep that grow with their scope."""
    seconds = rows(scope)["duration_s"].sum()
    if seconds <= _SMALL_S:
        return 24
    return 5 if seconds <= _LARGE_S else 1


# A detector's calls. As in the library, a `detector` of None stands for each recording's best.


@cached(keep=_fewer_if_large)
def cohort(scope: Scope) -> Cohort:
    """A scope's tables in memory."""
    return workspace().load(rows(scope), scope.reference.reviews)


@cached(keep=24)
def selection(scope: Scope, detector: str | None) -> Selection:
    """What a scope's results rest on."""
    return Selection.of(workspace(), detector, scope.recording, scope.subject, scope.reference.reviews)


@cached(keep=_fewer_if_large)
def decision(scope: Scope, detector: str | None, rules: RuleSet) -> Decision:
    """A detector's calls under some rules."""
    return apply_rules(cohort(scope), detector, rules)


@cached(keep=_fewer_if_large)
def calls(scope: Scope, detector: str | None, rules: RuleSet, reviews_revision: int) -> Calls:
    """A scope's episodes and verdicts, under some rules and the readers' decisions."""
    return classify_calls(workspace(), cohort(scope), detector, rules)


@cached(keep=12)
def comparison(scope: Scope, first: str, second: str, rules: RuleSet) -> Comparison:
    """Two detectors under the same rules."""
    return compare_detectors(workspace(), first, second, rules, **scope.options())


# Its errors.


class ErrorQuery(NamedTuple):
    """Which errors to look into: a detector's after `rules`, and what `then_rules` would do about them."""

    scope: Scope
    detector: str | None
    rules: RuleSet
    missed: bool = False
    with_quality: bool = False
    then_rules: RuleSet | None = None

    @property
    def analysis(self) -> ErrorAnalysis:
        """Its answer."""
        return errors(self)


@cached(keep=24)
def errors(query: ErrorQuery, progress: Callable[[float], None] | None = None) -> ErrorAnalysis:
    """Who has the errors, when, and from what."""
    return find_errors(
        workspace(),
        query.detector,
        query.rules,
        missed=query.missed,
        with_quality=query.with_quality,
        then_rules=query.then_rules,
        progress=progress,
        **query.scope.options(),
    )


@cached(keep=12)
def preset_ranking(scope: Scope, detector: str | None) -> PresetRanking:
    """What each preset would do for a detector."""
    return rank_presets(workspace(), detector, **scope.options())


# Rules tried on it.


class SecondWorkspace(NamedTuple):
    """A workspace with labelled AF, which gives the cost of rules for one detector wherever no AF is labelled."""

    snapshot: Snapshot
    detector: str


class TrialQuery(NamedTuple):
    """What to try rules on."""

    scope: Scope
    detector: str | None
    second: SecondWorkspace | None = None

    def trials(self) -> RuleTrials:
        """The detector, ready to have rules tried on it."""
        return _trials(self.scope, self.detector)

    def trial(self, rules: RuleSet) -> Trial:
        """What some rules do to it."""
        return _trial(self.scope, self.detector, rules)

    def borrowed_trials(self) -> RuleTrials | None:
        """As `trials`, with the second workspace's AF under the scope's context. None unless that is needed."""
        own = self.trials().baseline
        if self.second is None or self.second.detector != own.track.detector or len(own.truth.af):
            return None
        return _borrowed_trials(self.scope, self.second)

    def borrowed_trial(self, rules: RuleSet) -> Trial | None:
        """What some rules would do to the second workspace's AF, if they can act there as they do here."""
        if self.second is None or self.borrowed_trials() is None:
            return None
        tried = _borrowed_trial(self.scope, self.second, rules)
        # A rule that asks a detector which only this workspace has cannot act there, and would seem to cost nothing.
        set_aside_s = [one.credit()["false_positive_s"] for one in (tried, self.trial(rules))]
        return tried if math.isclose(*set_aside_s, abs_tol=0.01) else None


@cached(keep=_fewer_if_large)
def _trials(scope: Scope, detector: str | None) -> RuleTrials:
    return RuleTrials(cohort(scope), Baseline.of(cohort(scope), detector), own_edges(workspace()))


@cached(keep=24)
def _trial(scope: Scope, detector: str | None, rules: RuleSet) -> Trial:
    return _trials(scope, detector).run(rules)


@cached(keep=1)
def _borrowed_trials(scope: Scope, second: SecondWorkspace) -> RuleTrials:
    joined = with_borrowed_af(cohort(scope), Workspace(second.snapshot.path or "").load(), second.detector)
    return RuleTrials(joined, Baseline.of(joined, second.detector), own_edges(workspace()))


@cached(keep=4)
def _borrowed_trial(scope: Scope, second: SecondWorkspace, rules: RuleSet) -> Trial:
    return _borrowed_trials(scope, second).run(rules)
