"""Erasing recordings from a workspace's files, so that no byte of them stays and a kill harms nothing else.

Replacing the manifest takes them out of every result at once. A note written just before it names them, so that
whoever next finds the note can delete the rest. The writer's lock must be held throughout. Files are deleted and
not overwritten, so the disk's freed space may still hold them.
"""

import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from afscope.core.errors import AfscopeError, list_choices, reading
from afscope.core.files import write_text
from afscope.io.recordings.discovery import discover
from afscope.workspace.catalogue import overlay
from afscope.workspace.reviews import Reviews, erase_reviews
from afscope.workspace.store import SOURCE, UPLOADS, Store

NOTE = "removing.json"
# Each of the user's tables, and the column that says whose a row is.
TABLE_KEYS = {
    "recordings": "recording",
    "reference": "recording",
    "detections": "recording",
    "context": "recording",
    "diary": "subject",
}


def check_erasable(store: Store, recordings: Collection[str]) -> set[str]:
    """The parts that hold some `recordings` beside others, and so must be written anew. Damaged ones are refused."""
    store.check_tables(thorough=True)
    manifest = store.manifest()
    leaving = manifest["recording"].isin(recordings)
    own_parts, others = set(manifest.loc[leaving, "part"]), manifest[~leaving]
    # A recording that was analysed again has left its earlier rows in a part that others still use.
    shared = {part for part in set(others["part"]) - {""} if part in own_parts or _holds(store, part, recordings)}
    if damage := store.damage(others[others["part"].isin(shared)], thorough=True):
        raise store.refusal(damage)
    return shared


def erase(store: Store, subject: str, recordings: Collection[str], shared_parts: Collection[str]) -> None:
    """Erase a person's `recordings` and diary. `shared_parts` are those that `check_erasable` gave."""
    manifest = store.manifest()
    others = manifest[~manifest["recording"].isin(recordings)]
    rewritten = {part: _rewrite_part(store, others[others["part"] == part]) for part in shared_parts}
    write_text(store.path / NOTE, json.dumps({"subject": subject, "recordings": sorted(recordings)}))
    if len(others):
        store.commit(others.assign(part=others["part"].replace(rewritten)))
    else:
        store.clear_manifest()
    finish_erasure(store)
    if left := store.leftovers():
        names = list_choices(path.relative_to(store.path).as_posix() for path in left)
        raise AfscopeError(f"{store.path}: {names} cannot be deleted; close what has it open, and run this again")


def unfinished_erasure(store: Store) -> tuple[str, list[str]] | None:
    """The person and the recordings of an erasure that was interrupted."""
    if not (file := store.path / NOTE).exists():
        return None
    with reading(file):
        note = json.loads(file.read_bytes())
        return str(note["subject"]), [str(name) for name in note["recordings"]]


def finish_erasure(store: Store) -> None:
    """Delete what is left of the recordings in the note, if there is one."""
    if not (note := unfinished_erasure(store)):
        return
    subject, recordings = note
    catalogue = overlay(store.manifest(), store.table("recordings"))
    # What the manifest still lists was never taken out, or is by now somebody else's.
    gone = {
        "recording": set(recordings) - set(catalogue["recording"]),
        "subject": {subject} - set(catalogue["subject"]),
    }
    erase_reviews(Reviews.of(store.path).path, gone["recording"])
    for name, key in TABLE_KEYS.items():
        _rewrite_table(store, name, key, gone[key], anyone_left=len(catalogue) > 0)
    _delete_uploads(store, unneeded_uploads(store, catalogue))
    store.sweep()
    (store.path / NOTE).unlink()


def unneeded_uploads(store: Store, staying: pd.DataFrame) -> list[Path]:
    """The copies of uploaded files that none of the `staying` manifest rows is read from."""
    folder = store.path.resolve() / UPLOADS
    if not folder.is_dir() or folder.is_symlink():
        return []
    # From the folder's name on, since the workspace may have moved.
    stored = [Path(path).parts for path in staying["path"]]
    paths = [folder.joinpath(*parts[parts.index(UPLOADS) + 1 :]) for parts in stored if UPLOADS in parts]
    sources = {}
    with suppress(AfscopeError):
        sources = {source.path: source for source in discover([folder])} if paths else {}
    needed: set[Path] = set()
    for path in paths:
        # Where it is unknown which files a recording needs, all beside it stay.
        needed |= {path, *sources[path].files, *sources[path].companions} if path in sources else {path.parent}
    return sorted(file for file in folder.rglob("*") if file.is_file() and needed.isdisjoint([file, *file.parents]))


def _delete_uploads(store: Store, files: list[Path]) -> None:
    for file in files:
        file.unlink()
    # A folder's name may be the person's.
    for folder in sorted(store.path.glob(f"{UPLOADS}/**/"), reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _holds(store: Store, part: str, recordings: Collection[str]) -> bool:
    """Whether a part has rows of any of the `recordings`. Each has windows, so the rest is read only if those fail."""
    for name, file in sorted(store.part_tables(part).items(), key=lambda table: table[0] != "windows"):
        with suppress(OSError, ValueError, KeyError, pa.ArrowException):
            with pq.ParquetFile(file, read_dictionary=["recording"]) as stored:
                chunks = stored.read(["recording"])["recording"].chunks
            held = any(found in recordings for chunk in chunks for found in chunk.dictionary.to_pylist())
            if held or name == "windows":
                return held
    return False


def _rewrite_part(store: Store, staying: pd.DataFrame) -> str:
    """Copy the rows of the `staying` recordings, which share a part, to a new one. Returns its name."""
    tables = {}
    for name, file in store.part_tables(staying["part"].iloc[0]).items():
        with reading(file), pq.ParquetFile(file, page_checksum_verification=True) as stored:
            rows = stored.read().to_pandas()
        tables[name] = _without_unused_words(rows[rows["recording"].isin(staying["recording"])])
    return store.write_part(tables)


def _rewrite_table(store: Store, name: str, key: str, gone: set[str], anyone_left: bool) -> None:
    """Write a table anew even if no row goes: its dictionaries may have words of rows that were replaced earlier."""
    if (table := store.table(name)) is None:
        return
    table = table[~table[key].isin(gone)]
    # An imported detector has one row without a recording, which keeps its name.
    real = table[key] != ""
    if not anyone_left and not real.any():
        store.delete_table(name)
        return
    if SOURCE in table and not real.all():
        # That row must not keep the name of a file that held only this person.
        table = table.assign(**{SOURCE: table[SOURCE].where(table[SOURCE].isin(table.loc[real, SOURCE].unique()))})
    store.write_table(name, _without_unused_words(table))


def _without_unused_words(table: pd.DataFrame) -> pd.DataFrame:
    """Parquet stores all of a column's categories, whether or not a row has them."""
    columns = table.select_dtypes("category")
    return table.assign(**{name: values.cat.remove_unused_categories() for name, values in columns.items()})
