"""How this server was started. It is set once, before the first visitor."""

from dataclasses import dataclass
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


SETTINGS = Settings()
