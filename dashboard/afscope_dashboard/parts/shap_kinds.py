"""The kinds of SHAP on a page: the best that applies is shown under its name, and the others are offered."""

from collections.abc import Callable, Mapping
from shlex import quote

import streamlit as st

from afscope.core.text import detector_text
from afscope.detectors.protocol import Detector
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.runner import NeedsCode
from afscope.explain.surrogate.explanation import Surrogate, fit_surrogate
from afscope_dashboard import address, results, session
from afscope_dashboard.cache import cached, name_of
from afscope_dashboard.parts.progress import stop_waiting
from afscope_dashboard.settings import SETTINGS

TREES, EDITS, SURROGATE, CONTEXT = "Trees", "Edits", "Surrogate", "Context"
TITLES = {
    TREES: "Why, from its own trees",
    EDITS: "Why, by editing the signal",
    SURROGATE: "Why, from a surrogate",
    CONTEXT: "What the context says",
}
HELP = (
    "**Trees** opens the detector itself. **Edits** takes one reason at a time out of the signal, and runs the detector"
    " again. **Surrogate** opens a model that imitates it. **Context** says how likely an error is in such a context."
)


def show_best(kinds: Mapping[str, Callable[[], bool]], key: str) -> None:
    """Show the kind that the visitor picked, or else the first that applies.

    Each of `kinds` draws itself, or says why it cannot and returns False.
    """
    head, picker = st.container(), f"kind-picker-{name_of(key)}"
    choice = address.widget_key("shap", ["best", *kinds])

    def pick() -> None:
        st.session_state[choice] = st.session_state[picker]
        stop_waiting()

    if (shown := st.session_state[choice]) in kinds:
        kinds[shown]()
    else:
        shown = next((kind for kind, show in kinds.items() if show()), list(kinds)[-1])
    with head, st.container(horizontal=True, vertical_alignment="center", key="kinds"):
        st.markdown(f"**{TITLES[shown]}**", help=HELP)
        if len(kinds) > 1:
            # Setting it at every step of a progress bar would undo a click that is on its way.
            if st.session_state.get(picker) != shown:
                st.session_state[picker] = shown
            st.segmented_control(
                "Kind of SHAP",
                [kind for kind in TITLES if kind in kinds],
                required=True,
                key=picker,
                on_change=pick,
                label_visibility="collapsed",
            )


def own_code() -> Detector | None:
    """The detector that the command line named as code. Nothing else is ever run."""
    code: Detector | None = SETTINGS.own_detector
    return code


@cached(keep=4)
def surrogate_of(name: str) -> Surrogate:
    """A detector's surrogate, fitted once."""
    return fit_surrogate(results.workspace(), name)


def why_no_edits(reason: CannotEdit, name: str) -> tuple[str, str]:
    """Why there are no edits; and where only the detector's code is lacking, the command that names it."""
    if not isinstance(reason, NeedsCode):
        return str(reason), ""
    # Visitors from other machines are not told of this one's folders.
    workspace = "WS" if SETTINGS.token else quote(str(session.snapshot().path))
    why = f"Edits run {detector_text(name)} again. To allow that, start the dashboard with its code:"
    return why, f"afscope dashboard {workspace} --detector FILE.py:OBJECT"
