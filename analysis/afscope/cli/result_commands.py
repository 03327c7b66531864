"""The commands that read a workspace."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import afscope
from afscope.cli.detector_option import stored_or_named
from afscope.cli.output import progress_bar, say, show, show_json, warn
from afscope.cli.result_text import (
    comparison_lines,
    errors_lines,
    evaluation_lines,
    explanation_lines,
    next_step_lines,
    why_lines,
)
from afscope.core.errors import AfscopeError
from afscope.core.text import SYNTHETIC, count_text


def _with_latest_segments(workspace: Path) -> Path:
    """Analyse what devices have sent since the server last did, so that no result lags behind them."""
    if (workspace / "live").is_dir():
        from afscope.live.status import losses
        from afscope.live.stream_analysis import catch_up

        try:
            warn(f"{name}: {cause}" for name, cause in catch_up(workspace).failed.items())
            warn(losses(workspace))
        except AfscopeError as error:
            warn([f"the latest live segments are left out: {error}"])
    return workspace


Ws = Annotated[Path, Argument(metavar="WS", help="A workspace that analyze made.", callback=_with_latest_segments)]
Detector = Annotated[
    str | None, Option(metavar="NAME", help="Default: each recording's best: ecg, else rr, else another.")
]
Rules = Annotated[str, Option(metavar="R", help="A preset, such as none, duration or context, or a TOML file.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Subject = Annotated[str | None, Option(metavar="ID", help="Only this person.")]
Recordings = Annotated[list[str] | None, Option(metavar="ID", help="Only this recording; may be repeated.")]
Reviews = Annotated[str | None, Option(metavar="all|agreed", help="Take the reviewed strips as the reference.")]


def export(
    workspace: Ws,
    table: Annotated[
        str, Argument(metavar="TABLE", help="recordings, windows, beats, episodes, summary, spells, reviews.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A .csv or .parquet file; with --format, a folder.")],
    detector: Detector = None,
    rules: Annotated[str | None, Option(metavar="R", help="Default: none, but default for summary and spells.")] = None,
    format: Annotated[
        str | None, Option(metavar="wfdb|cachet|unisens", help="Annotation files of episodes, beats or reviews.")
    ] = None,
    reviews: Annotated[str | None, Option(metavar="all|agreed", help="Export reviews as a reference table.")] = None,
) -> None:
    """Write one of the workspace's tables to a file."""
    from afscope.export.annotations import export_annotations
    from afscope.io.tables.writing import check_table_path, write_table

    opened = afscope.Workspace(workspace)
    opened.check_output(out)
    if format:
        notes = opened.warnings
        files = export_annotations(opened, table, format, out, detector, rules or "none", reviews or "all", notes)
        warn(notes)
        show(f"{count_text(len(files), 'annotation file')} written below {out}.")
        return
    check_table_path(out)
    rows = afscope.export_table(opened, table, detector, rules, reviews=reviews)
    warn([*opened.warnings, *rows.attrs.pop("warnings", ())])
    write_table(rows, out)
    made_by = f" (detector {rows.attrs['detector']}, rules {rows.attrs['rules']})" if rows.attrs else ""
    show(f"{count_text(len(rows), 'row')} of {table}{made_by} written to {out}.")


def evaluate(
    workspace: Ws,
    detector: Detector = None,
    rules: Rules = "none",
    skip: Annotated[float, Option(metavar="SECONDS", help="Leave out each recording's start; EC57 takes 300.")] = 0,
    flutter: Annotated[str, Option(metavar="exclude|af|non-af", help="How labelled flutter counts.")] = "exclude",
    noise: Annotated[str, Option(metavar="non-af|exclude", help="How labelled noise counts.")] = "non-af",
    subject: Subject = None,
    recording: Recordings = None,
    reviews: Reviews = None,
    json: Json = False,
) -> None:
    """Score a detector against the reference, by duration, by episode and by person."""
    options: dict[str, Any] = {"flutter": flutter, "noise": noise, "subject": subject, "reviews": reviews}
    result = afscope.evaluate(workspace, detector, rules, skip_s=skip, recordings=recording, **options)
    if _begin(result, json):
        show(*evaluation_lines(result))


def errors(
    workspace: Ws,
    detector: Detector = None,
    rules: Rules = "none",
    missed: Annotated[bool, Option("--missed", help="Look at missed AF, and not false positives.")] = False,
    with_quality: Annotated[bool, Option("--with-quality", help="Let signal quality explain errors too.")] = False,
    subject: Subject = None,
    recording: Recordings = None,
    reviews: Reviews = None,
    sample: Annotated[int, Option(metavar="N", min=0, help="How many false strips to edit; 0 for none.")] = 40,
    json: Json = False,
) -> None:
    """Say in whom false positives occur, when, from what, and why."""
    opened = afscope.Workspace(workspace)
    chosen = stored_or_named(opened, detector)
    options: dict[str, Any] = {"missed": missed, "with_quality": with_quality, "subject": subject, "reviews": reviews}
    name = chosen if chosen is None or isinstance(chosen, str) else chosen.name
    result = afscope.find_errors(opened, name, rules, recordings=recording, **options)
    if not json and _begin(result, as_json=False):
        # The edits take a while, and the answer need not wait for them.
        show(*errors_lines(result), flush=True)
    with progress_bar() as progress:
        why = afscope.explain_errors(opened, chosen, errors=result, sample=sample, progress=_editing(progress))
    ranking = (
        None if missed else afscope.rank_presets(opened, name, recordings=recording, subject=subject, reviews=reviews)
    )
    if json:
        next_step = ranking.to_dict() if ranking and ranking.presets else None
        _begin(result, as_json=True, more=why.to_dict() | {"next_step": next_step})
    elif result.answer and ranking:
        show(*why_lines(why), *next_step_lines(ranking))


def compare(
    workspace: Ws,
    first: Annotated[str, Argument(metavar="FIRST", help="The detector to beat.")],
    second: Annotated[str, Argument(metavar="SECOND", help="The new one. A difference is second less first.")],
    rules: Rules = "none",
    subject: Subject = None,
    recording: Recordings = None,
    reviews: Reviews = None,
    json: Json = False,
) -> None:
    """Say whether one detector is better than another, and where."""
    result = afscope.compare_detectors(
        workspace, first, second, rules, recordings=recording, subject=subject, reviews=reviews
    )
    if _begin(result, json, f"Detectors {first} and {second}"):
        show(*comparison_lines(result))


def explain(
    workspace: Ws,
    recording: Annotated[str, Argument(metavar="RECORDING")],
    at: Annotated[float, Option(metavar="SECONDS", help="The moment, from the recording's start.")],
    until: Annotated[float | None, Option(metavar="SECONDS", help="Average over an episode that ends here.")] = None,
    detector: Detector = None,
    json: Json = False,
) -> None:
    """Explain a detector's score at one moment, with SHAP."""
    opened = afscope.Workspace(workspace)
    chosen = stored_or_named(opened, detector)
    with progress_bar() as progress:
        result = afscope.explain_moment(opened, recording, at, chosen, until_s=until, progress=_editing(progress))
    if json:
        show_json(result.to_dict())
        return
    show(*explanation_lines(result))


def tune(
    workspace: Ws,
    out: Annotated[Path, Option(metavar="RULES.toml", help="The rule file to write.")],
    detector: Detector = None,
    max_sensitivity_loss: Annotated[float, Option(metavar="POINTS", help="In percentage points.")] = 1.0,
    cost_from: Annotated[Path | None, Option(metavar="WS", help="Estimate the cost on this workspace's AF.")] = None,
    reviews: Reviews = None,
    json: Json = False,
) -> None:
    """Find the rules that set aside the most false-positive time within a sensitivity budget."""
    from afscope.core.files import write_text

    opened = afscope.Workspace(workspace)
    opened.check_output(out)
    if out.suffix != ".toml":
        raise AfscopeError(f"{out}: expected a name that ends in .toml")
    result = afscope.tune_rules(opened, detector, max_sensitivity_loss, reviews=reviews, cost_from=cost_from)
    write_text(out, result.toml)
    if _begin(result, json):
        show(*result.lines())
    say(f"Rules written to {out}.")


def report(
    workspace: Ws,
    out: Annotated[Path, Option(metavar="FILE.html", help="The file to write.")],
    subject: Subject = None,
    detector: Detector = None,
    rules: Rules = "default",
    reviews: Reviews = None,
    research: Annotated[
        bool, Option("--research", help="Add performance, findings and SHAP to one person's report.")
    ] = False,
) -> None:
    """Write a report that opens offline and prints on A4."""
    written = afscope.write_report(workspace, out, detector, rules, subject=subject, reviews=reviews, research=research)
    warn(written.warnings)
    show(f"Report (detector {written.detector}, rules {written.rules}) written to {out}.")


def _editing(progress: Callable[[int, int, str], None]) -> Callable[[float], None]:
    return lambda share: progress(round(100 * share), 100, "Running the detector on edited strips")


def _begin(result: Any, as_json: bool, title: str = "", more: dict[str, Any] | None = None) -> bool:
    """Print what every result starts with, and say whether its text should follow."""
    warn(result.warnings)
    if result.synthetic:
        warn([SYNTHETIC])
    if as_json:
        show_json(result.to_dict() | (more or {}))
    else:
        show(f"{title or f'Detector {result.detector}'}, rules {result.rules}")
    return not as_json
