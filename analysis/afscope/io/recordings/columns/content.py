"""Deciding what a table holds: by the user's word, by its titles, and else by how its numbers behave."""

import re
from dataclasses import dataclass, replace

import numpy as np

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.recording import Signal
from afscope.core.vocabulary import fold
from afscope.io.recordings import signal_kind
from afscope.io.recordings.channels import Channel
from afscope.io.recordings.columns.rr_log import interval_cells, unit_of_beats, unit_of_intervals
from afscope.io.recordings.columns.sampled import ECG_HZ, sampling_clock
from afscope.io.recordings.columns.table import AXES, NoRecording, Table
from afscope.io.recordings.columns.timestamps import UNITS_S, time_columns
from afscope.io.recordings.leads import Lead, best_lead, lead_two_first, named_lead
from afscope.io.source import ReadOptions

_PLAIN_NAME = re.compile(r"(values?|signal|voltage|amplitude|data|samples?|adc|mv|uv|μv|ch(annel)?\d)?")
_FILE_SAYS_INTERVALS = re.compile(r"(?<![a-z])(rri?|ibi|nn|hrv|intervals?)(?![a-z])", re.IGNORECASE)
_FILE_SAYS_ECG = re.compile(r"e[ck]g", re.IGNORECASE)
_FILE_SAYS_OTHER = re.compile(r"(?<![a-z])(temperature|respiration|e[emo]g|eda|gsr|spo2)(?![a-z])", re.IGNORECASE)
# Intervals that are slower or steadier than this are rare, and a thermometer's counts look just so.
_SLOWEST_UNTITLED_S, _STEADIEST_UNTITLED = 1.8, 0.004
_FEWEST_ROWS = 10
_MOST_UNKNOWN_COLUMNS = 16
# Of a file's stretches. Intervals seldom reach the first by chance, and then not the second.
_PERHAPS_ECG_FROM = 0.15
_SURELY_ECG_FROM = 0.5
_SETTLE = "say which with --kind ecg or --kind rr"


class UnclearKind(AfscopeError):
    """A file whose numbers do not show what they are. `kinds` are the values of `--kind` that would settle it."""

    def __init__(self, message: str, kinds: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.kinds = kinds


@dataclass(frozen=True)
class Content:
    """The columns to read, by number.

    `decision` says how one was chosen, where no title settled it. `lead` is set where the ECG was chosen among
    several, and `found_in_ecg` where the intervals are a list of R peaks.
    """

    ecg: int | None = None
    intervals: int | None = None
    axes: tuple[int, ...] = ()
    marker: int | None = None
    decision: str = ""
    lead: Lead | None = None
    found_in_ecg: bool = False

    @property
    def has_heart(self) -> bool:
        """Whether the table is a recording by itself."""
        return self.ecg is not None or self.intervals is not None


def identify_content(table: Table, options: ReadOptions) -> Content:
    """What to read from a table. Raises `NoRecording` if it holds nothing of use, and asks where that is unclear."""
    if options.kind == "pulse":
        # The intervals of a pulse are read as any others are.
        options = replace(options, kind="rr")
    axes = [table.having(axis) for axis in AXES]
    beside = Content(
        axes=tuple(found[0] for found in axes) if all(axes) else (), marker=next(iter(table.having("marker")), None)
    )
    try:
        if len(table.head) < _FEWEST_ROWS:
            raise NoRecording(f"{table.name}: it holds neither ECG samples nor RR intervals")
        return replace(_heart(table, options), axes=beside.axes, marker=beside.marker)
    except NoRecording:
        if beside.axes or table.events or (beside.marker is not None and table.having("time")):
            return beside
        raise


def ecg_name(table: Table, index: int) -> str:
    """The name of a column as a channel. One with no name of its own is "ECG", numbered if there are several."""
    signals = table.having("ecg", "unknown")
    if index in signals and len(signals) == 1 and _PLAIN_NAME.fullmatch(fold(table.columns[index].name)):
        return "ECG"
    return table.columns[index].name or (f"ECG {signals.index(index) + 1}" if index in signals else table.title(index))


def _heart(table: Table, options: ReadOptions) -> Content:
    leads, intervals, unknown = table.having("ecg"), table.having("intervals"), table.having("unknown")
    if options.channel and (named := _named_by_user(table, options)):
        return named
    if intervals and (options.kind == "rr" or not leads):
        unit_of_intervals(
            replace(table, notes=[]), intervals[0], interval_cells(table, table.head, intervals[0]).values
        )
        return Content(intervals=intervals[0])
    if leads:
        content = _best_lead(table, leads, _rate(table, options))
    elif peaks := _peaks(table, options):
        return peaks
    elif not unknown or len(unknown) > _MOST_UNKNOWN_COLUMNS:
        raise NoRecording(_no_ecg(table))
    else:
        content = _by_behaviour(table, unknown, options)
    if options.channel and content.ecg is not None:
        raise AfscopeError(f'{table.name}: no channel is named "{options.channel}"; it has {_listed(table)}')
    return content


def _named_by_user(table: Table, options: ReadOptions) -> Content | None:
    for index, column in enumerate(table.columns):
        names = (column.name, column.name + column.unit, ecg_name(table, index), table.title(index))
        if fold(options.channel or "") in map(fold, names):
            is_intervals = options.kind == "rr" or (column.role in ("intervals", "beats") and options.kind != "ecg")
            return Content(intervals=index) if is_intervals else Content(ecg=index)
    lead = named_lead(_channels(table), options.channel or "")
    return Content(ecg=lead.channels[0], lead=lead) if lead else None


def _channels(table: Table) -> list[Channel]:
    return [Channel(ecg_name(table, index), column.unit) for index, column in enumerate(table.columns)]


def _peaks(table: Table, options: ReadOptions) -> Content | None:
    """A list of beats: a column that is titled so, or a lone one of times, or of sample numbers if a rate is given."""
    lone = len(table.columns) == 1 and not table.events
    if lone and options.fs and options.kind != "ecg" and table.having("unknown", "counter"):
        values = table.numbers(table.head, 0)
        if not np.any(values % 1) and signal_kind.like_beat_times(values / options.fs):
            table.columns[0].role = "beats"
    for index in table.having("beats") or (table.having("time") if lone else []):
        try:
            unit_s = unit_of_beats(table, index, options.fs)
        except NoRecording:
            if table.having("unknown", "time"):
                continue
            raise
        counted = f"sample numbers at {1 / unit_s:g} Hz" if unit_s not in UNITS_S else "times"
        return Content(intervals=index, decision=f"read as beats, given as {counted}", found_in_ecg=True)
    return None


def _rate(table: Table, options: ReadOptions) -> float | None:
    """The rate at which the rows would be ECG samples, if anything states one."""
    clock = sampling_clock(table, options.timezone, ECG_HZ)
    fs = clock[1] if clock else table.fs or options.fs
    # The first rows give only a rough rate, so the limit is applied when all are read.
    if fs and fs < limits.MIN_ECG_HZ / 2:
        raise NoRecording(f"{table.name}: its rows come at {fs:.3g} Hz, and an ECG needs {limits.MIN_ECG_HZ}")
    return fs


def _ecg_share(table: Table, index: int, fs: float | None) -> float:
    return signal_kind.ecg_share(table.numbers(table.sample, index), fs)


def _best_lead(table: Table, leads: list[int], fs: float | None) -> Content:
    """The best of some leads, by the first rows. Without a rate, reading asks for one."""
    channels = _channels(table)
    ordered = lead_two_first(channels, leads)
    if len(leads) == 1 or not fs:
        return Content(ecg=ordered[0])
    lead = best_lead(channels, ordered, lambda at: Signal.of(table.numbers(table.sample, at), fs, channels[at].unit))
    return Content(ecg=lead.channels[0], lead=lead)


def _by_behaviour(table: Table, unknown: list[int], options: ReadOptions) -> Content:
    named = _FILE_SAYS_OTHER.search(table.name)
    says_heart = options.kind or _FILE_SAYS_ECG.search(table.name) or _FILE_SAYS_INTERVALS.search(table.name)
    if named and len(unknown) == 1 and not says_heart:
        raise NoRecording(f"{table.name}: its name says {named[0]}, so it is no ECG or RR log; if it is, {_SETTLE}")
    signals = [index for index in unknown if not signal_kind.is_artificial(table.numbers(table.sample, index))]
    sole = (signals or unknown)[0] if len(signals or unknown) == 1 else None
    if sole is not None and options.kind:
        return Content(ecg=sole) if options.kind == "ecg" else Content(intervals=sole)
    if sole is not None and (content := _as_intervals(table, sole, options)):
        return content
    fs = _rate(table, options)
    scores = {index: _ecg_share(table, index, fs) for index in signals}
    if any(scores.values()):
        best = next(index for index, score in scores.items() if score >= 0.5 * max(scores.values()))
        which = "it" if len(table.columns) == 1 else table.title(best)
        return Content(ecg=best, decision=f"read as ECG, since {which} behaves like one")
    values = {index: table.numbers(table.sample, index) for index in signals}
    unclear = [index for index in signals if not (fs and signal_kind.is_slow(values[index], fs))]
    untitled = all(_PLAIN_NAME.fullmatch(fold(table.columns[index].name)) for index in unknown)
    if sole is not None and untitled and (_FILE_SAYS_ECG.search(table.name) or (options.fs and unclear)):
        table.notes.append(f"{table.name}: it is read as ECG, but no beats stand out in its first rows")
        return Content(ecg=sole)
    if unclear and untitled and len(table.sample) > limits.MIN_ECG_HZ * _FEWEST_ROWS:
        settle = "--kind ecg" if sole is not None else f"--channel and one of {_listed(table)}"
        kinds = () if sole is None else ("ecg",) if fs else ("ecg", "rr")
        raise UnclearKind(f"{table.name}: no beats stand out in it; if it is a noisy ECG, say so with {settle}", kinds)
    raise NoRecording(_no_ecg(table))


def _as_intervals(table: Table, index: int, options: ReadOptions) -> Content | None:
    """The column as intervals, unless it is a sampled signal. A converter's counts may lie in the same range."""
    values, column = table.numbers(table.sample, index), table.columns[index]
    says_intervals, says_ecg = _FILE_SAYS_INTERVALS.search(table.name), _FILE_SAYS_ECG.search(table.name)
    # A title such as "score" or "weight" names something else, however its values behave.
    if table.fs or not (says_intervals or column.unit == "ms" or _PLAIN_NAME.fullmatch(fold(column.name))):
        return None
    if signal_kind.like_beat_times(values):
        return Content(intervals=index, decision="read as the times of beats, since it rises as they do")
    if not signal_kind.in_range_of_intervals(values) or not _keeps_pace(table, values, options.timezone):
        return None
    score = signal_kind.ecg_share(values, None, strict=True)
    doubtful = score >= _PERHAPS_ECG_FROM or signal_kind.is_waveform(values) or bool(says_ecg) or _is_unlikely(values)
    if not says_intervals and (score >= _SURELY_ECG_FROM or (doubtful and options.fs)):
        return None
    if doubtful and not says_intervals:
        raise UnclearKind(
            f"{table.name}: its values could be RR intervals or a sampled signal; {_SETTLE}", ("ecg", "rr")
        )
    if options.fs and not says_intervals:
        table.notes.append(f"{table.name}: --fs is not used, since it behaves like RR intervals; --kind ecg overrides")
    return Content(intervals=index, decision="read as RR intervals, since it behaves like them; --kind ecg overrides")


def _is_unlikely(intervals: Array) -> bool:
    usual = float(np.nanmedian(intervals))
    slow = usual * (signal_kind.interval_unit_s(usual) or 1) > _SLOWEST_UNTITLED_S
    return slow or bool(np.nanstd(intervals) < _STEADIEST_UNTITLED * usual)


def _keeps_pace(table: Table, intervals: Array, zone: str) -> bool:
    """Whether the table's clock, if it has one, steps by these intervals and not at a rate of its own."""
    usual = float(np.nanmedian(intervals))
    usual_s = usual * (signal_kind.interval_unit_s(usual) or 1)
    for stamps in time_columns(table, zone)[:1]:
        times = stamps.seconds(table.head)
        step = np.nanmedian(times[_FEWEST_ROWS - 1 :] - times[: 1 - _FEWEST_ROWS]) / (_FEWEST_ROWS - 1)
        units_s = [1.0] if stamps.unit_s else UNITS_S
        counts_rows = step == 1 and not stamps.unit_s
        return counts_rows or any(0.85 < step * unit_s / usual_s < 1.5 for unit_s in units_s)
    return True


def _listed(table: Table) -> str:
    shown = [index for index, column in enumerate(table.columns) if column.role not in ("time", "date", "overflow")]
    return list_choices(f"{ecg_name(table, i)} [{table.columns[i].unit}]".removesuffix(" []") for i in shown)


def _no_ecg(table: Table) -> str:
    if not any(column.name for column in table.columns):
        return f"{table.name}: it behaves like neither an ECG nor RR intervals; if it is one, {_SETTLE}"
    return f"{table.name}: no ECG among its channels ({_listed(table)}); name one with --channel if it is there"
