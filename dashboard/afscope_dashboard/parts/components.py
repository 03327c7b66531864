"""The parts that the browser draws and steers by itself, from the scripts and the stylesheet in `static/`.

Streamlit takes a component's script as one text, so its imports are put in here. A script imports from "./NAME.js", or
takes constants from a Python module, as in `import { INK } from "afscope.figures.style";`. An import is one line.
"""

import json
import re
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from string import Template
from typing import Any

import streamlit as st

from afscope.figures import style

STATIC = Path(__file__).parents[1] / "static"
IMPORT = re.compile(r'^import \{ (?P<names>.+) \} from "(?P<source>.+)";\n', re.MULTILINE)


def component(name: str, key: str, data: dict[str, Any], **on_change: Callable[[], None]) -> None:
    """Mount the script `static/NAME.js` with its data. `on_change` names a callback for each value that it sends."""
    callbacks = {f"on_{value}_change": callback for value, callback in on_change.items()}
    mount: Any = st.components.v2.component(f"afscope_{name}", js=script(name), isolate_styles=False)
    mount(key=key, data=data, **callbacks)


@cache
def script(name: str) -> str:
    """A script after all that it imports, each once. They share one scope, so their top-level names must differ."""
    constants: dict[str, str] = {}
    files: dict[Path, str] = {}

    def add(file: Path) -> None:
        text = file.read_text(encoding="utf-8")
        for names, source in IMPORT.findall(text):
            if source.endswith(".js"):
                add(STATIC / source)
            else:
                for constant in names.split(", "):
                    value = getattr(import_module(source), constant)
                    constants[f"{source}.{constant}"] = f"const {constant} = {json.dumps(value)};"
        files[file] = IMPORT.sub("", text)

    add(STATIC / f"{name}.js")
    return "\n".join([*constants.values(), *files.values()])


@cache
def stylesheet() -> str:
    """`static/style.css` with the palette filled in. `$INK_RGB` gives the three numbers of `INK`, and so on."""
    names = dict(vars(style))
    for name, value in vars(style).items():
        if isinstance(value, str) and value.startswith("#"):
            names[f"{name}_RGB"] = ", ".join(map(str, bytes.fromhex(value[1:])))
    return Template((STATIC / "style.css").read_text(encoding="utf-8")).substitute(names)
