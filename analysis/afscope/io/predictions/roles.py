"""The roles that a column of predictions can have, and how a user names them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.io.predictions.titles import read_title
from afscope.io.tables.input_tables import CONTEXT_TITLES
from afscope.io.tables.sheet import Sheet

Columns = Mapping[str, str | Sequence[str]]

AF_FROM = 0.5
# A probability that was computed in single precision may lie this far outside 0 to 1.
SCORE_ROUNDING = 1e-6
EDGES = ("start", "end", "duration", "centre")
UNITS = {"s": "seconds", "ms": "ms", "sample": "samples", "min": "minutes", "h": "hours", "us": "µs", "ns": "ns"}
SCORES = ("probability", "percent", "logit", "confidence", "not_af")
# What `--column` takes, and how each role is shown.
ROLES = {
    "recording": "recording",
    "person": "person",
    "probability": "probability of AF",
    "percent": "probability of AF in %",
    "logit": "logit of AF",
    "not_af": "probability of no AF",
    "prediction": "predicted label",
    "confidence": "confidence in the label",
    "truth": "true label",
    **{edge: edge for edge in EDGES},
    "window": "window number",
    **{f"{edge}_{unit}": f"{edge} in {words}" for unit, words in UNITS.items() for edge in EDGES},
    "date": "date",
    "fs": "sampling rate",
    "other_class": "another class",
    **{name: name for name in (*CONTEXT_TITLES, "sex", "age")},
    "context": "your own context",
    "id": "recording or row number",
    "ignore": "not used",
}
_REPEATABLE = ("context", "other_class", "ignore")
# This one takes a value and no column.
AF_CLASS = "af_class"
_ALIASES = {"score": "probability", "label": "prediction", "class": "probability", "time": "start"}
# These titles keep the meaning that a release documented: beside such a score, such a label is the detector's own.
RELEASED_LABEL_TITLES = ("label", "rhythm", "class", "annotation")
RELEASED_CONFIDENCE_TITLES = ("score", "probability", "prob", "confidence")
RELEASED_SCORE_TITLES = (
    *RELEASED_CONFIDENCE_TITLES,
    "paf",
    "afprobability",
    "afprob",
    "afscore",
    "probabilityaf",
    "probaf",
)
# A number this large is a Unix time, in seconds since 1973 or in a finer unit.
UNIX_FROM = 1e8


@dataclass
class Roles:
    """What the columns of one table are for.

    Attributes:
        of: Each column's role, by its title.
        given: The titles whose role the user gave.
        unknown: Those that are not used because nothing shows what they are.
        groups: Those that are not used, and may tell the rows of several models or folds apart.
        af_class: The value that means AF in columns of labels, if the user named one.
        doubt: What must be settled before the table can be read, or "".
    """

    of: dict[str, str] = field(default_factory=dict)
    given: set[str] = field(default_factory=set)
    unknown: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    af_class: str = ""
    doubt: str = ""

    def title(self, *roles: str) -> str | None:
        """The first column with one of `roles`. An edge stands for itself in any unit."""
        return next((title for title, role in self.of.items() if role in roles or edge_of(role) in roles), None)


def edge_of(role: str) -> str:
    """`start` for `start_ms`, and "" for a role that is no time."""
    edge = role.partition("_")[0]
    return edge if edge in EDGES else ""


def rivals_of(role: str) -> tuple[str, ...]:
    """The roles that no other column can have once one has `role`."""
    if edge := edge_of(role):
        return tuple(other for other in ROLES if edge_of(other) == edge)
    return () if role in _REPEATABLE else SCORES if role in SCORES else (role,)


def option(role: str, title: str) -> str:
    """The option that gives a column a role, ready to paste."""
    return f"--column {shlex.quote(f'{role}={title}')}"


def role_named(text: str) -> str:
    """The role that a user means. Any title that would be understood stands for its role."""
    if text in (*ROLES, AF_CLASS):
        return text
    title = read_title(text)
    role = _ALIASES.get(title.kind, title.kind)
    if (role := f"{role}_{title.unit}" if role in EDGES and title.unit else role) not in ROLES:
        usual = ", ".join(name for name in ROLES if not re.search("_(s|ms|sample|min|h|us|ns)$", name))
        raise AfscopeError(f'--column has no role "{text}"; expected {usual}, or a time such as start_ms or end_sample')
    return role


def score_numbers(sheet: Sheet, column: str) -> Array:
    """A column's numbers, with or without a per cent sign."""
    if not sheet.cells[column].str.endswith("%").any():
        return sheet.try_numbers(column)
    return Sheet(sheet.name, sheet.cells[column].str.rstrip("% ").to_frame(), sheet.delimiter).try_numbers(column)
