"""NumPy, MATLAB and Parquet files as tables. Nothing in them is unpickled."""

import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.vocabulary import fold
from afscope.io.recordings.columns.column_titles import parse_title, settle_roles
from afscope.io.recordings.columns.table import AXES, HEAD_ROWS, Column, NoRecording, Table
from afscope.io.recordings.samples import TEXT_ROWS_AT_ONCE

SUFFIXES = (".npy", ".npz", ".mat", ".parquet")
_RATE_NAMES = ("fs", "sfreq", "srate", "sr", "samplerate", "samplingrate", "samplingfrequency", "fsample", "frequency")
_MOST_CHANNELS = 64
# `.npz` and `.mat` files are loaded whole, and take several times this while they are.
_LARGEST_LOADED = 512 * 2**20
_DEEPEST_STRUCT = 3


def array_table(path: Path) -> Table:
    """The table in a file with one of `SUFFIXES`."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        table = _parquet(path)
    elif suffix == ".npy":
        table = _of_variables(path, {"": np.load(path, mmap_mode="r")})
    else:
        table = _of_variables(path, _npz(path) if suffix == ".npz" else _matlab(path))
    table.device = {".parquet": "Parquet", ".mat": "MATLAB"}.get(suffix, "NumPy")
    settle_roles(table)
    return table


def _check_size(path: Path, size: int) -> None:
    if size > _LARGEST_LOADED:
        raise AfscopeError(
            f"{path.name}: it unpacks to {size >> 20:,} MB, over the {_LARGEST_LOADED >> 20} MB limit;"
            " save it as .npy, Parquet or EDF"
        )


def _npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
    with np.load(path) as arrays:
        return dict(arrays)


def _matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(str(path))[0] == 2:
        return _matlab_hdf5(path)
    declared = sum(8 * int(np.prod(shape, dtype=float)) for _, shape, _ in whosmat(str(path)))
    _check_size(path, max(declared, path.stat().st_size))
    return dict(_flattened(loadmat(str(path), simplify_cells=True)))


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST_STRUCT:
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _matlab_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        # This follows no link, and external data could name any file on the machine.
        file.visit(names.append)
        found = {name: item for name in names if isinstance(item := file[name], h5py.Dataset) and name[0] != "#"}
        found = {name: item for name, item in found.items() if not item.external and not item.is_virtual}
        _check_size(path, sum(item.nbytes for item in found.values()))
        return {name.replace("/", "."): item[()] for name, item in found.items()}


def _of_variables(path: Path, variables: Mapping[str, Any]) -> Table:
    """The longest numeric variables are the columns, and a single number with the right name is the rate."""
    series: dict[str, Array] = {}
    fs, unused = None, []
    for name, value in variables.items():
        array = np.squeeze(value) if isinstance(value, np.ndarray | float | int) else np.empty(0, dtype=str)
        numeric = array.dtype.kind in "iuf"
        if numeric and array.size == 1 and fold(name.rpartition(".")[2]) in _RATE_NAMES:
            fs = float(array)
        elif numeric and array.size > 1 and array.ndim == 1:
            series[name] = array[None]
        elif numeric and array.ndim == 2 and min(array.shape) <= _MOST_CHANNELS:
            series[name] = array.T if array.shape[0] > array.shape[1] else array
        else:
            unused.append(name)
    if not series:
        raise NoRecording(f"{path.name}: it holds no array of samples with up to {_MOST_CHANNELS} channels")
    length = max(channels.shape[1] for channels in series.values())
    unused += [name for name, channels in series.items() if channels.shape[1] < length]
    kept = {name: channels for name, channels in series.items() if name not in unused}
    columns = [column for name, channels in kept.items() for column in _columns(name, len(channels))]
    table = Table.in_memory(path.name, columns, [channel for channels in kept.values() for channel in channels])
    table.fs, table.unused = fs, unused
    return table


def _columns(name: str, count: int) -> list[Column]:
    if count == len(AXES) and "acc" in name.lower():
        return [Column(f"{name} {axis}", role=axis) for axis in AXES]
    return [parse_title(f"{name} {number + 1}" if name and count > 1 else name) for number in range(count)]


def _parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    names = pq.read_schema(path).names

    def pieces(wanted: Sequence[int], rows: int = TEXT_ROWS_AT_ONCE) -> Iterator[pd.DataFrame]:
        first = 1
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(rows, columns=[names[index] for index in wanted]):
                piece = pd.DataFrame({index: _cells(batch[names[index]].to_pandas()) for index in wanted})
                yield piece.set_axis(piece.index + first)
                first += len(piece)

    head = next(pieces(range(len(names)), HEAD_ROWS), None)
    if head is None:
        raise NoRecording(f"{path.name}: it has no rows")
    # pandas stores an index under such a name.
    return Table(path.name, [parse_title("" if name.startswith("__index") else name) for name in names], head, pieces)


def _cells(values: pd.Series) -> pd.Series:
    """A column as numbers, or else as the text that a CSV file would hold."""
    if pd.api.types.is_timedelta64_dtype(values):
        return values.dt.total_seconds()
    return values.astype(float) if pd.api.types.is_numeric_dtype(values) else values.astype("str")
