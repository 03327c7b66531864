"""Finding recordings by content and folder shape, and opening them."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path

from afscope.core import limits
from afscope.core.errors import AfscopeError, reading
from afscope.core.recording import Recording
from afscope.core.vocabulary import ECG_SENSOR, OPTICAL_NOTE, PULSE_SENSOR
from afscope.io.recordings import beat_table, cachet, hexoskin, mmash, sessions, wfdb_header
from afscope.io.recordings.columns.table import NoRecording
from afscope.io.recordings.devices import apple_watch, bids
from afscope.io.recordings.formats import CONTAINERS, FORMATS, TABLE_SUFFIXES, binary_format, why_unsupported
from afscope.io.recordings.unisens import HEADER
from afscope.io.source import ReadOptions, Source

_NO_OPTIONS = ReadOptions()
_MOST_REASONS_IN_AN_ERROR = 3


@dataclass
class Survey:
    """The recordings that were found, and for each file that belongs to none, why."""

    options: ReadOptions
    passed_over: set[Path]
    sources: list[Source] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    _sessions: dict[Path, dict[Path, str]] = field(default_factory=dict)
    _undecided: set[Path] = field(default_factory=set)
    grouped: dict[tuple[Path, ...], list[Source]] = field(default_factory=dict)

    def session_files(self, path: Path) -> list[Path]:
        """The files beside one, itself among them, whose names say that they are of its session, or leave it open."""
        if path.parent not in self._sessions:
            files = [file for file in path.parent.iterdir() if _may_be_table(file) and file not in self.passed_over]
            self._sessions[path.parent] = {file: sessions.session_of(file) for file in files}
            if any(map(sessions.names_nobody, files)):
                self._undecided.add(path.parent)
        if path.parent in self._undecided:
            return sorted({path, *self._sessions[path.parent]})
        own = sessions.session_of(path)
        return sorted(
            {path, *(f for f, name in self._sessions[path.parent].items() if sessions.same_session(own, name))}
        )


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key under which day 2 comes before day 10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d{1,18})", text)]


def survey(paths: Iterable[Path], skip: Iterable[Path] = (), options: ReadOptions = _NO_OPTIONS) -> Survey:
    """Every recording at or below `paths`, once each, and the files left. What is in `skip` is not looked at."""
    result = Survey(options, {path.resolve() for path in skip})
    found: dict[Path, Source] = {}
    for given in paths:
        path = given.parent.resolve() / given.name if given.is_file() else given.resolve()
        if path.is_dir():
            root = cachet.signal_twin(path) or path
            sources = sorted(_walk(root, result), key=lambda source: natural_order(source.id))
        elif path.is_file() or path.with_name(f"{path.name}.hea").is_file():
            sources = list(_named_file(path, result))
        else:
            raise AfscopeError(f"{given}: no such file or folder")
        if not sources:
            # An upload lies in a folder that its user never saw.
            raise AfscopeError(f"{given.name or given}: no recording found{_reasons(result, path)}")
        for source in sources:
            found.setdefault(source.path, source)
    # A session's intervals are a recording only if its ECG is not.
    joined = {file for source in found.values() if source.format == "text" for file in source.companions}
    result.skipped = {file: why for file, why in sorted(result.skipped.items()) if file not in joined}
    result.sources = [source for source in found.values() if source.path not in joined]
    return result


def discover(paths: Iterable[Path], skip: Iterable[Path] = ()) -> list[Source]:
    """Every recording at or below `paths`, once each."""
    return survey(paths, skip).sources


def locate(format_name: str, path: Path) -> Source:
    """The source at a path where one was found before, with the files that its ECG needs."""
    file = path.parent if format_name in CONTAINERS else path
    if not file.exists():
        raise AfscopeError(f"{file}: the source is no longer there; analyse it again from its new place")
    if format_name in ("mmash", "hexoskin"):
        return _device_folder(path if path.is_dir() else path.parent, "") or Source(format_name, path, path.stem)
    if path.is_dir():
        return _unisens(path, path.name)
    if format_name == "wfdb":
        return wfdb_header.locate(path, path.stem, ())
    return Source(format_name, path, path.stem, (file,))


def read_source(source: Source, options: ReadOptions) -> Recording:
    """Open a recording. Its signals stay on disk."""
    title, module, from_ecg = FORMATS[source.format]
    said_to_be_pulse = options.kind == PULSE_SENSOR
    with reading(source.path):
        recording: Recording = import_module(f"afscope.io.recordings.{module}").read(source, options)
    limits.check_duration(recording.duration_s, source.path.name)
    if recording.duration_s < 1:
        raise AfscopeError(f"{source.path.name}: it holds less than a second of data")
    recording.clock = replace(recording.clock, zone=options.timezone)
    recording.device = recording.device or title
    recording.subject = recording.subject or bids.subject(source.path)
    if said_to_be_pulse and recording.ecg:
        recording.notes.append("--kind pulse is not used, since it holds an ECG")
    if recording.ecg or (from_ecg and not said_to_be_pulse):
        recording.sensor = ECG_SENSOR
    elif said_to_be_pulse:
        recording.sensor = PULSE_SENSOR
    elif recording.sensor == PULSE_SENSOR:
        recording.notes.append(f"{source.path.name}: {OPTICAL_NOTE}")
    return recording


def _reasons(result: Survey, folder: Path) -> str:
    reasons = [f"{file.name}: {why}" for file, why in sorted(result.skipped.items()) if file.is_relative_to(folder)]
    if not reasons:
        return "; expected Unisens, WFDB, EDF, ISHNE, or ECG or RR intervals as text"
    more = len(reasons) - _MOST_REASONS_IN_AN_ERROR
    return ". " + ". ".join(reasons[:_MOST_REASONS_IN_AN_ERROR]) + (f". And {more} more" if more > 0 else "")


def _is_junk(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _may_be_table(file: Path) -> bool:
    return file.suffix.lower() in TABLE_SUFFIXES and not _is_junk(file.name) and not why_unsupported(file)


def _walk(root: Path, result: Survey) -> Iterator[Source]:
    for place, folders, names in os.walk(root):
        folder = Path(place)
        folders[:] = [name for name in folders if not _is_junk(name) and folder / name not in result.passed_over]
        if "signal" in folders and "annotations" in folders:
            folders.remove("annotations")
        prefix = "".join(f"{part}/" for part in folder.relative_to(root).parts)
        if HEADER in names:
            yield _unisens(folder, prefix.rstrip("/") or folder.name)
        elif "workspace.json" in names and "parts" in folders:
            folders.clear()
        else:
            files = [folder / name for name in sorted(names) if not _is_junk(name)]
            files = [file for file in files if file not in result.passed_over and file.is_file()]
            yield from _folder(folder, files, prefix, result)


def _folder(folder: Path, files: list[Path], prefix: str, result: Survey) -> Iterator[Source]:
    sources = list(wfdb_header.find(folder, files, prefix))
    if (device := _device_folder(folder, prefix)) and not result.passed_over.intersection(device.files):
        sources.append(device)
    yield from sources
    claimed = {file for source in sources for file in (*source.files, *source.companions)}
    records = {source.path.stem for source in sources if source.format == "wfdb"}
    tables = []
    for file in (file for file in files if file not in claimed):
        if file.stem in records or file.name.startswith("REFERENCE"):
            result.skipped[file] = "it goes with WFDB records, and is not used"
        elif found := _whole_file(file, prefix):
            yield from found
        elif _may_be_table(file):
            tables.append(file)
        else:
            result.skipped[file] = why_unsupported(file) or "it is of no format that afscope knows"
    yield from _tables(tables, prefix, result)


def _device_folder(folder: Path, prefix: str) -> Source | None:
    """The one recording that several of a folder's files make up together."""
    name = prefix.rstrip("/") or folder.name
    source = mmash.find(folder, name) or hexoskin.find(folder, name)
    return replace(source, id=prefix + source.id) if source and source.path != folder else source


def _whole_file(file: Path, prefix: str) -> list[Source]:
    """The recordings in a file of a binary format, if it is one."""
    found = "apple-export" if file.suffix.lower() == ".zip" else binary_format(file)
    source = Source(found or "", file, prefix + file.stem, (file,))
    if found not in CONTAINERS:
        return [source] if found else []
    try:
        with reading(file):
            names = _members(found, file)
    except AfscopeError:
        # Reading it fails again, as one failed recording among the others.
        return [source] if found == "cachet-short" else []
    return [replace(source, path=file / name, id=f"{source.id}/{Path(name).stem}") for name in names]


def _members(format_name: str, file: Path) -> list[str]:
    if format_name == "apple-export":
        return sorted({Path(name).name for name in apple_watch.members(file)})
    from afscope.io.recordings.cachet_short import count_strips

    return [f"{number:04}" for number in range(count_strips(file))]


def _tables(files: list[Path], prefix: str, result: Survey) -> Iterator[Source]:
    """Files of columns, a session to a recording."""
    glances, sidecars = [], {file: bids.sidecars(file) for file in files}
    for file in set(files).difference(*sidecars.values()):
        try:
            glances.append(sessions.glance(file, result.options))
        except AfscopeError as error:
            unparsed = isinstance(error, NoRecording) or error.__cause__ is not None
            if unparsed or sessions.is_named_as_companion(file):
                result.skipped[file] = re.sub(rf"^{re.escape(file.name)}[:,] ", "", str(error))
            else:
                # It may be a recording, so it fails as one, with this message.
                yield Source("text", file, prefix + sessions.stem(file), (file,))
    groups = sessions.group(sorted(glances, key=lambda found: found.path), result.options)
    for lead, beside in groups.items():
        yield Source("text", lead, prefix + sessions.stem(lead), (lead,), (*beside, *sidecars[lead]))
    for found in glances:
        if found.path not in groups and not any(found.path in beside for beside in groups.values()):
            held = "an accelerometer" if found.content.axes else "markers"
            result.skipped[found.path] = f"it holds {held}, and no file of ECG or RR intervals goes with it"
    for file in files:
        if file in result.skipped and file.suffix.lower() in (".csv", ".tsv", ".txt") and beat_table.holds_beats(file):
            del result.skipped[file]
            yield Source("beat-table", file, prefix + file.stem, (file,))


def _named_file(path: Path, result: Survey) -> Iterator[Source]:
    device = _device_folder(path.parent, "")
    if (path.parent / HEADER).is_file():
        yield _unisens(path.parent, path.parent.name)
    elif device and path in device.files:
        yield device
    elif header := wfdb_header.header_of(path):
        yield wfdb_header.locate(header, header.stem, wfdb_header.label_file(path.parent))
    elif found := _whole_file(path, ""):
        yield from found
    elif (reason := why_unsupported(path)) and path.suffix != ".dat":
        result.skipped[path] = reason
    else:
        yield _session_of_file(path, result)


def _session_of_file(path: Path, result: Survey) -> Source:
    """The recording that a named file leads or goes with. Whatever else it is, reading it says so."""
    if (files := tuple(result.session_files(path))) not in result.grouped:
        result.grouped[files] = list(_tables(list(files), "", Survey(result.options, set())))
    found = result.grouped[files]
    own = Source("text", path, sessions.stem(path), (path,))
    for source in found:
        if source.path == path:
            return source
    for source in found:
        if path in source.companions:
            beside = tuple(file for file in source.companions if file != path)
            is_heart = path.suffix != ".json" and sessions.glance(path, result.options).content.has_heart
            return replace(own, companions=beside) if is_heart else source
    return own


def _unisens(folder: Path, name: str) -> Source:
    files = tuple(sorted(file for file in folder.iterdir() if not _is_junk(file.name) and file.is_file()))
    return cachet.locate(folder, files) if cachet.is_day(folder) else Source("unisens", folder, name, files)
