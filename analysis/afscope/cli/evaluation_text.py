"""What `afscope evaluate` prints."""

from typing import TYPE_CHECKING, Any

from afscope.core.text import UNDEFINED, duration_text, people_text, percent_text

if TYPE_CHECKING:
    from afscope.scoring.evaluation import Evaluation

_NAMES = {"ppv": "PPV", "f1": "F1"}
# About a screenful; more would scroll the main figures away.
_MOST_SUBJECTS = 50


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
    return table_lines(["Labelled episodes", "Found", "Sensitivity"], rows) if rows else []


def _subject_lines(result: "Evaluation") -> list[str]:
    labelled = [row for row in result.subjects if row["labelled_s"]]
    worst_first = sorted(labelled, key=lambda row: -(row["false_positive_s"] + row["missed_s"]))
    header = ["Person", "Detector", "Readable", "Sensitivity", "Specificity", "Labelled burden", "Error, points"]
    lines = table_lines(header, [_subject_cells(row) for row in worst_first[:_MOST_SUBJECTS]])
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


def table_lines(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in (header, *rows)]
