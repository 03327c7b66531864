"""What some rules gain and cost together, beside the two controls."""

from dataclasses import dataclass, replace
from typing import Any

from afscope.core.intervals import Intervals
from afscope.core.text import duration_text, in_sentence
from afscope.rules.engine import Decision
from afscope.rules.model import RuleSet
from afscope.scoring.tallies import Tally, tally, timed_outcomes
from afscope.tuning.controls import Baseline, Control, Match
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.workspace.cohort import Cohort

# Less than this share of the false positives is no gain worth the name.
WORTHWHILE = 0.02


@dataclass(frozen=True)
class RuleEffects:
    """What some rules do to one detector's calls.

    Attributes:
        before: The seconds and episodes of each outcome without the rules.
        after: The same with them.
        controls: The best "duration" and "threshold" at no greater loss, or None; empty without labelled AF.
        context_helps: Whether the rules use context, and leave clearly less false-positive time than both.
        verdict: That in words.
        losses: The episodes and people that all the rules together lose.
    """

    before: Tally
    after: Tally
    controls: dict[str, Control | None]
    context_helps: bool
    verdict: str
    losses: Losses


def measure_effects(
    baseline: Baseline,
    decision: Decision,
    recorded_s: float,
    cohort: Cohort | None = None,
    runs: LabelledRuns | None = None,
) -> RuleEffects:
    """Score a decision before and after its rules.

    Args:
        baseline: The detector against the truth. It keeps what does not depend on the rules, so reuse it.
        decision: Its calls under the rules.
        recorded_s: The length of the recordings.
        cohort: Tells people apart. Without it there is one person.
        runs: The cohort's labelled AF, where that is at hand.
    """
    truth = baseline.truth
    before, after = (_tally(baseline, calls, recorded_s) for calls in (baseline.episodes, decision.episodes))
    runs = runs or LabelledRuns(baseline.track, truth.af, cohort)
    losses = runs.losses(runs.kept(decision.af))
    match = Match(after.true_positive_s, losses.episodes_lost, len(losses.people_lost))
    controls = baseline.controls(match, runs) if before.true_positive_s + before.missed_s else {}
    helps, verdict = _verdict(before, after, losses, controls, decision.rules)
    return RuleEffects(before, after, controls, helps, verdict, losses)


def _tally(baseline: Baseline, calls: Intervals, recorded_s: float) -> Tally:
    """Labelled time is weighted as `evaluate` weights it, so that the proportions are the same."""
    truth, readable = baseline.truth, baseline.track.analysable_time
    counted = tally(truth, calls, readable, recorded_s)
    if baseline.weights is None:
        return counted
    times = timed_outcomes(truth, calls, readable)
    del times["analysable_s"], times["detected_s"]
    weighted: dict[str, Any] = {name: baseline.seconds(time) for name, time in times.items()}
    return replace(counted, **weighted)


def _verdict(
    before: Tally, after: Tally, losses: Losses, controls: dict[str, Control | None], rules: RuleSet
) -> tuple[bool, str]:
    if not before.labelled_s:
        return False, "Without labels there is no telling whether these rules set aside false AF or true AF."
    if not controls:
        return False, "No AF is labelled here, so the cost in true AF can only be estimated."
    uses_context = any(rule.enabled and rule.when.uses_context for rule in rules.rules)
    asks = any(rule.enabled and rule.when.second_opinion for rule in rules.rules)
    if not uses_context and not asks:
        return False, "These rules use no context."
    if before == after:
        return False, "These rules change nothing here. A rule fires only where its conditions are known."
    means = "Context" if uses_context else "The second opinion"
    if uses_context and asks:
        means = "Context with a second opinion"
    if losses.people_lost:
        return False, f"{means} does not help here: whatever these rules set aside, they lose all of someone's AF."
    best = min(filter(None, controls.values()), key=lambda control: control.false_positive_s, default=None)
    if best is None:
        return False, "Neither control reaches this sensitivity, so there is nothing to compare these rules with."
    left = f"{duration_text(after.false_positive_s)} of false positives, against {duration_text(best.false_positive_s)}"
    rival = f"for the {in_sentence(best.text)} at no greater loss of AF"
    if after.false_positive_s < best.false_positive_s - WORTHWHILE * before.false_positive_s:
        return uses_context, f"{means} helps here: these rules leave {left} {rival}."
    return False, f"{means} does no better than using none: these rules leave {left} {rival}."
