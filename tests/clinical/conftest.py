"""Small workspaces and rules that the tests of the summary share."""

import shutil

import pandas as pd
import pytest

import afscope
from factories import from_tables, write
from summary_helpers import (
    HOUR,
    blank,
    listing,
)


@pytest.fixture
def ruled(tmp_path):
    """One rule adds 300 s in bed, and one sets aside 200 s of a walk. The last 100 s of that call are off the body."""
    context = "time_s,activity\n0,lying\n1000,walking\n1400,not_worn\n1500,sedentary\n3599,sedentary"
    calls = "start_s,end_s,score\n100,400,0.4\n1200,1500,0.9"
    workspace = from_tables(tmp_path, recordings=HOUR, context=context, detections=calls)
    rules = write(
        tmp_path / "rules.toml",
        '[[rule]]\nname = "Bed"\naction = "shift"\nshift = -1\nwhen.activity = ["lying"]\n'
        '[[rule]]\nname = "Walk"\naction = "veto"\nwhen.activity = ["walking", "not_worn"]',
    )
    return workspace, rules


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    return blank(tmp_path_factory.mktemp("hour"))


@pytest.fixture
def workspace(hour, tmp_path):
    """A copy of the hour, for readers to review."""
    return afscope.Workspace(shutil.copytree(hour.path, tmp_path / "ws"))


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    return write(
        tmp_path_factory.mktemp("rules") / "rules.toml",
        '[[rule]]\nname = "Bed"\naction = "shift"\nshift = -1\nwhen.activity = ["lying", "not_worn"]\n'
        '[[rule]]\nname = "Walk"\naction = "veto"\nwhen.activity = ["walking"]',
    )


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    """1,000 s a day, and on the second day they are two files, of 600 s and 400 s."""
    files = [("a", "10 08:00", 1000), ("b", "11 08:00", 600), ("c", "11 12:00", 400), ("d", "12 08:00", 1000)]
    clocks = ["10 08:01:45", "10 08:05:05", "11 12:01:00", "12 08:01:00"]
    diary = pd.DataFrame({"time": [f"2025-03-{clock}" for clock in clocks], "kind": "symptom", "value": "Dizzy"})
    return blank(tmp_path_factory.mktemp("days"), listing(*files), diary=diary)
