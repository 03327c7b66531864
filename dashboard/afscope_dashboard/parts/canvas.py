"""The parts that the browser draws and steers by itself, from the scripts in `static/`."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import streamlit as st

_STATIC = Path(__file__).parents[1] / "static"
_NEEDS = {
    "timeline": ("drawing", "lanes", "lanes_file"),
    "rule_editor": ("drawing", "edits"),
    "rule_credits": ("drawing", "edits"),
    "close_up": ("drawing", "lanes", "lanes_file", "ticks", "reasons"),
    "waiting": ("ticks",),
    "in_view": ("ticks",),
    "chart_files": (),
}


def component(name: str, key: str, data: dict[str, Any], **on_change: Callable[[], None]) -> None:
    """Mount the script `static/NAME.js` with its data. `on_change` names a callback for each value that it sends."""
    callbacks = {f"on_{value}_change": callback for value, callback in on_change.items()}
    mount: Any = st.components.v2.component(f"afscope_{name}", js=_script(name), isolate_styles=False)
    mount(key=key, data=data, **callbacks)


@cache
def _script(name: str) -> str:
    files = (*_NEEDS.get(name, ("drawing",)), name)
    return "\n".join((_STATIC / f"{file}.js").read_text(encoding="utf-8") for file in files)
