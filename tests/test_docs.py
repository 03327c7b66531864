"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from afscope.cli import app
from afscope.rules.file import parse_rules
from made import ROOT, SAMPLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These serve until they are stopped, or need the network. Other tests cover them.
NOT_RUN = ("demo", "dashboard", "fetch", "serve", "replay")
# A few people stand in for each download, which keeps the examples quick.
DOWNLOADED = ("mitdb/20[12].*", "mmash/user_1/*", "mmash/user_17/*")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    for pattern in DOWNLOADED:
        for file in data.glob(pattern):
            link = tmp_path / file.relative_to(data)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file)
    text = page.read_text()
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            assert parse_rules(block.encode(), "example.toml").rules
            if named := re.match(r"# (\S+\.toml)\n", block):
                (tmp_path / named[1]).write_text(block)
        elif language == "python":
            subprocess.run([sys.executable, "-c", block], cwd=tmp_path, check=True)
        elif language == "sh":
            for program, *arguments in (
                shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()
            ):
                if program == "afscope" and arguments[0] not in NOT_RUN:
                    # In this process, since starting Python takes longer than most of these commands.
                    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                    assert result.exit_code == 0, result.output
