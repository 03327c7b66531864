"""The text that `afscope explain` prints."""

from typing import TYPE_CHECKING

from afscope.core.text import count_text

if TYPE_CHECKING:
    # Importing it loads pandas, which `afscope --help` should not wait for.
    from afscope.explain.moment import Explanation

_FEATURES_A_GROUP = 3


def explanation_lines(result: "Explanation") -> list[str]:
    """Each kind of SHAP that applies, under its name: the detector's own trees, the edits, and the stand-ins."""
    own_trees = _waterfall_lines(result) if result.model == "detector" else []
    # The context model says nothing of the detector's reasons, so it is printed only for want of anything else.
    has_better = own_trees or result.edits or (result.surrogate and result.surrogate.groups)
    blocks = [own_trees, _edit_lines(result), _surrogate_lines(result), [] if has_better else _waterfall_lines(result)]
    lines = [
        f"Detector {result.detector}, rules none, {result.recording} from {result.start_s:g} to {result.end_s:g} s"
    ]
    for block in filter(None, blocks):
        lines += [*block, ""]
    return lines[:-1]


def _edit_lines(result: "Explanation") -> list[str]:
    from afscope.explain.edits.shapley import NAMES

    if not (edits := result.edits):
        return [result.why_no_edits] if result.why_no_edits else []
    return [
        edits.sentence,
        "",
        "This explains the score by editing the signal, in percentage points.",
        f"{100 * edits.score_after_all:7.0f}  with all edits",
        *(f"{100 * value.shap:+z7.0f}  {NAMES[value.edit]}" for value in edits.shap),
        f"{100 * edits.score:7.0f}  as recorded",
        *edits.notes,
    ]


def _surrogate_lines(result: "Explanation") -> list[str]:
    if not (surrogate := result.surrogate):
        return []
    if not surrogate.groups:
        return [surrogate.sentence]
    groups = [f"{group.shap:+7.2f}  {group.group}" for group in surrogate.groups]
    return [surrogate.sentence, "", f"This explains a surrogate's log-odds of AF. {surrogate.fidelity_text}", *groups]


def _waterfall_lines(result: "Explanation") -> list[str]:
    """The sentence, then the waterfall in log-odds: each group, with its largest features set in below it."""
    lines = [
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
