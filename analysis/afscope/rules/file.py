"""Rule files and presets: reading, writing, and errors that a clinician can act on."""

import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from afscope.core.errors import AfscopeError, describe, list_choices, reading
from afscope.io.source import read_header
from afscope.io.text_encoding import decode
from afscope.rules.schema import FORMAT, Conditions, Range, Rule, RuleSet, SecondOpinion, Shaping

PRESETS = (
    *("none", "default", "duration", "second-opinion", "artefact"),
    *("context", "context-and-diary", "deepaware", "motion-gate"),
)
RulesLike = RuleSet | str | os.PathLike[str]
_LONGEST_QUOTE = 60


def load_rules(rules: RulesLike) -> RuleSet:
    """Read a set of context rules, and check it.

    Args:
        rules: The name of a preset, such as "context"; the path of a TOML file; or a rule set, which is returned as is.

    Returns:
        A `RuleSet`, which every function with a `rules` argument takes.

    Raises:
        AfscopeError: There is no such preset or file, or the file says something that a rule may not.

    Examples:
        >>> rules = afscope.load_rules("context")
        >>> [rule.name for rule in rules.rules]
        ['Hold onsets around a context change', 'Stricter in vigorous movement']
    """
    if isinstance(rules, RuleSet):
        return rules
    path = Path(__file__).with_name("presets") / f"{rules}.toml" if rules in PRESETS else Path(rules)
    if not os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it does not raise on an overlong name
        raise AfscopeError(f'"{rules}" is neither a rule file nor a preset; the presets are {list_choices(PRESETS)}')
    with reading(path):
        return parse_rules(read_header(path), path.name)


def parse_rules(content: bytes, file_name: str) -> RuleSet:
    """The rules in a file's bytes. Nothing in it is evaluated."""
    try:
        document = tomllib.loads(decode(content)[0])
    except (ValueError, RecursionError) as error:
        raise AfscopeError(f"{file_name}: it is not valid TOML: {describe(error)}") from None
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise AfscopeError(f"{file_name}: rule format {version} comes from a newer afscope; this one reads {FORMAT}")
    document.setdefault("name", Path(file_name).stem)
    if isinstance(document.get("rule"), list):
        for number, rule in enumerate(document["rule"], 1):
            if isinstance(rule, dict):
                rule.setdefault("name", f"Rule {number}")
    try:
        return RuleSet.model_validate(document)
    except ValidationError as error:
        raise AfscopeError(f"{file_name}{_explain(error.errors()[0], document)}") from None


def rules_to_toml(rules: RuleSet) -> str:
    """The text of a rule file, with each rule as a block of plain lines."""
    stated = rules.model_dump(exclude_defaults=True)
    top = {"format": FORMAT, "name": rules.name}
    if rules.description:
        top["description"] = rules.description
    blocks = [tomli_w.dumps(top)]
    for rule, fields in zip(rules.rules, stated.get("rules", ()), strict=True):
        when = fields.pop("when", {})
        if rule.action == "shift":
            fields["shift"] = rule.shift
        lines = [f"{key} = {_inline(value)}" for key, value in fields.items()]
        lines += [f"when.{key} = {_inline(value)}" for key, value in when.items()]
        blocks.append("\n".join(["[[rule]]", *lines, ""]))
    if shaping := stated.get("episodes"):
        blocks.append("\n".join(["[episodes]", *(f"{key} = {_inline(value)}" for key, value in shaping.items()), ""]))
    return "\n".join(blocks)


def _key(name: str) -> str:
    """A name as a TOML key, quoted if it must be."""
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    """A value as TOML on one line. tomli_w would spread tables and lists over several."""
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_inline(inner)}" for key, inner in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e9:
        return str(int(value))
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def _explain(problem: Any, document: dict[str, Any]) -> str:
    """One of pydantic's errors as the rest of a message, after the file's name."""
    place, rule = list(problem["loc"]), ""
    if len(place) > 1 and place[0] == "rule" and isinstance(entry := document["rule"][place[1]], dict):
        rule, place = f', rule "{entry["name"]}"', place[2:]
    # A place also holds positions in lists and the names of validators, which mean nothing to the file's author.
    keys = [key for key in place if isinstance(key, str) and not key.startswith("function-")]
    return f"{rule}: {_complaint(problem, keys, in_a_rule=bool(rule))}"


def _complaint(problem: Any, keys: list[str], in_a_rule: bool) -> str:
    subject, message = ".".join(keys), str(problem["msg"])
    if problem["type"] == "extra_forbidden":
        fields = _table_holding(keys, in_a_rule).model_fields
        choices = ", ".join(field.alias or name for name, field in fields.items())
        return f'unknown key "{subject}"; expected one of {choices}'
    if problem["type"] == "missing":
        return "action is missing; expected shift, veto or hold" if subject == "action" else f"{subject} is missing"
    if problem["type"] == "value_error":
        message = message.removeprefix("Value error, ")
        return f"{subject}: {message}" if subject else message
    if problem["type"] == "model_type":
        message = "expected a number, or bounds such as { min = 1, max = 3 }" if len(keys) > 1 else "expected a table"
    found = repr(problem["input"])[:_LONGEST_QUOTE].replace("'", '"')
    expected = message.replace("Input should be", "expected").replace("'", "")
    return f"{subject} is {found}; {expected}"


def _table_holding(keys: list[str], in_a_rule: bool) -> type[BaseModel]:
    """The part of a rule file in which the last of some nested keys stands."""
    if len(keys) < 2:
        return Rule if in_a_rule else RuleSet
    tables: dict[str, type[BaseModel]] = {"when": Conditions, "episodes": Shaping, "second_opinion": SecondOpinion}
    return tables.get(keys[-2], Range)
