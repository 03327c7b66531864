"""Keeping each stream's recording in the workspace up to date, by the same work as `analyze`, and its reviews."""

import json
import math
import sqlite3
import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pandas as pd

from afscope.core.clock import Clock
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.detectors.textbook import TEXTBOOK, Textbook
from afscope.detectors.weights_file import BUILT_IN, shipped_path, shipped_version
from afscope.io.recordings.live_stream import FORMAT_NAME, is_live, local_time, source_of
from afscope.io.source import ReadOptions
from afscope.live.database import transaction
from afscope.live.streams import reviewed
from afscope.pipeline.planning import ANALYSIS_REVISION, Job, free_name
from afscope.pipeline.worker import analyse_batch
from afscope.workspace.erasure import finish_erasure
from afscope.workspace.reviews import QueuedStrip, Reviews
from afscope.workspace.store import Store, manifest_of

# A page or a command that opened the workspace a moment ago may still be reading a part that was replaced since.
_PARTS_KEPT_FOR_S = 120
_TRY_AGAIN_AFTER_S = 0.3
# Long enough for a round of the server's own, and not for a run of `analyze`.
PAGES_WAIT_S = 15
_QUEUE_NAME = "live"
_ANSWERS_WITHOUT_REVIEWS = (
    "SELECT answers.*, grounds, recording, segments.start_s - streams.start_s AS time_s FROM answers"
    " CROSS JOIN segments ON segments.id = segment JOIN streams ON streams.id = stream"
    " WHERE reviews IS NULL AND recording IS NOT NULL ORDER BY answers.id"
)


@dataclass
class CaughtUp:
    """The recordings that were brought up to date, and the cause for each that could not be."""

    analysed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


class Busy(AfscopeError):
    """Another run holds the workspace."""


def catch_up(
    workspace: Path, subject: str | None = None, most: int | None = None, textbook: bool = False, wait_s: float = 60
) -> CaughtUp:
    """Analyse the streams that have grown or whose analysis is damaged, the longest waiting first.

    Args:
        workspace: The workspace's folder. One in which nobody was ever enrolled is left alone.
        subject: Only this person's.
        most: No more than this many.
        textbook: Run the textbook detector beside the others.
        wait_s: How long to wait for another run on the workspace, before raising `Busy`.
    """
    result, store, deadline = CaughtUp(), Store(workspace), time.monotonic() + wait_s
    if not is_live(workspace):
        return result

    def refuse() -> None:
        raise Busy("another run is writing to the workspace; try again when it has ended")

    while _jobs(store, manifest := store.manifest(), subject, textbook) or _lacking_offsets(workspace, manifest):
        try:
            with store.writing(refuse, _PARTS_KEPT_FOR_S):
                finish_erasure(store)
                result = _analyse(store, subject, most, textbook)
            break
        except Busy:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_TRY_AGAIN_AFTER_S)
    with transaction(workspace) as database:
        waiting = database.execute(_ANSWERS_WITHOUT_REVIEWS).fetchone()
    if waiting:
        with transaction(workspace, writing=True) as database:
            store_answers_as_reviews(workspace, database)
    return result


def store_answers_as_reviews(workspace: Path, database: sqlite3.Connection) -> list[int]:
    """Make the reviews of those answers whose streams have become recordings, and return the answers' ids."""
    answers = database.execute(_ANSWERS_WITHOUT_REVIEWS).fetchall()
    for answer in answers:
        # A segment may begin before its AF does, and that part is not what the reader was asked about.
        called_s = [answer["time_s"] + at_s for at_s in json.loads(answer["grounds"])["called_at_s"]]
        starts_s = [math.floor(time_s / WINDOW_S + 0.5) * WINDOW_S for time_s in called_s]
        strips = [QueuedStrip(answer["recording"], start_s, start_s + WINDOW_S, _QUEUE_NAME) for start_s in starts_s]
        rows = Reviews.of(workspace).add_all(strips, answer["reader"], answer["label"], answer["note"], blind=False)
        database.execute("UPDATE answers SET reviews = ? WHERE id = ?", (json.dumps(rows), answer["id"]))
    return [answer["id"] for answer in answers]


def segments_overdue(workspace: Path) -> int:
    """How many segments are missing from recordings that were last analysed over a minute ago."""
    query = "SELECT coalesce(sum(received - analysed), 0) FROM streams WHERE analysed_s < ?"
    with transaction(workspace) as database:
        return int(database.execute(query, (time.time() - 60,)).fetchone()[0])


def _analyse(store: Store, subject: str | None, most: int | None, textbook: bool) -> CaughtUp:
    for name in BUILT_IN:
        store.keep_weights(name, shipped_version(name), shipped_path(name))
    result, manifest, rows, done = CaughtUp(), store.manifest(), [], []
    for stream, received, job in _jobs(store, manifest, subject, textbook)[:most]:
        analysed, failed = analyse_batch(store, [job], [Textbook()] if TEXTBOOK in job.versions else [])
        rows += analysed
        result.failed |= failed
        done.append((received if analysed else 0, time.time(), job.recording if analysed else None, stream))
    result.analysed = [row["recording"] for row in rows]
    for row, offsets in _lacking_offsets(store.path, manifest).items():
        manifest.loc[row, "utc_offsets"] = offsets
    order = pd.Index([*manifest["recording"], *result.analysed]).unique()
    merged = pd.concat([manifest, manifest_of(rows)]).drop_duplicates("recording", keep="last")
    store.commit(merged.set_index("recording").loc[order].reset_index(names="recording")[merged.columns])
    store.retire(manifest.loc[manifest["recording"].isin(result.analysed), "part"])
    with transaction(store.path, writing=True) as database:
        query = "UPDATE streams SET analysed = ?, analysed_s = ?, recording = coalesce(?, recording) WHERE id = ?"
        database.executemany(query, done)
    return result


def _lacking_offsets(workspace: Path, manifest: pd.DataFrame) -> dict[Hashable, str]:
    """The offset from UTC for each row of the manifest that a release made without one."""
    paths, found = manifest.loc[(manifest["format"] == FORMAT_NAME) & (manifest["utc_offsets"] == ""), "path"], {}
    with transaction(workspace) as database:
        for row, path in paths.items():
            for stream in database.execute("SELECT * FROM streams WHERE id = ?", (int(Path(path).name),)):
                found[row] = Clock.at(local_time(stream["start_s"], stream["offset_s"])).offsets_text
    return found


def _jobs(store: Store, manifest: pd.DataFrame, subject: str | None, textbook: bool) -> list[tuple[int, int, Job]]:
    """For each stream that needs it: its number, its count of segments, and its job."""
    with transaction(store.path) as database:
        query = (
            "SELECT * FROM streams WHERE subject = coalesce(?, subject) ORDER BY analysed_s, start_s, subject, clock"
        )
        streams = database.execute(query, (subject,)).fetchall()
        named = {name for (name,) in database.execute("SELECT recording FROM streams")}
    live = manifest[manifest["format"] == FORMAT_NAME]
    # By its number, since a kill may come between the manifest and the database.
    stored = {int(Path(row["path"]).name): row for row in live.to_dict("records")}
    looked_at = live if subject is None else live[live["subject"] == subject]
    damaged = {name for damage in store.damage(looked_at) for name in damage.recordings}
    versions = {name: shipped_version(name) for name in BUILT_IN}
    if textbook:
        versions[TEXTBOOK] = ""
    taken, jobs = set(manifest["recording"]), []
    has_reviews = cache(lambda: reviewed(store.path))
    for stream in streams:
        earlier = stored.get(stream["id"])
        if earlier and stream["analysed"] == stream["received"] and earlier["recording"] not in damaged:
            continue
        name = earlier["recording"] if earlier else stream["recording"]
        if not earlier and (not name or name in taken):
            # A name on which there are reviews is never free, even if its recording has gone.
            used = taken | named | has_reviews()
            day = f"{stream['subject']}/{local_time(stream['start_s'], stream['offset_s']):%Y-%m-%d}"
            name = free_name(day if stream["subject"] in used else stream["subject"], used)
        taken.add(name)
        source, stamp = source_of(store.path, stream["id"], name), f"{ANALYSIS_REVISION}-{stream['received']}"
        job = Job(name, source, ReadOptions(), stamp, versions, earlier and earlier | {"part": ""}, False)
        jobs.append((stream["id"], stream["received"], job))
    return jobs
