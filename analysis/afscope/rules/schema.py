"""What a rule file may say. docs/rules.md is the manual."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

FORMAT = 1
MOST_WINDOWS = 60
LARGEST_SHIFT = 10.0
SHAPING_STEPS = ("Too few windows in a row", "Gap bridged", "Too short")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


_OneOrMore = BeforeValidator(_listed)
_Activity = Literal["lying", "sedentary", "walking", "running", "cycling", "other", "not_worn"]
_Posture = Literal["supine", "prone", "left", "right", "side", "upright", "not_worn"]
_Change = Literal["activity_change", "posture_change", "sudden_movement"]
_Mimic = Literal["artefact", "premature_beats", "sinus_arrhythmia", "other_rhythm"]
_SCALES = {"stress": (1, 5)} | dict.fromkeys(("quality", "p_wave_share", "premature_share", "second_opinion"), (0, 1))
# AF itself changes these, so they do not hold in AF as often as they hold outside it.
_ON_THE_TRACE = {"quality", "p_wave_share", "heart_rate_bpm", "premature_share", "looks_like", "second_opinion"}


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_by_name=True)


class Range(_Part):
    """Bounds on a number. `min` and `max` include their value; `above` and `below` do not."""

    min: float | None = None
    max: float | None = None
    above: float | None = None
    below: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _lone_number(cls, value: Any) -> Any:
        return {"min": value, "max": value} if type(value) in (int, float) else value

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        lows = [bound for bound in (self.min, self.above) if bound is not None]
        highs = [bound for bound in (self.max, self.below) if bound is not None]
        if not lows and not highs:
            raise ValueError("expected min, max, above or below")
        if lows and highs and max(lows) > min(highs):
            raise ValueError("its lower bound is above its upper bound")
        return self

    @property
    def bounds(self) -> dict[str, float]:
        """Those that are given, by name."""
        return self.model_dump(include=set(Range.model_fields), exclude_none=True)


class SecondOpinion(Range):
    """Bounds on another detector's highest score in a call.

    Without a `detector`, it is the best other built-in one. `if_unreadable` says whether the rule acts on a call that
    the second detector could not read, or lets it pass.
    """

    detector: str | None = Field(default=None, min_length=1, max_length=200)
    if_unreadable: Literal["pass", "act"] = "pass"

    @model_validator(mode="before")
    @classmethod
    def _lone_number(cls, value: Any) -> Any:
        if not isinstance(value, dict | cls):
            raise ValueError('expected a table such as { detector = "ecg", below = 0.3 }')
        return value


class Conditions(_Part):
    """All of these must hold. Missing context holds nothing."""

    activity: Annotated[tuple[_Activity, ...], _OneOrMore] | None = None
    posture: Annotated[tuple[_Posture, ...], _OneOrMore] | None = None
    stress: Range | None = None
    movement_g: Range | None = None
    motion_share: Range | None = None
    quality: Range | None = None
    p_wave_share: Range | None = None
    heart_rate_bpm: Range | None = None
    premature_share: Range | None = None
    looks_like: Annotated[tuple[_Mimic, ...], _OneOrMore] | None = None
    asleep: bool | None = None
    time_of_day: tuple[str, str] | None = None
    change: Annotated[tuple[_Change, ...], _OneOrMore] | None = None
    change_within_s: float = Field(default=60, gt=0, le=86_400)
    change_ahead_s: float = Field(default=0, ge=0, le=600)
    since_heavy_meal_min: Range | None = None
    since_symptom_min: Range | None = None
    since_fall_min: Range | None = None
    own: dict[str, Range | Annotated[tuple[str, ...], _OneOrMore]] = Field(default_factory=dict)
    second_opinion: SecondOpinion | None = None

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        named = dict(self) | {f"own.{column}": wanted for column, wanted in self.own.items()}
        if empty := [name for name, wanted in named.items() if wanted == ()]:
            raise ValueError(f"{empty[0]} is an empty list, which nothing matches; name a value, or delete the rule")
        return self

    @property
    def always(self) -> bool:
        """Whether there is no condition at all."""
        return not self.model_dump(exclude_defaults=True)

    @property
    def uses_context(self) -> bool:
        """Whether there is any condition besides a second opinion."""
        return bool(self.model_dump(exclude_defaults=True, exclude={"second_opinion"}))

    @property
    def reads_the_trace(self) -> bool:
        """Whether any condition is on the heart's own signal, and not on what the person was doing."""
        return bool(self.model_dump(exclude_defaults=True, include=_ON_THE_TRACE))

    @property
    def uses_estimates(self) -> bool:
        """Whether any condition is on what `analyze` estimates from the beats."""
        return self.premature_share is not None or self.looks_like is not None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not all(re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d|24:00", time) for time in self.time_of_day or ()):
            raise ValueError('time_of_day takes two times, such as ["22:00", "06:00"]')
        if self.change is None and self.model_fields_set & {"change_within_s", "change_ahead_s"}:
            raise ValueError("change_within_s and change_ahead_s need a change")
        for name, (low, high) in _SCALES.items():
            if (span := getattr(self, name)) and not all(low <= bound <= high for bound in span.bounds.values()):
                raise ValueError(f"{name} runs from {low} to {high}")
        return self


class Rule(_Part):
    """One action under some conditions. A positive `shift` raises the threshold, which is stricter."""

    name: str = Field(min_length=1, max_length=200)
    action: Literal["shift", "veto", "hold"]
    shift: float = Field(default=0, ge=-LARGEST_SHIFT, le=LARGEST_SHIFT)
    onset_only: bool = False
    enabled: bool = True
    when: Conditions = Conditions()

    @model_validator(mode="after")
    def _shift_goes_with_its_action(self) -> Self:
        if self.action == "shift" and "shift" not in self.model_fields_set:
            raise ValueError('action "shift" needs a shift in log-odds, such as shift = 1.5')
        if self.action != "shift" and (self.shift or self.onset_only):
            raise ValueError('shift and onset_only go with action "shift"')
        if self.onset_only and self.shift < 0:
            raise ValueError("onset_only needs a shift above 0")
        return self


class Shaping(_Part):
    """What is done to episodes after the rules, without regard to context."""

    k_of_n: tuple[int, int] | None = None
    bridge_gap_s: float = Field(default=0, ge=0, le=600)
    min_duration_s: float = Field(default=0, ge=0, le=86_400)

    @model_validator(mode="after")
    def _k_fits_n(self) -> Self:
        k, n = self.k_of_n or (1, 1)
        if not 1 <= k <= n <= MOST_WINDOWS:
            raise ValueError(
                f"k_of_n takes two whole numbers, such as [3, 5], with k at most n and n at most {MOST_WINDOWS}"
            )
        return self


class RuleSet(_Part):
    """A whole rule file, as `load_rules` returns it. It cannot be changed.

    Attributes:
        format: The version of the file's format.
        name: What outputs call these rules.
        description: What they are for.
        rules: Each rule's `name`, its `action` ("shift", "veto" or "hold"), its `shift` in log-odds, and the
            conditions `when` it acts.
        episodes: What is done to episodes afterwards: `k_of_n` windows, `bridge_gap_s` and `min_duration_s`.

    Examples:
        >>> rule = afscope.load_rules("context").rules[1]
        >>> rule.action, rule.shift, rule.when.movement_g.min
        ('shift', 1.5, 0.35)
    """

    format: int = FORMAT
    name: str = "custom"
    description: str = ""
    rules: tuple[Rule, ...] = Field(default=(), alias="rule", max_length=200)
    episodes: Shaping = Shaping()

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [rule.name for rule in self.rules]
        if len(set(names)) < len(names):
            raise ValueError(f'two rules are named "{max(names, key=names.count)}"')
        if taken := set(names) & set(SHAPING_STEPS):
            raise ValueError(f'"{min(taken)}" names a step of episode shaping; give the rule another name')
        return self
