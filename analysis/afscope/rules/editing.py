"""Small edits to a rule set, as the Rules page's controls make them. An edited rule goes last."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from afscope.core.causes import MIMICS
from afscope.core.text import in_sentence
from afscope.core.vocabulary import ACTIVITIES, POSTURES, shown
from afscope.rules.file import PRESETS, load_rules
from afscope.rules.schema import Conditions, Rule, RuleSet, Shaping

EDITED = ", edited"
# A gate is "", "hold", "veto", or this and the detector that must agree. With no name, that is the best other one.
ASK = "ask:"
_LONGEST_LEVEL_NAME = 120
_LONGEST_NAME = 180


class Level(NamedTuple):
    """One level of a context, such as walking: both as they read on screen, and the conditions that pick it out."""

    context: str
    name: str
    when: Conditions

    @property
    def title(self) -> str:
        """Such as "Activity: walking"."""
        return f"{self.context}: {in_sentence(self.name)}" if self.context else self.name


def _levels(context: str, condition: str, values: dict[str, Any]) -> list[Level]:
    return [Level(context, name, Conditions.model_validate({condition: value})) for name, value in values.items()]


def _words(vocabulary: tuple[str, ...]) -> dict[str, str]:
    return {shown(word): word for word in vocabulary if word not in ("not_worn", "unknown")}


EVERYWHERE = Level("", "Everywhere", Conditions())
DAILY_LEVELS = (
    *_levels("Activity", "activity", _words(ACTIVITIES)),
    *_levels("Posture", "posture", _words(POSTURES)),
    *_levels("Stress", "stress", {f"Level {level} of 5": level for level in range(1, 6)}),
)
BEAT_LEVELS = (
    *_levels("Beats look like", "looks_like", _words(MIMICS)),
    *_levels(
        "Heart rate",
        "heart_rate_bpm",
        {
            "Below 60 bpm": {"below": 60},
            "60 to 100 bpm": {"min": 60, "below": 100},
            "100 to 120 bpm": {"min": 100, "below": 120},
            "120 bpm or more": {"min": 120},
        },
    ),
    *_levels(
        "Premature beats", "premature_share", {"5 to 20 %": {"min": 0.05, "below": 0.2}, "20 % or more": {"min": 0.2}}
    ),
)


def shift_of(rules: RuleSet, level: Level) -> float:
    """How far the plain rules for one level move its threshold, in log-odds."""
    return sum(rule.shift for rule in rules.rules if rule.enabled and _shifts(rule, level))


def set_shift(rules: RuleSet, level: Level, shift: float) -> RuleSet:
    """The rules with one level's threshold raised by `shift` log-odds. 0 removes its rule."""
    fields = {"action": "shift", "shift": shift, "when": level.when} if shift else None
    return _replaced(rules, lambda rule: _shifts(rule, level), level.title[:_LONGEST_LEVEL_NAME], fields)


def gate_of(rules: RuleSet, level: Level) -> str:
    """What the plain rules for one level do to its calls, apart from the threshold. See `ASK`."""
    gates = [gate for rule in rules.rules if rule.enabled and (gate := _gate(rule, level))]
    return "veto" if "veto" in gates else next(reversed(gates), "")


def set_gate(rules: RuleSet, level: Level, gate: str) -> RuleSet:
    """The rules with a hold, a veto or a second opinion on one level, in place of any that it had. See `ASK`."""
    fields: dict[str, Any] = {"action": gate, "when": level.when}
    words = gate
    if gate.startswith(ASK):
        detector = gate.removeprefix(ASK)
        fields, words = {"action": "veto", "when": _asking(level, detector)}, f"ask {detector or 'another'}"
    name = f"{level.title[:_LONGEST_LEVEL_NAME]} ({words})"
    return _replaced(rules, lambda rule: bool(_gate(rule, level)), name, fields if gate else None)


def switch(rules: RuleSet, name: str, enabled: bool) -> RuleSet:
    """The rules with one switched on or off, in its place."""
    switched = (rule.model_copy(update={"enabled": enabled}) if rule.name == name else rule for rule in rules.rules)
    return _edited(rules, rules=tuple(switched))


def reshape(rules: RuleSet, **changes: Any) -> RuleSet:
    """The rules with other episode shaping."""
    return _edited(rules, episodes=Shaping.model_validate(rules.episodes.model_dump() | changes))


def _shifts(rule: Rule, level: Level) -> bool:
    return rule.action == "shift" and not rule.onset_only and _same(rule.when, level.when)


def _gate(rule: Rule, level: Level) -> str:
    """The gate that a rule puts on a level, or "" if it is about something else."""
    if rule.action == "shift":
        return ""
    if (opinion := rule.when.second_opinion) is None:
        return rule.action if _same(rule.when, level.when) else ""
    detector = opinion.detector or ""
    return ASK + detector if rule.action == "veto" and _same(rule.when, _asking(level, detector)) else ""


def _asking(level: Level, detector: str) -> Conditions:
    opinion = _usual_opinion().model_copy(update={"detector": detector or None})
    return level.when.model_copy(update={"second_opinion": opinion})


@cache
def _usual_opinion() -> Any:
    return load_rules("second-opinion").rules[0].when.second_opinion


def _same(one: Conditions, other: Conditions) -> bool:
    return one.model_dump() == other.model_dump()


def _replaced(rules: RuleSet, is_old: Callable[[Rule], bool], name: str, fields: dict[str, Any] | None) -> RuleSet:
    kept = [rule for rule in rules.rules if not is_old(rule)]
    names = (f"{name[:_LONGEST_NAME]}{f' {number}' if number > 1 else ''}" for number in range(1, len(kept) + 2))
    free = next(name for name in names if all(rule.name != name for rule in kept))
    return _edited(rules, rules=(*kept, Rule(name=free, **fields)) if fields else tuple(kept))


def _edited(original: RuleSet, **changes: Any) -> RuleSet:
    # Every output names its rules, so edited ones must not pass for the preset or the file that they came from.
    changes["name"] = original.name.removesuffix(EDITED) + EDITED
    if original.name in (*PRESETS, "tuned"):
        changes["description"] = ""
    return original.model_copy(update=changes)
