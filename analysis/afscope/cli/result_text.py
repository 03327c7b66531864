"""What the commands that read a workspace print."""

from typing import TYPE_CHECKING, Any

from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import UNDEFINED, count_text, duration_text, people_text, percent_text

if TYPE_CHECKING:
    # These load pandas, which `afscope --help` should not wait for.
    from afscope.explain.errors import ErrorExplanation
    from afscope.explain.moment import Explanation
    from afscope.findings.comparison import Comparison
    from afscope.findings.error_analysis import ErrorAnalysis
    from afscope.findings.shared_errors import Overlap
    from afscope.scoring.evaluation import Evaluation
    from afscope.tuning.preset_ranking import PresetRanking

_NAMES = {"ppv": "PPV", "f1": "F1"}
# About a screenful; more would scroll the main figures away.
_MOST_SUBJECTS = 50
_LISTED_FROM_SHARE = 0.01
# More would scroll the answer away.
_MOST_PEOPLE = 10
_FEATURES_A_GROUP = 3


# afscope evaluate


def evaluation_lines(result: "Evaluation") -> list[str]:
    """The lines that follow the names of the detector and the rules, for a `result` of `evaluate`."""
    counts = result.counts
    if not counts.recorded_s:
        return ["It ran on none of these recordings, so there is nothing to score."]
    # Importing it loads pandas, which `afscope --help` should not wait for.
    from afscope.scoring.selection import mix_text

    lines = [mix] if (mix := mix_text(result.detectors)) else []
    analysable = f"{duration_text(counts.analysable_s)} ({percent_text(counts.analysable_s / counts.recorded_s)})"
    lines.append(
        f"Recorded {duration_text(counts.recorded_s)}, readable {analysable},"
        f" labelled {duration_text(counts.labelled_s)}"
    )
    if not counts.labelled_s:
        return [*lines, f"There are no labels to score against. AF was called for {duration_text(counts.detected_s)}."]
    lines += _pooled_lines(result) + _person_lines(result)
    for block in (_length_lines(result), _subject_lines(result), result.notes):
        if block:
            lines += ["", *block]
    return lines


def _pooled_lines(result: "Evaluation") -> list[str]:
    lines, counts = [], result.counts
    for title, figures, ci in (
        ("By duration", result.duration, result.ci["duration"]),
        ("By episode ", result.episodes, result.ci["episodes"]),
    ):
        parts = [f"{_NAMES.get(name, name)} {_share(figure, ci[name])}" for name, figure in figures.items()]
        lines.append("  ".join([title, *parts]))
    return [
        *lines,
        f"False positive {duration_text(counts.false_positive_s)}"
        f" ({duration_text(counts.false_positive_on_noise_s)} on labelled noise)",
        f"Missed {duration_text(counts.missed_s)} ({duration_text(counts.missed_unanalysable_s)} not readable)",
    ]


def _person_lines(result: "Evaluation") -> list[str]:
    lines, people, ci = [], result.people, result.ci["people"]
    if people["with_af"]:
        share = _share(people["sensitivity"], ci["sensitivity"])
        lines.append(f"People with AF: some of it found in {people['found']:,} of {people['with_af']:,}, {share}")
    if people["without_af"]:
        share = _share(people["specificity"], ci["specificity"])
        lines.append(
            f"People without AF: no false call in {people['without_call']:,} of {people['without_af']:,}, {share}"
        )
    error, ci = result.burden_error, result.ci["burden_error"]
    if error["subjects"]:
        median, p90 = (_points(error[name], ci[name]) for name in ("median_points", "p90_points"))
        subjects = people_text(error["subjects"])
        lines.append(f"Error of the AF burden over {subjects}: median {median}, 90th percentile {p90}")
    return lines


def _length_lines(result: "Evaluation") -> list[str]:
    rows = [
        [row["length"], f"{row['found']:,} of {row['episodes']:,}", _share(row["sensitivity"], row["ci"])]
        for row in result.episodes_by_length
        if row["episodes"]
    ]
    return _table_lines(["Labelled episodes", "Found", "Sensitivity"], rows) if rows else []


def _subject_lines(result: "Evaluation") -> list[str]:
    labelled = [row for row in result.subjects if row["labelled_s"]]
    worst_first = sorted(labelled, key=lambda row: -(row["false_positive_s"] + row["missed_s"]))
    header = ["Person", "Detector", "Readable", "Sensitivity", "Specificity", "Labelled burden", "Error, points"]
    lines = _table_lines(header, [_subject_cells(row) for row in worst_first[:_MOST_SUBJECTS]])
    if len(labelled) > _MOST_SUBJECTS:
        lines.append(f"These are the {_MOST_SUBJECTS} of {len(labelled):,} with the most time wrong; --json has all.")
    return lines


def _subject_cells(row: dict[str, Any]) -> list[str]:
    shares = [percent_text(row[name]) for name in ("sensitivity", "specificity", "reference_burden")]
    error = UNDEFINED if row["burden_error_points"] is None else f"{row['burden_error_points']:+z.2f}"
    return [row["subject"], row["detector"], duration_text(row["analysable_s"]), *shares, error]


def _share(share: float | None, ci: list[float] | None) -> str:
    if ci is None:
        return percent_text(share)
    low, high = (percent_text(bound).removesuffix(" %") for bound in ci)
    return f"{percent_text(share)} ({low} to {high})"


def _points(points: float, ci: list[float] | None) -> str:
    if ci is None:
        return f"{points:.2f} points"
    low, high = ci
    return f"{points:.2f} points ({low:.2f} to {high:.2f})"


def _table_lines(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in (header, *rows)]


# afscope errors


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


# afscope compare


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
    lines += _table_lines(header, rows)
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
        lines += _table_lines(header, rows)
        if title == "Person" and len(people) > _MOST_PEOPLE:
            lines.append(f"They disagree in {len(people):,} people. These have the widest gaps; --json has all.")
        lines.append("")
    return lines[:-1]


# afscope explain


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
