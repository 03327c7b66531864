"""Text and small tables. Whatever came from a user is escaped here."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd
import streamlit as st

from afscope.io.tables.writing import csv_bytes

_MEANINGS = {
    "AF called": "The time that the detector marks as atrial fibrillation, rightly or not.",
    "AF burden": "The share of readable time that is spent in atrial fibrillation.",
    "Episodes": "Stretches of AF that last 30 s or more.",
    "False positive": "Time that is called AF, where the reference says that it is not.",
    "Missed": "Time that the reference labels as AF, and that is not called.",
    "Readable": "The time on which a verdict was possible.",
    "Sensitivity": "The share of labelled AF time that is called.",
    "Specificity": "The share of readable time without AF that is not called.",
    "PPV": "Positive predictive value: the share of called time that is AF.",
    "F1": "The harmonic mean of sensitivity and PPV.",
}


class Figure(NamedTuple):
    """A headline number."""

    name: str
    value: str
    note: str = ""
    colour: str = ""


def plain(text: object) -> str:
    """Text in which Streamlit's markdown finds no markup, link, emoji or formula."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    # Links and emoji are recognised after escapes are undone, but not across a word joiner.
    return re.sub(r"(\\:(?=[^\s\d])|\\@|www(?=\\\.))", "\\1\u2060", escaped)


def figures(items: Iterable[Figure], grid: bool = False) -> None:
    """Headline numbers in a row, or two abreast."""
    cells = []
    for item in items:
        name, value, note = (html.escape(text) for text in item[:3])
        swatch = f'<i style="background:{item.colour}"></i>' if item.colour else ""
        cells.append(f'<div><div class="name">{swatch}{_explained(name)}</div><div class="value">{value}</div>')
        cells.append(f'<div class="note">{note}</div></div>')
    st.html(f'<div class="figures{" grid" if grid else ""}">{"".join(cells)}</div>')


def _explained(word: str) -> str:
    """A word of the field, with its meaning on hover. Other text is left as it is."""
    return f'<abbr title="{_MEANINGS[word]}">{word}</abbr>' if word in _MEANINGS else word


def page_title(text: str, in_view: bool) -> None:
    """A page's first heading. Out of view, it is there for screen readers."""
    st.html(f'<h1 class="page-title{"" if in_view else " unseen"}">{html.escape(text)}</h1>')


def headline(text: str) -> None:
    """The sentence that a page exists to say."""
    st.html(f'<div class="headline" role="heading" aria-level="2">{html.escape(text)}</div>')


def small_table(table: pd.DataFrame) -> None:
    """A short table of text, all of it in view."""
    cells = table.to_html(index=False, border=0, classes="plain", justify="left")
    st.html(re.sub("(?<=<t[hd]>)[^<]+", lambda cell: _explained(cell[0]), cells))


def download(table: pd.DataFrame, name: str, label: str = "CSV") -> None:
    """A button that saves a table."""
    st.download_button(
        label,
        lambda: csv_bytes(table),
        f"{name}.csv",
        "text/csv",
        key=f"save-{name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
