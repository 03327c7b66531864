import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from afscope.core.intervals import Intervals
from afscope.workspace.change_window import ChangeWindow
from afscope.workspace.columns import off_body
from afscope.workspace.track import seconds_within, starts_within
from factories import from_tables

T0, T1 = np.array([5.0, 10, 12.5, 20, 40, 50]), np.array([10.0, 12.5, 20, 30, 50, 53])
MOMENTS = st.integers(0, 120).map(lambda half_seconds: half_seconds / 2)


@given(st.lists(st.tuples(MOMENTS, MOMENTS), max_size=6))
def test_looking_intervals_up_among_pieces_agrees_with_the_reverse(spans):
    time = Intervals([start for start, _ in spans], [end for _, end in spans])
    assert starts_within(time, T0).tolist() == time.contains(T0).tolist()
    assert seconds_within(time, T0, T1).tolist() == time.overlap(T0, T1).tolist()


@pytest.mark.parametrize(
    ("reach", "first_s", "last_s"),
    [(ChangeWindow(0, 60), 300, 350), (ChangeWindow(10, 30), 290, 320), (ChangeWindow(600, 86_400), 0, 590)],
)
def test_near_has_its_reach_and_stays_in_its_recording(tmp_path, reach, first_s, last_s):
    cohort = from_tables(
        tmp_path,
        recordings="recording,duration_s\na,600\nb,600\nc,600",
        context="recording,time_s,activity\nb,0,lying\nb,300,walking",
        detections="recording,start_s,end_s\na,0,10",
    ).load()
    near = cohort.windows[cohort.near(["activity_change"], reach)]
    assert set(near["recording"]) == {"b"}
    assert near["start_s"].tolist() == list(range(first_s, last_s + 10, 10))


def test_either_activity_or_posture_tells_time_off_the_body():
    windows = pd.DataFrame({"activity": ["not_worn", "lying", None], "posture": ["left", "not_worn", None]})
    assert off_body(windows).tolist() == [True, True, False]
    assert off_body(windows[["activity"]]).tolist() == [True, False, False]
