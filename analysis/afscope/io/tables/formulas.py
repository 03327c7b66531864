"""Text that a spreadsheet would run as a formula gets an apostrophe when it is written, and loses it when read."""

import pandas as pd

# Text that already has apostrophes before such a start gets one more, so that reading can always take one off.
_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"
# A spreadsheet runs nothing in these, and other programs would not know to take an apostrophe off.
_NEGATIVE_NUMBER = r"-[0-9]+(?:\.[0-9]+)?"


def defuse(texts: pd.Series) -> pd.Series:
    """The `texts` with an apostrophe before each that a spreadsheet would run."""
    texts = texts.astype("str")
    distinct = texts.dropna().drop_duplicates()
    run = distinct[distinct.str.match(_FORMULA) & ~distinct.str.fullmatch(_NEGATIVE_NUMBER)]
    return texts.mask(texts.isin(run), "'" + texts) if len(run) else texts


def restore(texts: pd.Series) -> pd.Series:
    """The `texts` as they were before `defuse`. Any other apostrophe stays."""
    if not texts.str.startswith("'").any():
        return texts
    return texts.mask(texts.str.match("'" + _FORMULA, na=False), texts.str.slice(1))
