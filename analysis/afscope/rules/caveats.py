"""Warnings about rules that cannot fire on some recordings, or that fire nearly all day.

No warning holds a count or a recording's name, so that those of several batches merge into one.
"""

import json
from collections.abc import Sequence

import numpy as np

from afscope.core.arrays import Array
from afscope.rules.conditions import daily_coverage, own_columns_named
from afscope.rules.schema import Rule, RuleSet
from afscope.rules.second_opinion import second_detectors
from afscope.workspace.cohort import Cohort
from afscope.workspace.columns import LOOKS_LIKE, PREMATURE_SHARE
from afscope.workspace.track import Track

_MOST_OF_A_DAY = 0.5
# A recording with less readable time than a few 30 s spans may rightly have no estimate.
_READABLE_WINDOWS_FOR_AN_ESTIMATE = 6


def rule_caveats(rules: RuleSet, cohort: Cohort, detector: str | None) -> list[str]:
    """All that a user should know about these rules on these recordings."""
    track = cohort.track(detector)
    warnings = _lacking_inputs(rules, track, cohort.own_columns)
    for rule in rules.rules:
        if not rule.enabled:
            continue
        warnings += _lacking_beats(rule, cohort) + _lacking_second_detector(rule, cohort, track)
        if _by_context_alone(rule) and np.any(daily_coverage([rule.when], cohort, track) > _MOST_OF_A_DAY):
            warnings.append(
                f'rule "{rule.name}" covers most of a day in at least one recording,'
                " where it acts much like a rule with no conditions"
            )
    return list(dict.fromkeys(warnings))


def _by_context_alone(rule: Rule) -> bool:
    return rule.when.uses_context and not rule.when.second_opinion


def _lacking_second_detector(rule: Rule, cohort: Cohort, track: Track) -> list[str]:
    if not (opinion := rule.when.second_opinion):
        return []
    judges, seconds = cohort.judges(track.choice), second_detectors(cohort, track, opinion.detector)
    warnings = [
        f"{name} was trained on recordings that are scored here, so its second opinion is flattered"
        for name, trained in dict.fromkeys(zip(seconds, cohort.recordings["trained_on"], strict=True))
        if name in json.loads(trained)
    ]
    if opinion.detector in set(judges):
        warnings.append(f'rule "{rule.name}" cannot ask {opinion.detector} for a second opinion on its own calls')
    if np.any((seconds == "") & (judges != "") & (judges != opinion.detector)):
        lacking = f"{opinion.detector} did not run" if opinion.detector else "no other built-in detector ran"
        warnings.append(
            f'rule "{rule.name}" cannot fire on recordings on which {lacking};'
            " analyse their signal or intervals with a second --detector"
        )
    return warnings


def _lacking_beats(rule: Rule, cohort: Cohort) -> list[str]:
    if rule.when.heart_rate_bpm is None and not rule.when.uses_estimates:
        return []
    warnings, windows = [], cohort.windows
    if not (cohort.recordings["beats"].fillna(0) > 0).all():
        warnings.append(f'rule "{rule.name}" cannot fire on recordings without beats, such as those from tables alone')
    if rule.when.uses_estimates:
        estimated = _count_by_recording(cohort, windows[LOOKS_LIKE].notna() | windows[PREMATURE_SHARE].notna())
        readable = _count_by_recording(cohort, windows["readable"])
        if np.any((estimated == 0) & (readable >= _READABLE_WINDOWS_FOR_AN_ESTIMATE)):
            warnings.append(
                f'rule "{rule.name}" cannot fire on recordings that an earlier release analysed,'
                " which have no estimates from their beats; analyse them again"
            )
    return warnings


def _count_by_recording(cohort: Cohort, marked: Array) -> Array:
    return np.bincount(cohort.recording_index[marked], minlength=len(cohort.recordings))


def _lacking_inputs(rules: RuleSet, track: Track, own_columns: Sequence[str]) -> list[str]:
    enabled = [rule for rule in rules.rules if rule.enabled]
    warnings = [
        f'rule "{rule.name}" never fires: the workspace has no context column "{column}"'
        for rule in enabled
        for column in rule.when.own
        if not own_columns_named(column, own_columns)
    ]
    if not track.graded and any(rule.action == "shift" for rule in enabled):
        warnings.append(f"{track.detector} gives no scores, so threshold shifts do nothing; holds and vetoes still act")
    return warnings
