"""The text that `afscope explain` prints."""

from typing import TYPE_CHECKING

from afscope.core.text import count_text

if TYPE_CHECKING:
    # Importing it loads pandas, which `afscope --help` should not wait for.
    from afscope.explain.moment import Explanation

_FEATURES_A_GROUP = 3


def explanation_lines(result: "Explanation") -> list[str]:
    """The sentence, then the waterfall in log-odds: each group, with its largest features set in below it."""
    lines = [
        f"Detector {result.detector}, rules none, {result.recording} from {result.start_s:g} to {result.end_s:g} s",
        result.sentence,
        "",
        f"This explains {result.explains}.",
        f"{result.base_log_odds:+7.2f}  a typical window",
    ]
    for group in result.groups:
        members = result.members(group.group)
        named, rest = members[:_FEATURES_A_GROUP], members[_FEATURES_A_GROUP:]
        lines.append(f"{group.shap:+7.2f}  {group.group}")
        lines += [f"{part.shap:+16.2f}  {part.feature}: {part.value_text}" for part in named]
        if rest:
            lines.append(f"{sum(part.shap for part in rest):+16.2f}  {count_text(len(rest), 'smaller reason')}")
    return [*lines, f"{result.log_odds:+7.2f}  here", *filter(None, [result.smoothing_text])]
