"""Building a cohort from the stored tables. The user's tables are laid over the analysis here, at reading."""

from typing import Any

import numpy as np
import pandas as pd

from afscope.context.changes import LASTING_S, derive_changes
from afscope.context.diary import DAILY_KINDS, diary_columns
from afscope.context.steps import lay_over, onto_windows
from afscope.core.arrays import Array, ranges
from afscope.core.clock import DAY_S, Clock, epoch_s
from afscope.core.grid import WINDOW_S, window_count
from afscope.core.intervals import Intervals
from afscope.core.vocabulary import ACTIVITIES, LABELS, MIMICS, POSTURES
from afscope.workspace.catalogue import clock_of
from afscope.workspace.cohort import GAP_S, Cohort
from afscope.workspace.columns import LOOKS_LIKE, MEASURES, STANDARD_CONTEXT, off_body
from afscope.workspace.store import FEATURE, SOURCE, Store

_FROM_CLOCK_AND_DIARY = ("hour", "stress", "since_heavy_meal_min", "since_symptom_min")
_NOT_OWN = {"recording", "time_s", "end_s", SOURCE, *STANDARD_CONTEXT}


def own_context_columns(store: Store) -> tuple[str, ...]:
    """The columns of the context table that are the user's own."""
    return tuple(name for name in store.table_columns("context") if name not in _NOT_OWN)


def load_cohort(store: Store, everyone: pd.DataFrame, chosen: pd.DataFrame, detectors: tuple[str, ...]) -> Cohort:
    """The `chosen` rows of the workspace's recordings, with all their tables."""
    recordings = chosen.reset_index(drop=True)
    counts = np.array([window_count(seconds) for seconds in recordings["duration_s"]])
    spans = counts * WINDOW_S + GAP_S
    recordings = recordings.assign(offset_s=np.cumsum(spans) - spans, first=np.cumsum(counts) - counts, count=counts)
    windows, own = _analysed_windows(store, recordings), own_context_columns(store)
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
    return {
        label: Intervals(*rows.loc[rows["label"] == label, ["t0", "t1"]].to_numpy(dtype=float).T) for label in LABELS
    }


def _analysed_windows(store: Store, recordings: pd.DataFrame) -> pd.DataFrame:
    counts = recordings["count"].to_numpy()
    index = np.repeat(np.arange(len(recordings)), counts)
    starts = ranges(np.zeros_like(counts), counts) * WINDOW_S
    ends = np.minimum(starts + WINDOW_S, recordings["duration_s"].to_numpy()[index])
    offsets, ids = recordings["offset_s"].to_numpy()[index], pd.Index(recordings["recording"])
    columns = {"recording": pd.Categorical.from_codes(index, ids), "start_s": starts, "end_s": ends}
    columns |= {"t0": offsets + starts, "t1": offsets + ends}
    stored = store.read_parts(recordings, "windows", lambda name: not name.startswith((FEATURE, "log_odds:", "end_s")))
    if stored is not None:
        rows = ids.get_indexer(stored["recording"].cat.categories)[stored.pop("recording").cat.codes]
        stored.index = recordings["first"].to_numpy()[rows] + (stored.pop("start_s").to_numpy() / WINDOW_S).astype(int)
        in_order = len(stored) == len(index) and stored.index.is_monotonic_increasing
        columns |= {
            name: values.array for name, values in (stored if in_order else stored.reindex(range(len(index)))).items()
        }
    return _completed(pd.DataFrame(columns, copy=False))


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
    pieces = [pd.DataFrame({"recording": [], "time_s": [], "kind": [], "value": []})]
    if (taps := store.read_parts(recordings, "taps")) is not None:
        pieces.append(taps.astype({"recording": "str"}).assign(kind="tap", value=""))
    diaries = [] if (typed := store.table("diary")) is None else [typed.drop(columns=SOURCE)]
    if (found := store.read_parts(recordings, "diary")) is not None:
        subjects = found.pop("recording").astype("str").map(everyone.set_index("recording")["subject"])
        diaries.append(found.astype({"kind": "str", "value": "str"}).assign(subject=subjects))
    if diaries:
        by_subject = dict(list(pd.concat(diaries).drop_duplicates().groupby("subject")))
        for (subject, zone), rows in recordings.dropna(subset="start").groupby(["subject", "timezone"]):
            if subject in by_subject:
                pieces += _place_diary(by_subject[subject], rows, zone)
    types = {"recording": "str", "time_s": float, "kind": "str", "value": "str"}
    return pd.concat([piece.astype(types) for piece in pieces]).sort_values("time_s", ignore_index=True)


def _place_diary(diary: pd.DataFrame, recordings: pd.DataFrame, zone: str) -> list[pd.DataFrame]:
    # A level belongs to its whole day, and noon is in that day whatever the clocks do.
    times = diary["time"].mask(diary["kind"].isin(DAILY_KINDS), diary["time"].dt.normalize() + pd.Timedelta(hours=12))
    steady = np.array(
        [epoch_s(t.to_pydatetime().replace(fold=f), zone) for t, f in zip(times, diary["fold"], strict=True)]
    )
    placed = []
    for row in recordings.itertuples():
        seconds = steady - clock_of(row).origin_s
        near = (seconds > -DAY_S) & (seconds < row.duration_s + DAY_S)
        placed.append(diary.loc[near, ["kind", "value"]].assign(recording=row.recording, time_s=seconds[near]))
    return placed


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
