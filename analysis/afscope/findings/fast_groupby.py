"""Grouping and joining tables of categories by their codes, which is several times quicker than pandas at it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from afscope.core.arrays import Array

_LARGEST_KEY = 2**62


def group_numbers(columns: Iterable[Array]) -> Array:
    """A number for each row's mix of values, from 0 in order of first appearance.

    Args:
        columns: Whole numbers of -1 or more, such as the codes of categories. All have the same length.
    """
    # A row's values are the digits of one key, in which each column has a base of its own.
    key, possible = None, 1
    for codes in columns:
        base = int(codes.max(initial=0)) + 2
        if key is None:
            key = np.zeros(len(codes), dtype=np.int64)
        elif possible * base > _LARGEST_KEY:
            key, distinct = pd.factorize(key)
            possible = len(distinct)
        key *= base
        key += codes
        key += 1
        possible *= base
    return np.asarray(pd.factorize(key)[0])


def first_rows(numbers: Array) -> Array:
    """Where each number first appears, if they are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def sum_by(table: pd.DataFrame, keys: list[str], summed: list[str]) -> pd.DataFrame:
    """A row for each mix of the categorical `keys` that occurs, sorted with missing values last, and its sums."""
    categories = {name: table[name].array for name in keys}
    mix = group_numbers(values.codes for values in categories.values())
    firsts = first_rows(mix)
    # As an unsigned number, the -1 of a missing value is the highest code. `lexsort` sorts by its last key first.
    order = np.lexsort([categories[name].codes[firsts].astype(np.uint32) for name in reversed(keys)])
    mixes = {name: values[firsts[order]] for name, values in categories.items()}
    sums = {name: np.bincount(mix, table[name].to_numpy())[order].astype(float) for name in summed}
    return pd.DataFrame(mixes | sums, copy=False)


def concat_tables(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Like `pd.concat`, but categories that differ between the tables are united and stay categories."""
    columns = {}
    for name in tables[0]:
        parts = [table[name].array for table in tables]
        columns[name] = _united(parts) if isinstance(parts[0], pd.Categorical) else np.concatenate(parts)
    return pd.DataFrame(columns, copy=False)


def _united(parts: list[pd.Categorical]) -> pd.Categorical:
    if parts[0].categories.dtype == "str" and all(part.dtype is parts[0].dtype for part in parts):
        return pd.Categorical.from_codes(np.concatenate([part.codes for part in parts]), dtype=parts[0].dtype)
    code_of: dict[str, int] = {}
    codes = []
    for part in parts:
        renumbered = [code_of.setdefault(str(value), len(code_of)) for value in part.categories.tolist()]
        # A missing value's code is -1, which picks the last entry and so stays -1.
        codes.append(np.array([*renumbered, -1], dtype=np.int32)[part.codes])
    return pd.Categorical.from_codes(np.concatenate(codes), pd.Index(list(code_of), dtype="str"))
