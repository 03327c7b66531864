"""Small edits to a rule set, as sliders and switches make them."""

from typing import Any

from afscope.core.vocabulary import ACTIVITIES, MIMICS, POSTURES, shown
from afscope.rules.file import PRESETS
from afscope.rules.model import Conditions, Rule, RuleSet, Shaping

_NO_SLIDER = ("not_worn", "unknown")
# For each condition that has sliders: each slider's level, and the value that the condition takes for it.
LEVELS: dict[str, dict[str, Any]] = {
    "activity": {word: word for word in ACTIVITIES if word not in _NO_SLIDER},
    "posture": {word: word for word in POSTURES if word not in _NO_SLIDER},
    "stress": {str(level): level for level in range(1, 6)},
    "looks_like": {word: word for word in MIMICS},
    "heart_rate_bpm": {
        "below 60 bpm": {"below": 60},
        "60 to 100 bpm": {"min": 60, "below": 100},
        "100 to 120 bpm": {"min": 100, "below": 120},
        "120 bpm or more": {"min": 120},
    },
    "premature_share": {"5 to 20 %": {"min": 0.05, "below": 0.2}, "20 % or more": {"min": 0.2}},
}
_TITLES = {"heart_rate_bpm": "Heart rate", "premature_share": "Premature beats"}


def title_of(context: str) -> str:
    """The name on screen of one of `LEVELS`."""
    return _TITLES.get(context, shown(context))


def shift_of(rules: RuleSet, context: str, level: str) -> float:
    """The shift of the plain rule for one level of one of `LEVELS`, or 0."""
    return sum(rule.shift for rule in rules.rules if _is_for(rule, context, level) and rule.enabled)


def set_shift(rules: RuleSet, context: str, level: str, shift: float) -> RuleSet:
    """The rules with one slider's plain rule changed, added or removed.

    Args:
        rules: The rules so far.
        context: A key of `LEVELS`.
        level: One of that context's levels.
        shift: How far to raise the threshold there, in log-odds. 0 removes the rule.
    """
    kept = [rule for rule in rules.rules if not _is_for(rule, context, level)]
    name = f"{title_of(context)}: {shown(level).lower()}"
    while any(rule.name == name for rule in kept):
        name += " (slider)"
    added = [Rule(name=name, action="shift", shift=shift, when=_conditions(context, level))] if shift else []
    return _edited(rules, rules=(*kept, *added))


def switch(rules: RuleSet, name: str, enabled: bool) -> RuleSet:
    """The rules with one switched on or off."""
    switched = (rule.model_copy(update={"enabled": enabled}) if rule.name == name else rule for rule in rules.rules)
    return _edited(rules, rules=tuple(switched))


def reshape(rules: RuleSet, **changes: Any) -> RuleSet:
    """The rules with other episode shaping."""
    return _edited(rules, episodes=Shaping.model_validate(rules.episodes.model_dump() | changes))


def _conditions(context: str, level: str) -> Conditions:
    return Conditions.model_validate({context: LEVELS[context][level]})


def _is_for(rule: Rule, context: str, level: str) -> bool:
    return (
        rule.action == "shift"
        and not rule.onset_only
        and rule.when.model_dump() == _conditions(context, level).model_dump()
    )


def _edited(original: RuleSet, **changes: Any) -> RuleSet:
    # Every output names its rules, so an edited preset must not pass for the preset.
    if original.name in (*PRESETS, "tuned"):
        changes |= {"name": f"{original.name}, edited", "description": ""}
    return original.model_copy(update=changes)
