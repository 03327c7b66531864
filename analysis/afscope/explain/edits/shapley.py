"""Exact Shapley values of the edits at one moment, and what they say in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from afscope.core.text import list_text, percent_text
from afscope.detectors.protocol import THRESHOLD
from afscope.explain.edits.excerpt import Excerpt, cut_excerpt
from afscope.explain.edits.rhythm import NOISE, P_WAVES, PREMATURE_BEATS, TIMING
from afscope.explain.edits.runner import DetectorRunner, Progress, Scores
from afscope.workspace.cohort import Cohort

NAMES = {NOISE: "Noise", PREMATURE_BEATS: "Premature beats", TIMING: "Uneven timing", P_WAVES: "Unclear P waves"}
REASONS = {
    NOISE: "the noise",
    PREMATURE_BEATS: "the premature beats",
    TIMING: "the uneven timing of the beats",
    P_WAVES: "the lack of clear P waves",
}
REMEDIES = {
    NOISE: "without the noise",
    PREMATURE_BEATS: "without the premature beats",
    TIMING: "with evenly spaced beats",
    P_WAVES: "with clear P waves",
}
_FIBRILLATORY = (
    "Small waves between the beats may be fibrillatory. afscope cannot tell them from noise for certain, and takes"
    " them out with the P waves' edit."
)
# A second reason is named if it has this much of the first one's value.
_NAMED_FROM_SHARE = 0.5
# The Day page shows both scores, in whole percent.
_RERUN_AGREES_WITHIN = 0.01


@dataclass(frozen=True)
class EditValue:
    """How much of the score one `edit` takes away, on average over the orders in which the edits could be made."""

    edit: str
    shap: float


@dataclass(frozen=True)
class EditExplanation:
    """A detector's score of one window, under every combination of edits.

    Attributes:
        score: With no edit, from 0 to 1.
        score_after_all: With all of them.
        shap: Each `edit` and its `shap` value, the largest first. They add up to `score - score_after_all`.
        scores: The score under each set of edits.
        sentence: What that shows, in plain words.
        notes: What to bear in mind.
    """

    score: float
    score_after_all: float
    shap: list[EditValue]
    scores: Scores = field(repr=False)
    sentence: str
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As `afscope explain --json` prints it."""
        return {
            "score": self.score,
            "score_after_all": self.score_after_all,
            "shap": [{"edit": value.edit, "shap": value.shap} for value in self.shap],
            "scores": [{"edits": sorted(edits), "score": score} for edits, score in self.scores.items()],
            "sentence": self.sentence,
            "notes": self.notes,
        }


def explain_by_edits(
    runner: DetectorRunner, at_s: float, progress: Progress | None = None, loaded: Cohort | None = None
) -> tuple[EditExplanation, Excerpt]:
    """The explanation of the window that holds `at_s`, and the excerpt that was edited. Raises `CannotEdit`."""
    excerpt = cut_excerpt(runner.workspace, runner.recording, at_s, runner.reach_s, loaded)
    scores = runner.scores(excerpt, progress)
    score, after_all = scores[frozenset()], scores[frozenset(excerpt.edits)]
    values = sorted(shapley_values(scores, excerpt.edits), key=lambda value: -value.shap)
    notes = [_FIBRILLATORY] if excerpt.waveform and excerpt.waveform.may_fibrillate else []
    if not excerpt.ecg:
        notes.append(
            "This recording has intervals alone, so noise means false and missed beats, and P waves are unknown."
        )
    stored = float(excerpt.windows[f"score:{runner.name}"].iloc[excerpt.window])
    if abs(score - stored) > _RERUN_AGREES_WITHIN:
        notes.append(
            f"The stored score is {percent_text(stored, 0)}. It differs because the detector now sees only the minutes"
            " around this moment, or because it has changed since the analysis."
        )
    return EditExplanation(score, after_all, values, scores, _sentence(scores, values), notes), excerpt


def shapley_values(scores: Mapping[frozenset[str], float], edits: tuple[str, ...]) -> list[EditValue]:
    """What each edit takes off the score, from the score under every set of `edits`."""
    count, values = len(edits), []
    for edit in edits:
        # A set of other edits counts for the share of all orders in which just those come before this one.
        gains = [
            (score - scores[others | {edit}]) / (count * math.comb(count - 1, len(others)))
            for others, score in scores.items()
            if edit not in others
        ]
        values.append(EditValue(edit, sum(gains)))
    return values


def remedies_text(edits: list[str], capital: bool = True) -> str:
    """Some edits in words, such as "Without the noise and with clear P waves"."""
    text = list_text([REMEDIES[edit] for edit in edits])
    return text[0].upper() + text[1:] if capital else text


def _sentence(scores: Scores, values: list[EditValue]) -> str:
    score, after_all = scores[frozenset()], scores[frozenset(value.edit for value in values)]
    before = percent_text(score, 0)
    if score < THRESHOLD:
        return f"It did not call AF here: the score is {before}, and {percent_text(after_all, 0)} after all edits."
    # The fewest edits that end the call, and of those the ones that count most.
    worth = {value.edit: value.shap for value in values}
    enough = [edits for edits, edited in scores.items() if edited < THRESHOLD]
    if not enough:
        return (
            f"The call survives all {'four' if len(values) == 4 else 'three'} edits: the score goes from {before} to"
            f" {percent_text(after_all, 0)}. Its reason is something else, such as the heart rate or the shape of"
            " the beats."
        )
    with_leader = [edits for edits in enough if values[0].edit in edits] or enough
    fewest = min(with_leader, key=lambda edits: (len(edits), -sum(worth[edit] for edit in edits)))
    needed = [value.edit for value in values if value.edit in fewest]
    reasons = list_text([REASONS[edit] for edit in needed])
    sentence = (
        f"It called AF because of {reasons}. {remedies_text(needed)}, the score falls from {before} to"
        f" {percent_text(scores[fewest], 0)}."
    )
    also = [edit for edit in worth if edit not in fewest and worth[edit] >= _NAMED_FROM_SHARE * values[0].shap > 0]
    if also:
        sentence += f" The score also rests on {list_text([REASONS[edit] for edit in also])}."
    if after_all >= THRESHOLD:
        sentence += f" With all edits together the call comes back, at {percent_text(after_all, 0)}."
    return sentence
