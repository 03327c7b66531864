"""Whether monitoring works: the server's sign of life, when each person was last heard, and what has been lost."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from afscope.core.errors import list_choices
from afscope.io.recordings.live_stream import FORMAT_NAME, is_live
from afscope.live.database import transaction
from afscope.workspace.store import Store

HEARTBEAT_EVERY_S = 2
_HEARTBEAT = Path("live", "heartbeat")
_DOWN_AFTER_S = 15


def show_life(workspace: Path, alive: bool = True) -> None:
    """Say that a server takes segments now, or that it has stopped. One that is killed or hangs falls silent."""
    with suppress(OSError):
        if alive:
            (workspace / _HEARTBEAT).touch()
        else:
            (workspace / _HEARTBEAT).unlink()


def server_is_up(workspace: Path) -> bool:
    """Whether a server has shown life just now."""
    try:
        return abs(time.time() - (workspace / _HEARTBEAT).stat().st_mtime) < _DOWN_AFTER_S
    except OSError:
        return False


def people(workspace: Path) -> list[dict[str, Any]]:
    """For each person: when they were last heard, and what their latest segment showed at `latest_s`."""
    with transaction(workspace) as database:
        rows = database.execute(
            "SELECT wearers.subject, token_sha256 IS NOT NULL AS enrolled, synthetic, heard_s, latest_s, class, af,"
            " heart_rate_bpm, readable_share FROM wearers LEFT JOIN segments ON id = latest ORDER BY wearers.subject"
        )
        return [dict(row) for row in rows]


def losses(workspace: Path) -> list[str]:
    """A warning, if there are live recordings whose streams the database no longer has."""
    manifest, streams = Store(workspace).manifest(), set()
    if is_live(workspace):
        with transaction(workspace) as database:
            streams = {str(number) for (number,) in database.execute("SELECT id FROM streams")}
    live = manifest[manifest["format"] == FORMAT_NAME]
    lost = [name for name, path in zip(live["recording"], live["path"], strict=True) if Path(path).name not in streams]
    if not lost:
        return []
    return [
        f"the live database was emptied or replaced, and lacks the ECG and the alarms of {list_choices(lost)};"
        " their results and reviews remain, and their tokens may have to be given again"
    ]
