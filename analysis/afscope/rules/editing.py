"""Small edits to a rule set, as sliders and switches make them."""

from typing import Any

from afscope.core.vocabulary import ACTIVITIES, POSTURES, shown
from afscope.rules.file import PRESETS
from afscope.rules.model import Conditions, Rule, RuleSet, Shaping

LEVELS = {"activity": ACTIVITIES[:-2], "posture": POSTURES[:-2], "stress": ("1", "2", "3", "4", "5")}


def shift_of(rules: RuleSet, context: str, level: str) -> float:
    """The shift of the plain rule for one activity, posture or stress level, or 0."""
    return sum(rule.shift for rule in rules.rules if _is_for(rule, context, level) and rule.enabled)


def set_shift(rules: RuleSet, context: str, level: str, shift: float) -> RuleSet:
    """The rules with that plain rule changed, added, or for 0 removed."""
    kept = [rule for rule in rules.rules if not _is_for(rule, context, level)]
    name = f"{shown(context)}: {shown(level).lower()}"
    while any(rule.name == name for rule in kept):
        name += " (slider)"
    added = [Rule(name=name, action="shift", shift=shift, when=_conditions(context, level))] if shift else []
    return _edited(rules, rules=(*kept, *added))


def switch(rules: RuleSet, name: str, enabled: bool) -> RuleSet:
    """The rules with one switched on or off."""
    return _edited(
        rules, rules=tuple(r.model_copy(update={"enabled": enabled}) if r.name == name else r for r in rules.rules)
    )


def reshape(rules: RuleSet, **changes: Any) -> RuleSet:
    """The rules with other episode shaping."""
    return _edited(rules, episodes=Shaping.model_validate(rules.episodes.model_dump() | changes))


def _conditions(context: str, level: str) -> Conditions:
    return Conditions.model_validate({context: int(level) if context == "stress" else level})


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
