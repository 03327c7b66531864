"""The workspace folder. docs/workspace.md describes the format.

Parts are written once and never changed. `recordings.parquet` says which part holds each recording, so replacing
that one file is what commits a change.
"""

import filecmp
import json
import os
import shutil
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from afscope.core.errors import AfscopeError, describe, list_choices, reading
from afscope.core.files import PARTIAL_SUFFIX, replacing, write_text
from afscope.core.version import __version__
from afscope.core.vocabulary import OPTICAL_NOTE, PULSE_SENSOR
from afscope.workspace.damage import LISTED_SUFFIX, Damage, damage_text, parquet_problem, part_problems, write_listing

FORMAT = 1
MARKER = "workspace.json"
FEATURE = "feature:"
SOURCE = ":file"
TABLES_ONLY = "tables"
EDITS = "edits"
UPLOADS = "uploaded-copies"
MANIFEST_TYPES = {
    **dict.fromkeys(("recording", "subject", "sex", "timezone", "channel", "sensor", "format", "path", "part"), "str"),
    **dict.fromkeys(("fingerprint", "stamp", "options", "versions", "detectors", "trained_on", "notes"), "str"),
    **dict.fromkeys(("duration_s", "time_of_day_s", "age", "fs_hz", "annotation_hz", "beats"), "float64"),
    **dict.fromkeys(("synthetic", "labelled", "reference_complete"), "bool"),
    "start": "datetime64[us]",
    "utc_offsets": "str",
}
_LOCK = ".lock"
_TEXT_TYPES = (pa.string(), pa.large_string())


def manifest_of(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Manifest rows as a table with every column, whichever the rows have."""
    blanks = {name: {"str": "", "bool": False}.get(kind) for name, kind in MANIFEST_TYPES.items()}
    return pd.DataFrame([blanks | dict(row) for row in rows], columns=list(MANIFEST_TYPES)).astype(MANIFEST_TYPES)


@dataclass(frozen=True)
class Store:
    """Reads and writes one workspace's files."""

    path: Path

    def check(self) -> None:
        """Refuse a folder that is no workspace, or one that this version cannot read."""
        if not (self.path / MARKER).is_file():
            raise AfscopeError(f"{self.path}: not an afscope workspace; make one with: afscope analyze PATH --out WS")
        about = self._about()
        with reading(self.path / MARKER):
            if about["format"] > FORMAT:
                raise AfscopeError(
                    f"{self.path}: workspace format {about['format']} comes from a newer afscope"
                    f" ({about.get('afscope')}); this one ({__version__}) reads up to format {FORMAT}"
                )

    def check_writable(self) -> None:
        """Refuse to write among files that are not ours."""
        if (self.path / MARKER).exists():
            self.check()
        elif self.path.is_file() or (self.path.is_dir() and not all(map(_is_scratch, self.path.iterdir()))):
            raise AfscopeError(f"{self.path}: it exists and is not a workspace; choose a new or empty folder")

    @contextmanager
    def writing(self, waiting: Callable[[], None], keep_parts_s: float = 0) -> Iterator[None]:
        """Hold the one writer's lock, making the workspace if need be. The system frees it when a process dies.

        Afterwards the parts that are out of use are removed, unless they were retired in the last `keep_parts_s`.
        """
        self.check_writable()
        lock = FileLock(self.path / _LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                waiting()
                lock.acquire()
        except OSError as error:
            raise AfscopeError(f"{self.path}: cannot be written ({describe(error)})") from error
        try:
            if not (self.path / MARKER).exists():
                write_text(self.path / MARKER, json.dumps({"format": FORMAT, "afscope": __version__}))
            yield
            self.sweep(keep_parts_s)
        finally:
            lock.release()

    def revision(self) -> tuple[int, ...]:
        """Changes whenever the stored tables do."""
        files = [self.path / "recordings.parquet", *sorted(self.path.glob("tables/*.parquet"))]
        return tuple(file.stat().st_mtime_ns for file in files if file.exists())

    def manifest(self) -> pd.DataFrame:
        """A row for each recording."""
        try:
            stored = _read(self.path / "recordings.parquet")
        except AfscopeError as error:
            # An error number means that the system refused, and the file itself may be whole.
            if getattr(error.__cause__, "errno", None):
                raise AfscopeError(f"{self.path}: {error}") from error
            raise AfscopeError(f"{self.path}: {error}; delete that file and run afscope analyze again") from error
        if stored is None:
            return manifest_of([])
        # A release from before this column leaves it out, or empty in the rows that it writes.
        stored["utc_offsets"] = stored["utc_offsets"].fillna("") if "utc_offsets" in stored else ""
        if "sensor" not in stored:
            # Before 0.3.0, only a warning said that intervals were optical.
            optical = stored["notes"].str.contains(OPTICAL_NOTE, regex=False)
            stored["sensor"] = optical.map({True: PULSE_SENSOR, False: ""}).astype("str")
        return stored

    def commit(self, manifest: pd.DataFrame) -> None:
        """Replace the manifest."""
        _write(manifest, self.path / "recordings.parquet")

    def clear_manifest(self) -> None:
        """Leave the workspace without recordings, as it was when new."""
        (self.path / "recordings.parquet").unlink(missing_ok=True)

    def table(self, name: str, recordings: list[str] | None = None) -> pd.DataFrame | None:
        """One of the user's tables, if it was ever given, or its rows for some recordings."""
        return _read(self.table_path(name), recordings)

    def table_pieces(self, name: str) -> Iterator[pd.DataFrame]:
        """One of the user's tables, some rows at a time."""
        if (file := self.table_path(name)).exists():
            with reading(file), pq.ParquetFile(file, page_checksum_verification=True) as stored:
                for batch in stored.iter_batches():
                    yield batch.to_pandas()

    def table_length(self, name: str, recordings: Collection[str] | None = None) -> int:
        """How many rows one of the user's tables has, in all or for some `recordings`."""
        if not (file := self.table_path(name)).exists():
            return 0
        with reading(file), pq.ParquetFile(file, read_dictionary=["recording"]) as stored:
            if recordings is None:
                return int(stored.metadata.num_rows)
            ids = (batch["recording"].to_pandas() for batch in stored.iter_batches(columns=["recording"]))
            return sum(int(some.isin(recordings).sum()) for some in ids)

    def table_path(self, name: str) -> Path:
        """Where one of the user's tables is kept."""
        return self.path / "tables" / f"{name}.parquet"

    def listed_tables(self) -> dict[str, list[str]]:
        """The user's tables that are on record as stored, each with the files that it came from."""
        return dict(self._about().get("tables", {}))

    def table_problems(self, thorough: bool = False) -> dict[str, str]:
        """What is wrong with each damaged table of the user's. With `thorough`, every page is decoded."""
        names = {*self.listed_tables(), *(file.stem for file in self.path.glob("tables/[!.]*.parquet"))}
        found = {name: parquet_problem(self.table_path(name), thorough) for name in sorted(names)}
        return {name: problem for name, problem in found.items() if problem}

    def check_tables(self, thorough: bool = False, excused: Collection[str] = ()) -> None:
        """Refuse a workspace in which any of the user's tables but the `excused` is damaged."""
        causes = []
        for name, problem in self.table_problems(thorough).items():
            if name not in excused:
                sources = self.listed_tables().get(name)
                origin = f" (it came from {list_choices(sources)})" if sources else ""
                causes.append(f"tables/{name}.parquet {problem}; give it again with afscope analyze --{name}{origin}")
        if causes:
            raise AfscopeError(f"{self.path}: {'; '.join(causes)}")

    def table_columns(self, name: str) -> list[str]:
        """The columns of one of the user's tables."""
        file = self.table_path(name)
        with reading(file):
            return list(pq.read_schema(file).names) if file.exists() else []

    def table_column(self, name: str, column: str) -> pd.Series:
        """One column of one of the user's tables."""
        with reading(file := self.table_path(name)), pq.ParquetFile(file) as stored:
            return stored.read([column])[0].to_pandas()

    def table_sources(self) -> set[str]:
        """The files that the user's tables came from."""
        names = [file.stem for file in self.path.glob("tables/*.parquet") if SOURCE in self.table_columns(file.stem)]
        return {path for name in names for path in self.table_column(name, SOURCE).unique()}

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Replace one of the user's tables."""
        _write(table, self.table_path(name))
        sources = sorted(table[SOURCE].dropna().unique()) if SOURCE in table else []
        write_text(self.path / MARKER, json.dumps(self._about() | {"tables": self.listed_tables() | {name: sources}}))

    def delete_table(self, name: str) -> None:
        """Remove one of the user's tables. Its record goes first, or a kill would leave it missing."""
        others = {other: sources for other, sources in self.listed_tables().items() if other != name}
        write_text(self.path / MARKER, json.dumps(self._about() | {"tables": others}))
        self.table_path(name).unlink(missing_ok=True)

    def part_tables(self, part: str) -> dict[str, Path]:
        """The file of each table that a part has."""
        return {file.stem: file for file in (self.path / "parts" / Path(part).name).glob("[!.]*.parquet")}

    def write_part(self, tables: Mapping[str, pd.DataFrame]) -> str:
        """Store the tables of some recordings, and return the part's name. It counts once the manifest names it."""
        part = uuid.uuid4().hex + LISTED_SUFFIX
        for name, table in tables.items():
            _write(table, self.path / "parts" / part / f"{name}.parquet")
        write_listing(self.path / "parts" / part)
        return part

    def retire(self, parts: Iterable[str]) -> None:
        """Note that these parts have just gone out of use."""
        for part in filter(None, parts):
            with suppress(OSError):
                os.utime(self.path / "parts" / Path(part).name)

    def damage(self, recordings: pd.DataFrame, thorough: bool = False) -> list[Damage]:
        """The files of some manifest rows' parts that are not as they were written.

        Args:
            recordings: The manifest rows.
            thorough: Read every byte. Otherwise only sizes are compared.
        """
        ids, labelled = recordings["recording"].to_numpy(), recordings["labelled"].to_numpy()
        found = []
        for part, rows in recordings.groupby("part", sort=False).indices.items():
            if part:
                folder = Path("parts", Path(part).name)
                problems = part_problems(self.path / folder, labelled[rows].any(), thorough)
                found += [Damage(folder / name, problem, tuple(ids[rows])) for name, problem in problems.items()]
        return found

    def refusal(self, damage: list[Damage]) -> AfscopeError:
        """The error that names the recordings hit by some `damage`, and says how to mend it."""
        return AfscopeError(
            f"{self.path}: {damage_text(damage)}; run afscope analyze on the same files again, which redoes only these"
        )

    def read_parts(
        self, recordings: pd.DataFrame, name: str, wanted: Callable[[str], bool] = lambda _: True
    ) -> pd.DataFrame | None:
        """One kind of table for some recordings, or None where none of them has it. Text comes back as categories.

        Args:
            recordings: Their manifest rows.
            name: The table, such as "windows" or "beats".
            wanted: Whether to read a column, by its name. `recording` is always read.
        """
        pieces = []
        for part, ids in _ids_by_part(recordings).items():
            file = self.path / "parts" / Path(part).name / f"{name}.parquet"
            try:
                if file.exists() or name == "windows":
                    pieces.append(_read_part(file, ids, wanted))
            except (OSError, ValueError, KeyError, pa.ArrowException) as error:
                if isinstance(error, MemoryError):
                    raise
                problem = f"cannot be read: {describe(error)}" if file.exists() else "is missing"
                raise self.refusal([Damage(file.relative_to(self.path), problem, tuple(ids))]) from error
        if not pieces:
            return None
        joined = pa.concat_tables(pieces, promote_options="permissive")
        del pieces
        return joined.to_pandas(split_blocks=True, self_destruct=True)

    def parts_have(self, recordings: pd.DataFrame, name: str, column: str) -> bool:
        """Whether one kind of table has a column in any part that holds these recordings. It reads no rows."""
        for part in _ids_by_part(recordings):
            # Reading the rows names any damage.
            with suppress(OSError, pa.ArrowException):
                if column in pq.read_schema(self.path / "parts" / Path(part).name / f"{name}.parquet").names:
                    return True
        return False

    def weights_path(self, name: str, version: str) -> Path:
        """Where the weights that made some scores are kept."""
        return self.path / "weights" / Path(f"{name}-{version}.npz").name

    def keep_weights(self, name: str, version: str, source: Path) -> None:
        """Copy weights in, so that an upgrade never changes an explanation. A damaged copy is replaced."""
        kept = self.weights_path(name, version)
        if not (kept.exists() and filecmp.cmp(source, kept, shallow=False)):
            with replacing(kept) as scratch:
                shutil.copyfile(source, scratch)

    def leftovers(self) -> list[Path]:
        """Parts that no recording uses any more, their kept edits, and what a killed run left half written."""
        used = set(self.manifest()["part"])
        unused = [part for name in ("parts", EDITS) for part in self.path.glob(f"{name}/*/") if part.name not in used]
        partial = (self.path.glob(f"{folder}.*{PARTIAL_SUFFIX}") for folder in ("", "tables/", "weights/"))
        return unused + [file for files in partial for file in files]

    def sweep(self, keep_parts_s: float = 0) -> None:
        """Remove the leftovers, but for parts that were retired in the last `keep_parts_s`. The lock must be held."""
        for leftover in self.leftovers():
            # Windows keeps a file that is open elsewhere, and the next run takes it.
            with suppress(OSError):
                if not leftover.is_dir():
                    leftover.unlink()
                elif not (keep_parts_s and time.time() - leftover.stat().st_mtime < keep_parts_s):
                    shutil.rmtree(leftover, ignore_errors=True)

    def _about(self) -> dict[str, Any]:
        with reading(self.path / MARKER):
            return dict(json.loads((self.path / MARKER).read_bytes()))


def _is_scratch(path: Path) -> bool:
    return path.name in (_LOCK, ".DS_Store", "desktop.ini", "Thumbs.db", MARKER) or path.suffix == PARTIAL_SUFFIX


def _write(table: pd.DataFrame, path: Path) -> None:
    converted = pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata()
    text = [field.name for field in converted.schema if not pa.types.is_floating(field.type)]
    with replacing(path) as scratch:
        pq.write_table(converted, scratch, use_dictionary=text, row_group_size=100_000, write_page_checksum=True)


def _read(path: Path, recordings: list[str] | None = None) -> pd.DataFrame | None:
    if not path.exists():
        return None
    with reading(path):
        if recordings is None:
            return pq.ParquetFile(path, page_checksum_verification=True).read().to_pandas()
        mine = [("recording", "in", recordings)]
        return pq.read_table(path, filters=mine, page_checksum_verification=True).to_pandas()


def _ids_by_part(recordings: pd.DataFrame) -> dict[str, list[str]]:
    """The recordings in each part. One made of the user's tables alone is in none."""
    ids: dict[str, list[str]] = {}
    for part, recording in zip(recordings["part"].tolist(), recordings["recording"].tolist(), strict=True):
        if part:
            ids.setdefault(part, []).append(recording)
    return ids


def _read_part(file: Path, ids: list[str], wanted: Callable[[str], bool]) -> Any:
    """Some recordings' rows of one file, as an Arrow table with its text as dictionaries."""
    with pq.ParquetFile(file, page_checksum_verification=True, read_dictionary=["recording"]) as stored:
        table = stored.read([name for name in stored.schema_arrow.names if name == "recording" or wanted(name)])
    held = {name for chunk in table["recording"].chunks for name in chunk.dictionary.to_pylist()}
    if not held.issubset(ids):
        import pyarrow.compute as pc

        names = table["recording"].cast(pa.string())
        table = table.set_column(table.schema.get_field_index("recording"), "recording", names)
        table = table.filter(pc.is_in(names, pa.array(ids, pa.string())))
    for position, kind in enumerate(table.schema.types):
        if kind in _TEXT_TYPES:
            table = table.set_column(position, table.field(position).name, table.column(position).dictionary_encode())
    return table
