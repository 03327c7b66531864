"""An analysed workspace, opened for reading."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.recording import Recording, Signal
from afscope.detectors.weights_file import BUILT_IN
from afscope.io.recordings import live_stream
from afscope.io.recordings.discovery import locate, read_source
from afscope.io.source import ReadOptions, Source
from afscope.workspace.catalogue import overlay
from afscope.workspace.cohort import Cohort, choose_detector, choose_judges
from afscope.workspace.loading import check_fits, load_cohort, own_columns
from afscope.workspace.reviews import EpisodeReviews, Reviews, ReviewSample, use_reviews
from afscope.workspace.store import FEATURE, Store

PathLike = str | os.PathLike[str]
_BATCH_S = 30 * 86_400
_OPEN_SIGNALS = 8
_PUBLIC = ["recording", "subject", "start", "duration_s", "sex", "age", "channel", "fs_hz", "beats", "synthetic"]


class Workspace:
    """The folder that `analyze` wrote, opened for reading. Only the attributes listed here are public.

    Args:
        path: The folder.

    Attributes:
        path: The same, as a `Path`.
        recordings: A row for each recording: `recording, subject, start, duration_s, sex, age` in years, the ECG's
            `channel` and `fs_hz`, the number of `beats`, and whether it is `synthetic`.
        detectors: The names of the detectors that have output here, the built-in ones first.

    Raises:
        AfscopeError: The folder is no workspace, comes from a newer release, or has a damaged table.

    Examples:
        >>> opened = afscope.Workspace(ecg_workspace.path)
        >>> opened.detectors
        ('ecg', 'rr')
        >>> opened.recordings[["recording", "duration_s", "fs_hz"]]
          recording  duration_s  fs_hz
        0       toy       300.0  360.0
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.store = Store(self.path)
        self.store.check()
        self.store.check_tables()
        self.catalogue = overlay(self.store.manifest(), self.store.table("recordings"))
        self.damage = self.store.damage(self.catalogue)
        self.reviews = Reviews.of(self.path)
        self.episode_reviews = EpisodeReviews(self.reviews.path)
        self._signals: dict[str, Signal] = {}

    def __repr__(self) -> str:
        return f"Workspace({str(self.path)!r}, {len(self.catalogue)} recordings)"

    @property
    def warnings(self) -> list[str]:
        """What opening found wrong, for outputs that can do without the damaged recordings."""
        return [str(self.store.refusal(self.damage))] if self.damage else []

    @property
    def recordings(self) -> pd.DataFrame:
        """A row for each recording: `recording, subject, start, duration_s, sex, age` and what was read."""
        return self.catalogue[_PUBLIC].replace({"sex": {"": None}, "channel": {"": None}}).astype({"beats": "Int64"})

    @cached_property
    def detectors(self) -> tuple[str, ...]:
        """Names of the detectors that have output here, the built-in ones first."""
        names = [name for listed in self.catalogue["detectors"].unique() for name in json.loads(listed)]
        names += self._imported
        return tuple(dict.fromkeys([*(name for name in BUILT_IN if name in names), *names]))

    @cached_property
    def own_columns(self) -> tuple[str, ...]:
        """The user's own context columns."""
        return own_columns(self.store, self.catalogue)

    def detector(self, wanted: str | None) -> str:
        """The detector asked for, or the default one."""
        return choose_detector(self.detectors, wanted)

    def judges(self, rows: pd.DataFrame, wanted: str | None) -> Array:
        """For each of some catalogue `rows`, the detector that it is scored by, or "" where none ran."""
        return choose_judges(rows, self.detectors, self._imported, wanted)

    def review_sample(self, rows: pd.DataFrame, reviews: str | None) -> ReviewSample | None:
        """How the reviewed strips of some catalogue `rows` were drawn, if they are to be the reference."""
        return ReviewSample.of(self.reviews.consensus(reviews), rows["recording"]) if reviews else None

    def select(self, recordings: Iterable[str] | None = None, subject: str | None = None) -> pd.DataFrame:
        """Catalogue rows, with an error that lists the choices for an id that is not there."""
        rows = self.catalogue
        if rows.empty:
            raise AfscopeError(f"{self.path}: the workspace holds no recordings yet; run afscope analyze")
        listed = [recordings] if isinstance(recordings, str) else recordings
        for column, wanted in (("recording", listed), ("subject", None if subject is None else [subject])):
            if wanted is not None:
                wanted = set(wanted)
                if unknown := wanted.difference(rows.loc[rows[column].isin(wanted), column]):
                    choices = list_choices(rows[column].unique())
                    raise AfscopeError(f'no {column} is named "{min(unknown)}"; the workspace has {choices}')
                rows = rows[rows[column].isin(wanted)]
        return rows

    def check_whole(self, rows: pd.DataFrame) -> None:
        """Refuse catalogue `rows` of which a stored file is damaged. The other recordings can still be read."""
        # Looked at anew each time, since a notebook or the dashboard keeps a workspace open for long.
        self.store.check_tables()
        if damage := self.store.damage(rows):
            raise self.store.refusal(damage)

    def check_present(self, recordings: Iterable[str]) -> None:
        """Refuse `recordings` that were removed since the workspace was opened, so that nothing new is kept of them."""
        if set(recordings).difference(self.store.manifest()["recording"]):
            raise AfscopeError("that recording has been removed from the workspace; reload the page")

    def check_fits(self, rows: pd.DataFrame) -> None:
        """Refuse catalogue `rows` that would not fit in memory together."""
        check_fits(self.store, rows, len(self.own_columns))

    def read_parts(
        self, rows: pd.DataFrame, name: str, wanted: Callable[[str], bool] = lambda _: True
    ) -> pd.DataFrame | None:
        """The `wanted` columns of the stored table `name` for some catalogue `rows`, or None where they have none."""
        self.check_whole(rows)
        return self.store.read_parts(rows, name, wanted)

    def load(self, rows: pd.DataFrame | None = None, reviews: str | None = None) -> Cohort:
        """Some recordings in memory.

        Args:
            rows: Their catalogue rows; by default all.
            reviews: "all" or "agreed", to take the reviewed strips as the reference; of a random sample, those alone.
        """
        rows = self.select() if rows is None else rows
        return self._load(rows, reviews, self.review_sample(rows, reviews))

    def batches(self, rows: pd.DataFrame | None = None, reviews: str | None = None) -> Iterator[Cohort]:
        """As `load`, about a month at a time with each person whole, so that memory does not grow with the cohort."""
        rows = self.select() if rows is None else rows
        self.check_whole(rows)
        subject_s = rows.groupby("subject", sort=False)["duration_s"].sum()
        earlier_s, sample = subject_s.cumsum() - subject_s, self.review_sample(rows, reviews)
        for _, batch in rows.groupby(rows["subject"].map(earlier_s // _BATCH_S)):
            yield self._load(batch, reviews, sample)

    def has_labels(self, rows: pd.DataFrame, reviews: str | None = None) -> bool:
        """Whether any of some catalogue rows has a reference."""
        if reviews:
            return bool(self.reviews.consensus(reviews)["recording"].isin(rows["recording"]).any())
        typed = self.store.table("reference", rows["recording"].tolist())
        return bool(rows[["labelled", "reference_complete"]].any(axis=None) or (typed is not None and len(typed)))

    def check_output(self, path: Path) -> None:
        """Refuse to write over a source file, or over the workspace's own."""
        target, home = path.resolve(), self.path.resolve()
        own = [home / name for name in ("recordings.parquet", "parts", "tables", "weights", "live")]
        if any(target.is_relative_to(place) for place in own):
            raise AfscopeError(f"{path}: that belongs to the workspace; choose another place")
        if not target.exists():
            return
        sources = set(self.catalogue["path"]) | self.store.table_sources()
        if sources & {str(target), str(target.parent)} or self._is_cachet_annotation(target):
            raise AfscopeError(f"{path}: that is one of the workspace's source files; choose another name")

    def beats(self, recording: str) -> Array:
        """Beat times in seconds."""
        stored = self.read_parts(self.select(recording), "beats")
        return np.empty(0) if stored is None else np.asarray(stored["time_s"])

    def beat_marks(self, recording: str) -> pd.DataFrame:
        """The premature and false beats, as `time_s, kind, basis`: the reference's, or else estimated."""
        stored = self.read_parts(self.select(recording), "marks")
        marks = pd.DataFrame({"time_s": [], "kind": [], "basis": []}) if stored is None else stored
        return marks[["time_s", "kind", "basis"]].astype({"time_s": float, "kind": "str", "basis": "str"})

    def features(self, recording: str) -> pd.DataFrame:
        """What the tree detectors read and their unsmoothed `log_odds:NAME`, a row for each window."""
        wanted = (FEATURE, "log_odds:")
        stored = self.read_parts(self.select(recording), "windows", lambda name: name.startswith(wanted))
        return pd.DataFrame() if stored is None else stored.rename(columns=lambda name: name.removeprefix(FEATURE))

    def weights_path(self, recording: str, detector: str) -> Path:
        """The weights that made a built-in detector's scores for one recording."""
        row = self.select(recording).iloc[0]
        if detector not in json.loads(row["detectors"]):
            raise AfscopeError(f"{detector} did not run on {recording}; choose another with --detector")
        return self.store.weights_path(detector, json.loads(row["versions"])[detector])

    def source(self, recording: str) -> Source:
        """A recording's files. Raises where they have moved or changed."""
        row = self.select(recording).iloc[0]
        if row["format"] == live_stream.FORMAT_NAME:
            # Its segments are in the workspace, and move with it.
            source = live_stream.source_of(self.path, Path(row["path"]).name)
        else:
            source = locate(row["format"], Path(row["path"]))
        if source.fingerprint() != row["fingerprint"]:
            raise AfscopeError(f"{source.path.name} has changed since it was analysed; analyse it again")
        return source

    def read(self, recording: str) -> Recording:
        """A recording from its files, read as its analysis read it."""
        row = self.select(recording).iloc[0]
        options = ReadOptions(**json.loads(row["options"]))
        if row["channel"]:
            # The lead that was analysed, however a later release would choose.
            options = replace(options, channel=row["channel"], kind="ecg")
        return read_source(self.source(recording), options)

    def ecg(self, recording: str) -> Signal:
        """The ECG, from the source file. Raises where there is none, or where it has moved or changed."""
        row = self.select(recording).iloc[0]
        if not row["channel"]:
            raise AfscopeError(f"{recording} has no ECG signal")
        source = self.source(recording)
        if (signal := self._signals.get(recording)) is None:
            signal = self.read(recording).ecg
            if signal is None:
                raise AfscopeError(f"{source.path.name} has changed since it was analysed; analyse it again")
            latest = [*self._signals.items(), (recording, signal)][-_OPEN_SIGNALS:]
            self._signals = dict(latest)
        return signal

    @cached_property
    def _imported(self) -> list[str]:
        listed = self.store.table("detections", [""])
        return [] if listed is None else sorted(listed["detector"])

    def _load(self, rows: pd.DataFrame, reviews: str | None, sample: ReviewSample | None) -> Cohort:
        self.check_whole(rows)
        self.check_fits(rows)
        cohort = load_cohort(self.store, self.catalogue, rows, self.detectors)
        return use_reviews(cohort, self.reviews, reviews, sample.drawn > 0) if reviews and sample else cohort

    def _is_cachet_annotation(self, file: Path) -> bool:
        """CACHET-CADB keeps a day's labels apart from its signals, in `annotations/subject/session/day`."""
        days = {Path(source).parts[-3:] for source in self.catalogue.loc[self.catalogue["format"] == "cachet", "path"]}
        return any(file.parent.parts[-4:] == ("annotations", *day) for day in days)


def as_workspace(workspace: Workspace | PathLike) -> Workspace:
    """Public functions take a workspace or its path."""
    return workspace if isinstance(workspace, Workspace) else Workspace(workspace)
