"""Giving each source its lasting id, and deciding which need work: the new, the changed and the damaged."""

import json
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from afscope.core.errors import list_choices
from afscope.detectors.weights_file import BUILT_IN
from afscope.io.source import ReadOptions, Source
from afscope.workspace.damage import WINDOWS, damage_text, recordings_hit
from afscope.workspace.store import TABLES_ONLY, Store

# Raise this when beats, features, context, causes or pauses come out differently, so that old analyses are redone.
ANALYSIS_REVISION = 6

Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One recording to analyse. `versions` lists every detector that it will have; `earlier` is its manifest row."""

    recording: str
    source: Source
    options: ReadOptions
    stamp: str
    versions: dict[str, str]
    earlier: Row | None
    up_to_date: bool


def plan_jobs(
    manifest: pd.DataFrame, sources: Sequence[Source], options: ReadOptions, versions: Mapping[str, str]
) -> list[Job]:
    """A job for each source. `versions` names the detectors asked for; an empty version is always run again."""
    rows = _rows(manifest)
    by_path = {row["path"]: row for row in rows if row["path"]}
    vanished = _vanished(by_path, found_here={str(source.path) for source in sources})
    # Tables may have described a recording before its signal came.
    awaited = {row["recording"]: row for row in rows if row["format"] == TABLES_ONLY}
    taken = {row["recording"] for row in rows}
    jobs = []
    for source in sources:
        earlier = by_path.get(str(source.path)) or _moved(source, vanished) or awaited.pop(source.id, None)
        name = earlier["recording"] if earlier else free_name(source.id, taken)
        taken.add(name)
        jobs.append(_job(name, source, earlier, options, versions))
    return jobs


def _rows(manifest: pd.DataFrame) -> list[Row]:
    columns = [manifest[name].tolist() for name in manifest]
    return [dict(zip(manifest, values, strict=True)) for values in zip(*columns, strict=True)]


def _vanished(by_path: dict[str, Row], found_here: set[str]) -> dict[str, list[Row]]:
    """By fingerprint, the stored recordings whose files are gone. Unless a file is new, none can have moved."""
    vanished: dict[str, list[Row]] = {}
    if found_here <= by_path.keys():
        return vanished
    for path, row in by_path.items():
        # A recording in an archive has a path below that file.
        still_there = path in found_here or Path(path).exists() or Path(path).parent.is_file()
        if not still_there:
            vanished.setdefault(row["fingerprint"], []).append(row)
    return vanished


def _moved(source: Source, vanished: dict[str, list[Row]]) -> Row | None:
    """Take the vanished recording that has the source's content, and if there are several, its file name."""
    if not vanished or not (candidates := vanished.get(source.fingerprint())):
        return None
    candidates.sort(key=lambda row: Path(row["path"]).name != source.path.name)
    return candidates.pop(0)


def free_name(name: str, taken: set[str]) -> str:
    """An id that no other recording has."""
    name = unicodedata.normalize("NFC", name.encode(errors="replace").decode())
    free, number = name, 1
    while free in taken:
        number += 1
        free = f"{name}-{number}"
    return free


def _job(
    name: str,
    source: Source,
    earlier: Row | None,
    options: ReadOptions,
    versions: Mapping[str, str],
) -> Job:
    stamp = f"{ANALYSIS_REVISION}-{source.stamp()}"
    if not earlier or earlier["format"] == TABLES_ONLY:
        return Job(name, source, options, stamp, dict(versions), earlier, up_to_date=False)
    # What an earlier run was told about the file still holds, unless this run says otherwise.
    before, had = json.loads(earlier["options"]), json.loads(earlier["versions"])
    merged = before | {key: value for key, value in asdict(options).items() if value}
    current = all(version and had.get(detector) == version for detector, version in versions.items())
    unchanged = current and merged == before and stamp == earlier["stamp"]
    return Job(name, source, ReadOptions(**merged), stamp, had | dict(versions), earlier, up_to_date=unchanged)


def discard_damaged_tables(store: Store, kinds: Collection[str], imported: Collection[str]) -> list[str]:
    """Remove the damaged tables that this run replaces, and refuse to go on beside one that it does not.

    A removed table stays on record as missing until it is written, so a run that fails later hides nothing.

    Args:
        store: The workspace.
        kinds: The kinds of table that the run was given, such as "reference".
        imported: The names of the detectors whose output it was given.

    Returns:
        A warning for each table removed.
    """
    given = {*kinds, "detections"} if imported else set(kinds)
    if "context" in given and not store.listed_tables().get("recordings"):
        # The subjects that a context table names are stored with the recordings.
        given.add("recordings")
    store.check_tables(thorough=True, excused=given)
    warnings = []
    for name, problem in store.table_problems(thorough=True).items():
        store.table_path(name).unlink(missing_ok=True)
        files = store.listed_tables().get(name)
        origin = list_choices(files) if files else "other files"
        warnings.append(f"the stored {name} table {problem}, and now holds only this run's rows; it came from {origin}")
    return warnings


def plan_repairs(store: Store, manifest: pd.DataFrame, jobs: list[Job]) -> tuple[list[Job], list[str]]:
    """Check what is stored for some jobs, byte by byte, and mark the damaged ones for redoing.

    Args:
        store: The workspace.
        manifest: Its recordings before this run.
        jobs: What the run would do if nothing were damaged.

    Returns:
        The jobs, and warnings that name what is redone, what is lost, and what this run cannot reach.
    """
    in_run = manifest["recording"].isin([job.recording for job in jobs])
    damage = store.damage(manifest[in_run], thorough=True)
    warnings = []
    if damage:
        warnings.append(f"{damage_text(damage)}, and is redone")
    if beyond := store.damage(manifest[~in_run]):
        paths = manifest.loc[manifest["recording"].isin(recordings_hit(beyond)), "path"]
        warnings.append(f"{damage_text(beyond)}; to redo it, analyse {list_choices(paths)}")
    hit = set(recordings_hit(damage))
    scores_lost = set(recordings_hit([one for one in damage if one.file.name == WINDOWS]))
    planned = []
    for job in jobs:
        if job.earlier and job.recording in scores_lost:
            if own := [name for name in json.loads(job.earlier["detectors"]) if name not in BUILT_IN]:
                warnings.append(f"{job.recording}: the scores of {list_choices(own)} are lost unless this run names it")
            # Without an earlier part, the worker does not look for scores to carry over.
            job = replace(job, earlier=job.earlier | {"part": ""})
        planned.append(replace(job, up_to_date=False) if job.recording in hit else job)
    return planned, warnings
