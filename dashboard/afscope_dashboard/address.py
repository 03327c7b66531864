"""The view in the page's address, so that a link shows a colleague the same thing.

The address is read where it differs from what was last written there, as after a link or the Back button.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import streamlit as st

from afscope.io.source import digest
from afscope.rules.file import PRESETS, load_rules
from afscope_dashboard import choices, results, session
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.markup import plain

SCOPE = ("over", "person", "recording")
SCORING = ("detector", "rules", "reference")
_EXTENTS = {"cohort": "cohort", "person": "subject", "recording": "recording"}
# No saved rules have a name that starts with a dot.
_UNSAVED = ".unsaved-"


class _Choice(NamedTuple):
    """A choice that holds from page to page: its value now, the values that it can have, and how to make it."""

    current: Callable[[], str | None]
    known: Callable[[], Collection[str]]
    choose: Callable[[str], None]


@dataclass
class _Visit:
    """A stay on one page. `asked` and `drawn` are for the page's own widgets, and `unmet` is what a link lacked."""

    page: str
    arriving: bool = True
    written: dict[str, str] = field(default_factory=dict)
    asked: dict[str, str] = field(default_factory=dict)
    drawn: dict[str, str] = field(default_factory=dict)
    unmet: dict[str, str] = field(default_factory=dict)
    shown_instead: dict[str, str] = field(default_factory=dict)
    is_written: bool = False


def read(page: str, names: Sequence[str]) -> None:
    """Make the choices among `names` that the address asks for, and keep the rest of it for `widget_key`."""
    arriving = "visit" not in st.session_state or _visit().page != page
    if arriving:
        st.session_state["visit"] = _Visit(page)
    visit, query = _visit(), st.query_params.to_dict()
    asked = {name: value for name, value in query.items() if value != visit.written.get(name)}
    # Edits come faster than the address follows, and an address that lags must not undo them.
    if "rules" in names and not arriving and choices.rules_name() is None:
        asked.pop("rules", None)
    if "over" in names and "over" not in query and (named := [name for name in SCOPE if name in asked]):
        asked["over"] = named[-1]
    visit.written, visit.drawn, visit.is_written = query, {}, False
    visit.asked |= asked
    for name in names:
        if name not in asked:
            continue
        if asked[name] in _CHOICES[name].known():
            _CHOICES[name].choose(asked[name])
        else:
            visit.unmet[name] = asked[name]


def follow_link(name: str, show: Callable[[str], bool]) -> None:
    """Have `show` put on view what a link gives as `name`, and say whether it could.

    This is for what changes faster than the address follows, and so it holds only on arrival.
    """
    visit = _visit()
    if (wanted := visit.asked.pop(name, None)) is not None and visit.arriving and not show(wanted):
        visit.unmet[name] = wanted


def keep(name: str, value: str) -> None:
    """Put a choice of this page alone in the address."""
    _visit().drawn[name] = value


def widget_key(name: str, options: Sequence[str], default: str | None = None) -> str:
    """The key for a widget of this page alone, which puts its value in the address as `name`."""
    visit, default = _visit(), default or options[0]
    # Other options, or another default, make another question, which starts afresh.
    key = f"{name}-{digest(repr((options, default)).encode())}"
    st.session_state.setdefault(key, default)
    # The browser can send a widget back with no value. None of these may be empty, so the address's value stands.
    if st.session_state[key] is None:
        st.session_state[key] = next((one for one in options if _slug(one) == visit.written.get(name)), default)
    if (wanted := visit.asked.pop(name, None)) is not None:
        if matches := [option for option in options if _slug(option) == wanted]:
            st.session_state[key] = matches[0]
        else:
            visit.unmet[name] = wanted
    keep(name, value := _slug(st.session_state[key]))
    # A fragment runs again by itself, and no `write` follows.
    if visit.is_written and visit.written.get(name) != value:
        st.query_params[name] = visit.written[name] = value
    return key


def picker(
    label: str,
    options: Sequence[str],
    text: Callable[[str], str] = str,
    first: str | None = None,
    width: int | Literal["stretch"] = 210,
    labelled: bool = True,
) -> str:
    """A select box of this page alone, whose value is in the address under its label."""
    key = widget_key(_slug(label), options, first)
    shown: Literal["visible", "collapsed"] = "visible" if labelled else "collapsed"
    return str(st.selectbox(label, options, format_func=text, key=key, width=width, label_visibility=shown))


def write(names: Sequence[str], keep_others: bool = False) -> None:
    """Put the view in the address. With `keep_others`, the page sees to the rest of its address itself."""
    visit, query = _visit(), st.query_params.to_dict()
    view = {name: value for name, value in query.items() if keep_others and name not in names}
    view |= {name: value for name in names if (value := _CHOICES[name].current())} | visit.drawn
    if "over" in view:
        view = {name: value for name, value in view.items() if name not in _outside_scope(view["over"])}
    if view != query:
        st.query_params.from_dict(view)
    visit.arriving, visit.written, visit.is_written = False, view, True


def unmet_text() -> str:
    """What the link asked for in vain, as markdown, until the visitor chooses something else in its place."""
    visit, sentences = _visit(), []
    for name, wanted in visit.unmet.items():
        shown = visit.written.get(name, "")
        if visit.shown_instead.setdefault(name, shown) != shown:
            continue
        if name == "rules" and wanted.startswith(_UNSAVED):
            lack = "The link was made with unsaved rules, which it cannot carry: its sender has to save them first."
        else:
            lack = f"The link asks for {name} “{wanted}”, which this workspace does not have."
        instead = choices.rules().name if name == "rules" else shown
        sentences.append(f"{lack} This page shows “{instead}” instead." if instead else lack)
    return plain(" ".join(sentences))


def _visit() -> _Visit:
    visit: _Visit = st.session_state.setdefault("visit", _Visit(""))
    return visit


def _slug(option: str) -> str:
    """A label as it stands in an address. The name of a context stands as it is, and a numbered title by number."""
    if number := re.match(r"(\d+)\. ", option):
        return number[1]
    return option.lower().replace("'", "").replace(" ", "-") if option[0].isupper() else option


def _outside_scope(over: str) -> set[str]:
    """The Rules page draws one recording's timeline, whatever it counts over."""
    return {"person", "recording"} - {over, "recording" if _visit().page == "rules" else over}


def _own_unsaved() -> str:
    return _UNSAVED + digest(session.visitor().encode())[:6]


def _known_rules() -> list[str]:
    return [*PRESETS, *choices.saved_rules().read()[0], *([_own_unsaved()] if choices.unsaved_rules() else [])]


def _choose_rules(name: str) -> None:
    if name == _own_unsaved():
        choices.choose_rules(choices.unsaved_rules() or choices.rules())
    elif name != choices.rules_name():
        choices.choose_rules(load_rules(name if name in PRESETS else choices.saved_rules().files()[name]), stored=True)


def _catalogued(column: str) -> Callable[[], set[str]]:
    return lambda: set(results.workspace().catalogue[column])


def _detectors() -> Sequence[str]:
    return results.workspace().detectors


def _compared(role: str) -> _Choice:
    return _Choice(
        lambda: choices.compared()[role] if len(_detectors()) > 1 else None,
        lambda: _detectors() if len(_detectors()) > 1 else (),
        lambda name: choices.choose_compared(choices.compared() | {role: name}),
    )


_CHOICES = {
    "over": _Choice(
        lambda: next(word for word, extent in _EXTENTS.items() if extent == st.session_state.get("extent", "cohort")),
        lambda: _EXTENTS,
        lambda word: pickers.remember("extent")(_EXTENTS[word]),
    ),
    "person": _Choice(choices.subject, _catalogued("subject"), choices.choose_subject),
    "recording": _Choice(choices.recording, _catalogued("recording"), pickers.remember("recording")),
    "detector": _Choice(lambda: choices.detector() if _detectors() else None, _detectors, pickers.remember("detector")),
    "first": _compared("first"),
    "second": _compared("second"),
    "rules": _Choice(lambda: choices.rules_name() or _own_unsaved(), _known_rules, _choose_rules),
    "reference": _Choice(
        choices.reviews,
        lambda: ("all", "agreed") if results.has_reviews(results.reviews_revision()) else (),
        pickers.remember("reviews"),
    ),
    "queue": _Choice(pickers.current_queue, lambda: pickers.QUEUES, pickers.remember("queue")),
    "quality": _Choice(
        lambda: "yes" if st.session_state.get("with quality") else None,
        lambda: ("yes",),
        pickers.remember("with quality"),
    ),
}
