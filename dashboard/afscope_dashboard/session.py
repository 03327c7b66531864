"""One visitor's session: what it remembers, the workspace that it has open, and the way to its pages."""

from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

import streamlit as st

from afscope.workspace.store import Store
from afscope_dashboard import drafts
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.tasks import Task

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


class Snapshot(NamedTuple):
    """A workspace as it was at one time. The `revision` changes whenever its tables do."""

    path: Path | None
    revision: tuple[int, ...] = ()

    @classmethod
    def of(cls, path: Path | None) -> Self:
        """A workspace as it is now."""
        return cls(path, Store(path).revision() if path else ())


_copied_memory: ContextVar[dict[str, Any] | None] = ContextVar("copied memory", default=None)
_only_snapshot: ContextVar[Snapshot | None] = ContextVar("only snapshot", default=None)


def memory() -> MutableMapping[Any, Any]:
    """Streamlit's session state, or on another thread the copy that `for_another_thread` made."""
    if _only_snapshot.get() is not None:
        raise RuntimeError("a cached function is shared by all visitors, so it must take their choices as arguments")
    return _copied_memory.get() or st.session_state


def for_another_thread(work: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """The same work, which sees this visitor's choices as they are now on whatever thread. It must not draw."""
    copy = {str(name): value for name, value in st.session_state.to_dict().items()}

    def run(*args: Arguments.args, **options: Arguments.kwargs) -> Value:
        _copied_memory.set(copy)
        return work(*args, **options)

    return run


@contextmanager
def seeing_only(visible: Snapshot) -> Iterator[None]:
    """Within this, `snapshot` is all that can be known of the visitor."""
    token = _only_snapshot.set(visible)
    try:
        yield
    finally:
        _only_snapshot.reset(token)


def snapshot() -> Snapshot:
    """The open workspace as it was at the last `refresh`. It may grow meanwhile, and a page must see one state."""
    if (visible := _only_snapshot.get()) is not None:
        return visible
    path = workspace_path()
    taken: Snapshot | None = memory().get("snapshot")
    if taken is None or taken.path != path:
        taken = memory()["snapshot"] = Snapshot.of(path)
    return taken


def refresh() -> None:
    """Have the next `snapshot` look at the workspace again."""
    memory().pop("snapshot", None)


def workspace_path() -> Path | None:
    """The open workspace."""
    path: Path | None = memory().setdefault("workspace", SETTINGS.workspace)
    return path


def has_data() -> bool:
    """Whether a workspace is open, and something has been analysed into it."""
    path = workspace_path()
    return path is not None and (path / "recordings.parquet").exists()


def open_workspace(path: Path) -> None:
    """Switch to another workspace. On one's own machine, a reload then stays on it."""
    memory()["workspace"] = path
    for choice in ("recording", "detector", "compared", "reviews", "second workspace"):
        memory().pop(choice, None)
    if SETTINGS.token is None:
        SETTINGS.workspace = path


def demo_task() -> Task | None:
    """The work that builds the demo, if the demo is what is open."""
    task, path = SETTINGS.demo or (None, None)
    return task if path == workspace_path() else None


def recognise_visitor() -> None:
    """Find out which browser this is, before anything is drawn."""
    if "visitor" not in memory():
        memory()["visitor"] = drafts.visitor_from(st.context.cookies)


def visitor() -> str:
    """What tells this browser from others, from one reload to the next."""
    return str(memory()["visitor"])


def register_pages(pages: dict[str, Any]) -> None:
    """Keep this run's pages, for links between them."""
    memory()["pages"] = pages


def page(name: str) -> Any:
    """The page at an address."""
    return memory()["pages"][name]


def go(name: str, /, **query: str) -> None:
    """Leave for another page."""
    st.switch_page(page(name), query_params=query)
