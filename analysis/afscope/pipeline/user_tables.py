"""Taking the user's tables into a workspace, where their rows replace those stored for the same recordings.

`io.tables` and `io.predictions` read them. Nothing is stored until all of them have been read without error.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core import limits
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text
from afscope.io.predictions.detections import ParsedPredictions, Predictions, open_predictions
from afscope.io.predictions.roles import AF_FROM, Columns, option
from afscope.io.tables.dataframes import TableLike
from afscope.io.tables.input_tables import (
    CONTEXT_TITLES,
    open_table,
    parse_context,
    parse_diary,
    parse_reference,
    unused_columns,
)
from afscope.io.tables.recording_ids import name_recordings, name_rows
from afscope.io.tables.sheet import Sheet
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.times import TimeAxes, TimeAxis
from afscope.pipeline.recording_metadata import (
    describe_recordings,
    stated_lengths,
    with_first_times,
    with_new_rows,
    with_people_by_folder,
    with_table_lengths,
)
from afscope.workspace.catalogue import clock_of, overlay
from afscope.workspace.columns import RESERVED
from afscope.workspace.store import SOURCE, TABLES_ONLY, Store

# Stands for the file of a table that came from none.
_IN_MEMORY = "a DataFrame"
# The tables that predictions may bring with them, and the roles that make up each.
_WITHIN_PREDICTIONS = {"reference": ("truth",), "context": (*CONTEXT_TITLES, "context")}


@dataclass
class UserTables:
    """The tables of one run. Call `open`, then `name_recordings`, then `store`.

    Attributes:
        sheets: The reference, context, diary and recordings, by kind.
        detections: By detector name.
        paths: The file of each, by kind or under `detections:NAME`.
        budget: What they take up in memory.
        notes: Warnings for the user.
    """

    sheets: dict[str, Sheet]
    detections: dict[str, Predictions]
    paths: dict[str, str]
    budget: SizeBudget
    notes: list[str] = field(default_factory=list)

    @classmethod
    def open(
        cls,
        tables: Mapping[str, TableLike],
        detections: Mapping[str, TableLike],
        columns: Columns | None,
        window_s: float | None,
        fs: float | None,
    ) -> "UserTables":
        """Find each table's header and each column's role, so that a wrong file is refused before any long work."""
        budget = SizeBudget()
        sheets = {kind: open_table(kind, source, budget) for kind, source in tables.items()}
        for kind, sheet in sheets.items():
            if (unused := unused_columns(kind, sheet)) and (kind != "reference" or "label" in sheet):
                sheet.note(f"these columns are not used: {list_choices(unused)}")
        found = open_predictions(detections, columns, window_s, fs, budget)
        for table in found.values():
            if table.roles.doubt:
                raise AfscopeError(table.roles.doubt)
            for kind in _WITHIN_PREDICTIONS.keys() & sheets.keys():
                table.leave_unused(_WITHIN_PREDICTIONS[kind], f"{sheets[kind].name} gives the {kind}")
        if "recordings" in sheets:
            _check_count(sheets["recordings"])
        paths = {kind: _origin(source) for kind, source in tables.items()}
        paths |= {f"detections:{name}": _origin(source) for name, source in detections.items()}
        return cls(sheets, found, paths, budget)

    def name_recordings(self, this_run: Collection[str], stored: pd.DataFrame, closed: bool) -> None:
        """Give every row its recording, and check it.

        Args:
            this_run: The recordings whose files this run was given.
            stored: The `recording` and `subject` of those that the workspace has.
            closed: Whether to refuse an unknown id. If not, it makes a recording without signal.
        """
        subjects, listed = dict(zip(stored["recording"], stored["subject"], strict=True)), set()
        if (table := self.sheets.get("recordings")) is not None:
            listed = set(table.cells["recording"])
            if "subject" in table:
                subjects |= dict(zip(table.cells["recording"], table.cells["subject"], strict=True))
        for sheet in self._timed_sheets():
            if "recording" in sheet:
                _check_count(sheet)
        known = {*this_run, *stored["recording"], *listed}
        name_recordings(self._timed_sheets(), this_run, known, subjects, closed or bool(listed))
        for sheet in self._timed_sheets():
            _check_count(sheet)
        if this_run and listed:
            possible = {*this_run, *stored["recording"], *self._listed_with_lengths()}
            name_rows(self.sheets["recordings"], "recording", possible, closed=True)

    def store(self, store: Store, manifest: pd.DataFrame, this_run: set[str], failed: set[str], zone: str) -> list[str]:
        """Parse and store the tables.

        Args:
            store: The workspace, whose lock is held.
            manifest: Its recordings, with this run's.
            this_run: The recordings whose files this run was given.
            failed: Those of them that could not be analysed, whose rows are left out.
            zone: The time zone that the user gave, or "".

        Returns:
            The recordings that the tables name.
        """
        self._leave_out(failed)
        described = describe_recordings(self.sheets, self._predicted(), store, self.paths.get("recordings"), zone)
        ids = [name for sheet in self._sheets_with_ids() for name in sheet.cells["recording"].unique()]
        named = list(dict.fromkeys(ids))
        manifest = with_new_rows(manifest, named, zone)
        described = with_first_times(overlay(manifest, described), described, self.sheets, self.detections.values())
        described = with_people_by_folder(manifest, described, self.notes)
        recordings = overlay(manifest, described)
        parsed = self._parse(store, recordings, described, this_run)
        manifest = with_table_lengths(store, manifest, described, parsed)
        if self.detections:
            self._note_unnamed(parsed["detections"], manifest["recording"])
        if "diary" in self.sheets:
            parsed["diary"] = self._diary(store, recordings, zone)
        for name, table in ({"recordings": described} | parsed).items():
            if table is not None:
                store.write_table(name, table)
        store.commit(manifest)
        self.notes += [note for sheet in (*self.sheets.values(), *self._predicted()) for note in sheet.notes]
        return named

    def _predicted(self) -> list[Sheet]:
        return [table.sheet for table in self.detections.values()]

    def _timed_sheets(self) -> list[Sheet]:
        """Those whose rows are times in a recording."""
        given = [self.sheets[kind] for kind in ("context", "reference") if kind in self.sheets]
        return [*given, *self._predicted()]

    def _sheets_with_ids(self) -> list[Sheet]:
        if "recordings" in self.sheets:
            return [self.sheets["recordings"], *self._timed_sheets()]
        return self._timed_sheets()

    def _leave_out(self, failed: set[str]) -> None:
        for sheet in self._sheets_with_ids():
            if (lost := sheet.cells["recording"].isin(failed)).any():
                self.notes.append(f"{sheet.name}: {lost.sum()} rows belong to recordings that failed, and are left out")
                sheet.cells = sheet.cells[~lost]

    def _note_unnamed(self, detections: pd.DataFrame, recordings: pd.Series) -> None:
        """An imported detector is taken to have seen every recording, so a forgotten one would pass for healthy."""
        for name, sheet in zip(self.detections, self._predicted(), strict=True):
            named = {*detections.loc[detections["detector"] == name, "recording"].unique(), *sheet.covers}
            if unnamed := [recording for recording in recordings if recording not in named]:
                self.notes.append(
                    f"{sheet.name}: it never names {count_text(len(unnamed), 'recording')} ({list_choices(unnamed)}),"
                    f" where {name} is taken to have run and found no AF"
                )

    def _listed_with_lengths(self) -> set[str]:
        sheet = self.sheets["recordings"]
        return set(sheet.cells["recording"][~sheet.blank("duration_s")]) if "duration_s" in sheet else set()

    def _parse(
        self, store: Store, recordings: pd.DataFrame, described: pd.DataFrame | None, this_run: set[str]
    ) -> dict[str, pd.DataFrame]:
        """Each timed table as it is to be stored, with the stored rows that stay."""
        stated_s, time_axes = stated_lengths(described), {}
        for row in recordings.itertuples():
            duration_s = stated_s.get(row.recording, np.inf) if row.format == TABLES_ONLY else row.duration_s
            fs = row.annotation_hz if row.annotation_hz > 0 else row.fs_hz
            time_axes[row.recording] = TimeAxis(clock_of(row), duration_s, fs)
        parsed: dict[str, pd.DataFrame] = {}
        if "context" in self.sheets:
            rows = parse_context(self.sheets["context"], time_axes, RESERVED)
            parsed["context"] = self._replace_rows(store, "context", rows)
        if "reference" in self.sheets:
            rows = parse_reference(self.sheets["reference"], time_axes)
            parsed["reference"] = self._replace_rows(store, "reference", rows)
        parts = {name: table.parse(time_axes, RESERVED) for name, table in self.detections.items()}
        for kind in _WITHIN_PREDICTIONS:
            brought = None if kind in self.sheets else self._from_predictions(store, kind, parts, recordings)
            if brought is not None:
                parsed[kind] = brought
        if parts:
            parsed["detections"] = self._detections(store, parts, this_run)
        if "reference" in self.sheets:
            self._note_calls_beyond(parts, rows, time_axes)
        return parsed

    def _from_predictions(
        self, store: Store, kind: str, parts: dict[str, ParsedPredictions], recordings: pd.DataFrame
    ) -> pd.DataFrame | None:
        """The stored table `kind`, with what the predictions bring for recordings that have none from elsewhere.

        The user can insist by naming the role. If not, a second model's table would silently replace exact labels.
        """
        origins = {name: f"{self.paths[f'detections:{name}']}, with {name}" for name in parts}
        offers = {name: rows for name, part in parts.items() if (rows := getattr(part, kind)) is not None}
        # What a file brought before is taken back, since its roles may have been corrected.
        outdated = [origin for origin in origins.values() if not origin.startswith(_IN_MEMORY)]
        taken = set(recordings.loc[recordings["labelled"], "recording"]) if kind == "reference" else set()
        pieces = []
        for stored in store.table_pieces(kind) if parts else ():
            taken.update(stored.loc[~stored[SOURCE].isin(origins.values()), "recording"].unique())
            if stored[SOURCE].isin(outdated).any():
                pieces = [stored[:0].astype({SOURCE: "category"})]
        named: set[str] = set()
        for name, rows in offers.items():
            table = self.detections[name]
            titles = [title for title, role in table.roles.of.items() if role in _WITHIN_PREDICTIONS[kind]]
            known = rows["recording"].isin(named if table.roles.given.intersection(titles) else named | taken)
            if known.any():
                table.sheet.note(
                    f"{list_choices(titles)} is not used for"
                    f" {count_text(rows.loc[known, 'recording'].nunique(), 'recording')} whose {kind} is known already;"
                    f" to replace that, give {option(table.roles.of[titles[0]], titles[0])}"
                )
            if not known.all():
                pieces.append(_from_file(rows[~known], origins[name]))
                named.update(pieces[-1]["recording"].unique())
        if not pieces:
            return None
        return self._merge(
            store, kind, _join(pieces), lambda old: old["recording"].isin(named) | old[SOURCE].isin(outdated)
        )

    def _note_calls_beyond(
        self, parts: dict[str, ParsedPredictions], reference: pd.DataFrame, time_axes: TimeAxes
    ) -> None:
        """Without a signal nothing bounds a time, so sample numbers would pass for seconds."""
        labelled_s = reference.groupby("recording")["end_s"].max()
        unbounded = [name for name in labelled_s.index if np.isinf(time_axes[name].duration_s)]
        for name, part in parts.items():
            rows, table = part.detections, self.detections[name]
            is_call = (rows["end_s"] > rows["start_s"]) & ~(rows["score"] < AF_FROM)
            calls = rows[is_call & rows["recording"].isin(unbounded)]
            if len(calls) and (calls["start_s"] >= calls["recording"].map(labelled_s)).all():
                start = table.roles.title("start") or "NAME"
                self.notes.append(
                    f"{table.sheet.name}: every call lies beyond all labelled time; if its times are sample numbers,"
                    f" give {option('start_sample', start)} and --fs, and if milliseconds, {option('start_ms', start)}"
                )

    def _detections(self, store: Store, parts: dict[str, ParsedPredictions], this_run: set[str]) -> pd.DataFrame:
        """New rows replace a detector's old ones for the same recordings, for this run's, and from the same file."""
        pieces, spoken_for = [], {}
        for name, part in parts.items():
            # An empty row keeps the name of a detector that found nothing.
            empty = pd.DataFrame({"recording": [""], "start_s": 0.0, "end_s": 0.0})
            rows = pd.concat([part.detections, empty], ignore_index=True)
            pieces.append(_from_file(rows.assign(detector=name), self.paths[f"detections:{name}"]))
            spoken_for[name] = [*this_run, *rows["recording"].unique(), *self.detections[name].sheet.covers]

        def replaced(old: pd.DataFrame) -> pd.Series:
            marked = pd.Series(False, index=old.index)
            for name, recordings in spoken_for.items():
                same_file = _came_from(old, self.paths[f"detections:{name}"])
                marked |= (old["detector"] == name) & (old["recording"].isin(recordings) | same_file)
            return marked

        return self._merge(store, "detections", _join(pieces), replaced)

    def _diary(self, store: Store, recordings: pd.DataFrame, zone: str) -> pd.DataFrame:
        sheet = self.sheets["diary"]
        name_rows(sheet, "subject", set(recordings["subject"]), closed=True)
        first_stored_zone = next((name for name in recordings["timezone"] if name), "")
        rows = parse_diary(sheet, zone or first_stored_zone)
        dated_subjects = set(recordings.dropna(subset="start")["subject"])
        for subject in sorted(set(rows["subject"]) - dated_subjects):
            self.notes.append(
                f"{sheet.name}: {subject} has no start date, so the diary cannot be placed; see --recordings"
            )
        return self._replace_rows(store, "diary", rows, key="subject")

    def _replace_rows(self, store: Store, name: str, rows: pd.DataFrame, key: str = "recording") -> pd.DataFrame:
        """New rows replace those of the same recordings, and all that came from the same file."""
        named, path = rows[key].unique(), self.paths[name]
        return self._merge(
            store, name, _from_file(rows, path), lambda old: old[key].isin(named) | _came_from(old, path)
        )

    def _merge(
        self, store: Store, name: str, rows: pd.DataFrame, replaced: Callable[[pd.DataFrame], pd.Series]
    ) -> pd.DataFrame:
        """The stored table `name` without the rows that `replaced` marks, followed by the new `rows`."""
        pieces = []
        for stored in store.table_pieces(name):
            if len(kept := stored[~replaced(stored)]):
                self.budget.spend(f"what the workspace already has of {name}", *kept.shape)
                pieces.append(kept.astype({SOURCE: "category"}))
        return _join([*pieces, rows])


def _origin(source: TableLike) -> str:
    return _IN_MEMORY if isinstance(source, pd.DataFrame) else str(Path(source).resolve())


def _came_from(rows: pd.DataFrame, path: str) -> pd.Series:
    """One DataFrame is not known to be another, so each replaces only the recordings that it names."""
    return (rows[SOURCE] == path) & (path != _IN_MEMORY)


def _check_count(sheet: Sheet) -> None:
    if sheet.cells["recording"].nunique() > (most := limits.scaled(limits.MAX_TABLE_RECORDINGS)):
        raise limits.too_large(f"{sheet.name}: it names over {most:,.0f} recordings, the limit", "give fewer at a time")


def _join(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Rows one below the other. Their files stay categories, since a path in each row would outweigh the rest."""
    files = pd.CategoricalDtype(sorted({path for piece in pieces for path in piece[SOURCE].cat.categories}))
    joined = pd.concat([piece.astype({SOURCE: files}) for piece in pieces], ignore_index=True)
    mixed = [name for name in joined if joined[name].dtype == object]
    return joined.astype(dict.fromkeys(mixed, "str"))


def _from_file(rows: pd.DataFrame, path: str) -> pd.DataFrame:
    """The rows, each marked with the file that it came from."""
    return rows.assign(**{SOURCE: pd.Categorical.from_codes(np.zeros(len(rows), dtype=np.int8), [path])})
