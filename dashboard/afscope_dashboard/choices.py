"""What a visitor has chosen, which holds on every page. `parts/pickers.py` has the boxes that change it."""

from collections.abc import Mapping
from pathlib import Path
from typing import cast

from afscope.detectors.weights_file import BUILT_IN
from afscope.rules.file import PRESETS, load_rules
from afscope.rules.saved import SavedRules
from afscope.rules.schema import RuleSet
from afscope_dashboard import drafts, results, session
from afscope_dashboard.cache import cached
from afscope_dashboard.results import FILES_LABELS, Reference, Scope, SecondWorkspace, workspace
from afscope_dashboard.session import Snapshot, memory

# The recordings, and their labels.


def recording() -> str:
    """The recording last looked at, or the first."""
    ids, chosen = workspace().catalogue["recording"], memory().get("recording")
    return str(chosen if (ids == chosen).any() else ids.iloc[0])


def subject() -> str:
    """The person of that recording."""
    return str(results.catalogue_rows(recording())["subject"].iloc[0])


def choose_subject(chosen: str) -> None:
    """Make a person's first recording the current one."""
    memory()["recording"] = results.catalogue_rows(subject=chosen)["recording"].iloc[0]


def reviews() -> str | None:
    """Which reviews stand in for the reference, if any."""
    return memory().get("reviews") or None


def scope(recording: str | None = None, subject: str | None = None) -> Scope:
    """One recording, one person, or with neither, everything, under the chosen reference."""
    reference = Reference(reviews(), results.reviews_revision()) if reviews() else FILES_LABELS
    return Scope(reference, recording, subject)


# The detectors.


def detector() -> str:
    """The name in the detector's picker. Results take `scored_detector`."""
    available, chosen = workspace().detectors, memory().get("detector")
    return str(chosen) if chosen in available else workspace().detector(available[0] if available else None)


def scored_detector() -> str | None:
    """What every result takes as its `detector`. The default one stands for each recording's best, as in commands."""
    return None if detector() == _default_detector() else detector()


def stands_for_several() -> list[str]:
    """The default detector, if some recordings have another as their best."""
    default = _default_detector()
    return [default] if default and results.best_detectors() - {default} else []


def _default_detector() -> str | None:
    return next((name for name in ("ecg", "rr") if name in workspace().detectors), None)


def compared() -> dict[str, str]:
    """The `first` and `second` detector to compare; until they are chosen, the best built-in one and the user's own."""
    first, *others = available = workspace().detectors
    chosen = memory().get("compared")
    if chosen and set(chosen.values()) <= set(available):
        return dict(chosen)
    own = [name for name in others if name not in BUILT_IN]
    return {"first": first, "second": detector() if detector() != first else (own or others)[0]}


def choose_compared(chosen: dict[str, str]) -> None:
    """Keep the `first` and `second` detector for the next visit to the page."""
    memory()["compared"] = chosen


# The rules.


def rules() -> RuleSet:
    """The chosen rules. After a reload they are those from before it."""
    if "rules" not in memory():
        draft = drafts.read(session.visitor(), session.workspace_path())
        # The demo is there to show what context rules do, and the default has none.
        memory()["rules"] = draft.chosen or load_rules("context" if _is_demo() else "default")
        memory()["unsaved rules"] = draft.unsaved
    return cast(RuleSet, memory()["rules"])


def _is_demo() -> bool:
    return bool(session.demo_task() or (session.has_data() and workspace().catalogue["synthetic"].any()))


def unsaved_rules() -> RuleSet | None:
    """The latest rules that were edited, tuned or uploaded, even while others are chosen."""
    rules()
    return memory().get("unsaved rules")


@cached(keep=1, reads_workspace=False)
def presets() -> dict[str, RuleSet]:
    """Each preset, by name."""
    return {name: load_rules(name) for name in PRESETS}


def saved_rules() -> SavedRules:
    """The rule sets that the open workspace keeps."""
    return SavedRules(workspace().path)


def rules_name(among: Mapping[str, RuleSet] | None = None) -> str | None:
    """The name that the chosen rules have `among` some, by default the presets and the saved sets; or else None."""
    stated = rules().model_dump()
    named = among or presets() | saved_rules().read()[0]
    return next((name for name, one in named.items() if one.model_dump() == stated), None)


def choose_rules(chosen: RuleSet, stored: bool = False) -> None:
    """Use these rules on every page. Unless they are `stored`, as a preset or in the workspace, they are unsaved."""
    unsaved = unsaved_rules() if stored else chosen
    _set_rules(chosen, unsaved)


def save_rules(name: str, replace: bool = False) -> None:
    """Keep the chosen rules in the workspace, and go on with them under that name."""
    unsaved = None if unsaved_rules() == rules() else unsaved_rules()
    _set_rules(saved_rules().save(rules(), name, replace), unsaved)


def _set_rules(chosen: RuleSet, unsaved: RuleSet | None) -> None:
    memory().update({"rules": chosen, "unsaved rules": unsaved})
    drafts.write(session.visitor(), session.workspace_path(), drafts.Draft(chosen, unsaved))


def second_workspace() -> SecondWorkspace | None:
    """The workspace that the tuner last took the cost of rules from, as it is now."""
    if (chosen := memory().get("second workspace")) is None:
        return None
    path, name = chosen
    return SecondWorkspace(Snapshot.of(path), name)


def choose_second_workspace(chosen: tuple[Path, str] | None) -> None:
    """Take the cost of rules from this workspace's AF, for this detector, wherever none is labelled."""
    memory()["second workspace"] = chosen
