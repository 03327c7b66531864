"""The commands that bring data into a workspace, and the one that erases a person from it."""

import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import afscope
from afscope.cli.detector_option import named_detector
from afscope.cli.output import progress_bar, say, shell_word, show, show_json, warn
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text, duration_text

if TYPE_CHECKING:
    # These load pandas, which `afscope --help` should not wait for.
    from afscope.io.inspection import Inspection
    from afscope.pipeline.run import Analysis
    from afscope.removal import Removal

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
_MOST_REASONS = 5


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
    for line in _reading_lines(result):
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
        show(*_inspection_lines(found))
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


def remove(
    workspace: Annotated[Path, Argument(metavar="WS", help="The workspace.")],
    subject: Annotated[str, Argument(metavar="SUBJECT", help="The person's id.")],
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Erase a person from a workspace. Source files are never touched."""

    def confirm(found: "Removal") -> bool:
        show(*_what_will_go(found), flush=True)
        return yes or _ask()

    removed = afscope.remove_person(
        workspace, subject, confirm=confirm, waiting=lambda: say("Waiting for another run on this workspace")
    )
    if removed is None:
        raise AfscopeError("nothing was removed")
    show(f"{subject} is erased from {workspace}.")


def _what_will_go(found: "Removal") -> list[str]:
    lines = [f"This erases all that the workspace holds of {found.subject}, and cannot be undone:"]
    if found.recordings:
        lines.append(f"  recordings: {len(found.recordings):,} ({list_choices(found.recordings)})")
    lines += [f"  {kind}: {count:,}" for kind, count in found.counts.items()]
    if found.enrolled:
        lines.append(f"  the enrolment of {list_choices(found.enrolled)}")
    if len(lines) == 1:
        lines.append("  what an interrupted removal left")
    if found.sources:
        lines.append("These source files stay, and analysing them again brings the person back:")
        lines.append(f"  {list_choices(found.sources)}")
    if found.other_files:
        lines.append("These stay too. They are in the workspace's folder but no part of it, so check them yourself:")
        lines.append(f"  {list_choices(path.name for path in found.other_files)}")
    return lines


def _ask() -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        raise AfscopeError("there is no terminal to ask on, so nothing was removed; give --yes to go ahead")
    print("Erase this person? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


# What analyze and inspect print


def _inspection_lines(found: "Inspection") -> Iterator[str]:
    """A paragraph for each recording and each table of predictions, and then each file that is skipped."""
    for row in found.recordings.itertuples():
        signal = f"channel {row.channel} at {row.fs_hz:g} Hz" if row.channel else f"{row.beats} beats"
        yield f"{row.recording}: {row.format}, {row.kind}" + ("" if row.kind == "context only" else f", {signal}")
        yield f"  start {row.start}; length {duration_text(row.duration_s)}"
        yield f"  context: {row.context}; labels: {row.labels}"
        yield from (f"  decided: {decision}" for decision in row.decisions)
        if row.unused:
            yield f"  not used: {', '.join(row.unused)}"
        yield from (f"  warning: {warning}" for warning in row.warnings)
    for table in found.predictions:
        yield f"{table.name}: predictions" + (f", {table.summary}" if table.summary else "")
        widths = table.columns[["column", "meaning"]].map(len).max()
        for row in table.columns.itertuples():
            yield f"  {row.column:{widths['column']}}  {row.meaning:{widths['meaning']}}  {row.examples}"
        yield from (f"  warning: {warning.removeprefix(f'{table.name}: ')}" for warning in table.warnings)
    if found.predictions and found.recordings.empty and not (found.failed or found.skipped):
        return
    yield from (f"skipped {_short(path)}: {reason}" for path, reason in found.skipped.items())
    yield (
        f"{count_text(len(found.recordings), 'recording')} would be read, {len(found.failed)} would fail,"
        f" {count_text(len(found.skipped), 'other file')} skipped."
    )


def _reading_lines(result: "Analysis") -> Iterator[str]:
    """What a run decided and left unused, with the recordings that share a line counted."""
    for detector, roles in result.roles.items():
        yield f"Columns of {detector}: {'; '.join(f'{title} = {role}' for title, role in roles.items())}"
    for decision, names in _grouped({name: list(texts) for name, texts in result.decisions.items()}).items():
        yield f"{_some(names)}: {decision}"
    if unused := Counter(name for names in result.unused.values() for name in names):
        yield f"Not used: {list_choices(f'{name} ({count})' for name, count in unused.most_common())}"
    reasons = _grouped({_short(path): [reason] for path, reason in result.skipped.items()})
    for reason in sorted(reasons, key=lambda reason: -len(reasons[reason]))[:_MOST_REASONS]:
        yield f"Skipped {_some(reasons[reason])}: {reason}"
    if len(reasons) > _MOST_REASONS:
        yield f"afscope inspect lists all {len(result.skipped)} files that were skipped."


def _grouped(texts_by_name: Mapping[str, list[str]]) -> dict[str, list[str]]:
    names_by_text: dict[str, list[str]] = {}
    for name, texts in texts_by_name.items():
        for text in texts:
            names_by_text.setdefault(text, []).append(name)
    return names_by_text


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
