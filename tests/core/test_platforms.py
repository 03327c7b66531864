"""What differs on Windows, on Intel Macs and on a read-only install, as far as Linux can stand in for them."""

import os
import subprocess
import sys
import tomllib
from importlib.metadata import requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import afscope
from afscope.cli.dashboard_commands import supervise
from afscope.cli.output import shell_word
from afscope.core import files
from factories import ROOT, write

PLATFORMS = [("linux", "x86_64"), ("darwin", "x86_64"), ("darwin", "arm64"), ("win32", "AMD64")]


def test_code_is_compiled_where_no_cache_can_be_written(tmp_path):
    # A file in a folder's place stops even root from writing there.
    blocked = write(tmp_path / "__pycache__", "")
    source = "from afscope.core.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\nprint(double(4))"
    homeless = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    command = [sys.executable, write(tmp_path / "loop.py", source)]
    done = subprocess.run(command, env=homeless, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr.count("\n"), "set NUMBA_CACHE_DIR" in done.stderr) == ("8\n", 1, True)


def test_a_file_that_windows_holds_open_is_waited_for(tmp_path, monkeypatch):
    in_use, replace, refusals = PermissionError(13, "Access is denied"), Path.replace, [2]
    in_use.winerror = 5

    def refuse_at_first(source, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise in_use
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse_at_first)
    monkeypatch.setattr(files, "_WAITS_FOR_A_FILE_S", (0, 0))
    files.write_text(tmp_path / "a.csv", "first")
    refusals[0] = 3
    with pytest.raises(afscope.AfscopeError, match="open in another program"):
        files.write_text(tmp_path / "a.csv", "second")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["first"]


def test_ctrl_c_stops_a_supervised_server(monkeypatch):
    def press_ctrl_c(_):
        raise KeyboardInterrupt

    assert supervise([sys.executable, "-c", "raise SystemExit(2)"]) == 2
    monkeypatch.setattr("time.sleep", press_ctrl_c)
    assert supervise([sys.executable, "-c", "import time; time.sleep(600)"]) == 0


def test_paths_are_quoted_for_the_shell_in_use():
    assert [shell_word(path, windows=True) for path in (r"C:\ws", r"C:\my ws")] == [r"C:\ws", r'"C:\my ws"']
    assert shell_word("my ws", windows=False) == "'my ws'"


def applying(lines, **environment):
    listed = [Requirement(line) for line in lines if line and not line.startswith("#")]
    return [one for one in listed if not one.marker or one.marker.evaluate(environment | {"extra": ""})]


def ours():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


@pytest.mark.parametrize(("system", "machine"), PLATFORMS)
def test_each_platform_has_one_pin_that_we_and_shap_accept(system, machine):
    where = {"sys_platform": system, "platform_machine": machine}
    pins = applying((ROOT / "constraints.txt").read_text().splitlines(), **where)
    for needed in applying([*ours(), *requires("shap")], **where):
        (pin,) = [pin for pin in pins if canonicalize_name(pin.name) == canonicalize_name(needed.name)]
        assert str(pin.specifier).removeprefix("==") in needed.specifier


def test_no_dependency_needs_more_than_our_lower_bounds():
    def lowest(requirement):
        return max(
            (Version(one.version) for one in requirement.specifier if one.operator == ">="), default=Version("0")
        )

    bounds = {one.name: lowest(one) for one in applying(ours()) if one.specifier}
    for name in bounds:
        for needed in applying(requires(name) or ()):
            assert needed.name not in bounds or lowest(needed) <= bounds[needed.name], f"{name} needs {needed}"
