"""`analyze`: files and tables in, a workspace out."""

import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.vocabulary import PULSE_SENSOR
from afscope.detectors.protocol import Detector
from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.weights_file import BUILT_IN, shipped_path, shipped_version
from afscope.io.predictions.roles import Columns
from afscope.io.recordings.discovery import survey
from afscope.io.source import PathLike, ReadOptions, as_paths
from afscope.io.tables.dataframes import TableLike
from afscope.pipeline.planning import Job, discard_damaged_tables, plan_jobs, plan_repairs
from afscope.pipeline.scheduling import Runner, runner
from afscope.pipeline.user_tables import UserTables
from afscope.workspace.catalogue import overlay
from afscope.workspace.erasure import finish_erasure
from afscope.workspace.store import TABLES_ONLY, Store, manifest_of
from afscope.workspace.workspace import Workspace

Progress = Callable[[int, int, str], None]
# Saving the manifest as recordings finish may take this share of a run's time.
_COMMIT_COST_SHARE = 0.05


@dataclass
class Analysis:
    """What a run did.

    Attributes:
        workspace: The workspace, ready to read.
        analysed: The recordings that this run analysed.
        unchanged: Those that were up to date.
        failed: The cause, for each recording that could not be analysed.
        warnings: What was left out or mended.
        decisions: For each recording analysed, what was settled that its files leave open.
        unused: For each recording analysed, the channels and entries that were not used.
        skipped: Why, for each file that belongs to no recording.
        roles: For each detector given as a table, what each of its columns was read as.
    """

    workspace: Workspace = field(init=False)
    analysed: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    decisions: dict[str, list[str]] = field(default_factory=dict)
    unused: dict[str, list[str]] = field(default_factory=dict)
    skipped: dict[Path, str] = field(default_factory=dict)
    roles: dict[str, dict[str, str]] = field(default_factory=dict)


def analyze(
    paths: PathLike | Iterable[PathLike] = (),
    *,
    out: PathLike,
    detectors: Iterable[str | Detector] | None = None,
    detections: Mapping[str, TableLike] | None = None,
    columns: Columns | None = None,
    window_s: float | None = None,
    reference: TableLike | None = None,
    reference_complete: bool = False,
    context: TableLike | None = None,
    diary: TableLike | None = None,
    recordings: TableLike | None = None,
    fs: float | None = None,
    channel: str | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Analyse recordings and tables into the workspace `out`, redoing only what changed.

    A recording that fails is listed in the result and does not stop the others. docs/inputs.md describes the files,
    and docs/predictions.md a detector's output. Each table may be a file or a DataFrame.

    Args:
        paths: Files, or folders to search.
        out: The workspace's folder, new or existing.
        detectors: Built-in names and your own `Detector` objects. The default is `ecg`, `rr` and `gru`.
        detections: A table of another detector's output, under a name for it.
        columns: The column for each role that such a table leaves in doubt, as in `{"probability": "out"}`. The roles
            `context` and `ignore` take a list.
        window_s: The length of its rows, where it gives no ends.
        reference: A table of labelled intervals.
        reference_complete: Take unlabelled time to be free of AF.
        context: A table of activity, posture, movement, stress and your own columns.
        diary: A table of symptoms, meals, stress and sleep quality.
        recordings: A table of each recording's subject, start, length, sex and age.
        fs: The sampling rate in Hz of ECG files that do not state one.
        channel: The name of the ECG channel to use.
        kind: `"ecg"` or `"rr"`, for files whose titles do not say which they hold; `"pulse"` for optical intervals.
        timezone: An IANA name such as `"Europe/Copenhagen"`.
        jobs: The number of worker processes. The default is one a core.
        scheduler: The address of a Dask cluster to run on.
        progress: Called with the number done, the total and a message.

    Returns:
        The workspace, and what became of each recording.

    Examples:
        >>> afscope.analyze(recordings, out="first-workspace", detectors=["rr"]).workspace.detectors
        ('rr',)
    """
    places = as_paths(paths)
    given = {"reference": reference, "context": context, "diary": diary, "recordings": recordings}
    files = {table: source for table, source in given.items() if source is not None}
    if isinstance(detections, pd.DataFrame | str | Path):
        raise AfscopeError('detections needs a name for the detector, as in detections={"mine": table}')
    imported = dict(detections or {})
    versions, own = _choose_detectors(detectors, imported)
    options, store = ReadOptions.checked(fs, channel, timezone, kind), Store(Path(out).absolute())
    if jobs is not None and jobs < 1:
        raise AfscopeError(f"--jobs is {jobs}; expected 1 or more")
    if not (places or files or imported or reference_complete):
        raise AfscopeError("nothing to analyse; name a file or folder, or give --detections and other tables")
    store.check_writable()
    tables = UserTables.open(files, imported, columns, window_s, fs)
    on_disk = [Path(source) for source in (*files.values(), *imported.values()) if not isinstance(source, pd.DataFrame)]
    found = survey(places, [store.path, *on_disk], options)
    sources = found.sources
    report = progress or (lambda *_: None)
    with (
        runner(store, sources, own, jobs, scheduler) as run_jobs,
        store.writing(lambda: report(0, len(sources), "Waiting for another run on this workspace")),
    ):
        manifest = store.manifest()
        discarded = discard_damaged_tables(store, files, imported)
        # A new recording must not inherit the rows that an interrupted removal left under its id.
        finish_erasure(store)
        _check_names_are_free(store, manifest, imported, own)
        planned, repairs = plan_repairs(store, manifest, plan_jobs(manifest, sources, options, versions))
        this_run = {job.recording for job in planned}
        has_signals = bool(planned) or (manifest["format"] != TABLES_ONLY).any()
        tables.name_recordings(this_run, overlay(manifest, store.table("recordings")), closed=has_signals)
        result = Analysis(unchanged=[job.recording for job in planned if job.up_to_date], skipped=found.skipped)
        result.warnings += discarded + repairs
        manifest = _run(store, manifest, planned, result, run_jobs, report)
        if files or imported:
            lost = result.failed.keys() - set(manifest["recording"])
            named = tables.store(store, manifest, this_run, lost, options.timezone)
            result.warnings += tables.notes
            result.roles = {name: table.role_texts() for name, table in tables.detections.items()}
            manifest = store.manifest()
            if not planned:
                result.analysed += named
            if options.kind == PULSE_SENSOR:
                manifest.loc[manifest["recording"].isin(named) & (manifest["format"] == TABLES_ONLY), "sensor"] = (
                    PULSE_SENSOR
                )
                store.commit(manifest)
        if reference_complete:
            manifest["reference_complete"] |= manifest["recording"].isin(this_run or manifest["recording"])
            store.commit(manifest)
    result.workspace = Workspace(store.path)
    return result


def _choose_detectors(
    detectors: Iterable[str | Detector] | None, imported: Iterable[str]
) -> tuple[dict[str, str], list[Detector]]:
    """The version of each detector asked for, and those that are objects."""
    versions, own = {}, []
    asked = [detectors] if isinstance(detectors, str) else list(detectors or BUILT_IN)
    # It has no weights to keep, so it runs as a user's own detector does, and theirs may bear its name.
    if TEXTBOOK in asked:
        asked = [*(detector for detector in asked if detector != TEXTBOOK), Textbook()]
    for detector in asked:
        if isinstance(detector, str) and detector in BUILT_IN:
            versions[detector] = shipped_version(detector)
        elif isinstance(detector, str):
            choices = list_choices([*BUILT_IN, TEXTBOOK])
            raise AfscopeError(f'no built-in detector is named "{detector}"; expected {choices}')
        elif isinstance(detector, Detector):
            versions[detector.name] = str(getattr(detector, "version", ""))
            own.append(detector)
        else:
            raise AfscopeError(f"{type(detector).__name__} is no detector: it needs a name and a score method")
    names = [*(detector.name for detector in own), *imported]
    for name in names:
        if not name.strip() or name in BUILT_IN or names.count(name) > 1:
            taken = ", ".join(BUILT_IN)
            raise AfscopeError(f'"{name}" cannot name your detector; it must differ from {taken} and your others')
    return versions, own


def _check_names_are_free(
    store: Store, manifest: pd.DataFrame, imported: Iterable[str], own: Sequence[Detector]
) -> None:
    scored = {name for names in manifest["detectors"].unique() for name in json.loads(names)}
    clashes = scored & set(imported)
    # Each imported detector has one row without a recording.
    if own and (stored := store.table("detections", [""])) is not None:
        clashes |= {detector.name for detector in own} & set(stored["detector"])
    if clashes:
        raise AfscopeError(f'the workspace has another kind of detector named "{min(clashes)}"; choose another name')


def _run(
    store: Store,
    manifest: pd.DataFrame,
    planned: list[Job],
    result: Analysis,
    run_jobs: Runner,
    report: Progress,
) -> pd.DataFrame:
    """Analyse what is not up to date, noting it in `result` and saving as it goes. Returns the new manifest."""
    todo = [job for job in planned if not job.up_to_date]
    for name in {name for job in planned for name in job.versions if name in BUILT_IN}:
        store.keep_weights(name, shipped_version(name), shipped_path(name))
    order = pd.Index([*manifest["recording"], *(job.recording for job in planned)]).unique()
    moved = [job for job in planned if job.up_to_date and job.earlier and job.earlier["path"] != str(job.source.path)]
    pending = [{**(job.earlier or {}), "path": str(job.source.path)} for job in moved]

    def commit() -> pd.DataFrame:
        merged = pd.concat([manifest, manifest_of(pending)]).drop_duplicates("recording", keep="last")
        merged = merged.sort_values("recording", key=lambda names: order.get_indexer(names), ignore_index=True)
        store.commit(merged)
        pending.clear()
        return merged

    next_commit = 0.0
    report(0, len(todo), "Analysing")
    for rows, failures in run_jobs(todo):
        pending += rows
        result.failed |= failures
        result.analysed += [row["recording"] for row in rows]
        result.warnings += [f"{row['recording']}: {note}" for row in rows for note in json.loads(row["notes"])]
        result.decisions |= {row["recording"]: row["decisions"] for row in rows if row["decisions"]}
        result.unused |= {row["recording"]: row["unused"] for row in rows if row["unused"]}
        if pending and (began := time.monotonic()) >= next_commit:
            manifest = commit()
            next_commit = began + (time.monotonic() - began) / _COMMIT_COST_SHARE
        report(len(result.analysed) + len(result.failed), len(todo), "Analysing")
    result.analysed.sort(key=order.get_loc)
    return commit() if pending else manifest
