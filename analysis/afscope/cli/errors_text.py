"""What `afscope errors` prints."""

from typing import TYPE_CHECKING

from afscope.core.text import percent_text

if TYPE_CHECKING:
    from afscope.explain.errors import ErrorExplanation
    from afscope.findings.error_analysis import ErrorAnalysis
    from afscope.tuning.preset_ranking import PresetRanking

_LISTED_FROM_SHARE = 0.01


def errors_lines(result: "ErrorAnalysis") -> list[str]:
    """The three-sentence answer, then the other findings, and how far context accounts for the errors."""
    answer = result.answer
    lines = [result.overview]
    if not answer:
        return lines + result.notes
    lines += ["", *(f"{question.capitalize() + ':':6}{sentence}" for question, sentence in answer.items())]
    lists = {
        "Other contexts:": result.findings,
        "By cause:": result.cause_findings,
        "On the trace:": result.signal_findings,
    }
    for title, findings in lists.items():
        sentences = [one.sentence for one in findings if one.significant and one.sentence != answer["when"]]
        if sentences:
            lines += ["", title, *(f"- {sentence}" for sentence in sentences)]
    if result.trace_note:
        lines += ["", result.trace_note]
    lines += ["", *(note for note in result.notes if note != answer["when"]), result.shap.verdict]
    importance = result.shap.importance.items()
    return lines + [
        f"  {name:20}{percent_text(share, 0):>6}" for name, share in importance if share >= _LISTED_FROM_SHARE
    ]


def why_lines(why: "ErrorExplanation") -> list[str]:
    """What the edits would fix, and what the surrogate makes of the errors."""
    lines = ["", "Why, by editing the signal:", *(f"- {line}" for line in why.edits.sentences)] if why.edits else []
    if why.surrogate:
        lines += ["", "Why, by a surrogate that imitates the detector:"]
        lines += [f"- {line}" for line in dict.fromkeys([why.surrogate.sentence, why.surrogate.fidelity_text])]
    return [*lines, "", why.why_no_edits] if why.why_no_edits else lines


def next_step_lines(ranking: "PresetRanking") -> list[str]:
    """Which preset to try, where there are labels."""
    notes = [f"- Note: {warning}." for warning in ranking.warnings]
    return ["", f"Next: {ranking.sentence}", *notes] if ranking.sentence else []
