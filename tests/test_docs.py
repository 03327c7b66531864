"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex

import pytest
from typer.testing import CliRunner

from afscope.cli import app
from afscope.rules.file import parse_rules
from factories import ROOT, SAMPLES, write
from simulated_databases import write_mitdb, write_mmash, write_motion

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These serve until they are stopped, or need the network. Other tests cover them.
NOT_RUN = ("demo", "dashboard", "fetch", "serve", "replay")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    write_mitdb(tmp_path / "mitdb")
    write_mmash(tmp_path / "mmash")
    write_motion(tmp_path / "motion")
    text = page.read_text()
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            assert parse_rules(block.encode(), "example.toml").rules
            if named := re.match(r"# (\S+\.toml)\n", block):
                write(tmp_path / named[1], block)
        elif language == "python":
            named = re.match(r"# (\S+\.py)\n", block)
            runpy.run_path(write(tmp_path / (named[1] if named else "example.py"), block), run_name="__main__")
        elif language == "sh":
            for program, *arguments in (
                shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()
            ):
                if program == "afscope" and arguments[0] not in NOT_RUN:
                    # In this process, since starting Python takes longer than most of these commands.
                    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                    assert result.exit_code == 0, result.output


def test_the_notebook_ends_in_a_figure_that_shows_what_was_planted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = runpy.run_path(ROOT / "examples" / "own_predictions.py")["rates"]
    assert rates.loc[rates["ci_low"] > 1, "level"].tolist() == ["walking"]
    assert (tmp_path / "my-study" / "figure.pdf").read_bytes().startswith(b"%PDF")
