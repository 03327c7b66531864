"""Each recording's person, start and length, as far as the user's tables tell them.

`described` is the stored table `recordings`: what the user has said, which is laid over what the files gave.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.io.predictions.detections import Predictions
from afscope.io.predictions.timing import first_moments, wall_time
from afscope.io.tables.input_tables import parse_recordings
from afscope.io.tables.sheet import Sheet
from afscope.workspace.store import SOURCE, TABLES_ONLY, Store, manifest_of


def describe_recordings(
    sheets: Mapping[str, Sheet], predicted: Sequence[Sheet], store: Store, path: str | None, zone: str
) -> pd.DataFrame | None:
    """What the user has said of each recording. A table of recordings, from `path`, outweighs the other tables."""
    listed = parse_recordings(sheets["recordings"], zone) if "recordings" in sheets else None
    # For each value, the first layer that has one decides.
    layers = [listed]
    if "context" in sheets:
        layers.append(_take_people(sheets["context"], ("subject",)))
    if (stored := store.table("recordings")) is not None and SOURCE in stored:
        layers.append(stored.dropna(subset=SOURCE))
    if "reference" in sheets:
        layers.append(_take_people(sheets["reference"], ("subject",)))
    layers += [*(_take_people(sheet, ("subject", "sex", "age")) for sheet in predicted), stored]
    by_recording = [layer.set_index("recording") for layer in layers if layer is not None]
    if not by_recording:
        return None
    described = reduce(pd.DataFrame.combine_first, by_recording)
    if listed is not None:
        described[SOURCE] = path
    return described.reset_index()


def with_people_by_folder(
    manifest: pd.DataFrame, described: pd.DataFrame | None, notes: list[str]
) -> pd.DataFrame | None:
    """A recording that the tables give to nobody would be one more person. Its folder may show whose it is."""
    if described is None or "subject" not in described or described["subject"].isna().all():
        return described
    ids = manifest["recording"]
    stated = ids.map(described.set_index("recording")["subject"])
    folders = ids.str.rpartition("/")[0]
    by_folder = stated.groupby(folders)
    each_has_one = (by_folder.nunique() <= 1).all() and by_folder.count().gt(0).sum() > 1
    without_person = stated.isna() & (manifest["subject"] == ids)
    by_neighbours = by_folder.transform("first").where(
        without_person & (folders != "") & (by_folder.transform("count") > 1)
    )
    found = pd.DataFrame({"recording": ids, "subject": by_neighbours if each_has_one else None}).dropna()
    notes += [
        f"{row.recording}: no table names its person, so it is taken to be {row.subject}'s, like the rest of its folder"
        for row in found.itertuples()
    ]
    if left := ids[without_person].drop(found.index).tolist():
        notes.append(f"no table names the person of {list_choices(left)}; each counts as a person of its own")
    if found.empty:
        return described
    return described.set_index("recording").combine_first(found.set_index("recording")).reset_index()


def with_first_times(
    recordings: pd.DataFrame,
    described: pd.DataFrame | None,
    sheets: Mapping[str, Sheet],
    predictions: Iterable[Predictions],
) -> pd.DataFrame | None:
    """Where windows are dated, a recording that has neither a signal nor a start begins with its first row."""
    undated = recordings[(recordings["format"] == TABLES_ONLY) & recordings["start"].isna()]
    if undated.empty:
        return described
    zone, firsts = undated["timezone"].iloc[0], []
    for table in predictions:
        if table.predicts and "start_s" in table.sheet:
            dated = first_moments(table.sheet, "start_s", zone)
            if len(dated := dated[dated.index.isin(undated["recording"])]):
                firsts.append(dated)
                table.sheet.note(
                    "each recording is taken to start with its first row; --recordings can give another start"
                )
    if not firsts:
        return described
    ids = pd.concat(firsts).index
    for kind, column in (("reference", "start_s"), ("context", "time_s")):
        if kind in sheets and len(dated := first_moments(sheets[kind], column, zone)):
            firsts.append(dated[dated.index.isin(ids)])
    seconds = pd.concat(firsts).groupby(level=0).min()
    starts = seconds.map(lambda moment: wall_time(moment, zone))
    layer = starts.astype("datetime64[us]").rename_axis("recording").to_frame("start")
    return (layer if described is None else described.set_index("recording").combine_first(layer)).reset_index()


def _take_people(sheet: Sheet, wanted: tuple[str, ...]) -> pd.DataFrame | None:
    """`recording` and those of the `wanted` columns about its person that the sheet has. It then no longer does."""
    if not (columns := [column for column in wanted if column in sheet]):
        return None
    if "subject" in columns:
        pairs = sheet.cells[["recording", "subject"]]
        second = ~pairs.duplicated() & pairs["recording"].where(pairs["subject"] != "").duplicated()
        sheet.refuse(
            (second & (pairs["subject"] != "")).to_numpy(),
            "subject",
            "an earlier row gives this recording another subject",
        )
    people = sheet.cells[["recording", *columns]].replace("", None).groupby("recording", as_index=False).first()
    sheet.cells = sheet.cells.drop(columns=columns)
    return parse_recordings(Sheet(sheet.name, people.astype("str").fillna(""), sheet.delimiter), "")


def stated_lengths(described: pd.DataFrame | None) -> dict[str, float]:
    """The lengths in seconds that the user gave, by recording."""
    if described is None or "duration_s" not in described:
        return {}
    return dict(described.set_index("recording")["duration_s"].dropna())


def with_new_rows(manifest: pd.DataFrame, named: list[str], zone: str) -> pd.DataFrame:
    """The manifest, with a recording without signal for each id that it lacks."""
    stored = set(manifest["recording"])
    empty = {"format": TABLES_ONLY, "detectors": "[]", "trained_on": "[]", "notes": "[]"}
    new = manifest_of({"recording": name, "subject": name} | empty for name in named if name not in stored)
    manifest = pd.concat([manifest, new], ignore_index=True)
    if zone:
        manifest.loc[manifest["format"] == TABLES_ONLY, "timezone"] = zone
    return manifest


def with_table_lengths(
    store: Store, manifest: pd.DataFrame, described: pd.DataFrame | None, parsed: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """Recordings without a signal last as stated, else until the last time that any table names."""
    alone = manifest["format"] == TABLES_ONLY
    if not alone.any():
        return manifest
    ids = manifest.loc[alone, "recording"]
    stated_s = ids.map(stated_lengths(described)).astype(float)
    lengths = stated_s.fillna(_last_times_named(store, parsed, ids))
    if (unknown := ~(lengths > 0)).any():
        raise AfscopeError(f'the length of "{ids[unknown].iloc[0]}" is unknown; give its duration_s with --recordings')
    return manifest.assign(duration_s=lengths.reindex(manifest.index).fillna(manifest["duration_s"]))


def _last_times_named(store: Store, parsed: dict[str, pd.DataFrame], ids: pd.Series) -> pd.Series:
    """For each id, the latest end in this run's tables and the stored ones. NaN where they do not show its length."""

    def latest(times_by_recording: list[pd.Series]) -> pd.Series:
        if not times_by_recording:
            return pd.Series(np.nan, index=ids.index)
        return ids.map(pd.concat(times_by_recording).groupby(level=0).max()).astype(float)

    ends, open_starts = [], []
    for kind in ("context", "reference", "detections"):
        pieces = [parsed[kind]] if kind in parsed else store.table_pieces(kind)
        for rows in pieces:
            closed = np.isfinite(rows["end_s"])
            ends.append(rows["end_s"].where(closed).groupby(rows["recording"]).max())
            if kind != "context":
                open_starts.append(rows.loc[~closed].groupby("recording")["start_s"].max())
    last_end = latest(ends)
    # An annotation may run to the end. If it starts after all else, nothing shows how long that episode lasts.
    return last_end.mask(latest(open_starts) >= last_end)
