"""How this server was started. It is set once, before the first visitor."""

import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from afscope_dashboard.tasks import Task


@dataclass
class Settings:
    """A `token` means that the server listens beyond loopback. `live_demo` replays the demo's people.

    `detector` is the name that the command line gave, and `own_detector` the object, where it named code.
    """

    workspace: Path | None = None
    detector: str | None = None
    own_detector: Any = None
    token: str | None = None
    live_demo: Any = None
    demo: tuple[Task, Path] | None = None
    first_page_drawn: threading.Event = field(default_factory=threading.Event)


SETTINGS = Settings()
