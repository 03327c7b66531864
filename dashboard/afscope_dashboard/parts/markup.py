"""Text and small tables. Whatever came from a user is escaped here."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd
import streamlit as st

from afscope.io.tables.writing import csv_bytes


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
        cells.append(f'<div><div class="name">{swatch}{name}</div><div class="value">{value}</div>')
        cells.append(f'<div class="note">{note}</div></div>')
    st.html(f'<div class="figures{" grid" if grid else ""}">{"".join(cells)}</div>')


def headline(text: str) -> None:
    """The sentence that a page exists to say."""
    st.html(f'<div class="headline">{html.escape(text)}</div>')


def small_table(table: pd.DataFrame) -> None:
    """A short table of text, all of it in view."""
    st.html(table.to_html(index=False, border=0, classes="plain", justify="left"))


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
