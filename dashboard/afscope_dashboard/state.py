"""What a visitor has chosen, which holds on every page, and the data behind it, which all visitors share."""

import math
from collections.abc import Callable, Hashable, MutableMapping
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import pandas as pd
import streamlit as st

from afscope.clinical.verdicts import Calls, classify_calls
from afscope.detectors.weights_file import BUILT_IN
from afscope.findings.comparison import Comparison, compare_detectors
from afscope.findings.error_analysis import ErrorAnalysis, find_errors
from afscope.findings.factors import own_edges
from afscope.io.source import digest
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.file import PRESETS, load_rules
from afscope.rules.saved import SavedRules
from afscope.rules.schema import RuleSet
from afscope.scoring.selection import Selection
from afscope.tuning.borrowed_af import with_borrowed_af
from afscope.tuning.controls import Baseline
from afscope.tuning.preset_ranking import PresetRanking, rank_presets
from afscope.tuning.rule_effects import RuleTrials, Trial
from afscope.workspace.cohort import Cohort
from afscope.workspace.store import Store
from afscope.workspace.workspace import Workspace
from afscope_dashboard import cache, drafts
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.tasks import Task

Value = TypeVar("Value")
Given = ParamSpec("Given")
_SMALL_S, _LARGE_S = 3 * 86_400, 30 * 86_400
_LOADED_IN_CASE_UP_TO_S = 300 * 86_400


class Scope(NamedTuple):
    """One recording, one person, or with neither, everything."""

    recording: str | None = None
    subject: str | None = None


EVERYTHING = Scope()
_copied_choices: ContextVar[dict[str, Any] | None] = ContextVar("copied choices", default=None)


def _choices() -> MutableMapping[Any, Any]:
    return _copied_choices.get() or st.session_state


def with_choices(work: Callable[Given, Value]) -> Callable[Given, Value]:
    """Work for another thread, which sees this visitor's choices as they are now. It must not draw."""
    copy = {str(name): value for name, value in st.session_state.to_dict().items()}

    def run(*args: Given.args, **options: Given.kwargs) -> Value:
        _copied_choices.set(copy)
        return work(*args, **options)

    return run


def cached(shelf: str, keep: int, key: Hashable, make: Callable[[], Value]) -> Value:
    """Make a value once for all visitors, for the workspace as it is now. A shelf holds its `keep` latest values."""
    return cache.cached(shelf, keep, (_snapshot(), key), make)


def peek(shelf: str, key: Hashable) -> Any:
    """A value that is `cached` already, or None."""
    return cache.peek(shelf, (_snapshot(), key))


def name_of(key: Hashable) -> str:
    """A short name by which the browser knows a value of the workspace as it is now."""
    return digest(repr((_snapshot(), key)).encode())


def refresh() -> None:
    """See the workspace as it is now, until the next call. It may grow meanwhile, and a page must see one state."""
    _choices().pop("snapshot", None)


def _snapshot() -> tuple[Path | None, tuple[int, ...]]:
    path = workspace_path()
    if _choices().get("snapshot", (None,))[0] != path or path is None:
        _choices()["snapshot"] = path, Store(path).revision() if path else ()
    return cast(tuple[Path | None, tuple[int, ...]], _choices()["snapshot"])


def register_pages(pages: dict[str, Any]) -> None:
    """Keep this run's pages, for links between them."""
    _choices()["pages"] = pages


def page(name: str) -> Any:
    """The page at an address."""
    return _choices()["pages"][name]


def go(name: str, /, **query: str) -> None:
    """Leave for another page."""
    st.switch_page(page(name), query_params=query)


def workspace_path() -> Path | None:
    """The open workspace."""
    path: Path | None = _choices().setdefault("workspace", SETTINGS.workspace)
    return path


def has_data() -> bool:
    """Whether a workspace is open, and something has been analysed into it."""
    path = workspace_path()
    return path is not None and (path / "recordings.parquet").exists()


def open_workspace(path: Path) -> None:
    """Switch to another workspace. On one's own machine, a reload then stays on it."""
    _choices()["workspace"] = path
    for choice in ("recording", "subject", "detector", "compared", "reviews", "tuning", "second workspace"):
        _choices().pop(choice, None)
    if SETTINGS.token is None:
        SETTINGS.workspace = path


def demo_task() -> Task | None:
    """The work that builds the demo, if the demo is what is open."""
    task, path = SETTINGS.demo or (None, None)
    return task if path == workspace_path() else None


def workspace() -> Workspace:
    """The open workspace as it is now."""
    return cached("workspace", 4, None, lambda: Workspace(workspace_path() or ""))


def last_recording() -> str | None:
    """The recording that was looked at last, if any."""
    return _choices().get("recording")


def detector() -> str:
    """The name in the detector's picker. Results take `scored_detector`."""
    available, chosen = workspace().detectors, _choices().get("detector")
    return str(chosen) if chosen in available else workspace().detector(available[0] if available else None)


def scored_detector() -> str | None:
    """What every result takes as its `detector`. The default one stands for each recording's best, as in commands."""
    return None if detector() == _default_detector() else detector()


def stands_for_several() -> list[str]:
    """The default detector, if some recordings have another as their best."""
    default, opened = _default_detector(), workspace()
    if default is None:
        return []
    judges = cached("judges", 4, None, lambda: set(opened.judges(opened.catalogue, None)))
    return [default] if judges - {default, ""} else []


def _default_detector() -> str | None:
    return next((name for name in ("ecg", "rr") if name in workspace().detectors), None)


def basis(scope: Scope) -> Selection:
    """What a scope's results rest on."""
    options = (scored_detector(), scope.recording, scope.subject, reviews())
    return cached("bases", 24, (options, reference_key()), lambda: Selection.of(workspace(), *options))


def compared() -> dict[str, str]:
    """The `first` and `second` detector to compare; until they are chosen, the best built-in one and the user's own."""
    first, *others = available = workspace().detectors
    chosen = _choices().get("compared")
    if chosen and set(chosen.values()) <= set(available):
        return dict(chosen)
    own = [name for name in others if name not in BUILT_IN]
    return {"first": first, "second": detector() if detector() != first else (own or others)[0]}


def choose_compared(chosen: dict[str, str]) -> None:
    """Keep the `first` and `second` detector for the next visit to the page."""
    _choices()["compared"] = chosen


def rules() -> RuleSet:
    """The chosen rules. After a reload they are those from before it."""
    if "rules" not in _choices():
        draft = drafts.read(visitor(), workspace_path())
        # The demo is there to show what context rules do, and the default has none.
        _choices()["rules"] = draft.chosen or load_rules("context" if demo_task() or _is_synthetic() else "default")
        _choices()["unsaved rules"] = draft.unsaved
    return cast(RuleSet, _choices()["rules"])


def rules_name() -> str | None:
    """The name of the preset or saved set that the chosen rules are, or None if they are unsaved."""
    stated = rules().model_dump()
    stored = presets() | saved_rules().read()[0]
    return next((name for name, one in stored.items() if one.model_dump() == stated), None)


@lru_cache(maxsize=1)
def presets() -> dict[str, RuleSet]:
    """Each preset, by name."""
    return {name: load_rules(name) for name in PRESETS}


def unsaved_rules() -> RuleSet | None:
    """The latest rules that were edited, tuned or uploaded, even while others are chosen."""
    rules()
    return _choices().get("unsaved rules")


def saved_rules() -> SavedRules:
    """The rule sets that the open workspace keeps."""
    return SavedRules(workspace().path)


def visitor() -> str:
    """What tells this browser from others, from one reload to the next."""
    return str(_choices()["visitor"])


def recognise_visitor() -> None:
    """Find out which browser this is, before anything is drawn."""
    if "visitor" not in _choices():
        _choices()["visitor"] = drafts.visitor_from(st.context.cookies)


def _is_synthetic() -> bool:
    return has_data() and bool(workspace().catalogue["synthetic"].any())


def choose_rules(chosen: RuleSet, stored: bool = False) -> None:
    """Use these rules on every page. Unless they are `stored`, as a preset or in the workspace, they are unsaved."""
    unsaved = unsaved_rules() if stored else chosen
    _set_rules(chosen, unsaved)


def save_rules(name: str, replace: bool = False) -> None:
    """Keep the chosen rules in the workspace, and go on with them under that name."""
    unsaved = None if unsaved_rules() == rules() else unsaved_rules()
    _set_rules(saved_rules().save(rules(), name, replace), unsaved)


def _set_rules(chosen: RuleSet, unsaved: RuleSet | None) -> None:
    _choices().update({"rules": chosen, "unsaved rules": unsaved})
    drafts.write(visitor(), workspace_path(), drafts.Draft(chosen, unsaved))


def reviews() -> str | None:
    """Which reviews stand in for the reference, if any."""
    return _choices().get("reviews") or None


def has_reviews() -> bool:
    """Whether any reader has labelled a strip."""
    return cached("any reviews", 2, reviews_stamp(), lambda: len(workspace().reviews.table()) > 0)


def reviews_stamp() -> int:
    """Changes when a reader saves anything."""
    file = workspace().reviews.path
    return file.stat().st_mtime_ns if file.exists() else 0


def reference_key() -> Hashable:
    """Changes when the chosen reference does."""
    if reviews() is None:
        return None
    return reviews(), reviews_stamp()


def rows(scope: Scope) -> pd.DataFrame:
    """The catalogue rows of a scope."""
    named = None if scope.recording is None else [scope.recording]
    return cached("rows", 64, scope, lambda: workspace().select(named, scope.subject))


def cohort(scope: Scope) -> Cohort:
    """A scope's tables in memory."""
    chosen = rows(scope)
    return cached(*_shelf("cohort", chosen), (scope, reference_key()), lambda: workspace().load(chosen, reviews()))


def decision(scope: Scope, name: str | None = None) -> Decision:
    """A detector's decision under the chosen rules."""
    name, key = name or scored_detector(), (scope, rules().model_dump_json())
    return cached(*_shelf("decision", rows(scope)), (name, key), lambda: apply_rules(cohort(scope), name, rules()))


def calls(scope: Scope) -> Calls:
    """A scope's episodes and verdicts, under the chosen rules and the readers' decisions."""
    name = scored_detector()
    key = (scope, name, rules().model_dump_json(), reviews_stamp())
    return cached(*_shelf("calls", rows(scope)), key, lambda: classify_calls(workspace(), cohort(scope), name, rules()))


def baseline(scope: Scope) -> Baseline:
    """The chosen detector against the truth, before rules."""
    key, loaded = (scope, detector(), reference_key()), cohort(scope)
    return cached(*_shelf("baseline", loaded.recordings), key, lambda: Baseline.of(loaded, scored_detector()))


def trials(scope: Scope) -> RuleTrials:
    """The chosen detector, ready to have rules tried on it."""

    def make() -> RuleTrials:
        return RuleTrials(cohort(scope), baseline(scope), own_edges(workspace()))

    return cached(*_shelf("trials", rows(scope)), (scope, detector(), reference_key()), make)


def trial(scope: Scope, rule_set: RuleSet) -> Trial:
    """What some rules do to the chosen detector."""
    key = (scope, detector(), rule_set.model_dump_json(), reference_key())
    return cached("tried rules", 24, key, lambda: trials(scope).run(rule_set))


def second_workspace() -> tuple[Path, str] | None:
    """The workspace with AF that the tuner last took its cost from, and for which detector."""
    return _choices().get("second workspace")


def choose_second_workspace(chosen: tuple[Path, str] | None) -> None:
    """Take the cost of rules from this workspace's AF, for this detector, wherever none is labelled."""
    _choices()["second workspace"] = chosen


def borrowed_trials(scope: Scope) -> RuleTrials | None:
    """As `trials`, with the second workspace's AF under the scope's context. None unless that stands in for labels."""
    second, own = second_workspace(), trials(scope).baseline
    if second is None or second[1] != own.track.detector or len(own.truth.af):
        return None
    path, name = second

    def make() -> RuleTrials:
        joined = with_borrowed_af(cohort(scope), Workspace(path).load(), name)
        return RuleTrials(joined, Baseline.of(joined, name), own_edges(workspace()))

    return cached("borrowed trials", 1, (scope, second, Store(path).revision(), reference_key()), make)


def borrowed_trial(scope: Scope, rule_set: RuleSet) -> Trial | None:
    """What some rules would do to the second workspace's AF, if they can act there as they do here."""
    if (borrowed := borrowed_trials(scope)) is None:
        return None
    tried = cached("borrowed trial", 4, (borrowed, rule_set.model_dump_json()), lambda: borrowed.run(rule_set))
    # A rule that asks a detector which only this workspace has cannot act there, and would seem to cost nothing.
    set_aside_s = [one.credit()["false_positive_s"] for one in (tried, trial(scope, rule_set))]
    return tried if math.isclose(*set_aside_s, abs_tol=0.01) else None


def errors(
    scope: Scope,
    rule_set: RuleSet,
    missed: bool = False,
    with_quality: bool = False,
    progress: Callable[[float], None] | None = None,
    then_rules: RuleSet | None = None,
    name: str | None = None,
) -> ErrorAnalysis:
    """The chosen or the named detector's errors after `rule_set`, and what `then_rules` would do about them."""
    name = name or scored_detector()
    options: dict[str, Any] = {
        "missed": missed,
        "with_quality": with_quality,
        "reviews": reviews(),
        "subject": scope.subject,
    }
    options["recordings"] = scope.recording and (scope.recording,)
    both = [chosen.model_dump_json() for chosen in (rule_set, then_rules) if chosen]
    key = (name, *both, tuple(options.values()), reference_key())
    options["then_rules"] = then_rules

    return cached("errors", 24, key, lambda: find_errors(workspace(), name, rule_set, progress=progress, **options))


def preset_ranking(scope: Scope) -> PresetRanking:
    """What each preset would do for the chosen detector."""
    options: dict[str, Any] = {"recordings": scope.recording, "subject": scope.subject, "reviews": reviews()}
    name = scored_detector()
    return cached("presets", 12, (scope, name, reference_key()), lambda: rank_presets(workspace(), name, **options))


def comparison(scope: Scope, first: str, second: str) -> Comparison:
    """Two detectors under the chosen rules."""
    options: dict[str, Any] = {"recordings": scope.recording, "subject": scope.subject, "reviews": reviews()}
    key = (scope, first, second, rules().model_dump_json(), reference_key())
    return cached("comparisons", 12, key, lambda: compare_detectors(workspace(), first, second, rules(), **options))


def is_light(scope: Scope) -> bool:
    """Whether a scope's tables take little enough memory to be loaded in case they are wanted."""
    return bool(rows(scope)["duration_s"].sum() <= _LOADED_IN_CASE_UP_TO_S)


def _shelf(name: str, chosen: pd.DataFrame) -> tuple[str, int]:
    seconds = chosen["duration_s"].sum()
    if seconds <= _SMALL_S:
        return name, 24
    return (f"large {name}", 5) if seconds <= _LARGE_S else (f"huge {name}", 1)
