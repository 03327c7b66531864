"""Drawing a page in steps. The browser shows nothing until it has laid out all that it was sent, charts included."""

import streamlit as st

from afscope_dashboard.parts.components import component


def in_view(key: str, wherever: bool = False) -> bool:
    """Whether this place has been on screen since the page was opened. Until then it keeps some room free.

    With `wherever`, it is enough that the browser has drawn the page as far as here.
    """
    seen = bool(st.session_state.get(f"in-view-{key}", {}).get("seen"))
    # The callback only declares the value, which is forgotten when the visitor leaves the page.
    component("in_view", f"in-view-{key}", {"seen": seen, "wherever": wherever}, seen=lambda: None)
    return seen


def let_the_answer_show(page: str) -> None:
    """On arrival, end the page here. The browser asks for the rest as soon as it has drawn this much."""
    if not in_view(page, wherever=True):
        st.stop()
