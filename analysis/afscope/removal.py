"""`remove`: finding all that a workspace holds of one person, and erasing it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.io.recordings.live_stream import FORMAT_NAME, is_live
from afscope.io.source import PathLike
from afscope.live.database import erase_person, holdings
from afscope.workspace import erasure
from afscope.workspace.catalogue import overlay
from afscope.workspace.reviews import Reviews, rows_by_recording
from afscope.workspace.store import EDITS, MARKER, SOURCE, UPLOADS, Store
from afscope.workspace.user_folders import clear_leftovers
from afscope.workspace.workspace import Workspace

_OWN_FILES = {MARKER, "recordings.parquet", "parts", "tables", "weights", "rules", "live", EDITS, UPLOADS, erasure.NOTE}


@dataclass(frozen=True)
class Removal:
    """What a workspace holds, or held, of one person.

    Attributes:
        subject: The person's id.
        recordings: The ids of their recordings.
        counts: How much there is of each other kind, such as `"reviews"`. Kinds that they lack are left out.
        enrolled: The ids under which they are enrolled for live monitoring.
        sources: The files and folders that their data was read from. These are never touched.
        other_files: What else is in the workspace's folder, such as reports. These are neither read nor touched.
    """

    subject: str
    recordings: list[str]
    counts: dict[str, int]
    enrolled: list[str]
    sources: list[Path]
    other_files: list[Path]


def remove_person(
    workspace: Workspace | PathLike,
    subject: str,
    *,
    confirm: Callable[[Removal], bool] | None = None,
    waiting: Callable[[], None] | None = None,
) -> Removal | None:
    """Erase a person from a workspace, leaving no trace in its files. It cannot be undone.

    Their recordings, rows of tables, reviews, live segments and token go. Source files stay, so analysing those again
    brings the person back. If it is interrupted, call it again. A `Workspace` that was open must be opened anew.

    Args:
        workspace: A workspace, or its path.
        subject: The person's id, as in the `subject` column of `Workspace.recordings`, or as given to `enrol`.
        confirm: Called with what will go, before it does. Unless it returns True, the person stays.
        waiting: Called if another run is writing to the workspace, which is then waited for.

    Returns:
        What was erased, or None if `confirm` declined.

    Raises:
        AfscopeError: Nobody has that id, or a file that the person shares with others is damaged.

    Examples:
        >>> afscope.remove_person(workspace, "S1").recordings
        ['morning']
        >>> afscope.Workspace(workspace.path).recordings["subject"].tolist()
        ['S2']
    """
    store = Store(workspace.path if isinstance(workspace, Workspace) else Path(workspace))
    store.check()
    waiting = waiting or (lambda: None)
    clear_leftovers()
    found = _find(store, subject) or _find_after_tidying(store, subject, waiting)
    # Asked without the lock, which would hold up a live server for as long as the user thinks.
    if confirm and not confirm(found):
        return None
    with store.writing(waiting):
        erasure.finish_erasure(store)
        found = _find(store, subject) or found
        staying = overlay(store.manifest(), store.table("recordings")).query("subject != @subject")
        recordings = set(found.recordings).difference(staying["recording"])
        shared_parts = erasure.check_erasable(store, recordings)
        # Segments go first, since a server would make their recordings again.
        for live_id in sorted({subject, *found.enrolled}):
            erase_person(store.path, live_id)
        erasure.erase(store, subject, recordings, shared_parts)
    return found


def _find_after_tidying(store: Store, subject: str, waiting: Callable[[], None]) -> Removal:
    """A run may be about to store the person, and one that was killed may have left files that nothing lists."""
    with store.writing(waiting):
        erasure.finish_erasure(store)
        if not _find(store, subject):
            erase_person(store.path, subject)
    if found := _find(store, subject):
        return found
    people = list_choices(overlay(store.manifest(), store.table("recordings"))["subject"].unique())
    raise AfscopeError(f'no person is named "{subject}"; the workspace has {people}')


def _find(store: Store, subject: str) -> Removal | None:
    """What the workspace holds of a person, or None if that is nothing."""
    store.check_tables()
    manifest, described = store.manifest(), store.table("recordings")
    theirs = overlay(manifest, described)["subject"] == subject
    tables = {name: _rows_by_owner(store, name, key) for name, key in erasure.TABLE_KEYS.items()}
    reviews = rows_by_recording(Reviews.of(store.path).path)

    named = {owner for name, rows in tables.items() if name != "diary" for owner in rows["owner"]}
    unlisted = named.union(*reviews.values()) - {"", *manifest["recording"]}
    recordings = manifest.loc[theirs, "recording"].tolist() + _unlisted_of(store, subject, unlisted, described)

    counts = Counter[str]()
    sources = set(manifest.loc[theirs & (manifest["format"] != FORMAT_NAME), "path"])
    for name, rows in tables.items():
        own = rows[rows["owner"].isin([subject] if name == "diary" else recordings)]
        counts[f"rows of the {name} table"] = int(own["rows"].sum())
        # Not every source is a file that is still there.
        sources |= {source for source in own["source"] if Path(source).is_absolute() and Path(source).exists()}
    for table, by_recording in reviews.items():
        counts[table.replace("_", " ")] = sum(by_recording[name] for name in recordings)
    enrolled = _enrolments(store, subject, manifest, theirs)
    for held in enrolled.values():
        counts.update({f"live {kind}": count for kind, count in held.items()})
    interrupted = erasure.unfinished_erasure(store)
    if not (recordings or enrolled or any(counts.values()) or (interrupted and interrupted[0] == subject)):
        return None

    counts["uploaded copies"] = len(erasure.unneeded_uploads(store, manifest[~theirs]))
    untouched = sorted(Path(source) for source in sources if source and UPLOADS not in Path(source).parts)
    return Removal(subject, recordings, dict(+counts), list(enrolled), untouched, _other_files(store))


def _rows_by_owner(store: Store, name: str, key: str) -> pd.DataFrame:
    """How many `rows` of one of the user's tables each `owner` has from each `source`."""
    if not (columns := store.table_columns(name)):
        return pd.DataFrame({"owner": [], "source": [], "rows": []})
    sources = store.table_column(name, SOURCE) if SOURCE in columns else ""
    pairs = pd.DataFrame({"owner": store.table_column(name, key), "source": sources})
    counted = pairs.groupby(["owner", "source"], observed=True, dropna=False).size().reset_index(name="rows")
    return counted.astype({"owner": "str", "source": "str"}).fillna("")


def _unlisted_of(store: Store, subject: str, unlisted: set[str], described: pd.DataFrame | None) -> list[str]:
    """The person's among some recordings that have rows but are not in the manifest, as after a killed run."""
    owners = {}
    if described is not None and "subject" in described:
        owners = described.set_index("recording")["subject"].dropna().to_dict()
    if interrupted := erasure.unfinished_erasure(store):
        owners |= dict.fromkeys(interrupted[1], interrupted[0])
    # Where nothing else says whose it is, a recording is named after its person: `ann`, or `ann/2025-03-26`.
    by_name = {name for name in unlisted - owners.keys() if f"{name}/".startswith(f"{subject}/")}
    return sorted(by_name | {name for name in unlisted if owners.get(name) == subject})


def _enrolments(store: Store, subject: str, manifest: pd.DataFrame, theirs: pd.Series) -> dict[str, dict[str, int]]:
    """What the live database holds under each of the person's ids. A table of recordings may have renamed them."""
    if not is_live(store.path):
        return {}
    live = manifest["format"] == FORMAT_NAME
    ids = sorted({subject, *manifest.loc[live & theirs, "subject"]})
    if len(shared := manifest[live & ~theirs & manifest["subject"].isin(ids)]):
        raise AfscopeError(
            f"the table of recordings gives {list_choices(shared['recording'])}, sent as {shared['subject'].iloc[0]},"
            " to another person, whose segments would go too; name that person, or correct it with --recordings"
        )
    return {name: held for name in ids if any((held := holdings(store.path, name)).values())}


def _other_files(store: Store) -> list[Path]:
    others = (path for path in store.path.iterdir() if path.name not in _OWN_FILES)
    return sorted(path for path in others if not path.name.startswith((".", "reviews.sqlite")))
