"""Text, small tables, and the buttons that save or copy them. Whatever came from a user is escaped here."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd
import streamlit as st

from afscope.core.text import UNDEFINED
from afscope.io.tables.writing import csv_bytes

# Each word of the field, as a pattern, and what it means.
_MEANINGS = {
    "AF called": "The time that the detector marks as atrial fibrillation, rightly or not.",
    "(?:AF )?burden": "The share of readable time that is spent in atrial fibrillation.",
    "calls?(?! AF)": "A call is a stretch that a detector marks as AF, rightly or not.",
    "set aside": "Called AF by the detector, and then not counted because of a rule.",
    "episodes?": "An episode is AF that lasts 30 s or more.",
    "brief runs?": "A brief run is AF that lasts under 30 s.",
    "false positives?": "Time that is called AF, where the reference says that it is not.",
    "missed": "Time that the reference labels as AF, and that is not called.",
    "readable": "The time on which a verdict was possible.",
    "sensitivity": "The share of labelled AF that is called.",
    "specificity": "The share of readable time without AF that is not called.",
    "PPV": "Positive predictive value: the share of what is called that is AF.",
    "F1": "The harmonic mean of sensitivity and PPV.",
    "kappa": "Agreement beyond chance: 0 is what guessing gives, and 1 is full agreement.",
}
_WORD = re.compile("|".join(rf"\b({word})\b" for word in _MEANINGS), re.IGNORECASE)
_AMOUNT = re.compile(r"\d[\d.,]* (?:%|(?:h|min|s|bpm)\b)")
_COLUMNS_ON_A_PHONE = 4


class Figure(NamedTuple):
    """A headline number."""

    name: str
    value: str
    note: str = ""
    colour: str = ""


def plain(text: object) -> str:
    """Text in which Streamlit's markdown finds no markup, link, emoji or formula."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", unbroken(" ".join(str(text).split())))
    # Links and emoji are recognised after escapes are undone, but not across a word joiner.
    return re.sub(r"(\\:(?=[^\s\d])|\\@|www(?=\\\.))", "\\1\u2060", escaped)


def unbroken(text: str) -> str:
    """A number and its percent sign stay on one line."""
    return text.replace(" %", "\u00a0%")


def figures(items: Iterable[Figure]) -> None:
    """Headline numbers in a row."""
    cells = []
    for item in items:
        name, value, note = explained(item.name), html.escape(item.value), explained(item.note)
        swatch = f'<i style="background:{item.colour}"></i>' if item.colour else ""
        cells.append(f'<div><div class="name">{swatch}{name}</div><div class="value">{value}</div>')
        cells.append(f'<div class="note">{note}</div></div>')
    st.html(f'<div class="figures">{"".join(cells)}</div>')


def explained(text: str) -> str:
    """Text as HTML, in which each word of the field gives its meaning on hover."""
    meanings = list(_MEANINGS.values())
    return _WORD.sub(
        lambda word: f'<abbr title="{meanings[(word.lastindex or 0) - 1]}">{word[0]}</abbr>', html.escape(text)
    )


def page_title(text: str, in_view: bool) -> None:
    """A page's first heading. Out of view, it is there for screen readers."""
    st.html(f'<h1 class="page-title{"" if in_view else " unseen"}">{html.escape(text)}</h1>')


def headline(text: str, explain: bool = False) -> None:
    """The sentence that a page exists to say."""
    words = unbroken(explained(text) if explain else html.escape(text))
    st.html(f'<div class="headline" role="heading" aria-level="2">{words}</div>')


def small_table(table: pd.DataFrame) -> None:
    """A short table of text, all of it in view. The titles and the first column explain their words."""
    titles, rows = [str(title) for title in table.columns], []
    for first, *others in table.astype(object).fillna(UNDEFINED).map(str).itertuples(index=False):
        cells = [explained(first), *(_AMOUNT.sub(r'<span class="amount">\g<0></span>', html.escape(x)) for x in others)]
        titled = zip(map(html.escape, titles), cells, strict=True)
        rows.append("<tr>" + "".join(f'<td data-title="{title}">{cell}</td>' for title, cell in titled) + "</tr>")
    head = "".join(f"<th>{explained(title)}</th>" for title in titles)
    classes = "plain wide" if len(titles) > _COLUMNS_ON_A_PHONE else "plain"
    st.html(f'<table class="{classes}"><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table>')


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


def methods_button() -> bool:
    """Whether the methods are asked for."""
    return st.button("Copy methods", icon=":material/content_copy:", type="tertiary")


@st.dialog("Methods", width="large")
def open_methods(text: str) -> None:
    """Show the text, with the button that copies it."""
    st.caption("The button at the text's top right copies it.")
    st.code(text, language=None, wrap_lines=True)
