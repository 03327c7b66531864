"""A comparison of two detectors in sentences, and its figures as text."""

from typing import TYPE_CHECKING

import pandas as pd

from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import UNDEFINED, duration_text, list_text, percent_text
from afscope.findings.factors import AWAY, conditions_text
from afscope.findings.shared_errors import Overlap
from afscope.scoring.bootstrap import FEWEST_SUBJECTS, Difference, interval_notes

if TYPE_CHECKING:
    from afscope.findings.comparison import Comparison

KINDS = {"false_positive": "False-positive time", "missed": "Missed AF", "detection": "Time called AF"}
RATES = {"false_positive": "False-positive rate", "missed": "Share of AF missed", "detection": "Share called AF"}
_FIGURES = {
    "f1": "F1",
    "sensitivity": "Sensitivity",
    "ppv": "PPV",
    "false_positive_rate": "False-positive rate",
    "episode_sensitivity": "Sensitivity by episode",
    "episode_ppv": "PPV by episode",
    "readable": "Readable time",
}
_LEADS = {"f1": "F1", "sensitivity": "sensitivity", "false_positive_rate": "false-positive rate"}
# What the detector that is ahead does, and the one that is behind. Without both classes, neither is "better".
_CLAIMS = {
    "f1": ("does better than", "does worse than"),
    "sensitivity": ("finds more of the AF than", "finds less of the AF than"),
    "false_positive_rate": ("calls AF falsely less often than", "calls AF falsely more often than"),
}
_READS_LESS_FROM = 0.005
# Unreadable time gets a sentence of its own where leaving it out changes the gap by this share.
_MOVES_THE_GAP_FROM = 0.1
# A context is named only if it has this share of the time, its gap is this many times the overall one, and the two
# disagree in it for this long.
_CONTEXT_FROM_SHARE, _WIDER_FROM, _GAP_FROM_S = 0.05, 1.25, 60
# Some context is always the widest. Its gap must differ from the overall one by about three standard errors, or where
# there is no interval, by 5 points.
_BEYOND_HALF_WIDTHS, _BEYOND_WITHOUT_INTERVAL = 1.6, 0.05


def headline(result: "Comparison") -> str:
    """Whether the second detector is better, in one sentence that claims no more than the interval allows."""
    first, second, lead = result.first, result.second, result.lead
    if first == second:
        return f"{first} is compared with itself, so nothing differs."
    if lead is None:
        if result.agreement is None:
            return f"There are no labels, and no time that both {first} and {second} could read."
        return (
            f"Without labels neither can be called better: {first} and {second} agree on"
            f" {percent_text(result.agreement)} of the time that both could read{_readable_clause(result)}."
        )
    figure, name = result.difference[lead], _LEADS[lead]
    if figure.value is None:
        blind = [detector for detector, own in ((first, figure.first), (second, figure.second)) if own is None]
        return f"The two cannot be ranked, since {list_text(blind)} could read none of the labelled time."
    figures = f"its {name} is {_against(figure)}"
    if not round(figure.value, 9):
        return f"{second} and {first} have the same {name}, {percent_text(figure.first)}{_readable_clause(result)}."
    ahead = (figure.value < 0) == (lead == "false_positive_rate")
    if _rests_on_reading_less(result, lead, ahead):
        leader, readable = second if ahead else first, result.difference["readable"]
        return (
            f"{leader} is ahead, but not clearly on the time that both could read: {second} has"
            f" {'an' if lead == 'f1' else 'a'} {name} of {_against(figure)} for {first},"
            f" and could read {percent_text(readable.second)} of the time against {percent_text(readable.first)}."
        )
    claim = f"{second} {_CLAIMS[lead][not ahead]} {first}"
    if figure.ci is None:
        people = "In this one person" if result.people == 1 else f"In these {result.people:,} people"
        return f"{people}, {claim}: {figures}{_readable_clause(result)}."
    if not figure.is_clear:
        claim = f"{second} is not clearly ahead of {first} or behind it"
    return f"{claim}: {figures}, a difference of {points_text(figure.value, figure.ci)}{_readable_clause(result)}."


def details(result: "Comparison") -> list[str]:
    """The sentences that follow the headline."""
    if result.first == result.second:
        return []
    sentences = [_no_interval(result), _shared_time(result), _trade(result), _people(result)]
    sentences += [_overlap(result, overlap) for overlap in result.overlaps.values()]
    sentences += [_context(result, overlap) for overlap in result.overlaps.values()]
    return [sentence for sentence in sentences if sentence]


def notes(result: "Comparison") -> list[str]:
    """How to read the figures, and why some are missing."""
    if result.lead is None:
        return [
            "Agreement is no accuracy: both may be wrong. Give --reference, or review some strips.",
            "A cause says what else a call could be. An unexplained call may be AF.",
        ]
    said = [f"A difference is {result.second} less {result.first}, in percentage points."]
    any_missing = any(figure.value is not None and figure.ci is None for figure in result.difference.values())
    said += interval_notes(result.people, any_missing, "difference")
    if result.lead == "false_positive_rate":
        said.append("No AF is labelled here, so nothing shows which of the two finds it better.")
    if result.lead == "sensitivity":
        said.append("All labelled time is AF, so nothing shows which of the two makes more false calls.")
    return said


def figures_table(result: "Comparison") -> list[list[str]]:
    """The figures that the labels allow, as rows of text under a header."""
    shown = {_FIGURES[name]: result.difference[name] for name in _FIGURES if _is_shown(result, name)}
    if result.lead and _read_differently(result):
        shown[f"{_FIGURES[result.lead]} where both could read"] = result.both_readable[result.lead]
    rows = [
        [name, percent_text(figure.first), percent_text(figure.second), points_text(figure.value, figure.ci, unit="")]
        for name, figure in shown.items()
    ]
    return [["Figure", result.first, result.second, "Difference, points"], *rows]


def side_names(result: "Comparison") -> dict[str, str]:
    """Each of `SIDES` on screen."""
    return {"first_only": f"Only {result.first}", "both": "Both", "second_only": f"Only {result.second}"}


def breakdown_table(result: "Comparison", table: pd.DataFrame, title: str, labels: list[str]) -> list[list[str]]:
    """A table from an `Overlap` as rows of text under a header, with `labels` for its levels."""
    columns = [[title, *labels]]
    columns += [[name, *map(duration_text, table[f"{side}_s"])] for side, name in side_names(result).items()]
    if "difference" in table:
        columns.append(["Out of", *map(duration_text, table["time_s"])])
        roles = (("first", result.first), ("second", result.second))
        columns += [[f"Rate, {name}", *map(percent_text, table[f"{role}_rate"])] for role, name in roles]
        gaps = zip(table["difference"], table["ci"], strict=True)
        columns.append(["Difference, points", *(points_text(value, ci, unit="") for value, ci in gaps)])
        columns += [[f"Readable, {name}", *map(percent_text, table[f"{role}_readable"])] for role, name in roles]
    return [list(row) for row in zip(*columns, strict=True)]


def leading_context(overlap: Overlap) -> str | None:
    """The context to show first: the one that the sentences name, else the first that changes."""
    widest = _widest_context(overlap)
    return widest[0] if widest else next(iter(_changing_contexts(overlap)), None)


def points_text(value: float | None, ci: list[float] | None, unit: str = " points") -> str:
    """A difference of proportions, such as "+4.1 points (+1.0 to +7.3)"."""
    if value is None or pd.isna(value):
        return UNDEFINED
    interval = f" ({_signed(ci[0])} to {_signed(ci[1])})" if ci else ""
    return f"{_signed(value)}{unit}{interval}"


def _signed(share: float) -> str:
    """In points. Rounding never turns a small difference into none."""
    points = round(100 * share, 4)
    if not points:
        return "0.0"
    return f"{points:+.1f}" if abs(points) >= 0.095 else f"{points:+.1g}"


def _against(figure: Difference) -> str:
    """The second's figure and the first's, with as many decimals as tell them apart."""
    pairs = [(percent_text(figure.second, decimals), percent_text(figure.first, decimals)) for decimals in (1, 2, 3)]
    return " against ".join(next((pair for pair in pairs if pair[0] != pair[1]), pairs[0]))


def _is_shown(result: "Comparison", name: str) -> bool:
    figure = result.difference[name]
    if result.lead != "f1":
        return name in (result.lead, "readable")
    return figure.first is not None or figure.second is not None


def _read_differently(result: "Comparison") -> bool:
    """Whether unreadable time shows in the leading figure."""
    whole, shared = result.difference[result.lead or ""], result.both_readable[result.lead or ""]
    pairs = (whole.first, shared.first), (whole.second, shared.second)
    return any(percent_text(overall) != percent_text(where_both_read) for overall, where_both_read in pairs)


def _rests_on_reading_less(result: "Comparison", lead: str, second_ahead: bool) -> bool:
    """Whether the leader withheld verdicts that the other gave, and its lead does not hold without that time."""
    whole, shared = result.difference[lead], result.both_readable[lead]
    overlap = result.overlaps.get("false_positive")
    if overlap is None or not overlap.unread_s["first_only" if second_ahead else "second_only"]:
        return False
    if whole.ci is not None and not whole.is_clear:
        return False
    same_way = round(shared.value or 0, 9) * (whole.value or 0) > 0
    return not same_way or (shared.ci is not None and not shared.is_clear)


def _readable_clause(result: "Comparison") -> str:
    readable = result.difference["readable"]
    if abs(readable.value or 0) >= _READS_LESS_FROM:
        second, first = percent_text(readable.second), percent_text(readable.first)
        return f"; {result.second} could read {second} of the time, and {result.first} {first}"
    if (readable.first or 0) < 0.9:
        return f"; each could read about {percent_text(readable.first, 0)} of the time"
    return ""


def _no_interval(result: "Comparison") -> str:
    if result.lead is None or not result.difference[result.lead].value or result.difference[result.lead].ci:
        return ""
    if result.people < FEWEST_SUBJECTS:
        return "That is too few people to say that it holds for others."
    said = f"The difference in {_LEADS[result.lead]} has no interval here, so it may not hold for others."
    for name in ("sensitivity", "false_positive_rate"):
        if (figure := result.difference[name]).ci:
            said += f" That in {_LEADS[name]} is {points_text(figure.value, figure.ci)}."
    return said


def _shared_time(result: "Comparison") -> str:
    if result.lead is None:
        return ""
    gap, figure = result.difference[result.lead].value, result.both_readable[result.lead]
    if gap is None or figure.value is None or abs(figure.value - gap) <= _MOVES_THE_GAP_FROM * abs(gap) + 1e-9:
        return ""
    return (
        f"On the time that both could read, the {_LEADS[result.lead]} of {result.second} is {_against(figure)}"
        f" for {result.first}."
    )


def _trade(result: "Comparison") -> str:
    """F1 hides a trade between the two kinds of error, so one is named."""
    found, wrong = result.difference["sensitivity"], result.difference["false_positive_rate"]
    if round(found.value or 0, 3) * round(wrong.value or 0, 3) <= 0:
        return ""
    more = "more" if (found.value or 0) > 0 else "less"
    return (
        f"Here {result.second} finds {more} of the AF ({_against(found)}), and also calls {more} of the time"
        f" without AF ({_against(wrong)})."
    )


def _people(result: "Comparison") -> str:
    fewer = result.fewer_errors
    people = sum(fewer.values())
    if people < 2 or fewer["neither"] == people:
        return ""
    ranked = sorted([(fewer["second"], result.second), (fewer["first"], result.first)], key=lambda one: -one[0])
    (most, leader), (rest, other) = ranked
    start = f"Where both could read, {leader} is wrong for less time in"
    whom = f"{people:,} people" if people == result.people else f"{people:,} people with such time"
    if most == people:
        return f"{start} each of the {whom}."
    level = f"; in {fewer['neither']:,} they are level" if fewer["neither"] else ""
    return f"{start} {most:,} of {whom}, and {other} in {rest or 'none'}{level}."


def _overlap(result: "Comparison", overlap: Overlap) -> str:
    if not overlap.total_s:
        verb = {"false_positive": "calls AF falsely", "missed": "misses any AF", "detection": "calls any AF"}
        return f"Neither {verb[overlap.kind]}."
    causes, parts = overlap.by_cause().set_index("level"), []
    for side, name, other in (
        ("second_only", result.second, result.first),
        ("first_only", result.first, result.second),
    ):
        if not (seconds := overlap.seconds[side]):
            parts.append(f"none by {name} alone")
            continue
        remarks = []
        # Without labels a call may be true, and then it has no cause.
        if overlap.kind != "detection":
            cause = causes[f"{side}_s"].idxmax()
            share = percent_text(causes.loc[cause, f"{side}_s"] / seconds, 0)
            remarks.append(f"{CAUSE_NAMES[cause][0].lower()}{CAUSE_NAMES[cause][1:]}: {share}")
        if overlap.kind != "missed" and overlap.unread_s[side] >= 0.05 * seconds:
            remarks.append(f"{other} gave no verdict on {percent_text(overlap.unread_s[side] / seconds, 0)}")
        parts.append(f"{duration_text(seconds)} by {name} alone" + (f" ({'; '.join(remarks)})" if remarks else ""))
    both = duration_text(overlap.seconds["both"]) if overlap.seconds["both"] else "none"
    start = {"false_positive": "Called falsely", "missed": "AF missed", "detection": "Called AF"}[overlap.kind]
    return f"{start}: {parts[0]}, {parts[1]}, and {both} by both."


def _changing_contexts(overlap: Overlap) -> list[str]:
    """Those that change within a person. One such as sex only regroups the people, and quality describes the trace."""
    return [name for name in overlap.contexts if name in overlap.changing and name != "quality"]


def _widest_context(overlap: Overlap) -> tuple[str, pd.Series] | None:
    """The context and its row in which the two rates lie furthest apart, if that is well beyond the overall gap.

    It describes these recordings, and is no test: the intervals are not corrected for how many contexts there are.
    """
    people, overall, rows = overlap.by("subject"), overlap.gap, []
    for context in _changing_contexts(overlap):
        table = overlap.by(context).dropna(subset="difference")
        common = table["time_s"] >= _CONTEXT_FROM_SHARE * people["time_s"].sum()
        # What only one of several people did cannot be told from that person.
        shared = table["people"] >= min(len(people), 2)
        rows += [(context, row) for _, row in table[common & shared & (table["level"] != AWAY)].iterrows()]
    if not rows or overall is None:
        return None
    context, row = max(rows, key=lambda found: abs(found[1]["difference"]))
    margin = _BEYOND_HALF_WIDTHS * (row["ci"][1] - row["ci"][0]) / 2 if row["ci"] else _BEYOND_WITHOUT_INTERVAL
    stands_out = abs(row["difference"] - overall) > margin and abs(row["difference"]) >= _WIDER_FROM * abs(overall)
    return (context, row) if stands_out and abs(row["second_only_s"] - row["first_only_s"]) >= _GAP_FROM_S else None


def _context(result: "Comparison", overlap: Overlap) -> str:
    if (found := _widest_context(overlap)) is None:
        return ""
    context, row = found
    does = {
        "false_positive": "calls {} of the time without AF",
        "missed": "misses {} of the AF",
        "detection": "calls {} of the time",
    }[overlap.kind].format(percent_text(row["second_rate"]))
    errors = {"false_positive": "false positives", "missed": "missed AF", "detection": "calls"}[overlap.kind]
    readable = ""
    if abs(row["second_readable"] - row["first_readable"]) >= _READS_LESS_FROM:
        second, first = percent_text(row["second_readable"], 0), percent_text(row["first_readable"], 0)
        readable = f" (they could read {second} and {first} of it)"
    return (
        f"Here the gap in {errors} is widest {conditions_text({context: row['level']})}: {result.second} {does},"
        f" and {result.first} {percent_text(row['first_rate'])}{readable}."
    )
