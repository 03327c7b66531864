"""What some rules gain and cost, rule by rule, beside the two controls."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.intervals import Intervals
from afscope.core.text import duration_text
from afscope.rules.engine import Decision
from afscope.scoring.tallies import Tally, tally, timed_outcomes
from afscope.tuning.controls import Baseline, Control, Match
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.workspace.cohort import Cohort

EFFECTS = {
    "false_positive_removed_s": "False positives set aside",
    "true_af_lost_s": "True AF lost",
    "af_gained_s": "True AF gained",
    "false_positive_added_s": "False positives added",
    "unlabelled_changed_s": "Unlabelled time changed",
    "episodes_split": "True episodes split",
}
# Less than this share of the false positives is no gain worth the name.
WORTHWHILE = 0.02
# Ends are exclusive, so what lies just before a hole is looked for this much earlier.
_JUST_BEFORE_S = 1e-4


@dataclass(frozen=True)
class RuleEffects:
    """What some rules do to one detector's calls.

    Attributes:
        before: The seconds and episodes of each outcome without the rules.
        after: The same with them.
        by_rule: A row for each rule, and a column for each of `EFFECTS`. A change counts for the rule that made it.
        controls: The best "duration" and "threshold" at no greater loss, or None; empty without labelled AF.
        context_helps: Whether the rules leave clearly less false-positive time than both.
        verdict: That in words.
        losses: The episodes and people that all the rules together lose.
    """

    before: Tally
    after: Tally
    by_rule: pd.DataFrame
    controls: dict[str, Control | None]
    context_helps: bool
    verdict: str
    losses: Losses


def measure_effects(
    baseline: Baseline, decision: Decision, recorded_s: float, cohort: Cohort | None = None
) -> RuleEffects:
    """Score a decision before and after its rules.

    Args:
        baseline: The detector against the truth. It keeps what does not depend on the rules, so reuse it.
        decision: Its calls under the rules.
        recorded_s: The length of the recordings.
        cohort: Tells people apart. Without it there is one person.
    """
    truth = baseline.truth
    before, after = (_tally(baseline, calls, recorded_s) for calls in (baseline.episodes, decision.episodes))
    runs = LabelledRuns(baseline.track, truth.af, cohort)
    losses = runs.losses(runs.kept(decision.af))
    match = Match(after.true_positive_s, losses.episodes_lost, len(losses.people_lost))
    controls = baseline.controls(match, runs) if before.true_positive_s + before.missed_s else {}
    uses_context = any(rule.enabled and not rule.when.always for rule in decision.rules.rules)
    helps, verdict = _verdict(before, after, losses, controls, uses_context)
    return RuleEffects(before, after, _by_rule(baseline, decision), controls, helps, verdict, losses)


def effect_times(baseline: Baseline, decision: Decision, reason: int) -> dict[str, Intervals]:
    """The time behind each of one rule's `EFFECTS`. A split is a hole in a detected episode, within true AF.

    Args:
        baseline: The detector against the truth.
        decision: Its calls under the rules.
        reason: The rule's position in `decision.reasons`.
    """
    track, truth = baseline.track, baseline.truth
    pieces = np.flatnonzero(decision.changed_by == reason)
    t0, t1, now_af = track.t0[pieces], track.t1[pieces], decision.af[pieces]
    removed, added = Intervals(t0[~now_af], t1[~now_af]), Intervals(t0[now_af], t1[now_af])
    gone = baseline.episodes - decision.episodes if len(removed) else Intervals()
    af_on_both_sides = decision.episodes.contains(gone.starts - _JUST_BEFORE_S) & decision.episodes.contains(gone.ends)
    return {
        "false_positive_removed_s": removed & truth.non_af,
        "true_af_lost_s": removed & truth.af,
        "af_gained_s": added & truth.af,
        "false_positive_added_s": added & truth.non_af,
        "unlabelled_changed_s": (removed | added) - truth.af - truth.non_af,
        "episodes_split": gone.where(af_on_both_sides) & removed & truth.af,
    }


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


def _by_rule(baseline: Baseline, decision: Decision) -> pd.DataFrame:
    """A row for each rule that is switched on, and for each step of shaping that changed something."""
    enabled = {rule.name for rule in decision.rules.rules if rule.enabled}
    rows = {}
    for reason, name in enumerate(decision.reasons):
        times = effect_times(baseline, decision, reason)
        if name in enabled or any(len(time) for time in times.values()):
            rows[name] = {effect: baseline.seconds(time) for effect, time in times.items()}
            rows[name]["episodes_split"] = int(baseline.episodes.touches(times["episodes_split"]).sum())
    return pd.DataFrame.from_dict(rows, "index", columns=list(EFFECTS))


def _verdict(
    before: Tally, after: Tally, losses: Losses, controls: dict[str, Control | None], uses_context: bool
) -> tuple[bool, str]:
    if not before.labelled_s:
        return False, "Without labels there is no telling whether these rules set aside false AF or true AF."
    if not controls:
        return (
            False,
            "No AF is labelled here, so what these rules cost in true AF is unknown, and no control can be matched.",
        )
    if not uses_context:
        return False, "These rules use no context."
    if before == after:
        return False, "These rules change nothing here. A rule fires only where its context is known."
    if losses.people_lost:
        return False, "Context does not help here: whatever these rules set aside, they lose all of someone's AF."
    best = min(filter(None, controls.values()), key=lambda control: control.false_positive_s, default=None)
    if best is None:
        return False, "Neither control reaches this sensitivity, so there is nothing to compare these rules with."
    left = f"{duration_text(after.false_positive_s)} of false positives, against {duration_text(best.false_positive_s)}"
    rival = f"for the {best.text[0].lower()}{best.text[1:]} at no greater loss of AF"
    if after.false_positive_s < best.false_positive_s - WORTHWHILE * before.false_positive_s:
        return True, f"Context helps here: these rules leave {left} {rival}."
    return False, f"Context does no better than using none: these rules leave {left} {rival}."
