"""Which recording each row of the user's tables is about."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set

import numpy as np
import pandas as pd

from afscope.core.vocabulary import fold
from afscope.io.tables.cells import SPACES
from afscope.io.tables.sheet import Sheet

_EXTENSION = re.compile(
    r"(\.(hea|dat|atr|mat|edf|bdf|ecg|csv|tsv|txt|npy|npz|wav|json|parquet|h5|gz))+$", re.IGNORECASE
)
_OUTPUT_WORD = "(?:pred|preds|prediction|predictions|prob|probs|scores|out|output|result|results)"
_OUTPUT_AFFIX = re.compile(rf"[-_. ]{_OUTPUT_WORD}$|(?:^|(?<=/)){_OUTPUT_WORD}[-_. ]", re.IGNORECASE)


def name_recordings(
    sheets: Sequence[Sheet], this_run: Collection[str], known: Set[str], subjects: Mapping[str, str], closed: bool
) -> None:
    """Give every row its `recording`. Whatever is not plain is said in the sheet's notes.

    Args:
        sheets: Predictions, reference and context. They are changed in place.
        this_run: The recordings whose files this run was given.
        known: Those, and the ones that the workspace and the table of recordings name.
        subjects: The person of each recording, as far as is known.
        closed: Whether to refuse an id that is not known. If not, it makes a recording without signal.
    """
    _settle_id_columns(sheets, known)
    for sheet in sheets:
        if "recording" in sheet and "subject" in sheet:
            _tell_people_apart(sheet, known)
    named = set(known) if closed else _named(sheets, known, lambda name: not _EXTENSION.search(name))
    for sheet in sheets:
        if "recording" in sheet:
            _match_spellings(sheet, named)
    named = _named(sheets, known)
    for sheet in sheets:
        if "recording" not in sheet and "subject" in sheet:
            _name_by_person(sheet, this_run or named, named, subjects)
    # A table without the column is about the one recording there is, which is looked for in this order.
    implied = this_run or known or _named(sheets, set()) or {"recording"}
    for sheet in sheets:
        if "recording" not in sheet and len(implied) > 1 and (found := _match(sheet.stem, _by_ending(implied))):
            sheet.cells["recording"] = found
            sheet.note(f"no column names the recording, so it is taken to be {found}")
        name_rows(sheet, "recording", known if "recording" in sheet else implied, closed=False)
        if closed:
            name_rows(sheet, "recording", known, closed=True)


def name_rows(sheet: Sheet, column: str, known: Collection[str], closed: bool) -> None:
    """Make sure that each row names its recording or its subject.

    Args:
        sheet: The table. It is changed in place.
        column: "recording" or "subject". If the table lacks it, it is filled in with the only id that is `known`.
        known: The ids that exist.
        closed: Whether to refuse any other id.
    """
    if column not in sheet:
        if len(known) != 1:
            hint = "; name it with --column recording=NAME" if sheet.titles else ""
            raise sheet.table_error(f"it needs a column {column}, since there are {len(known)} {column}s{hint}")
        sheet.cells[column] = next(iter(known))
    # Cells are trimmed, but an id that came from a file's name may begin or end with a space.
    padded = {name.strip(SPACES): name for name in known if name.strip(SPACES) not in known}
    if padded:
        sheet.cells[column] = sheet.cells[column].replace(padded)
    names = sheet.cells[column]
    sheet.refuse((names == "").to_numpy(), column, f"expected the id of a {column}")
    if closed and (unknown := ~names.isin(known).to_numpy()).any():
        nearest = _nearest_id(names.iloc[unknown.argmax()], known)
        sheet.refuse(unknown, column, f'no {column} has that id (the nearest is "{nearest}")')


def _nearest_id(name: str, known: Collection[str]) -> str:
    # A spreadsheet turns 04043 into 4043.
    for other in known:
        if fold(other).lstrip("0") == fold(name).lstrip("0"):
            return other
    closest = difflib.get_close_matches(name, known, n=1, cutoff=0)
    return closest[0] if closest else "none"


def _named(sheets: Sequence[Sheet], known: Set[str], counts: Callable[[str], bool] = bool) -> set[str]:
    ids = (name for sheet in sheets if "recording" in sheet for name in sheet.cells["recording"].unique())
    return {*known, *filter(counts, ids)}


def _tell_people_apart(sheet: Sheet, known: Set[str]) -> None:
    """Where each person has a recording 1, the person is part of the id."""
    pairs = sheet.cells.loc[sheet.cells["subject"] != "", ["subject", "recording"]].drop_duplicates()
    shared = pairs["recording"].duplicated().any() and not pairs["recording"].isin(known).any()
    # In a table of context, that has always been an error.
    if shared and (sheet.titles or "time_s" not in sheet):
        sheet.cells["recording"] = sheet.cells["subject"] + "/" + sheet.cells["recording"]
        sheet.note(f"people share ids of recordings, so each is named as {'/'.join(pairs.iloc[0])} is")


def _by_ending(ids: Iterable[str]) -> dict[str, list[str]]:
    """The ids under each ending of their paths: `01/walk` under itself and under `walk`."""
    endings: dict[str, list[str]] = {}
    for name in ids:
        parts = name.split("/")
        for first in range(len(parts)):
            endings.setdefault("/".join(parts[first:]), []).append(name)
    return endings


def _match(name: str, endings: Mapping[str, list[str]]) -> str | None:
    """The one id that a file's name or path stands for: `data/100.dat` and `100_pred` both stand for `100`."""
    bare = _EXTENSION.sub("", name.replace("\\", "/"))
    for spelling in (bare, _OUTPUT_AFFIX.sub("", bare)):
        if len(found := endings.get(spelling, [])) == 1:
            return found[0]
        parts = spelling.split("/")
        for first in range(len(parts)):
            if (ending := "/".join(parts[first:])) in endings.get(ending, []):
                return ending
    return None


def _renamed(ids: pd.Series, names: Mapping[str, str]) -> pd.Series:
    return ids.map({name: names.get(name, name) for name in ids.unique()}).astype("str")


def _match_spellings(sheet: Sheet, known: Set[str]) -> None:
    names = {*sheet.cells["recording"].unique(), *sheet.covers}
    if not (known and (unknown := sorted(names - known))):
        return
    endings = _by_ending(known)
    matches = {name: found for name in unknown if (found := _match(name, endings)) and found not in names}
    # Two names for one recording are rather two recordings.
    if matches and len(set(matches.values())) == len(matches):
        sheet.cells["recording"] = _renamed(sheet.cells["recording"], matches)
        sheet.covers = frozenset(matches.get(name, name) for name in sheet.covers)
        name, found = next(iter(matches.items()))
        others = f", and {len(matches) - 1:,} more likewise" if len(matches) > 1 else ""
        sheet.note(f'"{name}" is taken as the recording "{found}"{others}')


def _name_by_person(sheet: Sheet, implied: Collection[str], known: Set[str], subjects: Mapping[str, str]) -> None:
    """A table that names people and no recordings has one recording for each."""
    people = sheet.cells["subject"]
    names = set(people.unique()) - {""}
    # Context for one person has always been about the one recording there is.
    if len(names) < 2 and not names & known and (len(implied) == 1 or not (implied or sheet.titles)):
        return
    recordings = pd.Series(list(subjects), index=list(subjects.values()), dtype="str")
    if unclear := names.intersection(recordings.index[recordings.index.duplicated()]) - known:
        raise sheet.table_error(f"it needs a column recording, since {min(unclear)} has several recordings")
    only = recordings[~recordings.index.duplicated() & ~recordings.index.isin(known)]
    sheet.cells["recording"] = _renamed(people, only.to_dict())
    if "subject" in sheet.titles:
        sheet.titles["recording"] = sheet.titles["subject"]


def _settle_id_columns(sheets: Sequence[Sheet], known: Set[str]) -> None:
    """A column named only `id` may name recordings or merely number the rows."""
    known = _named(sheets, known)
    by_id = [sheet for sheet in sheets if "id" in sheet and "recording" not in sheet and not _only_counts_rows(sheet)]
    named_by_id = {name for sheet in by_id for name in sheet.cells["id"].unique()}
    for sheet in (sheet for sheet in sheets if "id" in sheet):
        counts_rows, ids = _only_counts_rows(sheet), sheet.cells.pop("id")
        sheet.id_reading = "not used"
        if "recording" in sheet:
            sheet.note("another column names the recordings, so column id is not used")
        elif "subject" in sheet and sheet.titles and ids.is_unique and not ids.isin(known).all() and "start_s" in sheet:
            sheet.note("column id differs in every row, so each person is taken as a recording")
        elif counts_rows and not ids.isin(known | named_by_id).all():
            sheet.note(
                "column id only numbers the rows, so they are taken as one recording;"
                " if it names recordings, call it recording"
            )
        else:
            sheet.cells["recording"], sheet.id_reading = ids, "recording"
            if counts_rows or not ids.isin(known).all():
                sheet.note("column id is taken as the recording; if it numbers the rows, remove it")


def _only_counts_rows(sheet: Sheet) -> bool:
    """Whether the ids are 0, 1, 2 ... or 1, 2, 3 .... Rows that start together are rather a strip of each recording."""
    ids = sheet.cells["id"].str.removesuffix(".0")
    start_together = any(sheet.cells[key].duplicated().any() for key in ("start_s", "time_s") if key in sheet)
    if ids.empty or start_together or not ids.str.fullmatch("0|[1-9][0-9]{0,9}").all():
        return False
    numbers = np.sort(ids.astype("int64[pyarrow]").to_numpy(dtype=np.int64))
    return bool(numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))
