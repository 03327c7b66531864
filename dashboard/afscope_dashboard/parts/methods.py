"""The button that gives a result's methods, to be pasted into a paper."""

import streamlit as st

from afscope.report.methods import Methods


def methods_button() -> bool:
    """Whether the methods are asked for."""
    return st.button("Copy methods", icon=":material/content_copy:", type="tertiary")


@st.dialog("Methods", width="large")
def open_methods(methods: Methods) -> None:
    """Show the text, with the button that copies it."""
    st.caption("The button at the text's top right copies it.")
    st.code(methods.text, language=None, wrap_lines=True)
