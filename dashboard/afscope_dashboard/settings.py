"""How this server was started. It is set once, before the first visitor."""

import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from afscope_dashboard.tasks import Task


@dataclass
class Settings:
    """A `token` means that the server listens beyond loopback. `lesson` replays the demo's wearers."""

    workspace: Path | None = None
    token: str | None = None
    lesson: Any = None
    demo: tuple[Task, Path] | None = None
    first_page_drawn: threading.Event = field(default_factory=threading.Event)


SETTINGS = Settings()
