"""What `afscope compare` prints."""

from typing import TYPE_CHECKING

from afscope.cli.evaluation_text import table_lines
from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import count_text, duration_text

if TYPE_CHECKING:
    from afscope.findings.comparison import Comparison
    from afscope.findings.shared_errors import Overlap

# More would scroll the answer away.
_MOST_PEOPLE = 10


def comparison_lines(result: "Comparison") -> list[str]:
    """The lines that follow the names of the detectors and the rules, for a `result` of `compare_detectors`."""
    from afscope.findings.comparison_text import figures_table

    counts = result.counts["first"]
    header, *rows = figures_table(result)
    lines = [result.sentence, *result.details, ""]
    lines.append(
        f"{count_text(result.recordings, 'recording')}: recorded {duration_text(counts.recorded_s)},"
        f" labelled {duration_text(counts.labelled_s)}"
    )
    lines += table_lines(header, rows)
    for overlap in result.overlaps.values():
        if overlap.seconds["first_only"] or overlap.seconds["second_only"]:
            lines += _overlap_lines(result, overlap)
    return [*lines, "", *result.notes]


def _overlap_lines(result: "Comparison", overlap: "Overlap") -> list[str]:
    from afscope.findings.comparison_text import KINDS, breakdown_table, leading_context
    from afscope.findings.factors import factor_text, level_text

    people, causes = overlap.by("subject").query("first_only_s > 0 or second_only_s > 0"), overlap.by_cause()
    blocks = [("Person", people[:_MOST_PEOPLE], people["level"].tolist()[:_MOST_PEOPLE])]
    if context := leading_context(overlap):
        table = overlap.by(context)
        blocks.append((factor_text(context), table, [level_text(context, level) for level in table["level"]]))
    blocks.append(("Cause", causes, [CAUSE_NAMES[cause] for cause in causes["level"]]))

    lines = ["", KINDS[overlap.kind]]
    for title, table, labels in blocks:
        header, *rows = breakdown_table(result, table, title, labels)
        lines += table_lines(header, rows)
        if title == "Person" and len(people) > _MOST_PEOPLE:
            lines.append(f"They disagree in {len(people):,} people. These have the widest gaps; --json has all.")
        lines.append("")
    return lines[:-1]
