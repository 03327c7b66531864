"""Building a cohort from the stored tables. The user's tables are laid over the analysis here, at reading."""

from typing import Any

import numpy as np
import pandas as pd

from afscope.context.alignment import lay_over, onto_windows
from afscope.context.changes import LASTING_S, derive_changes
from afscope.context.diary import DAILY_KINDS, diary_columns
from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.causes import MIMICS
from afscope.core.clock import DAY_S, Clock, epoch_s
from afscope.core.grid import WINDOW_S, window_count
from afscope.core.intervals import Intervals
from afscope.core.text import count_text
from afscope.core.vocabulary import ACTIVITIES, LABELS, POSITION, POSTURES
from afscope.workspace.catalogue import clock_of
from afscope.workspace.cohort import GAP_S, Cohort
from afscope.workspace.columns import LOOKS_LIKE, MEASURES, STANDARD_CONTEXT, off_body
from afscope.workspace.store import FEATURE, SOURCE, Store

# What a cohort takes in memory: measured with `tune`, which holds the most, and rounded up.
_BYTES_A_WINDOW = 450
_BYTES_A_TABLE_ROW = 250
_BYTES_AN_OWN_VALUE = 32
# Of 4 GB, the rest is for Python, its libraries and what a search keeps.
_BYTES_FOR_A_COHORT = 3 * 2**30
_TIMED_TABLES = ("detections", "context", "reference")
_FROM_CLOCK_AND_DIARY = ("hour", "stress", "since_heavy_meal_min", "since_symptom_min")
_NOT_OWN = {"recording", "time_s", "end_s", SOURCE, *STANDARD_CONTEXT}
_EVENT_TYPES = {"recording": "str", "time_s": float, "kind": "str", "value": "str"}


def check_fits(store: Store, recordings: pd.DataFrame, own_columns: int) -> None:
    """Refuse recordings that would not fit in the memory planned for.

    Args:
        store: Their workspace.
        recordings: Their rows of its catalogue.
        own_columns: How many columns of context are the user's own.
    """
    seconds, room = recordings["duration_s"].sum(), limits.scaled(_BYTES_FOR_A_COHORT)
    needed = seconds / WINDOW_S * (_BYTES_A_WINDOW + own_columns * _BYTES_AN_OWN_VALUE)
    row_bytes = dict.fromkeys(_TIMED_TABLES, _BYTES_A_TABLE_ROW)
    row_bytes["context"] += own_columns * _BYTES_AN_OWN_VALUE
    # Counting these recordings' own rows means reading the tables, so their whole length is tried first.
    if needed + sum(store.table_length(name) * size for name, size in row_bytes.items()) <= room:
        return
    needed += sum(store.table_length(name, recordings["recording"]) * size for name, size in row_bytes.items())
    if needed > room:
        days = seconds / DAY_S
        raise limits.too_large(
            f"this needs {count_text(len(recordings), 'recording')} of {days:,.0f} days in all at once, and about"
            f" {days * room // needed:,.0f} such days fit",
            "choose one person, analyse fewer recordings into a workspace of their own",
        )


def own_context_columns(store: Store) -> tuple[str, ...]:
    """The columns of the context table that are the user's own."""
    return tuple(name for name in store.table_columns("context") if name not in _NOT_OWN)


def own_columns(store: Store, everyone: pd.DataFrame) -> tuple[str, ...]:
    """Those, and the position that an EDF file gives as codes."""
    coded = store.parts_have(everyone[everyone["format"] == "edf"], "windows", POSITION)
    return tuple(dict.fromkeys([*own_context_columns(store), *([POSITION] if coded else [])]))


def load_cohort(store: Store, everyone: pd.DataFrame, chosen: pd.DataFrame, detectors: tuple[str, ...]) -> Cohort:
    """Some recordings with all their tables.

    Args:
        store: The workspace's files.
        everyone: Its whole catalogue.
        chosen: The rows of the catalogue to load.
        detectors: The names of its detectors.
    """
    recordings = chosen.reset_index(drop=True)
    counts = np.array([window_count(seconds) for seconds in recordings["duration_s"]])
    spans = counts * WINDOW_S + GAP_S
    recordings = recordings.assign(offset_s=np.cumsum(spans) - spans, first=np.cumsum(counts) - counts, count=counts)
    windows, own = _analysed_windows(store, recordings), own_columns(store, everyone)
    events = _events(store, everyone, recordings)
    _add_clock_and_diary(windows, recordings, events)
    _add_context(windows, recordings, store.table("context", recordings["recording"].tolist()))
    for name, happened in derive_changes(windows).items():
        windows[name] = happened
    _mark_non_wear(windows)
    detections = store.table("detections", ["", *recordings["recording"]])
    if detections is None:
        detections = pd.DataFrame({"recording": [], "start_s": [], "end_s": [], "score": [], "detector": []})
    reference = _reference(store, recordings)
    return Cohort(recordings, windows, reference, on_axis(detections, recordings), events, detectors, own)


def cohort_of_the_present(columns: dict[str, Any], clock: Clock, detector: str) -> Cohort:
    """The latest windows of a live stream, which are in no store.

    A change of activity or posture counts once it has lasted, which is not yet known of the present one. So the last
    window's state is taken to go on.
    """
    count, ahead = len(columns["start_s"]), round(LASTING_S / WINDOW_S)
    rows = np.minimum(np.arange(count + ahead), count - 1)
    starts_s = np.arange(count + ahead) * float(WINDOW_S)
    unknown = dict.fromkeys(_FROM_CLOCK_AND_DIARY, np.float32(np.nan))
    known = {name: values[rows] for name, values in columns.items()} | {"hour": clock.wall_s(starts_s) % DAY_S / 3600}
    windows = _completed(pd.DataFrame(unknown | known | {"start_s": starts_s}))
    windows = windows.assign(**derive_changes(windows), t0=starts_s, t1=windows["end_s"]).iloc[:count]
    recordings = pd.DataFrame({"recording": [""], "offset_s": 0.0, "duration_s": columns["end_s"][-1]})
    nothing = pd.DataFrame({"detector": []})
    return Cohort(recordings, windows, {label: Intervals() for label in LABELS}, nothing, nothing, (detector,))


def on_axis(rows: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame:
    """Intervals with `t0` and `t1` added, cut to their recordings. Rows of other recordings come out empty."""
    index = pd.Index(recordings["recording"]).get_indexer(rows["recording"])
    offsets = recordings["offset_s"].to_numpy()[index]
    lengths = np.where(index >= 0, recordings["duration_s"].to_numpy()[index], 0)
    return rows.assign(
        t0=offsets + np.minimum(rows["start_s"], lengths), t1=offsets + np.minimum(rows["end_s"], lengths)
    )


def by_label(rows: pd.DataFrame) -> dict[str, Intervals]:
    """Rows on the axis as the time under each label."""
    labels, t0, t1 = rows["label"].to_numpy(), rows["t0"].to_numpy(dtype=float), rows["t1"].to_numpy(dtype=float)
    return {label: Intervals(t0[labels == label], t1[labels == label]) for label in LABELS}


def _analysed_windows(store: Store, recordings: pd.DataFrame) -> pd.DataFrame:
    """The grid of every recording, with whatever the analysis stored for its windows."""
    columns = _grid(recordings)
    stored = store.read_parts(recordings, "windows", _is_needed)
    if stored is not None:
        columns |= {name: values.array for name, values in _onto_grid(stored, recordings).items()}
    return _completed(pd.DataFrame(columns, copy=False))


def _grid(recordings: pd.DataFrame) -> dict[str, Any]:
    counts = recordings["count"].to_numpy()
    starts = np.concatenate([np.arange(count) * WINDOW_S for count in counts])
    ends = np.minimum(starts + WINDOW_S, np.repeat(recordings["duration_s"].to_numpy(), counts))
    offsets = np.repeat(recordings["offset_s"].to_numpy(), counts)
    ids = pd.Categorical(recordings["recording"], categories=pd.Index(recordings["recording"])).repeat(counts)
    return {"recording": ids, "start_s": starts, "end_s": ends, "t0": offsets + starts, "t1": offsets + ends}


def _is_needed(column: str) -> bool:
    """Whether a cohort holds a stored column. Features and unsmoothed scores are read only to explain a moment."""
    return not column.startswith((FEATURE, "log_odds:", "end_s"))


def _onto_grid(stored: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame:
    """Stored windows in the cohort's order, with empty rows for recordings that have none."""
    ids, starts = stored.pop("recording").array, stored.pop("start_s").to_numpy()
    firsts = recordings["first"].to_numpy()[pd.Index(recordings["recording"]).get_indexer(ids.categories)]
    rows, count = firsts[ids.codes] + (starts / WINDOW_S).astype(int), recordings["count"].sum()
    if len(rows) == count and np.all(rows[1:] > rows[:-1]):
        return stored
    return stored.set_axis(rows).reindex(range(count))


def _completed(windows: pd.DataFrame) -> pd.DataFrame:
    """Windows with every column that readers expect, unknown where the analysis had none."""
    for name, words in (("activity", ACTIVITIES), ("posture", POSTURES)):
        known = windows[name].astype("category") if name in windows else pd.Series(None, windows.index, "category")
        windows[name] = known.cat.set_categories(list(words)).fillna("unknown")
    estimated = windows[LOOKS_LIKE] if LOOKS_LIKE in windows else pd.Series(None, windows.index)
    windows[LOOKS_LIKE] = estimated.astype("category").cat.set_categories([*MIMICS, "unexplained"])
    windows["readable"] = windows["readable"].eq(True) if "readable" in windows else False
    for name in MEASURES:
        if name not in windows:
            windows[name] = np.float32(np.nan)
    return windows


def _events(store: Store, everyone: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame:
    """Taps, and diary entries from a day before each recording to a day after, as `recording, time_s, kind, value`."""
    pieces = []
    if (taps := store.read_parts(recordings, "taps")) is not None:
        pieces.append(taps.assign(kind="tap", value=""))
    if (diary := _diary(store, everyone, recordings)) is not None:
        by_subject = dict(list(diary.groupby("subject")))
        for (subject, zone), rows in recordings.dropna(subset="start").groupby(["subject", "timezone"]):
            if subject in by_subject:
                pieces.append(_place_diary(by_subject[subject], rows, zone))
    columns = {}
    for name, kind in _EVENT_TYPES.items():
        columns[name] = pd.Series([value for piece in pieces for value in piece[name].tolist()], dtype=kind)
    return pd.DataFrame(columns).sort_values("time_s", ignore_index=True)


def _diary(store: Store, everyone: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame | None:
    """The user's diary table together with the diaries that came with the recordings, or None without either."""
    diaries = []
    if (typed := store.table("diary")) is not None:
        diaries.append(typed.drop(columns=SOURCE))
    if (found := store.read_parts(recordings, "diary")) is not None:
        subjects = found.pop("recording").astype("str").map(everyone.set_index("recording")["subject"])
        diaries.append(found.astype({"kind": "str", "value": "str"}).assign(subject=subjects))
    return pd.concat(diaries).drop_duplicates() if diaries else None


def _place_diary(diary: pd.DataFrame, recordings: pd.DataFrame, zone: str) -> pd.DataFrame:
    """One person's entries, in seconds from the start of each of their recordings that lies within a day of them."""
    steady_s = []
    for time, kind, fold in zip(diary["time"], diary["kind"], diary["fold"], strict=True):
        # A level belongs to its whole day, and noon is in that day whatever the clocks do.
        moment = time.normalize() + pd.Timedelta(hours=12) if kind in DAILY_KINDS else time
        steady_s.append(epoch_s(moment.to_pydatetime().replace(fold=fold), zone))
    origins_s = np.array([clock_of(row).origin_s for row in recordings.itertuples()])
    # A row for each recording, and a column for each entry.
    seconds = np.array(steady_s) - origins_s[:, None]
    near = (seconds > -DAY_S) & (seconds < recordings["duration_s"].to_numpy()[:, None] + DAY_S)
    rows, entries = np.nonzero(near)
    placed = {name: diary[name].to_numpy()[entries] for name in ("kind", "value")}
    return pd.DataFrame(placed | {"recording": recordings["recording"].to_numpy()[rows], "time_s": seconds[near]})


def _add_clock_and_diary(windows: pd.DataFrame, recordings: pd.DataFrame, events: pd.DataFrame) -> None:
    columns: dict[str, Array] = {
        name: np.full(len(windows), np.nan, dtype=np.float32) for name in _FROM_CLOCK_AND_DIARY
    }
    by_recording, starts = dict(list(events.groupby("recording"))), windows["start_s"].to_numpy()
    for row in recordings.itertuples():
        mine, clock = slice(row.first, row.first + row.count), clock_of(row)
        if clock.known:
            columns["hour"][mine] = clock.wall_s(starts[mine]) % DAY_S / 3600
        if row.recording in by_recording:
            for name, values in diary_columns(by_recording[row.recording], clock, starts[mine]).items():
                columns[name][mine] = values
    for name, values in columns.items():
        windows[name] = values


def _add_context(windows: pd.DataFrame, recordings: pd.DataFrame, context: pd.DataFrame | None) -> None:
    if context is None:
        return
    rows = on_axis(context.rename(columns={"time_s": "start_s"}), recordings).sort_values("t0", kind="stable")
    rows = rows[rows["t1"] > rows["t0"]].drop(columns=["recording", "start_s", "end_s", SOURCE])
    rows = rows.astype({name: "category" for name in rows if rows[name].dtype == "str"})
    if len(rows):
        steps = rows.rename(columns={"t0": "time_s", "t1": "end_s"})
        lay_over(windows, onto_windows(steps, windows["t0"].to_numpy(), windows["t1"].to_numpy()))
    for name in rows.columns.difference([*windows.columns]):
        windows[name] = pd.Series(index=windows.index, dtype=rows[name].dtype)


def _mark_non_wear(windows: pd.DataFrame) -> None:
    """Time that the context says was off the body is unreadable, and our own detectors give no verdict on it."""
    not_worn = off_body(windows)
    if not not_worn.any():
        return
    windows["readable"] &= ~not_worn
    for name in windows.columns.intersection(["score:ecg", "score:rr", "score:gru", "score:textbook"]):
        windows[name] = windows[name].mask(not_worn)


def _reference(store: Store, recordings: pd.DataFrame) -> dict[str, Intervals]:
    """The files' labels, then the user's table where it speaks, then non-AF for the rest of a complete reference."""
    reference = {label: Intervals() for label in LABELS}
    for rows in (store.read_parts(recordings, "reference"), store.table("reference", recordings["recording"].tolist())):
        if rows is not None:
            placed = on_axis(rows, recordings)
            spoken, newer = Intervals(placed["t0"], placed["t1"]), by_label(placed)
            reference = {label: (reference[label] - spoken) | newer[label] for label in LABELS}
    complete = recordings[recordings["reference_complete"]]
    rest = Intervals(complete["offset_s"], complete["offset_s"] + complete["duration_s"])
    for time in reference.values():
        rest -= time
    return reference | {"normal": reference["normal"] | rest}
