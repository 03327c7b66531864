"""Taking the user's tables into a workspace. Nothing is stored until all of them have been read without error."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core import limits, memory
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text
from afscope.io.tables import parsing
from afscope.io.tables.id_column import settle_id_columns
from afscope.io.tables.room import Room
from afscope.io.tables.sheet import Sheet
from afscope.workspace.catalogue import clock_of, overlay
from afscope.workspace.columns import RESERVED
from afscope.workspace.store import SOURCE, TABLES_ONLY, Store, manifest_of


@dataclass
class UserTables:
    """The opened sheets, by kind, and the detections by detector name."""

    sheets: dict[str, Sheet]
    detections: dict[str, Sheet]
    paths: dict[str, str]
    room: Room
    notes: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, files: Mapping[str, Path], detections: Mapping[str, Path], fs: float | None) -> "UserTables":
        """Find each table's header, so that a wrong file is refused before any long work."""
        room = Room()
        sheets = {kind: parsing.open_table(kind, path, room) for kind, path in files.items()}
        found = {name: parsing.open_detections(path, fs, room) for name, path in detections.items()}
        if "recordings" in sheets:
            _check_count(sheets["recordings"])
        paths = {kind: str(path.resolve()) for kind, path in files.items()}
        paths |= {f"detections:{name}": str(path.resolve()) for name, path in detections.items()}
        return cls(sheets, found, paths, room)

    def name_recordings(self, this_run: Collection[str], stored: Collection[str], closed: bool) -> None:
        """Check every row's recording. Unless the set is `closed`, a new id makes a recording without signal."""
        listed = set(self.sheets["recordings"].cells["recording"]) if "recordings" in self.sheets else set()
        known = {*this_run, *stored, *listed}
        settle_id_columns(self._timed(), known)
        named: set[str] = set()
        for sheet in self._timed():
            if "recording" in sheet:
                _check_count(sheet)
                named.update(sheet.cells["recording"].unique())
        for sheet in self._timed():
            alone = this_run or known or named or {"recording"}
            parsing.name_rows(sheet, "recording", known if "recording" in sheet else alone, closed=False)
            if closed or listed:
                parsing.name_rows(sheet, "recording", known, closed=True)
        if this_run and listed:
            parsing.name_rows(self.sheets["recordings"], "recording", {*this_run, *stored, *self._with_lengths()}, True)

    def store(self, store: Store, manifest: pd.DataFrame, this_run: set[str], failed: set[str], zone: str) -> list[str]:
        """Parse and store the tables, and return the recordings that they name."""
        for sheet in (*self._timed(), *filter(None, [self.sheets.get("recordings")])):
            if (lost := sheet.cells["recording"].isin(failed)).any():
                self.notes.append(f"{sheet.name}: {lost.sum()} rows belong to recordings that failed, and are left out")
                sheet.cells = sheet.cells[~lost]
        described = self._described(store, zone)
        named = list(dict.fromkeys(name for sheet in self._named() for name in sheet.cells["recording"].unique()))
        manifest = _with_new_rows(manifest, named, zone)
        recordings = overlay(manifest, described)
        parsed = self._parse(store, recordings, described, this_run)
        manifest = _with_table_lengths(store, manifest, described, parsed)
        if self.detections:
            self._note_unnamed(parsed["detections"], manifest["recording"])
        if "diary" in self.sheets:
            parsed["diary"] = self._diary(store, recordings, zone)
        for name, table in ({"recordings": described} | parsed).items():
            if table is not None:
                store.write_table(name, table)
        store.commit(manifest)
        self.notes += [note for sheet in (*self.sheets.values(), *self.detections.values()) for note in sheet.notes]
        return named

    def _timed(self) -> list[Sheet]:
        return [
            *(self.sheets[kind] for kind in ("context", "reference") if kind in self.sheets),
            *self.detections.values(),
        ]

    def _note_unnamed(self, detections: pd.DataFrame, recordings: pd.Series) -> None:
        """An imported detector is taken to have seen every recording, so a forgotten one would pass for healthy."""
        for name, sheet in self.detections.items():
            named = {*detections.loc[detections["detector"] == name, "recording"].unique(), *sheet.covers}
            if unnamed := [recording for recording in recordings if recording not in named]:
                self.notes.append(
                    f"{sheet.name}: it never names {count_text(len(unnamed), 'recording')} ({list_choices(unnamed)}),"
                    f" where {name} is taken to have run and found no AF"
                )

    def _named(self) -> list[Sheet]:
        return [self.sheets["recordings"], *self._timed()] if "recordings" in self.sheets else self._timed()

    def _with_lengths(self) -> set[str]:
        sheet = self.sheets["recordings"]
        return set(sheet.cells["recording"][~sheet.blank("duration_s")]) if "duration_s" in sheet else set()

    def _described(self, store: Store, zone: str) -> pd.DataFrame | None:
        layers = [parsing.parse_recordings(self.sheets["recordings"], zone)] if "recordings" in self.sheets else []
        if (context := self.sheets.get("context")) is not None and "subject" in context:
            pairs = context.cells.loc[context.cells["subject"] != "", ["recording", "subject"]].drop_duplicates()
            second = context.cells.index.isin(pairs.index[pairs.duplicated("recording")])
            context.refuse(second, "subject", "an earlier row gives this recording another subject")
            layers.append(pairs)
            context.cells = context.cells.drop(columns="subject")
        described = None
        for layer in (*layers, store.table("recordings")):
            if layer is not None:
                indexed = layer.set_index("recording")
                described = indexed if described is None else described.combine_first(indexed)
        if described is not None and "recordings" in self.sheets:
            described[SOURCE] = self.paths["recordings"]
        return None if described is None else described.reset_index()

    def _parse(
        self, store: Store, recordings: pd.DataFrame, described: pd.DataFrame | None, this_run: set[str]
    ) -> dict[str, pd.DataFrame]:
        lengths = _stated_lengths(described)
        timings = {
            row.recording: (
                clock_of(row),
                lengths.get(row.recording, np.inf) if row.format == TABLES_ONLY else row.duration_s,
            )
            for row in recordings.itertuples()
        }
        parsed: dict[str, pd.DataFrame] = {}
        if "context" in self.sheets:
            rows = parsing.parse_context(self.sheets["context"], timings, RESERVED)
            parsed["context"] = self._replace_rows(store, "context", rows)
        if "reference" in self.sheets:
            rows = parsing.parse_reference(self.sheets["reference"], timings)
            parsed["reference"] = self._replace_rows(store, "reference", rows)
        if self.detections:
            parsed["detections"] = self._detections(store, timings, this_run)
        return parsed

    def _detections(self, store: Store, timings: parsing.Timings, this_run: set[str]) -> pd.DataFrame:
        """New rows replace a detector's old ones for the same recordings, for this run's, and from the same file."""
        pieces, spoken_for = [], {}
        for name, sheet in self.detections.items():
            # An empty row keeps the name of a detector that found nothing.
            empty = pd.DataFrame({"recording": [""], "start_s": 0.0, "end_s": 0.0})
            rows = pd.concat([parsing.parse_detections(sheet, timings), empty], ignore_index=True)
            pieces.append(_from_file(rows.assign(detector=name), self.paths[f"detections:{name}"]))
            spoken_for[name] = [*this_run, *rows["recording"].unique()]

        def replaced(old: pd.DataFrame) -> pd.Series:
            marked = pd.Series(False, index=old.index)
            for name, recordings in spoken_for.items():
                same_file = old[SOURCE] == self.paths[f"detections:{name}"]
                marked |= (old["detector"] == name) & (old["recording"].isin(recordings) | same_file)
            return marked

        return self._merge(store, "detections", _join(pieces), replaced)

    def _diary(self, store: Store, recordings: pd.DataFrame, zone: str) -> pd.DataFrame:
        sheet = self.sheets["diary"]
        parsing.name_rows(sheet, "subject", set(recordings["subject"]), closed=True)
        rows = parsing.parse_diary(sheet, zone or next((name for name in recordings["timezone"] if name), ""))
        for subject in sorted(set(rows["subject"]) - set(recordings.dropna(subset="start")["subject"])):
            self.notes.append(
                f"{sheet.name}: {subject} has no start date, so the diary cannot be placed; see --recordings"
            )
        return self._replace_rows(store, "diary", rows, key="subject")

    def _replace_rows(self, store: Store, name: str, rows: pd.DataFrame, key: str = "recording") -> pd.DataFrame:
        """New rows replace those of the same recordings, and all that came from the same file."""
        named, path = rows[key].unique(), self.paths[name]
        return self._merge(
            store, name, _from_file(rows, path), lambda old: old[key].isin(named) | (old[SOURCE] == path)
        )

    def _merge(
        self, store: Store, name: str, rows: pd.DataFrame, replaced: Callable[[pd.DataFrame], pd.Series]
    ) -> pd.DataFrame:
        """The stored table `name` without the rows that `replaced` marks, followed by the new `rows`."""
        pieces = []
        for stored in store.table_pieces(name):
            if len(kept := stored[~replaced(stored)]):
                self.room.take(f"what the workspace already has of {name}", *kept.shape)
                pieces.append(kept.astype({SOURCE: "category"}))
        return _join([*pieces, rows])


def _check_count(sheet: Sheet) -> None:
    if sheet.cells["recording"].nunique() > (most := memory.scaled(limits.MAX_TABLE_RECORDINGS)):
        raise memory.too_large(f"{sheet.name}: it names over {most:,.0f} recordings, the limit", "give fewer at a time")


def _join(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Rows one below the other. Their files stay categories, since a path in each row would outweigh the rest."""
    files = pd.CategoricalDtype(sorted({path for piece in pieces for path in piece[SOURCE].cat.categories}))
    joined = pd.concat([piece.astype({SOURCE: files}) for piece in pieces], ignore_index=True)
    mixed = [name for name in joined if joined[name].dtype == object]
    return joined.astype(dict.fromkeys(mixed, "str"))


def _from_file(rows: pd.DataFrame, path: str) -> pd.DataFrame:
    return rows.assign(**{SOURCE: pd.Categorical.from_codes(np.zeros(len(rows), dtype=np.int8), [path])})


def _stated_lengths(described: pd.DataFrame | None) -> dict[str, float]:
    if described is None or "duration_s" not in described:
        return {}
    return dict(described.set_index("recording")["duration_s"].dropna())


def _with_new_rows(manifest: pd.DataFrame, named: list[str], zone: str) -> pd.DataFrame:
    stored, empty = (
        set(manifest["recording"]),
        {"format": TABLES_ONLY, "detectors": "[]", "trained_on": "[]", "notes": "[]"},
    )
    new = manifest_of({"recording": name, "subject": name} | empty for name in named if name not in stored)
    manifest = pd.concat([manifest, new], ignore_index=True)
    if zone:
        manifest.loc[manifest["format"] == TABLES_ONLY, "timezone"] = zone
    return manifest


def _with_table_lengths(
    store: Store, manifest: pd.DataFrame, described: pd.DataFrame | None, parsed: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """Recordings without a signal last as stated, else until the last time that any table names."""
    alone = manifest["format"] == TABLES_ONLY
    if not alone.any():
        return manifest
    ids = manifest.loc[alone, "recording"]

    def latest(times: list[pd.Series]) -> pd.Series:
        return ids.map(pd.concat(times).groupby(level=0).max() if times else {}).astype(float)

    ends, open_starts = [], []
    for kind in ("context", "reference", "detections"):
        for rows in [parsed[kind]] if kind in parsed else store.table_pieces(kind):
            closed = np.isfinite(rows["end_s"])
            ends.append(rows["end_s"].where(closed).groupby(rows["recording"]).max())
            if kind != "context":
                open_starts.append(rows.loc[~closed].groupby("recording")["start_s"].max())
    # An annotation may run to the end. If it starts after all else, nothing shows how long that episode lasts.
    last_named = latest(ends).mask(latest(open_starts) >= latest(ends))
    lengths = ids.map(_stated_lengths(described)).astype(float).fillna(last_named)
    if (unknown := ~(lengths > 0)).any():
        raise AfscopeError(f'the length of "{ids[unknown].iloc[0]}" is unknown; give its duration_s with --recordings')
    return manifest.assign(duration_s=lengths.reindex(manifest.index).fillna(manifest["duration_s"]))
