"""Keeping each stream's recording in the workspace up to date, by the same work as `analyze`."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.weights_file import BUILT_IN, shipped_path, shipped_version
from afscope.io.recordings.live_stream import DATABASE, FORMAT_NAME, connect, is_live, local_time, source_of
from afscope.io.source import ReadOptions
from afscope.pipeline.plan import ANALYSIS_REVISION, Job, free_name
from afscope.pipeline.worker import analyse_batch
from afscope.workspace.store import Store, manifest_of

# A page or a command that opened the workspace a moment ago may still be reading a part that was replaced since.
_PARTS_KEPT_FOR_S = 120


@dataclass
class CaughtUp:
    """The recordings that were brought up to date, and the cause for each that could not be."""

    analysed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def catch_up(workspace: Path, subject: str | None = None, most: int | None = None, textbook: bool = False) -> CaughtUp:
    """Analyse the streams that have grown or whose analysis is damaged, the longest waiting first.

    Args:
        workspace: The workspace's folder. One without wearers is left alone.
        subject: Only this wearer's.
        most: No more than this many.
        textbook: Run the textbook detector beside the others.
    """
    result, store = CaughtUp(), Store(workspace)
    if not is_live(workspace) or not _jobs(store, store.manifest(), subject, textbook):
        return result
    with store.writing(lambda: None, _PARTS_KEPT_FOR_S):
        for name in BUILT_IN:
            store.keep_weights(name, shipped_version(name), shipped_path(name))
        manifest, rows, done = store.manifest(), [], []
        for stream, received, job in _jobs(store, manifest, subject, textbook)[:most]:
            analysed, failed = analyse_batch(store, [job], [Textbook()] if TEXTBOOK in job.versions else [])
            rows += analysed
            result.failed |= failed
            done.append((received if analysed else 0, time.time(), job.recording if analysed else None, stream))
        result.analysed = [row["recording"] for row in rows]
        order = pd.Index([*manifest["recording"], *result.analysed]).unique()
        merged = pd.concat([manifest, manifest_of(rows)]).drop_duplicates("recording", keep="last")
        store.commit(merged.set_index("recording").loc[order].reset_index(names="recording")[merged.columns])
        store.retire(manifest.loc[manifest["recording"].isin(result.analysed), "part"])
        with connect(workspace / DATABASE) as database:
            database.executemany(
                "UPDATE streams SET analysed = ?, analysed_s = ?, recording = coalesce(recording, ?) WHERE id = ?", done
            )
    return result


def segments_overdue(workspace: Path) -> int:
    """How many segments are missing from recordings that were last analysed over a minute ago."""
    query = "SELECT coalesce(sum(received - analysed), 0) FROM streams WHERE analysed_s < ?"
    with connect(workspace / DATABASE) as database:
        return int(database.execute(query, (time.time() - 60,)).fetchone()[0])


def _jobs(store: Store, manifest: pd.DataFrame, subject: str | None, textbook: bool) -> list[tuple[int, int, Job]]:
    """For each stream that needs it: its number, its count of segments, and its job."""
    with connect(store.path / DATABASE) as database:
        query = "SELECT * FROM streams WHERE subject = coalesce(?, subject) ORDER BY analysed_s, start_s"
        streams = database.execute(query, (subject,)).fetchall()
    live = manifest[manifest["format"] == FORMAT_NAME]
    # By its number, since a kill may come between the manifest and the database.
    stored = {int(Path(row["path"]).name): row for row in live.to_dict("records")}
    looked_at = live if subject is None else live[live["subject"] == subject]
    damaged = {name for damage in store.damage(looked_at) for name in damage.recordings}
    versions = {name: shipped_version(name) for name in BUILT_IN}
    if textbook:
        versions[TEXTBOOK] = ""
    taken, jobs = set(manifest["recording"]), []
    for stream in streams:
        earlier = stored.get(stream["id"])
        if earlier and stream["analysed"] == stream["received"] and earlier["recording"] not in damaged:
            continue
        day = f"{stream['subject']}/{local_time(stream['start_s'], stream['offset_s']):%Y-%m-%d}"
        new_name = stream["recording"] or free_name(day if stream["subject"] in taken else stream["subject"], taken)
        name = earlier["recording"] if earlier else new_name
        taken.add(name)
        source, stamp = source_of(store.path, stream["id"], name), f"{ANALYSIS_REVISION}-{stream['received']}"
        job = Job(name, source, ReadOptions(), stamp, versions, earlier and earlier | {"part": ""}, False)
        jobs.append((stream["id"], stream["received"], job))
    return jobs
