"""The one review, of the Daily summary, the Review page and live alarms. `static/review.js` is its other half.

The browser names the queue and the items that were on its screen, and an answer is stored for those and for no others.
What is next in a queue, or chosen on the page, by the time that the answer arrives plays no part.
"""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.vocabulary import shown
from afscope.io.source import digest
from afscope.workspace.reviews import REVIEW_LABELS
from afscope_dashboard import session
from afscope_dashboard.parts.cards import Card
from afscope_dashboard.parts.components import component

Thing = TypeVar("Thing")
_KEY = "review"
_LABEL_KEYS = {"af": "A", "normal": "N", "other": "O", "noise": "X"}
_SENT_AHEAD = 3
# As many as fit on a laptop's screen, with a digit key for each.
_SIDE_BY_SIDE = 9
_QUEUES_KEPT = 8
_ACTIONS_ACKNOWLEDGED = 50
_LONGEST_NOTE = 2000


class Choice(NamedTuple):
    """An answer that can be given: what is stored, what its button says, and its key."""

    label: str
    text: str
    key: str


LABELS = [Choice(label, shown(label), _LABEL_KEYS[label]) for label in REVIEW_LABELS]


@dataclass(frozen=True)
class Item(Generic[Thing]):
    """Something to answer. It is counted within its `stage`, and can be answered with others of its `look`."""

    id: str
    thing: Thing
    name: str
    stage: str = ""
    look: str = ""


@dataclass(frozen=True)
class Given:
    """An answer that can be taken back."""

    id: str
    text: str
    take_back: Callable[[], None]
    items: Sequence[str] = ()


@dataclass(frozen=True)
class Queue(Generic[Thing]):
    """What a page puts before a reader.

    Attributes:
        name: All that decides what the items are, beside the workspace and the reader.
        reader: Who answers. Without a name the items are shown, and cannot be answered.
        items: In the order in which they come.
        choices: The answers.
        card: What is shown of a thing.
        save: Stores a label and a note for some things, and returns what takes that back. Neither may call Streamlit.
        ending: What is said when nothing is left.
        answered: The ids of items that were answered elsewhere.
        earlier: The reader's last answer from before, which Undo offers when there is none from this visit.
        note: The prompt of the box for a note. Without one there is no box.
        can_skip: Whether an item may be passed over.
        remark: A line below the buttons.
    """

    name: Hashable
    reader: str
    items: Sequence[Item[Thing]]
    choices: Sequence[Choice]
    card: Callable[[Thing], Card]
    save: Callable[[list[Thing], str, str], Callable[[], None]]
    ending: str
    answered: Collection[str] = ()
    earlier: Given | None = None
    note: str = ""
    can_skip: bool = True
    remark: str = ""


@dataclass
class _Progress:
    """One visitor's way through a queue. `sent` has the items that their browser may be showing."""

    queue: Queue[Any]
    sent: dict[str, Item[Any]] = field(default_factory=dict)
    done: set[str] = field(default_factory=set)
    skipped: set[str] = field(default_factory=set)
    left_out: set[str] = field(default_factory=set)
    history: list[Given] = field(default_factory=list)

    @property
    def last(self) -> Given | None:
        return self.history[-1] if self.history else self.queue.earlier


@dataclass
class _Visitor:
    """All that the review keeps of a visitor.

    Streamlit may start a run while the last is still saving, and stops that one wherever it reads the session's state.
    So saving holds the `lock`, and touches only this.
    """

    queues: dict[str, _Progress] = field(default_factory=dict)
    received: list[str] = field(default_factory=list)
    problem: str = ""
    lock: threading.Lock = field(default_factory=threading.Lock)


def _visitor() -> _Visitor:
    visitor: _Visitor = st.session_state.setdefault("review visitor", _Visitor())
    return visitor


def reader_box() -> str:
    """Ask for the reader's name, which holds on every page."""
    return st.text_input("Your name", key="reader", width=170, persist_state="session").strip()


def show_review(queue: Queue[Any]) -> None:
    """Draw the first item of a queue that is still to be answered. A page has one review at most."""
    name = digest(repr((session.workspace_path(), queue.reader, queue.name)).encode())
    receive_answers()
    visitor = _visitor()
    progress = _progress(visitor.queues, name, queue)
    waiting = [item for item in queue.items if item.id not in progress.done and item.id not in queue.answered]
    ahead, alike = waiting[:_SENT_AHEAD], _alike(waiting, progress.left_out)
    progress.sent |= {item.id: item for item in (*ahead, *alike)}
    cards = {item.id: queue.card(item.thing) | {"look": item.look} for item in (*ahead, *alike)}
    skipped = f" You skipped {len(progress.skipped):,}." if progress.skipped else ""
    data = {
        "queue": name,
        "signed": bool(queue.reader),
        "cards": cards,
        "ahead": [{"id": item.id, "place": _place(item, queue.items, waiting)} for item in ahead],
        "alike": [item.id for item in alike],
        "choices": [choice._asdict() for choice in queue.choices],
        "canGroup": any(item.look for item in queue.items),
        "canSkip": queue.can_skip,
        "note": queue.note,
        "longestNote": _LONGEST_NOTE,
        "last": progress.last and {"id": progress.last.id, "text": progress.last.text},
        "ending": queue.ending + skipped,
        "remark": queue.remark,
        "problem": visitor.problem,
        "acknowledged": visitor.received[-_ACTIONS_ACKNOWLEDGED:],
    }
    component("review", _KEY, data, actions=receive_answers)
    visitor.problem = ""


def _progress(kept: dict[str, _Progress], name: str, queue: Queue[Any]) -> _Progress:
    """A few earlier queues are kept, since an answer may be on its way while the page turns to another."""
    kept[name] = kept.pop(name, _Progress(queue))
    kept[name].queue = queue
    for old in list(kept)[:-_QUEUES_KEPT]:
        del kept[old]
    return kept[name]


def _alike(waiting: list[Item[Any]], left_out: set[str]) -> list[Item[Any]]:
    """The first item and those that look like it, if there are any. What was once left out is answered alone."""
    if not waiting or not waiting[0].look or waiting[0].id in left_out:
        return []
    wanted = waiting[0].stage, waiting[0].look
    alike = [item for item in waiting if (item.stage, item.look) == wanted and item.id not in left_out]
    return alike[:_SIDE_BY_SIDE] if len(alike) > 1 else []


def _place(item: Item[Any], items: Sequence[Item[Any]], waiting: list[Item[Any]]) -> str:
    """Such as "3 of 16", once those that wait before the item have been answered."""
    total = Counter(other.stage for other in items)[item.stage]
    after = Counter(other.stage for other in waiting[waiting.index(item) + 1 :])[item.stage]
    return f"{total - after:,} of {total:,} {item.stage}".strip()


def receive_answers() -> None:
    """Do what the reader has asked for, once each. The browser repeats an action until it is acknowledged."""
    visitor, actions = _visitor(), st.session_state.get(_KEY, {}).get("actions") or ()
    with visitor.lock:
        for action in actions:
            if action["id"] in visitor.received:
                continue
            try:
                if action["queue"] not in visitor.queues:
                    raise AfscopeError("its review is no longer open")
                (_undo if action["kind"] == "undo" else _answer)(visitor.queues[action["queue"]], action)
            except AfscopeError as error:
                visitor.problem = f"That was not saved: {error}."
            visitor.received.append(action["id"])


def _answer(progress: _Progress, action: dict[str, Any]) -> None:
    ids = action["items"]
    if not ids or any(id_ not in progress.sent or id_ in progress.done for id_ in ids):
        raise AfscopeError("what it answers is no longer waiting")
    items, queue = [progress.sent[id_] for id_ in ids], progress.queue
    take_back: Callable[[], None]
    if action["kind"] == "skip":
        progress.skipped.update(ids)
        text, take_back = "Skip", partial(progress.skipped.difference_update, ids)
    else:
        text = next(choice.text for choice in queue.choices if choice.label == action["label"])
        take_back = queue.save([item.thing for item in items], action["label"], action["note"][:_LONGEST_NOTE])
    progress.done.update(ids)
    progress.left_out.update(action["leftOut"])
    what = items[0].name if len(items) == 1 else f"{len(items)} side by side"
    progress.history.append(Given(action["id"], f"{text} · {what}", take_back, ids))


def _undo(progress: _Progress, action: dict[str, Any]) -> None:
    last = progress.last
    if last is None or last.id != action["answer"]:
        raise AfscopeError("the answer to undo is no longer the last one")
    last.take_back()
    progress.done.difference_update(last.items)
    del progress.history[-1:]
