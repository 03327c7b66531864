"""Columns of labels: rhythms in words, or yes and no to AF."""

import pandas as pd

from afscope.core.errors import AfscopeError, list_choices
from afscope.core.rhythms import rhythm_label
from afscope.core.vocabulary import LABEL_SYNONYMS, LABELS, fold
from afscope.io.tables.sheet import MISSING, Sheet

# Not folded, since that would make -1 and 0.1 the same as 1 and 01.
_ANSWERS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "positive", "pos"), "af"),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "negative", "neg"), "normal"),
}
_WITHOUT_AF = ("noaf", "noafib", "nonafib", "notafib")


def label_of(text: str) -> str | None:
    """The label that a cell means, or None. A bare no to AF is `normal`, as with `--reference-complete`."""
    if fold(text) in _WITHOUT_AF:
        return "normal"
    # Without WFDB's bracket, P and T are more likely positive and true than paced rhythm and trigeminy.
    rhythm = rhythm_label(text.removeprefix("(")) if len(text) > 1 else None
    return _ANSWERS.get(text.lower()) or LABEL_SYNONYMS.get(fold(text)) or rhythm


def try_labels(sheet: Sheet, column: str, af_class: str = "") -> pd.Series:
    """A column's labels, missing where a cell is none. With an `af_class`, that is AF and no other number is."""
    codes, texts = pd.factorize(sheet.cells[column])
    meanings = [None if text.lower() in MISSING else label_of(text) for text in texts]
    if af_class and not any(LABEL_SYNONYMS.get(fold(text)) == "af" and text != af_class for text in texts):
        for at, text in enumerate(texts):
            if text.removesuffix(".0").casefold() == af_class.casefold():
                meanings[at] = "af"
            elif text.lower() not in MISSING and meanings[at] in (None, "af"):
                meanings[at] = "normal"
    return pd.Series(pd.array(meanings, dtype="str").take(codes, allow_fill=True), index=sheet.cells.index)


def read_labels(sheet: Sheet, column: str, af_class: str = "", required: bool = True, hint: str = "") -> pd.Series:
    """A column of labels. Blanks are missing, unless `required`. An error ends with the `hint`."""
    labels = try_labels(sheet, column, af_class)
    unknown = labels.isna().to_numpy() & (required | ~sheet.blank(column))
    sheet.refuse(unknown, column, f"expected one of {list_choices(LABELS)}, or 0 and 1{hint}")
    return labels


def refuse_contradictions(sheet: Sheet, table: pd.DataFrame) -> None:
    """Refuse time that has two labels."""
    # For each recording and label: the latest end so far, and its line.
    latest: dict[tuple[str, str], tuple[float, int]] = {}
    none_yet = (0.0, 0)
    filled = table[table["end_s"] > table["start_s"]].sort_values("start_s", kind="stable")
    for line, recording, start, end, label in filled.itertuples():
        for other in LABELS:
            until, other_line = latest.get((recording, other), none_yet)
            if other != label and until > start:
                raise AfscopeError(
                    f"{sheet.name}, line {line}: {label} from {start:g} s contradicts {other} on line {other_line}"
                )
        latest[recording, label] = max(latest.get((recording, label), none_yet), (end, line))
