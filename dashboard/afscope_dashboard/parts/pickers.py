"""The choices that several pages offer. Each is kept apart from its widget, so that it holds from page to page."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from afscope.core.text import detector_text, rules_text
from afscope.rules.caveats import rule_caveats
from afscope.workspace.cohort import Cohort
from afscope_dashboard import choices, results
from afscope_dashboard.parts.markup import plain
from afscope_dashboard.results import Scope

QUEUES = {"doubtful": "Unexplained first", "random": "Random, by context"}
_REFERENCES = {"": "The files' labels", "all": "All reviews", "agreed": "Agreed reviews"}


def bar() -> Any:
    """A row for a page's controls."""
    return st.container(horizontal=True, vertical_alignment="bottom", gap="small")


def choose(
    label: str,
    options: Sequence[str],
    current: str,
    on_pick: Callable[[str], None],
    text: Callable[[str], str] = str,
    width: int = 165,
    about: str | None = None,
) -> None:
    """A select box that shows `current`, and calls `on_pick` before the page is drawn again."""
    # A choice that was changed elsewhere gets a new box. The old one's value may still be on its way from the browser,
    # and would count as a pick.
    edition = st.session_state.get(f"boxes for {label}", 0)
    if st.session_state.get(f"pick-{label}-{edition}", current) != current:
        edition = st.session_state[f"boxes for {label}"] = edition + 1
    key = f"pick-{label}-{edition}"
    st.session_state[key] = current
    st.selectbox(
        label,
        options,
        format_func=text,
        key=key,
        width=width,
        help=about,
        on_change=lambda: on_pick(st.session_state[key]),
    )


def remember(name: str) -> Callable[[str], None]:
    """An `on_pick` that only stores the choice."""
    return lambda value: st.session_state.update({name: value})


def recording_picker(on_pick: Callable[[str], None] | None = None, label: str = "Recording") -> str:
    """Choose a recording."""
    choose(
        label,
        results.workspace().catalogue["recording"].tolist(),
        choices.recording(),
        on_pick or remember("recording"),
        results.recording_names().__getitem__,
        width=210,
    )
    return choices.recording()


def subject_picker() -> str:
    """Choose a subject."""
    choose(
        "Person", results.workspace().catalogue["subject"].unique().tolist(), choices.subject(), choices.choose_subject
    )
    return choices.subject()


def scope_picker() -> Scope:
    """Choose between the cohort, a subject and a recording."""
    texts = {"cohort": "The whole cohort", "subject": "One person", "recording": "One recording"}
    extent = st.session_state.get("extent", "cohort")
    choose("Over", list(texts), extent, remember("extent"), texts.__getitem__)
    if extent == "subject":
        return choices.scope(subject=subject_picker())
    if extent == "recording":
        return choices.scope(recording_picker())
    return choices.scope()


def detector_picker(label: str = "Detector") -> None:
    """Choose a detector. Where the default one did not run on all recordings, it stands for each one's best."""
    if detectors := results.workspace().detectors:
        texts = {name: detector_text(name) for name in detectors}
        texts |= dict.fromkeys(choices.stands_for_several(), "Best available")
        choose(label, detectors, choices.detector(), remember("detector"), texts.__getitem__, width=150)


def rules_picker() -> None:
    """Choose a preset, a set that the workspace keeps, or one's own unsaved rules."""
    chosen, unsaved = choices.rules(), choices.unsaved_rules()
    options = {rules_text(name): preset for name, preset in choices.presets().items()}
    options |= {f"Saved: {name}": rules for name, rules in choices.saved_rules().read()[0].items()}
    current = choices.rules_name(among=options)
    # The chosen rules may also be those of a file that has since been changed or deleted.
    if own := unsaved if current else chosen:
        options[own_text := f"Unsaved: {own.name}"] = own
        current = current or own_text

    def pick(text: str) -> None:
        if options[text] is own:
            choices.choose_rules(choices.unsaved_rules() or options[text])
        else:
            choices.choose_rules(options[text], stored=True)

    about = (
        "A call is a stretch that the detector marks as AF. Rules change the calls by context:"
        " one that a rule sets aside no longer counts as AF."
    )
    if options[str(current)] is own:
        about += " These are unsaved, so a link cannot carry them: save them on the Rules page first."
    choose("Rules", list(options), str(current), pick, width=190, about=about)


def scoring_pickers() -> None:
    """Choose the detector, the rules and, once there are reviews, the reference."""
    detector_picker()
    rules_picker()
    reference_picker()


def reference_picker() -> None:
    """Once there are reviews, choose between them and the files' labels."""
    if results.has_reviews(results.reviews_revision()):
        choose(
            "Reference",
            list(_REFERENCES),
            choices.reviews() or "",
            remember("reviews"),
            _REFERENCES.__getitem__,
            width=160,
        )


def current_queue() -> str:
    """The order in which the Review page offers strips."""
    return str(st.session_state.get("queue", "doubtful"))


def queue_picker() -> str:
    """Choose that order."""
    choose("Queue", list(QUEUES), current_queue(), remember("queue"), QUEUES.__getitem__, width=190)
    return current_queue()


def show_warnings(warnings: Sequence[str]) -> None:
    """Caveats, quietly."""
    for warning in warnings:
        for name in ("ecg", "rr", "gru"):
            if warning.startswith(f"{name} was trained"):
                warning = f"The {detector_text(name)}{warning.removeprefix(name)}"
        st.caption(f":material/warning: {plain(warning[0].upper() + warning[1:])}.")


def cohort_warnings(cohort: Cohort) -> list[str]:
    """What to know about the chosen detector and rules on these recordings."""
    detector = choices.scored_detector()
    return cohort.caveats(detector) + rule_caveats(choices.rules(), cohort, detector)


def page_picker(count: int, a_page: int, key: str) -> slice:
    """Which of `count` things to show, with buttons for the other pages if they need more than one."""
    pages = math.ceil(count / a_page)
    page = st.pagination(pages, key=f"{key}-page-of-{pages}") if pages > 1 else 1
    return slice((page - 1) * a_page, page * a_page)
