"""The commands that bring data in."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import afscope
from afscope.cli.detector_option import named_detector
from afscope.cli.inputs_text import inspection_lines, reading_lines
from afscope.cli.output import progress_bar, say, shell_word, show, show_json, warn
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text

_NOTHING_LABELLED = (
    "Nothing in this run is labelled, so no call can be judged right or wrong. Give labels with --reference, or add"
    " --reference-complete, which assumes that all unlabelled time is free of AF: every call then counts as a false"
    " positive."
)
Rate = Annotated[float | None, Option(metavar="HZ", help="Sampling rate of ECG files that state none.")]
Channel = Annotated[str | None, Option(metavar="NAME", help="The ECG channel to use.")]
Kind = Annotated[str | None, Option(metavar="ecg|rr|pulse", help="What untitled files hold. pulse: optical intervals.")]
Zone = Annotated[str | None, Option(metavar="ZONE", help="Such as Europe/Copenhagen.")]
Detections = Annotated[list[str] | None, Option(metavar="NAME=FILE", help="Your own detector's output.")]
Column = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME", help="What a column of that output is: recording, start, probability, truth ..."),
]
Window = Annotated[float | None, Option(metavar="S", help="The length of its rows, where it gives no ends.")]


def _file(text: str) -> object:
    return Option(metavar="FILE", help=text)


def analyze(
    out: Annotated[Path, Option(metavar="WS", help="The workspace to make or update.")],
    paths: Annotated[list[Path] | None, Argument(metavar="[PATH]...", help="Files, or folders to search.")] = None,
    detector: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Run only these: ecg, rr, gru, textbook, or yours as FILE.py:OBJECT."),
    ] = None,
    detections: Detections = None,
    column: Column = None,
    window_s: Window = None,
    reference: Annotated[Path | None, _file("Labelled intervals.")] = None,
    reference_complete: Annotated[bool, Option("--reference-complete", help="Unlabelled time is non-AF.")] = False,
    context: Annotated[Path | None, _file("Activity, posture, movement, stress and your own columns.")] = None,
    diary: Annotated[Path | None, _file("Symptoms, meals, stress and sleep quality.")] = None,
    recordings: Annotated[Path | None, _file("Each recording's subject, start, length, sex and age.")] = None,
    fs: Rate = None,
    channel: Channel = None,
    kind: Kind = None,
    timezone: Zone = None,
    jobs: Annotated[int | None, Option(metavar="N", help="Worker processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Analyse recordings and tables into a workspace."""
    with progress_bar() as progress:
        result = afscope.analyze(
            paths or (),
            out=out,
            detectors=[named_detector(text) for text in detector or []],
            detections=_named_files(detections or []),
            columns=_columns(column or []),
            window_s=window_s,
            reference=reference,
            reference_complete=reference_complete,
            context=context,
            diary=diary,
            recordings=recordings,
            fs=fs,
            channel=channel,
            kind=kind,
            timezone=timezone,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    warn(result.warnings)
    for recording, cause in result.failed.items():
        say(f"error: {recording}: {cause}")
    rows = result.workspace.recordings
    if rows.empty and not result.failed:
        raise AfscopeError("nothing to analyse: the tables have no rows")
    if result.failed and not (result.analysed or result.unchanged):
        raise typer.Exit(2)
    show(
        f"{count_text(len(result.analysed), 'recording')} analysed, {len(result.unchanged)} unchanged,"
        f" {len(result.failed)} failed."
    )
    channels = rows.loc[rows["recording"].isin(result.analysed), "channel"].value_counts()
    if len(channels):
        say(f"ECG channel used: {list_choices(f'{name} ({count})' for name, count in channels.items())}")
    for line in reading_lines(result):
        say(line)
    show(f"Detectors: {list_choices(result.workspace.detectors)}. Open it with: afscope dashboard {shell_word(out)}")
    catalogue = result.workspace.catalogue
    this_run = catalogue[catalogue["recording"].isin([*result.analysed, *result.unchanged])]
    if len(this_run) and not result.workspace.has_labels(this_run):
        say(_NOTHING_LABELLED)
    raise typer.Exit(1 if result.failed else 0)


def inspect(
    paths: Annotated[list[Path] | None, Argument(metavar="[PATH]...", help="Files, or folders to search.")] = None,
    detections: Detections = None,
    column: Column = None,
    window_s: Window = None,
    fs: Rate = None,
    channel: Channel = None,
    kind: Kind = None,
    timezone: Zone = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what would be read from some files, without analysing."""
    with progress_bar() as progress:
        found = afscope.inspect(
            paths or (),
            detections=_named_files(detections or []),
            columns=_columns(column or []),
            window_s=window_s,
            fs=fs,
            channel=channel,
            kind=kind,
            timezone=timezone,
            progress=progress,
        )
    if as_json:
        rows = found.recordings.astype(object).where(found.recordings.notna(), None)
        skipped = {str(path): reason for path, reason in found.skipped.items()}
        tables = [vars(table) | {"columns": table.columns.to_dict("records")} for table in found.predictions]
        show_json(
            {"recordings": rows.to_dict("records"), "failed": found.failed, "skipped": skipped, "predictions": tables}
        )
    else:
        show(*inspection_lines(found))
    for recording, cause in found.failed.items():
        say(f"error: {recording}: {cause}")
    problems = [table.problem for table in found.predictions if table.problem]
    for problem in problems:
        say(f"error: {problem}")
    if found.failed or problems:
        raise typer.Exit(2 if found.recordings.empty and len(problems) == len(found.predictions) else 1)


def fetch(
    name: Annotated[
        str, Argument(metavar="NAME", help="afdb, ltafdb, aftdb, mitdb, svdb, nsrdb, nsr2db, nstdb or mmash.")
    ],
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Default: a folder named after the database.")] = None,
    mirror: Annotated[str | None, Option(metavar="URL", help="A server laid out like PhysioNet's /files.")] = None,
) -> None:
    """Download a PhysioNet database. Run it again to resume."""
    with progress_bar() as progress:
        folder = afscope.fetch(name, out, mirror=mirror, progress=progress)
    show(f"{name} is in {folder}. Analyse it with: afscope analyze {shell_word(folder)} --out ws")


def _columns(pairs: list[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for pair in pairs:
        role, _, title = pair.partition("=")
        if not (role and title):
            raise AfscopeError(f'--column is "{pair}"; expected ROLE=NAME, such as probability=y_prob')
        columns.setdefault(role, []).append(title)
    return columns


def _named_files(pairs: list[str]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for pair in pairs:
        name, _, file = pair.partition("=")
        if not (name and file) or name in named:
            raise AfscopeError(f'--detections is "{pair}"; expected NAME=FILE, with each name once')
        named[name] = Path(file).expanduser()
    return named
