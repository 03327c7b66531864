"""What the linter cannot see in the browser's scripts, since it reads each file by itself."""

import re
from collections import Counter

import pytest

from afscope.figures import style
from afscope_dashboard.parts.components import IMPORT, STATIC, script, stylesheet

SCRIPTS = {file.name: file.read_text(encoding="utf-8") for file in STATIC.glob("*.js")}
DECLARED = re.compile(r"^(?:export )?(?:async )?(?:function|class|const|let) (\w+|\[.+?\])", re.MULTILINE)


@pytest.mark.parametrize("name", sorted(name for name, text in SCRIPTS.items() if "export default" in text))
def test_a_components_script_is_whole_and_declares_each_name_once(name):
    joined = script(name.removesuffix(".js"))
    assert not re.findall(r"^import .*", joined, re.MULTILINE)
    declared = Counter(re.findall(r"\w+", " ".join(DECLARED.findall(joined))))
    assert [name for name, count in declared.items() if count > 1] == []


def test_all_that_a_script_exports_is_imported():
    imports = IMPORT.findall("".join(SCRIPTS.values()))
    imported = {(source, name) for names, source in imports for name in names.split(", ")}
    exported = {
        (f"./{file}", name)
        for file, text in SCRIPTS.items()
        for name in re.findall(r"^export (?:async )?(?:function|class|const) (\w+)", text, re.MULTILINE)
    }
    assert exported
    assert exported - imported == set()


def test_the_browser_takes_the_palette_from_python_and_never_repeats_it():
    assert f'const ECG_PAPER = "{style.ECG_PAPER}";' in script("strip")
    assert f"color: {style.INK};" in stylesheet()
    written = "".join([*SCRIPTS.values(), (STATIC / "style.css").read_text(encoding="utf-8")]).upper().replace(" ", "")
    for colour in (value for value in vars(style).values() if isinstance(value, str) and value.startswith("#")):
        assert colour.upper() not in written
        assert "({},{},{}".format(*bytes.fromhex(colour[1:])) not in written
