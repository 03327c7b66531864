"""Why a detector said what it did, at one moment or over an episode."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import sigmoid
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.text import percent_text
from afscope.core.tolerances import ROUNDING_S
from afscope.detectors.protocol import THRESHOLD, Detector, name_and_code
from afscope.ecg.glossary import term
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.runner import DetectorRunner, Progress
from afscope.explain.edits.shapley import EditExplanation, explain_by_edits
from afscope.explain.groups import Contribution, Group, add_up, context_group, feature_group
from afscope.explain.sentences import context_sentence, detector_sentence
from afscope.explain.surrogate.explanation import SurrogateExplanation, fit_surrogate
from afscope.explain.tree_shap import TREE_DETECTORS, shap_values
from afscope.findings.context_model import NEAR_CHANCE_BELOW
from afscope.findings.error_analysis import ErrorAnalysis, find_errors
from afscope.findings.factors import context_factors, factor_text, own_edges, usual_level_text
from afscope.scoring.selection import Selection
from afscope.workspace.track import Track
from afscope.workspace.workspace import PathLike, Workspace

_MOST_WINDOWS = 60


@dataclass(frozen=True)
class Explanation:
    """`base_log_odds` and the contributions, or their groups, add up to `log_odds`.

    Attributes:
        recording: The recording's id.
        start_s: Where the explained windows begin, in seconds from the recording's start.
        end_s: Where they end.
        detector: The detector's name.
        model: "detector" where its own trees were opened, and "context" where the context model stands in.
        explains: What the log-odds are of, in words.
        base_log_odds: Those of a typical window.
        log_odds: Those of these windows.
        contributions: Each feature's `value`, its `shap` value in log-odds, and its `group`; the largest first.
        rules: Always "none", since rules come after the score.
        sentence: What the groups show, in plain words.
        smoothed_score: For one window of a tree detector, the score from 0 to 1 that decides the call.
        edits: The `score`, the `score_after_all` edits and each edit's `shap`, for a detector that can be run.
        why_no_edits: A sentence, where they were asked for and there are none.
        surrogate: The `fidelity` and the `groups` of a model that imitates a detector without trees.
    """

    recording: str
    start_s: float
    end_s: float
    detector: str
    model: str
    explains: str
    base_log_odds: float
    log_odds: float
    contributions: list[Contribution]
    rules: str = "none"
    sentence: str = ""
    smoothed_score: float | None = None
    edits: EditExplanation | None = None
    why_no_edits: str = ""
    surrogate: SurrogateExplanation | None = None

    @property
    def smoothing_text(self) -> str:
        """How the end of the waterfall leads to the score that is shown elsewhere, or "" where there is none."""
        if self.smoothed_score is None:
            return ""
        alone = percent_text(float(sigmoid(np.array(self.log_odds))), 0)
        smoothed = percent_text(self.smoothed_score, 0)
        if alone == smoothed:
            return f"With or without smoothing, the window scores {smoothed}."
        return f"On its own the window scores {alone}. The call rests on its smoothed score, which is {smoothed}."

    @property
    def groups(self) -> list[Group]:
        """The contributions added up by what a cardiologist would name, the largest first."""
        return add_up(self.contributions)

    def members(self, group: str) -> list[Contribution]:
        """One group's contributions, the largest first."""
        return [part for part in self.contributions if part.group == group]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope explain --json` prints."""
        return asdict(replace(self, edits=None, surrogate=None)) | {
            "groups": [asdict(group) for group in self.groups],
            "edits": self.edits.to_dict() if self.edits else None,
            "why_no_edits": self.why_no_edits or None,
            "surrogate": self.surrogate.to_dict() if self.surrogate else None,
        }


def explain_moment(
    workspace: Workspace | PathLike,
    recording: str,
    at_s: float,
    detector: str | Detector | None = None,
    *,
    until_s: float | None = None,
    errors: ErrorAnalysis | None = None,
    also: Collection[str] = ("edits", "surrogate"),
    progress: Progress | None = None,
) -> Explanation:
    """SHAP of the window at `at_s`, or the mean over an episode that lasts until `until_s`.

    For `ecg` and `rr` it explains the unsmoothed score. Other detectors have no trees to open, so it explains the
    context model's log-odds of a false positive. Beside that come the `edits`, for any detector that can be run, and
    a `surrogate`, for one without trees.

    Args:
        workspace: A workspace, or its path.
        recording: The recording's id.
        at_s: The moment, in seconds from the recording's start.
        detector: The detector's name, by default the best that ran on this recording; or your own detector itself,
            which lets the edits run it.
        until_s: The end of an episode to average over.
        errors: The detector's `find_errors`, which saves fitting the context model again.
        also: Which of "edits" and "surrogate" to work out. They take longer than the rest.
        progress: Called with the share of the edits that is done, from 0 to 1.

    Returns:
        One `sentence`, the SHAP values of the `groups`, and the `contributions` of the features in them.

    Examples:
        >>> why = afscope.explain_moment(ecg_workspace, "toy", at_s=65)
        >>> why.start_s, why.end_s, why.sentence[:13]
        (60.0, 70.0, 'Not called AF')
        >>> abs(why.base_log_odds + sum(group.shap for group in why.groups) - why.log_odds) < 1e-6
        True
    """
    wanted, code = name_and_code(detector)
    selection = Selection.of(workspace, wanted, recording)
    opened, name, duration_s = selection.workspace, selection.name, float(selection.rows["duration_s"].iloc[0])
    for flag, seconds in (("--at", at_s), ("--until", at_s if until_s is None else until_s - ROUNDING_S)):
        if not 0 <= seconds < duration_s or seconds < at_s:
            raise AfscopeError(f"{flag} is {seconds:g}; {recording} runs from 0 to {duration_s:g} s")
    windows = windows_between(at_s, until_s)
    if name in TREE_DETECTORS:
        explanation = explain_by_trees(opened, recording, selection.load().track(name), at_s, until_s)
    else:
        analysis = errors or find_errors(opened, name)
        outcome = "a call" if analysis.kind == "detection" else "a false positive"
        explains = f"the context model's log-odds of {outcome}, not the score of {name}, which has no trees to open"
        base, log_odds, contributions = _context_reasons(opened, recording, analysis, windows)
        near_chance = analysis.shap.auc is not None and analysis.shap.auc < NEAR_CHANCE_BELOW
        sentence, span = context_sentence(contributions, outcome, near_chance), _span(windows, duration_s)
        explanation = Explanation(
            recording, *span, name, "context", explains, base, log_odds, contributions, sentence=sentence
        )
    if "surrogate" in also and name not in TREE_DETECTORS:
        explanation = replace(explanation, surrogate=fit_surrogate(opened, name).at(recording, windows))
    if "edits" not in also:
        return explanation
    if len(windows) > 1:
        return replace(explanation, why_no_edits="Edits explain one window at a time, and not a longer stretch.")
    try:
        edits, _ = explain_by_edits(DetectorRunner.of(opened, recording, name, code), explanation.start_s, progress)
    except CannotEdit as reason:
        return replace(explanation, why_no_edits=str(reason))
    return replace(explanation, edits=edits)


def explain_by_trees(
    opened: Workspace, recording: str, track: Track, at_s: float, until_s: float | None = None
) -> Explanation:
    """TreeSHAP of a tree detector, whose `track` over this one recording is at hand."""
    name, windows, smoothed = track.detector, windows_between(at_s, until_s), None
    base, log_odds, contributions = _detector_reasons(opened, recording, name, windows)
    sentence = detector_sentence(contributions, log_odds, _called_share(track, windows))
    if until_s is None:
        sentence, smoothed = _with_edge(sentence, track, at_s), float(track.window_score[windows.start])
    span, explains = _span(windows, float(track.t1[-1])), "the detector's unsmoothed log-odds of AF"
    return Explanation(
        recording, *span, name, "detector", explains, base, log_odds, contributions, "none", sentence, smoothed
    )


def _span(windows: range, duration_s: float) -> tuple[float, float]:
    return windows.start * WINDOW_S, min(windows.stop * WINDOW_S, duration_s)


def windows_between(at_s: float, until_s: float | None) -> range:
    """The window of a moment, or those that a stretch covers for the most part."""
    if until_s is None:
        return range(int(at_s // WINDOW_S), int(at_s // WINDOW_S) + 1)
    mostly = range(math.ceil(at_s / WINDOW_S - 0.5), math.floor(until_s / WINDOW_S + 0.5))
    return mostly or windows_between((at_s + until_s) / 2, None)


def _with_edge(sentence: str, track: Track, at_s: float) -> str:
    """Where a call's edge puts a moment on the other side from the rest of its window, say that first."""
    if (scored := track.scored_window(at_s)) == at_s // WINDOW_S:
        return sentence
    side = "inside" if track.window_score[scored] >= THRESHOLD else "outside"
    return (
        f"This moment is {side} a call whose edge is at a beat, and has the score of the window from"
        f" {scored * WINDOW_S:g} s. The rest of its own window: {sentence[0].lower()}{sentence[1:]}"
    )


def _called_share(track: Track, windows: range) -> float:
    """The share of the windows with a verdict that the smoothed score calls AF."""
    scores = track.window_score[windows.start : windows.stop]
    return float(np.mean(scores[~np.isnan(scores)] >= THRESHOLD))


def _detector_reasons(
    opened: Workspace, recording: str, name: str, windows: range
) -> tuple[float, float, list[Contribution]]:
    weights = opened.weights_path(recording, name)
    rows = opened.features(recording).iloc[windows.start : windows.stop].dropna(subset=f"log_odds:{name}")
    if rows.empty:
        raise AfscopeError(
            f"{name} gave no verdict at {windows.start * WINDOW_S:g} s of {recording}: the signal is unreadable there"
        )
    rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, _MOST_WINDOWS).round().astype(int))]
    base, contributions = tree_reasons(weights, rows)
    return base, float(rows[f"log_odds:{name}"].mean()), contributions


def tree_reasons(weights: Path, rows: pd.DataFrame) -> tuple[float, list[Contribution]]:
    """The base log-odds, and each feature's mean contribution over some windows, the largest first."""
    base, values = shap_values(weights, rows)
    contributions = []
    for key, shap in values.mean().items():
        plain, unit, meaning = term(key)
        value = float(rows[key].mean())
        measured = value if math.isfinite(value) else None
        contributions.append(Contribution(plain, measured, float(shap), key, unit, meaning, feature_group(key)))
    return base, _largest_first(contributions)


def _largest_first(contributions: list[Contribution]) -> list[Contribution]:
    return sorted(contributions, key=lambda contribution: -abs(contribution.shap))


def _context_reasons(
    opened: Workspace, recording: str, analysis: ErrorAnalysis, windows: range
) -> tuple[float, float, list[Contribution]]:
    cohort = opened.load(opened.select(recording))
    contexts = context_factors(cohort, own_edges(opened)).iloc[windows.start : windows.stop]
    base, values = analysis.shap.reasons(contexts)
    contributions = []
    for key, shap in values.mean().items():
        value = usual_level_text(key, contexts[key])
        contributions.append(Contribution(factor_text(key), value, float(shap), key, group=context_group(key)))
    return base, base + sum(part.shap for part in contributions), _largest_first(contributions)
