"""Mending a damaged workspace: which recordings to redo, and which stored tables to replace."""

import json
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from afscope.core.errors import list_choices
from afscope.detectors.weights_file import BUILT_IN
from afscope.pipeline.plan import Job
from afscope.workspace.damage import WINDOWS, damage_text, recordings_hit
from afscope.workspace.store import Store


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
