"""Why the detector said what it did at a moment, as data for the browser. It can be made ahead, on any thread."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from afscope.core.grid import WINDOW_S
from afscope.core.text import duration_text
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.runner import DetectorRunner, Progress, was_run
from afscope.explain.edits.shapley import explain_by_edits
from afscope.explain.groups import networks_carry
from afscope.explain.moment import Explanation, explain_by_trees, explain_moment, windows_between
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.figures.edits import edits_data
from afscope.figures.shap_plots import waterfall_data
from afscope.rules.engine import Decision
from afscope.rules.file import load_rules
from afscope_dashboard import results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import shap_kinds
from afscope_dashboard.parts.cards import neighbour_text
from afscope_dashboard.parts.shap_kinds import CONTEXT, EDITS, SURROGATE, TREES
from afscope_dashboard.parts.strips import BOXES, load_strip, marks_of
from afscope_dashboard.results import ErrorQuery, Scope

# A `sentence` and its `waterfall` or `edits`, with `notes`. Where a kind does not apply, only the notes, which say why.
Reasons = dict[str, Any]


class _Moment(NamedTuple):
    """A detector's score at `time_s`, which is that of the window at `scored_s`, and the `stretch` to explain."""

    scope: Scope
    name: str
    time_s: float
    scored_s: float
    stretch: tuple[float, float | None]

    @property
    def recording(self) -> str:
        return str(self.scope.recording)


def reasons_at(
    scope: Scope, decision: Decision, time_s: float, kind: str, whole_call: bool, progress: Progress
) -> Reasons:
    """The reasons by that `kind` of SHAP, or else by the best that applies, for the moment or for its `whole_call`."""
    track = decision.track
    if np.isnan(track.score[track.piece_at(time_s)]):
        return {"notes": ["The detector gave no verdict here, so there is no score to explain."]}
    call = next(((start, end) for start, end in decision.raw_episodes if start <= time_s < end), None)
    long_call = call if call and call[1] - call[0] > WINDOW_S else None
    scored_s = track.scored_window(time_s) * WINDOW_S
    stretch = long_call if long_call and whole_call else (scored_s, None)
    moment = _Moment(scope, track.detector, time_s, scored_s, stretch)
    kinds = _best_first(moment, called=call is not None)
    reasons: Reasons = {"notes": []}
    for shown in [kind] if kind in kinds else kinds:
        found = _KINDS[shown](moment, progress)
        reasons |= found | {"notes": reasons["notes"] + found["notes"], "kind": shown}
        if "sentence" in found:
            break
    if neighbour := neighbour_text(results.cohort(scope), decision, time_s):
        reasons["notes"].append(
            f"A call's edge falls inside this strip, so this moment has the score and reasons of {neighbour}."
        )
    if long_call and "waterfall" in reasons:
        reasons["call"] = f"Over the whole call ({duration_text(long_call[1] - long_call[0])})"
    offered = [one for one in _KINDS if one in kinds]
    return reasons | {"title": shap_kinds.TITLES[reasons["kind"]], "kinds": offered, "help": shap_kinds.HELP}


def _best_first(moment: _Moment, called: bool) -> list[str]:
    if moment.name in TREE_DETECTORS:
        # Edits only take reasons for AF away, so they say little of a moment that was not called.
        pushes = {
            part.key: part.shap for part in _tree_shap(moment.scope, moment.name, moment.scored_s, None).contributions
        }
        return [EDITS, TREES] if called and networks_carry(pushes) else [TREES, EDITS]
    can_run = was_run(results.rows(moment.scope), moment.name)
    return [EDITS, SURROGATE, CONTEXT] if can_run else [SURROGATE, CONTEXT]


@cached(keep=64)
def _tree_shap(scope: Scope, name: str, at_s: float, until_s: float | None) -> Explanation:
    track = results.cohort(scope).track(name)
    return explain_by_trees(results.workspace(), str(scope.recording), track, at_s, until_s)


def _trees(moment: _Moment, _: Progress) -> Reasons:
    found = _tree_shap(moment.scope, moment.name, *moment.stretch)
    note = (
        f"Arrows to the right speak for AF, in log-odds. {found.smoothing_text}"
        " Click one for its features, which look at a minute or two around the window."
    )
    return {"sentence": found.sentence, "waterfall": waterfall_data(found), "notes": [note]}


def _edits(moment: _Moment, progress: Progress) -> Reasons:
    try:
        runner = DetectorRunner.of(results.workspace(), moment.recording, moment.name, shap_kinds.own_code())
        found, excerpt = explain_by_edits(runner, moment.scored_s, progress, results.cohort(moment.scope))
    except CannotEdit as reason:
        why, command = shap_kinds.why_no_edits(reason, moment.name)
        return {"notes": [], "command": [why, command]} if command else {"notes": [why]}
    start_s = moment.time_s // WINDOW_S * WINDOW_S
    strip = load_strip(moment.recording, start_s) if excerpt.ecg else None
    edits = edits_data(found, excerpt, start_s, strip, BOXES, marks_of(moment.recording))
    return {"sentence": found.sentence, "edits": edits, "notes": found.notes}


def _surrogate(moment: _Moment, _: Progress) -> Reasons:
    surrogate = shap_kinds.surrogate_of(moment.name)
    if not surrogate.is_faithful:
        return {"notes": [surrogate.fidelity_text]}
    found = surrogate.at(moment.recording, windows_between(*moment.stretch))
    note = f"{found.fidelity_text} Arrows to the right speak for AF, in the surrogate's log-odds."
    return {"sentence": found.sentence, "waterfall": waterfall_data(found), "notes": [note]}


def _context(moment: _Moment, _: Progress) -> Reasons:
    at_s, until_s = moment.stretch
    errors = results.errors(ErrorQuery(Scope(moment.scope.reference), moment.name, load_rules("none")))
    options: dict[str, Any] = {"until_s": until_s, "errors": errors, "also": ()}
    found = explain_moment(results.workspace(), moment.recording, at_s, moment.name, **options)
    if not found.contributions:
        return {"notes": [errors.shap.verdict]}
    note = "This is from the context alone, and says nothing of what the detector read in the signal."
    return {"sentence": found.sentence, "waterfall": waterfall_data(found), "notes": [note]}


_KINDS: dict[str, Callable[[_Moment, Progress], Reasons]] = {
    TREES: _trees,
    EDITS: _edits,
    SURROGATE: _surrogate,
    CONTEXT: _context,
}
