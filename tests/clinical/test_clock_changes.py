"""Starts are instants, so a change of the clocks neither loses time nor splits an episode."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.clinical.study import days_of
from afscope.core.clock import Clock, shared_clock
from afscope.core.intervals import Intervals
from afscope.workspace.catalogue import clock_of
from factories import write

AUTUMN = ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
SPRING = ["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"]


def clock(text):
    return Clock.at(datetime.fromisoformat(text))


@pytest.mark.parametrize("zone", [None, "Europe/Copenhagen"])
@pytest.mark.parametrize("starts", [AUTUMN, SPRING])
def test_two_hours_around_a_change_are_two_hours_with_one_episode(tmp_path, starts, zone):
    recordings = pd.DataFrame({"recording": ["b", "a"], "subject": "ann", "start": starts[::-1], "duration_s": 3600})
    calls = pd.DataFrame({"recording": ["a", "b"], "start_s": [3000, 0], "end_s": [3600, 600]})
    afscope.analyze(out=tmp_path, detections={"mine": calls}, recordings=recordings, timezone=zone)
    summary = afscope.export_table(tmp_path, "summary")
    assert summary[["analysable_s", "af_s", "episodes", "longest_episode_s"]].to_numpy().tolist() == [
        [7200, 1200, 1, 1200]
    ]


@pytest.mark.parametrize(
    ("starts", "hours", "second"),
    [
        (AUTUMN, [25], "02:00"),
        (SPRING, [23], "03:00"),
        (["2024-06-01T23:30:00+02:00", "2024-06-01T19:00:00-05:00"], [31], "19:00"),
        (["2024-06-01T19:00:00-05:00", "2024-06-02T09:00:00+02:00"], [24, 17], "09:00"),
        (["2024-06-01T08:00:00", "2024-06-01T12:00:00+02:00"], [24], "12:00"),
    ],
    ids=["autumn", "spring", "flying west", "flying east", "one without an offset"],
)
def test_a_day_has_its_true_length_and_shows_local_times(starts, hours, second):
    shared, starts_s = shared_clock([clock(start) for start in starts])
    recorded = Intervals(starts_s, starts_s + 3600)
    days = days_of(shared, recorded)
    assert ((days["t1"] - days["t0"]) / 3600).tolist() == hours
    assert recorded.overlap(days["t0"].to_numpy(), days["t1"].to_numpy()).sum() == 7200
    assert shared.text(starts_s[1], with_seconds=False) == second


@pytest.mark.parametrize("zone", [None, "Europe/Copenhagen"])
def test_files_keep_their_offsets_and_the_changes_of_them(tmp_path, zone):
    for name, start in (("across", "2024-10-27 00:59:00Z"), ("after", "2024-10-27 01:30:00Z")):
        times = (pd.Timestamp(start) + pd.to_timedelta(np.arange(150) * 800, "ms")).tz_convert("Europe/Copenhagen")
        rows = "".join(f"{time.isoformat(timespec='milliseconds')},800\n" for time in times)
        write(tmp_path / "in" / f"{name}.csv", "time,rr\n" + rows)
    done = afscope.analyze(tmp_path / "in", out=tmp_path / "ws", detectors=["rr"], timezone=zone, jobs=1)
    across, after = (clock_of(row) for row in done.workspace.catalogue.itertuples())
    assert (across.text(30), across.text(90)) == ("02:59:30", "02:00:30")
    assert across.seconds_at(datetime.fromisoformat("2024-10-27T02:00:30+01:00")) == 90
    assert shared_clock([across, after])[1].tolist() == [0, 1860]
